"""Starts for parts that are not made of terms, from what their parameters declare: start, bounds and units."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from simstudy.arrays import Floats
from simstudy.models.part import ModelPart, overrides
from simstudy.models.regression import Exogenous
from simstudy.models.terms import LinearPart
from simstudy.parameter import Parameter

_OFF_BOUND, _LASTING = 0.1, 0.8
_SCATTERED = 4


def declared_start(parameter: Parameter) -> float:
    """For a series of unit size. A start that is not inside its bounds, as the default 0 may not be, moves in."""
    low, high = parameter.lower, parameter.upper
    if low < parameter.start < high:
        return parameter.start
    margin = _OFF_BOUND * min(high - low, 1.0)
    return low + margin if parameter.start <= low else high - margin


def trials(part: ModelPart, unit: Floats) -> list[dict[str, Floats]]:
    """Values to choose from where a part's own starts say little, as multiples of each parameter's size.

    Where two parameters of a mean start alike, as those of two regimes do, a third may have no effect. A scale
    with no starts may be 0 there; one of its parameters is likely a persistence, and the first a level.
    """
    if isinstance(part, LinearPart | Exogenous) or overrides(part, "starting_values"):
        return []
    starts = {each.name: each.start for each in part.parameters}
    if not part.has_scale:
        alike = [each for each in part.parameters if list(starts.values()).count(each.start) > 1]
        return [{each.name: x for each, x in zip(alike, row, strict=True)} for row in scattered(alike)] if alike else []
    small = dict.fromkeys(starts, _OFF_BOUND)
    found: list[dict[str, Any]] = [] if any(starts.values()) else [small, *(small | {n: _LASTING} for n in starts)]
    if not any(each.units for each in part.parameters) and (level := next(iter(starts), None)):
        found += [each | {level: each[level] * unit**p} for each in found or [starts] if each[level] for p in (1, 2)]
    return found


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
