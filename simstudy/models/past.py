"""What a part of a model may read at time t. The same calls serve arrays and, for the compiler, symbols."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, TypeAlias

Presample: TypeAlias = Literal["zero", "sample", "backcast", "first", "condition"]
Values: TypeAlias = Any
"""One number for each path: an array, or the symbol that stands for one."""
Function: TypeAlias = Callable[[Values], Values]

REGRESSOR, STATE = "regressor ", "state "


class Past:
    """The past of many paths, with one entry for each. A lag of 1 is time t - 1.

    A lag of 0 is the present, for what is settled by then: σ in the mean, a part's own state, or y and e in
    a state that is only read later. Lags that reach before the first observation give the presample.

    Attributes:
        t: the number of values so far, those of a burn-in included.
        presample: the convention for the times before them.
        law: that of the innovations, at the shapes being tried, for a part that sets `uses_law`.
    """

    presample: Presample = "zero"
    law: Any

    def __init__(self, history: Mapping[str, Any], presample: Mapping[str, Values]) -> None:
        self._history, self._before = history, presample
        self.t: Any = 0

    @property
    def time(self) -> Values:
        """1 at the first observation of a sample, and 0 or less during a burn-in."""
        return self.t + self._before.get("time", 0) + 1

    def y(self, lag: int = 1) -> Values:
        """The series."""
        return self._lagged("y", _checked(lag))

    def e(self, lag: int = 1) -> Values:
        """The shock: the series less its conditional mean."""
        return self._lagged("e", _checked(lag))

    def sigma(self, lag: int = 1) -> Values:
        """The conditional scale."""
        return self._lagged("sigma", _checked(lag))

    def x(self, name: str, lag: int = 0) -> Values:
        """A regressor. Its presample is its first value."""
        return self._lagged(REGRESSOR + name, _checked(lag))

    def state(self, name: str, lag: int = 1) -> Values:
        """What the method of this name, marked by `@state`, gave."""
        return self._lagged(STATE + name, _checked(lag))

    def news(self, function: Function, lag: int = 1, of: str = "e", level: Function | None = None) -> Values:
        """A function of a past shock, or of a past "y". Its presample is its `average`, or else `level` of σ₀."""
        if self._reaches(of, _checked(lag)):
            return function(self._lagged(of, lag))
        return self.average(function, of) if level is None else level(self._before["size"])

    def average(self, function: Function, of: str = "e") -> Values:
        """A typical value of a function of the shock, or of "y", for use in a presample.

        Under "sample" and "first" it is the mean over the sample, at the θ being tried. Otherwise it is the
        mean at e = ±σ₀, or the value at the presample y.
        """
        size = self._before["size"]
        return function(+self._before["y"]) if of == "y" else (function(+size) + function(-size)) / 2

    def _reaches(self, name: str, lag: int) -> bool:
        return lag <= self.t

    def _lagged(self, name: str, lag: int) -> Values:
        return self._history[name][self.t - lag] if self._reaches(name, lag) else self._before[name]


def _checked(lag: int) -> int:
    if lag < 0:
        raise ValueError(f"a lag cannot be negative, as {lag} is")
    return int(lag)
