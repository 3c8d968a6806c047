"""A user's own models and laws against the built-in ones, arch and JAX; and the standard models against arch."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from arch.univariate import APARCH, EGARCH, GARCH

from benchmarks import jax_peer
from benchmarks.common import Figure, side_by_side
from benchmarks.garch import (
    GAUSSIAN,
    HEAVY,
    THETA,
    Design,
    arch_fit,
    arch_replication,
    jax_replication,
    one_more_replication,
    peer_fit,
    ratio,
)

EXAMPLE = str(Path(__file__).parents[1] / "examples" / "egarch.py")
OWN = str(Path(__file__).with_name("own_parts.py"))

FEWER = replace(GAUSSIAN, replications=16_000)
OWN_EGARCH = replace(
    FEWER, model="egarch", theta={"omega": 0, "alpha": 0.2, "gamma": -0.1, "beta": 0.9}, plugin=EXAMPLE
)
LEVERAGE = {"omega": 0.05, "alpha1": 0.05, "gamma1": 0.1, "beta1": 0.85}
GJR = replace(FEWER, model="gjr(1,1)", theta=LEVERAGE)
STANDARD = [
    (GJR, partial(GARCH, 1, 1, 1)),
    (
        replace(FEWER, model="egarch(1,1)", theta=LEVERAGE | {"omega": 0, "alpha1": 0.2, "gamma1": -0.1, "beta1": 0.9}),
        partial(EGARCH, 1, 1, 1),
    ),
    (replace(FEWER, model="aparch(1,1)", theta=LEVERAGE | {"alpha1": 0.1, "gamma1": 0.3, "delta": 1.5}), APARCH),
]


def own_model(name: str, theta: dict) -> Design:
    return replace(FEWER, model=name, theta=theta, plugin=OWN)


def own_law(name: str, scale: float, **shape: float) -> Design:
    law = {"law": name, "scale": scale}
    return replace(FEWER, law=law | shape, estimator=law | {"kind": "mle"}, plugin=OWN)


KIN = [
    ("GARCH(1,1) as a formula, over the built-in one", own_model("own_garch", THETA), FEWER, 1.5),
    ("NAGARCH, over `gjr`", own_model("nagarch", THETA | {"alpha1": 0.08, "shift": 0.5}), GJR, 4),
    ("A smooth transition, over `gjr`", own_model("smooth_garch", LEVERAGE), GJR, 4),
    ("A bounded GARCH with a state, over `garch`", own_model("bounded_garch", THETA), FEWER, 4),
    ("Johnson's SU law, over `t`", own_law("johnson_su", 1.1, tail=1.5), HEAVY, 4),
    ("A skewed logistic law, over `t`", own_law("skew_logistic", 0.55, power=1.3), HEAVY, 4),
]


def first_result(design: Design) -> float:
    """Wall seconds of a fresh process that runs a few replications, and finds no traced code on disk."""
    with tempfile.TemporaryDirectory() as folder:
        script = f"import simstudy; simstudy.run({design.study(32)!r}, out={folder!r}, workers=1)"
        start = time.perf_counter()
        environment = os.environ | {"SIMSTUDY_CACHE_DIR": folder}
        subprocess.run([sys.executable, "-c", script], env=environment, check=True, capture_output=True)
        return time.perf_counter() - start


def against_arch(work: str, design: Design, volatility: type, target: float) -> Figure:
    peer_fit(design, lambda y: arch_fit(y, volatility=volatility).params.to_numpy(), same_optimum=1.0)
    return ratio(work, design, partial(arch_replication, design, volatility), target, rounds=3)


def measure() -> Iterator[Figure]:
    peer = jax_replication(OWN_EGARCH, jax_peer.EGARCH)
    yield ratio("`examples/egarch.py`, against tuned JAX", OWN_EGARCH, peer, 3, rounds=5)
    yield against_arch("The same, against the same loop over arch", OWN_EGARCH, partial(EGARCH, 1, 1, 1), 200)
    for work, design, kin, most in KIN:
        built_in, own = side_by_side(partial(one_more_replication, kin), partial(one_more_replication, design), 3)
        yield Figure(work, own / built_in, at_most=most, detail=f"{own * 1e6:.0f} µs against {built_in * 1e6:.0f} µs")
    for design, volatility in STANDARD:
        yield against_arch(f"`{design.model}`, against the same loop over arch", design, volatility, 150)
    built_in, own = side_by_side(partial(first_result, FEWER), partial(first_result, OWN_EGARCH), 3)
    detail = f"{own:.1f} s against {built_in:.1f} s"
    yield Figure(
        "A new model's first result, later than a built-in one's", own - built_in, "s", at_most=3, detail=detail
    )
