import json
import shutil

import numpy as np
import pytest

from simstudy.analysis.precision import largest_mcse
from simstudy.engine import session
from simstudy.engine.run import run
from simstudy.errors import InputError
from tests.engine import kit
from tests.engine.kit import assert_equals_clean, assert_same_bits, clean, garch, last_run, means, save

ZERO, ONE = {"zero": {"theta": {"mu": 0.0}}}, {"one": {"theta": {"mu": 1.0}}}
WIDE = {"extremes": {"tests": {"sign": {}}}, "mean": {}}


@pytest.mark.parametrize(
    ("study", "change", "new_fits"),
    [
        (means, {"replications": 150}, 100),
        (means, {"n": [5, 7, 9]}, 100),
        (means, {"scenarios": ONE | ZERO}, 200),
        (means, {"estimators": WIDE}, 200),
        (means, {"estimators": WIDE, "replications": 130, "n": [9, 6, 5]}, 580),
        (garch, {"innovations": {"laplace": {"normalize": "variance"}, "normal": {}}}, 200),
    ],
)
def test_growth_computes_only_the_new_work(tmp_path, path, study, change, new_fits):
    run(study(), tmp_path)
    first_blocks = {file: stamp for file, stamp in kit.chunk_files(path).items() if file.name.split(".")[5] == "0"}
    assert last_run(run(study(**change), tmp_path))["fits"] == new_fits
    assert_equals_clean(path, clean(study(**change), tmp_path))
    assert first_blocks.items() <= kit.chunk_files(path).items()


def test_a_sweep_grows_and_its_coordinate_goes_with_it(tmp_path, path):
    run(means(scenarios={"s": {"theta": {"mu": [0, 2]}}}), tmp_path)
    grown = means(scenarios={"s": {"theta": {"mu": [0, 1, 2]}}})
    assert last_run(run(grown, tmp_path))["fits"] == 200
    assert_equals_clean(path, clean(grown, tmp_path))
    assert kit.plainly(path)["mu"].values.tolist() == [0, 2, 1]
    run(means(), tmp_path)
    assert "mu" not in kit.plainly(path).variables
    assert not (path / "mu").exists()


def test_reordering_and_retitling_compute_nothing(tmp_path, path):
    run(means(scenarios=ZERO | ONE, estimators=WIDE), tmp_path)
    tables = {"mine": {"rows": ["scenario", "n"], "columns": ["estimator", "quantity"], "measures": ["bias"]}}
    edited = means(scenarios=ONE | ZERO, n=[9, 5], estimators=dict(reversed(WIDE.items())), title="New", tables=tables)
    cube = run(edited, tmp_path)
    assert last_run(cube)["fits"] == 0
    assert (cube.attrs["study"]["title"], list(cube.attrs["study"]["tables"])) == ("New", ["mine"])
    assert_equals_clean(path, clean(edited, tmp_path))


def test_a_dropped_label_is_hidden_but_kept(tmp_path, path):
    whole = means(scenarios=ZERO | ONE, estimators=WIDE)
    expected = run(whole, tmp_path).load()
    assert_same_bits(run(means(n=[9]), tmp_path), clean(means(n=[9]), tmp_path))
    np.testing.assert_array_equal(kit.plainly(path)["estimate"], expected["estimate"])
    assert last_run(run(whole, tmp_path))["fits"] == 0
    assert_equals_clean(path, expected)


def test_asking_for_fewer_replications_loses_none(tmp_path, path):
    expected = run(means(), tmp_path).load()
    assert_same_bits(run(means(), tmp_path, replications=10), expected)
    wide = means(estimators=WIDE, replications=10)
    assert_same_bits(run(wide, tmp_path), clean(wide, tmp_path))
    assert last_run(run(means(), tmp_path))["fits"] == 0
    assert_equals_clean(path, expected)


