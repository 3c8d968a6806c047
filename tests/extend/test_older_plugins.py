"""A plug-in of release 1.0 wins over whatever was named later."""

import sys
from dataclasses import dataclass

import numpy as np
import pytest

from simstudy.errors import InputError
from simstudy.extend import (
    Estimates,
    HypothesisTest,
    ModelPart,
    Parameter,
    Verdict,
    estimator,
    generator,
    hypothesis_test,
)
from simstudy.extend.objects import ObjectWalk
from simstudy.registry import BUILT_IN
from simstudy.study.load import load_study

NEW_KEYS = [
    "sweep",
    "regressors",
    "bootstrap",
    "critical",
    "small_sample",
    "truth",
    "index",
    "tail",
    "df",
    "setup",
    "interval",
]


def study(**more):
    model = {"n": 9, "model": "const", "scenarios": {"s": {"theta": {"const": 0}}}, "innovations": {"normal": {}}}
    return load_study(model | more)


@pytest.mark.parametrize(
    ("catalogue", "old"), [("laws", "t"), ("models", "garch"), ("estimators", "ls"), ("tests", "lr")]
)
def test_only_the_names_of_release_1_are_reserved(catalogue, old):
    built_in = getattr(BUILT_IN, catalogue)
    for name in (name for name in built_in if not built_in.is_taken(name)):
        assert built_in.plus(name, int)[name] is int
        with pytest.raises(InputError, match="already is"):
            built_in.plus(name, int).plus(name, float)
    with pytest.raises(InputError, match="already is"):
        built_in.plus(old, int)


def test_its_parts_and_errors_keep_their_names(outcome_of):
    @estimator(se=["bootstrap", "hac"])
    def order(y, resamples: int, kernel: str):
        return {"const": resamples}, {"bootstrap": {"const": len(kernel)}}

    ljung_box = hypothesis_test(name="ljung_box")(lambda y: (7, 0.5))
    table = {"resamples": 3, "kernel": "mine", "tests": {"ljung_box": {}}}
    outcome, _ = outcome_of(study(plugins=[order, ljung_box], estimators={"order": table}))
    assert (outcome.estimate[0, 0], outcome.se[0, 0, 0], outcome.statistic[0, 0]) == (3, 4, 7)


@pytest.mark.parametrize("key", NEW_KEYS)
def test_its_arguments_keep_their_names(outcome_of, key):
    functions = {}
    exec(f"def mine(y, {key}=True): return {{'const': {key}}}\ndef own(y, {key}=True): return {key}, 1", functions)
    test = {"kind": hypothesis_test(functions["own"]), key: False}
    loaded = study(estimators={"e": {"kind": estimator(functions["mine"]), key: False, "tests": {"t": test}}})
    outcome, _ = outcome_of(loaded)
    assert (outcome.estimate[0, 0], outcome.statistic[0, 0]) == (0, 0)
    identity = loaded.identity("s", "normal", "e")
    assert identity[f"estimators.e.{key}"] is identity["estimators.e.tests.t"][key] is False


def test_a_quantity_may_be_called_like_a_forecast_but_not_beside_it():
    named = estimator(name="named", quantities=["const", "h1"])(lambda y: {"const": 0, "h1": 1})
    assert study(estimators={"e": {"kind": named}}).quantities == ("const", "h1")
    with pytest.raises(InputError, match="forecast: this would be stored as h1"):
        study(estimators={"e": {"kind": named, "forecast": 1}})


@estimator(se=["a"], quantities=["m"])
def e(y):
    return Estimates({"m": np.mean(y)}, {"m": 1})


@generator(truth=lambda a: {"m": a})
def g(n, rng, a):
    return rng.random(n)


@dataclass(frozen=True)
class T(HypothesisTest):
    name = "T"
    k: int = 1

    def apply(self, evidence):
        return Verdict(1, 2)


class M(ModelPart):
    name = "M"
    parameters = (Parameter("a", start=1),)

    def mean(self, theta, past):
        return theta["a"]


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a digest covers bytecode")
def test_its_objects_keep_the_digests_that_release_1_stored():
    digests = ["ca006928ea2ab7d7", "2a1f8693376af83c", "b9963c4382520539", "794334afd74afbb5"]
    assert [ObjectWalk(each).digest for each in (e, g, T, M)] == digests
