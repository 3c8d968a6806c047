"""Finding out what a cube really holds, by reading it, and clearing away what is not data."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from simstudy.cube.blocks import Blocks, DamageError, list_pieces, numbered_files, piece_key, receipt_key
from simstudy.cube.fetching import each
from simstudy.cube.layout import PIECES, RECEIPTS, VARIABLES, Block
from simstudy.cube.rows import Rows
from simstudy.cube.store import Store


@dataclass(slots=True)
class Holding:
    """The sound contents of a block: the replications in its tiles and in pieces, and its damaged files."""

    tiled: range
    tiles: tuple[str, ...] = ()
    pieces: list[range] = field(default_factory=list)
    damaged: list[str] = field(default_factory=list)

    @property
    def can_grow(self) -> bool:
        """Whether a piece continues the tiles."""
        return any(self.tiled.stop in rows for rows in self.pieces)

    @property
    def extent(self) -> int:
        """One more than the last replication that it holds."""
        return max((rows.stop for rows in [self.tiled, *self.pieces] if rows), default=0)

    def gaps(self, wanted: range) -> Iterator[range]:
        """The wanted replications that it lacks."""
        start = wanted.start
        for rows in sorted([self.tiled, *self.pieces], key=lambda rows: rows.start):
            if gap := range(start, min(rows.start, wanted.stop)):
                yield gap
            start = max(start, rows.stop)
        if gap := range(start, wanted.stop):
            yield gap


def examine(blocks: Blocks, only: Callable[[Block], bool]) -> Iterator[tuple[Block, Holding, list[Rows]]]:
    """Read and check each stored block that passes `only`. Safe while a run is writing."""
    pieces = list_pieces(blocks.store)
    stored = {block for block, _, _ in numbered_files(blocks.store, RECEIPTS)} | pieces.keys()

    def read(block: Block) -> tuple[Block, Holding, list[Rows]]:
        start = blocks.grid.rows(block.number).start
        holding, parts = Holding(range(start, start)), []
        for rows in pieces.get(block, ()):  # pieces first: one that has gone by then is in the tiles
            try:
                if (piece := blocks.read_piece(block, rows)).replications:
                    holding.pieces.append(rows)
                    parts.append(piece)
            except DamageError as error:
                holding.damaged.append(str(error))
        try:
            parts.append(tiled := blocks.read(block))
            holding.tiled, holding.tiles = tiled.replications, tuple(tiled.tiles)
        except DamageError as error:
            holding.damaged.append(str(error))
        return block, holding, parts

    return each(blocks.store, read, sorted(b for b in stored if b.unit in blocks.tokens and only(b)))


def survey(blocks: Blocks, only: Callable[[Block], bool]) -> dict[Block, Holding]:
    return {block: holding for block, holding, _ in examine(blocks, only)}


def sweep(store: Store, holdings: dict[Block, Holding], only: Callable[[Block], bool]) -> None:
    """Of the blocks that pass `only`, delete every file that is no part of `holdings`.

    Receipts go first, so a crash in between leaves work to do and nothing that looks damaged.
    """
    sound: set[str] = set()
    for block, holding in holdings.items():
        holding.pieces = [rows for rows in holding.pieces if rows.stop > holding.tiled.stop]
        sound.update(piece_key(block, rows) for rows in holding.pieces)
        if holding.tiled:
            sound.update([receipt_key(block), *map(block.chunk_key, holding.tiles)])
    for folder, prefix in [(RECEIPTS, ""), (PIECES, ""), *((name, "c.") for name in reversed(VARIABLES))]:
        files = numbered_files(store, folder, prefix)
        list(each(store, store.delete, [key for block, _, key in files if key not in sound and only(block)]))
