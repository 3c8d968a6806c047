"""The Dickey–Fuller test against statsmodels, and a bootstrap refit against a replication."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from statsmodels.tsa.stattools import adfuller

from benchmarks.common import Figure, side_by_side, timed
from simstudy.engine.memory import keep_freed_memory
from simstudy.inference.procedure.build import build_procedure, build_sample_tests
from simstudy.laws.build import law
from simstudy.models.build import parse_model
from simstudy.models.process import Process
from simstudy.registry import BUILT_IN
from simstudy.streams import Streams

N, PEER_BATCH = 1000, 24
BATCH = 1568  # as a run has it at this n
SERIES, RESAMPLES = 64, 96


def _streams(count: int) -> Streams:
    return Streams.keyed(2025, replications=range(count))


def _adf(n: int, lags: int | str) -> Figure:
    walk = Process(parse_model(BUILT_IN, "ar(1)"), (1.0,), law("normal"))
    sample = walk.simulate(_streams(BATCH), n)
    procedure = build_sample_tests(BUILT_IN, {"adf": {"lags": lags}}, walk)
    options = {"autolag": lags} if isinstance(lags, str) else {"maxlag": lags, "autolag": None}

    def peer() -> list[Any]:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            return [adfuller(y, **options)[:2] for y in sample.series.y[:PEER_BATCH]]

    found = procedure.apply(sample, strict=True)
    np.testing.assert_allclose(np.hstack([found.statistic, found.pvalue])[:PEER_BATCH], peer(), rtol=1e-7)
    fast, slow = side_by_side(lambda: timed(lambda: procedure.apply(sample)) / BATCH, lambda: timed(peer) / PEER_BATCH)
    detail = f"{fast * 1e6:.1f} µs against {slow * 1e6:,.0f} µs"
    return Figure(f"adf, lags = {lags}, n = {n:,}: against adfuller", slow / fast, at_least=30, detail=detail)


def _refit(what: str, process: Process, plain: dict[str, Any], resampled: dict[str, Any]) -> Figure:
    """A replication is drawn, fitted and given what the study asks. A refit is what the bootstrap adds, over B."""
    without, with_ = (build_procedure(BUILT_IN, "gqmle", options, process) for options in (plain, resampled))
    sample = process.simulate(_streams(SERIES), N)

    def refit() -> float:
        return (timed(lambda: with_.apply(sample)) - timed(lambda: without.apply(sample))) / (SERIES * RESAMPLES)

    def replication() -> float:
        return timed(lambda: without.apply(process.simulate(_streams(BATCH), N))) / BATCH

    ours, whole = side_by_side(refit, replication, rounds=5)
    detail = f"{ours * 1e6:.0f} µs against {whole * 1e6:.0f} µs"
    return Figure(f"A {what}, {process.model}, n = {N:,}: over a replication", ours / whole, at_most=1, detail=detail)


def measure() -> Iterator[Figure]:
    keep_freed_memory()
    for n, lags in ((100, 4), (N, 0), (N, 4), (N, 12), (N, "aic")):
        yield _adf(n, lags)
    garch = Process(parse_model(BUILT_IN, "garch(1,1)"), (0.1, 0.1, 0.8), law("normal"))
    for kind in ("residual", "parametric"):
        yield _refit(f"{kind} refit", garch, {}, {"bootstrap": {"kind": kind, "resamples": RESAMPLES}})
    noise = Process(parse_model(BUILT_IN, "arch(1)"), (1.0, 0.0), law("normal"))
    lr = {"restriction": "alpha1 = 0"}
    resampled = {"lr": {**lr, "bootstrap": {"kind": "parametric", "resamples": RESAMPLES}}}
    yield _refit("resample of the LR test", noise, {"tests": {"lr": lr}}, {"tests": resampled})
