import dataclasses
import math

import numpy as np
import pytest
from scipy import stats

from simstudy.empirical.fitting import fit
from simstudy.empirical.risk import christoffersen, kupiec, mcneil_frey


def test_kupiec_is_the_g_test_of_the_count():
    expected = stats.power_divergence([31, 169], [20, 180], lambda_="log-likelihood")
    assert dataclasses.astuple(kupiec(np.arange(200) < 31, 0.1)) == pytest.approx(tuple(expected))
    assert kupiec(np.zeros(50, bool), 0.1).statistic == pytest.approx(-100 * math.log(0.9))


def test_christoffersen_is_the_g_test_of_the_transitions():
    hits = np.repeat(np.random.default_rng(1).random(150) < 0.2, [1, 1, 2] * 50)
    counts = stats.contingency.crosstab(hits[:-1], hits[1:]).count
    expected = stats.chi2_contingency(counts, correction=False, lambda_="log-likelihood")
    assert dataclasses.astuple(christoffersen(hits)) == pytest.approx(expected[:2])
    assert math.isnan(christoffersen(np.zeros(50, bool)).pvalue)


@pytest.mark.parametrize("shift", [-0.2, 0.0, 0.2])
def test_mcneil_frey_is_near_the_one_sided_t_test_on_normal_excesses(shift):
    excess = stats.norm.ppf((np.arange(80) + 0.5) / 80) + shift
    found = mcneil_frey(excess, np.random.default_rng(1))
    expected = stats.ttest_1samp(excess, 0, alternative="greater")
    assert found.statistic == pytest.approx(expected.statistic, abs=1e-12)
    assert found.pvalue == pytest.approx(expected.pvalue, abs=0.015)


def test_normal_risk_in_closed_form_with_a_backtest_blind_to_the_holdout(returns):
    y = np.concatenate([returns[:600], 2 * returns[600:]])
    risk = fit(y, "const + arch(0)", law="normal", risk=0.05, holdout=0.25).risk
    q = stats.norm.ppf(0.05)
    assert risk.var == pytest.approx(-y.mean() - q * y.std())
    assert risk.es == pytest.approx(-y.mean() + stats.norm.pdf(q) / 0.05 * y.std())
    assert risk.periods == 200
    assert risk.exceedances == np.sum(y[600:] < y[:600].mean() + q * y[:600].std())
    assert max(risk.tests["kupiec"].pvalue, risk.tests["mcneil_frey"].pvalue) < 0.01


def test_a_quasi_likelihood_takes_its_quantile_from_the_residuals(returns):
    found = fit(returns, "garch(1,1)", "lqmle", risk=0.1)
    omega, alpha, beta = found.estimate.values()
    scale = math.sqrt(omega + alpha * returns[-1] ** 2 + beta * found.scale[-1] ** 2)
    worst = np.sort(found.residuals)[:80]
    assert (found.risk.var, found.risk.es) == pytest.approx((-scale * worst[-1], -scale * worst.mean()))


def test_a_law_without_a_mean_has_no_finite_shortfall(returns):
    found = fit(returns, "garch(1,1)", law="t", df=1, risk=0.1)
    assert found.risk.es == math.inf
    assert found.to_dict()["risk"]["tests"]["mcneil_frey"] == {"statistic": None, "pvalue": None}
