"""A cube's variables as arrays that read, and check, only the blocks that an index touches."""

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from simstudy.cube.blocks import Blocks, DamageError, list_pieces, receipt_key
from simstudy.cube.codec import blank
from simstudy.cube.layout import LABELLED, ROW, VARIABLES, Block
from simstudy.cube.manifest import Manifest
from simstudy.cube.rows import Rows, overlap
from simstudy.cube.store import Store
from simstudy.errors import InputError


@dataclass(frozen=True, eq=False)
class View:
    """The shown part of a cube. While a run adds to a block, all variables keep to what was first read."""

    manifest: Manifest
    blocks: Blocks
    pieces: dict[Block, list[range]]
    positions: dict[str, list[int]]
    planned: NDArray[Any]
    first_seen: dict[Block, range] = field(default_factory=dict)

    @classmethod
    def of(cls, store: Store, manifest: Manifest) -> "View":
        positions = {dim: manifest.positions(dim) for dim in LABELLED}
        return cls(manifest, manifest.blocks(store), list_pieces(store), positions, manifest.planned.copy())

    def array(self, variable: str) -> indexing.LazilyIndexedArray:
        sizes = {dim: len(at) for dim, at in self.positions.items()} | {"replication": int(self.planned.max())}
        columns, dtype, _ = VARIABLES[variable]
        return indexing.LazilyIndexedArray(_Array(self, variable, tuple(sizes[dim] for dim in ROW + columns), dtype))

    def fill(self, out: NDArray[Any], variable: str, index: tuple[int, ...], wanted: range) -> None:
        """Read replications of the cell and estimator at `index` of the shown axes."""
        s, i, n, e = (self.positions[dim][at] for dim, at in zip(ROW[:-1], index, strict=True))
        if not (due := overlap(wanted, range(self.planned[index[:3]]))):
            return
        grid, at = self.blocks.grid, self.manifest.shown_columns((s, i, e))
        for number in grid.numbers(due):
            for part in self._parts(Block(s, i, n, e, number), variable):
                if (rows := part.within(due)).tiles:
                    first = rows.replications.start - wanted.start
                    out[first : first + len(rows.replications)] = rows.values(variable, at, grid)

    def _parts(self, block: Block, variable: str) -> list[Rows]:
        listed = self.pieces.get(block, [])
        try:
            pieces = [self.blocks.read_piece(block, rows) for rows in listed]
            tiled = self.blocks.read(block, [variable])
            seen = self.first_seen.setdefault(block, tiled.replications)
            if seen.stop > tiled.replications.stop:
                raise DamageError(receipt_key(block))
        except DamageError as error:
            raise InputError(
                f"{self.blocks.store}: {error} is damaged or missing, or was overwritten after the cube was "
                "opened; run the study again to recompute what is lost"
            ) from None
        return [*pieces, *(tiled.within(rows) for rows in [seen, *listed])]


@dataclass(eq=False)
class _Array(BackendArray):
    view: View
    variable: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, key: indexing.ExplicitIndexer) -> NDArray[Any]:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, index: tuple[Any, ...]) -> NDArray[Any]:
        """Outer indexing: an integer, a slice or an array of integers for each dimension."""
        picked = [
            range(size)[each] if isinstance(each, slice) else np.atleast_1d(each) % size
            for size, each in zip(self.shape, index, strict=True)
        ]
        *units, rows = picked[: len(ROW)]
        if not all(map(len, picked)):
            out = blank(tuple(map(len, picked)), self.dtype)
        else:
            ends = (rows[0], rows[-1]) if isinstance(rows, range) else rows
            wanted = range(int(np.min(ends)), int(np.max(ends)) + 1)
            out = blank((*map(len, units), len(wanted), *self.shape[len(ROW) :]), self.dtype)
            for place in itertools.product(*(range(len(each)) for each in units)):
                unit = tuple(int(each[at]) for each, at in zip(units, place, strict=True))
                self.view.fill(out[place], self.variable, unit, wanted)
            held = [wanted, *map(range, self.shape[len(ROW) :])]
            for axis, (have, want) in enumerate(zip(held, picked[len(units) :], strict=True), len(units)):
                if not (isinstance(want, range) and want == have):
                    out = out.take(np.asarray(want) - have.start, axis)
        return out.squeeze(tuple(axis for axis, each in enumerate(index) if isinstance(each, int | np.integer)))
