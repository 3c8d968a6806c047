"""The skewed stable density and distribution function on the mesh, by inverting the characteristic function.

With ψ(s) = -s^α + iβ h(s) and h(s) = tan(πα/2) (s - s^α), which is (2/π) s log s at α = 1,

    f(x) = Re ∫ exp(ψ(s) + isx) ds / π   over s > 0.

The path of integration is turned into the upper half plane, where the integrand decays instead of oscillating,
so that the trapezoid rule in log |s| converges geometrically: by π/8 near the centre, and by π/2 in the tail,
where that keeps all digits of a tiny density. This serves x right of the centre; the left is the right of -β.
Measured in units of the `reach` s* at which |exp ψ| dies out, one set of nodes serves every α and β.
"""

import math
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from simstudy.arrays import Floats
from simstudy.kernels.grids import grid, workspace
from simstudy.kernels.jit import kernel
from simstudy.kernels.lanes import WIDTH, fill, fma
from simstudy.laws.skew_stable.mesh import distances, packed

LOWEST_ALPHA = 0.3

_DECAY = 40.0  # s*^α
_WIDTH = 10.0  # of the mesh, in units of 1/s*
_TAIL_FROM, _TAIL_REACH = 20.0, 2.2  # the distance at which the tail begins, and the largest |s| that counts there
_ANGLE = math.pi / 8
_LIGHTEST = 1e-9  # the least (2 - α)(1 - |β|): the weight of a tail that is to stand clear of rounding errors
_SIDES = np.array([[1.0], [-1.0]])

# Taylor coefficients in ε of (e^ε - 1)/ε, and of ε cot(πε/2).
_EXPREL = np.array([1 / math.factorial(k + 1) for k in range(9)])
_COTANGENT = np.array([2 / math.pi, 0, -math.pi / 6, 0, -(math.pi**3) / 360, 0, -(math.pi**5) / 15120])


class _Path(NamedTuple):
    """Nodes s/s*, their logarithms and weights in log s, and exp(isy) by sets of lanes of the mesh's points y."""

    nodes: Any
    logs: Any
    weights: Floats
    waves: Floats


@cache
def _path(tail: bool) -> _Path:
    """Below `bend`, where the integrands are plain powers of s, the nodes spread out."""
    bend, top, step = (-78.0, -1.0, 0.25) if tail else (-17.0, 1.0, 1 / 16)
    even = np.arange(bend - 5, top, step)
    spread = np.exp(bend - even)
    logs = even - spread + 1j * (math.pi / 2 if tail else _ANGLE)
    nodes = 1j * np.exp(logs.real) if tail else np.exp(logs)
    y = np.pad(_WIDTH * distances(), (0, -len(distances()) % WIDTH)).reshape(-1, 1, WIDTH)
    waves = np.exp(1j * nodes[:, None] * y)
    parts = waves.real if tail else np.stack([waves.real, -waves.imag], axis=2).reshape(len(y), -1, WIDTH)
    lanes = workspace(*parts.shape[:2])
    lanes[:] = np.where(np.abs(parts) < 1e-100, 0.0, parts)  # subnormal products are slow
    return _Path(nodes, logs, step * (1 + spread), lanes)


