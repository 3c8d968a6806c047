"""Tables in CSV files and workbooks, as people save them."""

import logging
import os
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from simstudy.errors import InputError, Problem, unknown
from simstudy.files.grid import Row, split_text, split_workbook
from simstudy.files.layout import Layout, find_layout, name_key
from simstudy.files.numbers import infinity, is_missing, plain_number, shown_mark
from simstudy.files.text import MEGABYTE, decode, read_bytes

log = logging.getLogger(__name__)

_LIMIT = 512 * MEGABYTE
_MOST_PROBLEMS = 5


@dataclass(frozen=True)
class Table:
    """Columns of trimmed text. `rows` holds each row's number in the file, for messages.

    Columns are looked up without regard to case, spaces and underscores.
    """

    file: str
    columns: tuple[str, ...]
    rows: tuple[int, ...]
    cells: tuple[Sequence[str], ...]
    separator: str = ""
    decimal: str | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return name_key(column) in map(name_key, self.columns)

    def name(self, column: str) -> str:
        """The column's name as the file prints it."""
        found = [name for name in self.columns if name_key(name) == name_key(column)]
        if found.count(column) == 1:
            return column
        if len(found) == 1:
            return found[0]
        cause = f"{len(found)} columns are named {column!r}" if found else unknown("column", column, self.columns)
        raise InputError(Problem(cause, file=self.file))

    def require(self, *columns: str) -> None:
        if absent := [column for column in columns if column not in self]:
            cause = f"no column {', '.join(map(repr, absent))}; the columns are {', '.join(self.columns)}"
            raise InputError(Problem(cause, file=self.file))

    def text(self, column: str) -> Sequence[str]:
        """The column's cells as printed."""
        return self.cells[self.columns.index(self.name(column))]

    def printed_numbers(self, column: str, *, gaps: bool = False) -> list[str]:
        """The column's numbers in Python's spelling, with their printed decimals: "−0,050" gives "-0.050".

        With `gaps`, an empty cell or one such as NA gives "nan", and infinities pass. Text never does.
        """
        cells, mark = self.text(column), self._mark(column)
        numbers = [plain_number(cell, mark) or (_not_finite(cell) if gaps else "") for cell in cells]
        self.reject(column, [(i, _fault(cells[i], mark)) for i, number in enumerate(numbers) if not number])
        return numbers

    def numbers(self, column: str, *, gaps: bool = False) -> NDArray[np.float64]:
        return np.array([float(number) for number in self.printed_numbers(column, gaps=gaps)])

    def take(self, indices: Iterable[int]) -> "Table":
        """The rows at these positions, in this order."""
        chosen = list(indices)
        cells = tuple([column[i] for i in chosen] for column in self.cells)
        return replace(self, rows=tuple(self.rows[i] for i in chosen), cells=cells)

    def problem(self, index: int, column: str, cause: str) -> Problem:
        """A problem with one cell, which names the file, the row and the column."""
        return Problem(cause, f"row {self.rows[index]}, column {column}", self.file)

    def reject(self, column: str, faults: Sequence[tuple[int, str]]) -> None:
        """Raise for the first few of these (position, cause) pairs, if there are any."""
        problems = [self.problem(index, column, cause) for index, cause in faults[:_MOST_PROBLEMS]]
        if more := len(faults) - len(problems):
            problems.append(Problem(f"and {more} more rows", f"column {column}", self.file))
        if problems:
            raise InputError(*problems)

    def _mark(self, column: str) -> str:
        """The decimal mark: as given, or as the column proves it, or else as the other columns do."""
        cells = self.text(column)
        if self.decimal or (self.separator != ";" and not any("," in cell for cell in cells)):
            return self.decimal or self._point_unless_grouping(cells)
        if proven := [mark for mark in map(shown_mark, cells) if mark]:
            return max(".,", key=proven.count)
        if len(self._marks_elsewhere) == 1:
            return next(iter(self._marks_elsewhere))
        for index, cell in enumerate(cells):
            point, comma = plain_number(cell, "."), plain_number(cell, ",")
            if point != comma:
                cause = f"{cell!r} may be {point} or {comma}; give the decimal mark, or drop thousands separators"
                raise InputError(self.problem(index, column, cause))
        return "."

    def _point_unless_grouping(self, cells: Sequence[str]) -> str:
        """A column without commas has decimal points, unless it is like 1.000 among decimal commas."""
        proven = next(filter(None, (shown_mark(cell) for cell in cells if "." in cell)), None)
        return proven or ("," if any("." in c for c in cells) and self._marks_elsewhere == {","} else ".")

    @cached_property
    def _marks_elsewhere(self) -> set[str]:
        return set(filter(None, map(shown_mark, chain(*(column[:1000] for column in self.cells)))))


def _not_finite(cell: str) -> str:
    return "nan" if is_missing(cell) else infinity(cell) or ""


def _fault(cell: str, mark: str) -> str:
    if is_missing(cell):
        return f"a gap: {cell!r} stands in place of a number" if cell else "a gap: the cell is empty"
    if shown_mark(cell):
        return f"{cell!r} does not have the decimal mark of the other rows, {mark!r}"
    return f"{cell[:60]!r} is not a {'finite ' if infinity(cell) else ''}number"


def read_table(
    path: str | os.PathLike[str],
    *,
    expect: Collection[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Table:
    """Read a delimited text file or an .xlsx workbook that has at least one row of data.

    `expect` holds names that the header may have; they help to find it and are not required.
    `decimal` is "." or ",", for a file whose numbers leave it open.
    """
    file = str(path)
    if decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark is '.' or ',', not {decimal!r}")
    content = read_bytes(path, _LIMIT)
    try:
        if content.startswith(b"PK\x03\x04"):
            rows, separator = split_workbook(content, sheet), ""
        elif sheet is not None:
            raise InputError("a sheet is named, but this is not a workbook")
        else:
            rows, separator = split_text(decode(content, file, encoding))
        layout = find_layout(rows, expect)
        columns = _columns(layout)
    except InputError as error:
        raise InputError(*(problem.under(file=file) for problem in error.problems)) from None
    for row in layout.skipped:
        log.info("%s: row %d is not read as data: %r", file, row.number, " ".join(filter(None, row.cells))[:60])
    names, cells = zip(*columns, strict=True)
    return Table(file, names, tuple(row.number for row in layout.body), cells, separator, decimal)


def _columns(layout: Layout) -> list[tuple[str, list[str]]]:
    """Each column that has a name or a value. One without a name goes by its position, from 1."""
    header, body, _ = layout
    if not body:
        raise InputError("there are no rows of data below the header")
    names = [" ".join(name.split()) for name in header.cells] if header else []
    if header:
        _check_widths(header, body)
    width = max(len(names), *(len(row.cells) for row in body))
    names += [""] * (width - len(names))
    cells = [[row.cells[i] if i < len(row.cells) else "" for row in body] for i in range(width)]
    return [(names[i] or str(i + 1), cells[i]) for i in range(width) if names[i] or any(cells[i])]


def _check_widths(header: Row, body: list[Row]) -> None:
    width = len(header.cells)
    for row in body:
        if any(row.cells[width:]):
            raise InputError(
                f"row {row.number} has {len(row.cells)} cells, but the header in row {header.number} has "
                f"{width}; a cell that holds the separator needs quotation marks"
            )
