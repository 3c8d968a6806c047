import dataclasses
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

from simstudy import InputError, RunError, extend, law
from simstudy.empirical.diagnostics import hill_index
from simstudy.empirical.fitting import fit
from simstudy.models.build import parse_model
from simstudy.registry import BUILT_IN

MODEL = "const + ar(1) + garch(1,1)"
DATES = pd.date_range("2020-01-01", periods=800)

# For each estimator a model that it takes, and the power of the series' unit in omega.
SCALED = [
    ("gqmle", MODEL, {"se": ["sandwich", "hessian", "opg"]}, 2),
    ("gqmle", "const + ma(1) + agarch(1,1)", {"presample": "sample"}, 2),
    ("lqmle", "const + dar(1,1)", {"presample": "zero"}, 2),
    ("mle", MODEL, {"law": "skew_t"}, 2),
    ("mle", "ar(1) + avgarch(1,1)", {"law": "stable"}, 1),
    ("glad", "dar(1,1)", {"resamples": 50}, 2),
    ("lad", "const + arma(1,1)", {}, 0),
    ("ls", "const + arma(1,1)", {}, 0),
    ("mhr", "ma(1)", {}, 0),
    ("hybrid", "ar(1)", {}, 0),
    ("ecf", "ar(1) + avgarch(1,1)", {}, 1),
    ("mecf", "ar(1) + avgarch(1,1)", {}, 1),
    ("yule_walker", "arch(1)", {}, 2),
    ("order", "const + ar(2) + arch(1)", {"criterion": "bic"}, 2),
]


@pytest.fixture(scope="module")
def result(returns):
    return fit(returns, MODEL, forecast=3)


def test_every_estimator_is_scaled_below():
    assert {case[0] for case in SCALED} == set(BUILT_IN.estimators) - {"none"}


@pytest.mark.parametrize(("estimator", "model", "options", "power"), SCALED)
def test_a_change_of_unit_transforms_the_estimates(returns, estimator, model, options, power):
    plain = fit(returns, model, estimator, **options)
    for unit in (1e-4, 1e4):
        scaled = fit(returns * unit, model, estimator, **options)
        factors = {"const": unit, "omega": unit**power}
        for ours, expected in zip(
            [scaled.estimate, *scaled.se.values()], [plain.estimate, *plain.se.values()], strict=True
        ):
            back = {name: value / factors.get(name, 1) for name, value in ours.items()}
            assert back == pytest.approx(expected, rel=1e-5, nan_ok=True)
        assert scaled.status == plain.status
        assert scaled.loglik + len(returns) * math.log(unit) == pytest.approx(plain.loglik, nan_ok=True)


def test_a_skewed_t_fit_and_its_forecasts_are_those_of_arch(returns):
    ours = fit(returns, "const + garch(1,1)", law="skew_t", presample="zero", forecast=5)
    theirs = arch_model(returns, dist="skewt").fit(disp="off", backcast=1e-300, tol=1e-12)
    assert list(ours.estimate.values()) == pytest.approx(theirs.params.tolist(), rel=1e-3)
    assert list(ours.se["sandwich"].values()) == pytest.approx(theirs.std_err.tolist(), rel=0.01)
    assert list(ours.pvalue.values()) == pytest.approx(theirs.pvalues.tolist()[:4], abs=0.002)
    assert (ours.loglik, ours.aic, ours.bic) == pytest.approx((theirs.loglikelihood, theirs.aic, theirs.bic))
    assert ours.scale == pytest.approx(theirs.conditional_volatility, rel=1e-3)
    variances = theirs.forecast(horizon=5).variance.iloc[-1].tolist()
    assert [each.variance for each in ours.forecast] == pytest.approx(variances, rel=1e-3)


