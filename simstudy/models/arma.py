"""Linear conditional means."""

import math

from simstudy.models.terms import Driver, LinearPart, Term, lags, root_bound
from simstudy.parameter import Parameter

CONSTANT = Term(Parameter("const", units=1), Driver.ONE)


class Const(LinearPart):
    """gₜ = const."""

    name = "const"

    def __init__(self) -> None:
        super().__init__(mean=(CONSTANT,))


class Arma(LinearPart):
    """gₜ = Σᵢ arᵢ yₜ₋ᵢ + Σⱼ maⱼ eₜ₋ⱼ, with p lags of the series and q of the shock.

    With q > 0, a fit keeps each coefficient inside the range that stationarity and invertibility allow:
    (-1, 1) at first order. A pure autoregression is unconstrained.
    """

    name = "arma"

    def __init__(self, p: int, q: int) -> None:
        ar, ma = lags(p), lags(q)
        super().__init__(
            mean=(
                *(_term("ar", Driver.SERIES, i, root_bound(p, i) if q else math.inf) for i in ar),
                *(_term("ma", Driver.SHOCK, j, root_bound(q, j)) for j in ma),
            )
        )


class Ar(Arma):
    """gₜ = Σᵢ arᵢ yₜ₋ᵢ."""

    name = "ar"

    def __init__(self, p: int) -> None:
        super().__init__(p, 0)


class Ma(Arma):
    """gₜ = Σⱼ maⱼ eₜ₋ⱼ."""

    name = "ma"

    def __init__(self, q: int) -> None:
        super().__init__(0, q)


def _term(prefix: str, source: Driver, lag: int, bound: float) -> Term:
    return Term(Parameter(f"{prefix}{lag}", lower=-bound, upper=bound), source, lag)
