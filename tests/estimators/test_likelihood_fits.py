import numpy as np
import pytest
import statsmodels.api as sm
from arch import arch_model
from scipy import optimize

import simstudy
from simstudy.fit_status import Status
from simstudy.models.process import Sample
from simstudy.models.series import Series
from tests.core import LAWS, MODELS, procedure, process, simulate


def negative_log_likelihood(plan, series, theta):
    """By the filter and `logpdf`, which share no code with the solver's criterion."""
    model, size = plan.setting.model, len(plan.setting.model.names)
    law = plan.estimator.law.with_shape(**dict(zip(plan.names[size:], theta[size:], strict=True)))
    path = model.filter(series, theta[:size], plan.setting.presample)
    return np.sum(path.log_scale - law.logpdf(path.z))


def scipy_minimum(plan, series, start, **options):
    lower, upper = plan.estimator.box(plan.setting, np.ones(1))
    with np.errstate(all="ignore"):
        found = optimize.minimize(
            lambda theta: min(1e9, negative_log_likelihood(plan, series, theta)) / series.n,
            start,
            method="SLSQP",
            bounds=list(zip(lower[0], upper[0], strict=True)),
            options={"ftol": 1e-14, "maxiter": 300},
            **options,
        )
    found.fun *= series.n
    return found


@pytest.mark.parametrize(
    ("name", "law"),
    [
        *((name, "logistic") for name in MODELS if "expar" not in name),
        *(("garch(1,1)", law) for law in ("normal", "t", "stable", "gumbel", "skew_t")),
    ],
)
def test_fits_reach_the_optimum_of_an_independent_optimiser(name, law):
    source = process(name, law=LAWS[law].scaled(0.8), burn_in=50)
    sample, method = simulate(source, 800, replications=3), procedure(source, "mle", law=law, scale=0.8)
    outcome = method.apply(sample, strict=True)
    assert set(outcome.status) <= {Status.OK, Status.BOUNDARY}
    for row in range(3):
        series = sample.series.take([row])
        ours = negative_log_likelihood(method.plan, series, outcome.estimate[row])
        assert outcome.objective[row] == pytest.approx(ours, abs=1e-5)
        assert ours <= scipy_minimum(method.plan, series, list(source.truth.values())).fun + 1e-5


def test_numerical_derivatives_reach_the_optimum_too():
    source = process("expar(1)", (-0.3, 1.5, 0.2))
    sample, method = simulate(source, 150, replications=1), procedure(source)
    oracle = scipy_minimum(method.plan, sample.series, source.theta)
    np.testing.assert_allclose(method.apply(sample, strict=True).estimate[0], oracle.x, atol=1e-4)


@pytest.mark.parametrize("heavy", [False, True])
def test_estimates_and_errors_match_arch(heavy):
    law = simstudy.law("t", df=6, normalize="variance")
    source = process("garch(1,1)", law=law, burn_in=100)
    options = {"kind": "mle", "law": "t", "normalize": "variance"} if heavy else {}
    sample = simulate(source, 2000, replications=1)
    ours = procedure(source, presample="sample", se=["sandwich", "hessian"], **options).apply(sample, strict=True)
    y = sample.series.y[0]
    model = arch_model(y, mean="Zero", dist="t" if heavy else "normal", rescale=False)
    for kind, covariance in enumerate(("robust", "classic")):
        theirs = model.fit(disp="off", backcast=np.mean(y**2), cov_type=covariance, tol=1e-12)
        np.testing.assert_allclose(ours.estimate[0], theirs.params, rtol=1e-4)
        np.testing.assert_allclose(ours.se[0, :, kind], theirs.std_err, rtol=2e-3)
        assert ours.objective[0] == pytest.approx(-theirs.loglikelihood, abs=1e-6)


