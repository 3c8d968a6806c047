import json
import tomllib

import numpy as np
import pytest
import xarray as xr

from simstudy.empirical.fitting import fit
from simstudy.streams import Streams
from simstudy.study.load import load_study

MODEL = "const + ar(1) + garch(1,1)"
PLUGIN = """
from simstudy import extend

@extend.estimator(quantities=["const"])
def average(y):
    return {"const": y.mean()}

@extend.estimator(quantities=["const"])
def broken(y):
    raise ZeroDivisionError("no luck")
"""


@pytest.fixture
def file(tmp_path, returns, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("y.csv", returns, header="y", comments="")
    (tmp_path / "mine.py").write_text(PLUGIN)
    return "y.csv"


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_json_is_the_result_of_the_python_call_with_null_for_nan(cli, file, returns):
    flags = [
        "--law",
        "t",
        "--option",
        "fixed.ar1=0",
        "--test",
        "wald: const = 0",
        "--forecast",
        2,
        "--risk",
        0.1,
    ]
    found = strict_json(cli("fit", file, "--model", MODEL, *flags, "--format", "json").out)
    tests = {"wald: const = 0": {"kind": "wald", "restriction": "const = 0"}}
    assert found == fit(returns, MODEL, law="t", fixed={"ar1": 0}, tests=tests, forecast=2, risk=0.1).to_dict()
    assert found["se"]["sandwich"]["ar1"] is None


def test_a_spreadsheets_export_gives_the_fit_of_the_clean_file(cli, file, returns, tmp_path):
    days = np.datetime64("2020-01-01") + np.arange(len(returns))
    rows = [f"{day.item():%d.%m.%Y};{str(y).replace('.', ',')};" for day, y in zip(days, returns, strict=True)]
    (tmp_path / "de.csv").write_text("\r\n".join(["Größen;;", ";;", "Datum;Y ;", *rows[::-1], ";;"]), "utf-16")
    clean, saved = (strict_json(cli("fit", f, "--model", MODEL, "--format", "json").out) for f in (file, "de.csv"))
    assert saved == clean | {"series": "Y"}


def test_models_are_crossed_with_estimators_and_mle_with_laws(cli, file):
    flags = [
        "--model",
        MODEL,
        "--model",
        "arch(1)",
        "--estimator",
        "lqmle,mle",
        "--law",
        "t",
        "--law",
        "normal",
    ]
    fits = strict_json(cli("fit", file, *flags, "--format", "json").out)
    assert [(each["model"], each["law"]) for each in fits] == [
        (m, law) for m in (MODEL, "arch(1)") for law in (None, "t", "normal")
    ]
    aic = next(line for line in cli("fit", file, *flags, "--format", "csv").out.splitlines() if ",AIC," in line)
    assert [cell for cell in aic.split(",")[2:] if cell] == [f"{each['aic']:.3f}" for each in fits]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--column", "z"], "y.csv: unknown column 'z'"),
        (["--where", "y"], "--where: 'y' does not have the form NAME=VALUE"),
        (["--option", "solvr=newton"], "did you mean 'solver'"),
        (["--transform", "log_return"], "column y: a log return needs positive levels"),
        (["--estimator", "gqmle,yule_walker"], f"{MODEL} by yule_walker: model"),
        (["--estimator", "gqmle", "--law", "t"], "--law: gqmle takes no law"),
        (["--plot", "a.gif"], "must end in .pdf, .svg or .png"),
        (["--model", "arch(1)", "--write-study", "s.toml"], "to one fit, but 2"),
        (["--write-study", "y.csv"], "y.csv: this file exists"),
        (["--estimator", "lad", "--write-study", "s.toml"], "which lad does not estimate"),
    ],
)
def test_bad_input_exits_with_its_cause(cli, file, flags, cause):
    result = cli("fit", file, "--model", MODEL, *flags)
    assert (result.code, result.out) == (2, "")
    assert cause in result.err


