"""Regressors that are exogenous: processes of their own, or recorded values."""

import hashlib
from dataclasses import dataclass, field

import numpy as np

from simstudy.arrays import Floats
from simstudy.formula import Formula
from simstudy.models.model import Model
from simstudy.models.process import Process, Regressor
from simstudy.models.vector.model import VectorModel
from simstudy.streams import Streams


@dataclass(frozen=True)
class Simulated(Regressor):
    """A path of a process, which starts its own burn-in before that of the series.

    Attributes:
        transform: a formula in x, the process's value.
        fixed: whether all replications of a cell have the same path.
    """

    process: Process
    transform: Formula | None = None
    fixed: bool = False

    def paths(self, streams: Streams, burn_in: int, n: int, ahead: int = 0) -> Floats:
        process, own = self.process, Streams.keyed(*streams.labels, replications=0) if self.fixed else streams
        innovations = process.draw(own, process.burn_in + burn_in + n)
        if ahead:
            innovations = np.hstack([innovations, process.draw(own.child("future"), ahead)])
        x = process.path(innovations).y
        x = x if self.transform is None else self.transform({"x": x})
        return np.repeat(x, len(streams), axis=0) if self.fixed else x


@dataclass(frozen=True)
class Column:
    """Values from a file."""

    values: Floats = field(compare=False)
    digest: str

    @classmethod
    def of(cls, values: Floats) -> "Column":
        return cls(values, hashlib.blake2b(values.astype("<f8").tobytes(), digest_size=8).hexdigest())


@dataclass(frozen=True)
class Recorded(Regressor):
    """The first n values of a column, in every replication. The first stands for all of a burn-in.

    A longer path, as for asymptotic theory, repeats them; a forecast goes on with the column.
    """

    column: Column
    n: int

    @property
    def horizon(self) -> int:
        """The values that are left for forecasts."""
        return len(self.column.values) - self.n

    def paths(self, streams: Streams, burn_in: int, n: int, ahead: int = 0) -> Floats:
        values = self.column.values
        x = np.concatenate([np.full(burn_in, values[0]), np.resize(values[: self.n], n), values[n : n + ahead]])
        return np.tile(x, (len(streams), 1))


def regressors_of(model: Model | None) -> tuple[str, ...]:
    """The names of those that a model reads, or the margins of a model of several series."""
    own = model.margin if isinstance(model, VectorModel) else model
    return own.regressors if own else ()
