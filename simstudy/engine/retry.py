"""Making failed fits pending again, so that the run redoes them as it does any that are missing."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from simstudy.cube.blocks import Blocks, piece_key, receipt_key
from simstudy.cube.codec import is_blank
from simstudy.cube.fetching import each
from simstudy.cube.layout import Block
from simstudy.cube.rows import Rows, overlap
from simstudy.cube.survey import examine
from simstudy.fit_status import Status


def release_failures(blocks: Blocks, wanted: Mapping[tuple[int, int, int, int], range]) -> int:
    """Forget the failed fits among the wanted replications, by stored cell and estimator. Returns their count.

    The other fits of a block are set aside as pieces before anything is deleted, so a crash loses none.
    """

    def only(block: Block) -> bool:
        return bool(overlap(wanted.get(block[:4], range(0)), blocks.grid.rows(block.number)))

    count = 0
    for block, holding, parts in examine(blocks, only):
        keys = [*(piece_key(block, rows) for rows in holding.pieces), receipt_key(block)]
        failures = {row for part in parts for row in _failed(part.within(wanted[block[:4]]))}
        doomed = {
            key: part for key, part in zip(keys, parts, strict=False) if not failures.isdisjoint(part.replications)
        }
        kept = [rows for part in doomed.values() for rows in _between(part, sorted(failures))]
        list(each(blocks.store, partial(blocks.write_piece, block), kept))
        for key in doomed:
            blocks.store.delete(key)
        count += len(failures)
    return count


def _failed(rows: Rows) -> list[int]:
    return [rows.replications[at] for at in np.flatnonzero(rows.tiles["status"] == Status.FAILED)] if rows.tiles else []


def _between(rows: Rows, failures: list[int]) -> Iterator[Rows]:
    start = rows.replications.start
    for stop in [*failures, rows.replications.stop]:
        if (part := rows.within(range(start, stop))).replications:
            yield Rows(part.replications, {name: tile for name, tile in part.tiles.items() if not is_blank(tile)})
        start = max(start, stop + 1)