def test_a_failed_fit_is_reported_beside_the_others(cli, file, returns):
    result = cli(
        "fit",
        file,
        "--model",
        "const",
        "--plugin",
        "mine.py",
        "--estimator",
        "average,broken",
        "--format",
        "json",
    )
    assert result.code == 1
    assert "no luck" in result.err
    assert [each["estimate"] for each in strict_json(result.out)] == [{"const": pytest.approx(returns.mean())}]


def test_the_plot_is_written(cli, file, tmp_path):
    assert cli("fit", file, "--model", MODEL, "--plot", "figures/fit.svg").code == 0
    assert "Series and 95% band" in (tmp_path / "figures/fit.svg").read_text()


@pytest.mark.parametrize(
    ("model", "flags"),
    [
        (MODEL, ["--estimator", "gqmle"]),
        (MODEL, ["--estimator", "lqmle", "--test", "t: ar1 = 0"]),
        (MODEL, ["--law", "skew_t", "--option", "bounds.omega=[0, inf]"]),
        (MODEL, ["--law", "t", "--option", "normalize=variance"]),
        ("dar(1,1)", ["--estimator", "glad", "--option", "resamples=10"]),
        ("ar(1) + avgarch(1,1)", ["--estimator", "ecf"]),
        ("const + ar(1)", ["--estimator", "lad"]),
        ("const", ["--estimator", "average", "--plugin", "mine.py"]),
    ],
)
def test_a_calibrated_study_has_the_fit_as_the_truth_that_its_estimator_finds(cli, file, tmp_path, model, flags):
    result = cli("fit", file, "--model", model, *flags, "--write-study", "studies/s.toml", "--format", "json")
    estimate, study = strict_json(result.out)["estimate"], load_study("studies/s.toml")
    cell = study.scenarios[0], study.innovations[0]
    procedure = study.procedure(*cell, study.estimators[0])
    assert study.n == (800,)
    assert not study.warnings()
    assert {name: procedure.truth()[name] for name in estimate} == pytest.approx(estimate, 1e-6)
    sample = study.source(*cell).simulate(Streams.keyed(2025, replications=range(16)), 8000)
    refits = procedure.apply(sample).estimate
    assert np.all(np.abs(refits.mean(axis=0) - list(estimate.values())) < 1.1 * refits.std(axis=0))


def test_a_calibrated_study_runs_and_its_series_fit_as_they_did_in_it(cli, file, tmp_path):
    cli("fit", file, "--model", MODEL, "--write-study", "s.toml")
    assert tomllib.loads((tmp_path / "s.toml").read_text())["innovations"]["t"]["df"] > 2
    assert cli("run", "s.toml", "--replications", 4, "--workers", 1).code == 0
    cell = ["--scenario", "fitted", "--innovation", "t", "--n", 800, "--replication", 3]
    assert cli("replay", "results/s.zarr", *cell, "--series", "again.csv").code == 0
    again = strict_json(cli("fit", "again.csv", "--model", MODEL, "--format", "json").out)
    stored = xr.open_zarr("results/s.zarr").estimate.sel(replication=3).squeeze().to_series()
    assert again["estimate"] == pytest.approx(stored.to_dict(), 1e-5)


def test_what_a_plugin_prints_stays_out_of_the_json(cli, file, tmp_path):
    code = "from simstudy.extend import estimator\nprint('loading')\n"
    (tmp_path / "loud.py").write_text(
        code + "loud = estimator(name='loud')(lambda y: print('fitting') or {'const': 1})"
    )
    result = cli("fit", file, "--model", "const", "--plugin", "loud.py", "--estimator", "loud", "--format", "json")
    assert strict_json(result.out)["estimate"] == {"const": 1}
    assert "fitting" in result.err


def test_ecf_without_a_scale_part_warns_that_the_unit_matters(cli, file):
    assert "takes σ = 1" in cli("fit", file, "--model", "ma(1)", "--estimator", "ecf").err
