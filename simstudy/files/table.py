"""Tables in CSV files and workbooks, as people save them.

One rule holds for every reader built on this: whatever is not read as data is named, and a guess that could
change a number is stated or asked.
"""

import logging
import os
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from simstudy.arrays import Floats
from simstudy.errors import InputError, Problem, unknown
from simstudy.files.bulk import number_forms, parse_numbers, proven_marks
from simstudy.files.cells import Cells, Flags, Grid, Positions
from simstudy.files.columns import name_columns, name_left_out
from simstudy.files.labels import name_key, some
from simstudy.files.layout import find_layout
from simstudy.files.limits import FILE_BYTES, MOST_COLUMNS, check
from simstudy.files.numbers import UNCALCULATED, Stored, infinity, is_missing, plain_number, shown_mark
from simstudy.files.separator import split_delimited
from simstudy.files.text import as_utf8, read_bytes
from simstudy.files.workbook import split_workbook

log = logging.getLogger(__name__)

_MOST_PROBLEMS = 5


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of trimmed text, looked up without regard to case, spaces and underscores.

    Attributes:
        names: each column's name, and then the others that a header of several rows gives it.
        rows: each row's number in the file, for messages.
        resumed: the row, if any, from which the same header heads another table.
    """

    file: str
    names: tuple[tuple[str, ...], ...]
    rows: Positions
    cells: tuple[Cells, ...]
    separator: str | None = None
    decimal: str | None = None
    resumed: int = 0

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return name_key(column) in self._by_key

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(names[0] for names in self.names)

    @cached_property
    def _by_key(self) -> dict[str, list[int]]:
        own: dict[str, list[int]] = {}
        others: dict[str, list[int]] = {}
        for place, names in enumerate(self.names):
            own.setdefault(name_key(names[0]), []).append(place)
            for key in set(map(name_key, names[1:])):
                others.setdefault(key, []).append(place)
        return others | own

    def _place(self, column: str) -> int:
        found = self._by_key.get(name_key(column), [])
        found = [place for place in found if self.columns[place] == column] or found
        if len(found) == 1:
            return found[0]
        cause = f"{len(found)} columns are named {column!r}" if found else unknown("column", column, self.columns)
        if len(fuller := dict.fromkeys(self.columns[place] for place in found)) > 1:
            cause += f"; choose from {some(fuller)}"
        raise InputError(Problem(cause, file=self.file))

    def name(self, column: str) -> str:
        """The column's name as the file prints it."""
        return self.columns[self._place(column)]

    def require(self, *columns: str) -> None:
        if absent := [column for column in columns if column not in self]:
            cause = f"no column {', '.join(map(repr, absent))}; the columns are {some(self.columns, 30)}"
            raise InputError(Problem(cause, file=self.file))

    def require_whole(self) -> None:
        """Refuse a file whose rows go on under a title, which says something that no column does."""
        if self.resumed:
            cause = "another table with the same header starts here; join them, with a column that tells them apart"
            raise InputError(Problem(cause, f"row {self.resumed}", self.file))

    def name_unread(self, read: Iterable[str], advice: str = "", level: int = logging.WARNING) -> None:
        """Say which columns are not among those that are read."""
        places = {self._place(column) for column in read if column in self}
        if unread := [name for place, name in enumerate(self.columns) if place not in places]:
            what = f"the column {unread[0]} is" if len(unread) == 1 else f"the columns {some(unread, 30)} are"
            log.log(level, "%s: %s not read%s", self.file, what, f"; {advice}" * bool(advice))

    def column(self, column: str) -> Cells:
        return self.cells[self._place(column)]

    def text(self, column: str) -> list[str]:
        """The column's cells as printed."""
        return list(self.column(column))

    def numbers(self, column: str, *, gaps: bool = False, scaled: bool = True) -> Floats:
        """With `gaps`, an empty cell or one such as NA gives NaN, and infinities pass. Text never does.

        With `scaled`, 5% is 0.05, and otherwise 5.
        """
        cells, mark = self.column(column), self._mark(column)
        values, texts = parse_numbers(cells, mark, scaled)
        self.reject_where(column, texts if gaps else ~np.isfinite(values), lambda i: _fault(cells[i], mark))
        if any(isinstance(form.text, Stored) for form in cells.forms) and (hidden := self._rounded(cells.sample())):
            log.info("%s: column %s holds more digits than it shows, as in %s", self.file, column, hidden)
        return values

    @staticmethod
    def _rounded(cells: list[str]) -> str:
        """An example of a number that its cell shows rounded, by more than the error of a float."""
        pairs = ((cell, cell.shown) for cell in cells if isinstance(cell, Stored) and cell.shown)
        return next((f"{shown} for {cell}" for cell, shown in pairs if len(shown) < 15 or len(cell) < 15), "")

    def printed_numbers(self, column: str, *, gaps: bool = False) -> list[str]:
        """The numbers in Python's spelling, with just the decimals that are shown: "−0,050" gives "-0.050"."""
        values, mark = self.numbers(column, gaps=gaps), self._mark(column)
        shown = (Stored(cell.shown or cell) if isinstance(cell, Stored) else cell for cell in self.column(column))
        return [plain_number(cell, mark) or str(value) for cell, value in zip(shown, values.tolist(), strict=True)]

    def take(self, chosen: Any) -> "Table":
        """The rows at these positions, in this order."""
        shared = self.cells[0].rows[chosen]
        cells = (
            Cells(each.grid, shared, each.column)
            if each.rows is self.cells[0].rows and isinstance(each.column, int)
            else each.take(chosen)
            for each in self.cells
        )
        return replace(self, rows=self.rows[chosen], cells=tuple(cells))

    def problem(self, index: Any, column: str, cause: str) -> Problem:
        """A problem with one cell, which names the file, the row and the column."""
        return Problem(cause, f"row {self.rows[index]}, column {column}", self.file)

    def reject(self, column: str, faults: Sequence[tuple[int, str]], count: int = 0) -> None:
        """Raise for the first few of these (position, cause) pairs, if there are any. There may be `count` in all."""
        problems = [self.problem(index, column, cause) for index, cause in faults[:_MOST_PROBLEMS]]
        if more := max(count, len(faults)) - len(problems):
            problems.append(Problem(f"and {more:,} more rows", f"column {column}", self.file))
        if problems:
            raise InputError(*problems)

    def reject_where(self, column: str, faulty: Flags, cause: Callable[[int], str]) -> None:
        places = np.flatnonzero(faulty)
        self.reject(column, [(i, cause(i)) for i in places[:_MOST_PROBLEMS].tolist()], len(places))

    def _mark(self, column: str) -> str:
        """The decimal mark: as given, or as the column proves it, or else as the other columns do."""
        cells = self.column(column)
        if self.decimal:
            return self.decimal
        if proven := proven_marks(cells):
            return max(".,", key=lambda mark: proven.get(mark, 0))
        open_ = [f for f in number_forms(cells) if plain_number(f.text, ".") != plain_number(f.text, ",")]
        if not open_:
            return "."
        if len(self._marks_elsewhere) == 1:
            return next(iter(self._marks_elsewhere))
        if self.separator != ";" and not any("," in form.text for form in open_):
            return "."
        cell = cells[index := open_[0].rows[0]]
        point, comma = plain_number(cell, "."), plain_number(cell, ",")
        cause = f"{cell!r} may be {point} or {comma}; give the mark with --decimal, or drop thousands separators"
        raise InputError(self.problem(index, column, cause))

    @cached_property
    def _marks_elsewhere(self) -> set[str]:
        return {mark for cells in self.cells for mark in map(shown_mark, cells.sample(1000)) if mark}


