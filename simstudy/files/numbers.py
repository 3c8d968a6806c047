"""Numbers as people and spreadsheets print them."""

import re
import unicodedata
from decimal import Decimal

UNCALCULATED = "=(a formula)"

_SIGNS = str.maketrans(dict.fromkeys("−–—‐‑‒", "-") | {"’": "'"})
_CURRENCY = re.compile(r"^([+-]?)[$€£¥₹] ?| ?[$€£¥₹]$")
_NOT_FINITE = re.compile(r"[+-]?(inf|infinity|∞)", re.IGNORECASE)
_MISSING = re.compile(
    r"|-+|\.+|\.[a-z]|[?:]|n\.?/?[ad]\.?|<na>|-?nan|nat|null|none|missing|#[a-z/01]+[!?]?|#n/a .*", re.IGNORECASE
)


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    return re.compile(
        rf"(?P<sign>[+-]?)(?=[{mark}]?\d)(?P<whole>\d*|{grouped})(?:[{mark}](?P<fraction>\d*))?"
        r"(?:[eEdD](?P<exponent>[+-]?\d{1,3}))?(?P<percent> ?%)?",
        re.ASCII,
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Stored(str):
    """The text of a number that a workbook stores as a number: its mark is a point in every locale.

    `shown` is what the cell shows, if its format hides digits.
    """

    shown = ""


def _tidy(text: str) -> str:
    if not text.isascii():
        # Only spaces and full-width forms are folded: 10² is not 102.
        wide = ("<wide>", "<noBreak>", "<compat> 0020")
        text = "".join(
            unicodedata.normalize("NFKC", c) if unicodedata.decomposition(c).startswith(wide) else c for c in text
        ).translate(_SIGNS)
    return _CURRENCY.sub(r"\1", text.removeprefix("'"))


def plain_number(text: str, mark: str, *, scaled: bool = True) -> str | None:
    """The number as Python spells it, with its printed decimals: "−1.234,50" gives "-1234.50".

    `mark` is the decimal mark. As in a spreadsheet, 5% is 0.05 if `scaled`. None if the text is no number.
    """
    if isinstance(text, Stored):
        mark = "."
    match = _PATTERNS[mark].fullmatch(text) or _PATTERNS[mark].fullmatch(_tidy(text))
    if not match:
        return None
    sign, whole, fraction, exponent, percent = match.groups()
    whole = whole if whole.isdigit() else re.sub(r"\D", "", whole) or "0"
    number = sign.strip("+") + whole + (f".{fraction}" if fraction else "") + (f"e{exponent}" if exponent else "")
    return f"{Decimal(number).scaleb(-2):f}" if percent and scaled else number


def is_number(text: str) -> bool:
    return any(plain_number(text, mark, scaled=False) for mark in _PATTERNS)


def is_missing(text: str) -> bool:
    """Whether the cell is empty or says that it has no value, as NA and #DIV/0! do."""
    return bool(_MISSING.fullmatch(text.translate(_SIGNS)))


def infinity(text: str) -> str | None:
    """ "inf" or "-inf" if the text spells one."""
    text = text.translate(_SIGNS)
    return ("-inf" if text[0] == "-" else "inf") if _NOT_FINITE.fullmatch(text) else None


def shown_mark(text: str) -> str | None:
    """The decimal mark that this cell proves: 0,5 and 1.234,5 prove a comma, but 1,234 proves nothing."""
    if isinstance(text, Stored):
        return None
    marks = [mark for mark in _PATTERNS if plain_number(text, mark)]
    return marks[0] if len(marks) == 1 else None


def has_percent(text: str) -> bool:
    return text.endswith(("%", "％"))
