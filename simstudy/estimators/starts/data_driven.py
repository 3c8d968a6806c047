"""Starting values from the data alone.

They rest on medians and on bounded ratios from the beginning of the series, so that they need no moment,
and serve an explosive path as well as a stationary one. They scale with the data.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from simstudy.arrays import Floats
from simstudy.estimators.residuals import lagged
from simstudy.estimators.roots import lag_columns
from simstudy.estimators.starts.declared import declared_start, scattered, trials
from simstudy.kernels.linalg import inverse
from simstudy.laws.base import Law
from simstudy.models.model import Model
from simstudy.models.part import optional
from simstudy.models.presample import NORMAL_QUARTILE, middle
from simstudy.models.regression import Exogenous
from simstudy.models.series import Series
from simstudy.models.terms import Driver, LinearPart, Term
from simstudy.solvers.polynomials import roots_within, shrunk

_WINDOW = 256
_CLIP = 3.0
_ROUNDING, _LARGEST = 1e-10, 1e100
# The shares of the scale's level that come from past shocks and from its own past.
_WITH_MEMORY = ((0.1, 0.8), (0.2, 0.3), (0.03, 0.95), (0.3, 0.05))
_WITHOUT_MEMORY = ((0.3, 0.0), (0.05, 0.0), (0.9, 0.0))
_RIDGE_END = 0.9
_RIM = (0.998, 0.88)


@dataclass(frozen=True, eq=False)
class Starts:
    """Likely and less likely values of θ, each (replications, parameters), and the size of the shocks.

    Attributes:
        trials: guesses, of which the likeliest alone is worth a search.
    """

    candidates: Sequence[Floats]
    reserves: Sequence[Floats]
    unit: Floats
    trials: Sequence[Floats] = ()

    def followed_by(self, values: Floats) -> "Starts":
        """With a row of further parameters, such as a law's shapes."""
        more = np.repeat(values, len(self.unit), axis=0)
        kinds = self.candidates, self.reserves, self.trials
        candidates, reserves, guesses = ([np.hstack([each, more]) for each in kind] for kind in kinds)
        return Starts(candidates, reserves, self.unit, guesses)


def data_driven_starts(model: Model, law: Law, series: Series) -> Starts:
    """Starts for fitting the model with innovations of about this law's width."""
    opening = series.window(slice(_WINDOW))
    y, exogenous = opening.y, any(isinstance(part, Exogenous) for part in model.parts)
    with np.errstate(all="ignore"):
        mean, residuals = _regression_start(model, opening) if exogenous else _mean_start(model, y)
        unit = _size(residuals)
    sizes = unit[:, None] ** np.array([each.units for each in model.parameters])
    sizes /= _width(law) ** np.array([each.scale_power for each in model.parameters])
    base = sizes * [declared_start(each) for each in model.parameters]
    for name, values in mean.items():
        base[:, model.names.index(name)] = values
    memory = any(term.source == Driver.OWN for term in model.scale_terms)
    starts = []
    for shares in (_WITH_MEMORY if memory else _WITHOUT_MEMORY)[: None if model.scale_terms[1:] else 1]:
        starts.append(base.copy())
        for term, value in _scale_start(model, _width(law), unit, *shares).items():
            starts[-1][:, model.names.index(term.name)] = value
    for part in model.parts:
        suggested = optional(part, "starting_values")(y, unit / _width(law))
        starts = [_with(model, theta, values) for theta in starts for values in suggested]
    likely = len(starts) if law.tail_index <= 2 else 3  # after a huge shock, even a short memory is too long
    candidates, reserves = starts[:likely], starts[likely:]
    known = {term.name for term in (*model.mean_terms, *model.scale_terms)}
    if others := [i for i, name in enumerate(model.names) if name not in known]:
        for values in scattered([model.parameters[i] for i in others]):
            reserves.append(starts[0].copy())
            reserves[-1][:, others] = sizes[:, others] * values
    guesses = [
        _with(model, starts[0], {name: sizes[:, model.names.index(name)] * value for name, value in values.items()})
        for part in model.parts
        for values in trials(part, unit)
    ]
    return Starts(candidates, reserves, unit, guesses)


def _with(model: Model, theta: Floats, values: Mapping[str, Floats]) -> Floats:
    theta = theta.copy() if values else theta
    for name, value in values.items():
        theta[:, model.names.index(name)] = value
    return theta


def along_ridge(model: Model, theta: Floats) -> list[Floats]:
    """θ moved to either end of the ridge where ar1 and ma1 cancel, if the model has both."""
    if not {"ar1", "ma1"} <= set(model.names):
        return []
    ar, ma = model.names.index("ar1"), model.names.index("ma1")
    ends = [theta.copy(), theta.copy()]
    for end, root in zip(ends, (_RIDGE_END, -_RIDGE_END), strict=True):
        end[:, ar], end[:, ma] = root, np.clip(theta[:, ar] + theta[:, ma] - root, -_RIDGE_END, _RIDGE_END)
    return ends


