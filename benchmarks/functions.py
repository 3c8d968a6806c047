"""A study of plain functions, stored in a cube, against a bare Python loop over the same functions; and a loss."""

import logging
import math
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np

import simstudy
from benchmarks.common import Figure, side_by_side, timed
from simstudy.extend import estimator, generator, hypothesis_test, m_estimator
from simstudy.streams import Streams

N, FEW, MANY, ROUNDS = 50, 2_000, 34_000, 5


def draw(n: int, rng: np.random.Generator, mu: float) -> np.ndarray:
    return rng.normal(mu, 1, n)


def mean(y: np.ndarray) -> dict[str, float]:
    return {"mu": y.sum() / len(y)}


def sign(y: np.ndarray) -> tuple[float, float]:
    z = (2 * np.count_nonzero(y > 0) - len(y)) / math.sqrt(len(y))
    return z, math.erfc(abs(z) / math.sqrt(2))


def bare_loop() -> float:
    """The CPU time of one replication."""

    def loop() -> None:
        for replication in range(MANY):
            estimates[replication] = mean(draw(N, np.random.default_rng(replication), 0.0))["mu"]

    estimates = np.empty(MANY)
    return timed(loop) / MANY


def one_more(estimators: dict[str, Any]) -> float:
    """The CPU time of one more replication of a whole run."""
    study = {"n": N, "generator": generator(draw), "scenarios": {"s": {"theta": {"mu": 0}}}, "estimators": estimators}

    def seconds(replications: int) -> float:
        with tempfile.TemporaryDirectory() as folder:
            return timed(lambda: simstudy.run(study, folder, replications=replications, workers=1))

    return (seconds(MANY) - seconds(FEW)) / (MANY - FEW)


def huber(z: np.ndarray) -> np.ndarray:
    return np.where(np.abs(z) < 1.345, z**2 / 2, 1.345 * np.abs(z) - 1.345**2 / 2)


def own_loss() -> Figure:
    scenario = {"model": "garch(1,1)", "theta": {"omega": 0.1, "alpha1": 0.15, "beta1": 0.75}}
    keys = {"n": 1000, "scenarios": {"s": scenario}, "innovations": {"normal": {}}}
    study = simstudy.load_study(keys | {"estimators": {"gqmle": {}, "huber": {"kind": m_estimator(huber)}}})
    sample = study.source("s", "normal").simulate(Streams.keyed(2025, replications=range(1024)), 1000)

    def seconds(label: str) -> float:
        return timed(lambda: study.procedure("s", "normal", label).apply(sample)) / len(sample)

    ours, built_in = side_by_side(lambda: seconds("huber"), lambda: seconds("gqmle"))
    work = "GARCH(1,1), n = 1000, with the sandwich: a user's Huber loss over the built-in Gaussian QMLE"
    return Figure(work, ours / built_in, at_most=4, detail=f"{ours * 1e6:.0f} µs against {built_in * 1e6:.0f} µs")


def measure() -> Iterator[Figure]:
    logging.getLogger("simstudy").setLevel(logging.WARNING)
    plain = {"kind": estimator(quantities=["mu"])(mean)}
    ours, loop = side_by_side(lambda: one_more({"mean": plain}), bare_loop, ROUNDS)
    work = f"A plain generator and estimator, n = {N}, over a bare loop with one default_rng per replication"
    yield Figure(work, ours / loop, at_most=1.2, detail=f"{ours * 1e6:.1f} µs against {loop * 1e6:.1f} µs")

    tests = {f"sign{i}": {"kind": hypothesis_test(sign)} for i in range(4)}
    further = {"estimator": {f"mean{i}": plain for i in range(5)}, "test": {"mean": plain | {"tests": tests}}}
    for what, estimators in further.items():
        ours, loop = side_by_side(lambda e=estimators: (one_more(e) - one_more({"mean": plain})) / 4, bare_loop, 3)
        detail = f"{ours * 1e6:.1f} µs, the function's own time included, against {loop * 1e6:.1f} µs"
        yield Figure(f"A further {what}, over that loop", ours / loop, at_most=0.333, detail=detail)
    yield own_loss()
