import codecs
import json
import pickle
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simstudy.errors import InputError
from simstudy.study.design import Precision
from simstudy.study.find import bundled_studies
from simstudy.study.load import find_studies, load_study

TEXT = """\
title = "Größe"
seed = 7
replications = 50
n = [100, 200]
model = "arma(1,1) + garch(1,1)"

[scenarios.base]
theta = { ar1 = 0.3, ma1 = 0.2, omega = 0.2, alpha1 = 0.1, beta1 = 0.6 }

[innovations.normal]
[innovations.t3]
law = "t"
df = 3
scale = 1.25

[estimators.gqmle]
[estimators.robust]
kind = "mle"
law = "logistic"
se = ["opg", "sandwich"]
tests.no_ma = { kind = "wald", restriction = "ma1 = 0" }
"""
THETA = {"omega": 0.2, "alpha1": 0.1}


def mapping(**keys):
    return {
        "n": 100,
        "model": "arch(1)",
        "scenarios": {"a": {"theta": THETA}},
        "innovations": {"normal": {}},
        "estimators": {"gqmle": {}},
    } | keys


def scenario(**theta):
    return {"a": {"theta": THETA | theta}}


def problems(study, **overrides):
    with pytest.raises(InputError) as caught:
        load_study(study, **overrides)
    return caught.value.problems


@pytest.fixture
def write(tmp_path):
    def write(content, name="study.toml"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def test_a_file_expands_to_its_labels_and_outputs(write):
    study = load_study(write(TEXT))
    assert (study.name, study.title, study.seed, study.n) == ("study", "Größe", 7, (100, 200))
    assert (study.scenarios, study.innovations) == (("base",), ("normal", "t3"))
    assert study.quantities == ("ar1", "ma1", "omega", "alpha1", "beta1")
    assert (study.se_kinds, study.tests) == (("sandwich", "opg"), ("no_ma",))
    assert study.default_se == {"gqmle": "sandwich", "robust": "opg"}
    assert study.source("base", "t3").law.ppf(0.975) == pytest.approx(1.25 * 3.182446305)


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
    ],
    ids=["bom", "utf-16", "utf-16 unmarked", "crlf", "cr"],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(write, saved):
    assert load_study(write(saved)).description() == load_study(write(TEXT)).description()


def test_sweeps_make_labels_and_coordinates():
    scenarios = scenario(omega=[1, 2.0], alpha1=np.array([0, 0.25])) | {"b": {"theta": THETA}}
    study = load_study(mapping(scenarios=scenarios, innovations={"t": {"df": range(3, 5)}, "normal": {}}))
    assert study.scenarios == ("a_1_0", "a_1_0.25", "a_2_0", "a_2_0.25", "b")
    assert study.sweeps["scenario"]["omega"] == dict(zip(study.scenarios, [1, 1, 2, 2, 0.2], strict=True))
    assert study.sweeps["innovation"] == {"df": {"t_3": 3, "t_4": 4}}
    assert study.procedure("a_2_0.25", "t_4", "gqmle").truth() == {"omega": 2, "alpha1": 0.25}


def test_a_law_takes_from_theta_the_shapes_that_it_leaves_open():
    laws = {"t": {}, "own": {"law": "t", "df": 9}, "normal": {}}
    study = load_study(mapping(scenarios=scenario(df=[4, 5]), innovations=laws))
    assert [study.source("a_5", law).law.shape for law in laws] == [{"df": 5}, {"df": 9}, {}]
    assert study.identity("a_5", "t", "gqmle")["scenarios.a_5.theta.df"] == 5
    assert "scenarios.a_5.theta.df" not in study.identity("a_5", "own", "gqmle")


def test_cells_that_share_a_procedure_get_what_they_would_have_built_alone():
    scenarios = scenario(alpha1=[0.1, 0.5], df=[3, 8]) | {"late": {"theta": THETA | {"df": 3}, "burn_in": 9}}
    estimators = {"gqmle": {"rescale": True}}
    study = load_study(mapping(scenarios=scenarios, innovations={"t": {}}, estimators=estimators))
    for label in study.scenarios:
        assert study.procedure(label, "t", "gqmle") == study.cells.procedure_for(study.source(label, "t"), "gqmle", 100)


