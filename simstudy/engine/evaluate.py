"""Simulating and fitting a batch of one cell's replications."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simstudy import activity
from simstudy.cube.codec import TEXT, blank
from simstudy.engine.pace import LANES
from simstudy.faults import raise_if_of_machine
from simstudy.fit_status import Status

if TYPE_CHECKING:
    from simstudy.inference.procedure.procedure import Outcome
    from simstudy.models.process import Sample
    from simstudy.study.design import Study

Values = dict[str, NDArray[Any]]
"""One estimator's results on a batch, by the cube's variable. A variable may be left out if it is blank."""

_OBSERVATIONS = 3 * 2**19
_OBSERVATIONS_TO_FILL_LANES = 2**21
_LONGEST_TEXT = 500


class Cell(NamedTuple):
    scenario: str
    innovation: str
    n: int

    @property
    def length(self) -> int:
        """What its cost is taken to grow with. A generator that takes no n has n = 0."""
        return max(self.n, 1)


def batch_size(study: "Study", cell: Cell) -> int:
    """The most replications to hold at once: some megabytes of series, in whole sets of vector lanes."""
    source = study.source(*cell)
    length = cell.length + getattr(source, "burn_in", 0)
    if (series := getattr(getattr(source, "model", None), "series", 1)) > 1:
        length = series * length + len(study.quantities) ** 2 // 4  # their covariance matrices may outweigh them
    whole_sets = _OBSERVATIONS // length // LANES * LANES
    return whole_sets or min(max(_OBSERVATIONS_TO_FILL_LANES // length, 1), LANES)


def simulate(study: "Study", cell: Cell, rows: range) -> "Sample":
    from simstudy.streams import Streams  # a Dask scheduler imports this module, and needs no compiler

    streams = Streams.keyed(*study.stream_labels(*cell), replications=np.arange(rows.start, rows.stop))
    return study.source(*cell).simulate(streams, cell.n)


def evaluate(study: "Study", cell: Cell, estimators: tuple[str, ...], rows: range) -> list[tuple[range, list[Values]]]:
    """Each estimator's results on these replications, in one stretch unless a simulation raised."""
    activity.turn_to(activity.NONE)
    try:
        sample = simulate(study, cell, rows)
    except (Exception, SystemExit) as error:
        raise_if_of_machine(error)
        if len(rows) == 1:
            return [(rows, [failed(f"simulation: {type(error).__name__}: {error}")] * len(estimators))]
        halves = rows[: len(rows) // 2], rows[len(rows) // 2 :]
        return [stretch for half in halves for stretch in evaluate(study, cell, estimators, half)]
    results = []
    for position, label in enumerate(estimators):
        activity.turn_to(position)
        results.append(values_of(study.procedure(cell.scenario, cell.innovation, label, cell.n).apply(sample)))
    return [(rows, results)]


def values_of(outcome: "Outcome") -> Values:
    values: Values = {**outcome.numbers, "status": outcome.status}
    texts = {"cause": outcome.causes, "warning": outcome.warnings}
    return values | {name: _texts(by_row, len(outcome.status)) for name, by_row in texts.items() if by_row}


def failed(cause: str) -> Values:
    """The results of one replication that gave none."""
    return {"status": np.array([Status.FAILED]), "cause": _texts({0: cause}, 1)}


def _texts(by_row: Mapping[int, str], count: int) -> NDArray[Any]:
    texts = blank((count,), TEXT)
    for row, text in by_row.items():
        texts[row] = " ".join(text.split())[:_LONGEST_TEXT].encode(errors="backslashreplace").decode()
    return texts
