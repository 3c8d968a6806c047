"""Rewriting a recurrence so that it follows a path beyond the range of float64.

Each value is held in the frame of its own time (see `Series`). A quantity of degree d, which is multiplied
by cᵈ when the series is by c, moves between frames by a power of two, which is exact. Where a sum joins
degrees, as ω + α e² does, the lower term is multiplied by what 1 is in the frame. That serves any model made
of sums, products, roots and comparisons; one that takes the exponential or a power of the data has no frames.
"""

from dataclasses import replace

from simstudy.compiler import algebra
from simstudy.compiler.graph import ZERO, Node, column, constant, given, lagged, leaves, node, ordered
from simstudy.compiler.machine import WHOLE
from simstudy.compiler.recurrence import Quantity, Recurrence
from simstudy.compiler.symbol import Symbol, Untraceable, number_of, where
from simstudy.models.traced import CENTRE, SIZE, Formulas, Y

LARGE = 2.0**32
FRAME, FIRST_FRAME = lagged(WHOLE, 0), given("first frame")

# This far past the first frame, const and ω are far below rounding error. Holding the size of the number 1
# there keeps their derivatives out of the subnormal numbers, which are slow. A constant scale is ω itself,
# so it is followed for as long as its square is a normal number.
_DEEPEST_FRAME, _DEEPEST_FOR_CONSTANT = 128.0, 500.0
_HIGHEST_DEGREE = 4
_SLOPES = {"multiply": (1, 1), "divide": (1, -1), "inverse": (-1,), "sqrt": (0.5,), "rsqrt": (-0.5,), "abs": (1,)}


def framed(formulas: Formulas, drawing: bool) -> Formulas:
    """The same in frames: those of the data, or when `drawing` ones that follow the path. It raises `Untraceable`."""
    if formulas.log_density is not None or formulas.sigma.op not in ("sqrt", "lagged"):
        raise Untraceable("it has no frames")
    recurrence, power = formulas.recurrence, 2 if formulas.sigma.op == "sqrt" else 1
    origin = {} if drawing else dict.fromkeys((CENTRE, SIZE), 1.0)
    if recurrence.rough and not drawing:
        rough = _Frames(recurrence.rough, power, origin, drawing)
        averages = {leaf: rough.average(term) for leaf, term in recurrence.averages}
        origin |= {leaf: degree for leaf, (_, degree) in averages.items()}
        terms = tuple((leaf, term) for leaf, (term, _) in averages.items())
        recurrence = Recurrence(recurrence.quantities, terms, Recurrence((*rough.quantities, _OBSERVED)))
    frames = _following(formulas.sigma) if drawing else (_OBSERVED,)
    quantities = (*_Frames(recurrence, power, origin, drawing).quantities, *frames)
    return replace(formulas, recurrence=replace(recurrence, quantities=quantities))


def size_of(sigma: Node) -> Node:
    """What a frame follows."""
    return algebra.add(algebra.absolute(Y), sigma)


_OBSERVED = Quantity(WHOLE, column(WHOLE), FIRST_FRAME)


def _following(sigma: Node) -> tuple[Quantity, Quantity]:
    size, now = Symbol(size_of(sigma)), Symbol(FRAME)
    moved = Symbol(algebra.maximum(algebra.add(FRAME, node("exponent", size.node)), ZERO))
    following = number_of(where((size > LARGE) | (size < 1 / LARGE), moved, now))
    return Quantity(WHOLE, lagged("next frame", 1)), Quantity("next frame", following)


class _Frames:
    """`origin` has the degrees of the given values that lie in the first frame."""

    def __init__(self, recurrence: Recurrence, power: int, origin: dict[Node, float], drawing: bool) -> None:
        self._origin, self._first = origin, ZERO if drawing else FIRST_FRAME
        self._of_y = 0.0 if drawing else 1.0
        fixed = {"y": 1.0, "e": 1.0, "mean": 1.0, "sigma": float(power)}
        self._degrees = {each.name: 0.0 for each in recurrence.quantities} | fixed
        moves = any(leaves([each.formula], "lagged") for each in recurrence.quantities if each.name == "sigma")
        self._deepest = algebra.add(self._first, constant(_DEEPEST_FRAME if moves else _DEEPEST_FOR_CONSTANT))
        for _ in range(len(self._degrees) + _HIGHEST_DEGREE):
            known = dict(self._degrees)
            for each in recurrence.quantities:
                if each.name not in fixed:
                    self._degrees[each.name] = self._rewritten(each.formula, FRAME)[1] or 0.0
            if known == self._degrees:
                break
        self.quantities = [
            Quantity(q.name, self._as(q.name, q.formula, FRAME), self._as(q.name, q.presample, self._first))
            for q in recurrence.quantities
        ]

    def average(self, term: Node) -> tuple[Node, float]:
        """The term in the first frame, and its degree."""
        term, degree = self._rewritten(term, FRAME)
        return _moved(term, degree or 0.0, FRAME, self._first), degree or 0.0

    def _as(self, name: str, formula: Node, frame: Node) -> Node:
        return self._lifted(*self._rewritten(formula, frame), self._degrees[name], frame)

    def _lifted(self, formula: Node, degree: float | None, to: float, frame: Node) -> Node:
        if degree is not None and (degree > to or abs(to) > _HIGHEST_DEGREE):
            raise Untraceable("it has no frames")
        return formula if degree is None else _moved(formula, to - degree, ZERO, algebra.minimum(frame, self._deepest))

    def _rewritten(self, formula: Node, frame: Node) -> tuple[Node, float | None]:
        """The formula in a frame, and its degree. That of 0 and ∞ is None, since they fit any."""
        done: dict[Node, tuple[Node, float | None]] = {}
        for each in ordered([formula]):
            done[each] = self._leaf(each, frame) if not each.args else self._inner(each, done, frame)
        return done[formula]

    def _leaf(self, leaf: Node, frame: Node) -> tuple[Node, float | None]:
        if leaf.op == "constant":
            return leaf, 0.0 if 0 < abs(leaf.detail) < float("inf") else None
        if leaf.op == "lagged":
            degree = self._degrees[leaf.detail[0]]
            return _moved(leaf, degree, lagged(WHOLE, leaf.detail[1]), frame), degree
        degree = self._origin.get(leaf, 0.0)
        return (leaf, self._of_y) if leaf is column("y") else (_moved(leaf, degree, self._first, frame), degree)

    def _inner(self, each: Node, done: dict[Node, tuple[Node, float | None]], frame: Node) -> tuple[Node, float | None]:
        args, degrees = map(list, zip(*(done[arg] for arg in each.args), strict=True))
        if each.op in _SLOPES:
            known = None not in degrees
            return node(each.op, *args), sum(
                map(float.__mul__, degrees, map(float, _SLOPES[each.op]))
            ) if known else None
        if each.op in ("add", "select", "less", "less_equal", "equal"):
            top = max((degree for degree in degrees[-2:] if degree is not None), default=None)
            args[-2:] = (self._lifted(*pair, top or 0.0, frame) for pair in zip(args[-2:], degrees[-2:], strict=True))
            return node(each.op, *args), 0.0 if each.is_truth else top
        if any(degrees):
            raise Untraceable("it has no frames")
        return node(each.op, *args, detail=each.detail), 0.0


def _moved(value: Node, degree: float, source: Node, target: Node) -> Node:
    """A value of this degree, taken from one frame to another."""
    if degree % 1:
        raise Untraceable("it has no frames")
    if source is target or not degree:
        return value
    return algebra.times(value, algebra.two_to(algebra.times(constant(degree), algebra.subtract(source, target))))
