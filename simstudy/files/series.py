"""One series from a table: which rows, which column, and in which order."""

import logging
import re
import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from simstudy.errors import InputError, Problem, unknown
from simstudy.files.layout import name_key
from simstudy.files.numbers import is_missing
from simstudy.files.table import Table
from simstudy.files.timeline import find_timeline, mostly, oldest_first, time_columns

log = logging.getLogger(__name__)

_COUNTERS = {"id", "index", "obs", "observation", "no", "nr", "n", "row", "rownames", "#", "x", "unnamed:0"}
_SHORTEST_GROUP = 10
# Looser than a number, so that a column of badly written ones is not passed over for another.
_NUMERAL = re.compile(r"\W*\d")


@dataclass(frozen=True, eq=False)
class Observations:
    """A series, oldest first, with where each value came from.

    Attributes:
        times: each value's date as it was given; empty if there are none.
        rows: each value's row in `file`; empty if there is no file.
    """

    values: NDArray[np.float64]
    name: str = "y"
    times: Sequence[object] = ()
    rows: Sequence[int] = ()
    file: str = ""

    def problem(self, cause: str, index: int | None = None) -> Problem:
        """A problem with the series, or with one of its values."""
        if self.file:
            row = f"rows {min(self.rows)} to {max(self.rows)}" if index is None else f"row {self.rows[index]}"
            return Problem(cause, f"{row}, column {self.name}", self.file)
        if index is None:
            return Problem(cause, self.name)
        return Problem(
            cause, f"{self.name} at position {index}" + (f" ({self.times[index]})" if len(self.times) else "")
        )


def select_series(
    table: Table,
    column: str | None = None,
    where: Mapping[str, str] | None = None,
    skip_gaps: bool = False,
    time: str | None = None,
) -> Observations:
    """The named column, or the only one that can be a series. See `select_columns`."""
    return select_columns(table, [] if column is None else [column], where, skip_gaps, time)[0]


def select_columns(
    table: Table,
    columns: Sequence[str] = (),
    where: Mapping[str, str] | None = None,
    skip_gaps: bool = False,
    time: str | None = None,
) -> list[Observations]:
    """The named columns on the same rows, oldest first; without names, the only one that can be a series.

    The rows are those that match `where`; with `skip_gaps`, those where every column has a value.
    `time` names the column that orders the rows, or is "none". By default that column is looked for.
    """
    for key, value in (where or {}).items():
        table = _matching(table, key, value)
    named = [] if time is None or time.casefold() == "none" else [table.name(time)]
    times = [*named, *time_columns(table)]
    names = [table.name(column) for column in columns] or [_only_series(table, times)]
    timeline = find_timeline(table, [name for name in times if name not in names] if time is None else named)
    hint = _grouping_hint(table, [*times, *names])
    order = oldest_first(table, timeline, hint) if timeline else range(len(table))
    if not timeline:
        _warn_of_undated_faults(table, hint)
    filled = set.intersection(*(set(_without_gaps(table, name, order, skip_gaps)) for name in names))
    kept = [i for i in order if i in filled]
    chosen, dates = table.take(kept), [timeline.printed[i] for i in kept] if timeline else ()
    return [Observations(_as_printed(chosen, name), name, dates, chosen.rows, table.file) for name in names]


def _matching(table: Table, column: str, value: str) -> Table:
    cells, value = table.text(column), value.strip()
    found = [i for i, cell in enumerate(cells) if cell.casefold() == value.casefold()]
    if not found:
        raise InputError(Problem(unknown("value", value, dict.fromkeys(cells)), f"column {column}", table.file))
    for label, count in Counter(cells).items():
        if count < _SHORTEST_GROUP <= len(found) and value.casefold() in label.casefold() != value.casefold():
            cause = f"{label[:60]!r} is not {value!r}, so its row is left out"
            log.warning("%s", table.problem(cells.index(label), column, cause))
    exact = [i for i in found if cells[i] == value]
    return table.take(exact if exact and _differs_by_case(cells, found) else found)


