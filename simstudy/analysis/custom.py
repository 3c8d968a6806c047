"""A reader's Python function as a measure."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from simstudy.analysis import measures as stats
from simstudy.analysis.blocks import Block
from simstudy.analysis.decisions import DECIDING, Decisions
from simstudy.analysis.estimates import ESTIMATED, INTERVALS, Estimates
from simstudy.analysis.scoring import Score
from simstudy.analysis.statistic import Statistic
from simstudy.arrays import Floats
from simstudy.errors import InputError, unknown

RESAMPLES = 200
_OF_ESTIMATES = ("estimate", "truth", "error", "se", "lower", "upper")
_OF_TESTS = ("statistic", "pvalue")
_STARRED = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)


class Custom:
    """A function of one series of replications, whose arguments are supplied by name.

    If it gives a number, the Monte Carlo error is the bootstrap's, over replications and from a fixed seed.
    If it gives one for each replication, the measure is their mean.
    """

    def __init__(self, name: str, function: Callable[..., Any], confidence: float) -> None:
        self.name, self.function, self.confidence = name, function, confidence
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except ValueError:  # a function written in C
            parameters = [inspect.Parameter("x", inspect.Parameter.POSITIONAL_ONLY)]
        known = (*_OF_ESTIMATES, *_OF_TESTS, "n")
        first = parameters[0] if parameters else None
        self.leading = bool(first and first.name not in known and first.kind <= first.VAR_POSITIONAL)
        self.keywords = [each.name for each in parameters if each.name in known]
        for each in parameters[self.leading :]:
            if each.name not in known and each.default is each.empty and each.kind not in _STARRED:
                raise InputError(f"measure {name}: {unknown('argument', each.name, known)}")
        self.of_tests = not set(self.keywords).isdisjoint(_OF_TESTS)
        self.needs = list(dict.fromkeys(["estimate"] * self.leading + [key for key in self.keywords if key != "n"]))
        if not self.needs or (self.of_tests and not set(self.needs) <= set(_OF_TESTS)):
            choices = f"{', '.join(_OF_ESTIMATES)}; or else from {', '.join(_OF_TESTS)}"
            raise InputError(f"measure {name}: take its arguments from {choices}")

    @property
    def variables(self) -> tuple[str, ...]:
        return DECIDING if self.of_tests else (*ESTIMATED, *INTERVALS)

    def findings(self, block: Block) -> Iterator[Score]:
        present = {"statistic", "pvalue"} if self.of_tests else {"estimate"}
        for part in block.parts("test" if self.of_tests else "quantity") if present & set(block.data) else ():
            columns, arrays, varies = self._arrays(block, part)
            numbers, terms = np.zeros((*varies.shape, 4)), {}
            for index, fit in block.fits():
                for at in ((*index, column) for column in range(len(columns))):
                    series = {key: each[at] for key, each in arrays.items()}
                    if found := self._measured(series, fit[2], bool(varies[at])):
                        numbers[at], terms[at] = found[:4], found.terms()  # type: ignore[misc]
            stacked = np.full((*varies.shape, max(map(len, terms.values()), default=1)), np.nan)
            for at, each in terms.items():
                stacked[at][: len(each)] = each
            value, mcse, size, carriers = np.moveaxis(numbers, -1, 0)
            yield Score(self.name, columns, Statistic(value, mcse, size, carriers, 1.0, stacked.copy), size > 0)

    def _arrays(self, block: Block, part: slice) -> tuple[list[str], dict[str, Floats], np.ndarray]:
        if self.of_tests:
            tests = Decisions(block, part)
            return tests.names, {key: getattr(tests, key) for key in self.needs}, np.zeros_like(tests.has_pvalue)
        x = Estimates(block, part)
        arrays: dict[str, Callable[[], Floats]] = {
            "estimate": lambda: x.values,
            "truth": lambda: np.where(np.isnan(x.values), np.nan, x.truth),
            "error": x.errors,
            "se": x.se,
            "lower": lambda: x.intervals(self.confidence).lower,
            "upper": lambda: x.intervals(self.confidence).upper,
        }
        return x.names, {key: arrays[key]() for key in self.needs}, x.varies

    def _measured(self, series: Mapping[str, Floats], n: int, truth_varies: bool) -> Statistic | None:
        usable = np.asarray(~np.isnan(list(series.values())).any(axis=0))
        if not len(rows := np.flatnonzero(usable)):
            return None

        def called(at: np.ndarray) -> Floats:
            given: dict[str, Any] = {key: each[at] for key, each in series.items()} | {"n": n}
            if "truth" in given and not truth_varies:
                given["truth"] = float(given["truth"][0])
            leading = [given["estimate"]] if self.leading else []
            found = self.function(*leading, **{key: given[key] for key in self.keywords})
            if np.asarray(found).dtype.kind not in "fiub" or np.shape(found) not in ((), at.shape):
                raise InputError(f"measure {self.name}: it must give a number, or one for each replication")
            return np.asarray(found, dtype=float)

        if (value := called(rows)).ndim:
            terms = np.full(len(usable), np.nan)
            terms[rows] = value
            return stats.mean(terms)
        rng, size = np.random.default_rng(0), rows[-1] + 1
        resamples = (at[usable[at]] for at in (rng.integers(size, size=size) for _ in range(RESAMPLES)))
        again = np.array([called(at) if len(at) else np.nan for at in resamples])
        error = stats.standard_deviation(again).value if len(rows) > 1 else np.nan
        count = np.asarray(float(len(rows)))
        return Statistic(value, np.asarray(error), count, count, 1.0, lambda: again)
