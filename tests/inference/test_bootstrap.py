import tracemalloc
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simstudy
from simstudy.errors import InputError
from simstudy.extend import Estimator, Fit, Status
from simstudy.inference.base import Evidence
from simstudy.inference.bootstrap import refits
from simstudy.inference.bootstrap.draws import Rows, multipliers, times
from simstudy.inference.bootstrap.options import Resampling
from simstudy.inference.bootstrap.populations import fitted_population
from simstudy.inference.procedure.build import build_procedure, build_sample_tests
from simstudy.registry import BUILT_IN
from simstudy.streams import Streams
from tests.core import GUMBEL, LAWS, procedure, process, simulate

KINDS = ("parametric", "residual", "wild", "block")
NOISE = process("const + arch(0)", (1.0, 4.0))
STREAMS = Streams.keyed(1, replications=range(4000))


def holds_level(pvalues, level=0.05):
    return stats.binomtest(int(np.sum(pvalues <= level + 1e-12)), len(pvalues), level).pvalue > 0.005


def means(kind, resamples, n=30, replications=3, **more):
    options = {"kind": kind, "resamples": resamples, **more}
    sample = simulate(NOISE, n, replications)
    built = procedure(NOISE, "ls", model="const", se=["ordinary", "bootstrap"], bootstrap=options)
    return sample.series.y, built.apply(sample, strict=True)


@pytest.mark.parametrize("kind", KINDS)
def test_the_error_of_a_mean_is_its_closed_form(kind):
    y, outcome = means(kind, 10_000, **({"length": 1} if kind == "block" else {}))
    np.testing.assert_allclose(outcome.se[:, 0, 1], y.std(axis=1) / np.sqrt(30), rtol=0.025)


def test_circular_blocks_give_the_variance_of_the_sums_of_blocks():
    y, outcome = means("block", 10_000, length=5)
    sums = sum(np.roll(y, shift, axis=1) for shift in range(5))
    np.testing.assert_allclose(outcome.se[:, 0, 1], sums.std(axis=1) * np.sqrt(6) / 30, rtol=0.025)


def test_parametric_intervals_of_a_normal_mean_are_the_z_and_the_t_interval():
    for interval in ("percentile", "basic", "t"):
        y, outcome = means("parametric", 19_999, n=6, interval=interval, confidence=0.9)
        half = stats.t.ppf(0.95, 5) * y.std(axis=1, ddof=1) if interval == "t" else stats.norm.ppf(0.95) * y.std(axis=1)
        for name, sign in (("interval_lower", -1), ("interval_upper", 1)):
            np.testing.assert_allclose(outcome.optional[name][:, 0] - y.mean(axis=1), sign * half / 6**0.5, rtol=0.04)
        assert np.all(outcome.optional["interval_confidence"] == 0.9)


def test_intervals_of_a_variance_are_skewed_as_their_closed_forms_say():
    """ω* / ω̂ is χ²(n) / n, and with the Hessian's errors the bootstrap-t interval is the exact one."""
    source = process("arch(0)", (2.0,))
    sample, low_high = simulate(source, 20, 2), stats.chi2.ppf([0.05, 0.95], 20) / 20
    for interval, factors in (("percentile", low_high), ("basic", 2 - low_high[::-1]), ("t", 1 / low_high[::-1])):
        options = {"kind": "parametric", "resamples": 9999, "interval": interval, "confidence": 0.9}
        outcome = procedure(source, se="hessian", bootstrap=options).apply(sample, strict=True)
        limits = np.hstack([outcome.optional["interval_lower"], outcome.optional["interval_upper"]])
        np.testing.assert_allclose(limits / outcome.estimate, [factors] * 2, atol=0.04)


@pytest.mark.parametrize(
    ("model", "theta", "law", "options"),
    [
        ("ar(1) + arch(1)", (0.4, 1.0, 0.3), LAWS["logistic"], {"rescale": True, "derived": ["persistence"]}),
        ("const + arch(1)", (0.5, 1.0, 0.3), GUMBEL, {"kind": "mle", "law": "gumbel", "normalize": "variance"}),
    ],
)
def test_errors_match_the_spread_of_the_estimates(model, theta, law, options):
    source = process(model, theta, law)
    spread = procedure(source, **options).apply(simulate(source, 500, 1000)).estimate.std(axis=0)
    outcome = procedure(source, se="bootstrap", bootstrap={"resamples": 25}, **options).apply(simulate(source, 500, 60))
    np.testing.assert_allclose(np.sqrt(np.mean(outcome.se[..., 0] ** 2, axis=0)), spread, rtol=0.12)


def test_parametric_shocks_follow_the_shape_fitted_to_each_replication():
    source = process("arch(0)", (1.0,), LAWS["t"])
    plan, sample, options = (
        procedure(source, "mle", law="t").plan,
        simulate(source, 2000, 2),
        Resampling(kind="parametric"),
    )
    fit = Fit(np.array([[4.0, 2.5], [1.0, 30.0]]), np.full(2, Status.OK))
    population = fitted_population(Evidence(plan, sample, fit), options)
    drawn = population.draw(options, np.arange(2), sample.series, sample.streams).y
    assert stats.kstest(drawn[0], stats.t(2.5, scale=2).cdf).pvalue > 0.01
    assert stats.kstest(drawn[1], stats.t(30).cdf).pvalue > 0.01


