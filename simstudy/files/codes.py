"""Numbers that stand for a missing value, such as -99.99."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats
from simstudy.files.cells import Cells, Flags
from simstudy.files.numbers import plain_number
from simstudy.files.table import Table

_CODE = re.compile(r"-(9{2,}|8{2,}|7{2,}|66)(\.9+)?|9{2,}(\.9+)?")
_MOST_CODES = 4


class Missing(NamedTuple):
    """The numbers and the words that the user declares as gaps, and whether to look out for others."""

    numbers: tuple[float, ...] = ()
    words: tuple[str, ...] = ()
    watchful: bool = True

    @classmethod
    def declared(cls, codes: Iterable[object] | str | float) -> "Missing":
        """The code "none" says that every other number is data."""
        texts = [str(code).strip() for code in ([codes] if isinstance(codes, str | int | float) else codes)]
        plain = {text: plain_number(text, ".") or plain_number(text, ",") for text in texts}
        words = tuple(text.casefold() for text, number in plain.items() if not number)
        return cls(tuple(float(number) for number in plain.values() if number), words, "none" not in words)

    def read(self, table: Table, column: str, scaled: bool = True) -> Floats:
        """The column's numbers, with NaN for every gap."""
        if self.words and (worded := self._worded(table.column(column))).any():
            values = np.full(len(table), np.nan)
            values[~worded] = table.take(~worded).numbers(column, gaps=True, scaled=scaled)
        else:
            values = table.numbers(column, gaps=True, scaled=scaled)
        for code in self.numbers:
            values[values == code] = np.nan
        return values

    def _worded(self, cells: Cells) -> Flags:
        found = cells.having(lambda form: not (plain_number(form, ".") or plain_number(form, ",")))
        codes, texts = cells.take(found).distinct()
        found[found] = np.array([text.casefold() in self.words for text in texts], dtype=bool)[codes]
        return found


def suspected_codes(values: Floats) -> list[float]:
    """The extremes that look like codes: rows of nines outside the other values, or one value again and again far out.

    There may be several, as -99.99 and -999, so they are peeled off from the outside.
    """
    rest = values if (finite := np.isfinite(values)).all() else values[finite]
    peeled: dict[float, int] = {}
    while len(rest) > 2 and len(peeled) < _MOST_CODES:
        ends = [(float(end), int(np.count_nonzero(rest == end))) for end in (rest.min(), rest.max())]
        odd = [(end, count) for end, count in ends if _is_nines(end) or (count > 1 and _stands_alone(rest, end))]
        if not odd:
            break
        peeled[odd[0][0]] = odd[0][1]
        rest = rest[rest != odd[0][0]]
    if not (peeled and len(rest)):
        return []
    low, high = rest.min(), rest.max()

    def margin(code: float) -> float:
        """How far outside the rest a code must lie, as a share of their range. A price may well be 99.99."""
        return 1 if code > 0 else 0 if peeled[code] > 1 or len(f"{code:g}") > 4 else 0.25

    return [code for code in peeled if max(low - code, code - high) > margin(code) * (high - low)]


def _is_nines(value: float) -> bool:
    return bool(_CODE.fullmatch(f"{value:.15g}"))


def _stands_alone(values: Floats, end: float) -> bool:
    others = values[values != end]
    return len(np.unique(others[:1000])) >= 20 and np.abs(others - end).min() > 5 * np.ptp(others)
