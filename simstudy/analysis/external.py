"""Replications that another program computed, as a cube in memory."""

import logging
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from simstudy.analysis.export import FURTHER, is_export
from simstudy.analysis.external_design import Design, read_design
from simstudy.analysis.names import CELL, FIT
from simstudy.arrays import Floats
from simstudy.errors import InputError, Problem, unknown
from simstudy.files.cells import Positions
from simstudy.files.codes import Missing, suspected_codes
from simstudy.files.columns import ROW_NAMES
from simstudy.files.limits import MOST_VALUES
from simstudy.files.roles import EXPECTED, find_roles, lengthened, named_confidence
from simstudy.files.statuses import read_statuses
from simstudy.files.table import Table, read_table
from simstudy.fit_status import Status

log = logging.getLogger(__name__)

_ROW = (*FIT, "replication")
_DECISIONS = [name for name, dimension in FURTHER.items() if dimension == "test"]
_EXPORTED = [name for name in FURTHER if not name.startswith("interval_")]
_VARIABLES = {
    "estimate": "estimate",
    "se": "se",
    "df": "se_df",
    "lower": "interval_lower",
    "upper": "interval_upper",
    "statistic": "statistic",
    "pvalue": "pvalue",
    **{name: name for name in _EXPORTED},
}
_RANGES = {"se": (0, np.inf, "0 or more"), "df": (1e-9, np.inf, "more than 0"), "pvalue": (0, 1, "0 to 1")}
# Of the statuses of a fit's rows, the last here is the fit's. A failed row loses its numbers, so it need not prevail.
_PRECEDENCE = (Status.PENDING, Status.OK, Status.FAILED, Status.BOUNDARY, Status.NOT_CONVERGED)


