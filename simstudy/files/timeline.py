"""The order of a table's rows in time."""

import logging
import re
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simstudy.errors import InputError
from simstudy.files.dates import WRITTEN, Reader, is_date
from simstudy.files.layout import name_key
from simstudy.files.numbers import is_number
from simstudy.files.table import Table

log = logging.getLogger(__name__)

_TIME_NAME = re.compile(
    r"(observation|trade|trading|cal)?date(time)?|time(stamp|period)?|t|period|year(month)?|quarter|month|week|day"
    r"|datum|fecha|jahr|monat|yyyymm(dd)?|日期|日付"
)
_DIGITS = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])([0-3]\d)?")
_CALENDAR = ("year", "quarter", "month", "week", "day")
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?", re.IGNORECASE)
_EPOCH, _DAY = datetime(1970, 1, 1), 86_400.0


class Timeline(NamedTuple):
    """Each row's time, as printed and as a number that grows with time: seconds, if these are dates."""

    column: str
    printed: Sequence[str]
    times: NDArray[np.float64]
    dated: bool


def mostly(cells: Sequence[str], kind: Callable[[str], object]) -> bool:
    """Whether at least half of the filled cells in a spread-out sample are of a kind."""
    filled = [cell for cell in cells if cell]
    sample = filled[:: max(1, len(filled) // 50)]
    return bool(sample) and 2 * sum(bool(kind(cell)) for cell in sample) >= len(sample)


def time_columns(table: Table) -> list[str]:
    """The columns that hold dates, or that are named as times."""
    return [
        name
        for name, cells in zip(table.columns, table.cells, strict=True)
        if _TIME_NAME.fullmatch(name_key(name)) or mostly(cells, is_date) or all(map(_DIGITS.fullmatch, cells))
    ]


def find_timeline(table: Table, columns: Sequence[str]) -> Timeline | None:
    """The times that these columns give, or None if there is no such column."""
    columns = [name for name in columns if any(table.text(name))]
    if not columns:
        return None
    parts = [part for part in _CALENDAR if part in map(name_key, columns) and mostly(table.text(part), is_number)]
    if len(parts) > 1 and parts[0] == "year":
        printed = ["-".join(cells) for cells in zip(*map(table.text, parts), strict=True)]
        ranks = sum(table.numbers(part) / 100**i for i, part in enumerate(parts))
        return Timeline(table.name("year"), printed, np.asarray(ranks), dated=False)
    clocks = [name for name in columns if mostly(table.text(name), _CLOCK.fullmatch)]
    column = max(
        [name for name in columns if name not in clocks] or clocks,
        key=lambda name: (mostly(table.text(name), is_date), len(set(table.text(name)))),
    )
    cells = table.text(column)
    if mostly(cells, is_date):
        if clocks:
            cells = [" ".join(pair) for pair in zip(cells, table.text(clocks[0]), strict=True)]
        return Timeline(column, cells, _written_times(table, column, cells), dated=True)
    if not mostly(cells, is_number):
        log.warning("%s: column %s holds no dates that are known, so row order is time order", table.file, column)
        return None
    # Years, 20240131 and a spreadsheet's count of days all grow with time as they stand.
    return Timeline(column, cells, table.numbers(column), dated=False)


def _seconds(read: Reader, cells: Sequence[str]) -> NDArray[np.float64]:
    return np.array([(when - _EPOCH).total_seconds() if (when := read(cell)) else np.nan for cell in cells])


def _written_times(table: Table, column: str, cells: Sequence[str]) -> NDArray[np.float64]:
    """Of day first and month first, the reading that fits every row and is the more regular."""

    def disorder(times: NDArray[np.float64]) -> tuple[float, ...]:
        steps = np.diff(times)
        reversals = min(int((steps < 0).sum()), int((steps > 0).sum()))
        return int(np.isnan(times).sum()), reversals, float(np.abs(steps).std())

    readings = [_seconds(read, cells) for read in WRITTEN.values()]
    times = min(readings, key=disorder) if len(cells) > 1 else readings[0]
    table.reject(column, [(i, _date_fault(cells[i])) for i in np.flatnonzero(np.isnan(times)).tolist()])
    return times


def _date_fault(cell: str) -> str:
    if is_date(cell):
        return f"{cell!r} has day and month in another order than the other rows"
    return f"{cell[:60]!r} is not a date" if cell else "the date is missing"


def oldest_first(table: Table, timeline: Timeline, hint: str) -> range:
    """The rows' positions in time order. `hint` is added to a message about repeated or disordered times."""
    column, printed, times, _ = timeline
    steps = np.diff(times)
    backwards = (steps < 0).sum() > (steps > 0).sum()
    for i in np.flatnonzero((steps >= 0) if backwards else (steps <= 0))[:1] + 1:
        twin = int(np.argmax(times == times[i]))
        fault = f"is also in row {table.rows[twin]}" if twin < i else f"is out of order after {printed[i - 1]}"
        advice = hint or "correct or sort the rows, or take them as they stand with --time none"
        raise InputError(table.problem(i, column, f"{printed[i]} {fault}; {advice}"))
    if backwards:
        log.info("%s: the newest row comes first, so the rows are reversed", table.file)
    if timeline.dated and len(steps):
        _warn_of_holes(table, timeline, np.abs(steps))
    return range(len(table))[:: -1 if backwards else 1]


def _warn_of_holes(table: Table, timeline: Timeline, steps: NDArray[np.float64]) -> None:
    """Weekends and holidays are no holes in daily data."""
    holes = np.flatnonzero(steps > max(1.6 * np.median(steps), 10 * _DAY))
    if len(holes):
        before, after = timeline.printed[holes[0]], timeline.printed[holes[0] + 1]
        others = f", and at {len(holes) - 1} more places" if len(holes) > 1 else ""
        cause = f"a gap in the dates between {before} and {after}{others}; the rows are taken as consecutive"
        log.warning("%s", table.problem(holes[0] + 1, timeline.column, cause))
