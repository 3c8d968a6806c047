"""What a model makes of a series, and its derivatives by differences where there are no exact ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from simstudy.arrays import Floats
from simstudy.models.presample import middle
from simstudy.models.series import Series
from simstudy.parameter import Parameter

_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class Filtered:
    """The standardised residuals zₜ = (yₜ - gₜ)/σₜ and log σₜ, each (replications, n)."""

    z: Floats
    log_scale: Floats


@dataclass(frozen=True, eq=False)
class Gradients(Filtered):
    """With `mean` = (∂gₜ/∂θ)/σₜ and `scale` = ∂ log σₜ/∂θ, each (replications, parameters, n)."""

    mean: Floats
    scale: Floats


def typical_sizes(parameters: Sequence[Parameter], y: Floats, theta: Floats) -> Floats:
    """The size against which a step in each parameter is small."""
    spread, theta = middle(np.abs(y)), theta[:, : len(parameters)]
    unit = np.where(spread > 0, spread, 1.0)[:, None] ** np.array([each.units for each in parameters])
    positive = np.array([each.lower > 0 for each in parameters])
    return np.where(positive, np.abs(theta), np.maximum(np.abs(theta), 0.1 * unit))


def by_differences(
    filtering: Callable[[Series, Floats], Filtered], parameters: Sequence[Parameter], series: Series, theta: Floats
) -> Gradients:
    """Central differences in the `parameters`, which are the first columns of θ."""
    count, size, steps = len(theta), len(parameters), _STEP * typical_sizes(parameters, series.y, theta)
    moves = np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])
    moved = np.repeat(theta[:, None], len(moves), axis=1)
    moved[:, :, :size] += moves * steps[:, None]
    path = filtering(series.take(np.repeat(np.arange(count), len(moves))), np.vstack(list(moved)))
    z, log_scale = (each.reshape(count, len(moves), -1) for each in (path.z, path.log_scale))
    dz, scale = ((each[:, 1 : size + 1] - each[:, size + 1 :]) / (2 * steps[..., None]) for each in (z, log_scale))
    return Gradients(z[:, 0].copy(), log_scale[:, 0].copy(), -dz - z[:, :1] * scale, scale)
