"""Any model's recursion in numpy: a Python loop over time, with all paths side by side.

It runs what cannot be traced, checks what can, and carries forecasts on from the end of a series.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from simstudy.arrays import Floats
from simstudy.errors import InputError
from simstudy.models.equations import OF_THE_SAMPLE, Equations, Lookup
from simstudy.models.past import REGRESSOR, Function, Past, Presample, Values
from simstudy.models.presample import Origin


class Walk:
    """The histories of some paths, as lists by time, and the step that adds to them.

    Attributes:
        shape: that of the paths, to which θ and the histories broadcast.
        now_at: the place of the present in the histories.
        depths: the longest lag at which y, each regressor and the scale's "shock" have been read.
        probing: whether it only runs to find those, so that any regressor is 1.
        rough: the histories that averages are taken over, as (times, paths).
    """

    def __init__(
        self,
        equations: Equations,
        theta: Mapping[str, Values],
        origin: Origin,
        regressors: Mapping[str, Values] | None = None,
        rough: Mapping[str, Floats] | None = None,
        probing: bool = False,
    ) -> None:
        self.probing = probing
        self.shape, self.now_at, self._first_time = np.shape(origin.centre), 0, 0
        origin = origin._replace(centre=self.flat(origin.centre), sigma=self.flat(origin.sigma))
        self.equations, self.origin, self.rough = equations, origin, rough
        self.theta = theta = Lookup(theta, self.flat)
        self.history: dict[str, Any] = defaultdict(list)
        self.history |= {REGRESSOR + name: x for name, x in (regressors or {}).items()}
        self.before: dict[str, Values] = {name: x[0] for name, x in self.history.items()}
        self.before |= {"y": origin.centre, "time": origin.time, "size": origin.sigma}
        self.mean_reads_scale = False
        self.depths, self._open = dict[str, int](), set[str]()
        self.of_mean, self.of_scale = _Past(self, in_scale=False), _Past(self, in_scale=True)
        self._rules = equations.rules(theta, self.of_mean, self.of_scale)
        self._quantities = list(self._rules)
        for name, value in equations.presample(theta, self.of_scale, origin.sigma, origin.initial):
            self.before[name] = value + np.zeros_like(origin.centre)

    def resume(self, history: Mapping[str, list[Values]], time: int) -> None:
        """Go on from the histories of y, e, σ and the states, whose last entries belong to this time."""
        self.history |= {"mean": [y - e for y, e in zip(history["y"], history["e"], strict=True)], **history}
        self._first_time = time - len(history["y"])

    def flat(self, values: Values) -> Floats:
        """What the parts are given: one entry for each path, along one axis, and theirs to write into."""
        whole = np.shape(values) == (math.prod(self.shape),)
        return values.copy() if whole else np.broadcast_to(values, self.shape).flatten()

    def settle(self) -> tuple[Values, Values]:
        """The mean and the scale of the next value."""
        self.now_at = len(self.history["y"])
        self.of_mean.t = self.of_scale.t = self._first_time + self.now_at
        return self.now("mean").reshape(self.shape), self.now("sigma").reshape(self.shape)

    def observe(self, y: Values) -> None:
        self._close(self.flat(y), self.flat(y - self.settle()[0]))

    def draw(self, innovation: Values) -> None:
        mean = self.flat(self.settle()[0])
        self._close(*self.equations.drawn(self.theta, self.of_scale, mean, self.flat(innovation)))

    def now(self, name: str) -> Values:
        t, values = self.now_at, self.history[name]
        if len(values) <= t:
            if name not in self._rules or name in self._open:
                known = name in ("y", "e", *self._rules)
                raise InputError(f"{name} is read before it is settled" if known else f"there is no {name}")
            self._open.add(name)
            first = name == "sigma" and t == 0 and self.origin.convention == "first"
            values.append((self.before[name] if first else self._rules[name]()) + np.zeros_like(self.origin.centre))
            self._open.remove(name)
        return values[t]

    def _close(self, y: Values, e: Values) -> None:
        self.history["y"].append(y)
        self.history["e"].append(e)
        for name in self._quantities:
            self.now(name)
        if density := self.equations.density:
            self.history["log_density"].append(density.log_density(self.theta, self.of_scale) + 0 * y)

    def paths(self, name: str) -> Floats:
        """(paths, times)."""
        return np.ascontiguousarray(np.array(self.history[name], dtype=float).reshape(-1, len(self.origin.centre)).T)


class _Past(Past):
    def __init__(self, walk: Walk, in_scale: bool) -> None:
        super().__init__(walk.history, walk.before)
        self._walk, self._in_scale, self.presample = walk, in_scale, walk.origin.convention
        if (law := walk.equations.law) is not None:
            self.law = law.with_shape(**{name: walk.theta[name] for name in law.shape})

    def news(self, function: Function, lag: int = 1, of: str = "e", level: Function | None = None) -> Values:
        self._note(of, lag)
        return super().news(function, lag, of, level)

    def average(self, function: Function, of: str = "e") -> Values:
        if self._walk.rough is None:
            return super().average(function, of)
        return np.mean(np.ascontiguousarray(function(self._walk.rough[of].copy()).T), axis=-1)

    def _reaches(self, name: str, lag: int) -> bool:
        observed = name == "y" or name.startswith(REGRESSOR)
        return lag == 0 or self._walk.now_at - lag >= (0 if observed else self._walk.origin.held)

    def _lagged(self, name: str, lag: int) -> Values:
        return self._walk.flat(self._stored(name, lag))

    def _stored(self, name: str, lag: int) -> Values:
        self._note(name, lag)
        if self._walk.probing and name.startswith(REGRESSOR):
            return np.ones(1)
        if lag == 0:
            return self._walk.now(name)
        if name not in self._before:
            raise InputError(f"there is no {name}")
        if self._reaches(name, lag):
            return self._history[name][self._walk.now_at - lag]
        return self._before["size" if name == "e" and self._in_scale else name]

    def _note(self, name: str, lag: int) -> None:
        self._walk.mean_reads_scale |= name == "sigma" and not self._in_scale
        name, depths = "shock" if name == "e" and self._in_scale else name, self._walk.depths
        if name in ("y", "shock") or name.startswith(REGRESSOR):
            depths[name] = max(lag, depths.get(name, 0))


def run(
    equations: Equations,
    theta: Floats,
    origin: Origin,
    columns: Mapping[str, Floats],
    draws_from: int | None = None,
) -> Walk:
    """Walk along the (paths, n) `columns`: "y" is observed, and from `draws_from` on "eta" is drawn with."""
    names = (*equations.names, *(equations.law.shape if equations.law else ()))
    named = dict(zip(names, np.ascontiguousarray(theta.T), strict=True))
    by_time = {name: np.ascontiguousarray(values.T) for name, values in columns.items()}
    regressors = {name.removeprefix(REGRESSOR): x for name, x in by_time.items() if name.startswith(REGRESSOR)}

    def along(convention: Presample, rough: Mapping[str, Floats] | None, draws_from: int | None) -> Walk:
        walk = Walk(equations, named, origin._replace(convention=convention), regressors, rough)
        for t in range(len(by_time["y" if draws_from is None else "eta"])):
            drawing = draws_from is not None and t >= draws_from
            step: Callable[[Values], None] = walk.draw if drawing else walk.observe
            step(by_time["eta" if drawing else "y"][t])
        return walk

    with np.errstate(all="ignore"):
        if origin.convention not in OF_THE_SAMPLE:
            return along(origin.convention, None, draws_from)
        rough = along("backcast", None, None).history
        return along(origin.convention, {name: np.array(rough[name]) for name in ("y", "e")}, draws_from)
