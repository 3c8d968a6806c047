from dataclasses import replace

import mpmath
import numpy as np
import pytest
from scipy import optimize

from simstudy.errors import InputError
from simstudy.fit_status import Status
from simstudy.laws.build import law
from simstudy.models.series import Series
from tests.core import GUMBEL, T3, procedure, process, simulate

STATIONARY, EXPLOSIVE = (0.7, 0.5, 0.4), (1.0, 0.5, 3.0)
WIDE = {"omega": [1e-6, 1e6]}


def criterion(y, theta, weights=1.0):
    x = np.append(0, y[:-1])
    sigma = np.hypot(np.sqrt(theta[1]), np.sqrt(theta[2]) * x)
    return np.sum(weights * (np.log(sigma) + np.abs(y - theta[0] * x) / sigma))


def brute_force(y, weights, bounds):
    """Every ratio as φ, against a grid of log(ω/α) that is then refined around each of its dips."""
    phi_range, omega, alpha = (
        bounds.get("ar1", (-np.inf, np.inf)),
        bounds["omega"],
        bounds.get("alpha1", (0, np.inf)),
    )
    x = np.append(0, y[:-1])
    phis = np.unique(np.clip(np.append(y[x != 0] / x[x != 0], 0), *phi_range))
    sizes = weights * np.abs(y - phis[:, None] * x)

    def profile(lam):
        rho = np.exp(lam)
        root = np.hypot(x, np.sqrt(rho)[:, None])
        total = np.min((1 / root) @ sizes.T, axis=1)
        low, high = np.maximum(alpha[0], omega[0] / rho), np.minimum(alpha[1], omega[1] / rho)
        s = np.sqrt(np.clip((total / weights.sum()) ** 2, low, high))
        return np.where(low <= high, weights.sum() * np.log(s) + total / s + np.log(root) @ weights, 1e300)

    grid = np.arange(-25, 40, 0.05)
    values, best = profile(grid), np.inf
    dips = np.flatnonzero((values <= np.roll(values, 1)) & (values <= np.roll(values, -1)))
    for centre in grid[dips[np.argsort(values[dips])[:3]]]:
        for width in 0.05 / 20 ** np.arange(5):
            near = centre + np.linspace(-width, width, 41)
            centre = near[np.argmin(profile(near))]
        best = min(best, profile(np.array([centre]))[0])
    return best


def fitted(source, sample, **options):
    plan = procedure(source, "glad", **options).plan
    return plan, plan.estimator.fit(sample, plan.setting)


def series_of(kind, n, replications):
    source = process("dar(1,1)", {"explosive": EXPLOSIVE, "weak": (0.3, 0.5, 0.01)}.get(kind, STATIONARY), T3)
    sample = simulate(source, n, replications)
    y = np.round(sample.series.y) if kind == "tied" else sample.series.y
    return source, replace(sample, data=Series.of(y))


@pytest.mark.parametrize("n", [4, 15, 120])
@pytest.mark.parametrize("kind", ["random", "tied", "explosive", "weak"])
def test_the_fit_reaches_the_minimum_of_a_brute_force_search(kind, n):
    source, sample = series_of(kind, n, 25)
    _, fit = fitted(source, sample, bounds=WIDE)
    for y, theta, objective in zip(sample.series.y, fit.estimate, fit.objective, strict=True):
        assert criterion(y, theta) == pytest.approx(objective, abs=1e-7)
        assert objective == pytest.approx(brute_force(y, np.ones(n), WIDE), abs=1e-6)
    assert set(fit.status) <= {Status.OK, Status.BOUNDARY}


@pytest.mark.parametrize("kind", ["random", "tied", "explosive"])
def test_weighted_refits_reach_it_too(kind):
    source, sample = series_of(kind, 150, 4)
    plan, fit = fitted(source, sample, bounds=WIDE)
    weights = np.random.default_rng(0).standard_exponential((35, 150))
    weights[:5] = np.floor(weights[:5] + 0.5)  # whole numbers, zeros among them, as in a bootstrap
    for row, y in enumerate(sample.series.y):
        refits = plan.estimator.refit(sample, plan.setting, fit, row, weights)
        for b in range(0, 35, 2):
            assert criterion(y, refits[b], weights[b]) == pytest.approx(brute_force(y, weights[b], WIDE), abs=1e-5)


