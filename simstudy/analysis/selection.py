"""Any xarray selection of a cube, in one shape, and narrowed by `where`."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simstudy.analysis.names import CELL, FIT, forecasts
from simstudy.analysis.offer import Offer
from simstudy.analysis.where import Axes, Where, is_blank, spelled
from simstudy.errors import InputError
from simstudy.fit_status import Status

ROW = (*FIT, "replication")
_SWEPT = (*FIT[:2], "estimator", "test")
_NESTED = ("study", "published", "versions", "runs")
_DIMENSIONS = {
    "estimate": (*ROW, "quantity"),
    "se": (*ROW, "quantity", "se_kind"),
    "se_df": (*ROW, "quantity", "se_kind"),
    **dict.fromkeys(("interval_lower", "interval_upper", "sample_truth"), (*ROW, "quantity")),
    **dict.fromkeys(("warp_shift", "warp_root", "warp_scale"), (*ROW, "quantity")),
    "interval_confidence": ROW,
    **dict.fromkeys(("statistic", "pvalue", "test_tail", "null_statistic"), (*ROW, "test")),
    **dict.fromkeys(("accepted_at", "rejected_at"), (*ROW, "test")),
    "status": ROW,
    "objective": ROW,
    "truth": (*CELL, "quantity"),
    "asd": (*FIT, "quantity"),
    "asd_note": (*FIT[:2], "estimator", "quantity"),
    "planned": FIT[:3],
}


def regular(cube: xr.Dataset) -> xr.Dataset:
    """The selection with every dimension of a cube, those that `.sel` made scalar included. It stays lazy."""
    if not isinstance(cube, xr.Dataset) or not {"estimate", "statistic", "pvalue", "status"} & set(cube.variables):
        raise InputError("expected a cube, or a selection of one, as an xarray.Dataset; see simstudy.open_cube")
    coordinates: dict[Any, Any] = {}
    for name in (*ROW, "quantity", "se_kind", "test"):
        if name in cube.coords and cube[name].dims not in ((), (name,)):
            raise InputError(f"{name} is no longer a dimension of this selection; select by labels or lists")
        if name in cube.coords:
            coordinates[name] = cube.coords[name] if cube[name].dims else cube[name].values.reshape(1)
        elif name in FIT:
            raise InputError(f"the selection has lost its {name!r} labels; select without drop=True")
    if not all(cube.sizes.get(name, 1) for name in ROW):
        raise InputError("the selection is empty")
    for name, along in _coordinates(cube).items():
        coordinates[name] = (along, cube[name].values.reshape(-1))
    variables = {
        name: _shaped(cube[name], dimensions, cube.sizes)
        for name, dimensions in _DIMENSIONS.items()
        if name in cube.data_vars and all(each in coordinates or each in cube.dims for each in dimensions)
    }
    plain = {name: each.variable if isinstance(each, xr.DataArray) else each for name, each in coordinates.items()}
    found = xr.Dataset(variables, plain, _attributes(cube))
    found.encoding = cube.encoding
    return found


def _attributes(cube: xr.Dataset) -> dict[Any, Any]:
    """The cube's attributes. An exported netCDF file holds the nested ones as JSON text."""
    flat = [key for key in _NESTED if isinstance(cube.attrs.get(key), str)]
    return cube.attrs | {key: json.loads(cube.attrs[key]) for key in flat}


def _coordinates(cube: xr.Dataset) -> dict[str, str]:
    """The dimension of `default_se` and of each sweep. The `index` of arrays is read from their labels."""
    found = {}
    for name, coordinate in cube.coords.items():
        if name == "default_se":
            found["default_se"] = "estimator"
        elif name not in (*ROW, "quantity", "se_kind", "test", "test_index") and coordinate.ndim <= 1:
            along = str(coordinate.dims[0]) if coordinate.ndim else _former_dimension(cube, str(name))
            if along in _SWEPT and coordinate.dtype.kind in "fiOUT":
                found[str(name)] = along
    return found


def _former_dimension(cube: xr.Dataset, name: str) -> str:
    """That of a coordinate which a selection has made scalar: by preference, one whose label holds its value."""
    scalar, value = [each for each in _SWEPT if each in cube.coords and each not in cube.dims], cube[name].item()
    holders = [each for each in scalar if not is_blank(value) and f"_{spelled(value)}" in str(cube[each].item())]
    return next(iter(holders or (scalar if name != "index" else ())), "")


