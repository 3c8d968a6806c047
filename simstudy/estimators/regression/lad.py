"""Least absolute deviations."""

from dataclasses import dataclass

from simstudy.estimators.regression.family import Regression
from simstudy.solvers.gauss_newton import ABSOLUTE


@dataclass(frozen=True, kw_only=True)
class Lad(Regression):
    """Least absolute deviations: the mean's parameters that minimise Σₜ |yₜ - gₜ(θ)|.

    Where gₜ is linear in θ, this is the exact minimum, ties or not. With MA terms it is a local minimum,
    reached by exact L1 regressions on the linearised residuals.
    """

    name = "lad"
    loss = ABSOLUTE
