"""Users' models and laws: compiled as they stand, or run in numpy with the reason."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import special, stats

import simstudy
from simstudy.estimators.likelihood.criteria import obstacle
from simstudy.extend import DensityModel, Law, ModelPart, Parameter, state
from simstudy.models.garch import Garch
from simstudy.models.model import Model
from simstudy.models.process import Process
from tests.core import LAWS, procedure, process, simulate

OF_GARCH = (
    Parameter("omega", start=0.1, lower=1e-8, units=2, scale_power=2),
    Parameter("alpha1", start=0.1, lower=0, scale_power=2),
    Parameter("beta1", start=0.8, lower=0, upper=0.9999),
)
THETA = (0.1, 0.15, 0.7)


def part(scale, parameters=OF_GARCH, **members):
    methods = {"scale": lambda self, theta, past: scale(theta, past)}
    return type("Own", (ModelPart,), {"name": "own", "parameters": parameters, **methods, **members})


def source_of(kind, theta=THETA, law=LAWS["normal"], burn_in=0):
    return Process(Model("own", (kind(),)), theta, law, burn_in)


def variance(theta, past):
    return theta["omega"] + theta["alpha1"] * past.e(1) ** 2 + theta["beta1"] * past.sigma(1) ** 2


def in_place(theta, past):
    h = np.zeros_like(past.y(1))
    h += theta["omega"]
    h += np.sum([theta["alpha1"] * np.square(past.e()), theta["beta1"] * past.sigma() * past.sigma()], axis=0)
    return np.asarray(h, dtype=float) ** 0.5


SPELLINGS = {
    "plain": lambda theta, past: np.sqrt(variance(theta, past)),
    "in place": in_place,
    "by logarithms": lambda theta, past: np.exp(0.5 * np.log(variance(theta, past))),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_garch_as_a_formula_is_the_built_in_one(spelling):
    own, built_in = source_of(part(SPELLINGS[spelling]), burn_in=50), process("garch(1,1)", THETA, burn_in=50)
    assert own.model.runner.obstacle is None
    np.testing.assert_allclose(simulate(own, 2000).series.y, simulate(built_in, 2000).series.y, rtol=1e-11)
    ours, theirs = (procedure(each, presample="sample").apply(simulate(each, 2000)) for each in (own, built_in))
    np.testing.assert_allclose(ours.estimate, theirs.estimate, rtol=2e-4)
    np.testing.assert_allclose(ours.se, theirs.se, rtol=1e-3)


def test_a_formula_follows_its_path_beyond_float64():
    theta, law = (0.1, 3.0, 0.7), simstudy.law("t", df=1)
    own, built_in = source_of(part(SPELLINGS["plain"]), theta, law), process("garch(1,1)", theta, law)
    series = simulate(own, 1500).series
    assert np.isinf(series.y).any()
    np.testing.assert_allclose(series.log_abs(), simulate(built_in, 1500).series.log_abs(), rtol=1e-11, atol=1e-11)


def test_a_replication_has_the_same_bits_in_any_batch():
    kind = part(lambda theta, past: np.sqrt(variance(theta, past) + 0.1 * np.sin(past.y(2)) ** 2))
    fitting, sample = procedure(source_of(kind)), simulate(source_of(kind), 300, replications=37)
    whole = fitting.apply(sample)
    for rows in ([36], [5, 2, 30], list(range(3, 22))):
        some = fitting.apply(sample.take(np.array(rows)))
        np.testing.assert_array_equal(some.estimate, whole.estimate[rows])
        np.testing.assert_array_equal(some.se, whole.se[rows])


def looping(theta, past):
    return np.sqrt(np.array([float(each) for each in variance(theta, past)]))


def deceiving(theta, past):
    return np.sqrt(variance(theta, past)) * (1 if isinstance(past.y(), np.ndarray) else 1.01)


@pytest.mark.parametrize(
    ("scale", "cause"),
    [
        (looping, r"test_own_parts.py, line \d+ \(`return np.sqrt.*`\): it loops over the paths"),
        (deceiving, "its formula and its numpy code disagree"),
    ],
)
def test_what_cannot_be_traced_runs_in_numpy_and_says_why(scale, cause):
    own, built_in = source_of(part(scale)), process("garch(1,1)", THETA)
    (warning,) = procedure(own).warnings()
    assert "100 times slower" in warning
    assert re.search(cause, warning)
    ours, theirs = (procedure(each).apply(simulate(each, 300, replications=2)) for each in (own, built_in))
    np.testing.assert_allclose(ours.estimate, theirs.estimate, rtol=1e-3)


def test_a_part_that_keeps_state_in_itself_is_not_trusted_and_not_spoilt():
    class Counting(ModelPart):
        parameters = (Parameter("slope"),)
        calls = 0

        def mean(self, theta, past):
            self.calls += 1
            self.last = past.y()
            return theta["slope"] * self.calls

    model = Model("counting", (Counting(),))
    assert "disagree" in model.runner.obstacle
    assert isinstance(model.parts[0].last, np.ndarray)


def test_an_edited_plug_in_never_meets_stale_code(tmp_path):
    code = "from simstudy.extend import *\nclass M(ModelPart):\n name = 'm'\n parameters = (Parameter('a'),)\n"
    code += " def mean(self, theta, past): return {} * theta['a']\n"
    found = []
    for factor in (1.0, 4.0):
        (tmp_path / "m.py").write_text(code.format(factor))
        found.append(simstudy.fit(np.arange(41.0), "m", plugins=[str(tmp_path / "m.py")]).estimate["a"])
    assert found == pytest.approx([20, 5])


class Component(ModelPart):
    """Engle and Lee's component GARCH."""

    parameters = (*OF_GARCH, Parameter("rho", start=0.95, lower=0, upper=0.9999), Parameter("phi", start=0.02))

    @state(presample=lambda theta, past: theta["omega"] / (1 - theta["rho"]))
    def level(self, theta, past):
        return theta["omega"] + theta["rho"] * past.state("level") + theta["phi"] * (past.e() ** 2 - past.sigma() ** 2)

    def scale(self, theta, past):
        q = past.state("level")
        passing = theta["alpha1"] * (past.e() ** 2 - q) + theta["beta1"] * (past.sigma() ** 2 - q)
        return np.sqrt(past.state("level", 0) + passing)


