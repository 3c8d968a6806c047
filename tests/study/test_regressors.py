"""Regressors, from a study file and from real data, against statsmodels and arch."""

import json
import tomllib

import jsonschema
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import arch_model

import simstudy
from simstudy import InputError
from simstudy.extend import estimator
from simstudy.streams import Streams
from tests.engine.kit import last_run

TEXT = """\
n = 60
replications = 8
model = 'const + regression("x")'

[scenarios.s]
sweep = { rho = [0.25] }
theta = { const = 1, b_x = 0.5 }

[regressors.x]
model = "ar(1)"
theta = { ar1 = "sqrt(rho)" }
burn_in = 50

[innovations.normal]

[estimators.ls]
se = ["ordinary", "sandwich"]
"""


def study(**changes):
    return tomllib.loads(TEXT) | changes


def run(study, folder):
    return simstudy.run(study, folder, workers=1).load()


def test_ls_is_ols_on_the_replayed_series_with_its_textbook_asd(tmp_path):
    jsonschema.validate(study(), simstudy.study_schema())
    cube = run(study(), tmp_path)
    assert simstudy.replay(cube, replication=3, series=tmp_path / "y.csv").identical
    data, fit = pd.read_csv(tmp_path / "y.csv"), cube.isel(replication=3).squeeze()
    ols = sm.OLS(data["y"], sm.add_constant(data["x"])).fit()
    np.testing.assert_allclose(fit["estimate"], ols.params, rtol=1e-10)
    np.testing.assert_allclose(fit["se"].T, [ols.bse, ols.HC0_se], rtol=1e-9)
    np.testing.assert_allclose(fit["asd"] * 60**0.5, [1, 0.75**0.5], rtol=0.01)


def test_a_further_regressor_joins_without_changing_the_series_and_is_truly_0(tmp_path):
    before = run(given := study(), tmp_path)
    given["regressors"]["z"] = {"law": "uniform", "fixed": True}
    given["estimators"]["wide"] = {"kind": "ls", "model": 'const + regression("x", "z") + ar(1)'}
    given["estimators"]["short"] = {"kind": "ls", "model": "const"}
    after = run(given, tmp_path)
    assert last_run(after)["fits"] == 16
    assert after["estimate"].sel(estimator=["ls"], quantity=["const", "b_x"]).equals(before["estimate"])
    assert after["truth"].squeeze().to_series().to_dict() == {"const": 1, "b_x": 0.5, "b_z": 0, "ar1": 0}
    assert after["asd"].sel(estimator="wide").notnull().all()
    assert after["asd"].sel(estimator="short").isnull().all()
    given["regressors"]["x"]["burn_in"] = 0
    with pytest.raises(InputError, match=r"regressors\.x: "):
        run(given, tmp_path)


def test_a_regressor_has_its_own_draws_and_may_be_fixed_or_transformed():
    regressors = {"x": {}, "fixed": {"fixed": True}, "positive": {"transform": "x^2"}}
    given = study(regressors=regressors, scenarios={"s": {"theta": {"const": 0, "b_x": 0}}})
    streams = Streams.keyed(1, replications=range(2))
    series = simstudy.load_study(given).source("s", "normal").simulate(streams, 4000).series
    x = series.regressors
    assert np.abs(np.corrcoef([*series.y, *x["x"], x["fixed"][0]]) - np.eye(5)).max() < 0.06
    assert (x["fixed"][0] == x["fixed"][1]).all()
    assert (x["positive"].min() >= 0, x["positive"].var()) == (True, pytest.approx(2, rel=0.15))


def test_a_random_walk_or_a_trend_has_no_asd(tmp_path):
    trend = {"model": "const + trend", "theta": {"const": 0, "trend": 1, "rho": 0}}
    cube = run(study(scenarios={"s": {"theta": {"const": 0, "b_x": 1, "rho": 1}}, "t": trend}), tmp_path)
    walk, trend = cube["asd_note"].sel(quantity="const").values.ravel()
    assert "the regressor x is not known to be stationary" in walk
    assert "a trend is estimated faster" in trend


@pytest.fixture
def recorded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x = np.random.default_rng(1).gamma(2, size=62)
    pd.DataFrame({"rate": x}).to_csv("x.csv", index=False)
    regressors, scenarios = {"x": {"file": "x.csv", "column": "rate"}}, {"s": {"theta": {"const": 1, "b_x": 2}}}
    return study(n=[30, 60], regressors=regressors, scenarios=scenarios), x


def test_a_recorded_regressor_is_a_fixed_design(recorded, tmp_path):
    given, x = recorded
    cube = run(given, tmp_path)
    for n in (30, 60):
        design = sm.add_constant(x[:n])
        exact = np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
        np.testing.assert_allclose(cube["asd"].sel(n=n).squeeze(), exact, rtol=0.005)
    assert simstudy.replay(cube, n=30, replication=1, study=given).identical
    pd.DataFrame({"rate": x + 1}).to_csv("x.csv", index=False)
    with pytest.raises(InputError, match=r"regressors\.x: .contents"):
        run(given, tmp_path)
    with pytest.raises(InputError, match=r"regressors.x.file: it has only 62 values \(at n = 63\)"):
        simstudy.load_study(given | {"n": 63})
    with pytest.raises(InputError, match="forecast: the regressor x has only 2 values after the sample"):
        simstudy.load_study(given | {"estimators": {"gqmle": {"forecast": 3}}})


