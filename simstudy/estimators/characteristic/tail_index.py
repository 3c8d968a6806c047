"""The index α of a symmetric stable law, from its characteristic function."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.estimators.base import Asymptotics, Estimator, Fit, Setting
from simstudy.estimators.characteristic.ecf import Ecf
from simstudy.estimators.characteristic.function import FEWEST, NO_INDEX, stable_index
from simstudy.estimators.regression.hannan_rissanen import LongOrder, failure_cause, long_autoregression_problems
from simstudy.estimators.starts.autocovariation import default_order, long_autoregression_residuals
from simstudy.fit_status import Status
from simstudy.laws.stable_table import LOWEST_ALPHA
from simstudy.models.process import Process, Sample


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
    define. Without lags in the mean, or without a model, it is applied to the data themselves. Under a
    moving scale those residuals are not stable, so it takes the standardised ones of `ecf`.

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
        elif self._standardises(setting):
            yield from Ecf().problems(setting)
        elif setting.fitted is not None:
            yield from long_autoregression_problems(setting.model, self.name, self.long_order)
        if self.long_order and (self.true_innovations or setting.fitted is None or self._standardises(setting)):
            cause = "there is no long autoregression without a model, under a moving scale, or with true_innovations"
            yield Problem(cause, "long_order")

    def fit(self, sample: Sample, setting: Setting) -> Fit:
        if self._standardises(setting):
            whole = Ecf().fit(sample, setting)
            return Fit(whole.estimate[:, -1:], whole.status, causes=whole.causes)
        x, order = true_innovations_of(sample, setting) if self.true_innovations else sample.series.y, 0
        if not self.true_innovations and setting.fitted is not None:
            order = self.long_order or default_order(setting.model, x.shape[1])
        with np.errstate(all="ignore"):
            residuals = long_autoregression_residuals(setting.model, x, order) if order else x
        alpha = stable_index(residuals)
        status = np.where((alpha == LOWEST_ALPHA) | (alpha == 2), Status.BOUNDARY, Status.OK)
        causes = {
            row: NO_INDEX if np.isfinite(residuals[row]).all() else failure_cause(x[row], order + FEWEST)
            for row in np.flatnonzero(np.isnan(alpha)).tolist()
        }
        return Fit(alpha[:, None], np.where(np.isnan(alpha), Status.FAILED, status), causes=causes)

    def asymptotics(self, setting: Setting) -> Asymptotics:
        return Asymptotics(notes={"alpha": "no limit law is implemented for this two-step regression"})

    def _standardises(self, setting: Setting) -> bool:
        return not self.true_innovations and setting.fitted is not None and setting.model.has_moving_scale
