"""A user's own loss, against statsmodels, the built-in estimators and closed forms."""

from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

from simstudy.errors import InputError
from simstudy.estimators.likelihood.loss import Loss
from simstudy.extend import Status, m_estimator
from simstudy.study.load import load_study

EXAMPLE = Path(__file__).parents[2] / "examples" / "self_weighted.py"
GARCH = {"model": "ar(1) + garch(1,1)", "theta": {"ar1": 0.5, "omega": 0.1, "alpha1": 0.15, "beta1": 0.7}}
AR = {"model": "const + ar(1)", "theta": {"const": 0.3, "ar1": 0.5}}


def study(scenario, law=None, n=300, **estimators):
    innovations = {"law": law or {"law": "normal"}}
    keys = {"n": n, "burn_in": 50, "scenarios": {"s": scenario}, "innovations": innovations, "plugins": [str(EXAMPLE)]}
    return load_study(keys | {"estimators": estimators})


def asd(loaded, label):
    return loaded.procedure("s", "law", label).asymptotics().sd


def regression(sample, row):
    y = sample.series.y[row]
    return y[1:], sm.add_constant(y[:-1])


@m_estimator
def square(z):
    return z**2 / 2


def damped(past, power: float = 1.0):
    return (1 + np.abs(past.y(1))) ** -power


@m_estimator(weights=damped)
def weighted_square(z):
    return z**2 / 2


@m_estimator
def check(z, tau: float = 0.5):
    return z * np.where(z < 0, tau - 1, tau)


def test_half_the_square_is_the_gaussian_qmle(outcome_of):
    tests = {kind: {"restriction": "alpha1 + beta1 = 0.9"} for kind in ("wald", "lm")}
    common = {"tests": tests, "rescale": True, "se": ["sandwich", "hac", "random_weighting"], "resamples": 32}
    loaded = study(GARCH, {"law": "t", "df": 9}, gqmle=common, own={"kind": square, **common})
    (own, _), (twin, _) = outcome_of(loaded, "own"), outcome_of(loaded, "gqmle")
    for name in ("estimate", "se", "statistic"):
        np.testing.assert_allclose(getattr(own, name), getattr(twin, name), rtol=2e-3, atol=1e-6)
    assert asd(loaded, "own") == pytest.approx(asd(loaded, "gqmle"), rel=1e-5)


def test_hubers_loss_is_statsmodels_robust_regression(outcome_of):
    loaded = study(AR, {"law": "t", "df": 3}, huber={"k": 1.0, "presample": "condition"})
    outcome, sample = outcome_of(loaded)
    peer = sm.RLM(*regression(sample, 2), M=sm.robust.norms.HuberT(1.0))
    np.testing.assert_allclose(
        outcome.estimate[2], peer.fit(start_scale=1.0, update_scale=False, tol=1e-14).params, atol=1e-5
    )


def test_hubers_location_has_its_known_efficiency():
    loaded = study({"model": "const", "theta": {"const": 0}}, huber={})
    assert asd(loaded, "huber")["const"] ** -2 == pytest.approx(0.95, abs=3e-4)


def test_weights_give_weighted_least_squares(outcome_of):
    table = {"kind": weighted_square, "power": 2, "presample": "condition"}
    outcome, sample = outcome_of(study(AR, wls=table))
    y, x = regression(sample, 5)
    peer = sm.WLS(y, x, (1 + np.abs(x[:, 1])) ** -2).fit(cov_type="HC0")
    np.testing.assert_allclose([outcome.estimate[5], outcome.se[5, :, 0]], [peer.params, peer.bse], rtol=1e-5)
    alone, _ = outcome_of(study(AR, wls=table), replications=[5])
    np.testing.assert_array_equal(alone.se[0], outcome.se[5])


def test_a_loss_with_a_kink_is_quantile_regression(outcome_of):
    loaded = study(AR, quantile={"kind": check, "tau": 0.3, "presample": "condition", "se": []})
    outcome, sample = outcome_of(loaded)
    for row in range(8):
        y, x = regression(sample, row)
        costs, constraints = np.r_[0, 0, np.repeat([0.3, 0.7], len(y))], np.c_[x, np.eye(len(y)), -np.eye(len(y))]
        exact = optimize.linprog(costs, A_eq=constraints, b_eq=y, bounds=[(None, None)] * 2 + [(0, None)] * 2 * len(y))
        assert -1e-7 < outcome.objective[row] - exact.fun < 1e-3
    assert set(outcome.status) == {Status.OK}


def test_a_kink_has_its_limit_law_and_random_weighting():
    loaded = study({"model": "const", "theta": {"const": 0}}, median={"kind": check})
    assert loaded.se_kinds == ("random_weighting",)
    assert asd(loaded, "median")["const"] == pytest.approx(np.sqrt(np.pi / 2), rel=1e-5)


