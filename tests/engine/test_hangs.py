"""Fits that hang, crash or leak, and faults of the machine. Each case ends in the cube of a clean run."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from itertools import count
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from simstudy.cube.read import open_cube
from simstudy.cube.status import status
from simstudy.engine import isolation, perform, pool, provenance, watch
from simstudy.engine.run import run
from simstudy.errors import RunError
from tests.engine import kit
from tests.engine.kit import assert_equals_clean, clean, last_run, means, save, troubled, untroubled
from tests.engine.test_faults import Death, die_at

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
dear = pytest.mark.slow


def assert_only_these_failed(cube, expected, replications, cause):
    fits = cube.sel(replication=replications).squeeze(["scenario", "innovation", "n"])
    assert set(fits["cause"].sel(estimator="mean").values) == {cause}
    assert (fits["status"].sel(estimator="mean") == 4).all()
    kit.assert_same_bits(cube.drop_sel(replication=replications), expected.drop_sel(replication=replications))
    kit.assert_same_bits(cube.sel(estimator=["extremes"]), expected.sel(estimator=["extremes"]))


@pytest.mark.parametrize("kind", ["troubled", pytest.param("troubled_batch", marks=dear)])
def test_a_timeout_fails_just_the_fit_that_hangs_and_retry_redoes_it(tmp_path, path, cli, kind):
    study, hanging = troubled(tmp_path, "spin", kind=kind)
    file = save(study, tmp_path / "study.toml")
    result = cli("run", file, "--out", tmp_path, "--timeout", "1s", "--workers", 1)
    assert result.code == 0
    cube, expected = open_cube(path).load(), untroubled(study, tmp_path)
    assert_only_these_failed(cube, expected, hanging, "it took longer than the timeout of 1 s")
    assert "nothing to compute" in cli("run", file, "--out", tmp_path).err
    assert "computing 1 fit on" in cli("run", file, "--out", tmp_path, "--retry").err
    assert_equals_clean(path, expected)


SLOW_TO_START = """
import functools
import time
import numba
from simstudy.extend import estimator

time.sleep(3)

@numba.extending.overload(time.gmtime)
def _(x):
    time.sleep(3)
    return lambda x: x

@functools.cache
def table():
    time.sleep(1.5)

same = numba.njit(lambda x: time.gmtime(x))

@estimator(quantities=["mu"])
def compiled(y):
    table()
    return {"mu": same(y.mean())}
