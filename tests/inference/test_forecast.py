import numpy as np
import pytest
from arch import arch_model

from simstudy.errors import InputError
from simstudy.inference.forecasts.forecast import forecast
from simstudy.inference.procedure.build import build_procedure
from simstudy.laws.build import law
from simstudy.models.series import Series
from simstudy.registry import BUILT_IN
from simstudy.streams import Streams
from tests.core import GUMBEL, procedure, process, simulate


def forecasts(source, sample, k, eta):
    return forecast(source.model, eta, sample.series, np.array(source.theta), "zero", k)


def test_ar_garch_matches_arch():
    source = process("const + ar(2) + garch(2,1)", (0.1, 0.5, -0.2, 0.2, 0.1, 0.15, 0.5))
    sample = simulate(source, 400, 1)
    theirs = arch_model(sample.series.y[0], mean="AR", lags=2, p=2, q=1).fix(source.theta).forecast(horizon=6)
    ours = forecasts(source, sample, 6, source.law)
    np.testing.assert_allclose(ours.mean, theirs.mean, rtol=1e-10)
    np.testing.assert_allclose(ours.variance, theirs.variance, rtol=1e-10)


@pytest.mark.parametrize(
    "source",
    [
        process("garch(1,1)", (2.0, 0.2, 0.3), GUMBEL),
        process("const + arma(1,2) + agarch(1,1)", (0.3, 0.5, 0.4, -0.3, 0.2, 0.05, 0.2, 0.3), law("laplace")),
        process("dar(2,2)", (0.5, 0.2, 0.5, 0.2, 0.1)),
        process("ma(1) + avgarch(1,1)", (0.4, 0.2, 0.3, 0.4)),
        process("arma(1,1)", (0.6, 0.3), GUMBEL),
        process("ma(1)", (0.6,)),
    ],
    ids=lambda source: str(source.model),
)
def test_forecasts_are_the_moments_of_simulated_futures(source):
    sample, paths = simulate(source, 10, 1), 200_000
    future = source.law.draw(Streams.keyed("test", replications=0), 4 * paths).reshape(paths, 4)
    y = source.path(np.hstack([np.repeat(sample.innovations, paths, axis=0), future])).y[:, -4:]
    ours = forecasts(source, sample, 4, source.law)
    assert np.all(np.abs(ours.mean[0] - y.mean(axis=0)) < 0.012 * y.std(axis=0))
    np.testing.assert_allclose(ours.variance[0], y.var(axis=0), rtol=0.02)


@pytest.mark.parametrize("model", ["garch(1,1)", "avgarch(1,1)"])
def test_residuals_stand_in_for_a_law(model):
    source = process(model, (0.2, 0.1, 0.5), law("logistic"))
    sample = simulate(source, 50_000, 2)
    ours, expected = forecasts(source, sample, 3, None), forecasts(source, sample, 3, source.law)
    np.testing.assert_allclose(ours.variance, expected.variance, rtol=0.03)
    np.testing.assert_array_equal(ours.mean, 0)


def test_without_a_variance_the_centre_is_still_forecast():
    source = process("ar(1) + garch(1,1)", (0.5, 0.2, 0.0, 0.5), law("t", df=1))
    ours = forecast(source.model, source.law, Series.of([1.0, -3.0, 4.0]), np.array(source.theta), "zero", 2)
    assert ours.mean.tolist() == [[2, 1]]
    assert np.isposinf(ours.variance).all()


@pytest.mark.parametrize("alpha", [0.2, 60.0], ids=["stationary", "beyond float64"])
def test_at_the_true_parameters_the_first_error_is_the_centred_innovation(alpha):
    source = process("garch(1,1)", (2.0, alpha, 0.3), GUMBEL)
    sample = simulate(source, 600, 5)
    assert np.isinf(sample.series.y).any() == (alpha > 1)
    method = procedure(source, "mle", law="gumbel", normalize="variance", fixed=source.truth, se=[], forecast=2)
    scores = dict(zip(method.quantities, method.apply(sample, strict=True).estimate.T, strict=True))
    centred = GUMBEL.draw(sample.streams.child("future"), 2)[:, 0] - np.euler_gamma * np.sqrt(6) / np.pi
    np.testing.assert_allclose(scores["h1"], centred, atol=1e-9)
    np.testing.assert_allclose(scores["qlike_h1"], centred**2, atol=1e-9)
    assert np.isfinite([scores["h2"], scores["qlike_h2"]]).all()


@pytest.mark.parametrize(("kind", "options"), [("gqmle", {"model": "avgarch(1,1)"}), ("mle", {"law": "t"})])
def test_scores_have_the_same_bits_alone_and_in_a_batch(kind, options):
    source = process("garch(1,1)", (2.0, 0.2, 0.3), law("t", df=6))
    sample, method = simulate(source, 200, 6), procedure(source, kind, forecast=3, **options)
    alone = method.apply(sample.take(np.array([4])), strict=True).estimate[0]
    assert np.isfinite(alone).all()
    np.testing.assert_array_equal(alone, method.apply(sample, strict=True).estimate[4])


def test_real_data_have_no_future_to_score():
    with pytest.raises(InputError, match="future of the series"):
        build_procedure(BUILT_IN, "gqmle", {"model": "garch(1,1)", "forecast": 2}, None)
