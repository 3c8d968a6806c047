"""Global least absolute deviations (GLAD): minimise Σ [log σₜ(θ) + |yₜ − gₜ(θ)| / σₜ(θ)].

It is the quasi-likelihood of the Laplace law, so its scale convention is E|η| = 1, with a median of 0.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simstudy.arrays import Floats
from simstudy.estimators.base import Asymptotics, Fit, Setting
from simstudy.estimators.criterion import Region, Solution
from simstudy.estimators.glad_limit import limit_law
from simstudy.estimators.glad_smoothed import first_stage, sharpen
from simstudy.estimators.glad_solver import Solver
from simstudy.estimators.search import Search
from simstudy.estimators.starts import data_driven_starts
from simstudy.fit_status import Status
from simstudy.laws.base import Law
from simstudy.laws.laplace import Laplace
from simstudy.models.first_order import dar_columns, observations
from simstudy.models.process import Sample
from simstudy.models.series import Series


@dataclass(frozen=True, kw_only=True)
class Glad(Search):
    """Global least absolute deviations, for any model.

    For dar(1,1) and arch(1), the whole parameter space is searched, and `start` is not needed. For other
    models the result is a local minimum, reached by Newton's method as a smoothed |z| is sharpened.
    """

    name = "glad"
    default_se = ("random_weighting",)
    weighted = True

    def fit(self, sample: Sample, setting: Setting) -> Fit:
        series, region = sample.series, self._region(sample.series, setting)
        if columns := self._exact_columns(setting):
            return _exact_fit(series, setting, region, columns)
        rough = first_stage(self.fixed, self.bounds, self.start).fit(sample, setting)
        found = sharpen(series, setting, rough.estimate, region)
        return Fit(found.theta, found.status, found.value, causes=rough.causes)

    def refit(self, sample: Sample, setting: Setting, fit: Fit, row: int, weights: Floats) -> Floats:
        if columns := self._exact_columns(setting):
            series = sample.series.take(slice(row, row + 1))
            solver = next(_solvers(series, setting, self._region(series, setting), columns))
            return solver.refit(weights, _widened(fit.estimate[row], columns))[:, columns]
        series = sample.series.take(np.full(len(weights), row))
        start, region = np.tile(fit.estimate[row], (len(weights), 1)), self._region(series, setting)
        found = sharpen(series, setting, start, region, np.ascontiguousarray(weights))
        return np.where(found.status[:, None] == Status.FAILED, np.nan, found.theta)

    def convention(self, setting: Setting, law: Law) -> float:
        if not setting.model.has_scale:
            return 1.0
        return law.abs_moment(1) if law.tail_index > 1 else math.nan

    def asymptotics(self, setting: Setting) -> Asymptotics:
        return limit_law(self, setting)

    def _exact_columns(self, setting: Setting) -> list[int] | None:
        """The model's parameters among (ar1, omega, alpha1), if the global search applies."""
        lower, upper = self.box(setting, np.ones(1))
        positive = np.all(lower[0, -2:] >= 0) and np.all(upper[0, -2:] > 0)
        return dar_columns(setting.model, setting.presample) if positive else None

    def _region(self, series: Series, setting: Setting) -> Region:
        lower, upper = self.box(setting, np.full(len(series), np.nan))
        if np.isnan([lower, upper]).any():  # some default bound scales with the data
            lower, upper = self.box(setting, data_driven_starts(setting.model, Laplace(), series).unit)
        return Region.box(lower, upper)


def _exact_fit(series: Series, setting: Setting, region: Region, columns: list[int]) -> Fit:
    with np.errstate(all="ignore"):
        fits = [solver.fit() for solver in _solvers(series, setting, region, columns)]
    theta, value, converged = (np.concatenate(each) for each in zip(*fits, strict=True))
    found = Solution.of(region, np.arange(len(series)), theta[:, columns], value, converged)
    causes = dict.fromkeys(
        np.flatnonzero(found.status == Status.FAILED).tolist(), "the criterion is not finite"
    )
    return Fit(found.theta, found.status, value, causes=causes)


def _solvers(series: Series, setting: Setting, region: Region, columns: list[int]) -> Iterator[Solver]:
    data = observations(setting.model, series, setting.presample)
    lower, upper = _widened(region.lower, columns), _widened(region.upper, columns)
    return (Solver.of(data.row(row), lower[row], upper[row]) for row in range(len(series)))


def _widened(values: Floats, columns: list[int]) -> Floats:
    """Values of (ar1, omega, alpha1), with ar1 = 0 if the model lacks it."""
    wide = np.zeros((*values.shape[:-1], 3))
    wide[..., columns] = values
    return wide
