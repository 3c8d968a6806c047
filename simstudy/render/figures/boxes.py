"""Box plots of each replication's average absolute error."""

from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np
from matplotlib import cbook
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from simstudy.analysis.estimates import Estimates
from simstudy.errors import InputError
from simstudy.render.figures.canvas import PALETTE, corner
from simstudy.render.figures.draws import framed, selected_blocks, thinned
from simstudy.render.figures.scene import Scene, grouped


def _average_errors(scene: Scene, used: dict[str, dict[str, None]]) -> Iterator[tuple]:
    """For each fit, the box of its mean absolute error over the quantities that it estimates.

    `used` gathers those quantities, by estimator.
    """
    for block in selected_blocks(scene):
        total, terms = np.zeros(block.status.shape), np.zeros(block.status.shape[:-1])
        for part in block.parts("quantity"):
            x = Estimates(block, part)
            unit = np.where([[name in scene.spec.relative] for name in x.names], np.abs(x.truth), 1.0)
            if (unit == 0).any():
                raise InputError("relative: an error cannot be relative to a true value of 0")
            errors = np.abs(x.errors()) / unit
            applies = np.asarray(np.isfinite(errors).any(axis=-1))
            total += errors.sum(axis=-2, where=applies[..., None])
            terms += applies.sum(axis=-1)
            for index, fit in block.fits():
                used.setdefault(fit[3], {}).update(dict.fromkeys(compress(x.names, applies[index])))
        for index, fit in block.fits():
            if terms[index] and len(values := total[index][np.isfinite(total[index])] / terms[index]):
                [box] = cbook.boxplot_stats(values)
                yield *fit, "", box | {"fliers": np.sort(box["fliers"])}


def box(scene: Scene) -> Figure:
    used: dict[str, dict[str, None]] = {}
    rows = framed(scene, list(_average_errors(scene, used)), "estimates with true values")
    series = scene.series(rows, ("innovation", "estimator"), ("n",)) or ["estimator"]
    colours = list(dict.fromkeys(rows[series[-1]]))
    width = max(2.7, 0.6 * len(rows.drop_duplicates(series)))
    canvas, panels = scene.panels(rows, [*series, "quantity"], (min(width, 12), 3.0))
    for axes, keys, part in panels:
        boxes = [(names, each["digest"].iloc[0]) for names, each in grouped(part, series)]
        top = 2.5 * max(each["whishi"] for _, each in boxes)
        ticks: dict[str, list[float]] = {}
        for i, (names, each) in enumerate(boxes):
            tick = ", ".join(scene.naming.alone(key, names[key]) for key in series[:-1] or series)
            ticks.setdefault(tick, []).append(at := i + 0.5 * (len(ticks) - (tick in ticks)))
            colour = PALETTE[colours.index(names[series[-1]]) % len(PALETTE)]
            _draw_box(axes, each, at, top, colour)
            if len(series) > 1:
                canvas.legend[scene.naming.alone(series[-1], names[series[-1]])] = Patch(color=colour, alpha=0.7)
        canvas.ticks(axes, [float(np.mean(at)) for at in ticks.values()], list(ticks))
        axes.set_ylim(0, 1.04 * axes.get_ylim()[1])
        if beyond := sum(int((each["fliers"] > top).sum()) for _, each in boxes):
            corner(axes, f"{beyond:,} beyond the axis")
        canvas.name(axes, scene.naming.phrase(keys), "", "Average absolute error")
    return scene.finish(canvas, _averaged(scene, used))


def _averaged(scene: Scene, used: dict[str, dict[str, None]]) -> str:
    """Over what each estimator's error is averaged: boxes over different quantities do not compare."""
    estimators: dict[str, list[str]] = {}
    for estimator, names in used.items():
        texts = [scene.naming.text("quantity", name) + " (relative)" * (name in scene.spec.relative) for name in names]
        if texts:
            estimators.setdefault(", ".join(texts), []).append(scene.naming.text("estimator", estimator))
    parts = [over + f" for {', '.join(each)}" * (len(estimators) > 1) for over, each in estimators.items()]
    return f"The error is averaged over {'; over '.join(parts)}."


def _draw_box(axes: Axes, box: dict[str, Any], at: float, top: float, colour: str) -> None:
    fliers = box["fliers"][box["fliers"] <= top]
    axes.bxp(
        [box | {"fliers": fliers[thinned(len(fliers), 200)]}],
        [at],
        widths=0.7,
        patch_artist=True,
        boxprops={"facecolor": (colour, 0.7)},
        medianprops={"color": "black"},
        flierprops={"marker": ".", "markersize": 3, "markeredgecolor": colour},
    )
