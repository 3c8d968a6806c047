"""A sheet of an .xlsx workbook as a grid of cells, each as it is shown."""

import io
import logging
import re
import warnings
import zipfile
from array import array
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, time
from decimal import ROUND_HALF_UP, Context, Decimal
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from simstudy.errors import InputError, unknown
from simstudy.files.cells import PADDING, STORED, TAIL, Grid
from simstudy.files.labels import some
from simstudy.files.limits import FILE_BYTES, MOST_CELLS, UNPACKED_BYTES, check
from simstudy.files.numbers import UNCALCULATED, is_number
from simstudy.files.text import MEGABYTE

log = logging.getLogger(__name__)

_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
_DIGITS = re.compile(
    r"(?:[#0?,]*[#0?]|(?=\.))(?:\.(?P<zeros>0*)(?P<more>[#?]*))?(?P<thousands>,*)(?P<exponent>[eE][+-]0+)?"
)
_EXACT = Context(prec=800, rounding=ROUND_HALF_UP)


class _Format(NamedTuple):
    """A number format: the power of ten that it multiplies by, its least and most decimals, and its sign %."""

    shift: int
    decimals: tuple[int, int] | None
    scientific: bool
    suffix: str


def split_workbook(content: bytes, file: str, name: str | None) -> Grid:
    """The cells of the named sheet, or of the only visible sheet that holds a table of numbers."""
    try:
        import openpyxl
    except ImportError:
        raise InputError("reading a workbook needs openpyxl: pip install 'simstudy[xlsx]'") from None
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > UNPACKED_BYTES:
                raise InputError(f"unpacked, it passes the limit of {UNPACKED_BYTES // MEGABYTE} MB; save it as CSV")
        with warnings.catch_warnings(action="ignore"):
            sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
            chosen = _choose(sheets, name)
            if name is None and (others := [sheet.title for sheet in sheets if sheet is not chosen]):
                log.info("%s: the sheet %s is read, and not %s", file, chosen.title, some(others))
            return _grid(chosen, file)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"not a readable .xlsx workbook ({error}); save it as .xlsx or .csv") from None


def _choose(sheets: list[Any], name: str | None) -> Any:
    if name is not None:
        by_case = {sheet.title.casefold(): sheet for sheet in sheets}
        if name.casefold() not in by_case:
            raise InputError(unknown("sheet", name, [sheet.title for sheet in sheets]))
        return by_case[name.casefold()]
    counts = {sheet: _rows_of_numbers(sheet, 3) for sheet in sheets if sheet.sheet_state == "visible"}
    if len(tables := [sheet.title for sheet, count in counts.items() if count == 3]) > 1:
        raise InputError(f"several sheets hold numbers ({some(tables)}); choose one with --sheet, or delete the rest")
    return max(counts, key=counts.__getitem__)


def _rows_of_numbers(sheet: Any, enough: int) -> int:
    count = 0
    with closing(_rows(sheet)) as rows:  # type: ignore[type-var]
        for _, _, cells in rows:
            count += any(text[0] == STORED or text == UNCALCULATED or is_number(text) for _, text in cells)
            if count == enough:
                break
    return count


def _rows(sheet: Any) -> Iterator[tuple[int, bool, list[tuple[int, str]]]]:
    """Each row's number, whether it is hidden, and the column and text of its filled cells.

    openpyxl's own rows are padded with empty cells and cannot tell a formula without a value from none, so
    this takes them from the parser beneath.
    """
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    class Parser(WorkSheetParser):
        def parse_cell(self, element: Any) -> Any:
            cell = super().parse_cell(element)
            if cell["value"] is None and element.get("t") != "str" and element.find(FORMULA_TAG) is not None:
                cell["value"] = UNCALCULATED
            return cell

    book = sheet.parent
    dates = {"epoch": book.epoch, "date_formats": book._date_formats, "timedelta_formats": book._timedelta_formats}
    with sheet._get_source() as source:
        parser = Parser(source, sheet._shared_strings, data_only=True, **dates)
        for number, cells in parser.parse():
            hidden = parser.row_dimensions.pop(str(number), {}).get("hidden") in ("1", "true")
            filled = (ReadOnlyCell(sheet, **cell) for cell in cells if cell["value"] is not None)
            yield number, hidden, [(cell.column, text) for cell in filled if (text := _cell_text(cell))]


