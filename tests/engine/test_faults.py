"""Whatever goes wrong, the next run ends in the cube of one clean run."""

import errno
import itertools
import json
import os
import random
import shutil
import signal
import threading
import time
from contextlib import suppress
from pathlib import Path

import pytest

import simstudy
from simstudy.cube import lock, store
from simstudy.cube.read import open_cube
from simstudy.cube.status import status
from simstudy.engine import pool, tasks
from simstudy.engine.perform import perform
from simstudy.engine.run import run
from simstudy.errors import InputError, RunError
from tests.engine import kit
from tests.engine.kit import assert_equals_clean, assert_part_of, clean, command, last_run, means, save, slow

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

SMALL = means(n=[5], replications=40)
GROWN = means(n=[7, 5], replications=70, estimators={"extremes": {"tests": {"sign": {}}}, "mean": {}})


class Death(BaseException):
    pass


def die_at(patch, moment):
    """Let this many changes of the store happen. After them none does, as if the process were gone."""
    count = itertools.count()
    for name in ("put", "delete"):
        real = getattr(store.Folder, name)

        def change(self, key, *arguments, real=real, **options):
            if not key.startswith(lock.LOCKS) and next(count) >= moment:
                raise Death
            real(self, key, *arguments, **options)

        patch.setattr(store.Folder, name, change)


@pytest.mark.parametrize(
    ("before", "after", "step"),
    [
        pytest.param(None, SMALL, 3, id="creating", marks=pytest.mark.slow),
        pytest.param(SMALL, GROWN, 4, id="growing", marks=pytest.mark.slow),
        pytest.param(SMALL, SMALL | {"replications": 50}, 1, id="extending a block"),
        pytest.param(SMALL, SMALL | {"seed": 8}, 1, id="overwriting", marks=pytest.mark.slow),
    ],
)
def test_death_between_any_two_writes(tmp_path, monkeypatch, before, after, step):
    expected, start = clean(after, tmp_path), tmp_path / "start"
    start.mkdir()
    original = run(before, start).load() if before else None
    for moment in itertools.count(0, step):
        out = shutil.copytree(start, tmp_path / str(moment))
        with monkeypatch.context() as patch, suppress(Death):
            die_at(patch, moment)
            run(after, out, workers=1, overwrite=True)
            break
        path = out / "study.zarr"
        if (path / "zarr.json").exists():
            cube = open_cube(path).load()
            assert_part_of(cube, expected if cube.attrs["study"]["seed"] == after["seed"] else original)
            assert kit.plainly(path)["estimate"].size == cube["estimate"].size
            assert not status(path).damaged
        done = kit.fits_done(path)
        resumed = run(after, out, overwrite=True)
        kit.assert_same_bits(resumed, expected)
        if before and before["seed"] == after["seed"]:
            assert done >= 40
            assert last_run(resumed)["fits"] == expected["status"].size - done
    assert moment > 10
    assert_equals_clean(path, expected)


@posix
@pytest.mark.slow
def test_sigkill_at_random_moments_of_creation_and_growth(tmp_path, path):
    chance, sizes = random.Random(1), [5]
    for pause in (0, chance.uniform(0, 0.05), chance.uniform(0.3, 1), chance.uniform(0.3, 1)):
        sizes = [sizes[0] + 1, *sizes]
        dead = set(path.glob("ledger/locks/*"))
        client = command("run", save(slow(n=sizes), tmp_path / "study.toml"), "--out", tmp_path)
        kit.wait_for(lambda dead=dead: set(path.glob("ledger/locks/*")) - dead, pause=0.002)
        time.sleep(pause)
        client.kill()
        client.communicate()
    run(slow(n=sizes), tmp_path)
    assert_equals_clean(path, clean(means(n=sizes), tmp_path))


@posix
@pytest.mark.parametrize(("name", "code"), [("SIGINT", 130), pytest.param("SIGKILL", -9, marks=pytest.mark.slow)])
def test_a_signal_in_mid_cell_loses_only_unfinished_work(tmp_path, path, cli, name, code):
    study, [hanging] = kit.troubled(tmp_path, "sleep")
    study["scenarios"] = {"calm": {"theta": {"mu": -50.0}}} | study["scenarios"]
    file = save(study, tmp_path / "study.toml")
    client = command("run", file, "--out", tmp_path, "--workers", 1, preexec_fn=kit.as_in_a_terminal)
    kit.wait_for((tmp_path / "flag").read_text)
    assert f"being computed by process {client.pid}" in cli("status", path).out
    client.send_signal(getattr(signal, name))
    _, errors = client.communicate()
    assert client.returncode == code
    assert "Traceback" not in errors
    assert name == "SIGKILL" or f"replication {hanging}, which" in errors
    expected, done = kit.untroubled(study, tmp_path), kit.fits_done(path)
    assert 0 < done < 400
    assert_part_of(open_cube(path).load(), expected)
    assert f"Partial results: {done} of 400" in cli("summary", path).err
    assert status(path).runs[0]["outcome"] == ("unfinished" if name == "SIGKILL" else "interrupted")
    assert name == "SIGKILL" or status(path).runs[0]["fits"] == done
    assert last_run(run(file, tmp_path))["fits"] == 400 - done
    assert_equals_clean(path, expected)


