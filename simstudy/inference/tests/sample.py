"""What the standard tests share: they read the series or a fit's residuals, at one lag or at each of a list."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, TypeAlias

import numpy as np
from pydantic import Field

from simstudy.arrays import Floats, Integers
from simstudy.errors import InputError, Problem
from simstudy.inference.base import Evidence, HypothesisTest, Plan, Verdict
from simstudy.inference.residuals import estimated_model, fitted_residuals

MAX_LAG = 1000

Lag: TypeAlias = Annotated[int, Field(ge=0, le=MAX_LAG)]
PositiveLag: TypeAlias = Annotated[int, Field(ge=1, le=MAX_LAG)]
Colouring: TypeAlias = Callable[[Integers, Floats], Floats]
"""Makes values like the tested ones, for some rows of a batch, from shocks."""

_EXTREME = 100  # a binary exponent beyond which fourth powers may leave the range of float64


def in_range(x: Floats, exponent: Integers | None = None) -> Floats:
    """x · 2^exponent, with each row that needs it divided by a power of two. That changes no bit of a ratio."""
    if exponent is not None:
        x = np.ldexp(x, exponent - exponent.max(axis=1, keepdims=True))
    axes = tuple(range(1, x.ndim))
    size = np.frexp(np.maximum(x.max(axis=axes, keepdims=True), -x.min(axis=axes, keepdims=True)))[1]
    return np.ldexp(x, np.where(np.abs(size) > _EXTREME, -size, 0)) if np.any(np.abs(size) > _EXTREME) else x


@dataclass(frozen=True, kw_only=True)
class SampleTest(HypothesisTest):
    """A test that does not depend on the unit of its values.

    Attributes:
        on: what is tested. Without an estimator that is the series.
    """

    on: Literal["series", "residuals"] | None = None

    of_noise: ClassVar[bool] = True
    """Whether its null is that the values are noise. Such a test reads an estimator's residuals by default."""
    resampled_by: ClassVar[tuple[str, ...]] = ("parametric", "residual", "wild", "block")
    """The kinds of bootstrap under which the null holds."""

    @abstractmethod
    def verdict(self, x: Floats, plan: Plan) -> Verdict:
        """The test of each row, with a last axis by lag even if there is only one."""

    def under_null(self, x: Floats) -> tuple[Floats, Colouring]:
        """Centred shocks, and how values that satisfy the null follow from such shocks."""
        return independent(x)

    def reads_residuals(self, plan: Plan) -> bool:
        return self.on == "residuals" or (self.on is None and self.of_noise and plan.has_estimator)

    def array_index(self, plan: Plan) -> tuple[int, ...] | None:
        return lags if isinstance(lags := getattr(self, "lags", None), tuple) else None

    def problems(self, plan: Plan) -> Iterator[Problem]:
        if self.reads_residuals(plan) and estimated_model(plan) is None:
            yield Problem('residuals need an estimate of a model, or of its mean; say on = "series" to test that', "on")
        if (lags := self.array_index(plan)) is not None and (not lags or len(set(lags)) < len(lags)):
            yield Problem("list at least one lag, and none twice", "lags")

    def apply(self, evidence: Evidence) -> Verdict:
        plan = evidence.plan
        if self.reads_residuals(plan):
            x = evidence.once("residuals in range", lambda: in_range(fitted_residuals(evidence)))
        else:
            series = evidence.sample.series.whole()
            x = evidence.once("series in range", lambda: in_range(series.mantissa, series.exponent))
        if x.ndim > 2 and not getattr(self, "several_series", False):
            raise InputError(f"{self.name} tests one series, not {x.shape[2]}")
        found = self.verdict(x, plan)
        for row in np.flatnonzero(np.isnan(found.statistic).any(axis=1)).tolist():
            if np.isfinite(evidence.fit.estimate[row]).all():
                cause = f"{self.name}: the values are too few for its lags, exactly predictable, or not finite"
                evidence.warnings.setdefault(row, cause)
        if self.array_index(plan) is not None:
            return found
        critical = {level: values[..., 0] for level, values in found.critical.items()}
        return Verdict(found.statistic[:, 0], found.pvalue[:, 0], critical, found.tail)


def independent(x: Floats, level: float | None = None) -> tuple[Floats, Colouring]:
    """x as noise about its mean. New values vary about that, or about `level`."""
    mean = x.mean(axis=1, keepdims=True)
    return x - mean, lambda rows, shocks: shocks + (mean[rows] if level is None else level)


def listed(lags: int | tuple[int, ...]) -> tuple[int, ...]:
    return lags if isinstance(lags, tuple) else (lags,)
