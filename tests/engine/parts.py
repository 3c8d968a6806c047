"""Plug-ins that are cheap, slow, faulty or deadly on request."""

import ctypes
import errno
import os
import signal
import time
import warnings
from pathlib import Path

import numpy as np

from simstudy.extend import estimator, generator, hypothesis_test


@generator
def shifted(n, rng, mu: float, refuse_above: float = 1.0):
    if rng.random() > refuse_above:
        raise ArithmeticError("no sample today")
    return mu + rng.standard_normal(n)


@estimator(quantities=["mu"], se=["usual"])
def mean(y, seconds: float = 0.0, raise_above: float = 99.0, warn_above: float = 99.0, die_above: float = 99.0):
    time.sleep(seconds)
    if y[0] > die_above:
        os._exit(9)
    if y[0] > raise_above:
        raise ValueError("the first value is too large")
    if y[0] > warn_above:
        warnings.warn("the first value is large", stacklevel=1)
    return {"mu": y.mean()}, {"mu": y.std(ddof=1) / len(y) ** 0.5}


def fail(error):
    raise error


LEAKED = []
TROUBLES = {
    "raise": lambda: fail(ValueError("not today")),
    "sleep": lambda: time.sleep(1000),
    "spin": lambda: ctypes.PyDLL(None).sleep(1000),  # holds the GIL, though a signal cuts it short
    "crash": lambda: os._exit(9),
    "killed": lambda: os.kill(os.getpid(), signal.SIGKILL),
    "suspended": lambda: os.kill(os.getpid(), signal.SIGSTOP),
    "full disk": lambda: fail(OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))),
    "no memory": lambda: fail(MemoryError()),
    "no package": lambda: __import__("a_package_that_is_not_here"),
    "leak": lambda: LEAKED.append(b"x" * 2**23),
    "wear": lambda: LEAKED.append(0) or (len(LEAKED) > 60 and os._exit(9)),
}


def have(trouble, flag, once):
    """Trouble comes while the file `flag` exists, and leaves its process's number in there."""
    if Path(flag).exists():
        Path(flag).unlink() if once else Path(flag).write_text(str(os.getpid()))
        TROUBLES[trouble]()


@estimator(quantities=["mu"], se=["usual"])
def troubled(y, trouble: str, flag: str, above: float = -99.0, once: bool = False):
    if y[0] > above:
        have(trouble, flag, once)
    return {"mu": y.mean()}, {"mu": y.std(ddof=1) / len(y) ** 0.5}


@estimator(quantities=["mu"], batched=True)
def troubled_batch(y, trouble: str, flag: str, above: float):
    y = np.asarray(y)
    if (y[:, 0] > above).any():
        have(trouble, flag, False)
    return {"mu": y.mean(axis=1)}


@estimator(quantities=["low", "mu", "high"], se=["range", "usual"])
def extremes(y):
    estimate = {"low": y.min(), "mu": (y.min() + y.max()) / 2, "high": y.max()}
    return estimate, {"range": {"mu": y.max() - y.min()}, "usual": {"low": y.std(), "high": y.var()}}


@hypothesis_test
def sign(y):
    return (y > 0).sum(), (y > 0).mean()
