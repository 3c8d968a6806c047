"""Value at risk and expected shortfall one step ahead, and their backtests.

    VaRₜ = -(gₜ + σₜ q),    ESₜ = -(gₜ + σₜ E[η | η ≤ q]),    where q is the quantile of η at the level.

Both are losses. An exceedance is a time at which -yₜ > VaRₜ.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from simstudy.arrays import Flags, Floats
from simstudy.empirical.diagnostics import Test
from simstudy.empirical.fitted import Fitted, Path
from simstudy.inference.procedure.procedure import Procedure

_RESAMPLES, _RESAMPLES_AT_ONCE = 10_000, 100


@dataclass(frozen=True)
class Risk:
    """VaR and ES for the period after the series, and how such forecasts fared on its last `periods`."""

    level: float
    var: float
    es: float
    periods: int
    exceedances: int
    tests: Mapping[str, Test]


def assess_risk(fitted: Fitted, level: float, periods: int) -> Risk:
    """The backtest refits once, without the last periods, and then holds the parameters fixed."""
    y, streams = fitted.y, fitted.sample.streams
    var, es = _losses(fitted.filter(np.append(y, y[-1])), fitted, level)
    early = Fitted.to(y[:-periods], Procedure(replace(fitted.plan, errors={})), streams, regressors=fitted.regressors)
    path = Path(*(each[-periods:] for each in early.filter(y)))
    past_var, past_es = _losses(path, early, level)
    losses = -y[-periods:]
    hits = losses > past_var
    tests = {
        "kupiec": kupiec(hits, level),
        "christoffersen": christoffersen(hits),
        "mcneil_frey": mcneil_frey(((losses - past_es) / path.scale)[hits], streams.child("backtest").generator(0)),
    }
    return Risk(level, float(var[-1]), float(es[-1]), periods, int(hits.sum()), tests)


def _losses(path: Path, fitted: Fitted, level: float) -> tuple[Floats, Floats]:
    """VaR and ES along a path. η has the law that the user named, or else that of the fit's residuals."""
    if fitted.law:
        quantile, shortfall = float(fitted.law.ppf(level)), fitted.law.expected_shortfall(level)
    else:
        z = fitted.path.z
        quantile = float(np.quantile(z, level, method="inverted_cdf"))
        shortfall = -float(np.mean(z[z <= quantile]))
    return -path.mean - path.scale * quantile, path.scale * shortfall - path.mean


def kupiec(hits: Flags, level: float) -> Test:
    """The likelihood ratio of H₀: exceedances come at the rate `level`, against χ²(1)."""
    return Test.chi_squared(max(0.0, 2 * (_bernoulli(hits) - _bernoulli(hits, level))), 1)


def christoffersen(hits: Flags) -> Test:
    """The likelihood ratio of H₀: exceedances are independent, against a Markov chain and χ²(1)."""
    before, after = hits[:-1], hits[1:]
    if before.all() or not before.any():
        return Test()
    chain = _bernoulli(after[before]) + _bernoulli(after[~before])
    return Test.chi_squared(max(0.0, 2 * (chain - _bernoulli(after))), 1)


def _bernoulli(hits: Flags, rate: float | None = None) -> float:
    """The log-likelihood at a rate; by default, at the observed one."""
    rate = float(hits.mean()) if rate is None else rate
    return float(special.xlogy(hits.sum(), rate) + special.xlogy((~hits).sum(), 1 - rate))


def mcneil_frey(excess: Floats, rng: np.random.Generator) -> Test:
    """H₀: (loss - ES)/σ has mean 0 at the exceedances, against a positive mean, where ES is too small.

    The t statistic is set against its bootstrap law from the centred values.
    """
    if len(excess) < 3 or not np.isfinite(excess).all() or np.ptp(excess) == 0:
        return Test()
    statistic, centred, above = float(_t(excess)), excess - excess.mean(), 0
    for _ in range(_RESAMPLES // _RESAMPLES_AT_ONCE):
        above += int(np.sum(_t(rng.choice(centred, (_RESAMPLES_AT_ONCE, len(excess)))) >= statistic))
    return Test(statistic, (above + 1) / (_RESAMPLES + 1))


def _t(x: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return x.mean(axis=-1) / x.std(axis=-1, ddof=1) * math.sqrt(x.shape[-1])