def test_an_explosive_series_whose_squares_overflow_is_fitted():
    model, theta = parse_model(BUILT_IN, "garch(1,1)"), np.array([0.1, 1.5, 0.9])
    y = model.simulate(theta, law("normal").sample((1, 1800), 2025)).y[0]
    assert 1e200 < np.abs(y).max() < np.inf
    found = fit(y, "garch(1,1)", presample="zero")
    for name, truth in (("alpha1", 1.5), ("beta1", 0.9)):
        assert found.estimate[name] == pytest.approx(truth, abs=3 * found.se["sandwich"][name])
    assert found.loglik == pytest.approx(np.sum(stats.norm.logpdf(y / found.scale) - np.log(found.scale)))


def test_ljung_box_is_that_of_statsmodels(result):
    for label, x, fitted in (
        ("ljung_box", result.residuals, 1),
        ("ljung_box_squares", result.residuals**2, 0),
    ):
        expected = acorr_ljungbox(x, lags=[10], model_df=fitted).iloc[0].tolist()
        assert dataclasses.astuple(result.tests[label]) == pytest.approx(expected)


def test_lyapunov_exponent_and_mean_forecast_in_closed_form(result, returns):
    theta = result.estimate
    assert result.lyapunov == pytest.approx(np.log(theta["alpha1"] * result.residuals**2 + theta["beta1"]).mean())
    assert result.forecast[0].mean == pytest.approx(theta["const"] + theta["ar1"] * returns[-1])


def test_the_hill_index_of_a_pareto_tail():
    assert hill_index(np.array([1, -2, 8, 0.5, -4]), 2) == pytest.approx(1 / (1.5 * math.log(2)))
    assert hill_index(stats.pareto(2.5).rvs(40_000, random_state=1), 10_000) == pytest.approx(2.5, abs=0.075)


def test_only_free_parameters_count_in_the_criteria(returns):
    held = fit(returns, MODEL, law="t", df=6, fixed={"const": 0}, restriction="alpha1 + beta1 = 0.8")
    assert held.aic == pytest.approx(2 * 3 - 2 * held.loglik)
    assert math.isnan(held.pvalue["const"])


def test_a_test_that_is_asked_for(result, returns):
    tested = fit(returns, MODEL, tests={"no_ar": {"kind": "wald", "restriction": "ar1 = 0"}})
    assert tested.tests["no_ar"].statistic == pytest.approx(
        (result.estimate["ar1"] / result.se["sandwich"]["ar1"]) ** 2
    )


@pytest.mark.parametrize(
    "form",
    [
        list,
        pd.Series,
        pd.DataFrame,
        lambda y: y[:, None],
        lambda y: pd.Series(y, DATES)[::-1],
        lambda y: pd.Series(y, dtype="Float64"),
    ],
)
def test_every_container_gives_the_same_fit(result, returns, form):
    assert fit(form(returns), MODEL).estimate == result.estimate


@pytest.mark.parametrize(
    ("transform", "levels"),
    [("diff", lambda x: x), ("log_return", np.exp), ("percent-log-return", lambda x: np.exp(x / 100))],
)
def test_levels_are_transformed(result, returns, transform, levels):
    found = fit(levels(np.cumsum([0, *returns])), MODEL, transform=transform)
    assert found.estimate == pytest.approx(result.estimate, 1e-6)


def test_zeros_that_make_the_likelihood_unbounded_are_pointed_out(returns, caplog):
    y = np.where(np.arange(800) % 5, returns, 0.0)
    fit(y, "garch(1,1)", law="t", df=3)
    fit(y, "garch(1,1)", law="normal")
    assert "exactly 0" not in caplog.text
    fit(y, "garch(1,1)", law="t")
    assert "20% of the values are exactly 0" in caplog.text


def test_levels_and_a_model_without_a_scale_are_pointed_out(returns, caplog):
    fit(500 + np.cumsum(returns), "const")
    assert "looks like levels" in caplog.text
    assert "takes σ = 1" in caplog.text


