"""Searches end at the highest maximum within the invertible region, or say that they did not."""

import logging

import numpy as np
import pytest
from scipy import optimize, signal

import simstudy
from simstudy.estimators.roots import CANCELLING
from simstudy.extend import ModelPart, Parameter
from simstudy.fit_status import Status
from simstudy.solvers import polynomials
from simstudy.solvers.criterion import Solution
from simstudy.solvers.multistart import restart
from tests.core import differences, procedure, process, simulate

CYCLE = process("arma(2,2) + arch(0)", (1.2, -0.8, -1.0, 0.6, 1.0), burn_in=200)


def largest_inverse_root(coefficients):
    return np.array([np.abs(np.roots([1, *row])).max() for row in coefficients])


@pytest.mark.parametrize("q", [1, 2, 3, 6])
def test_the_test_of_roots_and_the_barriers_derivatives(q):
    c = np.random.default_rng(q).normal(0, 0.8 / q**0.5, (200, q))
    np.testing.assert_array_equal(polynomials.roots_within(c, 0.9), largest_inverse_root(c) < 0.9)
    inside = polynomials.shrunk(c[:10], 0.8)
    np.testing.assert_allclose(largest_inverse_root(inside), 0.8)
    gradient, hessian, _ = polynomials.barrier_derivatives(inside)
    np.testing.assert_allclose(gradient, differences(polynomials.barrier, inside), rtol=1e-5, atol=1e-6)
    slopes = differences(lambda each: polynomials.barrier_derivatives(each)[0], inside)
    np.testing.assert_allclose(hessian, slopes, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("gqmle", {"restarts": "always"}),
        ("gqmle", {"solver": "nelder_mead", "start": "truth"}),
        ("gqmle", {"fixed": {"ma2": 0.0}}),
        ("gqmle", {"restriction": "ma1 = -1.5"}),
        ("ls", {}),
        ("lad", {"start": "truth"}),
        ("mhr", {}),
    ],
)
def test_an_overdifferenced_series_gets_an_invertible_fit_or_one_on_the_boundary(kind, options):
    source = process("ma(3) + arch(0)", (-1.3, 0.1, 0.2, 1.0))
    out = procedure(source, kind, **options).apply(simulate(source, 60, 40), strict=True)
    roots = largest_inverse_root(out.estimate[:, :3])
    assert roots.max() <= 1 + 1e-6
    assert roots[out.status == Status.OK].max() < 0.9991
    assert roots[out.status == Status.BOUNDARY].min() > 0.9989


def test_a_fit_on_the_unit_circle_is_the_best_point_of_it():
    source = process("ma(2)", (-1.5, 0.5))
    sample = simulate(source, 80, 24)
    out = procedure(source).apply(sample, strict=True)
    rows = np.flatnonzero(out.status == Status.BOUNDARY)
    assert len(rows) > 5
    for row in rows:

        def squares(ma2, y=sample.series.y[row]):
            return np.sum(signal.lfilter([1], [1, -1 - ma2, ma2], y) ** 2) / 2 + 40 * np.log(2 * np.pi)

        assert out.objective[row] < optimize.minimize_scalar(squares, bounds=(0, 0.9)).fun + 1e-3


@pytest.mark.parametrize(
    ("theta", "n"), [(CYCLE.theta, 200), ((1.37, -0.97, -1.26, 0.87, 1.0), 400), ((-0.3, -0.85, 0.2, 0.6, 1.0), 100)]
)
def test_modes_with_complex_roots_are_found(theta, n):
    source = process("arma(2,2) + arch(0)", theta, burn_in=200)
    sample = simulate(source, n, 300)
    blind, informed = (procedure(source, start=each, se=[]).apply(sample, strict=True) for each in ("data", "truth"))
    assert np.mean(blind.objective > informed.objective + 0.5) < 0.01
    assert Status.NOT_CONVERGED not in blind.status


def test_least_squares_finds_them_too_and_no_bit_depends_on_the_batch():
    sample = simulate(CYCLE, 200, 60)
    blind, informed = (procedure(CYCLE, "ls", start=each).apply(sample, strict=True) for each in ("data", "truth"))
    assert np.all(100 * np.log(blind.objective / informed.objective) < 0.5)
    together = procedure(CYCLE).apply(sample)
    for row in (0, *np.flatnonzero(together.status == Status.BOUNDARY)[:2]):
        alone = procedure(CYCLE).apply(sample.take(np.array([row])))
        np.testing.assert_array_equal(alone.estimate[0], together.estimate[row])


