"""What a filter takes for the times before the first observation.

| Convention | y in the mean | e in the mean | σ, and the size of e or y in the scale |
| zero       | 0             | 0             | 0                                      |
| sample     | local centre  | 0             | (mean |eₜ(θ)|^power)^(1/power)         |
| backcast   | local centre  | 0             | local spread                           |
"""

from dataclasses import dataclass

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.models.part import Presample
from simstudy.models.series import Series

NORMAL_QUARTILE = 0.6744897501960817

_WINDOW = 21


@dataclass(frozen=True, eq=False)
class Origin:
    """Presample y and σ of each replication, in the frame of its first observation.

    Under "sample", σ depends on θ and the filter works it out.
    """

    centre: Floats
    sigma: Floats
    convention: Presample

    def take(self, rows: Integers) -> "Origin":
        return Origin(self.centre[rows], self.sigma[rows], self.convention)


def backcast(series: Series, centred: bool) -> Origin:
    """The median of the first 21 observations, and their median absolute deviation over 0.6745.

    Medians, because heavy tails leave no variance to estimate; local, because explosive paths grow.
    Where the series wanders, so that its steps are the smaller, they and its first value stand in.
    """
    first = series.mantissa[:, :_WINDOW]
    if series.exponent is not None:
        first = np.ldexp(first, series.exponent[:, :_WINDOW] - series.exponent[:, :1])
    centre = middle(first) if centred else np.zeros(len(first))
    spread = middle(np.abs(first - centre[:, None]))
    if centred and first.shape[1] > 2:
        steps = middle(np.abs(np.diff(first)))
        centre, spread = np.where(steps < spread, first[:, 0], centre), np.minimum(steps, spread)
    return Origin(centre, spread / NORMAL_QUARTILE, "backcast")


def middle(values: Floats) -> Floats:
    """The upper median of each row."""
    return np.sort(values, axis=1)[:, values.shape[1] // 2].copy()
