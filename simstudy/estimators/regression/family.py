"""What least absolute deviations and least squares share: they fit a model's mean and ignore its scale."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.errors import Problem
from simstudy.estimators.base import Asymptotics, Fit, Setting
from simstudy.estimators.regression.limit import limit_law
from simstudy.estimators.residuals import Residuals, is_arma, mean_of, mean_problems, shocks_of
from simstudy.estimators.roots import needs_modes
from simstudy.estimators.search import Search
from simstudy.estimators.starts.data_driven import along_ridge, data_driven_starts
from simstudy.estimators.starts.hannan_rissanen import regression_start
from simstudy.estimators.starts.spectral import spectral_modes
from simstudy.fit_status import Status
from simstudy.laws.normal import Normal
from simstudy.models.process import Process, Sample
from simstudy.parameter import Parameter
from simstudy.solvers.criterion import Solution
from simstudy.solvers.gauss_newton import Loss, gauss_newton
from simstudy.solvers.multistart import restart
from simstudy.solvers.restrictions import project


@dataclass(frozen=True, kw_only=True)
class Regression(Search):
    """Minimises Σₜ |yₜ - gₜ(θ)|^power over all n observations, with the presample that the setting names.

    With MA terms the sum is not convex. The search then starts from the Hannan–Rissanen estimate, and a fit
    that ends on a boundary or unconverged is tried again from other starts, as is every fit to real data.
    Beyond first order, or where roots nearly cancel, the modes of the spectrum are tried too.

    Attributes:
        true_shocks: regress on the true past shocks of the simulation, in place of the past residuals.
            This cannot be computed from data.
    """

    true_shocks: bool = False

    weighted = True
    loss: ClassVar[Loss]

    def parameters(self, setting: Setting) -> tuple[Parameter, ...]:
        return mean_of(setting.model).parameters

    def residual_df(self, setting: Setting, n: int) -> int:
        return n - sum(name not in self.fixed for name in self.quantities(setting))

    def problems(self, setting: Setting) -> Iterator[Problem]:
        yield from mean_problems(setting.model, self.name)
        yield from super().problems(setting)
        if self.true_shocks and not isinstance(setting.source, Process):
            yield Problem("the true shocks are known only when the data are simulated from a model", "true_shocks")
        if self.true_shocks and not is_arma(setting.model):
            yield Problem(f"this needs a mean made of const, ar and ma, unlike {setting.model}", "true_shocks")

    def fit(self, sample: Sample, setting: Setting) -> Fit:
        residuals = self._residuals(sample, setting)
        with np.errstate(all="ignore"):
            best = self._search(residuals, setting, always=setting.source is None)
            objective, se = np.exp(best.value), self.covariances(residuals, best.theta)
        cause = "the residuals are not finite at the start"
        if residuals.series.n <= sum(name not in self.fixed for name in residuals.model.names):
            best.status[:], cause = Status.FAILED, "there are no more observations than parameters"
        causes = dict.fromkeys(np.flatnonzero(best.status == Status.FAILED).tolist(), cause)
        notices = self.notices(setting, best.theta, residuals.series.n)
        return Fit(best.theta, best.status, objective, se, causes, notices)

    def refit(self, sample: Sample, setting: Setting, fit: Fit, row: int, weights: Floats) -> Floats:
        one, copies = self._residuals(sample.take(np.array([row])), setting), np.zeros(len(weights), dtype=int)
        unit = data_driven_starts(one.model, Normal(), one.series).unit
        box, weights = self.region(setting, unit[copies]), np.ascontiguousarray(weights)
        with np.errstate(all="ignore"):
            found = gauss_newton(self.loss, one.take(copies), weights, fit.estimate[copies + row], box)
        return np.where(found.status[:, None] == Status.FAILED, np.nan, found.theta)

    def covariances(self, residuals: Residuals, theta: Floats) -> dict[str, Floats]:
        """(replications, k, k) matrices of the kinds in `own_se`."""
        return {}

    def asymptotics(self, setting: Setting) -> Asymptotics:
        box = self.box(setting, np.full(1, np.nan))
        return limit_law(setting, self.loss.power, self.true_shocks, box[0][0], box[1][0])

    def _residuals(self, sample: Sample, setting: Setting) -> Residuals:
        shocks = shocks_of(sample, setting.process) if self.true_shocks else None
        return Residuals(mean_of(setting.model), sample.series, setting.presample, shocks)

    def _search(self, residuals: Residuals, setting: Setting, always: bool) -> Solution:
        """The fits, with the logarithm of each sum. `always` tries every start for every replication."""
        model, series, everyone = residuals.model, residuals.series, np.arange(len(residuals.series))
        guess = data_driven_starts(model, Normal(), series)
        region = self.region(setting, guess.unit)

        def allowed(rows: Integers, starts: Sequence[Floats]) -> list[Floats]:
            return [project(theta, np.ones(theta.shape), region.take(rows)) for theta in starts]

        def solve(rows: Integers, start: Floats) -> Solution:
            weights = np.ones((len(rows), series.n))
            found = gauss_newton(self.loss, residuals.take(rows), weights, start, region.take(rows))
            return replace(found, value=np.log(found.value) + self.loss.power * residuals.log_unit[rows])

        first = allowed(everyone, self.with_start(setting, guess.candidates))[0]
        if self.start != "data" or residuals.linear:
            return solve(everyone, first)
        first = regression_start(self.loss, residuals, first, region)
        best = solve(everyone, first)
        rows = np.flatnonzero(doubt := always | (best.status != Status.OK))
        others = [*guess.candidates[1:], *guess.reserves, *along_ridge(model, first)]
        restart(solve, best, rows, allowed(rows, [each[rows] for each in others]))
        if (rows := np.flatnonzero(needs_modes(model, best.theta, series.n, doubt))).size:
            restart(solve, best, rows, allowed(rows, spectral_modes(model, series.take(rows), best.theta[rows])))
        return best
