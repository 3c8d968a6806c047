"""What plain functions may return: degrees of freedom, intervals, covariances, tests and arrays."""

import os
import pickle
import time
from dataclasses import dataclass

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import simstudy
from simstudy.cube.layout import OPTIONAL
from simstudy.errors import InputError
from simstudy.extend import (
    Estimates,
    Estimator,
    Fit,
    Status,
    Verdict,
    estimator,
    generator,
    hypothesis_test,
    trials,
)
from simstudy.study.load import load_study

N = 6


@generator
def normal(n, rng, mu):
    return rng.normal(mu, 1, n)


def keys(**more):
    return {"n": N, "replications": 40, "generator": normal, "scenarios": {"s": {"theta": {"mu": 0.5}}}} | more


def with_estimator(function, **options):
    return load_study(keys(estimators={"e": {"kind": function, **options}}))


def with_test(function, **options):
    return load_study(keys(tests={"t": {"kind": function, **options}}))


@estimator(quantities=["mu"], se=["plain"], tests=["zero"])
def student(y, confidence: float = 0.9):
    m, s, df = y.mean(), stats.sem(y), len(y) - 1
    half = s * stats.t.ppf(0.5 + confidence / 2, df)
    tests = {"zero": (m / s, 2 * stats.t.sf(abs(m / s), df))}
    interval = {"mu": (m - half, m + half)}
    return Estimates({"mu": m}, {"mu": s}, df=df, interval=interval, confidence=confidence, tests=tests)


def test_all_that_an_estimator_returns_is_stored_and_replayed(tmp_path):
    listed = {"size": {"kind": "t", "restriction": "mu = truth"}, "wald": {"restriction": "mu = 0"}}
    study = keys(estimators={"e": {"kind": student, "tests": listed}})
    cube = simstudy.run(study, tmp_path, workers=1)
    again = simstudy.replay(cube, replication=7, study=study)
    row, y = cube.sel(replication=7).squeeze(), again.data
    assert again.identical
    assert "df (plain)" in repr(again)
    at_zero, at_truth = stats.ttest_1samp(y, 0), stats.ttest_1samp(y, 0.5)
    expected = [at_zero.pvalue, at_truth.pvalue, at_zero.pvalue]
    np.testing.assert_allclose(row["pvalue"].sel(test=["zero", "size", "wald"]), expected)
    np.testing.assert_allclose([row["interval_lower"], row["interval_upper"]], at_zero.confidence_interval(0.9))
    assert (row["se_df"], row["interval_confidence"]) == (N - 1, 0.9)
    assert cube.data_vars.keys() & OPTIONAL == {"se_df", "interval_lower", "interval_upper", "interval_confidence"}


def test_a_study_that_uses_none_of_it_stores_nothing_for_it(tmp_path):
    plain = estimator(name="plain", quantities=["mu"])(lambda y: {"mu": y.mean()})
    paired = hypothesis_test(name="paired")(lambda y: (y[0], 0.5))
    cube = simstudy.run(keys(estimators={"e": {"kind": plain, "tests": {"t": {"kind": paired}}}}), tmp_path, workers=1)
    names = {*cube.variables, *(path.name for path in tmp_path.rglob("*"))}
    assert not names & {*OPTIONAL, "variables", "index", "test_index"}


def test_estimates_is_still_a_tuple_of_four():
    result = Estimates({"mu": 1}, df=3)
    estimate, se, converged, objective = result
    assert (estimate, se, converged, objective) == ({"mu": 1}, None, True, None)
    assert pickle.loads(pickle.dumps(result._replace(objective=2))).df == 3


@generator
def line(n, rng, b0, b1):
    x = sm.add_constant(rng.random(n))
    return x, x @ [b0, b1] + rng.standard_normal(n)


