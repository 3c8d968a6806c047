"""The generalised error distribution against arch."""

import numpy as np
import pytest
from arch.univariate import GARCH, GeneralizedError, ZeroMean
from scipy import stats

import simstudy
from tests.core import procedure, process, simulate


@pytest.mark.parametrize("nu", [1.05, 1.5, 2.0, 6.0])
def test_it_is_the_law_of_arch(nu):
    law, peer, x = simstudy.law("ged", nu=nu), GeneralizedError(), np.array([-3, -0.4, 0, 0.1, 2.0])
    np.testing.assert_allclose(law.logpdf(x), peer.loglikelihood([nu], x, np.ones(5), individual=True), rtol=1e-12)
    np.testing.assert_allclose(law.cdf(x), peer.cdf(x, [nu]), rtol=1e-10)
    np.testing.assert_allclose(law.ppf([0.001, 0.3, 0.9]), peer.ppf(np.array([0.001, 0.3, 0.9]), [nu]), rtol=1e-10)
    assert (law.abs_moment(2), law.abs_moment(4)) == pytest.approx((1, peer.moment(4, [nu])))


@pytest.mark.parametrize("nu", [0.3, 1.0, 30.0])
def test_draws_follow_it_at_extreme_shapes(nu):
    law = simstudy.law("ged", nu=nu)
    assert (
        stats.kstest(law.sample(30_000, rng=1), stats.gennorm(nu, scale=stats.gennorm(nu).var() ** -0.5).cdf)[1] > 1e-3
    )


def test_a_fit_agrees_with_arch_even_with_an_exact_zero():
    y = simulate(process("garch(1,1)", (0.1, 0.15, 0.7), simstudy.law("ged", nu=1.3), 100), 1500).series.y[0]
    y[700] = 0.0
    ours = simstudy.fit(y, "garch(1,1)", law="ged", presample="sample")
    peer = ZeroMean(y, volatility=GARCH(), distribution=GeneralizedError()).fit(disp="off", backcast=np.mean(y**2))
    np.testing.assert_allclose(list(ours.estimate.values()), peer.params, rtol=2e-3)
    np.testing.assert_allclose(list(ours.se["sandwich"].values()), peer.std_err, rtol=2e-2)
    assert ours.loglik == pytest.approx(peer.loglikelihood, abs=1e-4)


@pytest.mark.parametrize(("nu", "se", "warned"), [(1.02, "sandwich", 4), (1.02, "opg", 0), (1.6, "sandwich", 0)])
def test_a_sharp_peak_warns_of_the_errors_of_a_mean(nu, se, warned):
    source = process("const + arch(0)", (0.0, 1.0), simstudy.law("ged", nu=nu))
    warnings = procedure(source, "mle", law="ged", se=se).apply(simulate(source, 2000), strict=True).warnings
    assert sum("use opg" in each for each in warnings.values()) == warned
