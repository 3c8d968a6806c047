"""The options that say where an estimator looks: `fixed`, `bounds` and `start`."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field

from simstudy.arrays import Floats
from simstudy.errors import Problem, unknown
from simstudy.estimators.base import Asymptotics, Estimator, Setting
from simstudy.estimators.influence import Influence
from simstudy.estimators.roots import CANCELLING, lag_columns, nearly_cancel
from simstudy.models.moments import NoLimitError
from simstudy.models.process import Process
from simstudy.models.terms import Driver
from simstudy.parameter import Parameter
from simstudy.solvers.criterion import Region

Values: TypeAlias = Mapping[str, Annotated[float, Field(allow_inf_nan=False)]]
StartOption: TypeAlias = Literal["data", "truth"] | Values

_MODERATE_N = 400


@dataclass(frozen=True, kw_only=True)
class Search(Estimator):
    """An estimator that searches a box of parameters.

    Attributes:
        fixed: parameters that are held at a value.
        bounds: [lower, upper] in place of a parameter's default bounds, or "none" to drop all the model's.
        start: "data", "truth", or values for some parameters; the rest then start from the data.
    """

    fixed: Values = field(default_factory=dict)
    bounds: Literal["none"] | Mapping[str, tuple[float, float]] = field(default_factory=dict)
    start: StartOption = "data"

    def parameters(self, setting: Setting) -> tuple[Parameter, ...]:
        """What is searched for."""
        return setting.model.parameters

    def quantities(self, setting: Setting) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters(setting))

    def problems(self, setting: Setting) -> Iterator[Problem]:
        names = [parameter.name for parameter in self.parameters(setting)]
        for key, table in (("fixed", self.fixed), ("bounds", self.bounds), ("start", self.start)):
            for name in () if isinstance(table, str) else table:
                if name not in names:
                    yield Problem(unknown("parameter", name, names), f"{key}.{name}")
        for name, (lower, upper) in self._own_bounds().items():
            if not lower < upper:
                yield Problem(f"the lower bound must be below the upper, not {lower:g} and {upper:g}", f"bounds.{name}")
        model = setting.model
        for key, highest in (("fixed", self.fixed), ("bounds", {k: v[1] for k, v in self._own_bounds().items()})):
            found = model.problems(dict.fromkeys(model.names, 1.0) | dict(highest))
            yield from (problem.under(key) for problem in found if problem.key in highest)
        if self.start == "truth" and not isinstance(setting.source, Process):
            yield Problem("there is no truth to start from unless the data are simulated from a model", "start")
        if not isinstance(self.start, str):
            lowest, greatest = self.widest_box(setting)
            for name, low, high in zip(names, lowest[0], greatest[0], strict=True):
                if name not in self.fixed and (self.start.get(name, low) < low or self.start.get(name, high) > high):
                    yield Problem(f"{self.start[name]:g} is outside the bounds", f"start.{name}")

    def box(self, setting: Setting, unit: Floats) -> tuple[Floats, Floats]:
        """(replications, parameters) lower and upper bounds, for series whose shocks have the size `unit`."""
        parameters = self.parameters(setting)
        lower, upper = np.empty((2, len(unit), len(parameters)))
        for i, each in enumerate(parameters):
            if each.name in self.fixed:
                lower[:, i] = upper[:, i] = self.fixed[each.name]
            elif each.name in self._own_bounds():
                lower[:, i], upper[:, i] = self._own_bounds()[each.name]
            elif self.bounds == "none" and each.name in setting.model.names:
                lower[:, i], upper[:, i] = -math.inf, math.inf
            else:
                with np.errstate(all="ignore"):
                    size = unit**each.units
                    lower[:, i] = each.lower * size if math.isfinite(each.lower) else each.lower
                    upper[:, i] = each.upper * size if math.isfinite(each.upper) else each.upper
        return lower, upper

    def region(self, setting: Setting, unit: Floats) -> Region:
        """The box, and beyond first order an invertible MA polynomial, unless the options bound or fix all of it."""
        ma = lag_columns(setting.model)[1]
        names = [setting.model.names[column] for column in ma]
        own = self.bounds == "none" or all(name in self.bounds or name in self.fixed for name in names)
        return Region.box(*self.box(setting, unit), () if own or len(ma) < 2 else ma)

    def notices(self, setting: Setting, estimate: Floats, n: int) -> dict[int, str]:
        """The warnings of a fit, by row."""
        ar, ma = ({setting.model.names[column] for column in each} for each in lag_columns(setting.model))
        if ar <= set(self.fixed) or ma <= set(self.fixed):
            return {}
        return dict.fromkeys(np.flatnonzero(nearly_cancel(setting.model, estimate, n)).tolist(), CANCELLING)

    def warnings(self, setting: Setting) -> list[str]:
        """The `notices` that the true θ would get, which the user should know before a run."""
        if not isinstance(setting.source, Process) or not all(lag_columns(setting.model)):
            return []
        truth = setting.source.truth_in(setting.model)
        theta = np.array([[truth.get(name, math.nan) for name in setting.model.names]])
        return [f"at the true θ {notice}" for notice in self.notices(setting, theta, _MODERATE_N).values()]

    def absorbs_shift(self, setting: Setting) -> bool:
        """Whether a free constant takes up any shift of η, as it does under a constant scale."""
        model = setting.model
        constants = (term for term in model.mean_terms if term.source == Driver.ONE)
        return not model.has_moving_scale and any(term.name not in self.fixed for term in constants)

    def influence(self, setting: Setting) -> Influence:
        """The first-order expansion at the true θ, or a `NoLimitError` that says why there is none."""
        raise NoLimitError("no asymptotic theory is implemented")

    def asymptotics(self, setting: Setting) -> Asymptotics:
        try:
            return self.influence(setting).asymptotics()
        except NoLimitError as reason:
            return Asymptotics(notes=dict.fromkeys(self.quantities(setting), str(reason)))

    def widest_box(self, setting: Setting) -> tuple[Floats, Floats]:
        """(1, parameters) bounds that hold those of a series of any size."""
        lower, upper = self.box(setting, np.array([1e-50, 1e50]))
        return lower.min(axis=0, keepdims=True), upper.max(axis=0, keepdims=True)

    def in_own_units(self, setting: Setting, factors: Mapping[str, float]) -> Self:
        def own(values: Values) -> Values:
            return {name: value / factors[name] for name, value in values.items()}

        bounds = {name: (low / factors[name], high / factors[name]) for name, (low, high) in self._own_bounds().items()}
        start = self.start if isinstance(self.start, str) else own(self.start)
        return replace(self, fixed=own(self.fixed), bounds=bounds or self.bounds, start=start)

    def with_start(self, setting: Setting, candidates: Sequence[Floats]) -> Sequence[Floats]:
        """Data-driven starts, or the one start that the `start` option makes of the first of them."""
        if self.start == "data":
            return candidates
        given = setting.process.truth if isinstance(self.start, str) else self.start
        theta = candidates[0].copy()
        for i, parameter in enumerate(self.parameters(setting)):
            if parameter.name in given:
                theta[:, i] = given[parameter.name]
        return [theta]

    def _own_bounds(self) -> Mapping[str, tuple[float, float]]:
        return {} if isinstance(self.bounds, str) else self.bounds
