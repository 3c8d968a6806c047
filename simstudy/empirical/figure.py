"""Panels that show how well a model fits one series, or several."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from simstudy.arrays import Floats
from simstudy.empirical.diagnostics import autocorrelations, partial_autocorrelations
from simstudy.empirical.fitted import Fitted, Path
from simstudy.files.series import Observations
from simstudy.laws.base import Law
from simstudy.laws.normal import Normal
from simstudy.render.figures.canvas import GREY, PALETTE, Canvas, literal

_DATA, _MODEL = PALETTE[:2]
_BAND = np.array([0.025, 0.975])
_DASHES = "Dashed lines bound 95% of the autocorrelations of independent noise."
_MOST_POINTS = 5000  # beyond which a panel's data are drawn as pixels, to keep the file small


def residual_figure(fitted: Fitted, columns: Sequence[Observations], lags: int, title: str) -> Figure:
    (series,), z = columns, fitted.path.z
    law, law_name = _reference(fitted)
    canvas = Canvas([(row, column) for row in range(5) for column in range(2)], size=(3.6, 1.8))
    band, path, quantiles, distribution, *correlograms = canvas.panels
    canvas.name(band, "Series and 95% band", "", series.name)
    canvas.name(path, "Residuals")
    canvas.name(quantiles, "Quantiles", law_name, "Residual")
    canvas.name(distribution, "Distribution function", "Residual")

    _in_band(band, series, fitted.path, law.ppf(_BAND) if fitted.law else np.quantile(z, _BAND))
    _over_time(path, z, series)
    _against_law(quantiles, distribution, np.sort(z), law)
    subjects = {"Series": series.values, "Residuals": z, "Their squares": z * z}
    kinds = {"autocorrelation": autocorrelations, "partial autocorrelation": partial_autocorrelations}
    for axes, (subject, kind) in zip(correlograms, product(subjects, kinds), strict=True):
        canvas.name(axes, f"{subject}: {kind}", "Lag" if axes in correlograms[-2:] else "")
        _correlogram(axes, kinds[kind](subjects[subject], lags), len(z))
    note = f"The data are blue and the model orange. Residuals are set against the {law_name}."
    return canvas.finish(title, [note, _DASHES])


def joint_figure(fitted: Fitted, columns: Sequence[Observations], lags: int, title: str) -> Figure:
    """A row for each series; the last panel has its correlation with each of the others."""
    canvas = Canvas([(row, column) for row in range(len(columns)) for column in range(4)], size=(2.7, 1.7))
    for i, series in enumerate(columns):
        band, levels, squares, correlations = panels = canvas.panels[4 * i : 4 * i + 4]
        headings = ("Series and 95% band", "Residuals: autocorrelation", "Squares: autocorrelation", "Correlations")
        for axes, heading in zip(panels, headings, strict=True):
            is_last = i == len(columns) - 1 and axes in (levels, squares)
            canvas.name(axes, "" if i else heading, "Lag" if is_last else "", series.name)
        mean, scale, z = (each[:, i] for each in fitted.path)
        _in_band(band, series, Path(mean, scale, z), np.quantile((series.values[-len(z) :] - mean) / scale, _BAND))
        _correlogram(levels, autocorrelations(z, lags), len(z))
        _correlogram(squares, autocorrelations(z * z, lags), len(z))
        for j, other in enumerate(columns):
            if j != i:
                line = _over_time(correlations, fitted.correlations[:, i, j], series, PALETTE[j % len(PALETTE)], 0.8)
                canvas.legend[f"with {other.name}"] = line
    return canvas.finish(title, [_DASHES])


def _in_band(axes: Axes, series: Observations, path: Path, quantiles: Floats) -> None:
    _over_time(axes, series.values, series)
    for quantile in quantiles:
        _over_time(axes, path.mean + path.scale * quantile, series, _MODEL, 0.6)


def _reference(fitted: Fitted) -> tuple[Law, str]:
    """The fitted law; without one, the normal law with the residuals' interquartile range."""
    if fitted.law:
        return fitted.law, f"fitted {fitted.law.name} law"
    quartiles = np.array([0.25, 0.75])
    width = np.ptp(np.quantile(fitted.path.z, quartiles)) / np.ptp(Normal().ppf(quartiles))
    return Normal().scaled(float(width) or 1.0), "normal law of equal quartile range"


def _over_time(axes: Axes, values: Floats, series: Observations, color: str = _DATA, width: float = 0.4) -> Line2D:
    """The values end where the series does."""
    n = len(series.values)
    (line,) = axes.plot(range(n - len(values), n), values, color=color, linewidth=width, rasterized=n > _MOST_POINTS)
    if len(series.times):
        places = np.linspace(0, n - 1, 3).astype(int)
        axes.set_xticks(places, [literal(str(series.times[i]).removesuffix(" 00:00:00")[:19]) for i in places])
    return line


def _against_law(quantiles: Axes, distribution: Axes, ordered: Floats, law: Law) -> None:
    shares = (np.arange(len(ordered)) + 0.5) / len(ordered)
    many = len(ordered) > _MOST_POINTS
    quantiles.plot(law.ppf(shares), ordered, ".", color=_DATA, markersize=2.5, rasterized=many)
    quantiles.axline((0, 0), slope=1, color=_MODEL, linewidth=0.8)
    x = np.linspace(np.quantile(ordered, 0.005), np.quantile(ordered, 0.995), 400)
    distribution.plot(x, np.searchsorted(ordered, x, side="right") / len(ordered), color=_DATA, linewidth=1.2)
    distribution.plot(x, law.cdf(x), color=_MODEL, linewidth=0.8)


def _correlogram(axes: Axes, correlations: Floats, n: int) -> None:
    axes.vlines(np.arange(len(correlations)) + 1, 0, correlations, color=_DATA, linewidth=2)
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    for side in (-1.96, 1.96):
        axes.axhline(side / math.sqrt(n), color=GREY, linewidth=0.6, linestyle="--")