def test_a_state_follows_its_equation_from_its_presample():
    source = source_of(Component, (0.02, 0.1, 0.6, 0.98, 0.03))
    sample, (q, h, e), y = simulate(source, 60, replications=1), (1.0, 0.0, 0.0), []
    for eta in sample.innovations[0]:
        level = 0.02 + 0.98 * q + 0.03 * (e**2 - h)
        q, h = level, level + 0.1 * (e**2 - q) + 0.6 * (h - q)
        y.append(e := math.sqrt(h) * eta)
    assert source.model.runner.obstacle is None
    np.testing.assert_allclose(sample.series.y[0], y)
    twin = replace(source.model)
    twin.runner.obstacle = "it is the plain twin"
    for presample in ("sample", "condition"):
        ours, theirs = (
            each.gradients(sample.series, np.array(source.theta), presample) for each in (source.model, twin)
        )
        np.testing.assert_allclose(ours.scale, theirs.scale, atol=1e-6)


def test_a_state_that_needs_itself_is_refused():
    kind = part(lambda theta, past: past.state("h", 0), h=state(lambda self, theta, past: past.sigma(0)))
    with pytest.raises(simstudy.InputError, match="read before it is settled"):
        simulate(source_of(kind), 10)


class Logit(DensityModel):
    name = "logit"
    parameters = (Parameter("a"), Parameter("b"))

    def mean(self, theta, past):
        return special.expit(theta["a"] + theta["b"] * past.y())

    def log_density(self, theta, past):
        p = self.mean(theta, past)
        return np.where(past.y(0) == 1, np.log(p), np.log1p(-p))

    def draw(self, theta, past, rng):
        return rng.binomial(1, self.mean(theta, past))


