"""A part of a model: a conditional mean, a conditional scale, or both."""

from collections.abc import Iterator, Mapping
from typing import ClassVar, Literal, TypeAlias

from numpy.typing import ArrayLike

from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.parameter import Parameter

Presample: TypeAlias = Literal["zero", "sample", "backcast"]
Theta: TypeAlias = Mapping[str, Floats]


class Past:
    """What is known at time t, as arrays with one entry per path. A lag of 1 is time t - 1."""

    def __init__(self, history: Mapping[str, Floats], presample: Mapping[str, Floats]) -> None:
        self._history = history
        self._presample = presample
        self.t = 0
        """The number of observations so far; longer lags reach into the presample."""

    def y(self, lag: int = 1) -> Floats:
        """The series."""
        return self._lagged("y", lag)

    def e(self, lag: int = 1) -> Floats:
        """The shock: the series less its conditional mean."""
        return self._lagged("e", lag)

    def sigma(self, lag: int = 1) -> Floats:
        """The conditional scale."""
        return self._lagged("sigma", lag)

    def _lagged(self, name: str, lag: int) -> Floats:
        if lag < 1:
            raise ValueError(f"a lag is at least 1, not {lag}")
        return self._history[name][self.t - lag] if lag <= self.t else self._presample[name]


class ModelPart:
    """One term of a model's name, such as `garch(1,1)`, whose arguments go to the constructor.

    The model is yₜ = gₜ + σₜηₜ. A part lists its `parameters` and defines `mean`, `scale` or both. The
    means of a model's parts add up to g; at most one part gives σ, which is otherwise 1. Both methods work
    on many paths at once, so they use numpy's functions, and `numpy.where` in place of `if`.
    """

    name: ClassVar[str]
    parameters: tuple[Parameter, ...] = ()
    initial_scale: ClassVar[float] = 0.0
    """σ before a simulation starts, and under the "zero" presample. A model of log σ needs it positive."""

    def mean(self, theta: Theta, past: Past) -> ArrayLike:
        """This part's share of gₜ."""
        return 0.0

    def scale(self, theta: Theta, past: Past) -> ArrayLike:
        """σₜ."""
        return 1.0

    def problems(self, theta: Mapping[str, float]) -> Iterator[Problem]:
        """Why no series can be simulated with this θ, each under the parameter at fault."""
        return iter(())

    @property
    def has_mean(self) -> bool:
        return type(self).mean is not ModelPart.mean

    @property
    def has_scale(self) -> bool:
        return type(self).scale is not ModelPart.scale
