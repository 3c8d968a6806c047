import math

import numpy as np
import pytest
from scipy import stats

import simstudy
from simstudy import InputError
from simstudy.analysis.crossing import Reading, Search
from simstudy.extend import estimator, generator, hypothesis_test
from simstudy.study import footprint

# n per group for power 0.8 in the pooled two-sided 5% t test, as SimDesign's example of SimSolve prints them
SIZES = {0.2: 393.39, 0.5: 63.167, 0.8: 25.471}


@pytest.fixture(autouse=True)
def long_blocks(short_blocks, monkeypatch):
    monkeypatch.setattr(footprint, "_LARGEST_BLOCK", 2048)
    monkeypatch.setattr(footprint, "_SMALLEST_BLOCK", 2048)


def followed(search, start, curve):
    steps = search.steps(start)
    try:
        wanted = next(steps)
        while True:
            wanted = steps.send({x: curve(x) for x in wanted})
    except StopIteration as end:
        return end.value


def z_power(n, d=0.5):
    return stats.norm.cdf(d * math.sqrt(n) - 1.96)


@pytest.mark.parametrize(("replications", "d", "start"), [(100, 0.5, 200), (1000, 0.1, 10), (10**6, 0.7, 50)])
def test_the_interval_covers_the_crossing_in_repeated_searches(replications, d, start):
    rng, root = np.random.default_rng(1), ((1.96 + stats.norm.ppf(0.8)) / d) ** 2

    def noisy(n):
        rate = rng.binomial(replications, z_power(n, d)) / replications
        return Reading(rate, math.sqrt(rate * (1 - rate) / replications))

    found = [followed(Search(0.8, whole=True, logarithmic=True), [start], noisy) for _ in range(150)]
    x, lower, upper = np.array([each[:3] for each in found]).T
    assert np.mean((lower <= root) & (root <= upper)) >= 0.96
    assert np.median(upper - lower) < 2 * 2.58 * 1.6 * x.std()


def test_a_search_keeps_to_where_the_curve_has_values_and_says_what_it_cannot_find():
    def falling(x):
        return Reading(1 / x, 0.0) if x > 0 else Reading()

    assert followed(Search(0.8), [2.0, 7.0], falling).x == pytest.approx(1.25, rel=1e-3)
    assert "not reached: from 2 to 3 " in followed(Search(0.8, low=2, high=3), [2.5], falling).note
    twice = followed(Search(1.0), [-3.0, 0.0, 3.0], lambda x: Reading(x * x, 0.001))
    assert (twice.x, twice.note) == (pytest.approx(-1, abs=0.001), "it is crossed again beyond 0")
    flat = followed(Search(0.0), [1.0, 2.0], lambda x: Reading(x / 1000 - 0.0015, 1.0))
    assert math.isnan(flat.lower)
    assert "the interval is open" in flat.note


@generator
def two_groups(n, rng, d: float):
    y = rng.normal(size=(2, n))
    y[1] += d
    return y


@hypothesis_test(batched=True)
def pooled(y, shift: float = 0.0):
    y = np.asarray(y)
    return tuple(stats.ttest_ind(y[:, 1] + shift, y[:, 0], axis=1))


def power_study(**changes):
    scenarios = {"d": {"theta": {"d": list(SIZES)}}}
    study = {"n": 50, "replications": 400, "generator": two_groups, "scenarios": scenarios}
    return study | {"tests": {"t": {"kind": pooled}}} | changes


def test_it_finds_the_published_sample_sizes_and_then_computes_nothing(tmp_path):
    found = simstudy.solve(power_study(n=None), "n", {"rejection_rate": 0.8}, tmp_path, workers=1)
    assert found["scenario"].tolist() == ["d_0.2", "d_0.5", "d_0.8"]
    assert ((found["lower"] < list(SIZES.values())) & (found["upper"] > list(SIZES.values()))).all()
    assert (found["upper"] / found["lower"] < 1.3).all()
    files = {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*")}
    again = simstudy.solve(power_study(), "n", "rejection_rate=0.8", tmp_path, workers=1)
    assert again.equals(found)
    assert (found.attrs["fits"] > 0, again.attrs["fits"]) == (True, 0)
    assert files == {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*")}


@pytest.mark.parametrize(
    ("key", "changes"),
    [
        ("d", {"common_random_numbers": True}),
        pytest.param(
            "shift",
            {"scenarios": {"d": {"theta": {"d": 0}}}, "tests": {"t": {"kind": pooled, "sweep": {"shift": [0, 1]}}}},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_it_solves_for_a_swept_value(tmp_path, key, changes):
    study = power_study(n=64, **changes)
    (row,) = simstudy.solve(study, key, "rejection_rate=0.8", tmp_path, workers=1).to_dict("records")
    assert row["lower"] < 0.499 < row["upper"] < 0.56
    assert {"d_*", "t_*"} & {row["scenario"], row["quantity"]}
    assert simstudy.solve(study, key, "rejection_rate=0.8", tmp_path, workers=1).attrs["fits"] == 0


@estimator(quantities=["d"], batched=True)
def gap(y, count: int = 1):
    y = np.asarray(y)
    return {"d": (y[:, 1, :count] - y[:, 0, :count]).mean(axis=1)}


def test_it_solves_for_a_whole_option_within_a_selection(tmp_path):
    study = power_study(tests=None, estimators={"gap": {"kind": gap, "sweep": {"count": [2, 5]}}})
    study["measures"] = {"twice": "2 * mse"}
    (row,) = simstudy.solve(study, "count", "twice=0.25", tmp_path, where={"d": 0.5}, workers=1).to_dict("records")
    assert row["lower"] < 16 < row["upper"]


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        (("dd", "rejection_rate=0.8"), {}, "for: unknown key 'dd'; did you mean 'd'"),
        (("n", "power=0.8"), {}, "target: unknown measure 'power'"),
        (("n", "rejection_rate"), {}, "target: got"),
        (("n", "size_adjusted_power=0.8"), {}, "several cells"),
        (("n", "rejection_rate=0.8"), {"between": (5, 2)}, "between: got"),
        (("n", "rejection_rate=0.8"), {"where": {"d": 3}}, "there is no d = 3"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, arguments, options, cause):
    with pytest.raises(InputError, match=cause):
        simstudy.solve(power_study(), *arguments, tmp_path, **options)
    assert not list(tmp_path.iterdir())


def test_the_command_fails_if_the_target_is_out_of_reach(cli, tmp_path):
    (file := tmp_path / "ar.toml").write_text(
        'n = 20\nreplications = 64\nmodel = "ar(1)"\nscenarios.s.theta.ar1 = 0\ninnovations.normal = {}\n'
        "estimators.ls = {}"
    )
    result = cli("solve", file, "--for", "n", "--target", "rmse=0.01", "--between", "10..40", "--out", tmp_path)
    assert result.code == 1
    assert "not reached: from 10 to 40" in result.out
