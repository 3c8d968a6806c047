"""The findings of block after block, gathered by measure."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from simstudy.analysis.blocks import Block
from simstudy.analysis.derived import NUMBERS, Figures
from simstudy.analysis.names import FIT, PLACE, is_rate, setting_of
from simstudy.analysis.remarks import Cause
from simstudy.analysis.scoring import Gap, Score
from simstudy.analysis.selection import designed
from simstudy.analysis.where import Axes
from simstudy.arrays import Floats

_COLUMNS = (*PLACE, "setting", *NUMBERS[:5])


class Gathering:
    """`widths` has the number of influence values to keep of a measure. Of any other, its error stands for them.

    `gaps` has the estimators and quantities that each cause of absence concerns.
    """

    def __init__(self, axes: Axes, widths: Mapping[str, int]) -> None:
        self._axes, self._widths = axes, widths
        self._position = {label: i for i, label in enumerate(axes.labels["quantity"])}
        self._numbers: dict[str, list[Floats]] = defaultdict(lambda: [np.empty((len(_COLUMNS), 0))])
        self._influence: dict[str, list[Floats]] = defaultdict(list)
        self.gaps: dict[Cause, dict[tuple[str, str], None]] = defaultdict(dict)

    def add(self, block: Block, findings: Iterable[Score | Gap]) -> None:
        inside = designed(block.data)[..., None, None]
        for found in findings:
            if isinstance(found, Score):
                self._add_score(block, found, np.nonzero(found.applies & inside))
            elif found.at.any():
                estimators = self._axes.labels["estimator"][block.place["estimator"]]
                places = ((estimators[e], found.columns[q]) for e, q in np.argwhere(found.at.any(axis=(0, 1, 2))))
                self.gaps[Cause(found.name, found.reason, found.ordinary, found.absent)].update(dict.fromkeys(places))
            del found  # its terms hold the replications

    def _add_score(self, block: Block, score: Score, index: tuple[np.ndarray, ...]) -> None:
        if not len(index[0]):
            return
        fit = [at + block.place[key].start for key, at in zip(FIT, index, strict=False)]
        quantity = np.array([self._position[label] for label in score.columns])[index[-1]]
        numbers = (each[index] for each in np.broadcast_arrays(score.setting, *score.statistic[:5]))
        self._numbers[score.name].append(np.array([*fit, quantity, *numbers]))
        if score.name in self._widths:
            self._influence[score.name].append(score.statistic.influence(self._widths[score.name])[index])

    def figures(self, name: str) -> Figures:
        found = dict(zip(_COLUMNS, np.concatenate(self._numbers[name], axis=1), strict=True))
        found |= {key: found[key].astype(np.intp) for key in PLACE}
        setting = found.pop("setting")
        found |= {setting_of(name): setting} if setting_of(name) else {}
        found |= {"share": found["value"] * (1 if is_rate(name) else np.nan), "slope": np.ones(len(setting))}
        influence = found["mcse"][:, None]
        if name in self._widths:
            influence = np.concatenate([np.empty((0, self._widths[name])), *self._influence.pop(name, [])])
        figures = Figures(pd.DataFrame(found), influence)
        return figures.take(_of_own_columns(figures.rows)) if name == "failure_rate" else figures


def _of_own_columns(failures: pd.DataFrame) -> np.ndarray:
    """A fit that always fails shows no columns of its own, so it takes those that its estimator has elsewhere."""
    seen = (failures["value"] < 1).groupby([failures["estimator"], failures["quantity"]]).transform("any")
    return (seen | ~seen.groupby(failures["estimator"]).transform("any")).to_numpy(dtype=bool)
