"""Whole passes of a traced model: simulating a batch, and running data through it."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from simstudy.arrays import Flags, Floats, Integers
from simstudy.compiler import algebra
from simstudy.compiler.graph import ZERO, Node
from simstudy.compiler.kernel import Inputs, Results
from simstudy.compiler.machine import WHOLE
from simstudy.compiler.recurrence import Jets, Pass
from simstudy.compiler.scan import Scan
from simstudy.compiler.symbol import Untraceable
from simstudy.laws.traced import shape_leaves
from simstudy.models.frames import FIRST_FRAME, FRAME, LARGE, framed, size_of
from simstudy.models.past import REGRESSOR
from simstudy.models.presample import Origin
from simstudy.models.series import Series
from simstudy.models.traced import CENTRE, CLOCK, INITIAL, SIZE, E, Formulas, Y, parameter_leaves


@lru_cache(maxsize=512)
def in_frames(formulas: Formulas, drawing: bool = False) -> Formulas | None:
    try:
        return framed(formulas, drawing)
    except Untraceable:
        return None


@dataclass(frozen=True, eq=False)
class Course:
    """A batch laid out for the passes of a model: (replications, n) columns, and where they start from.

    Attributes:
        size: the number of the model's own parameters. In θ, the shapes of a law follow them.
        skip: how many of the times come before the sample.
    """

    formulas: Formulas
    size: int
    columns: Mapping[str, Any]
    origin: Origin
    skip: int

    def inputs(self, rows: Integers, theta: Floats) -> Inputs:
        origin, leaves = self.origin, (*parameter_leaves(self.size), *shape_leaves(theta.shape[1] - self.size))
        named: dict[Hashable, Any] = {leaf.detail: values for leaf, values in zip(leaves, theta.T, strict=True)}
        named |= {CENTRE.detail: origin.centre[rows], SIZE.detail: origin.sigma[rows]}
        named |= {INITIAL.detail: origin.initial, CLOCK.detail: origin.time}
        named |= {name: x[rows, 0] for name, x in self.columns.items() if name.startswith(REGRESSOR)}
        if WHOLE in self.columns:
            named[FIRST_FRAME.detail] = self.columns[WHOLE][rows, 0]
        return Inputs(rows, next(iter(self.columns.values())).shape[1], named, self.columns, self.skip)

    def run(self, pass_for: Callable[[Formulas], Pass], inputs: Inputs) -> Results:
        """A series takes the pass in frames only if it has any, so its bits do not depend on the batch."""
        if WHOLE not in self.columns or not (needs := self._framed_rows[inputs.rows]).any():
            return pass_for(self.formulas)(inputs)
        formulas = in_frames(self.formulas)
        assert formulas is not None
        results = pass_for(formulas)(inputs.take(np.flatnonzero(needs)))
        if needs.all():
            return results
        others = pass_for(self.formulas)(inputs.take(np.flatnonzero(~needs)))
        merged = Results(*(np.empty((len(each), len(needs), *each.shape[2:])) for each in results))
        for whole, these, those in zip(merged, results, others, strict=True):
            whole[:, needs], whole[:, ~needs] = these, those
        return merged

    @cached_property
    def _framed_rows(self) -> Flags:
        return self.columns[WHOLE].any(axis=1)


def simulate(course: Course, theta: Floats, with_scale: bool = False) -> list[Series]:
    """The series, and `with_scale` also σ. A path that grows large is drawn again, in frames if the model has any."""
    inputs = course.inputs(np.arange(len(theta)), theta)
    peak, paths = _drawing(course.formulas, with_scale, framed=False)(inputs)
    large = np.flatnonzero(peak[0] > LARGE)
    if not large.size or (formulas := in_frames(course.formulas, drawing=True)) is None:
        return [Series(each) for each in paths]
    *again, frames = _drawing(formulas, with_scale, framed=True)(inputs.take(large)).paths
    exponent = np.zeros(paths.shape[1:], dtype=np.int32)
    with np.errstate(invalid="ignore"):
        paths[:, large], exponent[large] = again, frames
    return [Series(each, exponent) for each in paths]


@lru_cache(maxsize=256)
def _drawing(formulas: Formulas, with_scale: bool, framed: bool) -> Pass:
    roots = [size_of(formulas.sigma), Y, *[formulas.sigma] * with_scale, *[FRAME] * framed]

    def outputs(jets: Jets) -> Scan:
        size, *paths = (jets.of(each)[()] for each in roots)
        return Scan(jets.states, paths=paths, peaks=[size])

    return Pass(formulas.recurrence, roots, (), 0, outputs)


@lru_cache(maxsize=256)
def filtering(formulas: Formulas, size: int) -> Pass:
    """Its paths are z and log σ, and then ∂g/σ and ∂ log σ in each of `size` parameters."""
    per_sigma, log_scale = algebra.inverse(formulas.sigma), algebra.log(formulas.sigma)
    z = algebra.multiply(E, per_sigma)

    def outputs(jets: Jets) -> Scan:
        e, logarithm, factor = jets.of(E), jets.of(log_scale), algebra.negative(jets.of(per_sigma, 0)[()])
        slopes = [algebra.times(factor, e[i,]) if (i,) in e else ZERO for i in range(size)]
        slopes += [logarithm.get((i,), ZERO) for i in range(size)]
        paths = [jets.of(z, 0)[()], logarithm[()], *slopes]
        return Scan(jets.states, [paths[0], algebra.total(slopes)] if size else [], paths)

    return Pass(formulas.recurrence, [z, log_scale], parameter_leaves(size), int(size > 0), outputs)


@lru_cache(maxsize=256)
def along(formulas: Formulas, wanted: tuple[Node, ...], parameters: tuple[Node, ...] = ()) -> Pass:
    """Its paths are those of the `wanted` formulas, and then the first one's derivatives in the `parameters`."""

    def outputs(jets: Jets) -> Scan:
        paths = [jets.of(each)[()] for each in wanted]
        slopes = [jets.of(wanted[0]).get((i,), ZERO) for i in range(len(parameters))]
        return Scan(jets.states, [paths[0], algebra.total(slopes)] if slopes else [], paths + slopes)

    return Pass(formulas.recurrence, wanted, parameters, int(bool(parameters)), outputs)
