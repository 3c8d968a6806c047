"""numpy as people write it: each spelling is traced, and gives what it gives on arrays."""

import math
from dataclasses import dataclass

import numba
import numpy as np
import pytest
from scipy import special, stats

import simstudy
from simstudy.compiler.graph import TIME, given
from simstudy.compiler.kernel import Inputs, Kernel
from simstudy.compiler.scan import Scan
from simstudy.compiler.symbol import Symbol, Untraceable
from simstudy.compiler.tracing import formula_from, tracing
from simstudy.extend import Law, ModelPart, Parameter
from simstudy.inference.forecasts.moments import in_last_frame
from simstudy.laws.traced import is_traceable
from simstudy.models.lyapunov import lyapunov_exponent
from tests.compiler.test_own_parts import OF_GARCH, THETA, part, source_of, variance
from tests.core import procedure, process, simulate

W = np.array([0.5, 0.3, 0.2])


def masked(a, b, t):
    out, low = np.empty(a.shape), a < 0
    out[low] = b[low] * a[low] ** 2
    out[~low] = 1.5
    out[out > 1] += np.ones_like(a)[out > 1]
    return out


def copied(a, b, t):
    twice, same = np.array(a), np.asarray(b)
    twice *= 2
    same += 1
    return twice + a * b


def by_rows(a, b, t):
    rows = np.zeros((3, a.size))
    rows[0], rows[2] = a, b
    return special.expit(W @ rows) + np.where(rows > 0, W[:, None], rows).sum(axis=0)


def by_season(a, b, t):
    if t == 0:
        return np.sqrt(abs(a))
    return {"s0": a, "s1": b, "s2": 2}[f"s{t % 3}"] * W[(t + 1) % 3] + (b if t % 4 and t > 2 else 0)


def guarded(a, b, t):
    if np.any(np.isnan(a)) or not np.isfinite(b).all():
        raise ValueError("not finite")
    if (a < 0).any():
        b[a < 0] = 0
    return np.exp(b)


IDIOMS = {
    **{each.__name__: each for each in (masked, copied, by_rows, by_season, guarded)},
    "len": lambda a, b, t: np.ones(len(a)) * b + np.full(np.shape(a), 2) + np.broadcast_to(b, a.shape) + np.ndim(a),
    "out": lambda a, b, t: np.divide(a, b, out=np.zeros_like(a), where=b > 0),
    "mean": lambda a, b, t: np.mean([a, b, a * b], axis=0) + np.array([a, b]).max(axis=0) + np.prod([a, b], axis=0),
    "count": lambda a, b, t: np.sum([a > -9, b > 0], axis=0),
    "columns": lambda a, b, t: np.sum(np.column_stack([a, b, a]) * W, axis=1) + np.stack([a, b, b], axis=-1) @ W,
    "dot": lambda a, b, t: np.dot(W, [a, b, b]) + np.einsum("i,ij->j", W, np.vstack([a, a, b])),
    "new axis": lambda a, b, t: (a[:, None] ** np.arange(3)).dot(W),
    "piecewise": lambda a, b, t: np.piecewise(a, [a < 1, a < -1], [np.square, 4.0, np.log]),
    "regimes": lambda a, b, t: np.choose((a > 0).astype(int), [a, b]) + W[(a > 0) * 1 + (b > 1) * 1],
    "interp": lambda a, b, t: np.interp(a, [-1, 0, 2], [3, 1, 2]) + np.round(b, 1) + np.isclose(a, b, atol=1),
    "math": lambda a, b, t: a * math.sin(2 * math.pi * t / 12) + math.log(t + 1),
    "normal": lambda a, b, t: stats.norm.cdf(a, b) + stats.norm(1, 2).pdf(a) + stats.norm.logsf(b) + stats.t.sf(a, 4),
    "others": lambda a, b, t: stats.skewnorm.logpdf(a, b) + stats.gamma.pdf(a, 2.5) + stats.expon.cdf(b),
    "counts": lambda a, b, t: stats.poisson.logpmf(t, np.exp(a)) + stats.nbinom.logpmf(t, 2.5, special.expit(b)),
    "mixture": lambda a, b, t: special.logsumexp([a, b], axis=0),
    "Bessel": lambda a, b, t: special.kv(1, abs(a)) + special.kve(0, abs(b)) + special.iv(1, a) + special.kv(2, t + 1),
}


