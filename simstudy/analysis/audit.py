"""Published numbers against ours.

    z = (ours − published) / √(our error² + the paper's error² + rounding² + (tolerance/3)²)

The paper's error is ours, scaled to its number of replications. For a rate both errors are binomial at the
pooled rate, so that a rate of 0 or 1 does not pass for exact; where events are too few for a normal law, |z| is
at most that of the exact test. Rounding is uniform over the last digit.
"""

import json
import logging
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from simstudy.analysis.contradictions import SIGNED, contradictions, outlier_room
from simstudy.analysis.derived import NUMBERS
from simstudy.analysis.names import FIT, KEYS, PLACE, SETTINGS, is_rate, split_measure
from simstudy.analysis.offer import Offer
from simstudy.analysis.pairing import null_labels
from simstudy.analysis.query import Query
from simstudy.analysis.selection import axes, description, labels, offer, regular, select, true_values
from simstudy.analysis.settings import Declared, Settings
from simstudy.analysis.summary import measure
from simstudy.analysis.where import Axes
from simstudy.errors import InputError

log = logging.getLogger(__name__)

LIMIT = 3.0
FEWEST_CARRIERS = 10
CHANCE = float(special.erfc(LIMIT / np.sqrt(2)))
VERDICTS = ("agrees", "differs", "inconclusive", "unavailable", "undefined")
COLUMNS = (
    *("paper", "study", "table", *KEYS, "published", "published_replications"),
    *("value", "mcse", "replications", "z", "verdict", "impossible", "note", "mark", *SETTINGS, "reason"),
)
_HEAVY_KURTOSIS = 10.0
_OUTLIER_REACH = 30.0
_FALSE_ALARM = 0.001
_FEW_EVENTS = 5


def compare(cubes: xr.Dataset | Iterable[xr.Dataset]) -> pd.DataFrame:
    """Each published cell of one or several cubes beside ours, with z and a verdict.

    A cell *agrees* if −3 ≤ z ≤ 3, and else *differs*. It is *inconclusive* if our replications have heavy tails and
    a few of them carry our figure, unless it differs by more than an outlier would explain. It is *unavailable*
    if the cube has no such figure, for a `reason`, and *undefined* if it is marked as a quantity that the paper
    never defines. `impossible` says how a published number contradicts itself or its neighbours. Neither
    `note` nor the `mark` of a known difference changes a verdict.
    """
    return joined([_audit(regular(cube)) for cube in ([cubes] if isinstance(cubes, xr.Dataset) else cubes)])


def joined(audits: list[pd.DataFrame]) -> pd.DataFrame:
    """Several audits as one, which is partial if any is."""
    filled = [each for each in audits if len(each)]
    found = pd.concat(filled, ignore_index=True) if filled else pd.DataFrame(columns=list(COLUMNS))
    found.attrs = {"partial": any(each.attrs.get("partial") for each in audits)}
    return found


def _audit(cube: xr.Dataset) -> pd.DataFrame:
    study, offered = description(cube), offer(cube)
    cells = _published(cube, axes(cube), offered)
    if cells.empty:
        return cells
    parts = [_measured(cube, part, offered, each) for each, part in cells.groupby("settings", sort=False)]
    cells = pd.concat([part for part, _ in parts]).sort_index()
    cells["truth"] = _truths(cube, cells)
    exact = (cells["measure"] == "truth") & cells["truth"].notna()
    cells.loc[exact, "value"] = cells.loc[exact, "truth"]
    cells.loc[exact, ["mcse", "carriers", "reason"]] = (0.0, np.inf, "")
    cells["replications"] = cells["replications"].fillna(0).astype(np.int64)
    cells["their_size"] = cells["published_replications"].astype(float).fillna(cells["replications"])
    error = _error(cells)
    bound = _exact_bound(cells)
    cells["z"] = ((cells["value"] - cells["number"]) / error).clip(-bound, bound)
    cells["verdict"] = _verdicts(cells, offered, np.array(outlier_room(cells)) / error)
    cells["impossible"] = contradictions(cells)
    cells["study"] = study.get("name", "")
    cells["paper"] = study.get("paper") or cells["study"]
    cells = cells.assign(n=cells["n"].astype("Int64").replace(0, pd.NA))[list(COLUMNS)]
    cells.attrs = {"partial": any(partial for _, partial in parts)}
    return cells


