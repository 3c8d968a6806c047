import pickle
import shutil
import subprocess
import sys
import textwrap

import numpy as np
import pytest

from simstudy.errors import InputError
from simstudy.registry import BUILT_IN
from simstudy.study.load import load_study

PLUGIN = '''\
import numpy as np
from simstudy.extend import estimator
import helpers

OFFSET = 1.0

def centre(y):
    return helpers.average(y) + OFFSET

@estimator
def mine(y):
    """The mean."""
    return {"const": centre(y)}

@estimator
def other(y):
    return {"const": np.median(y)}
'''
HELPERS = "def average(y):\n    return sum(y) / len(y)\n"


def keys(*plugins, estimators=("mine", "other", "gqmle")):
    return {
        "n": 20,
        "model": "const",
        "plugins": plugins,
        "scenarios": {"s": {"theta": {"const": 0.0}}},
        "innovations": {"normal": {}},
        "estimators": {label: {} for label in estimators},
    }


@pytest.fixture(autouse=True)
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(textwrap.dedent(text))

    write("code/mine.py", PLUGIN)
    write("code/helpers.py", HELPERS)
    return write


def identities(study):
    return {label: study.identity("s", "normal", label) for label in study.estimators}


def changed(before, after):
    return {label for label in before if before[label] != after[label]}


@pytest.mark.parametrize(
    ("file", "old", "new", "affected"),
    [
        ("mine", "OFFSET = 1.0", "OFFSET = 2.0", {"mine"}),
        ("mine", "+ OFFSET", "- OFFSET", {"mine"}),
        ("mine", "np.median", "np.mean", {"other"}),
        ("helpers", "len(y)", "20", {"mine"}),
        ("mine", "OFFSET = 1.0", "OFFSET = 1.0\nnp.seterr()", {"mine", "other"}),
        ("mine", "The mean.", "An average.", set()),
        ("mine", "OFFSET = 1.0", "OFFSET=1.0  # a remark\r\n", set()),
        (
            "mine",
            "OFFSET = 1.0",
            "OFFSET = 1.0\nimport math\n@estimator\ndef third(y): return math.pi",
            set(),
        ),
    ],
)
def test_an_edit_changes_the_identity_of_just_what_it_can_reach(write, file, old, new, affected):
    before = identities(load_study(keys("code/mine.py")))
    write(f"code/{file}.py", {"mine": PLUGIN, "helpers": HELPERS}[file].replace(old, new))
    assert changed(before, identities(load_study(keys("code/mine.py")))) == affected


def test_a_part_keeps_its_digest_when_another_file_imports_it(write):
    write("code/everything.py", "from mine import mine, other\n")
    assert identities(load_study(keys("code/everything.py"))) == identities(load_study(keys("code/mine.py")))


def test_a_neighbour_that_is_imported_for_its_side_effects_counts(write):
    write("code/mine.py", PLUGIN + "import patches\n")
    write("code/patches.py", "import helpers\nhelpers.average = min\n")
    before = identities(load_study(keys("code/mine.py")))
    write("code/patches.py", "import helpers\nhelpers.average = max\n")
    assert "mine" in changed(before, identities(load_study(keys("code/mine.py"))))


def test_each_study_runs_the_code_that_it_loaded_and_nothing_global_changes(write, outcome_of):
    path, first = list(sys.path), load_study(keys("code/mine.py"))
    write("code/helpers.py", HELPERS.replace("return", "return 10 +"))
    second = load_study(keys("code/mine.py"))
    np.testing.assert_allclose(outcome_of(second)[0].estimate - outcome_of(first)[0].estimate, 10)
    assert "mine" not in BUILT_IN.estimators
    assert sys.path == path
    assert not {"mine", "helpers"} & set(sys.modules)


SESSION = """
    from dataclasses import dataclass
    import numpy as np
    from simstudy.extend import Estimator, Fit, estimator

    WEIGHTS, NAMES = np.ones(20), {"a", "b", "c"}

    def weighted(y):
        return y @ WEIGHTS / len(NAMES)

    @estimator
    def mine(y):
        return {"const": weighted(y)}

    @dataclass(frozen=True)
    class Other(Estimator):
        name = "other"
        shift: float = 0.0

        def fit(self, sample, setting):
            return Fit(np.array([[weighted(y) + self.shift] for y in sample.series.y]), np.ones(len(sample)))
"""


def session(text=SESSION):
    """The names of a notebook, whose code is in no file."""
    names = {"__name__": "__main__"}
    exec(textwrap.dedent(text), names)
    return names


def test_objects_are_frozen_when_loaded_and_their_digest_follows_their_values(outcome_of):
    names = session()
    first = load_study(keys(names["mine"], names["Other"]))
    again = session("\n\n" + SESSION)
    assert identities(first) == identities(load_study(keys(again["mine"], again["Other"])))
    names["WEIGHTS"] = 2 * names["WEIGHTS"]
    second = load_study(keys(names["mine"], names["Other"]))
    assert changed(identities(first), identities(second)) == {"mine", "other"}
    for label in ("mine", "other"):
        np.testing.assert_allclose(outcome_of(second, label)[0].estimate, 2 * outcome_of(first, label)[0].estimate)


