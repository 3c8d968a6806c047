"""The built-in measures of a block, and the reason wherever one does not apply."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from simstudy.analysis import measures as stats
from simstudy.analysis.blocks import Block
from simstudy.analysis.decisions import DECIDING, Decisions
from simstudy.analysis.estimates import ERRORS, ESTIMATED, INTERVALS, Estimates
from simstudy.analysis.names import OF_ERRORS, OF_INTERVALS, OF_TESTS, OF_VALUES, split_measure
from simstudy.analysis.pairing import baseline_block, null_block
from simstudy.analysis.query import Query
from simstudy.analysis.selection import axes, description, forecast_quantities, labels
from simstudy.analysis.statistic import Statistic
from simstudy.arrays import Floats
from simstudy.fit_status import Status

_OF_VALUES: dict[str, Callable[[Floats], Statistic]] = {
    "mean": stats.mean,
    "median": stats.median,
    "esd": stats.standard_deviation,
    "variance": stats.variance,
    "robust_sd": stats.robust_deviation,
}
_OF_SE: dict[str, Callable[[Floats], Statistic]] = {
    "mean_se": stats.mean_size,
    "median_se": stats.median,
    "rms_se": stats.root_mean_square,
}
_OF_DEVIATIONS: dict[str, Callable[[Floats], Statistic]] = {
    "bias": stats.mean,
    "abs_bias": stats.absolute_mean,
    "median_bias": stats.median,
    "mse": stats.mean_square,
    "rmse": stats.root_mean_square,
    "made": lambda error: stats.mean_size(np.abs(error)),
    "median_ae": lambda error: stats.median(np.abs(error)),
}
_OF_EVERY_STATISTIC = ("variance", "quantile", "share")
NO_TRUTH = "there is no true value"
_NO_BASELINE = "the baseline has no such estimate"


class Score(NamedTuple):
    """A measure over (…, column), at one level or confidence if it depends on one."""

    name: str
    columns: list[str]
    statistic: Statistic
    applies: np.ndarray
    setting: float = np.nan


class Gap(NamedTuple):
    """Why a measure is absent at these (…, column). An `ordinary` gap is told only if the measure was asked for."""

    name: str
    columns: list[str]
    reason: str
    at: np.ndarray
    ordinary: bool = True
    absent: bool = True


Findings = Iterator[Score | Gap]


def _of_values(name: str, x: Floats) -> Statistic:
    stem, number = split_measure(name)
    if stem == "share":
        return stats.rate(np.isclose(x, float(number), rtol=1e-12, atol=0), np.isfinite(x))
    return stats.quantile(x, float(number)) if stem == "quantile" else _OF_VALUES[stem](x)


def _counted(name: str, columns: list[str], found: Statistic, setting: float = np.nan) -> Score:
    return Score(name, columns, found, found.replications > 0, setting)


@dataclass(frozen=True, eq=False)
class Scoring:
    """Measures the blocks of the regular cube `whole`. `nulls` is as `null_labels` gives it."""

    whole: xr.Dataset
    query: Query
    names: list[str]
    nulls: Mapping[str, dict[str, str]] = field(default_factory=dict)

    def _named(self, *stems: str) -> list[str]:
        return [name for name in self.names if split_measure(name)[0] in stems]

    @cached_property
    def variables(self) -> list[str]:
        stems = {split_measure(name)[0] for name in self.names}
        needs = {
            ESTIMATED: stems - set(OF_TESTS),
            ("asd",): "asd" in stems,
            ERRORS: stems & set(OF_ERRORS),
            INTERVALS: stems & set(OF_INTERVALS),
            DECIDING: stems & {*OF_TESTS, *OF_VALUES, "failure_rate"},
        }
        return [name for names, needed in needs.items() if needed for name in names]

    @cached_property
    def _forecast_errors(self) -> dict[str, list[str]]:
        asked, estimators = not self.query.usual, labels(self.whole, "estimator")
        return {label: forecast_quantities(self.whole, label, asked)[0] for label in estimators}

    @cached_property
    def _declared_tests(self) -> dict[str, set[str]]:
        """The labels of the tests that each estimator's table lists."""
        known, tables = axes(self.whole), description(self.whole).get("estimators", {})
        names = {test: {test, known.stem("quantity", test)} for test in labels(self.whole, "test")}
        own = {label: tables.get(label, {}).get("tests") or () for label in known.labels["estimator"]}
        return {label: {test for test in names if not names[test].isdisjoint(own[label])} for label in own}

    def findings(self, block: Block) -> Findings:
        for part in block.parts("quantity") if "estimate" in block.data else ():
            estimates = Estimates(block, part)
            estimated = np.asarray(np.isfinite(estimates.values).any(axis=-1))
            for measures in (self._of_estimates, self._of_deviations, self._of_errors):
                yield from measures(estimates, estimated)
            del estimates
        for part in block.parts("test") if {"pvalue", "statistic"} & set(block.data) else ():
            tests = Decisions(block, part)
            yield from self._of_statistics(tests)
            yield from self._of_decisions(tests)

    def _baseline(self, x: Estimates, name: str) -> Estimates:
        return Estimates(baseline_block(self.whole, x.block, self.query.baseline, self.query.exclude, name), x.part)

    def _of_estimates(self, x: Estimates, estimated: np.ndarray) -> Findings:
        for name in self._named(*OF_VALUES):
            yield Score(name, x.names, _of_values(name, x.values), estimated)
        for name in self._named("truth", "asd"):
            known, none = x.block.constants(name, x.part), np.zeros(estimated.shape)
            found = Statistic(known, none, none, none + np.inf)
            if name == "truth":
                yield Score(name, x.names, stats.mean(x.truth), x.varies & estimated)
                yield Gap(name, x.names, NO_TRUTH, estimated & ~x.varies & np.isnan(known))
            yield Score(name, x.names, found, ~np.isnan(known) & (name == "asd" or estimated & ~x.varies))
        if (name := "mean_difference") in self.names:
            yield _counted(name, x.names, found := stats.mean(x.values - self._baseline(x, name).values))
            yield Gap(name, x.names, _NO_BASELINE, estimated & (found.replications == 0))
        if "mspe" in self.names:
            errors = [self._forecast_errors[label] for label in labels(x.block.data, "estimator")]
            if (scored := np.array([[name in each for name in x.names] for each in errors])).any():
                yield Score("mspe", x.names, stats.mean_square(x.values), estimated & scored)
        if "failure_rate" in self.names:
            yield _failures(x.block, x.names, np.isfinite(x.values))

    def _of_deviations(self, x: Estimates, estimated: np.ndarray) -> Findings:
        if not (names := self._named(*_OF_DEVIATIONS, "relative_bias", "relative_efficiency")):
            return
        error = x.errors()
        known = np.isfinite(error).any(axis=-1)
        for name in names:
            if name == "relative_bias":
                found, reason = stats.mean(error / x.truth), "the true value is 0"
            elif name == "relative_efficiency":
                found, reason = stats.efficiency(error, self._baseline(x, name).errors()), _NO_BASELINE
            else:
                found, reason = _OF_DEVIATIONS[name](error), ""
            yield _counted(name, x.names, found)
            yield Gap(name, x.names, NO_TRUTH, estimated & ~known)
            yield Gap(name, x.names, reason, known & (found.replications == 0))
            del found  # its terms hold the replications

    def _of_errors(self, x: Estimates, estimated: np.ndarray) -> Findings:
        for name in self._named(*OF_ERRORS):
            stem, kind = split_measure(name)
            lacking = f"there is no standard error{' of this kind' * bool(kind)}"
            if stem in OF_INTERVALS:
                for confidence in self.query.values("confidence"):
                    yield from _of_intervals(name, x, estimated, confidence, lacking + " or interval" * (not kind))
                continue
            found = x.scored(partial(_of_se, stem, kind))
            yield _counted(name, x.names, found)
            yield Gap(name, x.names, lacking, estimated & (found.replications == 0))
            del found

    def _of_statistics(self, tests: Decisions) -> Findings:
        alone = np.array([[label == "none"] for label in labels(tests.block.data, "estimator")])
        for name in self._named(*OF_VALUES):
            always = self.query.statistics or split_measure(name)[0] in _OF_EVERY_STATISTIC
            shown = always | ~tests.decides | (alone & (not self.query.usual))
            if shown.any():
                found = _of_values(name, tests.statistic)
                yield Score(name, tests.names, found, shown & (found.replications > 0))
        if "failure_rate" in self.names:
            yield _failures(tests.block, tests.names, tests.answered)

    def _of_decisions(self, tests: Decisions) -> Findings:
        if not (names := self._named(*OF_TESTS)):
            return
        done, levels = np.asarray(tests.answered.any(axis=-1)), self.query.values("level")
        fitted = (tests.block.used & (tests.block.status != Status.FAILED)).any(axis=-1, keepdims=True)
        estimators = labels(tests.block.data, "estimator")
        is_own = np.array([[test in self._declared_tests[label] for test in tests.names] for label in estimators])
        for name in names:
            yield Gap(name, tests.names, "no replication of some cell gave a result", is_own & fitted & ~done, False)
        if (name := "rejection_rate") in names:
            yield Gap(name, tests.names, "the test gives neither a p-value nor critical values", done & ~tests.decides)
            for level in levels:
                yield _counted(name, tests.names, found := tests.rejection_rate(level), level)
                reason = f"the test has no critical value at the level {level:g}"
                yield Gap(name, tests.names, reason, tests.decides & (found.replications == 0), ordinary=False)
        if (name := "size_adjusted_power") in names:
            block, is_null = null_block(self.whole, tests.block, self.nulls, self.query.exclude)
            own, null = (each.evidence(tests.has_pvalue) for each in (tests, Decisions(block, tests.part)))
            paired = bool(description(self.whole).get("common_random_numbers"))
            for level in levels:
                found = stats.adjusted_power(own, null, level, paired)
                yield _counted(name, tests.names, found._replace(mcse=found.mcse * ~is_null[..., None]), level)
                yield Gap(name, tests.names, "its null cell has no results", done & (found.replications == 0), False)
            guess = "the test names no tail, so large statistics are taken to reject"
            yield Gap(name, tests.names, guess, done & tests.tail_unknown, ordinary=False, absent=False)


