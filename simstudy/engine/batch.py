"""Workers that come as jobs of Slurm, PBS or SGE."""

import getpass
import math
import os
import shutil
import time
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

from distributed import Client

from simstudy.engine import scripts
from simstudy.engine.distributed_pool import Distributed
from simstudy.engine.fleet import Fleet, call
from simstudy.engine.planner import Planner
from simstudy.engine.profile import Profile
from simstudy.engine.roster import Roster
from simstudy.errors import InputError, RunError

_WORTH_A_CORE_SECONDS = 5.0
_TENDING_SECONDS = 0.5


class Batch(Distributed):
    """Jobs come and go with the work that is left. `scheduler` holds the options of the scheduler here."""

    renews_workers = True

    def __init__(self, profile: Profile, scheduler: Mapping[str, Any]) -> None:
        super().__init__(f"up to {profile.max_jobs} {profile.system} jobs", self._start)
        self.profile, self._scheduler = profile, scheduler
        self._tended = -math.inf

    def _start(self, stack: ExitStack) -> Client:
        profile, is_slurm = self.profile, self.profile.system == "slurm"
        submit = profile.cluster_class().job_cls.submit_command
        if not shutil.which(submit):
            raise RunError(f"{submit} is not on the PATH; run this where {profile.system} jobs can be submitted")
        try:
            cluster = stack.enter_context(profile.cluster_class()(**scripts.arguments(profile, self._scheduler)))
        except (TypeError, ValueError, RuntimeError, ImportError) as error:
            raise InputError(f"the cluster of this profile cannot start: {error}") from None
        if is_slurm and not (trial := call([submit, "--test-only"], scripts.job(cluster, "trial").job_script()))[0]:
            raise InputError(f"Slurm refuses the jobs of this profile: {' '.join(trial[1].split())}")
        client = stack.enter_context(Client(cluster, set_as_default=False))
        listing = ["squeue", "--noheader", "--all", "--format=%i", f"--user={_user()}"] if is_slurm else ["qstat"]
        self._fleet = Fleet(lambda name: scripts.job(cluster, name), listing)
        stack.callback(self._fleet.close)
        return client

    def _tend(self, roster: Roster, planner: Planner) -> None:
        if time.monotonic() > self._tended + _TENDING_SECONDS:
            profile, self._tended = self.profile, time.monotonic()
            threads = planner.threads_of_use(_WORTH_A_CORE_SECONDS, profile.max_jobs * profile.cores)
            jobs = max(math.ceil(threads / profile.cores), profile.min_jobs, 1)
            self._fleet.want(jobs, (w.name for w in roster.workers), (w.name for w in roster.workers if w.task))

    def _prospects(self) -> str:
        return f"; {queue}" if (queue := str(self._fleet)) else ""


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return str(os.getuid())
