"""Random formulas: their compiled values against numpy, and their derivatives against finite differences."""

import numpy as np
import pytest
from scipy import special

from simstudy.compiler.cache import folder
from simstudy.compiler.graph import column, given
from simstudy.compiler.kernel import Inputs, Kernel
from simstudy.compiler.objective import Objective, pass_of, unpacked
from simstudy.compiler.recurrence import Recurrence
from simstudy.compiler.scan import Scan
from simstudy.compiler.symbol import Symbol, number_of

UNARY = {
    **{f.__name__: f for f in (np.negative, np.abs, np.sqrt, np.exp, np.expm1, np.log, np.log1p, np.tanh, np.square)},
    **{f.__name__: f for f in (np.sin, np.cos, np.arctan, np.sinh, np.cosh, np.arcsinh, np.arctanh, np.sign, np.cbrt)},
    **{f.__name__: f for f in (special.expit, special.log_expit, special.logit, special.erf, special.ndtr)},
    **{f.__name__: f for f in (special.log_ndtr, special.gammaln, special.psi, np.floor, np.ceil, np.log10)},
    "inverse": lambda x: 1 / x,
    "cube": lambda x: x**3,
    "root": lambda x: x**-0.5,
    "fractional": lambda x: x**1.7,
    "two_to": lambda x: 2.0**x,
    "clip": lambda x: np.clip(x, -0.5, 1.5),
    "rise": lambda x: np.maximum(x, 0) ** 2,
    "fall": lambda x: (x < 0) * x,
}
BINARY = {
    **{f.__name__: f for f in (np.add, np.subtract, np.multiply, np.divide, np.maximum, np.minimum, np.hypot)},
    **{f.__name__: f for f in (np.logaddexp, np.fmax, special.xlogy, special.betaln, np.arctan2)},
    "power": lambda a, b: np.abs(a) ** b,
    "where": lambda a, b: np.where((a > 0) & (b != 1), np.sqrt(a), b),
    "select": lambda a, b: np.select([a < -1, a < b], [b, a * b], 0.5),
}
EDGES = [0.0, 1.0, -1.0, 2.0, -3.0, 0.5, 1e-9, -1e-9, 1e-200, 40.0, -40.0, 700.0, -700.0, 800.0, -800.0, 1e100, -1e100]
EDGES += [np.inf, -np.inf, np.nan]
A, B, X = Symbol(given("a")), Symbol(given("b")), Symbol(column("x"))


def values_of(symbols, **named):
    """Each formula at the points a and b."""
    count = len(named["a"])
    return Kernel(Scan({}, paths=[*map(number_of, symbols)]))(Inputs(np.arange(count), 1, named, {})).paths[..., 0]


def test_each_function_agrees_with_numpy_at_zeros_overflow_and_nan():
    a, b = (
        np.concatenate([each.ravel(), np.random.default_rng(i).standard_t(2, 500)])
        for i, each in enumerate(np.meshgrid(EDGES, EDGES))
    )
    functions = {name: lambda a, b, f=f: f(a) for name, f in UNARY.items()} | BINARY | {"signed": np.power}
    found = values_of([f(A, B) for f in functions.values()], a=a, b=b)
    for (name, f), values in zip(functions.items(), found, strict=True):
        with np.errstate(all="ignore"):
            np.testing.assert_allclose(values, f(a, b), rtol=1e-12, atol=1e-300, err_msg=name)


def random_formula(rng, depth):
    """A function of a, b, x, and of a factor for every intermediate result, which shows what rounding can do."""
    if depth == 0:
        i, c = rng.integers(5), round(rng.normal(), 1)
        return lambda a, b, x, blur: (a, b, x, a + c, x * b)[i]
    if rng.random() < 0.45:
        f, inner = list(UNARY.values())[rng.integers(len(UNARY))], random_formula(rng, depth - 1)
        return lambda *leaves: f(inner(*leaves)) * leaves[-1]
    choices = [*BINARY.values(), *[np.add, np.multiply] * 4]
    f, left, right = (
        choices[rng.integers(len(choices))],
        random_formula(rng, depth - 1),
        random_formula(rng, rng.integers(depth)),
    )
    return lambda *leaves: f(left(*leaves), right(*leaves)) * leaves[-1]


def expansion(term, a, b, x):
    objective = Objective(Recurrence(()), number_of(term), (A.node, B.node))
    return unpacked(
        pass_of(objective, 2)(Inputs(np.arange(len(a)), 1, {"a": a, "b": b}, {"x": x[:, None].copy()})).totals, 2
    )


