"""Any xarray selection of a cube, in one shape, and narrowed by `where`."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simstudy.analysis.names import FIT
from simstudy.analysis.where import Axes, Where
from simstudy.errors import InputError
from simstudy.fit_status import Status

ROW = (*FIT, "replication")
_NESTED = ("study", "published", "versions", "runs")
_DIMENSIONS = {
    "estimate": (*ROW, "quantity"),
    "se": (*ROW, "quantity", "se_kind"),
    "statistic": (*ROW, "test"),
    "pvalue": (*ROW, "test"),
    "status": ROW,
    "objective": ROW,
    "truth": (*FIT[:2], "quantity"),
    "asd": (*FIT, "quantity"),
    "asd_note": (*FIT[:2], "estimator", "quantity"),
    "planned": FIT[:3],
}


def regular(cube: xr.Dataset) -> xr.Dataset:
    """The selection with every dimension of a cube, those that `.sel` made scalar included. It stays lazy."""
    if not isinstance(cube, xr.Dataset) or not {"estimate", "pvalue", "status"} & set(cube.variables):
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
        name: _shaped(cube[name], dimensions)
        for name, dimensions in _DIMENSIONS.items()
        if name in cube.variables and all(each in coordinates or each in cube.dims for each in dimensions)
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
    """The dimension of `default_se` and of each sweep. One that has become scalar can stand on either."""
    scalar = next((name for name in FIT[:2] if name not in cube.dims), "")
    found = {}
    for name, coordinate in cube.coords.items():
        if name == "default_se":
            found["default_se"] = "estimator"
        elif name not in (*ROW, *_DIMENSIONS) and coordinate.dtype.kind in "fi":
            along = str(coordinate.dims[0]) if coordinate.ndim == 1 else scalar
            if along in FIT[:2] and coordinate.ndim <= 1:
                found[str(name)] = along
    return found


def _shaped(variable: xr.DataArray, dimensions: tuple[str, ...]) -> xr.Variable:
    found = variable.variable
    if extra := [name for name in found.dims if name not in dimensions]:  # `.where` broadcasts everything
        numeric = found.dtype.kind in "fiu"
        found = found.max(extra, skipna=True) if numeric else found.isel(dict.fromkeys(extra, 0))
    return found if found.dims == dimensions else found.set_dims(dimensions)


def labels(cube: xr.Dataset, dimension: str) -> list[Any]:
    """The labels of a dimension as plain values; none if the cube lacks it."""
    return cube[dimension].values.tolist() if dimension in cube.coords else []


def axes(cube: xr.Dataset) -> Axes:
    """What a regular cube can be selected by."""
    found = {name: labels(cube, name) for name in FIT}
    found["quantity"] = list(dict.fromkeys(labels(cube, "quantity") + labels(cube, "test")))
    sweeps = {
        name: (along, dict(zip(found[along], labels(cube, name), strict=True)))
        for name, along in _coordinates(cube).items()
        if name != "default_se"
    }
    return Axes(found, sweeps)


def select(cube: xr.Dataset, where: Where) -> xr.Dataset:
    """The part of a regular cube that `where` keeps, in the order that it asks for."""
    chosen = axes(cube).choose(where)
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
    """The true values that are known, by scenario, innovation and quantity."""
    return cube["truth"].to_series().dropna().to_dict() if "truth" in cube else {}


def description(cube: xr.Dataset) -> dict[str, Any]:
    """The study as the cube describes it; empty for results from elsewhere."""
    return cube.attrs.get("study") or {}
