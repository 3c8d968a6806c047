"""The first-order double autoregression as a regression on yₜ₋₁, in a form that cannot overflow."""

from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats
from simstudy.kernels.elementary import LN2
from simstudy.models.model import Model, Presample
from simstudy.models.series import Series
from simstudy.models.terms import Driver

_DEEPEST = 470  # past this frame ω is far below rounding error; 1/m² then stays clear of the subnormal numbers
_SHAPES = {
    ((Driver.SERIES, 1), (Driver.ONE, 0), (Driver.SERIES_SQUARED, 1)): [0, 1, 2],
    ((Driver.ONE, 0), (Driver.SERIES_SQUARED, 1)): [1, 2],
    ((Driver.ONE, 0), (Driver.SHOCK_SQUARED, 1)): [1, 2],
}


class Observations(NamedTuple):
    """yₜ/m, yₜ₋₁/m, y²ₜ₋₁/m², 1/m² and log m, where m = max(1, |yₜ₋₁|)."""

    current: Floats
    lagged: Floats
    square: Floats
    constant: Floats
    log_size: Floats


def dar_columns(model: Model, presample: Presample) -> list[int] | None:
    """Which of (ar1, omega, alpha1) the model's parameters are, if it is dar(1,1) or arch(1); else None.

    Only "zero" and "backcast" qualify, under which every observation has the same form.
    """
    if model.terms is None or presample not in ("zero", "backcast") or any(term.regime for term in model.terms):
        return None
    shape = tuple((term.source, term.lag) for term in model.terms)
    return _SHAPES.get(shape) if len(model.scale_terms) == 2 else None


def observations(model: Model, series: Series, presample: Presample) -> Observations:
    """Each (replications, n), for a model that has `dar_columns`."""
    origin = model.origin(series, presample)
    frames = series.frames
    before = np.concatenate([frames[:, :1], frames[:, :-1]], axis=1)
    lagged = np.concatenate([origin.centre[:, None], series.mantissa[:, :-1]], axis=1)
    size = np.abs(lagged)
    size[:, 0] = origin.sigma
    one = np.ldexp(1.0, -np.minimum(before, _DEEPEST))
    m = np.maximum(size, one)
    m[(before > _DEEPEST) & (size < one)] = np.nan  # σ² is ω alone, and would have to be beyond float64
    with np.errstate(all="ignore"):
        current = np.ldexp(series.mantissa / m, frames - before)
        return Observations(current, lagged / m, (size / m) ** 2, (one / m) ** 2, np.log(m) + LN2 * before)
