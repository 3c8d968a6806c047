"""How the engine scales: over workers, replications and cells, and what a task and a block cost it.

`SIMSTUDY_SCALE=0.01` shrinks every study, to try the benchmark out.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import psutil

import simstudy
from benchmarks.common import Figure, side_by_side
from simstudy.cube.blocks import Blocks
from simstudy.cube.layout import Block, Grid
from simstudy.cube.rows import Rows
from simstudy.cube.store import open_store
from simstudy.cube.survey import survey
from simstudy.engine import distributed_pool, planner
from simstudy.engine.pace import TASK_SECONDS

SCALE = float(os.environ.get("SIMSTUDY_SCALE", "1"))
GIGABYTE = 1e9

_CHILD = """
import json, sys, time, simstudy
study, out, options = json.loads(sys.argv[1])
warm_up = study | {"name": "warm", "replications": 64, "scenarios": {"s": {"theta": {"ar1": 0}}}}
simstudy.summarize(simstudy.run(warm_up, out))
start = time.perf_counter()
simstudy.summarize(simstudy.run(study, out, **options))
print(time.perf_counter() - start)
"""


def measure() -> Iterator[Figure]:
    yield _two_workers()
    yield from _tenfold("replications", _cheap(_scaled(10**6), 1), _cheap(_scaled(10**7), 1))
    yield from _tenfold("cells", _cheap(100, _scaled(10**3)), _cheap(100, _scaled(10**4)))
    yield from _cost_per_task()
    yield from _cost_per_block()


def _scaled(count: int) -> int:
    return max(round(count * SCALE), 1)


def _garch(replications: int, **changes: Any) -> dict[str, Any]:
    return {
        "seed": 1,
        "replications": replications,
        "n": [1000],
        "model": "garch(1,1)",
        "burn_in": 500,
        "scenarios": {"s": {"theta": {"omega": 0.1, "alpha1": 0.1, "beta1": 0.8}}},
        "innovations": {"normal": {}},
        "estimators": {"gqmle": {}},
    } | changes


def _cheap(replications: int, cells: int) -> dict[str, Any]:
    """Next to no computing, so that the engine's own costs show."""
    sizes = list(range(20, 20 + min(cells, 100)))
    values = np.linspace(0, 0.9, cells // len(sizes)).round(6).tolist()
    return _garch(replications, n=sizes, model="ar(1)", burn_in=0, scenarios={"s": {"theta": {"ar1": values}}})


def _seconds(study: dict[str, Any], **options: Any) -> float:
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        simstudy.run(study, out, **options)
        return time.perf_counter() - start


def _two_workers() -> Figure:
    study = _garch(_scaled(300_000))
    two, one = side_by_side(lambda: _seconds(study, workers=2), lambda: _seconds(study, workers=1), rounds=5)
    return Figure("Two workers against one", one / two, at_least=1.8, detail=f"{one:.1f} s and {two:.1f} s")


@dataclass(frozen=True)
class _Usage:
    seconds: float
    client_bytes: int
    worker_bytes: int
    files: int


def _usage(study: dict[str, Any], **options: Any) -> _Usage:
    """Run and summarise a study in a new process, and watch the memory of that and of its workers."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-c", _CHILD, json.dumps([study, out, options])]
        child, peaks = psutil.Popen(command, stdout=subprocess.PIPE), dict[int, int]()
        while child.poll() is None:
            with suppress(psutil.Error):
                for process in [child, *child.children(recursive=True)]:
                    peaks[process.pid] = max(peaks.get(process.pid, 0), process.memory_info().rss)
            time.sleep(0.05)
        files = sum(len(names) for _, _, names in os.walk(Path(out, "study.zarr")))
        return _Usage(float(child.communicate()[0]), peaks.pop(child.pid), max(peaks.values(), default=0), files)


def _tenfold(what: str, small: dict[str, Any], large: dict[str, Any]) -> Iterator[Figure]:
    pairs = [(_usage(small), _usage(large)) for _ in range(3)]
    before, after = sorted(pairs, key=lambda pair: pair[1].seconds / pair[0].seconds)[1]
    apart = _usage(large, processes=True, workers=2)
    detail = f"{before.seconds:.1f} s and {after.seconds:.1f} s; {before.files:,} and {after.files:,} files"
    # Linear, with a tenth to spare for the noise of two timings.
    yield Figure(
        f"Time for 10 times the {what}, with the summary", after.seconds / before.seconds, at_most=11, detail=detail
    )
    peaks = {
        "one process with threads": max(usage.client_bytes for _, usage in pairs),
        "the client": apart.client_bytes,
        "a worker": apart.worker_bytes,
    }
    for who, peak in peaks.items():
        yield Figure(f"Peak memory at 10 times the {what}: {who}", peak / GIGABYTE, "GB", at_most=1)


def _cost_per_task() -> Iterator[Figure]:
    """CPU time of a scheduler in a process of its own, and of the client, over many tasks of one small cell."""
    from distributed import Client

    count, submit = 0, distributed_pool._Flight.submit

    def counting(*arguments: Any) -> None:
        nonlocal count
        count += 1
        submit(*arguments)

    with tempfile.TemporaryDirectory() as folder:
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        local += ["--scheduler-file", file := str(Path(folder, "scheduler.json"))]
        programs = [("scheduler", "--port", "0"), ("worker", "--no-nanny", "--nthreads", "1")]
        scheduler, worker = (
            psutil.Popen(
                [sys.executable, "-m", f"distributed.cli.dask_{name}", *flags, *local], stderr=subprocess.DEVNULL
            )
            for name, *flags in programs
        )
        try:
            with Client(scheduler_file=file, set_as_default=False, timeout=120) as client:
                _seconds(_cheap(32, 1), client=client)
                study = _cheap(32, 1) | {"n": list(range(20, 20 + _scaled(2000)))}
                start = sum(scheduler.cpu_times()[:2]), time.process_time()
                with (
                    mock.patch.object(planner, "_MOST_ITEMS", 1),
                    mock.patch.object(distributed_pool._Flight, "submit", counting),
                ):
                    _seconds(study, client=client)
                costs = {
                    "scheduler": sum(scheduler.cpu_times()[:2]) - start[0],
                    "client": time.process_time() - start[1],
                }
        finally:
            for process in (worker, scheduler):
                process.terminate()
                process.wait()
    for who, seconds in costs.items():
        yield Figure(f"CPU time of the {who} per task", 1000 * seconds / count, "ms", detail=f"{count:,} tasks")
    busy = TASK_SECONDS * count / max(costs.values())
    yield Figure(
        "Projection: threads that one scheduler keeps busy", busy, "threads", detail=f"with tasks of {TASK_SECONDS:g} s"
    )


def _cost_per_block() -> Iterator[Figure]:
    grid, count = Grid(2048, {"quantity": 3, "se_kind": 1, "test": 1}), _scaled(1000)
    noise = np.random.default_rng(1).random((grid.length, 3))
    values = {"estimate": noise, "se": noise[..., None], "objective": noise[:, 0], "status": np.ones(grid.length)}
    with tempfile.TemporaryDirectory() as folder:
        blocks, start = Blocks(open_store(folder), grid, {(0, 0, 0): "token"}), time.perf_counter()
        for number in range(count):
            rows = Rows.of(grid.rows(number), values, {"quantity": range(3), "se_kind": [0]}, grid)
            blocks.keep(Block(0, 0, 0, 0, number), rows, [])
        written = time.perf_counter()
        survey(blocks, lambda block: True)
        times = {"Writing a block to": written - start, "Reading a block back from": time.perf_counter() - written}
    for work, seconds in times.items():
        yield Figure(f"{work} a local disk", 1000 * seconds / count, "ms", detail="2,048 replications, 5 files")
