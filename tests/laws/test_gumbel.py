import numpy as np
import pytest
from scipy import stats

from simstudy.laws import derivatives
from simstudy.laws.build import law

X = np.array([-5.0, -1.0, 0.0, 0.7, 4.0, 40.0, 600.0])


@pytest.mark.parametrize("method", ["logpdf", "cdf", "sf"])
def test_matches_scipy_in_both_tails(method):
    np.testing.assert_allclose(getattr(law("gumbel"), method)(X), getattr(stats.gumbel_r, method)(X), rtol=1e-13)


@pytest.mark.parametrize("method", ["ppf", "isf"])
def test_quantiles_match_scipy(method):
    p = np.array([0, 1e-200, 1e-9, 0.3, 0.999, 1])
    np.testing.assert_allclose(getattr(law("gumbel"), method)(p), getattr(stats.gumbel_r, method)(p), rtol=1e-13)


def test_the_density_vanishes_at_both_ends():
    assert law("gumbel").logpdf([-np.inf, -1e4, np.inf]).tolist() == [-np.inf] * 3


def test_unit_variance_leaves_the_law_uncentred():
    eta = law("gumbel", normalize="variance")
    mean = np.euler_gamma * np.sqrt(6) / np.pi
    assert eta.expect(lambda x: x) == pytest.approx(mean)
    assert eta.abs_moment(2) == pytest.approx(1 + mean**2)


def test_the_compiled_density_has_the_right_derivatives():
    eta, x, h = law("gumbel", scale=0.8), X[:5], 1e-5
    found = derivatives.rho(eta, x[None])
    rho, slope, curve = found.value[0], found.z[0], found.zz[0]
    np.testing.assert_allclose(rho, -eta.logpdf(x), rtol=1e-13)
    np.testing.assert_allclose(slope, (eta.logpdf(x - h) - eta.logpdf(x + h)) / (2 * h), rtol=1e-8, atol=1e-9)
    np.testing.assert_allclose(curve, (eta.score(x - h) - eta.score(x + h)) / (2 * h), rtol=1e-7)
