"""Tables in CSV: one line of headings, and one number to a field."""

import csv
import io

from simstudy.analysis.export import as_text
from simstudy.render.layout import DASH, MARKS, Cell, Table

_SLOTS = ("value", "MCSE", "second value", "second MCSE")


def write(table: Table) -> str:
    grouped = any(row.group for row in table.rows)
    fields = [_fields([row.cells[i] for row in table.rows]) for i in range(len(table.headers))]
    headings = [
        " / ".join(filter(None, (*header, name if len(names) > 1 else "")))
        for header, names in zip(table.headers, fields, strict=True)
        for name in names.values()
    ]
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(as_text, ["group"] * grouped + headings))
    for cells, group in table.rows:
        values = [_value(cell, slot) for cell, names in zip(cells, fields, strict=True) for slot in names]
        writer.writerow([as_text(group)] * grouped + values)
    return buffer.getvalue()


def _fields(cells: list[Cell]) -> dict[int, str]:
    """The slots of a column, each with the names of the numbers in it."""
    names: dict[int, dict[str, None]] = {}
    for number in (number for cell in cells if isinstance(cell, tuple) for number in cell):
        if number.slot != MARKS:
            names.setdefault(number.slot, {})[number.name] = None
    return {slot: next(iter(each)) if len(each) == 1 else _SLOTS[slot] for slot, each in sorted(names.items())} or {
        0: ""
    }


def _value(cell: Cell, slot: int) -> str:
    if isinstance(cell, str):
        return as_text(cell) if slot == 0 else ""
    text = next((number.text for number in cell if number.slot == slot), "")
    return {DASH: "", "∞": "inf", "-∞": "-inf"}.get(text, text.replace(",", ""))
