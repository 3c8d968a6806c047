"""Replications that another program computed, as a cube in memory."""

import logging
import math
import os
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simstudy.analysis.export import from_text
from simstudy.analysis.names import CELL, FIT
from simstudy.analysis.outcomes import STATUSES
from simstudy.analysis.selection import ROW
from simstudy.errors import InputError, Problem, unknown
from simstudy.files.labels import label_key, without_zeros
from simstudy.files.layout import name_key
from simstudy.files.table import Table, read_table
from simstudy.fit_status import Status

log = logging.getLogger(__name__)

_OPTIONAL = (*CELL, "quantity", "truth", "se", "pvalue", "status")
_LABELS = ("scenario", "innovation", "estimator", "quantity")
_MOST_VALUES = 10**8


def read_results(path: str | os.PathLike[str], truth: float | Mapping[str, float] | None = None) -> xr.Dataset:
    """Read a CSV file or workbook with the columns replication, estimator, estimate and se, as a cube.

    Further columns may be scenario, innovation, n, quantity, truth, pvalue and status, as `export` writes
    them. `truth` is the true value, or one for each quantity. A blank estimate counts as a failed fit.
    """
    table = read_table(path, expect=("replication", "estimator", "estimate", *_OPTIONAL))
    table.require("replication", "estimator", "estimate")
    keys = _keys(table)
    numbers = {name: table.numbers(name, gaps=True) for name in ("estimate", "se", "pvalue") if name in table}
    _check_ranges(table, numbers)
    codes, coordinates = {}, {}
    for name in (*FIT, "quantity"):
        codes[name], found = pd.factorize(keys[name], sort=name == "n")
        coordinates[name] = np.array(found, dtype=np.int64 if name == "n" else object)
    codes["replication"] = keys.groupby(list(CELL))["replication"].transform(lambda ids: pd.factorize(ids)[0])
    at = tuple(np.asarray(codes[name], dtype=np.intp) for name in (*ROW, "quantity"))
    shape = tuple(int(each.max()) + 1 for each in at)
    if math.prod(shape) > max(_MOST_VALUES, 4 * len(table)):
        raise InputError(Problem("too few rows share their labels to form a study", file=table.file))
    cube = xr.Dataset(coords=coordinates, attrs={"study": {"name": Path(path).stem, "title": Path(path).stem}})
    for name, values in numbers.items():
        cube[name] = ((*ROW, "quantity"), np.full(shape, np.nan))
        cube[name].values[at] = values
    cube["status"] = (ROW, np.full(shape[:-1], -1, dtype=np.int8))
    cube["status"].values[at[:-1]] = _statuses(table, cube, at)
    cube["truth"] = ((*CELL[:2], "quantity"), _truths(table, cube, at, truth))
    if "se" in cube:
        cube["se"] = cube["se"].expand_dims(se_kind=[""], axis=-1)
    if "pvalue" in cube:
        tested = cube["pvalue"].dropna("quantity", how="all").rename(quantity="test")
        cube = cube.drop_vars("pvalue").assign(pvalue=tested)
    return cube


def _keys(table: Table) -> pd.DataFrame:
    """The labels of each row. Without a column n, it is 0, which shows as a blank."""
    absent = {"scenario": "", "innovation": "", "quantity": "estimate"}
    columns: dict[str, Any] = {}
    for name in _LABELS:
        columns[name] = [from_text(cell) for cell in table.text(name)] if name in table else absent[name]
    columns["replication"] = [without_zeros(str(cell)) for cell in table.text("replication")]
    for name in ("estimator", "replication"):
        table.reject(name, [(i, "the cell is empty") for i, cell in enumerate(columns[name]) if not cell])
    sizes = table.numbers("n") if "n" in table else np.zeros(len(table))
    odd = np.flatnonzero((sizes < 0) | (sizes % 1 != 0) | (sizes > 2**53))
    table.reject("n", [(int(i), f"got {sizes[i]:g}, expected a whole number") for i in odd])
    keys = pd.DataFrame(columns | {"n": sizes.astype(np.int64)})
    for name in _LABELS:
        _mend_slips(table, keys, name)
    unread = [c for c in table.columns if name_key(c) not in ("replication", "estimator", "estimate", *_OPTIONAL)]
    hint = f"; to tell them apart by {' or '.join(unread[:3])}, name that column scenario or quantity" * bool(unread)
    cause = f"this replication of this estimator stands in an earlier row too{hint}"
    table.reject("replication", [(int(i), cause) for i in np.flatnonzero(keys.duplicated())])
    return keys


def _mend_slips(table: Table, keys: pd.DataFrame, column: str) -> None:
    """A rarer spelling of a label joins the usual one, if its rows fill gaps in that one's replications."""
    others = [name for name in keys if name != column]
    series = [name for name in others if name != "replication"]
    spellings: dict[str, str] = {}
    for label, _ in Counter(keys[column]).most_common():
        if (usual := spellings.setdefault(label_key(label), label)) == label:
            continue
        rare, common = keys[column] == label, keys[column] == usual
        both = keys[rare | common]
        no_new_series = len(both.drop_duplicates(series)) == len(keys[common].drop_duplicates(series))
        if no_new_series and not both.duplicated(others).any():
            keys.loc[rare, column] = usual
            cause = f"{label!r} is read as {usual!r}"
        else:
            cause = f"{label!r} is taken as another {column} than {usual!r}"
        log.warning("%s", table.problem(int(rare.argmax()), column, cause))


def _check_ranges(table: Table, numbers: Mapping[str, np.ndarray]) -> None:
    for name, most, wanted in (("se", np.inf, "0 or more"), ("pvalue", 1, "0 to 1")):
        values = numbers.get(name, np.empty(0))
        odd = np.flatnonzero((values < 0) | (values > most))
        table.reject(name, [(int(i), f"got {values[i]:g}, expected {wanted}") for i in odd])


def _statuses(table: Table, cube: xr.Dataset, at: tuple[np.ndarray, ...]) -> np.ndarray:
    if "status" in table:
        texts = [text.lower().replace(" ", "_") for text in table.text("status")]
        faults = [(i, unknown("status", text, STATUSES)) for i, text in enumerate(texts) if text not in STATUSES]
        table.reject("status", faults)
        return np.array([STATUSES.index(text) for text in texts])
    finite = [np.isfinite(cube[name].values).any(axis=-1) for name in ("estimate", "pvalue") if name in cube]
    return np.where(np.any(finite, axis=0)[at[:-1]], Status.OK, Status.FAILED)


def _truths(
    table: Table, cube: xr.Dataset, at: tuple[np.ndarray, ...], given: float | Mapping[str, float] | None
) -> np.ndarray:
    quantities = cube["quantity"].values.tolist()
    truth = np.full([cube.sizes[name] for name in (*CELL[:2], "quantity")], np.nan)
    if "truth" in table:
        values, place = table.numbers("truth", gaps=True), (at[0], at[1], at[-1])
        known = ~np.isnan(values)
        truth[tuple(each[known][::-1] for each in place)] = values[known][::-1]
        cause = "an earlier row gives this quantity another true value; tell them apart by a column scenario"
        table.reject("truth", [(int(i), cause) for i in np.flatnonzero(known & (truth[place] != values))])
    if given is not None and not isinstance(given, Mapping):
        if len(quantities) > 1:
            raise InputError(f"truth: give one for each quantity, such as {quantities[0]}={given:g}")
        given = {quantities[0]: given}
    for name, value in (given or {}).items():
        if name not in quantities:
            raise InputError(f"truth: {unknown('quantity', name, quantities)}")
        truth[..., quantities.index(name)] = value
    return truth
