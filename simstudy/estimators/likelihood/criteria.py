"""The negative log-likelihood Σ wₜ [log σₜ(θ) + ρ(zₜ(θ); shape)] as a `Criterion`.

It is compiled, with analytic derivatives, for a model made of terms and a law with a kernel. For any other
pair the derivatives are central differences.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.errors import InputError
from simstudy.estimators.likelihood.kernel import Pass, negative_log_likelihood, outputs_of
from simstudy.kernels.elementary import log
from simstudy.kernels.grids import Grid
from simstudy.kernels.lanes import WIDTH
from simstudy.kernels.tracing import from_lanes
from simstudy.laws.base import Law
from simstudy.laws.derivatives import shape_row, with_shape_rows
from simstudy.laws.kernel import LawKernel
from simstudy.models.compiled import batch, start_of
from simstudy.models.model import Model, Presample
from simstudy.models.plain import typical_sizes
from simstudy.models.presample import Origin
from simstudy.models.series import Series
from simstudy.solvers.criterion import Expansion

_QUANTILES = 4096
_MOST_DERIVATIVES = 4000
"""A model that must remember more second derivatives than this would take minutes to compile."""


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
    def _expand(self, rows: Integers, theta: Floats, curvature: bool, of_scores: bool) -> Expansion: ...

    def _split(self, theta: Floats) -> tuple[Floats, Floats]:
        size = len(self.model.names)
        shapes = theta[:, size:] if self.shapes else np.repeat(shape_row(self.law), len(theta), axis=0)
        return theta[:, :size], shapes


def likelihood(
    model: Model,
    law: Law,
    series: Series,
    presample: Presample,
    with_shape: bool,
    weights: Floats | None = None,
) -> Likelihood:
    """The fastest criterion for this model and law."""
    compiled = model.program and model.program.state_size <= _MOST_DERIVATIVES and law.kernel()
    return (CompiledLikelihood if compiled else NumericalLikelihood)(model, law, with_shape, series, presample, weights)


class CompiledLikelihood(Likelihood):
    @property
    def offset(self) -> Floats:
        if (exponent := self.series.exponent) is None:
            return super().offset
        return math.log(2) * np.sum(exponent if self.weights is None else exponent * self.weights, axis=1, dtype=float)

    def value(self, rows: Integers, theta: Floats) -> Floats:
        return self._pass(rows, theta, 0, False)[0]

    def _expand(self, rows: Integers, theta: Floats, curvature: bool, of_scores: bool) -> Expansion:
        value, sums = self._pass(rows, theta, 2 if curvature else 1, of_scores)
        k, square = theta.shape[1], _from_triangle(theta.shape[1])
        outer = sums.take(k + square, axis=1)
        hessian = sums.take(k + k * (k + 1) // 2 + square, axis=1) if curvature else outer
        return Expansion(value, sums[:, :k].copy(), hessian, outer)

    def _pass(self, rows: Integers, theta: Floats, order: int, of_scores: bool) -> tuple[Floats, Floats]:
        """The value, and the sums that follow it in `outputs_of`."""
        program, kernel, series = self.model.program, self._kernel, self.series
        assert program is not None
        theta, shapes = self._split(theta)
        with np.errstate(all="ignore"):
            constants = kernel.constants(shapes)
            kind = series.exponent is not None, self.presample == "sample", self.weights is not None
            job = Pass(program, *kind, self.shapes if order else 0, order, of_scores)
            given = [*start_of(program, series, rows, theta, self._origin), self._traits[rows], constants]
            arguments = batch(series, rows, given, len(outputs_of(job)))
            arguments |= {"rho": kernel.address, "table": kernel.table, "constant_count": constants.shape[1]}
            arguments |= {"weights": self.weights, "log": _LOGARITHM.address} if job.weighted else {}
            negative_log_likelihood(job)(**arguments, constants=np.empty((constants.shape[1], WIDTH)))
            sums = from_lanes(arguments["out"], len(rows))
            return sums[:, 0] + np.log(sums[:, 1]) + math.log(2) * sums[:, 2], sums[:, 3:]

    @cached_property
    def _origin(self) -> Origin:
        return self.model.origin(self.series, self.presample)

    @cached_property
    def _traits(self) -> Floats:
        return np.tile([self._kernel.scale, *_information(self.law.unscaled()[0])], (len(self.series), 1))

    @cached_property
    def _kernel(self) -> LawKernel:
        kernel = self.law.kernel()
        assert kernel is not None
        return kernel


def _logarithm(x: Grid, constants: Grid, table: Any, out: Grid, order: int) -> None:
    out[0] = log(x[0])


_LOGARITHM = LawKernel(_logarithm)


@cache
def _from_triangle(k: int) -> Integers:
    """Where each entry of a symmetric matrix stands in its lower triangle, read row by row."""
    row, column = np.maximum(*np.indices((k, k))), np.minimum(*np.indices((k, k)))
    return row * (row + 1) // 2 + column


class NumericalLikelihood(Likelihood):
    _STEP = 3e-5
    _MOST_POINTS = 2**21
    """Observations filtered at once, which bounds the memory."""

    def value(self, rows: Integers, theta: Floats) -> Floats:
        terms = self._terms(rows, theta)[0]
        return np.sum(terms if self.weights is None else terms * self.weights[rows], axis=1)

    def _expand(self, rows: Integers, theta: Floats, curvature: bool, of_scores: bool) -> Expansion:
        axes = np.eye(theta.shape[1])
        pairs = [axes[i] + axes[j] for i, j in zip(*np.tril_indices(len(axes), -1), strict=True) if curvature]
        moves = np.array([np.zeros(len(axes)), *axes, *-axes, *pairs, *(-pair for pair in pairs)])
        chunk = max(1, self._MOST_POINTS // (len(moves) * self.series.n))
        with np.errstate(all="ignore"):
            pieces = [
                self._differences(rows[i : i + chunk], theta[i : i + chunk], moves, curvature, of_scores)
                for i in range(0, max(len(rows), 1), chunk)
            ]
        return Expansion(*(np.concatenate(each) for each in zip(*pieces, strict=True)))

    def _differences(
        self, rows: Integers, theta: Floats, moves: Floats, curvature: bool, of_scores: bool
    ) -> tuple[Floats, Floats, Floats, Floats]:
        (count, k), size = theta.shape, len(self.model.names)
        sizes = typical_sizes(self.model, self.series.take(rows).y, theta[:, :size])
        steps = self._STEP * np.concatenate([sizes, np.maximum(np.abs(theta[:, size:]), 0.1)], axis=1)
        centre = self._inside(theta, steps)
        points = np.concatenate([centre[:, None] + moves * steps[:, None], theta[:, None]], axis=1)
        found = self._terms(np.repeat(rows, points.shape[1]), points.reshape(-1, k))
        terms, z, log_scale = (each.reshape(*points.shape[:2], self.series.n) for each in found)
        weights = np.ones((count, 1, 1)) if self.weights is None else self.weights[rows, None]

        def slopes(values: Floats) -> Floats:
            return (values[:, 1 : k + 1] - values[:, k + 1 : 2 * k + 1]) / (2 * steps[..., None])

        def gram(vectors: Floats) -> Floats:
            return (weights * vectors) @ vectors.swapaxes(1, 2)

        scores = slopes(terms)
        outer = gram(scores)
        if not of_scores:
            b = slopes(log_scale)
            location, spread = _information(self.law)
            fisher = location * gram(slopes(z) + z[:, :1] * b) + spread * gram(b)
            fisher[:, size:, size:] = outer[:, size:, size:]
            outer = fisher
        hessian = outer.copy()
        if curvature:
            hessian = _second_differences(np.sum(weights * (terms[:, 1:-1] - terms[:, :1]), axis=2), steps)
        gradient = np.sum(weights * scores, axis=2) + (hessian @ (theta - centre)[..., None])[..., 0]
        return np.sum(weights[:, 0] * terms[:, -1], axis=1), gradient, hessian, outer

    def _inside(self, theta: Floats, steps: Floats) -> Floats:
        """θ, moved in by a step where a difference would cross the bound of a pure number."""
        parameters = (*self.model.parameters, *self.law.shapes[: self.shapes])
        lower, upper = np.array([(-math.inf, math.inf) if p.units else (p.lower, p.upper) for p in parameters]).T
        return np.where((lower <= theta) & (theta <= upper), np.clip(theta, lower + steps, upper - steps), theta)

    def _terms(self, rows: Integers, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """Each observation's term of the criterion, z and log σ."""
        theta, shapes = self._split(theta)
        path = self.model.filter(self.series.take(rows), theta, self.presample)
        law = with_shape_rows(self.law, shapes) if self.shapes else self.law
        with np.errstate(all="ignore"):
            return path.log_scale - law.logpdf(path.z), path.z, path.log_scale


def _second_differences(rises: Floats, steps: Floats) -> Floats:
    """The Hessian from f(θ + move) - f(θ), for moves ±eᵢ and then ±(eᵢ + eⱼ)."""
    k = steps.shape[1]
    alone = rises[:, :k] + rises[:, k : 2 * k]
    forward, backward = np.split(rises[:, 2 * k :], 2, axis=1)
    i, j = np.tril_indices(k, -1)
    hessian = np.empty((len(steps), k, k))
    hessian[:, np.arange(k), np.arange(k)] = alone
    hessian[:, i, j] = hessian[:, j, i] = (forward + backward - alone[:, i] - alone[:, j]) / 2
    return hessian / (steps[:, :, None] * steps[:, None, :])


@lru_cache(maxsize=64)
def _information(law: Law) -> tuple[float, float]:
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
