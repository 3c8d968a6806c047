"""Building a `Procedure` from an estimator's table in a study file."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, dataclass, field, replace
from typing import Annotated, Any, Protocol

from pydantic import Field

from simstudy.entries import split_entry
from simstudy.errors import InputError, Problem, Problems, unknown
from simstudy.estimators.base import Estimator, Setting
from simstudy.estimators.likelihood.convention import has_thin_tail
from simstudy.estimators.none import NoEstimator
from simstudy.estimators.search import Search
from simstudy.inference.base import HypothesisTest, Plan, Reported
from simstudy.inference.procedure.procedure import Procedure
from simstudy.inference.procedure.reference import OWN_LAW, OwnTest, Reference
from simstudy.inference.procedure.several import counterpart, several_series_problems
from simstudy.laws.base import Law
from simstudy.laws.build import SCALING_KEYS, build_law
from simstudy.models.build import parse_model
from simstudy.models.part import Presample
from simstudy.models.process import Process, Source
from simstudy.models.vector.build import fitted_to
from simstudy.options import configure, option_fields
from simstudy.registry import Parts

MAX_HORIZON = 100
# The common keys of release 1.0. An estimator may be older than any other, so its own option of that name wins.
RESERVED_KEYS = ("kind", "model", "presample", "se", "rescale", "derived", "forecast", "tests")


@dataclass(frozen=True)
class CommonOptions:
    """The keys that every estimator takes.

    Attributes:
        model: the model to fit, if not the true one.
        presample: by default "zero" for a path simulated without burn-in, and "backcast" otherwise.
        se: kinds of standard error, the default first.
        rescale: map estimates from the estimator's scale convention back to that of the true law.
        forecast: score forecasts up to this many steps ahead.
        small_sample: use t and F laws with the estimator's residual degrees of freedom, not the normal and χ².
    """

    kind: str | None = None
    model: str | None = None
    presample: Presample | None = None
    se: str | tuple[str, ...] | None = None
    rescale: bool = False
    derived: str | tuple[str, ...] = ()
    forecast: Annotated[int, Field(ge=0, le=MAX_HORIZON)] = 0
    tests: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    small_sample: bool = False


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
    for key, value in _pop(rest, _common_keys(parts, options.get("kind", label))).items():
        with problems.at():
            common = replace(common, **{key: getattr(configure(CommonOptions, {key: value}), key)})
    if "bootstrap" in rest:
        with problems.at("bootstrap"):
            common = _with_bootstrap(parts, label, common)
    plan = _bare_plan(parts, label, common, rest, source, series, problems)
    tests: dict[str, HypothesisTest] = {}
    references: dict[str, Reference] = {}
    for test_label, table in common.tests.items():
        with problems.at(f"tests.{test_label}"):
            tests[test_label], reference = _test(parts, test_label, table, plan)
            references |= {} if reference == OWN_LAW else {test_label: reference}
    for name in _names(common.derived):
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
    plan = _with_derived(parts, plan, _names(common.derived), tests, problems)
    plan = _with_errors(parts, plan, common, rest, problems)
    problems.extend(several_series_problems(plan, tests, common))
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


def _common_keys(parts: Parts, kind: object) -> list[str]:
    own = option_fields(parts.estimators[kind]) if isinstance(kind, str) and kind in parts.estimators else {}
    return [key for key in option_fields(CommonOptions) if key in RESERVED_KEYS or key not in own]


def _with_bootstrap(parts: Parts, label: str, common: CommonOptions) -> CommonOptions:
    """The table `bootstrap` asks for that standard error, unless the key is the estimator's own."""
    family = parts.estimators.get(common.kind or label)
    if family is None or "bootstrap" in option_fields(family):
        return common
    if "bootstrap" in family.own_se:
        raise InputError(f"{family.name} has a standard error of this name itself; rename that to use simstudy's")
    return replace(common, se=(*_se_kinds(common, family), "bootstrap"))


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


