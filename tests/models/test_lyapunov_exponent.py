import numpy as np
import pytest

import simstudy
from simstudy.models.lyapunov import lyapunov_exponent
from tests.core import process

NORMAL = simstudy.law("normal")


def exponent(model, theta, law=NORMAL):
    return lyapunov_exponent(process(model, theta).model, theta, law)


@pytest.mark.parametrize(
    ("model", "theta", "law", "expected", "tolerance"),
    [
        ("arch(1)", (1, 2 * np.exp(np.euler_gamma)), NORMAL, 0.0, 1e-9),
        ("garch(1,1)", (1, 0.3, 0.4), simstudy.law("t", df=1), 2 * np.log(0.3**0.5 + 0.4**0.5), 1e-9),
        ("dar(1,1)", (0.5, 1, 0.6), simstudy.law("t", df=1), np.log(0.5**2 + 0.6) / 2, 1e-9),
        ("agarch(1,1)", (0.2, 0.1, 0.2, 0.5), simstudy.law("stable", alpha=1.5), -0.179610, 1e-6),
        ("dar(1,1)", (0.7, 0.5, 0.4), simstudy.law("laplace"), -0.43984, 1e-5),
        ("dar(1,1)", (1.0, 0.5, 3.0), simstudy.law("t", df=3, normalize="abs_mean"), 0.18326, 1e-5),
    ],
)
def test_first_order_exponents_match_known_values(model, theta, law, expected, tolerance):
    assert exponent(model, theta, law) == pytest.approx(expected, abs=tolerance)


def test_higher_orders_reduce_to_the_first():
    assert exponent("garch(2,2)", (1, 0.2, 0, 0.6, 0)) == pytest.approx(exponent("garch(1,1)", (1, 0.2, 0.6)), abs=2e-3)
    assert exponent("dar(2,2)", (0.5, 0, 1, 0.4, 0)) == pytest.approx(exponent("dar(1,1)", (0.5, 1, 0.4)), abs=4e-3)


def test_without_shocks_the_exponent_is_that_of_the_largest_root():
    root = max(np.roots([1, -0.5, -0.3]))
    assert exponent("garch(1,2)", (1, 0, 0.5, 0.3)) == pytest.approx(np.log(root), abs=1e-9)
    assert np.isnan(exponent("arma(1,1)", (0.5, 0.2)))