@pytest.mark.parametrize("kind", ["random", "tied", "explosive"])
def test_no_linear_program_improves_ar1_at_the_fitted_scale(kind):
    source, sample = series_of(kind, 100, 4)
    _, fit = fitted(source, sample)
    for y, (phi, omega, alpha) in zip(sample.series.y, fit.estimate, strict=True):
        x = np.append(0, y[:-1])
        sigma = np.sqrt(omega + alpha * x**2)
        matrix = np.hstack([(x / sigma)[:, None], np.eye(100), -np.eye(100)])
        bounds = [(None, None)] + [(0, None)] * 200
        found = optimize.linprog(np.append(0, np.ones(200)), A_eq=matrix, b_eq=y / sigma, bounds=bounds)
        assert np.sum(np.abs(y - phi * x) / sigma) == pytest.approx(found.fun, abs=1e-6)


@pytest.mark.parametrize(
    "bounds",
    [
        {"ar1": [-0.2, 0.6], **WIDE},
        {"ar1": [5, 6], **WIDE},
        {"omega": [0.8, 2.0]},
        {"omega": [0.01, 0.3], "alpha1": [0.0, 0.2]},
        {"omega": [1.5, 9.0], "alpha1": [1.0, 9.0]},
    ],
)
def test_bounds_give_the_constrained_minimum(bounds):
    source, sample = series_of("random", 80, 8)
    plan, fit = fitted(source, sample, bounds=bounds)
    weights = np.random.default_rng(1).standard_exponential((3, 80))
    for row, y in enumerate(sample.series.y):
        refits = plan.estimator.refit(sample, plan.setting, fit, row, weights)
        for theta, w in zip([fit.estimate[row], *refits], [np.ones(80), *weights], strict=True):
            assert criterion(y, theta, w) == pytest.approx(brute_force(y, w, bounds), abs=1e-5)
            assert all(low <= theta[plan.names.index(name)] <= high for name, (low, high) in bounds.items())
    assert Status.BOUNDARY in fit.status
    assert Status.NOT_CONVERGED not in fit.status


@pytest.mark.parametrize("fixed", [{"ar1": 0.5}, {"omega": 0.6}, {"alpha1": 0.3}, {"alpha1": 0.0}])
def test_fixed_parameters_stay_and_the_others_are_optimal(fixed):
    source, sample = series_of("random", 200, 2)
    plan, fit = fitted(source, sample, fixed=fixed)
    free = [name not in fixed for name in plan.names]
    for y, theta in zip(sample.series.y, fit.estimate, strict=True):

        def rival(values, y=y, theta=theta):
            return criterion(y, np.abs(np.where(free, values, theta)))

        assert theta[free.index(False)] == next(iter(fixed.values()))
        assert criterion(y, theta) <= optimize.minimize(rival, STATIONARY, method="Nelder-Mead").fun + 1e-4
    assert set(fit.status) == {Status.OK}


def test_paths_beyond_float64_reach_the_minimum_in_exact_arithmetic():
    source = process("dar(1,1)", (3.0, 0.5, 400.0), T3)
    sample = simulate(source, 400, 2)
    assert np.isinf(sample.series.y[:, -1]).all()
    _, fit = fitted(source, sample)
    for row, theta in enumerate(fit.estimate):
        y = [
            0,
            *map(mpmath.ldexp, sample.series.mantissa[row].tolist(), sample.series.exponent[row].tolist()),
        ]

        def exact(phi, omega, alpha, y=y):
            scales = [mpmath.sqrt(omega + alpha * x**2) for x in y[:-1]]
            return float(sum(mpmath.log(s) + abs(y[t + 1] - phi * y[t]) / s for t, s in enumerate(scales)))

        assert exact(*theta) == pytest.approx(fit.objective[row], rel=1e-12)
        for move in np.vstack([np.eye(3), -np.eye(3)]):
            assert exact(*theta * (1 + 0.003 * move)) > exact(*theta)


@pytest.mark.parametrize("presample", ["zero", "backcast", "sample"])
@pytest.mark.parametrize("model", ["dar(1,1)", "arch(1)", "dar(0,1)", "const + dar(2,1)", "arma(1,1) + garch(1,1)"])
def test_any_model_ends_where_a_simplex_search_finds_nothing_better(model, presample):
    source = process("ar(1) + garch(1,1)", (0.4, 0.3, 0.2, 0.4), T3, burn_in=50)
    sample = simulate(source, 300, 1)
    plan, fit = fitted(source, sample, model=model, presample=presample)
    scale = [each.lower >= 0 for each in plan.setting.model.parameters]

    def objective(theta):
        path = plan.setting.model.filter(sample.series, np.where(scale, np.abs(theta), theta), presample)
        return np.sum(path.log_scale + np.abs(path.z))

    rival = optimize.minimize(objective, fit.estimate[0], method="Nelder-Mead", options={"maxfev": 400})
    assert fit.objective[0] == pytest.approx(objective(fit.estimate[0]), abs=1e-8)
    assert fit.objective[0] <= rival.fun + 1e-4
    assert fit.status[0] in (Status.OK, Status.BOUNDARY)


