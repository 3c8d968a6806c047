"""Standard errors and intervals from the spread of the estimates θ* of resamples.

| Interval   | Limits, with q the two quantiles over the resamples |
| percentile | θ̂ + q(θ* - θ̂)                                       |
| basic      | θ̂ + q(θ̂ - θ*)                                       |
| t          | θ̂ + se · q((θ̂ - θ*)/se*)                            |

The quantile p is the order statistic (B + 1) p, interpolated.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.errors import Problem
from simstudy.inference.base import Covariance, Evidence, Plan, StandardError, Variances
from simstudy.inference.bootstrap.options import ErrorResampling
from simstudy.inference.bootstrap.populations import (
    Observed,
    fitted_population,
    model_problems,
    model_warnings,
    reuse_problems,
)
from simstudy.inference.bootstrap.refits import note_failures, refits
from simstudy.models.regression import Trend

_MOST_JOINT = 64  # quantities; more, as of a long array, keep only their variances


@dataclass(frozen=True)
class Bootstrap(StandardError):
    """The covariance of the estimates of resamples. It covers derived quantities too."""

    bootstrap: ErrorResampling = ErrorResampling()  # noqa: RUF009 (it is frozen)

    name = "bootstrap"
    several_series = True

    @property
    def pooled(self) -> bool:
        return self.bootstrap.warp

    def problems(self, plan: Plan) -> Iterator[Problem]:
        options = self.bootstrap
        found = [*options.problems(simulated=plan.setting.source is not None), *reuse_problems(plan)]
        if options.kind != "block":
            found += model_problems(plan, options)
        elif (model := plan.setting.fitted) and any(isinstance(part, Trend) for part in model.parts):
            found.append(Problem(f"blocks move values to other times, which undoes the trend of {model}", "kind"))
        if options.interval == "t" and self._studentiser(plan) is None:
            found.append(Problem("the bootstrap-t needs another standard error; name one in `se`", "interval"))
        if options.interval and not options.warp and (options.count + 1) * (1 - options.confidence) < 2 - 1e-9:
            least = round(2 / (1 - options.confidence) - 0.5 - 1e-9)
            found.append(Problem(f"an interval at {options.confidence:g} needs at least {least}", "resamples"))
        return (problem.under("bootstrap") for problem in found)

    def warnings(self, plan: Plan) -> Iterator[str]:
        return model_warnings(plan, self.bootstrap)

    def covariance(self, evidence: Evidence) -> Covariance:
        plan, options, count = evidence.plan, self.bootstrap, len(evidence.sample)
        names = tuple(name for name in (*plan.names, *plan.derived) if name not in getattr(plan.estimator, "fixed", ()))
        k, (estimates, errors) = len(names), np.hsplit(self._measured(evidence, names), 2)
        population = Observed() if options.kind == "block" else fitted_population(evidence, options)
        joint = k <= _MOST_JOINT and not options.warp
        matrix, limits = np.full((count, k, k) if joint else (count, k), np.nan), np.full((count, k, 2), np.nan)
        shift, root = np.full((2, count, k), np.nan)
        for rows, drawn in refits(evidence, options, population, lambda again, _: self._measured(again, names), 2 * k):
            shifts = np.ascontiguousarray(drawn[..., :k].swapaxes(1, 2)) - estimates[rows, :, None]
            roots = shifts if options.interval == "percentile" else -shifts / drawn[..., k:].swapaxes(1, 2)
            known = np.isfinite(estimates[rows]) & np.isfinite(errors[rows])
            note_failures(evidence, rows, np.max(known * np.sum(~np.isfinite(roots), axis=2), axis=1), options.count)
            if options.warp:
                shift[rows], root[rows] = shifts[..., 0], roots[..., 0]
            else:
                matrix[rows] = (
                    _covariance(shifts) if joint else _covariance(shifts.reshape(-1, 1, options.count)).reshape(-1, k)
                )
                spread = _quantiles(roots, options.confidence)
                limits[rows] = estimates[rows, :, None] + errors[rows, :, None] * spread
        if not options.warp:
            kind = Covariance if joint else Variances
            return kind(names, matrix, None, limits if options.interval else None, options.confidence)
        factors = dict(zip(plan.names, plan.factors, strict=False))
        units = np.array([factors.get(name, 1.0) for name in names])
        further = {"warp_shift": shift * units}
        if options.interval:
            further |= {"warp_root": root, "warp_scale": errors * units}
        return Variances(names, matrix, further=further)

    def _measured(self, evidence: Evidence, names: tuple[str, ...]) -> Floats:
        """The estimates, and beside them what a root is divided by."""
        plan, fitted = evidence.plan, evidence.fit.estimate
        values = dict(zip(plan.names, fitted.T, strict=True))
        values |= {name: each.estimate(plan, evidence.sample, fitted) for name, each in plan.derived.items()}
        errors = np.ones((len(fitted), len(names)))
        if self.bootstrap.interval == "t" and (studentiser := self._studentiser(plan)):
            covariance = evidence.covariance(studentiser)
            for i, name in enumerate(names):
                errors[:, i] = covariance.se(name) if name in covariance.names else np.nan
        return np.column_stack([*(values[name] for name in names), errors])

    def _studentiser(self, plan: Plan) -> StandardError | None:
        return next((error for error in plan.errors.values() if not isinstance(error, Bootstrap)), None)


def _covariance(values: Floats) -> Floats:
    """Of (rows, k, resamples) values, each pair over the resamples that have both. Most must have them."""
    present = np.isfinite(values)
    filled, counted = np.where(present, values, 0.0), present.astype(float)
    centred = counted * (filled - filled.sum(axis=2, keepdims=True) / counted.sum(axis=2, keepdims=True))
    pairs = counted @ counted.swapaxes(1, 2)
    return np.where(2 * pairs > values.shape[2], centred @ centred.swapaxes(1, 2) / (pairs - 1), np.nan)


def _quantiles(values: Floats, confidence: float) -> Floats:
    """(rows, k, 2): the ends of the central share of each row's values."""
    usable: Integers = np.sum(~np.isnan(values), axis=2, keepdims=True)
    ranks = np.round((usable + 1) * np.array([1 - confidence, 1 + confidence]) / 2 - 1, 8)
    ranks = np.clip(ranks, 0, np.maximum(usable - 1, 0))
    ordered = np.sort(values, axis=2)
    low, high = (np.take_along_axis(ordered, end(ranks).astype(int), axis=2) for end in (np.floor, np.ceil))
    return np.where(2 * usable > values.shape[2], np.where(low == high, low, low + ranks % 1 * (high - low)), np.nan)