def _bare_plan(
    parts: Parts,
    label: str,
    common: CommonOptions,
    rest: dict[str, Any],
    source: Source | None,
    series: int | None,
    problems: Problems,
) -> Plan | None:
    """The estimator in its setting, if both can be built. It leaves the standard errors' keys in `rest`."""
    setting = family = None
    with problems.at("model"):
        setting = _setting(parts, common, source, series)
    with problems.at("kind" if common.kind else ""):
        family = counterpart(parts.estimators.find(common.kind or label), setting)
    if family is None:
        return None
    valid = [*parts.standard_errors, *family.own_se]
    for kind in _se_kinds(common, family):
        if kind not in valid:
            problems.add(unknown("standard error", kind, valid), "se")
    kinds = [kind for kind in _se_kinds(common, family) if kind in parts.standard_errors and kind not in family.own_se]
    se_keys = [key for kind in kinds for key in option_fields(parts.standard_errors[kind])]
    own = _pop(rest, [key for key in rest if key not in se_keys or _is_own(key, family)])
    with problems.at():
        estimator = _estimator(parts, family, own, also=[*option_fields(CommonOptions), *se_keys])
        if setting is not None:
            setting = _under_assumed_law(setting, estimator)
            problems.extend(estimator.problems(setting))
            estimator.quantities(setting)
            return Plan(estimator, setting)
    return None


def _under_assumed_law(setting: Setting, estimator: Estimator) -> Setting:
    """The model learns the estimator's law, which its parts may read, and which decides how it may start."""
    model, law = setting.fitted, getattr(estimator, "law", None)
    if model is None or not isinstance(law, Law):
        if model is not None and model.uses_law and isinstance(estimator, Search):
            raise InputError(f"{model} depends on the law of its innovations, so fit it by mle with a law")
        return setting
    model = model.under(law)
    thin_tailed = not model.is_density and has_thin_tail(law)
    return replace(setting, fitted=replace(model, thin_tailed=True) if thin_tailed else model)


def _is_own(key: str, family: type[Estimator]) -> bool:
    """An estimator's option wins over that of a standard error which is newer than release 1.0."""
    return key in option_fields(family) and key != "resamples"


def _setting(parts: Parts, common: CommonOptions, source: Source | None, series: int | None) -> Setting:
    true_model = source.model if isinstance(source, Process) else None
    from_zeros = isinstance(source, Process) and source.burn_in == 0
    series = getattr(true_model, "series", 1) if true_model else series
    model = true_model if common.model is None else fitted_to(parse_model(parts, common.model), series)
    return Setting(model, common.presample or ("zero" if from_zeros else "backcast"), source)


def _estimator(parts: Parts, family: type[Estimator], options: dict[str, Any], also: list[str]) -> Estimator:
    law_field = option_fields(family).get("law")
    if law_field is None or law_field.type not in (Law, "Law"):
        return configure(family, options, also=also)
    if "law" not in options:
        if law_field.default is not MISSING:
            return configure(family, options, also=also)
        raise InputError(Problem(f"this key is required; choose from {', '.join(parts.laws)}", "law"))
    problems, name = Problems(), options.pop("law")
    kind = parts.laws.get(name) if isinstance(name, str) else None
    given = _pop(options, [*SCALING_KEYS, *(option_fields(kind) if kind else ())])
    # An estimator with `fixed` estimates the shapes that are not given. Any other needs them all.
    starts = {each.name: each.start for each in kind.shapes} if kind and issubclass(family, Search) else {}
    if starts and isinstance(fixed := options.get("fixed", {}), Mapping):
        given = {key: fixed[key] for key in starts if key in fixed} | given
        options["fixed"] = {**fixed, **{key: given[key] for key in starts if key in given}}
    law = None
    with problems.at():
        law = build_law(parts, name, starts | given)
        if "normalize" in given and not set(starts) <= set(given) and law.unscaled()[1] != 1:
            problems.add("this would change with the shape being estimated; give the shape, or use scale", "normalize")
    with problems.at():
        estimator = configure(family, options, also=[*also, *SCALING_KEYS, *starts], law=law)
    problems.raise_any()
    return estimator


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
        reference = configure(Reference, _pop(options, keys))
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
    for kind in _se_kinds(common, plan.estimator):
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


def _se_kinds(common: CommonOptions, estimator: Estimator | type[Estimator]) -> tuple[str, ...]:
    return estimator.default_se if common.se is None else _names(common.se)


def _names(value: str | tuple[str, ...]) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else tuple(dict.fromkeys(value))


def _pop(table: dict[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    return {key: table.pop(key) for key in keys if key in table}
