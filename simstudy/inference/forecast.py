"""Forecasts of the mean and variance of yₙ₊₁, …, yₙ₊ₖ given the series, and their scores out of sample.

They are exact where the recursions close in expectation: a linear mean, a scale that is linear in squares,
and a centred η. Otherwise they are averages over a fixed, stratified set of future paths.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.errors import Problem
from simstudy.inference.base import Evidence, Plan
from simstudy.inference.fitted import model_theta, named_laws, whole_model_problems
from simstudy.inference.persistence import driver_mean
from simstudy.kernels.elementary import LN2
from simstudy.laws.base import Law
from simstudy.models.model import Model, Presample
from simstudy.models.part import Past
from simstudy.models.process import Process
from simstudy.models.series import Series
from simstudy.models.terms import MAX_ORDER, Driver

_PATHS = 2048
_MULTIPLIER = 489  # of all odd ones, it leaves η and η² least correlated between nearby steps
_MOST_POINTS = 2**20  # of future paths, held at once


class Forecast(NamedTuple):
    """(replications, k) conditional means and variances of yₙ₊₁, …, yₙ₊ₖ.

    Where a symmetric η has no mean, `mean` is the centre of symmetry.
    """

    mean: Floats
    variance: Floats


def forecast(model: Model, law: Law | None, series: Series, theta: Floats, presample: Presample, k: int) -> Forecast:
    """Forecasts at θ. Without a law, η is drawn from the residuals and their mirror images."""
    mean, variance = _in_last_frame(model, law, series, theta, presample, k)
    frame = _frames(series)[:, -1:]
    with np.errstate(over="ignore"):
        return Forecast(np.ldexp(mean, frame), np.ldexp(variance, 2 * frame))


def forecast_quantities(k: int) -> tuple[str, ...]:
    return tuple(f"{prefix}h{j}" for prefix in ("", "qlike_") for j in range(1, k + 1))


def forecast_problems(plan: Plan) -> Iterator[Problem]:
    if not isinstance(plan.setting.source, Process):
        yield Problem("scoring forecasts needs the future of the series, which only a simulated model has")
    yield from whole_model_problems(plan, "a forecast")


def score_forecasts(evidence: Evidence, k: int) -> Floats:
    """(replications, 2k): the errors (y − m)/σ, then the QLIKE losses log(v/σ²) + (y − m)²/v.

    m and v are the forecasts, and y and σ belong to the true path, continued on a stream of its own.
    Dividing by the true σ gives the errors a finite variance even if the series has none.
    """
    plan, sample, process = evidence.plan, evidence.sample, evidence.plan.setting.process
    assert sample.innovations is not None
    innovations = np.hstack([sample.innovations, process.law.draw(sample.streams.child("future"), k)])
    future, frame = process.path(innovations).window(slice(-k, None)), _frames(sample.series)[:, -1:]
    y = np.ldexp(future.mantissa, _frames(future) - frame)
    sigma = np.exp(process.log_scale(innovations)[:, -k:] - LN2 * frame)

    theta, laws = model_theta(plan, evidence.fit.estimate), named_laws(plan, evidence.fit.estimate)
    rows_by_law: dict[Law | None, list[int]] = {}
    for row in range(len(sample)):
        rows_by_law.setdefault(laws[row] if laws else None, []).append(row)
    mean, variance = np.empty((2, len(sample), k))
    for law, rows in rows_by_law.items():
        series = sample.series.take(np.array(rows))
        mean[rows], variance[rows] = _in_last_frame(
            plan.setting.model, law, series, theta[rows], plan.setting.presample, k
        )
    loss = np.log(variance / sigma**2) + (y - mean) ** 2 / variance
    return np.hstack([(y - mean) / sigma, np.where(np.isfinite(loss), loss, np.nan)])


@dataclass(frozen=True, eq=False)
class _Origin:
    """The end of some series. θ by name, and y, e and σ by time, are (replications, 1) columns.

    Attributes:
        z: the residuals, which stand in for the law if that is None.
    """

    model: Model
    law: Law | None
    theta: dict[str, Floats]
    history: dict[str, list[Floats]]
    z: Floats

    def mean_of(self, source: Driver) -> Any:
        """The mean of a driver of the scale at σ = 1."""
        if self.law is not None:
            return driver_mean(self.law, source)
        return source.share * np.mean(self.z**2, axis=1, keepdims=True)


def _in_last_frame(
    model: Model, law: Law | None, series: Series, theta: Floats, presample: Presample, k: int
) -> Forecast:
    """Forecasts of y / 2^(the last exponent), which cannot overflow."""
    theta = np.broadcast_to(theta, (len(series), len(model.names)))
    closed = model.terms is not None and model.power == 2 and not any(term.regime for term in model.terms)
    method = _by_recursion if closed and _centre(law) == 0 else _by_paths
    size = max(1, _MOST_POINTS // (_PATHS * k))
    with np.errstate(all="ignore"):
        pieces = [
            method(_origin(model, law, series.take(rows), theta[rows], presample), k)
            for rows in (slice(first, first + size) for first in range(0, len(series), size))
        ]
    return Forecast(*(np.concatenate(each) for each in zip(*pieces, strict=True)))


def _origin(model: Model, law: Law | None, series: Series, theta: Floats, presample: Presample) -> _Origin:
    path, frames = model.filter(series, theta, presample), _frames(series)
    last = frames[:, -1:]
    sigma = np.exp(path.log_scale - LN2 * last)
    known = {"y": np.ldexp(series.mantissa, frames - last), "e": sigma * path.z, "sigma": sigma}
    before = [np.zeros((len(series), 1))] * MAX_ORDER
    history = {name: [*before, *values.T[:, :, None]] for name, values in known.items()}
    scaled = {p.name: np.ldexp(theta[:, [i]], -p.units * last) for i, p in enumerate(model.parameters)}
    return _Origin(model, law, scaled, history, path.z)


def _by_recursion(origin: _Origin, k: int) -> Forecast:
    """Each driver gives way to its mean. The variance is Σ ψ²ᵢ E e²ₙ₊ⱼ₋ᵢ, with the ARMA weights ψ."""
    model, theta, (y, e, sigma) = origin.model, origin.theta, origin.history.values()
    zero, one = np.zeros_like(y[-1]), np.ones_like(y[-1])
    means = {Driver.SERIES: y[-MAX_ORDER:], Driver.SHOCK: e[-MAX_ORDER:]}
    for source in {term.source for term in model.scale_terms} - {Driver.ONE}:
        recent = (y if source == Driver.SERIES_SQUARED else sigma if source == Driver.OWN else e)[-MAX_ORDER:]
        means[source] = [value**2 if source == Driver.OWN else source.of(value) for value in recent]
    responses = {Driver.SERIES: [*[zero] * MAX_ORDER, one], Driver.SHOCK: [*[zero] * MAX_ORDER, one]}

    def total(terms: Any, values: dict[Driver, list[Floats]], constant: float) -> Floats:
        drivers = (constant if term.source == Driver.ONE else values[term.source][-term.lag] for term in terms)
        return sum((_times(theta[term.name], x) for term, x in zip(terms, drivers, strict=True)), zero)

    shocks, variances = [], []
    for _ in range(k):
        g, h = (
            total(model.mean_terms, means, 1.0),
            total(model.scale_terms, means, 1.0) if model.has_scale else one,
        )
        shocks.append(h * origin.mean_of(Driver.SHOCK_SQUARED))
        psi = responses[Driver.SERIES][MAX_ORDER:]
        variances.append(sum(_times(weight**2, shock) for weight, shock in zip(psi, shocks[::-1], strict=True)))
        latest = {
            Driver.SERIES: g,
            Driver.SHOCK: zero,
            Driver.OWN: h,
            Driver.SERIES_SQUARED: g**2 + variances[-1],
        }
        for source, values in means.items():
            values.append(latest[source] if source in latest else h * origin.mean_of(source))
        responses[Driver.SERIES].append(total(model.mean_terms, responses, 0.0))
        responses[Driver.SHOCK].append(zero)
    return Forecast(np.hstack(means[Driver.SERIES][-k:]), np.hstack(variances))


def _by_paths(origin: _Origin, k: int) -> Forecast:
    """The last innovation of each horizon is integrated exactly, so the first step has no error."""
    history, centre = origin.history, _centre(origin.law)
    spread = origin.mean_of(Driver.SHOCK_SQUARED) - centre**2
    past, zeros = Past(history, {}), np.zeros((len(origin.z), _PATHS))  # type: ignore[arg-type]
    means, variances = [], []
    for j in range(k):
        past.t = len(history["y"])
        g = sum((part.mean(origin.theta, past) for part in origin.model.parts), zeros)
        sigma = math.prod(
            (part.scale(origin.theta, past) for part in origin.model.parts if part.has_scale), start=1 + zeros
        )
        location = g + centre * sigma
        means.append(np.mean(location, axis=1, keepdims=True))
        variances.append(np.mean((location - means[-1]) ** 2 + spread * sigma**2, axis=1, keepdims=True))
        shock = sigma * _innovations(origin, j)
        for name, value in (("y", g + shock), ("e", shock), ("sigma", sigma)):
            history[name].append(value)
    return Forecast(np.hstack(means), np.hstack(variances))


def _innovations(origin: _Origin, step: int) -> Floats:
    if origin.law is not None:
        return _quantiles(origin.law)[_strata(step)]
    mirrored = np.sort(np.hstack([origin.z, -origin.z]), axis=1)
    return mirrored[:, (2 * _strata(step) + 1) * origin.z.shape[1] // _PATHS].copy()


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


def _frames(series: Series) -> Integers:
    return np.zeros(series.mantissa.shape, dtype=np.int32) if series.exponent is None else series.exponent
