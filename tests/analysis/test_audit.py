import numpy as np
import pytest
from scipy import stats

from simstudy.analysis.audit import compare, shortfall, tally
from tests.synthetic import ROW, one_cell

X = np.random.default_rng(0).standard_normal(1000)


def audited(estimates, *published, truth=0.0):
    return compare(one_cell(estimates, truth, published))


def test_z_counts_both_errors_and_the_rounding():
    [z] = audited(X, ("bias", "0.10", {"replications": 250}))["z"]
    variance = X.var(ddof=1)
    assert z == pytest.approx((X.mean() - 0.1) / np.sqrt(variance / 1000 + variance / 250 + 0.01**2 / 12))


def test_z_is_standard_normal_when_the_paper_is_right():
    rng, studies = np.random.default_rng(1), 600
    ours, theirs = rng.exponential(size=(studies, 1000)), rng.exponential(size=(studies, 500))
    printed = {
        "bias": theirs.mean(axis=1) - 1,
        "esd": theirs.std(axis=1, ddof=1),
        "rejection_rate": (theirs < 0.05).mean(axis=1),
    }
    names = [f"q{i}" for i in range(studies)]
    cube = one_cell(X).drop_dims("quantity").assign_coords(quantity=names, test=names)
    cube["truth"] = ((*ROW[:2], "quantity"), np.ones((1, 1, studies)))
    cube["estimate"] = ((*ROW, "quantity"), ours.T[None, None, None, None])
    cube["pvalue"] = ((*ROW, "test"), cube["estimate"].values)
    cube.attrs["published"] = [
        {"quantity": name, "measure": measure, "value": f"{value:.3f}", "replications": 500}
        for measure, values in printed.items()
        for name, value in zip(names, values, strict=True)
    ]
    audit = compare(cube)
    assert audit.groupby("measure")["z"].std().tolist() == pytest.approx([1, 1, 1], abs=0.12)
    assert tally(audit, []).iloc[0]["chance"] == pytest.approx(1800 * 0.0027, rel=0.001)


def test_a_rate_of_one_is_not_taken_for_exact():
    rows = [("rejection_rate", value, {"quantity": "wald"}) for value in ("1.000", "0.997", "0.950")]
    cube = one_cell(X, published=rows).assign_coords(test=["wald"])
    cube["pvalue"] = ((*ROW, "test"), np.zeros((1, 1, 1, 1, 1000, 1)))
    assert compare(cube)["verdict"].tolist() == ["agrees", "agrees", "differs"]


def test_a_figure_that_one_replication_carries_is_inconclusive():
    audit = audited([*X, 1e4], ("esd", "1.00"), ("bias", "0.00"), ("median", "0.00"), ("esd", "2000"))
    assert audit["verdict"].tolist() == ["inconclusive", "inconclusive", "agrees", "inconclusive"]
    assert audit["z"].notna().all()


def test_no_outlier_excuses_any_gap():
    assert audited([*X, 1e4], ("esd", "90000"))["verdict"].tolist() == ["differs"]


def test_a_spread_with_which_zero_would_agree_is_inconclusive():
    audit = audited([*X, *[1e4] * 12], ("made", "0.8"))
    assert abs(audit["z"][0]) < 3
    assert audit["verdict"].tolist() == ["inconclusive"]


@pytest.mark.parametrize("side", [1, -1])
def test_an_outlier_excuses_no_difference_on_the_other_side(side):
    audit = audited([*X, side * 1e4], ("mean", f"{side * 90}.0"), ("mean", f"{side * -90}.0"))
    assert (audit["z"].abs() > 3).all()
    assert audit["verdict"].tolist() == ["inconclusive", "differs"]


def test_only_a_mark_excuses_a_cell_and_nothing_changes_its_verdict():
    noted = audited(X, ("bias", "0.50", {"note": "A misprint."}))
    marked = audited(X, ("bias", "0.50", {"note": "A misprint.", "mark": "differs"}))
    assert {*noted["verdict"], *marked["verdict"]} == {"differs"}
    assert "an unmarked cell differs" in shortfall(noted)
    assert not shortfall(marked)


