"""Series from a table: which rows, which columns, and in which order."""

import logging
import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from simstudy.arrays import Floats
from simstudy.errors import InputError, Problem, unknown
from simstudy.files.cells import Cells, Flags, Positions
from simstudy.files.codes import Missing, suspected_codes
from simstudy.files.columns import ROW_NAMES
from simstudy.files.labels import name_key, some
from simstudy.files.numbers import UNCALCULATED, has_percent, is_number
from simstudy.files.table import Table
from simstudy.files.timeline import (
    find_timeline,
    mostly,
    newest_first,
    steady_columns,
    suspected_timeline,
    time_columns,
)

log = logging.getLogger(__name__)

_COUNTERS = {"id", "index", "obs", "observation", "no", "nr", "n", "row", "rownames", "#", "x", "unnamed:0"}
_SHORTEST_GROUP = 10
# Looser than a number, so that a column of badly written ones is not passed over for another.
_NUMERAL = re.compile(rf"\W*\d|{re.escape(UNCALCULATED)}")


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
    rows: Sequence[int] | Positions = ()
    file: str = ""

    def problem(self, cause: str, index: int | None = None) -> Problem:
        """A problem with the series, or with one of its values."""
        if self.file:
            row = f"rows {np.min(self.rows)} to {np.max(self.rows)}" if index is None else f"row {self.rows[index]}"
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
    missing: Iterable[str] = (),
) -> Observations:
    """The named column, or the only one that can be a series. See `select_columns`."""
    return select_columns(table, [] if column is None else [column], where, skip_gaps, time, missing)[0]


def select_columns(
    table: Table,
    columns: Sequence[str] = (),
    where: Mapping[str, str] | None = None,
    skip_gaps: bool = False,
    time: str | None = None,
    missing: Iterable[str] = (),
) -> list[Observations]:
    """The named columns on the same rows, oldest first; without names, the only one that can be a series.

    The rows are those that match `where`; with `skip_gaps`, those where every column has a value.
    `time` names the column that orders the rows, or is "none". By default that column is looked for.
    `missing` holds the numbers and words that stand for a gap, or "none" if no number does.
    """
    for key, value in (where or {}).items():
        table = _matching(table, key, value)
    named = [] if time is None or time.casefold() == "none" else [table.name(time)]
    times = [*named, *time_columns(table)]
    names = [table.name(column) for column in columns] or [_only_series(table, times)]
    timeline = find_timeline(table, [name for name in times if name not in names] if time is None else named, names)
    undated = not timeline
    if time is None and undated:
        others = [name for name in table.columns if name not in names and name != ROW_NAMES]
        timeline = suspected_timeline(table, steady_columns(table, others))
    backwards = timeline and newest_first(table, timeline, lambda: _grouping_hint(table, [*times, *names]))
    if undated:
        _warn_of_undated_faults(table, _grouping_hint(table, [*times, *names]))
    read = [*names, *(where or ()), *(timeline.columns if timeline else ()), ROW_NAMES]
    table.name_unread(read, "" if timeline else "the rows are taken as oldest first", logging.INFO)

    codes = Missing.declared(missing)
    values = [_values(table, name, codes) for name in names]
    gaps = np.any([_gaps(table, name, each, skip_gaps) for name, each in zip(names, values, strict=True)], axis=0)
    if gaps.all():
        raise InputError(Problem(f"no row has a value in each of {some(names)}", file=table.file))
    step = -1 if backwards else 1
    kept = np.flatnonzero(~gaps)[::step] if gaps.any() else slice(None, None, step)
    dates = timeline.printed[kept] if timeline else ()
    return [
        Observations(np.ascontiguousarray(each[kept]), name, dates, table.rows[kept], table.file)
        for name, each in zip(names, values, strict=True)
    ]


def _matching(table: Table, column: str, value: str) -> Table:
    (codes, labels), value = table.column(column).distinct(), value.strip()
    counts = np.bincount(codes)
    found = [i for i, label in enumerate(labels) if label.casefold() == value.casefold()]
    if not found:
        raise InputError(Problem(unknown("value", value, labels[:1000]), f"column {column}", table.file))
    if counts[found].sum() >= _SHORTEST_GROUP:
        rare = np.flatnonzero(counts < _SHORTEST_GROUP)
        for i in [i for i in rare if i not in found and value.casefold() in labels[i].casefold()][:5]:
            cause = f"{labels[i][:60]!r} is not {value!r}, so its row is left out"
            log.warning("%s", table.problem(np.argmax(codes == i), column, cause))
    # Spellings such as a and A may label series of their own, or be slips of the pen.
    if value in labels and counts[found].min() >= _SHORTEST_GROUP:
        found = [labels.index(value)]
    return table.take(np.isin(codes, found))


