"""Fitting a study into the cube that is there: what is kept, what is new, and what would be changed."""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from simstudy.arrays import Integers
from simstudy.cube.layout import CELL, COLUMNS, LABELLED
from simstudy.cube.manifest import Known, Manifest, Unit, UnitKey, find_manifest
from simstudy.cube.store import Store
from simstudy.cube.survey import survey
from simstudy.errors import InputError, Problem, Problems
from simstudy.inference.procedure.procedure import Procedure
from simstudy.study.design import Study
from simstudy.study.footprint import columns_of, count_blocks, most_replications, suitable_grid
from simstudy.study.load import as_stored

_TABLE = re.compile(r"""\w+\.("(\\.|[^"\\])*"|[^.]+)""")
# A test, a kind of standard error or a derived quantity comes or goes without changing another number.
_SEPARABLE = re.compile(rf"(?=estimators){_TABLE.pattern}\.(tests|se|derived)\.|tests\.|data\.")
# Declaring a file changes no number. Its digest stays even if it is no longer declared.
_DATA = re.compile(r"data\.")
_MOST_NAMED = 10
_as_json = json.JSONEncoder(sort_keys=True, ensure_ascii=False).encode


@dataclass
class Revision:
    """A cube's next manifest.

    Attributes:
        study: as the cube reads it.
        stored: the manifest that it follows, if there is a cube.
        redone: stored units whose files are void.
        edits: for each key that changes stored numbers, its stored and its new value, as JSON.
        refitted: estimators that are redone only because they store more than before.
    """

    study: Study
    manifest: Manifest
    stored: Manifest | None
    redone: set[UnitKey] = field(default_factory=set)
    edits: dict[str, tuple[str | None, str | None]] = field(default_factory=dict)
    refitted: list[str] = field(default_factory=list)

    def news(self) -> Iterator[str]:
        """What happens to stored results."""
        if self.edits:
            yield f"overwriting what depends on {_listed(list(self.edits))}"
        if self.refitted:
            yield f"fitting {_listed(self.refitted)} again, for new tests, errors or quantities"
        before, now = (self.stored or self.manifest).shown, self.manifest.shown
        if left := [f"{dim} {label}" for dim in (*CELL, "estimator") for label in before[dim] if label not in now[dim]]:
            yield f"no longer in the study, and so not shown: {_listed(left)}"


def revise(study: Study, store: Store, overwrite: bool) -> Revision:
    """The manifest that holds `study` and all else that is stored. Nothing is written.

    Without `overwrite`, a study that would change or drop stored results is refused.
    """
    stored = find_manifest(store)
    study = as_stored(study, stored.attributes) if stored else study
    revision = Revision(study, _extended(study, stored), stored)
    manifest, live, widened = revision.manifest, set(), dict[UnitKey, str]()
    count_blocks(study, manifest.grid)
    for pair, estimator in product(study.cells.pairs, study.estimators):
        labels = *pair, estimator
        live.add(key := manifest.unit_key(*labels))
        if _revise_unit(revision, study, labels, manifest.units.get(key)):
            widened[key] = estimator
    _drop_contradicted(revision, live)
    if revision.edits and not overwrite:
        raise InputError(*_refusals(revision, study, store))
    if stored and widened and not overwrite:
        _refuse_losses(study, stored, store, widened)
    revision.refitted = sorted(
        {label if study.cells.estimators[label].key else "[tests]" for label in widened.values()}
    )
    return revision


def _extended(study: Study, stored: Manifest | None) -> Manifest:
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
        grid=stored.grid if stored else suitable_grid(study),
        axes={dim: list(dict.fromkeys([*(stored.axes[dim] if stored else ()), *shown[dim]])) for dim in shown},
        shown=shown,
        length=study.replications,
        planned=study.replications * _design(study),
        units=dict(stored.units) if stored else {},
        default_se=(stored.default_se if stored else {}) | dict(study.default_se),
        sweeps={dim: {name: dict(at) for name, at in each.items()} for dim, each in study.sweeps.items()},
        attributes=before | {"study": study.description(), "published": study.published},
    )


def _design(study: Study) -> Integers:
    """1 for each cell of the design, and 0 for each outside it."""
    design = np.zeros((len(study.scenarios), len(study.innovations), len(study.n)), np.int64)
    alike: dict[tuple[tuple[str, ...], tuple[int, ...]], list[int]] = {}
    for row, scenario in enumerate(study.scenarios):
        alike.setdefault((study.cells.innovations_of(scenario), study.cells.sizes(scenario)), []).append(row)
    for (innovations, sizes), rows in alike.items():
        design[rows] = np.outer(np.isin(study.innovations, innovations), np.isin(study.n, sizes))
    return design


def identity_of(study: Study, scenario: str, innovation: str, estimator: str) -> dict[str, str]:
    identity = study.identity(scenario, innovation, estimator)
    return {
        key: repr(value) if type(value) in (int, float) else _as_json(value) for key, value in sorted(identity.items())
    }


