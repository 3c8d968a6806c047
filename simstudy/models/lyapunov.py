"""The top Lyapunov exponent γ of a model's scale, which is strictly stationary when γ < 0.

For GARCH-type models γ is the growth rate of σ^power, such as E log(alpha1 η² + beta1). For the double autoregression
it is that of |y|. A large y is multiplied by a₊ = ar1 + η √alpha1 if it is positive, and by a₋ = ar1 − η √alpha1 if it
is negative. Its sign is then a Markov chain, which turns with the probabilities p = P(a₊ < 0) and q = P(a₋ < 0), so

    γ = w E log|a₊| + (1 − w) E log|a₋|,    w = q/(p + q).

At higher orders γ is the growth rate of the same recursion without its constants, followed along the innovations.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from simstudy.arrays import Floats
from simstudy.laws.base import Law
from simstudy.models.model import Model
from simstudy.models.part import optional
from simstudy.models.terms import Driver, LinearPart, Term
from simstudy.streams import Streams

_PATHS, _LENGTH, _SETTLING = 2048, 1100, 100


def is_double_autoregression(model: Model) -> bool:
    """Whether the scale is driven by the series itself."""
    return any(term.source == Driver.SERIES_SQUARED for term in model.scale_terms)


def feedback_terms(model: Model) -> tuple[Term, ...]:
    """The terms that decide γ; none if the model has no exponent that is known here."""
    dar = is_double_autoregression(model)
    if dar and (model.terms is None or any(term.source == Driver.SHOCK for term in model.mean_terms)):
        return ()
    terms = (*model.mean_terms, *model.scale_terms) if dar else model.scale_terms
    return () if any(term.regime for term in terms) else tuple(term for term in terms if term.lag)


def is_first_order(model: Model) -> bool:
    """Whether γ is the mean of a function of one innovation."""
    return {term.lag for term in feedback_terms(model)} == {1}


def factors(model: Model, theta: Floats, z: Floats) -> Floats:
    """What each innovation multiplies a first-order recursion by, as (1, replications, n); a₊ and a₋ for a DAR."""
    weighted, one = _weighted(model, theta, len(z)), np.ones((len(z), 1))
    if is_double_autoregression(model):
        return np.array([_series_step(weighted, [one], [side * z]) for side in (1, -1)])
    return _scale_step(weighted, [one], [z])[None]


def summands(model: Model, theta: Floats, z: Floats) -> Floats:
    """The functions of η whose means make a first-order γ: log a; or log|a₊|, log|a₋|, a₊ < 0 and a₋ < 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        a = factors(model, theta, z)
        return np.concatenate([np.log(np.abs(a)), a < 0]) if len(a) == 2 else np.log(a)


def from_means(means: Floats) -> Floats:
    """γ from the means of the `summands`. If the sign never turns, the faster side counts."""
    if len(means) == 1:
        return means[0]
    plus, minus, p, q = means
    with np.errstate(invalid="ignore"):
        return np.where((p + q == 0) | (plus == minus), np.maximum(plus, minus), (q * plus + p * minus) / (p + q))


def poles(model: Model, theta: Floats) -> list[float]:
    """The values of η, besides 0, at which a factor vanishes."""
    by_source = {term.source: theta[model.names.index(term.name)] for term in feedback_terms(model)}
    if by_source.get(Driver.SERIES_SQUARED, 0.0) <= 0:
        return []
    root = by_source.get(Driver.SERIES, 0.0) / math.sqrt(by_source[Driver.SERIES_SQUARED])
    return [-root, root]


def moment_growth(expect: Callable[[Callable[[Floats], Floats]], Floats], model: Model, theta: Floats, r: float) -> Any:
    """The factor by which a first-order recursion grows its r-th moment, for each row of θ.

    For a DAR it is the larger eigenvalue of the matrix of E[|a|^r; the sign goes from one side to another]. `expect`
    takes the mean of a function of η over its last axis.
    """

    def parts(x: Floats) -> Floats:
        a = factors(model, theta, np.atleast_2d(x))
        return np.array([a >= 0, a < 0]) * np.abs(a) ** r

    stay, turn = expect(parts)
    return stay[0] if len(stay) == 1 else (stay[0] + stay[1] + np.sqrt((stay[0] - stay[1]) ** 2 + 4 * turn.prod(0))) / 2


def growth(model: Model, theta: Floats, z: Floats) -> Floats:
    """(replications, n) logarithms of the factor by which each innovation in z grows the recursion in turn."""
    terms, weighted = feedback_terms(model), _weighted(model, theta, len(z))
    advance = _series_step if is_double_autoregression(model) else _scale_step
    with np.errstate(divide="ignore", invalid="ignore"):
        if is_first_order(model) and not is_double_autoregression(model):
            return summands(model, theta, z)[0]
        depth = max(term.lag for term in terms)
        state, logs = [np.ones((len(z), 1))] * depth, np.empty(z.shape)
        for t in range(z.shape[1]):
            state = [advance(weighted, state, [z[:, [t - i]] for i in range(min(depth, t + 1))]), *state[:-1]]
            norm = np.max(np.abs(state), axis=0)
            state, logs[:, t] = [each / np.where(norm > 0, norm, 1) for each in state], np.log(norm[:, 0])
        return logs


def lyapunov_exponent(model: Model, theta: Floats | tuple[float, ...], law: Law) -> float:
    """γ: by quadrature at first order, else from two million steps. NaN if the model has none.

    A scale that is not made of terms may state its own `growth_rate`.
    """
    if (scale := model.runner.equations.scale_part) and not isinstance(scale, LinearPart):
        return optional(scale, "growth_rate")(dict(zip(model.names, map(float, theta), strict=False)), law)
    if not feedback_terms(model):
        return math.nan
    values = np.asarray(theta, dtype=float)
    if not is_first_order(model):
        return float(np.mean(growth(model, values, _long_innovations(law))[:, _SETTLING:]))
    return float(from_means(law.expect(lambda x: summands(model, values, x[None])[:, 0], poles(model, values))))


def _weighted(model: Model, theta: Floats, count: int) -> list[tuple[Term, Floats]]:
    """Each feedback term, with its coefficient as a column."""
    theta = np.broadcast_to(theta, (count, len(model.names)))
    return [(term, theta[:, [model.names.index(term.name)]]) for term in feedback_terms(model)]


@lru_cache(maxsize=2)
def _long_innovations(law: Law) -> Floats:
    return law.draw(Streams.keyed("lyapunov", replications=range(_PATHS)), _LENGTH)


def _scale_step(weighted: list[tuple[Term, Floats]], h: list[Floats], z: list[Floats]) -> Floats:
    """The next h from the latest values of h and z, newest first."""
    total = np.zeros(z[0].shape)
    for term, coefficient in weighted:
        own = term.source == Driver.OWN or term.lag > len(z)
        total += coefficient * h[term.lag - 1] * (1.0 if own else term.source.of(z[term.lag - 1]))
    return total


def _series_step(weighted: list[tuple[Term, Floats]], y: list[Floats], z: list[Floats]) -> Floats:
    """The next y from the latest values of y, newest first, and the innovation z[0]."""
    sums = {Driver.SERIES: np.zeros(y[0].shape), Driver.SERIES_SQUARED: np.zeros(y[0].shape)}
    for term, coefficient in weighted:
        sums[term.source] += coefficient * term.source.of(y[term.lag - 1])
    return sums[Driver.SERIES] + z[0] * np.sqrt(sums[Driver.SERIES_SQUARED])
