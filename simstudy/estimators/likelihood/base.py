"""What the compiled and the numerical likelihood have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.errors import InputError
from simstudy.laws.base import Law
from simstudy.laws.derivatives import shape_row
from simstudy.models.model import Model, Presample
from simstudy.models.series import Series
from simstudy.solvers.criterion import Expansion

_QUANTILES = 4096


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """θ is the model's parameters and then the law's shapes, whose derivatives are 0 unless `with_shape`."""

    model: Model
    law: Law
    with_shape: bool
    series: Series
    presample: Presample
    weights: Floats | None

    @property
    def shapes(self) -> int:
        return len(self.law.shapes) if self.with_shape else 0

    @property
    def offset(self) -> Floats:
        """What `value` leaves out of each replication's criterion because it does not depend on θ."""
        return np.zeros(len(self.series))

    @abstractmethod
    def value(self, rows: Integers, theta: Floats) -> Floats: ...

    def expand(self, rows: Integers, theta: Floats, curvature: bool = True, of_scores: bool = False) -> Expansion:
        """`outer` is the Fisher information, or with `of_scores` the sum of the scores' outer products."""
        size = len(self.model.names) + self.shapes
        near = self._expand(rows, theta[:, :size], curvature, of_scores)
        if size == theta.shape[1]:
            return near
        none, more = (0, 0), (0, theta.shape[1] - size)
        matrices = (np.pad(each, (none, more, more)) for each in (near.hessian, near.outer))
        return Expansion(near.value, np.pad(near.gradient, (none, more)), *matrices)

    @abstractmethod
    def scores(self, rows: Integers, theta: Floats) -> Floats:
        """(rows, free parameters, n): the gradient of each observation's weighted term."""

    @abstractmethod
    def _expand(self, rows: Integers, theta: Floats, curvature: bool, of_scores: bool) -> Expansion: ...

    def _split(self, theta: Floats) -> tuple[Floats, Floats]:
        size = len(self.model.names)
        shapes = theta[:, size:] if self.shapes else np.repeat(shape_row(self.law), len(theta), axis=0)
        return theta[:, :size], shapes


@lru_cache(maxsize=64)
def law_information(law: Law) -> tuple[float, float]:
    """The law's Fisher information for a shift, and for the logarithm of a scale.

    It only steers the solver, so a criterion that is no density takes the means over its quantiles.
    """

    def squares(x: Floats) -> Floats:
        return np.square([law.score(x), 1 + x * law.score(x)])

    try:
        location, spread = law.expect(squares)
    except InputError:
        location, spread = squares(law.ppf((np.arange(_QUANTILES) + 0.5) / _QUANTILES)).mean(axis=1)
    return float(location), float(spread)
