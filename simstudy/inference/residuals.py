"""The residuals of a fit, whether it is of a whole model or of its mean alone."""

from simstudy.arrays import Floats
from simstudy.estimators.base import columns
from simstudy.estimators.residuals import mean_of, mean_problems
from simstudy.inference.base import Evidence, Plan
from simstudy.models.model import Model
from simstudy.models.series import Series


def estimated_model(plan: Plan) -> Model | None:
    """The fitted model, or its mean if only that is estimated."""
    model = plan.setting.fitted
    if model is None or set(model.names) <= set(plan.names):
        return model
    if not model.has_mean or any(mean_problems(model, "")):
        return None
    return mean if set((mean := mean_of(model)).names) <= set(plan.names) else None


def estimated_theta(plan: Plan, estimates: Floats) -> Floats:
    """The parameters of `estimated_model`, with the estimated shapes of a law that it reads."""
    model = estimated_model(plan)
    assert model is not None
    return columns(plan.names, estimates, model.arguments if set(model.arguments) <= set(plan.names) else model.names)


def residuals_at(plan: Plan, series: Series, estimates: Floats) -> Floats:
    """The residuals of `estimated_model`, standardised if it has a scale."""
    model = estimated_model(plan)
    assert model is not None
    return model.filter(series, estimated_theta(plan, estimates), plan.setting.presample).z


def fitted_residuals(evidence: Evidence) -> Floats:
    plan, estimates = evidence.plan, evidence.fit.estimate
    return evidence.once(fitted_residuals, lambda: residuals_at(plan, evidence.sample.series, estimates))