@pytest.mark.parametrize("kind", KINDS)
def test_bits_depend_on_neither_the_batch_nor_its_cuts_nor_other_tests(kind, monkeypatch):
    source, options = process("ar(1) + arch(1)", (0.4, 1.0, 0.3)), {"kind": kind, "resamples": 39}
    wald = {"wald": {"restriction": "ar1 = 0.4", "bootstrap": options}}
    common = {"se": ["sandwich", "bootstrap"], "bootstrap": {**options, "interval": "t"}}
    sample = simulate(source, 80, 7)
    whole = procedure(source, tests={**wald, "lr": wald["wald"]}, **common).apply(sample, strict=True)
    monkeypatch.setattr(refits, "_RESAMPLES", 32)
    rows = np.array([5, 2])
    part = procedure(source, tests=wald, **common).apply(sample.take(rows), strict=True)
    assert np.array_equal(part.se, whole.se[rows])
    assert np.array_equal(part.optional["interval_upper"], whole.optional["interval_upper"][rows])
    assert np.array_equal(part.pvalue[:, 0], whole.pvalue[rows, 0])


def test_memory_does_not_grow_with_the_resamples(monkeypatch):
    monkeypatch.setattr(refits, "_OBSERVATIONS", 2**17)

    def peak(resamples):
        tracemalloc.start()
        means("residual", resamples, n=500, replications=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    means("residual", 2)  # imports and compiles
    assert peak(4000) < 1.2 * peak(400)


def test_the_bootstrap_lr_test_of_no_arch_holds_its_level_where_chi_squared_does_not():
    source = process("arch(1)", (1.0, 0.0), LAWS["normal"])
    plain = {"kind": "lr", "restriction": "alpha1 = 0"}
    tests = {"plain": plain, "full": {**plain, "bootstrap": {"kind": "parametric", "resamples": 19}}}
    outcome = procedure(source, se=[], tests=tests).apply(simulate(source, 100, 1200), strict=True)
    assert not holds_level(outcome.pvalue[:, 0])
    assert holds_level(outcome.pvalue[:, 1])
    assert set(np.round(20 * outcome.pvalue[:, 1], 9)) <= set(range(1, 21))


def test_resamples_obey_the_null_when_the_data_do_not():
    source = process("const + ar(1) + arch(1)", (0.8, 0.4, 1.0, 0.3), LAWS["t"])
    sample = simulate(source, 400, 6)
    for estimator in ("gqmle", "lqmle", "ls"):
        for kind in KINDS:
            tests = {"t": {"restriction": "const = 0", "bootstrap": {"kind": kind, "resamples": 19}}}
            assert np.all(procedure(source, estimator, tests=tests).apply(sample, strict=True).pvalue == 0.05)


def test_the_wild_bootstrap_holds_the_level_of_an_ordinary_t_test_under_arch():
    source = process("ar(1) + arch(1)", (0.3, 1.0, 0.8))
    plain = {"kind": "t", "restriction": "ar1 = 0.3"}
    tests = {"plain": plain, "wild": {**plain, "bootstrap": {"kind": "wild", "resamples": 19}}}
    outcome = procedure(source, "ls", se="ordinary", tests=tests).apply(simulate(source, 100, 1000), strict=True)
    assert not holds_level(outcome.pvalue[:, 0])
    assert holds_level(outcome.pvalue[:, 1])


@pytest.mark.parametrize(
    ("kind", "options", "scheme", "null", "other"),
    [
        ("adf", {"lags": 1}, "residual", ("ar(2)", (1.5, -0.5)), ("ar(1)", (0.2,))),
        ("adf", {"trend": "n", "presample": "zero"}, "wild", ("ar(1)", (1.0,)), ("ar(1)", (0.2,))),
        ("kpss", {"lags": 1}, "parametric", ("const", (3.0,)), ("ar(1)", (1.0,))),
        ("ljung_box", {"lags": [2, 20]}, "residual", ("const", (3.0,)), ("ar(1)", (0.7,))),
        ("arch_lm", {"lags": 1}, "residual", ("arch(0)", (1.0,)), ("arch(1)", (1.0, 2.0))),
        ("jarque_bera", {}, "parametric", ("const", (3.0,)), ("arch(1)", (1.0, 2.0))),
    ],
)
def test_tests_of_the_series_hold_their_level_and_have_power(kind, options, scheme, null, other):
    tests = {kind: {**options, "bootstrap": {"kind": scheme, "resamples": 19}}}
    built = build_sample_tests(BUILT_IN, tests, None)
    assert all(map(holds_level, built.apply(simulate(process(*null), 60, 1000), strict=True).pvalue.T))
    assert np.mean(built.apply(simulate(process(*other), 60, 100), strict=True).pvalue <= 0.05) > 0.5


@dataclass(frozen=True)
class Picky(Estimator):
    """Raises for a whole batch if a series starts above the limit."""

    limit: float

    name = "picky"

    def fit(self, sample, setting):
        if np.any(sample.series.y[:, 0] > self.limit):
            raise ValueError("too high")
        return Fit(sample.series.y.mean(axis=1, keepdims=True), np.full(len(sample), Status.OK))


@pytest.mark.parametrize(("limit", "usable"), [(7.5, True), (1.5, False)])
def test_a_resample_that_raises_is_left_out_alone_and_told_of(limit, usable):
    result = simstudy.fit(np.arange(40.0) % 10, "const", "picky", plugins=[Picky], limit=limit, bootstrap={})
    assert np.isfinite(result.se["bootstrap"]["const"]) == usable
    assert result._fitted.outcome.warnings == {0: "a bootstrap resample raised ValueError: too high"}


@pytest.mark.parametrize("blocks", ["circular", "moving", "stationary"])
def test_blocks_have_their_length_and_their_ends(blocks):
    places = times(Resampling(kind="block", length=4, blocks=blocks), STREAMS, 23)
    runs_on = np.diff(places) % 23 == 1
    assert (places.min(), places.max()) == (0, 22)
    if blocks == "stationary":
        np.testing.assert_allclose(runs_on.mean(axis=0), 0.75 + 0.25 / 23, atol=0.025)
    else:
        assert runs_on[:, np.arange(22) % 4 != 3].all()
    assert (stats.chisquare(np.bincount(places[:, 5])).pvalue > 0.01) == (blocks != "moving")


@pytest.mark.parametrize(
    ("weights", "moments"), [(None, (0, 1, 0, 1)), ("mammen", (0, 1, 1, 2)), ("normal", (0, 1, 0, 3))]
)
def test_multipliers_have_their_moments(weights, moments):
    w = multipliers(Resampling(kind="wild", weights=weights), STREAMS, 100)
    np.testing.assert_allclose([np.mean(w**power) for power in (1, 2, 3, 4)], moments, atol=0.04)


def test_members_of_one_length_keep_their_rows_together():
    x = np.arange(12.0)
    data = {"y": x, "X": np.column_stack([x, -x]), "frame": pd.DataFrame({"x": x}), "pair": (list(x), x[:5]), "k": 3}
    drawn = Rows(Resampling(kind="block", length=1), STREAMS).of(data, 7)
    assert drawn["y"].tolist() == drawn["X"][:, 0].tolist() == drawn["frame"]["x"].tolist() == drawn["pair"][0]
    assert len(set(drawn["y"])) < 12
    assert (len(drawn["pair"][1]), drawn["k"]) == (5, 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bootstrap": {"kind": "wild", "length": 3}}, r"bootstrap\.length: this belongs to kind"),
        ({"bootstrap": {"resample": 9}}, r"bootstrap\.resample: unknown key .* did you mean 'resamples'"),
        ({"bootstrap": {"resamples": 38, "interval": "basic"}}, r"bootstrap\.resamples: .* at least 39"),
        ({"se": "bootstrap", "bootstrap": {"interval": "t"}}, r"bootstrap\.interval: the bootstrap-t needs"),
        ({"bootstrap": {"resamples": "warp"}}, "warp speed pools the replications of a study"),
        ({"model": "trend + arch(0)", "bootstrap": {"kind": "block"}}, "undoes the trend"),
        ({"kind": "mle", "model": "ingarch(1,1)", "law": "poisson", "bootstrap": {}}, 'use kind = "parametric"'),
        ({"tests": {"jarque_bera": {"bootstrap": {}}}}, "do not obey the null of jarque_bera; use parametric"),
        ({"tests": {"stationarity": {"bootstrap": {}}}}, "the null of stationarity is no equation"),
        ({"tests": {"arch_lm": {"bootstrap": {"null": "alpha1 = 0"}}}}, "states its null itself"),
        ({"tests": {"arch_lm": {"bootstrap": {}, "critical": {"0.05": 3}}}}, "one or the other"),
    ],
)
def test_a_bootstrap_that_cannot_be_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        build_procedure(BUILT_IN, "gqmle", {"model": "garch(1,1)", **options}, None)


@pytest.mark.parametrize("presample", ["zero", "backcast", "condition"])
def test_resamples_begin_as_their_sample_does(presample):
    """From zeros, a path would climb to its level of 1000, and its climb would make ar1 seem far better known."""
    source = process("const + ar(1)", (500.0, 0.5), burn_in=0 if presample == "zero" else 100)
    tests = {"kpss": {"bootstrap": {"resamples": 19}}}
    built = procedure(source, "ls", presample=presample, se="ordinary", bootstrap={"resamples": 400}, tests=tests)
    outcome = built.apply(sample := simulate(source, 200), strict=True)
    np.testing.assert_allclose(outcome.se[..., 1], outcome.se[..., 0], rtol=0.15)
    alone = build_sample_tests(BUILT_IN, tests, None).apply(sample, strict=True)
    assert np.array_equal(alone.pvalue, outcome.pvalue)
