"""The augmented Dickey–Fuller test of a unit root."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from simstudy.arrays import Floats, Integers
from simstudy.errors import Problem
from simstudy.inference.autocorrelation import autocorrelations, yule_walker
from simstudy.inference.base import Plan, Verdict
from simstudy.inference.tests.sample import Colouring, Lag, SampleTest, listed
from simstudy.kernels.lagged import autoregress, shocks_of
from simstudy.solvers.nested import (
    InformationCriterion,
    detrended,
    lag_block,
    penalty,
    polynomials,
    squares_left,
    triangle,
)

TERMS = {"n": 0, "c": 1, "ct": 2, "ctt": 3}


class _Surface(NamedTuple):
    """MacKinnon's (1994) limit law: Φ⁻¹(p) is one polynomial in τ up to `joint`, and another beyond."""

    least: float
    joint: float
    most: float
    below: tuple[float, ...]
    above: tuple[float, ...]

    def pvalue(self, tau: Floats) -> Floats:
        inside = special.ndtr(np.where(tau <= self.joint, polyval(tau, self.below), polyval(tau, self.above)))
        return np.where(tau < self.least, 0.0, np.where(tau > self.most, 1.0, inside))


_LIMIT = {
    "n": _Surface(-19.04, -1.04, math.inf, (0.6344, 1.2378, 0.032496), (0.4797, 0.93557, -0.06999, 0.033066)),
    "c": _Surface(-18.83, -1.61, 2.74, (2.1659, 1.4412, 0.038269), (1.7339, 0.93202, -0.12745, -0.010368)),
    "ct": _Surface(-16.18, -2.89, 0.7, (3.2512, 1.6047, 0.049588), (2.5261, 0.61654, -0.37956, -0.060285)),
    "ctt": _Surface(-17.17, -3.21, 0.54, (4.0003, 1.658, 0.048288), (3.0778, 0.49529, -0.41477, -0.059359)),
}

_LEVELS = 0.01, 0.05, 0.1
_CRITICAL = {  # MacKinnon's (2010) critical values at those levels, as polynomials in 1/observations
    "n": ((-2.56574, -2.2358, -3.627), (-1.941, -0.2686, -3.365, 31.223), (-1.61682, 0.2656, -2.714, 25.364)),
    "c": ((-3.43035, -6.5393, -16.786, -79.433), (-2.86154, -2.8903, -4.234, -40.04), (-2.56677, -1.5384, -2.809)),
    "ct": (
        (-3.95877, -9.0531, -28.428, -134.155),
        (-3.41049, -4.3904, -9.036, -45.374),
        (-3.12705, -2.5856, -3.925, -22.38),
    ),
    "ctt": (
        (-4.37113, -11.5882, -35.819, -334.047),
        (-3.83239, -5.9057, -12.49, -118.284),
        (-3.55326, -3.6596, -5.293, -63.559),
    ),
}