"""


@dear
def test_loading_compiling_and_warming_up_count_towards_no_timeout(tmp_path, monkeypatch):
    monkeypatch.setattr(isolation, "_WARM_UP_SECONDS", 1.5)
    (tmp_path / "late.py").write_text(SLOW_TO_START)
    study = means(plugins=[str(kit.PARTS), str(tmp_path / "late.py")], estimators={"compiled": {}})
    assert (run(study, tmp_path, timeout=1, workers=1)["status"] == 1).all()


def test_max_time_holds_against_a_hang_and_names_it(tmp_path, path, caplog, impatient):
    study, [hanging] = troubled(tmp_path, "spin")
    named = f"not waiting for estimator mean in scenario zero, innovation none, n 5, replication {hanging},"
    for seconds in (2, 4, 8, 16, 32, 64):
        assert last_run(run(study, tmp_path, max_time=seconds, workers=1))["outcome"] == "out of time"
        if named in caplog.text:
            break
    assert named in caplog.text
    kit.wait_for(lambda: kit.is_gone(int((tmp_path / "flag").read_text())))
    expected = untroubled(study, tmp_path)
    run(study, tmp_path)
    assert_equals_clean(path, expected)


@pytest.mark.parametrize(
    ("trouble", "flags"),
    [("spin", []), pytest.param("spin", ["--processes"], marks=dear)],
)
def test_one_ctrl_c_ends_a_run_that_hangs(tmp_path, path, trouble, flags):
    study, [hanging] = troubled(tmp_path, trouble)
    file = save(study, tmp_path / "study.toml")
    client = kit.command("run", file, "--out", tmp_path, "--workers", 1, *flags, preexec_fn=kit.as_in_a_terminal)
    pid = int(kit.wait_for((tmp_path / "flag").read_text))
    os.killpg(client.pid, signal.SIGINT)
    _, errors = client.communicate(timeout=180)
    assert (client.returncode, "Traceback" in errors) == (130, False)
    assert f"estimator mean in scenario zero, innovation none, n 5, replication {hanging}" in errors
    kit.wait_for(lambda: kit.is_gone(pid))
    expected = untroubled(study, tmp_path)
    kit.assert_same_bits(run(study, tmp_path), expected)


@dear
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a child with its parent")
def test_a_hanging_child_does_not_outlive_a_killed_run(tmp_path):
    file = save(troubled(tmp_path, "spin")[0], tmp_path / "study.toml")
    client = kit.command("run", file, "--out", tmp_path, "--workers", 1, "--processes")
    pid = int(kit.wait_for((tmp_path / "flag").read_text))
    client.kill()
    client.communicate(timeout=180)
    kit.wait_for(lambda: kit.is_gone(pid))


def test_time_in_which_the_watcher_slept_is_no_fits(monkeypatch):
    monkeypatch.setattr(watch, "time", SimpleNamespace(monotonic=iter([0, 0.1, 3600, 3600.1]).__next__))
    clock = watch.Stopwatch()
    assert [clock.look() for _ in range(3)] == pytest.approx([0.1, 1.1, 1.2])


@pytest.mark.parametrize(
    ("trouble", "cause"),
    [("full disk", "No space left"), ("no memory", "out of memory"), ("no package", "cannot be imported here")],
)
def test_a_fault_of_the_machine_ends_the_run_and_fails_no_fit(tmp_path, path, trouble, cause):
    study, [first] = troubled(tmp_path, trouble)
    with pytest.raises(RunError, match=f"replication {first}: .*{cause}"):
        run(study, tmp_path)
    assert not status(path).failures
    expected = untroubled(study, tmp_path)
    run(study, tmp_path)
    assert_equals_clean(path, expected)


@pytest.mark.parametrize("trouble", ["killed", pytest.param("suspended", marks=dear)])
def test_a_process_that_the_machine_stops_is_replaced(tmp_path, path, monkeypatch, trouble):
    monkeypatch.setattr(isolation, "SUSPENDED_SECONDS", 0)
    study, _ = troubled(tmp_path, trouble, once=True)
    run(study, tmp_path, processes=True, workers=1)
    assert not (tmp_path / "flag").exists()
    assert_equals_clean(path, clean(study, tmp_path))


@dear
def test_a_fit_that_is_always_killed_for_memory_ends_the_run(tmp_path, path):
    study, [first] = troubled(tmp_path, "killed")
    with pytest.raises(RunError, match=f"replication {first}: its process is ended by SIGKILL"):
        run(study, tmp_path, processes=True, workers=1)
    assert not status(path).failures


@dear
def test_a_crash_that_earlier_fits_have_caused_is_blamed_on_none(tmp_path, path):
    study, _ = troubled(tmp_path, "wear", count=100)
    run(study, tmp_path, processes=True, workers=1)
    assert_equals_clean(path, untroubled(study, tmp_path))


@dear
def test_a_process_that_leaks_is_replaced(tmp_path, path, monkeypatch):
    study, peak, memory = troubled(tmp_path, "leak", count=100)[0], [0], isolation.Child.memory

    def noting(child):
        peak[0] = max(peak[0], memory(child) - (child.settled or memory(child)))
        return memory(child)

    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=2**29))
    monkeypatch.setattr(perform, "batch_size", lambda study, cell: 8)
    monkeypatch.setattr(isolation.Child, "memory", noting)
    run(study, tmp_path, processes=True, workers=1)
    assert 2**27 < peak[0] < 2**28  # of the 800 MB that leak in all
    assert_equals_clean(path, untroubled(study, tmp_path))


@dear
def test_long_plugin_work_moves_to_processes(tmp_path, path, cli, monkeypatch):
    def until_moved(job, task, crew):
        if not task.isolated and next(begun) > 8:
            kit.wait_for(lambda: moved, pause=0.01)
        return perform.perform(job, task, crew)

    begun, moved = count(), []
    monkeypatch.setattr(pool, "WORTH_PROCESSES_SECONDS", 0)
    monkeypatch.setattr("simstudy.engine.planner._MOST_ITEMS", 1)
    monkeypatch.setattr(pool, "perform", until_moved)
    monkeypatch.setattr(pool._log, "info", lambda *said: moved.append(said))
    study = means(n=list(range(5, 15)))
    assert cli("run", save(study, tmp_path / "study.toml"), "--out", tmp_path, "--workers", 2).code == 0
    assert last_run(open_cube(path))["workers"] == "2 threads, then 2 processes"
    monkeypatch.setattr(pool, "perform", perform.perform)
    assert_equals_clean(path, clean(study, tmp_path))


def test_retry_computes_the_failed_fits_alone(tmp_path, path):
    study, _ = troubled(tmp_path, "raise", count=40)
    failing = run(study, tmp_path).load()
    assert last_run(run(study, tmp_path, retry=True))["fits"] == status(path).fits["failed"] == 40
    assert_equals_clean(path, failing)
    expected, written = untroubled(study, tmp_path), kit.chunk_files(path)
    assert last_run(run(study, tmp_path, retry=True))["fits"] == 40
    assert_equals_clean(path, expected)
    untouched = {file: when for file, when in written.items() if file.name.startswith("c.0.0.0.0.")}
    assert untouched.items() <= kit.chunk_files(path).items()
    assert last_run(run(study, tmp_path, retry=True))["fits"] == 0


@dear
def test_a_retry_that_dies_at_any_write_loses_no_other_fit(tmp_path, path, monkeypatch):
    study, _ = troubled(tmp_path, "raise", count=2)
    failing, expected = run(study, tmp_path).load(), untroubled(study, tmp_path)
    files = {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}
    for moment in count(0, 2):
        for file, content in files.items():
            file.write_bytes(content)
        with monkeypatch.context() as patch, suppress(Death):
            die_at(patch, moment)
            run(study, tmp_path, workers=1, retry=True)
            break
        assert status(path).fits["ok"] >= (failing["status"] == 1).sum()
        assert last_run(run(study, tmp_path, retry=True))["fits"] <= 2
        assert_equals_clean(path, expected)
    assert moment > 10


def test_kinds_of_processor_are_recorded_and_a_mixture_is_warned_of(tmp_path, path, cli, monkeypatch):
    file = save(means(), tmp_path / "study.toml")
    assert "mixes" not in cli("run", file, "--out", tmp_path, "--replications", 60).err
    monkeypatch.setattr(perform, "processor", lambda: "abacus")
    assert cli("run", file, "--out", tmp_path).err.count("mixes kinds of processor") == 1
    assert [each["processors"] for each in status(path).runs] == [{provenance.processor(): 120}, {"abacus": 80}]
    assert "80 fits on abacus" in cli("status", path).out


def test_numpy_without_its_fastest_paths_is_another_kind_of_processor():
    if not (found := np.show_config(mode="dicts")["SIMD Extensions"].get("found")):
        pytest.skip("numpy has only one path here")
    code = "from simstudy.engine.provenance import processor; print(processor())"
    environment = os.environ | {"NPY_DISABLE_CPU_FEATURES": found[-1]}
    other = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True).strip()
    assert other != provenance.processor()
