import traceback
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from time import sleep

import numpy as np
import pytest
from scipy import special

from simstudy.errors import InputError
from simstudy.extend import (
    Estimates,
    Estimator,
    Fit,
    Law,
    ModelPart,
    Parameter,
    Status,
    estimator,
    generator,
    hypothesis_test,
)
from simstudy.study.load import load_study
from simstudy.study.preview import check


def keys(*functions, **more):
    return {
        "n": 20,
        "model": "const",
        "scenarios": {"s": {"theta": {"const": 0.0}}},
        "innovations": {"normal": {}},
        "estimators": {each.__name__: {"kind": each} for each in functions},
    } | more


def study(*functions, **more):
    return load_study(keys(*functions, **more))


@estimator(se=["plain"])
def mean(y, shift: float = 0.0):
    return {"const": y.mean() + shift}, {"const": y.std(ddof=1) / np.sqrt(len(y))}


def test_a_function_gives_estimates_and_errors_and_takes_options(outcome_of):
    outcome, sample = outcome_of(study(estimators={"m": {"kind": mean, "shift": 1}}))
    y = sample.series.y
    np.testing.assert_allclose(outcome.estimate[:, 0], y.mean(axis=1) + 1)
    np.testing.assert_allclose(outcome.se[:, 0, 0], y.std(axis=1, ddof=1) / np.sqrt(20))
    assert set(outcome.status) == {Status.OK}
    assert mean(np.array([1.0, 3.0]))[0] == {"const": 2}


def test_options_are_checked_like_those_of_a_built_in_part():
    with pytest.raises(InputError, match=r"(?s)a.shfit: .*'shift'.*b.shift: got 'x'"):
        study(estimators={"a": {"kind": mean, "shfit": 1}, "b": {"kind": mean, "shift": "x"}})


def test_one_function_can_make_several_parts(outcome_of):
    def quantile(y, p):
        return {"const": np.quantile(y, p)}

    parts = [estimator(name=name)(partial(quantile, p=p)) for name, p in (("low", 0), ("high", 1))]
    loaded = study(plugins=parts, estimators={"low": {}, "high": {}})
    for label, extreme in (("low", np.min), ("high", np.max)):
        outcome, sample = outcome_of(loaded, label)
        np.testing.assert_array_equal(outcome.estimate[:, 0], extreme(sample.series.y, axis=1))


def test_built_in_tests_use_a_functions_standard_errors(outcome_of):
    tests = {"wald": {"restriction": "const = 0"}}
    outcome, _ = outcome_of(study(estimators={"m": {"kind": mean, "tests": tests}}))
    np.testing.assert_allclose(outcome.statistic, (outcome.estimate / outcome.se[..., 0]) ** 2)


@estimator(name="noisy")
def single(y, rng):
    return Estimates({"const": y[0] + rng.random()}, converged=y[0] > 0, objective=y[1])


@estimator(name="noisy", batched=True)
def batched(y, rng):
    draws = [each.random() for each in rng]
    return Estimates({"const": y[:, 0] + draws}, converged=y[:, 0] > 0, objective=y[:, 1])


def test_the_batched_form_and_any_batch_give_the_same_bits(outcome_of):
    whole, sample = outcome_of(study(single))
    y = sample.series.y
    assert len(set(whole.estimate[:, 0] - y[:, 0])) == 8
    assert list(whole.status) == [Status.OK if first > 0 else Status.NOT_CONVERGED for first in y[:, 0]]
    for function in (single, batched):
        part, _ = outcome_of(study(function), replications=[5, 2])
        for name in ("estimate", "status", "objective"):
            np.testing.assert_array_equal(getattr(part, name), getattr(whole, name)[[5, 2]])


def misbehave(y):
    """Overwrites its sample, raises if y₀ > 0.5, and warns if y₀ < -0.5."""
    first = y[..., 0].copy()
    y[...] = 0
    if np.any(first > 0.5):
        raise ValueError("too big")
    if np.any(first < -0.5):
        warnings.warn("too small", stacklevel=1)
    return first


@estimator
def one_by_one(y):
    with warnings.catch_warnings(action="ignore"):  # as libraries do, which silences other threads too
        sleep(1e-4)
    return {"const": misbehave(y)}


