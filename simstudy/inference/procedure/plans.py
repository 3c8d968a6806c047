"""Building an estimator and its setting from its table in a study file."""

from collections.abc import Mapping
from dataclasses import MISSING
from typing import Any

from simstudy.errors import InputError, Problem, Problems, unknown
from simstudy.estimators.base import Estimator, Setting
from simstudy.estimators.likelihood.family import Mle
from simstudy.estimators.search import Search
from simstudy.inference.base import Plan
from simstudy.inference.procedure.common import CommonOptions, se_kinds, taken
from simstudy.inference.procedure.model_checks import states_its_law, under_assumed_law
from simstudy.inference.procedure.several import counterpart
from simstudy.laws.base import Law
from simstudy.laws.build import SCALING_KEYS, build_law
from simstudy.laws.normal import Normal
from simstudy.models.build import parse_model
from simstudy.models.process import Process, Source
from simstudy.models.vector.build import fitted_to
from simstudy.models.vector.model import VectorModel
from simstudy.options import configure, option_fields
from simstudy.registry import Parts


def bare_plan(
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
    for kind in se_kinds(common, family):
        if kind not in valid:
            problems.add(unknown("standard error", kind, valid), "se")
    kinds = [kind for kind in se_kinds(common, family) if kind in parts.standard_errors and kind not in family.own_se]
    se_keys = [key for kind in kinds for key in option_fields(parts.standard_errors[kind])]
    own = taken(rest, [key for key in rest if key not in se_keys or _is_own(key, family)])
    if family is Mle and states_its_law(setting):
        if "law" in own:
            problems.add("this model states its own density, so leave this out", "law")
        own["law"] = Normal.name  # a stand-in without shapes, which the likelihood never reads
    with problems.at():
        estimator = _estimator(parts, family, own, also=[*option_fields(CommonOptions), *se_keys])
        if setting is not None:
            setting = under_assumed_law(setting, estimator)
            problems.extend(estimator.problems(setting))
            estimator.quantities(setting)
            return Plan(estimator, setting)
    return None


def _is_own(key: str, family: type[Estimator]) -> bool:
    """An estimator's option wins over that of a standard error which is newer than release 1.0."""
    return key in option_fields(family) and key != "resamples"


def _setting(parts: Parts, common: CommonOptions, source: Source | None, series: int | None) -> Setting:
    true_model = source.model if isinstance(source, Process) else None
    from_zeros = isinstance(source, Process) and source.burn_in == 0
    series = getattr(true_model, "series", 1) if true_model else series
    model = true_model if common.model is None else fitted_to(parse_model(parts, common.model), series)
    is_var = isinstance(model, VectorModel) and not model.margin
    return Setting(model, common.presample or ("condition" if is_var else "zero" if from_zeros else "backcast"), source)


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
    given = taken(options, [*SCALING_KEYS, *(option_fields(kind) if kind else ())])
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