def test_every_problem_comes_at_once_with_file_key_and_nearest_name(write):
    edits = {
        "title": "titel",
        "beta1 = 0.6": "beta = 0.6",
        "df = 3": "df = -3",
        "estimators.gqmle": "estimators.gqml",
        '"opg"': '"opgg"',
    }
    text = TEXT + '[tables.a]\nmeasures = ["bais"]\n'
    for old, new in edits.items():
        text = text.replace(old, new)
    path = write(text)
    found = {problem.key: problem for problem in problems(path)}
    assert {problem.file for problem in found.values()} == {str(path)}
    assert "-3" in found["innovations.t3.df"].cause
    for key, nearest in {
        "titel": "title",
        "scenarios.base.theta.beta": "beta1",
        "estimators.gqml": "gqmle",
        "estimators.robust.se": "opg",
        "tables.a.measures": "bias",
    }.items():
        assert f"did you mean {nearest!r}?" in found[key].cause


TARGET = {"measure": "bias", "mcse": 0.01, "cap": 5000}
WALD = {"kind": "wald", "restriction": "alpha1 = 0.1"}
REGION = {"kind": "region", "x": "omega", "y": "alpha1", "x_range": [1, 2], "y_range": [1, 5]}


@pytest.mark.parametrize(
    ("keys", "key", "cause"),
    [
        ({"n": None}, "n", "required"),
        ({"n": []}, "n", "at least one"),
        ({"n": [100, 100]}, "n", "100 is listed twice"),
        ({"n": [100, 10**7 + 1]}, "n", "limit of 10,000,000"),
        ({"n": [100, 2.5]}, "n", "got 2.5"),
        ({"n": 2}, "n", "too few to fit 2 parameters"),
        ({"replications": 10**9 + 1}, "replications", "limit of 1,000,000,000"),
        ({"replications": True}, "replications", "got True"),
        ({"seed": -1}, "seed", "from 0"),
        ({"name": "../up"}, "name", "cannot be the name of a file"),
        ({"model": None}, "model", "required"),
        ({"model": "arhc(1)"}, "model", "did you mean 'arch'"),
        ({"model": 3}, "model", "got 3"),
        ({"generator": "g"}, "generator", "not both"),
        ({"innovations": None}, "innovations", "a model needs a law"),
        ({"scenarios": {"a": 1}}, "scenarios.a", "expected a table"),
        ({"scenarios": scenario(omega=True)}, "scenarios.a.theta.omega", "expected a finite number"),
        ({"scenarios": scenario(omega=np.inf)}, "scenarios.a.theta.omega", "expected a finite number"),
        ({"scenarios": scenario(omega=[])}, "scenarios.a.theta.omega", "at least one value"),
        ({"scenarios": scenario(omega=[1, 1.0])}, "scenarios.a.theta.omega", "has 1 twice"),
        ({"scenarios": scenario(omega=[1, -1, -2])}, "scenarios.a.theta.omega", "not -1"),
        ({"scenarios": scenario(df=3)}, "scenarios.a.theta.df", "unknown parameter"),
        ({"scenarios": scenario(df=0), "innovations": {"t": {}}}, "scenarios.a.theta.df", "not 0"),
        ({"scenarios": scenario(omega=[1]) | {"a_1": {"theta": THETA}}}, "scenarios.a_1", "also one of"),
        ({"scenarios": {"a.b": {"theta": THETA, "burnin": 1}}}, 'scenarios."a.b".burnin', "'burn_in'"),
        (
            {"innovations": {"t": {"df": [5, 2], "normalize": "variance"}}},
            "innovations.t.normalize",
            "no finite",
        ),
        ({"innovations": {"t": {"df": [3, np.inf]}}}, "innovations.t.df", "in a sweep"),
        ({"innovations": {"a\nb": {"law": "normal"}}}, 'innovations."a\\nb"', "U+000A"),
        ({"innovations": {"a ": {"law": "normal"}}}, 'innovations."a "', "space"),
        ({"innovations": {"": {"law": "normal"}}}, 'innovations.""', "blank"),
        ({"innovations": {"é": {"law": "normal"}, "e\u0301": {}}}, 'innovations."e\u0301"', "looks the same"),
        (
            {"scenarios": scenario(df=[3, 4]), "innovations": {"t": {}, "u": {"law": "t", "df": [5, 6]}}},
            "innovations",
            "sweep it in one place",
        ),
        ({"estimators": {"gqmle": {"tests": {"omega": WALD}}}}, "estimators.gqmle.tests.omega", "a quantity"),
        (
            {"innovations": {"t": {"df": [5, 2]}}, "estimators": {"gqmle": {"rescale": True}}},
            "estimators.gqmle.rescale",
            "(scenario 'a', innovation 't_2')",
        ),
        ({"title": print}, "title", "needs a decorator"),
        ({"tables": {"a/b": {}}}, 'tables."a/b"', "cannot be the name of a file"),
        ({"tables": {"one": {}, "One": {}}}, "tables.One", "share a file"),
        ({"figures": {"f": REGION | {"y": "alpha"}}}, "figures.f.y", "did you mean 'alpha1'"),
        ({"precision": TARGET | {"cap": 10}}, "precision.cap", "below the 1,000"),
        ({"precision": TARGET | {"measure": "asd"}}, "precision.measure", "no Monte Carlo error"),
        ({"precision": TARGET | {"measure": "rejection_rate"}}, "precision.measure", "applies to none"),
        ({"precision": TARGET | {"quantities": ["omga"]}}, "precision.quantities", "'omega'"),
        ({"precision": TARGET | {"estimators": ["gqml"]}}, "precision.estimators", "'gqmle'"),
        ({"published": "absent.csv"}, "published", "unknown file"),
    ],
)
def test_one_fault_gives_one_problem(keys, key, cause):
    (problem,) = problems(mapping(**keys))
    assert problem.key == key
    assert cause in problem.cause


