"""Fits to real series, against published benchmarks and independent implementations."""

import json

import pytest

# Fiorentini, Calzolari and Panattoni (1996): const, omega, alpha1, beta1.
BENCHMARK = {
    "estimate": [-0.00619041, 0.0107613, 0.153134, 0.805974],
    "hessian": [0.00846212, 0.00285271, 0.0265228, 0.0335527],
    "opg": [0.00843359, 0.00132298, 0.0139737, 0.0165604],
    "sandwich": [0.00918935, 0.00649319, 0.0535317, 0.0724614],
}
# From an independent implementation: phi_plus, phi_minus, psi, alpha, and AIC.
STOCKS = {
    "ICGN": ([0.102, 0.165, 0.392, 1.547], 6012.2),
    "MCBF": ([0.018, 0.029, 0.886, 1.339], 4985.7),
    "KV-A": ([0.036, 0.043, 0.820, 1.576], 6287.2),
}


@pytest.fixture
def fit(cli, shared_data):
    def fit(file, flags):
        result = cli("fit", shared_data / file, *flags.split(), "--format", "json")
        assert result.code == 0, result.err
        return json.loads(result.out)

    return fit


def test_the_sixteen_figures_of_the_garch_benchmark(fit):
    found = fit("dem2gbp.csv", "--model const+garch(1,1) --presample sample --se hessian --se opg --se sandwich")
    assert found["status"] == "ok"
    assert found["loglik"] == pytest.approx(-1106.60788, abs=1e-5)
    for kind, figures in BENCHMARK.items():
        ours = found["estimate"] if kind == "estimate" else found["se"][kind]
        assert ours == pytest.approx(dict(zip(["const", "omega", "alpha1", "beta1"], figures, strict=True)), 1e-4)


@pytest.mark.parametrize("ticker", STOCKS)
def test_stable_agarch_reaches_the_known_likelihood(fit, ticker):
    found = fit(
        "francq_zakoian_2012_stocks.csv",
        f"--where ticker={ticker} --column close --transform percent_log_return "
        "--model agarch(1,1) --law stable --presample zero",
    )
    estimates, aic = STOCKS[ticker]
    assert found["aic"] <= aic + 0.05  # printed to one decimal
    assert list(found["estimate"].values())[1:] == pytest.approx(estimates, abs=0.002)


def test_the_higher_of_two_modes_is_found(fit):
    flags = "--where ticker=ICGN --column close --transform percent_log_return --model const+garch(1,1)"
    best = fit("francq_zakoian_2012_stocks.csv", flags)
    persistent = fit("francq_zakoian_2012_stocks.csv", f"{flags} --option bounds.beta1=[0.5,1]")
    assert persistent["status"] == "ok"
    assert best["loglik"] > persistent["loglik"] + 30


def test_ibm_through_a_moving_average_with_stable_garch_errors(fit):
    flags = "--transform log_return --model ma(1)+avgarch(1,1) --estimator mle,ecf,mhr,gqmle --law stable"
    stable, ecf, mhr, gaussian = fit("ibm_daily.csv", flags)
    assert {stable["status"], ecf["status"], mhr["status"]} == {"ok"}
    assert stable["aic"] < gaussian["aic"] - 100
    for name in ("alpha", "beta1"):
        assert ecf["estimate"][name] == pytest.approx(stable["estimate"][name], abs=3 * stable["se"]["sandwich"][name])
    assert mhr["estimate"]["ma1"] == pytest.approx(stable["estimate"]["ma1"], abs=0.1)


def test_the_treasury_series_through_three_logistic_quasi_likelihoods(fit):
    models = "--model const+dar(1,1) --model garch(1,1) --model const+arma(1,1)+garch(1,1)"
    dar, garch, both = fit(
        "us_treasury_3m_monthly.csv", f"--transform diff {models} --estimator lqmle --presample zero"
    )
    assert dar["loglik"] == pytest.approx(234.2, abs=0.05)  # from an independent implementation
    assert both["aic"] < garch["aic"] < dar["aic"]  # the paper's ranking
    for each in (dar, garch, both):
        assert (each["n"], each["status"]) == (419, "ok")
        assert each["lyapunov"] < 0
