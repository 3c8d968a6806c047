"""A cube's replications in formats that other programs read."""

import importlib.util
import json
import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simstudy.analysis.blocks import blocks
from simstudy.analysis.outcomes import STATUSES
from simstudy.analysis.selection import ROW, axes, labels, regular, replication_numbers, select, statuses
from simstudy.analysis.where import Where
from simstudy.errors import InputError, unknown

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_ROWS = 2**16
_RESULTS = ("estimate", "se", "statistic", "pvalue", "interval_lower")
FURTHER = {
    **dict.fromkeys(("interval_lower", "interval_upper", "warp_shift", "warp_root", "warp_scale"), "quantity"),
    **dict.fromkeys(("test_tail", "accepted_at", "rejected_at", "null_statistic"), "test"),
}
_NEEDS = {".csv": (), ".parquet": ("pyarrow",), ".nc": ("h5netcdf", "h5py")}


def as_text(field: str) -> str:
    """A CSV field that a spreadsheet will not take for a formula: such a one gets an apostrophe."""
    return "'" + field if _FORMULA.match(field) and not _NUMBER.fullmatch(field) else field


def from_text(field: str) -> str:
    """A field as it was before `as_text`."""
    return field[1:] if as_text(field[1:]) == field != "" else str(field)


def is_export(columns: Sequence[str]) -> bool:
    """Whether these are the columns of a file that `export` wrote, with none added."""
    first, own = (*ROW, "status", "quantity"), {*_RESULTS, *FURTHER, "truth", "objective", "interval_confidence"}
    rest = columns[len(first) :]
    return tuple(columns[: len(first)]) == first and all(name in own or name.startswith("se_") for name in rest)


