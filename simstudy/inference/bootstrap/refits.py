"""Drawing and fitting the resamples of a batch.

The pairs (replication, resample) are laid end to end and cut into batches of bounded size, so they fill the vector
lanes whether a replication has one resample or a million. Each pair has a random stream of its own.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from simstudy.arrays import Flags, Floats, Integers
from simstudy.estimators.likelihood.family import Mle
from simstudy.faults import raise_if_of_machine
from simstudy.fit_status import Status
from simstudy.inference.base import Evidence
from simstudy.inference.bootstrap.options import MAX_RESAMPLES, Resampling
from simstudy.inference.bootstrap.populations import Driven, Population
from simstudy.kernels.lanes import WIDTH
from simstudy.models.process import Sample
from simstudy.models.series import Series

_OBSERVATIONS, _RESAMPLES, _RESULTS = 2**20, 2**13, 2**20  # the most that are held at once

Measure = Callable[[Evidence, Integers], Floats]
"""A row of numbers for each fitted resample, given the rows of the batch that they are of."""


def refits(
    evidence: Evidence, options: Resampling, population: Population, measure: Measure, width: int
) -> Iterator[tuple[Integers, Floats]]:
    """Groups of rows, each with its (rows, resamples, width) measures. A failed resample has NaN."""
    sample, count = replace(evidence.sample, innovations=None), options.count
    if isinstance(population, Driven):
        sample = replace(sample, data=sample.series)
    live = np.flatnonzero(~failed(evidence))

    def measured(rows: Integers, numbers: Integers) -> Floats:
        taken = sample.take(rows)
        # Negative numbers are no replication's, so nothing that is noted of a resample is laid to one.
        keys = ~((taken.streams.replications << MAX_RESAMPLES.bit_length()) + numbers)
        streams = replace(taken.streams.child("bootstrap"), replications=keys)
        data = population.draw(options, rows, taken.data, streams.child("draws"))
        return _fitted(evidence, replace(taken, data=data, streams=streams), rows, measure, width)

    at_once = _batch_size(sample, lean=isinstance(evidence.plan.estimator, Mle))
    group = max(1, min(_RESULTS // (count * width), -(-8 * at_once // count)))
    for first in range(0, len(live), group):
        rows = live[first : first + group]
        results = np.empty((len(rows) * count, width))
        for start in range(0, len(results), at_once):
            place, numbers = np.divmod(np.arange(start, min(start + at_once, len(results))), count)
            results[start : start + at_once] = measured(rows[place], numbers)
        yield rows, results.reshape(len(rows), count, width)


def failed(evidence: Evidence) -> Flags:
    """Where there is no fit. A plan without an estimator has no estimate to lack."""
    empty = ~np.isfinite(evidence.fit.estimate).any(axis=1) & evidence.plan.has_estimator
    return empty | (evidence.fit.status == Status.FAILED)


def note_failures(evidence: Evidence, rows: Integers, lost: Integers, count: int) -> None:
    """Warn of the rows that `lost` some of their resamples."""
    for row, number in zip(rows[lost > 0].tolist(), lost[lost > 0].tolist(), strict=True):
        some = "some bootstrap resamples gave no result, and were left out"
        evidence.warnings.setdefault(row, some if 2 * number < count else "too few bootstrap resamples gave a result")


def _fitted(evidence: Evidence, resamples: Sample, rows: Integers, measure: Measure, width: int) -> Floats:
    """If a user's code raises on a batch, its halves are tried, so that one resample fails alone."""
    plan = evidence.plan
    try:
        seen = plan.setting.explained(resamples)
        again = Evidence(plan, seen, plan.estimator.fit(seen, plan.setting))
        return np.where(failed(again)[:, None], np.nan, measure(again, rows))
    except Exception as error:
        raise_if_of_machine(error)
        if len(rows) == 1:
            evidence.warnings.setdefault(int(rows[0]), f"a bootstrap resample raised {type(error).__name__}: {error}")
            return np.full((1, width), np.nan)
    halves = np.array_split(np.arange(len(rows)), 2)
    return np.vstack([_fitted(evidence, resamples.take(half), rows[half], measure, width) for half in halves])


def _batch_size(sample: Sample, lean: bool) -> int:
    """A likelihood's search is `lean`: it keeps no paths, so more series can share the cost of its steps."""
    size = sample.data.mantissa[0].size if isinstance(sample.data, Series) else _size(sample.data[0])
    most = min((2 if lean else 1) * _OBSERVATIONS // max(size, 1), _RESAMPLES)
    return most // WIDTH * WIDTH or min(2 * most + 1, WIDTH)


def _size(data: object) -> int:
    if isinstance(data, dict | tuple | list):
        return sum(map(_size, data.values() if isinstance(data, dict) else data))
    return getattr(data, "size", 1)
