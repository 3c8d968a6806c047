"""A part of a model: a conditional mean, a conditional scale, both, or a whole conditional law."""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, TypeAlias

from simstudy.errors import Problem
from simstudy.laws.base import Law
from simstudy.models.draws import Draws
from simstudy.models.past import Past, Presample, Values
from simstudy.parameter import Parameter

__all__ = ["DensityModel", "Mean", "ModelPart", "Past", "Presample", "State", "Theta", "optional", "overrides", "state"]

Theta: TypeAlias = Mapping[str, Values]
Mean: TypeAlias = Callable[[Callable[[Values], Values]], Values]


class ModelPart:
    """One term of a model's name, such as `garch(1,1)`, whose arguments go to the constructor.

    The model is yₜ = gₜ + σₜηₜ. A part lists its `parameters` and defines `mean`, `scale` or both. The
    means of a model's parts add up to g; at most one part gives σ, which is otherwise 1. Both methods work
    on many paths at once, so they use numpy's functions, and `numpy.where` in place of `if`. They are run
    once on symbols, and compiled with their derivatives.
    """

    name: ClassVar[str]
    parameters: tuple[Parameter, ...] = ()
    initial_scale: ClassVar[float] = 0.0
    """σ before a simulation starts, and under the "zero" presample. A model of log σ needs it positive."""
    uses_law: ClassVar[bool] = False
    """Whether it reads `past.law`, as a score-driven model does."""

    def mean(self, theta: Theta, past: Past) -> Values:
        """This part's share of gₜ."""
        return 0.0

    def scale(self, theta: Theta, past: Past) -> Values:
        """σₜ."""
        return 1.0

    def problems(self, theta: Mapping[str, float]) -> Iterator[Problem]:
        """Why no series can be simulated with this θ, each under the parameter at fault."""
        return iter(())

    def unfit_for(self, law: Law) -> str | None:
        """Why it makes no sense with this law, if it does not."""
        return None

    def growth_rate(self, theta: Mapping[str, float], law: Law) -> float:
        """The rate at which its recursion grows: negative if that is stationary, and NaN if nothing is known."""
        return math.nan

    def carry_over(self, theta: Theta, mean: Mean) -> Values | None:
        """Its persistence, if it has a formula for one. `mean(f)` is E f(η)."""
        return None

    def starting_values(self, y: Values, size: Values) -> list[Mapping[str, Values]]:
        """Where fits may begin, given the (replications, n) openings of the series and a typical σ for each.

        The likeliest of them is taken. A parameter that is left out begins at its `start`.
        """
        return [{}]

    @property
    def has_mean(self) -> bool:
        return type(self).mean is not ModelPart.mean

    @property
    def has_scale(self) -> bool:
        return type(self).scale is not ModelPart.scale


class DensityModel(ModelPart):
    """A whole model, stated by the conditional law of yₜ: its `log_density`, and how to `draw` from it.

    `mean` and `scale` are optional. They give the conditional mean and standard deviation, which make the
    residuals (y - mean)/scale and the forecasts.
    """

    def log_density(self, theta: Theta, past: Past) -> Values:
        """log p(yₜ | the past), where yₜ is `past.y(0)`."""
        raise NotImplementedError(f"{type(self).__name__} must define log_density")

    def draw(self, theta: Theta, past: Past, rng: Draws) -> Values:
        """yₜ."""
        raise NotImplementedError(f"{type(self).__name__} must define draw")


@dataclass(frozen=True)
class State:
    """A method that `state` has marked."""

    step: Callable[[Any, Theta, Past], Values]
    presample: float | Callable[[Theta, Past], Values]

    def before(self, theta: Theta, past: Past) -> Values:
        return self.presample(theta, past) if callable(self.presample) else self.presample


def state(step: Any = None, /, *, presample: float | Callable[[Theta, Past], Values] = 0.0) -> Any:
    """Mark a method `(self, theta, past)` of a part as a quantity that `past.state(name, lag)` remembers.

    `presample` is its value before the first observation: a number, or a function of `(theta, past)`.
    """
    return State(step, presample) if step else lambda step: State(step, presample)


def overrides(part: ModelPart, name: str) -> bool:
    """Whether it has its own optional method of that name, and does not use the name for something else.

    That would be a value, a method with other arguments, or a helper of the recursion, which takes `past`.
    """
    own, default = getattr(part, name), getattr(ModelPart, name)
    if getattr(own, "__func__", None) is default:
        return False
    try:
        signature = inspect.signature(own)
        signature.bind(*range(default.__code__.co_argcount - 1))
    except (TypeError, ValueError):
        return False
    return "past" not in signature.parameters


def optional(part: ModelPart, name: str) -> Callable[..., Any]:
    """Its own optional method of that name, or else the default."""
    return getattr(part, name) if overrides(part, name) else partial(getattr(ModelPart, name), part)


def states_of(part: ModelPart) -> dict[str, State]:
    return dict(inspect.getmembers_static(type(part), lambda member: isinstance(member, State)))
