"""All five papers at full size on two cores, against 25,000 replications of arch on one."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from benchmarks.common import Figure
from benchmarks.garch import arch_replication

PAPERS = ("lqmle", "sagarch", "dar_glad", "stable_arma", "gumbel_garch")
ARCH_REPLICATIONS = 25_000


def wall_seconds(*arguments: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [sys.executable, "-m", "simstudy", "run", *arguments, "--out", folder, "--workers", "2"]
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - start


def measure() -> Iterator[Figure]:
    peer = ARCH_REPLICATIONS * sorted(arch_replication() for _ in range(5))[2]
    times = {paper: wall_seconds(paper) for paper in PAPERS}
    each = ", ".join(f"{paper} {seconds:.0f}" for paper, seconds in times.items())
    detail = f"{sum(times.values()):.0f} s ({each}) against {peer:.0f} s"
    work = f"Five papers on two cores, against {ARCH_REPLICATIONS:,} replications of arch on one"
    yield Figure(work, peer / sum(times.values()), at_least=1, detail=detail)
