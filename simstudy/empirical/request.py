"""What is asked of a fit to real data, checked before any number is computed."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

from pydantic import Field

from simstudy.empirical.fitted import Fitted
from simstudy.empirical.several import JointlyFitted
from simstudy.errors import InputError, Problems
from simstudy.extend.plugins import gather_plugins
from simstudy.inference.fitted import prediction_problems
from simstudy.inference.procedure.build import build_procedure
from simstudy.inference.procedure.procedure import Procedure
from simstudy.models.regressors import regressors_of
from simstudy.options import configure
from simstudy.registry import Parts
from simstudy.study.document import read_document

Share = Annotated[float, Field(gt=0, lt=1)]

_VAR, _CORRELATED = (re.compile(rf"\b({names})\b", re.IGNORECASE) for names in ("var", "ccc|dcc"))


@dataclass(frozen=True)
class Extras:
    """What is computed besides the estimates; `simstudy.fit` describes each."""

    forecast: Annotated[int, Field(ge=0, le=1000)] = 0
    risk: Share | None = None
    holdout: Share = 0.2
    lags: Annotated[int, Field(ge=1)] = 10
    extremes: Annotated[int, Field(ge=1)] | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0


@dataclass(frozen=True, eq=False)
class Request:
    """An estimator's table as a study file would hold it, and the procedure that it makes."""

    options: Mapping[str, Any]
    extras: Extras
    plugins: tuple[str, ...]
    procedure: Procedure

    @classmethod
    def checked(
        cls, options: Mapping[str, Any], extras: Mapping[str, Any], plugins: Iterable[Any], series: int = 1
    ) -> "Request":
        """As in a study, a plug-in's object can stand wherever its name would."""
        problems = Problems()
        document = read_document({**options, "plugins": list(plugins)}, problems)
        names = document.table.pop("plugins")
        parts = gather_plugins(map(str, names), document.objects, document.folder, problems).parts
        problems.raise_any()
        with problems.at():
            checked = configure(Extras, read_document(extras, problems).table)
        with problems.at():
            procedure = _procedure(parts, document.table, series)
        problems.raise_any()
        for label, test in (JointlyFitted if series > 1 else Fitted).diagnostics(checked.lags).items():
            if label in procedure.test_labels and procedure.tests.get(label) != test:
                cause = f"this label is taken by a test of the residuals at {test.lags} lags"
                problems.add(
                    f"{cause}; use another, with `kind`, or set `lags` for the whole fit too", f"tests.{label}"
                )
        for key, what in (("forecast", "a forecast"), ("risk", "value at risk")):
            if getattr(checked, key):
                problems.extend(prediction_problems(procedure.plan, what), key)
        if series > 1 and regressors_of(procedure.plan.setting.fitted):
            problems.add("a model of several series cannot have regressors", "model")
        if checked.risk and series > 1:
            problems.add("value at risk is that of one series, such as a portfolio's returns", "risk")
        problems.raise_any()
        return cls(document.table, checked, tuple(names), procedure)

    @property
    def regressors(self) -> tuple[str, ...]:
        return regressors_of(self.procedure.plan.setting.fitted)

    def extremes(self, n: int) -> int:
        """How many of n residuals the Hill index rests on."""
        return self.extras.extremes or math.isqrt(n)


def default_estimator(model: object, has_law: bool) -> str:
    if has_law:
        return "mle"
    return "ls" if isinstance(model, str) and _VAR.search(model) and not _CORRELATED.search(model) else "gqmle"


def _procedure(parts: Parts, options: Mapping[str, Any], series: int) -> Procedure:
    if "model" not in options:
        raise InputError('model: name the model to fit, such as "const + garch(1,1)"')
    try:
        return build_procedure(parts, "", options, None, series)
    except InputError as error:
        raise InputError(*(replace(p, key="estimator") if p.key == "kind" else p for p in error.problems)) from None
