"""Estimators and tests that share no quantity, side by side in one study."""

import re
from types import SimpleNamespace

import numpy as np
import pytest

import simstudy
from simstudy import InputError
from simstudy.analysis.external import read_results
from simstudy.cli.sources import open_source
from simstudy.cube import fetching
from simstudy.cube.store import open_store
from simstudy.engine import provenance
from simstudy.extend import estimator, generator, hypothesis_test
from simstudy.render.figures.scene import _places
from simstudy.render.naming import Naming
from simstudy.study.variation import Variation


@generator
def normal(n, rng, mu: float):
    return mu + rng.standard_normal(n)


@estimator(quantities=["mu"])
def fragile(y):
    if y[0] > 1:
        raise ValueError("too large")
    return {"mu": y.mean()}


@estimator(quantities=["curve"], truth=lambda mu: {"curve": [mu, 2 * mu]})
def curve(y):
    return {"curve": y.mean() * np.array([1, 2])}


@hypothesis_test(tail="both")
def z(y):
    return y[:2], {0.05: 1.96}


STUDY = {
    "n": 10,
    "replications": 60,
    "generator": normal,
    "scenarios": {"s": {"sweep": {"mu": [0, 1]}}},
    "estimators": {"fragile": {"kind": fragile}, "curve": {"kind": curve}},
    "tests": {"z": {"kind": z}},
}


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    return simstudy.run(STUDY, tmp_path_factory.mktemp("mixed"), workers=1)


def test_the_worst_of_a_test_leave_out_the_failures_of_other_estimators(cube):
    assert set(simstudy.worst(cube, where={"quantity": "z"})["estimator"]) == {"none"}
    assert set(simstudy.worst(cube, where={"quantity": "mu"})["status"]) == {"failed"}


def test_a_pooled_table_tells_only_of_its_own_fits(cube):
    notes = simstudy.table(cube, measures=["mse"], pool=["index"], where={"quantity": "curve"}).notes
    assert notes[-1].startswith("None of the 120 fits failed")


def test_a_heading_that_is_blank_throughout_takes_no_row(cube):
    assert simstudy.table(cube, "tests_of_z").headers == [("index",), ("Rejection rate",)]


@pytest.mark.parametrize("name", ["r.csv", "r.nc"])
def test_an_export_keeps_the_decisions_by_critical_values(cube, tmp_path, caplog, name):
    simstudy.export(cube, tmp_path / name)
    back = read_results(tmp_path / name) if name == "r.csv" else open_source(str(tmp_path / name), {})
    expected = (abs(cube.statistic.sel(estimator="none")) > 1.96).mean("replication").values.ravel()
    assert simstudy.summarize(back, "rejection_rate")["value"].tolist() == pytest.approx(expected)
    assert "pooled" not in caplog.text


def test_another_netcdf_file_is_refused(tmp_path):
    (tmp_path / "r.nc").write_text("x")
    with pytest.raises(InputError, match="not a netCDF file of a cube"):
        open_source(str(tmp_path / "r.nc"), {})


def test_solving_runs_only_what_gives_the_chosen_quantity():
    study = simstudy.load_study(STUDY)
    variation = Variation(study, "n", study.axes.choose({"quantity": "z"}))
    assert variation.at(variation.start()).estimators == ("none",)


def test_panels_that_share_no_column_make_no_staircase():
    panels = [{"estimator": "a", "test": "x"}, {"estimator": "b", "test": "y"}, {"estimator": "b", "test": "z"}]
    assert _places(panels, 4) == [(0, 0), (1, 0), (1, 1)]


def test_a_busy_machine_is_not_taken_for_a_slow_store(tmp_path, monkeypatch):
    clock, threads = SimpleNamespace(wall=0.0, cpu=0.0), set()

    def read(item):
        clock.cpu += 1e-4
        clock.wall += 1e-4 if item % 10 else 0.05  # now and then another process has the core
        threads.add(fetching.threading.get_ident())

    monkeypatch.setattr(
        fetching, "time", SimpleNamespace(perf_counter=lambda: clock.wall, thread_time=lambda: clock.cpu)
    )
    list(fetching.each(open_store(tmp_path), read, range(100)))
    assert threads == {fetching.threading.get_ident()}


def test_an_export_keeps_what_warp_speed_pools(tmp_path):
    warp = {"kind": "block", "resamples": "warp", "interval": "percentile"}
    estimators = {"curve": {"kind": curve, "se": ["bootstrap"], "bootstrap": warp}}
    cube = simstudy.run({key: STUDY[key] for key in STUDY if key != "tests"} | {"estimators": estimators}, tmp_path)
    simstudy.export(cube, tmp_path / "r.csv")
    own, back = (simstudy.summarize(each, "coverage")["value"] for each in (cube, read_results(tmp_path / "r.csv")))
    assert back.tolist() == own.tolist()
    assert len(own) == 4


def test_a_grown_cube_still_tells_of_the_release_that_began_it(tmp_path, monkeypatch, caplog):
    with monkeypatch.context() as older:
        older.setitem(provenance.versions(), "simstudy", "0.9")
        simstudy.run(STUDY, tmp_path, replications=2, workers=1)
    cube = simstudy.run(STUDY, tmp_path, replications=3, workers=1)
    assert "where the changelog lists a correction" in caplog.text
    assert provenance.other_versions(cube.attrs).startswith("simstudy 0.9, not")
    replayed = simstudy.replay(cube, scenario="s_0", replication=0, estimator="curve", study=STUDY)
    replayed.stored["estimate"].values[0, -1] = 70.5
    assert re.search(r"DIFFERS .* estimate: \S+ now, 70\.5 in the cube", repr(replayed))


def test_a_boolean_heading_names_its_key():
    assert [Naming({}).alone(key, "true") for key in ("paired", "scenario")] == ["paired = true", "true"]


def test_lags_beyond_the_series_are_refused_before_the_run():
    study = {"n": [20, 100], "model": "ar(1)", "scenarios": {"s": {"theta": {"ar1": 0}}}, "innovations": {"normal": {}}}
    with pytest.raises(InputError, match=r"tests\.ljung_box\.sweep\.lags: 50 lags need more than n = 20"):
        simstudy.load_study(study | {"tests": {"ljung_box": {"sweep": {"lags": [5, 50]}}}})
    assert simstudy.load_study(study | {"tests": {"ljung_box": {"lags": "n/2"}}}).tests == ("ljung_box",)
