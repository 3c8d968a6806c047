"""What least absolute deviations and least squares share: they fit a model's mean and ignore its scale."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.estimators.autocovariation import default_order
from simstudy.estimators.base import Asymptotics, Fit, Setting
from simstudy.estimators.criterion import Region, Solution
from simstudy.estimators.gauss_newton import Loss, gauss_newton
from simstudy.estimators.hannan_rissanen import hannan_rissanen
from simstudy.estimators.regression_limit import limit_law
from simstudy.estimators.residuals import (
    Residuals,
    has_shock_terms,
    is_arma,
    mean_of,
    mean_problems,
    shocks_of,
)
from simstudy.estimators.search import Search
from simstudy.estimators.starts import data_driven_starts
from simstudy.laws.normal import Normal
from simstudy.models.process import Process, Sample
from simstudy.parameter import Parameter
from simstudy.status import Status


@dataclass(frozen=True, kw_only=True)
class Regression(Search):
    """Minimises Σₜ |yₜ - gₜ(θ)|^power over all n observations, with the presample that the setting names.

    With MA terms the sum is not convex. The search then starts from the Hannan–Rissanen estimate, and a fit
    that ends on a boundary or unconverged is tried again from other starts.

    Attributes:
        true_shocks: regress on the true past shocks of the simulation, in place of the past residuals.
            This cannot be computed from data.
    """

    true_shocks: bool = False

    weighted = True
    loss: ClassVar[Loss]

    def parameters(self, setting: Setting) -> tuple[Parameter, ...]:
        return mean_of(setting.model).parameters

    def problems(self, setting: Setting) -> Iterator[Problem]:
        yield from mean_problems(setting.model, self.name)
        yield from super().problems(setting)
        if self.true_shocks and not isinstance(setting.source, Process):
            yield Problem(
                "the true shocks are known only when the data are simulated from a model", "true_shocks"
            )
        if self.true_shocks and not is_arma(setting.model):
            yield Problem(
                f"this needs a mean made of const, ar and ma, unlike {setting.model}", "true_shocks"
            )

    def fit(self, sample: Sample, setting: Setting) -> Fit:
        residuals = self._residuals(sample, setting)
        with np.errstate(all="ignore"):
            best = self._search(residuals, setting)
            objective = best.value * np.exp(self.loss.power * residuals.log_unit)
            se = self.standard_errors(residuals, best.theta)
        cause = "the residuals are not finite at the start"
        if residuals.series.n <= sum(name not in self.fixed for name in residuals.model.names):
            best.status[:], cause = Status.FAILED, "there are no more observations than parameters"
        causes = dict.fromkeys(np.flatnonzero(best.status == Status.FAILED).tolist(), cause)
        return Fit(best.theta, best.status, objective, se, causes)

    def refit(self, sample: Sample, setting: Setting, fit: Fit, row: int, weights: Floats) -> Floats:
        one, copies = (
            self._residuals(sample.take(np.array([row])), setting),
            np.zeros(len(weights), dtype=int),
        )
        unit = data_driven_starts(one.model, Normal(), one.series).unit
        box = Region.box(*self.box(setting, unit[copies]))
        with np.errstate(all="ignore"):
            found = gauss_newton(self.loss, one.take(copies), weights, fit.estimate[copies + row], box)
        return np.where(found.status[:, None] == Status.FAILED, np.nan, found.theta)

    def standard_errors(self, residuals: Residuals, theta: Floats) -> dict[str, Floats]:
        """The kinds in `own_se`."""
        return {}

    def asymptotics(self, setting: Setting) -> Asymptotics:
        box = self.box(setting, np.full(1, np.nan))
        return limit_law(setting, self.loss.power, self.true_shocks, box[0][0], box[1][0])

    def _residuals(self, sample: Sample, setting: Setting) -> Residuals:
        shocks = shocks_of(sample, setting.process) if self.true_shocks else None
        return Residuals(mean_of(setting.model), sample.series, setting.presample, shocks)

    def _search(self, residuals: Residuals, setting: Setting) -> Solution:
        guess, ones = (
            data_driven_starts(residuals.model, Normal(), residuals.series),
            np.ones(residuals.series.mantissa.shape),
        )
        lower, upper = self.box(setting, guess.unit)
        starts = [np.clip(each, lower, upper) for each in self.with_start(setting, guess.candidates)]
        if residuals.linear:
            starts = starts[:1]
        elif self.start == "data" and is_arma(residuals.model) and has_shock_terms(residuals.model):
            starts.insert(0, self._first_start(residuals, starts[0], lower, upper))
        best = gauss_newton(self.loss, residuals, ones, starts[0], Region.box(lower, upper))
        for start in starts[1:]:
            if (rows := np.flatnonzero(best.status != Status.OK)).size:
                box = Region.box(lower[rows], upper[rows])
                other = gauss_newton(self.loss, residuals.take(rows), ones[rows], start[rows], box)
                better = (other.status != Status.FAILED) & ~(other.value >= best.value[rows])
                best.theta[rows[better]], best.value[rows[better]] = other.theta[better], other.value[better]
                best.status[rows[better]] = other.status[better]
        return best

    def _first_start(self, residuals: Residuals, plain: Floats, lower: Floats, upper: Floats) -> Floats:
        """The Hannan–Rissanen estimate where it has the smaller sum; it may not exist, or not be invertible."""
        model, series = residuals.model, residuals.series
        regression = hannan_rissanen(model, series.y, default_order(model, series.n), lower, upper).theta
        sums = [self.loss.total(residuals.linearise(each)[0], np.ones(1)) for each in (regression, plain)]
        return np.where((sums[0] < sums[1])[:, None], regression, plain)
