"""Bootstrap errors and intervals at warp speed: the one resample of each replication, pooled over its cell."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from simstudy.analysis import measures as stats
from simstudy.analysis.blocks import Block
from simstudy.analysis.statistic import Statistic
from simstudy.arrays import Floats

_REACH = 2.0  # Monte Carlo errors, each way, over which a measure's slope in a pooled figure is taken


@dataclass(frozen=True, eq=False)
class Pool:
    """The resamples of some quantities, over (…, quantity, replication). They are NaN where there are none.

    Attributes:
        moves: Monte Carlo errors that are added to the pooled figures, by their keys.
    """

    shift: Floats
    root: Floats
    scale: Floats
    moves: Mapping[float | None, float] = field(default_factory=dict)

    @classmethod
    def read(cls, block: Block, part: slice) -> "Pool":
        shift, root, scale = (block.optional(f"warp_{name}", "quantity", part) for name in ("shift", "root", "scale"))
        return cls(shift, root, scale)

    def figure(self, key: float | None) -> Statistic:
        """A quantile of the roots, or for None the spread of the shifts."""
        return stats.standard_deviation(self.shift) if key is None else stats.quantile(self.root, key)

    def value(self, key: float | None) -> Floats:
        found = self.figure(key)
        return (found.value + self.moves.get(key, 0) * np.nan_to_num(found.mcse))[..., None]

    def counted_in(self, measure: Callable[["Pool"], Statistic], confidence: float | None = None) -> Statistic:
        """The measure, with an error that counts those of the pooled figures, by the delta method."""
        found, pooled = measure(self), np.asarray(np.isfinite(self.shift).any(axis=-1))
        terms = np.nan_to_num(found.influence())
        for key in (None, *(ends(confidence) if confidence else ())):
            down, up = (measure(replace(self, moves={key: move})).value for move in (-_REACH, _REACH))
            figure = self.figure(key)
            slope = np.divide(up - down, 2 * _REACH * figure.mcse, out=np.zeros(pooled.shape), where=figure.mcse > 0)
            terms += np.nan_to_num(slope[..., None] * figure.influence())
        return found._replace(
            mcse=np.where(pooled & ~np.isnan(found.mcse), np.linalg.norm(terms, axis=-1), found.mcse),
            terms=lambda: np.where(pooled[..., None], terms, found.influence()),
        )


def ends(confidence: float) -> tuple[float, float]:
    """The probabilities of an interval's two quantiles."""
    return (1 - confidence) / 2, (1 + confidence) / 2
