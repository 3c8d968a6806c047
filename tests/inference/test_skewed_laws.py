"""Formulas under laws that are skewed or not centred, and series with exact zeros, against simulated paths."""

import numpy as np
import pytest

import simstudy
from simstudy.inference.derived.lyapunov import Lyapunov
from simstudy.inference.derived.persistence import Persistence
from simstudy.inference.forecasts.forecast import forecast
from simstudy.models.series import Series
from tests.core import GUMBEL, T3, procedure, process, simulate

SKEWED = simstudy.law("skew_t", df=5, skew=-0.5)
BOTH = {"stationarity": {}, "explosivity": {}}


def growth_of_paths(phi, alpha, law):
    """The recursion without ω, on 4,000 paths that are brought back to size 1 at each step."""
    sign, total = np.ones(4000), np.zeros(4000)
    for t, eta in enumerate(law.sample((220, 4000), rng=3)):
        y = phi * sign + eta * np.sqrt(alpha)
        sign, total = np.sign(y), total + (t >= 20) * np.log(np.abs(y))
    return total.mean() / 200


@pytest.mark.parametrize(("phi", "alpha", "law"), [(1.1, 1.5, SKEWED), (-0.8, 2.0, SKEWED), (0.7, 0.9, GUMBEL)])
def test_the_dar_exponent_is_the_growth_rate_of_paths(phi, alpha, law):
    truth = Lyapunov().truth(process("dar(1,1)", (phi, 0.5, alpha), law))
    assert truth == pytest.approx(growth_of_paths(phi, alpha, law), abs=0.004)


@pytest.mark.parametrize("options", [{"kind": "gqmle"}, {"kind": "mle", "law": "skew_t"}])
def test_the_dar_estimator_and_its_test_are_right_under_a_skewed_law(options):
    source = process("dar(1,1)", (1.1, 0.5, 1.5), SKEWED)
    method = procedure(source, **options, se="random_weighting", resamples=32, tests=BOTH)
    out = method.apply(simulate(source, 800, 40), strict=True)
    assert method.truth()["lyapunov"] == pytest.approx(-0.1387, abs=1e-4)
    assert out.estimate[:, -1].mean() == pytest.approx(-0.1387, abs=0.02)
    assert out.se[:, -1].mean() == pytest.approx(out.estimate[:, -1].std(), rel=0.3)
    assert out.pvalue[:, 0].min() > 0.05


def test_a_quasi_likelihood_finds_the_exponent_of_a_longer_skewed_dar():
    source = process("dar(2,2)", (0.9, 0.1, 0.5, 1.0, 0.1), SKEWED)
    method = procedure(source, derived="lyapunov")
    found = method.apply(simulate(source, 1500, 32), strict=True).estimate[:, -1]
    assert found.mean() == pytest.approx(method.truth()["lyapunov"], abs=0.015)


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (simstudy.law("normal", normalize="abs_mean"), (0.072, 0.046)),
        (simstudy.law("laplace"), (0.058, 0.050)),
        (T3, (0.073, 0.053)),
    ],
)
def test_the_asd_of_the_exponent_is_that_of_the_glad_paper(law, expected):
    methods = [
        procedure(process("dar(1,1)", theta, law), "glad", derived="lyapunov")
        for theta in ((0.7, 0.5, 0.4), (1, 0.5, 3))
    ]
    assert [each.asymptotics().sd["lyapunov"] / 20 for each in methods] == pytest.approx(expected, abs=8e-4)


def test_the_asd_of_the_exponent_in_the_stable_garch_design():
    source = process("agarch(1,1)", (0.2, 0.1, 0.2, 0.5), simstudy.law("stable", alpha=1.5))
    theory = procedure(source, "mle", law="stable", derived="lyapunov").asymptotics()
    assert theory.sd["lyapunov"] / np.sqrt(2000) == pytest.approx(0.0269, abs=3e-4)


def test_the_persistence_of_a_dar_is_the_growth_of_its_second_moment_for_an_uncentred_law():
    phi, alpha, y = 0.8, 0.2, np.ones(400_000)
    squares = []
    for eta in GUMBEL.sample((5, len(y)), rng=1):
        y = phi * y + eta * np.sqrt(alpha) * np.abs(y)
        squares.append(np.mean(y**2))
    source = process("dar(1,1)", (phi, 0.5, alpha), GUMBEL)
    assert Persistence().truth(source) == pytest.approx(squares[-1] / squares[-2], rel=0.02)
    method = procedure(source, "mle", law="gumbel", normalize="variance", derived="persistence")
    found = method.apply(simulate(source, 1000, 16), strict=True).estimate[:, -1]
    assert found.mean() == pytest.approx(Persistence().truth(source), abs=0.03)


