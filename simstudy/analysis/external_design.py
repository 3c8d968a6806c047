"""Where each row of a result file belongs in a cube."""

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from simstudy.analysis.export import from_text
from simstudy.analysis.names import CELL, FIT
from simstudy.errors import InputError
from simstudy.files.cells import Positions, crossed, firsts, numbered, recoded
from simstudy.files.columns import ROW_NAMES
from simstudy.files.factors import Labels, count, find_factors, mend_slips, scenario_labels
from simstudy.files.labels import some, without_zeros
from simstudy.files.table import Table

log = logging.getLogger(__name__)

_ABSENT = {"scenario": "", "innovation": "", "n": 0, "estimator": "estimator", "quantity": "estimate"}
_TAKEN = {*_ABSENT, "replication", "test", "se_kind", "measure", "value", "mcse", "replications", "level", "index"}
_TAKEN |= {"confidence", "estimate", "se", "statistic", "pvalue", "status", "objective", "truth", "asd", "planned"}


class Design(NamedTuple):
    """The rows' places in a cube.

    Attributes:
        at: each row's position along scenario, innovation, n, estimator, replication and quantity.
        coordinates: the labels, and the factors along `scenario`.
        factors: the columns that are read as factors.
    """

    at: tuple[Positions, ...]
    coordinates: dict[str, Any]
    factors: list[str]


def read_design(table: Table, roles: dict[str, str], by: Sequence[str] | None) -> Design:
    """`by` names the factors; by default they are looked for. A `df` that proves to be one leaves `roles`."""
    axes = {name: _axis(table, name, roles.get(name)) for name in _ABSENT}
    ids = _replications(table, roles["replication"]) if "replication" in roles else None
    for name in [name for name in _ABSENT if name in roles and name != "n"]:
        others = [axis.codes for other, axis in axes.items() if other != name]
        axes[name] = mend_slips(table, roles[name], axes[name], others, np.arange(len(table)) if ids is None else ids)
    series = crossed(*(axis.codes for axis in axes.values()))
    further = [name for name in table.columns if name not in (*roles.values(), ROW_NAMES)]
    if by is None:
        truths, spare = ([roles[role]] if role in roles else [] for role in ("truth", "df"))
        factors = find_factors(table, [*further, *truths], series, ids, spare)
    else:
        factors = {table.name(n): Labels.of_levels(table, n) for n in by if n in table or n.casefold() != "none"}
    if roles.get("df") in factors:
        del roles["df"]
    axes["scenario"] = scenario_labels(axes["scenario"], factors)
    if by is None:
        factors |= _described(table, [name for name in further if name not in factors], axes["scenario"].codes)

    cells = crossed(*(axes[name].codes for name in CELL))
    series = crossed(cells, axes["estimator"].codes, axes["quantity"].codes)
    if ids is None:
        log.info("%s: no column numbers the replications, so they are taken in the order of the rows", table.file)
    numbers = _ranks(series) if ids is None else _within(cells, ids)
    if ids is not None:
        _reject_repeats(table, roles["replication"], series, numbers, [n for n in further if n not in factors])

    sizes = np.array(axes["n"].values, dtype=np.int64)
    coordinates: dict[str, Any] = {name: np.array(axis.values, dtype=object) for name, axis in axes.items()}
    coordinates["n"] = np.sort(sizes)
    for name, factor in factors.items():
        levels = [factor.values[code] for code in factor.codes[firsts(axes["scenario"].codes)]]
        kind = object if isinstance(levels[0], str) else float
        coordinates[f"scenario_{name}" if name in _TAKEN else name] = ("scenario", np.array(levels, dtype=kind))
    codes = {name: axis.codes for name, axis in axes.items()} | {"n": np.argsort(np.argsort(sizes))[axes["n"].codes]}
    at = (*(codes[name] for name in FIT), numbers, codes["quantity"])
    return Design(tuple(each.astype(np.min_scalar_type(each.max())) for each in at), coordinates, list(factors))


def _axis(table: Table, name: str, column: str | None) -> Labels:
    """Without a column n, it is 0, which shows as a blank."""
    if column is None:
        return Labels(np.zeros(len(table), dtype=np.int8), [_ABSENT[name]])
    if name == "n":
        codes = table.column(column).codes()
        levels = table.take(firsts(codes))
        sizes = levels.numbers(column)
        odd = (sizes < 0) | (sizes != np.floor(sizes)) | (sizes > 2**53)
        levels.reject_where(column, odd, lambda i: f"got {sizes[i]:g}, expected a whole number")
        return Labels(*recoded(codes, sizes.tolist()))
    labels = Labels.of_text(table, column, from_text)
    if "" in labels.values:
        empty = labels.codes == labels.values.index("")
        if name == "estimator":
            table.reject_where(column, empty, lambda _: "the cell is empty")
        elif not empty.all():
            cause = f"the empty cells count as one {name} of their own; if they repeat the label above, fill them in"
            log.warning("%s", table.problem(empty.argmax(), column, cause))
    return labels


def _replications(table: Table, column: str) -> Positions:
    cells = table.column(column)
    if all(form.text.isdecimal() and len(form.text) < 16 for form in cells.forms):
        return numbered(table.numbers(column).astype(np.int64))
    table.reject_where(column, ~cells.filled(), lambda _: "the cell is empty")
    try:
        if all(len(form.text) < 16 for form in cells.forms):
            return numbered(table.numbers(column))
    except InputError:
        pass
    return Labels.of_text(table, column, without_zeros).codes


def _described(table: Table, columns: Sequence[str], scenarios: Positions) -> dict[str, Labels]:
    """The columns that have one value in each of several scenarios."""
    few = [name for name in columns if 1 < len(set(table.column(name).sample(200))) <= 2 * count(scenarios)]
    found = {name: Labels.of_levels(table, name) for name in few if count(scenarios) > 1}
    return {name: each for name, each in found.items() if count(crossed(scenarios, each.codes)) == count(scenarios)}


def _ranks(groups: Positions) -> Positions:
    """How many rows of the same group come before each."""
    sizes, ranks = np.bincount(groups), np.empty(len(groups), dtype=np.intp)
    order = np.argsort(groups.astype(np.min_scalar_type(len(sizes))), kind="stable")
    ranks[order] = np.arange(len(groups)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return ranks


def _within(cells: Positions, ids: Positions) -> Positions:
    """Replications numbered from 0 in each cell, so that those of its estimators stay paired."""
    if not cells.any():
        return ids
    pairs = crossed(cells, ids)
    return _ranks(cells[firsts(pairs)])[pairs]


def _reject_repeats(table: Table, column: str, series: Positions, numbers: Positions, unread: list[str]) -> None:
    places = series * np.int64(count(numbers)) + numbers
    if np.diff(np.sort(places)).all():
        return
    repeated = np.ones(len(table), dtype=bool)
    repeated[firsts(numbered(places))] = False
    advice = f"; if one of the columns {some(unread, 6)} tells them apart, name it with --by" * bool(unread)
    cause = f"this replication of this estimator stands in an earlier row too{advice}"
    table.reject_where(column, repeated, lambda _: cause)
