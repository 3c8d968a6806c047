"""Studies with sweeps, formulas, data files and partial designs, run to their cubes."""

import logging
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import simstudy
from simstudy import InputError
from simstudy.extend import estimator, generator, hypothesis_test
from tests.engine.kit import last_run, plainly


@generator
def normal(n, rng, mu: float = 0.0):
    return mu + rng.normal(size=n)


@generator
def groups(sizes, rng, gap=0.0):
    return rng.normal(size=sizes[0]), gap + rng.normal(size=sizes[1])


@estimator(quantities=["mu"])
def head(y, count: int, summary: str = "mean"):
    return {"mu": getattr(np, summary)(y[:count])}


@hypothesis_test
def z(y, mu0: float = 0.0):
    statistic = (y.mean() - mu0) * len(y) ** 0.5
    return statistic, 2 * stats.norm.sf(abs(statistic))


def drifting(**changes):
    scenarios = {
        "local": {"sweep": {"c": [0, 2]}, "theta": {"mu": "c / sqrt(n)"}},
        "far": {"theta": {"mu": 5}, "n": [9]},
    }
    estimators = {"head": {"kind": head, "sweep": {"power": [0.5, 1], "summary": ["mean"]}, "count": "n^power"}}
    tests = {"z": {"kind": z, "sweep": {"shift": [0, 1]}, "mu0": "shift / sqrt(n)"}}
    keys = {"replications": 20, "n": [4, 16], "generator": normal}
    return keys | {"scenarios": scenarios, "estimators": estimators, "tests": tests} | changes


def run(study, folder, **options):
    return simstudy.run(study, folder, workers=1, **options).load()


def near(rows, expected):
    assert len(rows)
    np.testing.assert_array_less(np.abs(rows["value"] - expected), 3.5 * rows["mcse"])


def test_formulas_in_n_give_the_closed_forms(tmp_path):
    cube = run(drifting(replications=1000), tmp_path)
    assert cube["truth"].sel(scenario="local_2", quantity="mu", n=[4, 16]).values.tolist() == [[1, 0.5]]
    near(simstudy.summarize(cube, "bias"), 0)
    rows = simstudy.summarize(cube, "esd", where={"power": 0.5})
    near(rows, rows["n"] ** -0.25)
    power = stats.norm.sf(1.959964 - 1) + stats.norm.cdf(-1.959964 - 1)
    near(simstudy.summarize(cube, "rejection_rate", where={"c": 2, "shift": 1}), power)


@pytest.mark.parametrize("opener", [simstudy.open_cube, plainly])
def test_the_cube_has_coordinates_and_nothing_outside_the_design(tmp_path, opener):
    run(drifting(), tmp_path)
    cube = opener(tmp_path / "study.zarr")
    np.testing.assert_equal(cube["power"].values, [0.5, 1, np.nan])
    assert (cube["summary"].values.tolist(), cube["shift"].dims) == (["mean", "mean", ""], ("test",))
    assert cube["planned"].values[:, 0].tolist() == [[20, 0, 20], [20, 0, 20], [0, 20, 0]]
    assert ((cube["status"] > 0) == (cube["planned"] > 0)).all()
    assert simstudy.status(tmp_path / "study.zarr").complete


def test_it_grows_by_points_and_sizes_and_replays(tmp_path):
    study = drifting(n=[4])
    before = run(study, tmp_path)
    assert "n" not in before["truth"].dims
    study["n"], study["estimators"]["head"]["sweep"]["summary"] = [4, 16], ["mean", "max"]
    after = run(study, tmp_path)
    assert last_run(after)["fits"] == 20 * (5 * 5 - 3 * 3)
    assert after.drop_attrs().identical(run(study, tmp_path / "clean").drop_attrs())
    assert "n" in plainly(tmp_path / "study.zarr")["truth"].dims
    assert last_run(run(study, tmp_path, replications=10))["fits"] == 0
    assert simstudy.replay(after, scenario="local_2", n=16, replication=3, study=study).identical
    with pytest.raises(InputError, match="not among them"):
        simstudy.replay(after, scenario="far", n=16, replication=3, study=study)
    study["scenarios"]["local"]["theta"]["mu"] = "c / n"
    with pytest.raises(InputError, match=r'local_2.theta.mu: "2 / n" now, but "2 / sqrt\(n\)" in the cube'):
        run(study, tmp_path)


def test_another_test_of_the_sample_refits_no_estimator(tmp_path):
    run(study := drifting(), tmp_path)
    study["tests"]["z"]["sweep"]["shift"].append(2)
    assert last_run(run(study, tmp_path))["fits"] == 20 * 5
    study["tests"]["z"]["mu0"] = "shift"
    with pytest.raises(InputError, match=r"^tests\.z_0: "):
        run(study, tmp_path)


def test_a_precision_target_keeps_to_the_design(tmp_path):
    target = {"measure": "bias", "mcse": 0.05, "cap": 2000, "estimators": ["head"]}
    cube = run(drifting(precision=target, replications=50), tmp_path)
    assert (cube["planned"] > 0).sum() == 5
    assert cube["planned"].sel(scenario="local_0", n=4) > cube["planned"].sel(scenario="local_0", n=16)
    assert simstudy.summarize(cube, "bias")["mcse"].max() <= 0.05


