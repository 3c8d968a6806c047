"""GLAD for any model, as the limit of smooth likelihoods: |z| is replaced by √(z² + ε²), and ε shrinks.

Each stage starts from the minimum of the last. The final criterion is within about ε per parameter of a
local minimum of the true one.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simstudy.arrays import Floats
from simstudy.estimators.base import Setting
from simstudy.estimators.likelihood.criteria import likelihood
from simstudy.estimators.likelihood.family import Mle
from simstudy.estimators.likelihood.loss import ROUNDING_WIDTHS
from simstudy.laws.laplace import Laplace
from simstudy.models.series import Series
from simstudy.parameter import Parameter
from simstudy.solvers.criterion import Region, Solution
from simstudy.solvers.newton import newton

_NUMERICAL_STAGES = 3  # finite differences cannot resolve a sharper corner


@dataclass(frozen=True)
class _Rounded(Laplace):
    """The Laplace law, with the corner of its log-density rounded."""

    width: float = ROUNDING_WIDTHS[0]

    smooth = True

    def logpdf(self, x: ArrayLike) -> Floats:
        return -np.sqrt(np.square(x) + self.width**2)

    def score(self, x: ArrayLike) -> Floats:
        return -np.divide(x, np.hypot(x, self.width))


@dataclass(frozen=True)
class _Sharper(_Rounded):
    """As a shape the width is given at run time, so one kernel serves all stages."""

    shapes = (Parameter("width"),)


def first_stage(fixed: Any, bounds: Any, start: Any) -> Mle:
    """The smoothest of the likelihoods, which is also the one that tries several starts."""
    return Mle(law=_Rounded(), fixed=fixed, bounds=bounds, start=start)


def sharpen(series: Series, setting: Setting, theta: Floats, region: Region, weights: Floats | None = None) -> Solution:
    """Follow the minimum from `theta` through the stages. Its value is that of the true criterion."""
    model, rows = setting.model, np.arange(len(series))
    for width in ROUNDING_WIDTHS if model.is_compiled else ROUNDING_WIDTHS[:_NUMERICAL_STAGES]:
        criterion = likelihood(model, _Sharper(width), series, setting.presample, False, weights)
        found = newton(criterion, rows, theta, region)
        theta = found.theta
    path = model.filter(series, theta, setting.presample)
    terms = path.log_scale + np.abs(path.z)
    return Solution(theta, np.sum(terms if weights is None else weights * terms, axis=1), found.status)
