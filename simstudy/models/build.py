"""Models by name: "const + arma(1,1) + garch(1,1)"."""

import ast
import inspect
import re
from collections import Counter
from typing import Any

from simstudy.errors import InputError, Problems
from simstudy.models.in_mean import InMean
from simstudy.models.model import Model
from simstudy.models.part import ModelPart
from simstudy.models.vector.build import assemble
from simstudy.models.vector.part import VectorPart
from simstudy.registry import Parts

MAX_PARAMETERS = 60

_LONGEST = 500
_PART = re.compile(r"\s*([A-Za-z_]\w*)\s*(?:\(([^()]*)\))?\s*", re.ASCII)
_PLUS = re.compile(r"\+(?![^()]*\))")


def parse_model(parts: Parts, text: object) -> Model:
    """The model that the text names. Arguments are read as literals; nothing is evaluated."""
    if not isinstance(text, str) or not text.strip() or len(text) > _LONGEST:
        raise InputError(f'a model is a short text such as "arma(1,1) + garch(1,1)", not {text!r:.60}')
    problems, named = Problems(), []
    for piece in _PLUS.split(text):
        with problems.at():
            named.append(_part(parts, piece))
    problems.raise_any()
    named.sort(key=lambda pair: (pair[1].has_scale, pair[0] != "const"))
    model = Model(" + ".join(label for label, _ in named), tuple(part for _, part in named))
    if len(scales := [label for label, part in named if part.has_scale]) > 1:
        raise InputError(f"a model has one scale, but {' and '.join(scales)} each give one")
    if any(isinstance(part, VectorPart) for part in model.parts):
        return assemble(named)
    if not scales and any(isinstance(part, InMean) for part in model.parts):
        raise InputError(f"in_mean needs a scale, as in {model} + garch(1,1)")
    if model.is_density and len(named) > 1:
        raise InputError(f"a model that states its own density stands alone, so it cannot be part of {model}")
    if twice := [name for name, count in Counter(model.runner.equations.states).items() if count > 1]:
        raise InputError(f"two parts of {model} both have the {twice[0]}")
    if twice := [name for name, count in Counter(model.names).items() if count > 1]:
        raise InputError(f"two parts of {model} both have the parameter {twice[0]}")
    if not 1 <= len(model.names) <= MAX_PARAMETERS:
        raise InputError(f"a model has 1 to {MAX_PARAMETERS} parameters, but {model} has {len(model.names)}")
    return model


def _part(parts: Parts, piece: str) -> tuple[str, ModelPart]:
    match = _PART.fullmatch(piece)
    if match is None:
        raise InputError(f"cannot read {piece.strip()!r}; a part is written like const or garch(1,1)")
    name = match[1] if match[1] in parts.models else match[1].lower()
    family = parts.models.find(name)
    args, keywords = _arguments(piece, match[2] or "")
    signature = inspect.signature(family)
    try:
        signature.bind(*args, **keywords)
    except TypeError:
        form = f"{name}({', '.join(signature.parameters)})".removesuffix("()")
        raise InputError(f"{piece.strip()!r} does not have the form {form}") from None
    written = ",".join([*map(repr, args), *(f"{key}={value!r}" for key, value in keywords.items())])
    label = f"{name}({written})" if written else name
    try:
        return label, family(*args, **keywords)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def _arguments(piece: str, text: str) -> tuple[list[Any], dict[str, Any]]:
    try:
        call: Any = ast.parse(f"part({text})", mode="eval").body
        keywords = {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in call.keywords}
        return [ast.literal_eval(argument) for argument in call.args], keywords
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise InputError(f"the arguments of {piece.strip()!r} must be plain numbers") from None
