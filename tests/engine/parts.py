"""Plug-ins that are cheap, slow, faulty or deadly on request."""

import os
import time
import warnings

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


@estimator(quantities=["low", "mu", "high"], se=["range", "usual"])
def extremes(y):
    estimate = {"low": y.min(), "mu": (y.min() + y.max()) / 2, "high": y.max()}
    return estimate, {"range": {"mu": y.max() - y.min()}, "usual": {"low": y.std(), "high": y.var()}}


@hypothesis_test
def sign(y):
    return (y > 0).sum(), (y > 0).mean()