def regression(covariance):
    @estimator(quantities=["b0", "b1"], se=["ols"])
    def ols(sample):
        fit = sm.OLS(sample[1], sample[0]).fit()
        estimate, se = (dict(zip(("b0", "b1"), each, strict=True)) for each in (fit.params, fit.bse))
        return Estimates(estimate, se, df=fit.df_resid, covariance=covariance(fit.cov_params()))

    restrictions = {"equal": "b0 = b1", "both": "b0 = truth, b1 = truth", "sum": "truth = b0 + 2*b1"}
    tests = {label: {"kind": "wald", "restriction": text} for label, text in restrictions.items()}
    scenarios = {"s": {"theta": {"b0": 1, "b1": 2}}}
    return load_study(keys(generator=line, scenarios=scenarios, estimators={"ols": {"kind": ols, "tests": tests}}))


@pytest.mark.parametrize("form", [lambda matrix: matrix, lambda matrix: {"ols": matrix}])
def test_a_wald_test_of_a_functions_covariance_is_the_f_test(outcome_of, form):
    outcome, sample = outcome_of(regression(form))
    fit = sm.OLS(*sample.data[2][::-1]).fit()
    expected = [fit.f_test(each).pvalue for each in ("const = x1", "const = 1, x1 = 2", "const + 2*x1 = 5")]
    np.testing.assert_allclose(outcome.pvalue[2], expected)
    assert not outcome.warnings


@dataclass(frozen=True)
class Ends(Estimator):
    name = "ends"
    own_se = default_se = ("unit",)

    def quantities(self, setting):
        return "first", "last"

    def fit(self, sample, setting):
        ends = sample.series.y[:, [0, -1]]
        return Fit(ends, np.full(len(ends), Status.OK), se={"unit": np.ones_like(ends)})


def test_a_test_that_cannot_be_done_is_refused_before_the_run():
    with pytest.raises(InputError, match=r"tests.equal: it needs the covariance of b0, b1, which ols does not return"):
        regression(lambda matrix: None)
    with pytest.raises(InputError, match=r"tests.wald: it needs the covariance of first, last"):
        with_estimator(Ends, tests={"wald": {"restriction": "first = last"}})
    with pytest.raises(InputError, match=r"tests.t: `truth` needs the true value"):
        with_estimator(Ends, tests={"t": {"restriction": "first = truth"}})
    with pytest.raises(InputError, match=r"tests.zero: student has a test of this name"):
        with_estimator(student, tests={"zero": {"kind": "t", "restriction": "mu = 0"}})
    with pytest.raises(InputError, match="takes `estimate`, so it must be listed under an estimator"):
        with_test(hypothesis_test(name="needy")(lambda y, estimate: 1.0))


def test_a_test_that_is_missing_from_a_replication_says_why(outcome_of):
    @estimator(quantities=["mu"], se=["plain"], tests=["own"])
    def patchy(y):
        return Estimates({"mu": y[0]}, *([{"mu": 1}] * int(y[0] > 0)), tests={"own": (1, 1)} if y[0] > 0 else None)

    outcome, sample = outcome_of(with_estimator(patchy, tests={"t": {"restriction": "mu = 0"}}), replications=range(20))
    lacking = np.flatnonzero(sample.series.y[:, 0] < 0)
    text = "t: patchy gave no standard error of mu; UserWarning: it returned no result of its test own"
    assert outcome.warnings == dict.fromkeys(lacking, text) != {}
    np.testing.assert_array_equal(np.flatnonzero(np.isnan(outcome.pvalue).any(axis=1)), lacking)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"df": 0}, "degrees of freedom are not positive"),
        ({"interval": {"mu": (2, 1)}}, "lower limit is above"),
        ({"interval": {"mu": 1}}, "must be a pair"),
        ({"interval": {"mu": (1, 2)}, "confidence": 95}, "confidence is not between 0 and 1"),
        ({"covariance": np.eye(2)}, "has the shape (2, 2), not (1, 1)"),
        ({"covariance": [[4.0]]}, "not the square roots"),
        ({"tests": {"zero": (0.5, 2)}}, "without declaring them"),
    ],
)
def test_an_impossible_result_fails_its_replication(outcome_of, more, cause):
    wrong = estimator(name="wrong", quantities=["mu"], se=["a"])(lambda y: Estimates({"mu": 1}, {"mu": 1}, **more))
    outcome, _ = outcome_of(with_estimator(wrong))
    assert cause in outcome.causes[0]
    assert all(np.isnan(values).all() for values in outcome.numbers.values())


