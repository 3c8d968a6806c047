"""Persistence: the factor by which the expected scale carries over, such as Eη² Σ alphaᵢ + Σ betaⱼ.

E σₜ^power is finite in the long run exactly when it is below 1. The moments of η are those of the
estimator's `law` if it names one, and else those of the residuals. The double autoregression adds ar1² if η is
centred. For any other η the sign of y matters: dar(1,1) takes `moment_growth`, and longer ones have no formula.
A scale that is not made of terms states its own `carry_over`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.inference.base import Derived, Plan
from simstudy.inference.fitted import model_theta, named_laws, residuals, whole_model_problems
from simstudy.laws.base import Law
from simstudy.models.lyapunov import feedback_terms, is_first_order, moment_growth, poles
from simstudy.models.model import Model
from simstudy.models.part import Mean, ModelPart, overrides
from simstudy.models.process import Process, Sample
from simstudy.models.terms import Driver


@dataclass(frozen=True)
class Persistence(Derived):
    """Eη² Σ alphaᵢ + Σ betaⱼ, or its like. The variance of a GARCH process is finite when it is below 1."""

    name = "persistence"

    def problems(self, plan: Plan) -> Iterator[Problem]:
        yield from whole_model_problems(plan, "persistence")
        if plan.setting.fitted is not None and not (
            _has_persistence(plan.setting.model) or _stating(plan.setting.model)
        ):
            yield Problem(f"no formula for the persistence of {plan.setting.model} is known")

    def estimate(self, plan: Plan, sample: Sample, estimates: Floats, weights: Floats | None = None) -> Floats:
        model, theta = plan.setting.model, model_theta(plan, estimates)
        laws = named_laws(plan, estimates)
        if _stating(model) and laws:
            return np.array([_stated(model, row, partial(_under, law)) for row, law in zip(theta, laws, strict=True)])
        if laws:
            if _feeds_back_sign(model) and not all(map(_is_centred, set(laws))):
                return np.array([_uncentred(model, row, law) for row, law in zip(theta, laws, strict=True)])
            return _persistence(model, theta, lambda source: [driver_mean(law, source) for law in laws])
        z = residuals(plan, sample, estimates)
        if _stating(model):
            stated = _stated(model, theta.T[..., None], lambda f: np.average(f(z), 1, weights, keepdims=True))
            return np.zeros(len(z)) + np.ravel(stated)
        if _feeds_back_sign(model) and is_first_order(model):
            shares = np.ones(z.shape) if weights is None else weights
            return moment_growth(lambda f: np.sum(f(z) * shares, axis=-1) / shares.sum(axis=1), model, theta, 2)
        return _persistence(model, theta, lambda source: np.average(source.of(z), axis=1, weights=weights))

    def truth(self, process: Process) -> float:
        if _stating(process.model):
            return float(_stated(process.model, np.array(process.theta), partial(_under, process.law)))
        if not _has_persistence(process.model):
            return math.nan
        theta = np.array([process.theta])
        if _feeds_back_sign(process.model) and not _is_centred(process.law):
            return _uncentred(process.model, theta[0], process.law)
        return float(_persistence(process.model, theta, lambda source: driver_mean(process.law, source))[0])


@lru_cache(maxsize=256)
def driver_mean(law: Law, source: Driver) -> float:
    """The mean of a driver of the scale, such as η² or |η|, at σ = 1. It may be infinite."""
    whole = law.abs_moment(1 if source == Driver.SHOCK_SIZE else 2)
    if source.share == 1 or law.symmetric or math.isinf(whole):
        return source.share * whole
    return float(law.expect(source.of))


def _stating(model: Model) -> ModelPart | None:
    """The part that states a persistence of its own."""
    return next((part for part in model.parts if overrides(part, "carry_over")), None)


def _stated(model: Model, theta: Floats, mean: Mean) -> Any:
    part = _stating(model)
    assert part is not None
    return part.carry_over(dict(zip(model.names, theta, strict=False)), mean)


def _under(law: Law, function: Callable[[Floats], Floats]) -> float:
    """E function(η), which is infinite if the function grows as fast as the tails fall."""
    near, far = (np.max(function(np.array([-x, x]))) for x in (1e20, 1e40))
    return math.inf if far > near * 1e20 ** min(law.tail_index * (1 - 1e-9), 10) else float(law.expect(function))


def _is_centred(law: Law) -> bool:
    """Or without a variance, when the persistence is infinite wherever its centre is."""
    return law.symmetric or law.tail_index <= 2 or abs(law.expect(lambda x: x)) < 1e-6


def _feeds_back_sign(model: Model) -> bool:
    return any(term.source == Driver.SERIES for term in feedback_terms(model))


def _uncentred(model: Model, theta: Floats, law: Law) -> float:
    if not is_first_order(model) or not np.isfinite(theta).all():
        return math.nan
    return float(moment_growth(partial(law.expect, breaks=poles(model, theta)), model, theta, 2)[0])


def _has_persistence(model: Model) -> bool:
    terms = feedback_terms(model)
    return bool(terms) and all(term.lag == 1 for term in terms if term.source == Driver.SERIES)


def _persistence(model: Model, theta: Floats, mean_of: Callable[[Driver], ArrayLike]) -> Floats:
    total = np.zeros(len(theta))
    for term in feedback_terms(model):
        value = theta[:, model.names.index(term.name)]
        if term.source == Driver.OWN:
            total += value
        elif term.source == Driver.SERIES:
            total += value**2
        else:
            total += value * np.where(value == 0, 0.0, mean_of(term.source))
    return total
