"""The lag polynomials of an ARMA mean, 1 − Σ arᵢ zⁱ and 1 + Σ maⱼ zʲ, and roots that they nearly share."""

import math

import numpy as np

from simstudy.arrays import Flags, Floats
from simstudy.models.model import Model
from simstudy.models.terms import Driver
from simstudy.solvers.polynomials import inverse_roots

CANCELLING = (
    "an AR and an MA root nearly cancel, so these coefficients are poorly identified and their standard errors "
    "and tests unreliable; a lower order may fit as well"
)


def lag_columns(model: Model) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Where the AR and the MA coefficients stand in θ, by lag. A mean that switches regime has neither."""

    def columns(source: Driver) -> tuple[int, ...]:
        terms = [term for term in model.mean_terms if term.source == source]
        plain = [(term.lag, term.regime) for term in terms] == [(lag + 1, None) for lag in range(len(terms))]
        return tuple(model.names.index(term.name) for term in terms) if plain else ()

    return columns(Driver.SERIES), columns(Driver.SHOCK)


def nearly_cancel(model: Model, theta: Floats, n: int) -> Flags:
    """Whether an inverse root of each polynomial lie within 3/√n of each other, a distance held to [0.1, 0.3].

    That is about as far as chance sets apart the two roots of an ARMA(1,1) that is fitted to white noise.
    """
    ar, ma = lag_columns(model)
    if not ar or not ma:
        return np.zeros(len(theta), dtype=bool)
    gaps = inverse_roots(-theta.take(ar, axis=1))[:, :, None] - inverse_roots(theta.take(ma, axis=1))[:, None]
    return np.any(np.abs(gaps) < min(max(3 / math.sqrt(n), 0.1), 0.3), axis=(1, 2))


def needs_modes(model: Model, theta: Floats, n: int, doubt: Flags) -> Flags:
    """Whether other modes must be sought: beyond first order always, and else in `doubt` or where roots cancel."""
    ar, ma = lag_columns(model)
    return bool(ma) & (doubt | (max(len(ar), len(ma)) > 1) | nearly_cancel(model, theta, n))
