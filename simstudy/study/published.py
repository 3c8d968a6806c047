"""The numbers that a paper prints, each matched to a cell of the study."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from simstudy.analysis.names import OF_TESTS, measure_names
from simstudy.errors import InputError, Problem, Problems, unknown
from simstudy.files.labels import name_key, respelled, without_zeros
from simstudy.files.table import Table, read_table
from simstudy.study.design import Study

_LABELS = ("scenario", "innovation", "estimator")
_COLUMNS = ("table", *_LABELS, "n", "quantity", "measure", "value", "replications", "note", "tolerance")
_MOST_PROBLEMS = 20


def read_published(folder: Path, name: str, study: Study, *, match: bool) -> list[dict[str, Any]]:
    """The rows, with `value` as printed. With `match`, a row that fits no cell is an error."""
    path = folder / name.replace("\\", "/")
    if not path.is_file():
        raise InputError(Problem(unknown("file", name, sorted(f.name for f in folder.glob("*.csv"))), "published"))
    table = read_table(Path(study.file).parent / name.replace("\\", "/"), expect=_COLUMNS)
    table.require_whole()
    problems = Problems()
    columns = _columns(table, study, problems)
    problems.raise_any(table.file)
    table.name_unread(_COLUMNS)
    known = {**study.axes.labels, "measure": measure_names(study.se_kinds)}
    columns |= {key: respelled(columns[key], map(str, known[key])) for key in (*_LABELS, "quantity", "measure")}
    rows = [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]
    first: dict[tuple[str, str], int] = {}
    for index, row in enumerate(rows if match else ()):
        for fault in _mismatches(row, study):
            first.setdefault(fault, index)
        if len(first) >= _MOST_PROBLEMS:
            break
    Problems(table.problem(index, *fault) for fault, index in first.items()).raise_any()
    return rows


def _columns(table: Table, study: Study, problems: Problems) -> dict[str, Sequence[Any]]:
    """A column of labels may be left out where the study has only one."""
    absent = [column for column in _COLUMNS if column not in table]
    for column in table.columns:
        if name_key(column) not in _COLUMNS and "did you mean" in (cause := unknown("column", column, absent)):
            problems.add(cause)
    sole = {key: labels[0] for key, labels in study.axes.labels.items() if len(labels) == 1}
    defaults = sole | {"table": "", "note": "", "replications": None, "tolerance": None}
    with problems.at():
        table.require(*(column for column in _COLUMNS if column not in defaults))
    columns: dict[str, Sequence[Any]] = {}
    for column in _COLUMNS:
        with problems.at():
            columns[column] = _read(table, column) if column in table else [defaults.get(column)] * len(table)
    return columns


def _read(table: Table, column: str) -> Sequence[Any]:
    if column == "value":
        return table.printed_numbers(column)
    if column == "table":
        return [without_zeros(str(cell)) for cell in table.text(column)]
    if column not in ("n", "replications", "tolerance"):
        return [str(cell) for cell in table.text(column)]
    kind = float if column == "tolerance" else int
    numbers = [None if text == "nan" else float(text) for text in table.printed_numbers(column, gaps=True)]
    wanted = "a positive number" if kind is float else "a positive whole number"
    bad = [i for i, x in enumerate(numbers) if x is not None and not (0 < x < 2**63 and kind(x) == x)]
    table.reject(column, [(i, f"got {table.text(column)[i]!r}, expected {wanted}") for i in bad])
    return [None if number is None else kind(number) for number in numbers]


def _mismatches(row: dict[str, Any], study: Study) -> Iterator[tuple[str, str]]:
    """(column, cause) for each entry of a row that the study does not have."""
    valid = {
        "scenario": study.cells.scenarios,
        "innovation": study.cells.innovations,
        "estimator": study.cells.estimators,
    }
    strangers = [key for key in _LABELS if row[key] not in valid[key]]
    yield from ((key, unknown(key, row[key], valid[key])) for key in strangers)
    if row["n"] not in study.n and not (row["n"] is None and row["measure"] == "truth"):
        yield (
            "n",
            f"got {row['n'] or 'nothing'}, expected one of the study's n: {', '.join(map(str, study.n))}",
        )
    if strangers:
        return
    procedure = study.procedure(*(row[key] for key in _LABELS))
    if row["measure"] not in (measures := measure_names(procedure.se_kinds)):
        yield "measure", unknown("measure", row["measure"], measures)
        return
    what, names = ("test", procedure.test_labels) if row["measure"] in OF_TESTS else ("quantity", procedure.quantities)
    if row["quantity"] not in names:
        yield "quantity", unknown(f"{what} of {row['estimator']}:", row["quantity"], names)
