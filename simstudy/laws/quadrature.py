"""Expectations under a law, by double-exponential quadrature.

The line is cut at 0, at the median and at the caller's breaks. Nodes crowd towards each cut and thin out
towards ±10⁷⁰, so kinks, logarithmic poles and power tails are all integrated to about ten digits.
"""

from functools import lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from simstudy.arrays import Floats

if TYPE_CHECKING:
    from simstudy.laws.base import Law

_STEP = 1 / 32
_T = np.arange(-4, 5.3, _STEP)
_OFFSETS = np.exp(np.pi / 2 * np.sinh(_T))
_WIDTHS = _STEP * np.pi / 2 * np.cosh(_T) * _OFFSETS


@lru_cache(maxsize=256)
def rule(law: "Law", breaks: tuple[float, ...]) -> tuple[Floats, Floats]:
    """Nodes x and weights w such that E g(η) ≈ Σ w g(x)."""
    with np.errstate(all="ignore"):
        low, lower_quartile, median, upper_quartile, high = law.ppf(np.linspace(0, 1, 5))
        cuts = sorted({low, high, *(cut for cut in (0.0, median, *breaks) if low < cut < high)})
        pieces = [_piece(*ends, spread=upper_quartile - lower_quartile) for ends in pairwise(cuts)]
        x, widths = (np.concatenate(each) for each in zip(*pieces, strict=True))
        weights = widths * np.exp(law.logpdf(x))
    return x[weights > 0], weights[weights > 0]


def _piece(left: float, right: float, spread: float) -> tuple[Floats, Floats]:
    if np.isinf(left) or np.isinf(right):
        x = right - spread * _OFFSETS if np.isinf(left) else left + spread * _OFFSETS
        widths = spread * _WIDTHS
    else:
        length = right - left
        x = np.where(_OFFSETS < 1, left + length * _OFFSETS / (1 + _OFFSETS), right - length / (1 + _OFFSETS))
        widths = length * _WIDTHS / (1 + _OFFSETS) ** 2
    # A node within rounding of a cut could land on the pole that the cut marks.
    apart = np.minimum(x - left, right - x) > 1e-14 * np.abs(x)
    return x[apart], widths[apart]
