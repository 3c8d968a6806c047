"""The labels of a study, and the objects that compute each of its cells, built on demand."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

from simstudy.errors import InputError, Problem, Problems
from simstudy.extend.generators import Generated, takes_law
from simstudy.extend.guard import guarded, guarded_process
from simstudy.extend.plugins import Plugins
from simstudy.inference.build import build_procedure
from simstudy.inference.procedure import Procedure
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

    def _once(self, key: Hashable, at: str, build: Callable[[], Value]) -> Value:
        if key not in self._built:
            try:
                self._built[key] = build()
            except InputError as error:
                raise InputError(*(problem.under(at) for problem in error.problems)) from None
        return self._built[key]

    def model(self, scenario: str) -> Model:
        point = self.scenarios[scenario]
        return self._once(
            ("model", point.model), point.model_key, lambda: parse_model(self.plugins.parts, point.model)
        )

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
                raise InputError(
                    *(p.under(lender if p.key in lent else own) for p in error.problems)
                ) from None

        return None if point.law is None else self._once(("law", innovation, *lent.items()), "", build)

    def with_law(self, scenario: str, law: Law | None) -> Source:
        """A scenario's source under any law."""
        point = self.scenarios[scenario]
        at = dotted("scenarios", point.origin)
        if point.generator is not None:
            family = self._once(
                ("generator", point.generator),
                point.model_key,
                lambda: self.plugins.parts.generators.find(point.generator),
            )
            generator = self._once(("arguments", scenario), at, lambda: self._configured(family, point))
            if takes_law(family) and law is None:
                raise InputError(
                    Problem(f"{point.generator} takes a law, such as [innovations.normal]", "innovations")
                )
            problems = Problems()
            with problems.at(at):
                source = Generated.of(generator, point.theta, law if takes_law(family) else None)
            problems.raise_any()
            return source
        if law is None:
            raise InputError(Problem("a model needs a law, such as [innovations.normal]", "innovations"))
        model = self.model(scenario)
        theta = self._own(point.theta, model.names)
        process = self._once(
            ("process", scenario), at, lambda: Process.named(model, theta, law, point.burn_in)
        )
        process = replace(process, law=law)
        return guarded_process(process) if self.plugins.plugins else process

    def _own(self, theta: Mapping[str, float], names: Any) -> dict[str, float]:
        return {name: value for name, value in theta.items() if name in names or name not in self.shape_names}

    def _configured(self, family: type, point: Scenario) -> Any:
        theta = self._own(point.theta, option_fields(family))
        if twice := [name for name in theta if name in point.options]:
            raise InputError(Problem("it is in theta too", dotted("options", twice[0])))
        try:
            return configure(family, {**theta, **point.options})
        except InputError as error:
            places = (
                "options" if p.key.partition(".")[0] in point.options else "theta" for p in error.problems
            )
            raise InputError(*map(Problem.under, error.problems, places)) from None

    def source(self, scenario: str, innovation: str) -> Source:
        return self._once(
            ("source", scenario, innovation),
            "",
            lambda: self.with_law(scenario, self.law(scenario, innovation)),
        )

    def procedure(self, scenario: str, innovation: str, estimator: str) -> Procedure:
        def build() -> Procedure:
            return self.procedure_for(self.source(scenario, innovation), estimator)

        return self._once(("procedure", scenario, innovation, estimator), "", build)

    def procedure_for(self, source: Source | None, estimator: str) -> Procedure:
        """An estimator's procedure for any source."""
        try:
            procedure = build_procedure(self.plugins.parts, estimator, self.estimators[estimator], source)
        except InputError as error:
            raise InputError(*(p.under(dotted("estimators", estimator)) for p in error.problems)) from None
        return guarded(procedure) if self.plugins.plugins else procedure
