"""Building a `Procedure` from an estimator's table in a study file."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol

from simstudy.entries import split_entry
from simstudy.errors import InputError, Problems
from simstudy.estimators.base import Estimator
from simstudy.estimators.none import NoEstimator
from simstudy.inference.base import HypothesisTest, Plan, Reported
from simstudy.inference.procedure.common import CommonOptions, common_keys, listed, se_kinds, taken
from simstudy.inference.procedure.model_checks import model_problems
from simstudy.inference.procedure.plans import bare_plan
from simstudy.inference.procedure.procedure import Procedure
from simstudy.inference.procedure.reference import OWN_LAW, OwnTest, Reference
from simstudy.inference.procedure.several import several_series_problems
from simstudy.models.process import Source
from simstudy.options import configure, option_fields
from simstudy.registry import Parts


class Sizer(Protocol):
    """Tries users' functions before a run, and returns parts that know the lengths of their arrays."""

    def estimator(self, plan: Plan) -> Estimator: ...

    def test(self, plan: Plan, test: HypothesisTest) -> HypothesisTest: ...


def build_sample_tests(
    parts: Parts, tests: Mapping[str, Mapping[str, Any]], source: Source | None, sizer: Sizer | None = None
) -> Procedure:
    """The procedure of tests that have no estimator."""
    return build_procedure(parts, NoEstimator.name, {"tests": tests}, source, sizer=sizer)


def build_procedure(
    parts: Parts,
    label: str,
    options: Mapping[str, Any],
    source: Source | None,
    series: int | None = None,
    *,
    sizer: Sizer | None = None,
) -> Procedure:
    """The procedure for data from `source`, or if that is None for real data, of so many `series`."""
    problems, rest = Problems(), dict(options)
    common = CommonOptions()
    for key, value in taken(rest, common_keys(parts, options.get("kind", label))).items():
        with problems.at():
            common = replace(common, **{key: getattr(configure(CommonOptions, {key: value}), key)})
    if "bootstrap" in rest:
        with problems.at("bootstrap"):
            common = _with_bootstrap(parts, label, common)
    plan = bare_plan(parts, label, common, rest, source, series, problems)
    tests: dict[str, HypothesisTest] = {}
    references: dict[str, Reference] = {}
    for test_label, table in common.tests.items():
        with problems.at(f"tests.{test_label}"):
            tests[test_label], reference = _test(parts, test_label, table, plan)
            references |= {} if reference == OWN_LAW else {test_label: reference}
    for name in listed(common.derived):
        with problems.at("derived"):
            parts.derived.find(name)
    if plan is None:
        raise InputError(*problems.found)
    if sizer is not None and not problems.found:
        with problems.at():
            plan = replace(plan, estimator=sizer.estimator(plan))
    if common.small_sample:
        plan = replace(plan, small_sample=True)
        if plan.estimator.residual_df(plan.setting, 0) is None:
            problems.add(f"{plan.estimator.name} has no degrees of freedom to use", "small_sample")
    plan = _with_derived(parts, plan, listed(common.derived), tests, problems)
    plan = _with_errors(parts, plan, common, rest, problems)
    problems.extend(several_series_problems(plan, tests, common))
    problems.extend(model_problems(plan, tests))
    if common.rescale:
        with problems.at("rescale"):
            plan = replace(plan, factors=_factors(plan))
    if plan.factors and not problems.found:
        factors = dict(zip(plan.names, plan.factors, strict=True))
        plan = replace(plan, estimator=plan.estimator.in_own_units(plan.setting, factors))
    for test_label, test in tests.items():
        with problems.at(f"tests.{test_label}"):
            problems.extend(references.get(test_label, OWN_LAW).problems(test, plan), f"tests.{test_label}")
            if sizer is not None and not problems.found:
                tests[test_label] = sizer.test(plan, test)
    if common.forecast:
        from simstudy.inference.forecasts.forecast import forecast_problems

        with problems.at("forecast"):
            problems.extend((replace(p, key="") for p in forecast_problems(plan)), "forecast")
    problems.raise_any()
    return _distinct(Procedure(plan, tests, common.forecast, references))