def across_rim(model: Model, theta: Floats) -> list[Floats]:
    """θ with MA roots that are near the unit circle moved onto it, and further off; NaN where they are not near.

    The filter's long memory of its presample makes separate maxima there.
    """
    ma = lag_columns(model)[1]
    if len(ma) < 2:
        return []
    c, starts = theta.take(ma, axis=1), [theta.copy() for _ in _RIM]
    for start, radius in zip(starts, _RIM, strict=True):
        start[:, ma] = np.where(roots_within(c, min(_RIM))[:, None], np.nan, shrunk(c, radius))
    return starts


@lru_cache(maxsize=64)
def _width(law: Law) -> float:
    """The law's typical size, 1 for the standard normal."""
    low, high = law.ppf(np.array([0.25, 0.75]))
    return float(high - low) / (2 * NORMAL_QUARTILE)


def _size(residuals: Floats) -> Floats:
    """A robust standard deviation of each row.

    It is held near the very first values in case the path explodes, and near the calmest in case it opens
    with a burst.
    """
    sizes = np.abs(residuals)
    ordered, rows, n = np.sort(sizes, axis=1), np.arange(len(sizes)), sizes.shape[1]
    typical = np.nan_to_num(ordered[:, n // 2], nan=_LARGEST)
    if not typical.all():  # most values are ties at zero
        typical = np.where(typical > 0, typical, np.mean(sizes, axis=1))
    zeros = np.count_nonzero(ordered[:, : n // 2] <= _ROUNDING * typical[:, None], axis=1)
    limits = np.array([10 * np.max(sizes[:, :3], axis=1), 1000 * ordered[rows, zeros + n // 50]])
    size = np.minimum(typical, np.min(limits, axis=0, where=limits > 0, initial=_LARGEST))
    return np.where(size > 0, size / NORMAL_QUARTILE, 1.0)


def _mean_start(model: Model, y: Floats) -> tuple[dict[str, Floats], Floats]:
    """Constants and AR coefficients by a self-weighted regression with a clipped response; its residuals."""
    constants = [term for term in model.mean_terms if term.source == Driver.ONE]
    ar = [term for term in model.mean_terms if term.source == Driver.SERIES]
    centre = middle(y[:, :21]) if constants else np.zeros(len(y))
    centred, slopes = y - centre[:, None], np.zeros((len(y), len(ar)))
    residuals = centred
    if ar:
        x = np.zeros((len(y), len(ar), y.shape[1]))
        for column, term in zip(x.swapaxes(0, 1), ar, strict=True):
            column[:, term.lag :] = centred[:, : -term.lag]
            if term.regime:
                column *= term.regime.holds(lagged(y, term.regime.delay))
        size = np.maximum(np.max(np.abs(x), axis=1), _size(centred)[:, None])
        regressors, response = _finite(x / size[:, None]), _finite(np.clip(centred / size, -_CLIP, _CLIP))
        slopes = np.nan_to_num(inverse(regressors @ regressors.swapaxes(1, 2)) @ (regressors @ response[..., None]))
        residuals, slopes = centred - np.sum(slopes * x, axis=1), slopes[..., 0]
    start = {term.name: slopes[:, i] for i, term in enumerate(ar)}
    for constant in constants:
        start[constant.name] = centre * (1 - sum(start[t.name] for t in ar if t.regime == constant.regime))
    return start, residuals


def _finite(values: Floats) -> Floats:
    return values if np.isfinite(values).all() else np.nan_to_num(values)


def _regression_start(model: Model, series: Series) -> tuple[dict[str, Floats], Floats]:
    """The constant, the AR coefficients and those of time and the regressors, by least squares; its residuals."""
    terms = tuple(t for t in model.mean_terms if t.source in (Driver.ONE, Driver.SERIES) and not t.regime)
    linear = _linear_model(terms, tuple(part for part in model.parts if isinstance(part, Exogenous)))
    plain = Series(series.y, regressors=series.regressors)
    x, y = np.ascontiguousarray(linear.gradients(plain, np.zeros(len(linear.names)), "backcast").mean), plain.y
    slopes = np.nan_to_num(inverse(x @ x.swapaxes(1, 2)) @ (x @ y[..., None]))
    return dict(zip(linear.names, slopes[..., 0].T, strict=True)), y - np.sum(slopes * x, axis=1)


@lru_cache(maxsize=64)
def _linear_model(terms: tuple[Term, ...], exogenous: tuple[Exogenous, ...]) -> Model:
    return Model("the regression", (LinearPart(terms), *exogenous))


def _scale_start(
    model: Model, width: float, unit: Floats, reaction: float, persistence: float
) -> dict[Term, Floats | float]:
    reacting = {term.lag for term in model.scale_terms if term.source > Driver.OWN}
    own = {term.lag for term in model.scale_terms if term.source == Driver.OWN}
    rest = 1 - reaction * bool(reacting) - persistence
    start: dict[Term, Floats | float] = {}
    for term in model.scale_terms:
        if term.source == Driver.ONE:
            start[term] = rest * (unit / width) ** model.power
        elif term.source == Driver.OWN:
            start[term] = persistence / len(own)
        else:
            start[term] = reaction / len(reacting) / width**model.power
    return start