@pytest.mark.slow
def test_forecasts_know_the_future_of_the_regressors(tmp_path):
    theta = {"const": 0, "b_x": 50, "ar1": 0.5, "omega": 1, "rho": 0}
    given = study(model='const + regression("x") + ar(1) + arch(0)', scenarios={"s": {"theta": theta}}, burn_in=5)
    cube = run(
        given | {"n": 200, "replications": 300, "estimators": {"gqmle": {"forecast": 2, "presample": "condition"}}},
        tmp_path,
    )
    rows = simstudy.summarize(cube, "mspe")
    np.testing.assert_array_less(np.abs(rows["value"] - [1, 1.25]), 3.5 * rows["mcse"])


def test_a_function_gets_the_regressors_unless_the_argument_is_its_own_option(tmp_path):
    @estimator(quantities=["b_x"])
    def slope(y, regressors):
        return {"b_x": np.polyfit(regressors["x"], y, 1)[0] if isinstance(regressors, dict) else regressors}

    estimators = {"ls": {}, "given": {"kind": slope}, "own": {"kind": slope, "regressors": 3}}
    ls, given, own = run(study(estimators=estimators), tmp_path)["estimate"].sel(quantity="b_x").squeeze()
    np.testing.assert_allclose(given, ls)
    assert (own == 3).all()


@pytest.mark.parametrize(
    ("changes", "key", "cause"),
    [
        ({"regressors": {"X": {"burn_in": "4 * rho"}}}, "scenarios.s", "did you mean 'X'"),
        ({"estimators": {"ls": {"model": 'regression("z")'}}}, "estimators.ls.model", "add [regressors.z]"),
        ({"regressors": {"x": {"model": "ar(1)", "theta": {"ar": "rho"}}}}, "regressors.x.theta.ar", "'ar1'"),
        ({"regressors": {"x": {"law": "t", "df": "-rho"}}}, "regressors.x.df", "-0.25"),
        ({"regressors": {"x": {"scale": "rho", "transform": "exp(y)"}}}, "regressors.x.transform", "in x alone"),
        ({"regressors": {"x": {"file": "absent.csv"}}}, "regressors.x.file", "unknown file"),
    ],
)
def test_a_fault_is_refused_under_its_key(changes, key, cause):
    with pytest.raises(InputError) as caught:
        simstudy.load_study(study(**changes))
    assert caught.value.problems[0].key == key
    assert cause in caught.value.problems[0].cause


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(2)
    x, z = rng.normal(size=(2, 502))
    e = rng.normal(size=502)
    e *= np.sqrt(0.5 + 0.5 * np.roll(e, 1) ** 2)
    return pd.DataFrame({"y": 1 + 0.5 * x - z + e, "x": x, "z": z})


def test_a_fit_with_regressors_is_that_of_arch(frame):
    y, model = frame["y"][:500], 'const + regression("x", "z") + arch(1)'
    ours = simstudy.fit(y, model, regressors=frame, forecast=2, risk=0.05)
    theirs = arch_model(y, frame[["x", "z"]][:500], "LS", vol="ARCH").fit(disp="off")
    np.testing.assert_allclose(list(ours.estimate.values()), theirs.params, atol=0.01)
    ahead = theirs.forecast(horizon=2, x={name: frame[name][500:].to_numpy()[None] for name in "xz"})
    np.testing.assert_allclose([each.mean for each in ours.forecast], ahead.mean.iloc[-1], atol=0.01)
    np.testing.assert_allclose([each.variance for each in ours.forecast], ahead.variance.iloc[-1], rtol=0.03)
    with pytest.raises(InputError, match="forecast: this needs the next 3 values of the regressor x, and 2 are"):
        simstudy.fit(y, model, regressors=frame, forecast=3)
    with pytest.raises(InputError, match="regressors: the model reads x, z"):
        simstudy.fit(y, model)
    with pytest.raises(InputError, match="the index of x does not begin with that of y"):
        simstudy.fit(y[1:], model, regressors=frame)


def test_the_command_takes_regressors_from_other_columns(frame, cli, tmp_path):
    frame.assign(y=frame["y"].cumsum()).to_csv(file := tmp_path / "data.csv", index=False)
    arguments = "--model", 'const + regression("x") + arch(0)', "--column", "y", "--transform", "diff"
    result = cli("fit", file, *arguments, "--forecast", 1, "--future", "x=2", "--format", "json")
    ours, ols = json.loads(result.out), sm.OLS(frame["y"][1:], sm.add_constant(frame["x"][1:])).fit()
    assert [ours["estimate"][name] for name in ("const", "b_x")] == pytest.approx(ols.params.tolist(), abs=1e-6)
    assert ours["forecast"][0]["mean"] == pytest.approx(ols.params @ [1, 2], abs=1e-6)