def test_a_general_refit_with_whole_weights_is_a_fit_of_repeated_data():
    source = process("const + arch(0)", (1.0, 2.0), law("laplace"))
    sample = simulate(source, 51, 1)
    plan, fit = fitted(source, sample)
    counts = np.append(np.tile([1, 3], 25), 1)
    repeated = np.repeat(sample.series.y[0], counts)
    centre = np.median(repeated)
    refit = plan.estimator.refit(sample, plan.setting, fit, 0, counts[None].astype(float))
    np.testing.assert_allclose(refit[0], [centre, np.mean(np.abs(repeated - centre)) ** 2], atol=1e-4)


@pytest.mark.parametrize("factor", [1e-4, 1e4])
def test_estimates_follow_the_units_of_the_data(factor):
    source, sample = series_of("random", 200, 5)
    scaled = replace(sample, data=Series.of(factor * sample.series.y))
    expected = fitted(source, sample)[1].estimate * [1, factor**2, 1]
    np.testing.assert_allclose(fitted(source, scaled)[1].estimate, expected, rtol=1e-7)


def test_a_bad_series_fails_alone():
    source, sample = series_of("random", 50, 4)
    y = sample.series.y.copy()
    y[1, 7], y[2] = np.nan, 0.0
    out = procedure(source, "glad", resamples=8).apply(replace(sample, data=Series.of(y)), strict=True)
    assert out.status[1] == Status.FAILED
    assert out.status[2] in (Status.BOUNDARY, Status.FAILED)
    np.testing.assert_array_equal(out.estimate[[0, 3]], fitted(source, sample)[1].estimate[[0, 3]])


def test_a_path_that_is_beyond_float64_from_its_start_needs_a_presample_of_its_size():
    source = process("dar(1,1)", EXPLOSIVE, T3, burn_in=8000)
    sample = simulate(source, 400, 8)
    assert np.isinf(sample.series.y).all()
    np.testing.assert_allclose(fitted(source, sample)[1].estimate[:, ::2].mean(axis=0), [1, 3], rtol=0.15)
    assert set(fitted(source, sample, presample="zero")[1].status) == {Status.FAILED}


def test_unknown_bounds_are_refused():
    with pytest.raises(InputError, match="did you mean 'omega'"):
        procedure(process("dar(1,1)", STATIONARY), "glad", bounds={"omga": [0, 1]})


def test_explosive_variances_are_those_of_the_closed_form():
    density, second, alpha = 4 / np.pi**2, np.pi**2 / 4, EXPLOSIVE[2]
    theory = procedure(process("dar(1,1)", EXPLOSIVE, T3), "glad").asymptotics()
    assert theory.sd == pytest.approx(
        {"ar1": np.sqrt(alpha) / (2 * density), "alpha1": 2 * np.sqrt(second - 1) * alpha}, rel=1e-6
    )
    assert "explosive" in theory.notes["omega"]


def test_stationary_variances_are_those_of_the_closed_form():
    source = process("dar(1,1)", STATIONARY, law("laplace"), burn_in=100)
    square = simulate(source, 20_000, 50).series.y.ravel() ** 2
    shares = np.array([np.ones_like(square), square]) / (0.5 + 0.4 * square)
    omega, alpha = np.diagonal(4 * np.linalg.inv(shares @ shares.T / len(square)))
    expected = np.sqrt([1 / shares[1].mean(), omega, alpha])
    assert list(procedure(source, "glad").asymptotics().sd.values()) == pytest.approx(expected, rel=0.01)


def test_the_spread_of_a_general_model_matches_its_theory_after_rescaling():
    source = process("ar(1) + garch(1,1)", (0.4, 0.3, 0.2, 0.4), law("logistic", scale=0.5))
    method = procedure(source, "glad", se=[], rescale=True)
    estimates = method.apply(simulate(source, 12000, 500), strict=True).estimate
    asd = np.array(list(method.asymptotics().sd.values())) / np.sqrt(12000)
    np.testing.assert_allclose(estimates.std(axis=0), asd, rtol=0.12)
    assert np.all(np.abs(estimates.mean(axis=0) - source.theta) < 0.4 * asd)


@pytest.mark.parametrize(("eta", "reason"), [(law("t", df=2), "no finite variance"), (GUMBEL, "median")])
def test_theory_says_why_it_does_not_apply(eta, reason):
    theory = procedure(process("dar(1,1)", STATIONARY, eta), "glad").asymptotics()
    assert not theory.sd
    assert reason in theory.notes["ar1"]