def _published(cube: xr.Dataset, known: Axes, offered: Offer) -> pd.DataFrame:
    """The published rows that lie within the selection, each with its settings."""
    published, rows = cube.attrs.get("published") or (), []
    declared = Declared(description(cube).get("tables", {}), known, offered)
    pools = {name: offered.pools(name) for name in {row["measure"] for row in published}}
    valid = {name: {k: {*each, None} for k, each in known.widened(keys).labels.items()} for name, keys in pools.items()}
    for row in published:
        cell = _cell(row, known.labels)
        if all(cell[key] in valid[row["measure"]][key] for key in PLACE):
            settings, needed = declared.settings(row), offered.settings(row["measure"])
            levels = {
                key: getattr(settings, key) if key in needed and not settings.lack else np.nan for key in SETTINGS
            }
            rows.append(cell | levels | {"settings": settings})
    if not rows:
        return pd.DataFrame()
    cells = pd.DataFrame(rows).astype({"published_replications": "Int64", "n": "Int64"})
    return cells.fillna(dict.fromkeys(KEYS, "") | {"n": 0}).astype({"n": np.int64})


def _cell(row: Mapping[str, Any], known: Mapping[str, Any]) -> dict[str, Any]:
    """A key left blank is that of the only label."""
    cell = {key: row.get(key) or None for key in KEYS}
    if row["measure"] != "truth":
        cell |= {key: known[key][0] for key in FIT if cell[key] is None and len(known[key]) == 1 and row.get(key) != 0}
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
        "mark": row.get("mark") or "",
    }


def _measured(cube: xr.Dataset, cells: pd.DataFrame, offered: Offer, settings: Any) -> tuple[pd.DataFrame, bool]:
    """Cells of the same settings with our figures, and whether those are partial."""
    level, confidence, null, baseline, doubt, lack = Settings(*settings)
    names = [name for name in cells["measure"].unique() if name in offered] or ["truth"]
    unpooled = not any(map(offered.pools, names))
    where = {key: list(cells[key].unique()) for key in FIT[:2] if null != "{}" and unpooled}
    query = Query(names, where, level, confidence, null=json.loads(null), baseline=baseline, statistics=True)
    if lack := lack or _out_of_reach(cube, query):
        return cells.assign(**dict.fromkeys(NUMBERS, np.nan), reason=lack), False
    if doubt:
        log.warning("%s: %s; the published file can say which in a column", description(cube).get("name", ""), doubt)
    summary = measure(cube, query)
    found = cells.merge(summary.rows, how="left", on=list(KEYS)).set_index(cells.index)
    reasons = [
        "" if pd.notna(row.value) else summary.remarks.reason(row.measure, row.estimator, row.quantity)
        for row in found.itertuples()
    ]
    return found.assign(reason=reasons), summary.partial


def _out_of_reach(cube: xr.Dataset, query: Query) -> str:
    """Why the null or the baseline is not to be had in this selection, or ""."""
    if query.baseline and query.baseline not in labels(cube, "estimator"):
        return f"the baseline {query.baseline} is not in the selection"
    try:
        if query.null:
            null_labels(cube, select(cube, query.where), query.null)
    except InputError as error:
        return str(error.problems[0])
    return ""


def _truths(cube: xr.Dataset, cells: pd.DataFrame) -> list[float]:
    """A cell that states no n has a true value only if that is the same at every n."""
    truths, sizes = true_values(cube), labels(cube, "n")
    found = []
    for scenario, innovation, n, quantity in cells[[*FIT[:3], "quantity"]].itertuples(index=False, name=None):
        values = {truths.get((scenario, innovation, size, quantity)) for size in ([n] if n else sizes)} - {None}
        found.append(values.pop() if len(values) == 1 else np.nan)
    return found  # type: ignore[return-value]


def _error(cells: pd.DataFrame) -> pd.Series:
    """The standard error of the difference. A formula of one rate, such as per cent, is treated as that rate."""
    size, their_size, share, slope = (
        cells["replications"].astype(float),
        *(cells[k] for k in ("their_size", "share", "slope")),
    )
    both = (1 + size / their_size).fillna(1)
    pooled = _pooled_rate(cells)
    beyond_binomial = (cells["mcse"] ** 2 - slope**2 * share * (1 - share) / size).clip(lower=0)
    of_rate = np.sqrt((slope**2 * (pooled * (1 - pooled)).clip(lower=0) / size + beyond_binomial) * both)
    printing = np.hypot(cells["unit"] / np.sqrt(12), cells["tolerance"] * cells["number"] / LIMIT)
    return np.hypot(of_rate.fillna(cells["mcse"] * np.sqrt(both)), printing)


def _pooled_rate(cells: pd.DataFrame) -> pd.Series:
    size, their_size, share = cells["replications"].astype(float), cells["their_size"], cells["share"]
    theirs = (share + (cells["number"] - cells["value"]) / cells["slope"]).clip(0, 1)
    return (size * share + their_size * theirs) / (size + their_size)


