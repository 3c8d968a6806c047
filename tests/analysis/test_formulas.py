"""The further measures, formulas of measures, pooling and Python functions: values and Monte Carlo errors.

Each scenario of a cube is one study of the same design, so their spread is what an error must match.
"""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from simstudy.analysis import summary
from simstudy.analysis.precision import largest_mcse
from simstudy.analysis.summary import summarize
from simstudy.errors import InputError
from simstudy.fit_status import Status
from tests.synthetic import ROW, synthetic_cube

STUDIES, REPLICATIONS, N = 900, 600, 8
FORMULAS = {
    "root_n_bias": "sqrt(n) * bias",
    "standardised": "bias / esd",
    "spread": "mse - bias^2",
    "se_ratio": "mean_se / esd",
    "tail_gap": "quantile_0.9 - median",
    "robust_ratio": "robust_sd / rmse",
    "length_per_cover": "interval_length / coverage",
    "signed": "abs_bias + made",
    "percent": "100 * rejection_rate",
    "imse": {"formula": "mse", "pool": "index"},
    "rimse": "sqrt(imse)",
}


def studies(count, replications):
    """The mean of 8 exponentials, taken too large, with a curve of correlated errors and a rounded copy."""
    rng = np.random.default_rng(0)
    y = rng.exponential(size=(count, 1, 1, 1, replications, N))
    mean, se = 1.1 * y.mean(axis=-1), y.std(axis=-1, ddof=1) / np.sqrt(N)
    estimate = np.stack([mean, mean, y[..., :4].mean(axis=-1), np.rint(mean)], axis=-1)
    failed = rng.random(mean.shape) < 0.1
    estimate[failed] = np.nan
    statistic = np.where(failed, np.nan, (mean - 1) / se)[..., None]
    return xr.Dataset(
        {
            "estimate": ((*ROW, "quantity"), estimate),
            "se": ((*ROW, "quantity", "se_kind"), (0 * estimate + se[..., None])[..., None]),
            "statistic": ((*ROW, "test"), statistic),
            "pvalue": ((*ROW, "test"), stats.norm.sf(statistic)),
            "status": (ROW, np.where(failed, Status.FAILED, Status.OK).astype(np.int8)),
            "truth": ((*ROW[:2], "quantity"), np.ones((count, 1, 4))),
        },
        {"scenario": [f"s{i}" for i in range(count)], "innovation": ["e"], "n": [N], "estimator": ["mean"]}
        | {"quantity": ["mu", "curve[0]", "curve[1]", "order"], "se_kind": ["plain"], "test": ["t"]},
        {"study": {"source": {"measures": FORMULAS}}},
    )


@pytest.fixture(scope="module")
def repeated():
    return studies(STUDIES, REPLICATIONS)


@pytest.fixture(scope="module")
def one():
    return studies(1, REPLICATIONS)


def figure(cube, measure, quantity, **options):
    [row] = summarize(cube, measure, where={"quantity": quantity}, **options).itertuples()
    return row


def calibration(rows):
    """The typical stated error over the true one. Its own standard error is about 0.025."""
    return np.sqrt(np.mean(rows["mcse"] ** 2)) / rows["value"].std()


@pytest.mark.parametrize(
    ("quantity", "measures"),
    [
        ("mu", ["variance", "relative_bias", "quantile_0.05", "quantile_0.9", "interval_length", "failure_rate"]),
        ("mu", ["bias_eliminated_coverage", "relative_se_error"]),
        ("mu", list(FORMULAS)[:8]),
        ("order", ["share_1", "share_2"]),
        ("t", ["mean", "quantile_0.95", "percent"]),
        ("curve", ["imse", "rimse"]),
    ],
)
def test_errors_match_the_spread_over_repeated_studies(repeated, quantity, measures):
    rows = summarize(repeated, measures, where={"quantity": quantity})
    found = {name: calibration(part) for name, part in rows.groupby("measure")}
    assert found == pytest.approx(dict.fromkeys(measures, 1), abs=0.09)


def test_each_value_is_its_definition(one):
    kept = one.squeeze().where(one.status.squeeze() == Status.OK, drop=True)
    x, se = kept.estimate.sel(quantity="mu").values, kept.se.sel(quantity="mu").values
    expected = {
        "variance": x.var(ddof=1),
        "relative_bias": x.mean() - 1,
        "quantile_0.10": np.quantile(x, 0.1),
        "interval_length": 2 * 1.959964 * se.mean(),
        "failure_rate": 1 - len(x) / REPLICATIONS,
        "bias_eliminated_coverage": np.mean(abs(x - x.mean()) <= 1.959964 * se),
        "relative_se_error": np.sqrt(np.mean(se**2)) / x.std(ddof=1) - 1,
        "root_n_bias": np.sqrt(N) * (x.mean() - 1),
        "spread": x.var(),
    }
    assert summarize(one, list(expected), where={"quantity": "mu"})["value"].tolist() == pytest.approx(
        list(expected.values())
    )
    assert figure(one, "share_2", "order").value == np.mean(np.rint(x) == 2)
    squares = ((kept.estimate.sel(quantity=["curve[0]", "curve[1]"]) - 1) ** 2).mean("quantity").values
    for row in (figure(one, "imse", "curve"), figure(one, "mse", "curve", pool="index")):
        assert (row.quantity, row.replications) == ("curve", len(x))
        assert (row.value, row.mcse) == pytest.approx((squares.mean(), stats.sem(squares)), rel=1e-3)


