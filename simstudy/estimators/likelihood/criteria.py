"""The negative log-likelihood Σ wₜ [log σₜ(θ) + ρ(zₜ(θ); shape)] as a `Criterion`.

It is compiled, with exact derivatives, wherever the model and the law can be traced. Otherwise its derivatives
are central differences. For a model that states its conditional density, each term is minus the log of that.
"""

import math
from dataclasses import replace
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
from simstudy.estimators.likelihood.base import Likelihood, law_information
from simstudy.estimators.likelihood.numerical import NumericalLikelihood
from simstudy.laws.base import Law
from simstudy.laws.traced import Traced, shape_leaves, traced
from simstudy.models.compiled import Course, along
from simstudy.models.model import Model, Presample
from simstudy.models.series import Series
from simstudy.models.traced import E, Formulas, parameter_leaves
from simstudy.solvers.criterion import Expansion

__all__ = ["CompiledLikelihood", "Likelihood", "NumericalLikelihood", "likelihood", "obstacle"]

_WEIGHT, _OF_SHIFT, _OF_SCALE = column("weight"), given("information on a shift"), given("information on a scale")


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
        named |= dict(zip((_OF_SHIFT.detail, _OF_SCALE.detail), law_information(self.law), strict=True))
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
