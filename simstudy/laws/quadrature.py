"""Expectations under a law, by double-exponential quadrature.

The line is cut at 0, at the median and at the caller's breaks. Nodes crowd towards each cut and thin out
towards ±10⁷⁰, so kinks, logarithmic poles and power tails are all integrated to about ten digits.
"""

from functools import lru_cache
from itertools import pairwise
from typing import ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike

from simstudy.arrays import Floats
from simstudy.errors import InputError

_STEPS = (1 / 32, 1 / 256, 1 / 4096)  # the finer ones serve a density with a jump or a narrow mode between cuts
_CLOSE, _TOLERABLE = 1e-5, 1e-3


class Density(Protocol):
    """What quadrature needs of a law."""

    name: ClassVar[str]

    def logpdf(self, x: ArrayLike) -> Floats: ...

    def ppf(self, p: ArrayLike) -> Floats: ...

    def __hash__(self) -> int: ...


@lru_cache(maxsize=256)
def rule(law: Density, breaks: tuple[float, ...]) -> tuple[Floats, Floats]:
    """Nodes x and weights w such that E g(η) ≈ Σ w g(x). Weights that do not sum to 1 are an error."""
    with np.errstate(all="ignore"):
        low, lower_quartile, median, upper_quartile, high = law.ppf(np.linspace(0, 1, 5))
        # At the ends a quantile function may give NaN, or as scipy's `stdtrit` does, the wrong infinity.
        low, high = (low if low <= median else -np.inf), (high if high >= median else np.inf)
        cuts = sorted({low, high, *(cut for cut in (0.0, median, *breaks) if low < cut < high)})
        for step in _STEPS:
            pieces = [_piece(left, right, upper_quartile - lower_quartile, step) for left, right in pairwise(cuts)]
            x, widths = np.hstack([np.empty((2, 0)), *pieces])
            weights = widths * np.exp(law.logpdf(x))
            x, weights = x[weights > 0], weights[weights > 0]
            if abs(weights.sum() - 1) < _CLOSE:
                break
    if not abs(weights.sum() - 1) < _TOLERABLE:
        raise InputError(
            f"the density of this {law.name} law integrates to {weights.sum():.4g} in place of 1, so no mean can be "
            "taken under it: its logpdf and ppf disagree, or its tails reach beyond 1e70"
        )
    return x, weights


def _piece(left: float, right: float, spread: float, step: float) -> Floats:
    """The nodes between two cuts, and below them their widths."""
    t = np.arange(-4, 5.3, step)
    offsets = np.exp(np.pi / 2 * np.sinh(t))
    widths = step * np.pi / 2 * np.cosh(t) * offsets
    if np.isinf(left) or np.isinf(right):
        x = right - spread * offsets if np.isinf(left) else left + spread * offsets
        widths = spread * widths
    else:
        length = right - left
        x = np.where(offsets < 1, left + length * offsets / (1 + offsets), right - length / (1 + offsets))
        widths = length * widths / (1 + offsets) ** 2
    # A node within rounding of a cut could land on the pole that the cut marks.
    apart = np.minimum(x - left, right - x) > 1e-14 * np.abs(x)
    return np.array([x[apart], widths[apart]])
