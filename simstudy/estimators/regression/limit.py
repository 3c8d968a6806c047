"""The normal limits of least absolute deviations and least squares, where they have one.

With regressors xₜ = ∂gₜ/∂θ, √n (θ̂ - θ) → N(0, v A⁻¹ B A⁻¹), where

    LAD            v = 1/(2f(0))²    A = E[xx′/σ]    B = E[xx′]
    least squares  v = Eη²           A = E[xx′]      B = E[σ²xx′]

The means come from one long simulation on streams of their own.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from simstudy.arrays import Floats
from simstudy.estimators.base import Asymptotics, Setting
from simstudy.estimators.residuals import Residuals, mean_of, shocks_of, true_log_scale
from simstudy.kernels.linalg import inverse, sandwich
from simstudy.models.lyapunov import is_double_autoregression, is_first_order, lyapunov_exponent, moment_growth, poles
from simstudy.models.moments import NoLimitError, mean_is_stationary, require_regular_regressors
from simstudy.models.process import Process
from simstudy.streams import Streams

_BATCHES, _PATHS, _SETTLING, _LENGTH = 4, 32, 1000, 8000
_NEAR = 1e-6


def limit_law(setting: Setting, power: int, true_shocks: bool, lower: Floats, upper: Floats) -> Asymptotics:
    """The limit for the sum of |e|^power over a box, in which equal bounds fix a parameter."""
    names, free = np.array(mean_of(setting.model).names), lower != upper
    try:
        process, theta = _truth(setting, lower, upper)
        require_regular_regressors(process, setting.model)
        _require_moments(process, power, dynamic=names[free].tolist() != ["const"])
        variance = _innovation_variance(process, power)
    except NoLimitError as reason:
        return Asymptotics(notes=dict.fromkeys(names.tolist(), str(reason)))
    slope, spread = (each[free][:, free] for each in _moments(setting, theta, power, true_shocks))
    sd = dict(zip(names[free].tolist(), np.sqrt(variance * np.diag(sandwich(inverse(slope), spread))), strict=True))
    notes = dict.fromkeys(names[~free].tolist(), "it is held fixed")
    notes |= {name: "it is not identified" for name, value in sd.items() if math.isnan(value)}
    return Asymptotics({name: float(value) for name, value in sd.items() if name not in notes}, notes)


def _truth(setting: Setting, lower: Floats, upper: Floats) -> tuple[Process, Floats]:
    """The true process, and the true values of the fitted mean's parameters."""
    if not isinstance(process := setting.source, Process):
        raise NoLimitError("the true model is not known")
    fitted, true = mean_of(setting.model), mean_of(process.model)
    within = Process(true, process.theta[: len(true.names)], process.law).within(fitted)
    if within is None:
        raise NoLimitError("the fitted mean does not contain the true one")
    theta = np.array(within.theta)
    if np.any(np.where(lower == upper, theta != lower, (theta <= lower) | (theta >= upper))):
        raise NoLimitError("the true parameters are not inside the fit's bounds, or not at its fixed values")
    return process, theta


def _require_moments(process: Process, power: int, dynamic: bool) -> None:
    """The series must be stationary with a finite B. `dynamic` says that the regressors hold its past."""
    model, law = process.model, process.law
    if not mean_is_stationary(process):
        raise NoLimitError("the ARMA part is not stationary and invertible")
    moving = model.has_moving_scale
    if moving and not is_first_order(model):
        raise NoLimitError("the limit needs moments of the series, which are known for first-order scales only")
    order = 2 * dynamic + 2 * (power == 2 and (moving or not dynamic))
    if law.tail_index <= order or (moving and _scale_moment(process, order) >= 1):
        lacking = {0: "stationary law", 2: "variance", 4: "fourth moment"}[order]
        raise NoLimitError(f"the series has no {lacking}, so there is no normal limit at the rate √n")


def _scale_moment(process: Process, order: int) -> float:
    """The factor by which the recursion grows E|y|^order; at order 0, by which it grows a typical path."""
    model, theta = process.model, np.array(process.theta)
    if order == 0:
        return math.exp(lyapunov_exponent(model, theta, process.law))
    exponent = order if is_double_autoregression(model) else order / model.power
    return float(moment_growth(partial(process.law.expect, breaks=poles(model, theta)), model, theta, exponent)[0])


def _innovation_variance(process: Process, power: int) -> float:
    law = process.law
    off_centre = law.cdf(0.0) - 0.5 if power == 1 else law.expect(lambda x: x) / law.abs_moment(1)
    if not law.symmetric and abs(off_centre) > _NEAR:
        raise NoLimitError(f"the law's {'median' if power == 1 else 'mean'} is not 0, so the estimates are biased")
    return math.exp(-2 * float(law.logpdf(0.0))) / 4 if power == 1 else law.abs_moment(2)


def _moments(setting: Setting, theta: Floats, power: int, true_shocks: bool) -> Floats:
    """A and B."""
    process, sums = replace(setting.process, burn_in=_SETTLING), np.zeros((2, len(theta), len(theta)))
    for batch in range(_BATCHES):
        sample = process.simulate(Streams.keyed("regression moments", batch, replications=range(_PATHS)), _LENGTH)
        shocks = shocks_of(sample, process) if true_shocks else None
        residuals = Residuals(mean_of(setting.model), sample.series, "backcast", shocks)
        x = residuals.linearise(np.tile(theta, (_PATHS, 1)))[1] * np.exp(residuals.log_unit)[:, None, None]
        sigma = np.exp(true_log_scale(sample, process))[:, None]
        for total, order in zip(sums, (power - 2, 2 * power - 2), strict=True):
            total += np.sum((sigma**order * x)[..., _SETTLING:] @ x[..., _SETTLING:].swapaxes(1, 2), axis=0)
    return sums / (_BATCHES * _PATHS * (_LENGTH - _SETTLING))
