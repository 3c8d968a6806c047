"""Formulas of measures, and averages over a key, with Monte Carlo errors by the delta method.

Each figure carries its influence values (see `Statistic.influence`), so the errors count every correlation
between figures that rest on the same replications.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from simstudy.analysis.names import PLACE, SETTINGS
from simstudy.analysis.where import Axes
from simstudy.arrays import Floats
from simstudy.formula import Formula

NUMBERS = ("value", "mcse", "replications", "carriers", "pull", "share", "slope")
_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Figures:
    """One measure wherever it applies.

    Attributes:
        rows: the positions on the axes of `PLACE`; `level` and `confidence` if it depends on them; `NUMBERS`.
            If it is a function of one rate, `share` is that rate and `slope` the derivative by it.
        influence: a row for each.
    """

    rows: pd.DataFrame
    influence: Floats

    @property
    def keys(self) -> list[str]:
        return [key for key in (*PLACE, *SETTINGS) if key in self.rows]

    def take(self, kept: np.ndarray) -> "Figures":
        return Figures(self.rows[kept].reset_index(drop=True), self.influence[kept])


def evaluated(formula: Formula, inputs: Mapping[str, Figures], axes: Axes) -> Figures:
    """A formula wherever all of its measures apply, and its other names have values."""
    places, *others = (each.rows[each.keys].assign(**{f"@{name}": each.rows.index}) for name, each in inputs.items())
    for other in others:
        places = places.merge(other)
    constants = {name: _constant(name, places, axes) for name in formula.names if name not in inputs}
    kept = ~np.isnan([*constants.values(), np.zeros(len(places))]).any(axis=0)
    at = {name: places[f"@{name}"].to_numpy()[kept] for name in inputs}
    parts = {name: {key: inputs[name].rows[key].to_numpy()[rows] for key in NUMBERS} for name, rows in at.items()}
    values = {name: each[kept] for name, each in constants.items()} | {n: each["value"] for n, each in parts.items()}
    slopes = {name: _slope(formula, values, name, each["mcse"]) for name, each in parts.items()}
    influence: Floats = sum(slopes[name][:, None] * inputs[name].influence[rows] for name, rows in at.items())  # type: ignore[assignment]
    sizes = np.array([each["replications"] for each in parts.values()])
    alone = np.count_nonzero(sizes, axis=0) == 1

    def of_sole_input(key: str, by_slope: bool) -> Floats:
        terms = [each[key] * (slopes[name] if by_slope else 1) for name, each in parts.items()]
        return np.where(alone, np.where(sizes > 0, terms, 0).sum(axis=0), np.nan)

    rows = places.loc[kept, [key for key in places if not key.startswith("@")]].reset_index(drop=True)
    rows = rows.assign(
        value=formula(values),
        mcse=np.hypot.reduce(influence, axis=1, initial=0.0),
        replications=np.where(sizes > 0, sizes, sizes.max(axis=0)).min(axis=0),
        carriers=np.min([each["carriers"] for each in parts.values()], axis=0),
        pull=np.nan_to_num(np.sign(of_sole_input("pull", True))),
        share=of_sole_input("share", False),
        slope=of_sole_input("slope", True),
    )
    return Figures(rows, influence)


def _constant(name: str, places: pd.DataFrame, axes: Axes) -> Floats:
    """n, a swept value, the level or the confidence of each place; NaN where it has none."""
    if name in axes.sweeps:
        along, values = axes.sweeps[name]
        return np.array([values[label] for label in axes.labels[along]], dtype=float)[places[along]]
    if name == "n":
        return np.array([size or np.nan for size in axes.labels["n"]], dtype=float)[places["n"]]
    return places[name].to_numpy() if name in SETTINGS else np.full(len(places), np.nan)


def _slope(formula: Formula, values: Mapping[str, Floats], name: str, mcse: Floats) -> Floats:
    """The derivative by one measure. It is taken from one side at a kink, or at the edge of the formula's domain."""
    step = _STEP * np.where(mcse > 0, mcse, np.abs(values[name]) + (values[name] == 0))
    step = np.maximum(step, 1e-9 * np.abs(values[name]))
    below, at, above = (formula({**values, name: values[name] + side * step}) for side in (-1, 0, 1))
    left, right = (at - below) / step, (above - at) / step
    steeper = np.where(np.isnan(right) | (np.abs(left) > np.abs(right)), left, right)
    found = np.where(left * right > 0, (left + right) / 2, steeper)
    return np.where(mcse == 0, np.nan_to_num(found), found)


def pooled(figures: Figures, key: str, axes: Axes, keep_others: bool) -> tuple[Figures, Axes]:
    """The averages over a key, and the axes with their labels. Figures that lack the key stay or are dropped."""
    if key not in axes.keys:
        return figures.take(np.full(len(figures.rows), keep_others)), axes
    along, (merged, wider) = axes.dimension(key), axes.pooled(key)
    position = {label: i for i, label in enumerate(wider.labels[along])}
    targets = [
        position[merged.get(label, label)] if keep_others or label in merged else -1 for label in axes.labels[along]
    ]
    codes = np.array(targets, dtype=np.intp)[figures.rows[along]]
    figures = Figures(figures.rows.assign(**{along: codes}), figures.influence).take(codes >= 0)
    groups = figures.rows.groupby(figures.keys, sort=True)
    rows, number, size = groups[list(NUMBERS[2:4])].min().reset_index(), groups.ngroup(), groups.size().to_numpy()
    influence = np.zeros((len(rows), figures.influence.shape[1]))
    np.add.at(influence, number, figures.influence)
    influence /= size[:, None]
    means = {
        name: np.bincount(number, figures.rows[name], len(rows)) / size for name in ("value", "pull", *NUMBERS[5:])
    }
    means["share"] = np.where(size == 1, means["share"], np.nan)
    return Figures(rows.assign(**means, mcse=np.hypot.reduce(influence, axis=1, initial=0.0)), influence), wider
