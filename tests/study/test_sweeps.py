"""Sweeps, formulas and partial designs, as a study is loaded."""

import copy
import json
import pickle
import tomllib
from typing import Literal

import jsonschema
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simstudy import InputError, load_study, study_schema
from simstudy.extend import estimator, generator, hypothesis_test

LOCAL = """\
n = [50, 100, 200]
common_random_numbers = true

[scenarios.local]
model = "ar(1)"
sweep = { c = [0, 5] }
theta = { ar1 = "1 - c/n" }
truth = { half_life = "log(0.5) / log(ar1 - 0.001)" }
n = [100, 200]
innovations = ["normal"]

[scenarios.fixed]
model = "ar(1)"
theta = { ar1 = 0.5 }

[innovations.normal]
[innovations.t]
sweep = { normalize = ["variance", "abs_mean"] }
df = "2 + n/50"

[estimators.mhr]
sweep = { power = [0.25, 0.5] }
long_order = "floor(n^power)"

[estimators.ls]
tests.at = { kind = "t", sweep = { h0 = [0, 2.5] }, restriction = "ar1 = 1 - h0/n" }

[tests.ljung_box]
sweep = { lags = [5, 10] }
"""


def problems(study):
    with pytest.raises(InputError) as caught:
        load_study(study)
    return caught.value.problems


def local(**changes):
    """The study above, with values at keys such as scenarios__local__n."""
    study = tomllib.loads(LOCAL)
    for key, value in changes.items():
        *path, last = key.split("__")
        table = study
        for step in path:
            table = table.setdefault(step, {})
        table[last] = value
    return study


def test_every_table_can_be_swept():
    study = load_study(local())
    assert study.scenarios == ("local_0", "local_5", "fixed")
    assert study.innovations == ("normal", "t_variance", "t_abs_mean")
    assert study.estimators == ("mhr_0.25", "mhr_0.5", "ls", "none")
    assert study.tests == ("at_0", "at_2.5", "ljung_box_5", "ljung_box_10")
    assert study.sweeps == {
        "scenario": {"c": {"local_0": 0, "local_5": 5}},
        "innovation": {"normalize": {"t_variance": "variance", "t_abs_mean": "abs_mean"}},
        "estimator": {"power": {"mhr_0.25": 0.25, "mhr_0.5": 0.5}},
        "test": {"h0": {"at_0": 0, "at_2.5": 2.5}, "lags": {"ljung_box_5": 5, "ljung_box_10": 10}},
    }
    assert study.cells.count == 2 * 2 + 3 * 3
    jsonschema.validate(local(), study_schema())


def test_formulas_are_taken_at_each_n():
    study = pickle.loads(pickle.dumps(load_study(local())))
    assert [study.source("local_5", "normal", n).theta for n in (100, 200)] == [(0.95,), (0.975,)]
    assert [study.source("fixed", "t_variance", n).law.shape for n in (50, 200)] == [{"df": 3}, {"df": 6}]
    assert [study.procedure("fixed", "normal", "mhr_0.5", n).plan.estimator.long_order for n in study.n] == [7, 10, 14]
    assert study.procedure("fixed", "normal", "ls", 50).tests["at_2.5"].restriction == "ar1 =0.95"
    assert study.source("fixed", "normal", 50) is study.source("fixed", "normal", 200)


def test_a_true_value_of_no_quantity_is_warned_of():
    said = load_study(local(scenarios__local__truth={"ar_1": 0})).warnings()
    assert said[0] == "scenarios.local.truth: unknown quantity 'ar_1'; did you mean 'ar1'?"


def test_a_formula_has_one_identity_however_it_is_spelled():
    def identity(**changes):
        return load_study(local(**changes)).identity("local_5", "normal", "mhr_0.5")

    assert identity()["scenarios.local_5.theta.ar1"] == "1 - (5 / n)"
    assert identity() == identity(scenarios__local__theta={"ar1": "1.0-(c / n)"}, scenarios__local__n=[400])
    assert identity() != identity(estimators__mhr__long_order="ceil(n^power)")


@generator
def groups(n, rng, sizes=(1, 1), ratio: float = 1.0, law_name: str = "normal", paired: bool = False, b=()):
    return rng.normal(size=n)


@estimator(quantities=["mu"])
def anything(
    y, free=None, count=3, word="c", restriction=None, text: str = "", either: int | Literal["aic"] = "aic", status=0
):
    return {"mu": y.mean()}


@estimator(quantities=["mu"])
def sweeper(y, sweep):
    return {"mu": y.mean()}


@hypothesis_test
def spread(y, k: int = 1):
    return 0.0, 1.0


def plain(scenario=None, **options):
    estimators = {"e": {"kind": anything} | options}
    return {"n": 100, "generator": groups, "scenarios": {"s": scenario or {}}, "estimators": estimators}


