"""The model and the law that a fit stands for, as derived quantities and forecasts need them."""

from collections.abc import Iterator

import numpy as np

from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.estimators.base import columns
from simstudy.inference.base import Plan, fitted_law
from simstudy.laws.base import Law
from simstudy.models.process import Sample
from simstudy.options import option_fields


def whole_model_problems(plan: Plan, what: str) -> Iterator[Problem]:
    """Why the estimates do not make up a whole model."""
    if plan.setting.fitted is None:
        yield Problem(f"{what} needs a model")
    elif missing := [name for name in plan.setting.model.arguments if name not in plan.names]:
        yield Problem(f"{what} needs {', '.join(missing)}, which {plan.estimator.name} does not estimate")


def prediction_problems(plan: Plan, what: str) -> Iterator[Problem]:
    """Why the estimates do not give the mean and the spread of the next value."""
    yield from whole_model_problems(plan, what)
    if (model := plan.setting.fitted) and model.is_density and not (model.has_mean and model.has_scale):
        yield Problem(f"{what} needs the `mean` and the `scale` of {model}")


def model_theta(plan: Plan, estimates: Floats) -> Floats:
    """The model's parameters among the estimates, with the shapes of a law that it reads."""
    return columns(plan.names, estimates, plan.setting.model.arguments)


def residuals(plan: Plan, sample: Sample, estimates: Floats) -> Floats:
    """η̂ for each row of `estimates`. A sample of one replication serves all rows."""
    series = sample.series
    if len(series) < len(estimates):
        series = series.take(np.zeros(len(estimates), dtype=int))
    return plan.setting.model.filter(series, model_theta(plan, estimates), plan.setting.presample).z


def named_laws(plan: Plan, estimates: Floats) -> list[Law] | None:
    """The law of η at each row of estimates, if the user named one. A quasi-likelihood claims none."""
    law = fitted_law(plan)
    if law is None or "law" not in option_fields(type(plan.estimator)):
        return None
    names = tuple(name for name in law.shape if name in plan.names)
    return [
        law.with_shape(**dict(zip(names, row.tolist(), strict=True))) if names and np.isfinite(row).all() else law
        for row in columns(plan.names, estimates, names)
    ]
