"""Where a curve that is known only with Monte Carlo error crosses a target.

The search brackets the crossing, halves the bracket until noise takes over, and fits a parabola to points
around it. The interval is Fieller's: the x at which the parabola does not differ significantly from the target.
"""

import math
from collections.abc import Generator, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import NormalDist
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

CONFIDENCE = 0.99

_Z = NormalDist().inv_cdf((1 + CONFIDENCE) / 2)
_MOST_STEPS_OUT, _MOST_WALLS, _MOST_HALVINGS, _MOST_WINDOWS = 8, 4, 14, 4
# The parabola is fitted where the curve is within so many errors of the target.
_REACH, _POINTS, _FINE = 4.0, 9, 2001

Result = TypeVar("Result")


class Reading(NamedTuple):
    """The curve at one x; NaN where it has no value."""

    value: float = math.nan
    mcse: float = math.nan


Steps: TypeAlias = Generator[list[float], Mapping[float, Reading], Result]
"""Yields the x that it wants, and is sent the readings."""


class Crossing(NamedTuple):
    """NaN where there is no crossing, or no end to its interval. The note then says why."""

    x: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    note: str = ""


@dataclass
class Search:
    """The search along one curve.

    Attributes:
        whole: whether only whole numbers can be tried. None finds out, by trying one that is not.
        logarithmic: whether to step by factors, as suits a sample size.
        independent: whether the readings come from different draws.
    """

    target: float
    low: float = -math.inf
    high: float = math.inf
    whole: bool | None = False
    logarithmic: bool = False
    independent: bool = True
    readings: dict[float, Reading] = field(default_factory=dict)

    def steps(self, start: Iterable[float]) -> Steps[Crossing]:
        """From the values that the study has, and from the ends of the range."""
        yield from self._read([*start, *filter(math.isfinite, (self.low, self.high))])
        if not (known := self._known()):
            return Crossing(note="the measure has no value")
        if self.whole is None:
            self.whole = False
            yield from self._read([half := (known[0] + known[-1]) // 2 + 0.5])
            if half <= self.high and half not in self._known():
                self.whole = True
                self.readings.pop(half, None)
        if not (brackets := (yield from self._bracket())):
            tried = self._known()
            values = [self.readings[x].value for x in tried]
            span = (
                f"from {tried[0]:g} to {tried[-1]:g} the measure lies between {min(values):.4g} and {max(values):.4g}"
            )
            return Crossing(note=f"not reached: {span}")
        found = yield from self._refine(*(yield from self._narrow(*brackets[0])))
        if further := [a for a, b in brackets[1:] if a > found.upper and self._differ(a, b)]:
            return found._replace(note=f"it is crossed again beyond {further[0]:g}")
        return found

    def _read(self, wanted: Iterable[float]) -> Steps[None]:
        if new := sorted({x for x in wanted if self.low <= x <= self.high} - self.readings.keys()):
            readings = yield new
            self.readings |= {x: readings.get(x, Reading()) for x in new}

    def _known(self) -> list[float]:
        return sorted(x for x, reading in self.readings.items() if all(map(math.isfinite, reading)))

    def _gap(self, x: float) -> float:
        return self.readings[x].value - self.target

    def _differ(self, a: float, b: float, errors: float = 3.0) -> bool:
        return abs(self._gap(a) - self._gap(b)) > errors * math.hypot(self.readings[a].mcse, self.readings[b].mcse)

    def _u(self, x: float) -> float:
        return math.log(x) if self.logarithmic else x

    def _x(self, u: float, step: float = 0.0) -> float:
        """With the step between neighbours, an x to try: it has no more digits than tell it from them."""
        x = math.exp(u) if self.logarithmic else u
        return x if not step else float(round(x, 0 if self.whole else 1 - math.floor(math.log10(step))))

    def _between(self, a: float, b: float) -> float:
        return self._x((self._u(a) + self._u(b)) / 2, abs(b - a) / 2)

    def _bracket(self) -> Steps[list[tuple[float, float]]]:
        """Step out on the side that nears the target; on both, while it is not clear which does."""
        steps = {-1: 0, 1: 0}
        while not (brackets := [(a, b) for a, b in pairwise(self._known()) if self._gap(a) * self._gap(b) <= 0]):
            first, last = (known := self._known())[0], known[-1]
            nearer = [-1 if abs(self._gap(first)) < abs(self._gap(last)) else 1]
            sides = nearer if self._differ(first, last) else [-1, 1]
            wanted = {side: self._beyond(side) for side in sides if steps[side] < _MOST_STEPS_OUT}
            if not (new := [x for x in wanted.values() if self.low <= x <= self.high and x not in self.readings]):
                break
            yield from self._read(new)
            steps |= {side: steps[side] + 1 for side in wanted}
        return brackets

    def _beyond(self, side: int) -> float:
        """The next x past one end of the known curve, but short of any at which it had no value."""
        known = self._known()
        end = known[0 if side < 0 else -1]
        if walls := [x for x in self.readings if (x - end) * side > 0]:
            return self._between(end, min(walls, key=lambda x: abs(x - end))) if len(walls) < _MOST_WALLS else end
        if self.logarithmic:
            return max(1.0, float(round(end * 2.0**side)))
        step = known[-1] - known[0] or abs(end) or 1.0
        return self._x(end + side * step, step)

    def _narrow(self, a: float, b: float) -> Steps[tuple[float, float]]:
        for _ in range(_MOST_HALVINGS):
            if not self._differ(a, b, 2 * _REACH) or (middle := self._between(a, b)) in (a, b):
                break
            yield from self._read([middle])
            if middle not in self._known():
                break
            a, b = (a, middle) if self._gap(a) * self._gap(middle) <= 0 else (middle, b)
        return a, b

    def _refine(self, a: float, b: float) -> Steps[Crossing]:
        """Fit around the crossing, and again over a wider window while the interval passes its edge."""
        width, rise = self._u(b) - self._u(a), self._gap(b) - self._gap(a)
        centre = self._u(a) - (self._gap(a) / rise * width if rise else -width / 2)
        noise = max(self.readings[a].mcse, self.readings[b].mcse)
        reach = width * min(max(_REACH * noise / abs(rise), 0.25), 1.0) if rise else width
        found = Crossing(self._x(centre))
        for _ in range(_MOST_WINDOWS):
            wanted = {
                self._x(u, reach / _POINTS) for u in np.linspace(centre - reach, centre + reach, _POINTS).tolist()
            }
            if self.whole:
                wanted |= {float(math.floor(self._x(centre)) + step) for step in (-1, 0, 1, 2)}
            yield from self._read(wanted := {x for x in wanted if x > 0 or not self.logarithmic})
            ends = min(wanted), max(wanted)
            window = [x for x in self._known() if ends[0] <= x <= ends[1]]
            fitted = self._fitted(window, centre) if len(window) > 3 else Crossing()
            found = found if math.isnan(fitted.x) else fitted
            if math.isfinite(found.lower + found.upper):
                return found
            centre, reach = self._u(found.x), 2 * reach
        return found._replace(note="the interval is open; it needs more replications, or a wider range")

    def _fitted(self, xs: list[float], centre: float) -> Crossing:
        u, gap = np.array([self._u(x) for x in xs]), np.array([self._gap(x) for x in xs])
        mcse, fine = np.array([self.readings[x].mcse for x in xs]), np.linspace(u[0], u[-1], _FINE)
        design, at_fine = (np.vander((each - centre) / (u[-1] - u[0]), 3) for each in (u, fine))
        solver = np.linalg.pinv(design)
        weights, hat = at_fine @ solver, design @ solver
        # Scatter beyond the Monte Carlo errors, as from the saw teeth of a discrete test, counts as error too.
        expected = (1 - np.diag(hat)) @ mcse**2 if self.independent else 0.0
        excess = max(0.0, np.sum((gap - hat @ gap) ** 2) - expected) / (len(xs) - 3)
        variance = weights**2 @ mcse**2 if self.independent else (np.abs(weights) @ mcse) ** 2
        curve, margin = weights @ gap, _Z * np.sqrt(variance + excess * np.sum(weights**2, axis=1))
        if not len(changes := np.flatnonzero((curve[:-1] * curve[1:] <= 0) & (curve[:-1] != curve[1:]))):
            return Crossing()
        at = changes[np.argmin(np.abs(fine[changes] - centre))]
        root = fine[at] + (fine[1] - fine[0]) * curve[at] / (curve[at] - curve[at + 1])
        clear = np.flatnonzero(np.abs(curve) > margin)
        lower, upper = fine[clear[clear <= at]], fine[clear[clear > at]]
        ends = lower[-1] if len(lower) else math.nan, upper[0] if len(upper) else math.nan
        return Crossing(self._x(float(root)), self._x(float(ends[0])), self._x(float(ends[1])))
