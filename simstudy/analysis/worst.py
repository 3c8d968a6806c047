"""The replications that went worst, with the commands that redo them."""

import shlex
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simstudy.analysis import measures as stats
from simstudy.analysis.blocks import Block, blocks
from simstudy.analysis.names import CELL
from simstudy.analysis.outcomes import STATUSES
from simstudy.analysis.selection import ROW, description, labels, regular, replication_numbers, select
from simstudy.analysis.where import Where
from simstudy.errors import InputError
from simstudy.fit_status import Status

COLUMNS = (*ROW, "status", "quantity", "estimate", "truth", "distance", "replay")


def worst(cube: xr.Dataset, count: int = 5, *, where: Where | None = None) -> pd.DataFrame:
    """The `count` worst replications of each cell and estimator, and the `replay` command of each.

    Failed fits come first. The rest rank by `distance`: the largest, over the quantities, of the absolute
    error in units of its median. Where there is no true value, the median estimate stands in for it.
    """
    if count < 1:
        raise InputError(f"count: got {count}, expected 1 or more")
    chosen = select(regular(cube), where or {})
    if not labels(chosen, "quantity") or "estimate" not in chosen:
        raise InputError("the selection has no estimates to rank")
    rows = [row for block in blocks(chosen, ("estimate", "truth")) for row in _ranked(block, count)]
    return pd.DataFrame([(*row, _command(cube, row)) for row in rows], columns=list(COLUMNS))


def _ranked(block: Block, count: int) -> Iterator[tuple[Any, ...]]:
    suspects: dict[tuple[int, ...], list[tuple]] = defaultdict(list)
    for part in block.parts("quantity"):
        for index, suspect in _suspects(block, part, count):
            suspects[index].append(suspect)
    numbers = replication_numbers(block.data)
    for index, fit in block.fits():
        status = block.status[index]
        ranked = {r: ["", np.nan, np.nan, np.nan] for r in np.flatnonzero(status == Status.FAILED)[:count]}
        for r, *found in sorted(suspects[index], key=lambda each: (-each[-1], each[0])):
            ranked.setdefault(r, found)
        for r in list(ranked)[:count]:
            yield *fit, int(numbers[r]), STATUSES[status[r]], *ranked[r]


def _suspects(block: Block, part: slice, count: int) -> Iterator[tuple[tuple[int, ...], tuple]]:
    """The furthest replications of each quantity, with its name, estimate, truth and distance."""
    values, truth = block.draws("estimate", part), block.constants("truth", part)
    quantities, distances = labels(block.data, "quantity")[part], _distances(values, truth)
    for index in np.ndindex(truth.shape):
        distance = np.nan_to_num(distances[index], copy=False, nan=-1.0, posinf=np.inf)
        least = max(0.0, np.partition(distance, max(-count, -len(distance)))[-count:].min())
        for r in (*np.flatnonzero(distance > least), *np.flatnonzero(distance == least)[:count]):
            yield index[:-1], (r, quantities[index[-1]], values[index][r], truth[index], distance[r])


def _distances(values: np.ndarray, truth: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        centre = np.where(np.isfinite(truth), truth, stats.median(values).value) if np.isnan(truth).any() else truth
        size = np.abs(values - centre[..., None])
        unit = stats.median(size).value
        size /= np.where(unit > 0, unit, 1.0)[..., None]
    return size


def _command(cube: xr.Dataset, row: tuple[Any, ...]) -> str:
    path = cube.attrs.get("path") or cube.encoding.get("source") or "CUBE"
    keys = dict(zip(ROW, row, strict=False))
    words = ["simstudy", "replay", f"./{path}" if path.startswith("-") else path]
    for key in (*CELL, "replication"):
        value = str(keys[key])
        words += [f"--{key}={value}"] if value.startswith("-") else [f"--{key}", value]
    if description(cube).get("source", {}).get("plugins"):  # `replay` runs no code that only a cube names
        words += ["--study", "STUDY.toml"]
    return shlex.join(words)