def test_rows_give_just_those_points_and_values_of_any_kind():
    rows = [
        {"law_name": "t4", "sizes": [10, 20], "paired": True, "ratio": 0.25},
        {"ratio": 4, "paired": False, "sizes": [40, 40], "law_name": "chi 2"},
    ]
    study = load_study(plain({"sweep": rows}))
    assert study.scenarios == ("s_t4_10_20_true_0.25", "s_chi 2_40_40_false_4")
    drawn = study.source(study.scenarios[0], "none")
    assert (drawn.generator.sizes, drawn.generator.paired, drawn.truth) == ([10, 20], True, {"ratio": 0.25})
    assert [list(values.values()) for values in study.sweeps["scenario"].values()] == [
        ["t4", "chi 2"],
        ["10_20", "40_40"],
        ["true", "false"],
        [0.25, 4],
    ]


def test_a_long_array_is_labelled_by_its_place():
    assert load_study(plain({"sweep": {"b": [[0.5] * 90, [0.25] * 90]}})).scenarios == ("s_b1", "s_b2")


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"free": "floor(n^0.5)"}, 10),
        ({"free": ["n/4", "fast"]}, [25, "fast"]),
        ({"free": "count * m", "count": "n", "m": 0.07}, 7),
        ({"free": "2020-01"}, "2020-01"),
        ({"free": "n"}, "n"),
        ({"free": "y + x"}, "y + x"),
        ({"free": "free"}, "free"),
        ({"restriction": "mu = 1/3"}, "mu = 1/3"),
        ({"count": "1/4"}, 0.25),
        ({"count": "auto"}, "auto"),
        ({"word": "n-1"}, "n-1"),
        ({"word": "ceil(n/3)"}, 34),
        ({"text": "floor(n/2)"}, "floor(n/2)"),
        ({"either": "aic"}, "aic"),
        ({"either": "n"}, 100),
    ],
)
def test_text_is_a_formula_only_where_a_number_is_meant(options, expected):
    found = getattr(load_study(plain(**options)).procedure("s", "none", "e").plan.estimator, next(iter(options)))
    assert (found, type(found)) == (expected, type(expected))


def test_a_function_keeps_its_own_argument_sweep():
    study = load_study(plain(kind=sweeper, sweep={"a": [1, 2]}))
    assert study.procedure("s", "none", "e").plan.estimator.sweep == {"a": [1, 2]}


def test_a_test_can_use_what_its_estimator_sweeps():
    study = load_study(plain(sweep={"m": [2, 3]}, tests={"t": {"kind": spread, "k": "m * n"}}))
    assert [study.procedure("s", "none", label).tests["t"].k for label in study.estimators] == [200, 300]


def test_a_name_that_is_taken_gets_its_dimension_as_a_prefix():
    study = load_study(plain({"sweep": {"ratio": [1, 2]}}, sweep={"ratio": [3], "status": [1]}, count="ratio"))
    assert list(study.axes.sweeps) == ["ratio", "estimator_ratio", "estimator_status"]


def test_a_scenario_can_sweep_its_own_keys_and_hold_matrices():
    rows = [{"model": "ar(1)", "n": 30}, {"model": "AR(1)", "n": 60}]
    scenarios = {"s": {"sweep": rows, "theta": {"ar1": "30/n - 0.5"}}}
    study = load_study({"scenarios": scenarios, "innovations": {"normal": {}}, "estimators": {"ls": {}}})
    assert (study.n, study.cells.count, study.source("s_AR(1)_60", "normal").theta) == ((30, 60), 2, (0,))
    theta = {"ar1": [[0.5, "b"], [0, "4 * b"]], "b": 0.1, "cov": [[1, 0], [0, 2]]}
    study = load_study(local(scenarios={"v": {"model": "var(1)", "theta": theta}}, estimators={"ls": {}}, tests=None))
    assert [study.source("v", "normal").truth[f"ar1_{at}"] for at in ("1_1", "1_2", "2_1", "2_2")] == [0.5, 0.1, 0, 0.4]


HUGE = {f"p{i}": list(range(1000)) for i in range(200)}


