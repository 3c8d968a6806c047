"""Moments of a model's derivatives along its own path, which asymptotic variances are made of.

Without a closed form they come from a long simulation on streams of their own, whatever a study's seed.
Its relative error is a few parts in a thousand.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from simstudy.arrays import Floats
from simstudy.errors import SimstudyError
from simstudy.models.explosive import has_closed_form, limit_moments
from simstudy.models.lyapunov import is_double_autoregression, lyapunov_exponent
from simstudy.models.model import Model
from simstudy.models.process import Process
from simstudy.models.regression import Trend
from simstudy.models.regressors import Simulated
from simstudy.models.series import Series
from simstudy.models.terms import Driver
from simstudy.streams import Streams

CRITICAL = 1e-3
"""A Lyapunov exponent nearer to 0 than this counts as 0."""

_SETTLING, _LENGTH = 1000, 8000
_BATCHES, _PATHS = 8, 32
_LARGEST_SHARE = 0.25


class NoLimitError(SimstudyError):
    """Theory gives no normal limit at the usual rate; the message says why."""


@dataclass(frozen=True, eq=False)
class Moments:
    """For G = (∂g/σ, ∂ log σ), which is (2, k): `first` is E G, and `second[a, i, b, j]` is E[G_ai G_bj].

    Attributes:
        notes: the parameters that the path says nothing about in the long run, and why.
    """

    first: Floats
    second: Floats
    notes: Mapping[str, str]


def design_moments(process: Process) -> Moments:
    """The moments in the stationary regime, or in the limit of an explosive path."""
    return _design_moments(replace(process, burn_in=0), process.model.parts)


@lru_cache(maxsize=64)
def _design_moments(process: Process, parts: object) -> Moments:
    """`parts` is in the key because two plug-ins may give a model of the same name."""
    model = process.model
    gamma = lyapunov_exponent(model, process.theta, process.law)
    _require_limit(process, gamma)
    if process.law.tail_index <= 2 and _mean_outlasts_scale(model):
        raise NoLimitError("with infinite variance, ARMA estimates converge faster than √n to no normal law")
    lost = [term.name for term in model.terms or () if term.source == Driver.ONE] if gamma > 0 else []
    notes = dict.fromkeys(lost, "it cannot be estimated consistently when the process is explosive")
    if gamma > 0 and has_closed_form(model):
        k = len(model.names)
        first, second = np.zeros((2, k)), np.zeros((2, k, 2, k))
        first[1], second[1, :, 1] = limit_moments(model, process.theta, process.law)
        return Moments(first, second, notes)
    return Moments(*_simulated(process, lost), notes)


def weighted_moments(process: Process, weigh: Callable[[Series], Floats]) -> Moments:
    """The moments of wₜ Gₜ in the stationary regime, which weights from the past may make finite."""
    gamma = lyapunov_exponent(process.model, process.theta, process.law)
    _require_limit(process, gamma)
    if gamma > 0:
        raise NoLimitError("no limit of a weighted fit is known when the process is explosive")
    return Moments(*_simulated(replace(process, burn_in=0), [], weigh), {})


def _simulated(
    process: Process, lost: list[str], weigh: Callable[[Series], Floats] | None = None
) -> tuple[Floats, Floats]:
    model, k = process.model, len(process.theta)
    first = np.zeros(2 * k)
    squares: list[Floats] = []
    for batch in range(1 if model.runner.obstacle else _BATCHES):
        streams = Streams.keyed("design moments", batch, replications=range(_PATHS))
        series = process.simulate(streams, _SETTLING + _LENGTH).series
        path = model.gradients(series, np.array(process.theta), "zero")
        rows = np.concatenate([path.mean[..., _SETTLING:], path.scale[..., _SETTLING:]], axis=1)
        rows = rows if weigh is None else rows * weigh(series)[:, None, _SETTLING:]
        first += rows.sum(axis=(0, 2))
        squares.extend(rows @ rows.swapaxes(1, 2))
    second, kept = np.sum(squares, axis=0), np.tile([name not in lost for name in model.names], 2)
    largest = np.max(np.diagonal(squares, axis1=1, axis2=2), axis=0)
    unproven = model.terms is None and process.law.tail_index <= 2  # no rule says if such a mean outlasts the scale
    share = _LARGEST_SHARE * (_PATHS / len(squares) if unproven else 1)
    if not np.all(largest[kept] <= share * np.diagonal(second)[kept]):
        raise NoLimitError("the information does not settle in a long simulation, and may be infinite")
    count = len(squares) * _LENGTH
    return first.reshape(2, k) / count, second.reshape(2, k, 2, k) / count


def _require_limit(process: Process, gamma: float) -> None:
    model = process.model
    require_regular_regressors(process, model)
    if abs(gamma) < CRITICAL:
        raise NoLimitError("no limit is known when the Lyapunov exponent is 0")
    if not is_double_autoregression(model) and not mean_is_stationary(process):
        raise NoLimitError("the ARMA part is not stationary and invertible")


def require_regular_regressors(process: Process, fitted: Model) -> None:
    """A simulated regressor must be stationary with a variance, or the estimates have another rate than √n."""
    if any(isinstance(part, Trend) for part in fitted.parts):
        raise NoLimitError("a trend is estimated faster than at the rate √n")
    for name, regressor in process.regressors:
        if isinstance(regressor, Simulated) and name in (*process.model.regressors, *fitted.regressors):
            own = regressor.process
            stationary = own.model.terms is not None and mean_is_stationary(own)
            if stationary and own.model.has_moving_scale:
                stationary = lyapunov_exponent(own.model, own.theta, own.law) < -CRITICAL
            if not stationary or own.law.tail_index <= 2 or (regressor.transform and own.law.tail_index < np.inf):
                raise NoLimitError(f"the regressor {name} is not known to be stationary with a finite variance")


def _mean_outlasts_scale(model: Model) -> bool:
    """Whether a huge shock can still show in ∂g when σ has forgotten it."""
    memory = max((term.lag for term in model.mean_terms), default=0)
    if not memory or not model.has_moving_scale:
        return memory > 0
    if not model.scale_terms or any(term.source == Driver.OWN for term in model.scale_terms):
        return False
    finite = is_double_autoregression(model) and all(term.source != Driver.SHOCK for term in model.mean_terms)
    return not finite or memory > max(term.lag for term in model.scale_terms)


def mean_is_stationary(process: Process) -> bool:
    """Whether the AR and MA polynomials have all their roots outside the unit circle."""
    for source, sign in ((Driver.SERIES, -1), (Driver.SHOCK, 1)):
        terms = [term for term in process.model.mean_terms if term.source == source and not term.regime]
        if terms and np.max(np.abs(np.roots([1, *(sign * process.truth[t.name] for t in terms)]))) > 1 - 1e-9:
            return False
    return True
