"""A folder on the file systems that people have: NFS, Lustre, Windows."""

import errno
import os
import warnings
from pathlib import Path

import pytest
import xarray as xr

import simstudy
from simstudy.cube import store
from tests.engine.kit import assert_equals_clean, clean, means


def stale():
    return OSError(errno.ESTALE, os.strerror(errno.ESTALE))


def in_use():
    error = PermissionError(errno.EACCES, "another process has the file open")
    error.winerror = 32
    return error


@pytest.mark.parametrize("error", [stale, in_use])
def test_errors_that_pass_are_tried_again(tmp_path, monkeypatch, error):
    expected, failed = clean(means(), tmp_path), set()

    def failing_once(action):
        def call(path, *arguments, **options):
            if "study.zarr" in str(path) and (action, path) not in failed:
                failed.add((action, path))
                raise error()
            return action(path, *arguments, **options)

        return call

    with monkeypatch.context() as patch:
        patch.setattr(store, "sleep", lambda seconds: None)
        for module, name in [(store, "_read"), (os, "replace"), (os, "listdir"), (os, "unlink")]:
            patch.setattr(module, name, failing_once(getattr(module, name)))
        simstudy.run(means(), tmp_path).load()
    assert len({action for action, _ in failed}) == 4
    assert_equals_clean(tmp_path / "study.zarr", expected)


def test_no_rename_leaves_its_folder_and_no_draft_outlasts_the_next_run(tmp_path, monkeypatch):
    replace, moves, path = os.replace, [], tmp_path / "study.zarr"
    monkeypatch.setattr(os, "replace", lambda *ends: (moves.append(ends), replace(*ends)))
    expected = simstudy.run(means(), tmp_path).load()
    assert len(moves) > 20
    assert all(Path(draft).parent == Path(target).parent for draft, target in moves)
    drafts = [path / ".draft-1", path / "estimate" / ".draft-2", path / "ledger" / "scratch" / "3"]
    for draft in drafts:
        draft.parent.mkdir(exist_ok=True)
        draft.write_bytes(b"half")
    assert simstudy.status(path).complete
    simstudy.run(means(), tmp_path)
    assert not any(draft.exists() for draft in drafts)
    assert_equals_clean(path, expected)


@pytest.mark.skipif(os.name != "posix", reason="only POSIX syncs folders")
def test_a_durable_file_is_synced_with_the_folders_that_name_it(tmp_path, monkeypatch):
    synced, file = [], tmp_path / "cube" / "ledger" / "root.json"
    monkeypatch.setattr(os, "fsync", lambda handle: synced.append((os.fstat(handle).st_ino, file.exists())))
    store.open_store(tmp_path / "cube").put("ledger/root.json", b"{}", durable=True)
    assert synced == [(file.stat().st_ino, False), *((folder.stat().st_ino, True) for folder in file.parents[:3])]


def test_an_opened_cube_goes_to_netcdf(tmp_path):
    cube = simstudy.run(means(title="σ", estimators={"mean": {"raise_above": 1.0}}), tmp_path)
    assert isinstance(cube.attrs["study"], dict)
    for part in (cube, cube.sel(n=[9])):
        with warnings.catch_warnings(action="error", category=xr.SerializationWarning):
            part.to_netcdf(tmp_path / "cube.nc", engine="h5netcdf")
        back = xr.load_dataset(tmp_path / "cube.nc", engine="h5netcdf")
        assert back["cause"].values.tolist() == part["cause"].values.tolist()
        assert simstudy.summarize(back).equals(simstudy.summarize(part))
        assert str(simstudy.table(back)) == str(simstudy.table(part))
