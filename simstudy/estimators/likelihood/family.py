"""(Quasi-)maximum likelihood: minimise Σ [log σₜ(θ) - log f((yₜ - gₜ(θ))/σₜ(θ))] for any model and law."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from simstudy.arrays import Floats, Integers
from simstudy.errors import InputError, Problem
from simstudy.estimators.base import Asymptotics, Fit, Setting
from simstudy.estimators.influence import Influence
from simstudy.estimators.likelihood.convention import pseudo_true
from simstudy.estimators.likelihood.criteria import Likelihood, likelihood
from simstudy.estimators.likelihood.limit import innovation_scores, pseudo_true_process
from simstudy.estimators.likelihood.simulated_limit import simulated_limit
from simstudy.estimators.search import Search
from simstudy.estimators.starts.data_driven import data_driven_starts
from simstudy.estimators.starts.exploration import Exploration
from simstudy.fit_status import Status
from simstudy.laws.base import Law
from simstudy.laws.derivatives import shape_row
from simstudy.laws.logistic import Logistic
from simstudy.laws.normal import Normal
from simstudy.models.moments import NoLimitError, design_moments
from simstudy.models.process import Sample
from simstudy.models.series import Series
from simstudy.parameter import Parameter
from simstudy.solvers import nelder_mead, newton
from simstudy.solvers.criterion import Expansion, Region, Solution
from simstudy.solvers.restrictions import Equations, Restriction, project


@dataclass(frozen=True, kw_only=True)
class Mle(Search):
    """Maximum likelihood under `law`, whose shape parameters are estimated unless they are given.

    The search begins at the likeliest of a few data-driven starts.

    Attributes:
        restarts: when to search from the other starts too, and keep the best end. "as_needed", the default
            in a simulation, is after an end on a boundary or unconverged; "always" is that for real data.
        restriction: linear equations that the estimate must satisfy.
        solver: "newton", or "nelder_mead", which uses no derivatives and serves any law that is not smooth.
        max_evaluations: of the criterion, for each start; by default 200 and 5000.
    """

    law: Law
    restriction: Equations = ()
    restarts: Literal["as_needed", "always"] | None = None
    solver: Literal["newton", "nelder_mead"] = "newton"
    max_evaluations: Annotated[int, Field(ge=1, le=1_000_000)] | None = None

    name = "mle"
    default_se = ("sandwich",)
    weighted = True
    is_likelihood: ClassVar[bool] = True
    """False if `law` only stands for a loss."""

    def parameters(self, setting: Setting) -> tuple[Parameter, ...]:
        return (*setting.model.parameters, *self.law.shapes)

    def problems(self, setting: Setting) -> Iterator[Problem]:
        yield from super().problems(setting)
        names = self.quantities(setting)
        if clash := [name for name in setting.model.names if name in self.law.shape]:
            yield Problem(f"the model and the law both have a parameter {clash[0]}", "law")
        if self.restriction and not self._by_newton:
            yield Problem('a restriction needs a smooth law and solver = "newton"', "restriction")
        yield from (problem.under("fixed") for problem in self.assumed_law.problems())
        try:
            restriction = Restriction.parse(self.restriction, names)
        except InputError as error:
            yield from error.problems
            return
        if self.restriction:
            region = Region(*self.widest_box(setting), restriction.matrix, restriction.target)
            ones = np.ones((1, len(names)))
            if np.isnan(project(ones / 2, ones, region)).any():
                yield Problem("no parameters within the bounds and the fixed values satisfy this", "restriction")

    def in_own_units(self, setting: Setting, factors: Mapping[str, float]) -> Self:
        restriction = Restriction.parse(self.restriction, tuple(factors))
        scaled = Restriction(restriction.matrix * list(factors.values()), restriction.target)
        return replace(super().in_own_units(setting, factors), restriction=scaled.equations(tuple(factors)))

    @property
    def free_shapes(self) -> tuple[str, ...]:
        return tuple(name for name in self.law.shape if name not in self.fixed)

    @property
    def assumed_law(self) -> Law:
        """The law with its fixed shapes in place, and the others at their starts."""
        return self.law.with_shape(**{name: self.fixed[name] for name in self.law.shape if name in self.fixed})

    def fit(self, sample: Sample, setting: Setting) -> Fit:
        return self.restricted(sample.series, setting)

    def restricted(
        self, series: Series, setting: Setting, extra: Restriction | None = None, near: Floats | None = None
    ) -> Fit:
        """The fit under further restrictions. The estimates in `near` are tried as a start too."""
        if series.n <= self.free_directions(setting).shape[1]:
            estimate = np.full((len(series), len(self.quantities(setting))), np.nan)
            causes = dict.fromkeys(range(len(series)), "there are no more observations than parameters")
            return Fit(estimate, np.full(len(series), Status.FAILED), estimate[:, 0], causes=causes)
        guess = data_driven_starts(setting.model, self.assumed_law, series)
        criterion, region = self.criterion(series, setting), self._region(setting, guess.unit, extra)
        units = guess.unit[:, None] ** np.array([each.units for each in self.parameters(setting)])
        solve, law = partial(self._solve, criterion, region), self.assumed_law
        search = Exploration(setting.model, law, series, setting.presample, criterion, region, units, solve)
        guess = guess.followed_by(shape_row(law))
        if self.start == "data":
            always = self.restarts == "always" or (self.restarts is None and setting.source is None)
            best = search.best(guess if near is None else replace(guess, candidates=[near, *guess.candidates]), always)
        else:
            best = solve(np.arange(len(series)), search.allowed(self.with_start(setting, guess.candidates))[0])
        causes = {row: _cause(series, row, best.theta) for row in np.flatnonzero(best.status == Status.FAILED).tolist()}
        notices = self.notices(setting, best.theta, series.n)
        return Fit(best.theta, best.status, best.value + criterion.offset, causes=causes, warnings=notices)

    def refit(self, sample: Sample, setting: Setting, fit: Fit, row: int, weights: Floats) -> Floats:
        series, rows = sample.series.take(np.full(len(weights), row)), np.arange(len(weights))
        unit = data_driven_starts(setting.model, self.assumed_law, series.take(slice(1))).unit
        criterion = self.criterion(series, setting, np.ascontiguousarray(weights))
        region = self._region(setting, np.repeat(unit, len(weights)), None)
        found = self._solve(criterion, region, rows, np.tile(fit.estimate[row], (len(weights), 1)))
        return np.where(found.status[:, None] == Status.FAILED, np.nan, found.theta)

    def criterion(self, series: Series, setting: Setting, weights: Floats | None = None) -> Likelihood:
        """The negative log-likelihood, as a function of the quantities."""
        return likelihood(setting.model, self.assumed_law, series, setting.presample, bool(self.free_shapes), weights)

    def expansion(self, series: Series, setting: Setting, estimates: Floats) -> Expansion:
        """The score, the Hessian and the scores' outer product, of -log L."""
        return self.criterion(series, setting).expand(np.arange(len(series)), estimates, of_scores=True)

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
        if not setting.model.has_scale or setting.model.is_density:
            return 1.0
        return pseudo_true(self.assumed_law, self.free_shapes, law, True, self.absorbs_shift(setting))[0]

    def asymptotics(self, setting: Setting) -> Asymptotics:
        if not setting.model.is_density and not setting.model.uses_law:
            return super().asymptotics(setting)
        return simulated_limit(self, setting, self.law, self.free_directions(setting), self.expansion)

    def influence(self, setting: Setting) -> Influence:
        if not self.law.smooth:
            raise NoLimitError("the likelihood is not smooth")
        process, law = pseudo_true_process(self, setting, self.assumed_law, self.restriction)
        moments = design_moments(process)
        notes = dict.fromkeys(self.fixed, "it is held fixed") | dict(moments.notes)
        free = replace(self, fixed=dict.fromkeys(notes, 0.0)).free_directions(setting)
        return Influence.of(self.quantities(setting), notes, process, moments, free, *innovation_scores(law, process))

    @property
    def _by_newton(self) -> bool:
        return self.solver == "newton" and self.law.smooth

    def _region(self, setting: Setting, unit: Floats, extra: Restriction | None) -> Region:
        own = Restriction.parse(self.restriction, self.quantities(setting))
        restriction = own if extra is None else own.also(extra)
        return replace(self.region(setting, unit), matrix=restriction.matrix, target=restriction.target)

    def _solve(self, criterion: Likelihood, region: Region, rows: Integers, start: Floats) -> Solution:
        if self._by_newton:
            return newton.newton(criterion, rows, start, region, self.max_evaluations or newton.MAX_EVALUATIONS)
        limit = self.max_evaluations or nelder_mead.MAX_EVALUATIONS
        simplex = nelder_mead.nelder_mead if self.law.smooth else nelder_mead.persistent_nelder_mead
        return simplex(criterion, rows, start, region, limit)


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


def _cause(series: Series, row: int, start: Floats) -> str:
    if not np.all(np.isfinite(series.mantissa[row])):
        return "the series is not finite"
    if np.any(np.isnan(start[row])):
        return "no start satisfies the restrictions within the bounds"
    return "the likelihood is not finite at the start"
