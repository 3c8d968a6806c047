"""The stable law against published high-precision values, mpmath and closed forms."""

import math
from pathlib import Path

import mpmath
import numpy as np
import pytest
from scipy import special

from simstudy.errors import InputError
from simstudy.laws.build import law
from simstudy.laws.derivatives import rho
from simstudy.laws.stable import Stable
from simstudy.laws.stable_integrals import (
    LOG_NORMAL_PEAK,
    heavy_part,
    log_sharpness,
    mixture_weights,
)
from simstudy.streams import Streams

LARGEST = np.finfo(float).max


def zolotarev(alpha, x):
    """log f(x) and sf(x) from Zolotarev's integrals, which the package does not use."""
    with mpmath.workdps(25):
        alpha, x = mpmath.mpf(alpha), mpmath.mpf(x)

        def g(angle):
            inner = x * mpmath.cos(angle) / mpmath.sin(alpha * angle)
            return abs(inner ** (alpha / (alpha - 1)) * mpmath.cos((alpha - 1) * angle) / mpmath.cos(angle))

        low, high = mpmath.mpf(0), mpmath.pi / 2
        for _ in range(60):  # the integrands turn where g = 1
            peak = (low + high) / 2
            low, high = (peak, high) if (g(peak) > 1) == (alpha > 1) else (low, peak)
        cuts = [0, peak, mpmath.pi / 2]
        density = mpmath.quad(lambda a: g(a) * mpmath.exp(-min(g(a), 1000)), cuts)
        tail = mpmath.quad(lambda a: mpmath.exp(-min(g(a), 1000)), cuts) / mpmath.pi
        return (
            float(mpmath.log(density * alpha / (mpmath.pi * x * abs(alpha - 1)))),
            float(tail if alpha > 1 else 0.5 - tail),
        )


def test_published_values():
    path = Path(__file__).with_name("stable_density.csv")
    alpha, x, logpdf, by_x, by_alpha, sf = np.loadtxt(path, delimiter=",", skiprows=1).T
    stable = Stable(alpha)
    np.testing.assert_allclose(stable.logpdf(x), logpdf, rtol=0, atol=1e-9)
    np.testing.assert_allclose(stable.score(x), by_x, rtol=1e-8)
    np.testing.assert_allclose(stable.sf(x), sf, rtol=1e-9)
    np.testing.assert_allclose(-rho(stable, x[:, None], alpha[:, None]).s[0, :, 0], by_alpha, atol=2e-7)


@pytest.mark.parametrize("alpha", [0.2, 0.27, 0.43, 0.71, 1.13, 1.62, 1.951, 1.995, 1.99999])
def test_between_the_published_points(alpha):
    for x in (3e-5, 0.7, 4.4, 7.7, 41.0):
        logpdf, sf = zolotarev(alpha, x)
        assert Stable(alpha).logpdf(x) == pytest.approx(logpdf, abs=1e-8)
        assert Stable(alpha).sf(x) == pytest.approx(sf, rel=1e-8, abs=0)


def test_the_table_follows_the_integrals_everywhere():
    rng = np.random.default_rng(1)
    alpha = np.geomspace(0.2, 1.9999, 150)
    t = np.sort(np.expm1(rng.uniform(0, math.log(1400), 1000)))
    log_heavy, log_tail = heavy_part(t, alpha)
    x = np.exp((t + np.log(-np.expm1(-t)) - log_sharpness(alpha[:, None])[0]) / 2)
    normal, heavy = mixture_weights(alpha[:, None])
    bell = np.log(normal) + LOG_NORMAL_PEAK - np.minimum(x, 1e9) ** 2 / 4
    stable = Stable(alpha[:, None])
    assert np.abs(stable.logpdf(x) - np.logaddexp(bell, np.log(heavy) + log_heavy)).max() < 1e-9
    sf = normal * special.ndtr(-x / math.sqrt(2)) + heavy * np.exp(log_tail)
    np.testing.assert_allclose(stable.sf(x), sf, rtol=1e-9, atol=1e-300)


