"""The Kolmogorov–Smirnov test against scipy, and its level with and without the bootstrap."""

import numpy as np
import pytest
from scipy import stats

import simstudy
from tests.core import LAWS, procedure, process, simulate


def test_it_is_scipys_test_of_the_residuals():
    y = simulate(process("const + arch(0)", (1.0, 4.0), LAWS["t"]), 300).series.y[0]
    fit = simstudy.fit(y, "const + arch(0)", law="t", tests={"kolmogorov": {}})
    peer = stats.kstest(fit.residuals, stats.t(fit.estimate["df"]).cdf, method="asymp")
    assert vars(fit.tests["kolmogorov"]) == pytest.approx({"statistic": peer.statistic, "pvalue": peer.pvalue})


def test_the_bootstrap_restores_the_level_that_estimation_takes_away():
    source = process("const + arch(0)", (1.0, 4.0))
    tests = {
        "kolmogorov": {},
        "resampled": {"kind": "kolmogorov", "bootstrap": {"kind": "parametric", "resamples": 19}},
    }
    outcome = procedure(source, "mle", law="normal", se=[], tests=tests).apply(simulate(source, 50, 500), strict=True)
    plain, resampled = np.mean(outcome.pvalue <= 0.1, axis=0)
    assert plain < 0.01
    assert resampled == pytest.approx(0.1, abs=0.04)


def test_it_needs_a_named_law():
    with pytest.raises(simstudy.InputError, match="names one"):
        procedure(process("garch(1,1)"), "gqmle", tests={"kolmogorov": {}})
