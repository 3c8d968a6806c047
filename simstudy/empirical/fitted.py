"""One series under one procedure: the estimates, and the residuals and law that follow from them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from simstudy.arrays import Floats
from simstudy.empirical.diagnostics import Test
from simstudy.errors import RunError
from simstudy.estimators.likelihood.family import Mle
from simstudy.fit_status import Status
from simstudy.inference.base import Plan
from simstudy.inference.derived.lyapunov import Lyapunov
from simstudy.inference.fitted import named_laws
from simstudy.inference.forecasts.forecast import forecast
from simstudy.inference.procedure.procedure import Outcome, Procedure
from simstudy.inference.tests.portmanteau import LjungBox
from simstudy.inference.tests.sample import in_range
from simstudy.laws.base import Law
from simstudy.models.model import Model
from simstudy.models.process import Sample
from simstudy.models.series import Series
from simstudy.streams import Streams

_VAST = 2.0**200


class Path(NamedTuple):
    """gₜ, σₜ and zₜ = (yₜ - gₜ)/σₜ."""

    mean: Floats
    scale: Floats
    z: Floats


@dataclass(frozen=True, eq=False)
class Fitted:
    """A fit that did not fail. Its `regressors` may go on after the sample."""

    procedure: Procedure
    sample: Sample
    outcome: Outcome
    regressors: Mapping[str, Floats] = field(default_factory=dict)

    PORTMANTEAU: ClassVar[type[LjungBox]] = LjungBox

    @classmethod
    def to(
        cls,
        y: Floats,
        procedure: Procedure,
        streams: Streams,
        strict: bool = False,
        regressors: Mapping[str, Floats] | None = None,
    ) -> "Fitted":
        """Fit y. With `strict`, an exception in a user's code passes with its traceback."""
        sample = Sample(cls._beside(y, regressors or {}), streams)
        outcome = procedure.apply(sample, strict)
        if outcome.status[0] == Status.FAILED:
            raise RunError(f"the fit of {procedure.plan.setting.model} failed: {outcome.causes[0]}")
        return cls(procedure, sample, outcome, regressors or {})

    @property
    def plan(self) -> Plan:
        return self.procedure.plan

    @property
    def y(self) -> Floats:
        return self.sample.series.y[0]

    @cached_property
    def estimate(self) -> dict[str, float]:
        return dict(zip(self.procedure.quantities, self.outcome.estimate[0].tolist(), strict=True))

    @cached_property
    def model(self) -> Model:
        """The parts of the model that the estimator estimates. Some treat the mean alone."""
        whole = self.plan.setting.model
        known = [all(each.name in self.plan.names for each in part.parameters) for part in whole.parts]
        return whole if all(known) else Model("", tuple(p for p, ok in zip(whole.parts, known, strict=True) if ok))

    @property
    def theta(self) -> Floats:
        return np.array([self.estimate[name] for name in self.model.arguments])

    @cached_property
    def path(self) -> Path:
        return self.filter(self.y)

    def filter(self, y: Floats) -> Path:
        """Run the fitted recursions along any series, but for the first values if the fit conditions on them."""
        if not self.model.parts:
            return Path(np.zeros(len(y)), np.ones(len(y)), y)
        filtered = self.model.filter(self._beside(y, self.regressors), self.theta, self.plan.setting.presample)
        scale = np.exp(filtered.log_scale[0])
        return Path(y[len(y) - len(scale) :] - scale * filtered.z[0], scale, filtered.z[0])

    @cached_property
    def law(self) -> Law | None:
        """The law that the user named, at its estimated shape. A quasi-likelihood claims none, nor has a count one."""
        laws = named_laws(self.plan, self._own_estimates)
        return laws[0] if laws and not self.model.is_density else None

    @cached_property
    def lyapunov(self) -> float:
        """γ̂, or NaN if the model has none."""
        if any(Lyapunov().problems(self.plan)):
            return math.nan
        with np.errstate(all="ignore"):
            return float(Lyapunov().estimate(self.plan, self.sample, self._own_estimates)[0])

    @property
    def var_root(self) -> float:
        return math.nan

    @cached_property
    def correlations(self) -> Floats:
        return np.ones((len(self.y), 1, 1))

    def likelihood(self) -> tuple[float, int]:
        """log L, and the number of parameters that were free."""
        estimator = self.plan.estimator
        if not isinstance(estimator, Mle) or not estimator.is_likelihood:
            return math.nan, 0
        return -float(self.outcome.objective[0]), estimator.free_directions(self.plan.setting).shape[1]

    @classmethod
    def diagnostics(cls, lags: int) -> dict[str, LjungBox]:
        """The tests of the residuals that every fit reports, by label."""
        test = cls.PORTMANTEAU
        return {test.name: test(lags=lags), f"{test.name}_squares": test(lags=lags, squares=True)}

    def residual_tests(self, lags: int) -> dict[str, Test]:
        z = in_range(self.path.z[None])
        verdicts = {label: test.verdict(z, self.plan) for label, test in self.diagnostics(lags).items()}
        return {label: Test(each.statistic.item(), each.pvalue.item()) for label, each in verdicts.items()}

    def forecasts(self, steps: int) -> Sequence[tuple[Any, Any]]:
        """The mean and the variance at each step."""
        ahead = {name: x[None, len(self.y) :][:, :steps] for name, x in self.regressors.items()}
        mean, variance = forecast(
            self.model, self.law, self.sample.series, self.theta, self.plan.setting.presample, steps, ahead
        )
        mean = np.where(np.abs(mean) < 1e-13 * np.median(np.abs(self.y)), 0.0, mean)  # rounding error of a 0
        return list(zip(mean[0].tolist(), variance[0].tolist(), strict=True))

    @property
    def _own_estimates(self) -> Floats:
        return self.outcome.estimate[:, : len(self.plan.names)]

    @classmethod
    def _beside(cls, y: Floats, regressors: Mapping[str, Floats]) -> Series:
        return replace(cls.batch_of(y), regressors={name: x[None, : len(y)] for name, x in regressors.items()})

    @staticmethod
    def batch_of(y: Floats) -> Series:
        """An explosive series gets an exponent for each time, as in a simulation, so its powers stay in range."""
        if np.abs(y).max() < _VAST:
            return Series.of(y)
        recent = np.maximum(np.abs(y), np.abs(np.append(0.0, y[:-1])))
        exponent = (np.maximum(np.frexp(recent)[1], 0) // 32 * 32).astype(np.int32)
        return Series(np.ldexp(y, -exponent)[None], exponent[None])
