"""A cube as a lazy xarray Dataset, in which every value is checked as it is read."""

import uuid
from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simstudy.cube.attributes import writable
from simstudy.cube.blocks import stored_variables
from simstudy.cube.design import coordinates, design_variables
from simstudy.cube.layout import CELL, FORMAT_VERSION, ROW, VARIABLES
from simstudy.cube.manifest import Manifest, read_manifest
from simstudy.cube.store import Location, Store, open_store
from simstudy.cube.view import View

_VALUES_PER_TASK = 2**21


def open_cube(path: Location) -> xr.Dataset:
    """Open a cube, in a folder or at an `s3://` URL, without reading its replications yet.

    It shows the study as it was last run: its labels in its order, and each cell's planned replications.
    Work that is not done has the status pending. Reading a damaged chunk raises `InputError`.
    """
    store = open_store(path)
    manifest = read_manifest(store)
    cube = as_dataset(store, manifest)
    chunks = _chunks(cube.sizes, manifest.grid.length)
    for name in VARIABLES.keys() & cube.data_vars.keys():
        variable = cube.variables[name]
        sizes = {dim: chunks.get(dim, -1) for dim in variable.dims}
        cube[name] = variable.chunk(sizes, name=f"{name}-{uuid.uuid4().hex}")
    return cube


def as_dataset(store: Store, manifest: Manifest) -> xr.Dataset:
    """The cube without Dask: a selection is read when its values are asked for, and at no further cost."""
    coords: dict[str, Any] = {name: tuple(array) for name, array in coordinates(manifest, manifest.shown).items()}
    coords["replication"] = pd.RangeIndex(int(manifest.planned.max()))
    view = View.of(store, manifest)
    variables: dict[str, Any] = {
        name: xr.Variable(ROW + VARIABLES[name].columns, view.array(name), dict(VARIABLES[name].attributes))
        for name in stored_variables(store)
    }
    variables |= {name: tuple(array) for name, array in design_variables(manifest, manifest.shown).items()}
    cube = xr.Dataset(variables, coords, {"format_version": FORMAT_VERSION, **manifest.attributes, "path": str(store)})
    cube.attrs = writable(cube.attrs)
    cube.encoding["source"] = str(store)
    return cube


def failure_causes(cube: xr.Dataset) -> pd.DataFrame:
    """How often each cause made a replication fail, by cell and estimator, in any selection of a cube."""
    return _count_texts(cube, "cause")


def warning_counts(cube: xr.Dataset) -> pd.DataFrame:
    """How many replications raised each warning, by cell and estimator, in any selection of a cube."""
    return _count_texts(cube, "warning")


def _count_texts(cube: xr.Dataset, name: str) -> pd.DataFrame:
    counts: Counter[tuple[Any, ...]] = Counter()
    if name in cube:
        texts = cube[name].expand_dims([dim for dim in ROW if dim not in cube[name].dims]).transpose(*ROW, ...)
        labels = [texts[dim].values.tolist() for dim in ROW[:-1]]
        lazy = texts.chunk().data if texts.chunks is None else texts.data
        starts = [np.cumsum((0, *sizes)) for sizes in lazy.chunks]
        for numbers, task in np.ndenumerate(lazy.to_delayed()):
            values = task.compute(scheduler="synchronous")
            for index in zip(*np.nonzero(values != ""), strict=True):
                if isinstance(text := values[index], str):  # `where` leaves NaN
                    at = (labels[axis][starts[axis][numbers[axis]] + index[axis]] for axis in range(len(labels)))
                    counts[*at, text] += 1
    return pd.DataFrame([(*key, count) for key, count in counts.items()], columns=[*ROW[:-1], name, "count"])


def _chunks(sizes: Mapping[Hashable, int], block: int) -> dict[Hashable, int]:
    """Dask chunks of some megabytes: whole blocks of one cell, or whole cells."""
    width = sizes["estimator"] * max(sizes["quantity"] * max(sizes["se_kind"], 1), sizes["test"], 1)
    blocks = max(_VALUES_PER_TASK // (width * block), 1)
    chunks: dict[Hashable, int] = {"replication": min(blocks * block, sizes["replication"])}
    cells = min(max(_VALUES_PER_TASK // (width * sizes["replication"]), 1), 256)
    for dim in reversed(CELL):
        chunks[dim] = min(cells, sizes[dim])
        cells = max(cells // sizes[dim], 1)
    return chunks
