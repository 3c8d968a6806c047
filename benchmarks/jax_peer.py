"""The nearest rival: a Gaussian QMLE written by hand in JAX, and tuned.

The recursion is stated once. Its first and second derivatives are carried forwards through one `lax.scan`, with a
replication in each lane under `vmap`; three scoring steps are followed by Newton's. Three things favour it: it takes
one start, it writes nothing, and it leaves the slowest 1% of a batch unfinished.
"""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

os.environ["XLA_FLAGS"] = (
    "--xla_cpu_multi_thread_eigen=false --xla_cpu_prefer_vector_width=512 "
    "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1000000000"
)

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from benchmarks.common import timed

jax.config.update("jax_enable_x64", True)

BATCH, TOLERANCE, MOST_STEPS = 256, 1e-8, 40


@dataclass(frozen=True)
class Volatility:
    """A state s with its `step` (θ, s, y), its `loss` (s, y), and that loss's expected curvature."""

    step: Callable
    sigma: Callable
    loss: Callable
    information: Callable
    state_of: Callable
    start: Callable
    valid: Callable


def _egarch_step(theta, s, y):
    z = y * jnp.exp(-s / 2)
    return theta[0] + theta[1] * (jnp.abs(z) - math.sqrt(2 / math.pi)) + theta[2] * z + theta[3] * s


GARCH = Volatility(
    step=lambda theta, h, y: theta[0] + theta[1] * y * y + theta[2] * h,
    sigma=jnp.sqrt,
    loss=lambda h, y: (jnp.log(h) + y * y / h) / 2,
    information=lambda h: 0.5 / h**2,
    state_of=lambda variance: variance,
    start=lambda variance: jnp.array([0.1 * variance, 0.05, 0.85]),
    valid=lambda theta: (theta[0] > 0) & (theta[1] >= 0) & (theta[2] >= 0) & (theta[2] < 1),
)
EGARCH = Volatility(
    step=_egarch_step,
    sigma=lambda s: jnp.exp(s / 2),
    loss=lambda s, y: (s + (y * jnp.exp(-s / 2)) ** 2) / 2,
    information=lambda s: 0.5,
    state_of=jnp.log,
    start=lambda variance: jnp.array([0.15 * jnp.log(variance), 0.1, 0.0, 0.85]),
    valid=lambda theta: jnp.abs(theta[3]) < 1,
)


def _expand(model, theta, y, exact, with_scores=False):
    """The loss, its gradient, its Hessian or information, and the scores' outer product. All carries are scalars."""
    theta, s = tuple(theta), model.state_of(jnp.mean(y * y))
    zero, k = 0 * s, len(theta)
    pairs = [(i, j) for i in range(k) for j in range(i + 1)]
    axes = [tuple(zero + (i == j) for j in range(k)) for i in range(k)]

    def advance(carry, y):
        s, first, second, loss, gradient, hessian, outer = carry

        def slope(i, theta, s, ds):
            return jax.jvp(lambda theta, s: model.step(theta, s, y), (theta, s), (axes[i], ds))[1]

        by_s = jax.grad(model.loss)(s, y)
        curve = jax.grad(jax.grad(model.loss))(s, y) if exact else model.information(s)
        hessian = [h + curve * first[i] * first[j] for h, (i, j) in zip(hessian, pairs, strict=True)]
        if exact:
            hessian = [h + by_s * dds for h, dds in zip(hessian, second, strict=True)]
            second = [
                jax.jvp(partial(slope, i), (theta, s, first[i]), (axes[j], first[j], dds))[1]
                for dds, (i, j) in zip(second, pairs, strict=True)
            ]
        outer = [o + by_s**2 * first[i] * first[j] for o, (i, j) in zip(outer, pairs, strict=False)]
        gradient = [g + by_s * ds for g, ds in zip(gradient, first, strict=True)]
        first = [slope(i, theta, s, ds) for i, ds in enumerate(first)]
        return (model.step(theta, s, y), first, second, loss + model.loss(s, y), gradient, hessian, outer), None

    triangle = [zero] * len(pairs)
    carry = s, [zero] * k, triangle * exact, zero, [zero] * k, triangle, triangle * with_scores
    *_, loss, gradient, hessian, outer = lax.scan(advance, carry, y)[0]
    square = np.array([[pairs.index((max(i, j), min(i, j))) for j in range(k)] for i in range(k)])
    return loss, jnp.stack(gradient), *(jnp.stack(each)[square] for each in (hessian, outer) if each)


def _improve(model, exact, search, y):
    """One pass: take the trial point and find the next step, or halve the step."""
    theta, loss, step, share, promise = search
    trial = theta - share * step
    found, gradient, hessian = _expand(model, jnp.where(model.valid(trial), trial, theta), y, exact)
    values, vectors = jnp.linalg.eigh(hessian)
    further = vectors @ (vectors.T @ gradient / jnp.maximum(jnp.abs(values), 1e-8))
    taken = model.valid(trial) & (found <= loss + 1e-10) & (promise > TOLERANCE)
    new, old = (trial, found, further, 1.0, gradient @ further), (theta, loss, step, share / 2, promise)
    return tuple(jnp.where(taken, a, b) for a, b in zip(new, old, strict=True))


@partial(jax.jit, static_argnums=0)
def fit(model, y):
    """The estimates and sandwich errors of (n, replications) series."""
    theta, ones = jax.vmap(model.start)(jnp.mean(y * y, axis=0)), jnp.ones(y.shape[1])
    scoring, newton = (jax.vmap(partial(_improve, model, exact), (0, 1)) for exact in (False, True))
    search = lax.fori_loop(0, 3, lambda _, s: scoring(s, y), (theta, jnp.inf * ones, 0 * theta, ones, jnp.inf * ones))
    _, search = lax.while_loop(
        lambda state: (state[0] < MOST_STEPS) & (jnp.mean(state[1][4] > TOLERANCE) > 0.01),
        lambda state: (state[0] + 1, newton(state[1], y)),
        (3, search),
    )
    _, _, hessian, outer = jax.vmap(lambda theta, y: _expand(model, theta, y, True, True), (0, 1))(search[0], y)
    bread = jnp.linalg.inv(hessian)
    return search[0], jnp.sqrt(jnp.diagonal(bread @ outer @ bread, axis1=1, axis2=2))


@partial(jax.jit, static_argnums=(0, 1, 2, 3))
def simulate(model, theta, n, burn_in, key):
    def advance(s, z):
        y = model.sigma(s) * z
        return model.step(theta, s, y), y

    return lax.scan(advance, model.state_of(jnp.ones(BATCH)), jax.random.normal(key, (burn_in + n, BATCH)))[1][burn_in:]


def replication(model: Volatility, theta: tuple[float, ...], n: int, burn_in: int, batches: int = 6) -> float:
    """CPU seconds to simulate, fit and find the errors of one: the median over some batches."""

    def batch(seed: int) -> None:
        jax.block_until_ready(fit(model, simulate(model, theta, n, burn_in, jax.random.key(seed))))

    return float(np.median([timed(partial(batch, seed)) for seed in range(batches)])) / BATCH
