"""Dynamic conditional correlation."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np

from simstudy.arrays import Floats
from simstudy.compiler.graph import Node, column, given, lagged
from simstudy.compiler.kernel import Inputs
from simstudy.compiler.recurrence import Pass, Quantity, Recurrence
from simstudy.compiler.scan import Scan
from simstudy.compiler.symbol import Symbol
from simstudy.errors import Problem
from simstudy.models.part import Presample
from simstudy.models.terms import NEARLY_ONE
from simstudy.models.vector.ccc import Ccc
from simstudy.models.vector.part import symmetric
from simstudy.parameter import Parameter


class Dcc(Ccc):
    """Engle (2002): zₜ = Lₜηₜ, where LₜLₜ′ = Rₜ holds the correlations of Qₜ, and

        Qₜ₊₁ = S + a (zₜzₜ′ - S) + b (Qₜ - S),    Q₁ = S.

    S has the entries `rho_i_j`, a is `dcc_a` and b is `dcc_b`. Under the presample "first", as in rmgarch, S
    is scaled to the sample variances of z, and z₀ = 0, so that Q₁ = (1 - a) S.
    """

    name = "dcc"

    def coefficients(self, k: int) -> tuple[Parameter, ...]:
        own = (Parameter(name, lower=0.0, upper=NEARLY_ONE) for name in ("dcc_a", "dcc_b"))
        return (*super().coefficients(k), *own)

    def faults(self, theta: Mapping[str, float], k: int) -> Iterator[Problem]:
        yield from super().faults(theta, k)
        for name in ("dcc_a", "dcc_b"):
            if theta[name] < 0:
                yield Problem(f"cannot be negative, as {theta[name]:g} is", name)
        if (total := theta["dcc_a"] + theta["dcc_b"]) >= 1:
            yield Problem(f"dcc_a + dcc_b must be below 1, not {total:g}")

    def correlate(self, theta: Floats, innovations: Floats, like: Floats, presample: Presample) -> Floats:
        return _run("z", inputs_of(theta, innovations, like, presample))

    def whiten(self, theta: Floats, z: Floats, presample: Presample) -> tuple[Floats, Floats]:
        innovations, log_diagonal = np.split(_run("whitened", inputs_of(theta, z, z, presample)), 2, axis=2)
        return np.ascontiguousarray(innovations), log_diagonal

    def path(self, theta: Floats, z: Floats, presample: Presample) -> Floats:
        ahead = _run("ahead", inputs_of(theta, z, z, presample))
        return symmetric(np.hstack([theta[:, None, :-2], ahead]), z.shape[2], diagonal=False)

    def forecast(self, theta: Floats, z: Floats, presample: Presample, steps: int) -> Floats:
        """R returns to S at the rate a + b, as Engle and Sheppard (2001) approximate it. The first step is exact."""
        following = _run("ahead", inputs_of(theta, z, z, presample, skip=z.shape[1] - 1))
        rho, left = theta[:, None, :-2], theta[:, -2:].sum(axis=1)[:, None] ** np.arange(steps)
        return symmetric(rho + left[..., None] * (following - rho), z.shape[2], diagonal=False)


class Equations:
    """One time of the recursion as formulas, driven by z, or in a simulation by η.

    Q is factored as M D M′ with a unit lower triangular M. Then zᵢ √Qᵢᵢ = Σⱼ Mᵢⱼ eⱼ, where eⱼ = ηⱼ √Dⱼ.
    """

    def __init__(self, k: int, simulating: bool = False) -> None:
        self.quantities: list[Quantity] = []
        a, b = self.parameters = Symbol(given("a")), Symbol(given("b"))
        q = {(i, j): Symbol(lagged(f"q{i},{j}", 1)) for i in range(k) for j in range(i + 1)}
        md, m = dict[tuple[int, int], Any](), dict[tuple[int, int], Any]()
        d, e, self.z = list[Any](), list[Any](), list[Any]()
        for i in range(k):
            for j in range(i + 1):
                md[i, j] = self.let(q[i, j] - sum(md[i, h] * m[j, h] for h in range(j)))
                m[i, j] = self.let(md[i, j] * self.let(1 / d[j])) if j < i else 1
            d.append(md[i, i])
            driver, size = Symbol(column(f"x{i}")), self.let(np.sqrt(q[i, i]))
            explained = sum(m[i, j] * e[j] for j in range(i))
            e.append(self.let(driver * np.sqrt(d[i]) if simulating else driver * size - explained))
            self.z.append(self.let((explained + e[i]) / size) if simulating else driver)

        following = {}
        for i, j in q:
            s = Symbol(given(f"s{i},{j}"))
            following[i, j] = s + a * (self.z[i] * self.z[j] - s) + b * (q[i, j] - s)
            first = s - a * s * Symbol(given("from_zero"))
            self.quantities.append(Quantity(f"q{i},{j}", following[i, j].node, first.node))

        log_ratios = [np.log(d[i]) - np.log(q[i, i]) for i in range(k)]
        self.loss: Any = sum(log_ratios[i] + e[i] * e[i] * self.let(1 / d[i]) - self.z[i] ** 2 for i in range(k)) / 2
        self.whitened = [*(e[i] / np.sqrt(d[i]) for i in range(k)), *(each / 2 for each in log_ratios)]
        self.now, self.ahead = (
            [each[j, i] / np.sqrt(each[i, i] * each[j, j]) for i in range(k) for j in range(i + 1, k)]
            for each in (q, following)
        )
        self.q, self.m, self.d, self.e = q, m, d, e

    @property
    def recurrence(self) -> Recurrence:
        return Recurrence(tuple(self.quantities))

    def let(self, formula: Any) -> Any:
        """A step with a name is differentiated once, for all that follow from it."""
        known = {each.formula: each.name for each in self.quantities}
        if formula.node not in known:
            self.quantities.append(Quantity(f"step{len(self.quantities)}", formula.node))
        return Symbol(lagged(known.get(formula.node, self.quantities[-1].name), 0))


def inputs_of(theta: Floats, driver: Floats, z: Floats, presample: Presample, skip: int = 0) -> Inputs:
    """What `Equations` read. `z` is the sample that the presample is taken from."""
    (count, n, k), from_zero = driver.shape, presample == "first"
    size = np.ascontiguousarray(z.swapaxes(1, 2)).std(axis=2, ddof=1) if from_zero else np.ones((count, k))
    target = Dcc().long_run(theta, k) * size[:, :, None] * size[:, None]
    known: dict[Any, Any] = {f"s{i},{j}": target[:, i, j] for i in range(k) for j in range(i + 1)}
    known |= {"a": theta[:, -2], "b": theta[:, -1], "from_zero": float(from_zero)}
    return Inputs(np.arange(count), n, known, {f"x{i}": np.ascontiguousarray(driver[:, :, i]) for i in range(k)}, skip)


def _run(output: str, inputs: Inputs) -> Floats:
    return np.ascontiguousarray(_compiled(output, len(inputs.columns))(inputs).paths.transpose(1, 2, 0))


@cache
def _compiled(output: str, k: int) -> Pass:
    equations = Equations(k, simulating=output == "z")
    roots: list[Node] = [each.node for each in getattr(equations, output)]
    return Pass(
        equations.recurrence, roots, (), 0, lambda jets: Scan(jets.states, paths=[jets.of(f)[()] for f in roots])
    )
