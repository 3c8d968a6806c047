"""Reaching dask.distributed workers. What is started here listens on loopback unless asked otherwise."""

import importlib.util
import logging
import os
import socket
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from distributed import Client, LocalCluster

from simstudy.cube.store import Location
from simstudy.engine.batch import Batch
from simstudy.engine.distributed_pool import Distributed
from simstudy.engine.pool import Threads
from simstudy.engine.profile import LOOPBACK, read_profile
from simstudy.errors import InputError, Problem, RunError

_DASHBOARD_PORT = 8787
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


def with_dashboard(count: int, processes: bool) -> Distributed:
    """Threads or processes of this machine, under a scheduler in this process that shows them."""
    options = scheduler_options(dashboard=True)

    def connect(stack: ExitStack) -> Client:
        cluster = LocalCluster(
            n_workers=1,
            threads_per_worker=count,
            processes=False,
            protocol="tcp://",
            host=LOOPBACK,
            dashboard_address=options["dashboard_address"],
            worker_dashboard_address=None,
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            scheduler_kwargs=options,
        )
        return stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))

    return Distributed(str(Threads(count, processes)), connect, processes)


def from_profile(file: Location, dashboard: bool) -> Distributed:
    return Batch(read_profile(file), scheduler_options(dashboard))


def scheduler_options(dashboard: bool) -> dict[str, Any]:
    """A task that was only near a worker's death loses little by isolation, so two deaths are enough."""
    if dashboard and not importlib.util.find_spec("bokeh"):
        raise InputError("the dashboard needs bokeh, which simstudy's extra `dashboard` installs")
    port = 0
    if dashboard:
        with suppress(OSError), socket.create_server((LOOPBACK, _DASHBOARD_PORT)):
            port = _DASHBOARD_PORT
    return {"dashboard": dashboard, "dashboard_address": f"{LOOPBACK}:{port}", "allowed_failures": 1}
