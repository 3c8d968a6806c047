"""Starts for parts that are not made of terms, from what their parameters declare: start, bounds and units."""

import math
from collections.abc import Sequence

import numpy as np

from simstudy.arrays import Floats
from simstudy.parameter import Parameter

_OFF_BOUND = 0.1
_SCATTERED = 4


def declared_start(parameter: Parameter) -> float:
    """For a series of unit size. A start that is not inside its bounds, as the default 0 may not be, moves in."""
    low, high = parameter.lower, parameter.upper
    if low < parameter.start < high:
        return parameter.start
    margin = _OFF_BOUND * min(high - low, 1.0)
    return low + margin if parameter.start <= low else high - margin


def scattered(parameters: Sequence[Parameter]) -> Floats:
    """A few rows of other values for a series of unit size. Each parameter has one in each quarter of its range."""
    quarters = np.array([[0, 1, 2, 3], [3, 1, 0, 2], [2, 0, 3, 1], [1, 3, 2, 0], [2, 3, 0, 1]])
    shares = (quarters + 0.5) / _SCATTERED
    return np.column_stack([_at_share(each, shares[i % len(shares)]) for i, each in enumerate(parameters)])


def _at_share(parameter: Parameter, share: Floats) -> Floats:
    """Values around the start, for shares in (0, 1): towards a near bound by a factor, and else by a step."""
    start, reach = declared_start(parameter), 2 * share - 1
    room = np.where(reach < 0, start - parameter.lower, parameter.upper - start)
    one_sided = math.isfinite(parameter.lower) or math.isfinite(parameter.upper)
    size = 4 * min(start - parameter.lower, parameter.upper - start) if one_sided else max(abs(start), 0.5)
    return start + np.sign(reach) * np.minimum(room, size) * np.sqrt(np.abs(reach))
