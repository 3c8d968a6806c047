"""What is computed from a fit: standard errors, derived quantities and tests."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

import numpy as np

from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.estimators.base import Estimator, Fit, Setting, columns
from simstudy.laws.base import Law
from simstudy.models.process import Process, Sample

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Covariance:
    """(replications, k, k) covariance matrices of the named quantities; NaN where there is none."""

    names: tuple[str, ...]
    matrix: Floats

    def se(self, name: str) -> Floats:
        i = self.names.index(name)
        variance = self.matrix[:, i, i]
        return np.sqrt(np.where(variance >= 0, variance, np.nan))

    def of(self, names: tuple[str, ...]) -> Floats:
        index = [self.names.index(name) for name in names]
        return np.ascontiguousarray(self.matrix[:, index][:, :, index])


@dataclass(frozen=True)
class Plan:
    """An estimator in its setting, with what a study asks of it besides the estimates.

    Attributes:
        errors: every kind of standard error that is stored, the default first.
        factors: what `rescale` multiplies each of `names` by; empty without it.
    """

    estimator: Estimator
    setting: Setting
    errors: Mapping[str, "StandardError"] = field(default_factory=dict)
    derived: Mapping[str, "Derived"] = field(default_factory=dict)
    factors: tuple[float, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """The estimator's own quantities."""
        return self.estimator.quantities(self.setting)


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

    def estimates(self, *names: str) -> Floats:
        """(replications, len(names)) of the estimator's own quantities."""
        return columns(self.plan.names, self.fit.estimate, names)

    def covariance(self, error: "StandardError") -> Covariance:
        return self.once(error, lambda: error.covariance(self))


@dataclass(frozen=True)
class StandardError(ABC):
    """A kind of standard error. Its fields are keys of the estimator's table in a study file."""

    name: ClassVar[str]

    def problems(self, plan: Plan) -> Iterator[Problem]:
        """Why it does not apply to this estimator."""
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
            return Covariance(names, given)
        matrix = np.full((len(evidence.sample), len(names), len(names)), np.nan)
        matrix[:, range(len(names)), range(len(names))] = np.square(given)
        return Covariance(names, matrix)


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


@dataclass(frozen=True, eq=False)
class Verdict:
    """(replications,) statistics and p-values; NaN where the test is not defined."""

    statistic: Floats
    pvalue: Floats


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

    @abstractmethod
    def apply(self, evidence: Evidence) -> Verdict:
        """Test every replication."""


def fitted_law(plan: Plan) -> Law | None:
    """The law that the estimator assumes, if it assumes one."""
    law = getattr(plan.estimator, "law", None)
    return law if isinstance(law, Law) else None
