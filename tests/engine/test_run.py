import subprocess
import sys

import numpy as np
import pytest
from dask.callbacks import Callback

import simstudy
from simstudy.cube.read import failure_causes, open_cube, warning_counts
from simstudy.cube.status import status
from simstudy.engine import progress
from simstudy.engine.run import run
from simstudy.errors import InputError
from simstudy.fit_status import Status
from simstudy.streams import Streams
from simstudy.study.footprint import footprint
from simstudy.study.load import load_study
from tests.engine import kit
from tests.engine.kit import assert_equals_clean, assert_same_bits, clean, garch, last_run, means, save, slow


def test_the_public_functions_run_open_report_and_replay(tmp_path, path):
    simstudy.run(garch(), out=tmp_path, workers=2)
    assert simstudy.open_cube(path)["estimate"].shape == (1, 1, 2, 1, 100, 3)
    assert simstudy.status(path).complete
    assert simstudy.replay(path, n=60, replication=99).identical


def test_each_row_is_the_fit_of_its_own_stream(tmp_path):
    cube, study = run(garch(), tmp_path, workers=2), load_study(garch())
    sample = study.source("mild", "normal").simulate(
        Streams.keyed(7, "mild", "normal", 120, replications=range(100)), 120
    )
    outcome = study.procedure("mild", "normal", "gqmle").apply(sample)
    stored = cube.sel(scenario="mild", innovation="normal", n=120, estimator="gqmle")
    for name in ("estimate", "se", "statistic", "pvalue", "status", "objective"):
        np.testing.assert_array_equal(stored[name], getattr(outcome, name))
    assert stored["truth"].values.tolist() == [0.2, 0.2, 0.5]
    sd = study.procedure("mild", "normal", "gqmle").asymptotics().sd
    assert stored["asd"].sel(quantity="beta1") == sd["beta1"] / np.sqrt(120)


def test_the_bits_depend_on_neither_workers_nor_blocks(tmp_path, monkeypatch):
    study = garch(replications=1001)
    expected = clean(study, tmp_path)
    for workers in (2, 5):
        run(study, tmp_path / str(workers), workers=workers)
        assert_equals_clean(tmp_path / str(workers) / "study.zarr", expected)
    monkeypatch.undo()
    assert_same_bits(run(study, tmp_path / "long blocks", workers=2), expected)


def test_333_replications_are_a_prefix_of_1001(tmp_path):
    few, many = (run(garch(), tmp_path / str(count), replications=count) for count in (333, 1001))
    assert_same_bits(few.drop_vars("planned"), many.drop_vars("planned").isel(replication=slice(333)))


def test_a_second_run_computes_nothing_and_touches_no_chunk(tmp_path, path):
    assert last_run(run(means(), tmp_path))["fits"] == 200
    written = kit.chunk_files(path)
    assert last_run(run(means(), tmp_path))["fits"] == 0
    assert kit.chunk_files(path) == written


def test_the_work_goes_to_dask_in_a_graph_of_bounded_size(tmp_path):
    sizes = []
    with Callback(start=lambda graph: sizes.append(len(graph))):
        run(means(n=list(range(5, 25))), tmp_path, workers=2)
    assert sizes == [2]


@pytest.mark.parametrize("replications", [10, 9000])
def test_the_footprint_predicts_files_and_bytes(tmp_path, path, monkeypatch, replications):
    monkeypatch.undo()
    study = load_study(garch(replications=replications))
    run(study, tmp_path)
    files = [file for file in path.rglob("*") if file.is_file()]
    size, count = footprint(study)
    assert 0.75 * count <= len(files) <= count
    assert sum(file.stat().st_size for file in files) == pytest.approx(size, rel=0.2)


def test_failures_and_warnings_are_recorded_with_their_replication(tmp_path, path, cli):
    faulty = {"kind": "mean", "raise_above": 1.0, "warn_above": 0.5}
    study = means(n=[5], estimators={"extremes": {}, "mean": {}, "faulty": faulty})
    cube = run(study, tmp_path).squeeze().load()
    source = load_study(study).source("zero", cube["innovation"].item())
    first = np.array(
        source.simulate(Streams.keyed(7, "zero", cube["innovation"].item(), 5, replications=range(100)), 5).data
    )[:, 0]
    fit = cube.sel(estimator="faulty")
    np.testing.assert_array_equal(fit["status"] == Status.FAILED, first > 1)
    np.testing.assert_array_equal(fit["warning"] != "", (first > 0.5) & (first <= 1))
    np.testing.assert_array_equal(
        fit["estimate"], cube["estimate"].sel(estimator="mean").where(fit["status"] == Status.OK)
    )

    [cause] = failure_causes(open_cube(path)).to_dict("records")
    assert (cause["estimator"], cause["count"]) == ("faulty", (first > 1).sum())
    assert "ValueError: the first value is too large" in cause["cause"]
    assert failure_causes(fit.isel(replication=slice(50)))["count"].sum() == (first[:50] > 1).sum()
    assert failure_causes(cube.sel(estimator="mean")).empty
    assert warning_counts(kit.plainly(path))["count"].sum() == ((first > 0.5) & (first <= 1)).sum()

    report = cli("status", path).out
    assert f"{(first > 1).sum()} × faulty" in report
    assert f"replication {np.argmax(first > 1)}" in report
    assert "the first value is large" in report
    assert f"{(first > 1).sum()} failed" in cli("run", save(study, tmp_path / "study.toml"), "--out", tmp_path).out


