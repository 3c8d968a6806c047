"""A model's equations as a `Recurrence`, found by running its parts on symbols.

Whatever a part takes σ from is what the recurrence carries: h for √h, u for exp u, v for v^q. A part that
then writes `past.sigma(1) ** 2` or `log(past.sigma(1))` gets that state back, at no cost.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

from simstudy.compiler import algebra
from simstudy.compiler.graph import TIME, ZERO, Node, Rewrite, column, constant, given, lagged, leaves, node
from simstudy.compiler.recurrence import Quantity, Recurrence
from simstudy.compiler.symbol import Symbol, Untraceable, number_of
from simstudy.compiler.tracing import formula_from, tracing
from simstudy.laws.traced import with_symbols
from simstudy.models.equations import OF_THE_SAMPLE, Equations, Lookup
from simstudy.models.past import REGRESSOR, Function, Past, Presample, Values

CENTRE, SIZE, INITIAL = given("centre"), given("size", True), given("initial", True)
CLOCK = given("clock", whole=True)
Y, E, MEAN = lagged("y", 0, inexact=False), lagged("e", 0), lagged("mean", 0)

_SCALE_SHOCK = "e in the scale"


@cache
def parameter_leaves(count: int) -> tuple[Node, ...]:
    return tuple(given(("theta", i)) for i in range(count))


@dataclass(frozen=True)
class Formulas:
    """A recurrence that has the quantities `Y`, `E` and `MEAN`, with σ and any log-density in terms of it."""

    recurrence: Recurrence
    sigma: Node
    log_density: Node | None = None


def trace(equations: Equations, convention: Presample, held: int = 0, draws_from: int | None = None) -> Formulas:
    """The recurrence along the column "y", and from the time `draws_from` on along the innovations "eta".

    Under "condition", the `held` first observations only serve as lags. It raises `Untraceable`.
    """
    with tracing():
        formulas = _Trace(replace(equations, parts=copy.deepcopy(equations.parts)), convention).formulas(
            held, draws_from
        )
    if not formulas.recurrence.averages:
        return formulas
    return replace(formulas, recurrence=replace(formulas.recurrence, rough=trace(equations, "backcast").recurrence))


class _Trace:
    def __init__(self, equations: Equations, convention: Presample) -> None:
        self.equations, self.convention = equations, convention
        self.before: dict[str, Node] = {"y": CENTRE, "size": SIZE, "time": CLOCK}
        self.defined: dict[str, Node] = {_SCALE_SHOCK: E}
        self.news: dict[tuple[Node, Node], str] = {}
        self.averages: dict[Node, Node] = {}
        self.observed = {"y", "mean"}
        """What is taken as it comes, even at the times that only serve as lags."""
        self.started = False

    def formulas(self, held: int, draws_from: int | None) -> Formulas:
        equations, defined = self.equations, self.defined
        of_mean, of_scale = _Past(self, in_scale=False), _Past(self, in_scale=True)
        theta = Lookup(dict(zip(equations.names, parameter_leaves(len(equations.names)), strict=True)), Symbol)
        for name, value in equations.presample(theta, of_scale, Symbol(SIZE), Symbol(INITIAL)):
            self.before[name] = number_of(value)
        self.before[_SCALE_SHOCK], self.started = self.before["size"], True
        defined |= {name: formula_from(rule) for name, rule in equations.rules(theta, of_mean, of_scale).items()}
        mean = ZERO if defined["mean"] is ZERO else MEAN
        defined |= {"y": column("y"), "e": algebra.subtract(Y, mean)}
        if draws_from is not None:
            drawn = partial(equations.drawn, theta, of_scale, Symbol(mean), Symbol(column("eta", inexact=True)))
            observed = column("y"), algebra.subtract(column("y"), mean)
            defined["y"] = _from(draws_from, formula_from(lambda: drawn()[0]), observed[0])
            defined["e"] = _from(draws_from, formula_from(lambda: drawn()[1]), observed[1])
        density = [formula_from(partial(equations.density.log_density, theta, of_scale))] if equations.density else []
        if unknown := {leaf.detail[0] for leaf in leaves([*defined.values(), *density], "lagged")} - defined.keys():
            raise Untraceable(f"there is no {min(unknown)}")
        return self._finished(held, density)

    def _finished(self, held: int, density: list[Node]) -> Formulas:
        core, outer, inverse = _core(self.defined["sigma"])
        self.defined["sigma"], self.before["sigma"] = core, inverse(self.before["sigma"])
        formulas = [*self.defined.values(), *density, lagged("sigma", 0)]
        sigmas = [leaf for leaf in leaves(formulas, "lagged") if leaf.detail[0] == "sigma"]
        in_core = Rewrite({leaf: outer(leaf.detail[1]) for leaf in sigmas}, algebra.simplified)
        quantities = []
        for name, formula in self.defined.items():
            before = self.before.get(name, ZERO)
            first = int(name == "sigma") if self.convention == "first" else 0 if name in self.observed else held
            quantities.append(Quantity(name, _from(first, in_core(formula), before), before))
        averages = tuple((leaf, term) for term, leaf in self.averages.items())
        return Formulas(Recurrence(tuple(quantities), averages), outer(0), *map(in_core, density))


def _from(t: int, formula: Node, earlier: Node) -> Node:
    return algebra.select(node("less", TIME, constant(t)), earlier, formula) if t else formula


def _core(sigma: Node) -> tuple[Node, Callable[[int], Node], Callable[[Node], Node]]:
    """What σ is made from, σ at a lag in terms of that, and the inverse."""
    if sigma.op == "exp":
        return sigma.args[0], lambda lag: algebra.exp(lagged("sigma", lag)), algebra.log
    if sigma.op == "sqrt" or (sigma.op == "power" and not sigma.args[1].varies and _is_root(sigma.args[1])):
        root = sigma.args[1] if sigma.op == "power" else algebra.HALF
        return (
            sigma.args[0],
            lambda lag: algebra.power(lagged("sigma", lag, nonnegative=True), root),
            lambda size: algebra.power(size, algebra.inverse(root)),
        )
    return sigma, lambda lag: lagged("sigma", lag), lambda size: size


def _is_root(exponent: Node) -> bool:
    """Whether it is of the form 1/δ or c/δ, so that a negative base counts as an error."""
    if exponent.op == "constant":
        return exponent.detail % 1 != 0
    return exponent.op == "inverse" or (exponent.op == "multiply" and any(map(_is_root, exponent.args)))


class _Past(Past):
    def __init__(self, trace: _Trace, in_scale: bool) -> None:
        self._trace, self._in_scale, self.presample = trace, in_scale, trace.convention

    @property
    def law(self) -> Any:
        if self._trace.equations.law is None:
            raise Untraceable("it reads `past.law` without setting `uses_law = True`")
        return with_symbols(self._trace.equations.law)

    @property
    def t(self) -> Values:
        return Symbol(TIME) if self._trace.started else 0

    @property
    def _before(self) -> dict[str, Values]:  # type: ignore[override]
        return {name: Symbol(value) for name, value in self._trace.before.items()}

    def news(self, function: Function, lag: int = 1, of: str = "e", level: Function | None = None) -> Values:
        trace = self._trace
        before = number_of(self.average(function, of) if level is None else level(self._before["size"]))
        formula = formula_from(function, self._lagged(of, 0)) if trace.started else before
        name = trace.news.setdefault((formula, before), f"news {len(trace.news)}")
        trace.defined[name], trace.before[name] = formula, before
        trace.observed |= {name} if of == "y" else set()
        return self._lagged(name, lag)

    def average(self, function: Function, of: str = "e") -> Values:
        if self.presample not in OF_THE_SAMPLE:
            return super().average(function, of)
        term, known = formula_from(function, Symbol(Y if of == "y" else E)), self._trace.averages
        return Symbol(known.setdefault(term, given(("average", len(known)), term.nonnegative)))

    def _lagged(self, name: str, lag: int) -> Values:
        trace, name = self._trace, _SCALE_SHOCK if name == "e" and self._in_scale and lag else name
        if name.startswith(REGRESSOR):
            trace.defined[name], trace.before[name] = column(name), given(name)
            trace.observed.add(name)
        if not trace.started:
            return Symbol(trace.before["size" if name == _SCALE_SHOCK else name])
        return Symbol(lagged(name, lag, inexact=name != "y" and not name.startswith(REGRESSOR)))