def _only_series(table: Table, times: list[str]) -> str:
    named = dict(zip(table.columns, table.cells, strict=True))
    numeric = [name for name, cells in zip(table.columns, table.cells, strict=True) if mostly(cells, _NUMERAL.match)]
    candidates = [name for name in numeric if name not in (*times, ROW_NAMES) and not _is_counter(table, name)]
    if len(candidates) > 1:  # stray cells beside the table are no series
        candidates = [name for name in candidates if not (name.isdigit() and _is_sparse(named[name]))] or candidates
    if len(candidates) == 2 and not times:
        suspects = [each.column for each in steady_columns(table, candidates) if each.calendar or each.even]
        candidates = [name for name in candidates if name not in suspects] or candidates
    if len(candidates) == 1:
        return candidates[0]
    if candidates:
        cause = f"{len(candidates)} columns hold numbers ({some(candidates, 30)}); choose one with --column"
    else:
        cause = f"no column holds a series of numbers; the columns are {some(table.columns, 30)}"
        if empty := [name for name, cells in named.items() if not any(cells.sample())]:
            cause += f", and {empty[-1]} is empty"
        elif numeric := [name for name in numeric if mostly(named[name], is_number)]:
            cause += f"; if {numeric[-1]} is the series, name it with --column"
    raise InputError(Problem(cause, file=table.file))


def _is_sparse(cells: Cells) -> bool:
    return int(cells.filled().sum()) < min(_SHORTEST_GROUP, len(cells) / 2)


def _is_counter(table: Table, name: str) -> bool:
    """Whether the column only numbers the rows."""
    cells = table.column(name)
    if not (all(map(str.isdecimal, cells.sample())) and all(form.text.isdecimal() for form in cells.forms)):
        return False
    steps = np.diff(table.numbers(name, gaps=True))
    return bool(np.all(steps == 1) or (name_key(name) in _COUNTERS and np.all(steps > 0)))


def _grouping_hint(table: Table, others: list[str]) -> str:
    """How to choose one series, if some column looks as though it labels several."""
    for name, cells in zip(table.columns, table.cells, strict=True):
        if (
            name in others
            or "" in (sample := cells.sample())
            or (len(set(sample)) > 0.8 * len(sample) and is_number(sample[0]))
        ):
            continue
        counts = np.bincount(cells.codes())
        if len(counts) > 1 and counts.min() >= _SHORTEST_GROUP:
            labels, example = some(cells.distinct()[1], 8), shlex.quote(f"{name}={cells[0]}")
            return f"there seems to be a series per {name} ({labels}); choose one, as in --where {example}"
    return ""


def _warn_of_undated_faults(table: Table, hint: str) -> None:
    """Without dates, nothing else would show that series are stacked or that a value was lost."""
    if hint:
        log.warning("%s: %s", table.file, hint)
    if len(table.columns) == 1 and 0 < len(blank := np.flatnonzero(np.diff(table.rows) > 1)) < len(table) - 1:
        row = table.rows[blank[0]] + 1
        log.warning("%s: row %d is blank and is skipped; if a value is missing there, so is a period", table.file, row)


def _values(table: Table, column: str, missing: Missing) -> Floats:
    """The column's numbers, with NaN for its gaps. A series of percentages stays in per cent, its usual unit."""
    cells, values = table.column(column), missing.read(table, column, scaled=False)
    table.reject_where(column, np.isinf(values), lambda i: f"{cells[i][:60]!r} is not a finite number")
    if missing.watchful and (codes := suspected_codes(values)):
        flags = " ".join(f"--missing={code:.15g}" for code in codes)
        places = np.flatnonzero(np.isin(values, codes))
        cause = (
            f"{cells[places[0]]} looks like a code for a missing value ({len(places):,} of {len(values):,} rows); "
            f"leave such rows out with {flags} --skip-gaps, or keep them as data with --missing none"
        )
        raise InputError(table.problem(places[0], column, cause))
    if any(has_percent(form.text) for form in cells.forms):
        marked, valued = cells.having(has_percent), ~np.isnan(values)
        if (bare := valued & ~marked & (values != 0)).any():
            cause = "some rows of this column have a per cent sign and some have none"
            raise InputError(table.problem(np.argmax(min(marked, bare, key=np.count_nonzero)), column, cause))
        log.info("%s: column %s is read in per cent: 1.5%% is 1.5", table.file, column)
    return values


def _gaps(table: Table, column: str, values: Floats, skip: bool) -> Flags:
    cells, gaps = table.column(column), np.isnan(values)
    if gaps.all():
        raise InputError(Problem("this column has no values", f"column {column}", table.file))
    if not skip:
        advice = "fill it in, or leave such rows out with --skip-gaps"
        table.reject_where(column, gaps, lambda i: f"a gap ({cells[i] or 'an empty cell'}); {advice}")
    elif count := np.count_nonzero(gaps):
        log.info("%s: %d rows with a gap are left out, from row %d on", table.file, count, table.rows[gaps.argmax()])
    return gaps
