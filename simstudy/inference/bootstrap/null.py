"""The null hypothesis of a test, as a population to draw resamples from."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.errors import InputError, Problem
from simstudy.inference.base import Evidence, HypothesisTest, Plan
from simstudy.inference.bootstrap.options import NullResampling
from simstudy.inference.bootstrap.populations import (
    Driven,
    Observed,
    Population,
    fitted_population,
    model_problems,
    model_warnings,
    reuse_problems,
)
from simstudy.inference.residuals import estimated_model, fitted_residuals
from simstudy.inference.restricted import nearest, restricted_estimates
from simstudy.inference.tests.asymmetry import Asymmetry
from simstudy.inference.tests.jarque_bera import JarqueBera
from simstudy.inference.tests.khmaladze import Khmaladze
from simstudy.inference.tests.linear import LinearTest, Wald
from simstudy.inference.tests.sample import Colouring, SampleTest, independent
from simstudy.inference.tests.stationarity import Explosivity, Stationarity
from simstudy.models.series import Series
from simstudy.solvers.restrictions import Equations, Restriction


@dataclass(frozen=True)
class Null:
    """Tests with equal nulls share their resamples.

    Attributes:
        of_model: whether resamples follow the fitted model. Otherwise the series itself is the noise.
        restriction: linear equations that the parameters satisfy.
        shaped_by: the test that says how the noise depends on its past; by default it does not.
        level: what a series that is noise varies about, if not its mean.
        normal: whether the noise is normal, whatever law was fitted.
    """

    of_model: bool
    restriction: Equations = ()
    shaped_by: SampleTest | None = None
    level: float | None = None
    normal: bool = False

    @classmethod
    def of(cls, test: HypothesisTest, options: NullResampling, plan: Plan) -> "Null":
        if isinstance(test, SampleTest):
            shaped_by = None if test.of_noise else test
            return cls(test.reads_residuals(plan), shaped_by=shaped_by, normal=isinstance(test, JarqueBera))
        if options.null and estimated_model(plan) is None:
            stated = Restriction.parse(options.null, ("const",))
            return cls(False, level=float(stated.target[0] / stated.matrix[0, 0]))
        if isinstance(test, Khmaladze) and test.alpha is not None and _given_alpha(plan) is None:
            return cls(True, f"alpha = {test.alpha!r}")
        own = "phi_plus = phi_minus" if isinstance(test, Asymmetry) else options.null
        restriction = test.restriction if isinstance(test, LinearTest) else own
        return cls(estimated_model(plan) is not None, restriction or ())

    def population(self, evidence: Evidence, options: NullResampling) -> tuple[Population, Floats | None]:
        """With it, what must be added to the estimates of resamples, if those cannot be made to obey the null."""
        equations = Wald(self.restriction).null_of(evidence) if self.restriction else None
        if equations and not self.of_model:
            return Observed(), nearest(evidence, equations) - evidence.fit.estimate
        if not self.of_model:
            shocks, colour = self._noise(evidence.sample.series.whole().y)

            def noise(rows: Integers, own: Series, new: Floats) -> Series:
                return Series(colour(rows, new), regressors=own.whole().regressors)

            return Driven(shocks, noise), None
        model = fitted_population(evidence, options, restricted_estimates(evidence, equations) if equations else None)
        if self.shaped_by is None:
            return (replace(model, laws=None) if self.normal else model), None
        shocks, colour = self._noise(fitted_residuals(evidence))
        return Driven(shocks, lambda rows, own, new: model.rebuild(rows, own, colour(rows, new))), None

    def _noise(self, x: Floats) -> tuple[Floats, Colouring]:
        return self.shaped_by.under_null(x) if self.shaped_by else independent(x, self.level)


def moved(evidence: Evidence, shift: Floats | None, rows: Integers) -> Evidence:
    """Fits of resamples, centred on the null as Hall and Wilson advise."""
    if shift is None:
        return evidence
    fit = replace(evidence.fit, estimate=evidence.fit.estimate + np.nan_to_num(shift[rows]))
    return Evidence(evidence.plan, evidence.sample, fit)


def null_problems(test: HypothesisTest, options: NullResampling, plan: Plan) -> Iterator[Problem]:
    """Why resamples of this kind would not satisfy the test's null."""
    yield from options.problems(simulated=plan.setting.source is not None)
    yield from reuse_problems(plan)
    kinds = ("parametric",) if isinstance(test, Khmaladze) else getattr(test, "resampled_by", (options.kind,))
    if isinstance(test, Stationarity | Explosivity):
        yield Problem(f"the null of {test.name} is no equation in the parameters, so it has no resamples")
    elif options.kind not in kinds:
        yield Problem(f"{options.kind} resamples do not obey the null of {test.name}; use {' or '.join(kinds)}", "kind")
    elif isinstance(test, Khmaladze) and test.alpha is not None and _given_alpha(plan) not in (None, test.alpha):
        yield Problem("the estimator is given another alpha, so its fit cannot be made to obey the null")
    if options.null is not None and (found := list(_stated_problems(test, options.null, plan))):
        yield from found
    elif (null := Null.of(test, options, plan)).of_model or (null.restriction and options.kind != "block"):
        yield from model_problems(plan, options)
        if null.of_model and plan.setting.model.is_density and (null.normal or null.shaped_by):
            yield Problem(f"the residuals of {plan.setting.model} cannot be made to obey the null of {test.name}")


def _given_alpha(plan: Plan) -> float | None:
    return getattr(plan.estimator, "fixed", {}).get("alpha")


def _stated_problems(test: HypothesisTest, equations: Equations, plan: Plan) -> Iterator[Problem]:
    if isinstance(test, SampleTest | LinearTest | Asymmetry | Khmaladze):
        yield Problem(f"{test.name} states its null itself", "null")
        return
    try:
        Wald(equations).null(plan) if estimated_model(plan) else Restriction.parse(equations, ("const",))
    except InputError as error:
        hint = "" if estimated_model(plan) else '; without a fitted model a null is the mean, as in "const = 0"'
        yield from (Problem(problem.cause + hint, "null") for problem in error.problems)


def null_warnings(test: HypothesisTest, options: NullResampling, plan: Plan) -> Iterator[str]:
    null = Null.of(test, options, plan)
    if null.of_model:
        yield from model_warnings(plan, options)
    if not null.restriction and options.null is None and not isinstance(test, SampleTest | Khmaladze):
        taken = f"the fitted {estimated_model(plan)}" if null.of_model else "noise about the mean of the series"
        yield f"the bootstrap takes the null of {test.name} to be {taken}; bootstrap.null states another"
