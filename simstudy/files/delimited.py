"""Delimited text as a grid of cells, cut a block at a time by numpy."""

import re

import numpy as np
from numpy.typing import NDArray

from simstudy.errors import InputError
from simstudy.files.cells import PADDING, TAIL, Flags, Grid, Positions
from simstudy.files.limits import MOST_CELLS, MOST_LINES, ROW_BYTES, check
from simstudy.files.text import MEGABYTE

_BLOCK = MEGABYTE // 4
_END, _QUOTE, _SPACE, _TAB = b'\n" \t'
_COMMENT = rb"^(?:#+ |```).*"  # "#N/A" and a column named "#" are none


class _UnclosedError(Exception):
    """A quotation mark, at this place of a block, has no partner."""


def split_text(text: bytes, separator: str) -> Grid:
    """The cells of UTF-8 text. The separator " " stands for any run of spaces and tabs, and "" for none."""
    data = b"".join((text, b"" if text.endswith(b"\n") else b"\n", TAIL))
    size = len(data) - len(TAIL)
    whole = np.frombuffer(data, dtype=np.uint8)
    lines = sum(int(np.count_nonzero(whole[i : i + _BLOCK] == _END)) for i in range(0, size, _BLOCK))
    check(lines, MOST_LINES, "lines")
    # Room for the most that there can be: pages that stay untouched cost nothing.
    starts, stops = (np.empty(min(size, MOST_CELLS) + 1, dtype=np.int32) for _ in range(2))
    rows = np.empty((4, lines), dtype=np.int32)
    apart, comments, broken = np.zeros(lines + 1, dtype=bool), [], []
    offset = cell = line = row = 0
    while offset < size:
        try:
            block, ends, remarks = _next_block(data, offset, size, separator)
        except _UnclosedError as error:
            number = line + data.count(b"\n", offset, offset + error.args[0]) + 1
            raise InputError(f"row {number}: a quotation mark is opened and never closed") from None
        check(cell + len(ends), MOST_CELLS, "cells")
        left, right, first, width, reach = _cells(block, ends, separator)
        openings = np.append(-1, ends[first[1:] - 1]) + 1
        count = np.count_nonzero(np.frombuffer(block, dtype=np.uint8) == _END)
        numbers = line + 1 + np.arange(len(first))
        if count > len(first):
            numbers = line + 1 + np.searchsorted(np.flatnonzero(np.frombuffer(block, np.uint8) == _END), openings)
            broken += numbers[np.diff(numbers, append=line + count + 1) > 1].tolist()
        if remarks:
            reach[remarked := np.searchsorted(openings, remarks)] = 0
            comments += numbers[remarked].tolist()
        kept = np.flatnonzero(reach)
        blank = np.flatnonzero(reach == 0)
        apart[row + blank - np.arange(len(blank))] = True
        for target, values in zip(rows, (first + cell, width, reach, numbers), strict=True):
            target[row : row + len(kept)] = values[kept] if len(blank) else values
        starts[cell : cell + len(ends)], stops[cell : cell + len(ends)] = left + offset, right + offset
        offset, cell, line, row = offset + len(block), cell + len(ends), line + int(count), row + len(kept)
    starts[cell] = stops[cell] = 0
    first, width, reach, numbers = rows[:, :row]
    notes = [f"{_rows(comments)} taken as a comment"] if comments else []
    notes += [f"{_rows(broken)} continued on the next line, within quotation marks"] if broken else []
    cells = (starts[: cell + 1], stops[: cell + 1])
    return Grid(data, *cells, first, width, reach, numbers, apart[:row], separator, notes=notes)


def _rows(numbers: list[int]) -> str:
    return f"row {numbers[0]} is" if len(numbers) == 1 else f"each of {len(numbers):,} rows, from row {numbers[0]}, is"


def _next_block(data: bytes, offset: int, size: int, separator: str) -> tuple[bytes, Positions, list[int]]:
    """Whole rows from `offset` on, where each of their cells ends, and where comments start."""
    length = _BLOCK
    while True:
        block = data[offset : data.rfind(b"\n", offset, min(offset + length, size)) + 1]
        text = np.frombuffer(block, dtype=np.uint8)
        marks = text == _END
        if separator == " ":
            blank = (text == _SPACE) | (text == _TAB)
            marks[1:] |= blank[1:] & ~(blank | marks)[:-1]
        elif separator:
            marks |= text == ord(separator)
        edges, remarks = _protected(block, separator)
        if len(edges):
            toggles = np.zeros(len(text), dtype=bool)
            toggles[edges] = True
            marks &= ~np.logical_xor.accumulate(toggles)
        ends = np.flatnonzero(marks)
        if len(edges) % 2:  # the last row goes on past this block
            ends = ends[: np.flatnonzero(text[ends] == _END).max(initial=-1) + 1]
        if len(ends):
            return block[: ends[-1] + 1], ends, remarks
        if offset + length >= size or length >= ROW_BYTES:
            if len(edges):
                raise _UnclosedError(edges[-1])
            raise InputError(f"a row is longer than the limit of {ROW_BYTES // MEGABYTE} MB")
        length *= 2


