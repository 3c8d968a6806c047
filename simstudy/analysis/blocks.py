"""Reading a cube block by block, so that memory does not grow with the number of cells.

A block holds whole series of replications, which exact medians need. Where one fit's series are too large
to hold together, they are read one at a time.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from simstudy.analysis.names import FIT
from simstudy.analysis.selection import designed, labels, replication_numbers, statuses
from simstudy.arrays import Floats
from simstudy.errors import InputError, unknown
from simstudy.fit_status import Status

BLOCK_VALUES = 2**22
_EXCLUDABLE = {"boundary": Status.BOUNDARY, "not_converged": Status.NOT_CONVERGED}


@dataclass(frozen=True, eq=False)
class Block:
    """Some fits of a cube. Its arrays run over scenario, innovation, n and estimator first.

    Attributes:
        place: the slices of the cube that it covers.
        status: (…, replication).
        used: (…, replication), whether a replication is finished and not excluded.
    """

    data: xr.Dataset
    place: dict[str, slice]
    status: np.ndarray
    used: np.ndarray

    @classmethod
    def read(cls, data: xr.Dataset, names: Sequence[str], exclude: Sequence[str], place: dict[str, slice]) -> "Block":
        # A run writes the status last, so it is read first: what it calls finished is there.
        status = statuses(data)
        used = status > Status.PENDING
        for code in excluded(exclude):
            used &= status != code
        data = data.drop_vars([name for name in data.data_vars if name not in (*names, "planned")])
        return cls(data.compute() if data.nbytes <= 12 * BLOCK_VALUES else data, place, status, used)

    def parts(self, dimension: str) -> Iterator[slice]:
        """Slices of "quantity" or "test" that are small enough to read."""
        step = max(1, BLOCK_VALUES // max(1, self.status.size))
        return (slice(i, i + step) for i in range(0, self.data.sizes.get(dimension, 0), step))

    def draws(self, name: str, part: slice, **at: int) -> Floats:
        """(…, quantity or test, replication) of a variable, with NaN for replications that are not used."""
        variable = self.data[name].variable.isel(at)[..., part]
        *fits, size, columns = variable.shape
        found, step = np.full((*fits, columns, size), np.nan), max(1, BLOCK_VALUES // 2)
        for rows in (slice(i, i + step) for i in range(0, size, step)):
            values = np.moveaxis(variable[..., rows, :].values, -1, -2)
            np.copyto(found[..., rows], values, where=self.used[..., None, rows])
        return found

    def optional(self, name: str, dimension: str, part: slice) -> Floats:
        """As `draws`, and NaN for a variable that the cube lacks."""
        return self.draws(name, part) if name in self.data else self._nothing(dimension, part)

    def of_kind(self, name: str, part: slice, kind: str = "") -> Floats:
        """As `optional`, for `se` or `se_df` of one kind, or else of each estimator's default kind."""
        kinds = labels(self.data, "se_kind") if name in self.data else []
        wanted = np.array([kind] if kind else labels(self.data, "default_se") or kinds[:1] or [""])
        found = None
        for position, each in enumerate(kinds):
            if (applies := wanted == each).any():
                values = self.draws(name, part, se_kind=position)
                if not applies.all():
                    np.copyto(values, np.nan if found is None else found, where=~applies[:, None, None])
                found = values
        return self._nothing("quantity", part) if found is None else found

    def _nothing(self, dimension: str, part: slice) -> Floats:
        size = len(labels(self.data, dimension)[part])
        return np.broadcast_to(np.nan, (*self.status.shape[:-1], size, self.status.shape[-1]))

    def constants(self, name: str, part: slice) -> Floats:
        """(…, quantity) of `truth` or `asd`."""
        shape = (*self.status.shape[:-1], len(labels(self.data, "quantity")[part]))
        if name not in self.data:
            return np.full(shape, np.nan)
        values = self.data[name].variable.set_dims((*FIT, "quantity")).values
        return np.broadcast_to(values[..., part], shape)

    @cached_property
    def counts(self) -> np.ndarray:
        """(…, status) the number of replications with each status. Only those that are due are pending."""
        counts = np.stack([np.count_nonzero(self.status == code, axis=-1) for code in Status], axis=-1)
        if "planned" in self.data and counts[..., Status.PENDING].any():
            due = replication_numbers(self.data).to_numpy() < self.data["planned"].values[..., None, None]
            counts[..., Status.PENDING] = np.count_nonzero(due & (self.status == Status.PENDING), axis=-1)
        return counts

    def fits(self) -> Iterator[tuple[tuple[int, ...], tuple]]:
        """The index and the labels of each fit."""
        names = itertools.product(*(labels(self.data, name) for name in FIT))
        return zip(np.ndindex(self.status.shape[:-1]), names, strict=True)


def excluded(names: Sequence[str]) -> list[Status]:
    if causes := [unknown("status to exclude", name, _EXCLUDABLE) for name in names if name not in _EXCLUDABLE]:
        raise InputError(*causes)
    return [_EXCLUDABLE[name] for name in names]


def blocks(cube: xr.Dataset, names: Sequence[str], exclude: Sequence[str] = ()) -> Iterator[Block]:
    """The fits of a regular cube in order, with the named variables. Blocks outside the design are left out."""
    sizes = [cube.sizes[name] for name in FIT]
    if "replication" not in cube.dims:
        raise InputError("the selection has no replications")
    per_fit = sum(cube[name].size for name in names if name in cube) // math.prod(sizes)
    room = max(1, BLOCK_VALUES // max(per_fit, cube.sizes["replication"]))
    steps: list[int] = []
    for size in reversed(sizes):
        steps.insert(0, max(1, min(size, room)))
        room //= size
    for corner in itertools.product(*(range(0, size, step) for size, step in zip(sizes, steps, strict=True))):
        place = {name: slice(i, i + step) for name, i, step in zip(FIT, corner, steps, strict=True)}
        if designed(data := cube.isel(place)).any():
            yield Block.read(_due(data), names, exclude, place)


def _due(data: xr.Dataset) -> xr.Dataset:
    """Without the replications that none of these cells is due, as a precision target leaves them."""
    numbers = replication_numbers(data)
    if "planned" not in data or numbers.max() < (most := data["planned"].values.max()):
        return data
    due = numbers < most
    return data.isel(replication=slice(len(due) - int(due[::-1].argmax())))
