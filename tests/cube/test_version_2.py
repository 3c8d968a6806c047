"""`version_2.zip` stands for the cubes that users have stored. It must open for good: never make it again.

It has sweeps along all four dimensions, a truth that varies with n, cells outside the design, tests without an
estimator and some optional variables. It has grown by an n and by a point of an estimator's sweep.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import simstudy
from simstudy.cube.manifest import read_manifest
from simstudy.cube.read import as_dataset
from simstudy.cube.store import Folder, open_store
from tests.engine.kit import last_run, plainly

ONE_ROW = {"scenario": "local_5", "innovation": "normal", "n": 80, "replication": 3}


def unpacked(name, folder):
    shutil.unpack_archive(Path(__file__).with_name(f"{name}.zip"), folder)
    return folder / f"{name}.zarr"


@pytest.mark.parametrize("opener", [simstudy.open_cube, plainly])
def test_it_holds_what_it_held(tmp_path, opener):
    cube = opener(unpacked("version_2", tmp_path)).load()
    fit, tests = (cube.sel(ONE_ROW).sel(estimator=label) for label in ("ls_backcast", "none"))
    assert (fit["estimate"].item(), fit["se_df"].item(), fit["truth"].item()) == (0.8866731856013343, 79, 0.9375)
    assert (fit["c"], fit["normalize"], fit["presample"]) == (5, "", "backcast")
    assert tests["pvalue"].sel(test="arch_lm[2]") == 7.059148464954109e-06
    assert [tests[name].sel(test="ljung_box_2") for name in ("k", "rejected_at")] == [2, 0.05]
    assert cube["planned"].sel(scenario="plain", n=30).values.tolist() == [0, 4]


def test_it_is_summarised_and_grows(tmp_path):
    before = simstudy.open_cube(unpacked("version_2", tmp_path)).load()
    assert len(simstudy.summarize(before, "bias")) == 2 * (2 * 2 * 2 + 1)
    after = simstudy.run(before.attrs["study"]["source"] | {"name": "version_2"}, tmp_path, replications=5, workers=1)
    assert last_run(after)["fits"] == 3 * 9
    assert after["statistic"].isel(replication=slice(4)).equals(before["statistic"])


def test_a_cube_of_format_1_is_whole_after_each_write_of_its_migration(tmp_path, monkeypatch):
    path, moments = unpacked("version_1", tmp_path), []
    before = simstudy.open_cube(path).load()
    study = before.attrs["study"]["source"]

    def snapshot_after(write):
        def watched(store, key, *arguments, **options):
            write(store, key, *arguments, **options)
            if not key.startswith("ledger/locks"):
                copy = tmp_path / str(len(moments)) / path.name
                moments.append(shutil.copytree(path, copy, ignore=shutil.ignore_patterns("locks")))

        return watched

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "put", snapshot_after(Folder.put))
        finished = simstudy.run(study, tmp_path, workers=1).load()
    assert (before.attrs["format_version"], finished.attrs["format_version"]) == (1, 2)
    formats = []
    for moment in moments:
        cube = as_dataset(store := open_store(moment), read_manifest(store))
        np.testing.assert_array_equal(cube["estimate"].where(before["status"] != 0), before["estimate"])
        assert cube["truth"].equals(before["truth"])
        formats.append(cube.attrs["format_version"])
    for moment in (moments[formats.index(2) + step] for step in (-1, 0)):
        assert simstudy.run(study, moment.parent, workers=1)["estimate"].equals(finished["estimate"])
