"""Which estimators, errors and tests apply to a model of several series.

A built-in test, error or derived quantity that does says so by the attribute `several_series`. A user's own
is taken at its word.
"""

from collections.abc import Iterator, Mapping
from pkgutil import resolve_name
from typing import Any

from simstudy.errors import InputError, Problem
from simstudy.estimators.base import Estimator, Setting
from simstudy.inference.base import HypothesisTest, Plan, Reported
from simstudy.models.vector.model import VectorModel

_COUNTERPARTS = {"ls": "least_squares:VarLeastSquares", "gqmle": "two_step:TwoStep"}


def counterpart(family: type[Estimator], setting: Setting | None) -> type[Estimator]:
    """The estimator that goes by this one's name in the setting."""
    if setting is None or not isinstance(model := setting.fitted, VectorModel) or _applies(family):
        return family
    if family.name not in _COUNTERPARTS:
        raise InputError(f"{family.name} fits one series; for {model}, use {'gqmle' if model.correlation else 'ls'}")
    return resolve_name(f"simstudy.estimators.vector.{_COUNTERPARTS[family.name]}")


def several_series_problems(plan: Plan, tests: Mapping[str, HypothesisTest], options: Any) -> Iterator[Problem]:
    """What is asked, in the estimator's common `options` or its tests, that is defined for one series only."""
    if not isinstance(model := plan.setting.fitted, VectorModel):
        return
    asked: list[tuple[str, Any]] = [
        *(("se", error) for error in plan.errors.values() if not isinstance(error, Reported)),
        *(("derived", derived) for derived in plan.derived.values()),
        *((f"tests.{label}", test) for label, test in tests.items()),
    ]
    for key, part in asked:
        if not _applies(type(part)):
            yield Problem(f"{part.name} is for one series, but {model} has {model.series}", key)
    if options.presample not in (None, "condition") and not model.margin:
        yield Problem("a var is always fitted given its first observations, so leave this out", "presample")
    if options.rescale and getattr(plan.estimator, "irf", None) is not None:
        yield Problem('responses cannot be rescaled; give the law normalize = "variance"', "rescale")


def _applies(part: type) -> bool:
    built_in = part.__module__.startswith(("simstudy.estimators.", "simstudy.inference."))
    return getattr(part, "several_series", not built_in)