def test_a_study_past_the_limits_is_refused_before_it_is_expanded():
    huge = {f"p{i}": list(range(1000)) for i in range(200)}
    for keys in (
        {"scenarios": scenario(**huge)},
        {"scenarios": scenario(omega=range(1, 1001)), "n": range(100, 201)},
        {"estimators": {f"e{i}": {"kind": "gqmle"} for i in range(201)}},
    ):
        (problem,) = problems(mapping(**keys))
        assert "limit" in problem.cause


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("model = garch(1,1)", '"quotes"'),
        ("title = “x”", "straight quotes"),
        ("theta = { a = .5 }", "0.5"),
        ("rescale = True", "lower case"),
        ("replications = 1,000", "without a comma"),
    ],
)
def test_bad_toml_names_the_line_and_the_remedy(write, line, hint):
    (problem,) = problems(write(f"seed = 1\n{line}\n"))
    assert problem.key.startswith("line 2")
    assert hint in problem.cause


@pytest.mark.parametrize(
    "content",
    ["", "a = " + "[" * 5000, "a = " + "9" * 5000, "a." * 100 + "b = 1", b"\0\1\2\3\xff", "#" * (2**24 + 1)],
    ids=["empty", "nested", "long number", "deep keys", "binary", "huge"],
)
def test_an_odd_file_is_refused_by_name(write, content):
    path = write(content)
    assert {problem.file for problem in problems(path)} == {str(path)}


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3) | st.dates(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=3,
)
PLACES = [
    *("name", "title", "seed", "n", "model", "generator", "burn_in", "plugins", "published", "labels"),
    *("precision", "precision.measure", "precision.cap", "tables", "tables.t", "figures", "figures.f.kind"),
    *("scenarios", "scenarios.a", "scenarios.a.theta", "scenarios.a.theta.omega", "scenarios.a.model"),
    *("innovations", "innovations.normal", "innovations.normal.law", "innovations.normal.scale"),
    *("estimators", "estimators.gqmle", "estimators.gqmle.kind", "estimators.gqmle.tests"),
]


@settings(max_examples=150)
@given(st.sampled_from(PLACES), VALUES)
def test_any_value_anywhere_loads_or_is_bad_input(place, value):
    document = table = json.loads(json.dumps(mapping()))
    *path, last = place.split(".")
    for step in path:
        table = table.setdefault(step, {})
    table[last] = value
    try:
        said = json.dumps(load_study(document).description(), allow_nan=False)
    except InputError as error:
        said = str(error)
    assert said