def test_an_abandoned_large_request_leaves_no_trace(tmp_path, path):
    run(means(n=[5]), tmp_path, replications=5000, max_time=1e-3, workers=1)
    assert run(means(n=[5]), tmp_path).sizes["replication"] == 100
    assert kit.plainly(path).sizes["replication"] < 5000


def test_a_test_comes_and_goes_without_overwrite(tmp_path, path):
    tested = means(estimators={"mean": {"tests": {"sign": {}}}, "extremes": {}})
    untested = means(estimators={"mean": {}, "extremes": {}})
    run(untested, tmp_path)
    assert last_run(run(tested, tmp_path))["fits"] == 200
    assert last_run(run(untested, tmp_path))["fits"] == 0
    assert_same_bits(run(untested, tmp_path, replications=150), run(untested, tmp_path / "other", replications=150))
    run(tested, tmp_path, replications=150)
    assert_equals_clean(path, clean(tested | {"replications": 150}, tmp_path))


@pytest.mark.parametrize(
    ("fewer", "lost"), [({"replications": 70}, "the replications beyond 70 of 100"), ({"n": [9]}, "n = 5")]
)
def test_a_new_test_drops_no_stored_replication_unless_overwritten(tmp_path, path, fewer, lost):
    before = run(means(), tmp_path).load()
    tested = means(estimators={"mean": {"tests": {"sign": {}}}}, **fewer)
    with pytest.raises(InputError, match=rf"estimators\.mean: .* would drop {lost} from"):
        run(tested, tmp_path)
    assert_equals_clean(path, before)
    assert_same_bits(run(tested, tmp_path, overwrite=True), clean(tested, tmp_path))


def test_every_study_of_a_command_is_held_against_its_cube_before_any_work(tmp_path, cli):
    run(means(), tmp_path)
    first, edited = save(means(name="first"), tmp_path / "a.toml"), save(means(seed=8), tmp_path / "b.toml")
    refusal = cli("run", first, edited, "--out", tmp_path)
    assert (refusal.code, refusal.out) == (2, "")
    assert "b.toml: seed: 8 now, but 7 in the cube" in refusal.err
    assert not (tmp_path / "first.zarr").exists()


def test_a_kind_of_standard_error_is_added_without_overwrite(tmp_path, path):
    run(garch(estimators={"gqmle": {"se": ["sandwich"]}}), tmp_path)
    grown = garch(estimators={"gqmle": {"se": ["sandwich", "opg", "hessian"]}})
    run(grown, tmp_path)
    assert_equals_clean(path, clean(grown, tmp_path))


@pytest.mark.parametrize(
    ("change", "key", "redone"),
    [
        ({"seed": 8}, "seed", 800),
        ({"scenarios": ZERO | {"one": {"theta": {"mu": 1.5}}}}, "scenarios.one.theta.mu", 400),
        ({"estimators": WIDE | {"mean": {"raise_above": 1.0}}}, "estimators.mean.raise_above", 400),
    ],
)
def test_an_edit_is_refused_by_key_unless_overwritten(tmp_path, path, cli, change, key, redone):
    study = means(scenarios=ZERO | ONE, estimators=WIDE)
    before = run(study, tmp_path).load()
    file = save(study | change, tmp_path / "study.toml")
    refusal = cli("run", file, "--out", tmp_path)
    assert refusal.code == 2
    assert f"study.toml: {key}: " in refusal.err
    assert "--overwrite" in refusal.err
    assert_equals_clean(path, before)
    record = last_run(run(file, tmp_path, overwrite=True))
    assert (record["fits"], record["overwritten"]) == (redone, [key])
    assert_equals_clean(path, clean(file, tmp_path))


def test_hidden_results_never_stay_beside_ones_that_contradict_them(tmp_path, path):
    run(means(), tmp_path)
    renamed = means(scenarios=ONE, seed=8)
    with pytest.raises(InputError, match="seed: 8 now, but 7 in the cube"):
        run(renamed, tmp_path)
    run(renamed, tmp_path, overwrite=True)
    assert (kit.plainly(path)["status"].sel(scenario="zero") == 0).all()


