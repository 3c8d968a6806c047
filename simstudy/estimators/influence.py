"""The first-order expansion of an estimator that minimises a sum, √n (θ̂ − θ) ≈ −A⁻¹ Σₜ Gₜ′ v(ηₜ) / √n.

The rows of Gₜ are ∂g/σ, ∂ log σ and the unit vectors of the law's shapes, and they depend on the past alone; v is the
score of one innovation in its shift, log-scale and shapes. So the covariance is A⁻¹BA⁻¹, with A = E G′ E[∂v] G and
B = E G′ E[vv′] G.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from simstudy.arrays import Floats
from simstudy.estimators.base import Asymptotics
from simstudy.kernels.linalg import inverse
from simstudy.models.moments import Moments, NoLimitError
from simstudy.models.process import Process

_OFF_CONVENTION = 0.02


def on_scale(process: Process, c: float) -> Process:
    """The process as an estimator of c·σ sees it, if the parameters of its scale can say that."""
    own = (each for part in process.model.parts if part.has_scale for each in part.parameters)
    if abs(c - 1) > _OFF_CONVENTION and not any(each.scale_power for each in own):
        raise NoLimitError(f"it estimates {c:.4g} σ, and no parameter of {process.model} says how it changes with σ")
    return process.rescaled(c)


@dataclass(frozen=True, eq=False)
class Influence:
    """Theory at the true θ, over the estimator's quantities `names`. Those with `notes` have no normal limit.

    Attributes:
        process: the true one, in the fitted model's terms and on the estimator's scale.
        score: v, a row per entry, at any values of η.
        design: E G.
        bread: A⁻¹, within the directions that are free.
    """

    names: tuple[str, ...]
    notes: Mapping[str, str]
    process: Process
    score: Callable[[Floats], Floats]
    design: Floats
    bread: Floats
    covariance: Floats

    @classmethod
    def of(
        cls,
        names: tuple[str, ...],
        notes: Mapping[str, str],
        process: Process,
        moments: Moments,
        free: Floats,
        score: Callable[[Floats], Floats],
        slope: Floats,
        spread: Floats,
        of_spread: Moments | None = None,
    ) -> "Influence":
        """From the moments of G, the columns that span the `free` directions, and v with E ∂v and E vv′.

        Under weights w, `moments` are those of w G G′, and `of_spread` those of w² G G′.
        """
        k, shapes = moments.first.shape[1], len(slope) - 2
        design = np.zeros((2 + shapes, k + shapes))
        design[:2, :k], design[2:, k:] = moments.first, np.eye(shapes)

        def expected(middle: Floats, of: Moments) -> Floats:
            products = np.multiply.outer(design, design)
            products[:2, :k, :2, :k] = of.second
            return free.T @ np.einsum("ab,aibj->ij", middle, products) @ free

        a, b = expected(slope, moments), expected(spread, of_spread or moments)
        bread = free @ inverse(a)
        return cls(names, notes, process, score, design, bread @ free.T, bread @ b @ bread.T)

    def asymptotics(self) -> Asymptotics:
        variances = {name: self.covariance[i, i] for i, name in enumerate(self.names) if name not in self.notes}
        lost = {name: "it is not identified" for name, variance in variances.items() if not variance >= 0}
        sd = {name: math.sqrt(variance) for name, variance in variances.items() if name not in lost}
        return Asymptotics(sd, {**self.notes, **lost})
