import json
import math
import re
import tomllib
from pathlib import Path

import jsonschema
import numpy as np
import pytest

from simstudy.options import option_fields
from simstudy.registry import BUILT_IN
from simstudy.study import schema
from simstudy.study.find import bundled_studies
from simstudy.study.json_schema import study_schema
from simstudy.study.load import load_study
from simstudy.study.preview import check
from simstudy.study.starter import new_study
from simstudy.study.stationarity import stationarity

ROOT = Path(__file__).parents[2]
SHIPPED = [*(file for files in bundled_studies().values() for file in files), *ROOT.glob("examples/*.toml")]


def test_the_starter_checks_without_a_warning_and_is_never_overwritten(cli, tmp_path):
    path = tmp_path / "new" / "mine.toml"
    assert cli("new", path).code == 0
    assert cli("new").out == path.read_text()
    result = cli("check", path)
    assert (result.code, "warning" in result.err) == (0, False)
    assert "4, of 500 replications each" in result.out
    assert re.search(r"persistent +normal +-0\.1265 +stationary", result.out)
    assert re.search(r"time +about \d+ s.*\n +cube +.*kB in \d+ files", result.out)
    path.write_text("mine")
    assert (cli("new", path).code, path.read_text()) == (2, "mine")


def test_check_reports_the_problems_of_all_files(cli, tmp_path):
    (tmp_path / "a.toml").write_text(new_study().replace("seed", "sead"))
    (tmp_path / "b.toml").write_text(new_study().replace("garch(1,1)", "garh(1,1)"))
    result = cli("check", tmp_path, "absent.toml")
    assert (result.code, result.out) == (2, "")
    for expected in ("a.toml: sead: ", "b.toml: model: ", "absent.toml"):
        assert expected in result.err


def one_model(model, theta):
    scenarios = {"s": {"theta": theta}}
    keys = {"n": 50, "replications": 4, "innovations": {"normal": {}}, "estimators": {"gqmle": {}}}
    return keys | {"model": model, "scenarios": scenarios}


NELSON = 2 * math.exp(np.euler_gamma)  # ARCH(1) with normal innovations is stationary below this


@pytest.mark.parametrize(
    ("model", "theta", "verdicts"),
    [
        (
            "arch(1)",
            {"omega": 1, "alpha1": [3.5, NELSON, 3.6]},
            ["stationary", "on the boundary", "explosive"],
        ),
        ("ar(2)", {"ar1": 0.5, "ar2": [0.4, 0.5, 0.6]}, ["stationary", "unit root", "explosive"]),
        ("dar(1,1)", {"ar1": [1.0, 2.0], "omega": 1, "alpha1": 1}, ["stationary", "explosive"]),
        ("ma(1)", {"ma1": 2}, ["stationary"]),
    ],
)
def test_stationarity(model, theta, verdicts):
    assert list(stationarity(load_study(one_model(model, theta)))["stationarity"]) == verdicts


def test_a_long_sweep_is_shown_by_verdict():
    preview = check(one_model("arch(1)", {"omega": 1, "alpha1": np.arange(1, 101) / 20}))
    assert len(preview.cells) == 100
    assert re.findall(r"s_\* .* (\w+) \((\d+)\)", str(preview)) == [("stationary", "71"), ("explosive", "29")]


def test_list_names_every_part_and_bundled_study(cli):
    listed = set(re.findall(r"(?m)^  (\S+)", cli("list").out))
    parts = {name for catalogue in vars(BUILT_IN).values() for name in catalogue}
    assert listed >= parts | {file.stem for files in bundled_studies().values() for file in files}


def test_the_published_schema_is_current(cli):
    published = json.loads((ROOT / "docs" / "study.schema.json").read_text())
    assert published == json.loads(cli("schema").out), "run: simstudy schema > docs/study.schema.json"


@pytest.fixture(scope="module")
def validator():
    jsonschema.Draft7Validator.check_schema(document := study_schema())
    return jsonschema.Draft7Validator(document)


def test_the_schema_accepts_every_shipped_study(validator):
    for text in [new_study(), *(path.read_text("utf-8") for path in SHIPPED)]:
        validator.validate(tomllib.loads(text))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("seed =", "sead ="),
        ("n = [500, 1000]", "n = [500, 0]"),
        ("omega = 0.1", "omega = true"),
        ("[innovations.normal]", "[innovations.normal]\ndf = 3"),
        ("df = 5\n", "dof = 5\n"),
        ("[estimators.gqmle]", '[estimators.gqmle]\nsolver = "bfgs"'),
        ("restriction =", "restrict ="),
        ("mcse = true", "mcse = 1"),
    ],
)
def test_the_schema_refuses_mistakes(validator, old, new):
    assert not validator.is_valid(tomllib.loads(new_study().replace(old, new)))


def test_the_reference_names_every_key_part_and_limit():
    page = (ROOT / "docs" / "study-file.md").read_text("utf-8")
    classes = [schema.StudyKeys, schema.ScenarioKeys, schema.PrecisionKeys]
    classes += [part for key, parts in vars(BUILT_IN).items() if key != "models" for part in parts.values()]
    names = {key for each in classes for key in option_fields(each)}
    names |= {name for parts in vars(BUILT_IN).values() for name in parts}
    assert {name for name in names if not re.search(rf"`\[?{name}\b", page)} == set()
    for limit in (
        "MAX_N",
        "MAX_REPLICATIONS",
        "MAX_CELLS",
        "MAX_ESTIMATORS",
        "MAX_TESTS",
        "MAX_FITTED_CELLS",
        "MAX_LABEL",
    ):
        assert f" {getattr(schema, limit):,} " in (ROOT / "docs" / "limits.md").read_text("utf-8")
