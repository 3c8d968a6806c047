import warnings

import numpy as np
import pytest
from arch.unitroot import ADF, KPSS
from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch
from statsmodels.stats.stattools import jarque_bera
from statsmodels.tsa.api import VAR
from statsmodels.tsa.stattools import adfuller, kpss

from simstudy.errors import InputError
from simstudy.fit_status import Status
from simstudy.inference.procedure.build import build_procedure, build_sample_tests
from simstudy.inference.tests.kpss import limit_pvalue
from simstudy.models.process import Sample
from simstudy.models.series import Series
from simstudy.registry import BUILT_IN
from simstudy.streams import Streams
from tests.core import LAWS, procedure, process, simulate

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:The test statistic is outside")

KINDS = ("ljung_box", "arch_lm", "jarque_bera", "adf", "kpss")
Y = simulate(process("const + arma(2,1) + garch(1,1)", law=LAWS["t"]), 150, 5).series.y
WALKS = np.cumsum(Y - 0.1, axis=1)


def sample_of(y):
    return Sample(Series(y), Streams.keyed(1, replications=range(len(y))))


def run(y, kind, **options):
    return build_sample_tests(BUILT_IN, {kind: options}, None).apply(sample_of(y), strict=True)


def agrees(outcome, expected):
    found = np.stack([outcome.statistic, outcome.pvalue], axis=-1)
    np.testing.assert_allclose(found, np.reshape(expected, found.shape), rtol=1e-8, atol=1e-14)


@pytest.mark.parametrize("squares", [False, True])
def test_ljung_box_agrees_with_statsmodels_at_each_lag(squares):
    expected = [acorr_ljungbox(y * y if squares else y, [1, 5, 20]).to_numpy() for y in Y]
    agrees(run(Y, "ljung_box", lags=[1, 5, 20], squares=squares), expected)


def test_residuals_lose_the_free_arma_coefficients_and_entries_bear_their_lags():
    source = process("const + arma(2,1) + garch(1,1)")
    sample = simulate(source, 300)
    built = procedure(source, fixed={"ar2": -0.2}, tests={"ljung_box": {"lags": [2, 8]}})
    outcome = built.apply(sample, strict=True)
    z = source.model.filter(sample.series, outcome.estimate, "zero").z
    assert built.test_labels == ("ljung_box[2]", "ljung_box[8]")
    assert "no degree of freedom left at lag 2" in built.warnings()[0]
    agrees(outcome, [acorr_ljungbox(each, [2, 8], model_df=2).to_numpy() for each in z])


def test_an_estimator_of_the_mean_alone_has_its_shocks_tested():
    source = process("ar(1) + arch(1)", (0.5, 1.0, 0.3))
    sample = simulate(source, 200)
    tests = {"arch_lm": {"lags": 2}, "raw": {"kind": "arch_lm", "lags": 2, "on": "series"}}
    outcome = procedure(source, "ls", tests=tests).apply(sample, strict=True)
    y = sample.series.y
    shocks = y - outcome.estimate * np.pad(y, ((0, 0), (1, 0)))[:, :-1]
    agrees(outcome, [[het_arch(x, nlags=2)[:2] for x in pair] for pair in zip(shocks, y, strict=True)])


def test_hosking_agrees_with_statsmodels():
    y = np.random.default_rng(1).standard_t(6, (3, 120, 3)).cumsum(axis=1) * 0.1 + Y[:3, :120, None]
    tests = {"hosking": {"lags": [4, 9]}}
    built = build_procedure(BUILT_IN, "ls", {"model": "const + var(2)", "tests": tests}, None, 3)
    found = [[VAR(each).fit(2).test_whiteness(lag, adjusted=True) for lag in (4, 9)] for each in y]
    agrees(built.apply(sample_of(y), strict=True), [[(t.test_statistic, t.pvalue) for t in row] for row in found])


def test_arch_lm_and_jarque_bera_agree_with_statsmodels():
    agrees(run(Y, "arch_lm", lags=[1, 7]), [[het_arch(y, nlags=lags)[:2] for lags in (1, 7)] for y in Y])
    agrees(run(Y, "arch_lm", lags=3, centre=True), [het_arch(y - y.mean(), nlags=3)[:2] for y in Y])
    agrees(run(Y, "jarque_bera"), [jarque_bera(y)[:2] for y in Y])


@pytest.mark.parametrize("trend", ["n", "c", "ct", "ctt"])
def test_adf_agrees_with_statsmodels_and_arch(trend):
    y = np.vstack([Y[:2], WALKS])
    agrees(run(y, "adf", trend=trend, lags=[0, 3]), [[adfuller(x, p, trend, None)[:2] for p in (0, 3)] for x in y])
    agrees(run(y, "adf", trend=trend), [adfuller(x, regression=trend)[:2] for x in y])
    theirs = [ADF(x, trend=trend, method="bic", max_lags=6) for x in y]
    found = run(y, "adf", trend=trend, lags="bic", max_lags=6)
    np.testing.assert_allclose(found.statistic[:, 0], [each.stat for each in theirs])
    np.testing.assert_allclose(found.pvalue[:, 0], [each.pvalue for each in theirs], atol=0.005)  # a surface of its own


