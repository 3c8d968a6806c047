"""What an estimator is given, and what it returns."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.errors import InputError, Problem
from simstudy.laws.base import Law
from simstudy.models.model import Model, Presample
from simstudy.models.process import Process, Sample, Source
from simstudy.verdict import Verdict


@dataclass(frozen=True)
class Setting:
    """The circumstances of a fit.

    Attributes:
        fitted: the model to fit; None for a user's generator, unless the estimator names a model.
        source: what made the data; None for real data. Only options that say so may look at it.
    """

    fitted: Model | None
    presample: Presample = "zero"
    source: Source | None = None

    @property
    def model(self) -> Model:
        """The model to fit, for an estimator that needs one."""
        if self.fitted is None:
            raise InputError(Problem("this estimator needs a model to fit", "model"))
        return self.fitted

    def explained(self, sample: Sample) -> Sample:
        """The sample without the first observations, if the fit conditions on them."""
        if self.fitted is None or self.presample != "condition":
            return sample
        return replace(sample, data=self.fitted.conditioned(sample.series, self.presample))

    @property
    def process(self) -> Process:
        """The true process, for a method that cannot be computed from data alone."""
        if not isinstance(self.source, Process):
            raise InputError("this needs the true model, which only a simulation from a model has")
        return self.source


@dataclass(frozen=True, eq=False)
class Fit:
    """The fits of a batch.

    Attributes:
        estimate: (replications, quantities), in the order of `Estimator.quantities`.
        status: (replications,) of `Status`.
        objective: (replications,), the minimised criterion; for a likelihood, -log L.
        se: standard errors that the estimator computes itself, by kind, each shaped like `estimate`;
            or (replications, quantities, quantities) covariance matrices, which joint tests need.
        causes: why a replication failed, by row. Equal causes are counted together, so name no number.
        warnings: what a user's code warned of, by row.
        df: the degrees of freedom of its own standard errors: a number, (replications,), or shaped like
            `estimate`. NaN stands for the normal law.
        interval: (replications, quantities, 2), the limits of its own intervals, at this `confidence`.
        tests: the results of `Estimator.own_tests`, by name.
    """

    estimate: Floats
    status: Integers
    objective: Floats | None = None
    se: Mapping[str, Floats] = field(default_factory=dict)
    causes: Mapping[int, str] = field(default_factory=dict)
    warnings: Mapping[int, str] = field(default_factory=dict)
    df: Floats | float | None = None
    interval: Floats | None = None
    confidence: Floats | float = 0.95
    tests: Mapping[str, Verdict] = field(default_factory=dict)


@dataclass(frozen=True)
class Asymptotics:
    """Theory at the true θ: √n times each quantity's standard deviation, or the reason that there is none."""

    sd: Mapping[str, float] = field(default_factory=dict)
    notes: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Estimator(ABC):
    """An estimator: a frozen dataclass whose fields are its options in a study file.

    A field `law` of type `Law` is built from the keys `law`, `scale` and `normalize`. A row of the
    result must depend on that row of the sample alone, to the bit.
    """

    name: ClassVar[str]
    default_se: ClassVar[tuple[str, ...]] = ()
    """The kinds of standard error that are computed when the study file names none."""
    own_se: ClassVar[tuple[str, ...]] = ()
    """The kinds that `fit` returns itself."""
    own_tests: ClassVar[tuple[str, ...]] = ()
    """The labels of the tests that `fit` returns itself."""
    weighted: ClassVar[bool] = False
    """Whether it minimises a sum over the observations, and so has `refit`."""

    def quantities(self, setting: Setting) -> tuple[str, ...]:
        """The names of what it estimates: by default the model's parameters. An array's are `irf[0]`, `irf[1]`, …"""
        return setting.model.names

    def true_values(self, setting: Setting) -> Mapping[str, Any]:
        """The true values, as numbers or arrays by name, of those of its quantities that are no parameters."""
        return {}

    def residual_df(self, setting: Setting, n: int) -> int | None:
        """The degrees of freedom that a fit to n values leaves, if it has any; `small_sample` uses them."""
        return None

    def problems(self, setting: Setting) -> Iterator[Problem]:
        """Why it cannot be used in this setting, each under the key at fault."""
        return iter(())

    @abstractmethod
    def fit(self, sample: Sample, setting: Setting) -> Fit:
        """Fit every replication of the sample."""

    def refit(self, sample: Sample, setting: Setting, fit: Fit, row: int, weights: Floats) -> Floats:
        """(B, quantities): one replication's estimates under each row of `weights` (B, n)."""
        raise NotImplementedError

    def convention(self, setting: Setting, law: Law) -> float:
        """The c for which η/c meets the estimator's scale convention, so that it estimates c·σ.

        NaN when there is none, as for Gaussian QMLE without a variance.
        """
        return 1.0

    def in_own_units(self, setting: Setting, factors: Mapping[str, float]) -> Self:
        """The estimator whose options mean, once its estimates are multiplied by `factors`, what they say now."""
        return self

    def asymptotics(self, setting: Setting) -> Asymptotics:
        """The limit law at the true θ, on the estimator's own scale convention."""
        return Asymptotics(notes=dict.fromkeys(self.quantities(setting), "no asymptotic theory is implemented"))


def columns(names: tuple[str, ...], values: Floats, wanted: tuple[str, ...]) -> Any:
    """The columns of `values` that bear the wanted names, as a new C-contiguous array."""
    return np.ascontiguousarray(values[..., [names.index(name) for name in wanted]])
