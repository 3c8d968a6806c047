"""The labels of a study, and the objects that compute each of its cells, built on demand."""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

from simstudy.errors import InputError, Problem, Problems
from simstudy.extend.calls import located
from simstudy.extend.generators import Generated, takes_law, truth_takes_n
from simstudy.extend.guard import guarded, guarded_process
from simstudy.extend.plugins import Plugins
from simstudy.inference.procedure.build import build_procedure
from simstudy.inference.procedure.procedure import Procedure
from simstudy.laws.base import Law
from simstudy.laws.build import build_law
from simstudy.laws.normal import Normal
from simstudy.models.build import parse_model
from simstudy.models.model import Model
from simstudy.models.process import Process, Source
from simstudy.models.regressors import regressors_of
from simstudy.models.vector.build import spelled_out
from simstudy.models.vector.model import VectorModel
from simstudy.options import configure, option_fields
from simstudy.study.estimators import Estimator
from simstudy.study.formulas import at_size
from simstudy.study.innovations import Innovation
from simstudy.study.labels import dotted
from simstudy.study.regressors import built_regressors, regressor_problems
from simstudy.study.scenarios import Scenario
from simstudy.study.sweeps import Point

Value = TypeVar("Value")

NO_SIZE = 0
"""The n of a scenario whose generator takes none."""


