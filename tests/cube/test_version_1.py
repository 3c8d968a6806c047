"""`version_1.zip` stands for the cubes that users have stored. It must open for good: never make it again.

It has grown by an n, an estimator, a quantity, a kind of standard error and a test, has dropped a scenario,
and was cut off with two fits missing and three left in a piece.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import simstudy
from simstudy.cube.manifest import read_manifest
from simstudy.cube.read import as_dataset
from simstudy.cube.store import open_store
from tests.engine.kit import plainly

ONE_FIT = {"scenario": "ar_0.5", "innovation": "normal", "n": 40, "estimator": "wider", "replication": 7}


@pytest.fixture
def path(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("version_1.zip"), tmp_path)
    return tmp_path / "version_1.zarr"


@pytest.mark.parametrize("opener", [simstudy.open_cube, plainly])
def test_it_holds_what_it_held(path, opener):
    fit = opener(path).sel(ONE_FIT)
    assert fit["estimate"].sel(quantity=["ar1", "const"]).values.tolist() == [0.4793175803187102, -0.16785593769278162]
    assert fit["se"].sel(quantity="const", se_kind="hessian") == 0.16256629826456787
    assert fit["pvalue"].sel(test="centred") == 0.30181999090072575
    assert fit["objective"] == 53.01578602205276
    assert fit["ar1"] == fit["truth"].sel(quantity="ar1") == 0.5


def test_it_shows_the_last_study_and_its_unfinished_work(path, cli):
    cube = simstudy.open_cube(path)
    assert (cube["scenario"].values.tolist(), cube["n"].values.tolist()) == (["ar_0.2", "ar_0.5"], [40, 80])
    assert cube["status"].sel(scenario="ar_0.2", n=80, estimator="gqmle").values.tolist() == [[1, 1, 1, 0, 0, 1, 1, 1]]
    assert "partial: 62 of 64 fits" in cli("status", path).out
    assert set(simstudy.summarize(cube, measures=["bias"])["replications"]) == {6, 8}


def test_it_can_be_finished_and_replayed(path):
    before = simstudy.open_cube(path).load()
    after = simstudy.run(before.attrs["study"]["source"], path.parent)
    assert after.attrs["runs"][-1]["fits"] == 2
    np.testing.assert_array_equal(after["estimate"].where(before["status"] != 0), before["estimate"])
    replayed = simstudy.replay(path, **ONE_FIT)
    np.testing.assert_allclose(replayed.row["estimate"], replayed.stored["estimate"], atol=1e-4)
    assert replayed.agrees
    replayed.stored["estimate"] *= 1.001
    assert not replayed.agrees


@pytest.mark.parametrize(
    "index",
    [
        {"replication": slice(None, None, -3)},
        {"replication": [7, 0, 7], "quantity": [1, 0], "scenario": -1},
        {"replication": slice(4, 4)},
        {"n": [1, 0], "estimator": 1, "se_kind": 1, "replication": -2},
    ],
)
def test_a_lazy_selection_is_that_of_the_whole(path, index):
    whole = simstudy.open_cube(path).load()
    assert simstudy.open_cube(path).isel(index).equals(whole.isel(index))
    store = open_store(path)
    assert as_dataset(store, read_manifest(store)).isel(index).equals(whole.isel(index))
