"""The commands that compute: run, and its companions status and replay."""

import logging
import math
import re
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from simstudy.errors import InputError, Problem, Problems, RunError

if TYPE_CHECKING:
    from simstudy.cube.store import Store
    from simstudy.study.design import Study

_NUMBER = r"(\d+(?:\.\d*)?|\.\d+)"
_WITH_UNITS = re.compile(rf"(?:{_NUMBER}d)?(?:{_NUMBER}h)?(?:{_NUMBER}m(?:in)?)?(?:{_NUMBER}s?)?")
_MILLISECONDS = re.compile(rf"{_NUMBER}ms")
_LOADING_SECONDS = 30.0
_CLOCK = re.compile(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)")
_log = logging.getLogger(__name__)

Cube = Annotated[str, Argument(metavar="CUBE", help="A cube's folder or s3:// URL.")]
Out = Annotated[str, Option(metavar="DIR", help="The folder, or s3:// URL, that holds the cubes.")]
Replications = Annotated[int | None, Option(metavar="R", help="Instead of the study's own.")]
Seed = Annotated[int | None, Option(metavar="S", help="Instead of the study's own.")]
Workers = Annotated[int | None, Option(metavar="W", help="Threads or processes here; one per core by default.")]
Processes = Annotated[bool, Option("--processes", help="Use worker processes, which may crash without ending the run.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler, or its scheduler file.")]
Cluster = Annotated[Path | None, Option(metavar="PROFILE", help="A profile file for Slurm, PBS or SGE.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Redo the stored results that an edit changes.")]


def run(
    studies: Annotated[
        list[str],
        Argument(metavar="STUDY...", help="A study file, a folder of them, or a bundled study or paper."),
    ],
    out: Out = "results",
    replications: Replications = None,
    seed: Seed = None,
    workers: Workers = None,
    processes: Processes = False,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
    overwrite: Overwrite = False,
    max_time: Annotated[
        str | None, Option(metavar="TIME", help="Stop cleanly after, say, 90s, 45m or 1:30:00.")
    ] = None,
    timeout: Annotated[
        str | None, Option(metavar="TIME", help="The longest that one fit may take; past it the fit has failed.")
    ] = None,
    retry: Annotated[bool, Option("--retry", help="Redo the failed fits, on the same series.")] = False,
    dashboard: Annotated[bool, Option("--dashboard", help="Serve Dask's dashboard on this machine.")] = False,
) -> None:
    """Compute what is missing of DIR/<name>.zarr, then print the tables."""
    from simstudy.engine.pool import KEPT, ThreadsThenProcesses
    from simstudy.engine.run import choose_pool, cube_store, deadline_after
    from simstudy.engine.session import complete

    deadline = deadline_after(None if max_time is None else _seconds(max_time, "--max-time"))
    limit = math.inf if timeout is None else _seconds(timeout, "--timeout")
    pool = choose_pool(
        workers, processes, scheduler, cluster=cluster, default=ThreadsThenProcesses, dashboard=dashboard
    )
    with redirect_stdout(sys.stderr), _loading_until(deadline):  # what a plug-in prints is no result
        loaded = _load_all(studies, replications, seed)
    if len(loaded) > 1:
        _refuse_conflicts(loaded, out, overwrite)
    try:
        with ending_on_signals(), pool:
            for index, study in enumerate(loaded):
                store = cube_store(study, out)
                with redirect_stdout(sys.stderr):
                    fits = complete(
                        study, store, pool, overwrite=overwrite, deadline=deadline, timeout=limit, retry=retry
                    )
                _print_tables(store)
                if fits and time.monotonic() > deadline and (left := loaded[index + 1 :]):
                    _log.warning("out of time before %s", ", ".join(each.name for each in left))
                    break
    except KeyboardInterrupt:
        _log.info("interrupted; %s", KEPT)
        raise


def status(cube: Cube) -> None:
    """Show a cube's progress, failures by cause, and provenance. Works during a run."""
    from simstudy.cube.status import status

    print(status(cube))


