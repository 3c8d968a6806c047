"""(Quasi-)maximum likelihood: minimise Σ [log σₜ(θ) - log f((yₜ - gₜ(θ))/σₜ(θ))] for any model and law."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from simstudy.arrays import Floats, Integers
from simstudy.errors import InputError, Problem
from simstudy.estimators import nelder_mead, newton
from simstudy.estimators.base import Asymptotics, Fit, Setting
from simstudy.estimators.convention import pseudo_true
from simstudy.estimators.criterion import Expansion, Region, Solution
from simstudy.estimators.likelihood_criteria import Likelihood, likelihood
from simstudy.estimators.restrictions import Equations, Restriction, project
from simstudy.estimators.search import Search
from simstudy.estimators.starts import along_ridge, data_driven_starts
from simstudy.fit_status import Status
from simstudy.laws.base import Law
from simstudy.laws.derivatives import shape_row
from simstudy.laws.logistic import Logistic
from simstudy.laws.normal import Normal
from simstudy.models.process import Sample
from simstudy.models.series import Series
from simstudy.parameter import Parameter

_IMPROVEMENT = 1e-6


@dataclass(frozen=True, kw_only=True)
class Mle(Search):
    """Maximum likelihood under `law`, whose shape parameters are estimated unless they are given.

    The search begins at the likeliest of a few data-driven starts. If it ends on a boundary or unconverged,
    it is run from the others too, and the best end is kept.

    Attributes:
        restriction: linear equations that the estimate must satisfy.
        solver: "newton", or "nelder_mead", which uses no derivatives.
        max_evaluations: of the criterion, for each start; by default 200 and 5000.
    """

    law: Law
    restriction: Equations = ()
    solver: Literal["newton", "nelder_mead"] = "newton"
    max_evaluations: Annotated[int, Field(ge=1, le=1_000_000)] | None = None

    name = "mle"
    default_se = ("sandwich",)
    weighted = True

    def parameters(self, setting: Setting) -> tuple[Parameter, ...]:
        return (*setting.model.parameters, *self.law.shapes)

    def problems(self, setting: Setting) -> Iterator[Problem]:
        yield from super().problems(setting)
        names = self.quantities(setting)
        if clash := [name for name in setting.model.names if name in self.law.shape]:
            yield Problem(f"the model and the law both have a parameter {clash[0]}", "law")
        if not self.law.smooth and self.solver == "newton":
            cause = (
                f'the {self.law.name} log-density is not smooth; use solver = "nelder_mead", or glad or lad'
            )
            yield Problem(cause, "law")
        if self.restriction and self.solver != "newton":
            yield Problem('a restriction needs solver = "newton"', "restriction")
        yield from (problem.under("fixed") for problem in self.assumed_law.problems())
        try:
            Restriction.parse(self.restriction, names)
        except InputError as error:
            yield from error.problems

    @property
    def free_shapes(self) -> tuple[str, ...]:
        return tuple(name for name in self.law.shape if name not in self.fixed)

    @property
    def assumed_law(self) -> Law:
        """The law with its fixed shapes in place, and the others at their starts."""
        return self.law.with_shape(
            **{name: self.fixed[name] for name in self.law.shape if name in self.fixed}
        )

    def fit(self, sample: Sample, setting: Setting) -> Fit:
        return self.restricted(sample.series, setting, Restriction.parse((), self.quantities(setting)))

    def restricted(
        self, series: Series, setting: Setting, extra: Restriction, near: Floats | None = None
    ) -> Fit:
        """The fit under further restrictions. The estimates in `near` are tried as a start too."""
        restriction = Restriction.parse(self.restriction, self.quantities(setting)).also(extra)
        criterion = self.criterion(series, setting)
        region, starts = self._region_and_starts(series, setting, restriction, near)
        starts = _best_first(criterion, starts)
        if self.start == "data":
            ridge = along_ridge(setting.model, starts[0])
            starts += [project(theta, np.ones_like(theta), region, np.arange(len(series))) for theta in ridge]
        best = self._solve(criterion, np.arange(len(series)), starts[0], region)
        for start in starts[1:]:
            rows = np.flatnonzero(best.status != Status.OK)
            other = self._solve(criterion, rows, start[rows], region)
            better = (other.status != Status.FAILED) & ~(other.value >= best.value[rows] - _IMPROVEMENT)
            chosen = rows[better]
            best.theta[chosen], best.value[chosen] = other.theta[better], other.value[better]
            best.status[chosen] = other.status[better]
        failed = np.flatnonzero(best.status == Status.FAILED)
        causes = {int(row): _cause(series, row, starts[0]) for row in failed}
        return Fit(
            self._with_shapes(setting, best.theta), best.status, best.value + criterion.offset, causes=causes
        )

    def refit(self, sample: Sample, setting: Setting, fit: Fit, row: int, weights: Floats) -> Floats:
        series, rows = sample.series.take(np.full(len(weights), row)), np.arange(len(weights))
        restriction = Restriction.parse(self.restriction, self.quantities(setting))
        region, _ = self._region_and_starts(series, setting, restriction, None)
        start = np.tile(fit.estimate[row, : region.lower.shape[1]], (len(weights), 1))
        found = self._solve(
            self.criterion(series, setting, np.ascontiguousarray(weights)), rows, start, region
        )
        return np.where(
            found.status[:, None] == Status.FAILED, np.nan, self._with_shapes(setting, found.theta)
        )

    def criterion(self, series: Series, setting: Setting, weights: Floats | None = None) -> Likelihood:
        """The negative log-likelihood. Its θ leaves out the shapes if all of them are fixed."""
        return likelihood(
            setting.model, self.assumed_law, series, setting.presample, bool(self.free_shapes), weights
        )

    def expansion(self, series: Series, setting: Setting, estimates: Floats) -> Expansion:
        """The score, the Hessian and the scores' outer product, of -log L, in every quantity."""
        criterion, size = self.criterion(series, setting), estimates.shape[1]
        theta = np.ascontiguousarray(estimates[:, : len(setting.model.names) + criterion.shapes])
        near = criterion.expand(np.arange(len(series)), theta, of_scores=True)
        if theta.shape[1] == size:
            return near
        none, more = (0, 0), (0, size - theta.shape[1])
        matrices = (np.pad(each, (none, more, more)) for each in (near.hessian, near.outer))
        return Expansion(near.value, np.pad(near.gradient, (none, more)), *matrices)

    def free_directions(self, setting: Setting) -> Floats:
        """(quantities, free) columns that span the moves which `fixed` and `restriction` allow."""
        names = self.quantities(setting)
        basis = np.eye(len(names))[:, [name not in self.fixed for name in names]]
        for equation in Restriction.parse(self.restriction, names).matrix:
            slopes = equation @ basis
            if np.any(slopes):  # solve it for one direction, which keeps each parameter in its own units
                pivot = np.argmax(np.abs(slopes))
                basis = np.delete(basis - np.outer(basis[:, pivot], slopes / slopes[pivot]), pivot, axis=1)
        return basis

    def convention(self, setting: Setting, law: Law) -> float:
        return (
            pseudo_true(self.assumed_law, self.free_shapes, law, True)[0] if setting.model.has_scale else 1.0
        )

    def asymptotics(self, setting: Setting) -> Asymptotics:
        from simstudy.estimators.likelihood_limit import limit_law

        return limit_law(self, setting)

    def _region_and_starts(
        self, series: Series, setting: Setting, restriction: Restriction, near: Floats | None
    ) -> tuple[Region, Sequence[Floats]]:
        guess = data_driven_starts(setting.model, self.assumed_law, series)
        starts = self.with_start(setting, [self._with_shapes(setting, theta) for theta in guess.candidates])
        if near is not None and self.start == "data":
            starts = [near, *starts]
        size = len(setting.model.names) + (len(self.law.shapes) if self.free_shapes else 0)
        lower, upper, matrix = (
            each[:, :size].copy() for each in (*self.box(setting, guess.unit), restriction.matrix)
        )
        target = (
            restriction.target
            - restriction.matrix[:, size:] @ shape_row(self.assumed_law)[0, size - len(setting.model.names) :]
        )
        region, rows = Region(lower, upper, matrix, target), np.arange(len(series))
        unit = guess.unit[:, None] ** np.array([each.units for each in self.parameters(setting)[:size]])
        return region, [
            project(theta[:, :size], np.abs(theta[:, :size]) + unit / 10, region, rows) for theta in starts
        ]

    def _solve(self, criterion: Likelihood, rows: Integers, start: Floats, region: Region) -> Solution:
        if self.solver == "newton":
            return newton.newton(
                criterion, rows, start, region, self.max_evaluations or newton.MAX_EVALUATIONS
            )
        limit = self.max_evaluations or nelder_mead.MAX_EVALUATIONS
        return nelder_mead.nelder_mead(criterion, rows, start, region, limit)

    def _with_shapes(self, setting: Setting, theta: Floats) -> Floats:
        """θ with a column for each quantity: shapes that it lacks are those of the assumed law."""
        lacking = shape_row(self.assumed_law)[:, theta.shape[1] - len(setting.model.names) :]
        return np.hstack([theta, np.repeat(lacking, len(theta), axis=0)])


@dataclass(frozen=True, kw_only=True)
class Gqmle(Mle):
    """Gaussian quasi-maximum likelihood, whose scale convention is Eη² = 1."""

    law: Law = field(default=Normal(), init=False)

    name = "gqmle"


@dataclass(frozen=True, kw_only=True)
class Lqmle(Mle):
    """Logistic quasi-maximum likelihood, whose scale convention is ψ(η) = E η(2F(η) - 1) = 1."""

    law: Law = field(default=Logistic(), init=False)

    name = "lqmle"


def _best_first(criterion: Likelihood, starts: Sequence[Floats]) -> list[Floats]:
    """Each replication's starts, in the order of its criterion there."""
    if len(starts) == 1:
        return list(starts)
    rows = np.arange(len(starts[0]))
    ranks = np.argsort([criterion.value(rows, theta) for theta in starts], axis=0, kind="stable")
    return list(np.array(starts)[ranks, rows])


def _cause(series: Series, row: int, start: Floats) -> str:
    if not np.all(np.isfinite(series.mantissa[row])):
        return "the series is not finite"
    if np.any(np.isnan(start[row])):
        return "no start satisfies the restrictions within the bounds"
    return "the likelihood is not finite at the start"
