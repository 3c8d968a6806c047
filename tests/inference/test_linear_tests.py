import numpy as np
import pytest
from scipy import stats

from simstudy import InputError
from simstudy.solvers.restrictions import Restriction
from tests.core import LAWS, procedure, process, simulate


def all_four(restriction):
    return {kind: {"restriction": restriction} for kind in ("wald", "lm", "lr", "t")}


def test_statistics_of_a_normal_mean_have_their_closed_forms():
    source = process("const")
    sample = simulate(source, 50)
    tests = all_four("2*const = 0.2") | {"above": {"kind": "t", "restriction": "const = 0.1", "alternative": "greater"}}
    outcome = procedure(source, tests=tests).apply(sample, strict=True)
    gap = sample.series.y - 0.1
    t = np.sqrt(50) * gap.mean(axis=1) / gap.std(axis=1)
    expected = [t**2, gap.sum(axis=1) ** 2 / (gap**2).sum(axis=1), 50 * gap.mean(axis=1) ** 2, t, t]
    np.testing.assert_allclose(outcome.statistic.T, expected, rtol=1e-7)
    np.testing.assert_allclose(outcome.pvalue[:, :3], stats.chi2.sf(outcome.statistic[:, :3], 1))
    np.testing.assert_allclose(outcome.pvalue[:, 3:].T, [2 * stats.norm.sf(abs(t)), stats.norm.sf(t)], rtol=1e-6)


def test_p_values_are_uniform_under_the_null():
    source = process("ar(1) + garch(1,1)", (0.3, 0.2, 0.2, 0.4))
    method = procedure(source, tests=all_four("ar1 + omega - beta1 + 2*alpha1 = 0.5"))
    for pvalues in method.apply(simulate(source, 3000, replications=500), strict=True).pvalue.T:
        assert stats.kstest(pvalues, "uniform").pvalue > 0.005


def test_with_rescale_a_restriction_is_on_the_true_scale():
    source = process("arch(1)", (0.5, 0.1), LAWS["logistic"])
    tests = {kind: {"restriction": "omega = 0.5, alpha1 = 0.1"} for kind in ("wald", "lm")}
    sample = simulate(source, 3000, replications=300)
    assert np.all(np.mean(procedure(source, tests=tests, rescale=True).apply(sample).pvalue < 0.05, axis=0) < 0.1)
    assert np.all(procedure(source, tests=tests).apply(sample).pvalue < 0.05)


def test_a_null_outside_the_bounds_gives_no_statistic():
    source = process("garch(1,1)")
    outcome = procedure(source, tests={"lm": {"restriction": "alpha1 = -1"}}).apply(simulate(source, 200))
    assert np.isnan(outcome.statistic).all()
    assert np.isfinite(outcome.estimate).all()


def test_restrictions_are_read_as_people_write_them():
    found = Restriction.parse("-a + 2 b = 1e-1 - c, .5*a == c+3", ["a", "b", "c"])
    np.testing.assert_array_equal(found.matrix, [[-1, 2, 1], [0.5, 0, -1]])
    np.testing.assert_array_equal(found.target, [0.1, 3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("alhpa1 = 0", "did you mean 'alpha1'"),
        ("alpha1", "linear equation"),
        ("alpha1 * beta1 = 0", "linear equation"),
        ("alpha1 = ", "linear equation"),
        ("alpha1 > 0", "linear equation"),
        ("alpha1 = 0, 2*alpha1 = 1", "contradict"),
        ("1 = 1", "must restrict"),
    ],
)
def test_bad_restrictions_name_the_cause(text, message):
    with pytest.raises(InputError, match=f"tests.wald.restriction: .*{message}"):
        procedure(process("garch(1,1)"), tests={"wald": {"restriction": text}})
