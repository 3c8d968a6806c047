import numpy as np
import pytest
import statsmodels.api as sm
from arch.covariance.kernel import Parzen
from scipy import stats
from statsmodels.stats.sandwich_covariance import S_hac_simple

from simstudy.errors import InputError
from simstudy.inference.errors.hac import LongRun
from simstudy.inference.tests.har import Har
from tests.core import LAWS, differences, procedure, process, simulate

SOURCE = process("const + arma(2,1) + garch(1,1)")
SAMPLE = simulate(SOURCE, 200, 3)
AR2 = {"model": "const + ar(2)"}


def regression(y, lags=2):
    return sm.OLS(y, sm.add_constant(sm.tsa.lagmat(y, lags)))


@pytest.mark.parametrize("bandwidth", [None, 0, 11])
def test_least_squares_agrees_with_statsmodels(bandwidth):
    given = {} if bandwidth is None else {"bandwidth": bandwidth}
    tests = {"har": {"restriction": "ar1 = 0.6, ar2 = 0", "reference": "normal", **given}}
    outcome = procedure(SOURCE, "ls", se="hac", tests=tests, **AR2, **given).apply(SAMPLE, strict=True)
    for row, y in enumerate(SAMPLE.series.y):
        theirs = regression(y).fit(cov_type="HAC", cov_kwds={"maxlags": bandwidth})
        wald = theirs.wald_test("x1 = 0.6, x2 = 0", use_f=False, scalar=True)
        np.testing.assert_allclose(outcome.se[row, :, 0], theirs.bse, rtol=1e-9)
        np.testing.assert_allclose([*outcome.statistic[row], *outcome.pvalue[row]], [wald.statistic, wald.pvalue])


def test_a_fixed_parameter_has_no_error_and_leaves_the_others_those_of_the_smaller_model():
    outcome = procedure(SOURCE, "ls", se="hac", fixed={"ar2": 0}, **AR2).apply(SAMPLE, strict=True)
    smaller = procedure(SOURCE, "ls", se="hac", model="const + ar(1)").apply(SAMPLE, strict=True)
    np.testing.assert_allclose(outcome.se[:, :2], smaller.se)
    assert np.isnan(outcome.se[:, 2]).all()


def test_parzen_agrees_with_arch():
    u = np.random.default_rng(2).normal(size=(2, 80)).cumsum(axis=1)
    expected = 80 * Parzen(u.T, bandwidth=7, center=False).cov.long_run
    np.testing.assert_allclose(LongRun(kernel="parzen", bandwidth=7).of_sum(u[None])[0], expected)


def test_a_likelihood_agrees_with_statsmodels_on_differenced_scores():
    source = process("ar(1) + arch(1)", (0.3, 1.0, 0.4), LAWS["t"])
    sample = simulate(source, 400, 1)
    built = procedure(source, "mle", law="t", se=["hac", "hessian"], bandwidth=5)
    outcome = built.apply(sample, strict=True)

    def terms(theta):
        path = source.model.filter(sample.series, theta[:, :3], "zero")
        return stats.t.logpdf(path.z, theta[0, 3]) - path.log_scale

    scores = differences(terms, outcome.estimate)[0]
    bread = np.linalg.inv(
        built.plan.estimator.expansion(sample.series, built.plan.setting, outcome.estimate).hessian[0]
    )
    expected = np.sqrt(np.diag(bread @ S_hac_simple(scores, nlags=5) @ bread))
    np.testing.assert_allclose(outcome.se[0, :, 0], expected, rtol=1e-5)


def test_the_null_imposed_takes_the_centred_scores_of_the_restricted_regression():
    tests = {"har": {"restriction": "ar1 = 0", "impose_null": True, "bandwidth": 6}}
    outcome = procedure(SOURCE, "ls", model="const + ar(1)", tests=tests).apply(SAMPLE, strict=True)
    for statistic, y in zip(outcome.statistic[:, 0], SAMPLE.series.y, strict=True):
        x = np.append(0, y[:-1])
        scores = (x - x.mean()) * (y - y.mean())
        assert statistic == pytest.approx(scores.sum() / np.sqrt(S_hac_simple(scores - scores.mean(), nlags=6).item()))


@pytest.mark.parametrize(("kernel", "bandwidth"), [("bartlett", 19), ("parzen", 30), ("cosine", 3)])
def test_fixed_b_pvalues_are_exact_for_the_mean_of_normal_noise(kernel, bandwidth):
    source, options = process("const", (0.0,)), {"restriction": "const = 0", "kernel": kernel, "bandwidth": bandwidth}
    tests = {"har": options, "plain": {"kind": "har", "reference": "normal", **options}}
    tests["less"] = {"kind": "har", "alternative": "less", **options}
    outcome = procedure(source, "ls", tests=tests).apply(simulate(source, 40, 8000), strict=True)
    exact, plain, less = (stats.kstest(each, "uniform").pvalue for each in outcome.pvalue.T)
    assert min(exact, less) > 0.01
    assert plain < 1e-6


def test_the_fixed_b_law_is_that_of_kiefer_and_vogelsang():
    """Their cubic for the two-sided 5% value; and 4.771 at b = 1, which Abadir and Paruolo (1997) derive."""
    for b in (0.1, 0.4):
        critical = 1.96 + 2.9694 * b + 0.416 * b**2 - 0.5324 * b**3
        test = Har(restriction="", bandwidth=round(1000 * b) - 1)
        assert 2 * test._below(np.array(-critical), 1000) == pytest.approx(0.05, abs=0.003)
    assert 2 * Har(restriction="", bandwidth=999)._below(np.array(-4.771), 1000) == pytest.approx(0.05, abs=1e-4)


def test_cosines_give_degrees_of_freedom_and_hotellings_law():
    source = process("const + ar(1)", (0.0, 0.0))
    tests = {"har": {"restriction": "const = 0, ar1 = 0", "kernel": "cosine", "bandwidth": 4}}
    built = procedure(source, "ls", se="hac", kernel="cosine", bandwidth=4, tests=tests)
    outcome = built.apply(simulate(source, 300, 2000), strict=True)
    assert np.all(outcome.optional["se_df"] == 4)
    assert stats.kstest(outcome.pvalue[:, 0], "uniform").pvalue > 0.01


def test_what_has_no_law_or_no_scores_is_refused():
    with pytest.raises(InputError, match="se: hac errors need least squares"):
        procedure(SOURCE, "lad", se="hac", **AR2)
    with pytest.raises(InputError, match=r"har\.reference: several equations"):
        procedure(SOURCE, "ls", tests={"har": {"restriction": "ar1 = 0, ar2 = 0"}}, **AR2)
    with pytest.raises(InputError, match="below the number of observations, 200"):
        procedure(SOURCE, "ls", se="hac", bandwidth=200, **AR2).apply(SAMPLE, strict=True)
