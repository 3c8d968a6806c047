"""Reading what a user's generator returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simstudy.arrays import Floats
from simstudy.extend.calls import ContractError
from simstudy.extend.copies import own_copy, unstacked
from simstudy.extend.results import Draw


class Draws:
    """The samples of a batch, each with its own true values. A sample is copied, since a buffer may be reused."""

    def __init__(self, count: int, shared: Mapping[str, Any]) -> None:
        self.shared, self.stacked = shared, False
        self.data: list[Any] = [None] * count
        self.truths: dict[int, dict[str, Any]] = {}

    def one(self, row: int, drawn: Any) -> None:
        if type(drawn) is Draw:
            drawn, self.truths[row] = drawn.data, _true_values(drawn.truth, 0)
        self.data[row] = own_copy(drawn)

    def many(self, rows: list[int], drawn: Any) -> None:
        drawn, truth = (drawn.data, _true_values(drawn.truth, 1)) if type(drawn) is Draw else (drawn, {})
        self.stacked = not isinstance(drawn, list)
        try:
            samples = dict(zip(rows, unstacked(own_copy(drawn)), strict=True))
            columns = {name: np.broadcast_to(each, (len(rows), *each.shape[1:])) for name, each in truth.items()}
        except (TypeError, ValueError):
            raise ContractError("it must return a sample, and each true value, for every generator in `rng`") from None
        for i, (row, sample) in enumerate(samples.items()):
            if type(sample) is Draw:
                sample, self.truths[row] = sample.data, _true_values(sample.truth, 0)
            elif columns:
                self.truths[row] = {name: values[i] for name, values in columns.items()}
            self.data[row] = sample

    def clear(self, rows: list[int]) -> None:
        for row in rows:
            self.data[row] = None
            self.truths.pop(row, None)

    def truth(self) -> dict[str, Floats]:
        """(replications,) or (replications, entries) by name; NaN where a replication has none."""
        given = {name: dict.fromkeys(range(len(self.data)), value) for name, value in self.shared.items()}
        for row, values in self.truths.items():
            for name, value in values.items():
                given.setdefault(name, {})[row] = value
        return {name: _padded(by_row, len(self.data)) for name, by_row in given.items()}


def _true_values(truth: Any, axes: int) -> dict[str, Any]:
    try:
        values = {name: np.array(value, dtype=float) for name, value in truth.items()}
    except (AttributeError, TypeError, ValueError):
        raise ContractError("the truth of a Draw must be a dict of numbers or arrays") from None
    if any(value.ndim > axes + 1 for value in values.values()):
        raise ContractError("a true value must be a number, or an array with one axis")
    return values


def _padded(by_row: Mapping[int, Any], count: int) -> Floats:
    lengths = [len(value) for value in by_row.values() if getattr(value, "ndim", 0)]
    table = np.full((count, max(lengths)) if lengths else count, np.nan)
    if not lengths:
        table[list(by_row)] = list(by_row.values())
    for row, value in by_row.items() if lengths else ():
        table[row, : len(value) if np.ndim(value) else None] = value
    return table
