"""The labels of a study, and the objects that compute each of its cells, built on demand."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

from simstudy.errors import InputError, Problem
from simstudy.extend.calls import located
from simstudy.extend.generators import Generated, takes_law
from simstudy.extend.guard import guarded, guarded_process
from simstudy.extend.plugins import Plugins
from simstudy.inference.procedure.build import build_procedure
from simstudy.inference.procedure.procedure import Procedure
from simstudy.laws.base import Law
from simstudy.laws.build import build_law
from simstudy.models.build import parse_model
from simstudy.models.model import Model
from simstudy.models.process import Process, Source
from simstudy.options import configure, option_fields
from simstudy.study.labels import dotted
from simstudy.study.scenarios import Innovation, Scenario
from simstudy.study.schema import Table

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Cells:
    """Plain tables by label. Every method reports problems under their full keys in the study file."""

    scenarios: Mapping[str, Scenario]
    innovations: Mapping[str, Innovation]
    estimators: Mapping[str, Table]
    plugins: Plugins
    _built: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Cells, (self.scenarios, self.innovations, self.estimators, self.plugins)

    def once(self, key: Hashable, build: Callable[[], Value], at: str = "") -> Value:
        """`build()`, kept under `key`. Its problems are filed under `at`."""
        if key not in self._built:
            self._built[key] = self._filed(build, at)
        return self._built[key]

    def _filed(self, build: Callable[[], Value], at: str) -> Value:
        try:
            return build()
        except InputError as error:
            raise InputError(*(problem.under(at) for problem in error.problems)) from None
        except Exception as error:
            if not self.plugins.plugins:
                raise
            raise InputError(Problem(located(error), at)) from error

    def innovations_of(self, scenario: str) -> tuple[str, ...]:
        return tuple(self.innovations)

    @cached_property
    def pairs(self) -> list[tuple[str, str]]:
        """The scenarios, each with each of its innovations."""
        return [(scenario, innovation) for scenario in self.scenarios for innovation in self.innovations_of(scenario)]

    def model(self, scenario: str) -> Model:
        text, key = self.scenarios[scenario].model, self.scenarios[scenario].model_key
        return self.once(("model", text), lambda: parse_model(self.plugins.parts, text), key)

    @cached_property
    def _open_shapes(self) -> dict[str, tuple[str, ...]]:
        return {label: point.open_shapes(self.plugins.parts) for label, point in self.innovations.items()}

    @cached_property
    def shape_names(self) -> set[str]:
        """The names in a scenario's `theta` that some law takes as its shape."""
        return set().union(*self._open_shapes.values())

    def lent_shapes(self, scenario: str, innovation: str) -> dict[str, float]:
        """The shape parameters that the law takes from the scenario's `theta`."""
        theta = self.scenarios[scenario].theta
        return {name: theta[name] for name in self._open_shapes[innovation] if name in theta}

    def law(self, scenario: str, innovation: str) -> Law | None:
        point, lent = self.innovations[innovation], self.lent_shapes(scenario, innovation)

        def build() -> Law:
            try:
                return build_law(self.plugins.parts, point.law, {**point.values, **lent})
            except InputError as error:
                lender = dotted("scenarios", self.scenarios[scenario].origin, "theta")
                own = dotted("innovations", point.origin)
                raise InputError(*(p.under(lender if p.key in lent else own) for p in error.problems)) from None

        return None if point.law is None else self.once(("law", innovation, *lent.items()), build)

    def with_law(self, scenario: str, law: Law | None) -> Source:
        """A scenario's source under any law."""
        point = self.scenarios[scenario]
        at = dotted("scenarios", point.origin)
        if point.generator is not None:
            return self._generated(point, law, at)
        model = self.model(scenario)
        if law is None:
            raise InputError(Problem("a model needs a law, such as [innovations.normal]", "innovations"))

        def build() -> Process:
            return Process.named(model, self._own(point.theta, model.names), law, point.burn_in)

        process = replace(self.once(("process", scenario), build, at), law=law)
        return guarded_process(process) if self.plugins.plugins else process

    def _generated(self, point: Scenario, law: Law | None, at: str) -> Source:
        family = self._filed(lambda: self.plugins.parts.generators.find(point.generator), point.model_key)
        generator = self._filed(lambda: self._configured(family, point), at)
        if takes_law(family) and law is None:
            cause = f"{point.generator} takes a law, such as [innovations.normal]"
            raise InputError(Problem(cause, "innovations"))
        return self._filed(lambda: Generated.of(generator, point.theta, law if takes_law(family) else None), at)

    def _own(self, theta: Mapping[str, float], names: Any) -> dict[str, float]:
        return {name: value for name, value in theta.items() if name in names or name not in self.shape_names}

    def _configured(self, family: type, point: Scenario) -> Any:
        theta = self._own(point.theta, option_fields(family))
        if twice := [name for name in theta if name in point.options]:
            raise InputError(Problem("it is in theta too", dotted("options", twice[0])))
        try:
            return configure(family, {**theta, **point.options})
        except InputError as error:
            places = ("options" if p.key.partition(".")[0] in point.options else "theta" for p in error.problems)
            raise InputError(*map(Problem.under, error.problems, places)) from None

    def source(self, scenario: str, innovation: str) -> Source:
        key = "source", scenario, innovation
        return self.once(key, lambda: self.with_law(scenario, self.law(scenario, innovation)))

    def kind(self, scenario: str, innovation: str) -> Hashable:
        """What is equal for cells that differ in a model's θ alone."""
        point, shapes = self.scenarios[scenario], self.lent_shapes(scenario, innovation)
        return point.model, point.generator and scenario, point.burn_in, innovation, *shapes.items()

    def prototype(self, scenario: str, innovation: str, estimator: str) -> Procedure:
        """The procedure of the first cell of this kind. θ has no part in building one."""
        key = "prototype", self.kind(scenario, innovation), estimator
        return self.once(key, lambda: self.procedure_for(self.source(scenario, innovation), estimator))

    def procedure(self, scenario: str, innovation: str, estimator: str) -> Procedure:
        def build() -> Procedure:
            first = self.prototype(scenario, innovation, estimator)
            setting = replace(first.plan.setting, source=self.source(scenario, innovation))
            return replace(first, plan=replace(first.plan, setting=setting))

        return self.once(("procedure", scenario, innovation, estimator), build)

    def procedure_for(self, source: Source | None, estimator: str) -> Procedure:
        """An estimator's procedure for any source."""

        def build() -> Procedure:
            return build_procedure(self.plugins.parts, estimator, self.estimators[estimator], source)

        procedure = self._filed(build, dotted("estimators", estimator))
        return guarded(procedure) if self.plugins.plugins else procedure
