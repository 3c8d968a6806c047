"""The numbers that a procedure gives for a batch, as the cube stores them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simstudy.arrays import Flags, Floats, Integers
from simstudy.fit_status import Status

_ALWAYS = ("estimate", "se", "statistic", "pvalue", "objective")


@dataclass(frozen=True, eq=False)
class Outcome:
    """One row per replication, in the order of the procedure's quantities, kinds and test labels.

    Attributes:
        optional: those of the cube's optional variables that some row has a value of.
    """

    estimate: Floats
    se: Floats
    statistic: Floats
    pvalue: Floats
    status: Integers
    objective: Floats
    causes: dict[int, str] = field(default_factory=dict)
    warnings: dict[int, str] = field(default_factory=dict)
    optional: dict[str, Floats] = field(default_factory=dict)

    @classmethod
    def blank(cls, count: int, quantities: int, kinds: int, tests: int) -> "Outcome":
        """The outcome of replications that have all failed."""
        shapes = (quantities,), (quantities, kinds), (tests,), (tests,)
        estimate, se, statistic, pvalue = (np.full((count, *shape), np.nan) for shape in shapes)
        status = np.full(count, Status.FAILED, dtype=np.int8)
        return cls(estimate, se, statistic, pvalue, status, np.full(count, np.nan))

    @property
    def numbers(self) -> dict[str, Floats]:
        """Every real variable, by its name in the cube."""
        return {name: getattr(self, name) for name in _ALWAYS} | self.optional

    def further(self, name: str, like: Floats) -> Floats:
        """An optional variable to write into, with the columns of `like`."""
        if name not in self.optional:
            self.optional[name] = np.full((len(self.status), *like.shape[1:]), np.nan)
        return self.optional[name]

    def put(self, rows: Integers, part: "Outcome") -> None:
        """Fill in some rows."""
        for name in (*_ALWAYS, "status"):
            getattr(self, name)[rows] = getattr(part, name)
        for name, values in part.optional.items():
            self.further(name, values)[rows] = values
        self.causes.update({int(rows[row]): cause for row, cause in part.causes.items()})
        self.warnings.update({int(rows[row]): warning for row, warning in part.warnings.items()})

    def clear(self, rows: list[int]) -> None:
        """Make some rows blank again."""
        self.status[rows] = Status.FAILED
        for values in self.numbers.values():
            values[rows] = np.nan
        for row in rows:
            self.causes.pop(row, None)
            self.warnings.pop(row, None)

    def settle(self, status: Any, failed: Flags) -> None:
        """Give each row its status. A failed one keeps no number."""
        self.status[:] = np.where(failed, Status.FAILED, status)
        for values in self.numbers.values():
            values[failed] = np.nan
