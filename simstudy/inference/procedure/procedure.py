"""Everything that a study does with a sample under one estimator's label: fit, standard errors, tests."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain

import numpy as np

from simstudy.entries import by_array, by_label, entry_labels
from simstudy.estimators.base import Asymptotics
from simstudy.estimators.search import Search
from simstudy.faults import raise_if_of_machine
from simstudy.fit_status import Status
from simstudy.inference.base import Evidence, HypothesisTest, Plan
from simstudy.inference.procedure.model_checks import speed_warnings
from simstudy.inference.procedure.outcome import Outcome as Outcome
from simstudy.inference.procedure.reference import OWN_LAW, Reference, verdicts
from simstudy.models.process import Process, Sample
from simstudy.verdict import Verdict

NO_STATISTIC = "no test gave a statistic"

_OFF_CONVENTION = 0.02


@dataclass(frozen=True)
class Procedure:
    """A plan with its tests, by label, and the number of steps ahead to score forecasts for.

    Attributes:
        references: what the statistics of some tests are held against, in place of their own laws.
    """

    plan: Plan
    tests: Mapping[str, HypothesisTest] = field(default_factory=dict)
    forecast: int = 0
    references: Mapping[str, Reference] = field(default_factory=dict)

    @cached_property
    def quantities(self) -> tuple[str, ...]:
        return (*self.plan.names, *self.plan.derived, *self._forecast_quantities)

    @property
    def se_kinds(self) -> tuple[str, ...]:
        return tuple(self.plan.errors)

    @cached_property
    def test_labels(self) -> tuple[str, ...]:
        """The estimator's own tests and then those listed under it, with a label for each entry of an array."""
        listed = (entry_labels(label, test.array_index(self.plan)) for label, test in self.tests.items())
        return (*self.plan.estimator.own_tests, *chain.from_iterable(listed))

    def truth(self) -> dict[str, float]:
        """The true value of each quantity that has one."""
        return self.plan.truth(self.quantities)

    def asymptotics(self) -> Asymptotics:
        """√n times the asymptotic standard deviation of each quantity, on the scale that is stored."""
        theory = self.plan.estimator.asymptotics(self.plan.setting)
        factors = dict(zip(self.plan.names, self.plan.factors, strict=False))
        sd, notes = {name: value * factors.get(name, 1.0) for name, value in theory.sd.items()}, dict(theory.notes)
        for own in (derived.asymptotics(self.plan) for derived in self.plan.derived.values()):
            sd, notes = sd | dict(own.sd), notes | dict(own.notes)
        return Asymptotics(sd, {name: note for name, note in notes.items() if name not in sd})

    def warnings(self) -> list[str]:
        """What the user should know before the run."""
        of_errors = (error.warnings(self.plan) for error in self.plan.errors.values())
        of_tests = (self.references.get(name, OWN_LAW).warnings(test, self.plan) for name, test in self.tests.items())
        estimator = self.plan.estimator
        of_design = estimator.warnings(self.plan.setting) if isinstance(estimator, Search) else ()
        return list(
            dict.fromkeys(chain(speed_warnings(self.plan), self._scale_warnings(), of_design, *of_errors, *of_tests))
        )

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
                seen = self.plan.setting.explained(sample)
                return self.outcome(Evidence(self.plan, seen, self.plan.estimator.fit(seen, self.plan.setting)))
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
        self._enter_errors(out, evidence)
        for label, values in by_label(evidence.sample.truth, self.quantities, axes=1).items():
            out.further("sample_truth", out.estimate)[:, self.quantities.index(label)] = values
        for name, verdict in {**fit.tests, **verdicts(evidence, self.tests, self.references)}.items():
            self._enter_test(out, name, verdict)
        out.objective[:] = np.nan if fit.objective is None else fit.objective
        if plan.has_estimator:
            empty, cause = ~np.isfinite(fit.estimate).any(axis=1), "no finite estimate"
        else:
            empty, cause = (np.isnan(out.statistic) & np.isnan(out.pvalue)).all(axis=1), NO_STATISTIC
        out.settle(fit.status, failed := empty | (fit.status == Status.FAILED))
        out.causes.update({row: fit.causes.get(row, cause) for row in np.flatnonzero(failed).tolist()})
        out.warnings.update(evidence.warnings | dict(fit.warnings))
        return out

    def _enter_errors(self, out: Outcome, evidence: Evidence) -> None:
        """Standard errors, their degrees of freedom, and intervals. One that the study asked for replaces the fit's."""
        plan, fit = self.plan, evidence.fit
        position = {name: i for i, name in enumerate(self.quantities)}
        limits, confidence, covered = fit.interval, fit.confidence, plan.names
        for kind, error in enumerate(plan.errors.values()):
            covariance = evidence.covariance(error)
            for i, name in enumerate(covariance.names):
                if name in position:
                    out.se[:, position[name], kind] = covariance.se(name)
                    if covariance.df is not None:
                        out.further("se_df", out.se)[:, position[name], kind] = covariance.degrees[:, i]
            for variable, values in covariance.further.items():
                out.further(variable, out.estimate)[:, [position[name] for name in covariance.names]] = values
            if covariance.interval is not None:
                limits, confidence, covered = covariance.interval, covariance.confidence, covariance.names
        factors = np.ones(len(position))
        factors[: len(plan.factors)] = plan.factors
        out.se[...] *= factors[:, None]
        if limits is not None:
            at = [position[name] for name in covered]
            for side, name in enumerate(("interval_lower", "interval_upper")):
                out.further(name, out.estimate)[:, at] = limits[..., side] * factors[at]
            given = ~np.isnan(limits).all(axis=(1, 2))
            out.further("interval_confidence", out.objective)[:] = np.where(given, confidence, np.nan)

    def _enter_test(self, out: Outcome, name: str, verdict: Verdict) -> None:
        labels = [name] if name in self.test_labels else by_array(self.test_labels)[name]
        first = self.test_labels.index(labels[0])
        at = first if labels == [name] else slice(first, first + len(labels))
        out.statistic[:, at], out.pvalue[:, at] = verdict.statistic, verdict.pvalue
        for variable, values in verdict.further().items():
            out.further(variable, out.statistic)[:, at] = values

    @property
    def _forecast_quantities(self) -> tuple[str, ...]:
        if not self.forecast:
            return ()
        from simstudy.inference.forecasts.forecast import forecast_quantities

        return tuple(forecast_quantities(self.plan, self.forecast))

    def _blank(self, count: int) -> Outcome:
        return Outcome.blank(count, len(self.quantities), len(self.se_kinds), len(self.test_labels))
