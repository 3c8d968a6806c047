"""Published numbers against ours.

    z = (ours − published) / √(our error² + the paper's error² + rounding² + (tolerance/3)²)

The paper's error is ours, scaled to its number of replications. For a rate both errors are binomial at the
pooled rate, so that a rate of 0 or 1 does not pass for exact. Rounding is uniform over the last digit.
"""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from simstudy.analysis.names import COMPARATIVE, FIT, KEYS, is_rate, measure_names, split_measure
from simstudy.analysis.selection import axes, description, labels, regular, true_values
from simstudy.analysis.summary import Query, measure

LIMIT = 3.0
FEWEST_CARRIERS = 10
CHANCE = float(special.erfc(LIMIT / np.sqrt(2)))
VERDICTS = ("agrees", "differs", "inconclusive", "unavailable")
COLUMNS = (
    *("paper", "study", "table", *KEYS, "published", "published_replications"),
    *("value", "mcse", "replications", "z", "verdict", "impossible", "note"),
)
_OUTLIER_REACH = 30.0
_FALSE_ALARM = 0.001
_SIGNED = ("truth", "mean", "median", "bias", "median_bias")


def compare(cubes: xr.Dataset | Iterable[xr.Dataset]) -> pd.DataFrame:
    """Each published cell of one or several cubes beside ours, with z and a verdict.

    A cell *agrees* if |z| ≤ 3, and else *differs*. It is *inconclusive* if few replications carry our figure:
    in effect fewer than 10 (Kish's number), or so few that a spread of 0 would agree. Agreement then shows
    nothing, and one more outlier could take the paper's figure far along the heavy tail, so such a cell
    differs only on the other side, or beyond |z| = 30. A cell for which the cube has no figure is
    *unavailable*. `impossible` says how a published number contradicts itself or its neighbours, and `note`
    is the study's remark, which never changes the verdict.
    """
    return joined([_audit(regular(cube)) for cube in ([cubes] if isinstance(cubes, xr.Dataset) else cubes)])


def joined(audits: list[pd.DataFrame]) -> pd.DataFrame:
    """Several audits as one, which is partial if any is."""
    filled = [each for each in audits if len(each)]
    found = pd.concat(filled, ignore_index=True) if filled else pd.DataFrame(columns=list(COLUMNS))
    found.attrs = {"partial": any(each.attrs.get("partial") for each in audits)}
    return found


def _audit(cube: xr.Dataset) -> pd.DataFrame:
    cells = _published(cube)
    if cells.empty:
        return cells
    known = set(measure_names(labels(cube, "se_kind"))) - set(COMPARATIVE)
    summary = measure(cube, Query([name for name in cells["measure"].unique() if name in known] or ["truth"]))
    cells = cells.merge(summary.rows.astype({"n": "Int64"}), how="left", on=list(KEYS))
    truths = true_values(cube)
    places = cells[["scenario", "innovation", "quantity"]].itertuples(index=False, name=None)
    cells["truth"] = [truths.get(place, np.nan) for place in places]
    exact = cells["measure"] == "truth"
    cells.loc[exact, "value"] = cells.loc[exact, "truth"]
    cells.loc[exact, ["mcse", "carriers"]] = (0.0, np.inf)
    cells["replications"] = cells["replications"].fillna(0).astype(np.int64)
    cells["z"] = _z(cells)
    cells["verdict"] = _verdicts(cells)
    cells["impossible"] = _contradictions(cells)
    study = description(cube)
    cells["study"] = study.get("name", "")
    cells["paper"] = study.get("paper") or cells["study"]
    cells = cells[list(COLUMNS)]
    cells.attrs = {"partial": summary.partial}
    return cells


def _published(cube: xr.Dataset) -> pd.DataFrame:
    """The published rows that lie within the selection. A key left blank is that of the only label."""
    known = axes(cube).labels
    valid = {key: {*each, None} for key, each in known.items()}
    rows = [_cell(row, known) for row in cube.attrs.get("published") or ()]
    cells = pd.DataFrame([row for row in rows if all(row[key] in valid[key] for key in known)])
    if cells.empty:
        return cells
    cells = cells.astype({"n": "Int64", "published_replications": "Int64"})
    return cells.fillna({key: "" for key in KEYS if key != "n"})


def _cell(row: Mapping[str, Any], known: Mapping[str, Any]) -> dict[str, Any]:
    cell = {key: row.get(key) or None for key in KEYS}
    if row["measure"] != "truth":
        cell |= {key: known[key][0] for key in FIT if cell[key] is None and len(known[key]) == 1}
    printed = str(row["value"])
    return cell | {
        "table": str(row.get("table") or ""),
        "n": cell["n"] and int(cell["n"]),
        "published": printed,
        "number": float(printed),
        "unit": 10.0 ** int(Decimal(printed).as_tuple().exponent),
        "published_replications": int(row["replications"]) if row.get("replications") else None,
        "tolerance": float(row.get("tolerance") or 0),
        "note": row.get("note") or "",
    }


