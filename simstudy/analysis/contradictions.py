"""What a paper's numbers say of each other."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from simstudy.analysis.names import PLACE, is_rate, measure_names, split_measure

SIGNED = ("truth", "mean", "median", "bias", "median_bias", "relative_bias", "relative_se_error", "quantile")
_SPREADS = {"esd": 1.0, "rmse": 1.0, "variance": 0.5, "mse": 0.5}

Row = Mapping[Any, Any]


def _with_neighbours(cells: pd.DataFrame) -> list[tuple[Row, Mapping[str, Row]]]:
    """Each cell, with the cells of the same table, fit and quantity by measure."""
    rows = cells.assign(n=cells["n"].fillna(0)).to_dict("records")
    places = [tuple(row[key] for key in ("table", *PLACE)) for row in rows]
    neighbours: dict[tuple, dict[str, Row]] = {}
    for row, place in zip(rows, places, strict=True):
        neighbours.setdefault(place, {})[row["measure"]] = row
    return [(row, neighbours[place]) for row, place in zip(rows, places, strict=True)]


def contradictions(cells: pd.DataFrame) -> list[str]:
    """What no sample could give: |bias| ≤ MADE ≤ RMSE always holds, up to the rounding of both numbers."""
    return [_contradiction(*each) for each in _with_neighbours(cells)]


def _contradiction(row: Row, neighbours: Mapping[str, Row]) -> str:
    name, number = row["measure"], row["number"]
    if is_rate(name) and not 0 <= number <= 1:
        return "a rate outside 0 to 1"
    if number < 0 and (stem := split_measure(name)[0]) not in SIGNED and stem in measure_names(()):
        return "negative"
    floors = {"bias": "|bias|", "abs_bias": "|bias|", "mean": "|bias|"} if name in ("rmse", "made") else {}
    for other, called in (floors | ({"made": "MADE"} if name == "rmse" else {})).items():
        if (beside := neighbours.get(other)) is not None:
            floor = abs(beside["number"] - (row["truth"] if other == "mean" else 0))
            if number + (row["unit"] + beside["unit"]) / 2 < floor * (1 - 1e-12):
                return f"{name.upper()} below {called} = {floor:.4g}"
    return ""


def outlier_room(cells: pd.DataFrame) -> list[float]:
    """How far one of the paper's R replications can have moved each figure.

    An outlier x moves a mean by x/R and makes the spread at least x/√R. So a printed spread s beside a mean
    leaves it s/√R. Without one there is no bound.
    """
    found = []
    for row, neighbours in _with_neighbours(cells):
        beside = [(neighbours[name], power) for name, power in _SPREADS.items() if name in neighbours]
        spread = min(((abs(each["number"]) + each["unit"] / 2) ** power for each, power in beside), default=math.inf)
        is_mean = row["measure"] in ("mean", "bias", "abs_bias", "made") and row["their_size"] > 0
        found.append(spread / math.sqrt(row["their_size"]) if is_mean else math.inf)
    return found
