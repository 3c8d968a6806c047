"""The Lyapunov exponent over a grid of two parameters, which a figure of kind "region" draws."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from simstudy.analysis.where import Axes
from simstudy.errors import Problem, unknown
from simstudy.models.lyapunov import feedback_terms, is_first_order, lyapunov_exponent
from simstudy.models.process import Process
from simstudy.study.cells import Cells
from simstudy.study.views import FigureSpec

_POINTS = 41


def _processes(cells: Cells, axes: Axes, figure: FigureSpec) -> dict[str, Any]:
    """The sources of the first selected scenario, by innovation."""
    chosen = {**axes.labels, **axes.choose(figure.where)}
    scenario = chosen["scenario"][0]
    own = [label for label in chosen["innovation"] if label in cells.innovations_of(scenario)]
    return {innovation: cells.source(scenario, innovation) for innovation in own}


def region_problems(cells: Cells, axes: Axes, figure: FigureSpec) -> Iterator[Problem]:
    process = next(iter(_processes(cells, axes, figure).values()), None)
    if not isinstance(process, Process) or not feedback_terms(process.model) or not is_first_order(process.model):
        yield Problem("a region needs a scenario whose model has a scale of first order", "where")
        return
    for key, name in (("x", figure.xs[0]), ("y", figure.y)):
        if name not in process.model.names:
            yield Problem(unknown(f"parameter of {process.model}:", name, process.model.names), key)


def region(cells: Cells, axes: Axes, figure: FigureSpec) -> dict[str, Mapping[str, Any]]:
    """By innovation: `x`, `y`, and `lyapunov[j][i]` at (x[i], y[j]), which is None where θ is not valid."""
    assert figure.x_range is not None
    assert figure.y_range is not None
    xs, ys = (np.linspace(*ends, _POINTS).tolist() for ends in (figure.x_range, figure.y_range))
    return {
        innovation: {
            "x": xs,
            "y": ys,
            "lyapunov": [[_exponent(process, {figure.xs[0]: x, figure.y: y}) for x in xs] for y in ys],
        }
        for innovation, process in _processes(cells, axes, figure).items()
    }


def _exponent(process: Process, moved: Mapping[str, float]) -> float | None:
    theta = tuple(moved.get(name, value) for name, value in zip(process.model.names, process.theta, strict=True))
    gamma = lyapunov_exponent(process.model, theta, process.law)
    return gamma if math.isfinite(gamma) else None
