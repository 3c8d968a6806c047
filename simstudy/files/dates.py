"""Dates as people write them. One form must fit a whole column, which settles day against month.

Patterns are matched against a cell's form, such as 11/11/1111, and tell which of its digits are the day, the
month and so on. The arithmetic on those digits is the same for one cell and for an array of cells.
"""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from simstudy.arrays import Floats
from simstudy.files.cells import ONES, Cells

_MONTHS = (
    "jan|jän|ene|gen",
    "feb|fév|fev",
    "mar|mär|mrz|mrt",
    "apr|avr|abr",
    "may|mai|mei|mag",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aoû|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|déc|dic",
)
# Hours ahead of UTC. Only the zones that change with the season can alter the order of rows.
_ZONES = {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONES |= {"bst": 1, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3, "aest": 10, "aedt": 11}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? | \(?(mon|tue|wed|thu|fri|sat|sun)[a-z]*\)?$")
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)? ?(?P<half>[ap]m)?"
    r" ?(?P<zone>[a-z]{1,5}|[a-z]+/[a-z_]+)? ?(?:(?P<side>[+-])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?"
)
_YEAR, _ANY_YEAR, _DAY, _MONTH = r"(?P<y>\d{4})", r"(?P<y>\d{4}|\d\d)", r"(?P<d>\d\d?)", r"(?P<m>\d\d?)"
_NAME, _GAP = r"(?P<name>[^\W\d]{3,10})\.?", r"(?:[-/. ]|[.,] )"

_UNAMBIGUOUS = (
    rf"x?{_YEAR}(?P<gap>{_GAP}){_MONTH}(?P=gap){_DAY}\.?",
    rf"{_YEAR}(?:[-/:]|[- ]?m){_MONTH}",
    rf"{_YEAR}年{_MONTH}月(?:{_DAY}日)?",
    rf"{_MONTH}[-/]{_YEAR}",
    rf"{_YEAR}[-: ]?q(?P<q>\d)",
    rf"q(?P<q>\d)[-/ ]?{_YEAR}",
    rf"{_YEAR}-?w(?P<w>\d\d?)",
    rf"{_DAY}(?:st|nd|rd|th)?{_GAP}?{_NAME}{_GAP}?{_ANY_YEAR}",
    rf"{_NAME}{_GAP}{_DAY}(?:st|nd|rd|th)?{_GAP}{_ANY_YEAR}",
    rf"{_NAME}{_GAP}{_ANY_YEAR}",
    rf"{_YEAR}{_GAP}?{_NAME}(?:{_GAP}{_DAY})?",
    rf"{_YEAR}[- ]?[hs](?P<h>\d)",
    rf"{_YEAR}(?P<m>\d\d)(?P<d>\d\d)(?=[t ]\d\d?:)",
)

_TIMED = rf"(?:(?:t|,? |:){_CLOCK})?"
_PATTERNS = {
    order: [re.compile(day + _TIMED) for day in (*_UNAMBIGUOUS, rf"{one}(?P<gap>{_GAP}){two}(?P=gap){_ANY_YEAR}")]
    for order, one, two in (("day first", _DAY, _MONTH), ("month first", _MONTH, _DAY))
} | {"clock": [re.compile(_CLOCK)]}
ORDERS = ("day first", "month first")
DAY = 86_400
_LONGEST = 60


class _Fields(NamedTuple):
    """Which of a form's digits each number takes, and the form's words."""

    digits: dict[str, range]
    words: dict[str, str]


def month_number(name: str) -> int:
    """1 to 12, or 0 if this is no month's name."""
    return next((i for i, names in enumerate(_MONTHS, 1) if re.match(names, name.casefold())), 0)


