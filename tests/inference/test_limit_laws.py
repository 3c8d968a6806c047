"""Theoretical standard deviations against closed forms and against the spread of estimates."""

import numpy as np
import pytest
from scipy import special, stats

import simstudy
from tests.core import LAWS, procedure, process, simulate


def test_gaussian_arma_has_its_textbook_variances():
    ar, ma, omega = 0.5, 0.3, 2.0
    sd = procedure(process("arma(1,1) + arch(0)", (ar, ma, omega))).asymptotics().sd
    factor = (1 + ar * ma) / (ar + ma)
    expected = {
        "ar1": factor * np.sqrt(1 - ar**2),
        "ma1": factor * np.sqrt(1 - ma**2),
        "omega": omega * np.sqrt(2),
    }
    assert sd == pytest.approx(expected, rel=0.005)


def test_logistic_qmle_of_a_location_and_scale_follows_theorem_2():
    law, oracle = simstudy.law("t", df=3, normalize="logistic"), stats.t(3, scale=1.2454144)
    density = stats.logistic.pdf
    location = oracle.expect(lambda x: np.tanh(x / 2) ** 2) / (2 * oracle.expect(density)) ** 2
    tau = (
        oracle.expect(lambda x: (x * np.tanh(x / 2) - 1) ** 2)
        / (1 + 2 * oracle.expect(lambda x: x * x * density(x))) ** 2
    )
    sd = procedure(process("const + arch(0)", (1.0, 4.0), law), "lqmle").asymptotics().sd
    assert sd == pytest.approx({"const": np.sqrt(4 * location), "omega": np.sqrt(4 * tau) * 4}, rel=1e-5)


def test_the_shape_of_a_t_law_has_the_inverse_of_its_information():
    df = 5
    trigamma = special.polygamma(1, df / 2) - special.polygamma(1, (df + 1) / 2)
    information = trigamma / 4 - (df + 5) / (2 * df * (df + 1) * (df + 3))
    sd = procedure(process("const", law=LAWS["t"]), "mle", law="t").asymptotics().sd
    assert sd == pytest.approx({"const": np.sqrt((df + 3) / (df + 1)), "df": information**-0.5}, rel=1e-8)


@pytest.mark.parametrize(
    ("model", "theta", "law", "options"),
    [
        ("ar(1) + garch(1,1)", (0.4, 0.3, 0.2, 0.4), LAWS["uniform"].scaled(1.5), {"kind": "lqmle"}),
        ("const + dar(1,1)", (1.0, 0.4, 0.5, 0.2), LAWS["logistic"], {"kind": "gqmle"}),
        ("const + arch(1)", (0.2, 0.5, 0.3), LAWS["skew_t"], {"kind": "mle", "law": "skew_t"}),
    ],
)
def test_rescaled_estimates_are_centred_and_spread_as_theory_says(model, theta, law, options):
    source, n = process(model, theta, law), 4000
    method = procedure(source, rescale=True, **options)
    outcome, truth = (
        method.apply(simulate(source, n, replications=600)),
        np.array(list(method.truth().values())),
    )
    asd = np.array(list(method.asymptotics().sd.values())) / np.sqrt(n)
    assert np.all(np.abs(outcome.estimate.mean(axis=0) - truth) < 0.25 * asd)
    np.testing.assert_allclose(outcome.estimate.std(axis=0), asd, rtol=0.12)
    np.testing.assert_allclose(outcome.se[..., 0].mean(axis=0), asd, rtol=0.05)


@pytest.mark.parametrize(
    ("model", "theta", "law", "options", "quantity", "reason"),
    [
        ("garch(1,1)", None, simstudy.law("t", df=4), {}, "alpha1", "no finite variance"),
        ("dar(1,1)", (1, 0.5, 4), LAWS["normal"], {}, "omega", "explosive"),
        ("arch(1)", (1, 2 * np.exp(np.euler_gamma)), LAWS["normal"], {}, "alpha1", "exponent is 0"),
        ("garch(1,1)", None, LAWS["normal"], {"model": "arch(1)"}, "alpha1", "does not contain"),
        ("arch(1)", (1, 0.3), LAWS["normal"], {"model": "arch(2)"}, "alpha1", "alpha2 is not inside"),
        ("ar(1)", (1.0,), LAWS["normal"], {}, "ar1", "not stationary"),
        ("ar(1)", (0.5,), LAWS["stable"], {"kind": "mle", "law": "stable"}, "ar1", "infinite variance"),
        ("dar(2,1)", (0.3, 0.2, 1, 0.1), LAWS["stable"], {"kind": "mle", "law": "stable"}, "ar2", "infinite variance"),
        ("egarch(1,1)", (0, 0.3, 0, 0.8), LAWS["normal"], {"kind": "glad"}, "omega", "changes with σ"),
        ("const", None, LAWS["gumbel"], {}, "const", "not centred"),
        ("garch(1,1)", None, LAWS["normal"], {"fixed": {"beta1": 0.1}}, "omega", "do not meet"),
    ],
)
def test_where_theory_gives_nothing_the_reason_is_kept(model, theta, law, options, quantity, reason):
    theory = procedure(process(model, theta, law), **options).asymptotics()
    assert quantity not in theory.sd
    assert reason in theory.notes[quantity]


def test_a_law_off_the_scale_convention_is_announced():
    assert "1.291 σ" in procedure(process("garch(1,1)", law=LAWS["t"])).warnings()[0]  # √(5/3)
    assert not procedure(process("garch(1,1)", law=LAWS["t"]), rescale=True).warnings()
    assert not procedure(process("garch(1,1)", law=simstudy.law("normal", scale=1.75)), "lqmle").warnings()
