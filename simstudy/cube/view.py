"""A cube's variables as arrays that read, and check, only the blocks that an index touches."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from simstudy.cube.blocks import Blocks, DamageError, list_pieces, receipt_key
from simstudy.cube.codec import blank
from simstudy.cube.fetching import each, remembering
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
    remembered: Blocks
    pieces: dict[Block, list[range]]
    positions: dict[str, list[int]]
    planned: NDArray[Any]
    first_seen: dict[Block, range] = field(default_factory=dict)

    @classmethod
    def of(cls, store: Store, manifest: Manifest) -> "View":
        positions = {dim: manifest.positions(dim) for dim in LABELLED}
        blocks = manifest.blocks(store)
        remembered = replace(blocks, store=remembering(store))
        return cls(manifest, blocks, remembered, list_pieces(store), positions, manifest.planned.copy())

    def array(self, variable: str) -> indexing.LazilyIndexedArray:
        sizes = {dim: len(at) for dim, at in self.positions.items()} | {"replication": int(self.planned.max())}
        columns, dtype, _ = VARIABLES[variable]
        return indexing.LazilyIndexedArray(_Array(self, variable, tuple(sizes[dim] for dim in ROW + columns), dtype))

    def fill(self, out: NDArray[Any], variable: str, units: list[Any], wanted: range) -> None:
        """Read replications of each cell and estimator at `units`: positions on each of the shown axes."""
        grid = self.blocks.grid

        def places() -> Iterator[tuple[tuple[int, ...], Block, range]]:
            for place in itertools.product(*(range(len(along)) for along in units)):
                index = tuple(int(along[at]) for along, at in zip(units, place, strict=True))
                s, i, n, e = (self.positions[dim][at] for dim, at in zip(ROW[:-1], index, strict=True))
                due = overlap(wanted, range(self.planned[index[:3]]))
                yield from ((place, Block(s, i, n, e, number), due) for number in grid.numbers(due))

        def read(where: tuple[tuple[int, ...], Block, range]) -> None:
            place, block, due = where
            at = self.manifest.shown_columns(block.unit)
            for part in self._parts(block, variable):
                if (rows := part.within(due)).tiles:
                    first = rows.replications.start - wanted.start
                    out[place][first : first + len(rows.replications)] = rows.values(variable, at, grid)

        for _ in each(self.blocks.store, read, places()):
            pass

    def _parts(self, block: Block, variable: str) -> list[Rows]:
        listed = self.pieces.get(block, [])
        blocks = self.blocks if listed else self.remembered  # a piece may have moved into the tiles since
        try:
            pieces = [blocks.read_piece(block, rows) for rows in listed]
            tiled = blocks.read(block, [variable])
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
            range(size)[part] if isinstance(part, slice) else np.atleast_1d(part) % size
            for size, part in zip(self.shape, index, strict=True)
        ]
        *units, rows = picked[: len(ROW)]
        if not all(map(len, picked)):
            out = blank(tuple(map(len, picked)), self.dtype)
        else:
            ends = (rows[0], rows[-1]) if isinstance(rows, range) else rows
            wanted = range(int(np.min(ends)), int(np.max(ends)) + 1)
            out = blank((*map(len, units), len(wanted), *self.shape[len(ROW) :]), self.dtype)
            self.view.fill(out, self.variable, units, wanted)
            held = [wanted, *map(range, self.shape[len(ROW) :])]
            for axis, (have, want) in enumerate(zip(held, picked[len(units) :], strict=True), len(units)):
                if not (isinstance(want, range) and want == have):
                    out = out.take(np.asarray(want) - have.start, axis)
        return out.squeeze(tuple(axis for axis, part in enumerate(index) if isinstance(part, int | np.integer)))
