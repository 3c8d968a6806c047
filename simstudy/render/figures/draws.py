"""Figures of the replications themselves: histograms, QQ plots and zip plots.

Each series is reduced to what is drawn of it as soon as it is read.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.special import ndtri

from simstudy.analysis.blocks import Block, blocks
from simstudy.analysis.names import FIT
from simstudy.analysis.selection import labels, select
from simstudy.arrays import Floats
from simstudy.render.figures.canvas import GREY, PALETTE, corner
from simstudy.render.figures.scene import CrowdedError, Scene
from simstudy.render.views import NothingSelectedError, query

_MOST_FITS = 1000
_MOST_POINTS = 1000


class _Series(NamedTuple):
    """The estimates of one quantity by one estimator in one cell."""

    estimate: Floats
    se: Floats
    truth: float
    asd: float
    n: int


def selected_blocks(scene: Scene, *variables: str) -> Iterator[Block]:
    chosen = select(scene.cube, scene.spec.where)
    if (fits := np.prod([chosen.sizes[name] for name in FIT])) > _MOST_FITS:
        raise CrowdedError(f"{fits:,} cells and estimators are too many for one figure; select with where")
    scene.rows(["mean"], "estimates")
    return blocks(chosen, ("estimate", "truth", "asd", *variables), scene.spec.exclude)


def _digests(scene: Scene, digest: Callable[[_Series], Any], errors: bool = False) -> pd.DataFrame:
    """A row for each series of which `digest` makes something."""
    rows = []
    for block in selected_blocks(scene, *["se"] * errors):
        for part in block.parts("quantity"):
            estimates = block.draws("estimate", part)
            se = block.default_errors(part) if errors else estimates
            truth, asd = block.constants("truth", part), block.constants("asd", part)
            for index, fit in block.fits():
                for q, quantity in enumerate(labels(block.data, "quantity")[part]):
                    at, finite = (*index, q), np.isfinite(estimates[*index, q])
                    series = _Series(
                        estimates[at][finite],
                        se[at][finite] if errors else se[at],
                        truth[at],
                        asd[at],
                        fit[2],
                    )
                    if finite.sum() > 1 and (found := digest(series)) is not None:
                        rows.append((*fit, quantity, found))
    return framed(scene, rows, "estimates with standard errors and true values" if errors else "estimates")


def framed(scene: Scene, rows: list[tuple], needs: str) -> pd.DataFrame:
    if not rows:
        raise NothingSelectedError(f"the selection has too few {needs} to draw")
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
    shown = "estimate" if not known else "√n (estimate − truth)" if series.n else "estimate − truth"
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
        else:
            remarks.append("no normal limit")
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
        corner(axes, "\n".join(remarks))
        canvas.name(axes, scene.naming.phrase(keys), shown, "Density")
    return scene.finish(canvas)


def thinned(size: int, most: int = _MOST_POINTS) -> np.ndarray:
    """Evenly spread ranks, with both ends."""
    return np.unique(np.linspace(0, size - 1, min(size, most)).round().astype(int))


def _quantiles(series: _Series) -> tuple[Floats, Floats, float, float, bool]:
    size, ordered = len(series.estimate), np.sort(series.estimate)
    tails = np.minimum(np.arange(30), size - 1)
    ranks = np.unique([*thinned(size, 300), *tails, *(size - 1 - tails)])
    points = ndtri((ranks + 0.5) / size), ordered[ranks]
    if np.isfinite(series.truth) and 0 < series.asd < np.inf:
        return *points, series.truth, series.asd, True
    lower, upper = np.quantile(ordered, [0.25, 0.75])
    return *points, (lower + upper) / 2, (upper - lower) / (2 * ndtri(0.75)), False


def qq(scene: Scene) -> Figure:
    canvas, panels = scene.panels(_digests(scene, _quantiles), (), (2.45, 2.2))
    for axes, keys, rows in panels:
        normal, sample, centre, spread, limit = rows["digest"].iloc[0]
        axes.plot(normal, sample, ".", color=PALETTE[0], markersize=3)
        name, dashes = ("Normal limit", "-") if limit else ("Line through the quartiles", "--")
        [canvas.legend[name]] = axes.plot(normal, centre + spread * normal, dashes, color=PALETTE[1], linewidth=1.1)
        canvas.name(axes, scene.naming.phrase(keys), "Normal quantile", "Estimate")
    return scene.finish(canvas)


def zip_plot(scene: Scene) -> Figure:
    critical, nominal = query(scene.spec, ()).critical_value, 100 * scene.spec.confidence

    def intervals(series: _Series) -> tuple | None:
        usable = np.flatnonzero(np.isfinite(series.se))
        if len(usable) < 2 or not np.isfinite(series.truth):
            return None
        with np.errstate(all="ignore"):
            z = np.nan_to_num(np.abs(series.estimate[usable] - series.truth) / series.se[usable], posinf=np.inf)
        ranks = thinned(len(z))
        shown = np.argsort(z, kind="stable")[ranks]
        centre, half = series.estimate[usable[shown]], critical * series.se[usable[shown]]
        return (
            100 * (ranks + 0.5) / len(z),
            centre - half,
            centre + half,
            z[shown] <= critical,
            np.mean(z <= critical),
            series.truth,
        )

    canvas, panels = scene.panels(_digests(scene, intervals, errors=True), (), (2.45, 2.5))
    for axes, keys, rows in panels:
        centile, low, high, covers, coverage, truth = rows["digest"].iloc[0]
        for name, kept, colour in (("Covers", covers, PALETTE[5]), ("Misses", ~covers, PALETTE[1])):
            axes.hlines(centile[kept], low[kept], high[kept], colors=colour, linewidth=max(0.4, 60 / len(low)))
            canvas.legend[name] = Patch(color=colour)
        canvas.legend["True value"] = axes.axvline(truth, color="black", linewidth=0.8)
        canvas.legend[f"Nominal {nominal:g}%"] = axes.axhline(nominal, color=GREY, linestyle=":", linewidth=1)
        if reach := np.quantile(np.maximum(high - truth, truth - low), 0.99):
            axes.set_xlim(truth - 1.1 * reach, truth + 1.1 * reach)
        axes.set(ylim=(0, 110), yticks=range(0, 101, 25))
        corner(axes, f"coverage {coverage:.3f}")
        canvas.name(axes, scene.naming.phrase(keys), f"{nominal:g}% interval", "Centile of |error| / SE")
    return scene.finish(canvas)
