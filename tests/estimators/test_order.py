import numpy as np
import pytest
from statsmodels.tsa.api import VAR
from statsmodels.tsa.ar_model import ar_select_order

from simstudy.errors import InputError
from simstudy.inference.procedure.build import build_procedure
from simstudy.models.process import Sample
from simstudy.models.series import Series
from simstudy.registry import BUILT_IN
from tests.core import LAWS, procedure, process, simulate

CRITERIA = {"aic": "aic", "bic": "bic", "hq": "hqic"}


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("constant", ["", "const + "])
def test_an_autoregression_gets_the_order_that_statsmodels_chooses(criterion, constant):
    source = process("ar(2)", (0.25, -0.2))
    sample = simulate(source, 80, 25)
    built = procedure(source, "order", model=f"{constant}ar(5)", criterion=criterion)
    chosen = built.apply(sample, strict=True).estimate[:, 0]
    theirs = [ar_select_order(y, 5, CRITERIA[criterion], trend="c" if constant else "n") for y in sample.series.y]
    assert chosen.tolist() == [len(each.ar_lags or ()) for each in theirs]
    assert len(set(chosen)) >= 3
    assert built.truth() == {"order": 2}


@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_var_gets_the_order_that_statsmodels_chooses(criterion):
    noise = simulate(process("ar(2)", (0.3, -0.25)), 60, 40)
    y = noise.series.y.reshape(20, 2, 60).swapaxes(1, 2) @ np.array([[1, 0.5], [0, 1]])
    built = build_procedure(BUILT_IN, "order", {"model": "const + var(4)", "criterion": criterion}, None, 2)
    chosen = built.apply(Sample(Series(y), noise.streams.take(slice(20))), strict=True).estimate[:, 0]
    assert chosen.tolist() == [VAR(each).select_order(4).selected_orders[CRITERIA[criterion]] for each in y]
    assert len(set(chosen)) >= 2


def test_the_choice_is_that_of_fitting_each_smaller_model():
    source = process("arch(2)", (0.5, 0.3, 0.15), LAWS["t"])
    sample = simulate(source, 200, 20)
    outcome = procedure(source, "order", model="arch(3)", law="t", criterion="hq").apply(sample, strict=True)
    fits = [procedure(source, "mle", model=f"arch({p})", law="t", se=[]).apply(sample) for p in range(4)]
    scores = np.array([2 * fit.objective + 2 * np.log(np.log(200)) * (p + 2) for p, fit in enumerate(fits)])
    assert np.array_equal(outcome.estimate[:, 0], scores.argmin(axis=0))
    np.testing.assert_allclose(outcome.objective, scores.min(axis=0), rtol=1e-7)


@pytest.mark.parametrize(
    ("true", "theta", "model", "orders"),
    [
        ("ma(1)", (0.7,), "arma(1,1)", {"order": 1, "ar_order": 0, "ma_order": 1}),
        ("arch(0)", (1.0,), "arma(1,1)", {"order": 0, "ar_order": 0, "ma_order": 0}),
        ("garch(1,1)", (0.1, 0.25, 0.65), "garch(2,1)", {"order": 11, "alpha_order": 1, "beta_order": 1}),
    ],
)
def test_bic_finds_several_orders_in_a_long_series(true, theta, model, orders):
    source = process(true, theta)
    built = procedure(source, "order", model=model, criterion="bic")
    assert built.truth() == orders
    assert np.all(built.apply(simulate(source, 2000, 6), strict=True).estimate == list(orders.values()))


def test_an_autoregression_has_no_true_order_for_a_moving_average():
    assert procedure(process("ma(1)", (0.5,)), "order", model="ar(4)").truth() == {}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "const"}, "no order to choose"),
        ({"model": "ar(3)", "choose": ["ma"]}, "choose: unknown lagged parameter"),
        ({"model": "ar(3)", "least": 4}, "least: this is above"),
        ({"model": "arma(20,20)"}, "more than 200 models"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        procedure(process("ar(2)"), "order", **options)
