"""The skewed stable law against 30-digit values, Zolotarev's integral, closed forms and its own draws."""

from pathlib import Path

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import simstudy
from simstudy.fit_status import Status
from simstudy.laws.skew_stable.law import SkewStable
from tests.core import procedure, process, simulate

PUBLISHED = pd.read_csv(Path(__file__).with_name("skew_stable.csv"))


def zolotarev(x, alpha, beta):
    """log f and F by the integrals in Nolan (1997), for α away from 1."""
    zeta = -beta * np.tan(np.pi * alpha / 2)
    if x < zeta:
        log_density, cdf = zolotarev(-x, alpha, -beta)
        return log_density, 1 - cdf
    start = np.arctan(-zeta) / alpha

    def log_g(t):
        ratio = np.log((x - zeta) * np.cos(t) / np.sin(alpha * (start + t)))
        rest = np.log(np.cos(alpha * start + (alpha - 1) * t) / np.cos(t))
        return np.clip((np.log(np.cos(alpha * start)) + alpha * ratio) / (alpha - 1) + rest, -600, 600)

    low, high = -start + 1e-13, np.pi / 2 - 1e-13
    levels = [c for c in (-30, -20, -10, -5, -2, 0, 1.5, 3, 4) if (log_g(low) - c) * (log_g(high) - c) < 0]
    cuts = [optimize.brentq(lambda t, c=c: log_g(t) - c, low, high, xtol=1e-15) for c in levels]
    density, tail = (
        integrate.quad(lambda t, k=k: np.exp(k * log_g(t) - np.exp(log_g(t))), low, high, points=cuts, epsabs=0)[0]
        for k in (1, 0)
    )
    cdf = 1 - tail / np.pi if alpha > 1 else 0.5 + (tail - start) / np.pi
    return np.log(alpha * density / (np.pi * abs(alpha - 1) * (x - zeta))), cdf


def test_the_published_values_reproduce():
    law = SkewStable(PUBLISHED["alpha"].to_numpy(), PUBLISHED["beta"].to_numpy())
    np.testing.assert_allclose(law.logpdf(PUBLISHED["x"]), PUBLISHED["logpdf"], rtol=0, atol=1e-8)
    np.testing.assert_allclose(law.cdf(PUBLISHED["x"]), PUBLISHED["cdf"], rtol=1e-8)


def test_points_between_agree_with_zolotarev():
    rng = np.random.default_rng(1)
    for _ in range(120):
        alpha = rng.choice([0.5, 1.95, rng.uniform(0.5, 0.97), rng.uniform(1.03, 1.95)])
        beta, x = rng.choice([-0.9, 0.9, rng.uniform(-0.9, 0.9)]), np.sinh(rng.normal(0, 2))
        law = SkewStable(alpha, beta)
        assert (law.logpdf(x), law.cdf(x)) == pytest.approx(zolotarev(x, alpha, beta), abs=1e-7), (alpha, beta, x)


@pytest.mark.parametrize("alpha", [1 - 1.1e-3, 1 - 0.9e-3, 1 - 1e-12, 1.0, 1 + 1e-7])
def test_it_is_right_on_both_sides_of_one(alpha):
    def wave(s):
        with mpmath.workdps(30):
            a = mpmath.mpf(alpha)
            drift = 2 / mpmath.pi * s * mpmath.log(s) if a == 1 else mpmath.tan(mpmath.pi * a / 2) * (s - s**a)
            return mpmath.exp(-(s**a)) * mpmath.cos(0.8 * drift - 1.5 * s) / mpmath.pi

    law = SkewStable(alpha, 0.8)
    assert np.exp(law.logpdf(-1.5)) == pytest.approx(float(mpmath.quad(wave, [0, 1, 4, 10, 20, 36])), rel=1e-8)
    gap = 20 * abs(alpha - 1) + 1e-7
    np.testing.assert_allclose(law.sample(20, 1), SkewStable(1.0, 0.8).sample(20, 1), rtol=gap, atol=gap)


@pytest.mark.parametrize("alpha", [0.3, 0.6, 1.0, 1.7, 1.999, 2.0])
def test_without_skew_it_is_the_symmetric_law(alpha):
    x, law, symmetric = (
        np.sinh(np.linspace(-300, 300, 41) ** 3 / 9e4),
        SkewStable(alpha, 0.0),
        simstudy.law("stable", alpha=alpha),
    )
    x = np.append(x, np.linspace(0, 10, 41))
    np.testing.assert_allclose(law.logpdf(x), symmetric.logpdf(x), rtol=1e-7, atol=1e-6)
    np.testing.assert_allclose(law.cdf(x), symmetric.cdf(x), rtol=1e-5)


def test_at_full_skew_it_is_levys_law():
    x, law, levy = np.linspace(-2, 30, 500), SkewStable(0.5, 1.0), stats.levy(loc=-1)
    np.testing.assert_allclose(np.exp(law.logpdf(x)), levy.pdf(x), atol=1e-6)
    np.testing.assert_allclose(law.cdf(x), levy.cdf(x), atol=1e-7)


@pytest.mark.parametrize(
    "shape", [(0.3, 0.9), (0.5, -1.0), (0.8, 0.5), (1.0, 1.0), (1.3, -0.7), (1.999, 1.0), (2.0, 0.5)]
)
def test_draws_quantiles_and_the_density_belong_together(shape):
    law, p = SkewStable(*shape), np.append(np.geomspace(1e-7, 0.01, 30), np.linspace(0.02, 0.9999, 200))
    assert stats.kstest(law.sample(40_000, rng=2), law.cdf).pvalue > 1e-3
    np.testing.assert_allclose(law.cdf(law.ppf(p)), p, rtol=1e-6)
    np.testing.assert_allclose(law.sf(law.isf(p)), p, rtol=1e-6)
    assert law.expect(np.ones_like) == pytest.approx(1, abs=1e-6)
    assert law.ppf([0, 1]).tolist() == [-np.inf, np.inf]
    assert law.cdf([-np.inf, np.inf]).tolist() == [0, 1]
    assert np.isnan([law.logpdf(np.nan), law.cdf(np.nan), law.ppf(np.nan)]).all()


def test_the_mean_is_the_shift_from_s1():
    assert SkewStable(1.5, 0.6).expect(lambda x: x) == pytest.approx(0.6, abs=1e-8)


def test_a_garch_fit_finds_both_shapes_with_their_asds():
    source, n = process("garch(1,1)", (0.1, 0.05, 0.6), simstudy.law("skew_stable", alpha=1.6, skew=0.5), 100), 1000
    fitting = procedure(source, "mle", law="skew_stable")
    outcome, sd = fitting.apply(simulate(source, n, replications=64), strict=True), fitting.asymptotics().sd
    assert (outcome.status == Status.OK).all()
    for name, true in (("alpha", 1.6), ("skew", 0.5)):
        column, asd = fitting.quantities.index(name), sd[name] / np.sqrt(n)
        assert abs(outcome.estimate[:, column].mean() - true) < 3.5 * asd / 8
        assert outcome.estimate[:, column].std() == pytest.approx(asd, rel=0.3)
        assert np.median(outcome.se[:, column, 0]) == pytest.approx(asd, rel=0.1)