def test_cauchy_and_normal():
    x = np.concatenate([[0], np.geomspace(1e-12, 1e300, 500)])
    np.testing.assert_allclose(Stable(1).logpdf(x), -math.log(math.pi) - 2 * np.log(np.hypot(1, x)), 0, 1e-9)
    np.testing.assert_allclose(Stable(1).sf(x), np.arctan2(1, x) / np.pi, rtol=1e-9)
    np.testing.assert_allclose(Stable(1).score(x), -2 * (x / np.hypot(1, x)) / np.hypot(1, x), rtol=1e-7)
    x = np.linspace(-100, 100, 801)
    np.testing.assert_allclose(Stable(2).logpdf(x), -(x**2) / 4 - math.log(4 * math.pi) / 2, rtol=1e-15)
    np.testing.assert_allclose(Stable(2).cdf(x), special.ndtr(x / math.sqrt(2)), rtol=1e-15)
    np.testing.assert_allclose(Stable(2).score(x), -x / 2)


@pytest.mark.parametrize("alpha", [0.2, 0.9, 1.5, 1.999])
def test_the_ends_of_the_line(alpha):
    stable = Stable(alpha)
    constant = math.gamma(alpha + 1) * math.sin(math.pi * alpha / 2) / math.pi
    for x in (1e139, 1e141, LARGEST):
        assert stable.logpdf(-x) == pytest.approx(math.log(constant) - (alpha + 1) * math.log(x), abs=1e-8)
        assert stable.score(x) * x == pytest.approx(-alpha - 1)
    assert stable.logpdf(5e-324) == pytest.approx(math.lgamma(1 + 1 / alpha) - math.log(math.pi), abs=1e-9)
    np.testing.assert_equal(stable.logpdf([-np.inf, np.nan]), [-np.inf, np.nan])
    np.testing.assert_equal(stable.cdf([-np.inf, np.inf, np.nan]), [0, 1, np.nan])
    assert stable.cdf(0) == pytest.approx(0.5, abs=2e-16)
    np.testing.assert_equal(stable.ppf([0, 0.5, 1, -0.1, np.nan]), [-np.inf, 0, np.inf, np.nan, np.nan])


@pytest.mark.parametrize("alpha", [0.21, 0.6, 1.0, 1.5, 1.95, 1.999])
def test_derivatives_match_differences(alpha):
    z = np.array([[-1e6, -31.0, -6.5, -1.2, -0.01, 0.0, 1e-4, 0.3, 2.5, 5.0, 12.0, 1e40]])
    dz, da = 1e-5 * np.maximum(np.abs(z), 1e-4 if alpha > 0.5 else 1e-7), 1e-5 * min(alpha, 2 - alpha)

    def at(z, alpha):
        return rho(Stable(alpha), z)

    here, left, right = at(z, alpha), at(z - dz, alpha), at(z + dz, alpha)
    below, above = at(z, alpha - da), at(z, alpha + da)
    for exact, difference, rounding in [
        (here.z, (right.value - left.value) / (2 * dz), 1e-14 / dz),
        (here.zz, (right.z - left.z) / (2 * dz), 0),
        (here.s[0], (above.value - below.value) / (2 * da), 1e-6),
        (here.zs[0], (above.z - below.z) / (2 * da), 1e-7 / (1 + np.abs(z))),
        (here.ss[0, 0], (above.s[0] - below.s[0]) / (2 * da), 1e-5),
    ]:
        assert np.all(np.abs(exact - difference) <= 1e-5 * np.abs(exact) + rounding)


@pytest.mark.parametrize("alpha", [0.2, 0.5, 1.0, 1.7, 1.999, 2 - 1e-12, 2.0])
def test_quantiles_invert_the_cdf(alpha):
    p = np.concatenate([np.geomspace(10 ** (-150 * alpha), 0.1, 200), np.linspace(0.11, 0.99, 45)])
    np.testing.assert_allclose(Stable(alpha).cdf(Stable(alpha).ppf(p)), p, rtol=1e-10)


def test_a_quantile_beyond_float64_is_infinite():
    assert Stable(0.2).ppf(1e-70) == -np.inf