def _grid(sheet: Any, file: str) -> Grid:
    data, hidden = bytearray(), []
    numbers, counts, columns, ends = (array("i") for _ in range(4))
    for number, is_hidden, cells in _rows(sheet):
        if cells:
            numbers.append(number)
            counts.append(len(cells))
            hidden += [number] * is_hidden
        for column, text in cells:
            data += text.encode()
            columns.append(column)
            ends.append(len(data))
            check(len(data), FILE_BYTES, "bytes of text")
    if not numbers:
        raise InputError(f"the sheet {sheet.title} is empty")
    if hidden:
        log.warning("%s: hidden rows are read like the others: %s", file, some(hidden, 5))
    positions, places = np.unique(columns, return_inverse=True)
    reach = np.maximum.reduceat(places, np.cumsum(counts) - counts) + 1
    check(int(reach.sum()), MOST_CELLS, "cells")
    first = np.cumsum(reach) - reach
    starts, stops = np.zeros((2, reach.sum() + 1), dtype=np.int32)
    filled = np.repeat(first, counts) + places
    starts[filled], stops[filled] = np.append(0, ends[:-1]), ends
    width, apart = np.full(len(first), len(positions)), np.diff(numbers, prepend=0) > 1
    rows = (first, width, reach, np.array(numbers), apart)
    return Grid(bytes(data + TAIL), starts, stops, *rows, positions=positions.tolist())


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return _number_text(value, _format(cell.number_format or "", negative=value < 0))
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    return (str(value).upper() if isinstance(value, bool) else str(value)).strip(PADDING + STORED)


@lru_cache(maxsize=1024)
def _format(code: str, negative: bool) -> _Format:
    """A % multiplies by 100, unless it is in quotation marks. Each comma after the digits divides by 1000."""
    marked = _LITERAL.sub(lambda text: "٪" * (text[0][0] in '"\\' and "%" in text[0]), code).split(";")
    section = marked[1] if negative and len(marked) > 1 and marked[1] else marked[0]
    shift, suffix = 2 * section.count("%"), "%" * ("%" in section or "٪" in section)
    if "/" in section or not (digits := _DIGITS.search(section)):
        return _Format(shift, None, False, suffix)
    least = len(digits["zeros"] or "")
    decimals = (least, least + len(digits["more"] or ""))
    return _Format(shift - 3 * len(digits["thousands"]), decimals, bool(digits["exponent"]), suffix)


def _number_text(value: float, form: _Format) -> str:
    """The number in the unit and with the trailing zeros shown; if digits are hidden, also as it is shown."""
    exact = Decimal(repr(value)).scaleb(form.shift, _EXACT).normalize(_EXACT)
    full = f"{exact:f}" if abs(exact.adjusted()) < 16 else f"{exact:e}"
    near = Decimal(f"{value:.15g}").scaleb(form.shift, _EXACT).normalize(_EXACT)  # all that a spreadsheet shows
    if form.decimals is None:
        shown = f"{near:f}" if abs(near.adjusted()) < 16 else f"{near:e}"
    else:
        lead = near.adjusted() if form.scientific else 0
        decimals = min(max(lead - int(near.as_tuple().exponent), form.decimals[0]), form.decimals[1])
        shown = f"{near.quantize(Decimal(1).scaleb(lead - decimals), context=_EXACT):f}"
    texts = [shown] if Decimal(shown) == exact else [full, shown]
    return "".join(STORED + text + form.suffix for text in texts)
