"""The bootstrap in whole studies: at warp speed, and for plug-ins."""

import numpy as np
import pytest
from scipy import stats

import simstudy
from simstudy.errors import InputError
from simstudy.extend import Estimates, estimator, generator, hypothesis_test

NORMAL = {"innovations": {"normal": {}}}
WARP = {"kind": "parametric", "resamples": "warp"}


def run(folder, **study):
    return simstudy.run({"name": "b", **study}, out=folder, workers=1)


def measured(cube, measure, **options):
    """The value and its Monte Carlo error, by quantity or test."""
    table = simstudy.summarize(cube, measure, **options)
    return {row.quantity: (row.value, row.mcse) for row in table.itertuples()}


def near(found, expected):
    return abs(found[0] - expected) < 3 * found[1]


def test_at_warp_speed_the_lr_test_of_no_arch_holds_its_level_where_chi_squared_does_not(tmp_path):
    plain = {"kind": "lr", "restriction": "alpha1 = 0"}
    cube = run(
        tmp_path,
        replications=6000,
        n=100,
        scenarios={"noise": {"model": "arch(1)", "theta": {"omega": 1.0, "alpha1": 0.0}}},
        estimators={"gqmle": {"se": [], "tests": {"plain": plain, "warp": {**plain, "bootstrap": WARP}}}},
        **NORMAL,
    )
    rates = measured(cube, "rejection_rate")
    assert near(rates["warp"], 0.05)
    assert rates["plain"][0] < 0.025


def test_warp_intervals_and_errors_are_those_of_a_normal_mean_with_the_right_monte_carlo_errors(tmp_path):
    common = {"kind": "ls", "model": "const", "se": ["ordinary", "bootstrap"]}
    cube = run(
        tmp_path,
        replications=80_000,
        n=6,
        scenarios={"noise": {"model": "const", "theta": {"const": 1.0}}},
        estimators={"t": {**common, "bootstrap": {**WARP, "interval": "t"}}},
        **NORMAL,
    )
    expected = {
        "coverage": 0.9,
        "interval_length": 2 * stats.t.ppf(0.95, 5) * stats.chi(5).mean() / np.sqrt(30),
        "mean_se_bootstrap": np.sqrt(5 / 36),
    }
    for measure, value in expected.items():
        assert near(measured(cube, measure, confidence=0.9)["const"], value), measure
    wide = cube[["estimate", "se", "status", "warp_shift", "warp_root", "warp_scale"]].isel(scenario=0, drop=True)
    wide = wide.load().drop_vars("replication").coarsen(replication=400).construct(replication=("scenario", "each"))
    wide = wide.rename(each="replication").assign_coords(scenario=[f"study {i}" for i in range(200)])
    table = simstudy.summarize(
        wide.assign(truth=cube.truth.isel(scenario=0, drop=True)), list(expected), confidence=0.9
    )
    np.testing.assert_allclose(table.groupby("measure").mcse.mean(), table.groupby("measure").value.std(), rtol=0.15)


@generator
def regression(n, rng, slope: float):
    x = rng.normal(size=n)
    return slope * x + x * rng.normal(size=n), x


@estimator(quantities=["slope"], se=["plain"])
def through_zero(data):
    y, x = data
    slope = x @ y / (x @ x)
    return Estimates({"slope": slope}, {"slope": np.std(y - slope * x) / np.sqrt(x @ x)})


def test_pairs_mend_a_plug_in_whose_own_error_ignores_heteroskedasticity(tmp_path):
    pairs, plain = {"kind": "block", "length": 1, "resamples": "warp"}, {"kind": "t", "restriction": "slope = truth"}
    tests = {"plain": plain, "pairs": {**plain, "bootstrap": pairs}}
    cube = run(
        tmp_path,
        replications=1500,
        n=200,
        plugins=[regression, through_zero],
        scenarios={"wide": {"generator": "regression", "theta": {"slope": 2.0}}},
        estimators={"through_zero": {"bootstrap": {**pairs, "interval": "percentile"}, "tests": tests}},
    )
    rates = measured(cube, "rejection_rate")
    assert rates["plain"][0] > 0.2
    assert near(rates["pairs"], 0.05)
    assert near(measured(cube, "coverage")["slope"], 0.95)
    assert measured(cube, "mean_se_bootstrap")["slope"][0] == pytest.approx(np.sqrt(3 / 200), rel=0.06)


