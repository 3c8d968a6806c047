"""How the parts of a model fit together: a rule for each quantity at time t, and for the times before the first.

Both `plain`, on arrays, and `traced`, on symbols, follow these rules.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from simstudy.laws.base import Law
from simstudy.models.draws import Draws
from simstudy.models.part import DensityModel, ModelPart, Theta, states_of
from simstudy.models.past import STATE, Past, Presample, Values
from simstudy.models.terms import LinearPart

OF_THE_SAMPLE: tuple[Presample, ...] = ("sample", "first")
"""The conventions under which the presample is an average over the sample."""


@dataclass(frozen=True, eq=False)
class Equations:
    """Some parts, with the law that they may read."""

    parts: tuple[ModelPart, ...]
    law: Law | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for part in self.parts for parameter in part.parameters)

    @property
    def scale_part(self) -> ModelPart | None:
        return next((part for part in self.parts if part.has_scale), None)

    @property
    def density(self) -> DensityModel | None:
        return next((part for part in self.parts if isinstance(part, DensityModel)), None)

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(STATE + name for part in self.parts for name in states_of(part))

    @property
    def power(self) -> int:
        return part.power if isinstance(part := self.scale_part, LinearPart) else 2

    def rules(self, theta: Theta, of_mean: Past, of_scale: Past) -> dict[str, Callable[[], Values]]:
        """σ, the mean and the parts' states. A scale has a past of its own, in which a presample shock is σ₀."""
        means, scale = [part for part in self.parts if part.has_mean], self.scale_part
        rules = {
            "sigma": lambda: scale.scale(theta, of_scale) if scale else 1.0,
            "mean": lambda: sum(part.mean(theta, of_mean) for part in means),
        }
        for part in self.parts:
            past = of_scale if part.has_scale else of_mean
            rules |= {STATE + name: partial(each.step, part, theta, past) for name, each in states_of(part).items()}
        return rules

    def drawn(self, theta: Theta, past: Past, mean: Values, innovation: Values) -> tuple[Values, Values]:
        """y and e. The innovation of a density model is a uniform number."""
        if self.density:
            y = self.density.draw(theta, past, Draws(innovation))
            return y, y - mean
        e = past.sigma(0) * innovation
        return mean + e, e

    def presample(self, theta: Theta, past: Past, size: Values, initial: Values) -> Iterator[tuple[str, Values]]:
        """The values before the first time, each of which `past` must know before the next is asked for.

        `size` is that of a shock, unless the convention takes it from the sample; σ is that plus `initial`.
        """
        if past.presample in OF_THE_SAMPLE:
            size = past.average(lambda e: np.abs(e) ** self.power) ** (1 / self.power)
        yield from {
            "size": size,
            "e": 0.0,
            "sigma": size if past.presample in OF_THE_SAMPLE else size + initial,
        }.items()
        for part in self.parts:
            yield from ((STATE + name, each.before(theta, past)) for name, each in states_of(part).items())


class Lookup(Mapping[str, Values]):
    """θ by name. Each look-up makes a `fresh` value of what is stored, since code may add to it in place."""

    def __init__(self, stored: Mapping[str, Any], fresh: Callable[[Any], Values]) -> None:
        self._stored, self._fresh = stored, fresh

    def __getitem__(self, name: str) -> Values:
        return self._fresh(self._stored[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._stored)

    def __len__(self) -> int:
        return len(self._stored)

    def __or__(self, more: Mapping[str, Values]) -> dict[str, Values]:
        return {**self, **more}

    def copy(self) -> dict[str, Values]:
        return dict(self)


def conditioning(depths: Mapping[str, int]) -> tuple[int, int]:
    """How many first observations only serve as lags, and how many in all stay out of the likelihood.

    `depths` are the longest lags that are read: those of y and the regressors, and of the shock in the scale.
    """
    held = max((lag for name, lag in depths.items() if name != "shock"), default=0)
    return held, held + depths.get("shock", 0)
