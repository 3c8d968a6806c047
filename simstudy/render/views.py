"""The specification of a table or figure: as the study declares it, with what the reader asks on top."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from simstudy.analysis.names import KEYS, SETTINGS
from simstudy.analysis.query import Query
from simstudy.analysis.selection import axes, offer
from simstudy.errors import InputError, Problems
from simstudy.study.presentation import read_view
from simstudy.study.views import Spec, View

_PLACES = ("groups", "rows", "columns", "panels", "series")
_LISTS = (*_PLACES, "measures", "exclude", "relative", "pool")


class NothingSelectedError(InputError):
    """A table or figure has nothing to show of this selection."""


class InapplicableError(NothingSelectedError):
    """The selection is there, but what a table or figure shows applies to none of it."""


def resolve(kind: type[Spec], cube: xr.Dataset, declared: Mapping[str, Any], asked: Mapping[str, Any]) -> Spec:
    """`asked` replaces the declared keys, but its `where` narrows the declared one."""
    known, problems = axes(cube), Problems()
    asked = {key: [value] if key in _LISTS and isinstance(value, str) else value for key, value in asked.items()}
    conditions = dict(asked.pop("where", None) or {})
    of_settings = {key: conditions.pop(key) for key in SETTINGS if key in conditions and key not in known.sweeps}
    where = known.present(declared.get("where", {}))
    with problems.at("where"):
        for key, kept in known.choose(conditions).items():
            allowed = set(where.get(key, kept))
            where[key] = [label for label in kept if label in allowed]
    problems.raise_any()
    if empty := [key for key, kept in where.items() if not kept]:
        raise NothingSelectedError(f"none of its {empty[0]} labels is in the selection")
    options = {key: value for key, value in declared.items() if key not in ("where", "labels")}
    keys = {*KEYS, *SETTINGS, *known.sweeps}  # a selection may have lost the others
    options |= {name: [key for key in options[name] if key in keys] for name in _PLACES if name in options}
    if not all(known.present(options.get("null", {})).values()):
        del options["null"]
    view = read_view(kind, options | asked, known, offer(cube))
    texts = declared.get("labels", {})
    texts = {key: texts.get(key, {}) | view.labels.get(key, {}) for key in (*texts, *view.labels)}
    levels = replace(query(view, ()), where=of_settings).narrowed(known)
    placed = {key for name in (*_PLACES, "xs") for key in getattr(view, name, ())} | {getattr(view, "y", "")}
    listed: dict[str, Any] = {
        name: tuple(levels.values(name)) for name in SETTINGS if name in (*levels.listed, *placed - set(known.sweeps))
    }
    return replace(view, where={key: tuple(kept) for key, kept in where.items()}, labels=texts, **listed)


def query(view: View, measures: Sequence[str], usual: bool = False) -> Query:
    settings = view.level, view.confidence, view.exclude, view.null, view.baseline, view.pool
    return Query(measures, view.where, *settings, usual=usual)


def held(cube: xr.Dataset, limit: int = 2**27) -> xr.Dataset:
    """A regular cube in memory if it is small, since several tables or figures will read it."""
    if cube.nbytes > limit:
        return cube
    early = {"status": cube["status"].variable.compute()} if "status" in cube else {}  # a run writes it last
    return cube.assign(early).compute()
