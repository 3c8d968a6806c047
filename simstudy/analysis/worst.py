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
from simstudy.analysis.estimates import ESTIMATED, Estimates
from simstudy.analysis.names import CELL
from simstudy.analysis.outcomes import STATUSES
from simstudy.analysis.selection import ROW, description, labels, regular, replication_numbers, select
from simstudy.analysis.where import Where
from simstudy.arrays import Floats
from simstudy.errors import InputError
from simstudy.fit_status import Status

COLUMNS = (*ROW, "status", "quantity", "estimate", "truth", "distance", "replay")


def worst(cube: xr.Dataset, count: int = 5, *, where: Where | None = None) -> pd.DataFrame:
    """The `count` worst replications of each cell and estimator, and the `replay` command of each.

    Failed fits come first. The rest rank by `distance`: the largest, over the quantities, of the absolute
    error in units of its median. Where there is no true value, the median estimate stands in for it.
    A fit without estimates ranks by its test statistics.
    """
    if count < 1:
        raise InputError(f"count: got {count}, expected 1 or more")
    chosen = select(whole := regular(cube), where or {})
    if not any(
        labels(chosen, dim) and name in chosen for name, dim in (("estimate", "quantity"), ("statistic", "test"))
    ):
        raise InputError("the selection has no estimates or statistics to rank")
    with_tests = not labels(chosen, "quantity") or "none" in labels(chosen, "estimator")
    is_part = any(len(labels(chosen, dim)) < len(labels(whole, dim)) for dim in ("quantity", "test"))
    ranked = (_ranked(block, count, is_part) for block in blocks(chosen, (*ESTIMATED, *["statistic"] * with_tests)))
    return pd.DataFrame([(*row, _command(cube, row)) for rows in ranked for row in rows], columns=list(COLUMNS))


def _ranked(block: Block, count: int, is_part: bool) -> Iterator[tuple[Any, ...]]:
    """Where only some quantities are selected, a fit whose sound replications give none of them is passed over."""
    suspects: dict[tuple[int, ...], list[tuple]] = defaultdict(list)
    for part in block.parts("quantity"):
        x = Estimates(block, part)
        for index, suspect in _suspects(x.names, x.values, x.truth, count):
            suspects[index].append(suspect)
    estimated = set(suspects)
    for part in block.parts("test") if "statistic" in block.data else ():
        values = block.draws("statistic", part)
        unknown = np.full((*values.shape[:-1], 1), np.nan)
        for index, suspect in _suspects(labels(block.data, "test")[part], values, unknown, count):
            suspects[index] += [suspect] * (index not in estimated)
    numbers = replication_numbers(block.data)
    for index, fit in block.fits():
        status = block.status[index]
        if is_part and not suspects[index] and (status == Status.OK).any():
            continue
        ranked = {r: ["", np.nan, np.nan, np.nan] for r in np.flatnonzero(status == Status.FAILED)[:count]}
        for r, *found in sorted(suspects[index], key=lambda each: (-each[-1], each[0])):
            ranked.setdefault(r, found)
        for r in list(ranked)[:count]:
            yield *fit, int(numbers[r]), STATUSES[status[r]], *ranked[r]


def _suspects(names: list[str], values: Floats, truth: Floats, count: int) -> Iterator[tuple[tuple[int, ...], tuple]]:
    """The furthest replications of each quantity, with its name, estimate, truth and distance."""
    distances, truth = _distances(values, truth), np.broadcast_to(truth, values.shape)
    for index in np.ndindex(values.shape[:-1]):
        distance = np.nan_to_num(distances[index], copy=False, nan=-1.0, posinf=np.inf)
        least = max(0.0, np.partition(distance, max(-count, -len(distance)))[-count:].min())
        for r in (*np.flatnonzero(distance > least), *np.flatnonzero(distance == least)[:count]):
            yield index[:-1], (r, names[index[-1]], values[index][r], truth[index][r], distance[r])


def _distances(values: np.ndarray, truth: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        if np.isnan(truth).any():
            truth = np.where(np.isfinite(truth), truth, stats.median(values).value[..., None])
        size = np.abs(values - truth)
        unit = stats.median(size).value
        size /= np.where(unit > 0, unit, 1.0)[..., None]
    return size


def _command(cube: xr.Dataset, row: tuple[Any, ...]) -> str:
    path = cube.attrs.get("path") or cube.encoding.get("source") or "CUBE"
    keys = dict(zip(ROW, row, strict=False))
    words = ["simstudy", "replay", f"./{path}" if path.startswith("-") else path]
    for key in (key for key in (*CELL, "replication") if key != "n" or keys["n"]):
        value = str(keys[key])
        words += [f"--{key}={value}"] if value.startswith("-") else [f"--{key}", value]
    if description(cube).get("source", {}).get("plugins"):  # `replay` runs no code that only a cube names
        words += ["--study", "STUDY.toml"]
    return shlex.join(words)
