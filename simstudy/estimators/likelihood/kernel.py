"""The negative log-likelihood of a model made of terms and a compiled law, in one pass over the data.

With z = e/σ, a = ∂e/σ, b = ∂ log σ and h = σ^p, an observation adds ℓ = log σ + ρ(z), whose derivatives are

    ∂ℓ  = ρ′ a + (1 - zρ′) b
    ∂²ℓ = ρ″ aa′ - (ρ′ + zρ″)(ab′ + ba′) + [z(ρ′ + zρ″) - p(1 - zρ′)] bb′ + ρ′ ∂²e/σ + (1 - zρ′) ∂²h/(p h)

and, in a shape parameter s of the law, ρₛ, ρ_zs (a - z b) and ρₛₛ.

The pass takes a tile of times at once: it finds their z, has the law work on them by its address, and then
runs through them again with the derivatives. So one compiled pass serves every law.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from simstudy.kernels.jets import Jet, Key, triangle
from simstudy.kernels.lanes import WIDTH
from simstudy.kernels.symbols import LANES, Index, Symbol
from simstudy.kernels.tracing import Memory, Tracer, Variable, traced
from simstudy.laws.kernel import RHO, RHO_Z, RHO_ZZ, SHAPE, VALUE, WITH_SHAPE, WITH_Z
from simstudy.models.compiled import Group, each_group
from simstudy.models.recursion import Program, Recursion

_TILE = 32
_AT_ONCE = WIDTH // LANES
"""A law's kernel has room for this many times of a group."""


class Pass(NamedTuple):
    """Which pass to compile.

    Attributes:
        moving: whether the presample level has derivatives.
        shapes: in how many of the law's shapes to differentiate.
        order: of the derivatives in θ.
        of_scores: whether the outer product is that of the scores, or else the Fisher information's.
    """

    program: Program
    framed: bool
    moving: bool
    weighted: bool
    shapes: int
    order: int
    of_scores: bool


@cache
def outputs_of(job: Pass) -> list[tuple[str, Key]]:
    """The sums that a pass gives. Σ log σ comes as the fraction and the binary exponent of Πσ."""
    k = job.program.size + job.shapes if job.order else 0
    return [
        *((name, ()) for name in ("value", "fraction", "exponent")),
        *(("gradient", (i,)) for i in range(k)),
        *((name, key) for name in ("outer", "hessian")[: job.order] for key in triangle(k)),
    ]


class _Point(NamedTuple):
    """One observation. `law` has the law's scale and its Fisher information for a shift and a log-scale."""

    e: Jet
    h: Jet
    z: Symbol
    per_sigma: Symbol
    law: Memory
    rho: Memory
    weight: Symbol


@traced
def negative_log_likelihood(tracer: Tracer, job: Pass) -> None:
    """Σ wₜ ℓₜ in the series' frames. After the model's columns come `_Point.law` and the law's constants."""
    n = tracer.integer("n")
    with each_group(tracer, job.framed) as group:
        tiles = _Tiles(tracer, job, group)
        with tracer.loop(n.parts_of(_TILE)) as tile:
            first = tile * _TILE
            count = (n - first).at_most(_TILE)
            with tracer.loop(count) as i:
                tiles.standardise(first + i, i * LANES)
            with tracer.loop(count.parts_of(_AT_ONCE)) as i:
                tiles.apply_law(i)
            with tracer.loop(count) as i:
                tiles.accumulate(first + i, i)
        for position, variable in enumerate(tiles.sums.values()):
            group.out[position * LANES] = variable.get()


