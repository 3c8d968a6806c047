"""What dask-jobqueue is told, so that a profile's job script asks for what it uses and its text stays text.

dask-jobqueue pastes every value into the script as it is.
"""

import logging
import math
import re
import shlex
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import dask
from dask.utils import parse_bytes

from simstudy.engine.profile import LOOPBACK, Profile

_LONGEST_MARGIN = 300
_PLAIN = re.compile(r"[\w@%+=:,./-]+")
_ACTIVE = re.compile(r'[\\"`]|\$(?![A-Za-z_]|\{[A-Za-z_]\w*\})')


def arguments(profile: Profile, scheduler: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the cluster class. Workers retire before the wall time, at different moments."""
    margin = min(profile.seconds / 5, _LONGEST_MARGIN)
    worker = ["--lifetime", f"{profile.seconds - margin:.0f}s", "--lifetime-stagger", f"{margin / 4:.0f}s"]
    worker += ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    site = {"queue": profile.queue, "project" if profile.system == "sge" else "account": profile.account}
    site |= {"interface": profile.interface}
    options = {"job_name": "simstudy", "silence_logs": logging.ERROR, "processes": 1, "python": sys.executable}
    options |= {key: value for key, value in site.items() if value is not None} | profile.jobqueue
    options |= {
        "cores": profile.cores,
        "memory": profile.memory,
        "walltime": profile.walltime,
        "python": " ".join(_command(str(options["python"]))),
        "worker_extra_args": [*worker, *_flags(profile.jobqueue.get("worker_extra_args", ()))],
        "scheduler_options": {**scheduler, **({"host": profile.host} if profile.host else {})},
    }
    if "local_directory" in options:
        options["local_directory"] = quoted(str(options["local_directory"]))
    if profile.system != "slurm":  # they take no days
        minutes, seconds = divmod(profile.seconds, 60)
        options["walltime"] = f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return options | {"slurm": _for_slurm, "pbs": _for_pbs, "sge": _for_sge}[profile.system](profile, options)


def job(cluster: Any, name: str) -> Any:
    """A job of the cluster, not yet submitted, whose workers bear this name."""
    options = dict(cluster.new_spec["options"])
    if security := options.pop("security"):
        files = security.get_tls_config_for_role("worker")
        flags = [
            f"--tls-{key.replace('_', '-')} {quoted(files[key])}" for key in ("ca_file", "cert", "key") if files[key]
        ]
        options["worker_extra_args"] = [*options["worker_extra_args"], *flags]
    return cluster.job_cls(cluster.scheduler.address, name=name, **options)


def quoted(word: str) -> str:
    """One word of the shell, in which only `$NAME`, `${NAME}` and a leading `~/` mean anything."""
    if _PLAIN.fullmatch(word):
        return word
    return '"' + _ACTIVE.sub(r"\\\g<0>", re.sub("^~(?=/|$)", "$HOME", word)) + '"'


def _command(text: str) -> Iterator[str]:
    """A program's path, or a command such as "singularity exec image.sif python"."""
    return map(quoted, [text] if Path(text).is_file() else _split(text))


def _flags(given: Any) -> Iterator[str]:
    """A flag may be given together with its value."""
    for text in map(str, given):
        yield from map(quoted, _split(text) if text.startswith(("-", '"', "'")) else [text])


def _split(text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError:  # a lone quote is just a character
        return text.split()


def _for_slurm(profile: Profile, options: Mapping[str, Any]) -> dict[str, Any]:
    folder = options.get("log_directory", "")
    if " " not in folder:
        return {}
    Path(folder).mkdir(parents=True, exist_ok=True)
    logs = [f'-{kind[0]} "{folder}/{options["job_name"]}-%J.{kind}"' for kind in ("err", "out")]
    return {"log_directory": None, "job_extra_directives": [*logs, *_configured(profile, "job_extra_directives")]}


def _for_pbs(profile: Profile, options: Mapping[str, Any]) -> dict[str, Any]:
    """A PBS job starts in the home folder."""
    return {"job_script_prologue": ['cd "$PBS_O_WORKDIR"', *_configured(profile, "job_script_prologue")]}


def _for_sge(profile: Profile, options: Mapping[str, Any]) -> dict[str, Any]:
    """Cores are the slots of a parallel environment, and memory is asked for by the slot."""
    given = _configured(profile, "job_extra_directives")
    ours = {"-S": "/bin/bash"} | (
        {"-pe": f"{profile.parallel_environment} {profile.cores}"} if profile.cores > 1 else {}
    )
    named = " ".join(given).split()
    directives = [f"{flag} {value}" for flag, value in ours.items() if flag not in named]
    if not re.search(r"(mem|rss)\w*=", " ".join([*given, *_configured(profile, "resource_spec")])):
        directives.append(f"-l mem_free={math.ceil(parse_bytes(profile.memory) / profile.cores / 2**20)}M")
    return {"job_extra_directives": [*directives, *given]}


def _configured(profile: Profile, key: str) -> list[str]:
    """What the profile gives, under either of a key's names, or else Dask's configuration."""
    older = {"job_extra_directives": "job_extra", "job_script_prologue": "env_extra"}.get(key)
    value = profile.jobqueue.get(key, profile.jobqueue.get(older or key))
    value = dask.config.get(f"jobqueue.{profile.system}.{key}", None) if value is None else value
    return [value] if isinstance(value, str) else list(value or ())
