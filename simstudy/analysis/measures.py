"""Statistics over replications, each with its Monte Carlo standard error and its own denominator.

Every function reduces the last axis, along which lie the R replications, and skips what is not finite.
No error assumes normality: each is the sample standard deviation of the statistic's influence values
over √R, or comes from order statistics.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from simstudy.analysis.statistic import Statistic, combined, padded, unit_of
from simstudy.arrays import Floats

_WINDOW = 1.96
_STEP = 0.2
_NORMAL_IQR = 2 * NormalDist().inv_cdf(0.75)


def _where(counted: np.ndarray, terms: np.ndarray) -> Floats:
    return np.where(counted, terms, np.nan)


class _Moments(NamedTuple):
    """The count and mean, and the sums of d² and d⁴ for d = (x − mean)/unit, which cannot overflow."""

    size: Floats
    mean: Floats
    unit: Floats
    squares: Floats
    fourths: Floats
    pull: Floats


def _moments(x: Floats) -> _Moments:
    finite = np.isfinite(x)
    size = np.count_nonzero(finite, axis=-1).astype(float)
    work = np.where(finite, x, 0.0)
    unit = unit_of(work)
    work /= unit[..., None]
    centre = work.sum(axis=-1) / size
    work -= centre[..., None]
    work *= finite
    pull = np.where(work.max(axis=-1) >= -work.min(axis=-1), 1.0, -1.0)
    squares = np.square(work, out=work).sum(axis=-1)
    return _Moments(size, centre * unit, unit, squares, np.square(work, out=work).sum(axis=-1), pull)


def _kish(m: _Moments) -> Floats:
    return np.where(m.fourths > 0, m.squares**2 / m.fourths, m.size)


def mean(x: Floats) -> Statistic:
    """x̄, with the error s/√R. It is carried by the squared deviations, which set that error."""
    m = _moments(x)
    return Statistic(m.mean, m.unit * np.sqrt(m.squares / (m.size - 1) / m.size), m.size, _kish(m), m.pull, lambda: x)


def absolute_mean(x: Floats) -> Statistic:
    """|x̄|, with the error of x̄."""
    found = mean(x)
    side = np.where(found.value < 0, -1.0, 1.0)[..., None]
    return found._replace(value=np.abs(found.value), pull=1.0, terms=lambda: side * x)


def mean_size(x: Floats) -> Statistic:
    """The mean of x ≥ 0, which is carried by the values themselves."""
    found = mean(x)
    relative = np.where(found.mcse > 0, found.mcse / found.value, 0.0)
    return found._replace(carriers=found.replications / (1 + (found.replications - 1) * relative**2), pull=1.0)


def standard_deviation(x: Floats) -> Statistic:
    """s, with the error s/2 · √((κ − (R − 3)/(R − 1))/R) for the sample kurtosis κ."""
    m = _moments(x)
    value = m.unit * np.sqrt(m.squares / (m.size - 1))
    spread = np.where(m.squares > 0, 1 / _kish(m) - (m.size - 3) / (m.size - 1) / m.size, 0.0)
    found = Statistic(value, value / 2 * np.sqrt(spread), m.size, _kish(m))
    return found._replace(terms=lambda: ((x - m.mean[..., None]) / m.unit[..., None]) ** 2)


def variance(x: Floats) -> Statistic:
    """s², with 2s times the error of s."""
    found = standard_deviation(x)
    return found._replace(value=found.value**2, mcse=2 * found.value * found.mcse)


def mean_length(lower: Floats, upper: Floats) -> Statistic:
    """The mean length of intervals. One without an end makes it infinite."""
    length = upper - lower
    found, endless = mean_size(length), np.count_nonzero(np.isposinf(length), axis=-1)
    value, mcse = np.where(endless, np.inf, found.value), np.where(endless, np.nan, found.mcse)
    return found._replace(value=value, mcse=mcse, replications=found.replications + endless)


def _scaled_mean_square(x: Floats) -> tuple[Statistic, Floats]:
    unit = unit_of(np.where(np.isfinite(x), x, 0.0))
    work = x / unit[..., None]
    return mean_size(np.square(work, out=work)), unit


def mean_square(x: Floats) -> Statistic:
    """The mean of x²."""
    found, unit = _scaled_mean_square(x)
    return found._replace(value=found.value * unit * unit, mcse=found.mcse * unit * unit)


def root_mean_square(x: Floats) -> Statistic:
    """√m for the mean m of x², with the error of m over 2√m."""
    found, unit = _scaled_mean_square(x)
    root = np.sqrt(found.value)
    return found._replace(value=root * unit, mcse=found.mcse / np.where(root > 0, 2 * root, 1.0) * unit)


def rate(hit: np.ndarray, counted: np.ndarray) -> Statistic:
    """The share p of hits among the counted, with the error √(p(1 − p)/R)."""
    size = np.count_nonzero(counted, axis=-1).astype(float)
    share = np.count_nonzero(hit & counted, axis=-1) / size
    return Statistic(share, np.sqrt(share * (1 - share) / size), size, size, 1.0, lambda: _where(counted, hit))


def coverage(lower: Floats, upper: Floats, target: Floats) -> Statistic:
    """The share of intervals that hold the target. An infinite end counts as any other."""
    return rate((lower <= target) & (target <= upper), ~np.isnan(lower) & ~np.isnan(upper) & np.isfinite(target))


def centred_coverage(lower: Floats, upper: Floats, estimate: Floats, truth: Floats) -> Statistic:
    """The coverage of the true value plus the bias, which is the mean estimate where the truth is fixed.

    That centre is itself simulated. Its part in the error goes by the slope of the coverage around it.
    """
    truth = np.where(np.isnan(truth).all(axis=-1, keepdims=True), 0.0, truth)
    bias = mean(estimate - truth)
    centre, step = truth + bias.value[..., None], _STEP * bias.mcse * np.sqrt(bias.replications)
    low, found, high = (coverage(lower, upper, centre + d * np.nan_to_num(step)[..., None]) for d in (-1, 0, 1))
    slope = np.nan_to_num((high.value - low.value) / (2 * step))
    return combined(found, (1.0, found), (slope, bias))


def relative_se_error(se: Floats, estimate: Floats) -> Statistic:
    """The root mean square of the standard errors over the ESD, less 1. The error counts their correlation."""
    stated, actual = root_mean_square(se), standard_deviation(estimate)
    ratio = stated.value / actual.value
    found = Statistic(ratio - 1, ratio, stated.replications, np.minimum(stated.carriers, actual.carriers))
    return combined(found, (1 / actual.value, stated), (-ratio / actual.value, actual))


class _Ordered:
    """The order statistics of the finite values."""

    def __init__(self, x: Floats) -> None:
        finite = np.isfinite(x)
        self.size = np.count_nonzero(finite, axis=-1).astype(float)
        self.values = np.where(finite, x, np.nan)
        self.values.sort(axis=-1)

    def at(self, rank: Floats) -> Floats:
        """The value of this rank, counted from 0 and held within the sample."""
        index = np.clip(np.nan_to_num(rank), 0, np.maximum(self.size - 1, 0)).astype(np.intp)
        return np.take_along_axis(self.values, index[..., None], axis=-1)[..., 0]

    def quantile(self, p: Floats | float) -> Floats:
        rank = p * (self.size - 1)
        below = np.floor(rank)
        return (1 - (rank - below)) * self.at(below) + (rank - below) * self.at(np.ceil(rank))

    def sparsity(self, p: float) -> Floats:
        """1/f at the p-quantile, from the slope of the quantiles over that one's 95% interval."""
        reach = _WINDOW * np.sqrt(p * (1 - p) / self.size)
        low, high = np.maximum(p - reach, 0), np.minimum(p + reach, 1)
        return np.where(self.size > 1, (self.quantile(high) - self.quantile(low)) / (high - low), np.nan)