def _of_se(stem: str, kind: str, x: Estimates) -> Statistic:
    return _OF_SE[stem](x.se(kind)) if stem in _OF_SE else stats.relative_se_error(x.se(kind), x.values)


def _of_intervals(name: str, x: Estimates, estimated: np.ndarray, confidence: float, lacking: str) -> Findings:
    stem, kind = split_measure(name)
    lower, upper, stated = x.intervals(confidence, kind)

    def measure(each: Estimates) -> Statistic:
        limits = (lower, upper) if each is x else each.intervals(confidence, kind)[:2]
        if stem == "interval_length":
            return stats.mean_length(*limits)
        return (
            stats.coverage(*limits, x.truth)
            if stem == "coverage"
            else stats.centred_coverage(*limits, x.values, x.truth)
        )

    yield _counted(name, x.names, found := x.scored(measure, confidence), confidence)
    exists = ~np.isnan(lower).all(axis=-1)
    yield Gap(name, x.names, lacking, estimated & ~exists & np.isnan(stated))
    yield Gap(name, x.names, NO_TRUTH, exists & (found.replications == 0))
    for own in np.unique(stated[~np.isnan(stated)]):
        reason = f"the estimator's own intervals have the confidence {own:g}, not {confidence:g}"
        yield Gap(name, x.names, reason, stated == own, ordinary=False)


def _failures(block: Block, columns: list[str], answered: np.ndarray) -> Score:
    """The share of finished replications without a usable value. A fit that has none fails in every column."""
    finished = np.broadcast_to((block.status > 0)[..., None, :], answered.shape)
    found = stats.rate(~answered, finished)
    lost = ~(block.used & (block.status != Status.FAILED)).any(axis=-1, keepdims=True)
    return Score("failure_rate", columns, found, (found.replications > 0) & (answered.any(axis=-1) | lost))
