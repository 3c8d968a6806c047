from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog

from simstudy.solvers.l1 import l1_regression


def random_data(rng, k, n):
    x = rng.standard_t(1.5, (k, n))
    return x, rng.normal(size=k) @ x + rng.standard_cauchy(n)


def tied_data(rng, k, n):
    return rng.integers(-2, 3, (k, n)).astype(float), rng.integers(-2, 3, n).astype(float)


def lagged(y, k):
    """A constant and k - 1 lags, or one lag alone."""
    lags = [np.r_[np.zeros(lag), y[:-lag]] for lag in range(1, max(k, 2))]
    return np.array([*lags, np.ones(len(y))][:k]), y


def rounded_data(rng, k, n):
    """Prices in ticks of 0.1, which float64 does not hold exactly, with many unchanged."""
    return lagged(np.cumsum(np.round(0.07 * rng.standard_t(2, n), 1)), k)


def explosive_data(rng, k, n, growth=1e7):
    y = rng.standard_t(2, n)
    root = rng.choice([-1, 1]) * growth ** (1 / n)
    for t in range(1, n):
        y[t] += root * y[t - 1]
    return lagged(y, k)


def collinear_data(rng, k, n):
    x, y = tied_data(rng, k, n)
    x[-1] = 0.3 * x[0] if k > 1 else 0
    return x, y


def total(x, y, beta, weights=1):
    return np.sum(weights * np.abs(y - beta @ x))


def brute_force(x, y, weights):
    """The least sum over all fits through k observations."""
    subsets = np.array(list(combinations(range(len(y)), len(x))))
    betas = (np.linalg.pinv(x.T[subsets]) @ y[subsets][..., None])[..., 0]
    return np.min(np.abs(y - betas @ x) @ weights)


def linear_program(x, y, weights, bounds):
    identity = np.eye(len(y))
    cost = np.r_[np.zeros(len(x)), weights, weights]
    result = linprog(cost, A_eq=np.c_[x.T, identity, -identity], b_eq=y, bounds=[*bounds, *[(0, None)] * 2 * len(y)])
    return total(x, y, result.x[: len(x)], weights)


def solve(x, y, *options):
    beta, solved = l1_regression(x[None], y[None], *options)
    assert solved[0]
    return beta[0]


def assert_no_higher(x, y, beta, weights, minimum):
    assert total(x, y, beta, weights) <= minimum * (1 + 1e-12) + 1e-13 * np.sum(weights * np.abs(y))


KINDS = [random_data, tied_data, rounded_data, explosive_data, collinear_data]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("k", [1, 2, 3, 4])
def test_reaches_the_minimum_of_a_brute_force_search(kind, k):
    rng = np.random.default_rng(k)
    for trial in range(20):
        x, y = kind(rng, k, 12)
        weights = rng.exponential(size=12) if trial % 2 else np.ones(12)
        assert_no_higher(x, y, solve(x, y, weights), weights, brute_force(x, y, weights))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("k", [1, 2, 3, 7])
def test_reaches_the_minimum_of_a_linear_program_with_and_without_bounds(kind, k):
    rng = np.random.default_rng(k)
    boxes = np.array([(-np.inf, np.inf), (0, np.inf), (-np.inf, -0.1), (0.2, 0.5), (1, 1)])
    for trial in range(6):
        x, y = kind(rng, k, 120)
        weights = rng.integers(0, 3, 120).astype(float) if trial % 2 else np.ones(120)
        bounds = boxes[rng.integers(0, 5 if trial > 2 else 1, k)]
        beta = solve(x, y, weights, *bounds.T)
        assert np.all((bounds[:, 0] <= beta) & (beta <= bounds[:, 1]))
        assert_no_higher(x, y, beta, weights, linear_program(x, y, weights, bounds))


@pytest.mark.parametrize("growth", [1e12, 1e20, 1e100])
@pytest.mark.parametrize("k", [1, 2, 3])
def test_paths_whose_noise_is_lost_to_rounding_still_reach_the_minimum(growth, k):
    rng = np.random.default_rng(3)
    for _ in range(10):
        x, y = explosive_data(rng, k, 25, growth)
        assert_no_higher(x, y, solve(x, y), 1, brute_force(x, y, np.ones(25)))


def test_a_constant_alone_gives_the_median():
    y = np.random.default_rng(0).standard_cauchy(101)
    assert solve(np.ones((1, 101)), y)[0] == pytest.approx(np.median(y), rel=1e-15)


def test_units_of_the_regressors_do_not_matter():
    x, y = random_data(np.random.default_rng(1), 3, 200)
    units = np.array([1e-40, 1, 1e40])
    np.testing.assert_allclose(solve(x * units[:, None], y) * units, solve(x, y), rtol=1e-12)


def test_a_row_that_is_not_finite_spoils_no_other():
    rng = np.random.default_rng(2)
    x, y = map(np.array, zip(*[tied_data(rng, 2, 50) for _ in range(4)], strict=True))
    y[0, 3], x[2, 1, 7] = np.nan, np.inf
    beta, solved = l1_regression(x, y)
    assert solved.tolist() == [False, True, False, True]
    assert np.isnan(beta[[0, 2]]).all()
    assert np.array_equal(beta[3], solve(x[3], y[3]))