@dataclass(frozen=True, kw_only=True)
class Adf(SampleTest):
    """The t ratio τ of π in Δyₜ = trend + π yₜ₋₁ + Σⱼ φⱼ Δyₜ₋ⱼ + eₜ, over j ≤ lags. It rejects π = 0 for small τ.

    Attributes:
        trend: none ("n"), a constant ("c"), and with it t ("ct") and t² ("ctt").
        lags: a criterion chooses them on the times that the most lags leave; τ then uses all that it can.
        max_lags: the most that a criterion chooses from; by default ⌈12 (n/100)^¼⌉.
        presample: "zero" takes y₀ = 0 as known, which gives the regression one more observation.
        reference: "asymptotic" gives p-values, and "finite_sample" critical values at 1, 5 and 10%.
    """

    trend: Literal["n", "c", "ct", "ctt"] = "c"
    lags: Lag | tuple[Lag, ...] | InformationCriterion = "aic"
    max_lags: Lag | None = None
    presample: Literal["condition", "zero"] = "condition"
    reference: Literal["asymptotic", "finite_sample"] = "asymptotic"

    name = "adf"
    of_noise = False

    def problems(self, plan: Plan) -> Iterator[Problem]:
        yield from super().problems(plan)
        if self.max_lags is not None and not isinstance(self.lags, str):
            yield Problem('this bounds a choice, so it needs lags = "aic", "bic" or "hq"', "max_lags")

    def warnings(self, plan: Plan) -> Iterator[str]:
        if self.reads_residuals(plan):
            yield "the law of adf is that for a series; residuals need a bootstrap or critical values of their own"

    def verdict(self, x: Floats, plan: Plan) -> Verdict:
        y, terms = self._levels(x), TERMS[self.trend]
        steps = np.diff(y)
        if isinstance(self.lags, str):
            lags, tau = self._chosen(y, steps, self.lags)[:, None], np.empty((len(y), 1))
            for each in np.unique(lags).tolist():
                rows = np.flatnonzero(lags == each)
                tau[rows, 0] = _tau(y[rows], steps[rows], terms, each)
        else:
            lags = np.tile(self.lags, (len(y), 1))
            tau = np.column_stack([_tau(y, steps, terms, each) for each in listed(self.lags)])
        if self.reference == "asymptotic":
            return Verdict(tau, _LIMIT[self.trend].pvalue(tau), tail="lower")
        surfaces = zip(_LEVELS, _CRITICAL[self.trend], strict=True)
        critical = {level: polyval(1 / (steps.shape[1] - lags), surface) for level, surface in surfaces}
        return Verdict(tau, critical=critical, tail="lower")

    def under_null(self, x: Floats) -> tuple[Floats, Colouring]:
        """The sieve: the steps are a stationary autoregression of the test's order, fitted by Yule and Walker."""
        y = self._levels(x)
        steps = np.diff(y)
        orders = self._chosen(y, steps, self.lags) if isinstance(self.lags, str) else max(listed(self.lags))
        steps = detrended(steps, max(TERMS[self.trend] - 1, 1))
        ar = yule_walker(autocorrelations(steps, int(np.max(orders))), orders)[0][:, :, None, None]
        no_constant = np.zeros((len(y), 1))
        shocks = shocks_of(no_constant, ar, np.pad(steps, ((0, 0), (ar.shape[1], 0)))[:, :, None])[:, :, 0]

        def colour(rows: Integers, new: Floats) -> Floats:
            walk = np.cumsum(autoregress(no_constant[rows], ar[rows], new[:, :, None])[:, :, 0], axis=1)
            return walk if self.presample == "zero" else x[rows, :1] + np.pad(walk, ((0, 0), (1, 0)))

        return shocks - shocks.mean(axis=1, keepdims=True), colour

    def _levels(self, x: Floats) -> Floats:
        """Taking the trend off first leaves τ as it is, and keeps the digits that a high level would cost."""
        return detrended(np.pad(x, ((0, 0), (1, 0))) if self.presample == "zero" else x, TERMS[self.trend])

    def _chosen(self, y: Floats, steps: Floats, criterion: InformationCriterion) -> Integers:
        n, terms = y.shape[1], TERMS[self.trend]
        most = math.ceil(12 * (n / 100) ** 0.25) if self.max_lags is None else self.max_lags
        most = min(most, n // 2 - terms - 1, (n - 3 - terms) // 2)
        if most <= 0:
            return np.zeros(len(y), dtype=int)
        lagged, times = lag_block(steps, most), n - 1 - most
        factor = triangle([polynomials(terms, times), y[:, None, most:-1], lagged[:, 1:], lagged[:, :1]])
        scores = times * np.log(squares_left(factor)[:, terms + 1 :]) + penalty(criterion, times) * np.arange(most + 1)
        return np.argmin(scores, axis=1)


def _tau(y: Floats, steps: Floats, terms: int, lags: int) -> Floats:
    times = steps.shape[1] - lags
    if (degrees := times - terms - lags - 1) < 1:
        return np.full(len(y), np.nan)
    lagged = lag_block(steps, lags)
    factor = triangle([polynomials(terms, times), lagged[:, 1:], y[:, None, lags:-1], lagged[:, :1]])
    return math.sqrt(degrees) * factor[:, -2, -1] / factor[:, -1, -1]
