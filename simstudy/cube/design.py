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

_UNIT = ("scenario", "innovation", "estimator")
_WHOLE = np.dtype("<i8")
_TAKEN = {*LABELLED, *ROW, *VARIABLES, LEDGER, "truth", "asd", "asd_note", "planned", "default_se", "method"}


class Array(NamedTuple):
    dims: tuple[str, ...]
    values: NDArray[Any]


def coordinates(manifest: Manifest, labels: Labels) -> dict[str, Array]:
    """Every coordinate but `replication`, over these labels."""
    arrays = {dim: Array((dim,), np.array(labels[dim], _WHOLE if dim == "n" else TEXT)) for dim in LABELLED}
    kinds = [manifest.default_se.get(estimator, "") for estimator in labels["estimator"]]
    arrays["default_se"] = Array(("estimator",), np.array(kinds, TEXT))
    for dim, sweeps in manifest.sweeps.items():
        for parameter, values in sweeps.items():
            name = f"{dim}_{parameter}" if parameter in _TAKEN or parameter in arrays else parameter
            if name.isidentifier():
                arrays[name] = Array((dim,), np.array([values.get(label, math.nan) for label in labels[dim]], REAL))
    for name, dim in (("index", "quantity"), ("test_index", "test")):
        index = np.array([split_entry(label)[1] for label in labels[dim]], REAL)
        if not np.isnan(index).all():
            arrays[f"{dim}_{name}" if name in arrays else name] = Array((dim,), index)
    return arrays


def design_variables(manifest: Manifest, labels: Labels) -> dict[str, Array]:
    """`truth`, `asd`, `asd_note` and `planned`, over these labels."""
    place = {dim: {manifest.position[dim][label]: i for i, label in enumerate(labels[dim])} for dim in LABELLED}
    column = {label: i for i, label in enumerate(labels["quantity"])}
    shape = (*(len(labels[dim]) for dim in _UNIT), len(column))
    truth, sd, notes = blank((*shape[:2], shape[3]), REAL), blank(shape, REAL), blank(shape, TEXT)
    for key, unit in manifest.units.items():
        if all(position in place[dim] for dim, position in zip(_UNIT, key, strict=True)):
            s, i, e = (place[dim][position] for dim, position in zip(_UNIT, key, strict=True))
            for name in column.keys() & unit.columns["quantity"]:
                if math.isnan(truth[s, i, column[name]]):
                    truth[s, i, column[name]] = unit.truth.get(name, math.nan)
                sd[s, i, e, column[name]] = (unit.sd or {}).get(name, math.nan)
                notes[s, i, e, column[name]] = unit.notes.get(name, "")
    planned = blank(tuple(len(labels[dim]) for dim in CELL), _WHOLE)
    planned[np.ix_(*([place[dim][at] for at in manifest.positions(dim)] for dim in CELL))] = manifest.planned
    root_n = np.sqrt(np.array(labels["n"], REAL))[:, None, None]
    return {
        "truth": Array(("scenario", "innovation", "quantity"), truth),
        "asd": Array((*CELL, "estimator", "quantity"), sd[:, :, None] / root_n),
        "asd_note": Array((*_UNIT, "quantity"), notes),
        "planned": Array(CELL, planned),
    }
