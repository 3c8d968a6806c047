"""A profile file: how to ask Slurm, PBS or SGE for workers, by way of dask-jobqueue."""

import importlib
import inspect
import logging
import re
import shutil
import signal
import subprocess
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal
from unittest import mock

from dask.utils import parse_bytes
from pydantic import Field

from simstudy.cube.store import Location
from simstudy.errors import InputError, Problem, Problems, RunError, unknown
from simstudy.files.text import read_text
from simstudy.options import configure

LOOPBACK = "127.0.0.1"

_CLASSES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster"}
_WALLTIME = re.compile(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)")
_LONGEST_MARGIN = 300
_SET_HERE = {"self", "scheduler", "name", "cores", "memory", "walltime", "queue", "interface"}


@dataclass(frozen=True)
class Profile:
    """The keys of a profile file.

    Attributes:
        cores, memory, walltime: of one job.
        max_jobs, min_jobs: the limits of adaptive scaling.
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
        job = self._cluster_class().job_cls
        classes = [each for each in job.__mro__ if each is not object]
        valid = {name for each in classes for name in inspect.signature(each.__init__).parameters}
        valid = valid - _SET_HERE - {"args", "kwargs", "base_class_kwargs"} | {"shared_temp_directory"}
        for key in self.jobqueue.keys() - valid:
            yield Problem(unknown("key", key, sorted(valid)), f"jobqueue.{key}")

    @property
    def seconds(self) -> int:
        found = _WALLTIME.fullmatch(self.walltime)
        parts = zip(found.groups(), (86400, 3600, 60, 1), strict=True) if found else ()
        return sum(int(count or 0) * unit for count, unit in parts)

    def arguments(self, scheduler: Mapping[str, Any]) -> dict[str, Any]:
        """Those of the cluster class. Workers retire before the wall time, at different moments."""
        margin = min(self.seconds / 5, _LONGEST_MARGIN)
        worker = ["--lifetime", f"{self.seconds - margin:.0f}s", "--lifetime-stagger", f"{margin / 4:.0f}s"]
        worker += ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
        site = {"queue": self.queue, "project" if self.system == "sge" else "account": self.account}
        site |= {"interface": self.interface}
        return {
            "job_name": "simstudy",
            "silence_logs": logging.ERROR,
            **{key: value for key, value in site.items() if value is not None},
            **self.jobqueue,
            "cores": self.cores,
            "memory": self.memory,
            "walltime": self.walltime,
            "worker_extra_args": [*worker, *self.jobqueue.get("worker_extra_args", ())],
            "scheduler_options": {**scheduler, **({"host": self.host} if self.host else {})},
        }

    def start(self, scheduler: Mapping[str, Any]) -> Any:
        """The cluster, with no jobs yet."""
        cluster_class = self._cluster_class()
        submit = cluster_class.job_cls.submit_command
        if not shutil.which(submit):
            raise RunError(f"{submit} is not on the PATH; run this where {self.system} jobs can be submitted")
        try:
            cluster = cluster_class(**self.arguments(scheduler))
        except (TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"the cluster of this profile cannot start: {error}") from None
        if self.system == "slurm" and (refusal := _slurm_refusal(cluster.job_script())):
            cluster.close()
            raise InputError(f"Slurm refuses the jobs of this profile: {refusal}")
        return cluster

    def _cluster_class(self) -> Any:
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


def _slurm_refusal(script: str) -> str:
    """Why Slurm would not queue this job, which adaptive scaling would only log and try again for ever."""
    trial = subprocess.run(["sbatch", "--test-only"], input=script, capture_output=True, text=True, check=False)
    return " ".join(trial.stderr.split()) if trial.returncode else ""
