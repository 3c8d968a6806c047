"""The keys that every estimator's table takes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import Field

from simstudy.estimators.base import Estimator
from simstudy.models.part import Presample
from simstudy.options import option_fields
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


def common_keys(parts: Parts, kind: object) -> list[str]:
    own = option_fields(parts.estimators[kind]) if isinstance(kind, str) and kind in parts.estimators else {}
    return [key for key in option_fields(CommonOptions) if key in RESERVED_KEYS or key not in own]


def se_kinds(common: CommonOptions, estimator: Estimator | type[Estimator]) -> tuple[str, ...]:
    return estimator.default_se if common.se is None else listed(common.se)


def listed(value: str | tuple[str, ...]) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else tuple(dict.fromkeys(value))


def taken(table: dict[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    return {key: table.pop(key) for key in keys if key in table}