@estimator(batched=True)
def all_at_once(y):
    return {"const": misbehave(y)}


class AsClass(Estimator):
    name = "AsClass"

    def fit(self, sample, setting):
        return Fit(misbehave(sample.series.y)[:, None], np.full(len(sample), Status.OK))


@pytest.mark.parametrize("part", [one_by_one, all_at_once, AsClass])
def test_exceptions_warnings_and_writes_stay_in_their_replication(outcome_of, part):
    loaded, filters = study(part), list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda i: outcome_of(loaded, replications=range(i, i + 30)), range(0, 240, 30)))
    assert warnings.filters == filters
    for outcome, sample in results:
        first = sample.series.y[:, 0]
        assert first.all()
        assert outcome.causes == dict.fromkeys(np.flatnonzero(first > 0.5), "ValueError: too big")
        assert outcome.warnings == dict.fromkeys(np.flatnonzero(first < -0.5), "UserWarning: too small")
        np.testing.assert_array_equal(outcome.estimate[:, 0], np.where(first > 0.5, np.nan, first))
        np.testing.assert_array_equal(outcome.status == Status.FAILED, first > 0.5)


@pytest.mark.parametrize("part", [one_by_one, all_at_once, AsClass])
def test_strict_raises_with_the_users_traceback(outcome_of, part):
    with pytest.raises(ValueError, match="too big") as caught:
        outcome_of(study(part), replications=range(30), strict=True)
    assert traceback.extract_tb(caught.value.__traceback__)[-1].name == "misbehave"


def test_numpy_warnings_and_exits_are_recorded(outcome_of):
    @estimator
    def rough(y):
        if y[0] > 0:
            raise SystemExit(3)
        return {"const": np.tanh(np.float64(1) / 0)}

    outcome, _ = outcome_of(study(rough))
    assert set(outcome.causes.values()) == {"SystemExit: 3"}
    assert "divide by zero" in next(iter(outcome.warnings.values()))


@pytest.mark.parametrize(
    ("returned", "cause"),
    [
        (0.5, "as a dict by name, not as a float"),
        ({}, "no estimate of const"),
        ({"const": 1, "mu": 2}, "include 'mu', but it declares const"),
        ({"const": "a"}, "a str in place of a number"),
        ({"const": [1, 2]}, "a list in place of a number"),
        (({"const": 1}, {"const": 1}), "without declaring them"),
        ({"const": np.nan}, "no finite estimate"),
    ],
)
def test_check_explains_a_wrong_return_value(returned, cause):
    @estimator
    def wrong(y):
        return returned

    (warning,) = check(keys(wrong, replications=2)).warnings
    assert cause in warning


@hypothesis_test
def z_test(y, estimate, se, residuals, null: float = 0.0):
    np.testing.assert_allclose(residuals, y - estimate["const"], atol=1e-12)
    if y[0] > 0.5:
        raise ValueError("too big")
    z = (estimate["const"] - null) / se["const"]
    return z, special.erfc(abs(z) / np.sqrt(2))


def test_a_function_test_that_raises_keeps_the_estimates(outcome_of):
    tests = {"z": {"kind": z_test, "null": 0.1}, "wald": {"restriction": "const = 0.1"}}
    outcome, sample = outcome_of(study(estimators={"m": {"kind": mean, "tests": tests}}), replications=range(20))
    raised = sample.series.y[:, 0] > 0.5
    np.testing.assert_allclose(outcome.pvalue[:, 0], np.where(raised, np.nan, outcome.pvalue[:, 1]))
    assert outcome.warnings == dict.fromkeys(np.flatnonzero(raised), "z_test: ValueError: too big")
    assert raised.any()
    assert np.isfinite(outcome.estimate).all()


@generator(truth=lambda rate: {"median": np.log(2) / rate})
def lifetimes(n, rng, rate: float, flaky: bool = False):
    times = rng.exponential(1 / rate, n)
    if flaky and times[0] > 1 / rate:
        raise RuntimeError("lost")
    return {"times": list(times)}


@estimator(quantities=["rate", "median"])
def exponential(sample):
    sample["times"].sort()
    return {"rate": 1 / np.mean(sample["times"]), "median": np.median(sample["times"])}


