import numpy as np
import pytest

from simstudy.errors import InputError
from simstudy.inference.derived.persistence import Persistence
from simstudy.laws.build import law
from tests.core import GUMBEL, procedure, process, simulate

A = 1 + 6 * np.euler_gamma**2 / np.pi**2
GARCH = process("garch(1,1)", (2.0, 0.2, 0.3), GUMBEL)


@pytest.mark.parametrize(
    ("source", "power"),
    [
        (process("garch(2,1)", (1.0, 0.1, 0.1, 0.3), GUMBEL, 50), 2),
        (process("agarch(1,1)", (1.0, 0.05, 0.6, 0.3), GUMBEL, 50), 2),
        (process("avgarch(1,1)", (1.0, 0.2, 0.3), law("t", df=3), 50), 1),
    ],
)
def test_the_truth_gives_the_long_run_mean_of_the_scale(source, power):
    scale = np.exp(power * source.log_scale(simulate(source, 10_000, 32).innovations))
    assert scale.mean() == pytest.approx(1 / (1 - Persistence().truth(source)), rel=0.01)


def test_the_double_autoregression_counts_its_mean():
    source = process("dar(1,1)", (0.5, 1.0, 0.1), law("laplace"), 50)
    variance = simulate(source, 10_000, 32).series.y.var()
    assert variance == pytest.approx(2 / (1 - Persistence().truth(source)), rel=0.03)


def test_a_named_law_gives_the_moments():
    method = procedure(GARCH, "mle", law="gumbel", normalize="variance", derived="persistence")
    _, alpha, beta, persistence = method.apply(simulate(GARCH, 300, 3), strict=True).estimate.T
    np.testing.assert_allclose(persistence, A * alpha + beta)


def test_an_estimated_shape_gives_each_replication_its_own_moments():
    source = process("arch(1)", (1.0, 0.2), law("t", df=6))
    method = procedure(source, "mle", law="t", derived="persistence")
    _, alpha, df, persistence = method.apply(simulate(source, 1000, 3), strict=True).estimate.T
    np.testing.assert_allclose(persistence, alpha * df / (df - 2))


@pytest.mark.parametrize("kind", ["gqmle", "lqmle"])
def test_a_quasi_likelihood_is_right_whatever_its_scale_convention(kind):
    out = procedure(GARCH, kind, derived="persistence").apply(simulate(GARCH, 20_000, 32), strict=True)
    assert out.estimate[:, -1].mean() == pytest.approx(A * 0.2 + 0.3, abs=0.015)


def test_it_is_infinite_without_a_variance_and_refused_without_a_formula():
    assert Persistence().truth(process("arch(1)", (1.0, 0.1), law("t", df=2))) == np.inf
    with pytest.raises(InputError, match="no formula"):
        procedure(GARCH, "gqmle", model="dar(2,1)", derived="persistence")
