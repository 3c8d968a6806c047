"""A sum over time, with its gradient, an outer product and its Hessian, in one pass."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from simstudy.activity import preparing
from simstudy.arrays import Floats, Integers
from simstudy.compiler.algebra import multiply, times
from simstudy.compiler.graph import ONE, ZERO, Node
from simstudy.compiler.recurrence import Jet, Jets, Pass, Recurrence, add_outer, first_order, seeds_of
from simstudy.compiler.scan import Scan
from simstudy.compiler.symbol import Untraceable


@dataclass(frozen=True)
class Objective:
    """Σ weight · term, as a function of the `parameters`, which are `given` leaves.

    Attributes:
        information: pairs (c, f), each of which adds Σ weight · c · ∂f ∂f′ to the outer product.
        outer_from: in the parameters from this one on, the outer product is that of the terms' gradients.
    """

    recurrence: Recurrence
    term: Node
    parameters: tuple[Node, ...]
    weight: Node = ONE
    information: tuple[tuple[Node, Node], ...] = ()
    outer_from: int = 0


@lru_cache(maxsize=512)
def pass_of(objective: Objective, order: int) -> Pass:
    """Its totals are the value; from order 1 the gradient and the outer product; and at order 2 the Hessian."""
    k, weight = len(objective.parameters), objective.weight
    triangle = [(i, j) for i in range(k) for j in range(i + 1)]

    def outputs(jets: Jets) -> Scan:
        jet, outer = jets.of(multiply(weight, objective.term)), Jet()
        scores = {key: part for key, part in first_order(jet).items() if key[0] >= objective.outer_from}
        add_outer(outer, scores, scores)
        for factor, formula in objective.information if order else ():
            slopes, scale = first_order(jets.of(formula, 1)), jets.of(multiply(weight, factor), 0)[()]
            add_outer(outer, {key: times(scale, part) for key, part in slopes.items()}, slopes)
        sums = [[jet[()]], [jet.get((i,), ZERO) for i in range(k)] + [outer.get(key, ZERO) for key in triangle]]
        sums.append([jet.get(key, ZERO) for key in triangle])
        return Scan(jets.states, [each for group in sums[: order + 1] for each in group])

    roots = [objective.term, weight, *(each for pair in objective.information for each in pair)]
    return Pass(objective.recurrence, roots, objective.parameters, order, outputs)


@lru_cache(maxsize=512)
@preparing()
def obstacle_to(objective: Objective) -> str | None:
    """Why its Hessian cannot be compiled, if it cannot."""
    recurrence, seeds = objective.recurrence, seeds_of(objective.parameters)
    try:
        Jets(recurrence, [objective.term], seeds, 2).of(objective.term)
    except Untraceable as obstacle:
        return str(obstacle)
    return None


def unpacked(totals: Floats, k: int) -> tuple[Floats, Floats, Floats, Floats]:
    """The value, the gradient, the Hessian and the outer product, which stands in for the Hessian at order 1."""
    sums, square, size = totals[1:].T.copy(), _from_triangle(k), k * (k + 1) // 2
    outer = sums.take(k + square, axis=1)
    hessian = sums.take(k + size + square, axis=1) if sums.shape[1] > k + size else outer
    return totals[0].copy(), sums[:, :k].copy(), hessian, outer


@cache
def _from_triangle(k: int) -> Integers:
    """Where each entry of a symmetric matrix stands in its lower triangle, read row by row."""
    row, column = np.maximum(*np.indices((k, k))), np.minimum(*np.indices((k, k)))
    return row * (row + 1) // 2 + column
