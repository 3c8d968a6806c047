"""Forecasts of the mean and variance of yₙ₊₁, …, yₙ₊ₖ given the series, and their scores out of sample."""

from collections.abc import Iterator

import numpy as np

from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.inference.base import Evidence, Plan
from simstudy.inference.fitted import model_theta, named_laws, prediction_problems
from simstudy.inference.forecasts.moments import Forecast, Future, in_last_frame
from simstudy.inference.forecasts.several import joint_quantities, score_joint_forecasts
from simstudy.kernels.elementary import LN2
from simstudy.laws.base import Law
from simstudy.models.model import Model, Presample
from simstudy.models.process import Process
from simstudy.models.series import Series
from simstudy.models.vector.model import VectorModel


def forecast(
    model: Model,
    law: Law | None,
    series: Series,
    theta: Floats,
    presample: Presample,
    k: int,
    ahead: Future | None = None,
) -> Forecast:
    """Forecasts at θ, given the regressors `ahead`. Without a law, η is drawn from the residuals, centred."""
    mean, variance = in_last_frame(model, law, series, theta, presample, k, ahead)
    frame = series.frames[:, -1:]
    with np.errstate(over="ignore"):
        return Forecast(np.ldexp(mean, frame), np.ldexp(variance, 2 * frame))


def forecast_quantities(plan: Plan, k: int) -> tuple[str, ...]:
    if isinstance(plan.setting.fitted, VectorModel):
        return joint_quantities(plan.setting.fitted, k)
    return tuple(f"{prefix}h{j}" for prefix in ("", "qlike_") for j in range(1, k + 1))


def forecast_problems(plan: Plan) -> Iterator[Problem]:
    if not isinstance(plan.setting.source, Process):
        yield Problem("scoring forecasts needs the future of the series, which only a simulated model has")
    yield from prediction_problems(plan, "a forecast")


def score_forecasts(evidence: Evidence, k: int) -> Floats:
    """(replications, 2k): the errors (y − m)/σ, then the QLIKE losses log(v/σ²) + (y − m)²/v.

    m and v are the forecasts, and y and σ belong to the true path, continued on a stream of its own.
    The forecasts know the true future of the regressors.
    Dividing by the true σ gives the errors a finite variance even if the series has none.
    """
    plan, sample, process = evidence.plan, evidence.sample, evidence.plan.setting.process
    if isinstance(process.model, VectorModel):
        return score_joint_forecasts(evidence, k)
    assert sample.innovations is not None
    innovations = np.hstack([sample.innovations, process.draw(sample.streams.child("future"), k)])
    exogenous = process.exogenous(sample.streams, sample.innovations.shape[1] - process.burn_in, k)
    future, frame = process.path(innovations, exogenous).window(slice(-k, None)), sample.series.frames[:, -1:]
    y = np.ldexp(future.mantissa, future.frames - frame)
    sigma = np.exp(process.log_scale(innovations, exogenous)[:, -k:] - LN2 * frame)

    theta, laws = model_theta(plan, evidence.fit.estimate), named_laws(plan, evidence.fit.estimate)
    rows_by_law: dict[Law | None, list[int]] = {}
    for row in range(len(sample)):
        rows_by_law.setdefault(laws[row] if laws else None, []).append(row)
    mean, variance = np.empty((2, len(sample), k))
    for law, rows in rows_by_law.items():
        series, ahead = sample.series.take(np.array(rows)), future.take(np.array(rows)).regressors
        mean[rows], variance[rows] = in_last_frame(
            plan.setting.model, law, series, theta[rows], plan.setting.presample, k, ahead
        )
    loss = np.log(variance / sigma**2) + (y - mean) ** 2 / variance
    return np.hstack([(y - mean) / sigma, np.where(np.isfinite(loss), loss, np.nan)])
