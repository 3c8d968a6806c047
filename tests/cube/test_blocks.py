import itertools
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy.cube import fetching
from simstudy.cube.blocks import Blocks, DamageError, list_pieces, piece_key
from simstudy.cube.layout import Block, Grid
from simstudy.cube.rows import Rows
from simstudy.cube.store import Bucket, Folder, open_store
from simstudy.cube.survey import survey

GRID, BLOCK = Grid(16, {"quantity": 2, "se_kind": 2, "test": 1}), Block(0, 0, 0, 0, 1)
AT = {"quantity": [4, 0, 1], "se_kind": [2, 0], "test": []}
SE = np.random.default_rng(0).normal(size=(32, 3, 2))
CAUSE = np.array(["", "", "naïve ∞"] * 11, dtype=object)[:32]


def rows(wanted):
    return Rows.of(wanted, {"se": SE[wanted], "cause": CAUSE[wanted], "status": np.ones(len(wanted))}, AT, GRID)


def blocks_in(folder):
    return Blocks(open_store(folder), GRID, {BLOCK.unit: "token"})


@given(st.sets(st.integers(17, 31), max_size=5), st.randoms(use_true_random=False))
def test_spans_in_any_order_and_twice_over_fill_the_block(tmp_path_factory, cuts, chance):
    blocks, ends = blocks_in(tmp_path_factory.mktemp("cube")), [16, *sorted(cuts), 32]
    spans = list(map(range, ends, ends[1:]))
    for span in chance.sample(spans * 2, 2 * len(spans)):
        if chance.random() < 0.5:
            blocks.write_piece(BLOCK, rows(span))
        else:
            blocks.keep(BLOCK, rows(span), list_pieces(blocks.store).get(BLOCK, []))
    assert blocks.keep(BLOCK, Rows(range(0), {}), list_pieces(blocks.store).get(BLOCK, [])) == 32
    assert not list_pieces(blocks.store)
    np.testing.assert_array_equal(blocks.read(BLOCK).values("se", AT, GRID), SE[16:])
    assert blocks.read(BLOCK).values("cause", AT, GRID).tolist() == CAUSE[16:].tolist()


def test_no_change_of_one_byte_passes_for_other_data(tmp_path):
    blocks = blocks_in(tmp_path)
    blocks.keep(BLOCK, rows(range(16, 18)), [])
    blocks.write_piece(BLOCK, rows(range(20, 21)))
    keys = [
        BLOCK.chunk_key("se.0.0"),
        BLOCK.chunk_key("cause"),
        f"ledger/receipts/{BLOCK}",
        piece_key(BLOCK, range(20, 21)),
    ]
    for key in keys:
        content, found = (tmp_path / key).read_bytes(), 0
        for at in range(len(content)):
            (tmp_path / key).write_bytes(content[:at] + bytes([content[at] ^ 0xFF]) + content[at + 1 :])
            try:
                parts = blocks.read(BLOCK), blocks.read_piece(BLOCK, range(20, 21))
            except DamageError:
                found += 1
            else:
                np.testing.assert_array_equal(
                    np.vstack([part.values("se", AT, GRID) for part in parts]), SE[[16, 17, 20]]
                )
        assert found > 0.9 * len(content)
        (tmp_path / key).write_bytes(content)


def test_files_of_another_definition_are_not_data(tmp_path):
    blocks_in(tmp_path).keep(BLOCK, rows(range(16, 18)), [])
    blocks_in(tmp_path).write_piece(BLOCK, rows(range(20, 21)))
    edited = Blocks(open_store(tmp_path), GRID, {BLOCK.unit: "another"})
    with pytest.raises(DamageError):
        edited.read(BLOCK)
    with pytest.raises(DamageError):
        edited.read_piece(BLOCK, range(20, 21))


def test_every_nan_is_stored_as_the_same_bits():
    values = np.array([np.nan, -np.nan, 1.0])
    stored = Rows.of(range(3), {"objective": values}, {}, GRID).tiles["objective"]
    assert stored[0].tobytes() == stored[1].tobytes() != values[1].tobytes()


def test_locations(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert open_store("a/../b", "c.zarr") == Folder(str(tmp_path / "b" / "c.zarr"))
    assert open_store("s3://bucket/a/", "c.zarr") == open_store("s3:/bucket/a/c.zarr") == Bucket("s3://bucket/a/c.zarr")


def test_a_slow_store_is_surveyed_by_several_threads(tmp_path, monkeypatch):
    blocks, get, threads = blocks_in(tmp_path), Folder.get, set()
    stored = [BLOCK._replace(n=n) for n in range(20)]
    for block in stored:
        blocks.keep(block, rows(range(16, 18)), [])

    def slowly(store, key):
        threads.add(threading.get_ident())
        return get(store, key)

    clock = SimpleNamespace(perf_counter=itertools.count(step=0.03).__next__, thread_time=lambda: 0.0)
    monkeypatch.setattr(fetching, "time", clock)
    monkeypatch.setattr(Folder, "get", slowly)
    assert {block: held.tiled for block, held in survey(blocks, bool).items()} == dict.fromkeys(stored, range(16, 18))
    assert len(threads) > 1
