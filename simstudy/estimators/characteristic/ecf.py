"""Fitting a model with symmetric stable innovations by its residuals' characteristic function.

Weighted by 2e^(-2u) over u > 0, cos(uz) has the mean 1/(1 + z²/4), and exp(-u^α) has the mean m(α). Equating
the two along the direction ∂ log σₜ of each parameter gives the first-order conditions of

    Σₜ [(1 - m) log σₜ + ½ log(1 + zₜ²/4)],        zₜ = (yₜ - gₜ)/σₜ.

Divided by 1 - m, this is the likelihood of a Student law with m/(1 - m) degrees of freedom, so the compiled
likelihood minimises it. Its score is bounded, and it needs no stable density.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simstudy.arrays import Floats, Integers
from simstudy.errors import Problem
from simstudy.estimators.base import Asymptotics, Fit, Setting
from simstudy.estimators.characteristic.function import NO_INDEX, stable_index
from simstudy.estimators.likelihood.criteria import likelihood
from simstudy.estimators.likelihood.family import Mle
from simstudy.estimators.search import Search
from simstudy.estimators.starts.data_driven import data_driven_starts
from simstudy.fit_status import Status
from simstudy.laws.base import Law
from simstudy.laws.stable import Stable
from simstudy.laws.student import Student
from simstudy.models.process import Sample
from simstudy.models.series import Series
from simstudy.parameter import Parameter
from simstudy.solvers.newton import newton

_ALPHA = replace(Stable.shapes[0], upper=2.0)
_MAX_ROUNDS, _TOLERANCE = 30, 1e-4
_JITTER = 0.5
"""Over √n, this is less than half the standard error of α."""
_STEP = 0.2
_NODES = np.exp(np.arange(-30, 4, _STEP))
_QUANTILES = 20_000


def weighted_mean(alpha: ArrayLike) -> Floats:
    """m(α) = ∫₀^∞ exp(-u^α) 2e^(-2u) du, by the trapezoid rule in log u."""
    return 2 * _STEP * np.sum(_NODES * np.exp(-(_NODES ** np.expand_dims(alpha, -1)) - 2 * _NODES), axis=-1)


def _degrees(alpha: ArrayLike) -> Floats:
    m = weighted_mean(alpha)
    return m / (1 - m)


@dataclass(frozen=True)
class _Criterion(Student):
    """f(z) ∝ (1 + z²/4)^(-(df + 1)/2)."""

    @property
    def _spread(self) -> float:
        return 4.0


@dataclass(frozen=True, kw_only=True)
class StableSearch(Search):
    """An estimator of a model's parameters and of the index `alpha` of its stable innovations."""

    def parameters(self, setting: Setting) -> tuple[Parameter, ...]:
        return (*setting.model.parameters, _ALPHA)

    def problems(self, setting: Setting) -> Iterator[Problem]:
        yield from super().problems(setting)
        if "alpha" in setting.model.names:
            yield Problem("the model and the stable law both have a parameter alpha", "model")
        for alpha in {float(bound[0, -1]) for bound in self.box(setting, np.ones(1))}:
            key = "fixed" if "alpha" in self.fixed else "bounds"
            yield from (problem.under(key) for problem in Stable(alpha).problems())

    def first_alpha(self, setting: Setting) -> float:
        """α before the data are seen."""
        given = self.with_start(setting, [np.full((1, len(self.parameters(setting))), _ALPHA.start)])[0]
        return float(np.clip(given, *self.box(setting, np.ones(1)))[0, -1])


