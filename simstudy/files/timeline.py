"""The order of a table's rows in time."""

import logging
import re
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from simstudy.arrays import Floats
from simstudy.errors import InputError, Problem
from simstudy.files.cells import Cells
from simstudy.files.dates import DAY, is_clock, is_date, month_number, readings, seconds
from simstudy.files.labels import name_key
from simstudy.files.numbers import is_missing, is_number, plain_number
from simstudy.files.table import Table

log = logging.getLogger(__name__)

_TIME_NAME = re.compile(
    r"(observation|trade|trading|cal)?date(time)?s?|time(stamp|period)?|t|period|year(month)?|quarter|month|week|day"
    r"|yr|mo|qtr|datum|fecha|jahr|monat|yyyymm(dd)?|日期|日付"
)
_TIME_WORD = re.compile(r"date|datum|time|stamp|epoch|serial")
_DIGITS = re.compile(r"(1[89]|20)\d\d(0[1-9]|1[0-2])([0-3]\d)?")
_YEARS = ("year", "yr", "jahr")
_CALENDAR = (*_YEARS, "quarter", "qtr", "month", "mo", "monat", "period", "week", "day", "hour", "minute")
_SHORTEST_RUN = 10


@dataclass(frozen=True, eq=False)
class Printed(Sequence[str]):
    """Times as the file prints them, in one column or several."""

    parts: Sequence[Cells]

    def __len__(self) -> int:
        return len(self.parts[0])

    def __getitem__(self, index: Any) -> Any:
        if np.ndim(index) or isinstance(index, slice):
            return Printed([part.take(index) for part in self.parts])
        return " ".join(part[index] for part in self.parts)


class Timeline(NamedTuple):
    """Each row's time, as printed and as a number that grows with time: seconds, if these are dates."""

    columns: list[str]
    printed: Printed
    times: Floats
    dated: bool = False


def mostly(cells: Cells, kind: Callable[[str], object]) -> bool:
    """Whether at least half of a spread-out sample of the cells that have a value are of a kind."""
    sample = [cell for cell in cells.sample() if not is_missing(cell)]
    if not sample:
        sample = cells.take(~cells.having(is_missing)).sample()
    return bool(sample) and 2 * sum(bool(kind(cell)) for cell in sample) >= len(sample)


def time_columns(table: Table) -> list[str]:
    """The columns that hold dates, or that are named as times."""
    return [
        name
        for name, cells in zip(table.columns, table.cells, strict=True)
        if _TIME_NAME.fullmatch(name_key(name)) or mostly(cells, _is_time) or _all_compact(cells.sample())
    ]


def _is_time(cell: str) -> bool:
    return is_date(cell) or is_clock(cell)


def _all_compact(sample: list[str]) -> bool:
    """Whether these are dates such as 202401 or 20240131, but for a few strays."""
    return sum(bool(_DIGITS.fullmatch(cell)) for cell in sample) >= 0.8 * len(sample)


def find_timeline(table: Table, columns: Sequence[str], taken: Sequence[str] = ()) -> Timeline | None:
    """The times that these columns give, or None if there is no such column. Those `taken` are series."""
    columns = [name for name in columns if mostly(table.column(name), bool)]
    if not columns:
        return None
    dates = [name for name in columns if mostly(table.column(name), is_date)]
    clocks = [name for name in columns if mostly(table.column(name), is_clock)]
    if not dates and set(_YEARS) & set(map(name_key, columns)) and (timeline := _from_parts(table, taken)):
        return timeline
    numbers = [name for name in columns if mostly(table.column(name), is_number)]
    if not (choice := dates or numbers or clocks):
        log.warning("%s: column %s holds no dates that are known, so row order is time order", table.file, columns[0])
        return None
    column = choice[0] if len(choice) == 1 else max(choice, key=lambda name: table.column(name).codes().max())
    # Years, 20240131 and a spreadsheet's count of days all grow with time as they stand.
    times = _written_times(table, column) if dates else table.numbers(column) if numbers else np.zeros(len(table))
    if clocks:
        times = (times if dates else times * DAY) + _clock_times(table, clocks[0])
    used = list(dict.fromkeys([column, *clocks[:1]]))
    return Timeline(used, Printed([table.column(name) for name in used]), times, dated=bool(dates))


def _from_parts(table: Table, taken: Sequence[str]) -> Timeline | None:
    """A year in one column, and a month or the like in others: as a number, by its name, or as in Q1 and M01."""
    parts = [table.name(part) for part in _CALENDAR if part in table and table.name(part) not in taken]
    parts = [name for name in parts if mostly(table.column(name), _part_number)]
    if len(parts) < 2:
        return None
    ranks = np.zeros(len(table))
    for name in parts:
        numbers = _part_numbers(table, name)
        ranks = ranks * (numbers.max() + 1) + numbers
    return Timeline(parts, Printed([table.column(name) for name in parts]), ranks)


def _part_numbers(table: Table, column: str) -> Floats:
    codes, texts = table.column(column).distinct()
    numbers = np.array([float(_part_number(text) or "nan") for text in texts])[codes]
    table.reject_where(column, np.isnan(numbers), lambda i: _date_fault(texts[codes[i]]))
    return numbers


def _part_number(cell: str) -> str | None:
    return plain_number(re.sub(r"(?i)^(?:[qmw]|qtr) ?", "", cell), ".") or str(month_number(cell) or "") or None