def replay(
    cube: Cube,
    replication: Annotated[int, Option(metavar="R", help="Counted from 0.")],
    scenario: Annotated[str | None, Option(metavar="S", help="Needed if the cube has several.")] = None,
    innovation: Annotated[str | None, Option(metavar="I", help="Needed if the cube has several.")] = None,
    n: Annotated[int | None, Option("--n", metavar="N", help="Needed if the cube has several.")] = None,
    estimator: Annotated[str | None, Option(metavar="E", help="Replay this estimator alone.")] = None,
    study: Annotated[str | None, Option(metavar="FILE", help="The study file, if it has plug-ins.")] = None,
    series: Annotated[Path | None, Option(metavar="FILE", help="Write the series here, as CSV.")] = None,
) -> None:
    """Redo one replication in this process, and say whether it equals the stored one."""
    from simstudy.cube.manifest import read_manifest
    from simstudy.cube.store import open_store
    from simstudy.engine.provenance import other_versions, processor, processors
    from simstudy.engine.replay import replay

    read_manifest(open_store(cube))  # a cube that cannot be read is no exception of the replication's
    try:
        with redirect_stdout(sys.stderr):
            result = replay(
                cube,
                scenario=scenario,
                innovation=innovation,
                n=n,
                replication=replication,
                estimator=estimator,
                study=study,
                series=series,
            )
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        traceback.print_exception(error)
        raise RunError(f"replication {replication} raised the exception above") from None
    print(result)
    if result.agrees is False:
        changed = other_versions(result.stored.attrs)
        others = " or ".join(kind for kind in processors(result.stored.attrs["runs"]) if kind != processor())
        guess = f"it may have been computed on {others}" if others else "randomness from outside `rng`?"
        cause = f"the cube holds results that were computed with {changed}" if changed else guess
        raise RunError(f"the stored replication differs: {cause}")


def _load_all(arguments: list[str], replications: int | None, seed: int | None) -> list["Study"]:
    """Every study, so that a fault in the last is found before the first is computed."""
    from simstudy.study.load import find_studies, load_study

    problems, files, studies = Problems(), dict[Path, Path](), dict[str, "Study"]()
    for argument in arguments:
        with problems.at():
            files |= {file.resolve(): file for file in find_studies(argument)}
    for file in files.values():
        with problems.at():
            study = load_study(file, replications=replications, seed=seed)
            if (twin := studies.setdefault(study.name.casefold(), study)) is not study:
                problems.add(f"{twin.file} and {study.file} would share the cube {study.name}.zarr")
    problems.raise_any()
    return list(studies.values())


def _refuse_conflicts(studies: list["Study"], out: str, overwrite: bool) -> None:
    """Hear every cube's objection to its study before the first is computed."""
    from simstudy.engine.growth import revise
    from simstudy.engine.run import cube_store

    problems = Problems()
    for study in studies:
        with problems.at():
            revise(study, cube_store(study, out), overwrite)
    problems.raise_any()


def _print_tables(store: "Store") -> None:
    from simstudy.cube.manifest import read_manifest
    from simstudy.cube.read import as_dataset
    from simstudy.render.tables import default_tables

    for table in default_tables(as_dataset(store, read_manifest(store))):
        print(table, end="\n\n", flush=True)


def _seconds(text: str, flag: str) -> float:
    plain = text.replace(" ", "").lower()
    if (found := _MILLISECONDS.fullmatch(plain)) and float(found[1]):
        return float(found[1]) / 1000
    found = _CLOCK.fullmatch(plain) or _WITH_UNITS.fullmatch(plain)
    parts = zip(found.groups(), (86400, 3600, 60, 1), strict=True) if found else ()
    if seconds := sum(float(count or 0) * unit for count, unit in parts):
        return seconds
    raise InputError(Problem(f"got {text!r}, expected a time such as 90s, 45m, 2h30m or 2:30:00", flag))


@contextmanager
def _handling(name: str, handler: Any) -> Iterator[bool]:
    """Handle a signal in the block, if this thread can and nobody else does, as `nohup` may."""
    number = getattr(signal, name, None)
    if not number or threading.current_thread() is not threading.main_thread() or signal.getsignal(number):
        yield False
        return
    signal.signal(number, handler)
    try:
        yield True
    finally:
        signal.signal(number, signal.SIG_DFL)


@contextmanager
def ending_on_signals() -> Iterator[None]:
    """A batch system's warning or a closed terminal ends the run as Ctrl-C does, so its jobs are cancelled."""
    with _handling("SIGTERM", signal.default_int_handler), _handling("SIGHUP", signal.default_int_handler):
        yield


class _OverdueError(BaseException):
    """No `Exception`, so that it passes through plug-ins."""


@contextmanager
def _loading_until(deadline: float) -> Iterator[None]:
    """Loading a study runs its plug-ins, which may hang there too."""
    from simstudy.extend.calls import located

    def interrupt(*_: object) -> None:
        raise _OverdueError

    with _handling("SIGALRM", interrupt) as is_handled:
        if is_timed := is_handled and deadline - time.monotonic() < 1e8:
            signal.setitimer(signal.ITIMER_REAL, max(deadline - time.monotonic(), _LOADING_SECONDS))
        try:
            yield
        except _OverdueError as error:
            place = located(error).removesuffix(_OverdueError.__name__)
            raise RunError(f"{place}out of time while the study was being loaded") from None
        finally:
            if is_timed:
                signal.setitimer(signal.ITIMER_REAL, 0)


COMMANDS = {"run": run, "status": status, "replay": replay}
