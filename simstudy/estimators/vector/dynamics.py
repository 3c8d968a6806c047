"""The likelihood of the parameters of `dcc`."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cache
from itertools import chain, combinations
from typing import Any, NamedTuple

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.compiler.graph import ONE, ZERO, Node, column, given, lagged
from simstudy.compiler.kernel import Inputs
from simstudy.compiler.objective import Objective, pass_of, unpacked
from simstudy.compiler.recurrence import Jets, Pass, Quantity
from simstudy.compiler.scan import Scan
from simstudy.compiler.symbol import Symbol
from simstudy.models.part import Presample
from simstudy.models.vector.dcc import Equations, inputs_of
from simstudy.solvers.criterion import Expansion


class Along(NamedTuple):
    """What the sandwich needs of the last two steps, a row per replication.

    Attributes:
        terms: (pairs + 2, n). The surprises in each pair's sample correlation, and the scores of -log L.
        drift: (pairs, k·m) derivatives of the sample correlations in the margins' parameters.
        cross: (2, k·m + pairs) derivatives of the summed scores in those and in `rho`.
        response: (pairs,) how much of a change in Q shows in the correlation, as a regression slope. It is below
            1, since a correlation is bounded.
    """

    terms: Floats
    drift: Floats
    cross: Floats
    response: Floats


class DccLikelihood:
    """½ Σₜ (log |Rₜ| + zₜ′Rₜ⁻¹zₜ - zₜ′zₜ) as a `Criterion` of (a, b), with `rho` held."""

    def __init__(self, rho: Floats, z: Floats, presample: Presample) -> None:
        self._inputs, self._series = inputs_of(np.pad(rho, ((0, 0), (0, 2))), z, z, presample), z.shape[2]
        self._rho: dict[Hashable, Floats] = {
            f"rho{i},{j}": each for (i, j), each in zip(combinations(range(z.shape[2]), 2), rho.T, strict=True)
        }

    def value(self, rows: Integers, theta: Floats) -> Floats:
        return pass_of(_objective(self._series), 0)(self._at(rows, theta)).totals[0]

    def expand(self, rows: Integers, theta: Floats, curvature: bool = True) -> Expansion:
        return Expansion(*unpacked(pass_of(_objective(self._series), 1 + curvature)(self._at(rows, theta)).totals, 2))

    def along(self, theta: Floats, slopes: Floats) -> Along:
        """`slopes` is (replications, k, m, n): the derivatives of each series' z in its margin's m parameters."""
        (count, k, m, _), inputs = slopes.shape, self._at(np.arange(len(theta)), theta)
        columns = {f"dz{i},{p}": np.ascontiguousarray(slopes[:, i, p]) for i, p in np.ndindex(k, m)}
        totals, paths = _tracing(k, m)(
            replace(inputs, given={**inputs.given, **self._rho}, columns={**inputs.columns, **columns})
        )
        pairs, ends = len(paths) - 2, (k * m + len(paths) - 2) * 2
        drift = totals[ends : -4 * pairs].T.reshape(count, pairs, k * m) / inputs.n
        x, y, xx, xy = totals[-4 * pairs :].reshape(4, pairs, count) / inputs.n
        response = np.where(xx > x * x, (xy - x * y) / (xx - x * x), 1.0).T
        return Along(paths.swapaxes(0, 1), drift, totals[:ends].T.reshape(count, -1, 2).swapaxes(1, 2), response)

    def _at(self, rows: Integers, theta: Floats) -> Inputs:
        inputs = self._inputs.take(rows)
        return replace(inputs, given={**inputs.given, "a": theta[:, 0], "b": theta[:, 1]})


@cache
def _objective(k: int) -> Objective:
    equations = Equations(k)
    return Objective(equations.recurrence, equations.loss.node, tuple(each.node for each in equations.parameters))


@cache
def _tracing(k: int, m: int) -> Pass:
    """The pass behind `Along`. A parameter of series i moves zᵢ, and through it row i of Q."""
    at, pairs = Equations(k), list(combinations(range(k), 2))
    (a, b), z, (in_q, in_z) = at.parameters, at.z, _gradient(at)
    rho = {(i, j): Symbol(given(f"rho{i},{j}")) for i, j in pairs}

    def filtered(name: str, news: Any, first: Node = ZERO) -> Any:
        at.quantities.append(Quantity(name, (news + b * Symbol(lagged(name, 1))).node, first))
        return Symbol(lagged(name, 1))

    moves, slopes = [], {(i, p): Symbol(column(f"dz{i},{p}")) for i, p in np.ndindex(k, m)}
    for (i, p), dz in slopes.items():
        moves.append(in_z[i] * dz + 2 * a * sum(in_q[i][j] * filtered(f"dq{i},{p},{j}", dz * z[j]) for j in range(k)))
    share = filtered("share of s", 1 - a - b, ONE)
    moves += [2 * in_q[i][j] * share for i, j in pairs]
    drifts = [
        ((z[i + j - own] - rho[i, j] * z[own]) * dz).node if own in (i, j) else ZERO
        for i, j in pairs
        for (own, _), dz in slopes.items()
    ]
    surprises = [
        (z[i] * z[j] - now - rho[i, j] * (z[i] ** 2 + z[j] ** 2 - 2) / 2).node
        for (i, j), now in zip(pairs, at.now, strict=True)
    ]

    now = [each - rho[pair] for pair, each in zip(pairs, at.now, strict=True)]
    news = [a * filtered(f"news {i}", Symbol(surprises[i]) + each) for i, each in enumerate(now)]
    moments = [*news, *now, *(x * x for x in news), *(x * y for x, y in zip(news, now, strict=True))]

    def outputs(jets: Jets) -> Scan:
        def by_a_and_b(formula: Symbol) -> list[Node]:
            jet = jets.of(formula.node)
            return [jet.get((i,), ZERO) for i in range(2)]

        sums = [*chain.from_iterable(map(by_a_and_b, moves)), *drifts, *(jets.of(x.node, 0)[()] for x in moments)]
        return Scan(jets.states, sums, [*(jets.of(each, 0)[()] for each in surprises), *by_a_and_b(at.loss)])

    roots = [at.loss.node, *surprises, *(each.node for each in (*moves, *news))]
    return Pass(at.recurrence, roots, (a.node, b.node), 1, outputs)


def _gradient(at: Equations) -> tuple[list[list[Any]], list[Any]]:
    """A term's derivatives in Q and in z. With P = Q⁻¹, wᵢ = zᵢ √Qᵢᵢ and u = Pw, they are

    (Pᵢⱼ - uᵢuⱼ)/2 + 1[i = j] (uᵢwᵢ - 1)/(2Qᵢᵢ)    and    uᵢ √Qᵢᵢ - zᵢ.
    """
    k, let = len(at.z), at.let
    u, p = dict[int, Any](), dict[tuple[int, int], Any]()
    for i in reversed(range(k)):  # M′P = D⁻¹M⁻¹, which is lower triangular, and M′u = D⁻¹e
        later, per_d = range(i + 1, k), let(1 / at.d[i])
        u[i] = let(at.e[i] * per_d - sum(at.m[h, i] * u[h] for h in later))
        for j in reversed(range(i, k)):
            p[i, j] = p[j, i] = let((per_d if i == j else 0) - sum(at.m[h, i] * p[h, j] for h in later))
    stretched = [let(u[i] * let(np.sqrt(at.q[i, i]))) for i in range(k)]
    own = [(stretched[i] * at.z[i] - 1) / at.q[i, i] for i in range(k)]
    in_q = [[let((p[i, j] - u[i] * u[j] + (own[i] if i == j else 0)) / 2) for j in range(k)] for i in range(k)]
    return in_q, [stretched[i] - at.z[i] for i in range(k)]