def _exact_bound(cells: pd.DataFrame) -> np.ndarray:
    """The |z| of rare events: given their number in both studies, those in ours are binomial. Else infinite."""
    size, their_size, share = (cells[key].to_numpy(float) for key in ("replications", "their_size", "share"))
    pooled = _pooled_rate(cells).to_numpy(float)
    with np.errstate(all="ignore"):
        rarer, part = np.minimum(pooled, 1 - pooled), size / (size + their_size)
        ours = size * np.where(pooled < 0.5, share, 1 - share)
        theirs = np.maximum(rarer * (size + their_size) - ours, 0)
        tail = np.fmin(special.betainc(ours, theirs + 1, part), special.betainc(theirs, ours + 1, 1 - part))
        few = rarer * np.minimum(size, their_size) < _FEW_EVENTS
        return np.where(few & (tail >= 0), -special.ndtri(np.minimum(tail, 0.5)), np.inf)


def _verdicts(cells: pd.DataFrame, offered: Offer, room: pd.Series) -> np.ndarray:
    """`room` is how far, in errors, the paper's other numbers let an outlier have moved its figure."""

    def is_spread(name: str) -> bool:
        return not any(is_rate(each) or split_measure(each)[0] in (*SIGNED, "abs_bias") for each in offered.bases(name))

    z, carriers = cells["z"], cells["carriers"]
    heavy_tails = cells["replications"] > _HEAVY_KURTOSIS * carriers
    zero_would_agree = cells["measure"].map(is_spread) & (cells["value"].abs() < LIMIT * np.sqrt(2) * cells["mcse"])
    fragile = heavy_tails & ((carriers < FEWEST_CARRIERS) | zero_would_agree)
    beyond_an_outlier = (z * cells["pull"] > LIMIT) | (z.abs() > np.fmin(_OUTLIER_REACH, LIMIT + room))
    cases = {
        "undefined": cells["mark"] == "undefined",
        "differs": np.isinf(cells["value"]),
        "unavailable": z.isna(),
        "inconclusive": fragile & ~beyond_an_outlier,
        "agrees": z.abs() <= LIMIT,
    }
    return np.select(list(cases.values()), list(cases), "differs")


def tally(audit: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Per group: the cells, by verdict and with |z| ≤ 3, and the unmarked and chance differences."""
    counts = pd.DataFrame({verdict: audit["verdict"] == verdict for verdict in VERDICTS})
    counts.insert(0, "cells", 1)
    counts["within"] = (audit["z"].abs() <= LIMIT) & ~counts["undefined"]
    counts["unmarked"] = counts["differs"] & (audit["mark"] == "")
    counts["impossible"] = audit["impossible"] != ""
    counts["chance"] = CHANCE * ((audit["replications"] > 0) & ~counts["undefined"])
    return counts.groupby([audit[key] for key in by] or np.zeros(len(audit)), sort=False).sum()


def shortfall(audit: pd.DataFrame) -> str:
    """Why a strict audit fails, or "". Only a marked cell is excused.

    Chance alone takes one cell beyond Bonferroni's bound in 1 audit of 1,000, and as rarely too many beyond 3.
    """
    if absent := int(((audit["verdict"] == "unavailable") & (audit["mark"] == "")).sum()):
        return f"{absent:,} published cells have no figure of ours"
    if audit.attrs.get("partial"):
        return "the results are partial"
    cells = audit[audit["mark"] == ""]
    simulated, differs = cells["replications"] > 0, cells["verdict"] == "differs"
    if exact := int((differs & ~simulated).sum()):
        return f"{exact:,} unmarked cells differ although they have no Monte Carlo error"
    size = int(simulated.sum())
    bound = -special.stdtrit(np.maximum(cells["replications"].astype(float) - 1, 1), _FALSE_ALARM / 2 / max(size, 1))
    if len(gross := cells[differs & ~(cells["z"].abs() <= bound)]):
        worst = gross.iloc[int(np.argmax(gross["z"].abs().fillna(np.inf)))]
        place = ", ".join(f"n = {worst[k]}" if k == "n" else worst[k] for k in KEYS if pd.notna(worst[k]) and worst[k])
        count = f"{len(gross):,} unmarked cells differ" if len(gross) > 1 else "an unmarked cell differs"
        return f"{count} by more than chance explains, up to z = {worst['z']:,.1f} ({place})"
    allowed = int(np.argmax(special.bdtrc(np.arange(size + 1), size, CHANCE) <= _FALSE_ALARM))
    if differs.sum() > allowed:
        return f"{differs.sum():,} unmarked cells differ; chance explains at most {allowed:,}"
    return ""
