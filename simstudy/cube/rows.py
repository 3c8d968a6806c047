"""Consecutive replications of one unit in memory, cut into the tiles that they are stored as."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simstudy.cube.codec import blank, is_blank
from simstudy.cube.layout import VARIABLES, Grid, variable_of

Positions = Mapping[str, Sequence[int]]
"""Where some columns lie on the stored axes, by dimension."""


@dataclass(frozen=True, eq=False)
class Rows:
    """The values of a range of replications. A tile that would hold only fill values is left out."""

    replications: range
    tiles: Mapping[str, NDArray[Any]]

    @classmethod
    def of(cls, replications: range, values: Mapping[str, NDArray[Any]], at: Positions, grid: Grid) -> "Rows":
        """Cut variables, whose columns belong `at` these positions, into tiles."""
        tiles = {}
        for variable, array in values.items():
            for name, in_tile, in_array in _overlaps(variable, at, grid):
                tile = blank((len(replications), *grid.tile_width(variable)), VARIABLES[variable].dtype)
                tile[in_tile] = array[in_array]
                if tile.dtype.kind == "f":
                    tile[np.isnan(tile)] = np.nan  # NaN has many bit patterns
                if not is_blank(tile):
                    tiles[name] = tile
        return cls(replications, tiles)

    def values(self, variable: str, at: Positions, grid: Grid) -> NDArray[Any]:
        """The columns of a variable that lie `at` these positions. Position -1 gives fill values."""
        columns, dtype, _ = VARIABLES[variable]
        array = blank((len(self.replications), *(len(at[dim]) for dim in columns)), dtype)
        for name, in_tile, in_array in _overlaps(variable, at, grid):
            if name in self.tiles:
                array[in_array] = self.tiles[name][in_tile]
        return array

    def within(self, wanted: range) -> "Rows":
        """Those of the replications that are wanted."""
        kept = overlap(self.replications, wanted)
        index = slice(kept.start - self.replications.start, kept.stop - self.replications.start)
        return Rows(kept, {name: tile[index] for name, tile in self.tiles.items()} if kept else {})


def overlap(first: range, second: range) -> range:
    start = max(first.start, second.start)
    return range(start, max(start, min(first.stop, second.stop)))


def joined(start: int, parts: Sequence[Rows]) -> Rows:
    """The replications from `start` up to the first that none of the parts holds."""
    stop, used = start, []
    for part in sorted(parts, key=lambda part: part.replications.start):
        if stop in part.replications:
            used.append(part.within(range(stop, part.replications.stop)))
            stop = part.replications.stop
    if len(used) == 1:
        return used[0]
    tiles: dict[str, NDArray[Any]] = {}
    for part in used:
        for name, tile in part.tiles.items():
            if name not in tiles:
                tiles[name] = blank((stop - start, *tile.shape[1:]), tile.dtype)
            tiles[name][part.replications.start - start : part.replications.stop - start] = tile
    return Rows(range(start, stop), tiles)


def in_writing_order(tiles: Mapping[str, Any]) -> list[str]:
    return sorted(tiles, key=lambda name: (list(VARIABLES).index(variable_of(name)), name))


def _overlaps(variable: str, at: Positions, grid: Grid) -> Iterator[tuple[str, Any, Any]]:
    """Each tile that the columns touch, with their index into it and into an array of the columns."""
    per_dimension = []
    for dim in VARIABLES[variable].columns:
        groups: dict[int, tuple[list[int], list[int]]] = {}
        for column, position in enumerate(at[dim]):
            if position >= 0:
                number, offset = divmod(position, grid.widths[dim])
                offsets, columns = groups.setdefault(number, ([], []))
                offsets.append(offset)
                columns.append(column)
        per_dimension.append(groups.items())
    for groups_met in itertools.product(*per_dimension):
        name = ".".join([variable, *(str(number) for number, _ in groups_met)])
        in_tile, in_array = (_index([lists[side] for _, lists in groups_met]) for side in (0, 1))
        yield name, in_tile, in_array


def _index(columns: list[list[int]]) -> tuple[Any, ...]:
    if all(each == list(range(each[0], each[-1] + 1)) for each in columns):
        return slice(None), *(slice(each[0], each[-1] + 1) for each in columns)
    return slice(None), *np.ix_(*columns)