def _protected(block: bytes, separator: str) -> tuple[Positions, list[int]]:
    """Where quoted cells and comments start and end, in turn, and where the comments start.

    A quotation mark counts only at the start of a cell, so 5" is plain text.
    """
    commented = (b"#" in block or b"`" in block) and re.search(_COMMENT, block, re.MULTILINE)
    if not commented and b'"' not in block:
        return np.empty(0, dtype=np.intp), []
    text, bounds = np.frombuffer(block, dtype=np.uint8), b" \t" if separator == " " else separator.encode()
    quotes = np.flatnonzero(text == _QUOTE)
    beside = np.zeros(256, dtype=bool)
    beside[list(bounds + b'\n"')] = True
    if not commented and beside.take(text[quotes[::2] - 1]).all() and beside.take(text[quotes[1::2] + 1]).all():
        return quotes, []
    bound = b"[" + re.escape(bounds) + b"\n]"
    # R's write.table escapes a quotation mark by a backslash.
    lead, inside = (b"", rb'[^"\\]++|\\"?|""') if separator == " " else (b" *+", b'[^"]++|""')
    pattern = b'(%s)|(?:^|(?<=%s))%s(")(?:%s)*+(?:(")(?= *+(%s)|)|\\Z)' % (_COMMENT, bound, lead, inside, bound)
    edges, remarks = list[int](), list[int]()
    for match in re.finditer(pattern, block, re.MULTILINE):
        if match[1]:
            remarks.append(match.start())
            edges += match.span()
        elif match[3] and not match[4] and b"\n" in match[0]:
            raise _UnclosedError(match.start(2))
        else:
            edges += [match.start(2), match.start(3)][: 1 + bool(match[3])]
    return np.array(edges, dtype=np.intp), remarks


def _cells(block: bytes, ends: Positions, separator: str) -> tuple[Positions, ...]:
    """Each cell's start and stop; each row's first cell, width and reach."""
    text = np.frombuffer(block, dtype=np.uint8)
    last = np.flatnonzero(text.take(ends) == _END)
    first = np.append(0, last[:-1] + 1)
    blank = _padding(block, text)
    starts, stops = _trimmed(blank, np.append(0, ends[:-1] + 1), ends.copy())
    written = starts < stops
    if b'"' in block:
        quoted = (stops - starts > 1) & (text.take(starts) == _QUOTE) & (text.take(stops - 1) == _QUOTE)
        starts, stops = _trimmed(blank, starts + quoted, stops - quoted)
    width = reach = last - first + 1
    if not (filled := starts < stops).take(last).all():
        reach = (np.maximum.reduceat(filled * np.arange(1, len(ends) + 1), first) - first).clip(0)
        reach[(width == 1) & written[first]] = 1  # in a single column, "" is how programs write a gap
    return starts, stops, first, reach.copy() if separator == " " else width, reach.copy()


def _padding(block: bytes, text: NDArray[np.uint8]) -> Flags:
    blank = (text == _SPACE) | (text == _TAB) | (text == _END)
    for wide in () if block.isascii() else (each.encode() for each in PADDING[3:]):
        places = np.flatnonzero(text[: -len(wide)] == wide[0])
        for offset, byte in enumerate(wide):
            places = places[text[places + offset] == byte]
        blank[places[:, None] + np.arange(len(wide))] = True
    return blank


def _trimmed(blank: Flags, starts: Positions, stops: Positions) -> tuple[Positions, Positions]:
    padded = np.flatnonzero((blank.take(starts) | blank.take(stops - 1)) & (starts < stops))
    if len(padded):
        # The edges of the runs of padding: a byte lies within a run if an odd number of them are at or before it.
        edges = np.append(np.flatnonzero(np.diff(blank, prepend=False)), len(blank))
        left, right = starts[padded], stops[padded]
        left = np.where(blank[left], edges[np.searchsorted(edges, left, "right")], left).clip(None, right)
        right = np.where(blank[right - 1], edges[np.searchsorted(edges, right - 1, "right") - 1], right)
        starts[padded], stops[padded] = left, np.maximum(left, right)
    return starts, stops
