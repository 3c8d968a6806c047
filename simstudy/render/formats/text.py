"""Tables for a terminal. One that is too wide goes on below, in panels that repeat the row labels."""

import itertools
import shutil
import textwrap
from collections.abc import Iterator, Sequence

from rich.cells import chop_cells

from simstudy.render.layout import Cell, Column, Span, Table, body, columns, header_rows, panels, plain, width

_GAP = 2
_NARROWEST_TEXT = 12
_UNBROKEN_HEADING = 14


def write(table: Table, room: int | None = None) -> str:
    room = room or max(40, shutil.get_terminal_size().columns)
    lines = _wrapped(table.title, room) if table.title else []
    aligned = columns(table)
    for part in panels(table, [each + _GAP for each in _widths(table, aligned, room)], room + _GAP):
        lines += _panel(part, aligned if part is table else columns(part), room)
    for note in table.notes:
        lines += _wrapped(note, room)
    return "".join(line.rstrip() + "\n" for line in lines)


def _wrapped(text: str, room: int) -> list[str]:
    text = plain(text)
    if width(text) <= room:
        return [text]
    lines = textwrap.wrap(text, room, break_on_hyphens=False)
    return [piece for line in lines for piece in chop_cells(line, room)] or [""]


def _widths(table: Table, aligned: Sequence[Column], room: int) -> list[int]:
    """Numbers get their room and headings wrap. The widest texts wrap too if the table does not fit."""
    widths = []
    for column, header in zip(aligned, table.headers, strict=True):
        words = [min(width(word), 2 * _NARROWEST_TEXT) for text in header[-1:] for word in text.split()]
        widths.append(max(1, column.width, *words, min(width(header[-1]), _UNBROKEN_HEADING)))
    for span in itertools.chain(*reversed(header_rows(table)[:-1])):
        wanted = min(width(span.text), max(_UNBROKEN_HEADING, *map(width, span.text.split() or [""])), room // 3)
        widths[span.stop - 1] += max(0, wanted - _spanned(span, widths))
    texts = [i for i, column in enumerate(aligned) if not column.numeric]
    least = sum(min(each, _NARROWEST_TEXT) if i in texts else each for i, each in enumerate(widths))
    can_fit = least + _GAP * (len(widths) - 1) <= room
    while texts and sum(widths) + _GAP * (len(widths) - 1) > room:
        widest = max(texts, key=widths.__getitem__)
        if widths[widest] <= _NARROWEST_TEXT or (not can_fit and sum(widths[i] + _GAP for i in texts) <= room // 2):
            break
        widths[widest] -= 1
    return widths


def _spanned(span: Span, widths: Sequence[int]) -> int:
    return sum(widths[span.start : span.stop]) + _GAP * (span.stop - span.start - 1)


def _panel(table: Table, aligned: Sequence[Column], room: int) -> list[str]:
    widths = _widths(table, aligned, room)
    total = _spanned(Span("", 0, len(widths)), widths)
    sides = [">" if column.numeric else "<" for column in aligned]
    *outer, inner = header_rows(table)
    lines = ["━" * total]
    for spans in outer:
        sizes = [_spanned(span, widths) for span in spans]
        lines += _line([span.text for span in spans], sizes, "^" * len(spans))
        lines += _line(
            ["─" * size * bool(s.text) for s, size in zip(spans, sizes, strict=True)], sizes, "<" * len(spans)
        )
    lines += [*_line([span.text for span in inner], widths, sides), "─" * total]
    for heading, rows in body(table):
        lines += _wrapped(heading, room) if heading else []
        for cells in rows:
            lines += _line([_text(*each) for each in zip(cells, aligned, strict=True)], widths, sides)
    return [*lines, "━" * total]


def _text(cell: Cell, column: Column) -> str:
    return cell if isinstance(cell, str) else column.aligned(cell)


def _line(texts: Sequence[str], widths: Sequence[int], sides: Sequence[str]) -> Iterator[str]:
    for parts in itertools.zip_longest(*map(_wrapped, texts, widths), fillvalue=""):
        yield (" " * _GAP).join(map(_placed, parts, widths, sides))


def _placed(text: str, room: int, side: str) -> str:
    spare = room - width(text)
    left = {"<": 0, "^": spare // 2, ">": spare}[side]
    return " " * left + text + " " * (spare - left)
