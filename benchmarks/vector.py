"""Several series: a VAR against statsmodels, and DCC against scivol."""

import tempfile
from collections.abc import Iterator

import numpy as np
import scivol
from statsmodels.tsa.api import VAR

import simstudy
from benchmarks.common import Figure, side_by_side, timed
from simstudy.models.process import Sample
from simstudy.streams import Streams

N = 1000
AR1, AR2 = [[0.5, 0.1, 0.0], [0.4, 0.3, -0.2], [0.0, 0.2, -0.4]], [[0.0, 0.0, 0.1], [0.25, 0.0, 0.0], [-0.1, 0.0, 0.2]]
COV = [[1.0, 0.7, -0.2], [0.7, 2.0, 0.3], [-0.2, 0.3, 0.5]]
DCC = {"omega": 0.05, "alpha1": 0.1, "beta1": 0.85, "rho": 0.4, "dcc_a": 0.04, "dcc_b": 0.93}
DESIGNS = {
    "ls": ("const + var(2)", {"const": 0.1, "ar1": AR1, "ar2": AR2, "cov": COV}),
    "gqmle": ("garch(1,1) + dcc(series=5)", DCC),
}


def study(kind: str, replications: int) -> dict:
    model, theta = DESIGNS[kind]
    design = {"model": model, "scenarios": {"only": {"theta": theta}}, "innovations": {"normal": {}}}
    return design | {"seed": 2025, "replications": replications, "n": [N], "burn_in": 500, "estimators": {kind: {}}}


def prepared(kind: str, count: int) -> tuple[Sample, object]:
    loaded = simstudy.load_study(study(kind, count))
    sample = loaded.source("only", "normal").simulate(Streams.keyed(1, replications=range(count)), N)
    return sample, loaded.procedure("only", "normal", kind)


def one_more_replication(kind: str, few: int, more: int) -> float:
    """CPU seconds to simulate, fit with standard errors, and store."""

    def run(replications: int) -> None:
        with tempfile.TemporaryDirectory() as folder:
            simstudy.run(study(kind, replications), out=folder, workers=1)

    return (timed(lambda: run(few + more)) - timed(lambda: run(few))) / more


def ratio(work: str, seconds: tuple[float, float], target: float | None) -> Figure:
    ours, theirs = seconds
    return Figure(work, theirs / ours, at_least=target, detail=f"{ours * 1e6:.0f} µs against {theirs * 1e3:.1f} ms")


def var_figures() -> Iterator[Figure]:
    sample, procedure = prepared("ls", 512)
    series, peer = sample.series.y[:40], VAR(sample.series.y[0]).fit(2)
    np.testing.assert_allclose(procedure.apply(sample).estimate[0, 3:21], peer.coefs.ravel(), atol=1e-10)

    def loop() -> None:
        for _ in series:
            VAR(peer.simulate_var(N + 500)[500:]).fit(2).stderr  # noqa: B018

    fits = side_by_side(
        lambda: timed(lambda: procedure.apply(sample)) / len(sample),
        lambda: timed(lambda: [VAR(y).fit(2).stderr for y in series]) / len(series),
    )
    yield ratio(f"VAR(2) of three series, n = {N}: a fit with standard errors, against statsmodels", fits, 30)
    loops = side_by_side(lambda: one_more_replication("ls", 1024, 8192), lambda: timed(loop) / len(series), 3)
    yield ratio("One more replication of it, against the same loop over statsmodels", loops, 30)


def dcc_figures() -> Iterator[Figure]:
    sample, procedure = prepared("gqmle", 256)
    series = sample.series.y[:12]

    def peer() -> list:
        return [scivol.DCC(1, 1).fit(y, n_jobs=1).theta for y in series]

    # The packages start their recursions in different ways.
    np.testing.assert_allclose(procedure.apply(sample).estimate[: len(series), -2:], peer(), atol=0.01)
    fits = side_by_side(
        lambda: timed(lambda: procedure.apply(sample)) / len(sample), lambda: timed(peer) / len(series), 5
    )
    yield ratio(f"DCC-GARCH of five series, n = {N}: a fit with standard errors, against scivol's", fits, 30)
    loops = side_by_side(lambda: one_more_replication("gqmle", 256, 1024), lambda: timed(peer) / len(series), 3)
    yield ratio("One more replication of it, against scivol's fit alone", loops, 30)


def measure() -> Iterator[Figure]:
    yield from var_figures()
    yield from dcc_figures()
