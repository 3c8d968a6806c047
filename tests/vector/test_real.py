"""Several real series: the command, the function, and the published benchmarks."""

import json

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import VAR
from statsmodels.tsa.stattools import pacf

import simstudy
from simstudy.empirical.diagnostics import partial_autocorrelations
from simstudy.models.build import parse_model
from simstudy.models.process import Process
from simstudy.registry import BUILT_IN
from tests.core import LAWS, simulate

# Lütkepohl (2005): the constants, A₁, A₂ and 10⁴ Σ.
E1 = [
    *(-0.017, 0.016, 0.013),
    *(-0.320, 0.146, 0.961, 0.044, -0.153, 0.289, -0.002, 0.225, -0.264),
    *(-0.161, 0.115, 0.934, 0.050, 0.019, -0.010, 0.034, 0.355, -0.022),
]
E1_COV = [21.30, 0.72, 1.23, 1.37, 0.61, 0.89]


@pytest.fixture(scope="module")
def frame():
    theta = {"const": 0.1, "ar1": 0.2, "omega": 0.1, "alpha1": 0.15, "beta1": 0.7, "rho": 0.4}
    model = parse_model(BUILT_IN, "const + var(1) + garch(1,1) + dcc(series=3)")
    y = simulate(Process.named(model, theta | {"dcc_a": 0.06, "dcc_b": 0.88}, LAWS["normal"], 100), 500).series.y[0]
    return pd.DataFrame(y, columns=["a", "b, c", "d"], index=pd.date_range("2020-01-01", periods=500, name="date"))


def test_lutkepohls_var_reproduces_to_every_printed_digit(shared_data):
    levels = pd.read_csv(shared_data / "west_german_e1.csv")[:76]
    found = list(simstudy.fit(levels, "const + var(2)", transform="log_return").estimate.values())
    assert np.round(found[:21], 3).tolist() == E1
    assert np.round(1e4 * np.array(found[21:]), 2).tolist() == E1_COV


def test_rmgarchs_dcc_of_five_shares_reproduces_from_its_margins(shared_data):
    margins = pd.read_csv(shared_data.parent / "published" / "benchmarks.csv").query("case == 'dcc_dji5_margins'")
    names = [f"{name}_{i}" for i in range(1, 6) for name in ("const", "omega", "alpha1", "beta1")]
    fixed, y = dict(zip(names, margins["value"], strict=True)), pd.read_csv(shared_data / "dji5_percent.csv")
    given = simstudy.fit(y, "const + garch(1,1) + dcc", presample="first", fixed=fixed, se=[])
    assert [given.estimate["dcc_a"], given.estimate["dcc_b"]] == pytest.approx([0.01084095, 0.78694822], rel=1e-4)
    assert given.loglik == pytest.approx(-10111.299, rel=1e-4)


def test_a_study_calibrated_to_a_var_loads(frame, tmp_path):
    fit = simstudy.fit(frame, "const + var(1)")
    fit.write_study(tmp_path / "study.toml")
    assert (fit.presample, simstudy.load_study(tmp_path / "study.toml").quantities) == (
        "condition",
        tuple(fit.estimate),
    )


def test_all_that_is_reported_of_a_var_is_that_of_statsmodels(frame):
    ours, peer = simstudy.fit(frame, "const + var(2)", forecast=4, lags=8), VAR(frame.to_numpy()).fit(2)
    assert (ours.estimator, ours.series, ours.n) == ("ls", "a, b, c, d", 500)
    assert (ours.loglik, ours.aic) == pytest.approx((peer.llf, 2 * 27 - 2 * peer.llf))
    assert ours.var_root == pytest.approx(1 / np.abs(peer.roots).min())
    assert ours.pvalue["ar2_3_1"] == pytest.approx(peer.pvalues[4, 2])
    whiteness = peer.test_whiteness(8, adjusted=True)
    assert vars(ours.tests["hosking"]) == pytest.approx(
        {"statistic": whiteness.test_statistic, "pvalue": whiteness.pvalue}
    )
    np.testing.assert_allclose([each.mean for each in ours.forecast], peer.forecast(frame.to_numpy(), 4))
    np.testing.assert_allclose([each.variance for each in ours.forecast], peer.forecast_cov(4))
    np.testing.assert_allclose(ours.residuals @ np.linalg.cholesky(peer.sigma_u).T, peer.resid, atol=1e-12)
    np.testing.assert_allclose(ours.correlations[-1], peer.resid_corr)


def test_the_command_fits_columns_draws_them_and_writes_a_study(frame, cli, tmp_path):
    frame[::-1].to_csv(tmp_path / "y.csv")
    flags = ["--column", "d", "--column", "b, c", "--model", "const + garch(1,1) + dcc", "--forecast", "2"]
    files = ["--plot", tmp_path / "fit.png", "--write-study", tmp_path / "study.toml"]
    result = cli("fit", tmp_path / "y.csv", *flags, *files, "--format", "json")
    assert result.code == 0, result.err
    assert json.loads(result.out)["estimate"] == pytest.approx(simstudy.fit(frame[["d", "b, c"]], flags[5]).estimate)
    assert (tmp_path / "fit.png").stat().st_size > 20_000
    assert simstudy.load_study(tmp_path / "study.toml").quantities == tuple(json.loads(result.out)["estimate"])
    table = " ".join(cli("fit", tmp_path / "y.csv", *flags).out.split())
    assert "Series 1: d, 2: b, c." in table
    assert "step 2, series 1 and 2" in table


@pytest.mark.parametrize(
    ("columns", "model", "options", "message"),
    [
        (["a"], "var(1)", {}, "a column for each"),
        (["a", "d"], "garch(1,1)", {}, "one series, but there are 2"),
        (["a", "d"], "var(1)", {"risk": 0.05}, "value at risk is that of one series"),
        (["a", "a"], "var(1)", {}, "collinear"),
    ],
)
def test_faults_are_named(frame, columns, model, options, message):
    with pytest.raises(simstudy.SimstudyError, match=message):
        simstudy.fit(frame[columns], model, **options)


def test_partial_autocorrelations_are_those_of_statsmodels(frame):
    y = frame["a"].to_numpy() ** 2
    np.testing.assert_allclose(partial_autocorrelations(y, 12), pacf(y, 12, method="ywm")[1:], atol=1e-12)
