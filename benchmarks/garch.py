"""One more replication of a GARCH-type study, written to the cube, against arch, JAX and scivol."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scivol
from arch.univariate import GARCH, Normal, StudentsT, ZeroMean

import simstudy
from benchmarks import jax_peer
from benchmarks.common import Figure, side_by_side, timed
from simstudy.streams import Streams

N, BURN_IN = 1000, 500
THETA = {"omega": 0.05, "alpha1": 0.1, "beta1": 0.85}
SERIES = 100
SAME_OPTIMUM = 0.05
"""In log-likelihood. The packages start the recursion in slightly different ways."""


@dataclass(frozen=True)
class Design:
    model: str
    theta: dict
    law: dict
    estimator: dict
    replications: int
    plugin: str | None = None

    def study(self, replications: int, **options: object) -> dict:
        return {
            "seed": 2025,
            "replications": replications,
            "n": [N],
            "model": self.model,
            "burn_in": BURN_IN,
            "plugins": [self.plugin] if self.plugin else [],
            "scenarios": {"only": {"theta": self.theta}},
            "innovations": {"only": self.law},
            "estimators": {"only": self.estimator | {"se": ["sandwich"]} | options},
        }


STUDENT = {"law": "t", "normalize": "variance"}
GAUSSIAN = Design("garch(1,1)", THETA, {"law": "normal"}, {"kind": "gqmle"}, 60_000)
HEAVY = Design("garch(1,1)", THETA, STUDENT | {"df": 6}, STUDENT | {"kind": "mle"}, 30_000)
ARMA = Design(
    "const + arma(1,1) + garch(1,1)",
    {"const": 0.1, "ar1": 0.3, "ma1": 0.2} | THETA,
    {"law": "normal"},
    {"kind": "gqmle"},
    20_000,
)


def run(study: dict) -> None:
    with tempfile.TemporaryDirectory() as folder:
        simstudy.run(study, out=folder, workers=1)


def one_more_replication(design: Design) -> float:
    """CPU seconds: the cost of a long run less that of a short one, per further replication."""
    few = 2048
    short, long = (timed(lambda r=r: run(design.study(r))) for r in (few, few + design.replications))
    return (long - short) / design.replications


def peer_fit(design: Design, fit: Callable, same_optimum: float = SAME_OPTIMUM) -> Callable[[], float]:
    """A timer of a peer's fit, once its estimates prove to be at our optimum and no better."""
    study = simstudy.load_study(design.study(SERIES, presample="sample"))
    sample = study.source("only", "only").simulate(Streams.keyed(1, replications=range(SERIES)), N)
    plan = study.procedure("only", "only", "only").plan
    theirs = np.array([fit(y) for y in sample.series.y])
    at_theirs = plan.estimator.criterion(sample.series, plan.setting).value(np.arange(SERIES), theirs)
    gaps = at_theirs - plan.estimator.fit(sample, plan.setting).objective
    if gaps.min() < -1e-6 or np.median(gaps) > same_optimum:
        raise AssertionError(f"{design.model}: the optima differ, by {gaps.min():.2g} to {gaps.max():.2g}")
    return lambda: timed(lambda: [fit(y) for y in sample.series.y]) / SERIES


def arch_fit(y: np.ndarray, law: type = Normal, volatility: Callable = GARCH) -> object:
    return ZeroMean(y, volatility=volatility(), distribution=law(), rescale=False).fit(disp="off")


def arch_replication(design: Design = GAUSSIAN, volatility: Callable = GARCH) -> float:
    """CPU seconds of the same loop over arch: simulate, fit, sandwich errors."""
    source = ZeroMean(volatility=volatility(), distribution=Normal(seed=2025))

    def loop() -> None:
        for _ in range(SERIES):
            y = source.simulate(list(design.theta.values()), N, burn=BURN_IN)["data"].to_numpy()
            arch_fit(y, volatility=volatility).std_err.to_numpy()

    return timed(loop) / SERIES


def jax_replication(design: Design, model: jax_peer.Volatility) -> Callable[[], float]:
    """A timer of the same work in JAX, once its estimates prove to be at our optimum."""
    peer_fit(design, lambda y: np.asarray(jax_peer.fit(model, y[:, None])[0][0]), same_optimum=0.2)
    return lambda: jax_peer.replication(model, tuple(map(float, design.theta.values())), N, BURN_IN)


def ratio(work: str, design: Design, peer: Callable[[], float], target: float | None, rounds: int = 7) -> Figure:
    ours, theirs = side_by_side(lambda: one_more_replication(design), peer, rounds)
    return Figure(work, theirs / ours, at_least=target, detail=f"{ours * 1e6:.0f} µs against {theirs * 1e3:.2f} ms")


def measure() -> Iterator[Figure]:
    garch = scivol.GARCH(1, 1)
    peer_fit(GAUSSIAN, lambda y: arch_fit(y).params.to_numpy())
    yield ratio("One more GARCH(1,1) replication, against the same loop over arch", GAUSSIAN, arch_replication, 250)
    yield ratio("The same, against tuned JAX", GAUSSIAN, jax_replication(GAUSSIAN, jax_peer.GARCH), 3)

    peer = peer_fit(ARMA, lambda y: (scivol.ARMA(1, 1) + garch + scivol.Normal()).fit(y).params)
    yield ratio("ARMA(1,1)-GARCH(1,1), against scivol's fit alone", ARMA, peer, 20)

    peers = {
        "arch": peer_fit(HEAVY, lambda y: arch_fit(y, StudentsT).params.to_numpy()),
        "scivol": peer_fit(HEAVY, lambda y: (garch + scivol.StudentT()).fit(y).params),
    }
    fastest = min(peers, key=lambda name: peers[name]())
    yield ratio(f"Student-t GARCH(1,1), against {fastest}'s fit alone", HEAVY, peers[fastest], 20)
