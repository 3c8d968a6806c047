import numpy as np
import pytest
from scipy import stats

from simstudy.errors import InputError
from simstudy.inference.derived.lyapunov import Lyapunov
from simstudy.laws.build import law
from tests.core import GUMBEL, T3, procedure, process, simulate

BOTH = {"stationarity": {}, "explosivity": {}}
NORMAL = law("normal", normalize="abs_mean")


def dar_terms(y, theta):
    phi, omega, alpha = theta
    x = np.append(0, y[:-1])
    eta = (y - phi * x) / np.sqrt(omega + alpha * x**2)
    factors = np.array([phi + eta * np.sqrt(alpha), phi - eta * np.sqrt(alpha)])
    kept = (len(y) ** -2 <= np.abs(factors)) & (np.abs(factors) <= len(y) ** 2)
    return np.log(np.where(kept, np.abs(factors), 1)), kept, factors < 0


@pytest.mark.parametrize(
    ("theta", "expected"),
    [((0.7, 0.5, 0.4), [-0.52343, -0.43984, -0.47324]), ((1.0, 0.5, 3.0), [0.24237, 0.22708, 0.18326])],
)
def test_true_values_of_the_double_autoregression(theta, expected):
    found = [Lyapunov().truth(process("dar(1,1)", theta, eta)) for eta in (NORMAL, law("laplace"), T3)]
    assert found == pytest.approx(expected, abs=6e-6)


def test_the_dar_estimator_weighs_both_signs_and_is_truncated_with_and_without_weights():
    source, rng = process("dar(1,1)", (0.7, 0.5, 0.4), T3), np.random.default_rng(0)
    plan, sample = procedure(source, "glad").plan, simulate(source, 8, 1)
    theta, weights = rng.uniform(0.01, 2, (300, 3)), rng.standard_exponential((300, 8))
    theta[:10, ::2] = 0.5, 0.0
    theta[10:20, 1] = 1e-6
    logs, kept, turns = map(np.array, zip(*(dar_terms(sample.series.y[0], each) for each in theta), strict=True))
    assert 20 < np.sum(~kept.all(axis=(1, 2))) < 200
    for given, w in ((weights, weights[:, None]), (None, np.ones(8))):
        sides = np.sum(logs * w, axis=2) / np.sum(kept * w, axis=2)
        counts = 8 * np.sum(turns * w, axis=2) / np.sum(w, axis=-1) + 0.5
        expected = np.average(sides, weights=counts[:, ::-1], axis=1)
        np.testing.assert_allclose(Lyapunov().estimate(plan, sample, theta, given), expected, atol=2e-5)


def test_garch_tests_follow_their_formula():
    source = process("agarch(1,1)", (0.2, 0.1, 0.3, 0.8))
    sample = simulate(source, 300, 1)
    out = procedure(source, "gqmle", tests=BOTH).apply(sample, strict=True)
    omega, plus, minus, psi, gamma = out.estimate[0]
    h, terms = omega, []
    for y in sample.series.y[0]:
        terms.append(np.log((plus if y > 0 else minus) * y**2 / h + psi))
        h = omega + h * np.exp(terms[-1])
    statistic = np.sqrt(300) * np.mean(terms) / np.std(terms)
    assert gamma == pytest.approx(np.mean(terms))
    assert out.statistic[0] == pytest.approx([statistic] * 2)
    assert out.pvalue[0] == pytest.approx([stats.norm.sf(statistic), stats.norm.cdf(statistic)])


def test_the_dar_statistic_is_standard_normal_on_the_border():
    source = process("dar(1,1)", (0.922, 0.5, 1.844), T3)
    out = procedure(source, "glad", tests=BOTH, resamples=64).apply(simulate(source, 400, 300), strict=True)
    np.testing.assert_array_equal(out.statistic[:, 0], out.estimate[:, 3] / out.se[:, 3, 0])
    assert stats.kstest(out.statistic[:, 0], "norm").pvalue > 0.001


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (process("garch(2,1)", (0.2, 0.1, 0.2, 0.5)), {"law": "normal"}),
        (process("dar(2,2)", (0.3, 0.2, 0.5, 0.3, 0.2)), {"law": "normal"}),
        (process("dar(1,1)", (0.7, 0.5, 0.4), GUMBEL), {"law": "gumbel", "normalize": "variance"}),
        (process("garch(1,1)", (0.2, 9.0, 0.8)), {"law": "normal"}),
    ],
)
def test_it_is_consistent_for_other_models(source, options):
    method = procedure(source, "mle", derived="lyapunov", **options)
    found = method.apply(simulate(source, 2000, 32), strict=True).estimate[:, -1]
    assert abs(found.mean() - method.truth()["lyapunov"]) < 4 * found.std() / np.sqrt(32)


@pytest.mark.parametrize("se", [{}, {"se": []}])
def test_a_dar_test_uses_random_weighting_unasked(se):
    source = process("dar(1,1)", (0.7, 0.5, 0.4))
    sample = simulate(source, 100, 2)
    asked = procedure(source, "gqmle", tests=BOTH, se="random_weighting").apply(sample, strict=True)
    unasked = procedure(source, "gqmle", tests=BOTH, **se).apply(sample, strict=True)
    np.testing.assert_allclose(unasked.statistic[:, 0], asked.estimate[:, 3] / asked.se[:, 3, 0])


def test_a_scale_without_feedback_is_stationary_beyond_doubt():
    source = process("arch(1)", (1.0, 0.1))
    out = procedure(source, "gqmle", fixed={"alpha1": 0}, tests=BOTH).apply(simulate(source, 50, 1), strict=True)
    assert out.pvalue[0].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("model", "message"),
    [("garch(2,1)", "first order"), ("ar(1)", "no Lyapunov")],
)
def test_a_test_without_a_valid_standard_error_is_refused(model, message):
    with pytest.raises(InputError, match=message):
        procedure(process("arch(1)", (1.0, 0.1)), "gqmle", model=model, tests=BOTH)