def test_a_formula_of_one_measure_scales_its_error(one):
    rate, percent = figure(one, "rejection_rate", "t"), figure(one, "percent", "t")
    assert (percent.value, percent.mcse) == pytest.approx((100 * rate.value, 100 * rate.mcse), rel=1e-8)
    assert largest_mcse(one.assign(pvalue=0 * one.pvalue), "percent") == pytest.approx(
        100 / rate.replications, rel=0.01
    )


def test_pooling_counts_whether_cells_share_their_draws():
    cube = synthetic_cube(2000).sel(innovation=["t3"], n=[100], estimator=["good"])
    single = figure(cube.isel(scenario=[0]), "bias", "omega")
    assert figure(cube, "bias", "omega", pool="alpha1").mcse == pytest.approx(single.mcse / np.sqrt(3), rel=0.06)
    cube.estimate.values[1:] = cube.estimate.values[:1]
    shared = figure(cube, "bias", "omega", pool="scenario")
    assert (shared.scenario, shared.mcse) == ("all", pytest.approx(single.mcse))


def test_folded_influence_values_give_nearly_the_same_error(one, monkeypatch):
    exact = figure(one, "standardised", "mu")
    monkeypatch.setattr(summary, "_INFLUENCE_VALUES", 1)
    folded = figure(one, "standardised", "mu")
    assert folded.value == exact.value
    assert 0 < abs(folded.mcse / exact.mcse - 1) < 0.1


def test_a_python_function_is_a_measure(one, repeated):
    def within(error, se):
        return abs(error) <= 1.959964 * se

    def trimmed_bias(estimate, truth):
        return np.sort(estimate)[20:-20].mean() - truth

    own, built_in = figure(one, within, "mu"), figure(one, "coverage", "mu")
    assert (own.measure, own.value, own.mcse) == ("within", built_in.value, pytest.approx(built_in.mcse, rel=0.01))
    assert figure(one, {"middle": np.median}, "mu").value == figure(one, "median", "mu").value
    assert figure(one, {"top": lambda statistic: statistic.max()}, "t").value == float(one.statistic.max())
    stated = summarize(repeated.isel(scenario=slice(20)), trimmed_bias, where={"quantity": "mu"})["mcse"]
    values = [trimmed_bias(x[~np.isnan(x)], 1) for x in repeated.estimate.sel(quantity="mu").squeeze().values]
    assert stated.mean() == pytest.approx(np.std(values), rel=0.1)


def test_lists_of_levels_are_keys():
    cube, where = synthetic_cube(), {"scenario": "effect_0.1", "innovation": "t3", "n": 100, "estimator": "good"}
    rows = summarize(cube, ["bias", "coverage", "rejection_rate"], where=where, level=[0.1, 0.01], confidence=[0.9])
    assert rows[["level", "confidence"]].fillna(0).to_numpy().tolist()[-4:] == [[0, 0], [0, 0.9], [0.1, 0], [0.01, 0]]
    assert rows["value"].iloc[-1] == summarize(cube, "rejection_rate", where=where, level=0.01)["value"].item()
    assert summarize(cube, "rejection_rate", where=where | {"level": 0.1}, level=[0.1, 0.01])["level"].item() == 0.1


@pytest.mark.parametrize(
    ("measures", "message"),
    [
        ({"a": "2 * biass"}, "measures.a: unknown measure 'biass'; did you mean 'bias'"),
        ({"a": "b + bias", "b": "a"}, "defined by itself: a needs b needs a"),
        ({"a": "sqrt(n)"}, "needs a measure"),
        ({"bias": "mean - truth"}, "built-in measure"),
        ({"a": "imse / mse"}, "not all pooled over the same keys"),
        ({"a": "level * bias"}, "none of its measures depends on the level"),
        ("quantile_95", "between 0 and 1"),
        (lambda estimate, sigma: 0, "unknown argument 'sigma'"),
        (lambda estimate: estimate[:2], "a number, or one for each replication"),
    ],
)
def test_a_faulty_measure_is_named(one, measures, message):
    with pytest.raises(InputError, match=message):
        summarize(one, measures)
