"""Six panels that show how well a model fits a series."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from simstudy.arrays import Floats
from simstudy.empirical.diagnostics import autocorrelations
from simstudy.empirical.fitted import Fitted
from simstudy.files.series import Observations
from simstudy.laws.base import Law
from simstudy.laws.normal import Normal
from simstudy.render.figures.canvas import GREY, PALETTE, Canvas, literal

_DATA, _MODEL = PALETTE[:2]
_MOST_POINTS = 5000  # beyond which a panel's data are drawn as pixels, to keep the file small


def residual_figure(fitted: Fitted, series: Observations, lags: int, title: str) -> Figure:
    mean, scale, z = fitted.path
    law, law_name = _reference(fitted)
    canvas = Canvas([(row, column) for row in range(3) for column in range(2)], size=(3.6, 2.1))
    titles = (
        "Series and 95% band",
        "Residuals",
        "Quantiles",
        "Distribution function",
        "Residuals",
        "Their squares",
    )
    across = ("", "", law_name, "Residual", "Lag", "Lag")
    up = (series.name, "", "Residual", "", "Autocorrelation", "")
    for panel in zip(canvas.panels, titles, across, up, strict=True):
        canvas.name(*panel)
    band, path, quantiles, distribution, levels, squares = canvas.panels

    for axes, values in ((band, series.values), (path, z)):
        _over_time(axes, values, series)
    for quantile in law.ppf(np.array([0.025, 0.975])) if fitted.law else np.quantile(z, [0.025, 0.975]):
        band.plot(mean + scale * quantile, color=_MODEL, linewidth=0.6, rasterized=len(z) > _MOST_POINTS)
    _against_law(quantiles, distribution, np.sort(z), law)
    _correlogram(levels, z, lags)
    _correlogram(squares, z * z, lags)
    note = f"The data are blue and the model orange. Residuals are set against the {law_name}."
    return canvas.finish(title, [note, "Dashed lines bound 95% of the autocorrelations of independent noise."])


def _reference(fitted: Fitted) -> tuple[Law, str]:
    """The fitted law; without one, the normal law with the residuals' interquartile range."""
    if fitted.law:
        return fitted.law, f"fitted {fitted.law.name} law"
    quartiles = np.array([0.25, 0.75])
    width = np.ptp(np.quantile(fitted.path.z, quartiles)) / np.ptp(Normal().ppf(quartiles))
    return Normal().scaled(float(width) or 1.0), "normal law of equal quartile range"


def _over_time(axes: Axes, values: Floats, series: Observations) -> None:
    axes.plot(values, color=_DATA, linewidth=0.4, rasterized=len(values) > _MOST_POINTS)
    if len(series.times):
        places = np.linspace(0, len(values) - 1, 3).astype(int)
        axes.set_xticks(places, [literal(str(series.times[i]).removesuffix(" 00:00:00")[:19]) for i in places])


def _against_law(quantiles: Axes, distribution: Axes, ordered: Floats, law: Law) -> None:
    shares = (np.arange(len(ordered)) + 0.5) / len(ordered)
    many = len(ordered) > _MOST_POINTS
    quantiles.plot(law.ppf(shares), ordered, ".", color=_DATA, markersize=2.5, rasterized=many)
    quantiles.axline((0, 0), slope=1, color=_MODEL, linewidth=0.8)
    x = np.linspace(np.quantile(ordered, 0.005), np.quantile(ordered, 0.995), 400)
    distribution.plot(x, np.searchsorted(ordered, x, side="right") / len(ordered), color=_DATA, linewidth=1.2)
    distribution.plot(x, law.cdf(x), color=_MODEL, linewidth=0.8)


def _correlogram(axes: Axes, values: Floats, lags: int) -> None:
    axes.vlines(np.arange(1, lags + 1), 0, autocorrelations(values, lags), color=_DATA, linewidth=2)
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    for side in (-1.96, 1.96):
        axes.axhline(side / math.sqrt(len(values)), color=GREY, linewidth=0.6, linestyle="--")
