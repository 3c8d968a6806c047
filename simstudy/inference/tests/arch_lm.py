"""Engle's test for ARCH effects."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from simstudy.arrays import Floats
from simstudy.inference.base import Plan, Verdict
from simstudy.inference.tests.sample import PositiveLag, SampleTest, listed
from simstudy.solvers.nested import lag_block, polynomials, squares_left, triangle


@dataclass(frozen=True, kw_only=True)
class ArchLm(SampleTest):
    """(n - lags) R² of the regression of xₜ² on a constant and its own lags, against χ²(lags).

    Attributes:
        centre: subtract the mean of x first.
    """

    lags: PositiveLag | tuple[PositiveLag, ...] = 10
    centre: bool = False

    name = "arch_lm"
    resampled_by = ("parametric", "residual")

    def verdict(self, x: Floats, plan: Plan) -> Verdict:
        squares = np.square(x - x.mean(axis=1, keepdims=True) if self.centre else x)
        statistic = np.column_stack([_statistic(squares, lags) for lags in listed(self.lags)])
        return Verdict(statistic, special.chdtrc(listed(self.lags), statistic), tail="upper")


def _statistic(squares: Floats, lags: int) -> Floats:
    times = squares.shape[1] - lags
    if times <= lags + 1:
        return np.full(len(squares), np.nan)
    lagged = lag_block(squares, lags)
    left = squares_left(triangle([polynomials(1, times), lagged[:, 1:], lagged[:, :1]]))
    return times * (1 - left[:, -1] / left[:, 1])