def quantile(x: Floats, p: float) -> Statistic:
    """The p-quantile, with the error √(p(1 − p)/R)/f."""
    ordered = _Ordered(x)
    value, size = ordered.quantile(p), ordered.size
    error = ordered.sparsity(p) * np.sqrt(p * (1 - p)) / np.sqrt(size)
    return Statistic(value, error, size, size, 1.0, lambda: _where(np.isfinite(x), x > value[..., None]))


def median(x: Floats) -> Statistic:
    return quantile(x, 0.5)


def robust_deviation(x: Floats) -> Statistic:
    """IQR/1.349, which is σ for a normal law. Var(IQR) = (3a² + 3b² − 2ab)/16R, with 1/f = a, b."""
    ordered = _Ordered(x)
    a, b, size = ordered.sparsity(0.25), ordered.sparsity(0.75), ordered.size
    lower, upper = ordered.quantile(0.25), ordered.quantile(0.75)
    spread = np.where(size > 1, upper - lower, np.nan)
    error = np.hypot(np.sqrt(2) * np.hypot(a, b), a - b) / (4 * np.sqrt(size))

    def terms() -> Floats:
        return _where(np.isfinite(x), b[..., None] * (x > upper[..., None]) - a[..., None] * (x > lower[..., None]))

    return Statistic(spread / _NORMAL_IQR, error / _NORMAL_IQR, size, size, 1.0, terms)