@pytest.mark.parametrize(
    ("place", "value", "key", "cause"),
    [
        ("scenarios.local.sweep", {"c": 5}, "scenarios.local.sweep.c", "expected a list"),
        ("scenarios.local.sweep", [0, 5], "scenarios.local.sweep", "a list of tables"),
        ("scenarios.local.sweep", {"c": [0], "d": [1]}, "scenarios.local.sweep.d", "nor does a formula use it"),
        ("scenarios.local.sweep", {"c": [0], "ar1": [1]}, "scenarios.local.sweep.ar1", "outside the sweep too"),
        ("scenarios.local.sweep", {"c": [1, 1.0]}, "scenarios.local.sweep.c", "has 1 twice"),
        ("scenarios.local.sweep", [{"c": 1, "d": 2}, {"c": 1}], "scenarios.local.sweep", "lacks d"),
        ("scenarios.local.sweep", {"c": [{"a": 1}]}, "scenarios.local.sweep.c", "text, booleans or arrays"),
        ("scenarios.local.sweep", HUGE, "scenarios", "limit of 100,000"),
        ("scenarios.local.innovations", ["norml"], "scenarios.local.innovations", "did you mean 'normal'"),
        ("scenarios.local.n", [100, 0], "scenarios.local.n", "got 0"),
        ("scenarios.local.truth.x", "log(c - 1)", "scenarios.local.truth.x", "'log(c - 1)' gives nan"),
        ("scenarios.fixed.theta.ar1", "1 - cc/n", "scenarios.fixed.theta.ar1", "unknown name 'cc'"),
        ("scenarios.fixed.theta.ar1", "1 / (n - 100)", "scenarios.fixed.theta.ar1", "gives inf (at n = 100)"),
        ("scenarios.fixed.theta.ar1", "ar1 / 2", "scenarios.fixed.theta.ar1", "depends on itself"),
        ("scenarios.fixed.theta.ar1", "__import__('os')", "scenarios.fixed.theta.ar1", "unknown function"),
        ("scenarios.fixed.theta.ar1", "1+" * 600, "scenarios.fixed.theta.ar1", "at most 1,000 characters"),
        ("scenarios.fixed.theta.ar1", [[1, 2], [3]], "scenarios.fixed.theta.ar1", "one length"),
        ("innovations.t.df", "n/25 - 3", "innovations.t.df", "(at n = 50)"),
        ("estimators.mhr.long_order", "n^power", "estimators.mhr.long_order", "a whole number (at n = 100)"),
        ("estimators.mhr.long_order", 3, "estimators.mhr.sweep.power", "nor does a formula use it"),
        ("estimators.mhr.sweep", HUGE, "estimators", "the limit is 200"),
        ("estimators.none", {"kind": "ls"}, "estimators.none", "that of [tests]"),
        ("estimators.ls.tests.at.se", "opq", "estimators.ls.tests.at.se", "unknown standard error"),
        ("tests.ljung_box.sweep", {"lag": [5]}, "tests.ljung_box.sweep.lag", "did you mean 'lags'"),
        ("tests.ljung_box.sweep", HUGE, "tests", "the limit is 1,000"),
        ("n", None, "scenarios.fixed.n", "required"),
    ],
)
def test_a_fault_is_refused_under_the_key_that_the_user_wrote(place, value, key, cause):
    found = problems(local(**{place.replace(".", "__"): copy.deepcopy(value)}))
    assert {problem.key for problem in found} == {key}
    assert cause in found[0].cause


def test_formulas_that_double_at_each_step_are_stopped():
    theta = {"ar1": "a0"} | {f"a{i}": f"a{i + 1} + a{i + 1}" for i in range(40)} | {"a40": "n"}
    assert "limit of 1,000 terms" in problems(local(scenarios__fixed__theta=theta))[0].cause
    theta = {"ar1": "a0"} | {f"a{i}": f"a{i + 1}" for i in range(3000)} | {"a3000": 0.5}
    assert "limit of 50 levels" in problems(local(scenarios__fixed__theta=theta))[0].cause


WORDS = st.sampled_from(["n", "c", "1/0", "power", "ar1", "t", "normal", "ls", "a b", "", "c[0]"])
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-1, 300) | st.floats(-2, 2) | WORDS,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(WORDS | st.just("kind"), inner, max_size=2),
    max_leaves=4,
)
TABLES = ["scenarios__local", "innovations__t", "estimators__mhr", "estimators__ls__tests__at", "tests__ljung_box"]
PLACES = [
    *(f"{table}__{key}" for table in TABLES for key in ("sweep", "sweep__c", "sweep__kind", "sweep__n")),
    *(f"scenarios__local__{key}" for key in ("n", "innovations", "truth", "truth__x", "theta__ar1", "theta__c")),
    *("tests", "data", "estimators__mhr__long_order", "estimators__mhr__fixed", "estimators__mhr__se"),
    *("innovations__t__df", "innovations__t__law", "estimators__ls__tests__at__restriction", *TABLES),
]


@settings(max_examples=40, deadline=None)
@given(st.sampled_from(PLACES), VALUES)
def test_any_value_anywhere_loads_or_is_bad_input(place, value):
    try:
        said = json.dumps(load_study(local(**{place: value})).description(), allow_nan=False)
    except InputError as error:
        said = str(error)
    assert said