def edits_between(stored: dict[str, str], new: dict[str, str]) -> dict[str, tuple[str | None, str | None]]:
    """The differences between two identities that change stored numbers."""
    return {
        key: (stored.get(key), new.get(key))
        for key in ({} if stored == new else stored | new)
        if stored.get(key) != new.get(key) and ((key in stored and key in new) or not _SEPARABLE.match(key))
    }


def _revise_unit(revision: Revision, study: Study, labels: tuple[str, str, str], stored: Unit | None) -> bool:
    """Enter a unit in the manifest. True if it is to be redone only because it stores more than before."""
    key, identity = revision.manifest.unit_key(*labels), identity_of(study, *labels)
    procedures = {n: study.procedure(*labels, n) for n in study.cells.variants(*labels)}
    columns = _columns(procedures.values())
    edits = edits_between(stored.identity, identity) if stored else {}
    if stored and not edits:
        held = (each for n, each in procedures.items() if n is None or not stored.known.keys().isdisjoint((n, None)))
        has_all = all(set(names) <= set(stored.columns[dim]) for dim, names in _columns(held).items())
        if has_all and all(map(_DATA.match, identity.keys() - stored.identity.keys())):
            files = {name: digest for name, digest in stored.identity.items() if _DATA.match(name)}
            known = _known(procedures, stored.known, _gives_truth(revision, study, labels[0]))
            revision.manifest.units[key] = Unit(stored.token, files | identity, columns, known)
            return False
    # The old token enters, so that a definition which comes back does not revive files made in between.
    token = hashlib.sha256(json.dumps([stored and stored.token, identity]).encode()).hexdigest()[:16]
    revision.manifest.units[key] = Unit(token, identity, columns, _known(procedures, {}))
    if stored:
        revision.redone.add(key)
        revision.edits |= edits
    return bool(stored and not edits)


def _columns(procedures: Iterable[Procedure]) -> dict[str, list[str]]:
    each = [columns_of(procedure) for procedure in procedures]
    if len(each) == 1:
        return {dim: list(names) for dim, names in each[0].items()}
    return {dim: list(dict.fromkeys(name for columns in each for name in columns[dim])) for dim in COLUMNS}


def _gives_truth(revision: Revision, study: Study, scenario: str) -> bool:
    """Whether a scenario has, or may have had, the key `truth`, which can change without a new fit."""
    before = revision.stored.attributes["study"]["scenarios"] if revision.stored else {}
    return bool(study.cells.scenarios[scenario].truth) or "truth" in before.get(scenario, ["truth"])


def _known(
    procedures: Mapping[int | None, Procedure], stored: Mapping[int | None, Known], new_truth: bool = False
) -> dict[int | None, Known]:
    """What is stored, with the true values at each new n."""
    is_alike = (None in stored) == (None in procedures)
    known = {n: each for n, each in stored.items() if is_alike}
    for n, procedure in procedures.items():
        if new_truth or n not in known:
            truth = {name: float(value) for name, value in procedure.truth().items()}
            known[n] = replace(known.get(n, Known({})), truth=truth)
    return known


def _drop_contradicted(revision: Revision, live: set[UnitKey]) -> None:
    """Units that have left the study stay in the cube, unless an edit applies to them too."""
    units = revision.manifest.units
    if not (retired := units.keys() - live):
        return
    # An estimator's keys are left out, since their resolved values may differ from scenario to scenario.
    own = ("estimators.", "tests.")
    facts = {fact for key in live for fact in units[key].identity.items() if not fact[0].startswith(own)}
    current = dict(facts)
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


def _refusals(revision: Revision, study: Study, store: Store) -> list[Problem | str]:
    edits = [Problem(describe_edit(*values), key, study.file) for key, values in revision.edits.items()]
    more = f" (and {len(edits) - _MOST_NAMED:,} more keys)" if len(edits) > _MOST_NAMED else ""
    advice = "use --overwrite to redo what is affected, or --out to keep both"
    return [*edits[:_MOST_NAMED], f"{store}: this{more} would change stored results; {advice}"]


def _refuse_losses(study: Study, stored: Manifest, store: Store, widened: dict[UnitKey, str]) -> None:
    """A unit that is fitted again keeps only the sample sizes and replications that the study asks for."""
    extents: dict[str, int] = {}
    sizes: dict[str, set[int]] = {}
    for block, holding in survey(stored.blocks(store), lambda block: block.unit in widened).items():
        if holding.extent:
            label = widened[block.unit]
            extents[label] = max(extents.get(label, 0), holding.extent)
            wanted = study.cells.sizes(stored.axes["scenario"][block.scenario])
            sizes.setdefault(label, set()).update({stored.axes["n"][block.n]}.difference(wanted))
    problems = Problems()
    for label, extent in extents.items():
        lost = [f"n = {n}" for n in sorted(sizes[label])]
        if extent > (most := most_replications(study)):
            lost.append(f"the replications beyond {most:,} of {extent:,}")
        if lost:
            cause = (
                f"new tests, errors or quantities mean fitting it again, which would drop {_listed(lost)} from {store}"
            )
            problems.add(
                f"{cause}; ask for those too, or use --overwrite", study.cells.estimators[label].key or "tests"
            )
    problems.raise_any(study.file)


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
