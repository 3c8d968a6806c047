"""A table from a cube on a mock S3 that adds 30 ms to each request."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import dask

import simstudy
from benchmarks.bucket import served
from benchmarks.common import Figure
from simstudy.cube import fetching, view
from simstudy.cube.store import open_store

DELAY_SECONDS = 0.03
CELLS, FEW = 1000, 40

STUDY = {
    "name": "study",
    "replications": 100,
    "n": list(range(20, 20 + FEW)),
    "model": "ar(1)",
    "scenarios": {"s": {"theta": {"ar1": [step / 100 for step in range(CELLS // FEW)]}}},
    "innovations": {"normal": {}},
    "estimators": {"gqmle": {}},
}


def upload(url: str) -> None:
    with tempfile.TemporaryDirectory() as out:
        simstudy.run(STUDY, out)
        folder, bucket = Path(out, "study.zarr"), open_store(url)
        for file in folder.rglob("*"):
            if file.is_file():
                bucket.put(file.relative_to(folder).as_posix(), file.read_bytes())


def measure() -> Iterator[Figure]:
    url, requests = "s3://cubes/study.zarr", []

    def table(scenarios: slice) -> tuple[float, int]:
        requests.clear()
        start = time.perf_counter()
        str(simstudy.table(simstudy.open_cube(url).isel(scenario=scenarios)))
        return time.perf_counter() - start, len(requests)

    with served() as server, ExitStack() as plainly:
        upload(url)
        server.intercept = lambda method, path: requests.append(path) or time.sleep(DELAY_SECONDS)
        seconds, count = table(slice(None))
        plainly.enter_context(mock.patch.object(fetching, "_THREADS", 1))
        plainly.enter_context(mock.patch.object(view, "remembering", lambda store: store))
        plainly.enter_context(dask.config.set(scheduler="synchronous"))
        plain, plain_count = table(slice(1))
    yield Figure(
        f"A table of {CELLS:,} cells from S3, per cell, against one request at a time with none remembered",
        (plain / FEW) / (seconds / CELLS),
        at_least=10,
        detail=f"{seconds:.1f} s and {count:,} requests; {plain:.1f} s and {plain_count:,} for {FEW} cells",
    )