def test_a_gaussian_autoregression_is_least_squares_with_whites_errors():
    source = process("const + ar(2)", (5.0, 0.7, 0.35))  # explosive, so a bound on ar would show
    sample = simulate(source, 60, replications=1)
    y = np.pad(sample.series.y[0], (2, 0))
    ols = sm.OLS(y[2:], np.column_stack([np.ones(60), y[1:-1], y[:-2]])).fit(cov_type="HC0")
    ours = procedure(source, tests={"wald": {"restriction": "ar1 + ar2 = 1.05, const = 5"}}).apply(sample)
    np.testing.assert_allclose(ours.estimate[0], ols.params, rtol=1e-7)
    np.testing.assert_allclose(ours.se[0, :, 0], ols.bse, rtol=1e-6)
    wald = ols.wald_test("x1 + x2 = 1.05, const = 5", use_f=False, scalar=True)
    np.testing.assert_allclose([ours.statistic[0, 0], ours.pvalue[0, 0]], [wald.statistic, wald.pvalue], rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "equation"),
    [
        ({"restriction": "alpha1 + beta1 = 1"}, lambda t: t[1] + t[2] - 1),
        (
            {"restriction": "2*omega + alpha1 = 0.05", "fixed": {"beta1": 0.7}},
            lambda t: 2 * t[0] + t[1] - 0.05,
        ),
        ({"bounds": {"beta1": [0.8, 0.9]}}, None),
    ],
)
def test_constrained_fits_match_slsqp(options, equation):
    source = process("garch(1,1)")
    sample, method = simulate(source, 500, replications=5), procedure(source, **options)
    outcome, constraints = (
        method.apply(sample, strict=True),
        [{"type": "eq", "fun": equation}] if equation else [],
    )
    for row in range(5):
        oracle = scipy_minimum(method.plan, sample.series.take([row]), [0.02, 0.1, 0.8], constraints=constraints)
        assert outcome.objective[row] == pytest.approx(oracle.fun, abs=1e-5)
        assert equation is None or abs(equation(outcome.estimate[row])) < 1e-9


def test_a_fixed_parameter_gives_the_smaller_model():
    source = process("arch(1)", (0.5, 0.3))
    sample = simulate(source, 300)
    small, large = (
        procedure(source).apply(sample),
        procedure(source, model="garch(1,1)", fixed={"beta1": 0}).apply(sample),
    )
    np.testing.assert_allclose(large.estimate[:, :2], small.estimate, rtol=1e-4)
    np.testing.assert_allclose(large.se[:, :2], small.se, rtol=1e-4)
    assert np.isnan(large.se[:, 2]).all()
    assert (large.status == Status.OK).all()


@pytest.mark.parametrize("factor", [1e-4, 1e4])
@pytest.mark.parametrize("name", ["const + arma(2,1) + garch(1,1)", "arma(1,1) + avgarch(1,2)", "expar(1) + arch(1)"])
def test_estimates_follow_the_scale_of_the_data(name, factor):
    source = process(name, burn_in=50)
    sample, method = simulate(source, 400, replications=3), procedure(source)
    plain, scaled = (
        method.apply(sample),
        method.apply(Sample(Series(sample.series.y * factor), sample.streams)),
    )
    units = factor ** np.array([parameter.units for parameter in source.model.parameters], dtype=float)
    np.testing.assert_allclose(scaled.estimate / units, plain.estimate, rtol=1e-4, atol=1e-7)
    np.testing.assert_allclose(scaled.se[..., 0] / units, plain.se[..., 0], rtol=1e-3)


@pytest.mark.parametrize(
    ("name", "theta", "options"),
    [
        (
            "const + arma(2,1) + garch(1,1)",
            None,
            {"tests": {"lm": {"restriction": "alpha1 + 2*beta1 = 1.1"}}},
        ),
        ("garch(1,1)", None, {"solver": "nelder_mead"}),
        ("dar(1,1)", (1.0, 0.5, 4.0), {"presample": "backcast"}),  # some paths need frames, and some do not
        ("expar(1) + arch(1)", None, {}),
    ],
)
def test_a_replication_has_the_same_bits_in_any_batch(name, theta, options):
    source = process(name, theta)
    method, sample = procedure(source, **options), simulate(source, 90, replications=40)
    together = method.apply(sample, strict=True)
    for row in (0, 17, 33, 39):
        alone = method.apply(source.simulate(sample.streams.take([row]), 90), strict=True)
        for field in ("estimate", "se", "statistic", "status", "objective"):
            np.testing.assert_array_equal(getattr(alone, field)[0], getattr(together, field)[row])


def test_nelder_mead_finds_newtons_optimum_or_says_that_it_stopped():
    source = process("garch(1,1)")
    sample = simulate(source, 1000, replications=6)
    simplex = procedure(source, solver="nelder_mead").apply(sample)
    np.testing.assert_allclose(simplex.objective, procedure(source).apply(sample).objective, atol=1e-3)
    assert (simplex.status == Status.OK).all()
    capped = procedure(source, solver="nelder_mead", max_evaluations=15).apply(sample)
    assert (capped.status == Status.NOT_CONVERGED).all()