@posix
def test_sigterm_ends_a_run_as_ctrl_c_does(tmp_path, path, cli, monkeypatch):
    def terminated(job, task, crew):
        if isinstance(task.items[0], tasks.Span) and task.items[0].cell.n == 9 and not task.items[0].rows.start:
            os.kill(os.getpid(), signal.SIGTERM)
        return perform(job, task, crew)

    with monkeypatch.context() as patch:
        patch.setattr(pool, "perform", terminated)
        patch.setattr("simstudy.engine.planner._MOST_ITEMS", 1)
        assert cli("run", save(slow(0.002), tmp_path / "study.toml"), "--out", tmp_path).code == 130
    assert (status(path).runs[0]["outcome"], status(path).running) == ("interrupted", [])


def test_tasks_run_twice_at_once_and_late(tmp_path, path, monkeypatch):
    expected, seen = clean(GROWN, tmp_path), []

    def twice(job, task, crew):
        twin = threading.Thread(target=perform, args=(job, task))
        twin.start()
        reports = perform(job, task)
        twin.join()
        seen.append((job, task))
        return reports

    with monkeypatch.context() as patch:
        patch.setattr(pool, "perform", twice)
        run(GROWN, tmp_path, workers=4)
    assert_equals_clean(path, expected)
    for job, task in seen[::-1]:
        perform(job, task)
    assert_part_of(open_cube(path).load(), expected)
    run(GROWN, tmp_path)
    assert_equals_clean(path, expected)


