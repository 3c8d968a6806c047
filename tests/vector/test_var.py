"""The vector autoregression against statsmodels, closed forms and long simulations."""

import numpy as np
import pytest
from statsmodels.tsa.api import VAR

import simstudy
from simstudy.fit_status import Status
from simstudy.inference.procedure.build import build_procedure
from simstudy.models.build import parse_model
from simstudy.models.process import Process, Sample
from simstudy.models.series import Series
from simstudy.registry import BUILT_IN
from tests.core import LAWS, procedure, simulate

A1 = np.array([[0.5, 0.1, 0.0], [0.4, 0.3, -0.2], [0.0, 0.2, -0.4]])
A2 = np.array([[0.0, 0.0, 0.1], [0.25, 0.0, 0.0], [-0.1, 0.0, 0.2]])
COV = np.array([[1.0, 0.7, -0.2], [0.7, 2.0, 0.3], [-0.2, 0.3, 0.5]])


def entries(**matrices):
    return {f"{name}_{i + 1}_{j + 1}": x for name, m in matrices.items() for (i, j), x in np.ndenumerate(m)}


def var2(law=LAWS["normal"], text="const + var(2)", burn_in=100, **theta):
    theta = entries(ar1=A1, ar2=A2, cov=COV) | ({"const": 0.5, "const_2": -1.0} if "const" in text else {}) | theta
    return Process.named(parse_model(BUILT_IN, text), theta, law, burn_in)


def results(fitting, sample, row=0):
    outcome = fitting.apply(sample, strict=True)
    return (dict(zip(fitting.quantities, each[row], strict=True)) for each in (outcome.estimate, outcome.se[..., 0]))


def test_a_path_follows_the_equation():
    sample = simulate(var2(burn_in=0), 30)
    y, shocks = np.vstack([np.zeros((2, 3)), sample.series.y[2]]), sample.innovations[2] @ np.linalg.cholesky(COV).T
    np.testing.assert_allclose(y[2:], [0.5, -1, 0.5] + y[1:-1] @ A1.T + y[:-2] @ A2.T + shocks, atol=1e-12)


def test_regenerating_from_the_residuals_gives_the_series_back():
    source = var2()
    sample, theta = simulate(source, 50), np.array(source.theta)
    z = source.model.filter(sample.series, theta, "zero").z
    np.testing.assert_allclose(z, sample.innovations[:, -48:], atol=1e-12)
    np.testing.assert_allclose(source.model.regenerate(sample.series, theta, "zero", z).y, sample.series.y, atol=1e-12)


@pytest.mark.parametrize("shocks", ["orthogonal", "unit"])
@pytest.mark.parametrize(("text", "p", "trend"), [("const + var(2)", 2, "c"), ("var(1)", 1, "n"), ("var(4)", 4, "n")])
def test_estimates_errors_and_responses_are_those_of_statsmodels(text, p, trend, shocks):
    source, orth = var2(), shocks == "orthogonal"
    sample = simulate(source, 150, replications=35)
    fitting = procedure(source, "ls", model=text, irf=6, shocks=shocks)
    (estimate, se), peer = results(fitting, sample, 33), VAR(sample.series.y[33]).fit(p, trend=trend)
    lagged = {f"ar{lag + 1}": each for lag, each in enumerate(peer.coefs)}
    for name, value in entries(**lagged, cov=np.triu(peer.sigma_u)).items():
        assert estimate.get(name, 0) == pytest.approx(value, abs=1e-11)
    errors = {f"ar{lag + 1}": each.T for lag, each in enumerate(peer.stderr_endog_lagged.reshape(p, 3, 3))}
    for name, value in entries(**errors).items():
        assert se[name] == pytest.approx(value, rel=1e-9)
    irf = peer.irf(6)
    for ours, theirs in ((estimate, irf.orth_irfs if orth else irf.irfs), (se, irf.stderr(orth=orth))):
        found = [ours[f"irf_{i + 1}_{j + 1}[{h}]"] for h, i, j in np.ndindex(theirs.shape)]
        np.testing.assert_allclose(found, theirs.ravel(), atol=1e-9)
    assert fitting.apply(sample).objective[33] == pytest.approx(-peer.llf, rel=1e-12)


def test_granger_causality_is_a_wald_test():
    source = var2()
    sample, restriction = simulate(source, 200), ["ar1_1_3 = 0", "ar2_1_3 = 0"]
    outcome = procedure(source, "ls", tests={"wald": {"restriction": restriction}}).apply(sample)
    peer = VAR(sample.series.y[0]).fit(2).test_causality(0, 2, kind="wald")
    assert (outcome.statistic[0, 0], outcome.pvalue[0, 0]) == pytest.approx((peer.test_statistic, peer.pvalue))


