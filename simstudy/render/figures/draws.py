"""Figures of the replications themselves: histograms, QQ plots and zip plots.

Each series is reduced to what is drawn of it as soon as it is read.
"""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.special import ndtri

from simstudy.analysis.blocks import Block, blocks
from simstudy.analysis.estimates import ESTIMATED, INTERVALS, Estimates
from simstudy.analysis.names import FIT
from simstudy.analysis.selection import labels, select
from simstudy.arrays import Floats
from simstudy.render.figures.canvas import GREY, PALETTE, corner
from simstudy.render.figures.scene import CrowdedError, Scene
from simstudy.render.views import InapplicableError, query

_MOST_FITS = 1000
_MOST_POINTS = 1000


class _Series(NamedTuple):
    """The finite estimates of one quantity by one estimator in one cell, or the statistics of a test.

    A true value that varies with the replication is taken off the estimates and limits, which leaves a truth of 0.
    """

    estimate: Floats
    limits: Floats
    truth: float
    asd: float
    n: int
    called: str


def selected_blocks(scene: Scene, *variables: str) -> Iterator[Block]:
    chosen = select(scene.cube, scene.spec.where)
    if (fits := np.prod([chosen.sizes[name] for name in FIT])) > _MOST_FITS:
        raise CrowdedError(f"{fits:,} cells and estimators are too many for one figure; select with where")
    scene.rows(["mean"], "estimates")
    return blocks(chosen, (*ESTIMATED, "asd", *variables), scene.spec.exclude)


def _digests(scene: Scene, digest: Callable[[_Series], Any], confidence: float | None = None) -> pd.DataFrame:
    """A row for each series of which `digest` makes something. Tests count if they are named, or stand alone."""
    with_tests = not confidence and ("quantity" in scene.spec.where or not labels(scene.cube, "quantity"))
    rows = [
        (*fit, column, found)
        for block in selected_blocks(scene, *(INTERVALS if confidence else ["statistic"] * with_tests))
        for fit, column, series in chain(_of_estimates(block, confidence), _of_tests(block))
        if len(series.estimate) > 1 and (found := digest(series)) is not None
    ]
    return framed(scene, rows, "estimates with intervals and true values" if confidence else "estimates")


def _of_estimates(block: Block, confidence: float | None) -> Iterator[tuple[tuple, str, _Series]]:
    for part in block.parts("quantity"):
        x, asd = Estimates(block, part), block.constants("asd", part)
        ends = x.intervals(confidence)[:2] if confidence else ()
        for index, fit in block.fits():
            for q, quantity in enumerate(x.names):
                at = (*index, q)
                shift, truth = (x.truth[at], 0.0) if x.varies[at] else (0.0, np.fmax.reduce(x.truth[at]))
                finite = np.isfinite(values := x.values[at] - shift)
                limits = np.array([(each[at] - shift)[finite] for each in ends])
                called = "Estimate − truth" if x.varies[at] else "Estimate"
                yield fit, quantity, _Series(values[finite], limits, truth, asd[at], fit[2], called)


def _of_tests(block: Block) -> Iterator[tuple[tuple, str, _Series]]:
    for part in block.parts("test") if "statistic" in block.data else ():
        statistics = block.draws("statistic", part)
        for index, fit in block.fits():
            for test, values in zip(labels(block.data, "test")[part], statistics[index], strict=True):
                yield fit, test, _Series(values[np.isfinite(values)], np.empty(0), np.nan, np.nan, fit[2], "Statistic")


def framed(scene: Scene, rows: list[tuple], needs: str) -> pd.DataFrame:
    if not rows:
        raise InapplicableError(f"the selection has too few {needs} to draw")
    return scene.swept(pd.DataFrame(rows, columns=[*FIT, "quantity", "digest"]))


def _bins(series: _Series) -> tuple[Floats, Floats, float, int, str]:
    """The bins reach as far as the data, but for outliers that would squeeze the rest into one."""
    known, root = np.isfinite(series.truth), np.sqrt(series.n or 1)
    values = root * (series.estimate - series.truth) if known else series.estimate
    least, lower, upper, most = np.quantile(values, [0, 0.25, 0.75, 1])
    reach = 3.5 * (upper - lower) or np.inf
    low, high = max(least, lower - reach), min(most, upper + reach)
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        low, high = low - 0.5 * (abs(low) or 1), high + 0.5 * (abs(high) or 1)
    counts, edges = np.histogram(values, int(np.clip(3 * np.cbrt(len(values)), 8, 80)), (low, high))
    shown = series.called.lower() if not known else "√n (estimate − truth)" if series.n else "estimate − truth"
    limit = root * series.asd if known else np.nan
    return counts / (len(values) * np.diff(edges)), edges, float(limit), len(values) - int(counts.sum()), shown