def test_a_strict_audit_fails_on_one_gross_cell_or_on_too_many_mild_ones():
    right, mild = [("bias", "0.00")] * 100, ("bias", f"{X.mean() + 3.5 * X.std() * np.sqrt(2 / 1000):.4f}")
    assert not shortfall(audited(X, *right, mild))
    assert "5 unmarked cells differ; chance explains" in shortfall(audited(X, *right, *[mild] * 5))
    assert "up to z = -12.5 (s, i, n = 100, e, q, bias)" in shortfall(audited(X, *right * 20, ("bias", "0.50")))


def test_a_quantity_that_the_paper_does_not_define_never_agrees():
    audit = audited(X, *[("bias", value, {"mark": "undefined", "note": "No formula."}) for value in ("0.00", "9.00")])
    assert audit["verdict"].tolist() == ["undefined"] * 2
    assert tally(audit, []).iloc[0][["agrees", "within", "chance"]].tolist() == [0, 0, 0]
    assert not shortfall(audit)


@pytest.mark.parametrize("size", [8, 15, 25, 60])
def test_few_replications_are_no_evidence_of_heavy_tails(size):
    samples = 0.05 * np.random.default_rng(size).standard_normal((25, size))
    assert {v for x in samples for v in audited(x, ("bias", "0.300"), ("esd", "0.500"))["verdict"]} == {"differs"}


def test_a_printed_spread_rules_out_an_outlier():
    def verdict(*spread):
        return audited([*X, 300], ("mean", "3.00"), *spread)["verdict"][0]

    assert (verdict(), verdict(("rmse", "90.0")), verdict(("rmse", "3.10"))) == ("inconclusive",) * 2 + ("differs",)


def test_exact_numbers_are_held_to_their_rounding_or_tolerance():
    exact = {"n": None, "replications": None}
    rows = [("truth", "-0.523", exact), ("truth", "-0.525", exact)]
    rows += [("truth", value, exact | {"tolerance": 0.02}) for value in ("-0.530", "-0.540")]
    audit = audited(X, *rows, truth=-0.52343)
    assert audit["verdict"].tolist() == ["agrees", "differs", "agrees", "differs"]
    assert "no Monte Carlo error" in shortfall(audit)


def test_no_published_cell_goes_missing():
    audit = audited([np.nan] * 5, ("bias", "0.1"), ("coverage_opg", "0.9"), ("relative_efficiency", "1.2"))
    assert audit["verdict"].tolist() == ["unavailable"] * 3
    assert "3 published cells" in shortfall(audit)


@pytest.mark.parametrize(
    ("rows", "flagged"),
    [
        ([("mean", "0.70"), ("rmse", "0.15")], "RMSE below |bias| = 0.2"),
        ([("bias", "-0.30"), ("made", "0.10")], "MADE below |bias| = 0.3"),
        ([("made", "0.30"), ("rmse", "0.20")], "RMSE below MADE = 0.3"),
        ([("mean", "0.70"), ("rmse", "0.196")], ""),  # within the rounding
        ([("coverage", "94.5")], "a rate outside 0 to 1"),
        ([("esd", "-0.1")], "negative"),
    ],
)
def test_published_cells_that_are_impossible_in_themselves(rows, flagged):
    assert audited(X, *rows, truth=0.5)["impossible"].tolist() == [""] * (len(rows) - 1) + [flagged]


@pytest.mark.parametrize(("misses", "verdict"), [(1, "agrees"), (4, "differs"), (200, "differs")])
def test_rare_events_are_held_to_the_exact_test(misses, verdict):
    published = [("rejection_rate", "1.00000", {"quantity": "wald", "replications": 25_000})]
    cube = one_cell(X[:200], published=published).assign_coords(test=["wald"])
    cube["pvalue"] = ((*ROW, "test"), (np.arange(200) < misses).astype(float)[None, None, None, None, :, None])
    [cell] = compare(cube).itertuples()
    assert cell.verdict == verdict
    if misses == 1:
        assert cell.z == pytest.approx(stats.norm.ppf(200 / 25_200))
