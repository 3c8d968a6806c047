"""Least absolute deviations."""

from dataclasses import dataclass

import numpy as np

from simstudy.arrays import Floats
from simstudy.estimators.gauss_newton import Loss
from simstudy.estimators.l1 import l1_regression
from simstudy.estimators.regression import Regression


def _regress(x: Floats, y: Floats, weights: Floats, lower: Floats, upper: Floats) -> Floats:
    beta, solved = l1_regression(x, y, weights, lower, upper)
    return np.where(solved[:, None], beta, np.nan)


@dataclass(frozen=True, kw_only=True)
class Lad(Regression):
    """Least absolute deviations: the mean's parameters that minimise Σₜ |yₜ - gₜ(θ)|.

    Where gₜ is linear in θ, this is the exact minimum, ties or not. With MA terms it is a local minimum,
    reached by exact L1 regressions on the linearised residuals.
    """

    name = "lad"
    loss = Loss(1, _regress, exact=True)
