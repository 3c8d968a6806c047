"""The global GLAD search for DAR(1) series, with or without weights. `descent` has the notation."""

from dataclasses import dataclass, replace

import numpy as np

from simstudy.arrays import Flags, Floats, Integers
from simstudy.estimators.glad.descent import (
    ALPHA,
    GAIN,
    HIGH,
    LAMBDA,
    LOW,
    PHI,
    PLACE,
    ROWS,
    VALUE,
    Effort,
    descend,
)
from simstudy.estimators.glad.scan import find_dips
from simstudy.kernels.grids import workspace
from simstudy.kernels.lanes import WIDTH
from simstudy.kernels.weightings import as_lanes
from simstudy.models.first_order import Observations

_FLAT_BEYOND, _MONOTONE_BEYOND = 40.0, 6.0  # what the criterion is, this far in λ from every log y²ₜ
_LIMIT = 550.0  # e^λ must leave room in float64, and vanish when multiplied by the least 1/m²
_SPREAD = 1.5  # nodes are evenly spaced in asinh((λ − centre)/_SPREAD)
_EARLY = 20  # an explosive path tells of ω only in its first observations
_FAR = 4.0  # beyond this distance from their centre, intervals of λ count as wide
_SCAN_NODES, _SCAN_REACH, _DIPS = 20, 30.0, 3
_HOPELESS = 2.0  # an interval of λ is dropped when its most hopeful value is this far above the best
_GLANCE = Effort(steps=2, radius=1.0, precision=0.0)
_FIT = Effort(steps=300, radius=1.0, precision=1e-6)
_REFIT = _FIT._replace(precision=5e-3)
_HASTY = _REFIT._replace(steps=2, radius=0.3, checked=False)


