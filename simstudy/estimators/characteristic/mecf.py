"""The modified empirical characteristic function method of Sathe and Upadhye, as they print it.

It minimises Σₜ |D(zₜ)| over the scale's parameters, where D(u) = exp(-|u|^α) - Σⱼ cos(u Yⱼ)/n and the Yⱼ are
n fresh stable draws. D is the sampling error of those draws. It does not involve the data's law, and it
vanishes at 0, so the infimum is at σ → ∞ and the parameters are not identified. `ecf` is a sound relative.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from simstudy.arrays import Floats, Integers
from simstudy.errors import Problem
from simstudy.estimators.base import Asymptotics, Fit, Setting
from simstudy.estimators.characteristic.ecf import StableSearch
from simstudy.estimators.characteristic.function import characteristic_function, on_circle, stable_index
from simstudy.estimators.characteristic.tail_index import true_innovations_of, true_innovations_problems
from simstudy.estimators.regression.hannan_rissanen import LongOrder, long_autoregression_problems
from simstudy.estimators.residuals import mean_of, mean_problems
from simstudy.estimators.starts.autocovariation import default_order
from simstudy.estimators.starts.data_driven import data_driven_starts
from simstudy.estimators.starts.hannan_rissanen import hannan_rissanen
from simstudy.fit_status import Status
from simstudy.kernels.grids import grid, workspace
from simstudy.kernels.jit import kernel
from simstudy.kernels.lanes import WIDTH, fill
from simstudy.laws.stable import Stable
from simstudy.models.process import Sample
from simstudy.models.series import Series
from simstudy.solvers.criterion import Expansion, Region
from simstudy.solvers.nelder_mead import nelder_mead

_PER_UNIT, _REACH = 64, 16


@dataclass(frozen=True, kw_only=True)
class Mecf(StableSearch):
    """The mean by `mhr`, α by `hybrid`, and then the local minimum of Σₜ |D(zₜ)| that Nelder–Mead reaches.

    α is taken from the residuals at the start, unless it is fixed.

    Attributes:
        long_order: as for `mhr`.
        true_innovations: take α from the true η of the simulation, which cannot be done with data.
        max_evaluations: of the criterion. A search that heads for σ = ∞ ends there, unconverged.
    """

    long_order: LongOrder = None
    true_innovations: bool = False
    max_evaluations: Annotated[int, Field(ge=1, le=1_000_000)] = 500

    name = "mecf"

    def problems(self, setting: Setting) -> Iterator[Problem]:
        model = setting.model
        yield from super().problems(setting)
        if not model.has_scale:
            yield Problem(f"mecf estimates a scale, and {model} has none", "model")
        if model.has_mean:
            yield from mean_problems(model, "the first step of mecf")
        yield from long_autoregression_problems(model, self.name, self.long_order)
        if self.true_innovations:
            yield from true_innovations_problems(setting)

    def fit(self, sample: Sample, setting: Setting) -> Fit:
        with np.errstate(all="ignore"):
            start, lower, upper = self._start(sample, setting)
            # The simplex's first steps are then a tenth of each parameter, whatever its units.
            unit = np.where((lower < upper) & (start != 0), np.abs(start), 1.0)
            alpha, streams = start[:, -1], sample.streams.child("mecf")
            draws = [
                Stable(np.nan_to_num(index, nan=2.0)).draw(streams.take(slice(row, row + 1)), sample.series.n)
                for row, index in enumerate(alpha)
            ]
            criterion = _Distance(sample.series, setting, unit, Gap(alpha, np.concatenate(draws)))
            region = Region.box(lower / unit, upper / unit)
            found = nelder_mead(criterion, np.arange(len(sample)), start / unit, region, self.max_evaluations)
        failed = np.flatnonzero(found.status == Status.FAILED).tolist()
        causes = dict.fromkeys(failed, "the mean, the stable index or the criterion is not finite at the start")
        return Fit(found.theta * unit, found.status, found.value, causes=causes)

    def asymptotics(self, setting: Setting) -> Asymptotics:
        note = "the criterion of mecf does not identify the scale, so it has no limit"
        return Asymptotics(notes=dict.fromkeys(self.quantities(setting), note))

    def _start(self, sample: Sample, setting: Setting) -> tuple[Floats, Floats, Floats]:
        """θ and α, with bounds that hold the mean and α at their estimates."""
        model, series, alpha = setting.model, sample.series, self.first_alpha(setting)
        guess, mean = data_driven_starts(model, Stable(alpha), series), mean_of(model)
        lower, upper = self.box(setting, guess.unit)
        candidate = np.column_stack([guess.candidates[0], np.full(len(series), alpha)])
        theta = np.clip(self.with_start(setting, [candidate])[0], lower, upper)
        if m := len(mean.names):
            order = self.long_order or default_order(mean, series.n)
            box = Region.box(lower[:, :m], upper[:, :m], self.region(setting, guess.unit).polynomial)
            theta[:, :m] = hannan_rissanen(mean, series.y, order, box).theta
        if "alpha" not in self.fixed:
            z = (
                true_innovations_of(sample, setting)
                if self.true_innovations
                else model.filter(series, theta[:, :-1], setting.presample).z
            )
            theta[:, -1] = np.clip(stable_index(z), lower[:, -1], upper[:, -1])
        held = [*range(m), -1]
        lower[:, held] = upper[:, held] = theta[:, held]
        return theta, lower, upper


class Gap:
    """D for each replication: linear between 64 points per unit up to |u| = 16, and summed in full beyond."""

    def __init__(self, alpha: Floats, draws: Floats) -> None:
        self.alpha, self.draws = alpha.copy(), draws
        u = np.arange(1, _REACH * _PER_UNIT + 1) / _PER_UNIT
        empirical = characteristic_function(draws, 1 / _PER_UNIT, len(u))[0]
        self.table = np.pad(np.exp(-(u ** alpha[:, None])) - empirical, ((0, 0), (1, 0)))

    def total(self, rows: Integers, z: Floats) -> Floats:
        """Σₜ |D(zₜ)|, where z[i] belongs to replication rows[i]."""
        out, room = np.empty(len(rows)), workspace(-(-self.draws.shape[1] // WIDTH) + 1)
        _sum_gaps(self.table, self.alpha, self.draws, rows, z, room, out)
        return out


@dataclass(frozen=True, eq=False)
class _Distance:
    """The `Criterion`, as a function of θ/unit."""

    series: Series
    setting: Setting
    unit: Floats
    gap: Gap

    def value(self, rows: Integers, theta: Floats) -> Floats:
        theta = (theta * self.unit[rows])[:, :-1]
        return self.gap.total(rows, self.setting.model.filter(self.series.take(rows), theta, self.setting.presample).z)

    def expand(self, rows: Integers, theta: Floats, curvature: bool = True) -> Expansion:
        raise NotImplementedError("the criterion is not differentiable")


@kernel
def _sum_gaps(
    table: Floats, alpha: Floats, draws: Floats, rows: Integers, z: Floats, room: Floats, out: Floats
) -> None:
    n, blocks, lanes = draws.shape[1], len(room) - 1, grid(room)
    for i in range(len(rows)):
        row, total, loaded = rows[i], 0.0, False
        for t in range(z.shape[1]):
            u = abs(z[i, t])
            if u < _REACH:
                cell = int(u * _PER_UNIT)
                left, right = table[row, cell], table[row, cell + 1]
                total += abs(left + (u * _PER_UNIT - cell) * (right - left))
                continue
            for j in range(0 if loaded else n):
                room[j // WIDTH, j % WIDTH] = draws[row, j]
            loaded, cosines = True, fill(0.0)
            for block in range(blocks):
                cosines += on_circle(u * lanes[block])[0]
            lanes[blocks], empirical = cosines, float(n - blocks * WIDTH)  # each spare lane adds cos 0
            for lane in range(WIDTH):
                empirical += room[blocks, lane]
            total += abs(math.exp(-(u ** alpha[row])) - empirical / n)
        out[i] = total
