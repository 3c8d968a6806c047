"""Fitting a study into the cube that is there: what is kept, what is new, and what would be changed."""

import hashlib
import json
import logging
import re
from dataclasses import dataclass, field, replace
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from simstudy.cube.layout import CELL, COLUMNS, LABELLED, Grid, count_blocks
from simstudy.cube.manifest import Manifest, Unit, UnitKey
from simstudy.errors import InputError, Problem

if TYPE_CHECKING:
    from simstudy.study.design import Study

_TABLE = re.compile(r"""\w+\.("(\\.|[^"\\])*"|[^.]+)""")
# A test, a kind of standard error or a derived quantity comes or goes without changing another number.
_SEPARABLE = re.compile(rf"(?=estimators){_TABLE.pattern}\.(tests|se|derived)\.")
_MOST_NAMED = 10
_log = logging.getLogger(__name__)


@dataclass
class Revision:
    """A cube's next manifest.

    Attributes:
        redone: stored units whose files are void.
        edits: for each key that changes stored numbers, its stored and its new value, as JSON.
    """

    manifest: Manifest
    redone: set[UnitKey] = field(default_factory=set)
    edits: dict[str, tuple[str | None, str | None]] = field(default_factory=dict)


def revise(study: "Study", stored: Manifest | None, where: str, overwrite: bool) -> Revision:
    """The manifest that holds `study` and all else that is stored. Without `overwrite`, edits are refused."""
    revision = Revision(_extended(study, stored))
    manifest, live, widened = revision.manifest, set(), set()
    count_blocks(study, manifest.grid)
    for labels in product(study.scenarios, study.innovations, study.estimators):
        live.add(key := manifest.unit_key(*labels))
        if _revise_unit(revision, study, labels, manifest.units.get(key)):
            widened.add(labels[-1])
    _drop_contradicted(revision, live)
    if revision.edits and not overwrite:
        raise InputError(*_refusals(revision, study, where))
    if revision.edits:
        _log.info("%s: overwriting what depends on %s", study.name, _listed(list(revision.edits)))
    if widened:
        _log.info("%s: fitting %s again, for new tests, errors or quantities", study.name, _listed(sorted(widened)))
    dims = (*CELL, "estimator")
    if left := [
        f"{dim} {label}"
        for dim in dims
        for label in (stored.shown[dim] if stored else ())
        if label not in manifest.shown[dim]
    ]:
        _log.info("%s: no longer in the study, and so not shown: %s", study.name, _listed(left))
    return revision


def _extended(study: "Study", stored: Manifest | None) -> Manifest:
    labels = (
        study.scenarios,
        study.innovations,
        study.n,
        study.estimators,
        study.quantities,
        study.se_kinds,
        study.tests,
    )
    shown: dict[str, list[Any]] = dict(zip(LABELLED, map(list, labels), strict=True))
    before = stored.attributes if stored else {"runs": []}
    return Manifest(
        grid=stored.grid if stored else Grid.suiting(study),
        axes={dim: list(dict.fromkeys([*(stored.axes[dim] if stored else ()), *shown[dim]])) for dim in shown},
        shown=shown,
        length=study.replications,
        planned=np.full([len(shown[dim]) for dim in CELL], study.replications),
        units=dict(stored.units) if stored else {},
        default_se=(stored.default_se if stored else {}) | dict(study.default_se),
        sweeps={dim: {name: dict(at) for name, at in each.items()} for dim, each in study.sweeps.items()},
        attributes=before | {"study": study.description(), "published": study.published},
    )


def identity_of(study: "Study", scenario: str, innovation: str, estimator: str) -> dict[str, str]:
    identity = study.identity(scenario, innovation, estimator)
    return {key: json.dumps(identity[key], sort_keys=True, ensure_ascii=False) for key in sorted(identity)}


def edits_between(stored: dict[str, str], new: dict[str, str]) -> dict[str, tuple[str | None, str | None]]:
    """The differences between two identities that change stored numbers."""
    return {
        key: (stored.get(key), new.get(key))
        for key in ({} if stored == new else stored | new)
        if stored.get(key) != new.get(key) and ((key in stored and key in new) or not _SEPARABLE.match(key))
    }


def _revise_unit(revision: Revision, study: "Study", labels: tuple[str, str, str], stored: Unit | None) -> bool:
    """Enter a unit in the manifest. True if it is to be redone only because it stores more than before."""
    key, procedure = revision.manifest.unit_key(*labels), study.procedure(*labels)
    identity = identity_of(study, *labels)
    columns = dict(zip(COLUMNS, map(list, (procedure.quantities, procedure.se_kinds, procedure.tests)), strict=True))
    edits = edits_between(stored.identity, identity) if stored else {}
    if stored and not edits:
        has_all = all(set(columns[dim]) <= set(stored.columns[dim]) for dim in COLUMNS)
        if has_all and identity.keys() <= stored.identity.keys():
            revision.manifest.units[key] = replace(stored, identity=identity, columns=columns)
            return False
    # The old token enters, so that a definition which comes back does not revive files made in between.
    token = hashlib.sha256(json.dumps([stored and stored.token, identity]).encode()).hexdigest()[:16]
    truth = {name: float(value) for name, value in procedure.truth().items()}
    revision.manifest.units[key] = Unit(token, identity, columns, truth)
    if stored:
        revision.redone.add(key)
        revision.edits |= edits
    return bool(stored and not edits)


def _drop_contradicted(revision: Revision, live: set[UnitKey]) -> None:
    """Units that have left the study stay in the cube, unless an edit applies to them too."""
    units = revision.manifest.units
    # An estimator's keys are left out, since their resolved values may differ from scenario to scenario.
    facts = {fact for key in live for fact in units[key].identity.items() if not fact[0].startswith("estimators.")}
    current, retired = dict(facts), units.keys() - live
    for key in retired:
        for name, value in units[key].identity.items():
            if name in current and (name, value) not in facts:
                revision.edits.setdefault(name, (value, current[name]))
    edited = set(map(_table, revision.edits))
    for key in retired if edited else ():
        if edited.intersection(map(_table, units[key].identity)):
            revision.redone.add(key)
            del units[key]


def _table(key: str) -> str:
    """The scenario, innovation or estimator that a key belongs to; a top-level key stands for itself."""
    return found[0] if (found := _TABLE.match(key)) else key


def describe_edit(stored: str | None, new: str | None) -> str:
    return f"{'not set' if new is None else new} now, but {'not set' if stored is None else stored} in the cube"


def _refusals(revision: Revision, study: "Study", where: str) -> list[Problem | str]:
    edits = [Problem(describe_edit(*values), key, study.file) for key, values in revision.edits.items()]
    more = f" (and {len(edits) - _MOST_NAMED:,} more keys)" if len(edits) > _MOST_NAMED else ""
    advice = "use --overwrite to redo what is affected, or --out to keep both"
    return [*edits[:_MOST_NAMED], f"{where}: this{more} would change stored results; {advice}"]


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