def test_self_weighting_restores_the_limit_law_under_heavy_tails(outcome_of):
    @m_estimator(weights=damped)
    def absolute(z):
        return np.abs(z)

    scenario, law = {"model": "ar(1)", "theta": {"ar1": 0.5}}, {"law": "t", "df": 1.2}
    loaded = study(scenario, law, 1000, slad={"kind": absolute, "power": 2, "se": []})
    errors = np.sqrt(1000) * (outcome_of(loaded, replications=range(600))[0].estimate[:, 0] - 0.5)
    assert errors.std() == pytest.approx(asd(loaded, "slad")["ar1"], rel=3 / np.sqrt(2 * 600))
    assert stats.normaltest(errors).pvalue > 1e-3


@pytest.mark.slow
def test_the_examples_errors_match_its_limit_law(outcome_of):
    loaded = study(GARCH, n=4000, self_weighted={})
    outcome, _ = outcome_of(loaded, replications=range(64))
    limit = np.array(list(asd(loaded, "self_weighted").values())) / np.sqrt(4000)
    np.testing.assert_allclose(np.median(outcome.se[..., 0], axis=0), limit, rtol=0.1)


@pytest.mark.parametrize(
    ("rho", "kinks", "bends"),
    [
        (lambda z: np.abs(z) + z**2, {0: 2}, []),
        (lambda z: np.maximum(np.abs(z) - 0.37, 0), {-0.37: 1, 0.37: 1}, []),
        (lambda z: np.minimum(z**2, 4) + z**2, {-2: -4, 2: -4}, []),
        (lambda z: np.where(np.abs(z) < 1.5, z**2 / 2, 1.5 * np.abs(z) - 1.125), {}, [-1.5, 1.5]),
        (lambda z: np.abs(z) ** 1.2, {}, []),
        (lambda z: 100 + 3 * np.log1p(z**2), {}, []),
    ],
)
def test_corners_are_found(rho, kinks, bends):
    loss = Loss(rho)
    assert not list(loss.problems())
    assert dict(loss.kinks) == pytest.approx(kinks, rel=1e-5)
    assert all(np.abs(np.subtract(loss.corners, bend)).min() < 1e-3 for bend in bends)


@pytest.mark.parametrize(
    ("rho", "weights", "options", "message"),
    [
        (lambda z: np.sqrt(np.abs(z)), None, {}, "cusp of infinite slope at z = 0"),
        (lambda z: z**2 + (z > 1), None, {}, "jumps at z = 1"),
        (lambda z: -(z**2), None, {}, "must be a loss"),
        (lambda z: np.log(np.cosh(z)), None, {}, "must be finite"),
        (lambda z: 1 - np.exp(-(z**2)), None, {}, "would fall to 0"),
        (lambda z: z**2, lambda past: np.abs(past.y()) < np.std(past.sample), {}, "depend on the others"),
        (lambda z: z**2, lambda past: past.y(0), {}, "the past alone"),
        (lambda z: z**2, lambda past: 1, {}, "must have the shape of past.y"),
        (lambda z: z**2, None, {"se": "hessian"}, "needs a likelihood, and own minimises a loss"),
        (lambda z: z**2, None, {"tests": {"lr": {"restriction": "ar1 = 0"}}}, "lr test needs a likelihood"),
        (lambda z: np.abs(z), None, {"se": "sandwich"}, "needs a smooth"),
    ],
)
def test_what_cannot_work_is_refused(rho, weights, options, message):
    with pytest.raises(InputError, match=message):
        study(GARCH, e={"kind": m_estimator(name="own", weights=weights)(rho), **options})


def test_a_negative_weight_fails_its_replication(outcome_of):
    signed = m_estimator(name="signed", weights=lambda past: past.y())(square)
    assert set(outcome_of(study(AR, e={"kind": signed}))[0].causes.values()) == {"a weight is negative or not finite"}


def test_a_loss_that_cannot_be_traced_still_fits(outcome_of):
    opaque = m_estimator(name="opaque")(lambda z: np.vectorize(lambda x: x * x / 2)(z))
    loaded = study(AR, n=50, own={"kind": opaque}, gqmle={})
    (own, _), (twin, _) = outcome_of(loaded, "own"), outcome_of(loaded, "gqmle")
    np.testing.assert_allclose(own.se, twin.se, rtol=1e-3)


def test_a_bootstrap_interval_of_a_weighted_fit(outcome_of):
    table = {"kind": weighted_square, "bootstrap": {"kind": "residual", "resamples": 199}}
    outcome, _ = outcome_of(study(AR, e=table))
    np.testing.assert_allclose(*outcome.se.mean(axis=0).T, rtol=0.15)
