"""A risk premium: the present scale in the mean."""

import math
from collections.abc import Mapping

import numpy as np

from simstudy.errors import InputError
from simstudy.laws.base import Law
from simstudy.models.part import ModelPart, Theta
from simstudy.models.past import Past, Values
from simstudy.parameter import Parameter

_POWERS = {"scale": 1, "variance": 2, "log": 0}


class InMean(ModelPart):
    """gₜ = in_mean · σₜ; in_mean("variance") takes σₜ², and in_mean("log") takes log σₜ²."""

    name = "in_mean"

    def __init__(self, form: str = "scale") -> None:
        if not isinstance(form, str) or form not in _POWERS:
            raise InputError(f"the form is 'scale', 'variance' or 'log', not {form!r}")
        self._power = _POWERS[form]
        self.parameters = (Parameter("in_mean", units=1 - self._power, scale_power=-self._power),)

    def mean(self, theta: Theta, past: Past) -> Values:
        return theta["in_mean"] * (past.sigma(0) ** self._power if self._power else 2 * np.log(past.sigma(0)))

    def growth_rate(self, theta: Mapping[str, float], law: Law) -> float:
        return -math.inf