@pytest.mark.parametrize(
    ("y", "options", "cause"),
    [
        ([1.0, 2.0, 4.0], {}, "too short: it has 3 observations"),
        ([], {"transform": "diff"}, "too short: it has 0 observations"),
        ([2.5] * 50, {}, "constant: every value is 2.5"),
        (np.arange(50) / 10, {"transform": "diff"}, "constant: every value is 0.1"),
        ([1, None, 2], {}, "y at position 1: a gap"),
        (np.ma.array([1, 5, 2], mask=[0, 1, 0]), {}, "y at position 1: a gap"),
        (pd.Series([1, np.nan], DATES[:2], name="r"), {}, r"r at position 1 \(2020-01-02.*a gap"),
        (pd.Series([1, 2, 3], DATES[[0, 2, 1]]), {}, "position 2 .* out of order"),
        (pd.Series([1, 2, 3], DATES[[0, 1, 1]]), {}, "position 2 .* comes twice"),
        ([1, "x"], {}, "position 1: 'x' is not a finite number"),
        (np.ones((30, 2)), {}, "a model of one series, but there are 2"),
        (np.ones((2, 30)), {}, r"one series, or one in each column, not of the shape \(2, 30\)"),
        ("prices.csv", {}, "one series of numbers, not a str"),
        ([3, 2, 0, 1], {"transform": "log_return"}, "position 2: a log return needs positive levels"),
        ([1, 2], {"transform": "logreturns"}, "did you mean 'log_return'"),
        (None, {"estimator": "gqml"}, "estimator: .* did you mean 'gqmle'"),
        (None, {"start": "truth"}, "no truth"),
        (None, {"rescale": True}, "needs the true model"),
        (None, {"risk": 5}, "risk: got 5"),
        (None, {"risk": 0.1, "holdout": 0.001}, "799 observations to fit and 1 to test"),
        (None, {"lags": 800}, "lags: must be below the length"),
        (None, {"estimator": "lad", "forecast": 1}, "which lad does not estimate"),
    ],
)
def test_bad_input_names_its_cause(returns, y, options, cause):
    with pytest.raises(InputError, match=cause):
        fit(returns if y is None else y, MODEL, **options)


def test_a_result_is_frozen_and_can_be_stored(result):
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.loglik = 0
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


def test_a_result_displays_with_the_users_text_as_text(returns):
    named = fit(pd.Series(returns, name="<b>50%_$x$"), MODEL)
    assert f"{named.estimate['beta1']:.6f}" in repr(named)
    assert "&lt;b&gt;50%" in named._repr_html_()
    assert r"50\%\_\$x\$" in named.table().render("latex")


def test_fits_side_by_side_keep_the_order_of_parameters(result, returns):
    table = fit(returns, "garch(1,1)").table(result, fit(returns, "arma(1,1) + arch(2)", law="t"))
    labels = [row.cells[0] for row in table.rows if not row.group]
    assert labels == ["const", "ar1", "ma1", "omega", "alpha1", "beta1", "alpha2", "df"]


def test_the_figure_draws_the_series_and_its_residuals(result, returns):
    band, path, quantiles, *_ = result.plot().axes
    assert band.lines[0].get_ydata() == pytest.approx(returns)
    assert np.mean((band.lines[1].get_ydata() < returns) & (returns < band.lines[2].get_ydata())) == pytest.approx(0.95)
    assert path.lines[0].get_ydata() == pytest.approx(result.residuals)
    assert quantiles.lines[0].get_ydata() == pytest.approx(np.sort(result.residuals))


def test_a_function_of_the_session_is_an_estimator(returns):
    @extend.estimator(quantities=["const"])
    def median(y):
        return {"const": np.median(y) if len(y) > 100 else np.nan}

    found = fit(returns, "const", median)
    assert found.residuals == pytest.approx(returns - np.median(returns))
    assert found.to_dict()["loglik"] is None
    with pytest.raises(RunError, match="the fit of const failed"):
        fit(returns[:50], "const", median)
