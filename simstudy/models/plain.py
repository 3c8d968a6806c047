"""Any model's recursion in numpy: a Python loop over time, with all paths side by side."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from simstudy.arrays import Floats
from simstudy.models.part import Past
from simstudy.models.presample import Origin, middle

if TYPE_CHECKING:
    from simstudy.models.model import Model

_STEP = 1e-6


def simulate(model: "Model", theta: Floats, innovations: Floats) -> Floats:
    eta, zeros = np.ascontiguousarray(innovations.T), np.zeros(len(theta))
    history = _run(model, theta, len(eta), Origin(zeros, zeros, "zero"), lambda t, g, sigma: g + sigma * eta[t])
    return history["y"].T


def residuals(model: "Model", y: Floats, theta: Floats, origin: Origin) -> tuple[Floats, Floats]:
    """z and log σ."""
    by_time = np.ascontiguousarray(y.T)

    def run(start: Origin) -> dict[str, Floats]:
        return _run(model, theta, len(by_time), start, lambda t, g, sigma: by_time[t])

    with np.errstate(all="ignore"):
        if origin.convention == "sample":
            shocks = np.ascontiguousarray(run(Origin(origin.centre, np.std(y, axis=1), "sample"))["e"].T)
            level = np.mean(np.abs(shocks) ** model.power, axis=1) ** (1 / model.power)
            origin = Origin(origin.centre, level, "sample")
        history = run(origin)
        z, log_scale = history["e"] / history["sigma"], np.log(history["sigma"])
    return np.ascontiguousarray(z.T), np.ascontiguousarray(log_scale.T)


def gradients(model: "Model", y: Floats, theta: Floats, origin: Origin) -> tuple[Floats, Floats, Floats, Floats]:
    """z, log σ, ∂g/σ and ∂ log σ, by central differences."""
    count, size = theta.shape
    steps = _STEP * typical_sizes(model, y, theta)
    moves = np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])
    rows = np.repeat(np.arange(count), len(moves))
    moved = (theta[:, None] + moves * steps[:, None]).reshape(-1, size)
    z, log_scale = (each.reshape(count, len(moves), -1) for each in residuals(model, y[rows], moved, origin.take(rows)))
    dz, scale = ((each[:, 1 : size + 1] - each[:, size + 1 :]) / (2 * steps[..., None]) for each in (z, log_scale))
    return z[:, 0].copy(), log_scale[:, 0].copy(), -dz - z[:, :1] * scale, scale


def typical_sizes(model: "Model", y: Floats, theta: Floats) -> Floats:
    """The size against which a step in each parameter is small."""
    spread = middle(np.abs(y))
    unit = np.where(spread > 0, spread, 1.0)[:, None] ** np.array([each.units for each in model.parameters])
    positive = np.array([each.lower > 0 for each in model.parameters])
    return np.where(positive, np.abs(theta), np.maximum(np.abs(theta), 0.1 * unit))


def _run(
    model: "Model", theta: Floats, n: int, origin: Origin, observe: Callable[[int, Floats, Floats], Floats]
) -> dict[str, Floats]:
    """The histories of y, e and σ, each (n, paths), where `observe(t, g, σ)` gives yₜ."""
    named = dict(zip(model.names, np.ascontiguousarray(theta.T), strict=True))
    history = {name: np.ones((n, len(theta))) for name in ("y", "e", "sigma")}
    means = [part for part in model.parts if part.has_mean]
    scale = next((part for part in model.parts if part.has_scale), None)
    initial = scale.initial_scale if scale and origin.convention == "zero" else 0.0
    before = {"y": origin.centre, "e": np.zeros(len(theta)), "sigma": origin.sigma + initial}
    mean_past, scale_past = Past(history, before), Past(history, before | {"e": origin.sigma})
    with np.errstate(all="ignore"):
        for t in range(n):
            mean_past.t = scale_past.t = t
            if scale:
                history["sigma"][t] = scale.scale(named, scale_past)
            g = sum((np.asarray(part.mean(named, mean_past)) for part in means), before["e"])
            history["y"][t] = observe(t, g, history["sigma"][t])
            history["e"][t] = history["y"][t] - g
    return history