@pytest.mark.parametrize("seed", range(8))
def test_random_formulas_have_numpys_values_and_the_slopes_of_those(seed):
    rng, checked = np.random.default_rng(seed), 0
    for _ in range(8):
        f, (a, b, x) = random_formula(rng, 4), rng.normal(0.5, 1.5, (3, 200))
        value, gradient, hessian, _ = expansion(f(A, B, X, 1), a, b, x)
        with np.errstate(all="ignore"):
            expected = f(a, b, x, 1)
            steady = np.isclose(f(a, b, x, 1 - 1e-14), expected, rtol=1e-9, atol=1e-12)
            np.testing.assert_allclose(
                value[steady & np.isfinite(expected)], expected[steady & np.isfinite(expected)], rtol=1e-7, atol=1e-9
            )
            assert not np.isfinite(value[np.isnan(expected)]).any()
            coarse, fine = (differences(f, a, b, x, h) for h in (4e-4, 1e-4))
        # Differences are an oracle only where two steps agree, which leaves out the points next to a kink or a pole.
        sure = np.isclose(coarse, fine, rtol=1e-4, atol=1e-5).all(axis=1) & (np.abs(expected) < 1e3) & steady
        exact = np.column_stack([gradient, hessian[:, 0, 0], hessian[:, 1, 0], hessian[:, 1, 1]])
        np.testing.assert_allclose(exact[sure], fine[sure], rtol=1e-3, atol=1e-4)
        checked += sure.sum()
    assert checked > 300


def differences(f, a, b, x, h):
    def at(i, j):
        return f(a + i * h, b + j * h, x, 1)

    first = [(at(1, 0) - at(-1, 0)) / (2 * h), (at(0, 1) - at(0, -1)) / (2 * h)]
    mixed = (at(1, 1) + at(-1, -1) - at(1, -1) - at(-1, 1)) / (4 * h * h)
    return np.column_stack(
        [*first, (at(1, 0) + at(-1, 0) - 2 * at(0, 0)) / h**2, mixed, (at(0, 1) + at(0, -1) - 2 * at(0, 0)) / h**2]
    )


@pytest.mark.parametrize(
    ("term", "x", "gradient", "curvature"),
    [
        (lambda: (abs(X) - A * X) ** B, 0.0, [0, 0], 0),
        (lambda: np.sqrt(np.maximum(A * X, 0)), -1.0, [0, 0], 0),
        (lambda: B / (1 + np.exp(A * X)), 1e4, [0, 0], 0),
        (lambda: B * np.exp(-A * X * X), 1e200, [0, 0], 0),
        (lambda: np.where(X > 0, np.log(A * X), B * A), -1.0, [1.5, 0.5], 0),
        (lambda: abs(A - X) + 2 * np.log1p(np.exp(-abs(A - X))), 0.5, [0, 0], 0.5),
        (lambda: np.logaddexp(A, X), 0.5, [0.5, 0], 0.25),
    ],
)
def test_derivatives_at_a_kink_or_an_overflow_are_their_limits(term, x, gradient, curvature):
    _, found, hessian, _ = expansion(term(), np.array([0.5]), np.array([1.5]), np.array([x]))
    np.testing.assert_allclose([*found[0], hessian[0, 0, 0]], [*gradient, curvature], atol=1e-15)


def test_a_sum_of_logarithms_is_not_finite_if_one_of_them_is_not():
    x = np.random.default_rng(0).lognormal(0, 30, (5, 3000))
    x[1:, 7] = 0, np.inf, np.nan, -1
    x[4, 9] = -1
    total = Kernel(Scan({}, [number_of(np.log(X))]))(Inputs(np.arange(5), 3000, {}, {"x": x})).totals[0]
    assert total[0] == pytest.approx(np.log(x[0]).sum(), rel=1e-13)
    assert not np.isfinite(total[1:]).any()


def test_formulas_in_the_data_alone_round_as_numpy_does():
    x = np.arange(2000.0)[None]
    formulas = [lambda x: np.floor(x / 49), lambda x: 0.1 * x - 3 >= 0, lambda x: x % 12, lambda x: x / (x + 0) >= 1]
    found = Kernel(Scan({}, paths=[number_of(f(X)) for f in formulas]))(Inputs(np.arange(1), 2000, {}, {"x": x})).paths
    with np.errstate(invalid="ignore"):
        np.testing.assert_array_equal(found, [f(x) for f in formulas])


def test_machine_code_is_kept_on_disk_and_a_damaged_file_is_replaced(tmp_path, monkeypatch):
    monkeypatch.setenv("SIMSTUDY_CACHE_DIR", str(tmp_path))
    assert values_of([A * 3], a=np.ones(1)) == 3
    (file,) = folder().iterdir()
    whole = file.read_bytes()
    for damaged in (b"", whole[:-9], whole[:40] + bytes(len(whole) - 40)):
        file.write_bytes(damaged)
        assert values_of([A * 3], a=np.ones(1)) == 3
        assert file.read_bytes() == whole
    assert values_of([A * 4], a=np.ones(1)) == 4
    monkeypatch.setattr("simstudy.compiler.kernel.module_of", None)
    assert values_of([A * 3], a=np.ones(1)) == 3
