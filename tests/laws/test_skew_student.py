import numpy as np
import pytest
from arch.univariate import SkewStudent as Oracle
from scipy import stats

import simstudy
from simstudy.laws.derivatives import rho
from simstudy.laws.kernel import RHO, RHO_Z, RHO_ZZ, SHAPE

SHAPES = [(2.3, 0.6), (5.0, -0.3), (8.0, 0.0), (40.0, -0.9)]
X = np.array([-300.0, -6.0, -1.3, -0.21, 0.1, 0.45, 2.0, 25.0])
P = np.array([1e-6, 0.01, 0.3, 0.5, 0.77, 0.999])

each_shape = pytest.mark.parametrize(("df", "skew"), SHAPES)


@each_shape
def test_density_distribution_and_quantiles_are_those_of_arch(df, skew):
    law, oracle = simstudy.law("skew_t", df=df, skew=skew), Oracle()
    assert law.logpdf(X) == pytest.approx(oracle.loglikelihood([df, skew], X, np.ones(len(X)), True), 1e-11)
    assert law.cdf(X) == pytest.approx(oracle.cdf(X, [df, skew]), abs=1e-13)
    assert law.ppf(P) == pytest.approx(oracle.ppf(P, [df, skew]), rel=1e-8, abs=1e-12)


@each_shape
def test_the_far_right_tail_keeps_its_digits(df, skew):
    law = simstudy.law("skew_t", df=df, skew=skew)
    assert law.sf(X) + law.cdf(X) == pytest.approx(1)
    assert law.sf(law.isf(1e-30)) == pytest.approx(1e-30, rel=1e-8, abs=0)


@pytest.mark.parametrize(("df", "skew"), SHAPES[1:])
def test_moments_and_shortfall(df, skew):
    law, oracle = simstudy.law("skew_t", df=df, skew=skew), Oracle()
    moments = law.expect(lambda x: np.array([x, x**2, x**3]))
    assert moments == pytest.approx([0, 1, oracle.moment(3, [df, skew])], abs=1e-7)
    partial = oracle.partial_moment(1, float(law.ppf(0.05)), [df, skew])
    assert law.expected_shortfall(0.05) == pytest.approx(-partial / 0.05, 1e-7)


@each_shape
def test_draws_follow_the_law(df, skew):
    law = simstudy.law("skew_t", df=df, skew=skew)
    assert stats.kstest(law.sample(20_000, 2025), law.cdf).pvalue > 0.001


@each_shape
def test_the_kernel_has_the_derivatives_of_the_log_density(df, skew):
    law, step = simstudy.law("skew_t", df=df, skew=skew), 1e-6

    def rows(dx=0.0, shift=(0.0, 0.0)):
        found = rho(law, X[None] + dx, np.array([[df, skew]]) + shift)
        return np.vstack([each.reshape(-1, len(X)) for each in vars(found).values()])

    exact, by_z = rows(), (rows(step) - rows(-step)) / (2 * step)
    assert exact[RHO] == pytest.approx(-law.logpdf(X), 1e-12)
    assert exact[RHO_Z] == pytest.approx(-law.score(X), 1e-12)
    assert exact[[RHO_Z, RHO_ZZ]] == pytest.approx(by_z[[RHO, RHO_Z]], rel=1e-5, abs=1e-7)
    for i, shift in enumerate(step * np.eye(2)):
        by_shape = (rows(shift=shift) - rows(shift=-shift)) / (2 * step)
        analytic = exact[[SHAPE + i, SHAPE + 2 + i, SHAPE + 4 + 2 * i, SHAPE + 5 + 2 * i]]
        assert analytic == pytest.approx(by_shape[[RHO, RHO_Z, SHAPE, SHAPE + 1]], rel=1e-5, abs=1e-6)


def test_both_impossible_shapes_are_reported():
    with pytest.raises(simstudy.InputError) as caught:
        simstudy.law("skew_t", df=2, skew=1)
    assert [problem.key for problem in caught.value.problems] == ["df", "skew"]
