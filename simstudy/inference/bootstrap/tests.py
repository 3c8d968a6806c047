"""Bootstrap p-values: (1 + #{T* at least as extreme as T}) / (B + 1), over B resamples under the null."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from simstudy.arrays import Flags, Floats, Integers
from simstudy.inference.base import Evidence, HypothesisTest, Verdict
from simstudy.inference.bootstrap.null import Null, moved
from simstudy.inference.bootstrap.options import NullResampling
from simstudy.inference.bootstrap.refits import note_failures, refits
from simstudy.verdict import Tail

_TIE = 1e-10  # statistics that are equal but for rounding count as equal


def bootstrapped(
    evidence: Evidence,
    tests: Mapping[str, HypothesisTest],
    resampling: Mapping[str, NullResampling],
    observed: Mapping[str, Verdict],
) -> dict[str, Verdict]:
    """The verdicts of the tests in `resampling`. Those with one null and one scheme share their refits."""
    groups = defaultdict(list)
    for label, options in resampling.items():
        groups[Null.of(tests[label], options, evidence.plan), replace(options, tail=None, null=None)].append(label)
    found: dict[str, Verdict] = {}
    for (null, options), labels in groups.items():
        seen = [replace(observed[each], tail=resampling[each].tail or observed[each].tail) for each in labels]
        found |= zip(labels, _together(evidence, null, options, [tests[each] for each in labels], seen), strict=True)
    return found


def _together(
    evidence: Evidence, null: Null, options: NullResampling, tests: list[HypothesisTest], observed: list[Verdict]
) -> list[Verdict]:
    population, shift = null.population(evidence, options)

    def measure(again: Evidence, rows: Integers) -> Floats:
        again = moved(again, shift, rows)
        return np.hstack(_side_by_side([test.apply(again) for test in tests]))

    statistic, pvalue = _side_by_side(observed)
    tails = np.column_stack([each.tails for each in observed])
    by_pvalue = np.column_stack([~np.isnan(each.pvalue) & (each.tail is None) for each in observed])
    results = np.full(statistic.shape, np.nan)
    for rows, drawn in refits(evidence, options, population, measure, 2 * statistic.shape[1]):
        statistics, pvalues = np.split(drawn, 2, axis=2)
        usable = np.sum(~np.isnan(statistics), axis=1)
        tested = ~np.isnan(statistic[rows])
        note_failures(evidence, rows, np.max(tested * (options.count - usable), axis=1), options.count)
        if options.warp:
            results[rows] = np.where(by_pvalue[rows], pvalues[:, 0], statistics[:, 0])
            continue
        at = rows[:, None]
        beyond = _as_extreme(statistics, pvalues, statistic[at], pvalue[at], tails[at], by_pvalue[at])
        shares = (1 + beyond) / (1 + usable)
        results[rows] = np.where(tested & (2 * usable > options.count), np.minimum(shares, 1), np.nan)
    ends = np.cumsum([np.size(each.statistic[0]) for each in observed])[:-1]
    pieces = zip(observed, np.hsplit(results, ends), np.hsplit(by_pvalue, ends), strict=True)
    return [_verdict(seen, new.reshape(seen.statistic.shape), options.warp, ranked) for seen, new, ranked in pieces]


def _side_by_side(verdicts: list[Verdict]) -> tuple[Floats, Floats]:
    return np.column_stack([each.statistic for each in verdicts]), np.column_stack([each.pvalue for each in verdicts])


def _as_extreme(
    statistics: Floats, pvalues: Floats, statistic: Floats, pvalue: Floats, tails: Floats, by_pvalue: Flags
) -> Integers:
    """How many resamples, along the second axis, are at least as extreme as the sample.

    A test that does not name its tail is ranked by its own p-value, and by its statistic where those are equal.
    One that rejects outside a pair of critical values has equal tails.
    """
    slack = _TIE * np.where(np.isfinite(statistic), np.abs(statistic), 0)
    above, below = statistics >= statistic - slack, statistics <= statistic + slack
    beyond = np.where(tails == 0, np.abs(statistics) >= np.abs(statistic) - slack, np.where(tails < 0, below, above))
    tied = np.abs(pvalues - pvalue) <= _TIE * pvalue
    mirrored = np.abs(statistics + statistic) <= slack
    beyond = np.where(by_pvalue, np.where(tied, beyond | mirrored, pvalues < pvalue), beyond)
    equal_tails = 2 * np.minimum(above.sum(axis=1), below.sum(axis=1)) + 1
    return np.where(np.isnan(tails[:, 0]), equal_tails, beyond.sum(axis=1))


def _verdict(observed: Verdict, results: Floats, warp: bool, by_pvalue: Flags) -> Verdict:
    """Pooling needs one number to rank, so a test that is ranked by its p-value has that for its statistic."""
    if not warp:
        return Verdict(observed.statistic, results, tail=observed.tail)
    if by_pvalue.any():
        return Verdict(observed.pvalue, tail="lower", null_statistic=results)
    implied: Tail = "lower" if np.any(observed.tails < 0) else "upper"  # by its critical values
    return Verdict(observed.statistic, tail=observed.tail or implied, null_statistic=results)
