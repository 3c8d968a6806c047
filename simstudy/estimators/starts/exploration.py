"""The search for a likelihood's highest maximum: where it begins, and when it tries again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simstudy.arrays import Flags, Floats, Integers
from simstudy.estimators.roots import needs_modes
from simstudy.estimators.starts.data_driven import Starts, across_rim, along_ridge
from simstudy.estimators.starts.spectral import spectral_modes
from simstudy.estimators.starts.spike import by_least_deviations, crossings
from simstudy.fit_status import Status
from simstudy.laws.base import Law
from simstudy.models.model import Model, Presample
from simstudy.models.series import Series
from simstudy.solvers.criterion import Criterion, Region, Solution
from simstudy.solvers.multistart import Solve, best_first, restart
from simstudy.solvers.restrictions import project

_ROUNDS, _CROSSINGS_SOLVED = 5, 4
_TOWERING = 1e3  # times the typical step of the series: a shock whose ridges cross in many maxima
_GAIN = 0.01
_WIDER = (2.0, 8.0)


@dataclass(frozen=True, eq=False)
class Exploration:
    """A criterion of the model's parameters and the law's shapes, with its solver.

    Attributes:
        units: the size of each entry of θ in the units of each series.
    """

    model: Model
    law: Law
    series: Series
    presample: Presample
    criterion: Criterion
    region: Region
    units: Floats
    solve: Solve

    def allowed(self, starts: Sequence[Floats], rows: Integers | None = None) -> list[Floats]:
        """The nearest points of the region, for every replication or for `rows`."""
        region, units = (self.region, self.units) if rows is None else (self.region.take(rows), self.units[rows])
        return [project(theta, np.abs(theta) + units / 10, region) for theta in starts]

    def best(self, guess: Starts, always: bool) -> Solution:
        """Solve from the likeliest candidate, and then from others wherever there is cause for doubt."""
        model, everyone = self.model, np.arange(len(self.series))
        candidates = self.allowed(guess.candidates)
        if guess.trials:
            candidates += best_first(self.criterion, self.allowed(guess.trials))[:1]
        if self._has_spike:
            lad = by_least_deviations(model, self.series, self.presample, candidates[-1], self.region)
            candidates += self.allowed([lad])
        starts = best_first(self.criterion, candidates)
        best = self.solve(everyone, starts[0])

        doubt = always | (best.status != Status.OK)
        rows = np.flatnonzero(doubt)
        others = [*(each[rows] for each in guess.reserves), *along_ridge(model, starts[0][rows])]
        restart(self.solve, best, rows, [*(each[rows] for each in starts[1:]), *self.allowed(others, rows)])
        if (rows := np.flatnonzero(~best.converged)).size:
            restart(self.solve, best, rows, self.allowed(self._cautious(starts[0][rows], rows), rows))
        if (rows := np.flatnonzero(needs_modes(model, best.theta, self.series.n, doubt))).size:
            modes = spectral_modes(model, self.series.take(rows), best.theta[rows])
            restart(self.solve, best, rows, self.allowed(modes, rows))
            restart(self.solve, best, rows, self.allowed(across_rim(model, best.theta[rows]), rows))
        if self._has_spike:
            self._climb_spike(best)
        return best

    def _cautious(self, theta: Floats, rows: Integers) -> list[Floats]:
        """The mean by LAD and a wider scale, for a law with a thin or bounded tail that one residual overwhelms."""
        model = self.model
        if model.terms is not None and any(term.lag for term in model.mean_terms):
            lad = by_least_deviations(model, self.series.take(rows), self.presample, theta, self.region.take(rows))
            theta = np.where(np.isnan(lad), theta, lad)
        powers = np.pad([each.scale_power for each in model.parameters], (0, theta.shape[1] - len(model.names)))
        return [theta * factor**powers for factor in _WIDER]

    @property
    def _has_spike(self) -> bool:
        model = self.model
        lagged = model.terms is not None and any(term.lag for term in model.mean_terms)
        return lagged and not model.has_moving_scale and math.isfinite(self.law.tail_index)

    def _climb_spike(self, best: Solution) -> None:
        """Try the likeliest crossings of ridges near the best point, for as long as that gains."""
        free = np.count_nonzero(self.region.lower < self.region.upper, axis=0)
        columns = [i for i, term in enumerate(self.model.mean_terms) if term.lag and free[i]]
        rows = np.flatnonzero(self._towering() & (best.status != Status.FAILED))
        for _ in range(_ROUNDS):
            if not rows.size or not columns:
                break
            before = best.value[rows]
            points = crossings(self.model, self.series.take(rows), self.presample, best.theta[rows], columns)
            likeliest = best_first(self.criterion, self.allowed(points, rows), rows)[:_CROSSINGS_SOLVED]
            restart(self.solve, best, rows, likeliest)
            rows = rows[best.value[rows] < before - _GAIN]

    def _towering(self) -> Flags:
        steps = np.abs(np.diff(self.series.y, axis=1))
        return np.max(steps, axis=1) > _TOWERING * np.quantile(steps, 0.25, axis=1)
