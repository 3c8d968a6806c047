"""Figures of measures: power curves, the ESD against the ASD, lollipop plots and nested-loop plots."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.analysis.names import CELL, is_rate, split_measure
from simstudy.analysis.selection import axes as axes_of
from simstudy.render.figures.canvas import GREY, Canvas, literal, logarithmic, look
from simstudy.render.figures.scene import CrowdedError, Labels, Scene, grouped
from simstudy.render.views import NothingSelectedError

_BAND = 1.96
_MOST_SERIES = 40
_WIDE_RANGE = 20


def _styles(scene: Scene, rows: pd.DataFrame, series: Sequence[str]) -> dict[str, dict]:
    """The look of each series, by its name, so that it is the same in every panel."""
    names = dict.fromkeys(_named(scene, keys) for keys, _ in grouped(rows, series))
    if len(names) > _MOST_SERIES:
        raise CrowdedError(f"{len(names):,} series are too many for one figure; select with where")
    return {name: look(i) for i, name in enumerate(names)}


def _named(scene: Scene, keys: Labels) -> str:
    return ", ".join(scene.naming.alone(key, label) for key, label in keys.items())


def _target(scene: Scene, name: str) -> float | None:
    """The value that a measure should have: the nominal level, no bias, or equal efficiency."""
    if split_measure(name)[0] == "coverage":
        return scene.spec.confidence
    return scene.spec.level if is_rate(name) else {"bias": 0, "median_bias": 0, "relative_efficiency": 1}.get(name)


def _lines(scene: Scene, canvas: Canvas, axes: Axes, rows: pd.DataFrame, series: Sequence[str], styles: dict) -> None:
    """`value` over `at`, with the 95% Monte Carlo band."""
    for keys, line in grouped(rows.sort_values("at", kind="stable"), series):
        name, reach = _named(scene, keys), _BAND * line["mcse"]
        [drawn] = axes.plot(line["at"], line["value"], **styles[name])
        axes.fill_between(
            line["at"],
            line["value"] - reach,
            line["value"] + reach,
            color=drawn.get_color(),
            alpha=0.18,
            lw=0,
        )
        canvas.legend |= {name: drawn} if name else {}
    canvas.legend = {name: canvas.legend[name] for name in styles if name in canvas.legend}


def _along(scene: Scene, rows: pd.DataFrame, x: str) -> pd.DataFrame:
    """The rows that lie on this axis, with their place `at` on it. A swept label gives way to its stem."""
    sweeps = axes_of(scene.cube).sweeps
    if x not in sweeps:
        at = rows["n"] if x == "n" else pd.factorize(rows[x])[0]
        return rows.assign(axis=x, at=at, tick=rows[x], **{x: 0 if x == "n" else ""})
    along, rows = sweeps[x][0], rows[rows[x].notna()]
    swept = rows[[name for name in sweeps if sweeps[name][0] == along]].notna().sum(axis=1)
    stems = [label.rsplit("_", count)[0] for label, count in zip(rows[along], swept, strict=True)]
    return rows.assign(axis=x, at=rows[x], **{along: stems, x: np.nan})


def _usual_axes(rows: pd.DataFrame, sweeps: list[str]) -> list[str]:
    """Of sweeps that cross, the first; sweeps of different labels each have their own. Without any, n."""
    found: list[str] = []
    for key in sweeps:
        if rows[key].nunique() > 1 and not any((rows[key].notna() & rows[x].notna()).any() for x in found):
            found.append(key)
    return found or [next((key for key in ("n", "scenario", "innovation") if rows[key].nunique() > 1), "n")]


def power(scene: Scene) -> Figure:
    name = scene.spec.measure or "rejection_rate"
    rows, sweeps = scene.rows([name]), axes_of(scene.cube).sweeps
    xs = scene.spec.xs or _usual_axes(rows, list(sweeps))
    dimensions = {sweeps[x][0] for x in xs if x in sweeps}
    rows = pd.concat([_along(scene, rows, x) for x in xs], ignore_index=True)
    if rows.empty:
        raise NothingSelectedError(f"nothing in the selection is swept over {' or '.join(xs)}")
    series = scene.series(rows, ("n",), ("estimator", "quantity"), ("scenario",))
    others = [key for key, (along, _) in sweeps.items() if along in dimensions and key not in xs]
    styles = _styles(scene, rows, series)
    canvas, panels = scene.panels(rows, series, (3.3, 2.7), also=["axis", *others])
    for axes, keys, part in panels:
        _lines(scene, canvas, axes, part, series, styles)
        x = part["axis"].iloc[0]
        if x not in sweeps:
            ticks = part.drop_duplicates("at")
            if x == "n":
                logarithmic(axes, "x", 1, 1)
            room = max(6, canvas.room // len(ticks))
            axes.set_xticks(ticks["at"], [literal(scene.naming.text(x, tick), room) for tick in ticks["tick"]])
        if (target := _target(scene, name)) is not None:
            axes.axhline(target, color=GREY, linestyle=":", linewidth=1)
        if is_rate(name) and not name.startswith("coverage"):
            axes.set_ylim(0, 1.02)
        canvas.name(axes, scene.naming.phrase(keys), scene.naming.heading(x), scene.naming.text("measure", name))
    dotted = "" if (target := _target(scene, name)) is None else f"; the dotted line is at {target:g}"
    return scene.finish(canvas, f"Bands are 95% Monte Carlo intervals{dotted}.")


def esd(scene: Scene) -> Figure:
    rows = scene.rows(["esd", "asd", "mean_se"])
    rows = rows[(rows["value"] > 0) & np.isfinite(rows["value"])].assign(at=lambda each: each["n"].clip(lower=1))
    if rows.empty:
        raise NothingSelectedError("the selection has no spread to draw")
    series = [*scene.spec.series, "measure"]
    styles = _styles(scene, rows, series)
    canvas, panels = scene.panels(rows, [*series, "n"], (2.45, 2.1))
    for axes, keys, part in panels:
        _lines(scene, canvas, axes, part, series, styles)
        low, high = np.clip([part["value"].min(), part["value"].max()], 1e-100, 1e100)
        axes.set_ylim(low / 1.25, high * 1.25)
        logarithmic(axes, "x", 1, 1)
        logarithmic(axes, "y", low, high)
        sizes = part["at"].unique()
        axes.set_xticks(np.sort(sizes)[:: 1 + len(sizes) // 6])
        canvas.name(axes, scene.naming.phrase(keys), scene.naming.heading("n"), "Standard deviation")
    return scene.finish(canvas, "Bands are 95% Monte Carlo intervals.")


def lollipop(scene: Scene) -> Figure:
    name = scene.spec.measure or "bias"
    rows, target = scene.rows([name]), _target(scene, name) or 0
    series = scene.series(rows, ("n", "estimator")) or ["estimator"]
    places = {each: i for i, each in enumerate(_styles(scene, rows, series))}
    colours = list(dict.fromkeys(rows[series[-1]]))
    canvas, panels = scene.panels(rows, series, (2.7, 1.1 + 0.2 * len(places)))
    for axes, keys, part in panels:
        for labels, line in grouped(part, series):
            at, (value, mcse) = places[_named(scene, labels)], line[["value", "mcse"]].iloc[0]
            style: dict = look(colours.index(labels[series[-1]])) | {"linestyle": "none", "markersize": 4.5}
            axes.hlines(at, target, value, colors=style["color"], linewidth=0.6)
            axes.errorbar(value, at, xerr=_BAND * np.nan_to_num(mcse), capsize=2.5, **style)
        axes.axvline(target, color=GREY, linestyle=":", linewidth=1)
        axes.set_yticks(range(len(places)), [literal(each, 24) * canvas.leads(axes) for each in places])
        axes.set_ylim(len(places) - 0.5, -0.5)
        axes.locator_params(axis="x", nbins=4)
        canvas.name(axes, scene.naming.phrase(keys), scene.naming.text("measure", name))
    return scene.finish(canvas, "Bars are 95% Monte Carlo intervals.")


def nested_loop(scene: Scene) -> Figure:
    name = scene.spec.measure or "rmse"
    rows = scene.rows([name])
    series = scene.series(rows, ("estimator",))
    loops = [key for key in CELL if key not in (*series, *scene.spec.panels) and rows[key].nunique() > 1] or ["n"]
    styles = _styles(scene, rows, series)
    canvas, panels = scene.panels(rows, [*series, *loops], (6.2, 2.2 + 0.4 * len(loops)))
    for axes, keys, part in panels:
        codes = part[loops].apply(lambda column: pd.factorize(column)[0])
        part = part.assign(at=codes.groupby(loops).ngroup())
        edges = np.arange(part["at"].max() + 2)
        for labels, line in grouped(part, series):
            values = line.drop_duplicates("at").set_index("at")["value"].reindex(edges[:-1])
            style = {key: styles[_named(scene, labels)][key] for key in ("color", "linestyle", "linewidth")}
            drawn = axes.stairs(values.to_numpy(), edges, baseline=None, **style)
            canvas.legend |= {_named(scene, labels): drawn} if labels else {}
        if (target := _target(scene, name)) is not None:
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