def survival(function=exponential, options=None, **more):
    scenarios = {"s": {"theta": {"rate": 2}, "options": options}}
    return study(
        function,
        **{"model": None, "generator": lifetimes, "scenarios": scenarios, "innovations": None} | more,
    )


def test_a_generator_returns_any_object_and_has_true_values(outcome_of):
    loaded = survival()
    outcome, sample = outcome_of(loaded)
    assert loaded.procedure("s", "none", "exponential").truth() == {"rate": 2, "median": np.log(2) / 2}
    np.testing.assert_allclose(outcome.estimate[:, 1], [np.median(each["times"]) for each in sample.data])
    assert sample.data[0]["times"] != sorted(sample.data[0]["times"])


def test_a_generator_that_raises_loses_that_replication_alone(outcome_of):
    (whole, sample), flaky = outcome_of(survival()), survival(options={"flaky": True})
    lost = np.array([each["times"][0] > 0.5 for each in sample.data])
    outcome, _ = outcome_of(flaky)
    assert outcome.causes == dict.fromkeys(np.flatnonzero(lost), "simulation: RuntimeError: lost")
    np.testing.assert_array_equal(outcome.estimate, np.where(lost[:, None], np.nan, whole.estimate))
    with pytest.raises(RuntimeError, match="lost"):
        outcome_of(flaky, strict=True)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"scenarios": {"s": {"theta": {"rat": 1}}}}, r"scenarios.s.theta.rat: .*'rate'"),
        ({"options": {"flaky": 1}}, r"scenarios.s.options.flaky: got 1"),
        ({"innovations": {"normal": {}}}, "no effect"),
        ({"function": mean}, "must say what it estimates"),
        ({"estimators": {"gqmle": {}}}, "needs a model"),
    ],
)
def test_a_generators_study_is_checked(more, message):
    with pytest.raises(InputError, match=message):
        survival(**more)


def test_a_built_in_estimator_fits_a_generators_series(outcome_of):
    @generator
    def level(n, rng, const):
        return const + rng.standard_normal(n)

    loaded = study(model=None, generator=level, innovations=None, estimators={"gqmle": {"model": "const"}})
    outcome, sample = outcome_of(loaded)
    np.testing.assert_allclose(outcome.estimate[:, 0], np.mean(sample.data, axis=1), atol=1e-7)


@dataclass(frozen=True)
class Wide(Law):
    name = "wide"
    symmetric = True
    sd: float

    def logpdf(self, x):
        return -np.square(np.divide(x, self.sd)) / 2 - np.log(self.sd * np.sqrt(2 * np.pi))

    def cdf(self, x):
        return special.ndtr(np.divide(x, self.sd))

    def ppf(self, p):
        return self.sd * special.ndtri(p)


class MyArch(ModelPart):
    name = "my_arch"
    parameters = (
        Parameter("omega", start=0.5, lower=1e-6, units=2, scale_power=2),
        Parameter("alpha1", start=0.2, lower=0, scale_power=2),
    )

    def scale(self, theta, past):
        return np.sqrt(theta["omega"] + theta["alpha1"] * past.e(1) ** 2)


def test_an_own_model_and_law_match_their_built_in_twins(outcome_of):
    loaded = study(
        n=200,
        model="my_arch",
        plugins=[MyArch, Wide],
        scenarios={"s": {"theta": {"omega": 1, "alpha1": 0.5}}},
        innovations={"wide": {"sd": 1}},
        estimators={"mle": {"law": "wide", "sd": 1}, "gqmle": {"model": "arch(1)"}},
    )
    (own, _), (twin, _) = outcome_of(loaded, "mle"), outcome_of(loaded, "gqmle")
    np.testing.assert_allclose(own.estimate, twin.estimate, rtol=1e-4)
    np.testing.assert_allclose(own.se, twin.se, rtol=1e-3)


def test_a_negative_standard_error_fails_its_replication(outcome_of):
    @estimator(se=["signed"])
    def careless(y):
        return {"const": y.mean()}, {"const": y[0]}

    outcome, sample = outcome_of(study(careless))
    negative = np.flatnonzero(sample.series.y[:, 0] < 0).tolist()
    assert 0 < len(negative) < 8
    assert outcome.causes == dict.fromkeys(negative, "it returned a negative standard error")
