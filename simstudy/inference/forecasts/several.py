"""Forecasts of the mean vector and covariance matrix of several series, and their scores out of sample."""

import numpy as np

from simstudy.arrays import Floats
from simstudy.entries import entry_labels
from simstudy.inference.base import Evidence
from simstudy.inference.fitted import model_theta
from simstudy.inference.forecasts.moments import Forecast, in_last_frame
from simstudy.kernels.lagged import autoregress
from simstudy.kernels.linalg import sandwich
from simstudy.kernels.triangular import lower_inverse, lower_root
from simstudy.laws.normal import Normal
from simstudy.models.model import Presample
from simstudy.models.series import Series
from simstudy.models.vector.model import VectorModel, stacked
from simstudy.models.vector.part import symmetric
from simstudy.models.vector.var import responses


def joint_forecast(model: VectorModel, series: Series, theta: Floats, presample: Presample, steps: int) -> Forecast:
    """(replications, steps, k) means and (replications, steps, k, k) covariances, at θ as if it were known.

    The shocks' covariance Hⱼ is `cov`, or the forecast correlations times the margins' forecast standard
    deviations under normal shocks, which is exact at one step. A `var` makes of that Σᵢ Ψᵢ Hⱼ₋ᵢ Ψᵢ′.
    """
    at, k = model.blocks(theta, len(series)), model.series
    if model.margin and model.correlation:
        shocks = stacked(model.shocks(series, at))
        own = in_last_frame(model.margin, Normal(), shocks, at.margins, presample, steps)
        mean, variance = map(model.unstacked, own)
        z, sd = model.standardised(series, at, presample), np.sqrt(variance)
        covariance = model.correlation.forecast(at.dependence, z, presample, steps) * sd[..., None] * sd[:, :, None]
    else:
        mean = np.zeros((len(series), steps, k))
        covariance = np.repeat(symmetric(at.dependence, k)[:, None], steps, axis=1)
    if not model.var:
        return Forecast(mean, covariance)
    psi = responses(at.ar, steps - 1)
    totals = [sandwich(psi[:, : j + 1], covariance[:, j::-1].copy()).sum(axis=1) for j in range(steps)]
    path = autoregress(at.constant, at.ar, mean, series.y[:, series.n - model.order :])
    return Forecast(path[:, model.order :], np.stack(totals, axis=1))


def joint_quantities(model: VectorModel, steps: int) -> tuple[str, ...]:
    """`h2[3]` is the error of series 3, two steps ahead."""
    ahead, numbers = range(1, steps + 1), range(1, model.series + 1)
    return (*(label for j in ahead for label in entry_labels(f"h{j}", numbers)), *(f"qlike_h{j}" for j in ahead))


def score_joint_forecasts(evidence: Evidence, steps: int) -> Floats:
    """Each series' error over the true σ of its shock, then the QLIKE losses log |V|/|H| + (y - m)′V⁻¹(y - m).

    m and V are the forecasts, and y and the shocks' covariance H belong to the true path, continued on a stream
    of its own.
    """
    plan, sample, process = evidence.plan, evidence.sample, evidence.plan.setting.process
    model = plan.setting.model
    assert isinstance(model, VectorModel)
    assert sample.innovations is not None
    innovations = np.hstack([sample.innovations, process.draw(sample.streams.child("future"), steps)])
    paths = process.model.simulate_with_scale(np.array(process.theta), innovations, process.burn_in, {})
    y, sigma, true_root = (each.y[:, -steps:] for each in paths)

    estimates = model_theta(plan, evidence.fit.estimate)
    mean, covariance = joint_forecast(model, sample.series, estimates, plan.setting.presample, steps)
    error, root = y - mean, lower_root(covariance)
    distance = np.sum((lower_inverse(root) @ error[..., None])[..., 0] ** 2, axis=2)
    loss = 2 * np.log(np.diagonal(root, axis1=2, axis2=3) / true_root).sum(axis=2) + distance
    return np.hstack([(error / sigma).reshape(len(sample), -1), np.where(np.isfinite(loss), loss, np.nan)])
