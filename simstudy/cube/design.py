"""The small arrays of a cube, which follow from its manifest: coordinates, true values and theory."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simstudy.cube.codec import REAL, TEXT, blank
from simstudy.cube.layout import CELL, LABELLED, LEDGER, ROW, VARIABLES
from simstudy.cube.manifest import Manifest
from simstudy.entries import split_entry

Labels = Mapping[str, Sequence[Any]]

SWEPT = ("scenario", "innovation", "estimator", "test")

_UNIT = ("scenario", "innovation", "estimator")
_WHOLE = np.dtype("<i8")
# The names of the cube's arrays, and of the keys and columns of its summaries.
_TAKEN = {*LABELLED, *ROW, *VARIABLES, LEDGER, "truth", "asd", "asd_note", "planned", "default_se"}
_TAKEN |= {"measure", "value", "mcse", "replications", "heading"}
# Format 1 had only numbers along scenario and innovation, and these keep the names that it gave them.
_TAKEN_IN_FORMAT_1, _TAKEN_SINCE_FORMAT_2 = {"method"}, {"index", "test_index", "level", "confidence"}


class Array(NamedTuple):
    dims: tuple[str, ...]
    values: NDArray[Any]


def coordinates(manifest: Manifest, labels: Labels) -> dict[str, Array]:
    """Every coordinate but `replication`, over these labels."""
    arrays = {dim: Array((dim,), np.array(labels[dim], _WHOLE if dim == "n" else TEXT)) for dim in LABELLED}
    kinds = [manifest.default_se.get(estimator, "") for estimator in labels["estimator"]]
    arrays["default_se"] = Array(("estimator",), np.array(kinds, TEXT))
    for dim, sweeps in named_sweeps(manifest.sweeps).items():
        for name, values in sweeps.items():
            dtype, absent = (TEXT, "") if _is_text(values) else (REAL, math.nan)
            arrays[name] = Array((dim,), np.array([values.get(label, absent) for label in labels[dim]], dtype))
    for name, dim in (("index", "quantity"), ("test_index", "test")):
        index = np.array([split_entry(label)[1] for label in labels[dim]], REAL)
        if not np.isnan(index).all():
            arrays[f"{dim}_{name}" if name in arrays else name] = Array((dim,), index)
    return arrays


def named_sweeps(sweeps: Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    """The sweeps of each dimension, by the names of their coordinates. One that is taken gets a prefix."""
    named: dict[str, dict[str, Any]] = {dim: {} for dim in sweeps}
    taken = set(_TAKEN)
    for dim, each in sweeps.items():
        for name, values in each.items():
            reserved = _TAKEN_SINCE_FORMAT_2 if dim not in CELL or _is_text(values) else _TAKEN_IN_FORMAT_1
            while name in taken or name in reserved:
                name = f"{dim}_{name}"
            if name.isidentifier():
                named[dim][name] = values
                taken.add(name)
    return named


def _is_text(values: Mapping[str, Any]) -> bool:
    return isinstance(next(iter(values.values()), None), str)


def design_variables(manifest: Manifest, labels: Labels) -> dict[str, Array]:
    """`truth`, `asd`, `asd_note` and `planned`, over these labels. `truth` runs over n only if it varies with it."""
    place = {dim: {manifest.position[dim][label]: i for i, label in enumerate(labels[dim])} for dim in LABELLED}
    column, sizes = ({label: i for i, label in enumerate(labels[dim])} for dim in ("quantity", "n"))
    cells, estimators = tuple(len(labels[dim]) for dim in CELL), len(labels["estimator"])
    truth, sd = blank((*cells, len(column)), REAL), blank((*cells, estimators, len(column)), REAL)
    notes = blank((*cells[:2], estimators, len(column)), TEXT)
    for key, unit in manifest.units.items():
        if not all(position in place[dim] for dim, position in zip(_UNIT, key, strict=True)):
            continue
        s, i, e = (place[dim][position] for dim, position in zip(_UNIT, key, strict=True))
        own = [name for name in unit.columns["quantity"] if name in column]
        at = [column[name] for name in own]
        for n, known in unit.known.items():
            if n is None or n in sizes:
                rows = slice(None) if n is None else slice(sizes[n], sizes[n] + 1)
                first = truth[s, i, rows][:, at]
                truth[s, i, rows][:, at] = np.where(np.isnan(first), _in_order(known.truth, own), first)
                sd[s, i, rows, e][:, at] = _in_order(known.sd or {}, own)
                for name in known.notes.keys() & own:
                    notes[s, i, e, column[name]] = known.notes[name]
    planned, shown = blank(cells, _WHOLE), np.ix_(*([place[d][at] for at in manifest.positions(d)] for d in CELL))
    outside = np.zeros(cells, bool)
    planned[shown], outside[shown] = manifest.planned, manifest.planned == 0
    truth[outside], sd[outside] = np.nan, np.nan
    root_n = np.sqrt(np.array([n or math.nan for n in labels["n"]], REAL))[:, None, None]
    lowest = np.fmin.reduce(truth, axis=2)
    varies = bool((np.fmax.reduce(truth, axis=2) > lowest).any())
    return {
        "truth": Array((*CELL, "quantity"), truth) if varies else Array((*CELL[:2], "quantity"), lowest),
        "asd": Array((*CELL, "estimator", "quantity"), sd / root_n),
        "asd_note": Array((*_UNIT, "quantity"), notes),
        "planned": Array(CELL, planned),
    }


def _in_order(values: Mapping[str, float], names: Sequence[str]) -> list[float]:
    return [values.get(name, math.nan) for name in names]
