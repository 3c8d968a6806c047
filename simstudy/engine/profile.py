"""A profile file: how to ask Slurm, PBS or SGE for workers, by way of dask-jobqueue."""

import importlib
import inspect
import re
import signal
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal
from unittest import mock

from dask.utils import parse_bytes
from pydantic import Field

from simstudy.cube.store import Location
from simstudy.errors import InputError, Problem, Problems, unknown
from simstudy.files.text import read_text
from simstudy.options import configure

LOOPBACK = "127.0.0.1"

_CLASSES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster"}
_WALLTIME = re.compile(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)")
_WORD = re.compile(r"[\w@%+=:,./\[\]-]+")
_LOG_FOLDER = re.compile(r"""[^"'`\\#%]+""")
_LINES = {"job_extra_directives", "job_extra", "job_directives_skip", "header_skip", "worker_extra_args", "extra"}
_SHELL = {"job_script_prologue", "env_extra"}
_FREE = {"python", "local_directory", "shared_temp_directory", "shebang", "resource_spec", "log_directory"}
_SET_HERE = {"self", "scheduler", "name", "cores", "memory", "walltime", "queue", "interface"}


@dataclass(frozen=True)
class Profile:
    """The keys of a profile file.

    Attributes:
        cores, memory, walltime: of one job.
        max_jobs, min_jobs: how many jobs there may be at once.
        parallel_environment: the one that gives an SGE job several slots on one node.
        interface, host: where the scheduler listens, so that the nodes can reach it. One is required.
        jobqueue: further arguments of dask-jobqueue's cluster class.
    """

    system: Literal["slurm", "pbs", "sge"]
    cores: Annotated[int, Field(ge=1, le=4096)]
    memory: str
    walltime: str
    max_jobs: Annotated[int, Field(ge=1, le=10_000)]
    min_jobs: Annotated[int, Field(ge=0)] = 0
    queue: str | None = None
    account: str | None = None
    interface: str | None = None
    host: str | None = None
    parallel_environment: str = "smp"
    jobqueue: dict[str, Any] = field(default_factory=dict)

    def problems(self) -> Iterator[Problem]:
        if self.min_jobs > self.max_jobs:
            yield Problem("it is above max_jobs", "min_jobs")
        if not self.seconds:
            yield Problem(f'got {self.walltime!r}, expected a time such as "02:00:00"', "walltime")
        if not _is_size(self.memory):
            yield Problem(f'got {self.memory!r}, expected a size such as "16GB"', "memory")
        if (self.interface is None) == (self.host is None):
            yield Problem('give either `interface` (such as "ib0") or `host`: the nodes reach this machine there')
        job = self.cluster_class().job_cls
        classes = [each for each in job.__mro__ if each is not object]
        valid = {name for each in classes for name in inspect.signature(each.__init__).parameters}
        valid = valid - _SET_HERE - {"args", "kwargs", "base_class_kwargs"} | {"shared_temp_directory"}
        for key in self.jobqueue.keys() - valid:
            yield Problem(unknown("key", key, sorted(valid)), f"jobqueue.{key}")
        processes = self.jobqueue.get("processes", 1)
        if type(processes) is not int or not 1 <= processes <= self.cores:
            yield Problem(f"got {processes!r}, expected a whole number from 1 to `cores`", "jobqueue.processes")
        for key in ("queue", "account", "interface", "host", "parallel_environment"):
            yield from (Problem(cause, key) for cause in self._unfit(key, getattr(self, key)))
        for key in self.jobqueue.keys() & valid:
            yield from (Problem(cause, f"jobqueue.{key}") for cause in self._unfit(key, self.jobqueue[key]))

    def _unfit(self, key: str, value: Any) -> Iterator[str]:
        """Why a value cannot stand in a job script as the text that it is."""
        if isinstance(value, dict) or isinstance(value, list) != (key in _LINES | _SHELL):
            yield f"got {value!r}, expected {'a list of lines' if key in _LINES | _SHELL else 'one value'}"
            return
        for text in value if isinstance(value, list) else [value]:
            if not isinstance(text, str):
                if key in _FREE or (isinstance(value, list) and key != "worker_extra_args"):
                    yield f"got {text!r}, expected text"
            elif key not in _SHELL and not text.isprintable():
                yield f"got {text!r}, which has a line break or another control character"
            elif key == "log_directory" and (
                not _LOG_FOLDER.fullmatch(text) or (" " in text and self.system != "slurm")
            ):
                yield f"got {text!r}, which {self.system} would not read as a folder's name; choose a plainer one"
            elif key == "shebang" and not text.startswith("#!"):
                yield f"got {text!r}, expected a line that begins with #!"
            elif key not in _LINES | _SHELL | _FREE and not _WORD.fullmatch(text):
                yield f"got {text!r}, expected one word without quotes or other signs of the shell"

    @property
    def seconds(self) -> int:
        found = _WALLTIME.fullmatch(self.walltime)
        parts = zip(found.groups(), (86400, 3600, 60, 1), strict=True) if found else ()
        return sum(int(count or 0) * unit for count, unit in parts)

    def cluster_class(self) -> Any:
        return getattr(_jobqueue(), _CLASSES[self.system])


@cache
def _jobqueue() -> Any:
    # On import it would make Ctrl-C exit with code 0, and outside the main thread fail in trying.
    with mock.patch.object(signal, "signal"):
        try:
            return importlib.import_module("dask_jobqueue")
        except ImportError:
            raise InputError("a profile needs dask-jobqueue, which simstudy's extra `cluster` installs") from None


def read_profile(file: Location) -> Profile:
    problems = Problems()
    with problems.at():
        try:
            profile = configure(Profile, tomllib.loads(read_text(Path(file))))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"not valid TOML: {error}") from None
        problems.extend(profile.problems())
    problems.raise_any(str(file))
    return profile


def _is_size(text: str) -> bool:
    try:
        return parse_bytes(text) >= 10**6
    except ValueError:
        return False
