"""Estimators and tests that call a user's function."""

import copy
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import chain
from typing import Any, ClassVar, Self

import numpy as np

from simstudy.arrays import Floats
from simstudy.entries import MAX_ENTRIES, entry_labels
from simstudy.errors import InputError, Problem
from simstudy.estimators.base import Estimator, Fit, Setting
from simstudy.extend.calls import Attempt, ContractError, current_journal, summary
from simstudy.extend.copies import own_copy, stacked
from simstudy.extend.fits import Fits, as_estimates
from simstudy.extend.generators import GeneratedSample
from simstudy.extend.loops import Loop, Troubles
from simstudy.extend.signatures import UNSET, FunctionPart, Receiver, Supplier, call_by_name, true_values_from
from simstudy.extend.values import Index, length_of
from simstudy.extend.verdicts import Verdicts, parts_of
from simstudy.fit_status import Status
from simstudy.inference.base import Evidence, HypothesisTest, Plan
from simstudy.inference.procedure.common import RESERVED_KEYS
from simstudy.inference.residuals import fitted_residuals
from simstudy.models.process import Sample
from simstudy.models.regressors import regressors_of
from simstudy.models.series import Series
from simstudy.options import option_fields
from simstudy.streams import Streams
from simstudy.verdict import Verdict

_REAL = np.dtype(float)

Lengths = dict[str, int]

_REGRESSORS = "regressors"


class OfSamples(FunctionPart):
    """A function of a sample, some of whose results may be arrays.

    Attributes:
        _lengths: those of the arrays that its decorator does not declare, once a trial has shown them.
    """

    _lengths: ClassVar[Mapping[str, int]] = {}

    @classmethod
    def _read(cls, function: Any, name: str) -> tuple[list[inspect.Parameter], dict[str, Any]]:
        """An argument `regressors` is an option. Where a study leaves it out, it gets those of the sample."""
        named, traits = super()._read(function, name)
        needs = [each.name == _REGRESSORS and each.default is each.empty for each in named]
        return [each.replace(default=UNSET) if need else each for each, need in zip(named, needs, strict=True)], traits

    def _regressor_problems(self, setting: Setting) -> Iterator[Problem]:
        has_some = getattr(setting.source, "regressors", ()) or (
            setting.source is None and regressors_of(setting.fitted)
        )
        if getattr(self, _REGRESSORS, None) is UNSET and not has_some:
            yield Problem("this key is required, unless the scenario has regressors", _REGRESSORS)

    def _sized(self, lengths: Lengths) -> Self:
        sized = copy.copy(self)
        vars(sized)["_lengths"] = lengths
        return sized

    @cached_property
    def _declared(self) -> dict[str, Index]:
        declared = {}
        for name, given in (self._mark.index or {}).items():
            index = call_by_name(given, self._arguments()) if callable(given) else given
            declared[name] = _index(range(index) if isinstance(index, int | np.integer) else index, name or self.name)
        return declared

    def _index_of(self, name: str) -> Index:
        return (
            _index(range(self._lengths[name]), name or self.name) if name in self._lengths else self._declared.get(name)
        )

    def _caller(self, sample: Sample, streams: Streams, into: Receiver, **suppliers: Supplier) -> Supplier:
        """The function as one of a row of the sample, or of a list of rows."""
        x = sample.data.regressors if isinstance(sample.data, Series) else {}
        if x and (own := option_fields(type(self)).get(_REGRESSORS)) and getattr(self, _REGRESSORS) is own.default:
            suppliers[_REGRESSORS] = lambda rows: {name: values[rows].copy() for name, values in x.items()}
        return self._bound(_copier(sample, self._mark.batched), into, rng=self._rng(streams), **suppliers)

    def _collect(self, results: Fits | Verdicts, work: Supplier, streams: Streams, rows: Any) -> Troubles:
        loop = Loop(work, results.clear, streams, self._states, self._mark.batched)
        troubles, faults = loop.over(rows), results.faults()
        results.clear(list(faults))
        for row, cause in faults.items():
            troubles[row] = Attempt(None, ContractError(cause), troubles[row].warnings if row in troubles else [])
        return troubles


