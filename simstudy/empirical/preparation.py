"""From what the user brings to a series that can be fitted."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from simstudy.errors import InputError, Problem, unknown
from simstudy.files.codes import suspected_codes
from simstudy.files.series import Observations
from simstudy.models.model import Model

log = logging.getLogger(__name__)

TRANSFORMS = ("diff", "log_return", "percent_log_return")

_FEWEST, _FEWEST_PER_PARAMETER = 20, 4
_LARGEST = 1e60


def as_observations(y: Any) -> Observations:
    """A list, an array, or a pandas Series or one-column frame. One indexed by dates is put oldest first."""
    if isinstance(y, Observations):
        return y
    if hasattr(y, "columns") and len(y.columns) == 1:
        y = y[y.columns[0]]
    cells: Any = np.ma.asanyarray(y.to_numpy() if hasattr(y, "to_numpy") else y, dtype=object).filled(np.nan)
    if cells.ndim == 2 and cells.shape[1] == 1:
        cells = cells[:, 0]
    if cells.ndim != 1:
        shape = f"an array of shape {cells.shape}" if cells.ndim else f"a {type(y).__name__}"
        raise InputError(Problem(f"must be one series of numbers, not {shape}", "y"))
    index = y.index if hasattr(y, "iloc") else ()
    series = Observations(np.empty(len(cells)), str(getattr(y, "name", None) or "y"), index)
    for i, cell in enumerate(cells):
        series.values[i] = _number(cell, series, i)
    for code in suspected_codes(series.values):
        cause = f"{code:g} is fitted as it stands; if it is a code for a missing value, drop such values first"
        log.warning("%s", series.problem(cause, int(np.argmax(series.values == code))))
    return _oldest_first(series) if hasattr(index, "year") else series


def _number(cell: Any, series: Observations, index: int) -> float:
    try:
        value = np.inf if isinstance(cell, bool | complex) else float(cell)
    except (TypeError, ValueError, OverflowError):
        value = np.nan if cell is None or str(cell) == "<NA>" else np.inf
    if np.isnan(value):
        raise InputError(series.problem("a gap; fill it in or drop it, as with dropna()", index))
    if np.isinf(value):
        raise InputError(series.problem(f"{cell!r:.60} is not a finite number", index))
    return value


def _oldest_first(series: Observations) -> Observations:
    dates: Any = series.times
    if not dates.is_unique:
        raise InputError(series.problem("this date comes twice", int(dates.duplicated().argmax())))
    if dates.is_monotonic_increasing:
        return series
    if not dates.is_monotonic_decreasing:
        first = int(np.argmin(dates[1:] > dates[:-1])) + 1
        raise InputError(series.problem("this date is out of order; use sort_index()", first))
    log.warning("%s: the newest date comes first, so the series is reversed", series.name)
    return replace(series, values=series.values[::-1].copy(), times=dates[::-1])


def transformed(series: Observations, transform: str | None) -> Observations:
    """Levels x as xₜ - xₜ₋₁, as log(xₜ/xₜ₋₁), or as 100 times that."""
    if transform is None:
        return series
    if (kind := str(transform).replace("-", "_")) not in TRANSFORMS:
        raise InputError(Problem(unknown("transform", transform, TRANSFORMS), "transform"))
    x = series.values
    if len(x) < 2:
        return series  # too short either way, which `check_series` says
    if kind == "diff":
        changes = np.diff(x)
    elif np.all(x > 0):
        changes = np.log(x[1:] / x[:-1]) * (100 if kind == "percent_log_return" else 1)
    else:
        first = int(np.argmin(x > 0))
        raise InputError(series.problem(f"a log return needs positive levels, not {x[first]:g}", first))
    return replace(series, values=changes, times=series.times[1:], rows=series.rows[1:])


def fewest_observations(parameters: int) -> int:
    return max(_FEWEST, _FEWEST_PER_PARAMETER * parameters)


def check_series(series: Observations, parameters: int) -> None:
    """Refuse a series that is too short, constant, or of a size whose fourth power floats cannot hold."""
    y, fewest = series.values, fewest_observations(parameters)
    if len(y) < fewest:
        cause = f"the series is too short: it has {len(y)} observations, and this fit needs at least {fewest}"
        raise InputError(series.problem(cause))
    largest = np.abs(y).max()
    if np.ptp(y) <= 1e-12 * largest:
        raise InputError(series.problem(f"the series is constant: every value is {y[0]:g}"))
    if largest < 1 / _LARGEST or np.abs(y).min() > _LARGEST:
        raise InputError(series.problem(f"values such as {largest:g} are too extreme; change their unit"))


def looks_like_levels(series: Observations, model: Model) -> bool:
    """Whether a series of one sign wanders as prices do, while the model's mean cannot follow it."""
    y = series.values
    follows = any(name.startswith("ar") for name in model.names) or model.terms is None
    return not follows and bool(np.all(y > 0)) and bool(np.std(np.diff(y)) < 0.3 * np.std(y))
