"""What a filter takes for the times before the first observation.

| Convention | y in the mean | e in the mean | σ, and the size of e or y in the scale |
| zero       | 0             | 0             | 0                                      |
| sample     | local centre  | 0             | (mean |eₜ(θ)|^power)^(1/power)         |
| first      | as "sample", and that σ is the first observation's own                 |
| backcast   | local centre  | 0             | local spread                           |
| condition  | the first observations, which stay out of the fit; else as "backcast"  |
"""

from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats
from simstudy.models.past import Presample
from simstudy.models.series import Series

NORMAL_QUARTILE = 0.6744897501960817

_WINDOW = 21


class Origin(NamedTuple):
    """The presample y and the size of a presample shock, for each replication, in the frame of its first value.

    Attributes:
        sigma: under "sample" and "first" the size depends on θ, and this only starts the pass that finds it.
        initial: what is added to that size to give σ.
        time: that of the last presample value.
        held: how many of the first observations only serve as lags.
    """

    centre: Floats
    sigma: Floats
    convention: Presample
    initial: float = 0.0
    time: int = 0
    held: int = 0


def backcast(series: Series, centred: bool, covering: int = 0) -> Origin:
    """The median of the first 21 observations, and their median absolute deviation over 0.6745.

    Medians, because heavy tails leave no variance to estimate; local, because explosive paths grow.
    Where the series wanders, so that its steps are the smaller, they and its first value stand in.
    The spread is raised to the size of the first `covering` observations, if they are larger.
    """
    first = series.mantissa[:, :_WINDOW]
    if series.exponent is not None:
        first = np.ldexp(first, series.exponent[:, :_WINDOW] - series.exponent[:, :1])
    centre = middle(first) if centred else np.zeros(len(first))
    spread = middle(np.abs(first - centre[:, None]))
    if centred and first.shape[1] > 2:
        steps = middle(np.abs(np.diff(first)))
        centre, spread = np.where(steps < spread, first[:, 0], centre), np.minimum(steps, spread)
    opening = np.max(np.abs(first[:, :covering] - centre[:, None]), axis=1, initial=0.0)
    return Origin(centre, np.maximum(spread / NORMAL_QUARTILE, opening), "backcast")


def middle(values: Floats) -> Floats:
    """The upper median of each row."""
    return np.sort(values, axis=1)[:, values.shape[1] // 2].copy()
