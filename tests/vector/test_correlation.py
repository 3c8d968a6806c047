"""ccc and dcc against their equations written out, arch, and the spread over simulated paths."""

import numpy as np
import pytest
from arch import arch_model
from scipy import optimize, stats

import simstudy
from simstudy.fit_status import Status
from simstudy.inference.forecasts.several import joint_forecast
from simstudy.models.build import parse_model
from simstudy.models.process import Process
from simstudy.registry import BUILT_IN
from tests.core import LAWS, procedure, simulate

GARCH = {"omega": 0.1, "alpha1": 0.15, "beta1": 0.7, "omega_2": 0.5, "alpha1_3": 0.25, "beta1_3": 0.5}
RHO = {"rho": 0.3, "rho_1_2": 0.6, "rho_2_3": -0.2}
DCC = {"dcc_a": 0.06, "dcc_b": 0.88}
VAR = {"const": 0.2, "ar1": 0.1, "ar1_1_1": 0.5, "ar1_2_1": -0.3}
THETA = {
    "garch(1,1) + ccc": GARCH | RHO,
    "garch(1,1) + dcc": GARCH | RHO | DCC,
    "const + ar(1) + garch(1,1) + dcc": {"const": 0.2, "ar1": 0.4} | GARCH | RHO | DCC,
    "const + var(1) + garch(1,1) + ccc": VAR | GARCH | RHO,
    "const + var(1)": VAR | {"cov": 0.3, "cov_1_1": 1, "cov_2_2": 2, "cov_3_3": 1},
}


def source_of(text, law=LAWS["normal"], burn_in=100, **theta):
    return Process.named(parse_model(BUILT_IN, text), THETA[text] | theta, law, burn_in)


def correlations(z, target, a, b):
    q = target
    for row in z:
        yield q / np.sqrt(np.outer(np.diag(q), np.diag(q)))
        q = (1 - a - b) * target + a * np.outer(row, row) + b * q


def test_a_path_follows_the_equations():
    sample = simulate(source_of("garch(1,1) + dcc", burn_in=0), 40)
    y, variance = sample.series.y[1], [np.array([0.1, 0.5, 0.1])]
    for row in y[:-1]:
        variance.append(variance[0] + [0.15, 0.15, 0.25] * row**2 + [0.7, 0.7, 0.5] * variance[-1])
    z, target = y / np.sqrt(variance), np.array([[1, 0.6, 0.3], [0.6, 1, -0.2], [0.3, -0.2, 1]])
    roots = np.linalg.cholesky(list(correlations(z, target, 0.06, 0.88)))
    np.testing.assert_allclose(z, (roots @ sample.innovations[1, :, :, None])[..., 0], atol=1e-12)


@pytest.mark.parametrize("text", THETA)
def test_the_filter_undoes_a_simulation(text):
    source = source_of(text)
    sample = simulate(source, 400)
    z = source.model.filter(sample.series, np.array(source.theta), "backcast").z
    np.testing.assert_allclose(z[:, -20:], sample.innovations[:, -20:], atol=1e-10)


@pytest.mark.parametrize(
    "presample",
    ["backcast", "condition", *(pytest.param(each, marks=pytest.mark.slow) for each in ("zero", "sample", "first"))],
)
@pytest.mark.parametrize("text", ["const + ar(1) + garch(1,1) + dcc", "const + var(1) + garch(1,1) + ccc"])
def test_under_every_presample_the_objective_is_the_likelihood_and_residuals_give_the_series_back(text, presample):
    source = source_of(text)
    sample, model = simulate(source, 300), source.model
    outcome = procedure(source, presample=presample).apply(sample, strict=True)
    path = model.filter(sample.series, outcome.estimate, presample)
    np.testing.assert_allclose(outcome.objective, np.sum(path.log_scale - stats.norm.logpdf(path.z), axis=(1, 2)))
    np.testing.assert_allclose(model.regenerate(sample.series, outcome.estimate, presample, path.z).y, sample.series.y)
    assert np.isfinite(outcome.se).all()


