"""The top Lyapunov exponent γ of a model's scale, which is strictly stationary when γ < 0.

For GARCH-type models γ is the growth rate of σ^power, such as E log(alpha1 η² + beta1). For the double
autoregression it is the growth rate of |y|, such as E log |ar1 + η √alpha1|. At higher orders it is that
of the same recursion without its constants, followed along the innovations.
"""

import math
from functools import lru_cache

import numpy as np

from simstudy.arrays import Floats
from simstudy.laws.base import Law
from simstudy.models.model import Model
from simstudy.models.terms import Driver, Term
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


def growth(model: Model, theta: Floats, z: Floats) -> Floats:
    """(replications, n) logarithms of the factor by which each innovation in z grows the recursion."""
    terms = feedback_terms(model)
    theta = np.broadcast_to(theta, (len(z), len(model.names)))
    weighted = [(term, theta[:, [model.names.index(term.name)]]) for term in terms]
    advance = _series_step if is_double_autoregression(model) else _scale_step
    with np.errstate(divide="ignore", invalid="ignore"):
        if is_first_order(model):
            return np.log(np.abs(advance(weighted, [np.ones((len(z), 1))], [z])))
        depth = max(term.lag for term in terms)
        state, logs = [np.ones((len(z), 1))] * depth, np.empty(z.shape)
        for t in range(z.shape[1]):
            state = [advance(weighted, state, [z[:, [t - i]] for i in range(min(depth, t + 1))]), *state[:-1]]
            norm = np.max(np.abs(state), axis=0)
            state, logs[:, t] = [each / np.where(norm > 0, norm, 1) for each in state], np.log(norm[:, 0])
        return logs


def lyapunov_exponent(model: Model, theta: Floats | tuple[float, ...], law: Law) -> float:
    """γ: by quadrature at first order, else from two million steps. NaN if the model has none."""
    if not feedback_terms(model):
        return math.nan
    values = np.asarray(theta, dtype=float)
    if not is_first_order(model):
        return float(np.mean(growth(model, values, _long_innovations(law))[:, _SETTLING:]))
    breaks = []
    if is_double_autoregression(model):
        by_source = {term.source: values[model.names.index(term.name)] for term in feedback_terms(model)}
        if by_source[Driver.SERIES_SQUARED] > 0:
            breaks = [-by_source.get(Driver.SERIES, 0.0) / math.sqrt(by_source[Driver.SERIES_SQUARED])]
    return float(law.expect(lambda x: growth(model, values, x[None])[0], breaks))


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
