"""A table as cells, headers and notes, before it is written in any format."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import NamedTuple, TypeAlias

from rich.cells import cell_len

from simstudy.errors import InputError, unknown

FORMATS = ("text", "markdown", "latex", "html", "csv")
DASH = "–"
MARKS = 4
"""The slot after a cell's numbers, for marks that refer to the notes."""

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]+")
_WHOLE_PART = re.compile(r"-?[\d,]*")


class Number(NamedTuple):
    """A formatted number within a cell. Numbers of one `slot` align on their decimal points down a column.

    `name` tells it from the cell's other numbers, where a format gives each its own column.
    """

    text: str
    before: str = ""
    after: str = ""
    slot: int = 0
    name: str = ""


class Link(str):
    """Text that Markdown and HTML make a link of."""

    target: str

    @classmethod
    def to(cls, target: str, text: str) -> "Link":
        link = cls(text)
        link.target = target
        return link


Cell: TypeAlias = str | tuple[Number, ...]


class Row(NamedTuple):
    """The cells of a row, and the heading of the group that it belongs to."""

    cells: Sequence[Cell]
    group: str = ""


class Span(NamedTuple):
    text: str
    start: int
    stop: int


class Padded(NamedTuple):
    """A number, or None, with the room in digits that aligns it."""

    left: int
    number: Number | None
    right: int


@dataclass(frozen=True, repr=False)
class Table:
    """A table. It prints as text, displays in a notebook, and `render` gives it in any format.

    Attributes:
        headers: for each column its headings, from the outermost inwards.
        stubs: the number of leading columns that label the rows.
    """

    name: str
    title: str
    headers: Sequence[tuple[str, ...]]
    rows: Sequence[Row]
    stubs: int = 0
    notes: Sequence[str] = field(default_factory=tuple)

    def render(self, format: str = "text") -> str:
        """The table as "text", "markdown", "latex" (with booktabs), "html" or "csv"."""
        if format not in FORMATS:
            raise InputError(unknown("format", format, FORMATS))
        return import_module(f"simstudy.render.formats.{format}").write(self)

    def __repr__(self) -> str:
        return self.render().rstrip("\n")

    def _repr_html_(self) -> str:
        return import_module("simstudy.render.formats.html").write(self, styled=True)


def plain(text: str) -> str:
    """Text on one line, without the characters that steer a terminal."""
    return _CONTROL.sub(" ", text)


def width(text: str) -> int:
    return len(text) if text.isascii() else cell_len(text)


def header_rows(table: Table) -> list[list[Span]]:
    """The header from the top down. Neighbours with the same outer headings share a span."""
    depth = max(map(len, table.headers))
    padded = [("",) * (depth - len(header)) + header for header in table.headers]
    rows = []
    for level in range(depth - 1):
        spans, start = [], 0
        for (_, *path), run in itertools.groupby((i < table.stubs, *h[: level + 1]) for i, h in enumerate(padded)):
            spans.append(Span(str(path[-1]), start, start := start + len(list(run))))
        rows.append(spans)
    return [*rows, [Span(header[-1], i, i + 1) for i, header in enumerate(padded)]]


def body(table: Table) -> Iterator[tuple[str, list[list[Cell]]]]:
    """Each group's heading and rows. A row's leading labels are blank where they repeat those above."""
    for heading, rows in itertools.groupby(table.rows, key=lambda row: row.group):
        shown: list[list[Cell]] = []
        above: Sequence[Cell] = ()
        for cells, _ in rows:
            same = 0
            while same < min(table.stubs - 1, len(above)) and cells[same] == above[same]:
                same += 1
            shown.append([*[""] * same, *cells[same:]])
            above = cells
        yield heading, shown


class Column:
    """How the cells of a column align."""

    def __init__(self, cells: Sequence[Cell]) -> None:
        self.numeric = any(isinstance(cell, tuple) for cell in cells)
        self.text_width = max((width(plain(cell)) for cell in cells if isinstance(cell, str)), default=0)
        room: dict[int, tuple[int, int]] = {}
        for number in (number for cell in cells if isinstance(cell, tuple) for number in cell):
            (left, right), (most_left, most_right) = _halves(number), room.get(number.slot, (0, 0))
            room[number.slot] = max(left, most_left), max(right, most_right)
        self.room = dict(sorted(room.items()))
        self.width = max(self.text_width, sum(map(sum, room.values())))

    def padded(self, cell: tuple[Number, ...]) -> Iterator[Padded]:
        numbers = {number.slot: number for number in cell}
        for slot, (most_left, most_right) in self.room.items():
            left, right = _halves(numbers[slot]) if slot in numbers else (0, 0)
            yield Padded(most_left - left, numbers.get(slot), most_right - right)

    def aligned(self, cell: tuple[Number, ...], space: str = " ") -> str:
        return "".join(space * left + spelled(number) + space * right for left, number, right in self.padded(cell))


def _halves(number: Number) -> tuple[int, int]:
    """The characters before the decimal point, and the rest."""
    whole = _WHOLE_PART.match(number.text).end() or len(number.text)  # type: ignore[union-attr]
    return len(number.before) + whole, len(number.text) - whole + len(number.after)


def spelled(number: Number | None) -> str:
    return number.before + number.text + number.after if number else ""


def columns(table: Table) -> list[Column]:
    return [Column([row.cells[i] for row in table.rows]) for i in range(len(table.headers))]


def panels(table: Table, widths: Sequence[int], room: int) -> list[Table]:
    """The table cut into parts that fit the room, each with the row labels. Spans stay whole if they can."""
    parts = list(_cut(table, list(range(table.stubs, len(widths))), widths, room - sum(widths[: table.stubs]), 0))
    return [table] if len(parts) <= 1 else [_part(table, part) for part in parts]


def _cut(table: Table, at: list[int], widths: Sequence[int], room: int, level: int) -> Iterator[list[int]]:
    """The columns of one span in parts: its inner spans that fit are packed, and the others cut in turn."""
    inner = level < max((len(table.headers[i]) for i in at), default=0)
    spans = [list(run) for _, run in itertools.groupby(at, lambda i: table.headers[i][: level + 1] if inner else i)]
    for fits, run in itertools.groupby(spans, lambda span: len(span) == 1 or sum(widths[i] for i in span) <= room):
        neighbours = list(run)
        if fits:
            fewest = len(_packed(neighbours, widths, room))
            even = (_packed(neighbours, widths, least) for least in range(min(0, room), room + 1))
            yield from next(parts for parts in even if len(parts) == fewest)
        else:
            for span in neighbours:
                yield from _cut(table, span, widths, room, level + 1)


def _packed(spans: list[list[int]], widths: Sequence[int], room: int) -> list[list[int]]:
    parts: list[list[int]] = []
    for span in spans:
        if parts and sum(widths[i] for i in parts[-1] + span) <= room:
            parts[-1] += span
        else:
            parts.append(list(span))
    return parts


def _part(table: Table, at: list[int]) -> Table:
    kept = [*range(table.stubs), *at]
    rows = [Row([cells[i] for i in kept], group) for cells, group in table.rows if any(cells[i] for i in at)]
    return replace(table, headers=[table.headers[i] for i in kept], rows=rows)