def test_the_steps_are_those_of_arch_and_of_a_plain_optimiser():
    source = source_of("garch(1,1) + dcc", burn_in=0)
    sample, fitting = simulate(source, 500, replications=1), procedure(source, presample="zero")
    outcome, y = fitting.apply(sample, strict=True), sample.series.y[0]
    found = dict(zip(fitting.quantities, outcome.estimate[0], strict=True))
    se = dict(zip(fitting.quantities, outcome.se[0, :, 0], strict=True))
    margins = [arch_model(each, mean="Zero").fit(disp="off", backcast=1e-12, tol=1e-12) for each in y.T]
    for i, margin in enumerate(margins, 1):
        names = [f"{name}_{i}" for name in ("omega", "alpha1", "beta1")]
        np.testing.assert_allclose([found[name] for name in names], margin.params, rtol=1e-3)
        np.testing.assert_allclose([se[name] for name in names], margin.std_err, rtol=2e-2)
    z, sigma = (np.array([getattr(m, name) for m in margins]).T for name in ("std_resid", "conditional_volatility"))

    def negative_loglik(dynamics):
        r = np.array(list(correlations(z, np.corrcoef(z.T), *dynamics)))
        distances = np.sum(z * np.linalg.solve(r, z[..., None])[..., 0], axis=1)
        return np.sum(np.linalg.slogdet(2 * np.pi * r)[1] + distances) / 2 + np.log(sigma).sum()

    peer = optimize.minimize(negative_loglik, [0.05, 0.85], method="Nelder-Mead", options={"xatol": 1e-5})
    assert [found["dcc_a"], found["dcc_b"]] == pytest.approx(peer.x, abs=2e-4)
    assert found["rho_2_3"] == pytest.approx(np.corrcoef(z.T)[1, 2], abs=1e-5)
    assert outcome.objective[0] == pytest.approx(peer.fun, abs=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("const + ar(1) + garch(1,1) + dcc", LAWS["normal"]),
        ("const + var(1) + garch(1,1) + ccc", simstudy.law("t", df=10, normalize="variance")),
    ],
)
def test_the_spread_is_the_sandwich_and_the_asd(text, law):
    source, n = source_of(text, law, alpha1_3=0.15), 3000
    fitting = procedure(source)
    outcome, sd = fitting.apply(simulate(source, n, replications=320), strict=True), fitting.asymptotics().sd
    asd = np.array([sd[name] for name in fitting.quantities]) / np.sqrt(n)
    assert np.mean(outcome.status == Status.OK) > 0.99
    targeting = [0.01 * ("dcc" in text and name.startswith("rho")) for name in fitting.quantities]  # its known bias
    np.testing.assert_array_less(np.abs(np.median(outcome.estimate, axis=0) - source.theta), 0.4 * asd + targeting)
    np.testing.assert_allclose(outcome.estimate.std(axis=0), asd, rtol=0.2)
    np.testing.assert_allclose(np.median(outcome.se[..., 0], axis=0), asd, rtol=0.1)


def test_no_bit_depends_on_the_batch_and_a_bad_replication_fails_alone():
    source = source_of("garch(1,1) + dcc")
    sample, fitting = simulate(source, 200, replications=20), procedure(source, forecast=2)
    sample.series.y[1, :, 2], sample.series.y[2, 5, 1] = sample.series.y[1, :, 0], np.nan
    whole, alone = fitting.apply(sample, strict=True), fitting.apply(sample.take(np.array([17])), strict=True)
    assert np.flatnonzero(whole.status == Status.FAILED).tolist() == [1, 2]
    assert ("collinear" in whole.causes[1], whole.causes[2]) == (True, "series 2: the series is not finite")
    assert (whole.estimate[17].tobytes(), whole.se[17].tobytes()) == (alone.estimate.tobytes(), alone.se.tobytes())


def test_estimates_stay_within_the_stationary_region_and_say_when_they_touch_it():
    source = source_of("garch(1,1) + dcc", dcc_a=0.03, dcc_b=0.9699)
    outcome = procedure(source, se=[]).apply(simulate(source, 400, replications=64), strict=True)
    persistence = outcome.estimate[:, -2:].sum(axis=1)
    assert np.all(outcome.status <= Status.BOUNDARY)
    assert persistence.max() < 1
    assert np.all(outcome.status[persistence > 1 - 2e-6] == Status.BOUNDARY)


def test_fixed_values_are_held():
    source = source_of("garch(1,1) + dcc")
    fitting = procedure(source, fixed={"beta1_2": 0.6, "dcc_b": 0.9})
    outcome = fitting.apply(simulate(source, 400), strict=True)
    held = [fitting.quantities.index(name) for name in ("beta1_2", "dcc_b")]
    assert (outcome.estimate[:, held] == [0.6, 0.9]).all()
    assert np.flatnonzero(np.isnan(outcome.se[0, :, 0])).tolist() == held


