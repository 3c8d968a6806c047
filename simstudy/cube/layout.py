"""Format version 1: a cube's variables, and how they are cut into files.

A *unit* is one estimator in one scenario under one innovation law. A *block* is a fixed range of a
unit's replications at one n. A *tile* is a block's part of one variable, and is one zarr chunk.
The cut is fixed when the cube is created, and labels are only ever appended to an axis, so growth adds
files and moves none. A new quantity, for one, lands in a further tile.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from simstudy.cube.codec import REAL, TEXT
from simstudy.errors import InputError, Problem
from simstudy.fit_status import Status

if TYPE_CHECKING:
    from simstudy.study.design import Study

FORMAT_VERSION = 1

CELL = ("scenario", "innovation", "n")
ROW = (*CELL, "estimator", "replication")
COLUMNS = ("quantity", "se_kind", "test")
LABELLED = (*CELL, "estimator", *COLUMNS)

LEDGER = "ledger"
RECEIPTS = f"{LEDGER}/receipts"
PIECES = f"{LEDGER}/pieces"

MAX_BLOCKS = 2_000_000

_SMALLEST_BLOCK, _LARGEST_BLOCK = 2**11, 2**14
_BLOCKS_PER_CELL = 16
_FILES_OF_METADATA = 50
_BYTES_OF_METADATA, _BYTES_PER_UNIT = 40_000, 1000


class Variable(NamedTuple):
    """A variable with a value per replication: its dimensions after `replication`, and its type."""

    columns: tuple[str, ...]
    dtype: np.dtype[Any]
    attributes: Mapping[str, Any]


VARIABLES = {
    "estimate": Variable(("quantity",), REAL, {"long_name": "estimate"}),
    "se": Variable(("quantity", "se_kind"), REAL, {"long_name": "standard error"}),
    "statistic": Variable(("test",), REAL, {"long_name": "test statistic"}),
    "pvalue": Variable(("test",), REAL, {"long_name": "p-value"}),
    "objective": Variable((), REAL, {"long_name": "minimised criterion"}),
    "cause": Variable((), TEXT, {"long_name": "why the replication failed"}),
    "warning": Variable((), TEXT, {"long_name": "what a plug-in warned of"}),
    # Last, because it is written last: other readers than ours take it to say what is there.
    "status": Variable(
        (),
        np.dtype("i1"),
        {
            "long_name": "how the fit ended",
            "flag_values": [int(status) for status in Status],
            "flag_meanings": " ".join(status.name.lower() for status in Status),
        },
    ),
}


class Block(NamedTuple):
    """A block, by its positions on the stored axes."""

    scenario: int
    innovation: int
    n: int
    estimator: int
    number: int

    def __str__(self) -> str:
        return ".".join(map(str, self))

    @property
    def unit(self) -> tuple[int, int, int]:
        return self.scenario, self.innovation, self.estimator

    def chunk_key(self, tile: str) -> str:
        """The file of a tile. A tile is named by its variable and its chunk numbers, as in `se.0.1`."""
        variable, dot, numbers = tile.partition(".")
        return f"{variable}/c.{self}{dot}{numbers}"


def variable_of(tile: str) -> str:
    return tile.partition(".")[0]


@dataclass(frozen=True)
class Grid:
    """The replications in a block, and the width of a tile along each of `COLUMNS`."""

    length: int
    widths: Mapping[str, int]

    @classmethod
    def suiting(cls, study: "Study") -> "Grid":
        """Blocks long enough that files are few and cheap, and short enough to be rewritten at no cost."""
        wanted = 2 ** math.ceil(math.log2(most_replications(study) / _BLOCKS_PER_CELL))
        counts = len(study.quantities), len(study.se_kinds), len(study.tests)
        widths = {dim: min(max(count, 1), most) for dim, count, most in zip(COLUMNS, counts, (32, 4, 32), strict=True)}
        return cls(min(max(wanted, _SMALLEST_BLOCK), _LARGEST_BLOCK), widths)

    def tile_width(self, variable: str) -> tuple[int, ...]:
        return tuple(self.widths[dim] for dim in VARIABLES[variable].columns)

    def rows(self, number: int) -> range:
        """The replications of a block."""
        return range(number * self.length, (number + 1) * self.length)

    def numbers(self, rows: range) -> range:
        """The blocks that hold these replications."""
        return range(rows.start // self.length, -(-rows.stop // self.length)) if rows else range(0)


def count_blocks(study: "Study", grid: Grid) -> int:
    """The blocks of each estimator in each cell, at most. A study that has too many in all is refused."""
    blocks = len(grid.numbers(range(most_replications(study))))
    total = blocks * math.prod(map(len, (study.scenarios, study.innovations, study.n, study.estimators)))
    if total > MAX_BLOCKS:
        cause = f"its cube would have {total:,} blocks of {grid.length:,} fits, and the limit is {MAX_BLOCKS:,}"
        raise InputError(Problem(f"{cause}; split the study", "replications", study.file))
    return blocks


def footprint(study: "Study") -> tuple[int, int]:
    """About how many bytes and files the finished cube takes; with a precision target, at its cap."""
    grid, replications = Grid.suiting(study), most_replications(study)
    row_bytes = files = 0
    for scenario in study.scenarios:
        for innovation in study.innovations:
            for estimator in study.estimators:
                procedure = study.procedure(scenario, innovation, estimator)
                quantities, kinds, tests = map(len, (procedure.quantities, procedure.se_kinds, procedure.tests))
                row_bytes += 8 * (quantities * (1 + kinds) + 2 * tests + 1)
                across = [
                    -(-count // grid.widths[dim])
                    for dim, count in zip(COLUMNS, (quantities, kinds, tests), strict=True)
                ]
                files += across[0] * (1 + across[1]) + 2 * across[2] + 3  # objective, status and the receipt
    blocks = count_blocks(study, grid)
    metadata = _BYTES_OF_METADATA + _BYTES_PER_UNIT * len(study.scenarios) * len(study.innovations) * len(
        study.estimators
    )
    return row_bytes * len(study.n) * replications + metadata, files * len(study.n) * blocks + _FILES_OF_METADATA


def most_replications(study: "Study") -> int:
    """The most that a cell of the study can get."""
    return max(study.replications, study.precision.cap if study.precision else 0)
