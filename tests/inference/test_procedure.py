from dataclasses import dataclass

import numpy as np
import pytest

from simstudy import InputError
from simstudy.estimators.base import Estimator, Fit, Setting
from simstudy.fit_status import Status
from simstudy.inference.base import Plan
from simstudy.inference.procedure.procedure import Procedure
from tests.core import LAWS, procedure, process, simulate


@dataclass(frozen=True)
class Fussy(Estimator):
    name = "fussy"

    def fit(self, sample, setting):
        first = sample.series.y[:, :1]
        if np.any(first > 1.5):
            raise ArithmeticError("too large")
        return Fit(first, np.full(len(first), Status.OK))


def test_an_exception_fails_only_the_replications_that_raise_it():
    source = process("const")
    method, sample = Procedure(Plan(Fussy(), Setting(source.model))), simulate(source, 5, replications=50)
    outcome, first = method.apply(sample), sample.series.y[:, 0]
    assert outcome.causes == dict.fromkeys(np.flatnonzero(first > 1.5), "ArithmeticError: too large")
    np.testing.assert_array_equal(outcome.estimate[:, 0], np.where(first > 1.5, np.nan, first))
    with pytest.raises(ArithmeticError):
        method.apply(sample, strict=True)


def test_a_parameter_that_the_true_model_lacks_is_truly_zero():
    truth = procedure(process("arch(1)", (0.5, 0.3), LAWS["t"]), "mle", law="t", model="ar(1) + arch(1)").truth()
    assert truth == {"ar1": 0.0, "omega": 0.5, "alpha1": 0.3, "df": 5.0}


def test_a_larger_mean_has_true_zeros_even_without_the_scale():
    assert procedure(process("ar(1) + agarch(1,1)"), model="ar(2)").truth() == {"ar1": 0.3, "ar2": 0.0}


def test_with_rescale_every_option_speaks_of_the_rescaled_parameters():
    source = process("garch(1,1)", (0.1, 0.1, 0.8))
    method = procedure(source, "lqmle", rescale=True, restriction="alpha1 + beta1 = 0.9", fixed={"omega": 0.1})
    estimate = method.apply(simulate(source, 3000, replications=50)).estimate
    np.testing.assert_allclose(estimate @ [[1, 0], [0, 1], [0, 1]], [[0.1, 0.9]] * 50)
    assert estimate[:, 1].mean() == pytest.approx(0.1, abs=0.01)


def test_a_likelihood_ratio_under_another_law_is_announced():
    tests = {"lr": {"restriction": "const = 0"}}
    assert "not χ²" in procedure(process("const", law=LAWS["t"]), tests=tests).warnings()[0]
    assert not procedure(process("const"), tests=tests).warnings()


def test_too_short_a_series_fails_with_that_cause():
    source = process("garch(1,1)")
    assert "no more observations than parameters" in procedure(source).apply(simulate(source, 3)).causes[0]


def test_the_default_presample_follows_the_burn_in():
    chosen = [procedure(process("garch(1,1)", burn_in=each)).plan.setting.presample for each in (0, 1)]
    assert chosen == ["zero", "backcast"]


def test_every_problem_of_an_estimator_is_reported_at_once():
    options = {"se": ["sandwhich"], "presample": "zeros", "fixed": {"beta": 0}, "tests": {"walt": {}}}
    with pytest.raises(InputError) as caught:
        procedure(process("garch(1,1)"), **options)
    found = {problem.key: problem.cause for problem in caught.value.problems}
    assert set(found) == {"se", "presample", "fixed.beta", "tests.walt"}
    assert all(hint in found[key] for key, hint in [("se", "'sandwich'"), ("fixed.beta", "'beta1'")])


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("mle", {}, "law: this key is required"),
        ("mle", {"law": "laplace", "se": "sandwich"}, "needs a smooth likelihood"),
        ("gqmle", {"fixed": 3}, "expected a table"),
        ("mle", {"law": "t", "df": -1}, "df: must be"),
        ("mle", {"law": "t", "normalize": "abs_mean"}, "shape being estimated"),
        ("gqmle", {"law": "t"}, "unknown key 'law'"),
        ("gqmle", {"bounds": {"omega": [1, 0]}}, "bounds.omega: the lower bound"),
        ("gqmle", {"bounds": {"omega": [1]}}, "bounds.omega"),
        ("gqmle", {"start": {"beta1": 2}}, "start.beta1: 2 is outside"),
        ("gqmle", {"fixed": {"omega": -1}}, "fixed.omega: must be positive"),
        ("gqmle", {"bounds": {"alpha1": [-2, -1]}}, "bounds.alpha1: cannot be negative"),
        ("gqmle", {"restriction": "alpha1 + beta1 = -1"}, "no parameters within the bounds"),
        ("gqmle", {"restriction": "alpha1 = 0.2", "fixed": {"alpha1": 0.1}}, "no parameters within the bounds"),
        ("gqmle", {"restriction": "beta1 = 0.5", "tests": {"lm": {"restriction": "2*beta1 = 1"}}}, "already settles"),
        ("gqmle", {"solver": "neldermead"}, "did you mean 'nelder_mead'"),
        ("gqmle", {"fixed": {"beta1": 0}, "tests": {"t": {"restriction": "beta1 = 0"}}}, "is fixed"),
        ("gqmle", {"se": [], "tests": {"wald": {"restriction": "beta1 = 0"}}}, "needs a standard error"),
    ],
)
def test_bad_options_name_the_cause(kind, options, message):
    with pytest.raises(InputError, match=message):
        procedure(process("garch(1,1)"), kind, **options)
