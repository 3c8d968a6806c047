"""A law's log-density as a formula, and its derivatives at arrays of points."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cache, lru_cache, reduce
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from simstudy.arrays import Floats
from simstudy.compiler import algebra
from simstudy.compiler.derivatives import derivative
from simstudy.compiler.graph import Node, Rewrite, column, given
from simstudy.compiler.kernel import Inputs, Kernel
from simstudy.compiler.scan import Scan
from simstudy.compiler.symbol import Symbol, Untraceable
from simstudy.compiler.table import Table, tabulated
from simstudy.compiler.tracing import blaming, formula_from, require_agreement, tracing
from simstudy.laws.kernel import LawKernel

POINT = column("z", inexact=True)

_WIDTH = given("the law's scale", nonnegative=True)
_PROBES = np.array([[-9.3, -3.1, -1.4, -0.6, -0.07, 0.02, 0.3, 0.9, 1.7, 2.6, 4.4, 12.0]])


class Family(Protocol):
    """What tracing needs of a law."""

    @property
    def shape(self) -> dict[str, Any]: ...

    def logpdf(self, x: ArrayLike) -> Floats: ...

    def with_shape(self, **shape: Any) -> Self: ...

    def unscaled(self) -> tuple["Family", float]: ...

    def kernel(self) -> LawKernel | None: ...

    def __hash__(self) -> int: ...


@cache
def shape_leaves(count: int) -> tuple[Node, ...]:
    return tuple(given(("shape", i)) for i in range(count))


def with_symbols(law: Any) -> Any:
    """The law whose shapes are the `shape_leaves`."""
    return law.with_shape(**dict(zip(law.shape, map(Symbol, shape_leaves(len(law.shape))), strict=True)))


@dataclass(frozen=True, eq=False)
class Traced:
    """ρ = -log f at `POINT`, in the `shape_leaves`.

    Attributes:
        rigid: why the shapes stand in it as plain numbers, if they do; it then has no derivatives in them.
    """

    rho: Node
    width: float
    table: LawKernel | None = None
    rigid: str | None = None

    def at(self, z: Node) -> Node:
        return Rewrite({POINT: z}, algebra.simplified)(self.rho)

    def inputs(self, shapes: Floats) -> tuple[dict[Hashable, Any], Table]:
        """What the formula is given, for (replications, S) shapes."""
        named = {leaf.detail: shapes[:, i] for i, leaf in enumerate(shape_leaves(shapes.shape[1]))}
        if self.table is None:
            return named | {_WIDTH.detail: self.width}, Table()
        with np.errstate(all="ignore"):
            constants = self.table.constants(shapes)
        return named | {_WIDTH.detail: self.width}, Table(self.table.address, self.table.table, constants)

    def evaluate(self, wanted: tuple[tuple[int, ...], ...], z: Floats, shapes: Floats) -> Floats:
        """(wanted, replications, n) derivatives of ρ, each in the arguments listed: 0 for z, and then the shapes."""
        named, table = self.inputs(shapes)
        points = {POINT.detail: np.ascontiguousarray(z, dtype=float)}
        kernel = _derivatives(self.rho, shapes.shape[1], wanted)
        return kernel(Inputs(np.arange(len(z)), z.shape[1], named, points, table=table)).paths


def traced(law: Family, in_shape: bool = False) -> Traced:
    """The law's formula, with derivatives `in_shape` if they are wanted. It raises `Untraceable`."""
    if any(np.ndim(value) for value in law.shape.values()):  # the formula is the same for each of them
        law, in_shape = law.with_shape(**{name: float(np.ravel(v)[0]) for name, v in law.shape.items()}), True
    try:
        found = _traced(law)
    except TypeError as error:
        raise Untraceable("its fields are not plain numbers") from error
    if isinstance(found, str) or (in_shape and found.rigid):
        raise Untraceable(found if isinstance(found, str) else found.rigid)
    return found


def is_traceable(law: Family) -> bool:
    try:
        return bool(traced(law, in_shape=True))
    except Untraceable:
        return False


@lru_cache(maxsize=1024)
def _traced(law: Family) -> Traced | str:
    base, width = law.unscaled()
    if (table := base.kernel()) is not None:
        return _widened(tabulated(POINT, shape_leaves(len(base.shape))), width, table)
    try:
        plain = _at_probes(law)
    except Untraceable as obstacle:
        return str(obstacle)
    try:
        return _checked(law, plain, _widened(_formula(base, symbolic=True), width))
    except Untraceable as obstacle:
        rigid = str(obstacle)
    try:
        return (
            _checked(law, plain, _widened(_formula(base, symbolic=False), width, rigid=rigid)) if base.shape else rigid
        )
    except Untraceable:
        return rigid


def _formula(law: Family, symbolic: bool) -> Node:
    with tracing():
        rho = algebra.negative(formula_from(lambda: (with_symbols(law) if symbolic else law).logpdf(Symbol(POINT))))
        for leaf in (POINT, *shape_leaves(len(law.shape))):
            derivative(derivative(rho, leaf), leaf)
    return rho


def _widened(rho: Node, width: float, table: LawKernel | None = None, rigid: str | None = None) -> Traced:
    """The scale is given at run time, so one kernel serves a law of any scale."""
    if width != 1:
        narrowed = Rewrite({POINT: algebra.divide(POINT, _WIDTH)}, algebra.simplified)(rho)
        rho = algebra.add(narrowed, algebra.log(_WIDTH))
    return Traced(rho, width, table, rigid)


def _at_probes(law: Family) -> Floats | None:
    """A user's ρ. It comes before the trace, so that what the code imports or compiles meets no stand-ins."""
    with blaming():
        return None if type(law.unscaled()[0]).__module__.startswith("simstudy.") else -law.logpdf(_PROBES.copy())


def _checked(law: Family, plain: Floats | None, formula: Traced) -> Traced:
    if plain is not None:
        shapes = np.array([list(law.shape.values())], dtype=float)
        require_agreement(formula.evaluate(((),), _PROBES, shapes)[0], plain)
    return formula


@lru_cache(maxsize=256)
def _derivatives(rho: Node, shapes: int, wanted: tuple[tuple[int, ...], ...]) -> Kernel:
    arguments = (POINT, *shape_leaves(shapes))
    paths = [reduce(derivative, (arguments[i] for i in each), rho) for each in wanted]
    return Kernel(Scan({}, [paths[0], algebra.total(paths)] if len(paths) > 1 else [], paths))


def score(law: Family, x: Any) -> Any:
    """d log f / dx, exactly, at a symbol or at points that broadcast with the shapes."""
    if isinstance(x, Symbol):
        slope = derivative(formula_from(law.logpdf, Symbol(POINT)), POINT)
        return Symbol(Rewrite({POINT: x.node}, algebra.simplified)(slope))
    points, *shapes = np.broadcast_arrays(np.asarray(x, dtype=float), *law.shape.values())
    varying, formula = [value for value in law.shape.values() if np.ndim(value)], traced(law)
    by_row = points.ndim > 1 and all(np.shape(value)[-1] == 1 for value in varying)
    z = points.reshape(-1, points.shape[-1] if by_row and points.size else 1)
    rows = np.array([each.reshape(z.shape)[:, 0] for each in shapes]).reshape(len(shapes), len(z)).T
    return -formula.evaluate(((), (0,)), z, rows)[1].reshape(points.shape)[()]
