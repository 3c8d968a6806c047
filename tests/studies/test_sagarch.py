"""The sAGARCH paper's designs, end to end."""

from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

import simstudy
from simstudy.fit_status import Status
from simstudy.inference.procedure.build import build_procedure
from simstudy.laws.stable import Stable
from simstudy.models.build import parse_model
from simstudy.models.process import Process
from simstudy.registry import BUILT_IN
from simstudy.streams import Streams

FOLDER = Path(__file__).parents[2] / "studies" / "sagarch"
AGARCH = parse_model(BUILT_IN, "agarch(1,1)")


def fits(theta, innovation, n, replications, **options):
    process = Process(AGARCH, theta, innovation)
    sample = process.simulate(Streams.keyed(2025, replications=range(replications)), n)
    return sample, build_procedure(BUILT_IN, "mle", {"law": "stable", **options}, process).apply(sample, strict=True)


def test_table_1(tmp_path):
    audit = simstudy.compare(simstudy.run(FOLDER / "sagarch_mle.toml", out=tmp_path, workers=1))
    theory, simulated = audit[audit.measure == "asd"], audit[audit.measure != "asd"]
    assert (len(theory), len(simulated)) == (20, 80)
    np.testing.assert_allclose(theory.value, theory.published.astype(float), rtol=0.02)
    assert np.sum(simulated.z.abs() <= 3) >= 75


@pytest.mark.parametrize("innovation", [Stable(0.5), simstudy.law("t", df=0.5)])
def test_paths_beyond_float64_lose_no_replication(innovation):
    tests = {"stationarity": {}, "asymmetry": {}, "khmaladze": {"alpha": 1}}
    sample, out = fits((0.1, 0.1, 0.2, 0.5), innovation, 5000, 32, se=["universal", "int", "res"], tests=tests)
    assert np.isinf(sample.series.y).any(axis=1).all()
    assert np.isin(out.status, [Status.OK, Status.BOUNDARY]).all()
    assert np.isfinite(out.se[:, 1:5]).all()
    assert np.all(out.pvalue[:, [0, 2]] < 0.001)
    assert np.mean(out.estimate[:, 3]) == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(("theta", "alpha"), [((0.2, 0.1, 0.2, 0.5), 1.5), ((0.1, 0.1, 0.2, 0.5), 1.0)])
def test_an_independent_optimiser_finds_the_same_optimum(theta, alpha):
    def negative_loglik(logs, y):
        omega, plus, minus, psi, alpha = np.exp(logs)
        variance = np.full(len(y), omega)
        for t in range(1, len(y)):
            variance[t] += (plus if y[t - 1] > 0 else minus) * y[t - 1] ** 2 + psi * variance[t - 1]
        return np.sum(np.log(variance) / 2 - Stable(alpha).logpdf(y / np.sqrt(variance)))

    sample, out = fits(theta, Stable(alpha), 300, 4, se=[])
    bounds = np.log([(1e-6, 1e3), (1e-4, 2), (1e-4, 2), (1e-2, 1), (0.21, 1.999)])
    for y, estimate, objective in zip(sample.series.y, out.estimate, out.objective, strict=True):
        assert negative_loglik(np.log(estimate), y) == pytest.approx(objective, abs=1e-5)
        found = optimize.minimize(negative_loglik, np.log([*theta, alpha]), (y,), bounds=bounds)
        assert -1e-5 < found.fun - objective < 1e-3
