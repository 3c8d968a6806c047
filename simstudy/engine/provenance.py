"""What a run's numbers depend on besides the study: the versions of the code, and the machine."""

import hashlib
import platform
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from simstudy.version import __version__

_NUMERICAL = ("numpy", "scipy", "numba", "llvmlite")
_OTHERS = ("dask", "xarray", "zarr")


@cache
def versions() -> dict[str, str]:
    ours = {"simstudy": __version__, "python": platform.python_version()}
    return ours | {name: version(name) for name in (*_NUMERICAL, *_OTHERS)}


@cache
def fingerprint() -> dict[str, str]:
    """What a worker must have in common with its client."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for file in sorted(package.rglob("*.py"), key=Path.as_posix):
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    shared = {name: versions()[name] for name in ("simstudy", *_NUMERICAL)}
    return shared | {
        "python": ".".join(platform.python_version_tuple()[:2]),
        "simstudy's source": digest.hexdigest()[:12],
    }


@cache
def processor() -> str:
    """The kind of this one, as far as it bears on the bits: what the kernels are compiled for, and numpy's paths."""
    from llvmlite import binding
    from numba import config

    name = config.CPU_NAME or binding.get_host_cpu_name()
    extensions = np.show_config(mode="dicts")["SIMD Extensions"]
    paths = extensions.get("found") or extensions.get("baseline") or ["none"]
    return f"{platform.machine()} {name} (numpy: {' '.join(paths)})"


def processors(runs: list[dict[str, Any]]) -> list[str]:
    """The kinds that have computed for a cube, as far as its runs recorded them."""
    return list(dict.fromkeys(kind for run in runs for kind in run.get("processors", ())))


def differences(theirs: dict[str, str], ours: dict[str, str]) -> str:
    """Such as "numpy 2.3.1, not 2.4.0"; empty if there are none."""
    return "; ".join(
        f"{name} {theirs[name]}, not {ours[name]}" for name in ours if theirs.get(name, ours[name]) != ours[name]
    )


def other_versions(attributes: Mapping[str, Any]) -> str:
    """How the versions that have computed for a cube with these attributes differ from those here."""
    used = [attributes.get("versions", {}), *(run["versions"] for run in attributes["runs"] if run["fits"])]
    return "; ".join(dict.fromkeys(filter(None, (differences(each, versions()) for each in used))))


def new_record(file: str, overwritten: list[str]) -> dict[str, Any]:
    """An entry of a cube's `runs`. Its outcome stays "unfinished" if the run is killed."""
    return {
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "outcome": "unfinished",
        "seconds": 0.0,
        "fits": 0,
        "file": file,
        "workers": "",
        "processors": {},
        "overwritten": overwritten,
        "versions": versions(),
        "platform": f"{platform.system()} {platform.machine()}",
    }
