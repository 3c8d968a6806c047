"""The real dask-jobqueue, against stand-ins for Slurm's commands. A job starts only when the test starts it."""

import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import SimpleNamespace

import pytest

from simstudy.engine import fleet
from simstudy.engine.run import run
from simstudy.errors import RunError
from tests.engine import kit
from tests.engine.kit import assert_equals_clean, clean, means, save

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the stand-ins are shell scripts")

COMMANDS = {
    "sbatch": """
        [ "$1" = --test-only ] && exit
        [ -e "$JOBS/full" ] && { echo "QOSMaxSubmitJobPerUserLimit" >&2; exit 1; }
        echo >> "$JOBS/count"; number=$(($(wc -l < "$JOBS/count")))
        cp "$1" "$JOBS/$number.draft"; mv "$JOBS/$number.draft" "$JOBS/$number.job"
        echo "Submitted batch job $number"
    """,
    "scancel": 'rm "$JOBS/$1.job"',
    "squeue": 'ls "$JOBS" | sed -n "s/[.]job$//p"',
}


class Queue:
    def __init__(self, folder):
        self.folder, self.running = folder, {}

    def jobs(self):
        return sorted(int(file.stem) for file in self.folder.glob("*.job"))

    def submitted(self):
        return len((self.folder / "count").read_text()) if (self.folder / "count").exists() else 0

    def start(self, number):
        kit.wait_for(lambda: number in self.jobs())
        script, environment = self.folder / f"{number}.job", os.environ | {"DASK_TEMPORARY_DIRECTORY": str(self.folder)}
        self.running[number] = subprocess.Popen(
            ["bash", script], env=environment, start_new_session=True, stderr=subprocess.DEVNULL
        )

    def kill(self, number):
        """As a wall time, a pre-emption or an operator does."""
        (self.folder / f"{number}.job").unlink(missing_ok=True)
        if job := self.running.pop(number, None):
            with suppress(ProcessLookupError):
                os.killpg(job.pid, signal.SIGKILL)
            job.wait()


@pytest.fixture
def queue(tmp_path, monkeypatch):
    (folder := tmp_path / "queue").mkdir()
    for name, text in COMMANDS.items():
        (folder / name).write_text(f"#!/bin/sh\n{text}\n")
        (folder / name).chmod(0o755)
    monkeypatch.setenv("JOBS", str(folder))
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)
    yield (queue := Queue(folder))
    for number in list(queue.running):
        queue.kill(number)


@pytest.fixture
def hurried(monkeypatch):
    """The fleet's clock gains half a minute at each reading. Returns the readings so far."""
    readings = []
    monkeypatch.setattr(fleet, "_TICK_SECONDS", 0.01)
    monkeypatch.setattr(fleet, "time", SimpleNamespace(monotonic=lambda: readings.append(0) or 30.0 * len(readings)))
    return readings


def profile(folder, **changes):
    keys = {"system": "slurm", "cores": 2, "memory": "2GB", "walltime": "01:00:00", "max_jobs": 1, "host": "127.0.0.1"}
    return save(keys | changes, folder / "profile.toml")


def test_a_job_waits_its_turn_and_is_replaced_when_it_ends(tmp_path, path, queue, hurried):
    study, _ = kit.troubled(tmp_path, "sleep")
    file = profile(tmp_path, jobqueue={"processes": 2})
    with ThreadPoolExecutor(1) as background:
        running = background.submit(run, study, tmp_path, cluster=file, max_time=600)
        kit.wait_for(lambda: running.done() or (queue.jobs() and len(hurried) > 200))
        assert (queue.jobs(), queue.submitted()) == ([1], 1)
        queue.start(1)
        kit.wait_for((tmp_path / "flag").read_text)
        (tmp_path / "flag").unlink()
        queue.kill(1)
        queue.start(2)
        running.result()
    assert (queue.jobs(), queue.submitted()) == ([], 2)
    assert_equals_clean(path, clean(study, tmp_path))


def test_jobs_that_end_without_a_worker_are_replaced_but_not_for_ever(tmp_path, queue, hurried):
    with ThreadPoolExecutor(1) as background:
        running = background.submit(run, means(), tmp_path, cluster=profile(tmp_path), max_time=600)
        for number in (1, 2, 3):
            kit.wait_for(lambda number=number: queue.jobs() == [number])
            queue.kill(number)
        with pytest.raises(RunError, match="3 jobs in a row, the last being 3, ended without a worker"):
            running.result()
    assert queue.submitted() == 3


def test_a_queue_that_takes_no_job_is_asked_again_but_not_for_ever(tmp_path, queue, hurried, caplog):
    (queue.folder / "full").touch()
    with pytest.raises(RunError, match="sbatch does not take a job: QOSMaxSubmitJobPerUserLimit"):
        run(means(), tmp_path, cluster=profile(tmp_path), max_time=600)
    assert caplog.text.count("trying again") == 1


def test_an_interrupted_run_leaves_no_job_behind(tmp_path, queue, monkeypatch):
    want = fleet.Fleet.want

    def until_submitted(*arguments):
        want(*arguments)
        if len(queue.jobs()) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(fleet.Fleet, "want", until_submitted)
    with pytest.raises(KeyboardInterrupt):
        run(means(), tmp_path, cluster=profile(tmp_path, max_jobs=3), max_time=600)
    assert (queue.jobs(), queue.submitted()) == ([], 3)
