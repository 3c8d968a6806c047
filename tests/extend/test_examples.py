import shutil
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm

import simstudy
from simstudy.study.load import load_study

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_each_example_is_under_40_lines():
    lengths = [len(path.read_text("utf-8").splitlines()) for path in EXAMPLES.glob("*.py")]
    assert lengths
    assert max(lengths) < 40


def run(name, folder, replications):
    return simstudy.run(EXAMPLES / f"{name}.toml", out=folder, replications=replications, workers=1)


def test_arch_finds_the_built_in_estimates(tmp_path):
    estimate = run("arch_rival", tmp_path, 6)["estimate"]
    np.testing.assert_allclose(estimate.sel(estimator="arch_package"), estimate.sel(estimator="gqmle"), atol=0.02)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_r_finds_the_exact_likelihood_estimates_of_statsmodels(outcome_of):
    outcome, sample = outcome_of(load_study(EXAMPLES / "r_arima.toml"), replications=range(4))
    fit = sm.tsa.ARIMA(sample.series.y[1], order=(1, 0, 1), trend="n").fit(cov_type="approx")
    np.testing.assert_allclose(outcome.estimate[1], fit.params[:2], atol=2e-3)
    np.testing.assert_allclose(outcome.se[1, :, 0], fit.bse[:2], rtol=0.02)
    assert np.isfinite(outcome.pvalue).all()


def test_the_regression_example_matches_statsmodels(outcome_of):
    outcome, sample = outcome_of(load_study(EXAMPLES / "regression.toml"))
    x, y = sample.data[3]
    fit = sm.OLS(y, sm.add_constant(x)).fit()
    np.testing.assert_allclose([*outcome.estimate[3], *outcome.se[3, 0]], [fit.params[1], fit.bse[1], fit.HC3_se[1]])


def test_only_robust_intervals_keep_their_coverage(tmp_path):
    cube = run("regression", tmp_path, 400).sel(scenario="power_1", n=400)
    covered = abs(cube["estimate"] - 1) < 1.96 * cube["se"]
    # The classical variance is a third of the true one, so its coverage tends to 2Φ(1.96/√3) - 1.
    for kind, limit in (("classical", 0.742), ("hc3", 0.95)):
        mcse = np.sqrt(limit * (1 - limit) / 400)
        assert float(covered.sel(se_kind=kind).mean()) == pytest.approx(limit, abs=3 * mcse)


def test_egarch_is_estimated_within_its_standard_errors(outcome_of):
    study = load_study(EXAMPLES / "egarch.toml")
    outcome, _ = outcome_of(study, replications=range(16), scenario="leverage_-0.15")
    z = (outcome.estimate - [0, 0.3, -0.15, 0.9]) / outcome.se[..., 0]
    assert 0.6 < np.sqrt(np.mean(z**2)) < 1.5
    assert np.median(outcome.pvalue) < 0.01
