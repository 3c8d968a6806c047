"""The GLAD fit of one DAR(1) series, with or without weights. `glad_descent` has the notation."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simstudy.arrays import Flags, Floats, Integers
from simstudy.estimators.glad_descent import (
    CONSTANT,
    CURRENT,
    GAIN,
    HIGH,
    LAGGED,
    LAMBDA,
    LOW,
    PHI,
    PLACE,
    RATIO,
    SCALE,
    SHARE,
    SQUARE,
    VALUE,
    Box,
    Effort,
    descend,
)
from simstudy.estimators.glad_scan import Columns, find_dips
from simstudy.kernels.grids import workspace
from simstudy.kernels.lanes import WIDTH
from simstudy.models.first_order import Observations

_FLAT_BEYOND, _MONOTONE_BEYOND = 40.0, 6.0  # what the criterion is, this far in λ from every log y²ₜ
_LIMIT = 550.0  # e^λ must leave room in float64, and vanish when multiplied by the least 1/m²
_SPREAD = 1.5  # nodes are evenly spaced in asinh((λ − centre)/_SPREAD)
_SCAN_NODES, _SCAN_REACH, _DIPS = 20, 30.0, 3
_HOPELESS = 2.0  # an interval of λ is dropped when its most hopeful value is this far above the best
_GLANCE, _FIT = Effort(steps=1, radius=1.0, precision=0.0), Effort(steps=300, radius=1.0, precision=1e-6)
_REFIT = Effort(steps=300, radius=1.0, precision=5e-3)
_HASTY = _REFIT._replace(steps=2, radius=0.3, checked=False)
_NO_SHARE = 1e-10


class Solution(NamedTuple):
    """Rows of (φ, ω, α), the criterion at each, and whether the search converged."""

    theta: Floats
    value: Floats
    converged: Flags


@dataclass(frozen=True, eq=False)
class Solver:
    """One series, sorted once for all weightings.

    Attributes:
        lower, upper: the bounds of (φ, ω, α).
        sizes: the log y²ₜ₋₁ that are finite, in the order of time.
        span: the values of λ that the bounds allow and that the data can tell apart.
        offset: Σ log m, which the kernels leave out of the criterion.
    """

    terms: Floats
    order: Integers
    lower: Floats
    upper: Floats
    sizes: Floats
    span: tuple[float, float]
    offset: float
    work: Floats

    @classmethod
    def of(cls, data: Observations, lower: Floats, upper: Floats) -> "Solver":
        with np.errstate(all="ignore"):
            ratio = np.where(data.lagged == 0, np.inf, data.current / data.lagged)
            sizes = np.log(data.square) + 2 * data.log_size
            sizes = sizes[np.isfinite(sizes)] if np.isfinite(sizes).any() else np.zeros(1)
            span = _span(sizes, lower, upper)
        signed = np.where(data.lagged == 0, np.abs(data.current), data.current * np.sign(data.lagged))
        order = np.argsort(ratio)
        finite = np.append(ratio[np.isfinite(ratio)], 0.0)
        place = ratio.clip(finite.min(), finite.max()).clip(lower[0], upper[0])
        terms = np.take(
            [ratio, place, signed, np.abs(data.lagged), data.square, data.constant], order, axis=1
        )
        return cls(terms, order, lower, upper, sizes, span, np.sum(data.log_size), workspace(3, len(order)))

    def fit(self) -> Solution:
        """The unweighted minimum. Each lane searches an interval of λ of its own.

        One step shows which intervals are hopeless. The others are divided among all the lanes.
        """
        ones, phi = np.ones((len(self.order), WIDTH)), self.terms[PLACE, len(self.order) // 2]
        early = np.sort(self.sizes[:20])  # an explosive path tells of ω only at its start
        edges = _nodes(*self.span, early[len(early) // 2], WIDTH + 1)
        low, width = edges[:-1], np.diff(edges)
        first = self._descend(ones, phi, low + width / 2, low, low + width, _GLANCE)
        level = np.concatenate([[np.inf], first[VALUE], [np.inf]])
        dips = (first[VALUE] <= level[:-2]) & (first[VALUE] <= level[2:])
        hope = first[VALUE] - first[GAIN] * np.where(dips, np.maximum(2.0, width), 1.0)
        kept = ~(hope > level.min() + _HOPELESS)
        parts = WIDTH // kept.sum()
        low = (low[kept, None] + width[kept, None] / parts * np.arange(parts)).ravel()
        width = np.repeat(width[kept] / parts, parts)
        found = self._descend(ones, phi, low + width / 2, low, low + width, _FIT)
        return self._solution(found[:, [np.argmin(found[VALUE])]])

    def refit(self, weights: Floats, theta: Floats) -> Floats:
        """The minimiser under each row of `weights` (B, n), given the unweighted estimate.

        Most weightings have one dip, whose bottom two unchecked steps reach. The rest are searched in full.
        """
        columns = np.ascontiguousarray(weights.T)
        dips = self._dips(columns, theta)
        best = self._descend(columns, dips[0, 0], dips[0, 1], *self.span, _HASTY)
        found = np.isfinite(dips[:, 1])
        unsure = (best[GAIN] != 0) | found[1]
        ranks, rows = np.nonzero(found & unsure)
        if len(rows):
            phi, start = dips[ranks, :, rows].T
            tries = self._descend(np.take(columns, rows, axis=1), phi, start, *self.span, _REFIT)
            by_value = np.argsort(tries[VALUE])
            _, lowest = np.unique(rows[by_value], return_index=True)
            best[:, rows[by_value[lowest]]] = tries[:, by_value[lowest]]
        return self._solution(best).theta

    @cached_property
    def _box(self) -> Box:
        omega_low, alpha_low = np.sqrt(self.lower[1:])
        omega_high, alpha_high = np.sqrt(self.upper[1:])
        return float(alpha_low), float(alpha_high), float(omega_low), float(omega_high)

    def _dips(self, columns: Floats, theta: Floats) -> Floats:
        """(ranks, 2, B): the φ and λ to start from."""
        phi, (nodes, centre) = theta[0], self._scan_nodes(theta)
        split = int(np.searchsorted(self.terms[RATIO], phi, side="right"))
        v = self.terms[SQUARE] + np.exp(nodes)[:, None] * self.terms[CONSTANT]
        root = np.sqrt(v)
        residuals = np.abs(self.terms[CURRENT] - phi * self.terms[LAGGED]) / root
        slopes = np.where(self.terms[RATIO] <= phi, self.terms[LAGGED], -self.terms[LAGGED]) / root
        middle = int(np.searchsorted(nodes, centre).clip(max=len(nodes) - 1))
        shared = Columns(nodes, residuals, slopes, np.log(v), self.terms[PLACE], phi, split, middle)
        count = columns.shape[1]
        dips = workspace(-(-count // WIDTH), _DIPS, 2)
        find_dips(shared, self.order, self._box, columns, dips, self.work, workspace(2, len(nodes) + 1))
        return dips.transpose(1, 2, 0, 3).reshape(_DIPS, 2, -1)[:, :, :count]

    def _scan_nodes(self, theta: Floats) -> tuple[Floats, float]:
        """The two ends of the span, and between them nodes where the data lie, densest at the estimate."""
        _, omega, alpha = theta
        sizes = np.sort(self.sizes)
        centre = math.log(omega) - math.log(alpha) if omega > 0 and alpha > 0 else sizes[len(sizes) // 2]
        centre = min(max(centre, sizes[0]), sizes[len(sizes) * 9 // 10])
        low = max(sizes[0] - _MONOTONE_BEYOND, centre - _SCAN_REACH)
        high = min(sizes[-1] + _MONOTONE_BEYOND, centre + _SCAN_REACH)
        inner = _nodes(*np.clip([low, high], *self.span), centre, _SCAN_NODES - 2)
        return np.concatenate([self.span[:1], inner, self.span[1:]]), centre

    def _descend(
        self,
        columns: Floats,
        phi: ArrayLike,
        start: Floats,
        low: ArrayLike,
        high: ArrayLike,
        effort: Effort,
    ) -> Floats:
        """The rows of the search's state, with one column for each start."""
        count, groups = len(start), -(-len(start) // WIDTH)
        rows = np.full((GAIN + 1, groups * WIDTH), np.nan)
        rows[PHI, :count], rows[LAMBDA, :count], rows[LOW, :count], rows[HIGH, :count] = phi, start, low, high
        state = np.ascontiguousarray(rows.reshape(-1, groups, WIDTH).transpose(1, 0, 2))
        descend(self.terms, self.order, self._box, columns, effort, state, self.work)
        return state.transpose(1, 0, 2).reshape(len(rows), -1)[:, :count]

    def _solution(self, found: Floats) -> Solution:
        """(φ, ω, α). One that has no share in σ², or is within rounding of a bound, is put on the bound."""
        alpha = found[SCALE] ** 2
        theta = np.column_stack([found[PHI], alpha * np.exp(found[LAMBDA]), alpha])
        theta[found[SHARE] < _NO_SHARE, 1] = self.lower[1]
        theta[found[SHARE] > 1 - _NO_SHARE, 2] = self.lower[2]
        slack = 1e-12 * np.abs(theta)
        theta = np.where(theta - slack <= self.lower, self.lower, theta)
        theta = np.where(theta + slack >= self.upper, self.upper, theta)
        theta[~np.isfinite(found[VALUE])] = np.nan
        return Solution(theta, found[VALUE] + self.offset, found[GAIN] == 0)


def _span(sizes: Floats, lower: Floats, upper: Floats) -> tuple[float, float]:
    least, most = sizes.min() - _FLAT_BEYOND, sizes.max() + _FLAT_BEYOND
    allowed = np.log(lower[1] / upper[2]), np.log(upper[1] / lower[2])
    low, high = np.clip(np.clip([least, most], *allowed), -_LIMIT, _LIMIT)
    return low, high


def _nodes(low: float, high: float, centre: float, count: int) -> Floats:
    """Values of λ from `low` to `high`, densest around `centre`."""
    centre = min(max(centre, low), high)
    first, last = math.asinh((low - centre) / _SPREAD), math.asinh((high - centre) / _SPREAD)
    nodes = centre + _SPREAD * np.sinh(first + (last - first) / (count - 1) * np.arange(count))
    return nodes.clip(low, high)
