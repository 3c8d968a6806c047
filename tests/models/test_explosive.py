"""The limit moments of an explosive path, against the paper's formulas and a long simulation."""

import numpy as np
import pytest
from scipy import integrate

from simstudy.laws.build import law
from simstudy.models.build import parse_model
from simstudy.models.explosive import has_closed_form, limit_moments
from simstudy.models.lyapunov import lyapunov_exponent
from simstudy.models.process import Process
from simstudy.registry import BUILT_IN
from simstudy.streams import Streams


def test_the_formulas_of_theorem_2_under_the_cauchy_law():
    plus, minus, psi = 0.1, 0.2, 0.5

    def nu(rise, fall, i):
        def half(phi):
            return integrate.quad(lambda x: (psi / (phi * x * x + psi)) ** i / (1 + x * x), 0, np.inf)[0]

        return (half(rise) + half(fall)) / np.pi

    (n1, n2), (p1, p2), (m1, m2) = ([nu(*phis, i) for i in (1, 2)] for phis in ((plus, minus), (plus, 0), (0, minus)))

    def square(s1, s2):
        return (1 - 2 * s1 + s2) * (1 - n1) + 2 * (s1 - s2) * (1 - s1)

    both = (p1 - p2) * (1 - m1) + (m1 - m2) * (1 - p1)
    with_plus, with_minus = n2 * (1 - p1) + p1 - p2, n2 * (1 - m1) + m1 - m2
    numerators = [
        [square(p1, p2), both, with_plus],
        [both, square(m1, m2), with_minus],
        [with_plus, with_minus, n2 * (1 + n1)],
    ]
    theta = np.array([plus, minus, psi])
    first, second = limit_moments(parse_model(BUILT_IN, "agarch(1,1)"), (1, *theta), law("stable", alpha=1))
    np.testing.assert_allclose(2 * first[1:], [1 - p1, 1 - m1, n1] / (theta * (1 - n1)), rtol=1e-8)
    expected = numerators / (np.outer(theta, theta) * (1 - n1) * (1 - n2))
    np.testing.assert_allclose(4 * second[1:, 1:], expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("text", "theta", "innovation"),
    [
        ("agarch(1,1)", (0.1, 0.1, 0.2, 0.5), law("stable", alpha=1)),
        ("agarch(1,1)", (0.1, 0.1, 0.2, 0.5), law("stable", alpha=0.5)),
        ("agarch(1,1)", (0.1, 0.3, 0.1, 0.8), law("gumbel")),
        ("garch(1,1)", (0.1, 0.4, 0.8), law("normal")),
        ("avgarch(1,1)", (0.1, 0.4, 0.8), law("t", df=3)),
        ("arch(1)", (0.1, 5.0), law("normal")),
    ],
)
def test_against_a_long_simulation(text, theta, innovation):
    model = parse_model(BUILT_IN, text)
    assert has_closed_form(model)
    assert lyapunov_exponent(model, theta, innovation) > 0.05
    sample = Process(model, theta, innovation).simulate(Streams.keyed(1, replications=range(64)), 20_000)
    b = model.gradients(sample.series, np.array(theta), "zero").scale[:, :, 2000:]
    by_path = b.mean(axis=2), b @ b.swapaxes(1, 2) / b.shape[2]
    for exact, means in zip(limit_moments(model, theta, innovation), by_path, strict=True):
        assert np.all(np.abs(means.mean(axis=0) - exact) < 4 * means.std(axis=0) / 8 + 1e-9)


@pytest.mark.parametrize("text", ["garch(2,1)", "dar(1,1)", "ar(1) + garch(1,1)", "arch(0)", "ar(1)"])
def test_other_models_have_no_closed_form(text):
    assert not has_closed_form(parse_model(BUILT_IN, text))
