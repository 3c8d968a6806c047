"""Several series away from easy designs: where searches end, what the truth is, and the levels of tests."""

from itertools import product

import numpy as np
import pytest

import simstudy
from simstudy.estimators.vector.dynamics import DccLikelihood
from simstudy.fit_status import Status
from simstudy.models.build import parse_model
from simstudy.models.process import Process
from simstudy.registry import BUILT_IN
from tests.core import LAWS, procedure, simulate

SKEWED = simstudy.law("skew_t", df=7, skew=-0.4)
GRID = [(a, b * (1 - a)) for a, b in product((0.003, 0.01, 0.03, 0.08, 0.2), (0, 0.4, 0.7, 0.85, 0.93, 0.97, 0.99))]
VAR = {"const": 0.3, "ar1": 0.1, "ar1_1_1": 0.9, "ar2": 0.0, "ar2_1_1": -0.5, "ar2_2_1": 0.3, "ar1_1_2": 0.0}


def source_of(text, law, **theta):
    return Process.named(parse_model(BUILT_IN, text), theta, law, 200)


@pytest.mark.parametrize(
    "law", [pytest.param(LAWS["normal"], marks=pytest.mark.slow), SKEWED], ids=["normal", "skewed"]
)
@pytest.mark.parametrize(("a", "b"), [(0.0, 0.0), (0.01, 0.98), (0.03, 0.8), (0.2, 0.0), (0.15, 0.849)])
def test_no_search_for_dcc_ends_below_the_truth_and_few_below_a_grid(a, b, law):
    source = source_of("garch(1,1) + dcc(series=3)", law, omega=0.2, alpha1=0.15, beta1=0.6, rho=0.3, dcc_a=a, dcc_b=b)
    sample, rows = simulate(source, 500, replications=200), np.arange(200)
    outcome = procedure(source, se=[]).apply(sample, strict=True)
    z = source.model.standardised(sample.series, source.model.blocks(outcome.estimate), "backcast")
    criterion = DccLikelihood(outcome.estimate[:, -5:-2], z, "backcast")
    end = criterion.value(rows, outcome.estimate[:, -2:])
    truth, *grid = (criterion.value(rows, np.tile(point, (200, 1))) for point in [(a, b), *GRID])
    assert np.mean(outcome.status > Status.BOUNDARY) <= 0.01
    assert np.mean(end > truth + 1e-6) <= 0.005
    assert np.mean(end > np.min(grid, axis=0) + 0.1) <= 0.01


def test_the_true_responses_are_the_difference_that_a_shock_makes_to_a_path():
    source = source_of("const + var(2)", SKEWED, **VAR, cov_1_1=2.0, cov_1_2=-0.6, cov_2_2=1.0)
    truth, calm = procedure(source, "ls", model="const + var(3)", irf=5).truth(), np.zeros((1, 6, 2))
    shocked = calm.copy()
    shocked[0, 0, 0] = 1
    difference = np.subtract(*(source.model.simulate(np.array(source.theta), each).y[0] for each in (shocked, calm)))
    np.testing.assert_allclose([[truth[f"irf_{i}_1[{h}]"] for i in (1, 2)] for h in range(6)], difference, atol=1e-12)
    assert truth["ar3_1_2"] == 0


def test_tests_of_a_var_hold_their_levels_under_a_skewed_law():
    source = source_of("const + var(2)", SKEWED, **VAR, cov_1_1=2.0, cov_1_2=-0.6, cov_2_2=1.0)
    granger = {"kind": "wald", "restriction": ["ar1_1_2 = 0", "ar2_1_2 = 0"]}
    tests = {"granger": granger, "robust": granger | {"se": "sandwich"}, "hosking": {"lags": 12}}
    fitting = procedure(source, "ls", se=["ordinary", "sandwich"], tests=tests)
    rates = np.mean(fitting.apply(simulate(source, 800, replications=2000), strict=True).pvalue < 0.05, axis=0)
    np.testing.assert_allclose(rates, 0.05, atol=0.015)


@pytest.mark.parametrize(
    ("model", "theta", "verdict"),
    [
        ("var(1)", {"ar1": [[0.5, 0.5], [0.5, 0.5]], "cov": [[1, 0], [0, 1]]}, "unit root"),
        ("var(1)", {"ar1": [[0.8, -0.7], [0.7, 0.8]], "cov": [[1, 0], [0, 1]]}, "explosive"),
        ("var(1)", {"ar1": [[0.5, 5.0], [0.0, 0.5]], "cov": [[1, 0], [0, 1]]}, "stationary"),
        ("arch(1) + ccc", {"omega": 1, "alpha1": [[0.5, 3.0]], "rho": 0.5}, "stationary"),
        ("arch(1) + ccc", {"omega": 1, "alpha1": [[0.5, 4.0]], "rho": 0.5}, "explosive"),
    ],
)
def test_the_verdict_on_stationarity(model, theta, verdict):
    study = {"replications": 1, "n": [50], "seed": 1, "model": model, "scenarios": {"only": {"theta": theta}}}
    study |= {"innovations": {"normal": {}}, "tests": {"hosking": {}}}
    assert simstudy.check(study).cells["stationarity"].tolist() == [verdict]


def test_the_errors_of_dcc_hold_where_correlations_swing_widely():
    theta = {"omega": 0.2, "alpha1": 0.25, "beta1": 0.5, "rho": 0.5, "dcc_a": 0.15, "dcc_b": 0.8}
    source = source_of("garch(1,1) + dcc(series=2)", LAWS["normal"], **theta)
    outcome = procedure(source).apply(simulate(source, 3000, replications=400))
    typical = np.sqrt(np.mean(outcome.se[:, -3:, 0] ** 2, axis=0))
    np.testing.assert_allclose(typical / outcome.estimate[:, -3:].std(axis=0), 1, atol=0.15)
