"""Samples from a user's function, in place of a model."""

import inspect
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from simstudy.errors import InputError
from simstudy.extend.calls import Attempt, ContractError
from simstudy.extend.copies import own_copy, read_only
from simstudy.extend.draws import Draws
from simstudy.extend.global_state import GlobalStates
from simstudy.extend.loops import Loop
from simstudy.extend.signatures import (
    UNSET,
    FunctionPart,
    Receiver,
    call_by_name,
    named_arguments,
    needs,
    true_values_from,
)
from simstudy.laws.base import Law
from simstudy.models.process import Sample, Source
from simstudy.models.series import Series
from simstudy.streams import Streams

_CELLS_SET_UP = 8


class FunctionGenerator(FunctionPart):
    """A generator's function with its arguments, and with those of its `setup`.

    Attributes:
        _size: the argument that is n: the first, unless the scenario gives that; else one called `n`, if any.
    """

    _supplied = ("rng", "law")
    _size: ClassVar[str | None]

    @classmethod
    def _read(cls, function: Any, name: str) -> tuple[list[inspect.Parameter], dict[str, Any]]:
        mark, arguments = function.__simstudy__, list(inspect.signature(function).parameters.values())
        first = arguments[0].name if arguments and cls._can_lead(arguments[0]) else None
        own = {each.name: each for each in arguments if each.name == first or each in named_arguments(function)}
        if mark.batched and "rng" not in own:
            raise InputError(f"{name} is batched, so it must take `rng`: a generator for each replication")
        size = first or ("n" if "n" in own else None)
        of_setup = {each.name: each for each in named_arguments(mark.setup)} if mark.setup else {}
        may_lack = {size, *(key for key in own if mark.setup and own[key].default is own[key].empty)}
        options = {key: each.replace(default=UNSET) if key in may_lack else each for key, each in own.items()}
        options |= {key: each for key, each in of_setup.items() if key != size and (key in may_lack or key not in own)}
        if size == "n" or "n" not in own:
            options.pop("n", None)
        traits = {"_size": size, "_first": first, "_own": frozenset(own) - {first}}
        return list(options.values()), traits

    def _known(self, law: Law | None, n: int | None) -> dict[str, Any]:
        """What its `truth` and `setup` may ask for by name."""
        sizes = {} if n is None else dict.fromkeys(filter(None, ("n", self._size)), n)
        return sizes | self._arguments() | {"law": law}

    @property
    def _made(self) -> list[str]:
        """The arguments that are left for `setup` to make."""
        return [name for name in self._options if getattr(self, name) is UNSET and name != self._size]


def takes_law(generator: type[FunctionGenerator]) -> bool:
    return "law" in generator._asked


def takes_n(generator: type[FunctionGenerator], given: Collection[str] = ()) -> bool:
    """Whether it needs a sample size, in a scenario that gives the named arguments."""
    size, mark = generator._size, generator._mark
    of_setup = mark.setup is not None and "n" in needs(mark.setup) and "n" not in generator._options
    return of_setup or (size is not None and (size not in given or size not in generator._options))


def truth_takes_n(generator: type[FunctionGenerator]) -> bool:
    truth = generator._mark.truth
    return truth is not None and "n" in needs(truth) and "n" not in generator._options


@dataclass(frozen=True, eq=False)
class GeneratedSample(Sample):
    """A generator's objects.

    Attributes:
        troubles: the calls that raised or warned, by replication.
        stacked: whether they are the rows of arrays that were drawn together, as a batched function then gets them.
    """

    troubles: Mapping[int, Attempt] = field(default_factory=dict)
    stacked: bool = False

    @property
    def series(self) -> Series:
        try:
            return super().series
        except (TypeError, ValueError):
            raise InputError("this needs a series of numbers, which the generator did not return") from None


