import numpy as np
import pytest
from scipy import stats

from simstudy.errors import InputError
from simstudy.estimators.glad.estimator import Glad
from simstudy.kernels.weightings import exponential_weights
from simstudy.laws.build import law
from tests.core import T3, procedure, process, simulate

DAR = process("dar(1,1)", (0.7, 0.5, 0.4), law("laplace"))


def test_weights_are_independent_standard_exponentials():
    draws = exponential_weights(np.random.default_rng(0), 2, 2001).T
    assert stats.kstest(draws.ravel(), "expon").pvalue > 0.001
    flat = draws.ravel() - 1
    assert all(abs(np.mean(flat[lag:] * flat[:-lag])) < 4 / np.sqrt(flat.size) for lag in (1, 32, 64))


def test_for_a_mean_it_gives_the_dirichlet_standard_deviation():
    source = process("const", (1.0,))
    sample = simulate(source, 40, 2)
    se = procedure(source, "gqmle", se="random_weighting", resamples=6000).apply(sample, strict=True).se
    np.testing.assert_allclose(se[:, 0, 0], sample.series.y.std(axis=1) / np.sqrt(41), rtol=0.04)


def test_for_a_smooth_likelihood_it_agrees_with_the_sandwich():
    source = process("ar(1) + arch(1)", (0.3, 1.0, 0.3))
    method = procedure(source, "gqmle", se=["sandwich", "random_weighting"], resamples=600)
    se = method.apply(simulate(source, 1500, 2), strict=True).se
    np.testing.assert_allclose(se[..., 1], se[..., 0], rtol=0.12)


def test_it_matches_the_spread_of_glad_and_of_derived_quantities():
    method = procedure(DAR, "glad", derived=["lyapunov", "persistence"], resamples=64)
    out = method.apply(simulate(DAR, 600, 400), strict=True)
    np.testing.assert_allclose(out.se[..., 0].mean(axis=0), out.estimate.std(axis=0), rtol=0.15)


def test_a_replication_has_the_same_bits_alone_and_in_a_batch():
    source = process("dar(1,1)", (0.95, 0.5, 1.9), T3)
    sample = simulate(source, 400, 12)
    framed = sample.series.exponent.any(axis=1)
    assert 0 < framed.sum() < 12
    method = procedure(source, "glad", tests={"stationarity": {}}, resamples=40)
    together = method.apply(sample, strict=True)
    for row in (framed.argmin(), framed.argmax()):
        alone = method.apply(source.simulate(sample.streams.take(np.array([row])), 400), strict=True)
        for name in ("estimate", "se", "statistic", "objective"):
            np.testing.assert_array_equal(getattr(alone, name)[0], getattr(together, name)[row])


def test_a_fixed_parameter_has_no_standard_error():
    out = procedure(DAR, "glad", fixed={"omega": 0.5}, resamples=10).apply(simulate(DAR, 100, 1), strict=True)
    assert np.isnan(out.se[0, :, 0]).tolist() == [False, True, False]


@pytest.mark.parametrize(("failures", "usable"), [(3, True), (6, False)])
def test_failed_refits_are_reported(monkeypatch, failures, usable):
    refit = Glad.refit

    def flaky(*arguments):
        found = refit(*arguments)
        found[:failures] = np.nan
        return found

    monkeypatch.setattr(Glad, "refit", flaky)
    out = procedure(DAR, "glad", derived="lyapunov", resamples=10).apply(simulate(DAR, 100, 1), strict=True)
    assert np.isfinite(out.se).all() == usable
    assert "refits failed" in out.warnings[0]


def test_one_resample_is_refused():
    with pytest.raises(InputError, match="resamples"):
        procedure(DAR, "glad", resamples=1)