@pytest.mark.parametrize(
    ("critical", "tail", "pvalue"),
    [
        ({0.01: 2.326, 0.1: 1.282}, None, stats.norm.sf),
        ({"1%": -2.326, "10%": -1.282}, None, stats.norm.cdf),
        ({0.1: -1.282}, None, stats.norm.cdf),
        ({0.01: 2.576, 0.1: 1.645}, "both", lambda z: 2 * stats.norm.sf(abs(z))),
        ({0.01: (-2.576, 2.576), 0.1: (-1.645, 1.645)}, None, lambda z: 2 * stats.norm.sf(abs(z))),
    ],
)
def test_critical_values_bracket_the_p_value(outcome_of, critical, tail, pvalue):
    test = hypothesis_test(name="z", tail=tail)(lambda y: (2 * y[0] - 1, critical))
    outcome, _ = outcome_of(with_test(test), replications=range(60))
    low, high, p = outcome.optional["accepted_at"], outcome.optional["rejected_at"], pvalue(outcome.statistic)
    assert np.all((low < p) & (p <= high))
    assert len(np.unique(high)) == len(critical) + 1
    assert np.isnan(outcome.pvalue).all()


@pytest.mark.parametrize(
    ("function", "tail", "pvalue"),
    [
        (lambda y: y[0], 1, np.nan),
        (lambda y: Verdict(y[0], tail="lower"), -1, np.nan),
        (lambda y: [y[0], 0.25], None, 0.25),
        (lambda y: np.array([y[0], 0.25]), None, 0.25),
        (lambda y: stats._stats_py.SignificanceResult(y[0], 0.25), None, 0.25),
    ],
)
def test_the_forms_of_a_tests_result(outcome_of, function, tail, pvalue):
    outcome, sample = outcome_of(with_test(hypothesis_test(name="f")(function)))
    np.testing.assert_array_equal(outcome.statistic[:, 0], sample.series.y[:, 0])
    np.testing.assert_array_equal(outcome.pvalue, pvalue)
    assert set(outcome.optional.get("test_tail", np.array([None])).flat) == {tail}
    assert set(outcome.status) == {Status.OK}


@pytest.mark.parametrize("batched", [False, True])
def test_a_replication_without_estimator_fails_if_its_test_does(outcome_of, batched):
    @hypothesis_test(batched=batched)
    def fussy(data):
        y = np.array(data)
        if np.any(y[..., 0] > 1):
            raise ValueError("too big")
        return y[..., 0], {0.05: 0.5}

    outcome, sample = outcome_of(with_test(fussy), replications=range(20))
    first = sample.series.y[:, 0]
    assert outcome.causes == dict.fromkeys(np.flatnonzero(first > 1), "fussy: ValueError: too big") != {}
    np.testing.assert_array_equal(
        outcome.optional["rejected_at"][:, 0], np.select([first > 1, first > 0.5], [np.nan, 0.05], 1)
    )


@estimator(
    quantities=["mu", "powers"], se=["a"], tests=["lags"], truth=lambda mu, most: {"powers": mu ** np.arange(most)}
)
def moments(y, most: int = 3):
    powers = y[0] ** np.arange(most)
    return Estimates({"mu": y[0], "powers": powers}, {"powers": 1}, tests={"lags": (y[:2], [0.1, 0.2])})


@hypothesis_test(index=lambda at: at)
def picked(y, estimate, at: list[int]):
    return estimate["powers"][at], {0.05: 1.0}


