"""Estimators and tests that call a user's function."""

import copy
import reprlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy import activity
from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.estimators.base import Estimator, Fit, Setting
from simstudy.extend.calls import ContractError, attempt, current_journal, summary
from simstudy.extend.decorators import Estimates
from simstudy.extend.signatures import FunctionPart
from simstudy.fit_status import Status
from simstudy.inference.base import Evidence, HypothesisTest, Plan, Verdict
from simstudy.inference.procedure.build import RESERVED_KEYS
from simstudy.models.process import Sample
from simstudy.models.series import Series
from simstudy.streams import Streams


def _own_copy(sample: Sample, rows: int | slice) -> Any:
    if isinstance(sample.data, Series):
        return (
            sample.data.take(rows).y.copy() if isinstance(rows, slice) else _own_copy(sample, slice(rows, rows + 1))[0]
        )
    return copy.deepcopy(sample.data[rows])


@dataclass(frozen=True)
class FunctionEstimator(FunctionPart, Estimator):
    """An estimator that is a function of one sample, or of a batch of them."""

    _supplied = ("rng",)
    _reserved = (*RESERVED_KEYS, "law")

    def quantities(self, setting: Setting) -> tuple[str, ...]:
        return self._mark.quantities or (setting.fitted.names if setting.fitted else ())

    def problems(self, setting: Setting) -> Iterator[Problem]:
        if not self.quantities(setting):
            yield Problem(f"without a model, {self.name} must say what it estimates: @estimator(quantities=[...])")

    def fit(self, sample: Sample, setting: Setting) -> Fit:
        names, streams = self.quantities(setting), sample.streams.child(f"estimator {self.name}")
        # The columns are the estimates, each kind's standard errors, then convergence and the objective.
        table = np.full((len(sample), (1 + len(self.own_se)) * len(names) + 2), np.nan)
        causes = {}
        if self._mark.batched:
            self._fill(table, sample, streams, slice(None), names)
        else:
            journal = current_journal()
            for row, replication in enumerate(streams.replications):
                activity.reach(replication)
                call = attempt(self._fill, table, sample, streams, row, names)
                journal.enter(replication, call)
                if call.error is not None:
                    table[row], causes[row] = np.nan, summary(call.error)
        estimate, *errors = map(np.ascontiguousarray, np.hsplit(table[:, :-2], 1 + len(self.own_se)))
        status = np.where(table[:, -2] == 1, Status.OK, Status.NOT_CONVERGED).astype(np.int8)
        status[list(causes)] = Status.FAILED
        return Fit(estimate, status, table[:, -1].copy(), dict(zip(self.own_se, errors, strict=True)), causes)

    def _fill(self, table: Floats, sample: Sample, streams: Streams, rows: int | slice, names: tuple[str, ...]) -> None:
        def rng() -> Any:
            return (
                [*map(streams.generator, range(len(streams)))] if isinstance(rows, slice) else streams.generator(rows)
            )

        returned = self._call(_own_copy(sample, rows), rng=rng)
        result = (
            Estimates(*returned) if isinstance(returned, tuple) and 1 <= len(returned) <= 4 else Estimates(returned)
        )
        estimate = _by_name(result.estimate, names, "estimates")
        if missing := [name for name in names if name not in estimate]:
            raise ContractError(f"it returned no estimate of {', '.join(missing)}; see @estimator(quantities=[...])")
        errors = [_by_name(each, names, "standard errors") for each in self._errors(result.se)]
        values = [group.get(name) for group in (estimate, *errors) for name in names]
        for column, value in enumerate([*values, result.converged, result.objective]):
            try:
                table[rows, column] = np.nan if value is None else value
            except (TypeError, ValueError):
                wanted = "one number per replication" if isinstance(rows, slice) else "a number"
                raise ContractError(f"it returned a {type(value).__name__} in place of {wanted}") from None
        if (table[rows, len(names) : -2] < 0).any():
            raise ContractError("it returned a negative standard error")

    def _errors(self, returned: Any) -> list[Any]:
        """The standard errors of each declared kind."""
        if returned is None:
            return [{}] * len(self.own_se)
        if not self.own_se:
            raise ContractError('it returned standard errors without declaring them: @estimator(se=["..."])')
        if len(self.own_se) == 1 and not (isinstance(returned, Mapping) and self.own_se[0] in returned):
            return [returned]
        by_kind = _by_name(returned, self.own_se, "kinds of standard error")
        return [by_kind.get(kind, {}) for kind in self.own_se]


def _by_name(returned: Any, names: tuple[str, ...], what: str) -> dict[str, Any]:
    """A dict, or whatever else has `items`, such as a pandas Series."""
    if not hasattr(returned, "items"):
        raise ContractError(f"it must return its {what} as a dict by name, not as a {type(returned).__name__}")
    values = dict(returned.items())
    if strangers := [name for name in values if name not in names]:
        raise ContractError(f"its {what} include {reprlib.repr(strangers[0])}, but it declares {', '.join(names)}")
    return values


@dataclass(frozen=True)
class FunctionTest(FunctionPart, HypothesisTest):
    """A test that is a function of one sample and its fit."""

    _supplied = ("rng", "estimate", "se", "residuals")
    _reserved = ("kind", "law")

    def problems(self, plan: Plan) -> Iterator[Problem]:
        if "se" in self._asked and not plan.errors:
            yield Problem(f"{self.name} needs standard errors, and this estimator has none")
        model = plan.setting.fitted
        if "residuals" in self._asked and (model is None or not set(model.names) <= set(plan.names)):
            yield Problem(f"{self.name} needs residuals, which need estimates of all of a model's parameters")

    def apply(self, evidence: Evidence) -> Verdict:
        streams, journal = evidence.sample.streams.child(f"test {self.name}"), current_journal()
        verdicts = np.full((2, len(streams)), np.nan)
        for row in np.flatnonzero(evidence.fit.status != Status.FAILED).tolist():
            activity.reach(streams.replications[row])
            call = attempt(self._verdict, evidence, streams, row)
            journal.enter(streams.replications[row], call, self.name, with_error=True)
            if call.error is None:
                verdicts[:, row] = call.value
        return Verdict(*verdicts)

    def _verdict(self, evidence: Evidence, streams: Streams, row: int) -> tuple[float, float]:
        returned = self._call(
            _own_copy(evidence.sample, row),
            rng=lambda: streams.generator(row),
            estimate=lambda: dict(zip(evidence.plan.names, evidence.fit.estimate[row].tolist(), strict=True)),
            se=lambda: {name: float(values[row]) for name, values in _standard_errors(evidence).items()},
            residuals=lambda: _residuals(evidence)[row].copy(),
        )
        try:
            statistic, pvalue = map(float, returned)
        except (TypeError, ValueError):
            raise ContractError("it must return two numbers: the statistic and the p-value") from None
        if pvalue < 0 or pvalue > 1:
            raise ContractError("its p-value is not between 0 and 1; return the statistic first")
        return statistic, pvalue


def _standard_errors(evidence: Evidence) -> dict[str, Floats]:
    def compute() -> dict[str, Floats]:
        covariance = evidence.covariance(next(iter(evidence.plan.errors.values())))
        return {name: covariance.se(name) for name in covariance.names}

    return evidence.once(_standard_errors, compute)


def _residuals(evidence: Evidence) -> Floats:
    def compute() -> Floats:
        setting = evidence.plan.setting
        theta = evidence.estimates(*setting.model.names)
        return setting.model.filter(evidence.sample.series, theta, setting.presample).z

    return evidence.once(_residuals, compute)