def _differs_by_case(cells: Sequence[str], found: list[int]) -> bool:
    """Whether spellings such as a and A label series of their own, and are not slips of the pen."""
    counts = Counter(cells[i] for i in found)
    return len(counts) > 1 and min(counts.values()) >= _SHORTEST_GROUP


def _only_series(table: Table, times: list[str]) -> str:
    named = list(zip(table.columns, table.cells, strict=True))
    numeric = [name for name, cells in named if mostly([c for c in cells if not is_missing(c)], _NUMERAL.match)]
    candidates = [name for name in numeric if name not in times and not _is_counter(name, table.text(name))]
    if len(candidates) == 1:
        return candidates[0]
    if candidates:
        cause = f"{len(candidates)} columns hold numbers ({', '.join(candidates)}); choose one with --column"
    else:
        cause = f"no column holds a series of numbers; the columns are {', '.join(table.columns)}"
        if empty := [name for name, cells in named if not any(cells)]:
            cause += f", and {empty[-1]} is empty"
    raise InputError(Problem(cause, file=table.file))


def _is_counter(name: str, cells: Sequence[str]) -> bool:
    """Whether the column only numbers the rows."""
    if not all(cell.isdecimal() for cell in cells):
        return False
    steps = np.diff([float(cell) for cell in cells])
    return bool(np.all(steps == 1) or (name_key(name) in _COUNTERS and np.all(steps > 0)))


def _grouping_hint(table: Table, others: list[str]) -> str:
    """How to choose one series, if some column looks as though it labels several."""
    for name, cells in zip(table.columns, table.cells, strict=True):
        counts = Counter(cells)
        if name not in others and "" not in counts and len(counts) > 1 and min(counts.values()) >= _SHORTEST_GROUP:
            labels = ", ".join(list(counts)[:8]) + (", …" if len(counts) > 8 else "")
            example = shlex.quote(f"{name}={cells[0]}")
            return f"there seems to be a series per {name} ({labels}); choose one, as in --where {example}"
    return ""


def _warn_of_undated_faults(table: Table, hint: str) -> None:
    """Without dates, nothing else would show that series are stacked or that a value was lost."""
    if hint:
        log.warning("%s: %s", table.file, hint)
    blank = np.flatnonzero(np.diff(table.rows) > 1)
    if len(table.columns) == 1 and 0 < len(blank) < len(table) - 1:
        row = table.rows[blank[0]] + 1
        log.warning("%s: row %d is blank and is skipped; if a value is missing there, so is a period", table.file, row)


def _as_printed(table: Table, column: str) -> NDArray[np.float64]:
    """The column's numbers. A series of percentages stays in per cent, its usual unit."""
    marked = [cell.endswith("%") for cell in table.text(column)]
    if not any(marked):
        return table.numbers(column)
    if not all(marked):
        cause = "some rows of this column have a per cent sign and some have none"
        raise InputError(table.problem(marked.index(2 * sum(marked) < len(marked)), column, cause))
    log.info("%s: column %s is read in per cent: 1.5%% is 1.5", table.file, column)
    bare = [cell.removesuffix("%").strip() for cell in table.text(column)]
    return replace(table, columns=(column,), cells=(bare,)).numbers(column)


def _without_gaps(table: Table, column: str, order: range, skip: bool) -> list[int]:
    cells = table.text(column)
    gaps = [i for i, cell in enumerate(cells) if is_missing(cell)]
    if len(gaps) == len(cells):
        raise InputError(Problem("this column has no values", f"column {column}", table.file))
    if not skip:
        advice = "fill it in, or leave such rows out with --skip-gaps"
        table.reject(column, [(i, f"a gap ({cells[i] or 'an empty cell'}); {advice}") for i in gaps])
    elif gaps:
        log.info("%s: %d rows with a gap are left out, from row %d on", table.file, len(gaps), table.rows[gaps[0]])
    return [i for i in order if not is_missing(cells[i])]
