"""A whole column of numbers at once, form by form."""

import re
from collections.abc import Iterator

import numpy as np

from simstudy.arrays import Floats
from simstudy.files.cells import Cells, Digits, Flags, Form
from simstudy.files.numbers import has_percent, infinity, is_missing, plain_number, shown_mark

# Up to here a whole number and a power of ten are exact floats, so their quotient is rightly rounded.
_EXACT_DIGITS, _EXACT_POWER = 15, 22
_WIDE, _WIDE_DIGITS = np.finfo(np.longdouble).nmant >= 63, 18


def number_forms(cells: Cells, mark: str | None = None) -> Iterator[Form]:
    """The forms. Where it matters, under this decimal mark or either, 0,111 is told from 1,111."""
    for form in cells.forms:
        zeroed = form.text.replace("1", "0", 1)
        marks = mark or ".,"
        if type(form.text) is not str or all(_fits(form.text, each) == _fits(zeroed, each) for each in marks):
            yield form
            continue
        zero = np.concatenate([digits.values[0] == 0 for _, digits in cells.digits(form)])
        parts = (Form(form.text, form.rows[~zero]), Form(zeroed, form.rows[zero]))
        yield from (part for part in parts if len(part.rows))


def _fits(text: str, mark: str) -> bool:
    return plain_number(text, mark, scaled=False) is not None


def proven_marks(cells: Cells) -> dict[str, int]:
    """How many cells prove each decimal mark."""
    counts: dict[str, int] = {}
    for form in number_forms(cells):
        if mark := shown_mark(form.text):
            counts[mark] = counts.get(mark, 0) + len(form.rows)
    return counts


def parse_numbers(cells: Cells, mark: str, scaled: bool) -> tuple[Floats, Flags]:
    """The values, with NaN for a gap, and which cells are text. With `scaled`, 5% is 0.05."""
    values, texts = np.full(len(cells), np.nan), np.zeros(len(cells), dtype=bool)
    for form in number_forms(cells, mark):
        plain = plain_number(form.text, mark, scaled=False)
        shift = 2 * (scaled and has_percent(form.text))
        if plain is None:
            values[form.rows] = float(infinity(form.text) or "nan")
            texts[form.rows] = not (is_missing(form.text) or infinity(form.text))
        elif form.has_wide_digits or (shift and "e" in plain):
            values[form.rows] = [float(plain_number(x, mark, scaled=scaled) or "nan") for x in cells.take(form.rows)]
        else:
            for rows, digits in cells.digits(form):
                values[rows] = _filled_in(plain, digits, shift, skip=form.text.count("0"))
    return values, texts


def _filled_in(plain: str, digits: Digits, shift: int, skip: int) -> Floats:
    """The numbers that `plain` spells with these digits, less the first `skip`, for its ones, over 10^shift."""
    places = [match.start() for match in re.finditer("1", plain)]
    digits = Digits(digits.values[skip : skip + len(places)])
    values, doubtful = np.empty(digits.values.shape[1]), np.ones(digits.values.shape[1], dtype=bool)
    if "e" not in plain and (decimals := len(plain.partition(".")[2]) + shift) <= _EXACT_POWER:
        divisor = -(10.0**decimals) if plain[0] == "-" else 10.0**decimals
        if len(places) <= _EXACT_DIGITS:
            return digits.number(range(len(places))) / divisor
        if _WIDE:
            values, doubtful = _wide_quotients(digits, divisor)
    template = np.frombuffer((plain + f"e-{shift}" * bool(shift)).encode(), dtype=np.uint8)
    text = np.tile(template, (int(doubtful.sum()), 1))
    text[:, places] = digits.values[:, doubtful].T + np.uint8(ord("0"))
    with np.errstate(over="ignore"):
        values[doubtful] = text.view(f"S{len(template)}")[:, 0].astype(np.float64)
    return values


def _wide_quotients(digits: Digits, divisor: float) -> tuple[Floats, Flags]:
    """Quotients by way of long doubles, and which may be wrong: of over 18 digits, or halfway between two floats."""
    start = max(0, len(digits.values) - _WIDE_DIGITS)
    wide = digits.number(range(start, len(digits.values))).astype(np.longdouble) / np.longdouble(divisor)
    values = wide.astype(np.float64)
    step = 2 * (wide - values).astype(np.float64)
    return values, ((step != 0) & (values + step - values == step)) | digits.values[:start].any(axis=0)
