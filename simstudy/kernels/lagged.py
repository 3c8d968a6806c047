"""Sums over the lags of several series, which lie along the last axis of (replications, n, k) arrays."""

import numpy as np

from simstudy.arrays import Floats
from simstudy.kernels.grids import grid, workspace
from simstudy.kernels.jit import kernel
from simstudy.kernels.lanes import WIDTH, fill, fma

_STRETCH = 64  # times at once, so that the lanes stay in the nearest cache


def cross_products(y: Floats, lags: int) -> tuple[Floats, Floats]:
    """Σₜ yₜ as (replications, k), and Σₜ yₜ yₜ₋ₕ′ for h = 0, …, lags as (replications, lags + 1, k, k)."""
    count, _, k = y.shape
    sums, products = np.empty((count, k)), np.empty((count, lags + 1, k, k))
    scratch = workspace(lags + _STRETCH, k), workspace(k), workspace(lags + 1, k, k)
    _cross_products(np.ascontiguousarray(y, dtype=float), sums, products, *scratch)
    return sums, products


def autoregress(constant: Floats, ar: Floats, shocks: Floats, first: Floats | None = None) -> Floats:
    """yₜ = constant + Σₗ ar[l - 1] yₜ₋ₗ + shockₜ, after zeros or `first`. `ar` is (replications, p, k, k)."""
    y = np.ascontiguousarray(np.hstack([shocks[:, :0] if first is None else first, shocks]), dtype=float)
    _add_lags(np.ascontiguousarray(constant), np.ascontiguousarray(ar), y, y, y.shape[1] - shocks.shape[1], 0)
    return y


def shocks_of(constant: Floats, ar: Floats, y: Floats) -> Floats:
    """The shocks that `autoregress` would need at all times but the first p."""
    p = ar.shape[1]
    shocks = np.array(y[:, p:], dtype=float, order="C")
    _add_lags(np.ascontiguousarray(-constant), np.ascontiguousarray(-ar), np.ascontiguousarray(y), shocks, p, p)
    return shocks


@kernel
def _add_lags(constant: Floats, ar: Floats, y: Floats, out: Floats, start: int, skipped: int) -> None:
    """Add the autoregression on y to `out`, which lacks the first `skipped` times, from time `start` on."""
    count, p, k, _ = ar.shape
    for r in range(count):
        for t in range(start, y.shape[1]):
            for i in range(k):
                total = out[r, t - skipped, i] + constant[r, i]
                for lag in range(min(p, t), 0, -1):
                    for j in range(k):
                        total += ar[r, lag - 1, i, j] * y[r, t - lag, j]
                out[r, t - skipped, i] = total


@kernel
def _cross_products(y: Floats, sums: Floats, products: Floats, recent: Floats, first: Floats, second: Floats) -> None:
    count, n, k = y.shape
    lags = products.shape[1] - 1
    window, total, product = grid(recent), grid(first), grid(second)
    for row in range(0, count, WIDTH):
        lanes = min(WIDTH, count - row)
        recent.fill(0.0)
        first.fill(0.0)
        second.fill(0.0)
        for start in range(0, n, _STRETCH):
            length = min(_STRETCH, n - start)
            for lane in range(lanes):
                for t in range(length):
                    for i in range(k):
                        recent[lags + t, i, lane] = y[row + lane, start + t, i]
            for i in range(k):
                part = fill(0.0)
                for t in range(lags, lags + length):
                    part += window[t, i]
                total[i] = total[i] + part
                for h in range(lags + 1):
                    for j in range(k):
                        part = fill(0.0)
                        for t in range(lags, lags + length):
                            part = fma(window[t, i], window[t - h, j], part)
                        product[h, i, j] = product[h, i, j] + part
            for t in range(lags):
                for i in range(k):
                    window[t, i] = window[t + length, i]
        for lane in range(lanes):
            for i in range(k):
                sums[row + lane, i] = first[i, lane]
                for h in range(lags + 1):
                    for j in range(k):
                        products[row + lane, h, i, j] = second[h, i, j, lane]
