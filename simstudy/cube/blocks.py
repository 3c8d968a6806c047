"""Reading and writing blocks, so that a crash at any moment loses nothing that was stored.

A block's tiles hold its first replications, without a gap. Its *receipt*, written after them, says how
many, and holds a checksum of that many rows of each tile. Rewriting a tile with more rows therefore
leaves the old receipt true. Only what a receipt vouches for is data.

One task at a time, the block's keeper, may write its tiles. Any other task leaves its replications in
a *piece*, a file of its own, which a later keeper takes in.
"""

import json
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from simstudy.cube.codec import compress, decompress, encode_chunk, from_bytes, to_bytes
from simstudy.cube.layout import IN_USE, LEDGER, OPTIONAL, PIECES, RECEIPTS, VARIABLES, Block, Grid, variable_of
from simstudy.cube.rows import Rows, in_writing_order, joined
from simstudy.cube.store import Store


class DamageError(Exception):
    """A file is not what was written. The argument is its key."""


@dataclass(frozen=True)
class Blocks:
    """The blocks of a cube. `tokens` names each unit's definition; a file made under another is not data."""

    store: Store
    grid: Grid
    tokens: Mapping[tuple[int, int, int], str]
    _announced: set[str] = field(default_factory=set, compare=False)

    def read(self, block: Block, variables: Collection[str] = tuple(VARIABLES)) -> Rows:
        """The replications in a block's tiles, checked against its receipt."""
        start, key = self.grid.rows(block.number).start, receipt_key(block)
        if (content := self.store.get(key)) is None:
            return Rows(range(start, start), {})
        with _checking(key):
            receipt = self._own(block, json.loads(decompress(content)))
            count, wanted = (
                receipt["rows"],
                [name for name in receipt["tiles"] if variable_of(name) in variables],
            )
        tiles = {}
        for name in wanted:
            with _checking(key := block.chunk_key(name)):
                tiles[name] = self._tile(name, decompress(self.store.get(key)), self.grid.length)[:count]
                if _checksum(tiles[name]) != receipt["tiles"][name]:
                    raise DamageError(key)
        return Rows(range(start, start + count), tiles)

    def read_piece(self, block: Block, rows: range) -> Rows:
        """A piece's replications; none if a keeper has taken it in."""
        if (content := self.store.get(key := piece_key(block, rows))) is None:
            return Rows(range(0), {})
        with _checking(key):
            line, _, body = decompress(content).partition(b"\n")
            header, tiles, offset = self._own(block, json.loads(line)), {}, 0
            if header["key"] != key:
                raise DamageError(key)
            for name, size in header["tiles"].items():
                tiles[name] = self._tile(name, body[offset : offset + size], len(rows))
                offset += size
        return Rows(rows, tiles)

    def write_piece(self, block: Block, rows: Rows) -> None:
        self._announce(rows)
        key = piece_key(block, rows.replications)
        bodies = {name: to_bytes(tile) for name, tile in rows.tiles.items()}
        sizes = {name: len(body) for name, body in bodies.items()}
        header = json.dumps({"token": self.tokens[block.unit], "key": key, "tiles": sizes})
        self.store.put(key, compress(b"".join([header.encode(), b"\n", *bodies.values()])))

    def keep(self, block: Block, fresh: Rows, pieces: Iterable[range]) -> int:
        """As the block's keeper, store fresh replications and take in pieces. Returns the first not in tiles.

        Damaged files are passed over here; the survey that ends every run reports them.
        """
        start = self.grid.rows(block.number).start
        held, parts = Rows(range(start, start), {}), [fresh]
        with suppress(DamageError):
            held = self.read(block)
        reach = held.replications.stop
        for rows in sorted([*pieces, fresh.replications], key=lambda rows: rows.start):
            if reach in rows:
                reach = rows.stop
        taken = [rows for rows in pieces if rows.stop <= reach]
        for rows in taken:
            with suppress(DamageError):
                parts.append(self.read_piece(block, rows))
        whole = joined(start, [held, *parts])
        stop = whole.replications.stop
        if stop > held.replications.stop:
            self._write(block, whole)
        if fresh.replications and fresh.replications.stop > stop:
            self.write_piece(block, fresh)
        for rows in taken:
            if rows.stop <= stop:
                self.store.delete(piece_key(block, rows))
        return stop

    def _write(self, block: Block, rows: Rows) -> None:
        self._announce(rows)
        names = in_writing_order(rows.tiles)
        for name in names:
            tile = rows.tiles[name]
            self.store.put(block.chunk_key(name), encode_chunk(tile, (self.grid.length, *tile.shape[1:])))
        checksums = {name: _checksum(rows.tiles[name]) for name in names}
        receipt = {"token": self.tokens[block.unit], "rows": len(rows.replications), "tiles": checksums}
        self.store.put(receipt_key(block), compress(json.dumps(receipt).encode()))

    def _announce(self, rows: Rows) -> None:
        """Mark an optional variable as in use before any of its values are stored."""
        for name in (OPTIONAL.keys() & map(variable_of, rows.tiles)) - self._announced:
            self.store.put(f"{IN_USE}/{name}", name.encode(), durable=True)
            self._announced.add(name)

    def _own(self, block: Block, header: dict[str, Any]) -> dict[str, Any]:
        if header["token"] != self.tokens[block.unit]:
            raise ValueError("made under another definition")
        return header

    def _tile(self, name: str, content: bytes, count: int) -> NDArray[Any]:
        variable = variable_of(name)
        return from_bytes(content, (count, *self.grid.tile_width(variable)), VARIABLES[variable].dtype)


def stored_variables(store: Store) -> list[str]:
    """The variables that a cube has: those of every cube, and the optional ones that are in use."""
    in_use = store.names(IN_USE)
    return [name for name in VARIABLES if name not in OPTIONAL or name in in_use]


def receipt_key(block: Block) -> str:
    return f"{RECEIPTS}/{block}"


def piece_key(block: Block, rows: range) -> str:
    return f"{PIECES}/{block}.{rows.start}.{rows.stop}"


def numbered_files(store: Store, folder: str, prefix: str = "") -> Iterator[tuple[Block, list[int], str]]:
    """The files that are named after a block: each with its block, its further numbers and its key."""
    for name in store.names(folder):
        parts = name.removeprefix(prefix).split(".")
        if name.startswith(prefix) and len(parts) >= len(Block._fields) and all(map(str.isdecimal, parts)):
            numbers = list(map(int, parts))
            yield Block(*numbers[:5]), numbers[5:], f"{folder}/{name}"


def list_pieces(store: Store) -> dict[Block, list[range]]:
    store.names(LEDGER)  # NFS may remember a folder as missing until its parent is opened again
    pieces: dict[Block, list[range]] = {}
    for block, ends, _ in numbered_files(store, PIECES):
        if len(ends) == 2:
            pieces.setdefault(block, []).append(range(*ends))
    return pieces


def _checksum(tile: NDArray[Any]) -> int:
    return zlib.crc32(to_bytes(tile))


@contextmanager
def _checking(key: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError, TypeError):
        raise DamageError(key) from None
