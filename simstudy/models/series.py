"""A batch of series that may lie beyond the range of float64."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from simstudy.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Series:
    """yₜ = mantissa[r, t] · 2^exponent[r, t], for replication r.

    The exponent is the frame in which time t is computed: a simulator moves it whenever the path leaves
    2^±32 of it, so mantissas and their fourth powers stay in range. It is never negative, and it is None
    when no path of the batch has needed one. A result must have the same bits whether a row's zero
    exponents are stored or not, since that depends on the rest of the batch.

    Attributes:
        regressors: (replications, n) arrays, by name.
        before: the observations that came first, and on which a fit conditions.
    """

    mantissa: Floats
    exponent: Integers | None = None
    regressors: Mapping[str, Floats] = field(default_factory=dict, kw_only=True)
    before: "Series | None" = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        """Compiled code reads these arrays as they lie in memory."""
        object.__setattr__(self, "mantissa", np.ascontiguousarray(self.mantissa, dtype=float))
        if self.exponent is not None:
            object.__setattr__(self, "exponent", np.ascontiguousarray(self.exponent, dtype=np.int32))

    @classmethod
    def of(cls, y: ArrayLike) -> "Series":
        """One series, or a batch of them, from plain numbers."""
        return cls(np.array(y, dtype=float, order="C", ndmin=2))

    def __len__(self) -> int:
        return len(self.mantissa)

    @property
    def n(self) -> int:
        return self.mantissa.shape[1]

    @property
    def frames(self) -> Integers:
        """The exponents, zeros included."""
        return np.zeros(self.mantissa.shape, dtype=np.int32) if self.exponent is None else self.exponent

    @property
    def y(self) -> Floats:
        """The plain values, which are infinite where they overflow."""
        if self.exponent is None:
            return self.mantissa
        with np.errstate(over="ignore"):
            return np.ldexp(self.mantissa, self.exponent)

    def log_abs(self) -> Floats:
        """log |yₜ|, which never overflows."""
        with np.errstate(divide="ignore"):
            logs = np.log(np.abs(self.mantissa))
        return logs if self.exponent is None else logs + math.log(2) * self.exponent

    def take(self, rows: Integers | slice) -> "Series":
        """Some replications."""
        taken = self._select(rows, slice(None))
        return taken if self.before is None else replace(taken, before=self.before.take(rows))

    def window(self, times: slice) -> "Series":
        """Some times."""
        return self._select(slice(None), times)

    def given_first(self, count: int) -> "Series":
        """The series after so many observations, which become its `before`."""
        return replace(self.window(slice(count, None)), before=self.window(slice(count)))

    def whole(self) -> "Series":
        """The inverse of `given_first`."""
        if (before := self.before) is None:
            return self
        framed = self.exponent is not None or before.exponent is not None
        exponent = np.hstack([before.frames, self.frames]) if framed else None
        regressors = {name: np.hstack([before.regressors[name], x]) for name, x in self.regressors.items()}
        return Series(np.hstack([before.mantissa, self.mantissa]), exponent, regressors=regressors)

    def _select(self, rows: Integers | slice, times: slice) -> "Series":
        exponent = None if self.exponent is None else self.exponent[rows, times]
        regressors = {name: x[rows, times] for name, x in self.regressors.items()}
        return Series(self.mantissa[rows, times], exponent, regressors=regressors)
