"""The field's standard models against arch, scipy, plain loops and published fits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from arch.univariate import APARCH, EGARCH, GARCH, ARCHInMean, ConstantMean
from scipy import stats
from statsmodels.datasets import macrodata
from statsmodels.tsa.ar_model import AutoReg

import simstudy
from simstudy.estimators.likelihood.criteria import NumericalLikelihood, likelihood
from simstudy.models.lyapunov import lyapunov_exponent
from simstudy.streams import Streams
from simstudy.study.stationarity import stationarity
from tests.core import GUMBEL, LAWS, POSITIVE_LAWS, differences, procedure, process, simulate

POSITIVE = {name: simstudy.law(name, **shape) for name, shape in POSITIVE_LAWS.items()}
READING_THE_LAW = {
    "gas, t": process("const + gas", (0.1, -0.02, 0.08, 0.9), LAWS["t"]),
    "gas, weibull": process("gas", (0.01, 0.1, 0.8), POSITIVE["weibull"]),
    "poisson": process("ingarch(1,1)", (1.5, 0.3, 0.4), POSITIVE["poisson"]),
    "negative binomial": process("ingarch(2,1)", (1.0, 0.2, 0.1, 0.4), POSITIVE["negative_binomial"]),
}


def in_numpy(model):
    twin = replace(model)
    twin.runner.obstacle = "it is the plain twin"
    return twin


@pytest.mark.parametrize(
    ("name", "theta", "oracle"),
    [
        ("gjr(2,2)", (0.1, 0.05, 0.02, 0.1, -0.01, 0.4, 0.3), GARCH(2, 2, 2)),
        ("egarch(2,1)", (-0.1, 0.2, 0.1, -0.1, 0.05, 0.8), EGARCH(2, 2, 1)),
        ("aparch(1,2)", (0.1, 0.1, 0.4, 0.4, 0.3, 1.3), APARCH(1, 1, 2)),
    ],
)
def test_scales_match_arch_once_the_presample_is_forgotten(name, theta, oracle):
    source = process(name, theta)
    series, expected = simulate(source, 600, replications=1).series, np.empty(600)
    oracle.compute_variance(np.array(theta), series.y[0], expected, 1.0, np.tile([1e-12, np.inf], (600, 1)))
    found = np.exp(2 * source.model.filter(series, np.array(theta), "backcast").log_scale[0])
    np.testing.assert_allclose(found[300:], expected[300:], rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "theta", "oracle"),
    [
        ("const + gjr(1,1)", (0.1, 0.1, 0.05, 0.15, 0.75), lambda y: ConstantMean(y, volatility=GARCH(1, 1, 1))),
        ("const + egarch(1,1)", (0.1, -0.1, 0.25, -0.1, 0.9), lambda y: ConstantMean(y, volatility=EGARCH(1, 1, 1))),
        ("const + aparch(1,1)", (0.1, 0.1, 0.15, 0.4, 0.75, 1.4), lambda y: ConstantMean(y, volatility=APARCH())),
        ("const + in_mean + garch(1,1)", (0.0, 0.3, 0.1, 0.2, 0.7), lambda y: ARCHInMean(y, volatility=GARCH())),
    ],
)
def test_fits_match_arch(name, theta, oracle):
    y = simulate(process(name, theta, burn_in=200), 4000, replications=1).series.y[0]
    ours, theirs = simstudy.fit(y, name), oracle(y).fit(disp="off")
    gaps = (np.array(list(ours.estimate.values()))[: len(theta)] - theirs.params) / theirs.std_err
    assert np.abs(gaps).max() < 0.25


@pytest.mark.parametrize(
    ("file", "model", "options", "published"),
    [
        ("nikkei", "const + aparch(1,1)", {}, [0.04016, 0.04028, 0.15189, 0.46892, 0.84713, 1.33403]),
        ("dem2gbp", "const + egarch(1,1)", {}, [-0.01167873, -0.12633934, 0.33305593, -0.03845788, 0.91265374]),
        ("campy", "ingarch(1,1)", {"law": "poisson"}, [2.5320, 0.5562, 0.2295]),
        ("bookshop_durations", "gas", {"law": "exponential"}, [-0.00089754, 0.04992815, 0.96278385]),
        (
            "bookshop_durations",
            "gas",
            {"law": "weibull", "unit_mean": False},
            [-0.0019173, 0.056978, 0.9617316, 0.9472091],
        ),
    ],
)
def test_published_fits_to_four_digits(shared_data, file, model, options, published):
    """Laurent (2004), and the R packages rugarch, acp and gasmodel."""
    y = pd.read_csv(shared_data / f"{file}.csv").iloc[:, -1].to_numpy(float)
    found = simstudy.fit(y, model, "mle" if options else "gqmle", presample="sample", **options)
    assert list(found.estimate.values())[: len(published)] == pytest.approx(published, rel=1e-4)


def test_trend_counts_time_from_the_first_observation_after_the_burn_in():
    sample = simulate(process("const + trend(2)", (1.0, 0.5, 0.1), burn_in=30), 20)
    t = np.arange(1, 21)
    np.testing.assert_allclose(sample.series.y, 1 + 0.5 * t + 0.1 * t**2 + sample.innovations[:, 30:])


def test_regressors_enter_the_mean_and_the_scale():
    rng, theta = np.random.default_rng(0), np.array([2.0, 0.1, 0.2, 0.5, 0.3])
    x, eta = rng.normal(size=(2, 1, 50))
    model = process("regression('x') + garchx(1,1,'x',lag=1,squared=True)", theta.tolist()).model
    series, h, e, y = model.simulate(theta, eta, 0, {"x": x}), 0.0, 0.0, []
    for t in range(50):
        h = 0.1 + 0.2 * e**2 + 0.5 * h + 0.3 * x[0, max(t - 1, 0)] ** 2
        e = np.sqrt(h) * eta[0, t]
        y.append(2 * x[0, t] + e)
    np.testing.assert_allclose(series.y[0], y)
    np.testing.assert_allclose(model.filter(series, theta, "zero").z, eta)


def test_the_score_driven_scale_is_harveys_under_the_t_law():
    sample = simulate(READING_THE_LAW["gas, t"], 80, replications=1)
    f, y = -0.02 / 0.1, []
    for eta in sample.innovations[0]:
        y.append(0.1 + np.exp(f) * eta)
        f = -0.02 + 0.9 * f + 0.08 * (6 * eta**2 / (5 + eta**2) - 1)
    np.testing.assert_allclose(sample.series.y[0], y)


@pytest.mark.parametrize(
    ("law", "oracle"),
    [("poisson", stats.poisson), ("negative_binomial", lambda mean: stats.nbinom(3, 3 / (3 + mean)))],
)
@pytest.mark.parametrize("omega", [0.05, 2.0, 900.0])
def test_counts_are_the_quantiles_of_their_law(law, oracle, omega):
    source = process("ingarch(1,1)", (omega, 0.3, 0.4), POSITIVE[law])
    sample, mean, count, terms = simulate(source, 40, replications=3), 0.0, 0.0, 0.0
    for t in range(40):
        mean = omega + 0.3 * count + 0.4 * mean
        count = oracle(mean).ppf(sample.innovations[:, t])
        np.testing.assert_array_equal(sample.series.y[:, t], count)
        terms -= oracle(mean).logpmf(count)
    criterion = likelihood(source.model, source.law, sample.series, "zero", True)
    np.testing.assert_allclose(criterion.value(np.arange(3), np.tile(list(source.truth.values()), (3, 1))), terms)


@pytest.mark.parametrize("presample", ["sample", "backcast"])
@pytest.mark.parametrize("name", READING_THE_LAW)
def test_derivatives_pass_through_the_law_into_the_recursion(name, presample):
    source, rows = READING_THE_LAW[name], np.arange(2)
    series, theta = simulate(source, 60).series, np.outer([0.9, 1.05], list(source.truth.values()))
    criterion = likelihood(source.model, source.law, series, presample, True)
    twin = NumericalLikelihood(in_numpy(source.model), source.law, True, series, presample, None)
    near = criterion.expand(rows, theta)
    np.testing.assert_allclose(near.value, twin.value(rows, theta), rtol=1e-12)
    np.testing.assert_allclose(near.gradient, differences(lambda at: twin.value(rows, at), theta), rtol=1e-5, atol=1e-6)
    slopes = differences(lambda at: criterion.expand(rows, at).gradient, theta)
    np.testing.assert_allclose(near.hessian, slopes, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(criterion.scores(rows, theta), twin.scores(rows, theta), rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("name", ["gas, t", "negative binomial"])
def test_a_simulated_limit_matches_the_spread_of_the_estimates(name):
    source = replace(READING_THE_LAW[name], burn_in=100)
    fitting = procedure(source, "mle", law=source.law.name)
    outcome, theory = fitting.apply(simulate(source, 4000, replications=256)), fitting.asymptotics().sd
    asd = np.array([theory[each] for each in fitting.quantities]) / np.sqrt(4000)
    np.testing.assert_allclose(outcome.estimate.std(axis=0) / asd, 1, atol=0.25)
    np.testing.assert_allclose(np.median(outcome.se[..., 0], axis=0) / asd, 1, atol=0.1)


@pytest.mark.parametrize(
    ("name", "oracle"),
    [
        ("exponential", stats.expon()),
        ("weibull", stats.weibull_min(0.8, scale=1 / stats.weibull_min(0.8).mean())),
        ("gamma", stats.gamma(2, scale=0.5)),
    ],
)
def test_laws_of_durations_match_scipy(name, oracle):
    law, x, p = POSITIVE[name], np.array([-1, 0.01, 0.5, 3, 40]), np.array([0, 0.01, 0.5, 0.999, 1])
    np.testing.assert_allclose(
        [law.logpdf(x), law.cdf(x), law.ppf(p)], [oracle.logpdf(x), oracle.cdf(x), oracle.ppf(p)]
    )
    assert law.expect(lambda x: x) == pytest.approx(1)
    assert stats.kstest(law.draw(Streams.keyed(1, replications=0), 20_000)[0], oracle.cdf).pvalue > 1e-3


def test_the_growth_rate_of_aparch_is_that_of_its_paths():
    source = process("aparch(1,1)", (0.1, 0.5, 0.4, 0.7, 1.3), LAWS["skew_t"])
    log_scale = source.log_scale(source.draw(Streams.keyed(1, replications=range(64)), 2000))
    rate = 1.3 * np.mean(log_scale[:, -1] - log_scale[:, 499]) / 1500
    assert lyapunov_exponent(source.model, source.theta, source.law) == pytest.approx(rate, abs=0.004)


@pytest.mark.parametrize(
    ("model", "theta", "law", "verdict"),
    [
        ("egarch(1,1)", {"omega": 0, "alpha1": 0.2, "gamma1": 0, "beta1": 0.9}, "normal", "stationary"),
        ("trend + arch(0)", {"trend": 0.1, "omega": 1}, "normal", "stationary about a trend"),
        ("ingarch(1,1)", {"omega": 1, "alpha1": 0.5, "beta1": 0.51}, "poisson", "explosive"),
        ("acd(1,1)", {"omega": 1, "alpha1": 0.2, "beta1": 0.7}, "exponential", "stationary"),
    ],
)
def test_check_gives_a_verdict(model, theta, law, verdict):
    study = {"replications": 8, "n": 100, "model": model, "scenarios": {"only": {"theta": theta}}}
    study |= {"innovations": {law: {}}, "estimators": {"mle": {"law": law}}}
    assert stationarity(simstudy.load_study(study))["stationarity"].tolist() == [verdict]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("ingarch(1,1)", {}, "needs a law of counts"),
        ("acd(1,1)", {}, "needs a law of durations"),
        ("garch(1,1)", {"estimator": "mle", "law": "poisson"}, "is a law of counts"),
        ("const + ingarch(1,1)", {}, "stands alone"),
        ("const + in_mean", {}, "in_mean needs a scale"),
        ("gas", {"estimator": "mle", "law": "t", "se": "int"}, "a shift and a scale"),
        ("in_mean + garch(1,1)", {"estimator": "ls"}, "depends on σ"),
        ("gas", {"estimator": "glad"}, "fit it by mle"),
    ],
)
def test_what_does_not_fit_together_is_refused(model, options, message):
    with pytest.raises(simstudy.InputError, match=message):
        simstudy.fit(np.random.default_rng(0).exponential(size=100), model, **options)


def test_conditioning_on_the_first_observations_is_least_squares():
    y = macrodata.load_pandas().data["pop"].to_numpy()
    found, oracle = simstudy.fit(y, "const + ar(4) + arch(0)", presample="condition"), AutoReg(y, 4).fit()
    assert list(found.estimate.values()) == pytest.approx([*oracle.params, oracle.sigma2], rel=1e-4)
    assert (found.loglik, len(found.residuals)) == (pytest.approx(oracle.llf), len(y) - 4)
    by_least_squares = simstudy.fit(y, "const + ar(4)", "ls", presample="condition")
    assert list(by_least_squares.estimate.values()) == pytest.approx(oracle.params, rel=1e-6)


@pytest.mark.parametrize("presample", ["zero", "sample", "first", "backcast", "condition"])
def test_regenerating_from_the_residuals_gives_the_series_back(presample):
    source = process("const + arma(2,1) + garch(1,1)", burn_in=30)
    model, series, theta = source.model, simulate(source, 50).series, 0.9 * np.array(source.theta)
    again = model.regenerate(series, theta, presample, model.filter(series, theta, presample).z)
    np.testing.assert_allclose(again.y, series.y, atol=1e-12)


def test_no_first_observation_wrecks_a_fit_under_a_thin_tail():
    source = process("arch(2)", (4.0, 0.3, 0.3), GUMBEL, burn_in=500)
    fitting = procedure(source, "mle", law="gumbel", normalize="variance")
    omega = fitting.apply(simulate(source, 300, replications=10_000)).estimate[:, 0]
    assert omega.max() < 10
    assert omega.std() == pytest.approx(fitting.asymptotics().sd["omega"] / np.sqrt(300), rel=0.06)