def read_results(
    path: str | os.PathLike[str],
    truth: float | Mapping[str, float] | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    by: Sequence[str] | None = None,
    missing: Iterable[float | str] = (),
    interval_confidence: float | None = None,
    table: int | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> xr.Dataset:
    """Read a CSV file or workbook with a row for each replication, estimator and quantity, as a cube.

    `truth` is the true value, or one for each quantity. `columns` maps a role, such as "se", to its column
    where the name is not a known one. `by` names the factors of the design, which by default are looked for.
    `missing` holds the codes that stand for no value. `interval_confidence` is that of the file's own limits.
    `table` counts from 1, in a file that holds several. What is not read, and what is guessed, is logged.
    """
    saved = {"sheet": sheet, "encoding": encoding, "separator": separator, "decimal": decimal}
    rows = lengthened(read_table(path, expect=(*EXPECTED, *(columns or {}).values()), number=table, **saved))
    rows.require_whole()
    roles = find_roles(rows, columns or {})
    if is_export(rows.columns):
        roles, by = roles | {name: name for name in _EXPORTED if name in rows}, by or ()
    design = read_design(rows, roles, [by] if isinstance(by, str) else by)
    shape = tuple(int(each.max()) + 1 for each in design.at)
    if (size := math.prod(shape) * sum(role in roles for role in (*_VARIABLES, "truth"))) > MOST_VALUES:
        cause = (
            f"too few rows share their labels: the cube would hold {size:,} values, past the limit of {MOST_VALUES:,}"
        )
        raise InputError(Problem(f"{cause}; split the file by scenario", file=rows.file))
    codes = Missing.declared(missing)
    numbers, status = _numbers(rows, roles, codes, design)
    rows.name_unread([*roles.values(), *design.factors, ROW_NAMES], "--column ROLE=NAME or --by NAME would use one")

    places, values = np.ravel_multi_index(design.at, shape), {_VARIABLES[r]: numbers.pop(r) for r in list(numbers)}
    cube = xr.Dataset(coords=design.coordinates, attrs={"study": dict.fromkeys(("name", "title"), Path(path).stem)})
    cube["status"] = (_ROW, _of_fits(rows, status, places // shape[-1], shape[:-1]))
    truths = _truths(rows, roles.get("truth"), codes, design, truth)
    cube["truth"], varies = _fixed_truths(rows, truths, design, shape)
    if varies:
        values["sample_truth"] = truths
    if "lower" in roles:
        values["interval_confidence"] = _confidences(rows, roles, values["interval_lower"], interval_confidence)
    del rows, design, truths  # the file and the cube may each fill half of the memory
    for name in list(values):
        cube[name] = ((*_ROW, "quantity"), np.full(shape, np.nan))
        cube[name].values.reshape(-1)[places] = values.pop(name)
    if "lower" in roles:
        cube["interval_confidence"] = (_ROW, np.fmax.reduce(cube["interval_confidence"].values, axis=-1))
    for name in {"se", "se_df"} & set(cube):
        cube[name] = cube[name].expand_dims(se_kind=[""], axis=-1)
    if "warp_shift" in cube:
        cube.coords["default_se"] = "estimator", [""] * cube.sizes["estimator"]
    if tests := [name for name in ("statistic", "pvalue", *_DECISIONS) if name in cube]:
        tested = cube[tests].dropna("quantity", how="all").rename(quantity="test")
        cube = cube.drop_vars(tests).assign({name: tested[name] for name in tests})
    return cube


def _numbers(
    table: Table, roles: dict[str, str], codes: Missing, design: Design
) -> tuple[dict[str, Floats], Positions]:
    """The numbers of each role, with none in a failed row, and each row's status. Unused roles leave `roles`."""
    for role, needed in (("lower", "upper"), ("upper", "lower"), ("confidence", "lower"), ("df", "se")):
        if needed not in roles:
            roles.pop(role, None)
    numbers = {role: codes.read(table, roles[role]) for role in _VARIABLES if role in roles}
    status = read_statuses(table, roles["status"]) if "status" in roles else np.full(len(table), -1, dtype=np.int8)
    for role, values in numbers.items():
        values[status == Status.FAILED] = np.nan
        if role in ("estimate", "se") and codes.watchful:
            _warn_of_codes(table, roles[role], np.where((status < 0) | (status == Status.OK), values, np.nan))
        if role in _RANGES:
            _check_range(table, roles[role], values, *_RANGES[role])
    if "lower" in numbers:
        table.reject_where(roles["lower"], numbers["lower"] > numbers["upper"], lambda _: "it exceeds the upper limit")
    if "statistic" in numbers and "estimate" in numbers:  # beside an estimate, it is that over its standard error
        estimated = np.bincount(design.at[-1], ~np.isnan(numbers["estimate"])) > 0
        numbers["statistic"][estimated[design.at[-1]]] = np.nan
        if estimated.all():
            del numbers["statistic"], roles["statistic"]
    if "df" in numbers:
        numbers["df"][np.isinf(numbers["df"])] = np.nan
        if "lower" not in numbers:
            advice = "if it is a factor of the design, give --by"
            log.info(
                "%s: intervals are from the t law of column %s; %s %s", table.file, roles["df"], advice, roles["df"]
            )
    given = np.any([np.isfinite(numbers[role]) for role in ("estimate", "pvalue", "statistic") if role in numbers], 0)
    return numbers, np.where(status < 0, np.where(given, Status.OK, -1), status)


def _check_range(table: Table, column: str, values: Floats, least: float, most: float, wanted: str) -> None:
    advice = f"expected {wanted}; if that stands for no value, declare it with --missing"
    table.reject_where(column, (values < least) | (values > most), lambda i: f"got {values[i]:g}, {advice}")


def _warn_of_codes(table: Table, column: str, values: Floats) -> None:
    for code in suspected_codes(values):
        cause = f"{code:g} is used as it stands; if it is a code for no value, give --missing={code:.15g}"
        log.warning("%s", table.problem(np.argmax(values == code), column, cause))


def _of_fits(table: Table, status: Positions, fits: Positions, shape: tuple[int, ...]) -> np.ndarray:
    """A status for each fit, from those of its rows. One that has neither a status nor a number has failed."""
    found = np.full(math.prod(shape), -1, dtype=np.int8)
    found[fits] = Status.FAILED
    for code in _PRECEDENCE:
        found[fits[status == code]] = code
    if (mixed := (status > 0) & (found[fits] != status) & (found[fits] != Status.FAILED)).any():
        cause = "a fit has one status, so --exclude leaves out all its quantities if one of them is unconverged or on a"
        log.info("%s: row %d: %s boundary", table.file, table.rows[mixed.argmax()], cause)
    return found.reshape(shape)


def _confidences(table: Table, roles: Mapping[str, str], lower: Floats, given: float | None) -> Floats:
    """The confidence of each row's limits: as its column, the caller or the limits' names say, or else 95%."""
    if given is not None and not 0 < given < 1:
        raise InputError(Problem(f"got {given:g}, expected a number such as 0.9", "--interval-confidence"))
    stated = given or named_confidence(roles["lower"])
    levels = np.full(len(table), stated or 0.95)
    if column := roles.get("confidence"):
        own = table.numbers(column, gaps=True)
        own = np.where(own > 1, own / 100, own)
        table.reject_where(column, (own <= 0) | (own >= 1), lambda i: f"got {own[i]:g}, expected one such as 0.95")
        if stated:
            table.reject_where(column, abs(own - stated) > 1e-9, lambda i: f"got {own[i]:g}, but {stated:g} is given")
        levels = np.where(np.isnan(own), levels, own)
    elif not stated:
        limits = f"{roles['lower']} and {roles['upper']}"
        log.info("%s: %s are taken as 95%% limits; if they are not, give --interval-confidence", table.file, limits)
    return np.where(np.isnan(lower), np.nan, levels)


def _truths(
    table: Table, column: str | None, codes: Missing, design: Design, given: float | Mapping[str, float] | None
) -> Floats:
    """Each row's true value. One that is given fills the gaps of the column, and may not contradict it."""
    quantities, quantity = design.coordinates["quantity"].tolist(), design.at[-1]
    if given is not None and not isinstance(given, Mapping):
        if len(quantities) > 1:
            raise InputError(f"truth: give one for each quantity, such as {quantities[0]}={given:g}")
        given = {quantities[0]: given}
    if causes := [f"truth: {unknown('quantity', name, quantities)}" for name in given or () if name not in quantities]:
        raise InputError(*causes)
    flagged = np.array([(given or {}).get(name, np.nan) for name in quantities], dtype=float)[quantity]
    if column is None:
        return flagged
    own = codes.read(table, column)
    for i in np.flatnonzero(np.abs(own - flagged) > 1e-9 * np.abs(own))[:1]:
        cause = (
            f"the true value is {own[i]:g} here, but {flagged[i]:g} is given; drop --truth, or add --column truth=none"
        )
        raise InputError(table.problem(i, column, cause))
    return np.where(np.isnan(own), flagged, own)


def _fixed_truths(table: Table, truths: Floats, design: Design, shape: tuple[int, ...]) -> tuple[xr.Variable, bool]:
    """The true values that hold for all replications, by n if need be, and whether any others vary."""
    known = np.flatnonzero(~np.isnan(truths))
    for depth in (2, 3):
        sizes = (*shape[:depth], shape[-1])
        places = np.ravel_multi_index((*design.at[:depth], design.at[-1]), sizes)[known]
        fixed = np.full(math.prod(sizes), np.nan)
        fixed[places] = truths[known]
        if not (varies := fixed[places] != truths[known]).any():
            break
    if varies.any():
        fixed[places[varies]] = np.nan
        log.info("%s: the true value varies between replications, and each is held to its own", table.file)
    return xr.Variable((*CELL[:depth], "quantity"), fixed.reshape(sizes)), bool(varies.any())
