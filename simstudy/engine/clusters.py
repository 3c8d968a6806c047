"""Reaching dask.distributed workers. What is started here listens on loopback unless asked otherwise."""

import logging
import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from distributed import Client, LocalCluster

from simstudy.cube.store import Location
from simstudy.engine.distributed_pool import Distributed
from simstudy.engine.profile import LOOPBACK, read_profile
from simstudy.errors import InputError, Problem, RunError

# Each death costs a worker's start, and a task that was only near the killer loses little by isolation.
_SCHEDULER = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0", "allowed_failures": 1}
# A terminal sends Ctrl-C to the workers too, but it is the client that ends them.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"
_PRINT_TO_STDERR = "import sys\nsys.stdout = sys.stderr"
_CLIENT_LOG = logging.getLogger("distributed.client")


def of_client(client: Client) -> Distributed:
    if not isinstance(client, Client) or client.asynchronous or client.status != "running":
        raise InputError(Problem("expected an open, synchronous distributed.Client", "client"))
    return Distributed("the client's cluster", lambda stack: client)


def at_scheduler(scheduler: Location) -> Distributed:
    """An existing scheduler. A `tls://` address takes its certificates from Dask's configuration."""
    if not isinstance(scheduler, str | os.PathLike):
        raise InputError(Problem("expected an address or a scheduler file; a Client goes in `client`", "scheduler"))
    address = os.fspath(scheduler)
    is_file = "://" not in address and (address.endswith(".json") or Path(address).is_file())
    if is_file and not Path(address).is_file():
        raise InputError(Problem("there is no such scheduler file", file=address))
    if not is_file and not address.rpartition(":")[2].isdecimal() and not address.startswith("inproc://"):
        raise InputError(Problem(f"got {address!r}, expected an address such as tcp://host:8786", "scheduler"))

    def connect(stack: ExitStack) -> Client:
        place: dict[str, Any] = {"scheduler_file" if is_file else "address": address}
        _CLIENT_LOG.addFilter(_is_no_traceback)
        stack.callback(_CLIENT_LOG.removeFilter, _is_no_traceback)
        try:
            return stack.enter_context(Client(**place, set_as_default=False))
        except OSError as error:
            cause = str(error.__cause__ or error).rpartition(">: ")[2]  # Dask begins with its connector's repr
            raise RunError(f"cannot reach a Dask scheduler at {address}: {cause}") from None
        except (TypeError, ValueError, RuntimeError) as error:
            hint = "; set Dask's `distributed.comm.tls` configuration" if address.startswith("tls://") else ""
            raise InputError(Problem(f"cannot use {address}: {error}{hint}", "scheduler")) from None

    return Distributed(f"the scheduler at {address}", connect)


def _is_no_traceback(record: logging.LogRecord) -> bool:
    """A client that loses its scheduler logs its own internals, although the run says what happened."""
    return not record.exc_info


def local_processes(count: int) -> Distributed:
    def connect(stack: ExitStack) -> Client:
        cluster = LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            processes=True,
            protocol="tcp://",
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:0",
            worker_dashboard_address=None,
            memory_limit=0,
            preload=[f"{_IGNORE_CTRL_C}\n{_PRINT_TO_STDERR}"],
            silence_logs=logging.CRITICAL,
            scheduler_kwargs=_SCHEDULER,
        )
        return stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))

    return Distributed("1 process" if count == 1 else f"{count} processes", connect)


def from_profile(file: Location) -> Distributed:
    """Jobs of a batch system, which come and go with the work that is left."""
    profile = read_profile(file)

    def connect(stack: ExitStack) -> Client:
        cluster = stack.enter_context(profile.start(_SCHEDULER))
        cluster.adapt(minimum_jobs=profile.min_jobs, maximum_jobs=profile.max_jobs, target_duration="1s", wait_count=10)
        return stack.enter_context(Client(cluster, set_as_default=False))

    return Distributed(f"up to {profile.max_jobs} {profile.system} jobs", connect, profile.max_jobs * profile.cores)