def _shaped(variable: xr.DataArray, dimensions: tuple[str, ...], sizes: Mapping[Any, int]) -> xr.Variable:
    found = variable.variable
    if extra := [name for name in found.dims if name not in dimensions]:  # `.where` broadcasts everything
        numeric = found.dtype.kind in "fiu"
        found = found.max(extra, skipna=True) if numeric else found.isel(dict.fromkeys(extra, 0))
    if found.dims == dimensions:
        return found
    return found.set_dims({name: found.sizes.get(name, sizes.get(name, 1)) for name in dimensions})


def labels(cube: xr.Dataset, dimension: str) -> list[Any]:
    """The labels of a dimension as plain values; none if the cube lacks it."""
    return cube[dimension].values.tolist() if dimension in cube.coords else []


def axes(cube: xr.Dataset) -> Axes:
    """What a regular cube can be selected by."""
    found = {name: labels(cube, name) for name in FIT}
    found["quantity"] = list(dict.fromkeys(labels(cube, "quantity") + labels(cube, "test")))
    sweeps: dict[str, dict[str, Any]] = {}
    for name, along in _coordinates(cube).items():
        if name != "default_se":
            sweeps.setdefault(along, {})[name] = dict(zip(labels(cube, along), labels(cube, name), strict=True))
    return Axes.of(found, sweeps, description(cube).get("source", {}))


def offer(cube: xr.Dataset) -> Offer:
    """The measures that can be asked of a regular cube."""
    return Offer.of(labels(cube, "se_kind"), description(cube).get("source", {}))


def forecast_quantities(
    cube: xr.Dataset, estimator: str | None = None, asked: bool = False
) -> tuple[list[str], list[str]]:
    """The quantities that are forecast errors, and those that are losses: of one estimator, or of any.

    Results from elsewhere describe no estimator. There `h1` is an error if `qlike_h1` stands beside it, or if
    its MSPE is `asked` for.
    """
    quantities, tables = labels(cube, "quantity"), description(cube).get("estimators")
    if tables is None:
        steps = [int(name[1:]) for name in quantities if re.fullmatch(r"h[0-9]{1,4}", name)]
        return forecasts([{"forecast": step} for step in steps if asked or f"qlike_h{step}" in quantities], quantities)
    return forecasts([table for label, table in tables.items() if estimator in (None, label)], quantities)


def designed(cube: xr.Dataset) -> np.ndarray:
    """(scenario, innovation, n): whether a cell of a regular cube belongs to the design."""
    return cube["planned"].values > 0 if "planned" in cube else np.ones([cube.sizes[name] for name in CELL], bool)


def select(cube: xr.Dataset, where: Where) -> xr.Dataset:
    """The part of a regular cube that `where` keeps, in the order that it asks for."""
    chosen = axes(cube).choose(where) if where else {}
    if "quantity" in chosen:
        chosen["test"] = chosen["quantity"]
    positions: dict[str, Any] = {}
    for name, kept in chosen.items():
        index = {label: i for i, label in enumerate(labels(cube, name))}
        if index and (at := [index[label] for label in kept if label in index]) != list(range(len(index))):
            positions[name] = at or slice(0, 0)
    return cube.isel(positions)


def replication_numbers(cube: xr.Dataset) -> pd.Index:
    return cube.get_index("replication")


def statuses(cube: xr.Dataset) -> np.ndarray:
    """The codes of `status` over ROW. One that `.where` masked is −1; a cube without any is taken as ok."""
    if "status" not in cube:
        return np.full([cube.sizes[name] for name in ROW], Status.OK, dtype=np.int8)
    found = cube["status"].values
    return np.nan_to_num(found, nan=-1).astype(np.int8) if found.dtype.kind == "f" else found.astype(np.int8)


def true_values(cube: xr.Dataset) -> dict[Any, float]:
    """The true values that are known, by scenario, innovation, n and quantity."""
    return cube["truth"].to_series().dropna().to_dict() if "truth" in cube else {}


def description(cube: xr.Dataset) -> dict[str, Any]:
    """The study as the cube describes it; empty for results from elsewhere."""
    return cube.attrs.get("study") or {}
