"""The replications that went worst, with the commands that redo them."""

import shlex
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
    distance, estimate = np.full(block.status.shape, -1.0), np.full(block.status.shape, np.nan)
    culprit = np.full(block.status.shape, -1, dtype=np.int32)
    for part in block.parts("quantity"):
        values = block.draws("estimate", part)
        distances = _distances(values, block.constants("truth", part))
        for i in range(values.shape[-2]):
            further = distances[..., i, :] > distance
            for kept, new in ((distance, distances[..., i, :]), (estimate, values[..., i, :])):
                np.copyto(kept, new, where=further)
            culprit[further] = part.start + i
    failed = block.status == Status.FAILED
    numbers, truth = replication_numbers(block.data), block.constants("truth", slice(None))
    quantities = labels(block.data, "quantity")
    for index, fit in block.fits():
        rank = np.where(failed[index], np.inf, distance[index])
        for r in np.argsort(-rank, kind="stable")[:count]:
            at, head = (*index, r), (*fit, int(numbers[r]), STATUSES[block.status[index][r]])
            if (q := culprit[at]) >= 0:
                yield *head, quantities[q], estimate[at], truth[index][q], distance[at]
            elif failed[at]:
                yield *head, "", np.nan, np.nan, np.nan


def _distances(values: np.ndarray, truth: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        centre = (
            np.where(np.isfinite(truth), truth, stats.median(values).value)
            if np.isnan(truth).any()
            else truth
        )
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