@dataclass(frozen=True, eq=False)
class Solver:
    """A batch of series, each sorted once for all its weightings. Every θ is (φ, ω, α).

    Attributes:
        box: (replications, 4), the bounds of ω and then those of α.
        sizes: the finite log y²ₜ₋₁ of each series, in the order of time, and then NaN.
        low, high: the ends of the λ that the bounds allow and that the data can tell apart.
        offset: Σ log m, which the kernels leave out of the criterion.
    """

    terms: Floats
    order: Integers
    box: Floats
    sizes: Floats
    low: Floats
    high: Floats
    offset: Floats
    work: Floats

    @classmethod
    def of(cls, data: Observations, lower: Floats, upper: Floats) -> "Solver":
        ratio = np.where(data.lagged == 0, np.inf, data.current / data.lagged)
        finite = np.where(np.isfinite(ratio), ratio, 0.0)
        place = ratio.clip(finite.min(axis=1, keepdims=True), finite.max(axis=1, keepdims=True))
        signed = np.where(data.lagged == 0, np.abs(data.current), data.current * np.sign(data.lagged))
        rows = (
            ratio,
            place.clip(lower[:, :1], upper[:, :1]),
            signed,
            np.abs(data.lagged),
            data.square,
            data.constant,
        )
        order = np.argsort(ratio, axis=1, kind="stable")
        terms = np.stack([np.take_along_axis(each, order, axis=1) for each in rows], axis=1)

        sizes = np.log(data.square) + 2 * data.log_size
        sizes = np.where(np.isfinite(sizes), sizes, np.nan)
        sizes = np.take_along_axis(sizes, np.argsort(np.isnan(sizes), axis=1, kind="stable"), axis=1)
        sizes[:, 0] = np.nan_to_num(sizes[:, 0])
        told_apart = np.nanmin(sizes, axis=1) - _FLAT_BEYOND, np.nanmax(sizes, axis=1) + _FLAT_BEYOND
        allowed = np.log(lower[:, 1] / upper[:, 2]), np.log(upper[:, 1] / lower[:, 2])
        low, high = np.clip(told_apart, *allowed).clip(-_LIMIT, _LIMIT)
        box = np.column_stack([lower[:, 1], upper[:, 1], lower[:, 2], upper[:, 2]])
        return cls(terms, order, box, sizes, low, high, data.log_size.sum(axis=1), workspace(3, order.shape[1]))

    def fit(self) -> tuple[Floats, Floats, Flags]:
        """θ at each unweighted minimum, the criterion there, and whether the search converged.

        A minimum that turns up where the intervals are wide is sought again, with narrow ones around it.
        """
        centre = _quantile(self.sizes[:, :_EARLY], 0.25)
        best = self._search_around(centre, self.terms[:, PLACE, self.order.shape[1] // 2])
        rows = np.flatnonzero(np.abs(best[:, LAMBDA] - centre) > _FAR)
        again = self._take(rows)._search_around(best[rows, LAMBDA], best[rows, PHI])
        best[rows] = np.where(again[:, [VALUE]] < best[rows, VALUE, None], again, best[rows])
        return best[:, PHI : ALPHA + 1], best[:, VALUE] + self.offset, best[:, GAIN] == 0

    def scan_nodes(self, theta: Floats) -> tuple[Floats, Integers]:
        """The values of λ at which refits are compared, and which of them is nearest to the estimate.

        They are the two ends, and between them nodes where the data lie, densest at the estimate.
        """
        least, typical, most = (_quantile(self.sizes, share) for share in (0.0, 0.9, 1.0))
        centre = np.fmax(np.fmin(np.log(theta[:, 1]) - np.log(theta[:, 2]), typical), least)
        low = np.maximum(least - _MONOTONE_BEYOND, centre - _SCAN_REACH).clip(self.low, self.high)
        high = np.minimum(most + _MONOTONE_BEYOND, centre + _SCAN_REACH).clip(self.low, self.high)
        nodes = np.column_stack([self.low, _nodes(low, high, centre, _SCAN_NODES - 2), self.high])
        return nodes, np.argmin(np.abs(nodes - centre[:, None]), axis=1)

    def refit(self, row: int, weights: Floats, phi: float, nodes: Floats, middle: int) -> Floats:
        """θ at the minimum under each row of `weights` (B, n), given the unweighted φ and `scan_nodes`.

        Most weightings have one dip, whose bottom two unchecked steps reach. The rest are searched in full.
        """
        lanes, one = as_lanes(weights), slice(row, row + 1)
        terms, order, box = self.terms[one], self.order[one], self.box[one]
        n, groups, _ = lanes.shape
        dips = np.empty((_DIPS, groups, ROWS, WIDTH))
        scratch = np.empty((len(nodes), 3, n)), self.work, np.empty((2, len(nodes) + 1, WIDTH))
        find_dips(terms, order, box, lanes, phi, nodes, middle, dips, *scratch)
        best = dips[0].copy()
        descend(terms, order, box, lanes, best, self.work, *_HASTY)
        found = ~np.isnan(dips[:, :, LAMBDA])
        rank, group, lane = np.nonzero(found & ((best[:, GAIN] != 0) | found[1]))
        if len(rank):
            state = np.ascontiguousarray(as_lanes(dips[rank, group, :, lane]).swapaxes(0, 1))
            descend(terms, order, box, as_lanes(lanes[:, group, lane].T), state, self.work, *_REFIT)
            tries = state.swapaxes(1, 2).reshape(-1, ROWS)[: len(rank)]
            by_value = np.argsort(tries[:, VALUE], kind="stable")
            lowest = by_value[np.unique((group * WIDTH + lane)[by_value], return_index=True)[1]]
            best[group[lowest], :, lane[lowest]] = tries[lowest]
        return best[:, PHI : ALPHA + 1].swapaxes(1, 2).reshape(-1, 3)[: len(weights)]

    def _take(self, rows: Integers) -> "Solver":
        return replace(self, **{name: values[rows] for name, values in vars(self).items() if name != "work"})

    def _search_around(self, centre: Floats, phi: Floats) -> Floats:
        """(replications, ROWS): the best state, when each lane searches an interval of λ of its own.

        Two steps show which intervals are hopeless, and the others are then divided among all the lanes.
        """
        edges = _nodes(self.low, self.high, centre, WIDTH + 1)
        low, width = edges[:, :-1], np.diff(edges)
        first = self._search_intervals(phi, low, width, _GLANCE)
        value = first[:, VALUE]
        level = np.pad(value, ((0, 0), (1, 1)), constant_values=np.inf)
        dips = (value <= level[:, :-2]) & (value <= level[:, 2:])
        hope = value - first[:, GAIN] * np.where(dips, np.maximum(2.0, width), 1.0)
        hopeless = hope > value.min(axis=1, keepdims=True) + _HOPELESS

        kept = np.sum(~hopeless, axis=1, keepdims=True)
        rank, part = np.divmod(np.arange(WIDTH) % (WIDTH // kept * kept), WIDTH // kept)
        chosen = np.take_along_axis(np.argsort(hopeless, axis=1, kind="stable"), rank, axis=1)
        width = np.take_along_axis(width, chosen, axis=1) / (WIDTH // kept)
        found = self._search_intervals(phi, np.take_along_axis(low, chosen, axis=1) + part * width, width, _FIT)
        return found[np.arange(len(found)), :, found[:, VALUE].argmin(axis=1)]

    def _search_intervals(self, phi: Floats, low: Floats, width: Floats, effort: Effort) -> Floats:
        """The state of unweighted searches that start in the middle of (replications, WIDTH) intervals."""
        state, n = np.zeros((len(low), ROWS, WIDTH)), self.order.shape[1]
        state[:, PHI] = phi[:, None]
        state[:, LOW], state[:, LAMBDA], state[:, HIGH] = low, low + width / 2, low + width
        descend(self.terms, self.order, self.box, np.ones((n, 1, WIDTH)), state, self.work, *effort)
        return state


def _quantile(values: Floats, share: float) -> Floats:
    """An order statistic of the numbers in each row, whose NaN do not count."""
    index = (share * (np.sum(~np.isnan(values), axis=1) - 1)).astype(int)
    return np.sort(values, axis=1)[np.arange(len(values)), index]


def _nodes(low: Floats, high: Floats, centre: Floats, count: int) -> Floats:
    """(replications, count) values of λ from `low` to `high`, densest around `centre`."""
    low, high, centre = low[:, None], high[:, None], centre.clip(low, high)[:, None]
    first, last = np.arcsinh((low - centre) / _SPREAD), np.arcsinh((high - centre) / _SPREAD)
    return (centre + _SPREAD * np.sinh(first + (last - first) * np.linspace(0, 1, count))).clip(low, high)