def read_netcdf(path: str | os.PathLike[str]) -> xr.Dataset:
    """The cube in a file that `export` wrote, opened lazily."""
    _require(".nc", "reading")
    try:
        return regular(xr.open_dataset(path, engine="h5netcdf"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: this is not a netCDF file of a cube, as `simstudy export` writes it") from error


def _require(suffix: str, doing: str) -> None:
    if absent := [name for name in _NEEDS[suffix] if not importlib.util.find_spec(name)]:
        raise InputError(f"{doing} {suffix} needs {' and '.join(absent)}: pip install {' '.join(absent)}")


def to_csv(frame: pd.DataFrame, header: bool = True) -> str:
    """A frame as CSV, with numbers at full precision and text that stays text."""
    texts = [name for name in frame if not pd.api.types.is_numeric_dtype(frame[name])]
    safe = {name: frame[name].map({each: as_text(each) for each in frame[name].dropna().unique()}) for name in texts}
    return frame.assign(**safe).to_csv(index=False, header=header, lineterminator="\n")


def export(cube: xr.Dataset, path: str | os.PathLike[str], *, where: Where | None = None) -> None:
    """Write the replications of a cube, or of a selection, to a .csv, .parquet or .nc (netCDF) file.

    CSV and Parquet have a row for each finished replication and quantity or test; netCDF has the cube's
    own arrays. Neither needs the cube to fit in memory.
    """
    target, suffix = Path(path), Path(path).suffix.lower()
    if suffix not in _NEEDS:
        raise InputError(f"{target}: {unknown('file type', suffix, _NEEDS)}")
    _require(suffix, "writing")
    chosen = select(regular(cube), where or {})
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        draft = Path(folder, target.name)
        {".csv": _write_csv, ".parquet": _write_parquet, ".nc": _write_netcdf}[suffix](chosen, draft)
        draft.replace(target)


def _write_csv(cube: xr.Dataset, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        for i, frame in enumerate(_frames(cube)):
            file.write(to_csv(frame, header=not i))


def _write_parquet(cube: xr.Dataset, path: Path) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    frames = _frames(cube)
    first = next(frames)
    schema = pa.schema(
        (name, pa.from_numpy_dtype(kind) if kind.kind in "if" else pa.string()) for name, kind in first.dtypes.items()
    )
    with parquet.ParquetWriter(path, schema) as writer:
        writer.write_table(pa.Table.from_pandas(first, schema, preserve_index=False))
        for frame in frames:
            writer.write_table(pa.Table.from_pandas(frame, schema, preserve_index=False))


def _write_netcdf(cube: xr.Dataset, path: Path) -> None:
    """netCDF attributes are flat, so nested ones are JSON text."""
    flat = cube.drop_dims([name for name, size in cube.sizes.items() if not size]).drop_encoding()
    flat.attrs = {
        key: value if isinstance(value, str | int | float | np.number) else json.dumps(value)
        for key, value in cube.attrs.items()
        if key != "path"
    }
    texts = {name: each for name, each in flat.variables.items() if each.dtype.kind in "OT"}
    flat = flat.assign({name: (each.dims, np.array(each.values.tolist(), dtype=str)) for name, each in texts.items()})
    flat.chunk(dict.fromkeys(ROW, "auto")).to_netcdf(path, engine="h5netcdf")


def _frames(cube: xr.Dataset) -> Iterator[pd.DataFrame]:
    names = [str(name) for name in cube.data_vars if name not in ("asd", "asd_note", "status")]
    for block in blocks(cube, names):
        stride = 4 * _ROWS
        data = block.data.assign(status=(ROW, block.status)).assign_coords(replication=replication_numbers(block.data))
        for start in range(0, block.status.shape[-1], stride):
            yield from _pieces(data.isel(replication=slice(start, start + stride)).compute())


def _pieces(data: xr.Dataset) -> Iterator[pd.DataFrame]:
    """The rows of finished replications. A quantity that is all NaN has none, unless the fit failed."""
    status = statuses(data)
    done = np.flatnonzero(status > 0)
    shown = np.array(axes(data).labels["quantity"], dtype=object)
    for start in range(0, max(1, len(done)), _ROWS):
        at = np.unravel_index(done[start : start + _ROWS], status.shape)
        values = _values(data, at, shown.tolist())
        failed = status[at] == STATUSES.index("failed")
        keep = failed[:, None] | ~np.isnan([values[name] for name in _RESULTS if name in values]).all(axis=0)
        row, quantity = np.nonzero(keep)
        columns: dict[str, Any] = {
            name: np.array(labels(data, name), dtype=np.int64 if name in ("n", "replication") else object)[index[row]]
            for name, index in zip(ROW, at, strict=True)
        }
        columns |= {"status": np.array(STATUSES, dtype=object)[status[at][row]], "quantity": shown[quantity]}
        yield pd.DataFrame(columns | {name: each[keep] for name, each in values.items()})


def _values(data: xr.Dataset, at: tuple[np.ndarray, ...], shown: Sequence[str]) -> dict[str, np.ndarray]:
    """(replications, quantities and tests) of each column."""

    def spread(values: np.ndarray | None, dimension: str) -> np.ndarray:
        wide = np.full((len(at[0]), len(shown)), np.nan)
        if values is not None:
            wide[:, [shown.index(label) for label in labels(data, dimension)]] = values
        return wide

    def picked(name: str, depth: int = 5) -> np.ndarray | None:
        return data[name].values[at[:depth]] if name in data else None

    def by_kind(name: str) -> dict[str, np.ndarray]:
        """That of each estimator's default kind, and of every kind if there are several."""
        kinds, values, default = labels(data, "se_kind"), picked(name), spread(None, "")
        each = {} if values is None else {kind: spread(values[..., i], "quantity") for i, kind in enumerate(kinds)}
        defaults = np.array(labels(data, "default_se") or kinds[:1] * data.sizes["estimator"])
        for kind, column in each.items():
            np.copyto(default, column, where=(defaults[at[3]] == kind)[:, None])
        return {name: default} | {f"{name}_{kind}": column for kind, column in each.items() if len(kinds) > 1}

    truth, own = spread(picked("truth", 3), "quantity"), spread(picked("sample_truth"), "quantity")
    found = {"truth": np.where(np.isnan(own), truth, own), "estimate": spread(picked("estimate"), "quantity")}
    found |= by_kind("se") | {name: spread(picked(name), "test") for name in ("statistic", "pvalue")}
    if "objective" in data:
        found["objective"] = np.broadcast_to(data["objective"].values[at][:, None], truth.shape)
    found |= by_kind("se_df") if "se_df" in data else {}
    found |= {name: spread(picked(name), dimension) for name, dimension in FURTHER.items() if name in data}
    if "interval_confidence" in data:
        found["interval_confidence"] = np.broadcast_to(data["interval_confidence"].values[at][:, None], truth.shape)
    return found