def test_an_objects_digest_survives_use_and_ignores_numpys_global_state():
    text = """
        import pandas as pd
        from scipy import stats
        from simstudy.extend import estimator

        LAW, FRAME = stats.t(3), pd.DataFrame({"a": [1.0, 2.0], "b": ["x", "y"]})

        @estimator
        def mine(y):
            return {"const": LAW.median() + FRAME["a"][0]}
    """

    def identity(names):
        return identities(load_study(keys(names["mine"], estimators=["mine"])))

    before = identity(names := session(text))
    names["mine"](None)
    np.random.random()
    assert identity(names) == before
    for old, new in (("t(3)", "t(4)"), ("2.0", "2.5"), ('"y"', '"z"')):
        assert identity(session(text.replace(old, new))) != before


def install(write, monkeypatch, tmp_path, body=PLUGIN):
    write("site/theirs/__init__.py", "")
    write("site/theirs/helpers.py", HELPERS)
    write("site/theirs/parts.py", body.replace("import helpers", "from . import helpers"))
    write("site/theirs-1.dist-info/METADATA", "Name: theirs\nVersion: 1\n")
    write("site/theirs-1.dist-info/entry_points.txt", "[simstudy.plugins]\ntheirs = theirs.parts\n")
    monkeypatch.syspath_prepend(tmp_path / "site")


def test_an_installed_plugin_needs_no_naming_and_yields_to_the_studys_own(write, monkeypatch, tmp_path, outcome_of):
    install(write, monkeypatch, tmp_path, PLUGIN.replace("1.0", "5.0"))
    theirs, own = load_study(keys()), load_study(keys("code/mine.py"))
    np.testing.assert_allclose(outcome_of(theirs)[0].estimate - outcome_of(own)[0].estimate, 4)
    assert theirs.interpreted
    assert not load_study(keys(estimators=["gqmle"])).interpreted


def test_a_broken_installed_plugin_stops_no_study(write, monkeypatch, tmp_path, caplog):
    install(write, monkeypatch, tmp_path, "import absent_package")
    assert load_study(keys(estimators=["gqmle"])).estimators == ("gqmle",)
    assert "absent_package" in caplog.text


WORKER = """
import pickle, sys
from simstudy.streams import Streams
results = []
for study in pickle.load(sys.stdin.buffer):
    streams = Streams.keyed(0, "s", "normal", 20, replications=range(8))
    sample = study.source("s", "normal").simulate(streams, 20)
    procedures = [study.procedure("s", "normal", label) for label in ("mine", "other")]
    results.append([procedure.apply(sample, strict=True).estimate for procedure in procedures])
pickle.dump(results, sys.stdout.buffer)
"""


def test_every_kind_of_plugin_reaches_a_process_that_lacks_it(write, monkeypatch, tmp_path, outcome_of):
    names = session()
    studies = [load_study(keys("code/mine.py")), load_study(keys(names["mine"], names["Other"]))]
    write("code/imported_here.py", PLUGIN.replace("helpers", "imported_helpers"))
    write("code/imported_helpers.py", HELPERS)
    monkeypatch.syspath_prepend(tmp_path / "code")
    module = __import__("imported_here")
    studies += [load_study(keys(module.mine, module.other)), load_study(keys(module))]
    install(write, monkeypatch, tmp_path)
    studies += [load_study(keys()), load_study(keys("theirs.parts"))]
    for folder in ("code", "site"):
        shutil.rmtree(folder)
    worker = subprocess.run([sys.executable, "-c", WORKER], input=pickle.dumps(studies), capture_output=True)
    assert worker.returncode == 0, worker.stderr.decode()
    expected = [[outcome_of(study, label)[0].estimate for label in ("mine", "other")] for study in studies]
    np.testing.assert_array_equal(pickle.loads(worker.stdout), expected)


IMPORTS = "from simstudy.extend import *\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1\ndef f(:\n", r"bad.py, line 2: SyntaxError"),
        ("x = 1\nimport absent_package\n", r"bad.py, line 2: ModuleNotFoundError"),
        ("import sys\nsys.exit(1)\n", r"line 2: SystemExit"),
        ("def mine(y): pass\n", "defines no part"),
        (IMPORTS + "@estimator\ndef gqmle(y): pass\n", "already is .* called 'gqmle'"),
        (IMPORTS + "@estimator\ndef mine(): pass\n", "first argument of mine must be the sample"),
        (IMPORTS + "@estimator\ndef mine(y, se=1): pass\n", "argument called 'se'"),
        (IMPORTS + "@estimator('a')\ndef mine(y): pass\n", "line 2: .*keyword arguments only"),
        (IMPORTS + "class L(Law):\n    name = 'l'\n", "L must define cdf, logpdf, ppf"),
        (IMPORTS + "class E(Estimator):\n    name = 'e'\n    k: int = 1\n    fit = 0\n", "needs @dataclass"),
        (
            IMPORTS + "class E(Estimator):\n    name = 'mine'\n    fit = 0\n    def problems(s, x): 1 / 0\n",
            r"estimators.mine: .*bad.py, line 5: ZeroDivisionError",
        ),
    ],
)
def test_a_faulty_plugin_is_bad_input(write, text, message):
    write("bad.py", text)
    with pytest.raises(InputError, match=message):
        load_study(keys("bad.py", estimators=["mine"]))


def test_a_missing_plugin_gets_the_nearest_file(write):
    write("mine.py", PLUGIN)
    with pytest.raises(InputError, match=r"plugins: .*did you mean 'mine.py'"):
        load_study(keys("mien.py"))
