"""Random numbers for a model that draws its own observations."""

import math

import numpy as np
from scipy import special

from simstudy.compiler.graph import node
from simstudy.compiler.instructions import MIX, MOST_COUNTS
from simstudy.compiler.symbol import Symbol, number_of
from simstudy.models.past import Values

_REACH = 10.0
"""A count is never further below its mean than this many standard deviations."""


class Draws:
    """Like a numpy generator, with one draw for each path. Each inverts a uniform number of its own."""

    def __init__(self, uniform: Values) -> None:
        self._next = uniform

    def random(self) -> Values:
        u, self._next = self._next, _mixed(self._next)
        return u

    def uniform(self, low: Values = 0.0, high: Values = 1.0) -> Values:
        return low + (high - low) * self.random()

    def normal(self, loc: Values = 0.0, scale: Values = 1.0) -> Values:
        return loc + scale * special.ndtri(self.random())

    def standard_normal(self) -> Values:
        return self.normal()

    def standard_t(self, df: Values) -> Values:
        radius = np.sqrt(df * np.expm1(-2 / df * np.log(self.random())))
        return radius * np.sin(math.pi * (self.random() - 0.5))

    def exponential(self, scale: Values = 1.0) -> Values:
        return -scale * np.log(self.random())

    def weibull(self, a: Values) -> Values:
        return self.exponential() ** (1 / a)

    def gamma(self, shape: Values, scale: Values = 1.0) -> Values:
        return scale * special.gammaincinv(shape, self.random())

    def beta(self, a: Values, b: Values) -> Values:
        return special.betaincinv(a, b, self.random())

    def poisson(self, lam: Values) -> Values:
        first = _first(lam, lam)
        log_mass = special.xlogy(first, lam) - lam - special.gammaln(first + 1)
        return self._count(first, log_mass, 0 * lam, lam)

    def negative_binomial(self, n: Values, p: Values) -> Values:
        """The failures before the n-th success."""
        first = _first(n * (1 - p) / p, n * (1 - p) / p**2)
        log_mass = n * np.log(p) + special.xlog1py(first, -p) - special.betaln(n, first + 1) - np.log(n + first)
        return self._count(first, log_mass, 1 - p, (n - 1) * (1 - p))

    def binomial(self, n: Values, p: Values) -> Values:
        rarer = np.minimum(p, 1 - p)
        first, odds = _first(n * rarer, n * rarer * (1 - rarer)), rarer / (1 - rarer)
        log_mass = special.xlogy(first, rarer) + special.xlog1py(n - first, -rarer)
        log_mass = log_mass - special.betaln(first + 1, n - first + 1) - np.log(n + 1)
        count = self._count(first, log_mass, -odds, (n + 1) * odds)
        return np.where(p > 0.5, n - count, count)

    def _count(self, first: Values, log_mass: Values, a: Values, b: Values) -> Values:
        """The count from `first` on whose masses follow P(k) = (a + b/k) P(k - 1); NaN if it is too far."""
        args = self.random(), first, np.exp(log_mass), a, b
        if isinstance(args[0], Symbol):
            return Symbol(node("count", *map(number_of, args)))
        u, k, mass, a, b = np.broadcast_arrays(*args)
        left = u - mass
        for _ in range(MOST_COUNTS):
            if not np.any(going := (left > 0) & (mass > 0)):
                break
            k = k + going
            mass = np.where(going, mass * (a + b / np.maximum(k, 1)), 0.0)
            left = left - mass
        return np.where(left < 1e-9, k, np.nan)


def _first(mean: Values, variance: Values) -> Values:
    return np.maximum(np.floor(mean - _REACH * np.sqrt(variance)), 0)


def _mixed(u: Values) -> Values:
    """A further uniform number, by SplitMix64 from the bits of one."""
    if isinstance(u, Symbol):
        return Symbol(node("mix", u.node))
    word = np.array(u, dtype=float, ndmin=1).view(np.uint64) + np.uint64(MIX[0])
    for shift, factor in ((30, MIX[1]), (27, MIX[2])):
        word = (word ^ (word >> np.uint64(shift))) * np.uint64(factor)
    return (((word ^ (word >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52