def _z(cells: pd.DataFrame) -> pd.Series:
    ours, theirs, size = cells["value"], cells["number"], cells["replications"].astype(float)
    their_size = cells["published_replications"].astype(float).fillna(size)
    error = cells["mcse"] * np.sqrt(1 + size / their_size).fillna(1)
    pooled = (size * ours + their_size * theirs.clip(0, 1)) / (size + their_size)
    binomial = np.sqrt((pooled * (1 - pooled)).clip(lower=0) * (1 / size + 1 / their_size))
    error = error.where(~cells["measure"].map(is_rate), binomial)
    printing = np.hypot(cells["unit"] / np.sqrt(12), cells["tolerance"] * theirs / LIMIT)
    return (ours - theirs) / np.hypot(error, printing)


def _verdicts(cells: pd.DataFrame) -> np.ndarray:
    z, spread = cells["z"], ~(cells["measure"].isin([*_SIGNED, "abs_bias"]) | cells["measure"].map(is_rate))
    zero_would_agree = spread & (cells["value"] < LIMIT * np.sqrt(2) * cells["mcse"])
    fragile = ~(cells["carriers"] >= FEWEST_CARRIERS) | zero_would_agree
    cases = {
        "unavailable": cells["value"].isna(),
        "inconclusive": fragile & ~(z * cells["pull"] > LIMIT) & ~(z.abs() > _OUTLIER_REACH),
        "agrees": z.abs() <= LIMIT,
    }
    return np.select(list(cases.values()), list(cases), "differs")


def _contradictions(cells: pd.DataFrame) -> list[str]:
    """What no sample could give: |bias| ≤ MADE ≤ RMSE always holds, up to the rounding of both numbers."""
    rows = cells.assign(n=cells["n"].fillna(0)).to_dict("records")
    neighbours: dict[tuple, dict[str, Any]] = {}
    for row in rows:
        neighbours.setdefault(_place(row), {})[row["measure"]] = row
    return [_contradiction(row, neighbours[_place(row)]) for row in rows]


def _place(row: Mapping[Any, Any]) -> tuple:
    return tuple(row[key] for key in ("table", *KEYS[:-1]))


def _contradiction(row: Mapping[Any, Any], neighbours: Mapping[str, Any]) -> str:
    name, number = row["measure"], row["number"]
    if is_rate(name) and not 0 <= number <= 1:
        return "a rate outside 0 to 1"
    if number < 0 and split_measure(name)[0] not in _SIGNED:
        return "negative"
    floors = {"bias": "|bias|", "abs_bias": "|bias|", "mean": "|bias|"} if name in ("rmse", "made") else {}
    for other, called in (floors | ({"made": "MADE"} if name == "rmse" else {})).items():
        if (beside := neighbours.get(other)) is not None:
            floor = abs(beside["number"] - (row["truth"] if other == "mean" else 0))
            if number + (row["unit"] + beside["unit"]) / 2 < floor * (1 - 1e-12):
                return f"{name.upper()} below {called} = {floor:.4g}"
    return ""


def tally(audit: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Per group: the cells, by verdict and with |z| ≤ 3, and the differences without a note or by chance."""
    counts = pd.DataFrame({verdict: audit["verdict"] == verdict for verdict in VERDICTS})
    counts.insert(0, "cells", 1)
    counts["within"] = audit["z"].abs() <= LIMIT
    counts["unexplained"] = counts["differs"] & (audit["note"] == "")
    counts["impossible"] = audit["impossible"] != ""
    counts["chance"] = CHANCE * (audit["replications"] > 0)
    return counts.groupby([audit[key] for key in by] or np.zeros(len(audit)), sort=False).sum()


def shortfall(audit: pd.DataFrame) -> str:
    """Why a strict audit fails, or "". Chance alone exceeds the allowance in 1 audit of 1,000."""
    open_cells = audit[audit["note"] == ""]
    if absent := int((open_cells["verdict"] == "unavailable").sum()):
        return f"{absent:,} published cells without a note have no figure of ours"
    if audit.attrs.get("partial"):
        return "the results are partial"
    simulated, differs = open_cells["replications"] > 0, open_cells["verdict"] == "differs"
    if exact := int((differs & ~simulated).sum()):
        return f"{exact:,} cells without a note differ although they have no Monte Carlo error"
    size = int(simulated.sum())
    allowed = int(np.argmax(special.bdtrc(np.arange(size + 1), size, CHANCE) <= _FALSE_ALARM))
    if differs.sum() > allowed:
        return f"{differs.sum():,} cells without a note differ; chance explains at most {allowed:,}"
    return ""