@pytest.mark.parametrize(
    ("own", "end", "value", "kept"),
    [
        (Status.OK, Status.NOT_CONVERGED, -9.0, Status.OK),
        (Status.BOUNDARY, Status.NOT_CONVERGED, -9.0, Status.BOUNDARY),
        (Status.NOT_CONVERGED, Status.OK, 0.0, Status.OK),
        (Status.NOT_CONVERGED, Status.OK, 9.0, Status.NOT_CONVERGED),
        (Status.OK, Status.BOUNDARY, -1.0, Status.BOUNDARY),
        (Status.FAILED, Status.NOT_CONVERGED, 9.0, Status.NOT_CONVERGED),
    ],
)
def test_which_end_is_kept(own, end, value, kept):
    best = Solution(np.zeros((1, 1)), np.zeros(1), np.array([own]))
    restart(lambda _, start: Solution(start, np.array([value]), np.array([end])), best, np.arange(1), [np.ones((1, 1))])
    assert best.status[0] == kept


@pytest.mark.parametrize(("alpha", "replications"), [(0.5, 32), (0.3, 8)])
def test_the_spike_is_found_under_very_heavy_tails(alpha, replications):
    source = process("arma(1,1)", (0.5, 0.3), simstudy.law("stable", alpha=alpha))
    sample = simulate(source, 1000, replications)
    out = procedure(source, "mle", law="stable", se=[]).apply(sample, strict=True)
    at_truth = -source.law.logpdf(signal.lfilter([1, -0.5], [1, 0.3], sample.series.y)).sum(axis=1)
    assert np.mean(out.status == Status.OK) > 0.8
    assert np.all((out.objective < at_truth + 1e-3)[out.status == Status.OK])


def test_cancelling_roots_are_announced_before_a_run_and_for_each_fit(caplog):
    noise, distinct = process("arch(0)", (1.0,)), process("arma(1,1) + arch(0)", (0.6, 0.4, 1.0))
    overfitted = procedure(noise, model="arma(1,1) + arch(0)")
    assert CANCELLING in overfitted.warnings()[0]
    assert len(overfitted.apply(simulate(noise, 200, 40)).warnings) > 35
    assert not procedure(distinct).warnings()
    assert not procedure(distinct).apply(simulate(distinct, 200, 40)).warnings
    with caplog.at_level(logging.WARNING):
        simstudy.fit(simulate(noise, 200, 1).series.y[0], "const + arma(2,2) + arch(0)")
    assert "nearly cancel" in caplog.text


@pytest.mark.parametrize(("file", "loglik", "status"), [("cyc4", -285.55, "ok"), ("wn1", -253.49, "boundary")])
def test_series_that_once_misled_the_search(shared_data, file, loglik, status):
    y = np.genfromtxt(shared_data.parent / "faults" / "fits" / f"{file}.csv", delimiter=",", names=True)["y"]
    found = simstudy.fit(y, "const + arma(2,2) + arch(0)")
    assert (found.status, found.loglik) == (status, pytest.approx(loglik, abs=0.01))


class Careless(ModelPart):
    """GARCH(1,1), with every start left at its default of 0."""

    name = "careless"
    parameters = (Parameter("omega", lower=0, units=2), Parameter("a", lower=0), Parameter("b", lower=0, upper=1))

    def scale(self, theta, past):
        return np.sqrt(theta["omega"] + theta["a"] * past.e(1) ** 2 + theta["b"] * past.sigma(1) ** 2)


def test_a_part_without_terms_or_starts_reaches_the_optimum():
    y = 50 * simulate(process("garch(1,1)", (0.05, 0.1, 0.85), burn_in=100), 500, 1).series.y[0]
    own = simstudy.fit(y, "careless", plugins=[Careless])
    assert own.loglik == pytest.approx(simstudy.fit(y, "garch(1,1)").loglik, abs=1e-3)


def test_a_fit_says_when_its_law_lacks_unit_variance():
    y = simulate(process("garch(1,1)", law=simstudy.law("t", df=5)), 1000, 1).series.y[0]
    assert "normalize=variance" in str(simstudy.fit(y, "garch(1,1)", law="t"))
    assert "normalize" not in str(simstudy.fit(y, "garch(1,1)", law="t", normalize="variance"))


def test_a_simplex_that_ends_next_to_a_bound_is_on_the_boundary():
    source = process("arch(1)", (1.0, 0.0), simstudy.law("laplace"))
    outcome = procedure(source, "mle", law="laplace").apply(simulate(source, 300, replications=32))
    at_zero = outcome.estimate[:, 1] < 1e-5
    assert at_zero.sum() > 8
    assert set(outcome.status[at_zero]) == {Status.BOUNDARY}
