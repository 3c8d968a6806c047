import mpmath
import numpy as np
import pytest

from simstudy.kernels.elementary import exp, log, log1p, sin_cos
from simstudy.kernels.grids import grid, workspace
from simstudy.kernels.jit import kernel
from simstudy.kernels.lanes import WIDTH


@kernel
def _all_functions(points, results):
    x, out = grid(points), grid(results)
    for i in range(len(points)):
        out[0, i], out[1, i], out[2, i] = exp(x[i]), log(x[i]), log1p(x[i])
        out[3, i], out[4, i] = sin_cos(x[i])


def evaluate(name, x):
    points, results = workspace(-(-len(x) // WIDTH)), workspace(5, -(-len(x) // WIDTH))
    points.flat[: len(x)] = x
    _all_functions(points, results)
    return results[["exp", "log", "log1p", "sin", "cos"].index(name)].ravel()[: len(x)]


@pytest.mark.parametrize(
    ("name", "x", "absolute"),
    [
        ("exp", np.linspace(-708, 709, 501), 0),
        ("exp", np.linspace(-1, 1, 501), 0),
        ("log", np.geomspace(1e-307, 1e308, 501), 0),
        ("log", np.linspace(0.5, 2, 501), 0),
        ("log1p", np.geomspace(1e-300, 1e300, 501), 0),
        ("log1p", np.linspace(-0.99, 1, 501), 0),
        ("sin", np.linspace(-np.pi / 2, np.pi / 2, 501), 3e-16),
        ("cos", np.linspace(-np.pi / 2, np.pi / 2, 501), 3e-16),
    ],
)
def test_functions_match_mpmath(name, x, absolute):
    with mpmath.workdps(40):
        exact = [float(getattr(mpmath, name)(mpmath.mpf(each))) for each in x]
    np.testing.assert_allclose(evaluate(name, x), exact, rtol=7e-16, atol=absolute)


def test_infinities_and_nan_keep_their_meaning():
    x = [np.nan, np.inf, -np.inf, 0.0, -1.0]
    np.testing.assert_array_equal(evaluate("log", x), [np.nan, np.inf, np.nan, -np.inf, np.nan])
    np.testing.assert_array_equal(evaluate("exp", x[:4]), [np.nan, np.inf, 0, 1])
    np.testing.assert_array_equal(evaluate("log1p", x), [np.nan, np.inf, np.nan, 0, -np.inf])