@dataclass(frozen=True, eq=False)
class Generated(Source):
    """A generator with a scenario's arguments and, if it takes one, a law."""

    generator: FunctionGenerator
    law: Law | None
    true_values: Mapping[str, float]

    @classmethod
    def of(
        cls, generator: FunctionGenerator, theta: Mapping[str, Any], law: Law | None, n: int | None = None
    ) -> "Generated":
        """The source whose true values are the numbers of θ, the law's shape, and what its `truth` adds."""
        values = {name: value for name, value in theta.items() if _is_numeric(value)}
        values |= law.shape if law else {}
        mark = generator._mark
        if mark.setup is not None and not generator._made:
            raise InputError(f"{generator.name} has no argument left to receive what its setup makes")
        if mark.truth is not None and not _truth_needs_setup(generator):
            try:
                known = generator._known(law, n if truth_takes_n(type(generator)) else None)
                values |= true_values_from(mark.truth, known, "the generator's truth")
            except InputError as error:
                raise InputError(*(problem.under("theta") for problem in error.problems)) from None
        arrays = {name: value for name, value in values.items() if np.ndim(value)}
        numbers = {name: float(value) for name, value in values.items() if name not in arrays}
        return cls(generator, law, numbers, further_truth=arrays)

    @property
    def truth(self) -> Mapping[str, float]:
        return self.true_values

    def simulate(self, streams: Streams, n: int) -> Sample:
        generator, own, numbers = self.generator, streams.child("generator"), streams.replications.tolist()
        setup = _set_up(self, streams.labels, int(n)) if generator._mark.setup else Attempt(({}, {}), None, [])
        if setup.error is not None:
            return GeneratedSample([None] * len(own), streams, troubles=dict.fromkeys(numbers, setup))
        fixed, truth = setup.value
        size = generator._arguments().get(generator._size or "", int(n))
        suppliers = dict(fixed)
        suppliers |= {"n": lambda _: size} if generator._size and not generator._first else {}
        first = (lambda _: own_copy(size)) if generator._first else None
        draws = Draws(len(own), truth)
        into: Receiver = draws.many if generator._mark.batched else draws.one
        work = generator._bound(first, into, rng=generator._rng(own), law=lambda _: self.law, **suppliers)
        troubles = Loop(work, draws.clear, own, generator._states, generator._mark.batched).over(range(len(own)))
        by_number = dict.fromkeys(numbers if setup.warnings else (), setup)
        by_number |= {numbers[row]: each for row, each in troubles.items()}
        return GeneratedSample(draws.data, streams, troubles=by_number, stacked=draws.stacked, truth=draws.truth())


def _is_numeric(value: Any) -> bool:
    try:
        return np.asarray(value).dtype.kind in "biuf" and np.ndim(value) <= 1
    except ValueError:
        return False


def _truth_needs_setup(generator: FunctionGenerator) -> bool:
    truth = generator._mark.truth
    return truth is not None and not needs(truth).isdisjoint(generator._made)


@lru_cache(_CELLS_SET_UP)
def _set_up(source: Generated, labels: tuple[str | int, ...], n: int) -> Attempt:
    """A cell's fixed objects by argument, from a stream of their own, and the true values that follow from them."""
    generator, streams, made = source.generator, Streams.keyed(*labels, "setup", replications=0), []
    setup, truth, names = generator._mark.setup, generator._mark.truth, generator._made
    assert setup is not None

    def make(row: int) -> None:
        known = generator._known(source.law, n)
        objects = call_by_name(setup, known | {"rng": streams.generator(row)})
        if len(names) == 1 and not (isinstance(objects, Mapping) and names[0] in objects):
            objects = {names[0]: objects}
        if missing := [name for name in names if not isinstance(objects, Mapping) or name not in objects]:
            raise ContractError(f"{', '.join(missing)}: in neither the scenario nor a dict that the setup returns")
        fixed = {name: read_only(objects[name]) for name in names}
        known |= {name: give(row) for name, give in fixed.items()}
        needed = truth is not None and _truth_needs_setup(generator)
        made.append((fixed, true_values_from(truth, known, "the generator's truth") if truth and needed else {}))

    trouble = Loop(make, lambda rows: None, streams, GlobalStates(setup)).over([0]).get(0, Attempt(None, None, []))
    return Attempt(made[-1] if made else None, trouble.error, trouble.warnings)