class _Tiles:
    """A group's sums, and what the three sweeps over a tile hand on to each other."""

    def __init__(self, tracer: Tracer, job: Pass, group: Group) -> None:
        self.tracer, self.job, self.group = tracer, job, group
        self.sums = {output: Variable(tracer, float(output[0] == "fraction")) for output in outputs_of(job)}
        self.values, self.slopes = (
            Recursion(tracer, job.program, group.given, job.moving, order, group.frame(0)) for order in (0, job.order)
        )
        self.y, self.z, self.sigma, self.log_sigma, self.per_sigma = (tracer.scratch(_TILE) for _ in range(5))
        self.rho_rows = SHAPE + job.shapes * (2 + job.shapes)
        self.rho, self.constants = tracer.scratch(_TILE * self.rho_rows), tracer.memory("constants")
        self.law = group.given.since(job.program.columns(job.moving) * LANES)
        with tracer.loop(tracer.integer("constant_count") * _AT_ONCE) as i:
            self.constants[i * LANES] = self.law[(i // _AT_ONCE + 3) * LANES]

    def standardise(self, t: Index, at: Index) -> None:
        self.y[at] = y = self.group.y[t]
        e, _, sigma = _step(self.values, self.group, t, y)
        sigma = sigma * self.law[0]
        per_sigma = 1.0 / sigma
        self.z[at] = e.value * per_sigma
        if self.job.order:
            self.per_sigma[at] = per_sigma
        if self.job.weighted:
            self.sigma[at] = sigma
        else:
            _multiply(self.sums["fraction", ()], self.sums["exponent", ()], sigma)

    def apply_law(self, call: Index) -> None:
        at, shared = call * WIDTH, (self.constants, self.tracer.memory("table"))
        depth = VALUE if self.job.order == 0 else WITH_SHAPE if self.job.shapes else WITH_Z
        self.tracer.call("rho", self.z.since(at), *shared, self.rho.since(at * self.rho_rows), depth)
        if self.job.weighted:
            self.tracer.call("log", self.sigma.since(at), *shared, self.log_sigma.since(at), VALUE)

    def accumulate(self, t: Index, i: Index) -> None:
        at, rho = i * LANES, self.rho.since(i // _AT_ONCE * (self.rho_rows * WIDTH) + i % _AT_ONCE * LANES)
        weight, value = self.tracer.constant(1.0), rho[RHO * WIDTH]
        if self.job.weighted:
            weight = self.tracer.rows("weights", self.group.rows, self.tracer.integer("n"))[t]
            value += self.log_sigma[at]
        self.sums["value", ()].add(weight * value)
        if self.job.order:
            e, h, _ = _step(self.slopes, self.group, t, self.y[at])
            point = _Point(e, h, self.z[at], self.per_sigma[at], self.law, rho, weight)
            for name, key, term in _derivatives(self.job, point):
                self.sums[name, key].add(term)


def _step(model: Recursion, group: Group, t: Index, y: Symbol) -> tuple[Jet, Jet, Symbol]:
    model.enter(group.frame(t))
    e, (h, sigma) = model.shock(y), model.scale()
    model.close(y, e, h)
    return e, h, sigma


def _multiply(fraction: Variable, exponent: Variable, sigma: Symbol) -> None:
    """A product costs less than a logarithm. σ · 0 turns an infinite σ into NaN."""
    product, power = (fraction.get() * sigma).split()
    fraction.set(product)
    exponent.add(power + sigma * 0.0)


def _derivatives(job: Pass, point: _Point) -> Iterator[tuple[str, Key, Symbol]]:
    """The observation's terms of the gradient, the outer product and the Hessian."""
    e, h, z, per_sigma, law, rho, weight = point
    size, power, shapes = job.program.size, job.program.power, range(job.shapes)
    per_h = per_sigma * law[0]
    per_h = per_h * per_h * 0.5 if power == 2 else per_h
    a = {key: part * per_sigma for key, part in e.derivatives(1).items()}
    b = {key: part * per_h for key, part in h.derivatives(1).items()}
    slope = rho[RHO_Z * WIDTH]
    stretch = 1.0 - z * slope
    in_shape: dict[Key, Symbol] = {(size + s,): rho[(SHAPE + s) * WIDTH] for s in shapes}
    score = _combination((slope, a), (stretch, b)) | in_shape
    yield from (("gradient", key, weight * part) for key, part in score.items())
    fisher = [(weight * law[LANES], a), (weight * law[2 * LANES], b), (weight, in_shape)]
    for factor, vector in [(weight, score)] if job.of_scores else fisher:
        yield from _outer("outer", _combination((factor, vector)), vector)
    if job.order < 2:
        return
    slope, curve, stretch = weight * slope, weight * rho[RHO_ZZ * WIDTH], weight * stretch
    mixed = slope + z * curve
    yield from _outer("hessian", _combination((curve, a), (-mixed, b)), a)
    yield from _outer("hessian", _combination((z * mixed - stretch * power, b), (-mixed, a)), b)
    for factor, jet in ((slope * per_sigma, e), (stretch * per_h, h)):
        yield from (("hessian", key, factor * part) for key, part in jet.derivatives(2).items())
    for s in shapes:
        cross = weight * rho[(SHAPE + job.shapes + s) * WIDTH]
        yield from (
            ("hessian", (size + s, *key), part) for key, part in _combination((cross, a), (-cross * z, b)).items()
        )
        for r in range(s + 1):
            yield "hessian", (size + s, size + r), weight * rho[(SHAPE + job.shapes * (2 + s) + r) * WIDTH]


def _combination(*pairs: tuple[Symbol, dict[Key, Symbol]]) -> dict[Key, Symbol]:
    """Σ factor · vector, for vectors that leave out their zeros."""
    return dict(Jet.of(1, ((key, factor * part) for factor, vector in pairs for key, part in vector.items())).parts)


def _outer(name: str, left: dict[Key, Symbol], right: dict[Key, Symbol]) -> Iterator[tuple[str, Key, Symbol]]:
    """The lower triangle of left · right′."""
    return ((name, i + j, left[i] * right[j]) for i in left for j in right if i >= j)
