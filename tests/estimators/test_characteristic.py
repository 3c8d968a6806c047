"""The estimators that rest on the characteristic function: hybrid, ecf and mecf."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize

import simstudy
from simstudy.errors import InputError
from simstudy.estimators.characteristic.ecf import weighted_mean
from simstudy.estimators.characteristic.function import characteristic_function, stable_index
from simstudy.estimators.characteristic.mecf import Gap
from simstudy.fit_status import Status
from simstudy.models.process import Sample
from simstudy.models.series import Series
from tests import core
from tests.core import simulate


def process(text, theta, alpha):
    return core.process(text, theta, simstudy.law("stable", alpha=alpha))


def fit(kind, source, sample, **options):
    return core.procedure(source, kind, **options).apply(sample, strict=True)


GARCH = process("ma(1) + avgarch(1,1)", (0.3, 0.2, 0.15, 0.6), 1.7)


@pytest.mark.parametrize("n", [1, 32, 77])
def test_characteristic_function_is_its_plain_sum(n):
    x, spacing = np.random.default_rng(n).standard_cauchy((2, n)) * 10, np.array([0.1, 0.7])
    real, imaginary = characteristic_function(x, spacing, 300)
    plain = np.exp(1j * (spacing[:, None] * np.arange(1, 301))[..., None] * x[:, None]).mean(axis=2)
    np.testing.assert_allclose(real + 1j * imaginary, plain, atol=1e-10)


@pytest.mark.parametrize("alpha", [0.6, 1.0, 1.5, 1.9, 2.0])
def test_stable_index_recovers_alpha_from_the_quantiles_at_any_location_and_scale(alpha):
    x = simstudy.law("stable", alpha=alpha).ppf((np.arange(20_000) + 0.5) / 20_000)
    found = stable_index(np.array([x, 1e-6 * x, 1e6 * x + 3e7]))
    np.testing.assert_allclose(found, alpha, atol=0.01)
    np.testing.assert_allclose(found, found[0], atol=1e-6)


def test_hybrid_takes_the_residuals_or_the_true_innovations():
    source = process("const + arma(1,1)", (2, 0.7, 0.3), 1.6)
    sample = simulate(source, 2000, 60)
    true = fit("hybrid", source, sample, true_innovations=True).estimate[:, 0]
    assert np.array_equal(true, stable_index(sample.innovations))
    feasible = fit("hybrid", source, sample).estimate[:, 0]
    assert feasible.mean() == pytest.approx(1.6, abs=0.02)
    assert np.corrcoef(true, feasible)[0, 1] > 0.7


def test_hybrid_standardises_the_residuals_of_a_moving_scale():
    sample = simulate(GARCH, 2000, 16)
    np.testing.assert_allclose(fit("hybrid", GARCH, sample).estimate[:, 0], stable_index(sample.innovations), atol=0.03)


@pytest.mark.parametrize("alpha", [0.2, 1.0, 1.7, 2.0])
def test_weighted_mean_is_its_integral(alpha):
    integral = quad(lambda u: 2 * np.exp(-(u**alpha) - 2 * u), 0, np.inf, epsabs=1e-12)[0]
    assert weighted_mean(alpha) == pytest.approx(integral, abs=1e-9)
    law = simstudy.law("stable", alpha=alpha)
    assert law.expect(lambda z: 1 / np.hypot(1, z / 2) ** 2) == pytest.approx(integral, abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"fixed": {"alpha": 1.7}}])
def test_ecf_minimises_its_criterion_at_the_alpha_of_its_residuals(options):
    sample = simulate(GARCH, 600, 2)
    out = fit("ecf", GARCH, sample, **options)
    for row, (*theta, alpha) in enumerate(out.estimate):
        series = sample.series.take([row])

        def criterion(theta, series=series, alpha=alpha):
            path = GARCH.model.filter(series, theta, "zero")
            return np.sum((1 - weighted_mean(alpha)) * path.log_scale + np.log(1 + path.z**2 / 4) / 2)

        assert out.objective[row] == pytest.approx(criterion(np.array(theta)))
        assert out.objective[row] <= minimize(criterion, GARCH.theta, method="Nelder-Mead").fun + 1e-4
        z = GARCH.model.filter(series, np.array(theta), "zero").z
        assert alpha == pytest.approx(1.7 if options else stable_index(z)[0], abs=2e-4)


def test_ecf_is_consistent_and_nearly_as_good_as_maximum_likelihood():
    sample, truth = simulate(GARCH, 2000, 96), list(GARCH.truth.values())
    ecf, mle = fit("ecf", GARCH, sample).estimate, fit("mle", GARCH, sample, law="stable", se=[]).estimate
    np.testing.assert_allclose(ecf.mean(axis=0), truth, rtol=0.05)
    assert np.all(np.mean((ecf - truth) ** 2, axis=0) < 1.35**2 * np.mean((mle - truth) ** 2, axis=0))


def test_ecf_settles_under_very_heavy_tails():
    source = process("agarch(1,1)", (0.2, 0.1, 0.2, 0.5), 0.5)
    out = fit("ecf", source, simulate(source, 1000, 24))
    assert Status.NOT_CONVERGED not in out.status
    assert out.estimate[:, -1].mean() == pytest.approx(0.5, abs=0.025)


def test_ecf_with_a_known_alpha_has_the_spread_of_its_asd():
    procedure = core.procedure(GARCH, "ecf", fixed={"alpha": 1.7})
    spread = procedure.apply(simulate(GARCH, 3000, 320)).estimate[:, :-1].std(axis=0) * np.sqrt(3000)
    theory = procedure.asymptotics()
    np.testing.assert_allclose(spread, list(theory.sd.values()), rtol=0.15)
    assert list(theory.notes) == ["alpha"]


@pytest.mark.parametrize("law", [simstudy.law("stable", alpha=1.5, scale=3), simstudy.law("t", df=4)])
def test_ecf_rescales_to_the_true_law(law):
    source = core.process("arch(0)", (2.0,), law)
    assert fit("ecf", source, simulate(source, 4000, 32), rescale=True).estimate[:, 0].mean() == pytest.approx(
        2, rel=0.03
    )


def test_ecf_serves_a_model_without_a_compiled_form():
    source = process("expar(1) + arch(0)", (0.3, 0.6, 0.5, 0.25), 1.8)
    estimate = np.median(fit("ecf", source, simulate(source, 600, 4)).estimate, axis=0)
    np.testing.assert_allclose(estimate[[0, 3, 4]], [0.3, 0.25, 1.8], atol=0.12)


def test_the_tabulated_gap_is_close_to_the_printed_sum():
    law, alpha = simstudy.law("stable", alpha=1.4), np.array([1.4, 1.3])
    draws, z = law.sample((2, 500), 0), law.sample((2, 500), 1) * [[1], [1e6]]
    plain = np.abs(np.exp(-(np.abs(z) ** alpha[:, None])) - np.cos(z[..., None] * draws[:, None]).mean(axis=2)).sum(
        axis=1
    )
    total = Gap(alpha, draws).total(np.array([1, 0]), z[::-1].copy())[::-1]
    assert total[0] == pytest.approx(plain[0], rel=0.01)
    assert total[1] == pytest.approx(plain[1], rel=1e-5)  # beyond the table


def test_mecf_joins_mhr_and_hybrid_to_a_criterion_that_prefers_any_large_scale():
    sample = simulate(GARCH, 400, 16)

    def mecf(**options):
        return fit("mecf", GARCH, sample, true_innovations=True, **options)

    truth = {"omega": 0.2, "alpha1": 0.15, "beta1": 0.6}
    out, at_truth, inflated = mecf(start="truth"), mecf(fixed=truth), mecf(fixed=truth | {"omega": 200})
    assert np.array_equal(out.estimate[:, :1], fit("mhr", GARCH, sample).estimate)
    assert np.array_equal(out.estimate[:, -1], stable_index(sample.innovations))
    assert np.all(out.objective < at_truth.objective)
    assert np.all(inflated.objective < at_truth.objective / 10)


@pytest.mark.parametrize("kind", ["hybrid", "ecf", "mecf"])
def test_a_row_has_the_same_bits_alone_and_beside_bad_rows(kind):
    options = {"hybrid": {"model": "ma(1)"}, "ecf": {}, "mecf": {"max_evaluations": 40}}[kind]
    sample = simulate(GARCH, 150, 35)
    y = sample.series.y.copy()
    y[3, 7], y[4] = np.nan, 0
    sample = Sample(Series(y), sample.streams)
    together = fit(kind, GARCH, sample, **options)
    assert np.flatnonzero(together.status == Status.FAILED).tolist() == list(together.causes) == [3, 4]
    for row in (0, 5, 34):
        assert np.array_equal(fit(kind, GARCH, sample.take([row]), **options).estimate[0], together.estimate[row])


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("hybrid", {"model": "ma(1) + garch(1,1)", "long_order": 3}, "long_order: .* moving scale"),
        ("hybrid", {"true_innovations": True}, "true_innovations: the true innovations are known only"),
        ("hybrid", {"long_order": 3}, "long_order: there is no long autoregression"),
        ("ecf", {"model": "arch(1)", "fixed": {"alpha": 2.5}}, "fixed.alpha: got 2.5"),
        ("ecf", {"model": "arch(1)", "bounds": {"alpha": [0, 2]}}, "bounds.alpha: got 0"),
        ("mecf", {"model": "ma(1)"}, "model: mecf estimates a scale"),
        ("mecf", {"model": "expar(1) + arch(1)"}, "model: mecf needs a mean made of"),
    ],
)
def test_what_cannot_be_fitted_is_refused(kind, options, message):
    with pytest.raises(InputError, match=message):
        core.procedure(None, kind, **options)
