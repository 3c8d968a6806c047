"""Samples from a user's function, in place of a model."""

import copy
import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from simstudy import activity
from simstudy.errors import InputError, Problem
from simstudy.extend.calls import Attempt, attempt, summary
from simstudy.extend.signatures import FunctionPart
from simstudy.laws.base import Law
from simstudy.models.process import Sample, Source
from simstudy.models.series import Series
from simstudy.streams import Streams


class FunctionGenerator(FunctionPart):
    """A generator's function with its arguments."""

    _first = "n"
    _supplied = ("rng", "law")


def takes_law(generator: type[FunctionGenerator]) -> bool:
    return "law" in generator._asked


@dataclass(frozen=True, eq=False)
class GeneratedSample(Sample):
    """A generator's objects. `troubles` are the calls that raised or warned, by replication."""

    troubles: Mapping[int, Attempt] = field(default_factory=dict)

    @property
    def series(self) -> Series:
        try:
            return super().series
        except (TypeError, ValueError):
            raise InputError("this needs a series of numbers, which the generator did not return") from None


@dataclass(frozen=True)
class Generated(Source):
    """A generator with a scenario's arguments and, if it takes one, a law."""

    generator: FunctionGenerator
    law: Law | None
    true_values: Mapping[str, float]

    @classmethod
    def of(cls, generator: FunctionGenerator, theta: Mapping[str, float], law: Law | None) -> "Generated":
        """The source whose true values are θ, the law's shape, and what the generator's `truth` adds."""
        values = {name: float(value) for name, value in theta.items()} | (law.shape if law else {})
        if (truth := generator._mark.truth) is not None:
            known = generator._arguments() | {"law": law}
            asked = inspect.signature(truth).parameters.values()
            takes_all = any(each.kind is each.VAR_KEYWORD for each in asked)
            given = known if takes_all else {each.name: known[each.name] for each in asked if each.name in known}
            call = attempt(lambda: {name: float(value) for name, value in truth(**given).items()})
            if call.error is not None:
                raise InputError(Problem(f"the generator's truth failed: {summary(call.error)}", "theta"))
            values |= call.value
        return cls(generator, law, values)

    @property
    def truth(self) -> Mapping[str, float]:
        return self.true_values

    def simulate(self, streams: Streams, n: int) -> Sample:
        own = streams.child("generator")
        calls = [attempt(self._draw, own, row, n) for row in range(len(streams))]
        numbered = zip(streams.replications.tolist(), calls, strict=True)
        troubles = {number: call for number, call in numbered if call.error is not None or call.warnings}
        return GeneratedSample([call.value for call in calls], streams, troubles=troubles)

    def _draw(self, streams: Streams, row: int, n: int) -> Any:
        activity.reach(streams.replications[row])
        drawn = self.generator._call(int(n), rng=lambda: streams.generator(row), law=lambda: self.law)
        return copy.deepcopy(drawn)  # the function may fill one buffer again and again
