"""The vector autoregression, its roots and its impulse responses."""

import numpy as np

from simstudy.arrays import Floats
from simstudy.models.terms import lags
from simstudy.models.vector.part import VectorPart, entries
from simstudy.parameter import Parameter


class Var(VectorPart):
    """yₜ = const + A₁ yₜ₋₁ + … + Aₚ yₜ₋ₚ + uₜ, where `ar2_1_3` is the entry of A₂ in row 1 and column 3.

    A simulation starts from zeros. A fit conditions on the first p observations.
    """

    name = "var"

    def __init__(self, p: int, series: int | None = None) -> None:
        super().__init__(series)
        self.p = len(lags(p))

    @property
    def label(self) -> str:
        return f"var({self.p})"

    def coefficients(self, k: int) -> tuple[Parameter, ...]:
        return tuple(Parameter(name) for lag in lags(self.p) for name in entries(f"ar{lag}", *np.indices((k, k))))


def companion(ar: Floats) -> Floats:
    """The matrix that takes (yₜ₋₁, …, yₜ₋ₚ) to (yₜ, …, yₜ₋ₚ₊₁), from one (p, k, k) set of coefficients."""
    p, k, _ = ar.shape
    return np.vstack([ar.swapaxes(0, 1).reshape(k, p * k), np.eye(p * k)])[: p * k]


def largest_root(ar: Floats) -> float:
    """The spectral radius of the companion matrix. The process is stationary when it is below 1."""
    return float(np.abs(np.linalg.eigvals(companion(ar))).max(initial=0))


def responses(ar: Floats, horizon: int) -> Floats:
    """(replications, horizon + 1, k, k) weights of yₜ = Σₕ Ψₕ uₜ₋ₕ: Ψ₀ = I and Ψₕ = Σₗ Aₗ Ψₕ₋ₗ."""
    count, p, k, _ = ar.shape
    psi = np.zeros((count, horizon + 1, k, k))
    psi[:, 0] = np.eye(k)
    for h in range(1, horizon + 1):
        for lag in range(1, min(p, h) + 1):
            psi[:, h] += ar[:, lag - 1] @ psi[:, h - lag]
    return psi