@hypothesis_test(batched=True)
def centred(y):
    t = y.mean(axis=1) / y.std(axis=1) * np.sqrt(y.shape[1])
    return t, 2 * stats.norm.sf(np.abs(t))


@estimator(quantities=["const"], tests=["zero"], batched=True)
def average(y):
    return Estimates({"const": y.mean(axis=1)}, tests={"zero": centred(y)})


def test_a_plug_ins_test_is_ranked_by_its_pvalue_under_the_null_that_it_states(tmp_path):
    full = {"kind": "parametric", "resamples": 19, "null": "const = 0"}
    tests = {"full": {"kind": "centred", "bootstrap": full}, "warp": {"kind": "centred", "bootstrap": full | WARP}}
    cube = run(
        tmp_path,
        replications=1500,
        n=4,
        plugins=[centred, average],
        scenarios={"mu": {"model": "const", "theta": {"const": [0.0, -30.0]}}},
        tests=tests,
        estimators={"average": {"tests": {"own": {"kind": "zero", "bootstrap": full}}}},
        **NORMAL,
    )
    size, power = (measured(cube.isel(scenario=[i]), "rejection_rate") for i in (0, 1))
    assert size["zero"][0] > 0.15
    for label in ("full", "warp", "own"):
        assert near(size[label], 0.05)
        assert power[label][0] > 0.99


@estimator(quantities=["const"], se=["bootstrap"])
def old_error(y):
    return {"const": y.mean()}, {"const": 7.0}


@estimator(quantities=["const"])
def old_argument(y, bootstrap: int = 0):
    return {"const": bootstrap}


@hypothesis_test
def old_test(y, bootstrap: int = 0, critical: float = 0.0):
    return bootstrap, critical


def test_a_plug_ins_own_error_and_arguments_of_these_names_stay_its_own():
    y, tests = np.sin(np.arange(50.0)), {"old_test": {"bootstrap": 3, "critical": 0.25}}
    assert simstudy.fit(y, "const", old_error, se="bootstrap").se == {"bootstrap": {"const": 7.0}}
    result = simstudy.fit(y, "const", old_argument, bootstrap=5, tests=tests, plugins=[old_test])
    assert (result.estimate, result.se) == ({"const": 5}, {})
    assert (result.tests["old_test"].statistic, result.tests["old_test"].pvalue) == (3, 0.25)
    with pytest.raises(InputError, match="has a standard error of this name itself"):
        simstudy.fit(y, "const", old_error, bootstrap={"kind": "wild"})


def test_a_real_series_gets_its_interval_and_its_pvalue_by_the_seed():
    y = np.random.default_rng(3).exponential(size=200)
    options = {"bootstrap": {"interval": "percentile", "resamples": 4999}, "tests": {"ljung_box": {"bootstrap": {}}}}
    first, again, other = (simstudy.fit(y, "const", "ls", seed=seed, **options) for seed in (1, 1, 2))
    theirs = stats.bootstrap((y,), np.mean, method="percentile", random_state=1).confidence_interval
    assert first.interval["const"] == pytest.approx(theirs, abs=0.01)
    assert first.interval == again.interval != other.interval
    assert round(200 * first.tests["ljung_box"].pvalue, 9) % 1 == 0
    assert "95% interval" in repr(first)


def test_hoskings_test_of_a_var_holds_its_level_with_parametric_resamples(tmp_path):
    theta = {"ar1": [[0.9, 0.1], [0.0, 0.8]], "cov": [[1.0, 0.7], [0.7, 1.0]]}
    tests = {"hosking": {"lags": [1, 2], "bootstrap": {"kind": "parametric", "resamples": 19}}}
    cube = run(
        tmp_path,
        replications=1000,
        n=50,
        scenarios={"var": {"model": "var(1)", "theta": theta}},
        estimators={"ls": {"model": "const + var(1)", "tests": tests}},
        **NORMAL,
    )
    table = simstudy.summarize(cube, "rejection_rate")
    assert len(table) == 2
    assert all(near(found, 0.05) for found in zip(table.value, table.mcse, strict=True))
