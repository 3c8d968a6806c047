"""The conditional mean and variance of a model's next k values.

They are exact where the recursions close in expectation: a linear mean, a scale that is linear in squares,
and a centred η. Otherwise they are averages over a fixed, stratified set of future paths.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.inference.derived.persistence import driver_mean
from simstudy.kernels.elementary import LN2
from simstudy.laws.base import Law
from simstudy.models.model import Model, Presample
from simstudy.models.part import Theta
from simstudy.models.plain import Walk
from simstudy.models.presample import Origin
from simstudy.models.series import Series
from simstudy.models.terms import MAX_ORDER, Driver, Term

_PATHS = 2048
_MULTIPLIER = 489  # of all odd ones, it leaves η and η² least correlated between nearby steps
_MOST_POINTS = 2**20  # of future paths, held at once

Future: TypeAlias = Mapping[str, Floats]
"""The next values of the regressors by name, (replications, k)."""


class Forecast(NamedTuple):
    """(replications, k) conditional means and variances of yₙ₊₁, …, yₙ₊ₖ.

    Where a symmetric η has no mean, `mean` is the centre of symmetry.
    """

    mean: Floats
    variance: Floats


@dataclass(frozen=True, eq=False)
class _Origin:
    """The end of some series. θ by name, and y, e and σ by time, are (replications, 1) columns.

    Attributes:
        z: the residuals, which stand in for the law if that is None, with their skew but centred.
        regressors: by time like the histories, and on into the future.
    """

    model: Model
    law: Law | None
    theta: dict[str, Floats]
    history: dict[str, list[Floats]]
    z: Floats
    n: int
    regressors: Future

    def mean_of(self, source: Driver) -> Any:
        """The mean of a driver of the scale at σ = 1."""
        if self.law is not None:
            return driver_mean(self.law, source)
        return np.mean(source.of(self.z), axis=1, keepdims=True)


def in_last_frame(
    model: Model,
    law: Law | None,
    series: Series,
    theta: Floats,
    presample: Presample,
    k: int,
    ahead: Future | None = None,
) -> Forecast:
    """Forecasts of y / 2^(the last exponent), which cannot overflow."""
    theta = model.rows(theta, len(series))
    closed = model.terms is not None and model.power == 2 and not any(term.regime for term in model.terms)
    method = _by_recursion if closed and _centre(law) == 0 else _by_paths
    size = max(1, _MOST_POINTS // (_PATHS * k))
    with np.errstate(all="ignore"):
        pieces = [
            method(
                _origin(
                    model,
                    law,
                    series.take(rows),
                    theta[rows],
                    presample,
                    {name: x[rows] for name, x in (ahead or {}).items()},
                ),
                k,
            )
            for rows in (slice(first, first + size) for first in range(0, len(series), size))
        ]
    return Forecast(*(np.concatenate(each) for each in zip(*pieces, strict=True)))


def _origin(
    model: Model, law: Law | None, series: Series, theta: Floats, presample: Presample, ahead: Future
) -> _Origin:
    series = model.conditioned(series, presample)
    path, frames = model.filter(series, theta, presample), series.frames
    last = frames[:, -1:]
    sigma = np.exp(path.log_scale - LN2 * last)
    known = {"y": np.ldexp(series.mantissa, frames - last), "e": sigma * path.z, "sigma": sigma}
    if states := model.runner.equations.states:
        whole = series.whole()
        columns, origin, skip = model.laid_out(replace(whole, mantissa=whole.y, exponent=None), presample)
        paths = model.runner.histories(states, theta, columns, origin)
        known |= {name: np.where(last > 0, np.nan, each[:, skip:]) for name, each in zip(states, paths, strict=True)}
    before = [np.zeros((len(series), 1))] * MAX_ORDER
    history = {name: [*before, *values.T[:, :, None]] for name, values in known.items()}
    scaled = {p.name: np.ldexp(theta[:, [i]], -p.units * last) for i, p in enumerate(model.parameters)}
    shapes = {name: theta[:, [i]] for i, name in enumerate(model.arguments) if name not in scaled}
    regressors = {}
    for name in model.regressors:
        whole_x = np.hstack([series.whole().regressors[name], ahead[name]])
        padded = np.pad(whole_x, ((0, 0), (MAX_ORDER, 0)), mode="edge")[:, series.whole().n - series.n :]
        regressors[name] = padded.T[:, :, None]
    return _Origin(model, law, scaled | shapes, history, path.z, series.whole().n, regressors)


def _by_recursion(origin: _Origin, k: int) -> Forecast:
    """Each driver gives way to its mean. The variance is Σ ψ²ᵢ E e²ₙ₊ⱼ₋ᵢ, with the ARMA weights ψ."""
    model, theta = origin.model, origin.theta
    y, e, sigma = (origin.history[name][-MAX_ORDER:] for name in ("y", "e", "sigma"))
    zero, one = np.zeros_like(y[-1]), np.ones_like(y[-1])
    means = {Driver.SERIES: y, Driver.SHOCK: e, Driver.OWN: [value**2 for value in sigma]}
    for source in {term.source for term in model.scale_terms if term.source > Driver.OWN}:
        means[source] = [source.of(value) for value in (y if source == Driver.SERIES_SQUARED else e)]
    responses = {source: [*[zero] * MAX_ORDER, one] for source in (Driver.SERIES, Driver.SHOCK)}
    shocks, variances = [], []
    for _ in range(k):
        g = zero + _total(model.mean_terms, theta, means, constant=1.0)
        h = _total(model.scale_terms, theta, means, constant=1.0) if model.has_scale else one
        shocks.append(h * origin.mean_of(Driver.SHOCK_SQUARED))
        pairs = zip(responses[Driver.SERIES][MAX_ORDER:], reversed(shocks), strict=True)
        variances.append(sum((_times(psi**2, shock) for psi, shock in pairs), zero))
        latest = {Driver.SERIES: g, Driver.SHOCK: zero, Driver.OWN: h, Driver.SERIES_SQUARED: g**2 + variances[-1]}
        for source, values in means.items():
            values.append(latest[source] if source in latest else h * origin.mean_of(source))
        responses[Driver.SERIES].append(zero + _total(model.mean_terms, theta, responses, constant=0.0))
        responses[Driver.SHOCK].append(zero)
    return Forecast(np.hstack(means[Driver.SERIES][-k:]), np.hstack(variances))


def _total(terms: Sequence[Term], theta: Theta, drivers: dict[Driver, list[Floats]], constant: float) -> Any:
    """Σ θⱼ xⱼ at the next time, from the latest values of each driver."""
    values = (constant if term.source == Driver.ONE else drivers[term.source][-term.lag] for term in terms)
    return sum(_times(theta[term.name], value) for term, value in zip(terms, values, strict=True))


def _by_paths(origin: _Origin, k: int) -> Forecast:
    """The last innovation of each horizon is integrated exactly, so the first step has no error."""
    model, zeros = origin.model, np.zeros((len(origin.z), _PATHS))
    centre = 0.0 if model.is_density else _centre(origin.law)
    spread = 1.0 if model.is_density else origin.mean_of(Driver.SHOCK_SQUARED) - centre**2
    walk = Walk(model.runner.equations, origin.theta, Origin(zeros, zeros + 1, "backcast"), origin.regressors)
    walk.resume(origin.history, time=origin.n)
    means, variances = [], []
    for j in range(k):
        g, sigma = walk.settle()
        location = g + centre * sigma
        means.append(np.mean(location, axis=1, keepdims=True))
        variances.append(np.mean((location - means[-1]) ** 2 + spread * sigma**2, axis=1, keepdims=True))
        walk.draw(zeros + (_strata(j) + 0.5) / _PATHS if model.is_density else _innovations(origin, j))
    return Forecast(np.hstack(means), np.hstack(variances))


def _innovations(origin: _Origin, step: int) -> Floats:
    if origin.law is not None:
        return _quantiles(origin.law)[_strata(step)]
    z = np.sort(origin.z, axis=1)
    centred = (z - z.mean(axis=1, keepdims=True)) * np.sqrt(np.mean(z**2, axis=1) / z.var(axis=1))[:, None]
    return centred[:, (2 * _strata(step) + 1) * z.shape[1] // (2 * _PATHS)].copy()


@lru_cache(maxsize=16)
def _quantiles(law: Law) -> Floats:
    return law.ppf((np.arange(_PATHS) + 0.5) / _PATHS)


def _strata(step: int) -> Integers:
    """Which of _PATHS equally likely strata of η each path meets. They form a lattice of mirrored pairs."""
    return np.arange(1, 2 * _PATHS, 2) * pow(_MULTIPLIER, step, 2 * _PATHS) % (2 * _PATHS) // 2


@lru_cache(maxsize=256)
def _centre(law: Law | None) -> float:
    if law is None or law.symmetric:
        return 0.0
    mean = float(law.expect(lambda x: x)) if law.tail_index > 1 else math.nan
    return 0.0 if abs(mean) < 1e-9 else mean


def _times(coefficient: Floats, value: Any) -> Floats:
    """A product in which a zero coefficient cancels an infinite moment."""
    return np.where(coefficient == 0, 0.0, coefficient * value)
