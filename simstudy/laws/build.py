"""Laws by name, with their scale set by hand or by a convention."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from scipy import special

from simstudy.errors import InputError, Problem, Problems, unknown
from simstudy.laws.base import Law
from simstudy.options import configure, option_fields
from simstudy.registry import BUILT_IN, Parts


@dataclass(frozen=True)
class Scaling:
    scale: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    normalize: Literal["variance", "abs_mean", "logistic"] | None = None


SCALING_KEYS = tuple(option_fields(Scaling))


def law(name: str, **options: Any) -> Law:
    """An innovation law, with `logpdf`, `cdf`, `sf`, `ppf`, `score`, `sample` and `expected_shortfall`.

    The options are those of a study file: the shape parameters, and `scale` or `normalize`.

    >>> print(law("t", df=3, normalize="abs_mean").ppf(0.975).round(4))
    2.8862
    """
    plain = {key: value.item() if isinstance(value, np.generic) else value for key, value in options.items()}
    return build_law(BUILT_IN, name, plain)


def build_law(parts: Parts, name: object, options: Mapping[str, Any]) -> Law:
    """The law that a table describes. An unknown name is a problem of the key `law`."""
    problems = Problems()
    with problems.at("law"):
        family = parts.laws.find(name)
    with problems.at():
        scaling = configure(Scaling, {key: options[key] for key in SCALING_KEYS if key in options})
    if isinstance(name, str) and name in parts.laws:
        shape = {key: value for key, value in options.items() if key in option_fields(family)}
        valid = [*option_fields(family), *SCALING_KEYS, "law"]
        problems.extend(Problem(unknown("key", key, valid), key) for key in options if key not in valid[:-1])
        with problems.at():
            textbook = configure(family, shape)
            problems.extend(textbook.problems())
    if all(key in options for key in SCALING_KEYS):
        problems.add("give either scale or normalize, not both", "normalize")
    problems.raise_any()
    if scaling.normalize:
        return _normalized(textbook, scaling.normalize)
    return textbook.scaled(scaling.scale or 1.0)


@lru_cache(maxsize=1024)
def _normalized(textbook: Law, convention: str) -> Law:
    moment, order = ("variance", 2) if convention == "variance" else ("mean", 1)
    if textbook.tail_index <= order:
        raise InputError(Problem(f"this {textbook.name} law has no finite {moment}", "normalize"))
    if convention == "variance":
        return textbook.with_unit_variance()
    return textbook.scaled(1 / textbook.abs_moment(1) if convention == "abs_mean" else _logistic_scale(textbook))


def _logistic_scale(textbook: Law) -> float:
    """The c with ψ(cη) = 1, where ψ(η) = E η(2F(η) - 1) and F is the logistic distribution function."""
    from scipy.optimize import brentq

    abs_mean = textbook.abs_moment(1)

    def excess(c: float) -> float:
        # ψ is E|η| less a term that dies out exponentially, so heavy tails cost it no accuracy.
        shortfall = textbook.expect(lambda x: 2 * c * np.abs(x) * special.expit(-c * np.abs(x)))
        return c * abs_mean - shortfall - 1

    return brentq(excess, 1 / abs_mean, 2 / abs_mean, xtol=math.ulp(0))
