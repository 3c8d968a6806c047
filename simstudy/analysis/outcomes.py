"""How the fits behind a table ended, in words."""

import math
from collections.abc import Sequence

import pandas as pd

from simstudy.analysis.names import CELL
from simstudy.fit_status import Status

STATUSES = tuple(status.name.lower() for status in Status)
_PHRASES = {"failed": "failed", "not_converged": "did not converge", "boundary": "ended on a boundary"}
_MOST_ESTIMATORS = 8


def outcome_notes(outcomes: pd.DataFrame, exclude: Sequence[str] = ()) -> list[str]:
    """Whether the results are partial (first), and how many fits failed, stalled or met a boundary."""
    totals = outcomes[list(STATUSES)].sum()
    due, notes = int(totals.sum()), []
    if totals["pending"]:
        notes.append(f"Partial results: {due - totals['pending']:,} of {due:,} fits are done.")
    if not totals[list(_PHRASES)].any():
        if set(outcomes["estimator"]) == {"none"}:
            return notes or [f"None of the {due:,} replications failed."]
        return notes or [f"None of the {due:,} fits failed, was unconverged or ended on a boundary."]
    estimators = outcomes["estimator"].nunique()
    if 1 < estimators <= _MOST_ESTIMATORS:
        groups = [(_fits_by(str(name)), rows) for name, rows in outcomes.groupby("estimator", sort=False)]
    else:
        groups = [("fits", outcomes)]
    notes += [_sentence(fits, rows) for fits, rows in groups if rows[list(_PHRASES)].to_numpy().any()]
    if left_out := [_PHRASES[name] for name in exclude]:
        return [*notes, f"Fits that {' or '.join(left_out)} are left out."]
    return [*notes, "Every finite estimate is used."]


def _fits_by(estimator: str) -> str:
    return "samples that were tested without an estimator" if estimator == "none" else f"fits by {estimator}"


def _sentence(fits: str, outcomes: pd.DataFrame) -> str:
    done = outcomes[list(STATUSES[1:])].sum(axis=1)
    several = len(outcomes.drop_duplicates(list(CELL))) > 1
    parts = []
    for status, phrase in _PHRASES.items():
        if count := outcomes[status].sum():
            worst = 100 * (outcomes[status] / done).max()
            parts.append(f"{count:,} {phrase}" + f" (up to {_percent(worst)}% of a cell)" * several)
    return f"Of {done.sum():,} {fits}, {', '.join(parts)}."


def _percent(share: float) -> str:
    """Two figures, or more where those would make nearly all of a cell the whole of it."""
    return f"{float(f'{share:.2g}') if share < 99.5 else math.floor(10 * share) / 10:g}"