@pytest.mark.parametrize(
    ("model", "theta"),
    [("agarch(1,1)", (0.1, 0.02, 0.6, 0.4)), ("threshold_garch(1,1)", (0.1, 0.6, 0.4, 0.1, 0.02, 0.4))],
)
def test_forecasts_from_residuals_keep_their_skew(model, theta):
    source = process(model, theta, simstudy.law("skew_t", df=10, skew=-0.7))
    series = simulate(source, 40_000, 1).series
    named, empirical = (forecast(source.model, law, series, np.array(theta), "zero", 5) for law in (source.law, None))
    np.testing.assert_allclose(empirical.variance, named.variance, rtol=0.05)


@pytest.mark.parametrize("kind", ["gqmle", "lqmle", "glad"])
def test_rescaling_allows_for_the_shift_that_a_constant_takes_up(kind):
    source = process("const + arch(0)", (1.0, 4.0), simstudy.law("gumbel"))
    out = procedure(source, kind, rescale=True, se=[]).apply(simulate(source, 2000, 16), strict=True)
    assert out.estimate[:, 1].mean() == pytest.approx(4.0, rel=0.04)


def test_khmaladze_holds_its_level_with_estimated_shapes():
    source = process("const + garch(1,1)", (0.1, 0.1, 0.1, 0.8), simstudy.law("skew_t", df=6, skew=-0.2), 100)
    method = procedure(source, "mle", law="skew_t", se=[], tests={"khmaladze": {}})
    pvalue = method.apply(simulate(source, 1000, 400), strict=True).pvalue[:, 0]
    assert 0.05 < np.mean(pvalue < 0.1) < 0.15


@pytest.mark.parametrize("se", [{}, {"se": "random_weighting", "resamples": 32}])
@pytest.mark.parametrize(("alpha", "where"), [(8.0, 0), (0.5, 150)])
def test_an_exact_zero_does_not_reverse_the_sign_tests(alpha, where, se):
    y = simulate(process("arch(1)", (1.0, alpha)), 300, 1).series.y[0]
    clean, spoilt = (
        simstudy.fit(each, "arch(1)", presample="zero", tests=BOTH, **se) for each in (y, np.insert(y, where, 0.0))
    )
    assert spoilt.lyapunov == pytest.approx(clean.lyapunov, abs=0.05)
    assert spoilt.tests["stationarity"].statistic == pytest.approx(clean.tests["stationarity"].statistic, rel=0.3)


def test_a_run_of_zeros_does_not_decide_a_longer_scale():
    source = process("arch(2)", (1.0, 0.3, 0.3))
    sample = simulate(source, 500, 1)
    spoilt = type(sample)(Series(np.insert(sample.series.y, [99, 99, 99], 0.0, axis=1)), sample.streams)
    clean, found = (procedure(source, derived="lyapunov").apply(each).estimate[0, -1] for each in (sample, spoilt))
    assert found == pytest.approx(clean, abs=0.05)


@pytest.mark.parametrize(
    ("model", "theta", "power"),
    [("aparch(1,1)", (0.2, 0.2, 0.5, 0.5, 1.3), 1.3), ("gjr(1,1)", (0.2, 0.05, 0.2, 0.5), 2)],
)
def test_the_persistence_of_asymmetric_scales_gives_their_long_run_level(model, theta, power):
    source = process(model, theta, simstudy.law("skew_t", df=12, skew=-0.4), burn_in=100)
    sample = simulate(source, 3000, 32)
    level = np.exp(power * source.log_scale(sample.innovations)).mean()
    assert Persistence().truth(source) == pytest.approx(1 - 0.2 / level, abs=0.006)
    for options in ({"kind": "gqmle"}, {"kind": "mle", "law": "skew_t"}):
        found = procedure(source, **options, derived="persistence", se=[]).apply(sample, strict=True).estimate[:, -1]
        assert np.median(found) == pytest.approx(1 - 0.2 / level, abs=0.04)
    assert Persistence().truth(process(model, theta, simstudy.law("t", df=1.2))) == np.inf
