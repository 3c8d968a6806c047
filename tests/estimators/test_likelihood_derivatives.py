"""Analytic derivatives against finite differences, for every model and smooth law."""

import numpy as np
import pytest

import simstudy
from simstudy.estimators.likelihood.criteria import NumericalLikelihood, likelihood
from tests.core import LAWS, MODELS, SMOOTH_LAWS, differences, process, simulate

ROWS = np.array([2, 0])


def check_derivatives(criterion, theta):
    near = criterion.expand(ROWS, theta)
    np.testing.assert_allclose(near.value, criterion.value(ROWS, theta), rtol=1e-13)
    gradient = differences(lambda at: criterion.value(ROWS, at), theta)
    np.testing.assert_allclose(near.gradient, gradient, atol=1e-5 * np.abs(gradient).max())
    hessian = differences(lambda at: criterion.expand(ROWS, at, curvature=False).gradient, theta, 1e-5)
    np.testing.assert_allclose(near.hessian, hessian, atol=1e-4 * np.abs(hessian).max())


# Each pair is a kernel of its own. Every model meets three laws and presamples, and one model every law.
PRESAMPLES = ("zero", "sample", "backcast", "condition", "first")
CASES = [
    (name, SMOOTH_LAWS[(i + 2 * j) % len(SMOOTH_LAWS)], PRESAMPLES[(i + j) % 5])
    for i, name in enumerate(MODELS)
    for j in range(3)
]
CASES += [("ar(1) + agarch(1,1)", law, "sample") for law in SMOOTH_LAWS]


@pytest.mark.parametrize(("name", "law", "presample"), CASES)
def test_gradient_and_hessian(name, law, presample):
    source = process(name, law=LAWS[law].scaled(0.7), burn_in=20)
    series, theta = simulate(source, 40).series, np.outer([0.9, 1.05], list(source.truth.values()))
    check_derivatives(likelihood(source.model, source.law, series, presample, True), theta)


def test_derivatives_on_a_path_beyond_float64():
    source = process("agarch(1,1)", (0.1, 0.1, 0.2, 0.5), simstudy.law("t", df=0.5))
    series = simulate(source, 1500).series
    assert np.isinf(series.y).any()
    check_derivatives(likelihood(source.model, source.law, series, "zero", True), np.tile([*source.theta, 0.6], (2, 1)))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("of_scores", [False, True])
def test_the_compiled_likelihood_matches_its_plain_twin(weighted, of_scores):
    source = process("const + arma(2,1) + garch(1,1)", law=LAWS["t"].scaled(0.8))
    weights = np.random.default_rng(0).exponential(size=(4, 90)) if weighted else None
    series, theta = simulate(source, 90).series, np.tile(list(source.truth.values()), (2, 1))
    compiled = likelihood(source.model, source.law, series, "sample", True, weights)
    twin = NumericalLikelihood(source.model, source.law, True, series, "sample", weights)
    expected = twin.expand(ROWS, theta, of_scores=of_scores)
    for name, values in vars(compiled.expand(ROWS, theta, of_scores=of_scores)).items():
        np.testing.assert_allclose(values, getattr(expected, name), atol=1e-5 * np.abs(values).max(), err_msg=name)
