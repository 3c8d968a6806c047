"""A named parameter of a model or a law."""

import math
from dataclasses import KW_ONLY, dataclass


@dataclass(frozen=True)
class Parameter:
    """A parameter, the box in which estimators look for it, and how it answers to changes of scale.

    Attributes:
        start: where a search begins, for a series of unit size.
        lower, upper: the default bounds of a fit, for a series of unit size.
        units: the parameter is multiplied by c**units when the series is multiplied by c.
        scale_power: it is multiplied by c**scale_power when σ is multiplied by c, and η divided by c.
    """

    name: str
    _: KW_ONLY
    start: float = 0.0
    lower: float = -math.inf
    upper: float = math.inf
    units: int = 0
    scale_power: int = 0
