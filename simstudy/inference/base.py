"""What is computed from a fit: standard errors, derived quantities and tests."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from simstudy.arrays import Flags, Floats
from simstudy.entries import by_label
from simstudy.errors import Problem
from simstudy.estimators.base import Asymptotics, Estimator, Fit, Setting, columns
from simstudy.laws.base import Law
from simstudy.models.process import Process, Sample
from simstudy.verdict import Verdict as Verdict

Value = TypeVar("Value")

NO_ERROR = "gave no standard error"


@dataclass(frozen=True, eq=False)
class Covariance:
    """(replications, k, k) covariance matrices of the named quantities; NaN where there is none.

    Attributes:
        df: the degrees of freedom, as a number, (replications,) or (replications, k); else the normal law holds.
        interval: (replications, k, 2), limits at this `confidence` that take the place of estimate ± quantile · se.
        further: optional variables of the cube, each (replications, k) and as it is stored.
    """

    names: tuple[str, ...]
    matrix: Floats
    df: Floats | float | None = None
    interval: Floats | None = None
    confidence: float = 0.95
    further: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def degrees(self) -> Floats:
        """(replications, k) degrees of freedom; NaN for the normal law."""
        df = np.asarray(np.nan if self.df is None else self.df, dtype=float)
        return np.broadcast_to(df[:, None] if df.ndim == 1 else df, self.matrix.shape[:2])

    def se(self, name: str) -> Floats:
        i = self.names.index(name)
        variance = self.matrix[:, i, i]
        return np.sqrt(np.where(variance >= 0, variance, np.nan))

    def of(self, names: tuple[str, ...]) -> Floats:
        index = [self.names.index(name) for name in names]
        return np.ascontiguousarray(self.matrix[:, index][:, :, index])


class Variances(Covariance):
    """Covariance matrices of which only the diagonals are known. `matrix` holds those, as (replications, k)."""

    def se(self, name: str) -> Floats:
        return np.sqrt(self.matrix[:, self.names.index(name)])

    def of(self, names: tuple[str, ...]) -> Floats:
        return np.where(np.eye(len(names), dtype=bool), columns(self.names, self.matrix, names)[:, None], np.nan)


@dataclass(frozen=True)
class Plan:
    """An estimator in its setting, with what a study asks of it besides the estimates.

    Attributes:
        errors: every kind of standard error that is stored, the default first.
        factors: what `rescale` multiplies each of `names` by; empty without it.
        small_sample: whether standard errors get the estimator's residual degrees of freedom.
    """

    estimator: Estimator
    setting: Setting
    errors: Mapping[str, "StandardError"] = field(default_factory=dict)
    derived: Mapping[str, "Derived"] = field(default_factory=dict)
    factors: tuple[float, ...] = ()
    small_sample: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        """The estimator's own quantities."""
        return self.estimator.quantities(self.setting)

    @property
    def has_estimator(self) -> bool:
        """False for the tests of the sample itself."""
        return bool(self.names)

    def truth(self, labels: Sequence[str]) -> dict[str, float]:
        """The true value of each of these quantities that has one. A parameter that the true model lacks is 0."""
        source, model = self.setting.source, self.setting.fitted
        if source is None:
            return {}
        known: dict[str, Any] = dict(source.truth)
        if isinstance(source, Process):
            known |= source.truth_in(model) if model else {}
            known |= {name: derived.truth(source) for name, derived in self.derived.items() if name in labels}
        known = by_label({**known, **self.estimator.true_values(self.setting), **source.further_truth}, labels)
        return {name: float(known[name]) for name in labels if not math.isnan(known.get(name, math.nan))}


