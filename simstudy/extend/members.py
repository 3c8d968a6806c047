"""Recognising the parts among what a plug-in defines."""

import inspect
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from simstudy.errors import InputError
from simstudy.estimators.base import Estimator
from simstudy.extend.decorators import MARK, Mark
from simstudy.extend.functions import FunctionEstimator, FunctionTest
from simstudy.extend.generators import FunctionGenerator
from simstudy.extend.signatures import FunctionPart, function_part
from simstudy.inference.base import HypothesisTest
from simstudy.laws.base import Law
from simstudy.models.part import ModelPart

_BASES = {"laws": Law, "models": ModelPart, "estimators": Estimator, "tests": HypothesisTest}
_ADAPTERS: dict[str, type[FunctionPart]] = {
    "estimators": FunctionEstimator,
    "tests": FunctionTest,
    "generators": FunctionGenerator,
}


@dataclass(frozen=True)
class Member:
    """A part, with its place in a registry and the function or class that the user wrote."""

    catalogue: str
    name: str
    part: type
    written: Any


def _place(value: Any) -> tuple[str, str] | None:
    """The catalogue and the name of a part. A class is one if it gives itself a `name`."""
    if isinstance(value, type):
        name = vars(value).get("name")
        catalogue = next((key for key, base in _BASES.items() if issubclass(value, base)), None)
        return (catalogue, name) if catalogue and isinstance(name, str) else None
    mark = getattr(value, MARK, None) if callable(value) else None
    return (mark.catalogue, mark.name or value.__name__) if isinstance(mark, Mark) else None


def part_name(value: Any) -> str | None:
    """The name of a part or of a module of parts; None for anything else."""
    if isinstance(value, ModuleType):
        return value.__name__
    return place[1] if (place := _place(value)) else None


def is_built_in(value: Any) -> bool:
    return isinstance(value, type) and value.__module__.partition(".")[0] == "simstudy"


def as_member(value: Any) -> Member:
    """The part that a marked function or a named class stands for."""
    place = _place(value)
    assert place is not None
    catalogue, name = place
    if not name.isidentifier():
        raise InputError(f"{name!r} cannot be the name of a part; use letters, digits and _")
    if not isinstance(value, type):
        mark, base = getattr(value, MARK), _ADAPTERS[catalogue]
        if mark.is_loss:
            from simstudy.extend.losses import FunctionLoss as base  # noqa: N813 (the solvers take time to import)
        traits = {"own_se": mark.se, "default_se": mark.se} if mark.se else {}
        return Member(catalogue, name, function_part(value, name, base, traits), value)
    if inspect.isabstract(value):
        raise InputError(f"{value.__name__} must define {', '.join(sorted(value.__abstractmethods__))}")  # type: ignore[attr-defined]
    annotated = [key for key, hint in inspect.get_annotations(value).items() if "ClassVar" not in str(hint)]
    if annotated and "__dataclass_fields__" not in vars(value):
        raise InputError(f"{value.__name__} needs @dataclass(frozen=True) to have the option {annotated[0]!r}")
    return Member(catalogue, name, value, value)


def members_of(module: ModuleType) -> dict[str, Member]:
    """The parts that a module defines or imports, by the name that they have there."""
    found = {name: value for name, value in vars(module).items() if _place(value) and not is_built_in(value)}
    variables = {id(value): name for name, value in reversed(found.items())}
    return {name: as_member(value) for name, value in found.items() if variables[id(value)] == name}
