"""What stands in an estimator's place for the tests of the sample itself."""

from dataclasses import dataclass

import numpy as np

from simstudy.estimators.base import Estimator, Fit, Setting
from simstudy.fit_status import Status
from simstudy.models.process import Sample


@dataclass(frozen=True)
class NoEstimator(Estimator):
    """Estimates nothing. The tests of a study's `[tests]` are stored under it."""

    name = "none"
    several_series = True

    def quantities(self, setting: Setting) -> tuple[str, ...]:
        return ()

    def fit(self, sample: Sample, setting: Setting) -> Fit:
        return Fit(np.empty((len(sample), 0)), np.full(len(sample), Status.OK, dtype=np.int8))
