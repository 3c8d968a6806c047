"""One time step of a model made of terms, on symbols, with its derivatives in θ.

Each past value is held in the frame of its own time (see `Series`). A term brings it to the current frame
by a power of two, which is exact, so a path without frames has the same bits with them.
"""

from collections.abc import Sequence
from typing import NamedTuple

from simstudy.kernels.jets import History, Jet, triangle
from simstudy.kernels.symbols import LANES, Symbol, total
from simstudy.kernels.tracing import Memory, Tracer
from simstudy.models.terms import Driver, Regime

# This far past the first frame, const and ω are far below rounding error. Holding the size of the number 1
# there keeps their derivatives out of the subnormal numbers, which are slow. A constant scale is ω itself,
# so it is followed for as long as its square is a normal number.
_DEEPEST_FRAME, _DEEPEST_FOR_CONSTANT = 128.0, 500.0


class Program(NamedTuple):
    """All that compiled code depends on: each parameter's (driver, lag, regime), the mean's first."""

    terms: tuple[tuple[Driver, int, Regime | None], ...]
    means: int
    power: int

    @property
    def size(self) -> int:
        return len(self.terms)

    def depths(self) -> dict[Driver, int]:
        """How far back each driver is needed."""
        needs = [(driver, lag) for driver, lag, _ in self.terms if lag]
        needs += [(Driver.SERIES, regime.delay) for _, _, regime in self.terms if regime]
        return dict(sorted(needs))

    @property
    def state_size(self) -> int:
        """About how many second derivatives a likelihood's pass carries from one time to the next."""
        depths = self.depths()
        of_shocks = sum(depth for driver, depth in depths.items() if driver > Driver.SERIES_SQUARED)
        of_mean = (depths.get(Driver.SHOCK, 0) + of_shocks) * self.means**2
        return (depths.get(Driver.OWN, 0) * self.size**2 + of_mean) // 2

    def level_keys(self, moving: bool) -> list[tuple[int, ...]]:
        """The parts of the presample level of h; under "sample" it is `moving` with the mean's parameters."""
        return [(), *((i,) for i in range(self.means)), *triangle(self.means)] if moving else [()]

    def columns(self, moving: bool) -> int:
        """The length of what a `Recursion` is given: θ, the presample y, and the presample level."""
        return self.size + 1 + len(self.level_keys(moving))


class Recursion:
    """At each time: `enter` its frame, ask for the `mean` and the `scale`, and then `close` it."""

    def __init__(
        self, tracer: Tracer, program: Program, given: Memory, moving: bool, order: int, first_frame: Symbol | None
    ) -> None:
        self._program, self._order, self._first_frame = program, order, first_frame
        *self._theta, centre = (given[i * LANES] for i in range(program.size + 1))
        keys = [key for key in program.level_keys(moving) if len(key) <= order]
        level = Jet({key: given[(program.size + 1 + i) * LANES] for i, key in enumerate(keys)}, order)
        self._one = self._frame = self._unit = tracer.constant(1.0)
        before = {Driver.SERIES: self.plain(centre), Driver.SHOCK: self.plain(tracer.constant(0.0))}
        self._past = {
            driver: History(
                tracer, driver.name, depth, before.get(driver) or level.scaled(tracer.constant(driver.share))
            )
            for driver, depth in program.depths().items()
        }
        depth = max(program.depths().values(), default=1)
        self._frames = History(tracer, "frames", depth, self.plain(first_frame)) if first_frame else None

    def plain(self, symbol: Symbol) -> Jet:
        """A quantity that does not depend on θ."""
        return Jet({(): symbol}, self._order)

    def enter(self, frame: Symbol | None) -> None:
        if frame and self._first_frame:
            self._frame = frame
            follows_path = any(lag for _, lag, _ in self._program.terms[self._program.means :])
            deepest = self._first_frame + (_DEEPEST_FRAME if follows_path else _DEEPEST_FOR_CONSTANT)
            self._unit = (-frame.at_most(deepest)).power_of_two()

    def mean(self) -> Jet:
        """gₜ."""
        return self._sum(range(self._program.means), 1) or self.plain(self._one.constant(0.0))

    def scale(self) -> tuple[Jet, Symbol]:
        """hₜ = σₜ^power, and σₜ, which is NaN if hₜ is negative."""
        power = self._program.power
        h = self._sum(range(self._program.means, self._program.size), power)
        if h is None:
            return self.plain(self._unit), self._unit
        return h, h.value.sqrt() if power == 2 else (h.value < 0.0).choose(float("nan"), h.value)

    def shock(self, y: Symbol) -> Jet:
        """eₜ = yₜ - gₜ."""
        return self.plain(y) + -self.mean() if self._program.means else self.plain(y)

    def close(self, y: Symbol, e: Jet, h: Jet) -> None:
        """Remember this time."""
        for driver, history in self._past.items():
            of_series = driver in (Driver.SERIES, Driver.SERIES_SQUARED)
            history.push(h if driver == Driver.OWN else driven(driver, self.plain(y) if of_series else e))
        if self._frames:
            self._frames.push(self.plain(self._frame))

    def _sum(self, parameters: Sequence[int], power: int) -> Jet | None:
        terms = []
        for j in parameters:
            driver, lag, regime = self._program.terms[j]
            weight = self._carry(lag) if lag else self._unit
            weight = weight * weight if power == 2 else weight
            weight = self._only_in(regime, weight) if regime else weight
            coefficient = Jet({(): self._theta[j] * weight} | ({(j,): weight} if self._order else {}), self._order)
            terms.append(coefficient * self._past[driver][lag] if lag else coefficient)
        return total(terms) if terms else None

    def _carry(self, lag: int) -> Symbol:
        """What brings a past value to the current frame."""
        return (self._frames[lag].value - self._frame).power_of_two() if self._frames else self._one

    def _only_in(self, regime: Regime, weight: Symbol) -> Symbol:
        switch = self._past[Driver.SERIES][regime.delay].value * self._carry(regime.delay)
        return (switch > self._unit * regime.high).choose(0.0, (switch > self._unit * regime.low).choose(weight, 0.0))


def driven(driver: Driver, x: Jet) -> Jet:
    """The driver's function of the y or e that it is made from."""
    value = x.value
    match driver:
        case Driver.SERIES | Driver.SHOCK:
            return x
        case Driver.SHOCK_SIZE:
            return x.through(abs(value), (value < 0.0).choose(-1.0, 1.0), None)
        case Driver.RISE_SQUARED:
            value, curve = value.at_least(0.0), (value > 0.0).choose(2.0, 0.0)
        case Driver.FALL_SQUARED:
            value, curve = value.at_most(0.0), (value < 0.0).choose(2.0, 0.0)
        case _:
            curve = value.constant(2.0)
    return x.through(value * value, value * 2.0, curve)
