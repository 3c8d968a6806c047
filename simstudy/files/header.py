"""The top of a table: which columns hold values, which rows name them, and where the data start."""

import re
from collections.abc import Collection
from functools import lru_cache
from itertools import groupby, pairwise, zip_longest
from typing import NamedTuple

from simstudy.files.cells import Grid, Row
from simstudy.files.dates import is_clock, is_date
from simstudy.files.labels import name_key
from simstudy.files.numbers import UNCALCULATED, infinity, is_missing, is_number

_ROWS, _CELLS, _SAMPLE, _LONG_RUN, _MOST_LEVELS = 600, 50_000, 60, 20, 4
_UNIT = re.compile(r"[(\[].*[)\]]|[%$€£¥]|units?|per ?cent|usd|eur|gbp|[ymd]+([-/.][ymd]+)+", re.IGNORECASE)


class Top(NamedTuple):
    """The top of a table.

    Attributes:
        used, typed: the columns that are mostly filled, and those that mostly hold numbers or dates.
        header: the row that names the columns best, if any does.
        levels: the rows of names, from the top down.
        others: the titles above the header, and the units and rules below it.
        first: the place of the first row of data.
    """

    used: list[int]
    typed: list[int]
    header: Row | None
    levels: list[Row]
    others: list[Row]
    first: int


@lru_cache(maxsize=4096)
def is_value(text: str) -> bool:
    return bool(text) and (is_number(text) or is_date(text) or is_clock(text) or text == UNCALCULATED)


def is_word(text: str) -> bool:
    return not (is_value(text) or is_missing(text) or infinity(text))


