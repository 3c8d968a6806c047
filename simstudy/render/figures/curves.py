"""Figures of a measure over an axis: power curves, curves over an index, the ESD over n, and tests over their level."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.analysis.names import OF_TESTS
from simstudy.errors import InputError
from simstudy.render.figures.canvas import GREY, Canvas, logarithmic
from simstudy.render.figures.lines import draw_lines, styles_of, target_of
from simstudy.render.figures.scene import Scene, grouped
from simstudy.render.views import InapplicableError

_USUAL_LEVELS = (0.001, 0.005, 0.01, 0.025, 0.05, 0.1)
_STEPS = 40


def power(scene: Scene) -> Figure:
    name = scene.spec.measure or "rejection_rate"
    rows = scene.rows([name])
    xs = scene.spec.xs or _usual_axes(scene, rows)
    return _over(scene, name, rows, xs, [("n",), ("estimator", "quantity"), ("scenario",)])


def curve(scene: Scene) -> Figure:
    """By default the mean over the index of an array, beside the true values."""
    name = scene.spec.measure or ("mean" if scene.cube.sizes.get("quantity") else "rejection_rate")
    rows = scene.rows([name])
    if name in ("mean", "median"):
        rows = pd.concat([rows, scene.true_rows()], ignore_index=True)
    index = [key for key in scene.keys.along("quantity")[-1:] if rows[key].notna().any()]
    return _over(scene, name, rows, scene.spec.xs or index or _usual_axes(scene, rows), [("estimator",), ("n",)])


def _usual_axes(scene: Scene, rows: pd.DataFrame) -> list[str]:
    """Of numeric sweeps that cross, the first; sweeps of different labels each have their own. Without any, n."""
    found: list[str] = []
    for along in ("scenario", "innovation", "estimator", "quantity"):
        for key in (key for key in scene.keys.along(along) if not scene.keys.is_text(key)):
            if rows[key].nunique() > 1 and not any((rows[key].notna() & rows[x].notna()).any() for x in found):
                found.append(key)
    return found or [next((key for key in ("n", "scenario", "innovation") if rows[key].nunique() > 1), "n")]


def _is_numeric(scene: Scene, x: str) -> bool:
    return x in scene.listed or (x in scene.keys.sweeps and not scene.keys.is_text(x))


def _along(scene: Scene, rows: pd.DataFrame, x: str) -> pd.DataFrame:
    """The rows that lie on this axis, with their place `at` on it."""
    if x not in rows:
        raise InputError(f"x: the measure does not depend on the {x}")
    rows = rows[rows[x].notna()]
    at = rows[x] if _is_numeric(scene, x) or (x == "n" and rows[x].all()) else pd.factorize(rows[x])[0]
    return rows.assign(axis=x, at=at, tick=rows[x], **{x: 0 if x == "n" else "" if x in scene.keys.labels else np.nan})


def _over(scene: Scene, name: str, rows: pd.DataFrame, xs: Sequence[str], usual: list[tuple[str, ...]]) -> Figure:
    rows = scene.unfold(rows, *xs)
    rows = pd.concat([_along(scene, rows, x) for x in xs], ignore_index=True)
    if not (is_shown := rows["measure"] == name).any():
        raise InapplicableError(f"nothing in the selection is swept over {' or '.join(xs)}")
    series = scene.series(rows[is_shown], *usual)
    styles, target = styles_of(scene, rows[is_shown], series), target_of(scene, name)
    canvas, panels = scene.panels(rows, series, (3.3, 2.7), also=["axis"])
    for axes, keys, part in panels:
        draw_lines(scene, canvas, axes, part[part["measure"] == name], series, styles)
        _draw_truth(canvas, axes, part[part["measure"] != name], series)
        x, ticks = part["axis"].iloc[0], part.drop_duplicates("at")
        if x == "n" and ticks["tick"].all():
            logarithmic(axes, "x", 1, 1)
        if not _is_numeric(scene, x):
            canvas.ticks(axes, ticks["at"], [scene.naming.text(x, tick) for tick in ticks["tick"]])
        elif not (ticks["at"] % 1).any():
            axes.locator_params(axis="x", integer=True, nbins=6)
        if target is not None:
            axes.axhline(target, color=GREY, linestyle=":", linewidth=1)
        axes.set(xlim=scene.spec.x_range, ylim=scene.spec.y_range or ((0, 1.02) if name in OF_TESTS else None))
        canvas.name(axes, scene.naming.phrase(keys), scene.naming.heading(x), scene.naming.text("measure", name))
    dotted = "" if target is None else f"; the dotted line is at {target:g}"
    return scene.finish(canvas, f"Bands are 95% Monte Carlo intervals{dotted}.")


def _draw_truth(canvas: Canvas, axes: Axes, rows: pd.DataFrame, series: Sequence[str]) -> None:
    """Each distinct line of true values."""
    lines = (line.sort_values("at") for _, line in grouped(rows, series) if len(line))
    for at, values in dict.fromkeys((tuple(line["at"]), tuple(line["value"])) for line in lines):
        [canvas.legend["True value"]] = axes.plot(at, values, color="black", linewidth=0.8, zorder=1.5)


def esd(scene: Scene) -> Figure:
    rows = scene.rows(["esd", "asd", "mean_se"], "spread")
    rows = rows[(rows["value"] > 0) & np.isfinite(rows["value"])].assign(at=lambda each: each["n"].clip(lower=1))
    if rows.empty:
        raise InapplicableError("the selection has no spread to draw")
    series = [*scene.spec.series, "measure"]
    styles = styles_of(scene, rows, series)
    canvas, panels = scene.panels(rows, [*series, "n"], (2.45, 2.1))
    for axes, keys, part in panels:
        draw_lines(scene, canvas, axes, part, series, styles)
        low, high = np.clip([part["value"].min(), part["value"].max()], 1e-100, 1e100)
        axes.set_ylim(low / 1.25, high * 1.25)
        logarithmic(axes, "x", 1, 1)
        logarithmic(axes, "y", low, high)
        sizes = part["at"].unique()
        axes.set_xticks(np.sort(sizes)[:: 1 + len(sizes) // 6])
        has_n = part["n"].any()
        if not has_n:
            axes.tick_params(axis="x", which="both", bottom=False, labelbottom=False)
        canvas.name(axes, scene.naming.phrase(keys), scene.naming.heading("n") if has_n else "", "Standard deviation")
    return scene.finish(canvas, "Bands are 95% Monte Carlo intervals.")


def pvalue(scene: Scene) -> Figure:
    """Davidson and MacKinnon's P-value plot: the rejection rate at every nominal level."""
    rows = scene.rows(["rejection_rate"], levels=_levels(scene))
    return _over_levels(scene, rows, ("Nominal level", "Rejection rate"), "an exact test under its null")


