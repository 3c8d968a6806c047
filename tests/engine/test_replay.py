from fractions import Fraction

import numpy as np
import pytest
import xarray as xr

from simstudy.cube.status import status
from simstudy.engine import evaluate
from simstudy.engine.replay import replay
from simstudy.engine.run import run
from simstudy.errors import InputError
from simstudy.study.load import load_study
from tests.engine.kit import assert_same_bits, garch, means, save


def test_a_replayed_row_is_the_stored_one(tmp_path, path):
    cube = run(garch(), tmp_path, seed=11)
    for number in (0, 63, 64, 99):
        result = replay(path, scenario="mild", innovation="normal", n=120, replication=number)
        assert result.identical
        assert_same_bits(result.row, cube.sel(scenario="mild", innovation="normal", n=120, replication=number))


def test_the_command_shows_the_fit_and_writes_every_bit_of_the_series(tmp_path, path, cli):
    cube = run(garch(), tmp_path)
    result = cli("replay", path, "--n", 60, "--replication", 5, "--series", tmp_path / "y.csv")
    assert result.code == 0
    assert "bit for bit" in result.out
    assert repr(cube["estimate"].values[0, 0, 0, 0, 5, 0].item()) in result.out
    header, *lines = (tmp_path / "y.csv").read_text().splitlines()
    assert header == "y"
    assert list(map(float, lines)) == replay(path, n=60, replication=5).data.tolist()


def test_a_series_beyond_float64_is_written_at_full_precision(tmp_path, path):
    study = garch(n=[1500], replications=1, scenarios={"wild": {"theta": {"omega": 1, "alpha1": 2, "beta1": 5}}})
    run(study, tmp_path)
    assert np.isinf(replay(path, replication=0, series=tmp_path / "y.csv").data[-1])
    series = evaluate.simulate(load_study(study), evaluate.Cell("wild", "normal", 1500), range(1)).series
    lines = (tmp_path / "y.csv").read_text().splitlines()[1:]
    read = [
        float(Fraction(line) / 2 ** int(exponent)) for line, exponent in zip(lines, series.exponent[0], strict=True)
    ]
    assert read == series.mantissa[0].tolist()


def test_a_difference_is_reported(tmp_path, path, cli, monkeypatch):
    values_of = evaluate.values_of

    def one_bit_off(outcome):
        return values_of(outcome) | {"objective": np.nextafter(outcome.objective, 0)}

    monkeypatch.setattr(evaluate, "values_of", one_bit_off)
    run(garch(), tmp_path)
    result = cli("replay", path, "--n", 60, "--replication", 5)
    assert result.code == 1
    assert "DIFFERS" in result.out


def test_a_replication_that_is_not_stored_yet_replays(tmp_path, path):
    run(garch(), tmp_path, replications=50_000, max_time=1e-3, workers=1)
    result = replay(path, n=120, replication=49_999)
    assert result.identical is None
    assert np.isfinite(result.row["estimate"]).all()


def test_plugins_run_only_from_a_study_that_the_user_names(tmp_path, path, cli):
    study = means(n=[5], estimators={"extremes": {}, "mean": {"raise_above": 1.0}})
    file = save(study, tmp_path / "study.toml")
    failed = run(file, tmp_path)["status"].sel(estimator="mean").values.ravel() == 4
    refusal = cli("replay", path, "--replication", 0)
    assert refusal.code == 2
    assert f"--study (it was run from {file})" in refusal.err
    assert replay(path, replication=np.argmin(failed), study=file).identical

    result = cli("replay", path, "--replication", np.argmax(failed), "--study", file, "--series", tmp_path / "y.csv")
    assert result.code == 1
    assert 'raise ValueError("the first value is too large")' in result.err
    assert float((tmp_path / "y.csv").read_text().split()[1]) > 1
    with pytest.raises(ValueError, match="too large"):
        replay(path, replication=np.argmax(failed), study=study)
    assert replay(path, replication=np.argmax(failed), study=study, estimator="extremes").identical
    with pytest.raises(InputError, match=r"estimators\.mean\.raise_above"):
        replay(path, replication=0, study=study | {"estimators": {"extremes": {}, "mean": {}}})


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--replication", 0], "n: name one of 60, 120"),
        (["--n", 61, "--replication", 0], "unknown n 61"),
        (["--n", 60, "--scenario", "mlid", "--replication", 0], "did you mean 'mild'"),
        (["--n", 60, "--estimator", "qmle", "--replication", 0], "did you mean 'gqmle'"),
        (["--n", 60, "--replication", 100], "from 0 to 99"),
        (["--n", 60, "--replication", -1], "from 0 to 99"),
        (["--n", 60, "--replication", 0, "--series", "."], "cannot be written"),
    ],
)
def test_bad_input(tmp_path, path, cli, flags, cause):
    run(garch(estimators={"gqmle": {}}), tmp_path)
    result = cli("replay", path, *flags)
    assert result.code == 2
    assert cause in result.err


def test_an_opened_cube_stands_for_its_path(tmp_path, path):
    for cube in (run(means(), tmp_path).sel(n=5), xr.open_zarr(path)):
        assert status(cube).path == str(path)
        assert replay(cube, n=9, replication=3, study=means()).identical
    with pytest.raises(InputError, match="expected a path"):
        status(xr.Dataset())
