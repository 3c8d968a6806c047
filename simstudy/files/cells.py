"""A file's cells as stretches of its bytes, so that a million of them need no million Python objects.

A column has many cells but few *forms*: with every digit written as 1, prices are 11.11 or 111.11, and dates
1111-11-11. Each form is looked at once in Python, and numpy does the rest for all its cells.
"""

import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from simstudy.files.numbers import Stored

Positions: TypeAlias = NDArray[np.integer]
Flags: TypeAlias = NDArray[np.bool_]

ONES = str.maketrans("023456789", "111111111")
PADDING = " \t\n\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\u2060\ufeff"
STORED = "\0"  # opens a number that a workbook stores, and then what its cell shows
TAIL = bytes(8)  # ends a grid's data, so that a word can be read at any cell

_MASKS = np.array([2 ** (8 * size) - 1 for size in range(9)], dtype=np.uint64)
_WIDEST = 64
_BATCH = 2**15  # cells at a time, to stay in the processor's cache
_FEW = 20_000


class Row(NamedTuple):
    """The cells of a row up to the last that is filled, its place in the grid, and its number in the file."""

    place: int
    number: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def __str__(self) -> str:
        return " ".join(filter(None, self.cells))[:60]


@dataclass(frozen=True, eq=False)
class Grid:
    """The rows of a file that are neither blank nor comments, before anything is known of their layout.

    Attributes:
        data: UTF-8, followed by `TAIL`.
        starts, stops: each cell's stretch of `data`, without padding and quotation marks. The last is empty.
        first, width, reach: each row's first cell, its number of cells, and that up to the last filled one.
        numbers: each row's number, as an editor or a spreadsheet shows it.
        apart: whether a blank row or a comment stands above the row.
        separator: None for a workbook, and "" for a single column.
        positions: each column's number in a workbook, whose empty columns are left out.
        notes: what the user is to be told of the file.
    """

    data: bytes
    starts: Positions
    stops: Positions
    first: Positions
    width: Positions
    reach: Positions
    numbers: Positions
    apart: Flags
    separator: str | None = None
    positions: Sequence[int] = ()
    notes: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.first)

    @cached_property
    def widest(self) -> int:
        return int(self.reach.max(initial=1))

    def text(self, start: int, stop: int) -> str:
        text = self.data[start:stop].decode()
        if text.startswith(STORED):
            number, _, shown = text[1:].partition(STORED)
            stored = Stored(number)
            stored.shown = shown
            return stored
        if self.separator is not None:
            text = text.replace('""', '"')
        return text if text.isascii() else unicodedata.normalize("NFC", text)

    def row(self, place: int) -> Row:
        cells = slice(self.first[place], self.first[place] + self.reach[place])
        texts = map(self.text, self.starts[cells].tolist(), self.stops[cells].tolist())
        return Row(int(place), int(self.numbers[place]), list(texts))


class Form(NamedTuple):
    """The cells of a column that differ only in their digits."""

    text: str
    rows: Positions

    @property
    def has_wide_digits(self) -> bool:
        return not self.text.isascii() and any(c.isdigit() and not c.isascii() for c in self.text)


class Digits(NamedTuple):
    """The digits of cells of one form, over (place, cell)."""

    values: NDArray[np.uint8]

    def number(self, places: range) -> NDArray[np.integer]:
        """The whole numbers that these places spell."""
        total: Any = np.zeros(self.values.shape[1], dtype=np.int32 if len(places) < 10 else np.int64)
        for place in places:
            total *= 10
            total += self.values[place]
        return total