def find_top(grid: Grid, start: int, expect: Collection[str]) -> Top:
    """The top of the first table from the row at `start` on."""
    count = max(_SAMPLE // 2, int((grid.reach[start : start + _ROWS].cumsum() <= _CELLS).sum()))
    head = [grid.row(place) for place in range(start, min(start + count, len(grid)))]
    named = _named_header([row for row in head if not is_value(next(filter(None, row.cells), ""))], expect)
    sample = _sample(head[named.place - start + 1 :] or head if named else head)
    places = range(max(len(row.cells) for row in sample))
    used = [i for i in places if 2 * sum(bool(row.cell(i)) for row in sample) >= len(sample)]
    typed = [i for i in used if _holds_values([row.cell(i) for row in sample])]

    header = named or _likely_header(head[: sample[-1].place - start + 1] if typed else head, used, typed)
    if not header:
        first = next(row.place for row in head if any(row.cell(i) and not is_word(row.cell(i)) for i in typed))
        return Top(used, typed, None, [], head[: first - start], first)
    above, levels, below = head[: header.place - start], [header], []
    while above and len(levels) < _MOST_LEVELS and not grid.apart[levels[0].place] and _is_level(above[-1], header):
        levels.insert(0, above.pop())
    first = header.place + 1
    for row in head[first - start :]:
        if _is_ornament(row, typed):
            below.append(row)
        elif len(levels) < _MOST_LEVELS and _is_subheading(row, typed):
            levels.append(row)
        elif (
            len(typed) > 1 and is_date(sample[0].cell(0)) and is_word(row.cell(0)) and not re.search(r"\d", row.cell(0))
        ):
            below.append(row)  # a word in place of the first date, as in "Transform: 5 2"
        else:
            break
        first += 1
    return Top(used, typed, header, levels, above + below, first)


def _sample(head: list[Row]) -> list[Row]:
    """Rows of the first long run of rows with values, or else of the longest."""
    grouped = groupby(head, key=lambda row: any(cell and not is_word(cell) for cell in row.cells))
    runs = [list(rows) for valued, rows in grouped if valued] or [head]
    run = next((run for run in runs if len(run) >= _LONG_RUN), None) or max(reversed(runs), key=len)
    return run[-1:] if len(run) < 4 else run[1:][:: max(1, len(run) // _SAMPLE)]


def _holds_values(cells: list[str]) -> bool:
    said = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_value, said)) >= len(said) and (bool(said) or len(cells) > 1)


def _named_header(rows: list[Row], expect: Collection[str]) -> Row | None:
    """Of the rows that hold the most of the expected names, the widest, and of those the first."""
    wanted = {name_key(name) for name in expect if not is_value(name)}

    def matches(row: Row) -> tuple[int, int]:
        named = len(wanted.intersection(map(name_key, row.cells)))
        return named, named and sum(map(is_word, row.cells))

    if not (wanted and rows):
        return None
    best = max(rows, key=matches)
    return best if matches(best)[0] else None


def _likely_header(rows: list[Row], used: list[int], typed: list[int]) -> Row | None:
    """A row of distinct words that spans the table, above the first run of values."""
    if not typed:
        return max(rows[:_SAMPLE], key=lambda row: sum(map(bool, row.cells)))
    first = rows[0].cells
    if len(first) > 1 and first == ["", *map(str, range(len(first) - 1))]:
        return rows[0]  # what pandas writes for unnamed columns
    complete = (i for i, row in enumerate(rows) if all(row.cell(j) and not is_word(row.cell(j)) for j in typed))
    above = rows[: next(complete, len(rows))]

    def merit(row: Row) -> int:
        # A first column often goes unnamed, and beside a named one, others may be named by a number.
        words = {cell for cell in row.cells if is_word(cell) and not _UNIT.fullmatch(cell)}
        words_only = not any(is_value(row.cell(i)) for i in typed)
        dated = len(typed) > 1 and is_value(row.cell(typed[0]))
        unnamed = not row.cell(typed[0]) and len(used) > 1 and len(row.cells) == used[-1] + 1
        fits = len(row.cells) - 1 <= used[-1] + 1 or len(words) < len(row.cells)
        return 0 if dated or not words else min(len(words) + unnamed, len(used) - (not fits)) + words_only

    best = max(map(merit, above), default=0)
    if not best:
        return None
    candidates = [row for row in above if merit(row) == best]
    if len(typed) > 1:
        return candidates[-1]
    # Over a single column of values, a second word may be a bad value, so it is not taken for the header.
    numbers = {row.number for row in candidates}
    return [row for row in candidates if row.number - 1 not in numbers][-1]


def _is_level(row: Row, header: Row) -> bool:
    """Whether a row just above the header names its columns, or groups of them."""
    names = list(filter(None, header.cells))
    spans = len(row.cells) == len(header.cells) or not row.cells[0] or len(set(names)) < len(names)
    return spans and 1 < len(row.cells) <= len(header.cells) and not any(map(is_value, row.cells))


def _is_ornament(row: Row, typed: list[int]) -> bool:
    """Units, or a rule."""
    rule = r":?[-=]+:?" if len(typed) > 1 else r":?[-=+]{3,}:?"  # alone, a dash is a gap
    cells = list(filter(None, row.cells))
    return bool(cells) and all(_UNIT.fullmatch(cell) or re.fullmatch(rule, cell) for cell in cells)


def _is_subheading(row: Row, typed: list[int]) -> bool:
    """A further line of the header: words where the values belong. A ticker may be a number, such as 7203."""
    texts = [row.cell(i) for i in typed]
    if len(texts) < 2 or not any(map(is_word, texts)):
        return False
    return name_key(texts[0]) in ("ticker", "symbol") or all(
        not text or (is_word(text) and not re.match(r"\W*\d", text)) for text in texts
    )


def column_names(top: Top) -> list[tuple[str, ...]]:
    """Each column's name, followed by the others that it goes by. Several rows are joined where none will do."""
    levels = [[" ".join(cell.split()) for cell in row.cells] for row in top.levels]
    if len(levels) < 2:
        return [(name,) for level in levels for name in level]
    # pandas puts the name of the first column in a row of its own.
    index = levels.pop()[0] if len(levels[-1]) == 1 < len(levels[0]) else ""
    parts = [list(column) for column in zip_longest(*levels, fillvalue="")]
    if index:
        parts[0] = [index] * len(levels)
    preferred = sorted(range(len(levels)), key=lambda level: top.levels[level] is not top.header)
    named = [column for column in parts if any(column)]
    enough = next((i for i in preferred if len({column[i] for column in named} - {""}) == len(named)), None)
    for before, column in pairwise(parts):  # a group's name stands over its first column only
        if column[-1]:
            column[:-1] = [own or left for own, left in zip(column[:-1], before, strict=False)]
    names = []
    for column in parts:
        words = list(dict.fromkeys(filter(None, column)))
        joined = " ".join(words)
        names.append((joined if enough is None else column[enough], joined, " ".join(words[::-1]), *words))
    return names
