"""Each Monte Carlo error is held against the spread of its measure over repeated studies."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from simstudy.analysis import measures as stats

STUDIES, REPLICATIONS = 1500, 1000
LAWS = {
    "normal": lambda rng, size: rng.standard_normal(size),
    "exponential": lambda rng, size: rng.exponential(size=size) - 0.8,  # skewed, biased, kurtosis 9
    "contaminated": lambda rng, size: rng.standard_normal(size) * np.where(rng.random(size) < 0.05, 6, 1),
    "cauchy": lambda rng, size: rng.standard_cauchy(size),
}
MOMENTS = {
    "mean": stats.mean,
    "esd": stats.standard_deviation,
    "mse": stats.mean_square,
    "rmse": stats.root_mean_square,
    "made": lambda x: stats.mean_size(abs(x)),
}
ROBUST = {
    "median": stats.median,
    "robust_sd": stats.robust_deviation,
    "median_ae": lambda x: stats.median(abs(x)),
    "rate": lambda x: stats.rate(abs(x) > 2, np.isfinite(x)),
}


@pytest.fixture(scope="module", params=LAWS)
def studies(request):
    return request.param, LAWS[request.param](np.random.default_rng(1), (STUDIES, REPLICATIONS))


def calibration(found):
    """The typical stated error over the true one. Its own standard error is about 0.02."""
    return np.sqrt(np.mean(found.mcse**2)) / found.value.std(ddof=1)


def test_errors_match_the_spread_over_repeated_studies(studies):
    law, x = studies
    for name, measure in (ROBUST if law == "cauchy" else MOMENTS | ROBUST).items():
        assert calibration(measure(x)) == pytest.approx(1, abs=0.08), name


def test_the_normal_theory_error_of_an_esd_would_fail_that_check():
    found = stats.standard_deviation(LAWS["exponential"](np.random.default_rng(2), (400, REPLICATIONS)))
    normal_theory = found._replace(mcse=found.value / np.sqrt(2 * (REPLICATIONS - 1)))
    assert calibration(normal_theory) == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize("law", ["normal", "exponential"])
def test_the_error_of_a_relative_efficiency_gains_from_pairing(law):
    rng = np.random.default_rng(3)
    error = LAWS[law](rng, (STUDIES, REPLICATIONS))
    baseline = error + 0.5 * rng.standard_normal(error.shape)
    paired = stats.efficiency(error, baseline)
    assert paired.value.mean() == pytest.approx(1 + 0.25 / np.mean(error**2), rel=0.01)
    assert calibration(paired) == pytest.approx(1, abs=0.08)
    assert paired.mcse.mean() < 0.6 * stats.efficiency(error, baseline[::-1]).mcse.mean()


def test_size_adjusted_power_undoes_a_wrong_size_and_counts_the_error_of_its_cut_off():
    noise = np.random.default_rng(4).standard_normal((2, STUDIES, REPLICATIONS))
    null, alternative = ndtr(-2 * noise[0]), ndtr(-2 * (noise[1] + 1.5))  # statistics twice too wide
    found = stats.adjusted_power(alternative, null, 0.05)
    assert found.value.mean() == pytest.approx(ndtr(1.5 - 1.6448536), abs=0.006)
    assert calibration(found) == pytest.approx(1, abs=0.08)
    assert (stats.adjusted_power(null, null, 0.05).value == 0.05).all()


def test_without_a_variance_few_replications_carry_the_moments():
    rng = np.random.default_rng(5)
    cauchy, normal = rng.standard_cauchy((200, REPLICATIONS)), rng.standard_normal((200, REPLICATIONS))
    for measure in (stats.mean, stats.standard_deviation, stats.root_mean_square):
        assert np.mean(measure(cauchy).carriers < 10) > 0.95
        assert measure(normal).carriers.min() > 200


@given(st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=30), st.integers(0, 5))
def test_values_are_numpys_on_the_finite_replications(values, gaps):
    x = np.array(values)
    padded = np.array([[np.nan, np.inf, -np.inf, np.nan, np.nan][:gaps] + values])
    quartiles = np.quantile(x, [0.25, 0.75])
    expected = {
        stats.mean: x.mean(),
        stats.standard_deviation: x.std(ddof=1),
        stats.mean_square: np.mean(x**2),
        stats.median: np.median(x),
        stats.robust_deviation: (quartiles[1] - quartiles[0]) / 1.3489795,
    }
    for measure, value in expected.items():
        with np.errstate(all="ignore"):
            found = measure(padded)
        assert found.value[0] == pytest.approx(value, rel=1e-7, abs=1e-8)
        assert found.replications[0] == len(x)
        assert found.mcse[0] >= 0


@pytest.mark.parametrize("scale", [2.0**-900, 2.0**900])
def test_huge_and_tiny_estimates_do_not_overflow(scale):
    x = np.random.default_rng(6).standard_normal((1, 200))
    for measure in (stats.mean, stats.standard_deviation, stats.root_mean_square, stats.robust_deviation):
        plain, scaled = measure(x), measure(x * scale)
        assert scaled.value / scale == pytest.approx(plain.value)
        assert scaled.mcse / scale == pytest.approx(plain.mcse)
