"""A study file whose truth is a fit, to show how the estimator behaves on series like the user's."""

import json
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from simstudy.empirical.fitted import Fitted
from simstudy.empirical.request import Request
from simstudy.errors import InputError, Problem
from simstudy.inference.fitted import whole_model_problems
from simstudy.laws.build import SCALING_KEYS
from simstudy.laws.student import Student
from simstudy.study.load import load_study

_BURN_IN, _MOST_DF = 500, 200.0


def write_study(fitted: Fitted, request: Request, series: str, path: str | os.PathLike[str], overwrite: bool) -> None:
    """Write the study, once it is known to load."""
    path = Path(path)
    if lacking := list(whole_model_problems(fitted.plan, "a calibrated study")):
        raise InputError(*lacking)
    if request.regressors:
        raise InputError("no study is calibrated to a fit with regressors, since their law is not fitted")
    study = _study(fitted, request, series)
    try:
        load_study({**study, "plugins": request.plugins})
    except InputError as error:
        cause = "no study file can be calibrated to this fit, whose plug-ins, if it has any, must be in files"
        raise InputError(cause, *error.problems) from None
    if request.plugins:
        study["plugins"] = [_seen_from(path.parent, name) for name in request.plugins]
    law = "the fitted one" if fitted.law else "a stand-in, fitted to the residuals"
    comment = f"# The true parameters are the estimates of a fit to real data. The innovation law is\n# {law}.\n"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("w" if overwrite else "x", encoding="utf-8") as file:
            file.write(comment + _document(study))
    except FileExistsError:
        raise InputError(Problem("this file exists; choose another name, or overwrite it", file=str(path))) from None


def _study(fitted: Fitted, request: Request, series: str) -> dict[str, Any]:
    model, law = fitted.model, _innovation(fitted, request)
    estimator = {key: value for key, value in request.options.items() if key not in ("kind", "model")}
    return {
        "title": f"{request.options['kind']} on series like {series}",
        "seed": request.extras.seed,
        "replications": 1000,
        "n": [len(fitted.y)],
        "model": str(model),
        "burn_in": 0 if fitted.lyapunov >= 0 else _BURN_IN,
        "scenarios": {"fitted": {"theta": {name: _rounded(fitted.estimate[name]) for name in model.names}}},
        "innovations": {law.pop("law"): law},
        "estimators": {request.options["kind"]: estimator | {"presample": fitted.plan.setting.presample}},
    }


def _innovation(fitted: Fitted, request: Request) -> dict[str, Any]:
    if law := fitted.law:
        scaling = {key: request.options[key] for key in SCALING_KEYS if key in request.options}
        return {"law": law.name, **{name: _rounded(value) for name, value in law.shape.items()}, **scaling}
    if "alpha" in fitted.estimate and "alpha" not in fitted.model.names and fitted.model.has_scale:
        return {"law": "stable", "alpha": _rounded(fitted.estimate["alpha"])}
    df, scale = _student_like_residuals(fitted)
    return {"law": "t", "df": _rounded(df), "scale": _rounded(scale)}


def _student_like_residuals(fitted: Fitted) -> tuple[float, float]:
    """The likeliest t law among those that meet the estimator's scale convention, if it has one.

    The estimator is then consistent for the parameters as they are written.
    """
    z, plan = fitted.path.z, fitted.plan

    def misfit(df: float, scale: float) -> float:
        return -float(np.mean(Student(df).scaled(scale).logpdf(z)))

    def conventional(df: float, scale: float = 1.0) -> float:
        return scale / plan.estimator.convention(plan.setting, Student(df).scaled(scale))

    if math.isclose(conventional(10.0), conventional(10.0, 2.0), rel_tol=1e-3):
        fewest = next(df for df in (0.5, 1.1, 2.1, 10.0) if math.isfinite(conventional(df)))
        bounds = (math.log(fewest), math.log(_MOST_DF))
        found = minimize_scalar(lambda x: misfit(math.exp(x), conventional(math.exp(x))), bounds=bounds)
        return math.exp(found.x), conventional(math.exp(found.x))
    spread = math.log(np.mean(np.abs(z)))
    box = [(math.log(0.5), math.log(_MOST_DF)), (spread - 10, spread + 10)]
    df, scale = np.exp(minimize(lambda x: misfit(*np.exp(x)), [1.5, spread], bounds=box).x)
    return df, scale


def _rounded(value: float) -> float:
    return float(f"{value:.7g}")


def _seen_from(folder: Path, plugin: str) -> str:
    """A study file names its plug-ins from its own folder."""
    file = Path(plugin if plugin.endswith(".py") else f"{plugin}.py")
    return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix() if file.is_file() else plugin


def _document(study: Mapping[str, Any]) -> str:
    lines = [f"{key} = {_value(value)}" for key, value in study.items() if not isinstance(value, Mapping)]
    for section in ("scenarios", "innovations", "estimators"):
        for label, table in study[section].items():
            lines += [
                "",
                f"[{section}.{_key(label)}]",
                *(f"{_key(k)} = {_value(v)}" for k, v in table.items()),
            ]
    return "\n".join(lines) + "\n"


def _key(key: str) -> str:
    return key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(k)} = {_value(v)}" for k, v in value.items()) + " }" if value else "{}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False).replace("\x7f", " ")