def test_the_spread_is_the_asd_and_the_sandwich_under_a_skewed_law():
    source, n = var2(simstudy.law("gumbel", normalize="variance")), 1000
    fitting = procedure(source, "ls", irf=3, se=["sandwich"])
    outcome, sd = fitting.apply(simulate(source, n, replications=1500)), fitting.asymptotics().sd
    asd = np.array([sd[name] for name in fitting.quantities]) / np.sqrt(n)
    np.testing.assert_allclose(outcome.estimate.std(axis=0), asd, rtol=0.08, atol=1e-12)
    np.testing.assert_allclose(np.sqrt(np.mean(outcome.se[..., 0] ** 2, axis=0)), asd, rtol=0.03, atol=1e-12)


@pytest.mark.parametrize(
    ("source", "options", "name", "note"),
    [
        (var2(ar1_1_1=1.2), {}, "ar1_1_1", "not stationary"),
        (var2(), {"model": "const + var(1)"}, "ar1_1_1", "does not contain"),
        (var2(), {"model": "var(2)"}, "ar1_1_1", "does not contain"),
        (var2(simstudy.law("t", df=3)), {}, "cov_1_1", "no fourth moment"),
        (var2(LAWS["stable"]), {}, "ar1_1_1", "no variance"),
    ],
)
def test_there_is_no_asd_where_theory_gives_none(source, options, name, note):
    assert note in procedure(source, "ls", **options).asymptotics().notes[name]


def test_levels_far_from_zero_and_explosive_paths_keep_their_digits():
    for source, shift in ((var2(), 1e7), (var2(ar1_1_1=1.05, burn_in=0), 0.0)):
        sample = simulate(source, 120)
        y = sample.series.y + shift
        estimate, _ = results(procedure(source, "ls"), Sample(Series(y), sample.streams))
        peer = VAR(y[0] - shift).fit(2)
        assert estimate["ar1_2_1"] == pytest.approx(peer.coefs[0, 1, 0], rel=1e-5)
        assert estimate["cov_1_1"] == pytest.approx(peer.sigma_u[0, 0], rel=1e-5)


def test_a_bad_replication_fails_alone_and_no_bit_depends_on_the_batch():
    source = var2()
    sample, fitting = simulate(source, 90, replications=40), procedure(source, "ls", irf=2, se=["ordinary", "sandwich"])
    sample.series.y[1, :, 2], sample.series.y[2, 5, 0] = 2 * sample.series.y[1, :, 0], np.inf
    whole, alone = fitting.apply(sample, strict=True), fitting.apply(sample.take(np.array([37])))
    assert np.flatnonzero(whole.status == Status.FAILED).tolist() == [1, 2]
    assert "collinear" in whole.causes[1]
    assert (whole.estimate[37].tobytes(), whole.se[37].tobytes()) == (alone.estimate.tobytes(), alone.se.tobytes())
    assert "too few" in fitting.apply(simulate(source, 8), strict=True).causes[0]


@pytest.mark.parametrize(
    ("text", "theta", "message"),
    [
        ("var(1)", {"ar1": 0.1, "cov": 1.0}, "say how many series"),
        ("var(1, series=2)", {"ar1": 0.1, "cov": 1.0}, "theta.cov: this matrix is not positive definite"),
        ("var(1)", {"ar1": 0.1, **entries(cov=np.array([[1, 0.2], [0.3, 1]]))}, "must be symmetric"),
        ("var(1)", entries(cov=np.eye(2)), "also needs ar1_1_1"),
        ("var(1, series=2)", entries(ar1=np.eye(3), cov=np.eye(2)), "unknown parameter"),
        ("var(1) + var(2)", {}, "one autoregression"),
        ("var(1) + ma(1)", {}, "the only part of the mean is const"),
        ("var(1) + garch(1,1)", {}, "add ccc or dcc"),
        ("var(1, series=1)", {}, "from 2 to"),
    ],
)
def test_a_bad_model_names_its_fault(text, theta, message):
    with pytest.raises(simstudy.InputError, match=message):
        Process.named(parse_model(BUILT_IN, text), theta, LAWS["normal"])


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("lad", {}, "lad fits one series"),
        ("ls", {"model": "ar(1)"}, "model of one series, but there are 3"),
        ("ls", {"model": "var(1, series=2)"}, "stated for 2 series"),
        ("ls", {"presample": "zero"}, "given its first observations"),
        ("ls", {"derived": "lyapunov"}, "lyapunov is for one series"),
        ("ls", {"irf": 500}, "irf: this makes"),
    ],
)
def test_what_is_for_one_series_is_refused(kind, options, message):
    with pytest.raises(simstudy.InputError, match=message):
        build_procedure(BUILT_IN, kind, options, var2())
