"""The Monte Carlo error that a precision target is held against."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from simstudy.analysis.query import Query
from simstudy.analysis.summary import measure


def largest_mcse(cell: xr.Dataset, name: str, estimators: Sequence[str] = (), quantities: Sequence[str] = ()) -> float:
    """The largest error of a measure over these estimators and quantities; over all, where none is given.

    It is 0 if the measure applies nowhere, and infinite with too few replications to tell. A rate of 0 or 1
    counts as if one more replication had gone the other way, so that it does not pass for exact.
    """
    where = {key: list(kept) for key, kept in (("estimator", estimators), ("quantity", quantities)) if kept}
    rows = measure(cell, Query([name], where)).rows
    size = rows["replications"]
    least = (rows["slope"].abs() * np.sqrt(size / (size + 1) ** 3)).where(rows["share"].notna(), 0.0)
    return float(np.maximum(rows["mcse"].fillna(np.inf), least).max()) if len(rows) else 0.0