@pytest.mark.parametrize("value", [0.1, 0.3, 0.7])
def test_rounding_does_not_push_a_fixed_parameter_out_of_the_simplex(value):
    source = process("ar(1) + garch(1,1)", (value, 0.1, 0.15, 0.6))
    sample, fixed = simulate(source, 1000), {"ar1": value}
    simplex = procedure(source, solver="nelder_mead", fixed=fixed).apply(sample)
    np.testing.assert_allclose(simplex.objective, procedure(source, fixed=fixed).apply(sample).objective, atol=1e-3)
    assert (simplex.estimate[:, 0] == value).all()


def test_very_heavy_tails_do_not_trap_the_data_driven_start():
    source = process("agarch(1,1)", (0.1, 0.01, 0.02, 0.1), simstudy.law("stable", alpha=0.5))
    sample = simulate(source, 500, replications=200)
    blind, informed = (procedure(source, "mle", law="stable", start=s).apply(sample) for s in ("data", "truth"))
    assert np.max(blind.objective - informed.objective) < 1e-4


def test_a_fit_that_ends_on_a_kink_counts_as_converged():
    source = process("arma(1,1) + avgarch(1,1)", (0.6, 0.1, 0.05, 0.04, 0.9), simstudy.law("stable", alpha=1.65), 500)
    outcome = procedure(source, "mle", law="stable").apply(simulate(source, 1000, replications=256))
    assert set(outcome.status) <= {Status.OK, Status.BOUNDARY}


def test_a_bad_series_fails_alone_and_with_its_cause():
    source = process("garch(1,1)")
    sample = simulate(source, 200)
    clean = procedure(source).apply(sample)
    sample.series.mantissa[2, 50] = np.nan
    outcome = procedure(source).apply(sample)
    assert outcome.causes == {2: "the series is not finite"}
    assert outcome.status[2] == Status.FAILED
    np.testing.assert_array_equal(outcome.estimate[[0, 1, 3]], clean.estimate[[0, 1, 3]])


def test_the_start_finds_the_spike_that_heavy_tails_make_of_an_arma_likelihood():
    source = process("ma(1)", (0.5,), simstudy.law("stable", alpha=1.1))
    sample = simulate(source, 1000, replications=64)
    blind, informed = (procedure(source, "mle", law="stable", start=s).apply(sample) for s in ("data", "truth"))
    assert np.max(blind.objective - informed.objective) < 1e-4


def test_restarts_find_the_better_of_several_optima():
    source = process("arma(1,1) + garch(1,1)", (0.3, 0.2, 0.2, 0.1, 0.3), simstudy.law("t", df=2))
    sample = simulate(source, 100, replications=100)
    gain = procedure(source).apply(sample).objective - procedure(source, restarts="always").apply(sample).objective
    assert gain.min() > -1e-9
    assert gain.max() > 0.1


@pytest.mark.parametrize("burn_in", [300, 600, 1500, 6000])
def test_an_explosive_path_that_starts_huge_is_fitted_as_its_ratios_say(burn_in):
    """Once y is huge, yₜ/yₜ₋₁ is ar1 ± √alpha1 η, and the fit is the mean and variance of those ratios."""
    source = process("dar(1,1)", (1.0, 0.5, 5.0), burn_in=burn_in)
    sample = simulate(source, 3000, replications=8)
    mantissa, exponent = sample.series.mantissa, sample.series.exponent
    ratios = np.ldexp(mantissa[:, 1:] / mantissa[:, :-1], np.diff(exponent))
    outcome = procedure(source).apply(sample, strict=True)
    np.testing.assert_allclose(outcome.estimate[:, [0, 2]].T, [ratios.mean(axis=1), ratios.var(axis=1)], rtol=0.02)
    np.testing.assert_allclose(outcome.se[:, 0, 0], np.sqrt(5 / 3000), rtol=0.1)


@pytest.mark.parametrize("presample", ["backcast", "sample"])
def test_a_wandering_series_far_from_zero_does_not_upset_the_presample(presample):
    source = process("const + ar(1) + arch(0)", (10.0, 0.99, 1.0), burn_in=2000)
    outcome = procedure(source, presample=presample).apply(simulate(source, 200, replications=200))
    assert np.median(outcome.estimate[:, 2]) == pytest.approx(1, abs=0.04)


def test_a_law_that_is_not_smooth_is_fitted_without_derivatives():
    source = process("const + arch(0)", (1.0, 4.0), LAWS["laplace"])
    sample = simulate(source, 201)
    y, estimate = sample.series.y, procedure(source, "mle", law="laplace").apply(sample).estimate
    median = np.median(y, axis=1)
    np.testing.assert_allclose(estimate.T, [median, np.mean(np.abs(y.T - median), axis=0) ** 2], rtol=2e-3)
