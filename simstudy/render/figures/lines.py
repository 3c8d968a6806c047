"""Lines with Monte Carlo bands, which several kinds of figure share."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from simstudy.analysis.names import SETTINGS, setting_of, split_measure
from simstudy.render.figures.canvas import Canvas, look
from simstudy.render.figures.scene import CrowdedError, Scene, grouped

BAND = 1.96
_MOST_SERIES = 40
_MOST_MARKERS = 25
_TARGETS = dict.fromkeys(("bias", "median_bias", "relative_bias", "relative_se_error", "mean_difference"), 0)
_TARGETS["relative_efficiency"] = 1

Styles = dict[str, dict[str, Any]]


def styles_of(scene: Scene, rows: pd.DataFrame, series: Sequence[str]) -> Styles:
    """The look of each series, by its name, so that it is the same in every panel."""
    names = dict.fromkeys(scene.named(keys) for keys, _ in grouped(rows, series))
    if len(names) > _MOST_SERIES:
        raise CrowdedError(f"{len(names):,} series are too many for one figure; select with where")
    return {name: look(i) for i, name in enumerate(names)}


def target_of(scene: Scene, name: str) -> float | None:
    """The one value that a measure should have, if any: the nominal level, no bias, or equal efficiency."""
    stem = split_measure(name)[0]
    if (setting := setting_of(name)) in SETTINGS and stem != "interval_length":
        nominal = getattr(scene.spec, setting)
        return nominal if not isinstance(nominal, tuple) else nominal[0] if len(nominal) == 1 else None
    return _TARGETS.get(stem)


def draw_lines(
    scene: Scene, canvas: Canvas, axes: Axes, rows: pd.DataFrame, series: Sequence[str], styles: Styles
) -> None:
    """`value` over `at`, with the 95% Monte Carlo band. A line of one point gets a bar."""
    for keys, line in grouped(rows.sort_values("at", kind="stable"), series):
        name, reach = scene.named(keys), BAND * line["mcse"]
        markers = 0.15 if len(line) > _MOST_MARKERS else None
        [drawn] = axes.plot(line["at"], line["value"], markevery=markers, **styles[name])
        band = line["at"], line["value"] - reach, line["value"] + reach
        if len(line) > 1:
            axes.fill_between(*band, color=drawn.get_color(), alpha=0.18, lw=0)
        else:
            axes.vlines(*band, color=drawn.get_color(), alpha=0.4, lw=3)
        canvas.legend |= {name: drawn} if name else {}
    canvas.legend = {name: canvas.legend[name] for name in (*styles, *canvas.legend) if name in canvas.legend}
