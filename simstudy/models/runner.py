"""Running a model's equations: compiled if they can be traced and the trace proves true, and else in numpy."""

import contextlib
import math
from collections.abc import Hashable, Mapping
from functools import cached_property, lru_cache

import numpy as np

from simstudy.activity import preparing
from simstudy.arrays import Floats
from simstudy.compiler.graph import Node, lagged
from simstudy.compiler.machine import WHOLE
from simstudy.compiler.recurrence import Jets
from simstudy.compiler.symbol import Untraceable
from simstudy.compiler.tracing import blaming, require_agreement
from simstudy.models import compiled, plain
from simstudy.models.compiled import Course
from simstudy.models.equations import OF_THE_SAMPLE, Equations, conditioning
from simstudy.models.past import REGRESSOR, Presample
from simstudy.models.presample import Origin
from simstudy.models.series import Series
from simstudy.models.traced import E, Formulas, Y, trace

_PROBE_PATHS, _PROBE_TIMES, _FIRST_TIMES = 16, 24, 4
_NUDGE = 1 - 2.0**-46
_proven: set[Hashable] = set()


class Runner:
    """Its methods take θ as (replications, parameters), with the shapes of a law that the parts read."""

    def __init__(self, equations: Equations) -> None:
        self.equations, self._size = equations, len(equations.names)
        self._formulas = lru_cache(maxsize=None)(lambda *how: trace(equations, *how))

    def __reduce__(self) -> tuple[type, tuple[Equations]]:
        return Runner, (self.equations,)

    @cached_property
    def obstacle(self) -> str | None:
        """Why the equations must run in numpy, if they must."""
        try:
            with preparing():
                self._prove()
        except Untraceable as obstacle:
            return str(obstacle)
        return None

    @property
    def depths(self) -> dict[str, int]:
        """The longest lag at which y, each regressor and the scale's "shock" are read."""
        return self._first_step.depths

    @property
    def mean_reads_scale(self) -> bool:
        return self._first_step.mean_reads_scale

    @cached_property
    def _first_step(self) -> plain.Walk:
        ones = np.ones(1)
        theta = dict(zip(self._names, self._probe_theta()[:1].T, strict=True))
        with np.errstate(all="ignore"):
            walk = plain.Walk(self.equations, theta, Origin(ones, ones, "backcast"), probing=True)
            with contextlib.suppress(Exception):  # a part's own faults show when it is run in earnest
                for _ in range(2):  # the first time may have a rule of its own
                    walk.observe(ones)
        return walk

    def formulas(self, convention: Presample, draws_from: int | None = None) -> Formulas:
        held = conditioning(self.depths)[0] if convention == "condition" else 0
        return self._formulas(convention, held, draws_from)

    def course(self, columns: Mapping[str, Floats], origin: Origin, skip: int, draws_from: int | None = None) -> Course:
        return Course(self.formulas(origin.convention, draws_from), self._size, columns, origin, skip)

    def has_frames(self, convention: Presample) -> bool:
        return self.obstacle is None and compiled.in_frames(self.formulas(convention)) is not None

    def simulate(
        self, theta: Floats, columns: Mapping[str, Floats], origin: Origin, skip: int, draws_from: int, with_scale: bool
    ) -> list[Series]:
        """The series after `skip` times, and `with_scale` also σ."""
        if self.obstacle is None:
            return compiled.simulate(self.course(columns, origin, skip, draws_from), theta, with_scale)
        walk = plain.run(self.equations, theta, origin, columns, draws_from)
        return [Series(walk.paths(name)[:, skip:]) for name in ("y", "sigma")[: 1 + with_scale]]

    def filter(self, theta: Floats, columns: Mapping[str, Floats], origin: Origin, skip: int, order: int) -> Floats:
        """z and log σ; at order 1 also ∂g/σ and ∂ log σ in each parameter, or it raises `Untraceable`."""
        if self.obstacle is not None:
            if order:
                raise Untraceable(self.obstacle)
            walk = plain.run(self.equations, theta, origin, columns)
            with np.errstate(all="ignore"):
                e, sigma = (walk.paths(name)[:, skip:] for name in ("e", "sigma"))
                return np.array([e / sigma, np.log(sigma)])
        course = self.course(columns, origin, skip)
        inputs = course.inputs(np.arange(len(theta)), theta)
        paths = course.run(lambda formulas: compiled.filtering(formulas, order * self._size), inputs).paths
        if WHOLE in columns:
            paths[1] += math.log(2) * columns[WHOLE][:, skip:]
        return paths

    def histories(
        self, names: tuple[str, ...], theta: Floats, columns: Mapping[str, Floats], origin: Origin
    ) -> list[Floats]:
        """The paths of some states, or of the "log_density", along plain numbers."""
        if self.obstacle is not None:
            return list(map(plain.run(self.equations, theta, origin, columns).paths, names))
        course = self.course(columns, origin, 0)
        wanted = tuple(self._named(course.formulas, name) for name in names)
        return list(compiled.along(course.formulas, wanted)(course.inputs(np.arange(len(theta)), theta)).paths)

    @staticmethod
    def _named(formulas: Formulas, name: str) -> Node:
        return formulas.log_density if name == "log_density" and formulas.log_density else lagged(name, 0)

    @property
    def _names(self) -> tuple[str, ...]:
        return (*self.equations.names, *(self.equations.law.shape if self.equations.law else ()))

    def _prove(self) -> None:
        """Trace the equations, and hold a user's against their own numpy code."""
        parts, law = self.equations.parts, self.equations.law
        if law is None and all(type(part).__module__.startswith("simstudy.") for part in parts):
            trace(self.equations, "backcast")
            return
        _ = self._first_step  # what the code imports or compiles at its first call must not meet the stand-ins
        formulas = trace(self.equations, "backcast")
        with blaming():
            for each in (formulas, self.formulas("zero", 0)):
                Jets(each.recurrence, [Y, E, each.sigma, each.log_density or Y], {}, 0).of(E)
            self.formulas(OF_THE_SAMPLE[0])
        if (key := (formulas, type(law), *map(type, parts))) not in _proven:
            self._compare(_PROBE_TIMES + max(formulas.recurrence.needed([E, formulas.sigma]).values(), default=0))
            _proven.add(key)

    def _compare(self, n: int) -> None:
        """Draw some paths both ways, and filter them. What rounding can move, as in a chaotic map, is left out."""
        theta, rng = self._probe_theta(), np.random.default_rng(1)
        shape, scale, density = (len(theta), n), self.equations.scale_part, self.equations.density
        origin = Origin(np.zeros(len(theta)), np.zeros(len(theta)), "zero", scale.initial_scale if scale else 0.0)
        columns = {name: rng.uniform(0.5, 2, shape) for name in self.depths if name.startswith(REGRESSOR)}
        columns["eta"] = rng.random(shape) if density else rng.standard_t(5, shape)

        def in_numpy(name: str, draws_from: int | None) -> tuple[Floats, Floats]:
            with blaming():
                walks = [plain.run(self.equations, theta * by, origin, columns, draws_from) for by in (1, _NUDGE)]
                values, nudged = (walk.paths(name) for walk in walks)
                steady = np.isclose(values, nudged, rtol=1e-9, atol=1e-9, equal_nan=True)
            steady[:, :_FIRST_TIMES] = True  # code that keeps state differs from run to run
            return values, np.where(np.logical_and.accumulate(steady, axis=1), values, np.nan)

        columns["y"], expected = in_numpy("y", 0)
        require_agreement(compiled.simulate(self.course(columns, origin, 0, 0), theta)[0].y, expected)
        name, course = "log_density" if density else "e", self.course(columns, origin, 0)
        found = compiled.along(course.formulas, (self._named(course.formulas, name),))
        expected = np.where(np.abs(columns["y"]) < 1e6, in_numpy(name, None)[1], np.nan)
        require_agreement(found(course.inputs(np.arange(len(theta)), theta)).paths[0], expected)

    def _probe_theta(self) -> Floats:
        """Points within the bounds, near the starts."""
        law = self.equations.law
        parameters = [
            *(each for part in self.equations.parts for each in part.parameters),
            *(law.shapes if law else ()),
        ]
        start, lower, upper = np.array([(each.start, each.lower, each.upper) for each in parameters]).reshape(-1, 3).T
        start = np.clip(start, lower, upper)
        return np.random.default_rng(0).uniform(
            np.maximum(start - 0.1, lower), np.minimum(start + 0.1, upper), (_PROBE_PATHS, len(start))
        )