@dataclass(frozen=True, eq=False)
class Cells:
    """Plain tables by label. Every method reports problems under their full keys in the study file.

    What does not vary with n is built once for all n. Where it does vary, an n of None means the first.
    """

    scenarios: Mapping[str, Scenario]
    innovations: Mapping[str, Innovation]
    estimators: Mapping[str, Estimator]
    plugins: Plugins
    _built: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Cells, (self.scenarios, self.innovations, self.estimators, self.plugins)

    def once(self, key: Hashable, build: Callable[[], Value], at: str = "") -> Value:
        """`build()`, kept under `key`. Its problems are filed under `at`."""
        if key not in self._built:
            self._built[key] = self._filed(build, at)
        return self._built[key]

    def _filed(self, build: Callable[[], Value], at: str, point: Point | None = None) -> Value:
        try:
            return build()
        except InputError as error:
            problems = map(point.blamed, error.problems) if point else error.problems
            raise InputError(*(problem.under(at) for problem in problems)) from None
        except Exception as error:
            if not self.plugins.plugins:
                raise
            raise InputError(Problem(located(error), at)) from error

    def innovations_of(self, scenario: str) -> tuple[str, ...]:
        return self.scenarios[scenario].innovations or tuple(self.innovations)

    def sizes(self, scenario: str) -> tuple[int, ...]:
        return self.scenarios[scenario].n or (NO_SIZE,)

    @cached_property
    def pairs(self) -> list[tuple[str, str]]:
        """The scenarios, each with each of its innovations."""
        return [(scenario, innovation) for scenario in self.scenarios for innovation in self.innovations_of(scenario)]

    @property
    def count(self) -> int:
        """The cells of the design."""
        return sum(len(self.sizes(scenario)) for scenario, _ in self.pairs)

    def varies(self, scenario: str, innovation: str, estimator: str | None = None) -> bool:
        """Whether the source, or with an estimator its procedure, differs from n to n."""
        point = self.scenarios[scenario]
        if point.varies or self.innovations[innovation].varies:
            return True
        if point.generator and (generator := self.generator(scenario)) and truth_takes_n(generator):
            return True
        return estimator is not None and self.estimators[estimator].varies

    def variants(self, scenario: str, innovation: str, estimator: str | None = None) -> tuple[int | None, ...]:
        """An n for each distinct source or procedure; only None where one serves all."""
        return self.sizes(scenario) if self.varies(scenario, innovation, estimator) else (None,)

    def _variant(self, n: int | None, scenario: str, innovation: str, estimator: str | None = None) -> int | None:
        if not self.varies(scenario, innovation, estimator):
            return None
        return self.sizes(scenario)[0] if n is None else int(n)

    def model(self, scenario: str) -> Model:
        text, key = self.scenarios[scenario].model, self.scenarios[scenario].model_key
        return self.once(("model", text), lambda: parse_model(self.plugins.parts, text), key)

    def generator(self, scenario: str) -> Any:
        """The class of a scenario's generator, or None."""
        name = self.scenarios[scenario].generator
        return None if name is None else self.plugins.parts.generators.get(name)

    @cached_property
    def _open_shapes(self) -> dict[str, tuple[str, ...]]:
        return {label: point.open_shapes(self.plugins.parts) for label, point in self.innovations.items()}

    def shape_names(self, scenario: str) -> set[str]:
        """The names in a scenario's `theta` that one of its laws takes as its shape."""
        own = self.scenarios[scenario].innovations
        return self.once(
            ("shapes", own), lambda: set().union(*map(self._open_shapes.__getitem__, own or self.innovations))
        )

    def lent_shapes(self, scenario: str, innovation: str) -> dict[str, Any]:
        """The shape parameters that the law takes from the scenario's `theta`."""
        theta, names = self.scenarios[scenario].theta, self._open_shapes[innovation]
        return {name: theta[name] for name in names if name in theta} if names else {}

    def law(self, scenario: str, innovation: str, n: int | None = None) -> Law | None:
        point, lender = self.innovations[innovation], self.scenarios[scenario]
        lent, n = self.lent_shapes(scenario, innovation), self._variant(n, scenario, innovation)

        def filed(problem: Problem) -> Problem:
            if problem.key in lent:
                return lender.blamed(problem.under("theta")).under(dotted("scenarios", lender.origin))
            return point.blamed(problem).under(dotted("innovations", point.origin))

        def build() -> Law:
            try:
                return build_law(self.plugins.parts, point.law, at_size({**point.options, **lent}, n))
            except InputError as error:
                raise InputError(*map(filed, error.problems)) from None

        return None if point.law is None else self.once(("law", innovation, n, *lent.items()), build)

    def with_law(self, scenario: str, law: Law | None, n: int | None = None) -> Source:
        """A scenario's source under any law."""
        point = self.scenarios[scenario]
        at = dotted("scenarios", point.origin)
        source = self._process(scenario, law, n) if point.generator is None else self._generated(scenario, law, n)
        if not point.truth:
            return source
        return self._filed(lambda: source.with_truth(at_size(point.truth, n, "truth")), at)

    def _process(self, scenario: str, law: Law | None, n: int | None) -> Source:
        point, model = self.scenarios[scenario], self.model(scenario)
        if law is None and model.is_density and not model.uses_law:
            law = Normal()  # which it never looks at
        if law is None:
            raise InputError(Problem("a model needs a law, such as [innovations.normal]", "innovations"))

        def build() -> Process:
            theta, names = at_size(point.theta, n, "theta") if point.varies else point.theta, set(model.names)
            if isinstance(model, VectorModel):
                whole, spelled = spelled_out(model, theta)
                names = {*whole.names, *theta.keys() - spelled.keys()}
            return Process.named(model, self._own(scenario, theta, names), law, point.burn_in)

        key, at = ("process", scenario, n if point.varies else None), dotted("scenarios", point.origin)
        process = self.once(key, lambda: self._filed(build, at, point))
        process = process if process.law is law else replace(process, law=law)
        reads = self.once(("reads", point.model), lambda: regressors_of(model))
        if point.regressors or reads:
            process = replace(
                process,
                regressors=self.once(
                    ("regressors", *key), lambda: built_regressors(point.regressors, model, self.plugins.parts, n, at)
                ),
            )
        return guarded_process(process) if self.plugins.plugins else process

    def _generated(self, scenario: str, law: Law | None, n: int | None) -> Source:
        point = self.scenarios[scenario]
        family = self._filed(lambda: self.plugins.parts.generators.find(point.generator), point.model_key)
        if takes_law(family) and law is None:
            cause = f"{point.generator} takes a law, such as [innovations.normal]"
            raise InputError(Problem(cause, "innovations"))

        def build() -> Source:
            theta = at_size(point.theta, n, "theta")
            options = self.plugins.data.with_paths(at_size(point.options, n, "options"))
            try:
                generator = configure(family, self._own(scenario, theta | options, option_fields(family)))
            except InputError as error:
                places = ("options" if p.key.partition(".")[0] in options else "theta" for p in error.problems)
                raise InputError(*map(Problem.under, error.problems, places)) from None
            arrays = {name: options[name] for name in point.swept if isinstance(options.get(name), list)}
            return Generated.of(generator, theta | arrays, law if takes_law(family) else None, n)

        return self._filed(build, dotted("scenarios", point.origin), point)

    def _own(self, scenario: str, values: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
        """The values, less those that are there only for a formula or for a law."""
        point = self.scenarios[scenario]
        if all(map(names.__contains__, values)):
            return dict(values)
        others = point.helpers | (self.shape_names(scenario) & point.theta.keys())
        return {name: value for name, value in values.items() if name in names or name not in others}

    def source(self, scenario: str, innovation: str, n: int | None = None) -> Source:
        n = self._variant(n, scenario, innovation)
        key = "source", scenario, innovation, n
        return self.once(key, lambda: self.with_law(scenario, self.law(scenario, innovation, n), n))

    def kind(self, scenario: str, innovation: str) -> Hashable:
        """What is equal for cells that differ in the values of a model's θ alone."""
        return self.once(("kind", scenario, innovation), lambda: self._kind(scenario, innovation))

    def _kind(self, scenario: str, innovation: str) -> Hashable:
        point, shapes = self.scenarios[scenario], self.lent_shapes(scenario, innovation)
        names = (
            frozenset(point.theta),
            frozenset(point.truth),
            tuple((name, each.column) for name, each in point.regressors.items()),
        )
        return point.model, point.generator and scenario, point.burn_in, point.n, names, innovation, *shapes.items()

    def prototype(self, scenario: str, innovation: str, estimator: str, n: int | None = None) -> Procedure:
        """The procedure of the first cell of this kind. θ has no part in building one."""
        n = self._variant(n, scenario, innovation, estimator)

        def build() -> Procedure:
            largest = max(self.sizes(scenario)) if n is None else n
            return self.procedure_for(self.source(scenario, innovation, n), estimator, largest)

        return self.once(("prototype", self.kind(scenario, innovation), estimator, n), build)

    def procedure(self, scenario: str, innovation: str, estimator: str, n: int | None = None) -> Procedure:
        n = self._variant(n, scenario, innovation, estimator)

        def build() -> Procedure:
            first = self.prototype(scenario, innovation, estimator, n)
            setting = replace(first.plan.setting, source=self.source(scenario, innovation, n))
            return replace(first, plan=replace(first.plan, setting=setting))

        return self.once(("procedure", scenario, innovation, estimator, n), build)

    def procedure_for(self, source: Source | None, estimator: str, n: int) -> Procedure:
        """An estimator's procedure for any source, and for samples of up to n."""
        point = self.estimators[estimator]

        def build() -> Procedure:
            options = self.plugins.data.with_paths(at_size(point.options, n))
            procedure = build_procedure(self.plugins.parts, estimator, options, source, sizer=self.plugins.sizer(n))
            Problems(regressor_problems(procedure)).raise_any()
            return procedure

        procedure = self._filed(build, point.key, point)
        return guarded(procedure) if self.plugins.plugins else procedure