def efficiency(error: Floats, baseline: Floats) -> Statistic:
    """ρ = Σb²/Σe² over the replications that have both errors; above 1, the baseline b is beaten.

    The error is ρ · sd(b²/mean b² − e²/mean e²)/√R, so it gains from the pairing.
    """
    paired = np.isfinite(error) & np.isfinite(baseline)
    roots = [root_mean_square(np.where(paired, each, np.nan)) for each in (baseline, error)]
    shares = []
    for each, root in zip((baseline, error), roots, strict=True):
        work = np.where(paired, each, np.nan)
        work /= root.value[..., None]
        shares.append(np.square(work, out=work))
    ratio = (roots[0].value / roots[1].value) ** 2
    shares[0] -= shares.pop()
    carriers = np.minimum(roots[0].carriers, roots[1].carriers)
    return Statistic(ratio, ratio * mean(shares[0]).mcse, roots[0].replications, carriers, 1.0, lambda: shares[0])


def adjusted_power(pvalue: Floats, null: Floats, level: float, paired: bool = False) -> Statistic:
    """The share of p-values below the cut-off that rejects a share `level` (at most) of those in `null`.

    The cut-off is itself simulated. Its share of the error is read off the power at both ends of the
    cut-off's 95% interval. Any numbers serve as p-values if the small ones are extreme. `paired` says that
    both arrays come from the same random numbers, so that the two parts of the error are correlated.
    """
    ordered, counted = _Ordered(null), np.isfinite(pvalue)
    counted &= (ordered.size > 0)[..., None]
    rank = np.floor(level * ordered.size + 1e-9)
    reach = np.ceil(_WINDOW * (spread := np.sqrt(ordered.size * level * (1 - level))))
    low, found, high = (rate(pvalue < ordered.at(rank + d)[..., None], counted) for d in (-reach, 0, reach))
    ranks = np.minimum(rank + reach, ordered.size - 1) - np.maximum(rank - reach, 0)
    cut, error = ordered.at(rank)[..., None], (high.value - low.value) / ranks * spread

    def terms() -> Floats:
        of_cut = found._replace(mcse=error, terms=lambda: _where(np.isfinite(null), null >= cut))
        size = max(pvalue.shape[-1], null.shape[-1])
        return padded(found.influence(), size) + padded(of_cut.influence(), size)

    mcse = np.linalg.norm(terms(), axis=-1) if paired else np.hypot(found.mcse, error)
    return found._replace(mcse=mcse, terms=terms)