@pytest.mark.parametrize("trend", ["n", "c", "ct", "ctt"])
def test_finite_sample_critical_values_are_those_of_statsmodels(trend):
    test = build_sample_tests(BUILT_IN, {"adf": {"trend": trend, "lags": 2, "reference": "finite_sample"}}, None)
    critical = test.tests["adf"].verdict(WALKS[:1, :30], test.plan).critical
    expected = adfuller(WALKS[0, :30], 2, trend, None)[4]
    assert [each.item() for each in critical.values()] == pytest.approx(list(expected.values()), rel=1e-12)


def test_a_known_zero_start_is_one_more_observation():
    agrees(run(WALKS, "adf", lags=0, presample="zero"), [adfuller([0, *y], 0, "c", None)[:2] for y in WALKS])


def test_adf_keeps_its_digits_at_a_high_level_and_on_an_explosive_path():
    high = run(WALKS + 1e7 + 1e4 * np.arange(150), "adf", trend="ct", lags=2)
    np.testing.assert_allclose(high.statistic, run(WALKS, "adf", trend="ct", lags=2).statistic, rtol=1e-7)
    y = simulate(process("ar(1)", (1.08,)), 250).series.y
    expected = [adfuller(each, 0, "n", None)[0] for each in y]
    np.testing.assert_allclose(run(y, "adf", trend="n", lags=0).statistic[:, 0], expected, rtol=1e-5)


@pytest.mark.parametrize("trend", ["c", "ct"])
def test_kpss_agrees_with_statsmodels_and_with_the_simulated_table_of_arch(trend):
    y = np.vstack([Y, WALKS])
    found = run(y, "kpss", trend=trend, lags=[0, 6])
    np.testing.assert_allclose(found.statistic, [[kpss(x, trend, lags)[0] for lags in (0, 6)] for x in y])
    found = run(y, "kpss", trend=trend)
    np.testing.assert_allclose(found.statistic[:, 0], [kpss(x, trend)[0] for x in y])
    np.testing.assert_allclose(found.pvalue[:, 0], [KPSS(x, trend=trend).pvalue for x in y], atol=0.004)


def test_the_kpss_law_is_that_of_cramer_and_von_mises():
    """Anderson and Darling's (1952) quantiles. With a trend, the mean is 1/15."""
    quantiles = np.array([0.02480, 0.11888, 0.34730, 0.46136, 0.74346, 1.16786])
    np.testing.assert_allclose(limit_pvalue(quantiles, "c"), [0.99, 0.5, 0.1, 0.05, 0.01, 0.001], rtol=1e-4)
    x = np.linspace(0, 1.5, 3001)
    tail = limit_pvalue(x, "ct")
    assert np.trapezoid(tail, x) == pytest.approx(1 / 15, rel=1e-7)
    assert np.diff(tail).max() < 1e-8


@pytest.mark.parametrize("kind", KINDS)
def test_a_result_depends_on_neither_the_unit_nor_the_batch(kind):
    whole = run(Y, kind).statistic
    for unit in (1e-150, 1e150):
        np.testing.assert_allclose(run(Y * unit, kind).statistic, whole, rtol=1e-9)
    mixed = np.vstack([Y[:1] * 1e200, Y[3:4], np.full((1, 150), np.nan)])
    assert run(mixed, kind).statistic[1] == run(Y[3:4], kind).statistic[0] == whole[3]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("y", [np.full((1, 50), 0.1), np.array([[1.0]]), np.append(Y[0], np.inf)[None]])
def test_values_that_cannot_be_tested_fail_with_a_cause(kind, y):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        outcome = run(y, kind)
    assert outcome.status[0] == Status.FAILED
    assert outcome.warnings[0].startswith(f"{kind}: the values are too few")


def test_given_critical_values_decide_in_the_tail_of_the_test():
    outcome = run(np.vstack([Y, WALKS]), "adf", lags=0, critical={"0.05": -2.93})
    assert np.isnan(outcome.pvalue).all()
    assert np.array_equal(outcome.optional["rejected_at"] == 0.05, outcome.statistic < -2.93)
    assert 0 < np.sum(outcome.statistic < -2.93) < 10


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"ljung_box": {"on": "residuals"}}, "ljung_box.on: residuals need an estimate"),
        ({"ljung_box": {"lags": [3, 3]}}, "none twice"),
        ({"arch_lm": {"lags": 0}}, "arch_lm.lags"),
        ({"adf": {"lags": 2, "max_lags": 4}}, "adf.max_lags: this bounds a choice"),
        ({"adf": {"critical": {"5%": -2.9}}}, "adf.critical: a level is a number"),
    ],
)
def test_bad_options_are_refused(table, message):
    with pytest.raises(InputError, match=message):
        build_sample_tests(BUILT_IN, table, None)
