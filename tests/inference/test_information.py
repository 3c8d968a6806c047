"""The int, res and universal standard errors, and the asymmetry test that is built on them."""

import numpy as np
import pytest
from scipy import integrate, special

from simstudy.errors import InputError
from simstudy.inference.procedure.build import build_procedure
from simstudy.laws.build import law
from simstudy.laws.stable import Stable
from simstudy.models.build import parse_model
from simstudy.models.explosive import limit_moments
from simstudy.models.process import Process
from simstudy.registry import BUILT_IN
from simstudy.streams import Streams

KINDS = ["int", "res", "universal"]
AGARCH = parse_model(BUILT_IN, "agarch(1,1)")
STATIONARY = Process(AGARCH, (0.2, 0.1, 0.2, 0.5), Stable(1.5))
EXPLOSIVE = Process(AGARCH, (0.1, 0.1, 0.2, 0.5), Stable(0.8))


def study(process, n, replications, **options):
    procedure = build_procedure(BUILT_IN, "mle", {"se": KINDS, **options}, process)
    sample = process.simulate(Streams.keyed(7, replications=range(replications)), n)
    return procedure, sample, procedure.apply(sample, strict=True)


def plain_derivatives(y, omega, plus, minus, psi):
    """The residuals, and ∂σ²/∂θ over σ²."""
    variance, slope, last, z, d = 0.0, np.zeros(4), 0.0, [], []
    for value in y:
        drivers = np.array([1, max(last, 0) ** 2, min(last, 0) ** 2, variance])
        variance, slope, last = drivers @ [omega, plus, minus, psi], drivers + psi * slope, value
        z.append(value / np.sqrt(variance))
        d.append(slope / variance)
    return np.array(z), np.array(d)


def plain_factors(x, alpha):
    """The three functions of η whose means are in Theorem 1."""
    stretch = 1 + x * Stable(alpha).score(x)
    by_alpha = (Stable(alpha + 1e-5).logpdf(x) - Stable(alpha - 1e-5).logpdf(x)) / 2e-5
    return np.array([stretch**2, (stretch - 1) * by_alpha, by_alpha**2])


def integrated_factors(alpha):
    u = np.linspace(-30, 60, 3001)
    return 2 * integrate.trapezoid(plain_factors(np.exp(u), alpha) * np.exp(u + Stable(alpha).logpdf(np.exp(u))), u)


def plain_information(mean, square, factors):
    cross = -mean[:, None] * factors[1] / 2
    return np.block([[square * factors[0] / 4, cross], [cross.T, factors[2]]])


def errors(information, n):
    return np.sqrt(np.diag(np.linalg.inv(information)) / n)


def test_the_formulas_of_the_stationary_case():
    n = 600
    _, sample, out = study(STATIONARY, n, 1, law="stable", tests={"asymmetry": {}})
    *theta, alpha = out.estimate[0]
    z, d = plain_derivatives(sample.series.y[0], *theta)
    by_integral = plain_information(d.mean(axis=0), d.T @ d / n, integrated_factors(alpha))
    np.testing.assert_allclose(out.se[0, :, 0], errors(by_integral, n), rtol=1e-6)

    # The paper's cross term leaves out E ∂log f/∂α. Its sample mean is 0 at the estimate.
    sigma = plain_information(d.mean(axis=0), d.T @ d / n, plain_factors(z, alpha).mean(axis=1))
    np.testing.assert_allclose(out.se[0, :, 1], errors(sigma, n), rtol=1e-5)

    upsilon = sigma[1:, 1:] - np.outer(sigma[0, 1:], sigma[0, 1:]) / sigma[0, 0]
    np.testing.assert_allclose(out.se[0, :, 2], [np.nan, *errors(upsilon, n)], rtol=1e-5)
    e = np.array([1, -1, 0, 0])
    statistic = np.sqrt(n) * (theta[1] - theta[2]) / np.sqrt(e @ np.linalg.solve(upsilon, e))
    assert out.statistic[0, 0] == pytest.approx(statistic, rel=1e-5)
    assert out.pvalue[0, 0] == pytest.approx(special.erfc(abs(statistic) / np.sqrt(2)), rel=1e-4)