def size_power(scene: Scene) -> Figure:
    """Davidson and MacKinnon's size-power plot: the size-adjusted power at every size."""
    rows = scene.rows(["size_adjusted_power"], levels=_levels(scene))
    nulls = scene.keys.present(scene.spec.null)
    rows = rows[~np.all([rows[key].isin(kept) for key, kept in nulls.items()], axis=0)]
    if rows.empty:
        raise InapplicableError("the selection has no cell but those of the null")
    return _over_levels(scene, rows, ("True size", "Power"), "a test without power")


def _levels(scene: Scene) -> list[float]:
    low, high = np.clip(scene.spec.x_range or (0, 1), 0.0005, 0.9995)
    grid = {*np.linspace(low, high, _STEPS + 1).round(4).tolist(), *_USUAL_LEVELS}
    return sorted(level for level in grid if low <= level <= high)


def _over_levels(scene: Scene, rows: pd.DataFrame, names: tuple[str, str], diagonal: str) -> Figure:
    rows = scene.unfold(rows.rename(columns={"level": "at"}))
    series = scene.series(rows, ("estimator", "quantity"), ("n",), ("scenario",))
    styles = styles_of(scene, rows, series)
    canvas, panels = scene.panels(rows, series, (2.9, 2.9))
    ends = scene.spec.x_range or (0, 1)
    for axes, keys, part in panels:
        draw_lines(scene, canvas, axes, part, series, styles)
        axes.plot(ends, ends, color=GREY, linestyle=":", linewidth=1)
        axes.set(xlim=ends, ylim=scene.spec.y_range or (0, min(1.02, 1.1 * max(ends[1], rows["value"].max()))))
        axes.locator_params(nbins=5)
        canvas.name(axes, scene.naming.phrase(keys), *names)
    return scene.finish(canvas, f"Bands are 95% Monte Carlo intervals; the dotted line is that of {diagonal}.")