def _with_bootstrap(parts: Parts, label: str, common: CommonOptions) -> CommonOptions:
    """The table `bootstrap` asks for that standard error, unless the key is the estimator's own."""
    family = parts.estimators.get(common.kind or label)
    if family is None or "bootstrap" in option_fields(family):
        return common
    if "bootstrap" in family.own_se:
        raise InputError(f"{family.name} has a standard error of this name itself; rename that to use simstudy's")
    return replace(common, se=(*se_kinds(common, family), "bootstrap"))


def _distinct(procedure: Procedure) -> Procedure:
    """Refuse a procedure in which one result would take the place of another."""
    problems, plan = Problems(), procedure.plan
    for name in set(plan.names) & set(procedure.quantities[len(plan.names) :]):
        key = "derived" if name in plan.derived else "forecast"
        problems.add(f"this would be stored as {name}, which {plan.estimator.name} already estimates", key)
    for name in {split_entry(label)[0] for label in plan.estimator.own_tests} & procedure.tests.keys():
        problems.add(f"{plan.estimator.name} has a test of this name itself; use another label", f"tests.{name}")
    if not plan.has_estimator and not procedure.test_labels:
        problems.add("there is nothing to estimate and nothing to test")
    problems.raise_any()
    return procedure


def _test(parts: Parts, label: str, table: Mapping[str, Any], plan: Plan | None) -> tuple[HypothesisTest, Reference]:
    """A test, and what it is held against. Its kind may also be one of the estimator's own tests."""
    options, problems, built = dict(table), Problems(), {}
    kind = options.pop("kind", label)
    own = [split_entry(each)[0] for each in plan.estimator.own_tests] if plan else []
    if kind in own and not options.keys().isdisjoint(option_fields(Reference)):
        family, built = OwnTest, {"label": kind}
    else:
        with problems.at("kind" if "kind" in table else ""):
            family = parts.tests.find(kind)
        problems.raise_any()
    keys = [key for key in option_fields(Reference) if key not in option_fields(family)]
    with problems.at():
        reference = configure(Reference, taken(options, keys))
    with problems.at():
        test = configure(family, options, also=["kind", *keys], **built)
    problems.raise_any()
    return test, reference


def _with_derived(
    parts: Parts, plan: Plan, asked: tuple[str, ...], tests: Mapping[str, HypothesisTest], problems: Problems
) -> Plan:
    needed = {name: f"tests.{label}" for label, test in tests.items() for name in test.needs}
    derived = {}
    for name in dict.fromkeys([*asked, *needed]):
        key = "derived" if name in asked else needed[name]
        with problems.at(key):
            derived[name] = parts.derived.find(name)()
            problems.extend((replace(p, key="") for p in derived[name].problems(plan)), key)
    return replace(plan, derived=derived)


def _with_errors(parts: Parts, plan: Plan, common: CommonOptions, rest: dict[str, Any], problems: Problems) -> Plan:
    """A default kind that does not apply is left out; one that was asked for is a problem."""
    errors: dict[str, Any] = {}
    for kind in se_kinds(common, plan.estimator):
        if kind in plan.estimator.own_se:
            errors[kind] = Reported(kind)
        elif kind in parts.standard_errors:
            family = parts.standard_errors[kind]
            with problems.at():
                error = configure(family, {key: rest[key] for key in option_fields(family) if key in rest})
                if common.se is not None or not any(error.problems(plan)):
                    errors[kind] = error
    for error in errors.values():
        with problems.at():
            problems.extend(replace(p, key=p.key or "se") for p in error.problems(replace(plan, errors=errors)))
    return replace(plan, errors=errors)


def _factors(plan: Plan) -> tuple[float, ...]:
    setting = plan.setting
    c = plan.estimator.convention(setting, setting.process.law)
    powers = {parameter.name: parameter.scale_power for parameter in setting.model.parameters}
    if math.isnan(c):
        raise InputError(f"the true law lacks the moment that identifies the scale for {plan.estimator.name}")
    if setting.model.has_scale and not any(powers.values()):
        raise InputError(f"no parameter of {setting.model} says how it changes with σ; give it a scale_power")
    return tuple(c ** -powers.get(name, 0) for name in plan.names)