@pytest.mark.parametrize("text", THETA)
def test_forecasts_are_the_moments_of_continued_paths(text):
    source, rng = source_of(text, burn_in=0), np.random.default_rng(5)
    sample, theta = simulate(source, 150, replications=1), np.array(source.theta)
    futures = np.hstack([np.repeat(sample.innovations[:, -100:], 8000, axis=0), rng.normal(size=(8000, 3, 3))])
    y = source.model.simulate(theta, futures).y[:, -3:]
    mean, covariance = (each[0] for each in joint_forecast(source.model, sample.series, theta, "zero", 3))
    for step in range(3):
        sd = np.sqrt(np.diag(covariance[step]))
        np.testing.assert_allclose((y[:, step].mean(axis=0) - mean[step]) / sd, 0, atol=0.04)
        np.testing.assert_allclose((np.cov(y[:, step].T) - covariance[step]) / np.outer(sd, sd), 0, atol=0.07)


@pytest.mark.parametrize(("text", "kind"), [("const + var(1)", "ls"), ("const + var(1) + garch(1,1) + ccc", "gqmle")])
def test_one_step_forecast_errors_have_unit_variance(text, kind):
    source = source_of(text)
    fitting = procedure(source, kind, forecast=2, se=[])
    outcome = fitting.apply(simulate(source, 500, replications=1000), strict=True)
    scores = dict(zip(fitting.quantities, outcome.estimate.T, strict=True))
    assert [np.mean(scores[f"h1[{i}]"] ** 2) for i in (1, 2, 3)] == pytest.approx([1, 1, 1], abs=0.15)
    assert np.mean(scores["qlike_h1"]) == pytest.approx(3, abs=0.3)
    assert np.mean(scores["qlike_h2"]) > np.mean(scores["qlike_h1"])


@pytest.mark.parametrize(
    ("theta", "options", "message"),
    [
        ({"dcc_b": 0.95}, {}, "must be below 1, not 1.01"),
        ({"rho": 0.9}, {}, "theta.rho: .* positive definite"),
        ({"omega_2": -1}, {}, "theta.omega_2: must be positive"),
        ({"rho_2_2": 0.5}, {}, "with itself is 1"),
        ({}, {"fixed": {"rho_1_2": 0}}, "closed form"),
        ({}, {"kind": "ls"}, "use gqmle"),
        ({}, {"kind": "mle", "law": "t"}, "mle fits one series"),
        ({}, {"model": "const + dcc"}, "needs a scale"),
        ({}, {"model": "var(1)"}, "use ls"),
    ],
)
def test_faults_are_named(theta, options, message):
    with pytest.raises(simstudy.InputError, match=message):
        procedure(source_of("garch(1,1) + dcc", **theta), **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("margin", "theta"),
    [
        (
            "const + trend + gjr(1,1)",
            {"const": 1.0, "trend": 0.01, "omega": 0.1, "alpha1": 0.05, "gamma1": 0.15, "beta1": 0.7},
        ),
        ("egarch(1,1)", {"omega": -0.1, "alpha1": 0.25, "gamma1": -0.1, "beta1": 0.85}),
    ],
)
def test_other_margins_are_estimated_about_their_truth(margin, theta):
    source = Process.named(
        parse_model(BUILT_IN, f"{margin} + dcc(series=2)"), theta | DCC | {"rho": 0.3}, LAWS["normal"], 200
    )
    outcome = procedure(source, forecast=1).apply(simulate(source, 2000, replications=64), strict=True)
    count = len(source.theta)
    t = (outcome.estimate[:, :count] - source.theta) / outcome.se[:, :count, 0]
    np.testing.assert_array_less(np.abs(np.median(t, axis=0)), 0.6)
    assert np.mean(np.abs(t) < 1.96) == pytest.approx(0.94, abs=0.035)
    assert np.mean(outcome.estimate[:, count:-1] ** 2) == pytest.approx(1, abs=0.35)


@pytest.mark.parametrize("margin", ["ingarch(1,1)", "regression('x') + garch(1,1)", "gas"])
def test_a_margin_that_cannot_be_one_is_refused(margin):
    with pytest.raises(simstudy.InputError, match=r"cannot be a margin|needs a scale"):
        parse_model(BUILT_IN, f"{margin} + ccc")
