"""Dates as people write them. One form must fit a whole column, which settles day against month."""

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta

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
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ][\d:]+)?")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(r"(?<=\d)(?:t|,? )(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(z|utc|[+-]\d\d:?\d\d)?$")
_YEAR, _ANY_YEAR, _DAY, _MONTH = r"(?P<y>\d{4})", r"(?P<y>\d{4}|\d\d)", r"(?P<d>\d\d?)", r"(?P<m>\d\d?)"
_NAME, _GAP = r"(?P<name>[^\W\d]{3,10})\.?", r"(?:[-/. ]|[.,] )"

_UNAMBIGUOUS = (
    rf"{_YEAR}(?P<gap>{_GAP}){_MONTH}(?P=gap){_DAY}\.?",
    rf"{_YEAR}(?:[-/:]|m|-m){_MONTH}",
    rf"{_YEAR}年{_MONTH}月(?:{_DAY}日)?",
    rf"{_MONTH}[-/]{_YEAR}",
    rf"{_YEAR}[-: ]?q(?P<q>[1-4])",
    rf"q(?P<q>[1-4])[-/ ]?{_YEAR}",
    rf"{_YEAR}-?w(?P<w>\d\d)",
    rf"{_DAY}(?:st|nd|rd|th)?{_GAP}?{_NAME}{_GAP}?{_ANY_YEAR}",
    rf"{_NAME}{_GAP}{_DAY}(?:st|nd|rd|th)?{_GAP}{_ANY_YEAR}",
    rf"{_NAME}{_GAP}{_ANY_YEAR}",
    rf"{_YEAR}{_GAP}{_NAME}(?:{_GAP}{_DAY})?",
)

Reader = Callable[[str], datetime | None]


def _reader(*patterns: str) -> Reader:
    compiled = [re.compile(pattern) for pattern in patterns]

    def read(text: str) -> datetime | None:
        if _PLAIN_ISO.fullmatch(text):  # by far the commonest form, and the library reads it fastest
            with suppress(ValueError):
                return datetime.fromisoformat(text)
        text = _WEEKDAY.sub("", unicodedata.normalize("NFKC", text).casefold())
        clock = _CLOCK.search(text)
        day = text[: clock.start()] if clock else text
        match = next(filter(None, (pattern.fullmatch(day) for pattern in compiled)), None)
        try:
            return _midnight(match.groupdict()) + _time_of_day(clock) if match else None
        except (ValueError, OverflowError):
            return None

    return read


def _midnight(parts: dict[str, str]) -> datetime:
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        year += 2000 if year < 50 else 1900
    if "w" in parts:
        return datetime.fromisocalendar(year, int(parts["w"]), 1)
    if "name" in parts:
        month = next((i for i, names in enumerate(_MONTHS, 1) if re.match(names, parts["name"])), 0)
    else:
        month = 3 * int(parts["q"]) - 2 if "q" in parts else int(parts.get("m", 1))
    return datetime(year, month, int(parts.get("d") or 1))


def _time_of_day(clock: re.Match[str] | None) -> timedelta:
    """The time since midnight, in UTC if the text names its zone."""
    if not clock:
        return timedelta()
    hour, minute, second, half, zone = clock.groups()
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    offset = datetime.strptime(zone, "%z").utcoffset() if zone and zone[0] in "+-" else None
    return timedelta(hours=hours, minutes=int(minute), seconds=float(second or 0)) - (offset or timedelta())


WRITTEN: dict[str, Reader] = {
    "day first": _reader(*_UNAMBIGUOUS, rf"{_DAY}(?P<gap>{_GAP}){_MONTH}(?P=gap){_ANY_YEAR}"),
    "month first": _reader(*_UNAMBIGUOUS, rf"{_MONTH}(?P<gap>{_GAP}){_DAY}(?P=gap){_ANY_YEAR}"),
}


def is_date(text: str) -> bool:
    return any(read(text) for read in WRITTEN.values())