def test_markup_is_a_fine_label():
    label = '<b>"a" & $x_1$, [red] 100%</b>'
    assert load_study(mapping(scenarios={label: {"theta": THETA}})).scenarios == (label,)


def identity(**keys):
    return load_study(mapping(**keys)).identity("a", "normal", "gqmle")


def test_identity_ignores_what_decides_no_number():
    spelled_out = {
        "kind": "gqmle",
        "se": "sandwich",
        "presample": "zero",
        "solver": "newton",
        "rescale": False,
    }
    assert identity() == identity(
        title="Other",
        replications=5,
        n=[50, 1e2],
        model=None,
        scenarios={"a": {"model": "ARCH( 1 )", "theta": {"alpha1": 0.1, "omega": 0.2}, "burn_in": 0}},
        innovations={"logistic": {}, "normal": {"law": "normal", "scale": 1.0}},
        estimators={"gqmle": spelled_out | {"model": "arch(1)"}, "lqmle": {}},
        tables={"t": {"rows": ["n"]}},
    )


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"seed": 1}, "seed"),
        ({"scenarios": scenario(omega=0.3)}, "scenarios.a.theta.omega"),
        ({"burn_in": 1, "estimators": {"gqmle": {"presample": "zero"}}}, "scenarios.a.burn_in"),
        ({"innovations": {"normal": {"scale": 2}}}, "innovations.normal.scale"),
        ({"estimators": {"gqmle": {"kind": "lqmle"}}}, "estimators.gqmle.kind"),
        ({"estimators": {"gqmle": {"model": "arch(2)"}}}, "estimators.gqmle.model"),
        ({"estimators": {"gqmle": {"bounds": {"omega": [0.1, np.inf]}}}}, "estimators.gqmle.bounds"),
        ({"estimators": {"gqmle": {"se": ["sandwich", "opg"]}}}, "estimators.gqmle.se.opg"),
        ({"estimators": {"gqmle": {"tests": {"w": WALD}}}}, "estimators.gqmle.tests.w"),
    ],
)
def test_identity_names_the_key_that_changed(keys, key):
    before, after = identity(), json.loads(json.dumps(identity(**keys), allow_nan=False))
    assert {name for name in before | after if before.get(name) != after.get(name)} == {key}


def test_a_study_survives_pickling_and_its_own_description():
    study = load_study(mapping(estimators={"gqmle": {"bounds": {"omega": [0.1, np.inf]}}}))
    source = json.loads(json.dumps(study.description(), allow_nan=False))["source"]
    for twin in (pickle.loads(pickle.dumps(study)), load_study(source)):
        assert twin.procedure("a", "normal", "gqmle") == study.procedure("a", "normal", "gqmle")


def test_replications_given_by_hand_replace_the_precision_target():
    study = load_study(mapping(precision=TARGET, replications=200))
    assert study.precision == Precision("bias", 0.01, step=200, cap=5000)
    assert load_study(study, seed=3).precision == study.precision
    fixed = load_study(study, replications=10)
    assert (fixed.replications, fixed.precision) == (10, None)
    assert [problem.key for problem in problems(study, replications=0, seed=-1)] == ["replications", "seed"]


def test_a_law_off_the_scale_convention_is_warned_of():
    laws = {"normal": {}, "near": {"law": "normal", "scale": 1.01}, "wide": {"law": "normal", "scale": 1.5}}
    (warning,) = load_study(mapping(innovations=laws)).warnings()
    assert warning.startswith("gqmle under wide:")
    assert "estimates 1.5 σ" in warning


def test_a_region_holds_the_lyapunov_exponent():
    region = load_study(mapping(figures={"f": REGION})).description()["regions"]["f"]["normal"]
    expected = np.log(region["y"]) - np.euler_gamma - np.log(2)  # E log(alpha1 η²)
    np.testing.assert_allclose(np.array(region["lyapunov"])[:, 3], expected, atol=1e-8)


HEADER = "table,scenario,innovation,n,estimator,quantity,measure,value,replications\n"


