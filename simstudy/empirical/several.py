"""A fit to several series at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from simstudy.arrays import Floats
from simstudy.empirical.fitted import Fitted, Path
from simstudy.empirical.preparation import as_observations
from simstudy.errors import InputError, Problem
from simstudy.estimators.likelihood.family import Gqmle
from simstudy.estimators.vector.least_squares import VarLeastSquares
from simstudy.estimators.vector.two_step import TwoStep
from simstudy.files.series import Observations
from simstudy.inference.base import Plan
from simstudy.inference.derived.lyapunov import Lyapunov
from simstudy.inference.forecasts.several import joint_forecast
from simstudy.inference.tests.portmanteau import Hosking
from simstudy.models.process import Sample
from simstudy.models.series import Series
from simstudy.models.vector.model import VectorModel, stacked
from simstudy.models.vector.var import largest_root


def as_columns(y: Any) -> list[Observations]:
    """One series, or the columns of a data frame or of an (n, k) array."""
    if hasattr(y, "columns"):
        columns = [y.iloc[:, i] for i in range(len(y.columns))]
        return [as_observations(each) for each in (columns if len(columns) > 1 else [y])]
    cells: Any = np.ma.asanyarray(y, dtype=object)
    if cells.ndim != 2 or cells.shape[1] < 2:
        return [as_observations(y)]
    if cells.shape[1] > cells.shape[0]:
        raise InputError(Problem(f"must be one series, or one in each column, not of the shape {cells.shape}", "y"))
    return [replace(as_observations(cells[:, i]), name=f"y{i + 1}") for i in range(cells.shape[1])]


@dataclass(frozen=True, eq=False)
class JointlyFitted(Fitted):
    """y is (n, k). The arrays of `path` lack the first rows, on which the fit conditions."""

    PORTMANTEAU = Hosking

    @staticmethod
    def batch_of(y: Floats) -> Series:
        return Series(y[None])

    @cached_property
    def model(self) -> VectorModel:
        model = self.plan.setting.model
        assert isinstance(model, VectorModel)
        if missing := [name for name in model.names if name not in self.plan.names]:
            raise InputError(f"a fit to several series needs all parameters, but {missing[0]} is not estimated")
        return model

    def filter(self, y: Floats) -> Path:
        """z is η̂: standardised, and rid of the correlation between the series."""
        model, arguments = self.model, (Series(y[None]), self.theta, self.plan.setting.presample)
        at, z, scale = model.blocks(self.theta), model.filter(*arguments).z[0], model.scales(*arguments)[0]
        own = self._standardised if model.margin else model.shocks(arguments[0], at)[0] / scale
        return Path(y[-len(z) :] - scale * own, scale, z)

    @cached_property
    def correlations(self) -> Floats:
        """(times, k, k) conditional correlations of the shocks."""
        model, (times, k) = self.model, self.path.z.shape
        if model.correlation:
            dependence = model.blocks(self.theta).dependence
            return model.correlation.path(dependence, self._standardised[None], self.plan.setting.presample)[0, :-1]
        cov = joint_forecast(model, self.sample.series, self.theta, "zero", 1).variance[0, 0]
        return np.broadcast_to(cov / np.sqrt(np.outer(np.diag(cov), np.diag(cov))), (times, k, k))

    @cached_property
    def lyapunov(self) -> float:
        """The largest of the margins' exponents."""
        model, at = self.model, self.model.blocks(self.theta)
        plan = Plan(Gqmle(), replace(self.plan.setting, fitted=model.margin))
        if any(Lyapunov().problems(plan)):
            return math.nan
        shocks = Sample(
            stacked(model.shocks(self.sample.series, at)), self.sample.streams.take(np.zeros(model.series, int))
        )
        with np.errstate(all="ignore"):
            return float(np.max(Lyapunov().estimate(plan, shocks, at.margins)))

    @property
    def var_root(self) -> float:
        return largest_root(self.model.blocks(self.theta).ar[0]) if self.model.order else math.nan

    def likelihood(self) -> tuple[float, int]:
        if not isinstance(self.plan.estimator, VarLeastSquares | TwoStep):
            return math.nan, 0
        return -float(self.outcome.objective[0]), len(self.model.names) - len(getattr(self.plan.estimator, "fixed", ()))

    def forecasts(self, steps: int) -> Sequence[tuple[Any, Any]]:
        mean, covariance = joint_forecast(
            self.model, self.sample.series, self.theta, self.plan.setting.presample, steps
        )
        return [(tuple(m), tuple(map(tuple, v))) for m, v in zip(mean[0].tolist(), covariance[0].tolist(), strict=True)]

    @cached_property
    def _standardised(self) -> Floats:
        return self.model.standardised(self.sample.series, self.model.blocks(self.theta), self.plan.setting.presample)[
            0
        ]
