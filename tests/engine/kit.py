"""Studies and checks that the engine's tests share."""

import json
import os
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

from simstudy.cube.read import open_cube
from simstudy.cube.status import status
from simstudy.engine.run import run
from simstudy.errors import InputError
from simstudy.streams import Streams
from simstudy.study.load import load_study

PARTS = Path(__file__).with_name("parts.py")
LABELS = ("scenario", "innovation", "n", "estimator", "quantity", "se_kind", "test")


def means(**changes):
    """A study that needs no model, and so hardly any compiled code."""
    return {
        "name": "study",
        "seed": 7,
        "replications": 100,
        "n": [5, 9],
        "plugins": [str(PARTS)],
        "generator": "shifted",
        "scenarios": {"zero": {"theta": {"mu": 0.0}}},
        "estimators": {"mean": {}},
    } | changes


def slow(seconds=0.01, **changes):
    return means(estimators={"mean": {"seconds": seconds}}, **changes)


def troubled(folder, trouble, count=1, **options):
    """A study in which the `count` samples with the largest first values meet trouble; and their replications."""
    (folder / "flag").touch()
    study = load_study(means())
    streams = Streams.keyed(7, "zero", study.innovations[0], 5, replications=range(100))
    first = np.array(study.source("zero", study.innovations[0]).simulate(streams, 5).data)[:, 0]
    above = float(np.sort([first.min() - 1, *first])[-count - 1])
    options = {"kind": "troubled", "trouble": trouble, "flag": str(folder / "flag"), "above": above} | options
    return means(n=[5], estimators={"extremes": {}, "mean": options}), np.flatnonzero(first > above).tolist()


def untroubled(study, folder):
    """The clean cube of a `troubled` study, whose troubles end here."""
    (folder / "flag").unlink(missing_ok=True)
    return clean(study, folder)


def garch(**changes):
    return {
        "name": "study",
        "seed": 7,
        "replications": 100,
        "n": [60, 120],
        "model": "garch(1,1)",
        "scenarios": {"mild": {"theta": {"omega": 0.2, "alpha1": 0.2, "beta1": 0.5}}},
        "innovations": {"normal": {}},
        "estimators": {"gqmle": {"tests": {"flat": {"kind": "wald", "restriction": "alpha1 = 0.2"}}}},
    } | changes


def save(study, file):
    """Write a study as TOML."""

    def spelled(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{json.dumps(key)} = {spelled(each)}" for key, each in value.items()) + "}"
        return json.dumps(value)

    file.write_text("".join(f"{key} = {spelled(value)}\n" for key, value in study.items()), encoding="utf-8")
    return file


def clean(study, folder):
    """The cube of one undisturbed run, in memory."""
    return run(study, folder / "clean", workers=1).load()


def plainly(path):
    """The cube as xarray reads it without simstudy."""
    with warnings.catch_warnings(action="error"):
        return xr.open_zarr(path, chunks=None).load()


def assert_same_bits(cube, expected):
    assert set(cube.variables) == set(expected.variables)
    for name in expected.variables:
        ours, theirs = cube[name].values, expected[name].values
        assert cube[name].dims == expected[name].dims
        if theirs.dtype.kind in "fi":
            np.testing.assert_array_equal(ours, theirs, err_msg=name, strict=True)
            assert ours.tobytes() == theirs.tobytes(), name
        else:
            assert ours.tolist() == theirs.tolist(), name


def assert_equals_clean(path, expected):
    """Both readers find the clean run's cube, and nothing is left lying about."""
    assert_same_bits(open_cube(path).load(), expected)
    assert_same_bits(plainly(path).sel({dim: expected[dim].values for dim in LABELS}), expected)
    assert [file.name for file in Path(path, "ledger").glob("*/*") if file.parent.name != "receipts"] == []


def assert_part_of(cube, expected):
    """What the cube calls done is the clean run's, and the rest is blank."""
    expected = expected.sel({dim: cube[dim].values for dim in (*LABELS, "replication")})
    done = cube["status"] != 0
    for name in ("estimate", "se", "statistic", "pvalue"):
        np.testing.assert_array_equal(cube[name], expected[name].where(done))


def fits_done(path):
    try:
        fits = status(path).fits
    except InputError:
        return 0
    return sum(fits.values()) - fits["pending"]


def last_run(cube):
    return cube.attrs["runs"][-1]


def chunk_files(path):
    """When each chunk of replications was written."""
    files = (file for name in ("estimate", "se", "status") for file in Path(path, name).glob("c.*"))
    return {file: (file.stat().st_ino, file.stat().st_mtime_ns) for file in files}


def command(*arguments, **options):
    """Start `simstudy` in a process of its own."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-m", "simstudy", *map(str, arguments)], **pipes, **options)


def as_in_a_terminal():
    os.setsid()
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_for(condition, seconds=180, pause=0.05):
    deadline = time.monotonic() + seconds
    while not (answer := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return answer


def streams(cube, n):
    """The streams of a cube's first scenario and innovation."""
    labels = cube.attrs["study"]["seed"], cube["scenario"].values[0], cube["innovation"].values[0], n
    return Streams.keyed(*labels, replications=cube["replication"].values)