def test_an_explosive_fit_gets_the_closed_forms():
    n = 4000
    procedure, sample, out = study(EXPLOSIVE, n, 8, law="stable")
    assert np.isinf(sample.series.y).any()
    *theta, alpha = out.estimate[0]
    first, second = limit_moments(AGARCH, theta, Stable(alpha))
    upsilon = plain_information(2 * first[1:], 4 * second[1:, 1:], integrated_factors(alpha))
    np.testing.assert_allclose(out.se[0, 1:, 0], errors(upsilon, n), rtol=1e-6)
    assert np.isnan(out.se[:, 0]).all()
    asd = np.array([procedure.asymptotics().sd[name] for name in procedure.quantities[1:]]) / np.sqrt(n)
    np.testing.assert_allclose(out.se[:, 1:].mean(axis=0) / asd[:, None], 1, rtol=0.1)


@pytest.mark.parametrize(
    ("text", "theta", "name", "shape", "options"),
    [
        ("const + ar(1) + garch(1,1)", (0.1, 0.5, 0.2, 0.1, 0.6), "t", {"df": 5}, {}),
        ("const + ma(1) + arch(1)", (0.1, 0.4, 0.5, 0.2), "gumbel", {}, {}),
        ("dar(1,1)", (0.4, 0.5, 0.3), "stable", {"alpha": 1.6}, {}),
        ("garch(1,1)", (0.2, 0.1, 0.6), "logistic", {"scale": 0.5}, {"scale": 0.5}),
        ("garch(1,1)", (0.2, 0.1, 0.6), "t", {"df": 4}, {"df": 4, "restriction": "alpha1 + beta1 = 0.7"}),
    ],
)
def test_under_the_true_law_they_agree_with_the_hessian(text, theta, name, shape, options):
    process = Process(parse_model(BUILT_IN, text), theta, law(name, **shape))
    procedure, _, out = study(process, 20_000, 4, law=name, se=[*KINDS, "hessian"], **options)
    expected = np.ones(out.se.shape[1:])
    for i, quantity in enumerate(procedure.quantities):
        expected[i, 2] = np.nan if quantity in ("const", "omega") else 1
        expected[i] *= np.nan if quantity in options else 1
    np.testing.assert_allclose(np.mean(out.se / out.se[:, :, 3:], axis=0), expected, rtol=0.06)


def test_the_normal_end_of_the_stable_family():
    process = Process(AGARCH, STATIONARY.theta, Stable(2))
    as_stable = study(process, 500, 3, law="stable", alpha=2)[2]
    as_normal = study(process, 500, 3, law="normal", scale=np.sqrt(2).item())[2]
    np.testing.assert_allclose(as_stable.se[:, :4], as_normal.se, rtol=1e-3)
    free = study(process, 500, 10, law="stable", bounds={"alpha": [1, 2]})[2]
    assert np.any(free.estimate[:, 4] == 2)
    assert np.isfinite(free.se[:, :, :2]).all()


def test_a_row_does_not_depend_on_its_batch():
    near_critical = Process(AGARCH, (0.2, 0.1, 0.2, 0.7), Stable(1.5))
    tests = {"asymmetry": {}, "khmaladze": {"alpha": 1.4}}
    procedure, sample, out = study(near_critical, 501, 40, law="stable", tests=tests)
    assert 0 < np.isnan(out.se[:, 0, 0]).sum() < 40  # both regimes are present
    for rows in ([0], [39, 3, 17]):
        part = procedure.apply(sample.take(np.array(rows)), strict=True)
        np.testing.assert_array_equal(part.se, out.se[rows])
        np.testing.assert_array_equal(part.statistic, out.statistic[rows])


@pytest.mark.parametrize(
    ("psi", "innovation", "options"),
    [
        (0.5, Stable(1.5), {"law": "stable"}),
        (0.75, Stable(1.5), {"law": "stable"}),
        (0.5, law("t", df=8, normalize="variance"), {"kind": "gqmle"}),
    ],
)
def test_the_size_of_the_asymmetry_test(psi, innovation, options):
    process = Process(AGARCH, (0.2, 0.15, 0.15, psi), innovation)
    out = study(process, 1000, 1000, se=[], tests={"asymmetry": {}}, **options)[2]
    assert 0.025 < np.mean(out.pvalue < 0.05) < 0.075


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"law": "laplace", "solver": "nelder_mead", "se": "int"}, "needs a smooth likelihood"),
        ({"law": "stable", "model": "garch(1,1)", "tests": {"asymmetry": {}}}, "phi_plus and phi_minus"),
        ({"law": "stable", "fixed": {"phi_plus": 0.1}, "tests": {"asymmetry": {}}}, "phi_plus is fixed"),
        (
            {"law": "stable", "restriction": "phi_plus = phi_minus", "tests": {"asymmetry": {}}},
            "restriction",
        ),
    ],
)
def test_what_does_not_apply_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        build_procedure(BUILT_IN, "mle", options, STATIONARY)
