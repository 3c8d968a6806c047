"""The negative log-likelihood Σ wₜ [log σₜ(θ) + ρ(zₜ(θ); shape)] as a `Criterion`.

It is compiled, with exact derivatives, wherever the model and the law can be traced. Otherwise its derivatives
are central differences. For a model that states its conditional density, each term is minus the log of that.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.compiler import algebra
from simstudy.compiler.graph import ONE, Node, column, given
from simstudy.compiler.kernel import Inputs
from simstudy.compiler.machine import WHOLE
from simstudy.compiler.objective import Objective, obstacle_to, pass_of, unpacked
from simstudy.compiler.recurrence import Pass
from simstudy.compiler.symbol import Untraceable
from simstudy.errors import InputError
from simstudy.laws.base import Law
from simstudy.laws.derivatives import shape_row, with_shape_rows
from simstudy.laws.traced import Traced, shape_leaves, traced
from simstudy.models.compiled import Course, along
from simstudy.models.model import Model, Presample
from simstudy.models.series import Series
from simstudy.models.traced import E, Formulas, parameter_leaves
from simstudy.solvers.criterion import Expansion

_QUANTILES = 4096
_WEIGHT, _OF_SHIFT, _OF_SCALE = column("weight"), given("information on a shift"), given("information on a scale")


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


def likelihood(
    model: Model,
    law: Law,
    series: Series,
    presample: Presample,
    with_shape: bool,
    weights: Floats | None = None,
) -> Likelihood:
    """The fastest criterion for this model and law."""
    series = model.conditioned(series, presample)
    kind = NumericalLikelihood if obstacle(model, law, presample, with_shape) else CompiledLikelihood
    return kind(model, law, with_shape, series, presample, weights)


def obstacle(model: Model, law: Law, presample: Presample, with_shape: bool) -> str | None:
    """Why this likelihood's derivatives must be taken by differences, if they must."""
    if model.runner.obstacle:
        return f"{model}: {model.runner.obstacle}"
    try:
        formula = None if model.is_density else traced(law, with_shape and bool(law.shapes))
    except Untraceable as found:
        return f"{law.name}: {found}"
    free = _leaves(len(model.names), len(law.shapes) * with_shape)
    cause = obstacle_to(_objective(model.runner.formulas(presample), formula, free, False, None))
    return cause and f"{model}: {cause}"


def _leaves(size: int, shapes: int) -> tuple[Node, ...]:
    return (*parameter_leaves(size), *shape_leaves(shapes))


@lru_cache(maxsize=1024)
def _objective(
    formulas: Formulas, law: Traced | None, free: tuple[Node, ...], weighted: bool, fisher: int | None
) -> Objective:
    """With `fisher`, the outer product in so many parameters is the Fisher information."""
    per_sigma, log_scale = algebra.inverse(formulas.sigma), algebra.log(formulas.sigma)
    if law is None:
        assert formulas.log_density is not None
        term = algebra.negative(formulas.log_density)
    else:
        term = algebra.add(log_scale, law.at(algebra.multiply(E, per_sigma)))
    objective = Objective(formulas.recurrence, term, free, _WEIGHT if weighted else ONE)
    if fisher is None:
        return objective
    of_shift = algebra.multiply(_OF_SHIFT, algebra.multiply(per_sigma, per_sigma))
    return replace(objective, information=((of_shift, E), (_OF_SCALE, log_scale)), outer_from=fisher)


