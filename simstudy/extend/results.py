"""What users' functions return when a dict or a sample does not say it all."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self


class _Essentials(NamedTuple):
    estimate: Mapping[str, Any]
    se: Mapping[str, Any] | None = None
    converged: Any = True
    objective: Any = None


class Estimates(_Essentials):
    """All that an estimator's function can return. `estimate` alone will do, as will `(estimate, se)`.

    As a tuple it is its first four attributes. In the batched form every value has one entry per replication.

    Attributes:
        estimate: {quantity: value}, where a value is a number or an array.
        se: {kind: {quantity: value}}, or {quantity: value} if the estimator declares one kind.
        converged: if false, the estimates are stored with the status "not converged".
        objective: the minimised criterion.
        df: the degrees of freedom, or {quantity: df}. Intervals and tests then use the t law.
        interval: {quantity: (low, high)}, its own intervals, at this `confidence`.
        covariance: the matrix over all the quantities in order, or {kind: matrix}. `se` may then be left out.
        tests: {test: result}, each as a `hypothesis_test` returns it.
    """

    df: Any
    interval: Mapping[str, Any] | None
    confidence: float
    covariance: Any
    tests: Mapping[str, Any] | None

    def __new__(
        cls,
        estimate: Mapping[str, Any],
        se: Mapping[str, Any] | None = None,
        converged: Any = True,
        objective: Any = None,
        df: Any = None,
        interval: Mapping[str, Any] | None = None,
        confidence: float = 0.95,
        covariance: Any = None,
        tests: Mapping[str, Any] | None = None,
    ) -> Self:
        self = tuple.__new__(cls, (estimate, se, converged, objective))
        self.df, self.interval, self.confidence = df, interval, confidence
        self.covariance, self.tests = covariance, tests
        return self

    @classmethod
    def _make(cls, iterable: Iterable[Any]) -> Self:  # type: ignore[override]
        return cls(*iterable)

    def _replace(self, /, **changes: Any) -> Self:
        return type(self)(**self._asdict() | vars(self) | changes)


@dataclass(slots=True)
class Draw:
    """A generator's sample, with true values that hold for this replication alone, as {quantity: value}."""

    data: Any
    truth: Mapping[str, Any] = field(default_factory=dict)
