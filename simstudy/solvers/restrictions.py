"""Linear restrictions on parameters, as users write them: "alpha1 + beta1 = 1, ma1 = 0"."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from simstudy.arrays import Floats
from simstudy.errors import InputError, Problem, unknown
from simstudy.kernels.linalg import inverse
from simstudy.solvers.criterion import Region

Equations: TypeAlias = str | tuple[str, ...]

_NUMBER = r"(?>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)"
_TERM = re.compile(rf"\s*([+-]?)\s*(?:(?:({_NUMBER})\s*\*?\s*)?([A-Za-z_]\w*(?:\[[^]]*])?)|({_NUMBER}))\s*")
_WELL_INSIDE = 0.9
_STAND_INS = sorted(np.linspace(-0.9, 0.9, 19), key=abs)  # inverse roots of other polynomials to start from
_FORM = 'write a linear equation, such as "alpha1 + 2*beta1 = 1"'


@dataclass(frozen=True, eq=False)
class Restriction:
    """R θ = r, for the (q, k) `matrix` R and the `target` r."""

    matrix: Floats
    target: Floats

    @classmethod
    def parse(cls, equations: Equations, names: Sequence[str]) -> "Restriction":
        """Read equations in the named parameters. Problems are those of the key `restriction`."""
        texts = equations.split(",") if isinstance(equations, str) else equations
        rows = np.array([_equation(text, names) for text in texts]).reshape(len(texts), len(names) + 1)
        if len(rows) and np.linalg.matrix_rank(rows[:, :-1]) < len(rows):
            raise _bad("each equation must restrict a parameter, and none may follow from or contradict the others")
        return cls(np.ascontiguousarray(rows[:, :-1]), -rows[:, -1])

    def equations(self, names: Sequence[str]) -> tuple[str, ...]:
        """Text that `parse` reads back exactly."""
        return tuple(
            " ".join(f"{weight:+.17g}*{name}" for weight, name in zip(row, names, strict=True)) + f" = {value:.17g}"
            for row, value in zip(self.matrix, self.target, strict=True)
        )

    def also(self, other: "Restriction") -> "Restriction":
        return Restriction(np.vstack([self.matrix, other.matrix]), np.concatenate([self.target, other.target]))


def _bad(cause: str) -> InputError:
    return InputError(Problem(cause, "restriction"))


def _equation(text: str, names: Sequence[str]) -> Floats:
    """The coefficients of the left side less the right, with the constant last."""
    sides = re.split("==?", text.replace("−", "-"))
    if len(sides) != 2:
        raise _bad(f"cannot read {text.strip()!r}; {_FORM}")
    return _side(sides[0], names) - _side(sides[1], names)


def _side(text: str, names: Sequence[str]) -> Floats:
    coefficients, position = np.zeros(len(names) + 1), 0
    while position == 0 or position < len(text):
        term = _TERM.match(text, position)
        if term is None or (position and not term[1]):
            raise _bad(f"cannot read {text.strip()!r}; {_FORM}")
        sign, factor, name, constant = term.groups()
        if name and name not in names:
            raise _bad(unknown("parameter", name, names))
        if math.isinf(value := float(sign + (factor or constant or "1"))):
            raise _bad(f"{factor or constant} is too large")
        coefficients[names.index(name) if name else -1] += value
        position = term.end()
    return coefficients


def project(theta: Floats, sizes: Floats, region: Region) -> Floats:
    """A point of the region near θ, with distances measured against `sizes`. NaN if none is found."""
    found = _onto_equations(region.drawn_in(theta, _WELL_INSIDE), sizes, region)
    for root in _STAND_INS:  # where what is fixed or restricted has undone the drawing in
        if not (rows := np.flatnonzero(~region.admits(found) & np.isfinite(theta).all(axis=1))).size:
            break
        other = theta[rows]
        other[:, region.polynomial] = np.poly([root] * len(region.polynomial))[1:]
        found[rows] = _onto_equations(other, sizes[rows], region.take(rows))
    return np.where(region.admits(found)[:, None], found, np.nan)


def _onto_equations(theta: Floats, sizes: Floats, region: Region) -> Floats:
    lower, upper = region.lower, region.upper
    theta = np.clip(theta, lower, upper)
    if not len(region.matrix):
        return theta
    # A parameter like ω is a poor start on its bound, so it goes there only if nothing else will do.
    cautious = _project(theta, sizes, np.where(lower > 0, np.maximum(lower, theta / 10), lower), upper, region)
    return np.where(np.isnan(cautious), _project(theta, sizes, lower, upper, region), cautious)


def _project(theta: Floats, sizes: Floats, lower: Floats, upper: Floats, region: Region) -> Floats:
    """Project onto the restrictions, hold whatever left the box on its bound, and repeat."""
    matrix, freedom = region.matrix, np.where(lower < upper, sizes**2, 0.0)
    for _ in range(theta.shape[1] + 1):
        spread = freedom[:, :, None] * matrix.T
        gram = matrix @ spread
        gram += np.eye(len(matrix)) * (gram == 0)  # an equation whose parameters are all held
        gap = region.target[:, None] - matrix @ theta[..., None]
        moved = theta + (spread @ inverse(gram) @ gap)[..., 0]
        theta = np.clip(moved, lower, upper)
        freedom = np.where(moved == theta, freedom, 0.0)
    gap = region.target[:, None] - matrix @ theta[..., None]
    met = np.all(np.abs(gap) <= 1e-10 * (np.abs(matrix) @ (np.abs(theta) + sizes)[..., None]), axis=1)
    return np.where(met, theta, np.nan)
