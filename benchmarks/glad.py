"""Randomly weighted GLAD refits of a DAR(1) model against a compiled Nelder–Mead search."""

import math
from collections.abc import Iterator

import numba
import numpy as np

from benchmarks.common import Figure, cpu_seconds
from simstudy.inference.procedure.build import build_procedure
from simstudy.kernels.lanes import WIDTH
from simstudy.kernels.weightings import exponential_weights
from simstudy.laws.build import law
from simstudy.models.build import parse_model
from simstudy.models.process import Process
from simstudy.registry import BUILT_IN
from simstudy.streams import Streams

N, RESAMPLES, SERIES = 400, 512, 40
PEER_RESAMPLES = 16
OMEGA = 1e-6, 1e6
DESIGNS = {"stationary": (0.7, 0.5, 0.4), "explosive": (1.0, 0.5, 3.0)}


@numba.njit
def criterion(point: np.ndarray, y: np.ndarray, weights: np.ndarray) -> float:
    """The weighted criterion at (φ, log ω, log α), without any of simstudy's code."""
    phi, omega, alpha = point[0], min(max(math.exp(point[1]), OMEGA[0]), OMEGA[1]), math.exp(point[2])
    total = before = 0.0
    for t in range(len(y)):
        sigma = math.sqrt(omega + alpha * before * before)
        total += weights[t] * (math.log(sigma) + abs(y[t] - phi * before) / sigma)
        before = y[t]
    return total


@numba.njit
def nelder_mead(start: np.ndarray, y: np.ndarray, weights: np.ndarray) -> float:
    """The least value found, once the simplex's values agree to 1e-8 of their size."""
    points, values = np.empty((4, 3)), np.empty(4)
    for i in range(4):
        for j in range(3):
            points[i, j] = start[j] + (0.1 if i == j else 0.0)
        values[i] = criterion(points[i], y, weights)
    for _ in range(2000):
        best, worst = values.argmin(), values.argmax()
        if values[worst] - values[best] <= 1e-8 * abs(values[best]):
            break
        centre = (points.sum(axis=0) - points[worst]) / 3
        trial = 2 * centre - points[worst]
        value = criterion(trial, y, weights)
        if value < values[best] or np.sum(values > value) < 2:
            share = 2.0 if value < values[best] else 0.5 if value < values[worst] else -0.5
            other = centre + share * (centre - points[worst])
            other_value = criterion(other, y, weights)
            if other_value < value:
                trial, value = other, other_value
        if value < values[worst]:
            for j in range(3):
                points[worst, j] = trial[j]
            values[worst] = value
        else:
            for i in range(4):
                for j in range(3):
                    points[i, j] = (points[i, j] + points[best, j]) / 2
                values[i] = criterion(points[i], y, weights)
    return values.min()


def _point(theta: np.ndarray) -> np.ndarray:
    return np.array([theta[0], math.log(theta[1]), math.log(max(theta[2], 1e-300))])


def _measure(label: str, theta: tuple[float, ...]) -> Iterator[Figure]:
    process = Process(parse_model(BUILT_IN, "dar(1,1)"), theta, law("t", df=3, normalize="abs_mean"))
    sample = process.simulate(Streams.keyed(2025, label, replications=range(SERIES)), N)
    options = {"bounds": {"omega": OMEGA}, "resamples": RESAMPLES, "derived": ["lyapunov"]}
    procedure = build_procedure(BUILT_IN, "glad", options, process)
    estimator, setting, y = procedure.plan.estimator, procedure.plan.setting, sample.series.y
    fit = estimator.fit(sample, setting)
    weights = exponential_weights(np.random.default_rng(2025), RESAMPLES // WIDTH, N)
    few = np.ascontiguousarray(weights[:PEER_RESAMPLES])

    def ours() -> list[np.ndarray]:
        return [estimator.refit(sample, setting, fit, row, weights) for row in range(SERIES)]

    def peer() -> list[list[float]]:
        return [[nelder_mead(_point(fit.estimate[row]), y[row], w) for w in few] for row in range(SERIES)]

    reached = [
        [criterion(_point(refits[b]), y[row], w) for b, w in enumerate(few)] for row, refits in enumerate(ours())
    ]
    gaps = np.subtract(peer(), reached)
    if gaps.min() < -1e-5 or np.median(gaps) > 1e-3:
        raise AssertionError(f"the optima differ: by {gaps.min():.2g} at least, {np.median(gaps):.2g} typically")

    fast, slow = cpu_seconds(ours) / (SERIES * RESAMPLES), cpu_seconds(peer) / gaps.size
    detail = f"{fast * 1e6:.1f} µs against {slow * 1e6:.0f} µs; the peer ends {np.median(gaps):.0e} higher"
    work = f"Weighted GLAD refit, {label}, n = {N}: against compiled Nelder–Mead"
    yield Figure(work, slow / fast, at_least=30, detail=detail)
    whole = cpu_seconds(lambda: procedure.apply(sample, strict=True)) / (SERIES * RESAMPLES * N)
    yield Figure("The same per weighted observation, with the fit, the weights and γ*", whole * 1e9, "ns")


def measure() -> Iterator[Figure]:
    for label, theta in DESIGNS.items():
        yield from _measure(label, theta)