@dataclass(frozen=True, kw_only=True)
class Ecf(StableSearch):
    """Minimises Σₜ [(1 - m(α)) log σₜ + ½ log(1 + zₜ²/4)] in turn with taking α from the zₜ by `hybrid`."""

    name = "ecf"

    def fit(self, sample: Sample, setting: Setting) -> Fit:
        alpha = self.first_alpha(setting)
        first = self._at(alpha).fit(sample, setting)
        theta, status = first.estimate, first.status
        theta[:, -1] = alpha
        if "alpha" not in self.fixed:
            self._alternate(sample.series, setting, theta, status)
        causes = dict.fromkeys(np.flatnonzero(status == Status.FAILED).tolist(), NO_INDEX) | dict(first.causes)
        return Fit(theta, status, _objective(sample, setting, theta), causes=causes, warnings=first.warnings)

    def _alternate(self, series: Series, setting: Setting, theta: Floats, status: Integers) -> None:
        """Updates θ and its status in place, until each replication's α stands still or only jitters.

        It jitters under very heavy tails, where the least change of θ turns the phase uz of a huge residual.
        """
        model, law = setting.model, _Criterion(float(_degrees(_ALPHA.start)))
        region = self.region(setting, data_driven_starts(model, law, series).unit)
        lower, upper = region.lower, region.upper
        least, most = lower[0, -1], upper[0, -1]
        criterion = likelihood(model, law, series, setting.presample, with_shape=True)
        active, last_move = np.flatnonzero(status != Status.FAILED), np.full(len(theta), np.inf)
        for _ in range(_MAX_ROUNDS):
            z = model.filter(series.take(active), theta[active, :-1], setting.presample).z
            alpha = np.clip(stable_index(z), least, most)
            status[active[np.isnan(alpha)]] = Status.FAILED
            move = np.abs(alpha - theta[active, -1])
            jitters = (last_move[active] <= move) & (move < _JITTER / np.sqrt(series.n))
            moved, last_move[active] = (move > _TOLERANCE) & ~jitters, move
            if not (active := active[moved]).size:
                break
            theta[active, -1] = lower[active, -1] = upper[active, -1] = _degrees(alpha[moved])
            found = newton(criterion, active, theta[active], region)
            theta[active], status[active] = found.theta, found.status
            theta[active, -1] = alpha[moved]
        status[active] = Status.NOT_CONVERGED
        status[(status == Status.OK) & np.isin(theta[:, -1], [least, most])] = Status.BOUNDARY

    def convention(self, setting: Setting, law: Law) -> float:
        family, width = law.unscaled()
        if isinstance(family, Stable) and self.fixed.get("alpha", family.alpha) == family.alpha:
            return width if setting.model.has_scale else 1.0
        lower, upper = self.box(setting, np.ones(1))
        index = stable_index(law.ppf((np.arange(_QUANTILES) + 0.5) / _QUANTILES)[None])
        return self._at(np.clip(index, lower[0, -1], upper[0, -1])[0]).convention(setting, law)

    def asymptotics(self, setting: Setting) -> Asymptotics:
        names = self.quantities(setting)
        if "alpha" not in self.fixed:
            return Asymptotics(notes=dict.fromkeys(names, "the limit is implemented only for a fixed alpha"))
        theory = self._at(self.fixed["alpha"]).asymptotics(setting)
        notes = {name: note for name, note in theory.notes.items() if name in names}
        return Asymptotics(theory.sd, notes | {"alpha": "it is held fixed"})

    def _at(self, alpha: float) -> Mle:
        """The estimator of the model's parameters for a given α."""
        df = float(_degrees(alpha))
        fixed = {**_without_alpha(self.fixed), "df": df}
        return Mle(
            law=_Criterion(df),
            fixed=fixed,
            bounds=_without_alpha(self.bounds),
            start=_without_alpha(self.start),
        )


def _without_alpha(option: Any) -> Any:
    return {name: option[name] for name in option if name != "alpha"} if isinstance(option, Mapping) else option


def _objective(sample: Sample, setting: Setting, estimate: Floats) -> Floats:
    path = setting.model.filter(sample.series, estimate[:, :-1], setting.presample)
    return (1 - weighted_mean(estimate[:, -1])) * path.log_scale.sum(axis=1) + np.log1p(path.z**2 / 4).sum(axis=1) / 2