def test_published_values_keep_their_printed_decimals(write):
    write("Innovation;n;Estimator;Quantity;Measure;Value\nt3;100;robust;no_ma;rejection_rate;0,050\n", "p.csv")
    (row,) = load_study(write('published = "p.csv"\n' + TEXT)).published
    assert (row["scenario"], row["n"], row["value"], row["replications"]) == ("base", 100, "0.050", None)


@pytest.mark.parametrize(
    ("row", "column", "cause"),
    [
        ("1,bse,t3,100,gqmle,ar1,bias,0.1,1000", "scenario", "'base'"),
        ("1,base,t3,150,gqmle,ar1,bias,0.1,1000", "n", "100, 200"),
        ("1,base,t3,,gqmle,ar1,bias,0.1,1000", "n", "got nothing"),
        ("1,base,t3,100,gqmle,no_ma,rejection_rate,0.1,1000", "quantity", "unknown test"),
        ("1,base,t3,100,gqmle,ar1,coverage_opg,0.1,1000", "measure", "unknown measure"),
        ("1,base,t3,100,gqmle,ar1,bias,big,1000", "value", "not a number"),
        ("1,base,t3,100,gqmle,ar1,bias,0.1,2.5", "replications", "whole number"),
    ],
)
def test_a_published_row_must_fit_a_cell(write, row, column, cause):
    path = write(f"{HEADER}1,base,t3,,gqmle,ar1,truth,0.3,\n{row}\n", "p.csv")
    (problem,) = problems(write('published = "p.csv"\n' + TEXT))
    assert (problem.file, problem.key) == (str(path), f"row 3, column {column}")
    assert cause in problem.cause


def test_studies_are_found_by_file_folder_and_bundled_name(write, tmp_path, monkeypatch):
    files = [write(TEXT, name) for name in ("a.toml", "b.toml", "pyproject.toml")]
    assert find_studies(tmp_path) == files[:2]
    assert find_studies(tmp_path / "a") == find_studies(files[0]) == files[:1]
    monkeypatch.chdir(tmp_path)
    paper, bundled = next(iter(bundled_studies().items()))
    (tmp_path / paper).mkdir()
    assert find_studies(paper) == bundled
    assert find_studies(bundled[0].stem) == bundled[:1]
    for typo, nearest in ((paper + "x", paper), ("aa.toml", "a.toml")):
        with pytest.raises(InputError, match=f"did you mean '{nearest}'"):
            find_studies(typo)


@pytest.mark.parametrize(
    ("added", "key", "advice"),
    [
        ("replications = 5", "estimators.robust.replications", "before the first [table]"),
        ("[innovations.laplace]\nburn_in = 5", "innovations.laplace.burn_in", "before the first [table]"),
        ('[innovations.t2.5]\nlaw = "t"\ndf = 2.5', "innovations.t2.5", 'quotes, as in [innovations."t2.5"]'),
        ("[scenarios.ar_0.5]\ntheta = {}", "scenarios.ar_0.5", 'quotes, as in [scenarios."ar_0.5"]'),
        ('[scenarios.b]\nmodel = "ma(1)"\ntheta = { ma1 = 0, df = 5 }', "scenarios.b.theta.df", "that sets df"),
    ],
)
def test_a_name_in_the_wrong_place_is_told_its_place(tmp_path, added, key, advice):
    file = tmp_path / "study.toml"
    file.write_text(TEXT + added, encoding="utf-8")
    (problem,) = problems(file)
    assert (problem.file, problem.key) == (str(file), key)
    assert advice in problem.cause


def test_a_warning_names_the_shape_that_a_scenario_lends():
    said = load_study(mapping(scenarios=scenario(df=[3, 5]), innovations={"t": {}})).warnings()
    assert [text.partition(":")[0] for text in said] == ["gqmle under t with df = 3", "gqmle under t with df = 5"]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a file name")
def test_a_file_name_that_is_not_text_cannot_name_the_cube(tmp_path):
    file = tmp_path / "gr\udcf6sse.toml"
    file.write_text(TEXT, encoding="utf-8")
    assert [problem.key for problem in problems(file)] == ["name"]
    file.write_text('name = "size"\n' + TEXT, encoding="utf-8")
    assert load_study(file).name == "size"
