"""Parts whose recursions are sums of terms, each a parameter times a lagged driver.

    gₜ = Σ θⱼ xⱼₜ  over the mean terms,        hₜ = σₜ^power = Σ θⱼ xⱼₜ  over the scale terms.

They are traced like any other part. The terms tell starts, Lyapunov exponents and forecasts of their structure.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from simstudy.arrays import Flags, Floats
from simstudy.errors import InputError, Problem
from simstudy.models.part import ModelPart, Theta
from simstudy.models.past import Past, Values
from simstudy.parameter import Parameter

MAX_ORDER = 50


class Driver(IntEnum):
    """What a term multiplies, at its lag."""

    ONE = 0
    SERIES = 1  # y
    SHOCK = 2  # e
    OWN = 3  # h
    SERIES_SQUARED = 4  # y²
    SHOCK_SQUARED = 5  # e²
    RISE_SQUARED = 6  # max(e, 0)²
    FALL_SQUARED = 7  # min(e, 0)²
    SHOCK_SIZE = 8  # |e|

    def of(self, x: Floats) -> Floats:
        """The driver's function of x, the lagged y, e or h that it is made from."""
        match self:
            case Driver.SERIES_SQUARED | Driver.SHOCK_SQUARED:
                return x * x
            case Driver.RISE_SQUARED:
                return np.maximum(x, 0) ** 2
            case Driver.FALL_SQUARED:
                return np.minimum(x, 0) ** 2
            case Driver.SHOCK_SIZE:
                return np.abs(x)
            case _:
                return x

    @property
    def share(self) -> float:
        """How much of the presample level of h stands in for this driver before the first observation."""
        return 0.5 if self in (Driver.RISE_SQUARED, Driver.FALL_SQUARED) else 1.0


@dataclass(frozen=True)
class Regime:
    """The times at which low < yₜ₋delay ≤ high."""

    delay: int
    low: float
    high: float

    def holds(self, switch: Floats) -> Flags:
        """Whether these values of yₜ₋delay lie in the regime."""
        return (self.low < switch) & (switch <= self.high)


@dataclass(frozen=True)
class Term:
    """parameter × source at time t - lag; with a regime, only at the regime's times."""

    parameter: Parameter
    source: Driver
    lag: int = 0
    regime: Regime | None = None

    @property
    def name(self) -> str:
        return self.parameter.name


class LinearPart(ModelPart):
    """A part made of terms."""

    def __init__(self, mean: tuple[Term, ...] = (), scale: tuple[Term, ...] = (), power: int = 2) -> None:
        self.mean_terms, self.scale_terms, self.power = mean, scale, power
        self.parameters = tuple(term.parameter for term in (*mean, *scale))

    @property
    def has_mean(self) -> bool:
        return bool(self.mean_terms)

    @property
    def has_scale(self) -> bool:
        return bool(self.scale_terms)

    def mean(self, theta: Theta, past: Past) -> Values:
        return sum(theta[term.name] * self._driver(term, past) for term in self.mean_terms)

    def scale(self, theta: Theta, past: Past) -> Values:
        h = sum(theta[term.name] * self._driver(term, past) for term in self.scale_terms)
        return np.sqrt(h) if self.power == 2 else h

    def problems(self, theta: Mapping[str, float]) -> Iterator[Problem]:
        return negative_among(theta, self.parameters)

    def _driver(self, term: Term, past: Past) -> Values:
        source, of = term.source, "y" if term.source in (Driver.SERIES, Driver.SERIES_SQUARED) else "e"
        if source == Driver.ONE:
            x: Values = 1.0
        elif source == Driver.OWN:
            x = past.sigma(term.lag) ** self.power
        elif source > Driver.OWN:
            x = past.news(source.of, term.lag, of, level=lambda size: source.share * size**self.power)
        else:
            x = past.y(term.lag) if of == "y" else past.e(term.lag)
        return x if term.regime is None else np.where(term.regime.holds(past.y(term.regime.delay)), x, 0.0)


def negative_among(theta: Mapping[str, float], parameters: Sequence[Parameter]) -> Iterator[Problem]:
    """The values of the wrong sign: where a fit's lower bound is 0 they cannot be negative, and above it not 0."""
    for each in parameters:
        if each.lower > 0 and theta[each.name] <= 0:
            yield Problem(f"must be positive, not {theta[each.name]:g}", each.name)
        elif each.lower == 0 and theta[each.name] < 0:
            yield Problem(f"cannot be negative, as {theta[each.name]:g} is", each.name)


def linear_growth(coefficients: Sequence[float]) -> float:
    """The rate at which xₜ = Σᵢ cᵢ xₜ₋ᵢ grows: the logarithm of its largest root."""
    largest = np.abs(np.roots([1, *np.negative(coefficients)])).max(initial=0)
    return math.log(largest) if largest else -math.inf


def lags(order: object, least: int = 0) -> range:
    """1, …, order, after checking the order that the user wrote."""
    if not isinstance(order, int) or isinstance(order, bool) or not least <= order <= MAX_ORDER:
        raise InputError(f"an order is a whole number from {least} to {MAX_ORDER}, not {order!r}")
    return range(1, order + 1)


def intercept(power: int = 2) -> Term:
    """ω. A fit keeps it above 10⁻⁸ times the size of the data, in ω's units."""
    return Term(Parameter("omega", lower=1e-8, units=power, scale_power=power), Driver.ONE)


def reaction(name: str, source: Driver, lag: int, power: int = 2) -> Term:
    """The scale's response to a past observation or shock."""
    return Term(Parameter(name, lower=0.0, scale_power=power), source, lag)


def memory(name: str, lag: int) -> Term:
    """The scale's response to its own past."""
    return Term(Parameter(name, lower=0.0, upper=NEARLY_ONE), Driver.OWN, lag)


NEARLY_ONE = 1 - 1e-6


def root_bound(order: int, lag: int) -> float:
    """The largest size of a coefficient of a lag polynomial whose roots lie outside the unit circle."""
    return math.comb(order, lag) * NEARLY_ONE