@lru_cache(maxsize=4096)
def _fields(form: str, order: str) -> _Fields | None:
    text = _WEEKDAY.sub("", form.casefold())
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _PATTERNS[order])), None)
    if not match:
        return None
    parts = {name: part for name, part in match.groupdict().items() if part}
    before = {name: sum(map(str.isdigit, text[: match.start(name)])) for name in parts if parts[name].isdigit()}
    return _Fields({name: range(count, count + len(parts[name])) for name, count in before.items()}, parts)


def _days(year: Any, month: Any) -> Any:
    """Days from 1970 to the first of the month, which may be 13. Years count from March, so leap days come last."""
    year, month = year - (month < 3), (month + 9) % 12
    return 365 * year + year // 4 - year // 100 + year // 400 + (153 * month + 2) // 5 - 719_468


def _moment(fields: _Fields, number: Callable[[range], Any]) -> tuple[Any, Any]:
    """Seconds since 1970, in UTC if the zone is named, and whether there is such a time."""
    part, words = {name: number(digits) for name, digits in fields.digits.items()}, fields.words
    year, month, day = part.get("y", 1970), part.get("m", 1), part.get("d", 1)
    if len(words.get("y", "")) == 2:
        year = year + 1900 + 100 * (year < 50)
    if "name" in words:
        month = month_number(words["name"])
    elif "q" in part or "h" in part:
        month = 3 * part["q"] - 2 if "q" in part else 6 * part["h"] - 5
    start = _days(year, month)
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= _days(year, month + 1) - start)
    if "w" in part:  # ISO's first week holds 4 January
        day, valid = 4 - (start + 6) % 7 + 7 * (part["w"] - 1), part["w"] <= 53
    seconds = (start + day - 1) * float(DAY)
    if "hour" not in part:
        return seconds, valid
    hour, minute, second = part["hour"], part["minute"], part.get("second", 0)
    valid = valid & (hour <= 24) & (minute < 60) & (second <= 60)
    if "half" in words:
        hour = hour % 12 + 12 * (words["half"] == "pm")
    if "fraction" in part:
        second = second + part["fraction"] / 10 ** len(words["fraction"])
    ahead = 60 * _ZONES.get(words.get("zone", ""), 0)
    if "side" in words:
        ahead = (60 * part["zh"] + part.get("zm", 0)) * (1 if words["side"] == "+" else -1)
    return seconds + (60 * (60 * hour + minute - ahead) + second), valid


def _one(text: str, order: str) -> float | None:
    if len(text) > _LONGEST:
        return None
    text = unicodedata.normalize("NFKC", text)
    if not (fields := _fields(text.translate(ONES), order)):
        return None
    digits = "".join(filter(str.isdecimal, text))
    moment, valid = _moment(fields, lambda span: int(digits[span.start : span.stop]))
    return moment if valid else None


@lru_cache(maxsize=4096)
def is_date(text: str) -> bool:
    return any(_one(text, order) is not None for order in ORDERS)


def is_clock(text: str) -> bool:
    return _one(text, "clock") is not None


def readings(cells: Cells) -> list[Floats]:
    """The column in seconds, day first and month first; just once if it reads the same both ways."""
    differ = any(len({repr(_fields(_plain(form.text), order)) for order in ORDERS}) > 1 for form in cells.forms)
    return [seconds(cells, order) for order in ORDERS[: 1 + differ]]


def _plain(form: str) -> str:
    return unicodedata.normalize("NFKC", form[: _LONGEST + 1]).translate(ONES)


def seconds(cells: Cells, order: str) -> Floats:
    """Each cell's time, or NaN. `order` is one of `ORDERS`, or "clock" for a time of day."""
    found = np.full(len(cells), np.nan)
    for form in cells.forms:
        if not (fields := _fields(_plain(form.text), order)):
            continue
        if form.has_wide_digits:
            found[form.rows] = [_one(cell, order) for cell in cells.take(form.rows)]
            continue
        for rows, digits in cells.digits(form):
            moments, valid = _moment(fields, digits.number)
            found[rows] = np.where(valid, moments, np.nan)
    return found