def _clock_times(table: Table, column: str) -> Floats:
    cells = table.column(column)
    times = seconds(cells, "clock")
    table.reject_where(column, np.isnan(times), lambda i: f"{cells[i][:60]!r} is not a time of day")
    return times


def _written_times(table: Table, column: str) -> Floats:
    """Of day first and month first, the reading that fits every row and is the more regular."""

    def disorder(times: Floats) -> tuple[float, ...]:
        steps = np.diff(times)
        reversals = min(int((steps < 0).sum()), int((steps > 0).sum()))
        return int(np.isnan(times).sum()), reversals, float(np.abs(steps).std())

    cells = table.column(column)
    found = readings(cells)
    times = min(found, key=disorder) if len(cells) > 1 < len(found) else found[0]
    table.reject_where(column, np.isnan(times), lambda i: _date_fault(cells[i]))
    return times


def _date_fault(cell: str) -> str:
    if is_date(cell):
        return f"{cell!r} has day and month in another order than the other rows"
    return f"{cell[:60]!r} is not a date" if cell else "the date is missing"


class Steady(NamedTuple):
    """A column of numbers that runs one way, and so may be time.

    Attributes:
        strict: whether every step goes that way.
        even: whether all steps are the same.
        calendar: whether its name, or its values, are those of years, spreadsheet days or Unix times.
    """

    column: str
    falling: bool
    strict: bool
    even: bool
    calendar: bool


def steady_columns(table: Table, columns: Sequence[str]) -> list[Steady]:
    """Those of these columns in which nine steps out of ten go the same way."""
    found = []
    for name in columns if len(table) >= _SHORTEST_RUN else ():
        sample = (plain_number(cell, ".") or plain_number(cell, ",") for cell in table.column(name).sample(20))
        if _one_way(np.diff([float(number) for number in sample if number]), least=2) is None:
            continue
        try:
            values = table.numbers(name, gaps=True)
        except InputError:
            continue
        steps = np.diff(values)
        if (falling := _one_way(steps)) is not None:
            low, high, whole = np.nanmin(values), np.nanmax(values), not np.nanmax(values % 1)
            even = bool(np.ptp(steps) <= 0.05 * abs(steps[0]))
            years, days = low >= 1600 and high <= 2200, low >= 7_000 and high <= 75_000
            calendar = bool(((whole or even) and (years or days or low >= 1e8)) or _TIME_WORD.search(name_key(name)))
            found.append(Steady(name, falling, bool((steps < 0 if falling else steps > 0).all()), even, calendar))
    return found


def _one_way(steps: Floats, least: int = _SHORTEST_RUN - 1) -> bool | None:
    """True if they fall, False if they rise."""
    down, up = np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)
    return bool(down > up) if max(down, up) >= max(0.9 * (down + up), least) else None


def suspected_timeline(table: Table, steady: Sequence[Steady]) -> Timeline | None:
    """The time of a table without dates. A column that rises leaves the rows as they are; one that falls may not."""
    falling = [each for each in steady if each.falling and (each.strict or each.calendar)]
    rising = [each for each in steady if not each.falling and each.strict]
    for each in steady:
        if each.falling and each not in falling:
            log.warning("%s: column %s mostly falls; if it is time, sort the rows", table.file, each.column)
    if not (falling or rising):
        return None
    best = max(falling + rising, key=lambda each: (each.calendar, each.falling))
    advice = f"--time {shlex.quote(best.column)}"
    if best.falling and (not best.calendar or any(each.calendar for each in rising)):
        cause = f"it falls steadily; if it is time, give {advice} to reverse the rows, and otherwise --time none"
        raise InputError(Problem(cause, f"column {best.column}", table.file))
    if best.falling:
        log.warning("%s: column %s falls steadily and is taken as time; if not, give --time none", table.file, best[0])
    elif best.calendar or not best.even:
        log.info("%s: column %s rises steadily, so the rows are taken as oldest first", table.file, best.column)
    return Timeline([best.column], Printed([table.column(best.column)]), table.numbers(best.column))


def newest_first(table: Table, timeline: Timeline, hint: Callable[[], str]) -> bool:
    """Whether time runs backwards. The `hint` is added to a message about repeated or disordered times."""
    (column, *_), printed, times, _ = timeline
    steps = np.diff(times)
    backwards = bool(np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0))
    for i in np.flatnonzero((steps >= 0) if backwards else (steps <= 0))[:1] + 1:
        twin = int(np.argmax(times == times[i]))
        fault = f"is also in row {table.rows[twin]}" if twin < i else f"is out of order after {printed[i - 1]}"
        advice = hint() or "correct or sort the rows, or take them as they stand with --time none"
        raise InputError(table.problem(i, column, f"{printed[i]} {fault}; {advice}"))
    if backwards:
        log.info("%s: the newest row comes first, so the rows are reversed", table.file)
    if timeline.dated and len(steps):
        _warn_of_holes(table, timeline, np.abs(steps))
    return backwards


def _warn_of_holes(table: Table, timeline: Timeline, steps: Floats) -> None:
    """Weekends and holidays are no holes in daily data."""
    if steps.max() > 10 * DAY and len(holes := np.flatnonzero(steps > max(1.6 * np.median(steps), 10 * DAY))):
        before, after = timeline.printed[holes[0]], timeline.printed[holes[0] + 1]
        others = f", and at {len(holes) - 1} more places" if len(holes) > 1 else ""
        cause = f"a gap in the dates between {before} and {after}{others}; the rows are taken as consecutive"
        log.warning("%s", table.problem(holes[0] + 1, timeline.columns[0], cause))
