"""The precision target: which cells are due more replications.

A cell's count is the first of R, R + step, R + 2·step, … at which the target is met, or the cap. Each
decision looks at exactly that many replications, so scheduling and interruptions cannot change it.
"""

import logging
from typing import TYPE_CHECKING

import numpy as np

from simstudy.cube.manifest import Manifest
from simstudy.cube.store import Store

if TYPE_CHECKING:
    from simstudy.study.design import Precision

_log = logging.getLogger(__name__)


class Target:
    """Steps a manifest's planned counts up, one round at a time."""

    def __init__(self, name: str, precision: "Precision", manifest: Manifest) -> None:
        self.name, self.precision, self.manifest = name, precision, manifest
        self._unsettled = [(s, i, n) for s, i, n in np.argwhere(manifest.planned > 0).tolist()]
        self._capped = 0
        self._remarks: dict[str, None] = {}

    def plan_more(self, store: Store) -> bool:
        """Once all that is planned is stored, add a step where the target is missed. False if nowhere."""
        from simstudy.analysis.precision import largest_mcse
        from simstudy.cube.read import as_dataset

        target, planned = self.precision, self.manifest.planned
        cube, unsettled = as_dataset(store, self.manifest), []
        aim = target.estimators, target.quantities, target.level, target.confidence
        for s, i, n in self._unsettled:
            cell = cube.isel(scenario=[s], innovation=[i], n=[n], replication=slice(planned[s, i, n]))
            if largest_mcse(cell, target.measure, *aim, self._remarks) > target.mcse:
                if planned[s, i, n] < target.cap:
                    planned[s, i, n] = min(int(planned[s, i, n]) + target.step, target.cap)
                    unsettled.append((s, i, n))
                else:
                    self._capped += 1
        self._unsettled = unsettled
        for remark in () if unsettled else self._remarks:
            _log.warning("%s: the precision target passes over what is absent. %s", self.name, remark)
        if self._capped and not unsettled:
            _log.warning(
                "%s: %d of %d cells reached the cap of %d replications with an error of %s above %g",
                *(self.name, self._capped, np.count_nonzero(planned), target.cap, target.measure, target.mcse),
            )
        return bool(unsettled)