def _as_it_is(rows: Any, returned: Any) -> Any:
    return returned


def _index(numbers: Sequence[float], name: str) -> Index:
    if not 1 <= len(numbers) <= MAX_ENTRIES:
        raise InputError(f"{name} has {len(numbers):,} entries, and an array may have from 1 to {MAX_ENTRIES:,}")
    index = tuple(map(float, numbers))
    if not np.isfinite(index).all() or len(set(entry_labels(name, index))) < len(index):
        raise InputError(f"the index of {name} must be distinct, finite numbers")
    return index


def _copier(sample: Sample, batched: bool) -> Callable[[Any], Any]:
    """What makes a function's own copy of a row of the sample, or of a list of rows."""
    if isinstance(data := sample.data, Series):
        y = data.y
        return lambda rows: y[rows].copy()
    if not batched and all(type(each) is np.ndarray and each.dtype is _REAL for each in data):
        return lambda row: data[row].copy("K")
    if not batched:
        return lambda row: own_copy(data[row])
    if isinstance(sample, GeneratedSample) and sample.stacked:
        return lambda rows: stacked([data[row] for row in rows])
    return lambda rows: [own_copy(data[row]) for row in rows]


@dataclass(frozen=True)
class FunctionEstimator(OfSamples, Estimator):
    """An estimator that is a function of one sample, or of a batch of them."""

    _supplied = ("rng",)
    _reserved = (*RESERVED_KEYS, "law")

    def _indexes(self, setting: Setting) -> dict[str, Index]:
        names = self._mark.quantities or (setting.fitted.names if setting.fitted else ())
        return {name: self._index_of(name) for name in names}

    def quantities(self, setting: Setting) -> tuple[str, ...]:
        return tuple(chain.from_iterable(entry_labels(*each) for each in self._indexes(setting).items()))

    @property
    def own_tests(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(chain.from_iterable(entry_labels(name, self._index_of(name)) for name in self._mark.tests))

    def true_values(self, setting: Setting) -> Mapping[str, Any]:
        if self._mark.truth is None or (source := setting.source) is None:
            return {}
        known = {**source.truth, **source.further_truth, **self._arguments()}
        return true_values_from(self._mark.truth, known, f"the truth of {self.name}")

    def problems(self, setting: Setting) -> Iterator[Problem]:
        yield from self._regressor_problems(setting)
        if not self.quantities(setting):
            yield Problem(f"without a model, {self.name} must say what it estimates: @estimator(quantities=[...])")

    def fit(self, sample: Sample, setting: Setting) -> Fit:
        streams, journal = sample.streams.child(f"estimator {self.name}"), current_journal()
        tests = {name: self._index_of(name) for name in self._mark.tests}
        fits = Fits(len(sample), self._indexes(setting), self.own_se, tests)
        troubles = self._collect(fits, self._caller(sample, streams, fits.put), streams, range(len(sample)))
        for row, call in troubles.items():
            journal.enter(streams.replications[row], call)
        return fits.fit({row: summary(call.error) for row, call in troubles.items() if call.error is not None})

    def _unsized(self, plan: Plan) -> set[str]:
        """The results that may be arrays of a length that is not declared. One with a single true value is not."""
        names = {*self._mark.quantities, *self._mark.tests} - self._declared.keys()
        return names - plan.truth(plan.names).keys()

    def _lengths_in(self, sample: Sample) -> Lengths:
        """Those of the arrays that it returns for the sample's first row."""
        batched = self._mark.batched
        result = as_estimates(self._caller(sample, sample.streams, _as_it_is)([0] if batched else 0))
        statistics = {name: parts_of(each, batched)[0] for name, each in (result.tests or {}).items()}
        lengths = {name: length_of(value, batched) for name, value in [*result.estimate.items(), *statistics.items()]}
        return {name: length for name, length in lengths.items() if length is not None}


@dataclass(frozen=True)
class FunctionTest(OfSamples, HypothesisTest):
    """A test that is a function of one sample and its fit, or of a batch of them."""

    _supplied = ("rng", "estimate", "se", "residuals")
    _reserved = ("kind", "law")

    def array_index(self, plan: Plan) -> Index:
        return self._index_of("")

    def problems(self, plan: Plan) -> Iterator[Problem]:
        yield from self._regressor_problems(plan.setting)
        if not plan.has_estimator and (asked := sorted(self._asked - {"rng"})):
            yield Problem(f"{self.name} takes `{asked[0]}`, so it must be listed under an estimator")
            return
        if "se" in self._asked and not plan.errors:
            yield Problem(f"{self.name} needs standard errors, and this estimator has none")
        model = plan.setting.fitted
        if "residuals" in self._asked and (model is None or not set(model.names) <= set(plan.names)):
            yield Problem(f"{self.name} needs residuals, which need estimates of all of a model's parameters")
        self.array_index(plan)

    def apply(self, evidence: Evidence) -> Verdict:
        streams, journal = evidence.sample.streams.child(f"test {self.name}"), current_journal()
        verdicts = Verdicts(len(streams), self.array_index(evidence.plan), self.name, self._mark.tail)
        fitted = np.flatnonzero(evidence.fit.status != Status.FAILED).tolist()
        for row, call in self._collect(
            verdicts, self._tester(evidence, streams, verdicts.put), streams, fitted
        ).items():
            journal.enter(streams.replications[row], call, self.name, with_error=True)
        return verdicts.verdict()

    def _tester(self, evidence: Evidence, streams: Streams, into: Receiver) -> Supplier:
        estimator, setting = evidence.plan.estimator, evidence.plan.setting
        indexes = estimator._indexes(setting) if isinstance(estimator, FunctionEstimator) else {}
        arrays = {name: entry_labels(name, index) for name, index in indexes.items() if index is not None}
        return self._caller(
            evidence.sample,
            streams,
            into,
            estimate=_by_name(arrays, lambda: (evidence.plan.names, evidence.fit.estimate)),
            se=_by_name(arrays, lambda: _standard_errors(evidence)),
            residuals=lambda rows: fitted_residuals(evidence)[rows].copy(),
        )

    def _lengths_in(self, evidence: Evidence) -> Lengths:
        """That of the array of statistics, if it returns one for the first row."""
        batched = self._mark.batched
        returned = self._tester(evidence, evidence.sample.streams, _as_it_is)([0] if batched else 0)
        length = length_of(parts_of(returned, batched)[0], batched)
        return {} if length is None else {"": length}


def _by_name(
    arrays: Mapping[str, Sequence[str]], table: Callable[[], tuple[tuple[str, ...], Floats]]
) -> Callable[[Any], Any]:
    """What gives rows of a table as a dict, in which a function's arrays are whole again."""

    @cache
    def places() -> tuple[dict[str, Any], Floats]:
        labels, values = table()
        entries = set(chain.from_iterable(arrays.values()))
        found: dict[str, Any] = {label: i for i, label in enumerate(labels) if label not in entries}
        return found | {name: list(map(labels.index, own)) for name, own in arrays.items()}, values

    def supply(rows: Any) -> dict[str, Any]:
        at, values = places()
        if type(rows) is list:
            return {name: values[rows][:, place] for name, place in at.items()}
        numbers = values[rows].tolist()
        return {name: numbers[place] if type(place) is int else values[rows, place] for name, place in at.items()}

    return supply


def _standard_errors(evidence: Evidence) -> tuple[tuple[str, ...], Floats]:
    covariance = evidence.covariance(next(iter(evidence.plan.errors.values())))
    return covariance.names, np.column_stack([covariance.se(name) for name in covariance.names])
