"""Everything that a study does with a sample under one estimator's label: fit, standard errors, tests."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.estimators.base import Asymptotics
from simstudy.faults import raise_if_of_machine
from simstudy.fit_status import Status
from simstudy.inference.base import Evidence, HypothesisTest, Plan
from simstudy.models.process import Process, Sample

_OFF_CONVENTION = 0.02


@dataclass(frozen=True, eq=False)
class Outcome:
    """One row per replication, in the order of the procedure's quantities, kinds and tests."""

    estimate: Floats
    se: Floats
    statistic: Floats
    pvalue: Floats
    status: Integers
    objective: Floats
    causes: dict[int, str] = field(default_factory=dict)
    warnings: dict[int, str] = field(default_factory=dict)

    def put(self, rows: Integers, part: "Outcome") -> None:
        """Fill in some rows."""
        for name in ("estimate", "se", "statistic", "pvalue", "status", "objective"):
            getattr(self, name)[rows] = getattr(part, name)
        self.causes.update({int(rows[row]): cause for row, cause in part.causes.items()})
        self.warnings.update({int(rows[row]): warning for row, warning in part.warnings.items()})


@dataclass(frozen=True)
class Procedure:
    """A plan with its tests, by label, and the number of steps ahead to score forecasts for."""

    plan: Plan
    tests: Mapping[str, HypothesisTest] = field(default_factory=dict)
    forecast: int = 0

    @cached_property
    def quantities(self) -> tuple[str, ...]:
        return (*self.plan.names, *self.plan.derived, *self._forecast_quantities)

    @property
    def se_kinds(self) -> tuple[str, ...]:
        return tuple(self.plan.errors)

    def truth(self) -> dict[str, float]:
        """The true value of each quantity that has one. A parameter that the true model lacks is 0."""
        source, model = self.plan.setting.source, self.plan.setting.fitted
        if source is None:
            return {}
        known = dict(source.truth)
        if isinstance(source, Process):
            known |= source.truth_in(model) if model else {}
            known |= {name: derived.truth(source) for name, derived in self.plan.derived.items()}
        return {name: float(known[name]) for name in self.quantities if not math.isnan(known.get(name, math.nan))}

    def asymptotics(self) -> Asymptotics:
        """√n times the asymptotic standard deviation of each quantity, on the scale that is stored."""
        theory = self.plan.estimator.asymptotics(self.plan.setting)
        factors = dict(zip(self.plan.names, self.plan.factors, strict=False))
        notes = dict.fromkeys(self.plan.derived, "no asymptotic theory is implemented") | dict(theory.notes)
        sd = {name: value * factors.get(name, 1.0) for name, value in theory.sd.items()}
        return Asymptotics(sd, {name: note for name, note in notes.items() if name not in sd})

    def warnings(self) -> list[str]:
        """What the user should know before the run."""
        return [*self._scale_warnings(), *(each for test in self.tests.values() for each in test.warnings(self.plan))]

    def _scale_warnings(self) -> list[str]:
        setting, estimator = self.plan.setting, self.plan.estimator
        if not isinstance(setting.source, Process) or setting.fitted is None or self.plan.factors:
            return []
        c = estimator.convention(setting, setting.source.law)
        scaled = ", ".join(p.name for p in setting.model.parameters if p.scale_power and p.name in self.plan.names)
        if math.isnan(c):
            return [f"the law lacks the moment that identifies the scale for {estimator.name}, so it has no limit"]
        if abs(c - 1) <= _OFF_CONVENTION:
            return []
        remedy = f"; rescale = true maps {scaled} back" if scaled else ""
        return [f"the law is off the scale convention of {estimator.name}, which estimates {c:.4g} σ{remedy}"]

    def apply(self, sample: Sample, strict: bool = False) -> Outcome:
        """Treat every replication. One that raises is marked as failed, with the cause, unless `strict`."""
        try:
            with np.errstate(all="ignore"):
                return self.outcome(Evidence(self.plan, sample, self.plan.estimator.fit(sample, self.plan.setting)))
        except Exception as error:
            raise_if_of_machine(error)
            if strict:
                raise
            outcome = self._blank(len(sample))
            if len(sample) == 1:
                outcome.causes[0] = f"{type(error).__name__}: {error}"
                return outcome
        for rows in np.array_split(np.arange(len(sample)), 2):
            outcome.put(rows, self.apply(sample.take(rows)))
        return outcome

    def outcome(self, evidence: Evidence) -> Outcome:
        """All that follows from the fits. A failed fit keeps no number."""
        plan, fit, out = self.plan, evidence.fit, self._blank(len(evidence.sample))
        own, factors = len(plan.names), np.array(plan.factors or [1.0])
        out.estimate[:, :own] = fit.estimate * factors
        for i, derived in enumerate(plan.derived.values(), start=own):
            out.estimate[:, i] = derived.estimate(plan, evidence.sample, fit.estimate)
        if self.forecast:
            from simstudy.inference.forecasts.forecast import score_forecasts

            out.estimate[:, own + len(plan.derived) :] = score_forecasts(evidence, self.forecast)
        for kind, error in enumerate(plan.errors.values()):
            covariance = evidence.covariance(error)
            for name in set(covariance.names) & set(self.quantities):
                out.se[:, self.quantities.index(name), kind] = covariance.se(name)
        out.se[:, :own] *= factors[:, None]
        for i, test in enumerate(self.tests.values()):
            verdict = test.apply(evidence)
            out.statistic[:, i], out.pvalue[:, i] = verdict.statistic, verdict.pvalue
        out.objective[:] = np.nan if fit.objective is None else fit.objective
        failed = (fit.status == Status.FAILED) | ~np.isfinite(fit.estimate).any(axis=1)
        out.status[:] = np.where(failed, Status.FAILED, fit.status)
        for values in (out.estimate, out.se, out.statistic, out.pvalue, out.objective):
            values[failed] = np.nan
        out.causes.update({row: fit.causes.get(row, "no finite estimate") for row in np.flatnonzero(failed).tolist()})
        out.warnings.update(evidence.warnings | dict(fit.warnings))
        return out

    @property
    def _forecast_quantities(self) -> tuple[str, ...]:
        if not self.forecast:
            return ()
        from simstudy.inference.forecasts.forecast import forecast_quantities

        return tuple(forecast_quantities(self.forecast))

    def _blank(self, count: int) -> Outcome:
        quantities, tests = len(self.quantities), len(self.tests)
        shapes = (quantities,), (quantities, len(self.se_kinds)), (tests,), (tests,)
        estimate, se, statistic, pvalue = (np.full((count, *shape), np.nan) for shape in shapes)
        status = np.full(count, Status.FAILED, dtype=np.int8)
        return Outcome(estimate, se, statistic, pvalue, status, np.full(count, np.nan))
