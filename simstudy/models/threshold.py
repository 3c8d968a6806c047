"""ARMA and GARCH whose parameters switch with a past observation, at known thresholds.

With thresholds a₁ < … < aₘ, regime r holds when aᵣ₋₁ < yₜ₋delay ≤ aᵣ, where a₀ = -∞ and aₘ₊₁ = ∞.
Its parameters end in `_r1`, `_r2`, …. The two parts together are Ling's double-threshold model.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from simstudy.errors import InputError
from simstudy.models.arma import CONSTANT, Arma
from simstudy.models.garch import Garch
from simstudy.models.terms import LinearPart, Regime, Term, lags


class ThresholdArma(LinearPart):
    """gₜ = const + Σᵢ arᵢ yₜ₋ᵢ + Σⱼ maⱼ eₜ₋ⱼ in each regime; `at` lists the thresholds."""

    name = "threshold_arma"

    def __init__(self, p: int, q: int, at: float | Sequence[float] = 0.0, delay: int = 1) -> None:
        super().__init__(mean=_in_each_regime((CONSTANT, *Arma(p, q).mean_terms), at, delay))


class ThresholdGarch(LinearPart):
    """σₜ² = omega + Σᵢ alphaᵢ eₜ₋ᵢ² + Σⱼ betaⱼ σₜ₋ⱼ² in each regime; `at` lists the thresholds."""

    name = "threshold_garch"

    def __init__(self, p: int, q: int, at: float | Sequence[float] = 0.0, delay: int = 1) -> None:
        super().__init__(scale=_in_each_regime(Garch(p, q).scale_terms, at, delay))


def _in_each_regime(terms: Sequence[Term], at: float | Sequence[float], delay: int) -> tuple[Term, ...]:
    lags(delay, least=1)
    thresholds = list(at) if isinstance(at, list | tuple) else [at]
    edges = [-math.inf, *(each for each in thresholds if isinstance(each, int | float)), math.inf]
    if len(edges) != len(thresholds) + 2 or not thresholds or any(a >= b for a, b in pairwise(edges)):
        raise InputError(f"`at` is a threshold or an increasing list of them, not {at!r}")
    return tuple(
        replace(
            term,
            parameter=replace(term.parameter, name=f"{term.name}_r{number}"),
            regime=Regime(delay, float(low), float(high)),
        )
        for number, (low, high) in enumerate(pairwise(edges), start=1)
        for term in terms
    )
