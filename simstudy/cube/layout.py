"""A cube's variables, and how they are cut into files.

A *unit* is one estimator in one scenario under one innovation law. A *block* is a fixed range of a
unit's replications at one n. A *tile* is a block's part of one variable, and is one zarr chunk.
The cut is fixed when the cube is created, and labels are only ever appended to an axis, so growth adds
files and moves none. A new quantity, for one, lands in a further tile.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from simstudy.cube.codec import REAL, TEXT
from simstudy.fit_status import Status

FORMAT_VERSION = 2

CELL = ("scenario", "innovation", "n")
ROW = (*CELL, "estimator", "replication")
COLUMNS = ("quantity", "se_kind", "test")
LABELLED = (*CELL, "estimator", *COLUMNS)

LEDGER = "ledger"
RECEIPTS = f"{LEDGER}/receipts"
PIECES = f"{LEDGER}/pieces"
IN_USE = f"{LEDGER}/variables"


class Variable(NamedTuple):
    """A variable with a value per replication: its dimensions after `replication`, and its type."""

    columns: tuple[str, ...]
    dtype: np.dtype[Any]
    attributes: Mapping[str, Any]


# A cube has one of these only once a replication has given it a value.
OPTIONAL = {
    name: Variable(columns, REAL, {"long_name": meaning})
    for name, columns, meaning in [
        ("se_df", ("quantity", "se_kind"), "degrees of freedom of the standard error"),
        ("interval_lower", ("quantity",), "lower limit of the estimator's own interval"),
        ("interval_upper", ("quantity",), "upper limit of the estimator's own interval"),
        ("interval_confidence", (), "confidence of the estimator's own intervals"),
        ("sample_truth", ("quantity",), "true value in this replication"),
        ("test_tail", ("test",), "which statistics reject: 1 large, -1 small, 0 large in absolute value"),
        ("accepted_at", ("test",), "largest level whose critical value is not passed, or 0"),
        ("rejected_at", ("test",), "smallest level whose critical value is passed, or 1"),
        ("null_statistic", ("test",), "test statistic of one resample under the null"),
        ("warp_shift", ("quantity",), "estimate of one resample, less that of the sample"),
        ("warp_root", ("quantity",), "one resample's root; an interval is estimate + warp_scale times its quantiles"),
        ("warp_scale", ("quantity",), "unit of warp_root in this replication"),
    ]
}

VARIABLES = {
    "estimate": Variable(("quantity",), REAL, {"long_name": "estimate"}),
    "se": Variable(("quantity", "se_kind"), REAL, {"long_name": "standard error"}),
    "statistic": Variable(("test",), REAL, {"long_name": "test statistic"}),
    "pvalue": Variable(("test",), REAL, {"long_name": "p-value"}),
    "objective": Variable((), REAL, {"long_name": "minimised criterion"}),
    **OPTIONAL,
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

    def tile_width(self, variable: str) -> tuple[int, ...]:
        return tuple(self.widths[dim] for dim in VARIABLES[variable].columns)

    def rows(self, number: int) -> range:
        """The replications of a block."""
        return range(number * self.length, (number + 1) * self.length)

    def numbers(self, rows: range) -> range:
        """The blocks that hold these replications."""
        return range(rows.start // self.length, -(-rows.stop // self.length)) if rows else range(0)