def test_a_density_model_gets_its_closed_form_estimate_and_limit():
    source = source_of(Logit, (-0.5, 1.0))
    sample, fitting = simulate(source, 500), procedure(source, "mle")
    now, before = sample.series.y, np.pad(sample.series.y, ((0, 0), (1, 0)))[:, :-1]
    after = [special.logit(np.mean(now, axis=1, where=before == value)) for value in (0, 1)]
    np.testing.assert_allclose(fitting.apply(sample).estimate, np.c_[after[0], after[1] - after[0]], atol=1e-5)
    p = special.expit(-0.5)  # the chain is symmetric, so it spends half of its time at 0
    assert fitting.asymptotics().sd["a"] == pytest.approx(1 / math.sqrt(p * (1 - p) / 2), rel=0.01)
    assert not fitting.warnings()


@pytest.mark.parametrize(
    ("draw", "oracle"),
    [
        (lambda rng: rng.normal(1, 2), stats.norm(1, 2)),
        (lambda rng: rng.standard_t(4), stats.t(4)),
        (lambda rng: rng.exponential(3), stats.expon(scale=3)),
        (lambda rng: rng.gamma(2.5, 2), stats.gamma(2.5, scale=2)),
        (lambda rng: rng.beta(2, 5), stats.beta(2, 5)),
        (lambda rng: rng.weibull(1.5), stats.weibull_min(1.5)),
        (lambda rng: rng.uniform(0, 1) + rng.random(), stats.triang(0.5, scale=2)),
    ],
)
def test_draws_have_their_laws(draw, oracle):
    members = {"draw": lambda self, theta, past, rng: draw(rng), "log_density": lambda self, theta, past: theta["a"]}
    source = source_of(type("Drawn", (DensityModel,), {"parameters": (Parameter("a"),), **members}), (0.0,))
    assert source.model.runner.obstacle is None
    assert stats.kstest(simulate(source, 2000).series.y.ravel(), oracle.cdf).pvalue > 1e-3


def law_with(logpdf):
    @dataclass(frozen=True)
    class Own(Law):
        name, symmetric, shapes = "own", True, (Parameter("df", start=6.0, lower=0.5, upper=500),)
        df: float = 6.0

        def logpdf(self, x):
            return logpdf(self.df, x)

        def cdf(self, x):
            return special.stdtr(self.df, x)

        def ppf(self, p):
            return special.stdtrit(self.df, p)

    return Own


ONE_BY_ONE = np.vectorize(math.lgamma)


def by_gammas(df, x, lgamma=special.gammaln):
    x = np.asarray(x, dtype=float)
    return lgamma((df + 1) / 2) - lgamma(df / 2) - 0.5 * np.log(df * np.pi) - (df + 1) / 2 * np.log(1 + x**2 / df)


@pytest.mark.parametrize(
    ("logpdf", "options", "cause"),
    [
        (by_gammas, {}, None),
        (lambda df, x: stats.t.logpdf(x, df), {}, None),
        (lambda df, x: by_gammas(df, x, math.lgamma), {"df": 5}, None),
        (lambda df, x: by_gammas(df, x, ONE_BY_ONE), {}, "own: test_own_parts.py, line"),
    ],
)
def test_a_users_t_law_gives_the_fit_of_the_built_in_one(logpdf, options, cause):
    assert law_with(logpdf)().abs_moment(2) == pytest.approx(1.5)
    y, kind = simulate(process("garch(1,1)", THETA, LAWS["t"]), 600, replications=1).series.y[0], law_with(logpdf)
    ours, theirs = (simstudy.fit(y, "garch(1,1)", "mle", law=law, plugins=[kind], **options) for law in ("own", "t"))
    assert ours.estimate == pytest.approx(theirs.estimate, rel=1e-3)
    found = obstacle(Model("garch", (Garch(1, 1),)), kind(), "zero", not options)
    assert found is None if cause is None else cause in found
