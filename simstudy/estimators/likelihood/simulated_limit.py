"""The limit law of a likelihood whose score does not split into the past and one innovation.

That is so where a model states its own density, or reads the law. A and B of A⁻¹BA⁻¹ are then the means of the
Hessian and of the scores' outer product at the true θ, along a long simulation on streams of their own.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from simstudy.arrays import Floats
from simstudy.estimators.base import Asymptotics, Setting
from simstudy.estimators.search import Search
from simstudy.kernels.linalg import inverse
from simstudy.laws.base import Law
from simstudy.models.lyapunov import lyapunov_exponent
from simstudy.models.moments import CRITICAL, NoLimitError
from simstudy.models.process import Process
from simstudy.models.series import Series
from simstudy.solvers.criterion import Expansion
from simstudy.streams import Streams

_PATHS, _LENGTH = 64, 8000
_OFF_CENTRE = 50.0
"""A score statistic beyond this shows that the truth is not what the likelihood estimates."""


_Expand = Callable[[Series, Setting, Floats], Expansion]


def simulated_limit(estimator: Search, setting: Setting, law: Law, free: Floats, expansion: _Expand) -> Asymptotics:
    """`free` spans the directions in which the estimator of this `law` can move."""
    try:
        return _limit(estimator, setting, law, free, expansion)
    except NoLimitError as reason:
        return Asymptotics(notes=dict.fromkeys(estimator.quantities(setting), str(reason)))


def _limit(estimator: Search, setting: Setting, law: Law, free: Floats, expansion: _Expand) -> Asymptotics:
    process, names = setting.source, estimator.quantities(setting)
    if not isinstance(process, Process) or process.model != setting.model:
        raise NoLimitError("the fitted model is not the true one")
    if lyapunov_exponent(process.model, process.theta, process.law) > -CRITICAL:
        raise NoLimitError("no limit is known unless the process is stationary")
    truth = {
        name: value for name, value in process.truth.items() if process.law.name == law.name or name not in law.shape
    }
    if unknown := [name for name in names if name not in {**truth, **estimator.fixed}]:
        raise NoLimitError(f"the true law has no {unknown[0]}")
    theta = np.array([[estimator.fixed.get(name, truth.get(name)) for name in names]], dtype=float)
    lower, upper = estimator.box(setting, np.full(1, np.nan))
    if (edge := ((lower != upper) & ((theta <= lower) | (theta >= upper)))[0]).any():
        raise NoLimitError(f"the true {names[edge.argmax()]} is not inside its bounds")

    streams = Streams.keyed("design moments", replications=range(_PATHS))
    series = replace(process, burn_in=0).simulate(streams, _LENGTH).series
    at = expansion(series, replace(setting, presample="zero"), np.repeat(theta, _PATHS, axis=0))
    a, b = (free.T @ each.mean(axis=0) @ free / _LENGTH for each in (at.hessian, at.outer))
    score = free.T @ at.gradient.sum(axis=0)
    if not score @ inverse(b) @ score < _OFF_CENTRE * _PATHS * _LENGTH:
        raise NoLimitError("this likelihood is not centred on the true θ")
    variances = np.diagonal(free @ inverse(a) @ b @ inverse(a) @ free.T)
    notes = {name: "it is not identified" for name, each in zip(names, variances, strict=True) if not each >= 0}
    notes |= dict.fromkeys(estimator.fixed, "it is held fixed")
    return Asymptotics({n: math.sqrt(each) for n, each in zip(names, variances, strict=True) if n not in notes}, notes)
