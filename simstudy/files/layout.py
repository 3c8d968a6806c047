"""Where a table ends, among the totals, footnotes and further tables that follow it."""

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from simstudy.errors import InputError
from simstudy.files.cells import Cells, Grid, Positions, Row
from simstudy.files.header import Top, find_top, is_value, is_word
from simstudy.files.labels import name_key

_TOTAL = re.compile(
    r"(grand )?(totals?|sum|summe|gesamt|average|mean|median|count|min(imum)?|max(imum)?|sd|std\.? ?(dev)?)\W*",
    re.IGNORECASE,
)
_FOOTNOTE = re.compile(r"(sources?|notes?|copyright)\b|[*†©]", re.IGNORECASE)
_YEAR = re.compile(r"(1[6-9]|20)\d\d")
_LONGEST_FOOT = 200


class Layout(NamedTuple):
    """A table in a grid.

    Attributes:
        body: the places of its rows of data.
        skipped: the places of its rows that hold neither data nor names.
        end: the place at which another table starts, or the length of the grid.
        resumed: whether that other table has the same header.
    """

    top: Top
    body: Positions
    skipped: list[int]
    end: int
    resumed: bool


def find_layout(grid: Grid, expect: Collection[str], start: int = 0) -> Layout:
    """The first table from `start` on. Whatever might be data stays in it, where a bad cell gets its own message."""
    if not len(grid):
        raise InputError("the file is empty")
    top = find_top(grid, start, expect)
    known = {_key(row) for row in (*top.levels, *top.others)}
    repeats, doubts, end, resumed = [], [], len(grid), False
    for run, following in _breaks(grid, top):
        fresh = [row for row in run if _key(row) not in known]
        place = run[0].place if run else following
        headed = any(_is_header(row, top) for row in run) or (len(top.used) == 1 and len(run) > 1)
        parted = _set_apart(grid, place) or (len(run) > 1 and len(top.used) > 1)
        if following < len(grid) and ((fresh and headed and parted) or _turns_yearly(grid, place - 1, following)):
            end, resumed = place, any(row.cells == top.header.cells for row in run if top.header)
            break
        repeats += [row.place for row in run if _key(row) in known]
        doubts += [row for row in fresh if _is_title(grid, row, top)]
    body = np.arange(top.first, end, dtype=np.int32)
    if repeats:
        body = np.delete(body, np.array(repeats) - top.first)
    size = _without_foot(grid, body, top)
    if size and doubts and doubts[0].place < body[size - 1]:
        raise InputError(
            f"row {doubts[0].number}: {str(doubts[0])!r} stands within the table; delete that row, or if another "
            "table starts there, put a header below it"
        )
    skipped = [row.place for row in top.others] + repeats + body[size:].tolist()
    return Layout(top, body[:size], skipped, end, resumed)


def _key(row: Row) -> tuple[str, ...]:
    return tuple(map(name_key, row.cells))


def _breaks(grid: Grid, top: Top) -> Iterator[tuple[list[Row], int]]:
    """Each run of rows of text and no values, with the place after it. A blank row above a year is an empty run."""
    if not top.typed:
        return
    places = np.arange(top.first, len(grid), dtype=np.int32)
    places = places[~np.all([Cells(grid, places, i).numerals() for i in {top.typed[0], top.typed[-1]}], axis=0)]
    for column in top.typed:
        if len(places):
            places = places[~Cells(grid, places, column).having(lambda cell: cell and not is_word(cell))]
    spaced = np.setdiff1d(top.first + 1 + np.flatnonzero(grid.apart[top.first + 1 :]), np.append(places, places + 1))
    years = spaced[Cells(grid, spaced, 0).having(lambda form: form == "1111")]
    runs = [run for run in np.split(places, np.flatnonzero(np.diff(places) > 1) + 1) if len(run)]
    for following, run in sorted([(int(run[-1]) + 1, run.tolist()) for run in runs] + [(int(i), []) for i in years]):
        yield [grid.row(place) for place in run], following


def _set_apart(grid: Grid, place: int) -> bool:
    """Whether a blank row stands above this one, in a file that is not double-spaced."""
    return bool(grid.apart[place] and not grid.apart[max(0, place - 3) : place].all())


def _is_header(row: Row, top: Top) -> bool:
    words = [i for i, cell in enumerate(row.cells) if is_word(cell)]
    return any(i in top.typed and (len(words) > 1 or i > top.used[0]) for i in words)


def _is_title(grid: Grid, row: Row, top: Top) -> bool:
    filled = [i for i, cell in enumerate(row.cells) if cell]
    alone = len(top.used) > 1 and filled == top.used[:1] and is_word(row.cells[filled[0]])
    return alone and (filled[0] in top.typed or _set_apart(grid, row.place))


def _turns_yearly(grid: Grid, before: int, after: int) -> bool:
    """Whether years follow upon months or days."""
    last, following = grid.row(before).cell(0), grid.row(after).cell(0)
    return len(last) > 5 and is_value(last) and bool(_YEAR.search(last) and _YEAR.fullmatch(following))


def _without_foot(grid: Grid, body: Positions, top: Top) -> int:
    """How many rows are left without the totals and footnotes at the end."""
    size = len(body)
    for index in range(size - 1, max(0, size - _LONGEST_FOOT) - 1, -1):
        row = grid.row(body[index])
        if index == size - 1 and _is_footer(grid, row, body[:index], top):
            size = index
        elif not (top.typed and (is_word(row.cell(top.typed[0])) or _is_lone_word(row))):
            break
        elif index and _set_apart(grid, row.place):  # a block of its own, with words in place of the first values
            size = index
    return size


def _is_lone_word(row: Row) -> bool:
    return len(cells := list(filter(None, row.cells))) == 1 and is_word(cells[0])


def _is_footer(grid: Grid, row: Row, above: Positions, top: Top) -> bool:
    """Whether the last row is a total or a footnote, or holds nothing but a stray cell beside the table."""
    filled = [i for i, cell in enumerate(row.cells) if cell]
    if not filled or (top.header and filled[0] >= max([len(top.header.cells), *(i + 1 for i in top.used)])):
        return True
    place, label = filled[0], row.cells[filled[0]]
    if not is_word(label):
        return False
    if _TOTAL.fullmatch(label):
        if place in top.typed:
            return True
        # It may be a label like those above it. A total is the only one of its name, and leaves labels out.
        if label.casefold() in map(str.casefold, Cells(grid, above, place).distinct()[1]):
            return False
        labels = [row.cell(i) for i in top.used if i not in top.typed and i != place]
        return not all(labels) if labels else "total" in label.casefold()
    if any(is_value(row.cell(i)) for i in top.typed):
        return place in top.typed and bool(_FOOTNOTE.match(label))
    return bool(_FOOTNOTE.match(label)) or (len(filled) == 1 and (len(top.used) > 1 or bool(grid.apart[row.place])))
