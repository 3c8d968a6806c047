"""The index α of a symmetric stable law, from its characteristic function."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.estimators.autocovariation import default_order, long_autoregression_residuals
from simstudy.estimators.base import Asymptotics, Estimator, Fit, Setting
from simstudy.estimators.characteristic import characteristic_function
from simstudy.estimators.hannan_rissanen import LongOrder, failure_cause, long_autoregression_problems
from simstudy.fit_status import Status
from simstudy.laws.stable_table import LOWEST_ALPHA
from simstudy.models.process import Process, Sample

NO_INDEX = "the residuals are too few or too tied to have a stable index"

_QUANTILES, _QUANTILE_RANGE = (0.28, 0.72), 1.654  # a range that hardly depends on α, by Fama and Roll
_SPACINGS, _POINTS = (0.1, np.pi / 25), 10
_FEWEST = 5


def stable_index(x: Floats) -> Floats:
    """α̂ of each row, from 0.2 to 2, or NaN. It does not depend on the row's location or scale.

    Since log(-log |φ(u)|) = α log c + α log u, a regression on log u gives the index and the scale c. The
    data are scaled by their quantiles for a regression at u = 0.1, …, 1, and then by its c for a second at
    u = π/25, …, 10π/25.
    """
    if x.shape[1] < _FEWEST:
        return np.full(len(x), np.nan)
    with np.errstate(all="ignore"):
        low, high = np.quantile(np.sort(x, axis=1), _QUANTILES, axis=1)
        scale, centred = (high - low) / _QUANTILE_RANGE, x - low[:, None]
        for spacing in _SPACINGS:
            modulus = np.hypot(*characteristic_function(centred, spacing / scale, _POINTS))
            log_u, response = np.log(spacing * np.arange(1, _POINTS + 1)), np.log(-np.log(modulus))
            slope = np.sum((log_u - log_u.mean()) * response, axis=1) / (_POINTS * log_u.var())
            alpha = np.maximum(slope, LOWEST_ALPHA)
            scale = scale * np.exp(response.mean(axis=1) / alpha - log_u.mean())
    return np.minimum(alpha, 2.0)


def true_innovations_of(sample: Sample, setting: Setting) -> Floats:
    """The ηₜ of a simulated sample, without the burn-in."""
    assert sample.innovations is not None
    return sample.innovations[:, setting.process.burn_in :]


def true_innovations_problems(setting: Setting) -> Iterator[Problem]:
    if not isinstance(setting.source, Process):
        cause = "the true innovations are known only when the data are simulated from a model"
        yield Problem(cause, "true_innovations")


@dataclass(frozen=True, kw_only=True)
class Hybrid(Estimator):
    """The stable index by `stable_index`, from the residuals of the long autoregression of `mhr`.

    It is a stand-in for the hybrid estimator of Sathe and Upadhye, which their ARMA paper uses but does not
    define. Without lags in the mean, or without a model, it is applied to the data themselves.

    Attributes:
        long_order: as for `mhr`.
        true_innovations: apply it to the true η of the simulation, which cannot be done with data.
    """

    long_order: LongOrder = None
    true_innovations: bool = False

    name = "hybrid"

    def quantities(self, setting: Setting) -> tuple[str, ...]:
        return ("alpha",)

    def problems(self, setting: Setting) -> Iterator[Problem]:
        if self.true_innovations:
            yield from true_innovations_problems(setting)
        elif (model := setting.fitted) is not None:
            yield from long_autoregression_problems(model, self.name, self.long_order)
            if model.has_moving_scale:
                cause = f"the residuals of {model} change in scale, so they are not stable; use ecf or mle"
                yield Problem(cause, "model")
        if self.long_order and (self.true_innovations or setting.fitted is None):
            yield Problem("there is no long autoregression without a model, or with true_innovations", "long_order")

    def fit(self, sample: Sample, setting: Setting) -> Fit:
        x, order = true_innovations_of(sample, setting) if self.true_innovations else sample.series.y, 0
        if not self.true_innovations and setting.fitted is not None:
            order = self.long_order or default_order(setting.model, x.shape[1])
        with np.errstate(all="ignore"):
            residuals = long_autoregression_residuals(setting.model, x, order) if order else x
        alpha = stable_index(residuals)
        status = np.where((alpha == LOWEST_ALPHA) | (alpha == 2), Status.BOUNDARY, Status.OK)
        causes = {
            row: NO_INDEX if np.isfinite(residuals[row]).all() else failure_cause(x[row], order + _FEWEST)
            for row in np.flatnonzero(np.isnan(alpha)).tolist()
        }
        return Fit(alpha[:, None], np.where(np.isnan(alpha), Status.FAILED, status), causes=causes)

    def asymptotics(self, setting: Setting) -> Asymptotics:
        return Asymptotics(notes={"alpha": "no limit law is implemented for this two-step regression"})
