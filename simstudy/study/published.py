"""The numbers that a paper prints, read from a file."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from simstudy.analysis.names import SETTINGS
from simstudy.errors import InputError, Problem, Problems, unknown
from simstudy.files.labels import name_key, respelled, without_zeros
from simstudy.files.table import Table, read_table
from simstudy.study.design import Study
from simstudy.study.matching import LABELLED, MARKS, Matcher

log = logging.getLogger(__name__)

_FIRST = ("table", *LABELLED[:3], "n", "quantity", "measure", "value", "replications", "note", "tolerance")
_FURTHER = ("mark", *SETTINGS, "null", "baseline")
_NUMBERS = {"n": int, "replications": int, "tolerance": float} | dict.fromkeys(SETTINGS, float)
_MOST_PROBLEMS = 20


def read_published(folder: Path, name: str, study: Study, *, match: bool) -> list[dict[str, Any]]:
    """The rows, with `value` as printed. With `match`, a row that fits no cell is an error."""
    path = folder / name.replace("\\", "/")
    if not path.is_file():
        raise InputError(Problem(unknown("file", name, sorted(f.name for f in folder.glob("*.csv"))), "published"))
    table = read_table(Path(study.file).parent / name.replace("\\", "/"), expect=(*_FIRST, *_FURTHER))
    table.require_whole()
    sources = _sources(table, study)
    problems, columns = Problems(), dict[str, Sequence[Any]]()
    for key, column in sources.items():
        with problems.at():
            columns[key] = table.text(column) if key in study.axes.sweeps else _read(table, key, column, study)
    problems.raise_any(table.file)
    table.name_unread(sources.values())
    if "measure" not in columns:
        columns["measure"] = [sources["value"]] * len(table)
    rows = [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]
    if not match:
        return rows
    matcher, first = Matcher(study), dict[tuple[str, str], int]()
    for index, row in enumerate(rows):
        rows[index], faults = matcher.match(row)
        for key, cause in faults:
            first.setdefault((sources.get(key, key), cause), index)
        if len(first) >= _MOST_PROBLEMS:
            break
    Problems(table.problem(index, *fault) for fault, index in first.items()).raise_any()
    for lack in matcher.lacks:
        log.warning("%s: %s", table.file, lack)
    return rows


def _sources(table: Table, study: Study) -> dict[str, str]:
    """The column that holds each key. `test` stands for `quantity`, and a measure's name for `measure` and `value`."""
    found = {key: key for key in (*_FIRST, *_FURTHER, *study.axes.sweeps) if key in table}
    spare = [column for column in table.columns if name_key(column) not in map(name_key, found)]
    if "quantity" not in found and "test" in table:
        found["quantity"] = "test"
    named = [name for name in respelled(spare, study.offer.names) if name in study.offer]
    if found.keys().isdisjoint(("measure", "value")) and len(named) == 1:
        found["value"] = named[0]
    problems, absent = Problems(), [key for key in _FIRST if key not in found]
    for column in spare:
        if name_key(column) not in map(name_key, found.values()):
            cause = unknown("column", column, absent)
            if "did you mean" in cause:
                problems.add(cause)
    with problems.at():
        table.require(*(["measure", "value"] if "value" not in found or "value" in table else []))
    problems.raise_any(table.file)
    return found


def _read(table: Table, key: str, column: str, study: Study) -> Sequence[Any]:
    if key == "value":
        return table.printed_numbers(column)
    if key in _NUMBERS:
        return _numbers(table, key)
    cells = table.text(column)
    if key == "table":
        return [without_zeros(cell) for cell in cells]
    if key == "measure":
        plain = {cell: re.sub(r"\s+", "_", cell.lower().replace(",", ".")) for cell in cells}  # Quantile 0,05
        cells = [plain[cell] if cell not in study.offer and plain[cell] in study.offer else cell for cell in cells]
        return respelled(cells, study.offer.names)
    if key in _FURTHER:
        cells = ["" if cell == "NA" else cell for cell in cells]  # as R writes an empty cell
    dimension = "estimator" if key == "baseline" else key
    known = [*study.axes.labels.get(dimension, ()), *study.axes.stems.get(dimension, {}).values()]
    return respelled(cells, MARKS if key == "mark" else known)


def _numbers(table: Table, column: str) -> list[Any]:
    kind, most = _NUMBERS[column], 1 if column in SETTINGS else 2**63
    numbers = [None if text == "nan" else float(text) for text in table.printed_numbers(column, gaps=True)]
    wanted = "a positive number" if kind is float else "a positive whole number"
    wanted = f"a number between 0 and 1, such as {SETTINGS[column]}" if column in SETTINGS else wanted
    bad = [i for i, x in enumerate(numbers) if x is not None and not (0 < x < most and kind(x) == x)]
    table.reject(column, [(i, f"got {table.text(column)[i]!r}, expected {wanted}") for i in bad])
    return [None if number is None else kind(number) for number in numbers]