class _Shape:
    """α and β, held where the lighter tail can still be computed, with the mesh that suits them."""

    def __init__(self, alpha: float, beta: float) -> None:
        self.alpha = min(alpha, 2 - 1e3 * _LIGHTEST)
        self.beta = math.copysign(min(abs(beta), 1 - _LIGHTEST / (2 - self.alpha)), beta)
        self.reach = _DECAY ** (1 / self.alpha)
        self.centre = -self.beta * float(_drift(self.alpha - 1, np.log(self.reach))[0])
        self.width = _WIDTH / self.reach
        self.near = int(np.searchsorted(distances(), _TAIL_FROM / self.width))

    def integrands(self, tail: bool) -> tuple[Any, Any]:
        """s, and (6, sides, nodes) of exp(ψ + is·centre) d log s with its derivatives in the shapes at a fixed x."""
        path, epsilon = _path(tail), self.alpha - 1
        count = np.searchsorted(path.logs.real, math.log(_TAIL_REACH / self.reach)) if tail else None
        s, logs = self.reach * path.nodes[:count], math.log(self.reach) + path.logs[:count]
        power, (h, h_a, h_aa) = s * np.exp(epsilon * logs), 1j * s * _drift(epsilon, logs)
        beta = _SIDES * self.beta
        by_a, by_b = beta * h_a - power * logs, _SIDES * h
        second = beta * h_aa - power * logs**2 + by_a**2, _SIDES * h_a + by_a * by_b, by_b**2
        value = path.weights[:count] * np.exp(beta * h - power + 1j * s * _SIDES * self.centre)
        return s, np.array([value, *(value * factor for factor in (by_a, by_b, *second))])

    def integrals(self, near: Any, tail: Any) -> Floats:
        """Re Σ terms · exp(is(x - centre)) / π at the mesh's points, by the path that suits each."""
        blocks, points = -(-self.near // WIDTH), len(distances())
        inner = _sums(np.ascontiguousarray(near).view(float), _path(False).waves[:blocks])
        outer = _sums(tail.real, _path(True).waves[blocks - 1 :])
        skipped = WIDTH * (blocks - 1)
        return np.dstack([inner[..., : self.near], outer[..., self.near - skipped : points - skipped]]) / math.pi


@lru_cache(maxsize=128)
def density_constants(alpha: float, beta: float) -> Floats:
    """ρ = -log f, and its derivatives by α, by β, by α twice, by both, and by β twice."""
    shape = _Shape(alpha, beta)
    f, *slopes = shape.integrals(*(s * terms for s, terms in map(shape.integrands, (False, True))))
    a, b, aa, ab, bb = slopes / f
    return packed(
        shape.centre, shape.width, alpha == 2, np.array([-np.log(f), -a, -b, a * a - aa, a * b - ab, b * b - bb])
    )


@lru_cache(maxsize=128)
def odds_constants(alpha: float, beta: float) -> Floats:
    """log (F/(1 - F)). On the turned path, 1 - F(x) = ½ - (angle + Im ∫ exp(ψ(s) + isx) ds/s)/π."""
    shape = _Shape(alpha, beta)
    beyond = shape.integrals(*(1j * shape.integrands(tail)[1][:1] for tail in (False, True)))
    beyond[..., : shape.near] += 0.5 - _ANGLE / math.pi
    return packed(shape.centre, shape.width, False, _SIDES * (np.log1p(-beyond) - np.log(beyond)))


def centre(alpha: float, beta: float) -> float:
    """Where the density changes fastest: near its peak for small α, and on its steep side for large |β|."""
    return _Shape(alpha, beta).centre


def _drift(epsilon: float, logs: Any) -> Any:
    """h(s)/s = ε cot(πε/2) · (s^ε - 1)/ε, where ε = α - 1, and its first two derivatives. Both factors are smooth."""
    if abs(epsilon) < 1e-3:
        a: list[Any] = [polynomial.polyval(epsilon, polynomial.polyder(_COTANGENT, d)) for d in range(3)]
        q = [logs ** (d + 1) * polynomial.polyval(epsilon * logs, polynomial.polyder(_EXPREL, d)) for d in range(3)]
    else:
        cot, grown = 1 / math.tan(math.pi * epsilon / 2), np.exp(epsilon * logs)
        turn = math.pi / 2 * (1 + cot**2)
        a = [epsilon * cot, cot - epsilon * turn, turn * (math.pi * epsilon * cot - 2)]
        q = [np.expm1(epsilon * logs) / epsilon]
        for d in (1, 2):
            q.append((logs**d * grown - d * q[-1]) / epsilon)
    return np.array([a[0] * q[0], a[1] * q[0] + a[0] * q[1], a[2] * q[0] + 2 * a[1] * q[1] + a[0] * q[2]])


def _sums(terms: Floats, waves: Floats) -> Floats:
    """(functions, sides, points). Not by BLAS, whose last bits may depend on its number of threads."""
    out = workspace(*terms.shape[:2], len(waves))
    _multiply(np.ascontiguousarray(terms), waves, out)
    return out.reshape(*terms.shape[:2], -1)


@kernel
def _multiply(terms: Floats, waves: Floats, out: Floats) -> None:
    source, target = grid(waves), grid(out)
    for block in range(len(waves)):
        for function in range(len(terms)):
            right, left = fill(0.0), fill(0.0)
            for node in range(terms.shape[2]):
                right = fma(terms[function, 0, node], source[block, node], right)
                left = fma(terms[function, 1, node], source[block, node], left)
            target[function, 0, block] = right
            target[function, 1, block] = left
