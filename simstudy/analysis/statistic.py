"""A measure with its Monte Carlo error, and each replication's part in that error."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats


class Statistic(NamedTuple):
    """A measure of each series of replications.

    `carriers` is Kish's effective number (Σt)²/Σt² of the terms t ≥ 0 that make up the measure: R if all
    count alike, and 1 if a single replication decides it. `pull` is the way, +1 or −1, in which the most
    extreme replication moves it. `terms` gives each replication's influence value, up to a constant and a
    positive factor, and NaN for one that does not count.
    """

    value: Floats
    mcse: Floats
    replications: Floats
    carriers: Floats
    pull: Floats | float = 1.0
    terms: Callable[[], Floats] | None = None

    def influence(self, width: int | None = None) -> Floats:
        """Each replication's part in the measure's error; their squares add up to mcse².

        Those of a linear combination of measures are the same combination of theirs. With `width`,
        replications whose positions are equal modulo it are summed.
        """
        if self.terms is None:
            return np.zeros((*np.shape(self.value), width or 1))
        terms = self.terms()
        finite = np.isfinite(terms)
        work = np.where(finite, terms, 0.0)
        work /= unit_of(work)[..., None]
        work -= (work.sum(axis=-1) / np.maximum(np.count_nonzero(finite, axis=-1), 1))[..., None]
        work *= finite
        if width:
            work = padded(work, -(-work.shape[-1] // width) * width)
            work = work.reshape(*work.shape[:-1], -1, width).sum(axis=-2)
        length = np.linalg.norm(work, axis=-1)
        work[length == 0] = 1.0
        return work * (self.mcse / np.where(length > 0, length, np.sqrt(work.shape[-1])))[..., None]


def padded(x: Floats, size: int) -> Floats:
    return np.pad(x, [*[(0, 0)] * (x.ndim - 1), (0, size - x.shape[-1])])


def unit_of(x: Floats) -> Floats:
    """A power of two near the largest |x|, so that dividing by it is exact."""
    largest = np.fmax(np.fmax.reduce(x, axis=-1, initial=0), -np.fmin.reduce(x, axis=-1, initial=0))
    return np.ldexp(1.0, np.frexp(largest)[1] - 1)


def combined(found: Statistic, *parts: tuple[Floats | float, Statistic]) -> Statistic:
    """`found` with the error of this linear combination of measures of the same replications."""
    total: Floats = sum(np.asarray(weight)[..., None] * each.influence() for weight, each in parts)  # type: ignore[assignment]
    return found._replace(mcse=np.linalg.norm(total, axis=-1), terms=lambda: total)
