"""The regressors of a fit to real data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simstudy.arrays import Floats
from simstudy.empirical.preparation import as_observations
from simstudy.empirical.request import Request
from simstudy.errors import InputError, Problem, Problems, unknown
from simstudy.files.series import Observations


def as_regressors(given: Any, request: Request, y: Observations) -> dict[str, Floats]:
    """Those that the model reads, from a mapping or a data frame. Each begins where y does, and may go on after it."""
    if (given is None) == bool(request.regressors):
        needed = f"the model reads {', '.join(request.regressors)}; give a data frame, or a dict of series by name"
        cause = needed if given is None else 'the model reads none; add a part such as regression("x")'
        raise InputError(Problem(cause, "regressors"))
    if hasattr(given, "iloc") and not hasattr(given, "columns"):
        given = {given.name: given}
    problems, found = Problems(), {}
    for name in request.regressors:
        with problems.at("regressors"):
            if name not in given:
                raise InputError(unknown("regressor", name, given))
            found[name] = (x := as_observations(given[name])).values
            if len(x.times) and len(y.times) and list(x.times[: len(y.times)]) != list(y.times):
                raise InputError(f"the index of {name} does not begin with that of y")
            if len(x.values) < len(y.values):
                raise InputError(f"{name} has {len(x.values):,} values, and y has {len(y.values):,}")
    problems.raise_any()
    return found


def check_regressors(request: Request, regressors: Mapping[str, Floats], n: int) -> None:
    """Refuse one that cannot be told from 0, or that ends before the forecasts do."""
    problems, extras = Problems(), request.extras
    for name in request.regressors:
        if not np.any(regressors[name][:n]):
            problems.add(f"the regressor {name} is 0 throughout")
        for key, steps in (("forecast", extras.forecast), ("risk", int(bool(extras.risk)))):
            if (ahead := len(regressors[name]) - n) < steps:
                cause = f"this needs the next {steps} values of the regressor {name}, and {ahead} are given"
                problems.add(f"{cause}; give them with --future, or in Python after its last value", key)
    problems.raise_any()
