"""Least absolute deviations."""

from dataclasses import dataclass

import numpy as np

from simstudy.arrays import Floats
from simstudy.estimators.base import Setting
from simstudy.estimators.regression.family import Regression
from simstudy.estimators.residuals import Residuals, mean_of
from simstudy.fit_status import Status
from simstudy.models.model import Model, Presample
from simstudy.models.series import Series
from simstudy.solvers.gauss_newton import Loss
from simstudy.solvers.l1 import l1_regression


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
    loss = Loss(1, _regress)


def lad_mean(model: Model, series: Series, presample: Presample) -> Floats:
    """The LAD estimates of the mean's parameters, as a start for another estimator; NaN where they fail.

    Under heavy tails, a likelihood is a narrow spike in the ARMA coefficients, with local optima beside it.
    LAD converges at the same rate, so it lands on the spike.
    """
    with np.errstate(all="ignore"):
        found = Lad().search(Residuals(mean_of(model), series, presample), Setting(model, presample))
    return np.where(found.status[:, None] == Status.FAILED, np.nan, found.theta)