def formula(code):
    with tracing():
        return formula_from(code, Symbol(given("a")), Symbol(given("b")), Symbol(TIME))


def values_of(formulas, a, b):
    return Kernel(Scan({}, paths=formulas))(Inputs(np.arange(len(a)), 8, {"a": a, "b": b}, {})).paths


def test_each_idiom_gives_what_it_does_on_arrays():
    a, b = np.random.default_rng(0).normal(0, 1.5, (2, 40))
    for (name, code), found in zip(IDIOMS.items(), values_of([*map(formula, IDIOMS.values())], a, b), strict=True):
        expected = np.column_stack([code(a.copy(), b.copy(), t) + 0 * a for t in range(8)])
        np.testing.assert_allclose(found, expected, rtol=1e-11, err_msg=name)


def test_a_guard_that_raises_gives_nan():
    (found,) = values_of([formula(guarded)], np.array([1.0, np.nan]), np.zeros(2))
    np.testing.assert_array_equal(found[:, 0], [1, np.nan])


@numba.vectorize(["f8(f8)"])
def gamma(x):
    return x * x


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        (lambda a, b, t: a - a.mean(), "mixes the paths"),
        (lambda a, b, t: a - np.sum(a), "mixes the paths"),
        (lambda a, b, t: a[0], "by their place"),
        (lambda a, b, t: sum(a for _ in range(t)), "needs a plain number"),
        (lambda a, b, t: W[int(t / 2 % 3)], "IndexError|needs a plain number"),
        (lambda a, b, t: sum(a for k in range(20) if t > k), "more than 128 ways"),
        (lambda a, b, t: np.sort(a) if t else b, "numpy.sort has no formula"),
        (lambda a, b, t: gamma(a), "gamma is no function of numpy"),
        (lambda a, b, t: a * numba.njit(lambda: math.cos(0))(), "it calls a numba function"),
    ],
)
def test_what_has_no_formula_is_refused(code, cause):
    with pytest.raises(Untraceable, match=f"test_idioms.py, line .*({cause})"):
        formula(code)


def adding_to_theta(theta, past):
    h, news = theta["omega"], past.e()
    news **= 2
    h += theta["alpha1"] * news + theta["beta1"] * past.sigma() ** 2
    return np.sqrt(h)


def test_code_may_write_into_what_it_is_given():
    own, twin = source_of(part(adding_to_theta)), source_of(part(adding_to_theta))
    twin.model.runner.obstacle = "it is the plain twin"
    assert own.model.runner.obstacle is None
    for each in (own, twin):
        np.testing.assert_allclose(simulate(each, 50).series.y, simulate(process("garch(1,1)", THETA), 50).series.y)


def test_a_threshold_in_time_falls_where_it_does_in_numpy():
    source = source_of(part(lambda theta, past: theta["omega"] + (past.time / 49 >= 1)))
    sample = simulate(source, 50, replications=1)
    np.testing.assert_allclose((sample.series.y / sample.innovations)[0, 47:], [0.1, 1.1, 1.1])


def test_the_check_reaches_the_longest_lag():
    def scale(theta, past):
        return np.sqrt(variance(theta, past) + past.y(40) ** 2 * isinstance(past.y(), np.ndarray))

    assert "disagree" in source_of(part(scale)).model.runner.obstacle


def test_a_chaotic_map_is_no_false_alarm():
    def mean(self, theta, past):
        return np.sin(90 * theta["omega"] * past.y() + 30 * past.y())

    assert source_of(part(lambda theta, past: 0.1, mean=mean)).model.runner.obstacle is None


@pytest.mark.parametrize(
    "member", [0.02, {"omega": 1}, lambda self: 1, lambda self, theta, past: past.y(), staticmethod(lambda: 1)]
)
def test_a_part_may_use_the_names_of_optional_members_for_its_own_ends(member):
    names = ("starting_values", "growth_rate", "unfit_for", "carry_over", "uses_law", "states", "draw", "log_density")
    kind = part(lambda theta, past: np.sqrt(variance(theta, past)), **dict.fromkeys(names, member))
    source = source_of(kind)
    assert source.model.under(source.law) is source.model
    assert math.isnan(lyapunov_exponent(source.model, THETA, source.law))
    assert np.isfinite(procedure(source).apply(simulate(source, 300, replications=1)).estimate).all()