def test_common_random_numbers_are_shared_by_scenarios_alone(tmp_path):
    cube = run(drifting(common_random_numbers=True), tmp_path)
    errors = (cube["estimate"] - cube["truth"]).sel(estimator="head_1_mean")
    np.testing.assert_allclose(errors.sel(scenario="local_0"), errors.sel(scenario="local_2"), atol=1e-14)
    first = cube["estimate"].sel(scenario="local_0")
    assert not np.allclose(first.sel(n=4, estimator="head_1_mean"), first.sel(n=16, estimator="head_0.5_mean"))
    with pytest.raises(InputError, match="common_random_numbers: not set now"):
        run(drifting(), tmp_path)


def test_theory_follows_a_parameter_that_varies_with_n(tmp_path, caplog):
    scenarios = {"s": {"theta": {"ar1": "1 - 20/n"}, "innovations": ["normal"], "truth": {"ar1": "ar1"}}}
    study = {"n": [40, 100], "replications": 2, "model": "ar(1)", "scenarios": scenarios}
    study |= {"innovations": {"normal": {}, "laplace": {}}, "estimators": {"ls": {}}}
    with caplog.at_level(logging.WARNING):
        cube = run(study, tmp_path).sel(scenario="s", estimator="ls", quantity="ar1")
    assert "no scenario has the innovation laplace" in caplog.text
    np.testing.assert_allclose(cube["asd"], [[(0.75 / 40) ** 0.5, (0.36 / 100) ** 0.5], [np.nan] * 2], rtol=0.01)
    scenarios["s"]["truth"] = {"ar1": 0}
    cube = run(study, tmp_path)
    assert (last_run(cube)["fits"], cube["truth"].sel(innovation="normal").item()) == (0, 0)


def test_a_study_needs_neither_n_nor_an_estimator(tmp_path):
    @hypothesis_test
    def pooled(samples):
        x, y = samples
        return (statistic := (y.mean() - x.mean()) / (1 / len(x) + 1 / len(y)) ** 0.5), stats.norm.sf(statistic)

    scenarios = {"s": {"sweep": {"sizes": [[2, 2], [8, 8]]}, "theta": {"gap": 1}}}
    study = {"generator": groups, "scenarios": scenarios, "tests": {"t": {"kind": pooled}}, "replications": 500}
    assert "\n  n " not in str(simstudy.check(study, replications=2))
    cube = run(study, tmp_path)
    assert (cube["n"].values.tolist(), cube["estimator"].values.tolist()) == ([0], ["none"])
    near(simstudy.summarize(cube, "rejection_rate"), stats.norm.sf(1.644854 - np.array([1, 2])))
    assert simstudy.replay(cube, scenario="s_8_8", replication=0, study=study).identical
    with pytest.raises(InputError, match="n: it would have no effect"):
        simstudy.load_study(study | {"n": 5})


PLUGIN = """
from pathlib import Path
from simstudy.extend import estimator, generator

FIRST = float(Path(__file__).with_name("first.txt").read_text())

@generator
def stored(n, rng, file):
    return FIRST + float(Path(file).read_text())

@estimator(quantities=["x"])
def itself(y):
    return {"x": y}
"""
WITH_DATA = """
n = 1
replications = 2
plugins = ["parts.py"]
data = ["first.txt", "../second.txt"]
generator = "stored"
scenarios.s.options.file = "../second.txt"
estimators.itself = {}
"""


@pytest.fixture
def with_data(tmp_path):
    (folder := tmp_path / "study").mkdir()
    for name, text in {"parts.py": PLUGIN, "study.toml": WITH_DATA, "first.txt": "1", "../second.txt": "20"}.items():
        (folder / name).write_text(text)
    return folder / "study.toml"


def test_data_files_are_digested_like_code(with_data, tmp_path):
    assert run(with_data, tmp_path)["estimate"].values.ravel().tolist() == [21, 21]
    with_data.with_name("first.txt").write_text("2")
    with pytest.raises(InputError, match=r'data\."first\.txt": .* now, but'):
        run(with_data, tmp_path)
    assert run(with_data, tmp_path, overwrite=True)["estimate"].values.ravel().tolist() == [22, 22]
    with_data.write_text(WITH_DATA.replace("data = [", 'data = ["parts.py", '))
    assert last_run(run(with_data, tmp_path))["fits"] == 0
    with_data.write_text(WITH_DATA.replace("first", "frist"))
    with pytest.raises(InputError, match=r"data: unknown file 'frist.txt'; did you mean 'first.txt'"):
        run(with_data, tmp_path)


@pytest.mark.slow
def test_a_worker_needs_none_of_the_data_files(with_data, tmp_path):
    sent = pickle.dumps(simstudy.load_study(with_data))
    for file in [*with_data.parent.iterdir(), tmp_path / "second.txt"]:
        file.unlink()
    code = "import pickle, sys, simstudy; s = pickle.load(sys.stdin.buffer)"
    code += "; print(simstudy.run(s, sys.argv[1], workers=1)['estimate'].values.sum())"
    done = subprocess.run([sys.executable, "-c", code, tmp_path], input=sent, capture_output=True, check=True)
    assert float(done.stdout) == 42
