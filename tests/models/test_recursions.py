from dataclasses import replace

import mpmath
import numpy as np
import pytest
from arch.univariate import GARCH
from scipy import signal

import simstudy
from simstudy.models.series import Series
from simstudy.models.vector.part import VectorPart
from simstudy.registry import BUILT_IN
from tests.core import MODELS, process, simulate

WITH_TESTS_OF_THEIR_OWN = {"regression", "garchx", "gas", "acd", "ingarch"}


def in_numpy(model):
    twin = replace(model)
    twin.runner.obstacle = "it is the plain twin"
    return twin


def test_the_shared_designs_cover_every_model():
    of_one_series = {name for name, part in BUILT_IN.models.items() if not issubclass(part, VectorPart)}
    assert {
        part.name for name in MODELS for part in process(name).model.parts
    } == of_one_series - WITH_TESTS_OF_THEIR_OWN


@pytest.mark.parametrize("name", MODELS)
def test_compiled_simulation_matches_its_plain_twin(name):
    source = process(name, burn_in=45)
    sample = simulate(source, 70, replications=35)
    twin = in_numpy(source.model).simulate(np.array(source.theta), sample.innovations, 45)
    np.testing.assert_allclose(sample.series.y, twin.y, atol=1e-12)


@pytest.mark.parametrize("presample", ["zero", "sample", "backcast", "first", "condition"])
@pytest.mark.parametrize("name", MODELS)
def test_compiled_filter_matches_its_plain_twin(name, presample):
    source = process(name, burn_in=10)
    model, series, theta = source.model, simulate(source, 70).series, np.tile(source.theta, (4, 1)) * 0.9
    found = model.gradients(series, theta, presample)
    twin = vars(in_numpy(model).gradients(series, theta, presample)).values()
    for values, expected in zip(vars(found).values(), twin, strict=True):
        np.testing.assert_allclose(values, expected, atol=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_the_filter_recovers_the_innovations(name):
    source = process(name)
    sample = simulate(source, 50)
    z = source.model.filter(sample.series, np.array(source.theta), "zero").z
    np.testing.assert_allclose(z, sample.innovations, atol=1e-12)


def test_arma_is_the_linear_filter_of_its_shocks():
    sample = simulate(process("arma(2,1)", (0.5, -0.3, 0.4)), 100)
    np.testing.assert_allclose(
        sample.series.y, signal.lfilter([1, 0.4], [1, -0.5, 0.3], sample.innovations), atol=1e-13
    )


@pytest.mark.parametrize(
    ("name", "theta", "oracle", "theirs"),
    [
        ("garch(2,1)", (0.1, 0.1, 0.05, 0.7), GARCH(2, 0, 1), (0.1, 0.1, 0.05, 0.7)),
        ("agarch(1,1)", (0.1, 0.05, 0.2, 0.7), GARCH(1, 1, 1), (0.1, 0.05, 0.15, 0.7)),
        ("avgarch(1,1)", (0.1, 0.2, 0.7), GARCH(1, 0, 1, power=1.0), (0.1, 0.2, 0.7)),
    ],
)
def test_scales_match_arch(name, theta, oracle, theirs):
    source = process(name, theta)
    series = simulate(source, 200, replications=1).series
    y, expected = series.y[0], np.empty(200)
    level = np.mean(np.abs(y) ** oracle.power)
    oracle.compute_variance(np.array(theirs), y, expected, level, np.tile([0.0, np.inf], (200, 1)))
    np.testing.assert_allclose(
        np.exp(2 * source.model.filter(series, np.array(theta), "sample").log_scale[0]), expected
    )


def test_threshold_and_expar_follow_their_equations():
    sample = simulate(process("threshold_arma(1,0,at=[-1,1],delay=2)", (1, 0.1, 0, 0.5, -1, 0.2)), 60)
    y, eta = np.pad(sample.series.y[0], (2, 0)), sample.innovations[0]
    regime = np.searchsorted([-1, 1], y[:-2])
    np.testing.assert_allclose(y[2:], np.array([1, 0, -1])[regime] + np.array([0.1, 0.5, 0.2])[regime] * y[1:-1] + eta)
    y = np.pad(simulate(process("expar(2)", (0.3, 0.1, 0.4, -0.2, 0.7)), 60).series.y[0], (2, 0))
    near = np.exp(-0.7 * y[1:-1] ** 2)
    np.testing.assert_allclose(y[2:], (0.3 + 0.4 * near) * y[1:-1] + (0.1 - 0.2 * near) * y[:-2] + eta)


def test_a_path_far_beyond_float64_matches_arbitrary_precision():
    source = process("agarch(1,1)", (0.1, 0.1, 0.2, 0.5), simstudy.law("t", df=0.5))
    sample = simulate(source, 2000, replications=2)
    h, y, logs = mpmath.mpf(0), mpmath.mpf(0), []
    for eta in sample.innovations[1]:
        h = 0.1 + (0.1 if y > 0 else 0.2) * y**2 + 0.5 * h
        y = mpmath.sqrt(h) * eta
        logs.append(float(mpmath.log(abs(y))))
    assert logs[-1] > 1000
    np.testing.assert_allclose(sample.series.log_abs()[1], logs, rtol=1e-12, atol=1e-12)
    z = source.model.filter(sample.series, np.array(source.theta), "zero").z
    np.testing.assert_allclose(z, sample.innovations, rtol=1e-11)


@pytest.mark.parametrize("presample", ["zero", "sample", "backcast"])
def test_frames_change_no_derivative(presample):
    source = process("const + dar(1,1)", (1.0, 1.0, 0.5, 5.0), burn_in=100)
    series, theta = simulate(source, 100, replications=8).series, np.array(source.theta)
    assert series.exponent.any()
    framed, flat = (source.model.gradients(each, theta, presample) for each in (series, Series(series.y)))
    for name, values in vars(framed).items():
        np.testing.assert_allclose(values, getattr(flat, name), rtol=1e-12, atol=1e-25)


def test_a_constant_scale_stays_constant_after_a_vast_draw():
    source, innovations = process("arch(0)", (4.0,)), np.array([[1.0, 1e100, -3.0, 1e-20, 5.0]])
    np.testing.assert_array_equal(source.path(innovations).y, 2 * innovations)
