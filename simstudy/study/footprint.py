"""The cube that a study needs: its grid, its blocks, and its size."""

import math
from collections.abc import Sequence
from itertools import product

from simstudy.cube.layout import COLUMNS, Grid
from simstudy.errors import InputError, Problem
from simstudy.inference.procedure.procedure import Procedure
from simstudy.study.design import Study

MAX_BLOCKS = 2_000_000

_SMALLEST_BLOCK, _LARGEST_BLOCK = 2**11, 2**14
_BLOCKS_PER_CELL = 16
_FILES_OF_METADATA = 50
_BYTES_OF_METADATA, _BYTES_PER_UNIT = 40_000, 1000


def suitable_grid(study: Study) -> Grid:
    """Blocks long enough that files are few and cheap, and short enough to be rewritten at no cost."""
    wanted = 2 ** math.ceil(math.log2(most_replications(study) / _BLOCKS_PER_CELL))
    counts = len(study.quantities), len(study.se_kinds), len(study.tests)
    widths = {dim: min(max(count, 1), most) for dim, count, most in zip(COLUMNS, counts, (32, 4, 32), strict=True)}
    return Grid(min(max(wanted, _SMALLEST_BLOCK), _LARGEST_BLOCK), widths)


def count_blocks(study: Study, grid: Grid) -> int:
    """The blocks of each estimator in each cell, at most. A study that has too many in all is refused."""
    blocks = len(grid.numbers(range(most_replications(study))))
    total = blocks * study.cells.count * len(study.estimators)
    if total > MAX_BLOCKS:
        cause = f"its cube would have {total:,} blocks of {grid.length:,} fits, and the limit is {MAX_BLOCKS:,}"
        raise InputError(Problem(f"{cause}; split the study", "replications", study.file))
    return blocks


def footprint(study: Study) -> tuple[int, int]:
    """About how many bytes and files the finished cube takes; with a precision target, at its cap."""
    grid, replications = suitable_grid(study), most_replications(study)
    row_bytes = files = 0
    for (scenario, innovation), estimator in product(study.cells.pairs, study.estimators):
        variants = study.cells.variants(scenario, innovation, estimator)
        cells = len(study.cells.sizes(scenario)) // len(variants)
        for n in variants:
            procedure = study.procedure(scenario, innovation, estimator, n)
            quantities, kinds, tests = counts = [len(each) for each in columns_of(procedure).values()]
            row_bytes += cells * 8 * (quantities * (1 + kinds) + 2 * tests + 1)
            across = [-(-count // grid.widths[dim]) for dim, count in zip(COLUMNS, counts, strict=True)]
            files += cells * (across[0] * (1 + across[1]) + 2 * across[2] + 3)  # objective, status and the receipt
    metadata = _BYTES_OF_METADATA + _BYTES_PER_UNIT * len(study.cells.pairs) * len(study.estimators)
    return row_bytes * replications + metadata, files * count_blocks(study, grid) + _FILES_OF_METADATA


def columns_of(procedure: Procedure) -> dict[str, Sequence[str]]:
    """What a procedure stores, along each of `COLUMNS`."""
    return dict(zip(COLUMNS, (procedure.quantities, procedure.se_kinds, procedure.test_labels), strict=True))


def most_replications(study: Study) -> int:
    """The most that a cell of the study can get."""
    return max(study.replications, study.precision.cap if study.precision else 0)
