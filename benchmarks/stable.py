"""A whole stable maximum-likelihood fit against one likelihood evaluation by scipy."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import levy_stable

from benchmarks.common import Figure, cpu_seconds
from simstudy.estimators.base import Setting
from simstudy.estimators.likelihood.family import Mle
from simstudy.fit_status import Status
from simstudy.laws.stable import Stable
from simstudy.models.build import parse_model
from simstudy.models.process import Process
from simstudy.registry import BUILT_IN
from simstudy.streams import Streams

N, REPLICATIONS = 1000, 512


def scipy_loglik(y: np.ndarray, estimate: np.ndarray) -> float:
    """The sAGARCH(1,1) log-likelihood, without any of simstudy's code."""
    omega, phi_plus, phi_minus, psi, alpha = estimate
    variance = np.full(len(y), omega)
    for t in range(1, len(y)):
        variance[t] += (phi_plus if y[t - 1] > 0 else phi_minus) * y[t - 1] ** 2 + psi * variance[t - 1]
    return float(np.sum(levy_stable.logpdf(y / np.sqrt(variance), alpha, 0) - np.log(variance) / 2))


def measure() -> Iterator[Figure]:
    model = parse_model(BUILT_IN, "agarch(1,1)")
    process = Process(model, (0.2, 0.1, 0.2, 0.5), Stable(1.5))
    sample = process.simulate(Streams.keyed(2025, replications=range(REPLICATIONS)), N)
    estimator, setting = Mle(law=Stable(1.5)), Setting(model, source=process)
    fit, y = estimator.fit(sample, setting), sample.series.y[0]
    # scipy rounds |x| < 0.005 α^(1/α) to 0, which costs it about 1e-5 for each such residual.
    gap = abs(scipy_loglik(y, fit.estimate[0]) + fit.objective[0])
    if gap > 1e-3 or np.any(fit.status != Status.OK):
        raise AssertionError(f"a fit did not converge, or scipy's likelihood differs from ours by {gap:.2g}")

    peer = cpu_seconds(lambda: scipy_loglik(y, fit.estimate[0]))
    batched = cpu_seconds(lambda: estimator.fit(sample, setting)) / REPLICATIONS
    single = sample.take(np.arange(1))
    alone = cpu_seconds(lambda: estimator.fit(single, setting), repeats=9)
    work = f"Stable MLE, five parameters, n = {N}: fits of a study per scipy.stats.levy_stable likelihood"
    detail = f"{batched * 1e6:.0f} µs against {peer * 1e3:.0f} ms; the log-likelihoods differ by {gap:.0e}"
    yield Figure(work, peer / batched, at_least=2000, detail=detail)
    yield Figure("The same for a series fitted alone", peer / alone, detail=f"{alone * 1e3:.1f} ms")
