"""What a plan's model allows, and what it costs."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from simstudy.errors import InputError, Problem
from simstudy.estimators.base import Estimator, Setting
from simstudy.estimators.likelihood.convention import has_thin_tail
from simstudy.estimators.likelihood.criteria import obstacle
from simstudy.estimators.likelihood.family import Mle
from simstudy.estimators.search import Search
from simstudy.inference.base import HypothesisTest, Plan
from simstudy.laws.base import Law
from simstudy.models.process import Process
from simstudy.models.vector.model import VectorModel

_OF_SHIFT_AND_SCALE = ("int", "res", "universal", "khmaladze")


def under_assumed_law(setting: Setting, estimator: Estimator) -> Setting:
    """The model learns the estimator's law, which its parts may read, and which decides how it may start."""
    model, law = setting.fitted, getattr(estimator, "law", None)
    if model is None:
        return setting
    by_likelihood = isinstance(estimator, Mle) and not (states_its_law(setting) and type(estimator) is not Mle)
    if (model.uses_law or model.is_density) and isinstance(estimator, Search) and not by_likelihood:
        raise InputError(f"{model} depends on the law of its observations, so fit it by mle")
    if not isinstance(law, Law):
        return setting
    model = model.under(law)
    thin_tailed = not model.is_density and has_thin_tail(law)
    return replace(setting, fitted=replace(model, thin_tailed=True) if thin_tailed else model)


def states_its_law(setting: Setting | None) -> bool:
    """Whether the model's density is its own, so that a likelihood needs no `law`."""
    model = setting.fitted if setting else None
    return model is not None and model.is_density and not model.uses_law


def model_problems(plan: Plan, tests: Mapping[str, HypothesisTest]) -> Iterator[Problem]:
    """What is asked that holds only if the law enters the likelihood through (y - g)/σ alone."""
    model = plan.setting.fitted
    if model is not None and (model.is_density or model.uses_law):
        asked = [*(("se", each) for each in plan.errors.values()), *((f"tests.{k}", each) for k, each in tests.items())]
        for key, part in asked:
            if (
                type(part).__module__.startswith("simstudy.")
                and (name := getattr(part, "name", "")) in _OF_SHIFT_AND_SCALE
            ):
                yield Problem(f"{name} needs a model that is just a shift and a scale of η, unlike {model}", key)


def speed_warnings(plan: Plan) -> Iterator[str]:
    """What cannot be compiled, why, and what that costs."""
    setting, estimator = plan.setting, plan.estimator
    models = [setting.source.model if isinstance(setting.source, Process) else None, setting.fitted]
    single = [model.margin if isinstance(model, VectorModel) else model for model in models]
    slow = {str(model): model.runner.obstacle for model in single if model and model.runner.obstacle}
    for name, cause in slow.items():
        yield f"{name} cannot be compiled, so it runs in numpy, 100 times slower or more: {cause}"
    model = single[1]
    if model and str(model) not in slow and isinstance(estimator, Mle) and estimator.law.smooth:
        found = obstacle(model, estimator.assumed_law, setting.presample, bool(estimator.free_shapes))
        if found:
            yield f"the likelihood takes numerical derivatives, and is 30 times slower or more, because of {found}"
