"""The replications that a measure sets beside a block's own: a baseline estimator's, or a null cell's."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from simstudy.analysis.blocks import Block
from simstudy.analysis.decisions import DECIDING
from simstudy.analysis.names import FIT
from simstudy.analysis.selection import axes, labels
from simstudy.analysis.where import Axes, Where, is_blank
from simstudy.errors import InputError, Problems, unknown


def baseline_block(whole: xr.Dataset, block: Block, baseline: str, exclude: Sequence[str], measure: str) -> Block:
    """The baseline's estimates from the same samples as the block's."""
    if not baseline:
        raise InputError(f"{measure} needs a baseline: the estimator to compare with")
    if baseline not in (estimators := labels(whole, "estimator")):
        raise InputError("baseline: " + unknown("estimator", baseline, estimators))
    at = {name: labels(block.data, name) for name in (*FIT, "quantity")} | {"estimator": [baseline]}
    data = whole.sel(at).isel(replication=slice(block.status.shape[-1]))
    return Block.read(data, ("estimate", "truth", "sample_truth"), exclude, block.place)


def null_labels(whole: xr.Dataset, chosen: xr.Dataset, null: Where) -> dict[str, dict[str, str]]:
    """For each dimension that `null` names, the label that is the null of each chosen label."""
    if not null:
        raise InputError("size_adjusted_power needs a null: the cell in which the null hypothesis holds")
    known, problems = axes(whole), Problems()
    found = {}
    with problems.at("null"):
        for name, candidates in known.choose(null).items():
            if name not in FIT[:2]:
                raise InputError(f"the null is a scenario or an innovation, not {name!r}")
            shown = labels(chosen, name)
            selected = [each for each in candidates if each in shown]
            found[name] = {label: _null_of(label, name, candidates, selected, known, null) for label in shown}
    problems.raise_any()
    return found


def _null_of(label: str, dimension: str, candidates: list[str], selected: list[str], known: Axes, null: Where) -> str:
    """The only candidate; or the one that shares the label's other swept values, then its stem, or is selected."""
    fitting = candidates
    for name in known.along(dimension) if len(candidates) > 1 else ():
        values = known.sweeps[name][1]
        if name not in null and not is_blank(values[label]):
            fitting = [each for each in fitting if values[each] == values[label]]
    kin = [each for each in fitting if known.stem(dimension, each) == known.stem(dimension, label)]
    for found in (fitting, kin, [each for each in fitting if each in selected], selected):
        if len(found) == 1:
            return found[0]
    raise InputError(f"{len(fitting)} labels could be the null of {label!r}; select so that one is")


def null_block(
    whole: xr.Dataset, block: Block, nulls: Mapping[str, dict[str, str]], exclude: Sequence[str]
) -> tuple[Block, np.ndarray]:
    """The tests of each fit's null cell, and whether a fit is its own null."""
    at = {name: labels(block.data, name) for name in (*FIT, "test")}
    is_null = np.ones(block.status.shape[:-1], dtype=bool)
    for name, null in nulls.items():
        others = np.array([null[label] != label for label in at[name]])
        np.moveaxis(is_null, FIT.index(name), 0)[others] = False
        partners = [null[label] for label in at[name]]
        at[name] = partners[:1] if len(set(partners)) == 1 else partners
    return Block.read(whole.sel(at), DECIDING, exclude, block.place), is_null
