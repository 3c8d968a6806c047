"""M-estimation: minimise Σ wₜ [log σₜ(θ) + ρ(zₜ(θ))] for any loss ρ, and weights wₜ from the past.

With weights that shrink large lagged values, it is self-weighted: the score then has a variance, and the estimate
a normal limit, even if the series has none.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.errors import InputError, Problem
from simstudy.estimators.base import Asymptotics, Fit, Setting
from simstudy.estimators.influence import Influence
from simstudy.estimators.likelihood.criteria import CompiledLikelihood, Likelihood
from simstudy.estimators.likelihood.family import Mle
from simstudy.estimators.likelihood.limit import innovation_scores, pseudo_true_process
from simstudy.estimators.likelihood.loss import ROUNDING_WIDTHS, Loss
from simstudy.fit_status import Status
from simstudy.models.moments import NoLimitError, design_moments, weighted_moments
from simstudy.models.process import Sample
from simstudy.models.series import Series
from simstudy.solvers import newton
from simstudy.solvers.criterion import Region, Solution


@dataclass(frozen=True)
class Lags:
    """What weights are made from. Each array is (replications, n), with the value for time t in column t."""

    _series: Series
    _presample: Floats

    @property
    def sample(self) -> Floats:
        """The whole series, for a threshold such as a quantile of each row."""
        return self._series.y.copy()

    def y(self, lag: int = 1) -> Floats:
        """The series so many steps before. Its presample is the one that the model's mean sees."""
        if lag < 1:
            raise ValueError("a weight must depend on the past alone, so the lag of y is at least 1")
        return _shifted(self._series.y, lag, self._presample)

    def x(self, name: str, lag: int = 0) -> Floats:
        """A regressor. Its presample is its first value."""
        return _shifted(values := self._series.regressors[name], lag, values[:, 0])


def _shifted(values: Floats, lag: int, before: Floats) -> Floats:
    return np.hstack([np.repeat(before[:, None], lag, axis=1), values])[:, : values.shape[1]]


@dataclass(frozen=True, kw_only=True)
class MEstimator(Mle):
    """The minimum of a loss. One with kinks is reached as they are rounded less and less, as in `glad`."""

    law: Loss = field(init=False, repr=False)
    weigh: Callable[[Lags], Floats] | None = field(init=False, repr=False, default=None)

    is_likelihood = False
    several_series = False

    def problems(self, setting: Setting) -> Iterator[Problem]:
        model = setting.model
        yield from (faults := list(self.law.problems()))
        if model.is_density:
            yield Problem(f"{model} has no standardised residual for a loss to be taken of", "model")
        elif not faults:
            if model.has_scale and self.law.tail_index == 0:
                yield Problem(f"ρ grows more slowly than log |z|, so the σ of {model} would fall to 0", "model")
            yield from super().problems(setting)
        if self.weigh is not None:
            yield from self._weight_problems(setting)

    def _weight_problems(self, setting: Setting) -> Iterator[Problem]:
        values = np.random.default_rng(0).standard_normal((2, 100)) * [[1], [50]]
        series = Series(values, regressors=dict.fromkeys(setting.model.regressors, values))
        together, alone = self._weights(series, setting), self._weights(series.take(slice(1)), setting)
        if not np.allclose(together[:1], alone, rtol=1e-12, atol=0, equal_nan=True):
            yield Problem("the weights of one replication depend on the others; reduce with axis=1, keepdims=True")

    def _weights(self, series: Series, setting: Setting) -> Floats:
        """Scaled to a mean of 1, since the solver's tolerances are absolute. A row with a negative one is NaN."""
        assert self.weigh is not None
        whole = series.whole()
        with np.errstate(all="ignore"):
            before = np.ldexp(setting.model.origin(whole, setting.presample).centre, whole.frames[:, 0])
            given = np.asarray(self.weigh(Lags(whole, before)), dtype=float)
            if given.shape != (shape := whole.mantissa.shape):
                raise InputError(f"the weights must have the shape of past.y(), {shape}, not {given.shape}")
            weights = np.where(given < 0, np.nan, given)[:, whole.n - series.n :]
            return np.ascontiguousarray(weights / weights.mean(axis=1, keepdims=True))

    def criterion(self, series: Series, setting: Setting, weights: Floats | None = None) -> Likelihood:
        if self.weigh is not None:
            own = self._weights(setting.model.conditioned(series, setting.presample), setting)
            weights = own if weights is None else own * weights
        return super().criterion(series, setting, weights)

    def fit(self, sample: Sample, setting: Setting) -> Fit:
        fit = super().fit(sample, setting)
        if self.weigh is None or not fit.causes:
            return fit
        rows = np.array(list(fit.causes))
        wrong = rows[np.isnan(self._weights(sample.series.take(rows), setting)).any(axis=1)].tolist()
        return replace(fit, causes={**fit.causes, **dict.fromkeys(wrong, "a weight is negative or not finite")})

    def _solve(self, criterion: Likelihood, region: Region, rows: Integers, start: Floats) -> Solution:
        if self.law.smooth or self.solver != "newton" or not isinstance(criterion, CompiledLikelihood):
            return super()._solve(criterion, region, rows, start)
        for width in ROUNDING_WIDTHS:
            stage = replace(criterion, law=self.law.rounded(width))
            found = newton.newton(stage, rows, start, region, self.max_evaluations or newton.MAX_EVALUATIONS)
            start = found.theta
        return replace(found, value=np.where(found.status == Status.FAILED, found.value, criterion.value(rows, start)))

    def asymptotics(self, setting: Setting) -> Asymptotics:
        if self.weigh is None or setting.model.uses_law:
            return super().asymptotics(setting)
        try:
            return self._influence(setting).asymptotics()
        except NoLimitError as reason:
            return Asymptotics(notes=dict.fromkeys(self.quantities(setting), str(reason)))

    def influence(self, setting: Setting) -> Influence:
        if self.weigh is not None:
            raise NoLimitError("no asymptotic theory is implemented for what is derived from a weighted fit")
        return self._influence(setting)

    def _influence(self, setting: Setting) -> Influence:
        """A kink of size J at k adds J f(k) to E ρ″, for the density f of the innovations."""
        process, law = pseudo_true_process(self, setting, self.law, self.restriction)
        score, slope, spread = innovation_scores(law, process, self.law.corners)
        for where, jump in self.law.kinks:
            slope = slope + jump * np.exp(process.law.logpdf(where)) * np.outer([1, where], [1, where])
        if self.weigh is None:
            moments = of_spread = design_moments(process)
        else:
            moments = weighted_moments(process, lambda series: np.sqrt(self._weights(series, setting)))
            of_spread = weighted_moments(process, lambda series: self._weights(series, setting))
        notes = dict.fromkeys(self.fixed, "it is held fixed") | dict(moments.notes)
        free = replace(self, fixed=dict.fromkeys(notes, 0.0)).free_directions(setting)
        return Influence.of(self.quantities(setting), notes, process, moments, free, score, slope, spread, of_spread)
