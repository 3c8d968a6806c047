"""Yule–Walker estimators of ARCH(p) and GARCH(p,q), from the autocorrelations of y².

With A = Eη², y² is an ARMA process whose autoregressive coefficients are φᵢ = A·alphaᵢ + betaᵢ, whose
moving-average coefficients are −betaⱼ, and whose mean is A·omega / (1 − Σφᵢ). The φᵢ solve the Yule–Walker
equations at the lags beyond q, and the betaⱼ factorise the autocovariances that they leave over.
The estimator needs a finite fourth moment of y to be consistent, and an eighth for the rate √n.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simstudy.arrays import Flags, Floats
from simstudy.errors import Problem
from simstudy.estimators.base import Estimator, Fit, Setting
from simstudy.fit_status import Status
from simstudy.laws.base import Law
from simstudy.laws.normal import Normal
from simstudy.models.model import Model
from simstudy.models.process import Sample
from simstudy.models.series import Series
from simstudy.models.terms import Driver

_MOST_PERSISTENT = 0.999


@dataclass(frozen=True, kw_only=True)
class YuleWalker(Estimator):
    """Moment estimates of arch(p) or garch(p,q). Of `law` it uses Eη² alone.

    Attributes:
        project: move an inadmissible solution to 0 ≤ betaᵢ ≤ φᵢ and Σφᵢ ≤ 0.999; its status is then boundary.
        as_printed: the inconsistent formulas of Mohammadpour and Ziaeenejad for arch(1) and arch(2). They
            take the mean of y² for that of σ², and have other denominators than 1 − ρ₁² at order 2.
    """

    law: Law = Normal()  # noqa: RUF009
    project: bool = True
    as_printed: bool = False

    name = "yule_walker"

    def problems(self, setting: Setting) -> Iterator[Problem]:
        model = setting.model
        sources = {term.source for term in model.terms or () if not term.regime}
        plain = model.terms is not None and not any(term.regime for term in model.terms)
        if not plain or model.has_mean or sources - {Driver.OWN} != {Driver.ONE, Driver.SHOCK_SQUARED}:
            yield Problem(f"yule_walker fits arch(p) or garch(p,q) without a mean, not {model}", "model")
        elif self.as_printed and _orders(model) not in ((1, 0), (2, 0)):
            yield Problem(f"formulas are printed for arch(1) and arch(2) only, not {model}", "as_printed")
        if self.law.tail_index <= 2:
            yield Problem(f"this {self.law.name} law has no finite variance", "law")

    def fit(self, sample: Sample, setting: Setting) -> Fit:
        (p, q), second = _orders(setting.model), self.law.abs_moment(2)
        with np.errstate(all="ignore"):
            level, rho = _moments_of_squares(sample.series, max(p, q) + q)
            solved = _printed_arch2(rho) if self.as_printed and p == 2 else _autoregression(rho, max(p, q), q)
            phi = _admissible(solved) if self.project else solved
            factor, exists = _moving_average(rho, phi, q)
            ceiling = phi[:, :q]
            beta = np.clip(factor, 0, ceiling) if self.project else np.where(exists[:, None], factor, np.nan)
            beta[:, p:] = phi[:, p:q]  # these lags have no alpha
            alpha = (phi - np.pad(beta, ((0, 0), (0, phi.shape[1] - q))))[:, :p] / second
            omega = level * (1 - phi.sum(axis=1)) / (1.0 if self.as_printed else second)
        theta = np.column_stack([omega, alpha, beta])
        moved = np.any(phi != solved, axis=1) | np.any((beta != factor)[:, :p], axis=1) | ~exists
        failed = ~np.isfinite(theta).all(axis=1)
        status = np.where(failed, Status.FAILED, np.where(moved, Status.BOUNDARY, Status.OK))
        causes = dict.fromkeys(np.flatnonzero(failed).tolist(), "the moment equations have no finite solution")
        return Fit(theta, status, causes=causes)

    def convention(self, setting: Setting, law: Law) -> float:
        return math.sqrt(law.abs_moment(2) / self.law.abs_moment(2)) if law.tail_index > 2 else math.nan


def _orders(model: Model) -> tuple[int, int]:
    sources = [term.source for term in model.scale_terms]
    return sources.count(Driver.SHOCK_SQUARED), sources.count(Driver.OWN)


def _moments_of_squares(series: Series, lags: int) -> tuple[Floats, Floats]:
    """The mean of y², and its (replications, lags + 1) autocorrelations, with the divisor n throughout."""
    fractions, exponents = np.frexp(series.mantissa)
    if series.exponent is not None:
        exponents = exponents + series.exponent
    top = exponents.max(axis=1, keepdims=True)
    squares = np.ldexp(fractions, exponents - top) ** 2
    mean = squares.mean(axis=1, keepdims=True)
    centred, n = squares - mean, series.n
    sums = np.column_stack([np.sum(centred[:, k:] * centred[:, : max(n - k, 0)], axis=1) for k in range(lags + 1)])
    return np.ldexp(mean, 2 * top)[:, 0], sums / sums[:, :1]


def _autoregression(rho: Floats, order: int, q: int) -> Floats:
    """The φ with ρₖ = Σ φᵢ ρₖ₋ᵢ for k = q + 1, …, q + order; NaN where there is no single solution."""
    lags = np.arange(1, order + 1)
    matrix, phi = rho[:, np.abs(q + lags[:, None] - lags)], np.full((len(rho), order), np.nan)
    regular = np.abs(np.linalg.det(matrix)) > 0
    phi[regular] = np.linalg.solve(matrix[regular], rho[regular][:, q + lags, None])[..., 0]
    return phi


def _printed_arch2(rho: Floats) -> Floats:
    first, second = rho[:, 1], rho[:, 2]
    return np.column_stack([first * (1 - second) / (1 - first), (second - first**2) / (1 - first**2) ** 2])


def _admissible(phi: Floats) -> Floats:
    positive = np.maximum(phi, 0)
    return positive * np.minimum(1, _MOST_PERSISTENT / positive.sum(axis=1, keepdims=True))


def _moving_average(rho: Floats, phi: Floats, q: int) -> tuple[Floats, Flags]:
    """The invertible β for which 1 − Σ βⱼLʲ has the autocorrelations of (1 − Σ φᵢLⁱ) y², and if it exists.

    The roots of the autocovariances' generating function pair off as z and 1/z, and β has those inside the
    unit circle. If some lie on the circle no β fits, and the real part of the same construction stands in.
    """
    beta, exists = np.zeros((len(rho), q)), np.ones(len(rho), dtype=bool)
    for row in np.flatnonzero(np.isfinite(phi).all(axis=1)) if q else ():
        lag_polynomial, both_ways = np.append(1, -phi[row]), np.concatenate([rho[row, :0:-1], rho[row]])
        covariances = np.convolve(both_ways, np.correlate(lag_polynomial, lag_polynomial, "full"), "valid")
        roots = np.roots(covariances) if covariances[0] else np.zeros(q)
        inside = roots[np.argsort(np.abs(roots))[:q]]
        beta[row], exists[row] = -np.poly(inside)[1:].real, np.abs(inside).max() < 1 - 1e-7
    return beta, exists