def test_a_point_has_the_same_bits_in_any_batch():
    alpha, x = np.array([[0.4], [1.3], [2.0]]), np.random.default_rng(2).standard_cauchy((3, 70))
    for method, points in (("logpdf", x), ("score", x), ("cdf", x), ("ppf", special.expit(x / 9))):
        together = getattr(Stable(alpha), method)(points)
        alone = [[getattr(Stable(a), method)(p) for p in row] for (a,), row in zip(alpha, points, strict=True)]
        np.testing.assert_array_equal(together, alone)
    assert Stable(1.5).logpdf([]).shape == (0,)


def test_expected_shortfall():
    quantile = special.ndtri(0.05)
    normal = math.sqrt(2) * math.exp(-(quantile**2) / 2) / math.sqrt(2 * math.pi) / 0.05
    assert Stable(2).expected_shortfall(0.05) == pytest.approx(normal, rel=1e-10)
    for alpha in (1.001, 1.1, 1.5, 1.99):
        abs_mean = 2 * math.gamma(1 - 1 / alpha) / math.pi
        assert Stable(alpha).expected_shortfall(0.5) == pytest.approx(abs_mean, rel=1e-9)
    for p in (1e-6, 0.1, 0.8):
        edge = float(Stable(1.6).ppf(p))
        by_quadrature = -Stable(1.6).expect(lambda x, edge=edge: np.where(x < edge, x, 0), [edge]) / p
        assert Stable(1.6).expected_shortfall(p) == pytest.approx(by_quadrature, rel=1e-8)
    assert Stable(1).expected_shortfall(0.1) == math.inf
    for p in (0, 1, 5, [0.01, 0.05]):
        with pytest.raises(InputError, match="between 0 and 1"):
            Stable(1.5).expected_shortfall(p)


@pytest.mark.parametrize("alpha", [0.2, 0.5, 1.0, 1.5, 2.0])
def test_moments(alpha):
    stable, order = Stable(alpha), alpha / 4
    assert stable.abs_moment(order) == pytest.approx(stable.expect(lambda x: np.abs(x) ** order), rel=1e-8)
    assert stable.abs_moment(2) == pytest.approx(2 if alpha == 2 else math.inf)


def test_the_index_with_the_logistic_scale():
    assert Stable(1.6884507).expect(lambda x: x * np.tanh(x / 2)) == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("alpha", [0.2, 0.7, 1.0, 1.5, 2.0])
def test_draws_have_the_characteristic_function_and_the_cdf(alpha):
    x = Stable(alpha).draw(Streams.keyed(3, replications=range(4)), 50_001).ravel()
    for s in (0.3, 1.0, 2.0):
        assert np.mean(np.cos(s * x)) == pytest.approx(math.exp(-(s**alpha)), abs=4 / math.sqrt(2 * x.size))
    distance = np.abs(Stable(alpha).cdf(np.sort(x)) - np.linspace(0, 1, x.size)).max()
    assert distance < special.kolmogi(0.001) / math.sqrt(x.size)


@pytest.mark.parametrize("alpha", [0.3, 1.0, 1.9])
def test_draws_match_the_plain_formula(alpha):
    streams = Streams.keyed(4, replications=range(3))
    uniform = streams.uniform(2 * 75)
    angle, exponential = np.pi * (uniform[:, ::2] - 0.5), -np.log(uniform[:, 1::2])
    plain = np.sin(alpha * angle) / np.cos(angle) ** (1 / alpha)
    plain *= (np.cos((1 - alpha) * angle) / exponential) ** ((1 - alpha) / alpha)
    np.testing.assert_allclose(Stable(alpha).draw(streams, 75), plain, rtol=1e-11)


@pytest.mark.parametrize("alpha", [0.1, 2.01, -1.0])
def test_an_index_out_of_range_is_refused(alpha):
    with pytest.raises(InputError, match=r"alpha: .*from 0\.2 to 2"):
        law("stable", alpha=alpha)
    assert np.isnan(Stable(alpha).logpdf(1.0))
