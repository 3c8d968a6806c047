"""What holds for every law in the registry, and the textbook laws against scipy."""

import numpy as np
import pytest
from scipy import stats

import simstudy
from simstudy.laws.derivatives import by_differences, rho, shape_row
from tests.core import LAWS, SMOOTH_LAWS

P = np.array([1e-9, 1e-3, 0.1, 0.3, 0.5, 0.77, 0.999])
SCIPY = {
    "normal": stats.norm(scale=1.5),
    "logistic": stats.logistic(scale=1.5),
    "uniform": stats.uniform(-1.5, 3),
    "laplace": stats.laplace(scale=1.5),
    "t": stats.t(5, scale=1.5),
}


@pytest.mark.parametrize("name", SCIPY)
def test_textbook_laws_match_scipy(name):
    law, oracle = LAWS[name].scaled(1.5), SCIPY[name]
    x = np.array([-40, -1.2, 0, 0.3, 1.4, 7, 25])
    for method in ("logpdf", "cdf", "sf"):
        np.testing.assert_allclose(getattr(law, method)(x), getattr(oracle, method)(x), rtol=1e-12)
    np.testing.assert_allclose(law.ppf([0, *P, 1]), oracle.ppf([0, *P, 1]), rtol=1e-9, atol=1e-14)
    tail = oracle.expect(ub=oracle.ppf(0.05), conditional=True)
    assert law.expected_shortfall(0.05) == pytest.approx(-tail, rel=1e-8)


@pytest.mark.parametrize("name", LAWS)
def test_density_distribution_and_quantiles_agree(name):
    law = LAWS[name]
    x = law.ppf(P)
    np.testing.assert_allclose(law.cdf(x), P, rtol=1e-6)
    np.testing.assert_allclose(law.cdf(x) + law.sf(x), 1, rtol=1e-9)
    assert law.expect(lambda z: z <= x[2], breaks=[x[2]]) == pytest.approx(0.1, rel=1e-6)
    slope = (law.logpdf(x[1:] + 1e-6) - law.logpdf(x[1:] - 1e-6)) / 2e-6
    np.testing.assert_allclose(law.score(x[1:]), slope, atol=1e-6)


@pytest.mark.parametrize(
    "law", [*LAWS.values(), simstudy.law("t", df=0.5), simstudy.law("t", df=3, normalize="variance")]
)
def test_draws_follow_the_law(law):
    assert stats.kstest(law.sample(50_000, rng=3), law.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    "law", [*(LAWS[name].scaled(1.3) for name in SMOOTH_LAWS), simstudy.law("t", df=4, normalize="variance")]
)
def test_compiled_derivatives_match_differences_of_the_log_density(law):
    z = np.array([[-3.1, -1.3, -0.2, 0.05, 0.9, 2.5, 11.0]] * 2)
    shapes = shape_row(law) * [[1.0], [0.9]]
    compiled, plain = rho(law, z, shapes), by_differences(law, z, shapes)
    for name, values in vars(compiled).items():
        np.testing.assert_allclose(values, getattr(plain, name), rtol=1e-5, atol=2e-5, err_msg=name)


@pytest.mark.parametrize(
    ("name", "shape", "convention", "scale"),
    [
        ("normal", {}, "logistic", 1.7488007),
        ("uniform", {}, "logistic", 2.8494133),
        ("logistic", {}, "logistic", 1.0),
        ("t", {"df": 3}, "logistic", 1.2454144),
        ("t", {"df": 2}, "logistic", 0.9585592),
        ("stable", {"alpha": 1.6884507}, "logistic", 1.0),
        ("normal", {}, "abs_mean", np.sqrt(np.pi / 2)),
        ("t", {"df": 3}, "abs_mean", np.pi / (2 * np.sqrt(3))),
        ("t", {"df": 2.01}, "variance", np.sqrt(0.01 / 2.01)),
        ("uniform", {}, "variance", np.sqrt(3)),
        ("gumbel", {}, "variance", np.sqrt(6) / np.pi),
    ],
)
def test_normalize_finds_the_known_scales(name, shape, convention, scale):
    ratio = simstudy.law(name, normalize=convention, **shape).ppf(0.9) / simstudy.law(name, **shape).ppf(0.9)
    assert ratio == pytest.approx(scale, abs=1e-7)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("nromal", {}, "did you mean 'normal'"),
        ("t", {}, "df: this key is required"),
        ("t", {"df": 0}, "df: must be a finite number above 0"),
        ("t", {"df": -1, "scael": 2}, "(?s)did you mean 'scale'.*df: must be"),
        ("t", {"df": "3"}, "df: got '3'"),
        ("t", {"df": 2, "normalize": "variance"}, "no finite variance"),
        ("normal", {"scale": -1}, "scale: got -1"),
        ("normal", {"scael": 1}, "did you mean 'scale'"),
        ("normal", {"scale": 2, "normalize": "variance"}, "not both"),
    ],
)
def test_bad_laws_name_the_cause(name, options, message):
    with pytest.raises(simstudy.InputError, match=message):
        simstudy.law(name, **options)
