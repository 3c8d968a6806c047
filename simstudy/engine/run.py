"""`simstudy.run`, and the choice of workers."""

import logging
import math
import numbers
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from simstudy.cube.store import Location, Store, open_store
from simstudy.engine.pool import Pool, Threads
from simstudy.engine.session import complete
from simstudy.errors import InputError, Problem
from simstudy.study.design import Study
from simstudy.study.load import load_study

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

MAX_WORKERS = 4096

_log = logging.getLogger(__name__)


def run(
    study: Location | Mapping[str, Any] | Study,
    out: Location = "results",
    *,
    replications: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    processes: bool = False,
    scheduler: Location | None = None,
    client: "Client | None" = None,
    cluster: Location | None = None,
    overwrite: bool = False,
    max_time: float | None = None,
    timeout: float | None = None,
    retry: bool = False,
    dashboard: bool = False,
) -> "xr.Dataset":
    """Compute what is missing of `out/<name>.zarr`, and return that cube, opened lazily.

    Args:
        study: a study file, the name of a bundled study, or a mapping with a study file's keys.
        out: a folder, or an `s3://` URL.
        replications, seed: replace the study's own.
        workers: how many threads, or `processes`, of this machine; by default one per core.
        scheduler: the address of a Dask scheduler, or its scheduler file.
        client: a `distributed.Client`, which is left open.
        cluster: a profile file for Slurm, PBS or SGE.
        overwrite: redo the stored results that an edit of the study changes, instead of refusing.
        max_time: seconds after which to stop and return a partial cube.
        timeout: the seconds that one replication's fit may take; past them it is recorded as failed.
        retry: redo the failed fits, on the same series.
        dashboard: serve Dask's dashboard on loopback, and log its address.

    Raises:
        InputError: for a faulty study, or one that conflicts with the cube. Nothing has been changed.
        RunError: if the run cannot finish. What it has stored is kept.
    """
    from simstudy.cube.read import open_cube

    deadline, limit = deadline_after(max_time), in_seconds(timeout, "timeout")
    pool = choose_pool(workers, processes, scheduler, client, cluster, dashboard=dashboard)
    loaded = load_study(study, replications=replications, seed=seed)
    store = cube_store(loaded, out)
    with pool:
        complete(loaded, store, pool, overwrite=overwrite, deadline=deadline, timeout=limit, retry=retry)
    return open_cube(store.location)


def cube_store(study: Study, out: Location) -> Store:
    return open_store(out, f"{study.name}.zarr")


def deadline_after(seconds: float | None) -> float:
    return time.monotonic() + in_seconds(seconds, "max_time")


def in_seconds(seconds: float | None, key: str) -> float:
    if seconds is None:
        return math.inf
    if isinstance(seconds, bool) or not isinstance(seconds, numbers.Real) or not seconds > 0:
        raise InputError(Problem(f"got {seconds!r}, expected a positive number of seconds", key))
    return float(seconds)


def choose_pool(
    workers: int | None = None,
    processes: bool = False,
    scheduler: Location | None = None,
    client: "Client | None" = None,
    cluster: Location | None = None,
    default: type[Threads] = Threads,
    dashboard: bool = False,
) -> Pool:
    """The workers that these options of `run` ask for. Nothing is started yet."""
    places = {"processes": processes or None, "scheduler": scheduler, "client": client, "cluster": cluster}
    chosen = [name for name, value in places.items() if value is not None]
    if len(chosen) > 1:
        raise InputError(f"{' and '.join(chosen)} each say where to compute; choose one")
    count = _worker_count(workers)
    is_here = processes or not chosen
    if is_here and not dashboard:
        return default(count, bool(processes))
    if workers is not None and not is_here:
        _log.warning("workers has no effect here: the %s has its own", chosen[0])
    from simstudy.engine import clusters  # distributed takes most of a second to import

    if scheduler is not None:
        pool = clusters.at_scheduler(scheduler)
    elif client is not None:
        pool = clusters.of_client(client)
    else:
        pool = (
            clusters.with_dashboard(count, processes) if cluster is None else clusters.from_profile(cluster, dashboard)
        )
    pool.shows_dashboard = dashboard
    return pool


def _worker_count(workers: int | None) -> int:
    if workers is None:
        from dask.system import CPU_COUNT

        return CPU_COUNT
    if isinstance(workers, bool) or not isinstance(workers, numbers.Integral) or not 1 <= workers <= MAX_WORKERS:
        raise InputError(Problem(f"got {workers!r}, expected a whole number from 1 to {MAX_WORKERS:,}", "workers"))
    return int(workers)
