"""What a user waits for: the help, a first run that compiles, a small study, and a table."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from benchmarks.common import Figure


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/kernels"}

        def wait(*arguments: str) -> float:
            start = time.perf_counter()
            subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, check=True, capture_output=True)
            return time.perf_counter() - start

        def command(*arguments: str) -> float:
            return wait("-m", "simstudy", *arguments)

        bare = min(wait("-c", "import arch") for _ in range(3))
        command("new", "small.toml")
        waits = {
            "`simstudy --help`": min(command("--help") for _ in range(3)),
            "The starter study with nothing compiled": command("run", "small.toml", "--out", "first"),
            "The starter study once compiled": min(command("run", "small.toml", "--out", f"r{i}") for i in range(3)),
            "`simstudy table` of its cube": min(command("table", "first/small.zarr") for _ in range(3)),
        }
    for work, seconds in waits.items():
        yield Figure(work, seconds, "s", detail=f"{seconds / bare:.2f} times Python's `import arch`")
