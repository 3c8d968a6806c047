"""Global least absolute deviations (GLAD): minimise Σ [log σₜ(θ) + |yₜ − gₜ(θ)| / σₜ(θ)].

It is the quasi-likelihood of the Laplace law, so its scale convention is E|η| = 1, with a median of 0.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.estimators.base import Fit, Setting
from simstudy.estimators.glad.limit import influence
from simstudy.estimators.glad.smoothed import first_stage, sharpen
from simstudy.estimators.glad.solver import Solver
from simstudy.estimators.influence import Influence
from simstudy.estimators.search import Search
from simstudy.estimators.starts.data_driven import data_driven_starts
from simstudy.fit_status import Status
from simstudy.laws.base import Law
from simstudy.laws.laplace import Laplace
from simstudy.models.first_order import dar_columns, observations
from simstudy.models.process import Sample
from simstudy.models.series import Series
from simstudy.solvers.criterion import Region, Solution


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
        if columns := self._global_columns(setting):
            return _GlobalFit.of(series, setting, region, columns)
        rough = first_stage(self.fixed, self.bounds, self.start).fit(sample, setting)
        found = sharpen(series, setting, rough.estimate, region)
        return Fit(found.theta, found.status, found.value, causes=rough.causes, warnings=rough.warnings)

    def refit(self, sample: Sample, setting: Setting, fit: Fit, row: int, weights: Floats) -> Floats:
        if isinstance(fit, _GlobalFit):
            return fit.refit(row, weights)
        series = sample.series.take(np.full(len(weights), row))
        start, region = np.tile(fit.estimate[row], (len(weights), 1)), self._region(series, setting)
        found = sharpen(series, setting, start, region, np.ascontiguousarray(weights))
        return np.where(found.status[:, None] == Status.FAILED, np.nan, found.theta)

    def convention(self, setting: Setting, law: Law) -> float:
        if not setting.model.has_scale:
            return 1.0
        if law.tail_index <= 1:
            return math.nan
        if law.symmetric or not self.absorbs_shift(setting):
            return law.abs_moment(1)
        median = float(law.ppf(0.5))
        return float(law.expect(lambda x: np.abs(x - median)))

    def influence(self, setting: Setting) -> Influence:
        return influence(self, setting)

    def _global_columns(self, setting: Setting) -> list[int] | None:
        """The model's parameters among (ar1, omega, alpha1), if the global search applies."""
        lower, upper = self.box(setting, np.ones(1))
        positive = np.all(lower[0, -2:] >= 0) and np.all(upper[0, -2:] > 0)
        return dar_columns(setting.model, setting.presample) if positive else None

    def _region(self, series: Series, setting: Setting) -> Region:
        return self.region(setting, data_driven_starts(setting.model, Laplace(), series).unit)


@dataclass(frozen=True, eq=False, kw_only=True)
class _GlobalFit(Fit):
    """Fits that keep their sorted series for refits. `columns` are theirs among (ar1, omega, alpha1)."""

    solver: Solver
    columns: list[int]

    @classmethod
    def of(cls, series: Series, setting: Setting, region: Region, columns: list[int]) -> "_GlobalFit":
        with np.errstate(all="ignore"):
            data = observations(setting.model, series, setting.presample)
            solver = Solver.of(data, _widened(region.lower, columns), _widened(region.upper, columns))
            theta, value, converged = solver.fit()
        found = Solution.of(region, np.arange(len(series)), theta.take(columns, axis=1), value, converged)
        failed = np.flatnonzero(found.status == Status.FAILED).tolist()
        causes = dict.fromkeys(failed, "the criterion is not finite")
        return cls(found.theta, found.status, value, causes=causes, solver=solver, columns=columns)

    def refit(self, row: int, weights: Floats) -> Floats:
        theta, nodes, middle = (each[row] for each in self._starts)
        return self.solver.refit(row, weights, theta[0], nodes, middle).take(self.columns, axis=1)

    @cached_property
    def _starts(self) -> tuple[Floats, Floats, Integers]:
        theta = _widened(self.estimate, self.columns)
        with np.errstate(all="ignore"):
            return theta, *self.solver.scan_nodes(theta)


def _widened(values: Floats, columns: list[int]) -> Floats:
    """Values of (ar1, omega, alpha1), with ar1 = 0 if the model lacks it."""
    wide = np.zeros((*values.shape[:-1], 3))
    wide[..., columns] = values
    return wide
