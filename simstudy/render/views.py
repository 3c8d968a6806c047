"""The specification of a table or figure: as the study declares it, with what the reader asks on top."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from simstudy.analysis.selection import axes, labels
from simstudy.analysis.summary import Query
from simstudy.errors import InputError, Problems
from simstudy.study.presentation import Spec, View, read_view

_LISTS = ("groups", "rows", "columns", "measures", "exclude", "panels", "series", "relative")


class NothingSelectedError(InputError):
    """A table or figure has nothing to show of this selection."""


def resolve(kind: type[Spec], cube: xr.Dataset, declared: Mapping[str, Any], asked: Mapping[str, Any]) -> Spec:
    """`asked` replaces the declared keys, but its `where` narrows the declared one."""
    known, problems = axes(cube), Problems()
    asked = {key: [value] if key in _LISTS and isinstance(value, str) else value for key, value in asked.items()}
    where = known.present(declared.get("where", {}))
    with problems.at("where"):
        for key, kept in known.choose(asked.pop("where", None) or {}).items():
            allowed = set(where.get(key, kept))
            where[key] = [label for label in kept if label in allowed]
    problems.raise_any()
    if empty := [key for key, kept in where.items() if not kept]:
        raise NothingSelectedError(f"none of its {empty[0]} labels is in the selection")
    options = {key: value for key, value in declared.items() if key not in ("where", "labels")}
    if not all(known.present(options.get("null", {})).values()):
        del options["null"]
    view = read_view(kind, options | asked, known, labels(cube, "se_kind"))
    texts = declared.get("labels", {})
    texts = {key: texts.get(key, {}) | view.labels.get(key, {}) for key in (*texts, *view.labels)}
    return replace(view, where={key: tuple(kept) for key, kept in where.items()}, labels=texts)


def query(view: View, measures: Sequence[str]) -> Query:
    return Query(measures, view.where, view.level, view.confidence, view.exclude, view.null, view.baseline)


def held(cube: xr.Dataset, limit: int = 2**27) -> xr.Dataset:
    """A regular cube in memory if it is small, since several tables or figures will read it."""
    if cube.nbytes > limit:
        return cube
    early = {"status": cube["status"].variable.compute()} if "status" in cube else {}  # a run writes it last
    return cube.assign(early).compute()