def _fault(cell: str, mark: str) -> str:
    if cell == UNCALCULATED:
        return "a formula whose value was never saved; open the workbook in a spreadsheet program and save it again"
    if is_missing(cell):
        return f"a gap: {cell!r} stands in place of a number" if cell else "a gap: the cell is empty"
    if shown_mark(cell) not in (None, mark):
        return f"{cell!r} does not have the decimal mark of the other rows, {mark!r}"
    advice = "; a negative number needs a minus sign in front" * bool(re.fullmatch(r"\(.*\d.*\)|.*\d-", cell[:60]))
    return f"{cell[:60]!r} is not a {'finite ' if infinity(cell) or shown_mark(cell) else ''}number{advice}"


def read_table(
    path: str | os.PathLike[str],
    *,
    expect: Collection[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    number: int | None = None,
) -> Table:
    """Read a delimited text file or an .xlsx workbook that has at least one row of data.

    `expect` holds names that the header may have; they help to find it and are not required.
    `decimal` is "." or ",", for a file whose numbers leave it open.
    `number` says which table to read, from 1, of several that stand one below the other.
    """
    file = str(path)
    if decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark is '.' or ',', not {decimal!r}")
    try:
        grid = _grid(path, sheet, encoding, decimal, separator)
        check(grid.widest, MOST_COLUMNS, "columns")
        start, layout = 0, find_layout(grid, expect if number in (None, 1) else ())
        for count in range(1, number or 1):
            if (start := layout.end) == len(grid):
                raise InputError(f"there is no table {number}: the file holds {count}")
            layout = find_layout(grid, expect if count + 1 == number else (), start)
        columns = name_columns(grid, layout, file)
    except InputError as error:
        raise InputError(*(problem.under(file=file) for problem in error.problems)) from None
    name_left_out(grid, layout, start, file, chosen=number is not None)
    cells = tuple(Cells(grid, layout.body, place) for place in columns)
    resumed = int(grid.numbers[layout.end]) if layout.resumed and number is None else 0
    return Table(file, tuple(columns.values()), grid.numbers[layout.body], cells, grid.separator, decimal, resumed)


def _grid(path: Any, sheet: str | None, encoding: str | None, decimal: str | None, separator: str | None) -> Grid:
    content = read_bytes(path, FILE_BYTES)
    if content.startswith(b"PK\x03\x04"):
        return split_workbook(content, str(path), sheet)
    if sheet is not None:
        raise InputError("a sheet is named, but this is not a workbook")
    content = as_utf8(content, str(path), encoding)
    return split_delimited(content, str(path), separator, decimal)