@dataclass(frozen=True, eq=False)
class Cells(Sequence[str]):
    """The cells in some rows of a grid, from one column or from a column for each row."""

    grid: Grid
    rows: Positions
    column: int | Positions

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> Any:
        return self.take(index) if isinstance(index, slice) else next(iter(self.take([index])))

    def __iter__(self) -> Iterator[str]:
        for batch in batches(len(self)):
            starts, stops = self._bounds(batch)
            yield from map(self.grid.text, starts.tolist(), stops.tolist())

    def take(self, chosen: Any) -> "Cells":
        return Cells(self.grid, self.rows[chosen], self.column if isinstance(self.column, int) else self.column[chosen])

    def sample(self, size: int = 50) -> list[str]:
        """Some cells, spread evenly; fewer if there are very many columns to look at."""
        return list(self[:: max(1, len(self) // min(size, max(5, _FEW // self.grid.widest)))])

    def _bounds(self, chosen: Any) -> tuple[Positions, Positions]:
        part, grid = self.take(chosen), self.grid
        rows = part.rows.astype(np.intp, copy=False)
        cells = np.add(grid.first.take(rows), part.column, dtype=np.intp)
        if (beyond := part.column >= grid.reach.take(rows)).any():
            cells[beyond] = -1
        return grid.starts.take(cells), grid.stops.take(cells)

    def filled(self) -> Flags:
        return np.less(*self._bounds(slice(None)))

    def numerals(self) -> Flags:
        """Which cells start with a digit or a minus sign, and end with a digit: a glance, far cheaper than `forms`."""
        data, found = np.frombuffer(self.grid.data, dtype=np.uint8), np.empty(len(self), dtype=bool)
        for batch in batches(len(self)):
            starts, stops = self._bounds(batch)
            first, last = data.take(starts) - np.uint8(ord("-")), data.take(stops - 1) - np.uint8(ord("0"))
            found[batch] = (starts < stops) & (first <= ord("9") - ord("-")) & (last < 10)
        return found

    def distinct(self) -> tuple[Positions, list[str]]:
        """Each cell's code, and the texts that the codes stand for, in the order in which they first come."""
        codes = self.codes()
        return recoded(codes, list(self.take(firsts(codes))))

    @cached_property
    def forms(self) -> list[Form]:
        codes = self.codes(forms=True)
        counts = np.bincount(codes)
        order = np.argsort(codes.astype(np.min_scalar_type(len(counts))), kind="stable").astype(np.int32)
        groups = np.split(order, np.cumsum(counts)[:-1]) if len(codes) else []
        examples = self.take(firsts(codes))
        return [Form(type(text)(text.translate(ONES)), rows) for text, rows in zip(examples, groups, strict=True)]

    def having(self, quality: Callable[[str], object]) -> Flags:
        """Which cells have a quality that their digits do not bear on."""
        found = np.zeros(len(self), dtype=bool)
        for form in self.forms:
            if quality(form.text):
                found[form.rows] = True
        return found

    def digits(self, form: Form) -> Iterator[tuple[Positions, Digits]]:
        """The digits of a form's cells, batch by batch, each with the cells' positions."""
        (start,), (stop,) = self._bounds(form.rows[:1])
        data, size = self.grid.data, int(stop - start)
        places = [i for i, byte in enumerate(data[start:stop]) if byte in b"0123456789"]
        windows = np.ndarray(len(data) - size, dtype=f"V{size}", buffer=data, strides=(1,))
        for batch in batches(len(form.rows)):
            rows = form.rows[batch].astype(np.intp)
            text = windows[self._bounds(rows)[0]].view(np.uint8).reshape(len(rows), size)
            yield rows, Digits(text.T[places] - np.uint8(ord("0")))

    def codes(self, forms: bool = False) -> Positions:
        """Numbers that are equal where the cells' bytes, or their forms, are. Eight bytes are compared at a time."""
        starts, sizes = np.empty((2, len(self)), dtype=np.int32)
        for batch in batches(len(self)):
            starts[batch], stops = self._bounds(batch)
            sizes[batch] = stops - starts[batch]
        data, word = self.grid.data, np.empty(len(self), dtype=np.uint64)
        words = np.ndarray(len(data) - 7, dtype="<u8", buffer=data, strides=(1,))
        codes = None
        for offset in range(0, min(int(sizes.max(initial=0)), _WIDEST), 8):
            for batch in batches(len(self)):
                part = words[np.minimum(starts[batch] + np.intp(offset), len(words) - 1)]
                part &= _MASKS.take(sizes[batch] - np.intp(offset), mode="clip")
                if forms:
                    value = part.view(np.uint8) - np.uint8(ord("0"))
                    part.view(np.uint8)[:] -= (value < 10) * (value - np.uint8(1))
                word[batch] = part
            if (word != word[0]).any():
                codes = numbered(word) if codes is None else crossed(codes, numbered(word))
        codes = np.zeros(len(self), dtype=np.intp) if codes is None else codes
        if len(long := np.flatnonzero(sizes > _WIDEST)):
            seen: dict[str, int] = {}
            codes[long] = [len(self) + seen.setdefault(text, len(seen)) for text in self.take(long)]
            codes = numbered(codes)
        return codes


def batches(size: int) -> Iterator[slice]:
    return (slice(start, start + _BATCH) for start in range(0, size, _BATCH))


def numbered(values: np.ndarray) -> Positions:
    """0 for the first value and its equals, 1 for the next that differs, and so on."""
    if len(values) > _FEW:
        import pandas as pd  # slower to import than a small file is to read

        return pd.factorize(values, use_na_sentinel=False, size_hint=_FEW)[0]
    _, first, codes = np.unique(values, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes]


def crossed(*codes: Positions) -> Positions:
    """The combinations of several codes, numbered. Each must be numbered itself."""
    varied = [each for each in codes if each.any()] or [codes[0]]
    found = varied[0]
    for each in varied[1:]:
        found = numbered(found * np.int64(each.max() + 1) + each)
    return found


def firsts(codes: Positions) -> Positions:
    """Where each of these numbered codes first comes."""
    highest = np.maximum.accumulate(codes)
    return np.searchsorted(highest, np.arange(highest[-1] + 1 if len(codes) else 0))


def recoded(codes: Positions, labels: Sequence[Any]) -> tuple[Positions, list[Any]]:
    """The codes and their labels, with equal labels merged."""
    seen: dict[Any, int] = {}
    merged = np.array([seen.setdefault(label, len(seen)) for label in labels], dtype=np.intp)
    return (codes if len(seen) == len(labels) else merged[codes]), list(seen)