@pytest.mark.parametrize("room", [1, 20, 45, 60])
def test_a_full_disk(tmp_path, path, cli, monkeypatch, room):
    file, write, count = save(GROWN, tmp_path / "study.toml"), store._write, itertools.count()

    def filling(draft, target, content, durable):
        if next(count) >= room:
            Path(draft).write_bytes(content[: len(content) // 2])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write(draft, target, content, durable)

    with monkeypatch.context() as patch:
        patch.setattr(store, "_write", filling)
        result = cli("run", file, "--out", tmp_path)
    assert result.code == 1
    assert os.strerror(errno.ENOSPC) in result.err
    assert "what was stored is kept" in result.err
    run(file, tmp_path)
    assert_equals_clean(path, clean(file, tmp_path))


def flip(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 0x10
    file.write_bytes(content)


HARMS = {
    "deleted": Path.unlink,
    "emptied": lambda file: file.write_bytes(b""),
    "truncated": lambda file: file.write_bytes(file.read_bytes()[:-5]),
    "flipped": flip,
    "swapped": lambda file: shutil.copy(sorted(file.parent.glob("c.*"))[-1], file),
}


@pytest.mark.parametrize(
    ("harm", "key"),
    [
        *((harm, "estimate/c.0.0.0.0.0.0") for harm in HARMS),
        ("deleted", "se/c.0.0.0.0.0.0.0"),
        ("flipped", "status/c.0.0.0.0.0"),
    ],
)
def test_a_damaged_chunk_is_found_reported_and_recomputed(tmp_path, path, cli, harm, key):
    expected, file = run(means(), tmp_path).load(), save(means(), tmp_path / "study.toml")
    HARMS[harm](path / key)
    with pytest.raises(InputError, match=key):
        open_cube(path).load()
    summary = cli("summary", path)
    assert (summary.code, summary.out) == (2, "")
    assert (status(path).damaged, status(path).fits["pending"]) == ([key], 64)
    result = cli("run", file, "--out", tmp_path)
    assert key in result.err
    assert "computing 64 fits" in result.err
    assert_equals_clean(path, expected)


@pytest.mark.parametrize("harm", ["deleted", "truncated"])
@pytest.mark.parametrize(
    "key",
    [
        "zarr.json",
        "ledger/root.json",
        "ledger/receipts/0.0.1.0.1",
        "se/zarr.json",
        "truth/c.0.0.0",
        "n/c.0",
        "replication/c.0",
    ],
)
def test_any_other_damaged_file_is_mended(tmp_path, path, harm, key):
    expected = run(means(), tmp_path).load()
    HARMS[harm](path / key)
    assert last_run(run(means(), tmp_path))["fits"] == (36 if "receipts" in key else 0)
    assert_equals_clean(path, expected)
    assert (path / key).exists()


def test_a_chunk_that_is_lost_during_the_run_is_redone_in_it(tmp_path, path, monkeypatch):
    expected, put, lost = clean(means(), tmp_path), store.Folder.put, []

    def losing(self, key, content, **options):
        if key == "se/c.0.0.0.0.0.0.0" and not lost:
            lost.append(key)
        else:
            put(self, key, content, **options)

    monkeypatch.setattr(store.Folder, "put", losing)
    assert last_run(run(means(), tmp_path, workers=1))["fits"] == 264
    assert_equals_clean(path, expected)


def test_a_second_run_is_refused(tmp_path, path, cli):
    file = save(means(), tmp_path / "study.toml")
    with lock.Lock(store.open_store(path)):
        result = cli("run", file, "--out", tmp_path)
    assert result.code == 1
    assert f"in use by another run (process {os.getpid()}" in result.err
    assert cli("run", file, "--out", tmp_path).code == 0


def test_a_lock_from_another_host_holds_only_while_it_is_renewed(tmp_path, path, monkeypatch):
    monkeypatch.setattr(lock, "RENEWAL_SECONDS", 0.02)
    with monkeypatch.context() as patch:
        patch.setattr(lock.socket, "gethostname", lambda: "node7")
        foreign = lock.Lock(store.open_store(path))
    with foreign:
        with pytest.raises(RunError, match="on node7"):
            run(means(), tmp_path)
        claim = (path / foreign.key).read_bytes()
    (path / foreign.key).parent.mkdir(parents=True)
    (path / foreign.key).write_bytes(claim)
    monkeypatch.setattr(lock, "PATIENCE_SECONDS", 0.2)
    run(means(), tmp_path)
    assert_equals_clean(path, clean(means(), tmp_path))


def test_a_run_that_has_lost_its_lock_stops(tmp_path, path, monkeypatch):
    monkeypatch.setattr(lock, "RENEWAL_SECONDS", 0.02)

    def usurped(job, task, crew):
        while any(thread.name == "simstudy-lock" for thread in threading.enumerate()):
            for claim in path.glob("ledger/locks/*"):
                claim.unlink()
            time.sleep(0.03)
        return perform(job, task, crew)

    monkeypatch.setattr(pool, "perform", usurped)
    with pytest.raises(RunError, match="lost its lock"):
        run(means(), tmp_path, workers=1)


@pytest.mark.parametrize("name", ["thesis.tex", "zarr.json", "ledger/accounts.csv"])
def test_overwrite_leaves_a_folder_that_is_not_a_cube(tmp_path, path, cli, name):
    (path / name).parent.mkdir(parents=True)
    (path / name).write_text('{"zarr_format": 3, "node_type": "group", "attributes": {}}')
    result = cli("run", save(means(), tmp_path / "study.toml"), "--out", tmp_path, "--overwrite")
    assert result.code == 2
    assert "not a simstudy cube" in result.err
    assert [file for file in path.rglob("*") if file.is_file()] == [path / name]


def test_a_newer_format_is_refused_by_name(tmp_path, path, cli):
    run(means(), tmp_path)
    root = json.loads((path / "zarr.json").read_text())
    root["attributes"]["format_version"] = 99
    (path / "zarr.json").write_text(json.dumps(root))
    file = save(means(), tmp_path / "study.toml")
    for arguments in (["status", path], ["summary", path], ["run", file, "--out", tmp_path, "--overwrite"]):
        result = cli(*arguments)
        assert result.code == 2
        assert "format_version 99" in result.err
    assert json.loads((path / "zarr.json").read_text()) == root


@pytest.mark.slow
def test_concurrent_cold_starts(tmp_path):
    file = save(means(), tmp_path / "study.toml")
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    clients = {name: command("run", file, "--out", tmp_path / name, env=cold) for name in ("a", "b")}
    expected = clean(file, tmp_path)
    for name, client in clients.items():
        _, errors = client.communicate()
        assert client.returncode == 0, errors
        assert_equals_clean(tmp_path / name / "study.zarr", expected)
    assert list((tmp_path / "cache").rglob("*.nbi"))


@pytest.mark.slow
def test_a_read_only_installation_without_a_home(tmp_path, path):
    site = tmp_path / "site"
    shutil.copytree(Path(simstudy.__file__).parent, site / "simstudy", ignore=shutil.ignore_patterns("__pycache__"))
    for package in list(site.rglob("__init__.py")):  # permissions would not stop root; a file in the way does
        package.with_name("__pycache__").touch()
    nowhere = str(site / "simstudy" / "__pycache__")
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": str(site), "HOME": nowhere, "XDG_CACHE_HOME": nowhere}
    installed = set(site.rglob("*"))
    client = command("run", save(means(), tmp_path / "study.toml"), "--out", tmp_path, env=environment, cwd=site)
    _, errors = client.communicate()
    assert client.returncode == 0, errors
    assert "compiling" in errors
    assert set(site.rglob("*")) == installed
    assert_equals_clean(path, clean(means(), tmp_path))
