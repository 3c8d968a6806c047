"""LAD, least squares and the modified Hannan–Rissanen estimator."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.optimize import least_squares, linprog, minimize
from scipy.signal import lfilter

import simstudy
from simstudy.errors import InputError
from simstudy.estimators.starts.autocovariation import autocovariation, modified_yule_walker
from simstudy.fit_status import Status
from simstudy.models.process import Sample
from simstudy.models.series import Series
from simstudy.streams import Streams
from tests import core
from tests.core import simulate


def process(text, theta, law="normal", burn_in=0, **shape):
    return core.process(text, theta, simstudy.law(law, **shape), burn_in)


def fit(kind, source, sample, **options):
    return core.procedure(source, kind, **options).apply(sample, strict=True)


def data(y):
    series = Series.of(y)
    return Sample(series, Streams.keyed(0, replications=range(len(series))))


def lag(y, k):
    return np.r_[np.zeros(k), y[:-k]]


def arma_residuals(y, const, ar, ma):
    return lfilter([1], [1, *ma], lfilter([1, *-np.array(ar)], [1], y) - const)


def linear_program(x, y):
    """The L1 coefficients for regressors (k, n), as the multipliers of the dual."""
    return -linprog(-y, A_eq=x, b_eq=np.zeros(len(x)), bounds=(-1, 1)).eqlin.marginals


@pytest.mark.parametrize(("ar1", "decimals"), [(0.5, 12), (0.5, 0), (1.08, 12)], ids=["random", "tied", "explosive"])
def test_lad_of_an_autoregression_reaches_the_minimum_of_a_linear_program(ar1, decimals):
    y = simulate(process("const + ar(2)", [0.3, ar1, -0.02], "t", df=2), 150, 5).series.y.round(decimals)
    out = fit("lad", None, data(y), model="const + ar(2)", presample="zero")
    assert np.all(out.status == Status.OK)
    for row, series in enumerate(y):
        x = np.array([np.ones(150), lag(series, 1), lag(series, 2)])
        ours, theirs = (np.abs(series - beta @ x).sum() for beta in (out.estimate[row], linear_program(x, series)))
        assert ours == pytest.approx(out.objective[row])
        assert ours <= theirs * (1 + 1e-9)


def test_lad_with_ma_terms_is_not_beaten_by_a_grid_and_a_simplex():
    source = process("arma(1,1)", [0.6, 0.3], "stable", alpha=1.5)
    sample = simulate(source, 300, 8)
    out, grid = fit("lad", source, sample), np.linspace(-0.9, 0.9, 13)
    for row, y in enumerate(sample.series.y):

        def total(theta, y=y):
            return np.abs(arma_residuals(y, 0, theta[:1], theta[1:])).sum()

        start = min(((a, b) for a in grid for b in grid), key=total)
        best = minimize(total, start, method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-9})
        assert total(out.estimate[row]) <= best.fun + 1e-6


def test_least_squares_and_its_errors_match_statsmodels():
    source = process("const + ar(2) + arch(1)", [1, 0.5, 0.2, 1, 0.3])
    sample = simulate(source, 200, 1)
    y, tests = sample.series.y[0], {"wald": {"restriction": "ar1 = 0.5, ar2 = 0.2"}}
    ols = sm.OLS(y, np.c_[np.ones(200), lag(y, 1), lag(y, 2)]).fit()
    out = fit("ls", source, sample, se=["ordinary", "sandwich"], tests=tests)
    np.testing.assert_allclose(out.estimate[0], ols.params, rtol=1e-10)
    np.testing.assert_allclose(out.se[0].T, [ols.bse, ols.HC0_se], rtol=1e-10)
    assert out.statistic[0, 0] == pytest.approx(2 * ols.f_test("x1 = 0.5, x2 = 0.2").fvalue)


def test_the_default_error_of_least_squares_allows_for_a_moving_scale():
    source = process("ar(1) + arch(1)", [0.3, 1, 0.3])
    out = fit("ls", source, simulate(source, 2000, 400))
    assert out.se.mean() == pytest.approx(out.estimate.std(), rel=0.1)


def test_least_squares_of_an_explosive_autoregression_keeps_its_accuracy():
    source = process("ar(2)", [1.6, -0.55])  # roots 1.1 and 0.5
    sample = simulate(source, 220, 3)
    for y, estimate in zip(sample.series.y, fit("ls", source, sample).estimate, strict=True):
        np.testing.assert_allclose(estimate, np.linalg.lstsq(np.c_[lag(y, 1), lag(y, 2)], y)[0], atol=1e-5)


@pytest.mark.parametrize("bounds", [{}, {"ma1": [-0.5, 0.1]}])
def test_least_squares_with_ma_terms_matches_scipy(bounds):
    source = process("const + arma(1,2)", [0.5, 0.6, 0.4, 0.2])
    sample = simulate(source, 400, 4)
    out, upper = fit("ls", source, sample, bounds=bounds), [9, 1, 0.1 if bounds else 2, 1]
    assert np.all(out.status == (Status.BOUNDARY if bounds else Status.OK))
    for y, estimate in zip(sample.series.y, out.estimate, strict=True):
        best = least_squares(
            lambda t, y=y: arma_residuals(y, t[0], t[1:2], t[2:]), np.zeros(4), bounds=(-1, upper), ftol=1e-14
        )
        np.testing.assert_allclose(estimate, best.x, atol=1e-4)


@pytest.mark.parametrize("kind", ["lad", "ls"])
def test_true_shocks_give_a_linear_regression(kind):
    source = process("arma(1,1) + avgarch(1,1)", [0.5, 0.3, 0.1, 0.1, 0.7], "t", burn_in=20, df=3)
    sample = simulate(source, 200, 1)
    whole = source.model.simulate(np.array(source.theta), sample.innovations).y[0]
    y, shocks = whole[20:], arma_residuals(whole, 0, [0.5], [0.3])[20:]
    x = np.array([lag(y, 1), lag(shocks, 1)])
    expected = linear_program(x, y) if kind == "lad" else np.linalg.lstsq(x.T, y)[0]
    out = fit(kind, source, sample, true_shocks=True, presample="zero")
    np.testing.assert_allclose(out.estimate[0], expected, atol=1e-8)


@pytest.mark.parametrize(
    ("kind", "true_shocks", "variance"),
    [("ls", False, 0.75), ("ls", True, 1), ("lad", False, 0.75 * np.pi / 2), ("lad", True, np.pi / 2)],
)
def test_asd_of_a_gaussian_ma_has_its_closed_form(kind, true_shocks, variance):
    procedure = core.procedure(process("ma(1)", [0.5]), kind, true_shocks=true_shocks)
    assert procedure.asymptotics().sd["ma1"] == pytest.approx(np.sqrt(variance), rel=0.005)


@pytest.mark.parametrize("kind", ["lad", "ls"])
def test_asd_under_garch_errors_matches_the_spread(kind):
    source = process("const + ar(1) + garch(1,1)", [0.2, 0.5, 0.5, 0.25, 0.3], "laplace", 50, scale=0.5)
    procedure = core.procedure(source, kind)
    spread = procedure.apply(simulate(source, 2000, 600)).estimate.std(axis=0) * np.sqrt(2000)
    np.testing.assert_allclose(spread, list(procedure.asymptotics().sd.values()), rtol=0.12)


@pytest.mark.parametrize(
    ("kind", "source", "options", "reason"),
    [
        ("lad", process("ma(1)", [0.5], "stable", alpha=1.5), {}, "no variance"),
        ("ls", process("const", [0.5], "t", df=2), {}, "no variance"),
        ("ls", process("ar(1) + arch(1)", [0.5, 1, 0.7]), {}, "no fourth moment"),
        ("lad", process("ar(1)", [1.0]), {}, "not stationary"),
        ("lad", process("ar(1)", [0.5], "gumbel"), {}, "median is not 0"),
        ("ls", process("ar(2)", [0.5, 0.1]), {"model": "ar(1)"}, "does not contain"),
        ("ls", process("ar(1)", [0.5]), {"bounds": {"ar1": [0, 0.4]}}, "not inside"),
        ("ls", process("arma(1,1)", [0, 0]), {}, "not identified"),
    ],
)
def test_no_asd_comes_with_its_reason(kind, source, options, reason):
    theory = core.procedure(source, kind, **options).asymptotics()
    assert not theory.sd
    assert all(reason in note for note in theory.notes.values())
    assert theory.notes


def test_the_median_of_cauchy_data_has_an_asd():
    theory = core.procedure(process("const", [0], "t", df=1), "lad").asymptotics()
    assert theory.sd["const"] == pytest.approx(np.pi / 2)


@pytest.mark.parametrize("kind", ["lad", "ls"])
def test_random_weighting_estimates_the_asd(kind):
    source = process("ma(1)", [0.5])
    out = fit(kind, source, simulate(source, 500, 12), se="random_weighting", resamples=60)
    expected = np.sqrt(0.75 * (np.pi / 2 if kind == "lad" else 1) / 500)
    assert out.se.mean() == pytest.approx(expected, rel=0.2)


@pytest.mark.parametrize("kind", ["lad", "ls"])
@pytest.mark.parametrize(
    ("text", "theta"),
    [
        ("expar(1)", [0.3, 0.6, 0.5]),
        ("threshold_arma(1,1)", [0.2, 0.5, 0.2, -0.2, -0.3, 0.4]),
        ("dar(1,1)", [0.5, 1, 0.3]),
    ],
)
def test_other_means_are_estimated(kind, text, theta):
    source = process(text, theta, "laplace")
    out = fit(kind, source, simulate(source, 2500, 8))
    np.testing.assert_allclose(np.median(out.estimate, axis=0), theta[: out.estimate.shape[1]], atol=0.2)


@pytest.mark.parametrize("kind", ["lad", "ls"])
def test_a_path_beyond_float64_is_fitted(kind):
    source = process("ar(1)", [2.5])
    sample = simulate(source, 1000, 3)
    assert np.isinf(sample.series.y).any()
    out = fit(kind, source, sample)
    np.testing.assert_allclose(out.estimate, 2.5, rtol=1e-12)
    assert np.all(out.status == Status.OK)


def test_autocovariation_by_its_definition():
    x = np.array([[2.0, -1.0, 3.0, 4.0]])
    np.testing.assert_allclose(autocovariation(x, 1), [[(-2 - 1 + 3) / 10, 1, (-1 - 3 + 4) / 10]])


def test_modified_yule_walker_is_consistent_without_a_variance():
    y = simulate(process("ar(2)", [0.9, -0.4], "stable", alpha=1.6), 4000, 40).series.y
    np.testing.assert_allclose(np.median(modified_yule_walker(y, 3), axis=0), [0.9, -0.4, 0], atol=0.02)


def test_mhr_follows_its_three_steps():
    source = process("arma(1,2)", [0.5, 0.3, 0.2], "stable", alpha=1.7)
    sample, a, n = simulate(source, 300, 1), 4, 300
    y = sample.series.y[0]

    def ncv(k):
        return sum(y[t] * np.sign(y[t - k]) for t in range(max(0, k), min(n, n + k))) / np.abs(y).sum()

    phi = np.linalg.solve([[ncv(i - j) for j in range(a)] for i in range(a)], [ncv(i + 1) for i in range(a)])
    shocks = lfilter([1, *-phi], [1], y)
    expected = linear_program(np.array([lag(y, 1), lag(shocks, 1), lag(shocks, 2)])[:, a + 2 :], y[a + 2 :])
    np.testing.assert_allclose(fit("mhr", source, sample, long_order=a).estimate[0], expected, atol=1e-8)


@pytest.mark.parametrize("kind", ["lad", "ls", "mhr"])
class TestEveryRegression:
    source = process("const + arma(1,1) + avgarch(1,1)", [5, 0.5, 0.3, 0.1, 0.05, 0.8], "stable", 100, alpha=1.8)

    def test_is_consistent_and_follows_the_units_of_the_data(self, kind):
        y = simulate(self.source, 2000, 20).series.y
        plain = fit(kind, None, data(y), model=str(self.source.model)).estimate
        np.testing.assert_allclose(np.median(plain, axis=0), [5, 0.5, 0.3], rtol=0.1)
        for factor in (1e-4, 1e4):
            scaled = fit(kind, None, data(factor * y), model=str(self.source.model)).estimate
            np.testing.assert_allclose(scaled / [factor, 1, 1], plain, rtol=1e-5)

    def test_fixed_and_bounds(self, kind):
        sample = simulate(self.source, 300, 4)
        out = fit(kind, self.source, sample, fixed={"ar1": 0.4}, bounds={"ma1": [-0.1, 0.1]})
        assert np.all(out.estimate[:, 1:] == [0.4, 0.1])
        assert np.all(out.status == Status.BOUNDARY)

    def test_a_row_has_the_same_bits_alone_and_beside_bad_rows(self, kind):
        y = simulate(self.source, 101, 37).series.y.copy()
        y[3, 7], y[4] = np.nan, 0
        together = fit(kind, self.source, data(y))
        assert together.status[3] == Status.FAILED
        assert "finite" in together.causes[3]
        for row in (0, 5, 36):
            alone = fit(kind, self.source, data(y[row]))
            assert np.array_equal(alone.estimate[0], together.estimate[row])
            assert np.array_equal(alone.se[0], together.se[row])

    @pytest.mark.parametrize("n", [1, 2, 3])
    def test_a_short_series_fails_with_its_cause(self, kind, n):
        out = fit(kind, self.source, simulate(self.source, n, 2))
        assert np.all(out.status == Status.FAILED)
        assert "short" in out.causes[0] or "observations" in out.causes[0]


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("lad", {"model": "garch(1,1)"}, "model: lad estimates a mean, and garch"),
        ("ls", {"model": "ma(1)", "true_shocks": True}, "true_shocks: the true shocks are known only"),
        ("ls", {"model": "ma(1) + arch(1)", "fixed": {"omega": 1}}, "fixed.omega: unknown parameter"),
        ("mhr", {"model": "expar(1)"}, "model: mhr needs a mean made of const, ar and ma"),
        ("mhr", {"model": "arma(2,1)", "long_order": 2}, "long_order: must exceed"),
        ("mhr", {"model": "ma(1)", "start": {"ma1": 0}}, "start: mhr is computed directly"),
    ],
)
def test_what_cannot_be_fitted_is_refused(kind, options, message):
    with pytest.raises(InputError, match=message):
        core.procedure(None, kind, **options)