class CompiledLikelihood(Likelihood):
    @property
    def offset(self) -> Floats:
        if WHOLE not in self._course.columns:
            return super().offset
        exponent = self.series.frames
        return math.log(2) * np.sum(exponent if self.weights is None else exponent * self.weights, axis=1, dtype=float)

    def value(self, rows: Integers, theta: Floats) -> Floats:
        return self._totals(rows, theta, 0, True)[0]

    def scores(self, rows: Integers, theta: Floats) -> Floats:
        def pass_for(formulas: Formulas) -> Pass:
            objective = self._objective(formulas, of_scores=True)
            return along(formulas, (algebra.multiply(objective.weight, objective.term),), objective.parameters)

        return self._course.run(pass_for, self._inputs(rows, theta)).paths[1:].swapaxes(0, 1)

    def _expand(self, rows: Integers, theta: Floats, curvature: bool, of_scores: bool) -> Expansion:
        return Expansion(*unpacked(self._totals(rows, theta, 2 if curvature else 1, of_scores), theta.shape[1]))

    def _totals(self, rows: Integers, theta: Floats, order: int, of_scores: bool) -> Floats:
        inputs = self._inputs(rows, theta)
        return self._course.run(lambda formulas: pass_of(self._objective(formulas, of_scores), order), inputs).totals

    def _objective(self, formulas: Formulas, of_scores: bool) -> Objective:
        size = len(self.model.names)
        fisher = None if of_scores or self.model.is_density else size
        return _objective(formulas, self._law, _leaves(size, self.shapes), self.weights is not None, fisher)

    def _inputs(self, rows: Integers, theta: Floats) -> Inputs:
        theta, shapes = self._split(theta)
        inputs = self._course.inputs(rows, np.hstack([theta, shapes]))
        if self._law is None:
            return inputs
        named, table = self._law.inputs(shapes)
        named |= dict(zip((_OF_SHIFT.detail, _OF_SCALE.detail), _information(self.law), strict=True))
        return replace(inputs, given={**inputs.given, **named}, table=table)

    @cached_property
    def _course(self) -> Course:
        columns, origin, skip = self.model.laid_out(self.series, self.presample)
        if self.weights is not None:
            columns[_WEIGHT.detail] = (
                np.pad(self.weights, ((0, 0), (skip, 0))) if skip else np.ascontiguousarray(self.weights, dtype=float)
            )
        return self.model.runner.course(columns, origin, skip)

    @cached_property
    def _law(self) -> Traced | None:
        return None if self.model.is_density else traced(self.law)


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
        steps = self._steps(rows, theta)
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
        outer = gram(scores * np.sqrt(weights))
        if not of_scores and not self.model.is_density:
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

    def scores(self, rows: Integers, theta: Floats) -> Floats:
        theta = theta[:, : len(self.model.names) + self.shapes]
        moves = self._steps(rows, theta).T[:, :, None] * np.eye(theta.shape[1])[:, None]
        rises = [self._terms(rows, theta + move)[0] - self._terms(rows, theta - move)[0] for move in moves]
        slopes = np.stack(rises, axis=1) / (2 * moves.sum(axis=2).T[:, :, None])
        return slopes if self.weights is None else slopes * self.weights[rows, None]

    def _steps(self, rows: Integers, theta: Floats) -> Floats:
        sizes = self.model.typical_sizes(self.series.take(rows).y, theta)
        return self._STEP * np.hstack([sizes, np.maximum(np.abs(theta[:, sizes.shape[1] :]), 0.1)])

    def _inside(self, theta: Floats, steps: Floats) -> Floats:
        """θ, moved in by a step where a difference would cross the bound of a pure number."""
        parameters = (*self.model.parameters, *self.law.shapes[: self.shapes])
        lower, upper = np.array([(-math.inf, math.inf) if p.units else (p.lower, p.upper) for p in parameters]).T
        return np.where((lower <= theta) & (theta <= upper), np.clip(theta, lower + steps, upper - steps), theta)

    def _terms(self, rows: Integers, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """Each observation's term of the criterion, z and log σ."""
        theta, shapes = self._split(theta)
        model, series = self.model, self.series.take(rows)
        theta = theta if model.law is None else np.hstack([theta, shapes])
        if model.is_density:
            columns, origin, skip = model.laid_out(series, self.presample)
            terms = -model.runner.histories(("log_density",), theta, columns, origin)[0][:, skip:]
            return terms, terms, terms
        path = model.filter(series, theta, self.presample)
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