@dataclass(frozen=True, eq=False)
class Evidence:
    """The fits of a batch, on the estimator's own scale, with what has been computed from them so far.

    Attributes:
        warnings: where a test notes, by row, what a user's code warned of.
    """

    plan: Plan
    sample: Sample
    fit: Fit
    warnings: dict[int, str] = field(default_factory=dict)
    _memory: dict[Hashable, Any] = field(default_factory=dict)

    def once(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """`compute()`, shared by all who ask under the same key."""
        if key not in self._memory:
            self._memory[key] = compute()
        return self._memory[key]

    def warn(self, where: Flags | np.bool_ | bool, text: str) -> None:
        """Say why a result is missing in those of these rows that have estimates."""
        for row in np.flatnonzero(where & np.isfinite(self.fit.estimate).any(axis=1)).tolist():
            if text not in (said := self.warnings.get(row, "")):
                self.warnings[row] = f"{said}; {text}" if said else text

    def estimates(self, *names: str) -> Floats:
        """(replications, len(names)) of the estimator's own quantities."""
        return columns(self.plan.names, self.fit.estimate, names)

    def covariance(self, error: "StandardError") -> Covariance:
        def compute() -> Covariance:
            found, plan = error.covariance(self), self.plan
            if plan.small_sample and found.df is None:
                return replace(found, df=plan.estimator.residual_df(plan.setting, self.sample.series.n))
            return found

        return self.once(error, compute)

    @property
    def truth(self) -> Floats:
        """(replications, quantities), the true values of the estimator's own, after `rescale`; NaN without one."""

        def compute() -> Floats:
            names = self.plan.names
            constant, own = self.plan.truth(names), by_label(self.sample.truth, names, axes=1)
            values = np.tile([constant.get(name, np.nan) for name in names], (len(self.sample), 1))
            for name, each in own.items():
                np.copyto(values[:, names.index(name)], each, where=~np.isnan(each))
            return values

        return self.once("truth", compute)


@dataclass(frozen=True)
class StandardError(ABC):
    """A kind of standard error. Its fields are keys of the estimator's table in a study file."""

    name: ClassVar[str]

    @property
    def pooled(self) -> bool:
        """Whether it is known only when a cell's replications are read together."""
        return False

    def problems(self, plan: Plan) -> Iterator[Problem]:
        """Why it does not apply to this estimator."""
        return iter(())

    def warnings(self, plan: Plan) -> Iterator[str]:
        """What the user should know before a run."""
        return iter(())

    @abstractmethod
    def covariance(self, evidence: Evidence) -> Covariance:
        """The covariance of those quantities, own or derived, that this kind covers."""


@dataclass(frozen=True)
class Reported(StandardError):
    """The estimator's own standard errors. Unless it gives matrices, covariances are unknown."""

    kind: str

    def covariance(self, evidence: Evidence) -> Covariance:
        names, given = evidence.plan.names, evidence.fit.se.get(self.kind, np.full(1, np.nan))
        if given.ndim == 3:
            return Covariance(names, given, evidence.fit.df)
        return Variances(names, np.broadcast_to(np.square(given), evidence.fit.estimate.shape), evidence.fit.df)


@dataclass(frozen=True)
class Derived(ABC):
    """A quantity that follows from a fit, such as the Lyapunov exponent. `rescale` leaves it alone."""

    name: ClassVar[str]

    def problems(self, plan: Plan) -> Iterator[Problem]:
        """Why it does not apply to this estimator."""
        return iter(())

    @abstractmethod
    def estimate(self, plan: Plan, sample: Sample, estimates: Floats, weights: Floats | None = None) -> Floats:
        """One value per row of `estimates`.

        With `weights`, the sample is one replication, and the rows are its refits under those weights.
        """

    @abstractmethod
    def truth(self, process: Process) -> float:
        """The true value, or NaN."""

    def asymptotics(self, plan: Plan) -> Asymptotics:
        """Its limit law at the true θ."""
        return Asymptotics(notes={self.name: "no asymptotic theory is implemented"})


@dataclass(frozen=True)
class HypothesisTest(ABC):
    """A test. Its fields are its options in a study file."""

    name: ClassVar[str]
    needs: ClassVar[tuple[str, ...]] = ()
    """Derived quantities that it is built on. They join the plan, and are stored."""

    def problems(self, plan: Plan) -> Iterator[Problem]:
        """Why it does not apply to this estimator, each under the key at fault."""
        return iter(())

    def warnings(self, plan: Plan) -> Iterator[str]:
        """What the user should know before a run."""
        return iter(())

    def array_index(self, plan: Plan) -> Sequence[float] | None:
        """If it gives an array of statistics, the number that labels each, such as its lag."""
        return None

    @abstractmethod
    def apply(self, evidence: Evidence) -> Verdict:
        """Test every replication."""


def fitted_law(plan: Plan) -> Law | None:
    """The law that the estimator assumes, if it assumes one."""
    law = getattr(plan.estimator, "law", None)
    return law if isinstance(law, Law) else None
