"""What `solve` is asked to reach."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

from simstudy.analysis.names import COMPARATIVE
from simstudy.errors import InputError, Problem, Problems
from simstudy.study.design import Study


class Goal(NamedTuple):
    """A measure's target, the range to search, and the further arguments of `summarize`."""

    measure: str
    value: float
    ends: tuple[float, float]
    options: Mapping[str, Any]

    @classmethod
    def of(cls, target: object, between: Sequence[float] | None, level: float, confidence: float) -> "Goal":
        name = value = None
        with suppress(ValueError):
            if isinstance(target, str):
                name, value = target.rpartition("=")[0].strip(), float(target.rpartition("=")[2])
            elif isinstance(target, Mapping):
                [(name, value)] = target.items()
        if not (name and isinstance(name, str) and isinstance(value, Real) and math.isfinite(value)):
            raise InputError(Problem(f"got {target!r}, expected one such as rejection_rate=0.8", "target"))
        low = high = None
        with suppress(ValueError, TypeError):
            low, high = (-math.inf, math.inf) if between is None else map(float, between)
        if low is None or high is None or not low < high:
            raise InputError(Problem(f"got {between!r}, expected a lower and a higher number", "between"))
        options = {"level": level, "confidence": confidence}
        if lists := [setting for setting, given in options.items() if not isinstance(given, Real)]:
            raise InputError(Problem("give one number", lists[0]))
        return cls(name, float(value), (low, high), options)

    def check(self, study: Study) -> None:
        problems, name = Problems(), self.measure
        with problems.at("target"):
            study.offer.check([name])
            pooled = {study.axes.dimension(key) for key in study.offer.pools(name)} - {"quantity"}
            if pooled or COMPARATIVE.keys() & set(study.offer.bases(name)):
                raise InputError(f"{name} rests on several cells or estimators, and solve follows one at a time")
        problems.raise_any()
