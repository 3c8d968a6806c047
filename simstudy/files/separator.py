"""Which character separates the cells of a text file."""

import logging
import re
from functools import cache
from itertools import islice, pairwise
from statistics import mode

from simstudy.errors import InputError
from simstudy.files.cells import Grid
from simstudy.files.delimited import split_text
from simstudy.files.header import is_value
from simstudy.files.text import MEGABYTE

log = logging.getLogger(__name__)

_SEPARATORS = "\t;|,"
_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "none": "", "comma": ",", "semicolon": ";"}
_LINES, _BYTES = 120, MEGABYTE // 16
_PAIR = re.compile(r"(-?\d{1,18}),(-?\d+)")


def split_delimited(text: bytes, file: str, separator: str | None, decimal: str | None) -> Grid:
    """The cells, by the given separator, by that of a first line such as sep=;, or by the likeliest."""
    if declared := re.match(rb'(?i)"?sep=([\t -~])"?[,;\t]*(?=\n)', text):
        text, separator = text[declared.end() :], separator or declared[1].decode()
    if separator is None:
        return split_text(text, _likeliest(text, file, decimal))
    separator = _NAMED.get(separator.casefold(), separator)
    if len(separator) > 1 or not separator.isascii() or separator in ('"', "\n"):
        raise InputError(f"the separator is one character, tab, space or none, not {separator!r}")
    return split_text(text, separator)


def _likeliest(text: bytes, file: str, decimal: str | None) -> str:
    """The separator that lays bare the most numbers and dates."""
    top: list[bytes] = []
    for line in islice(re.finditer(rb"[^\n]+", text), 10 * _LINES):
        top.append(line[0][:_BYTES].decode(errors="ignore").encode())
        if line.end() > _BYTES and len(top) > 20:
            break
    # A long preamble says nothing of the separator.
    start = next((i for i, line in enumerate(top) if re.match(rb"\W*\d", line)), 0)
    head = b"\n".join(top[max(0, start - _LINES // 4) :][:_LINES])

    @cache
    def rows(separator: str) -> list[list[str]]:
        for attempt in (head, head + b'"', head.replace(b'"', b"")):  # the head may end within quotation marks
            try:
                grid = split_text(attempt, separator)
            except InputError:
                continue
            return [grid.row(i).cells[:40] + [""] * int(grid.width[i] > grid.reach[i]) for i in range(len(grid))]
        return []

    @cache
    def values(separator: str) -> int:
        return sum(is_value(cell) for cells in rows(separator) for cell in cells)

    def splits(separator: str) -> int:
        return sum(len(cells) > 1 for cells in rows(separator))

    lines = [cells[0] for cells in rows("")]
    if 2 * sum(map(is_value, lines)) > len(lines):
        if 2 * splits(",") <= len(lines):
            return ""
        # Lines such as 1,5 are one column, unless a header such as a,b says that they are two.
        first = next(i for i, line in enumerate(lines) if is_value(line))
        if not (first and re.search(r",\S", lines[first - 1])):
            return "" if decimal == "," else _of_pairs(lines[first:], bool(first), file, decimal)
    used = [separator for separator in _SEPARATORS if splits(separator)]
    best = max(used, key=lambda separator: (values(separator), splits(separator)), default="")
    if 2 * splits(best) <= len(rows(best)):
        return " " if values(" ") > 2 * values(best) and 2 * splits(" ") >= len(rows(" ")) else best
    # Between spaces, the commas may be decimal marks, and then the header has none.
    spaced = best == "," and values(" ") > values(best) / 2 and _is_headed(rows(" ")) and not _is_headed(rows(best))
    return " " if spaced else best


def _is_headed(rows: list[list[str]]) -> bool:
    """Whether the first row of the usual width with a value has several names above it, one for each cell or so."""
    width = mode(map(len, rows))
    first = next((i for i, cells in enumerate(rows) if len(cells) == width and any(map(is_value, cells))), 0)
    return bool(first) and max(2, width - 1) <= len(rows[first - 1]) and not any(map(is_value, rows[first - 1]))


def _of_pairs(lines: list[str], named: bool, file: str, decimal: str | None) -> str:
    """Whether lines such as 1,13 hold one number or two."""
    pairs = [_PAIR.fullmatch(line) for line in lines if is_value(line) or _PAIR.fullmatch(line)]
    wholes, parts = ([pair[i] for pair in pairs if pair] for i in (1, 2))
    if not all(pairs) or any(re.match(r"0\d", part) for part in parts) or "-0" in wholes:
        return ""  # no whole number is written so
    steps = {int(b) - int(a) for a, b in pairwise(wholes)}
    if len(pairs) > 4 and (min(steps) > 0 or max(steps) < 0) and (steps <= {1, -1} or not named):
        log.warning("%s: %r is read as two columns; if it is one number, give --decimal ,", file, lines[0])
        return ","
    if named or {len(part) for part in parts} == {3}:  # 1,234 is asked about as a number
        return ""
    if decimal == "." or any(part.startswith("-") for part in parts):
        return ","
    raise InputError(f"{lines[0]!r} may be one number or two; give --decimal , or --separator , or add a header")
