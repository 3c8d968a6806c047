"""A whole skew-stable GARCH fit against one likelihood evaluation by scipy."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import levy_stable

import simstudy
from benchmarks.common import Figure, cpu_seconds, timed
from simstudy.estimators.base import Setting
from simstudy.estimators.likelihood.family import Mle
from simstudy.laws.skew_stable.inversion import density_constants
from simstudy.models.build import parse_model
from simstudy.models.process import Process
from simstudy.registry import BUILT_IN
from simstudy.streams import Streams

N, REPLICATIONS = 1000, 128


def scipy_loglik(y: np.ndarray, omega: float, alpha1: float, beta1: float, alpha: float, skew: float) -> float:
    """The log-likelihood, without any of simstudy's code. scipy's S1 is S0 shifted."""
    variance = np.full(len(y), omega)
    for t in range(1, len(y)):
        variance[t] += alpha1 * y[t - 1] ** 2 + beta1 * variance[t - 1]
    shifted = y / np.sqrt(variance) + skew * np.tan(np.pi * alpha / 2)
    return float(np.sum(levy_stable.logpdf(shifted, alpha, skew) - np.log(variance) / 2))


def measure() -> Iterator[Figure]:
    law, model = simstudy.law("skew_stable", alpha=1.6, skew=0.4), parse_model(BUILT_IN, "garch(1,1)")
    process = Process(model, (0.2, 0.1, 0.6), law)
    sample = process.simulate(Streams.keyed(2025, replications=range(REPLICATIONS)), N)
    y = sample.series.y[0]

    def alone() -> simstudy.FitResult:
        density_constants.cache_clear()  # or a repeated fit would find its shapes worked out
        return simstudy.fit(y, "garch(1,1)", law="skew_stable", presample="zero")

    fit = alone()
    # scipy rounds points near ζ to ζ, which costs it about 1e-3 for each such residual.
    gap = abs(scipy_loglik(y, *fit.estimate.values()) - fit.loglik)
    if gap > 0.02 or fit.status != "ok":
        raise AssertionError(f"the fit did not converge, or scipy's likelihood differs from ours by {gap:.2g}")
    peer, single = cpu_seconds(lambda: scipy_loglik(y, *fit.estimate.values())), cpu_seconds(alone)
    work = f"Skew-stable GARCH(1,1), n = {N}: `simstudy.fit`, in likelihoods by scipy.stats.levy_stable"
    yield Figure(work, single / peer, at_most=2, detail=f"{single * 1e3:.0f} ms against {peer * 1e3:.0f} ms")
    batched = timed(lambda: Mle(law=law).fit(sample, Setting(model, source=process))) / REPLICATIONS
    yield Figure("The same for a fit within a study", batched / peer, at_most=2, detail=f"{batched * 1e3:.1f} ms")
