"""Figures of one measure cell by cell: lollipop plots, nested-loop plots and heat maps."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from simstudy.analysis.names import CELL, OF_TESTS, PLACE
from simstudy.errors import InputError
from simstudy.render.entries import formatted
from simstudy.render.figures.canvas import GREY, Canvas, literal, logarithmic, look
from simstudy.render.figures.lines import BAND, styles_of, target_of
from simstudy.render.figures.scene import CrowdedError, Scene, grouped
from simstudy.render.views import InapplicableError

_WIDE_RANGE = 20
_MOST_TILES = 200
_MOST_NUMBERED = 16


def lollipop(scene: Scene) -> Figure:
    name = scene.spec.measure or "bias"
    rows, target = scene.unfold(scene.rows([name])), target_of(scene, name) or 0
    series = scene.series(rows, ("n", "estimator")) or ["estimator"]
    places = {each: i for i, each in enumerate(styles_of(scene, rows, series))}
    colours = list(dict.fromkeys(rows[series[-1]]))
    texts = [literal(each, 28) for each in places]
    line_height = 0.06 + 0.14 * max(text.count("\n") + 1 for text in texts)
    canvas, panels = scene.panels(rows, series, (2.7, 1.1 + line_height * len(places)))
    for axes, keys, part in panels:
        for labels, line in grouped(part, series):
            at, (value, mcse) = places[scene.named(labels)], line[["value", "mcse"]].iloc[0]
            style: dict = look(colours.index(labels[series[-1]])) | {"linestyle": "none", "markersize": 4.5}
            axes.hlines(at, target, value, colors=style["color"], linewidth=0.6)
            axes.errorbar(value, at, xerr=BAND * np.nan_to_num(mcse), capsize=2.5, **style)
        axes.axvline(target, color=GREY, linestyle=":", linewidth=1)
        axes.set_yticks(range(len(places)), [text * canvas.leads(axes) for text in texts])
        axes.set_ylim(len(places) - 0.5, -0.5)
        axes.locator_params(axis="x", nbins=4)
        canvas.name(axes, scene.naming.phrase(keys), scene.naming.text("measure", name))
    return scene.finish(canvas, "Bars are 95% Monte Carlo intervals.")


def nested_loop(scene: Scene) -> Figure:
    name = scene.spec.measure or "rmse"
    rows = scene.rows([name])
    series = scene.series(rows, ("estimator",))
    loops = [key for key in CELL if key not in (*series, *scene.spec.panels) and rows[key].nunique() > 1] or ["n"]
    styles = styles_of(scene, rows, series)
    canvas, panels = scene.panels(rows, [*series, *loops], (6.2, 2.2 + 0.4 * len(loops)))
    for axes, keys, part in panels:
        codes = part[loops].apply(lambda column: pd.factorize(column)[0])
        part = part.assign(at=codes.groupby(loops).ngroup())
        edges = np.arange(part["at"].max() + 2)
        for labels, line in grouped(part, series):
            values = line.drop_duplicates("at").set_index("at")["value"].reindex(edges[:-1])
            style = {key: styles[scene.named(labels)][key] for key in ("color", "linestyle", "linewidth")}
            drawn = axes.stairs(values.to_numpy(), edges, baseline=None, **style)
            canvas.legend |= {scene.named(labels): drawn} if labels else {}
        if (target := target_of(scene, name)) is not None:
            axes.axhline(target, color=GREY, linestyle=":", linewidth=1)
        elif 0 < _WIDE_RANGE * (low := part["value"].min()) < (high := part["value"].max()) < 1e100:
            logarithmic(axes, "y", low, high)
        _draw_loops(scene, canvas, axes, part.drop_duplicates("at").sort_values("at")[loops])
        canvas.name(axes, scene.naming.phrase(keys), "", scene.naming.text("measure", name))
    return scene.finish(canvas, "Each step is a cell; the grey stairs give its labels, from the lowest up.")


def _draw_loops(scene: Scene, canvas: Canvas, axes: Axes, cells: pd.DataFrame) -> None:
    """Beneath the curves, a staircase for each key that says which of its labels a cell has."""
    low, high = axes.get_ylim()
    ticks, below = [tick for tick in axes.get_yticks() if low <= tick <= high], 0.24 * (cells.shape[1] + 0.15)
    step, shares = 0.24 / (1 + below), axes.get_xaxis_transform()  # heights are shares of the panel
    for i, key in enumerate(cells):
        codes, names = pd.factorize(cells[key])
        floor = below / (1 + below) - step * (i + 1)
        heights = floor + 0.45 * step * codes / max(1, len(names) - 1)
        axes.stairs(heights, np.arange(len(cells) + 1), baseline=None, color=GREY, linewidth=0.8, transform=shares)
        heading = scene.naming.heading(key)
        text = f"{heading}: {'; '.join(scene.naming.text(key, name) for name in names)}"
        if len(text) > 1.3 * canvas.room:
            scene.notes += [f"{text}."] * (f"{text}." not in scene.notes)
            text = f"{heading}: see the note"
        axes.text(0.01 * len(cells), floor + 0.52 * step, literal(text), fontsize=7.5, color=GREY, transform=shares)
    bottom = low * (low / high) ** below if axes.get_yscale() == "log" else low - below * (high - low)
    axes.set(xlim=(0, len(cells)), xticks=[], yticks=ticks, ylim=(bottom, high))
    axes.set_yticks([], minor=True)
    axes.spines["bottom"].set_visible(False)


def heatmap(scene: Scene) -> Figure:
    name = scene.spec.measure or ("rmse" if scene.cube.sizes.get("quantity") else "rejection_rate")
    rows = scene.rows([name])
    x, y = _sides(scene, rows)
    rows = scene.unfold(rows.dropna(subset=[x, y]), x, y)
    if rows.empty:
        raise InapplicableError(f"nothing in the selection has both {x} and {y}")
    across, down = (_in_order(rows[key]) for key in (x, y))
    if max(len(across), len(down)) > _MOST_TILES:
        raise CrowdedError(f"a heat map has at most {_MOST_TILES} tiles to a side; select with where")
    beside = [literal(scene.naming.text(y, label), 28) for label in down]
    tall = 0.1 + 0.16 * max(text.count("\n") + 1 for text in beside)
    size = np.clip(1.6 + 0.5 * len(across), 3.3, 9.6), np.clip(1.0 + tall * len(down), 2.4, 12)
    canvas, panels = scene.panels(rows, (x, y), size)
    step, colours = int(np.ceil(tall * len(down) / size[1])), _colours(scene, name, rows["value"])
    for axes, keys, part in panels:
        values = np.full((len(down), len(across)), np.nan)
        values[down.get_indexer(part[y]), across.get_indexer(part[x])] = part["value"]
        image = axes.imshow(values, aspect="auto", origin="upper", interpolation="nearest", **colours)
        for (i, j), value in np.ndenumerate(values if len(across) <= _MOST_NUMBERED and step == 1 else []):
            if np.isfinite(value):
                ink = "black" if np.dot(image.to_rgba(value)[:3], (0.3, 0.59, 0.11)) > 0.5 else "white"
                digits = int(np.clip(2 - np.floor(np.log10(max(abs(image.norm.vmin), abs(image.norm.vmax)))), 0, 4))  # type: ignore[arg-type]
                axes.text(j, i, formatted(value, digits), ha="center", va="center", fontsize=7, color=ink)
        canvas.ticks(axes, range(len(across)), [scene.naming.text(x, label) for label in across])
        axes.set_yticks(range(len(down))[::step], [text * canvas.leads(axes) for text in beside[::step]])
        canvas.name(axes, scene.naming.phrase(keys), scene.naming.heading(x), scene.naming.heading(y))
    bar = canvas.figure.colorbar(image, ax=canvas.panels, aspect=30)
    bar.set_label(literal(scene.naming.text("measure", name), 28), fontsize=9)
    bar.ax.tick_params(labelsize=8)
    return scene.finish(canvas, f"The largest Monte Carlo error is {rows['mcse'].max():.2g}.")


def _sides(scene: Scene, rows: pd.DataFrame) -> tuple[str, str]:
    """The keys that were asked for; or else the first that vary, swept names before all."""
    given = [*(scene.spec.xs or [""]), scene.spec.y]
    if absent := [key for key in given if key and key not in rows]:
        raise InputError(f"the measure does not depend on the {absent[0]}")
    keys = [*scene.keys.sweeps, "n", *scene.listed, *PLACE]
    spare = [key for key in dict.fromkeys(keys) if key in rows and key not in (*given, *scene.spec.panels)]
    for side in (0, 1):
        if not given[side]:
            others = [key for key in given if key]
            given[side] = max(spare, key=lambda key: _adds_to(rows, others, key))
            spare.remove(given[side])
    return given[0], given[1]


def _adds_to(rows: pd.DataFrame, others: list[str], key: str) -> bool:
    """Whether a key tells apart rows that the others do not."""
    return bool(rows.groupby(others)[key].nunique().max() > 1) if others else rows[key].nunique() > 1


def _in_order(labels: pd.Series) -> pd.Index:
    found = pd.Index(labels.unique())
    return found.sort_values() if pd.api.types.is_numeric_dtype(found) else found


def _colours(scene: Scene, name: str, values: pd.Series) -> dict[str, Any]:
    """One scale for all panels. It diverges from the value that the measure should have, but for a test's power."""
    finite, target = values[np.isfinite(values)], target_of(scene, name)
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 1.0)
    if target is None or name in OF_TESTS:
        return {"cmap": "cividis", "norm": Normalize(low, high if high > low else low + (abs(low) or 1))}
    reach = max(high - target, target - low) or 1.0
    return {"cmap": "PuOr_r", "norm": Normalize(target - reach, target + reach)}
