"""Text that could be a formula, given to a plug-in's argument without an annotation."""

import json
import re

import pytest

import simstudy
from simstudy.extend import estimator, generator
from simstudy.study.load import as_stored

OFFSETS = {"n-2": 2}
PLUGIN = """
import threading
from simstudy.extend import estimator

LOCK = threading.Lock()

def less(divisor):
    return 1 if divisor in {"n-1", "n-3"} else 0

@estimator(quantities=["v"])
def variance(y, divisor):
    with LOCK:
        return {"v": len(y) - less(divisor)}
"""


@generator
def sizeless(rng):
    return [1.0]


@generator
def ones(n, rule="plain"):
    return [1.0] * (n // 2 if rule == "floor(n/2)" else n)


@estimator(quantities=["v"])
def looked_up(y, rule):
    return {"v": OFFSETS[rule]}


@estimator(quantities=["v"])
def evaluated(y, rule):
    return {"v": eval(rule, {"n": len(y)})}


@estimator(quantities=["v"])
def split(y, rule=0):
    return {"v": len(rule.split("/"))}


@estimator(quantities=["v"])
def counted(y, rule=3):
    n = len(y)
    return {"v": min(rule, n)}


@estimator(quantities=["v"])
def measured(y, rule):
    return {"v": len(repr(rule))}


def study(kind, **options):
    estimators = {"e": {"kind": kind} | options}
    return {"n": 100, "replications": 2, "generator": ones, "scenarios": {"s": {}}, "estimators": estimators}


@pytest.mark.parametrize(
    ("kind", "text", "expected", "said"),
    [
        (looked_up, "n-2", "n-2", "is passed as text, since its code has that very text"),
        (evaluated, "n/4", "n/4", "is passed as text, since its code calls eval"),
        (split, "n/4", "n/4", "is passed as text, since its code calls rule.split"),
        (counted, "n/4", 25, "is computed as a formula"),
        (counted, "n", 100, "is computed as a formula"),
    ],
)
def test_the_code_decides_and_the_user_is_told(kind, text, expected, said):
    loaded = simstudy.load_study(study(kind, rule=text))
    assert loaded.procedure("s", "none", "e").plan.estimator.rule == expected
    advice = "annotate rule as str, int or float to leave no doubt"
    assert loaded.warnings() == [f"estimators.e.rule: {text!r} {said}; {advice}"]


def test_a_formula_of_a_swept_name_is_beyond_doubt():
    loaded = simstudy.load_study(study(evaluated, rule="floor(n^power)", sweep={"power": [0.5]}))
    assert (loaded.procedure("s", "none", "e_0.5").plan.estimator.rule, loaded.warnings()) == (10, [])


def test_a_file_s_helpers_and_a_generator_count(tmp_path):
    (tmp_path / "own.py").write_text(PLUGIN)
    given = study("variance", sweep={"divisor": ["n", "n-1"]}) | {"plugins": [str(tmp_path / "own.py")]}
    given["scenarios"]["s"] = {"options": {"rule": "floor(n/2)"}}
    assert simstudy.run(given, tmp_path).estimate.isel(replication=0).values.ravel().tolist() == [50, 49]


def test_what_a_cube_of_format_1_took_as_text_stays_text(tmp_path):
    loaded = simstudy.load_study(study(measured, rule="n/4"))
    older = as_stored(loaded, {"format_version": 1, "study": loaded.description()})
    simstudy.run(older, tmp_path)
    root = json.loads((file := tmp_path / "study.zarr" / "zarr.json").read_text())
    del root["attributes"]["study"]["texts"]
    root["attributes"]["format_version"] = 1
    file.write_text(json.dumps(root))
    for replications in (3, 4):  # the second time it has format 2
        cube = simstudy.run(loaded, tmp_path, replications=replications)
        assert cube.attrs["runs"][-1]["fits"] == 1
        assert cube.estimate.values.ravel().tolist() == [len("'n/4'")] * replications
    assert simstudy.replay(cube, replication=0, study=loaded).identical
    assert simstudy.run(loaded, tmp_path / "new").estimate.values.ravel().tolist() == [len("25")] * 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("flor(n^0.5)", "did you mean 'floor'"),
        ("n**0.5", "write a power with ^"),
        ("floor(N/2)", "'N' names no number"),
    ],
)
def test_a_slip_in_a_formula_is_not_passed_on_in_silence(text, cause):
    [warning] = simstudy.load_study(study(measured, rule=text)).warnings()
    assert warning.startswith("estimators.e.rule")
    assert cause in warning
    with pytest.raises(simstudy.InputError, match=f"sweep.power.*{re.escape(cause)}"):
        simstudy.load_study(study(measured, rule=text, sweep={"power": [1]}))


@pytest.mark.parametrize("text", ["log(y) ~ n", "n", "exact", "garch(1,1)"])
def test_other_text_needs_no_word(text):
    assert simstudy.load_study(study(measured, rule=text)).warnings() == []


def test_a_measure_cannot_use_the_n_of_a_study_without_one():
    given = study(measured, rule="x") | {"generator": sizeless, "measures": {"scaled": "sqrt(n) * esd"}}
    with pytest.raises(simstudy.InputError, match=r"measures\.scaled: the study has no n"):
        simstudy.load_study({key: value for key, value in given.items() if key != "n"})