def test_arrays_are_stored_by_entry(tmp_path):
    listed = {"p": {"kind": picked, "at": [2, 1]}, "t": {"restriction": "powers[2] = truth"}}
    study = keys(estimators={"e": {"kind": moments, "tests": listed}, "long": {"kind": moments, "most": 4}})
    cube = simstudy.run(study, tmp_path, workers=1).squeeze()
    assert list(cube["quantity"]) == ["mu", "powers[0]", "powers[1]", "powers[2]", "powers[3]"]
    assert list(cube["test"]) == ["lags[0]", "lags[1]", "p[2]", "p[1]", "t"]
    np.testing.assert_array_equal(cube["index"], [np.nan, 0, 1, 2, 3])
    np.testing.assert_array_equal(cube["test_index"], [0, 1, 2, 1, np.nan])
    np.testing.assert_array_equal(cube["truth"], [0.5, 1, 0.5, 0.25, 0.125])
    own = cube.sel(estimator="e")
    y = own["estimate"].values[:, 0]
    np.testing.assert_allclose(own["estimate"].T, [y, y**0, y, y**2, y * np.nan])
    np.testing.assert_allclose(own["statistic"].sel(test=["p[2]", "p[1]", "t"]).T, [y**2, y, y**2 - 0.25])


def test_an_array_may_grow_with_n_and_with_the_scenario(tmp_path):
    @generator
    def wide(n, rng, width: int):
        return rng.random((n, width))

    whole = estimator(name="whole", quantities=["x"])(lambda x: {"x": x.ravel()})
    scenarios = {"s": {"theta": {"width": [1, 2]}}}
    study = keys(generator=wide, scenarios=scenarios, estimators={"e": {"kind": whole}}, replications=2)
    for sizes in ([1, 2], [1, 2, 3]):
        cube = simstudy.run(study | {"n": sizes}, tmp_path, workers=1)
        np.testing.assert_array_equal(
            cube["estimate"].isel(replication=0).count("quantity").squeeze(), np.outer([1, 2], sizes)
        )


def test_a_worker_is_told_the_lengths(monkeypatch):
    study = pickle.loads(pickle.dumps(with_estimator(moments)))
    monkeypatch.setattr(trials, "_apart", None)
    assert len(study.procedure("s", "none", "e", N).quantities) == 4


def test_an_array_past_the_limit_is_refused():
    with pytest.raises(InputError, match=r"estimators.e: powers has 1,001 entries"):
        with_estimator(moments, most=1001)


def test_an_array_past_its_index_says_so(outcome_of):
    short = estimator(name="short", quantities=["y"], index={"y": [0.5, 1.5]})(lambda y: {"y": y})
    study = with_estimator(short)
    assert study.quantities == ("y[0.5]", "y[1.5]")
    assert "not an array of at most 2 numbers" in outcome_of(study)[0].causes[0]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="a trial is shielded only where a process can fork")
@pytest.mark.parametrize("mishap", [lambda y: os._exit(1), lambda y: time.sleep(600)])
def test_a_trial_that_crashes_or_hangs_leaves_the_study_to_run(monkeypatch, mishap):
    monkeypatch.setattr(trials, "_PATIENCE_SECONDS", 0.1)
    assert with_test(hypothesis_test(name="mishap")(mishap)).tests == ("t",)


def test_least_squares_has_exact_t_tests_on_request(outcome_of):
    table = {"se": "ordinary", "small_sample": True, "tests": {"t": {"restriction": "const = truth"}}}
    model = {"generator": None, "model": "const", "innovations": {"normal": {}}}
    study = keys(**model, scenarios={"s": {"theta": {"const": 2}}})
    outcome, sample = outcome_of(load_study(study | {"estimators": {"ls": table}}))
    np.testing.assert_allclose(outcome.pvalue[:, 0], stats.ttest_1samp(sample.series.y, 2, axis=1).pvalue)
    np.testing.assert_array_equal(outcome.optional["se_df"], N - 1)
    with pytest.raises(InputError, match="small_sample: yule_walker has no degrees of freedom"):
        load_study(study | {"estimators": {"yule_walker": {"model": "ar(1)", "small_sample": True}}})
