"""Published values against ours."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.analysis.audit import compare
from simstudy.analysis.names import is_rate
from simstudy.analysis.selection import select
from simstudy.render.figures.canvas import GREY, PALETTE, Canvas, corner, logarithmic
from simstudy.render.figures.scene import Scene, grouped, wrapped
from simstudy.render.naming import Naming
from simstudy.render.views import NothingSelectedError

_LOOKS = {"agrees": ("o", PALETTE[0]), "inconclusive": ("^", PALETTE[4]), "differs": ("x", PALETTE[1])}


def published(scene: Scene) -> Figure:
    audit = compare(select(scene.cube, scene.spec.where))
    scene.partial = audit.attrs["partial"]
    if scene.spec.measure:
        audit = audit[audit["measure"] == scene.spec.measure]
    return scene.finish(scatter(scene.swept(audit), [*scene.spec.panels, "measure"], scene.naming))


def scatter(audit: pd.DataFrame, keys: list[str], naming: Naming) -> Canvas:
    """A panel of audited cells for each combination of the keys."""
    cells = audit[audit["value"].notna()].astype({"published": float})
    if cells.empty:
        raise NothingSelectedError("the selection has no published value beside one of ours")
    parts = list(grouped(cells, keys))
    canvas = Canvas(wrapped(len(parts), 4), (2.7, 2.7))
    for axes, (labels, rows) in zip(canvas.panels, parts, strict=True):
        for verdict, (marker, colour) in _LOOKS.items():
            if len(kept := rows[rows["verdict"] == verdict]):
                style: dict[str, Any] = {
                    "color": colour,
                    "markersize": 4,
                    "markerfacecolor": "none",
                    "markeredgewidth": 0.8,
                }
                [canvas.legend[verdict]] = axes.plot(kept["published"], kept["value"], marker, **style)
        _square(axes, rows)
        canvas.name(axes, naming.phrase(labels), "Published", "Ours")
    canvas.legend = {verdict: canvas.legend[verdict] for verdict in _LOOKS if verdict in canvas.legend}
    return canvas


def _square(axes: Axes, rows: pd.DataFrame) -> None:
    """Equal axes around the published values, with the diagonal. A wild figure of ours may lie beyond."""
    theirs, ours = rows["published"], rows["value"]
    low, high = theirs.min(), theirs.max()
    if low > 0 and high > 30 * low and not is_rate(rows["measure"].iloc[0]):
        low, high = min(low, ours[ours > low / 10].min()) / 1.4, max(high, ours[ours < 10 * high].max()) * 1.4
        for side in "xy":
            logarithmic(axes, side, low, high)
    else:
        span = (high - low) or abs(high) or 1
        near = ours[ours.between(low - span, high + span)]
        low, high = min(low, near.min()) - 0.06 * span, max(high, near.max()) + 0.06 * span
        axes.locator_params(nbins=5)
    axes.plot([low, high], [low, high], color=GREY, linewidth=0.7, zorder=0)
    axes.set(xlim=(low, high), ylim=(low, high))
    if beyond := int((~ours.between(low, high)).sum()):
        corner(axes, f"{beyond:,} beyond the axis", left=True)