def test_a_cube_opened_before_an_overwrite_does_not_mix_the_two(tmp_path):
    old = run(means(), tmp_path)
    run(means(seed=8), tmp_path, overwrite=True)
    with pytest.raises(InputError, match="overwritten after the cube was opened"):
        old.load()


def test_an_edited_plugin_is_refused(tmp_path, path):
    plugin = shutil.copy(kit.PARTS, tmp_path / "edited.py")
    study = means(plugins=[str(plugin)])
    before = run(study, tmp_path).load()
    plugin.write_text(plugin.read_text().replace('{"mu": y.mean()}', '{"mu": y.mean() + 1}'))
    with pytest.raises(InputError, match=r"estimators\.mean\.kind"):
        run(study, tmp_path)
    np.testing.assert_array_equal(run(study, tmp_path, overwrite=True)["estimate"], before["estimate"] + 1)


def test_other_package_versions_are_announced_and_recorded(tmp_path, path, cli, monkeypatch):
    with monkeypatch.context() as patch:
        older = session.versions() | {"numpy": "1.0"}
        patch.setattr(session, "versions", lambda: older)
        patch.setattr("simstudy.engine.provenance.versions", lambda: older)
        run(means(), tmp_path)
    result = cli("run", save(means(replications=120), tmp_path / "study.toml"), "--out", tmp_path)
    assert f"computed with numpy 1.0, not {np.__version__}" in result.err
    assert "changelog" not in result.err
    runs = json.loads((path / "zarr.json").read_text())["attributes"]["runs"]
    assert [each["versions"]["numpy"] for each in runs] == ["1.0", np.__version__]


def test_results_of_another_release_may_differ_by_its_corrections(tmp_path, cli, monkeypatch):
    with monkeypatch.context() as patch:
        older = session.versions() | {"simstudy": "1.0.0"}
        patch.setattr(session, "versions", lambda: older)
        patch.setattr("simstudy.engine.provenance.versions", lambda: older)
        run(means(), tmp_path)
    result = cli("run", save(means(), tmp_path / "study.toml"), "--out", tmp_path)
    assert "where the changelog lists a correction" in result.err


PRECISE = means(n=[4, 16, 400], replications=20, precision={"measure": "bias", "mcse": 0.03, "step": 30, "cap": 150})


def test_a_cell_stops_at_the_first_step_that_meets_the_precision_target(tmp_path, caplog):
    cube, full = run(PRECISE, tmp_path).load(), run(PRECISE, tmp_path / "full", replications=150).load()
    counts = cube["planned"].values.ravel().tolist()
    for n, count in zip(PRECISE["n"], counts, strict=True):
        estimates = full["estimate"].sel(n=n).values.ravel()
        met = [size for size in range(20, 150, 30) if estimates[:size].std(ddof=1) / size**0.5 <= 0.03]
        assert count == min([*met, 150])
        np.testing.assert_array_equal(
            cube["estimate"].sel(n=n).values.ravel(), np.where(np.arange(150) < count, estimates, np.nan)
        )
    assert counts[0] == 150 > counts[1] > counts[2] == 20
    assert largest_mcse(cube.sel(n=[16]), "bias") <= 0.03
    assert "1 of 3 cells reached the cap" in caplog.text


def test_the_precision_target_does_not_depend_on_scheduling(tmp_path, path):
    expected = clean(PRECISE, tmp_path)
    for stored in (10, 50, 70):
        run(PRECISE, tmp_path, replications=stored)
        assert last_run(run(PRECISE, tmp_path, workers=3, max_time=1e-3))["outcome"] == "out of time"
    assert_same_bits(run(PRECISE, tmp_path, workers=3), expected)
    run(PRECISE, tmp_path / "more", replications=150)
    assert_same_bits(run(PRECISE, tmp_path / "more"), expected)
