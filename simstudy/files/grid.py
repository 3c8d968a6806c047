"""A delimited text file or a workbook as rows of text, before anything is known of its layout."""

import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Iterator
from datetime import datetime, time
from itertools import islice
from typing import Any, NamedTuple

from simstudy.errors import InputError, unknown
from simstudy.files.dates import is_date
from simstudy.files.numbers import Stored, is_number

_SEPARATORS = "\t;|,"
_SAMPLE = 120
_PADDING = " \t\n\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\u2060\ufeff"


class Row(NamedTuple):
    """The trimmed cells of a row, and its number as an editor or a spreadsheet shows it."""

    number: int
    cells: list[str]


def is_value(text: str) -> bool:
    return is_number(text) or is_date(text)


def _trimmed(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip(_PADDING))


def split_text(text: str) -> tuple[list[Row], str]:
    """The rows of a delimited file, and its separator ("" for a single column)."""
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        text, separator = text[declared.end() - 1 :], declared[1]
    else:
        separator = _separator(text)
    return list(_split(text, separator, strict=True)), separator


def _split(text: str, separator: str, strict: bool = False) -> Iterator[Row]:
    if separator == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text).replace("\t", " ")
    # A comment may hold a stray quote. "#N/A" and a column named "#" are no comments.
    lines = ("\n" if re.match(r"#+ |```", line) else line for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=separator or "\x1f", skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if strict and reader.line_num > number and text.count('"') % 2:
                raise csv.Error
            blank = len(cells) == 1 and not cells[0] and '""' not in text
            yield Row(number, [] if blank else [_trimmed(cell) for cell in cells])
            number = reader.line_num + 1
    except csv.Error:
        if strict:
            raise InputError(f"row {number}: a quotation mark is opened and never closed") from None


def _separator(text: str) -> str:
    """The separator that lays bare the most numbers and dates."""
    head = "".join(islice((line for line in io.StringIO(text) if line.strip()), _SAMPLE))

    def values(separator: str) -> int:
        return sum(is_value(cell) for row in _split(head, separator) for cell in row.cells)

    def splits(separator: str) -> int:
        return sum(len(row.cells) > 1 for row in _split(head, separator))

    lines = [row.cells[0] for row in _split(head, "") if row.cells]
    words = [line for line in lines if not is_value(line)]
    if 2 * len(words) < len(lines):
        # Lines such as 1,5 are one column, unless a header such as a,b says that they are two.
        first = next(i for i, line in enumerate(lines) if is_value(line))
        if not (first and re.search(r",\S", lines[first - 1]) and 2 * splits(",") > len(lines)):
            return ""
    used = [separator for separator in _SEPARATORS if splits(separator)]
    best = max(used, key=lambda separator: (values(separator), splits(separator)), default="")
    return " " if values(" ") > 2 * values(best) and 2 * splits(best) < len(lines) else best


def split_workbook(content: bytes, sheet: str | None) -> list[Row]:
    """The rows of the named sheet, or of the only visible sheet that holds a table of numbers."""
    sheets = _sheets(content, hidden=sheet is not None)
    if sheet is not None:
        by_case = {name.casefold(): rows for name, rows in sheets.items()}
        if sheet.casefold() not in by_case:
            raise InputError(unknown("sheet", sheet, sheets))
        return by_case[sheet.casefold()]
    counts = {name: sum(any(map(is_number, row.cells)) for row in rows) for name, rows in sheets.items()}
    tables = [name for name, count in counts.items() if count > 2]
    if len(tables) > 1:
        raise InputError(f"several sheets hold numbers ({', '.join(tables)}); name the sheet to read")
    return sheets[max(counts, key=counts.__getitem__)] if counts else []


def _sheets(content: bytes, hidden: bool) -> dict[str, list[Row]]:
    try:
        import openpyxl
    except ImportError:
        raise InputError("reading a workbook needs openpyxl: pip install 'simstudy[xlsx]'") from None
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return {s.title: _sheet_rows(s) for s in book.worksheets if hidden or s.sheet_state == "visible"}
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"not a readable .xlsx workbook ({error}); save it as .xlsx or .csv") from None


def _sheet_rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # some programs record a wrong extent
    rows = [[_cell_text(cell) for cell in cells] for cells in sheet.iter_rows()]
    width = max(map(len, rows), default=0)
    return [Row(i, cells + [""] * (width - len(cells)) if any(cells) else []) for i, cells in enumerate(rows, 1)]


def _cell_text(cell: Any) -> str:
    """A number keeps all its digits, and the trailing zeros that its format shows."""
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        shown = re.fullmatch(r"[#,]*0\.(0+)", (cell.number_format or "").split(";")[0])
        padded = f"{value:.{len(shown[1])}f}" if shown else repr(value)
        return Stored(padded if float(padded) == value else repr(value))
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    return "" if value is None else _trimmed(str(value))