def test_a_law_may_check_its_shapes():
    @dataclass(frozen=True)
    class Checked(Law):
        name, shapes = "checked", (Parameter("width", start=1.0, lower=0.01),)
        width: float = 1.0

        def __post_init__(self):
            if self.width <= 0:
                raise simstudy.InputError("the width must be positive")

        def logpdf(self, x):
            return stats.norm.logpdf(x / self.width) - math.log(self.width)

        def cdf(self, x):
            return stats.norm.cdf(x, 0, self.width)

        def ppf(self, p):
            return stats.norm.ppf(p, 0, self.width)

    y = np.random.default_rng(0).normal(1, 3, 200)
    assert is_traceable(Checked())
    fit = simstudy.fit(y, "const", "mle", law="checked", plugins=[Checked])
    assert fit.estimate == pytest.approx({"const": y.mean(), "width": y.std()})


def test_the_normal_distribution_function_is_right_far_into_its_tails():
    a = np.linspace(-37, 37, 2001)
    functions = special.ndtr, special.log_ndtr
    for f, found in zip(
        functions, values_of([formula(lambda a, b, t, f=f: f(a)) for f in functions], a, a), strict=True
    ):
        np.testing.assert_allclose(found[:, 0], f(a), rtol=1e-12)
        np.testing.assert_allclose(found[abs(a) < 3, 0], f(a[abs(a) < 3]), rtol=2e-14)


@pytest.mark.parametrize("unit", [0.01, 1, 1000])
def test_a_scale_that_declares_nothing_finds_its_optimum_in_any_units(unit):
    theta, bare = (0.05 * unit**2, 0.1, 0.85), tuple(Parameter(each.name) for each in OF_GARCH)
    own = source_of(part(lambda theta, past: np.sqrt(variance(theta, past)), bare), theta)
    ours, theirs = (procedure(each).apply(simulate(each, 2000)) for each in (own, process("garch(1,1)", theta)))
    np.testing.assert_allclose(ours.estimate, theirs.estimate, rtol=1e-3)


def test_a_threshold_does_not_run_off_when_the_regimes_start_alike():
    def mean(self, theta, past):
        weight = special.expit(5 * (past.y(2) - theta["c"]))
        return (theta["a"] * (1 - weight) + theta["b"] * weight) * past.y()

    parameters = Parameter("a", start=0.1), Parameter("b", start=0.1), Parameter("c", units=1)
    source = source_of(type("Lstar", (ModelPart,), {"parameters": parameters, "mean": mean}), (0.6, -0.3, 0.0))
    assert np.abs(procedure(source).apply(simulate(source, 1000, replications=16)).estimate - source.theta).max() < 0.3


def test_a_forecast_gives_a_part_one_entry_for_each_path_and_the_right_time():
    def mean(self, theta, past):
        lags = np.column_stack([past.y(1), past.y(2), theta["a"]])
        lags[:, 0] *= past.t % 7
        return lags @ W

    kind = type("Weekly", (ModelPart,), {"parameters": (Parameter("a"),), "mean": mean})
    source, theta = source_of(kind, (1.0,)), np.array([[1.0], [2.0]])
    series = simulate(source, 30, replications=2).series
    first = 0.5 * 2 * series.y[:, -1] + 0.3 * series.y[:, -2] + 0.2 * theta[:, 0]
    second = 0.5 * 3 * first + 0.3 * series.y[:, -1] + 0.2 * theta[:, 0]
    found = in_last_frame(source.model, source.law, series, theta, "zero", 2)
    np.testing.assert_allclose(found.mean, np.c_[first, second], atol=1e-9)


def test_a_part_may_take_its_constants_from_a_numba_function():
    one = numba.njit(lambda x: math.cos(x))
    source = source_of(part(lambda theta, past: one(0.0) * np.sqrt(variance(theta, past))))
    assert source.model.runner.obstacle is None
