"""The Monte Carlo error that a precision target is held against."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from simstudy.analysis.names import SETTINGS
from simstudy.analysis.query import Query
from simstudy.analysis.summary import measure


def largest_mcse(
    cell: xr.Dataset,
    name: str,
    estimators: Sequence[str] = (),
    quantities: Sequence[str] = (),
    level: float = SETTINGS["level"],
    confidence: float = SETTINGS["confidence"],
    remarks: dict[str, None] | None = None,
) -> float:
    """The largest error of a measure over these estimators and quantities; over all, where none is given.

    It is 0 if the measure applies nowhere, and infinite with too few replications to tell. A rate of 0 or 1
    counts as if one more replication had gone the other way, so that it does not pass for exact. `remarks`
    gathers why the measure is absent where it was to be expected.
    """
    where = {key: list(kept) for key, kept in (("estimator", estimators), ("quantity", quantities)) if kept}
    summary = measure(cell, Query([name], where, level, confidence))
    rows, size = summary.rows, summary.rows["replications"]
    if remarks is not None:
        remarks |= dict.fromkeys(summary.remarks.only(lambda cause: rows.empty or not cause.ordinary).sentences())
    least = (rows["slope"].abs() * np.sqrt(size / (size + 1) ** 3)).where(rows["share"].notna(), 0.0)
    return float(np.maximum(rows["mcse"].fillna(np.inf), least).max()) if len(rows) else 0.0