def test_a_generators_exception_fails_only_its_replication(tmp_path):
    refusing = {"zero": {"theta": {"mu": 0.0}, "options": {"refuse_above": 0.9}}}
    cube, expected = run(means(scenarios=refusing), tmp_path).load(), clean(means(), tmp_path)
    failed = cube["status"] == Status.FAILED
    assert 5 < failed.sum() < 40
    assert set(cube["cause"].values[failed]) == {"simulation: ArithmeticError: no sample today"}
    np.testing.assert_array_equal(cube["estimate"], expected["estimate"].where(~failed))


def test_an_exception_from_a_whole_batch_is_traced_to_its_replication(tmp_path, monkeypatch):
    expected, source = clean(garch(), tmp_path), type(load_study(garch()).source("mild", "normal"))
    simulate = source.simulate

    def failing(self, streams, n):
        if 70 in streams.replications:
            raise OverflowError("too far")
        return simulate(self, streams, n)

    monkeypatch.setattr(source, "simulate", failing)
    cube = run(garch(), tmp_path).load()
    assert set(cube["cause"].sel(replication=70).values.flat) == {"simulation: OverflowError: too far"}
    assert_same_bits(cube.drop_sel(replication=70), expected.drop_sel(replication=70))


def test_max_time_stops_cleanly_and_the_partial_cube_says_so(tmp_path, path, cli):
    file = save(slow(0.004), tmp_path / "study.toml")
    result = cli("run", file, "--out", tmp_path, "--workers", 1, "--max-time", "0.01s")
    assert result.code == 0
    assert "out of time" in result.err
    assert "partial" in result.out.lower()
    done = kit.fits_done(path)
    assert 0 < done < 200
    assert (kit.plainly(path)["status"] != 0).sum() == done
    assert f"partial: {done} of 200 fits" in cli("status", path).out
    assert last_run(run(file, tmp_path))["fits"] == 200 - done
    assert_equals_clean(path, clean(means(), tmp_path))
    assert [each["outcome"] for each in status(path).runs] == ["out of time", "complete"]


def test_the_command_prints_each_studys_tables(tmp_path, cli):
    files = [save(means(name=name, title=f"About {name}"), tmp_path / f"{name}.toml") for name in ("one", "two")]
    result = cli("run", *files, "--out", tmp_path / "cubes", "--replications", 20, "--seed", 3)
    assert result.code == 0
    assert result.out.index("About one") < result.out.index("About two")
    assert "computing 40 fits" in result.err
    assert open_cube(tmp_path / "cubes" / "two.zarr").attrs["study"]["seed"] == 3


def test_progress_is_a_line_in_a_log_and_a_bar_on_a_terminal(tmp_path, cli, monkeypatch):
    monkeypatch.setattr(progress, "LINE_SECONDS", 0)
    file = save(means(), tmp_path / "study.toml")
    assert "% done, about 0:00:" in cli("run", file, "--out", tmp_path / "log").err
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    drawn = cli("run", file, "--out", tmp_path / "terminal").err
    assert "━" in drawn
    assert "100%" in drawn


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--workers", 0], "workers: got 0"),
        (["--max-time", "soon"], "--max-time: got 'soon'"),
        (["--timeout", "0ms"], "--timeout: got '0ms'"),
        (["--max-time", "0"], "--max-time: got '0'"),
        (["--replications", 0], "replications"),
        (["--replications", 10**9], "the limit is 2,000,000"),
        (["--processes", "--scheduler", "tcp://127.0.0.1:1"], "choose one"),
        (["--scheduler", "nonsense"], "expected an address"),
        (["--scheduler", "absent.json"], "no such scheduler file"),
        (["--out", "ftp://127.0.0.1/cubes"], "folder or at an s3:// URL"),
        (["--out", "s3://"], "name a bucket"),
        (["--out", "study.toml"], "leads to a file"),
        (["absent.toml"], "absent.toml"),
        (["twin.toml"], "would share the cube"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, cli, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    files = {save(means(), tmp_path / name) for name in ("study.toml", "twin.toml")}
    result = cli("run", "study.toml", *flags)
    assert (result.code, result.out) == (2, "")
    assert cause in result.err
    assert {file for file in tmp_path.rglob("*") if file.is_file()} == files


@pytest.mark.parametrize("options", [{"max_time": -1}, {"timeout": "1h"}, {"workers": 1.5}, {"client": "here"}])
def test_bad_arguments_are_refused(tmp_path, options):
    with pytest.raises(InputError, match=next(iter(options))):
        run(means(), tmp_path, **options)


def test_only_what_is_used_is_imported(tmp_path, path):
    def imported(*arguments):
        code = "import sys; from simstudy.cli.main import main; assert not main(sys.argv[1:]); print(*sys.modules)"
        return (
            subprocess.run(
                [sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True, check=True
            )
            .stdout.splitlines()[-1]
            .split()
        )

    assert "distributed" not in imported("run", save(means(), tmp_path / "study.toml"), "--out", tmp_path)
    assert not {"numba", "distributed", "simstudy.extend"} & set(imported("status", path))


CHATTY = """
from simstudy.extend import estimator

print("chatter")

@estimator(quantities=["mu"])
def chatty(y):
    print("chatter")
    raise ValueError("no estimate today")
"""


def test_a_plugins_prints_and_failures_go_to_standard_error(tmp_path, path, cli):
    (tmp_path / "chatty.py").write_text(CHATTY)
    study = means(n=[5], replications=3, plugins=[str(kit.PARTS), "chatty.py"], estimators={"chatty": {}})
    file = save(study, tmp_path / "study.toml")
    ran = cli("run", file, "--out", tmp_path)
    assert "3 fits failed (see `simstudy status`), most often chatty: ValueError: no estimate today" in ran.err
    for result in (ran, cli("check", file), cli("replay", path, "--replication", 0, "--study", file)):
        assert "chatter" in result.err
        assert "chatter" not in result.out
