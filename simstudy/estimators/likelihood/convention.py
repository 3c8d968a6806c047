"""What a quasi-likelihood estimates when its law is not the true one.

The fit converges to the scale c·σ and the shape s that minimise log c + E ρ(η/c; s). For the normal law
that makes E(η/c)² = 1, for the Laplace law E|η/c| = 1, and for the logistic law ψ(η/c) = 1.
"""

import math
from functools import lru_cache

import numpy as np

from simstudy.arrays import Floats
from simstudy.laws.base import Law


def growth_order(law: Law) -> float:
    """The power of |z| at which ρ = -log f grows: 2 for the normal law, 0 for one with power tails."""
    with np.errstate(all="ignore"):
        near, far = (np.max(-law.logpdf(np.array([-x, x]))) for x in (1e20, 1e40))
    return round(math.log(far / near) / math.log(1e20), 1) if np.isfinite(far) else math.inf


@lru_cache(maxsize=256)
def has_thin_tail(law: Law) -> bool:
    """Whether a tail falls off much faster than the normal law's, as the left one of the Gumbel law does."""
    with np.errstate(all="ignore"):
        inside = np.isfinite(law.logpdf(np.array([-1e-3, 1e-3]))).all()
    return bool(law.smooth and inside and growth_order(law) > 2)


def has_moment(law: Law, order: float) -> bool:
    """Whether E|η|^order is finite. An infinite order asks for every moment."""
    return order < law.tail_index or math.isinf(law.tail_index)


@lru_cache(maxsize=1024)
def pseudo_true(
    assumed: Law, free: tuple[str, ...], true: Law, scaled: bool, shifted: bool = False
) -> tuple[float, Law]:
    """c, and the assumed law at s, where `free` names the shapes that are estimated.

    Without a scale to estimate, c is 1. It is NaN if the expectation is infinite. If the fit is `shifted`, as a
    constant is under a constant scale, η is first moved to where the assumed law fits it best.
    """
    at_truth = assumed.with_shape(**{name: true.shape[name] for name in free if name in true.shape})
    (family, width), (true_family, true_width) = at_truth.unscaled(), true.unscaled()
    if family == true_family and (scaled or width == true_width):
        return true_width / width, at_truth
    if not has_moment(true, growth_order(assumed)):
        return math.nan, assumed
    if not scaled and not free:
        return 1.0, assumed
    from scipy.optimize import minimize

    def law_at(point: Floats) -> Law:
        return assumed.with_shape(**dict(zip(free, map(float, point[2:]), strict=True)))

    def cross_entropy(point: Floats) -> float:
        with np.errstate(all="ignore"):
            return float(point[0] - true.expect(lambda x: law_at(point).logpdf(x * math.exp(-point[0]) - point[1])))

    quartiles = np.array([0.25, 0.75])
    log_c = math.log(np.ptp(true.ppf(quartiles)) / np.ptp(assumed.ppf(quartiles))) if scaled else 0.0
    bounds = [(log_c - 20, log_c + 20) if scaled else (0.0, 0.0)]
    bounds += [(-50.0, 50.0) if shifted and not (true.symmetric and assumed.symmetric) else (0.0, 0.0)]
    bounds += [(each.lower, each.upper) for each in assumed.shapes if each.name in free]
    start = [log_c, 0.0, *(assumed.shape[name] for name in free)]
    precision = {"ftol": 1e-16, "gtol": 1e-10}
    found = minimize(cross_entropy, start, method="L-BFGS-B", jac="3-point", bounds=bounds, options=precision)
    return (math.exp(found.x[0]) if np.isfinite(found.fun) else math.nan), law_at(found.x)