def histogram(scene: Scene) -> Figure:
    canvas, panels = scene.panels(_digests(scene, _bins), (), (2.45, 2.1))
    for axes, keys, rows in panels:
        density, edges, limit, beyond, shown = rows["digest"].iloc[0]
        canvas.legend["Replications"] = axes.stairs(density, edges, fill=True, color=PALETTE[5], alpha=0.8)
        remarks = [f"{beyond:,} beyond the axis"] * bool(beyond)
        if 0 < limit < np.inf:
            x = np.linspace(min(edges[0], -3.5 * limit), max(edges[-1], 3.5 * limit), 300)
            normal = np.exp(-0.5 * (x / limit) ** 2) / (limit * np.sqrt(2 * np.pi))
            [canvas.legend["Normal limit"]] = axes.plot(x, normal, color=PALETTE[1], linewidth=1.4)
        elif shown != "statistic":
            remarks.append("no normal limit known")
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
        corner(axes, "\n".join(remarks))
        canvas.name(axes, scene.naming.phrase(keys), shown, "Density")
    return scene.finish(canvas)


def thinned(size: int, most: int = _MOST_POINTS) -> np.ndarray:
    """Evenly spread ranks, with both ends."""
    return np.unique(np.linspace(0, size - 1, min(size, most)).round().astype(int))


def _quantiles(series: _Series) -> tuple[Floats, Floats, float, float, bool, str]:
    size, ordered = len(series.estimate), np.sort(series.estimate)
    tails = np.minimum(np.arange(30), size - 1)
    ranks = np.unique([*thinned(size, 300), *tails, *(size - 1 - tails)])
    points = ndtri((ranks + 0.5) / size), ordered[ranks]
    if np.isfinite(series.truth) and 0 < series.asd < np.inf:
        return *points, series.truth, series.asd, True, series.called
    lower, upper = np.quantile(ordered, [0.25, 0.75])
    return *points, (lower + upper) / 2, (upper - lower) / (2 * ndtri(0.75)), False, series.called


def qq(scene: Scene) -> Figure:
    canvas, panels = scene.panels(_digests(scene, _quantiles), (), (2.45, 2.2))
    for axes, keys, rows in panels:
        normal, sample, centre, spread, limit, called = rows["digest"].iloc[0]
        axes.plot(normal, sample, ".", color=PALETTE[0], markersize=3)
        name, dashes = ("Normal limit", "-") if limit else ("Line through the quartiles", "--")
        [canvas.legend[name]] = axes.plot(normal, centre + spread * normal, dashes, color=PALETTE[1], linewidth=1.1)
        canvas.name(axes, scene.naming.phrase(keys), "Normal quantile", called)
    return scene.finish(canvas)


def _ranked_intervals(series: _Series) -> tuple | None:
    """Some of the intervals, in the order of the error over the interval's reach on the side of the truth."""
    usable = ~np.isnan(series.limits).any(axis=0)
    if usable.sum() < 2 or not np.isfinite(series.truth):
        return None
    (low, high), estimate, truth = series.limits[:, usable], series.estimate[usable], series.truth
    covers = (low <= truth) & (truth <= high)
    with np.errstate(all="ignore"):
        distance = np.abs((truth - estimate) / (np.where(truth < estimate, low, high) - estimate))
    ranks = thinned(len(covers))
    shown = np.lexsort([np.nan_to_num(distance, posinf=np.inf), ~covers])[ranks]
    return 100 * (ranks + 0.5) / len(covers), low[shown], high[shown], covers[shown], covers.mean(), truth


def zip_plot(scene: Scene) -> Figure:
    confidence = query(scene.spec, ()).values("confidence")[0]
    nominal = 100 * confidence
    canvas, panels = scene.panels(_digests(scene, _ranked_intervals, confidence), (), (2.45, 2.5))
    for axes, keys, rows in panels:
        centile, low, high, covers, coverage, truth = rows["digest"].iloc[0]
        reaches = np.maximum(high - truth, truth - low)
        reach = np.quantile(finite, 0.99) if len(finite := reaches[np.isfinite(reaches)]) else 1.0
        low, high = (np.nan_to_num(each, neginf=truth - 2 * reach, posinf=truth + 2 * reach) for each in (low, high))
        for name, kept, colour in (("Covers", covers, PALETTE[5]), ("Misses", ~covers, PALETTE[1])):
            axes.hlines(centile[kept], low[kept], high[kept], colors=colour, linewidth=max(0.4, 60 / len(low)))
            canvas.legend[name] = Patch(color=colour)
        canvas.legend["True value"] = axes.axvline(truth, color="black", linewidth=0.8)
        canvas.legend[f"Nominal {nominal:g}%"] = axes.axhline(nominal, color=GREY, linestyle=":", linewidth=1)
        if reach:
            axes.set_xlim(truth - 1.1 * reach, truth + 1.1 * reach)
        axes.locator_params(axis="x", nbins=4)
        axes.set(ylim=(0, 110), yticks=range(0, 101, 25))
        corner(axes, f"coverage {coverage:.3f}")
        canvas.name(axes, scene.naming.phrase(keys), f"{nominal:g}% interval", "Centile of |error| / SE")
    return scene.finish(canvas)
