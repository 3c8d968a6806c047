"""The Hannan–Rissanen regression of an ARMA series on its lags and on the residuals of a long autoregression."""

import numpy as np

from simstudy.arrays import Floats
from simstudy.estimators.residuals import Residuals, is_arma
from simstudy.estimators.starts.autocovariation import arma_orders, default_order, long_autoregression_residuals
from simstudy.models.model import Model
from simstudy.models.terms import NEARLY_ONE, Driver
from simstudy.solvers.criterion import Region, Solution
from simstudy.solvers.gauss_newton import Loss
from simstudy.solvers.l1 import l1_regression


def hannan_rissanen(model: Model, y: Floats, order: int, region: Region) -> Solution:
    """The L1 regression, for a model without a scale. θ and the sum are NaN where it fails.

    An MA polynomial that is not invertible has its roots scaled onto the edge of the region.
    """
    (count, n), q = y.shape, arma_orders(model)[1]
    theta, value, solved = np.full(region.lower.shape, np.nan), np.full(count, np.nan), np.zeros(count, dtype=bool)
    if n >= shortest_series(model, order):
        sources = {Driver.ONE: np.ones(y.shape), Driver.SERIES: y}
        if q:
            sources[Driver.SHOCK] = np.pad(long_autoregression_residuals(model, y, order), ((0, 0), (order, 0)))
        first = order + q
        x = np.stack([sources[term.source][:, first - term.lag : n - term.lag] for term in model.mean_terms], axis=1)
        theta, solved = l1_regression(x, y[:, first:], 1.0, region.lower, region.upper)
        theta = np.clip(region.drawn_in(theta, NEARLY_ONE), region.lower, region.upper)
        value = np.sum(np.abs(y[:, first:] - np.sum(theta[..., None] * x, axis=1)), axis=1)
    return Solution.of(region, np.arange(count), theta, value, solved)


def shortest_series(model: Model, order: int) -> int:
    """The fewest observations for a long autoregression of this order."""
    return order + arma_orders(model)[1] + len(model.names) + 1


def regression_start(loss: Loss, residuals: Residuals, plain: Floats, region: Region) -> Floats:
    """The Hannan–Rissanen estimate where it has a smaller sum than `plain`. It may fail."""
    model, series = residuals.model, residuals.series
    if residuals.linear or not is_arma(model):
        return plain
    regression = hannan_rissanen(model, series.y, default_order(model, series.n), region).theta
    sums = [loss.total(residuals.linearise(each)[0], np.ones(1)) for each in (regression, plain)]
    return np.where(((sums[0] < sums[1]) & region.admits(regression))[:, None], regression, plain)
