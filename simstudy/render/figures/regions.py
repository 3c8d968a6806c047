"""Stationarity regions, from the grids of Lyapunov exponents that a study stores in its cube."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from simstudy.analysis.selection import description, labels
from simstudy.render.figures.canvas import Canvas, look
from simstudy.render.figures.scene import Scene
from simstudy.render.views import NothingSelectedError


def _exponents(grid: list[list[float | None]]) -> np.ma.MaskedArray:
    """A cube cannot store −∞, so a gap among negative neighbours is taken as negative."""
    values = np.array(grid, dtype=float)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, 1, constant_values=np.nan), (3, 3))
    largest = np.fmax.reduce(windows, axis=(2, 3))
    return np.ma.masked_invalid(np.clip(np.where(np.isnan(values) & (largest < 0), largest, values), -50, 50))


def region(scene: Scene) -> Figure:
    stored = description(scene.cube).get("regions", {}).get(scene.name, {})
    shown = scene.spec.where.get("innovation") or labels(scene.cube, "innovation")
    grids = {name: grid for name, grid in stored.items() if name in shown}  # type: ignore[operator]
    if not grids:
        raise NothingSelectedError("the cube has no region for this selection")
    canvas = Canvas([(0, 0)], (5.4, 4.2))
    [axes] = canvas.panels
    for i, (innovation, grid) in enumerate(grids.items()):
        exponent = _exponents(grid["lyapunov"])
        colour, dashes = look(i)["color"], look(i)["linestyle"]
        if exponent.count() and exponent.min() < 0:
            axes.contourf(grid["x"], grid["y"], exponent, [-51, 0], colors=[colour], alpha=0.1)
            axes.contour(grid["x"], grid["y"], exponent, [0], colors=[colour], linestyles=[dashes])
        canvas.legend[scene.naming.text("innovation", innovation)] = Line2D([], [], color=colour, linestyle=dashes)
    axes.set(xlim=scene.spec.x_range, ylim=scene.spec.y_range)
    canvas.name(axes, "", *(scene.naming.text("quantity", name) for name in (scene.spec.xs[0], scene.spec.y)))
    return scene.finish(canvas, "Shaded: the Lyapunov exponent is negative, so the process is strictly stationary.")
