"""The papers' applications: the figures on their pages, and the commands for the series that we lack."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simstudy
from tests.core import GUMBEL, T3, process, simulate

PAGES = Path(__file__).parents[2] / "docs" / "papers"


def command_on(page, file):
    found = re.search(rf"^simstudy (fit {file}.*?)```", (PAGES / page).read_text("utf-8"), re.MULTILINE | re.DOTALL)
    return shlex.split(found[1].replace("\\\n", ""))


def test_the_libor_command_runs_on_a_series_like_it(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    y = simulate(process("dar(1,1)", (0.994, 1.5e-5, 0.0086), T3, 100), 369).series.y[0]
    pd.Series(y, name="rate").to_csv("libor.csv", index=False)
    result = cli(*command_on("dar_glad.md", "libor.csv")[:-2])
    assert result.code == 0, result.err
    assert all(word in result.out for word in ("random_weighting", "lyapunov", "stationarity"))


@pytest.mark.slow
def test_the_tepix_command_runs_on_a_series_like_it(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    y = simulate(process("garch(1,1)", (0.34, 0.28, 0.2), GUMBEL, 100), 152).series.y[0]
    pd.Series(1e4 * np.exp(np.cumsum(y) / 100), name="close").to_csv("tepix.csv", index=False)
    words = [word for word in command_on("gumbel_garch.md", "tepix.csv") if word not in ("--plot", "tepix.pdf")]
    result = cli(*words, "--format", "json")
    assert result.code == 0, result.err
    assert result.out.count('"aic"') == 12


@pytest.mark.parametrize(("ticker", "printed", "gap"), [("ICGN", 6013.1, 0.05), ("MCBF", 4987.2, 1.5)])
def test_skew_stable_garch_has_the_printed_aic(shared_data, ticker, printed, gap):
    prices = pd.read_csv(shared_data / "francq_zakoian_2012_stocks.csv").query("ticker == @ticker")["close"]
    fit = simstudy.fit(prices, "garch(1,1)", law="skew_stable", transform="percent_log_return", presample="zero")
    assert (fit.status, fit.aic) == ("ok", pytest.approx(printed, abs=gap))


def test_the_four_parameter_stable_fit_of_ibm(shared_data):
    prices = pd.read_csv(shared_data / "ibm_daily.csv", index_col="date", parse_dates=True)["adj_close"]
    ma = simstudy.fit(np.log(prices["2000-01-19":"2005-03-19"]).diff().dropna(), "ma(1)", "mhr")
    fit = simstudy.fit(ma.residuals, "const + arch(0)", law="skew_stable")
    location, variance, alpha, skew = fit.estimate.values()
    assert (ma.n, ma.estimate["ma1"]) == (1297, pytest.approx(-0.078, abs=0.005))
    assert (alpha, skew, np.sqrt(variance)) == pytest.approx((1.573, 0.002, 0.0112), abs=5e-4)
    scale, every = np.sqrt(variance), slice(None, None, 40)
    theirs = stats.levy_stable(alpha, skew, location - scale * skew * np.tan(np.pi * alpha / 2), scale)  # in S1
    ours = simstudy.law("skew_stable", alpha=alpha, skew=skew).logpdf(fit.residuals[every]) - np.log(scale)
    np.testing.assert_allclose(ours, theirs.logpdf(ma.residuals[every]), atol=1e-4)
