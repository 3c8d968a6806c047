"""Finding the table among the titles, units, totals and footnotes that surround it."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import NamedTuple

from simstudy.errors import InputError
from simstudy.files.grid import Row, is_value
from simstudy.files.numbers import infinity, is_missing

_SAMPLE = 60
_UNIT = re.compile(r"[(\[].*[)\]]|[%$€£¥]|units?|per ?cent|usd|eur|gbp|[ymd]+([-/.][ymd]+)+", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|mean|count)\W*", re.IGNORECASE)
_FOOTNOTE = re.compile(r"(sources?|notes?)\b|[*†©]", re.IGNORECASE)


class Layout(NamedTuple):
    """The header, if there is one, the rows of data, and the rows below the header that hold none."""

    header: Row | None
    body: list[Row]
    skipped: list[Row]


def name_key(name: str) -> str:
    """What is left of a column's name without case, spaces and punctuation: Adj Close is adj_close."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_.\-]+", "", folded) or folded


def find_layout(rows: Sequence[Row], expect: Collection[str]) -> Layout:
    """Split the rows. Whatever might be data stays in the body, where a bad cell gets its own message."""
    filled = [row for row in rows if any(row.cells)]
    if not filled:
        raise InputError("the file is empty")
    start = max(0, (len(filled) - _SAMPLE) // 2)
    sample = filled[start : start + _SAMPLE] if len(filled) > 4 else filled[-1:]
    places = range(max(len(row.cells) for row in sample))
    used = [i for i in places if 2 * sum(bool(_cell(row, i)) for row in sample) >= len(sample)]
    typed = [i for i in used if 2 * sum(is_value(_cell(row, i)) for row in sample) >= len(sample)]

    header = _named_header(filled, expect) or _likely_header(filled, used, typed)
    first = header.number + 1 if header else next(r.number for r in filled if _may_be_data(r, typed))
    # In a single column, a quoted empty cell is how programs write a gap.
    body = [row for row in rows if row.number >= first and (any(row.cells) or row.cells == [""])]
    skipped = []
    while body and _is_subheading(body[0], typed):
        skipped.append(body.pop(0))
    while body and (not any(body[-1].cells) or _is_footer(body, used, typed)):
        skipped.append(body.pop())
    if header:
        body = [row for row in body if row.cells != header.cells]
    return Layout(header, body, sorted(row for row in skipped if any(row.cells)))


def _cell(row: Row, place: int) -> str:
    return row.cells[place] if place < len(row.cells) else ""


def _has_values(row: Row, typed: list[int]) -> bool:
    return not typed or any(is_value(_cell(row, i)) for i in typed)


def _may_be_data(row: Row, typed: list[int]) -> bool:
    return not typed or any(_cell(row, i) and not _is_word(_cell(row, i)) for i in typed)


def _is_word(text: str) -> bool:
    return not (is_value(text) or is_missing(text) or infinity(text))


def _named_header(filled: list[Row], expect: Collection[str]) -> Row | None:
    """The first of the rows that hold the most of the expected names."""
    wanted = {name_key(name) for name in expect if not is_value(name)}

    def matches(row: Row) -> int:
        return len(wanted.intersection(map(name_key, row.cells)))

    best = max(filled[: 2 * _SAMPLE], key=matches)
    return best if matches(best) else None


def _likely_header(filled: list[Row], used: list[int], typed: list[int]) -> Row | None:
    """A row of distinct words that spans the table, above the first run of values."""
    if not typed:
        return max(filled[:_SAMPLE], key=lambda row: sum(map(bool, row.cells)))
    first = filled[0].cells
    if len(first) > 1 and first == ["", *map(str, range(len(first) - 1))]:
        return filled[0]  # what pandas writes for unnamed columns
    complete = (i for i, row in enumerate(filled) if all(is_value(_cell(row, j)) for j in typed))
    above = filled[: next(complete, len(filled))]

    def merit(row: Row) -> int:
        # A first column often goes unnamed, and beside a named one, others may be named by a number.
        words = {cell for cell in row.cells if _is_word(cell) and not _UNIT.fullmatch(cell)}
        words_only = not _has_values(row, typed)
        dated = len(typed) > 1 and is_value(_cell(row, typed[0]))
        return 0 if dated else min(len(words), len(used)) + (words_only and bool(words))

    best = max(map(merit, above), default=0)
    if not best:
        return None
    candidates = [row for row in above if merit(row) == best]
    if len(typed) > 1:
        return candidates[-1]
    # Over a single column of values, a second word may be a bad value, so it is not taken for the header.
    numbers = {row.number for row in candidates}
    return [row for row in candidates if row.number - 1 not in numbers][-1]


def _is_subheading(row: Row, typed: list[int]) -> bool:
    """Units, a rule, or a further line of the header."""
    cells = [cell for cell in row.cells if cell]
    rule = r":?[-=]+:?" if len(typed) > 1 else r":?[-=]{3,}:?"  # alone, a dash is a gap
    if cells and all(_UNIT.fullmatch(cell) or re.fullmatch(rule, cell) for cell in cells):
        return True
    texts = [_cell(row, i) for i in typed]
    return len(typed) > 1 and any(texts) and all(not t or (_is_word(t) and not re.search(r"\d", t)) for t in texts)


def _is_footer(body: list[Row], used: list[int], typed: list[int]) -> bool:
    """Whether the last row is a total or a footnote."""
    row = body[-1]
    cells = [cell for cell in row.cells if cell]
    if not _is_word(cells[0]):
        return False
    if _TOTAL.fullmatch(cells[0]):
        # "mean" may be a label like those above it: a total stands under values, or leaves labels out.
        place = row.cells.index(cells[0])
        labels = [i for i in used if i not in typed and i != place]
        return place in typed or "total" in cells[0].casefold() or any(not _cell(row, i) for i in labels)
    if typed and _has_values(row, typed):
        return False
    apart = len(body) > 1 and row.number > body[-2].number + 1
    return bool(_FOOTNOTE.match(cells[0])) or (len(cells) == 1 and (len(used) > 1 or apart))
