"""The table `bootstrap = { … }` of an estimator or a test."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from simstudy.errors import Problem
from simstudy.solvers.restrictions import Equations

MAX_RESAMPLES = 1_000_000


@dataclass(frozen=True, kw_only=True)
class Resampling:
    """How resamples are drawn.

    Attributes:
        resamples: their number, or "warp" for one per replication, to be pooled over the cell.
        weights: the law of the wild bootstrap's multipliers; by default Rademacher's.
        length: of a block, or its mean if they are "stationary"; by default ⌈n^⅓⌉.
        blocks: by default "circular".
    """

    kind: Literal["parametric", "residual", "wild", "block"] = "residual"
    resamples: Annotated[int, Field(ge=2, le=MAX_RESAMPLES)] | Literal["warp"] = 199
    weights: Literal["rademacher", "mammen", "normal"] | None = None
    length: Annotated[int, Field(ge=1, le=10**9)] | None = None
    blocks: Literal["circular", "moving", "stationary"] | None = None

    @property
    def warp(self) -> bool:
        return self.resamples == "warp"

    @property
    def count(self) -> int:
        """The resamples of each replication."""
        return 1 if isinstance(self.resamples, str) else self.resamples

    def problems(self, simulated: bool) -> Iterator[Problem]:
        for key, kind in (("weights", "wild"), ("length", "block"), ("blocks", "block")):
            if getattr(self, key) is not None and self.kind != kind:
                yield Problem(f'this belongs to kind = "{kind}", not to "{self.kind}"', key)
        if self.warp and not simulated:
            yield Problem("warp speed pools the replications of a study; give one series a number", "resamples")


@dataclass(frozen=True, kw_only=True)
class ErrorResampling(Resampling):
    """The bootstrap of an estimator.

    Attributes:
        interval: "t" is the bootstrap-t, which studentises by the first of the other standard errors.
    """

    interval: Literal["percentile", "basic", "t"] | None = None
    confidence: Annotated[float, Field(gt=0, lt=1)] = 0.95


@dataclass(frozen=True, kw_only=True)
class NullResampling(Resampling):
    """The bootstrap of a test.

    Attributes:
        null: linear equations that state the null of a plug-in's test.
        tail: which values of its statistic are extreme, if its p-value is not to decide.
    """

    null: Equations | None = None
    tail: Literal["upper", "lower", "both"] | None = None
