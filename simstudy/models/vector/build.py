"""A model of several series from its parts, and its θ from a scenario's shorter ways to write it."""

import re
from collections.abc import Mapping, Sequence
from typing import TypeVar

from simstudy.errors import InputError, Problems
from simstudy.models.model import Model
from simstudy.models.part import ModelPart
from simstudy.models.vector.ccc import Ccc
from simstudy.models.vector.model import VectorModel
from simstudy.models.vector.part import VectorPart
from simstudy.models.vector.var import Var

Kind = TypeVar("Kind", bound=VectorPart)

_ENTRY = re.compile(r"(.+?)((?:_[1-9]\d{0,2}){1,2})")


def assemble(named: Sequence[tuple[str, ModelPart]]) -> VectorModel:
    """The model with these parts, each with its label. Those of one series make up the margin."""
    joint = [part for _, part in named if isinstance(part, VectorPart)]
    own = [(label, part) for label, part in named if not isinstance(part, VectorPart)]
    var, correlation = _one(joint, Var, "autoregression"), _one(joint, Ccc, "correlation")
    constant = var is not None and bool(own) and own[0][0] == "const"
    own = own[constant:]
    labels = [label for label, _ in own]
    if var and (means := [label for label, part in own if part.has_mean]):
        raise InputError(f"beside {var.label} the only part of the mean is const, not {means[0]}")
    if own and not correlation:
        raise InputError(f"add ccc or dcc, to say how the series' {labels[0]} shocks are correlated")
    if correlation and not any(part.has_scale for _, part in own):
        raise InputError(f"{correlation.name} needs a scale for each series, such as garch(1,1) or arch(0)")
    margin = Model(" + ".join(labels), tuple(part for _, part in own)) if own else None
    if margin and len(set(margin.names)) < len(margin.names):
        raise InputError(f"two parts of {margin} have the same parameter")
    if margin and (margin.is_density or margin.uses_law or margin.regressors):
        raise InputError(f"{margin} cannot be a margin, which has a mean and a scale and reads no law or regressor")
    labels = [*["const"] * constant, *([var.label] if var else ()), *labels]
    text = " + ".join([*labels, *([correlation.label] if correlation else ())])
    model = VectorModel(text, (*joint, *(part for _, part in own)), 0, var, constant, margin, correlation)
    for part in joint:
        model = model.of(part.series) if part.series else model
    return model


def _one(parts: Sequence[VectorPart], kind: type[Kind], what: str) -> Kind | None:
    found = [part for part in parts if isinstance(part, kind)]
    if len(found) > 1:
        raise InputError(f"a model has one {what}, but {found[0].label} and {found[1].label} each give one")
    return found[0] if found else None


def spelled_out(model: VectorModel, theta: Mapping[str, float]) -> tuple[VectorModel, dict[str, float]]:
    """The model for as many series as θ speaks of, and a value for each entry that θ settles.

    A name without indices, such as `omega` or `rho`, gives all entries that are not given themselves. A
    symmetric matrix may be given whole, or by either triangle.
    """
    indexed = {name: _split(name) for name in theta}
    most = max((max(indices) for _, indices in indexed.values() if indices), default=0)
    if not (model.series or most):
        raise InputError(f"say how many series {model} has, as in {_example(model)}")
    model, problems = model.of(model.series or most), Problems()
    values, stems = dict(theta), {_split(name)[0] for name in model.names} - set(model.names)
    for name, (stem, indices) in indexed.items():
        if stem in ("cov", "rho") and stem in stems and len(indices) == 2 and name not in model.names:
            i, j = indices
            if max(indices) > model.series:
                continue
            mirror, value = f"{stem}_{j}_{i}", values.pop(name)
            if i == j and value != 1:
                problems.add(f"a series' correlation with itself is 1, not {value:g}", f"theta.{name}")
            elif i != j and abs(values.setdefault(mirror, value) - value) > 0:
                problems.add(f"the matrix must be symmetric, but {mirror} is {values[mirror]:g}", f"theta.{name}")
    problems.raise_any()
    shared = {stem: values.pop(stem) for stem in stems if stem in values}
    return model, {name: shared[stem] for name in model.names if (stem := _split(name)[0]) in shared} | values


def fitted_to(model: Model, series: int | None) -> Model:
    """The model for data of so many series, where that is known."""
    if not isinstance(model, VectorModel):
        if series is not None and series > 1:
            raise InputError(f"{model} is a model of one series, but there are {series}; add ccc or dcc, or use var")
        return model
    if not (series or model.series):
        raise InputError(f"say how many series {model} has, as in {_example(model)}")
    return model.of(series or model.series)


def _split(name: str) -> tuple[str, tuple[int, ...]]:
    """ar1_2_3 as ar1 and (2, 3)."""
    match = _ENTRY.fullmatch(name)
    return (match[1], tuple(map(int, match[2][1:].split("_")))) if match else (name, ())


def _example(model: VectorModel) -> str:
    return f"{model.correlation.name}(series=3)" if model.correlation else f"var({model.order}, series=3)"
