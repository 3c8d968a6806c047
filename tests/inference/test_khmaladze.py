"""The Khmaladze test: its formula, its limit law, its level and its power."""

import numpy as np
import pytest
from scipy import integrate

from simstudy.errors import InputError
from simstudy.inference.procedure.build import build_procedure
from simstudy.inference.tests.khmaladze import brownian_supremum_sf, transformed_distance
from simstudy.laws.build import law
from simstudy.laws.stable import Stable
from simstudy.models.build import parse_model
from simstudy.models.process import Process
from simstudy.registry import BUILT_IN
from simstudy.streams import Streams

FIRST, SECOND, EXPLOSIVE = (0.2, 0.1, 0.2, 0.5), (0.1, 0.1, 0.2, 0.3), (0.1, 0.1, 0.2, 0.5)


def outcome(theta, innovation, estimator, test=None, model="agarch(1,1)", n=1000, replications=1000):
    process = Process(parse_model(BUILT_IN, model), theta, innovation)
    options = {"se": [], "tests": {"khmaladze": test or {}}, **estimator}
    sample = process.simulate(Streams.keyed(2025, replications=range(replications)), n)
    return build_procedure(BUILT_IN, "mle", options, process).apply(sample, strict=True)


@pytest.mark.parametrize(("shift", "forward"), [(False, True), (False, False), (True, False)])
def test_against_the_plain_formula(shift, forward):
    n, stable = 60, Stable(1.5)
    x = np.sort(stable.sample(n, 1))
    g = np.stack([np.ones(n), 1 + x * stable.score(x), *[stable.score(x)] * shift], axis=1)
    spacings = np.diff([0, *stable.cdf(x), 1])
    weights = spacings[1:] if forward else spacings[:-1]
    terms = [
        g[k] @ np.linalg.solve(g[k:].T * weights[k:] @ g[k:], g[k:].sum(axis=0)) * spacings[k]
        for k in range(n - g.shape[1])
    ]
    plain = np.sqrt(n) * np.max(np.abs(np.arange(1, len(terms) + 1) / n - np.cumsum(terms) / n))
    ours = transformed_distance(stable.cdf(x)[None], list(g.T[1:, None]), forward)
    assert ours[0] == pytest.approx(plain, rel=1e-7)


def test_the_law_of_the_supremum():
    critical = np.array([1.959964, 2.241403, 2.807034])
    np.testing.assert_allclose(brownian_supremum_sf(critical), [0.1, 0.05, 0.01], rtol=2e-6)
    mean = integrate.quad(lambda x: brownian_supremum_sf(np.array(x)), 0, 12, points=[1])[0]
    assert mean == pytest.approx(np.sqrt(np.pi / 2), rel=1e-10)
    np.testing.assert_equal(brownian_supremum_sf(np.array([0, np.inf, np.nan])), [1, 0, np.nan])


@pytest.mark.parametrize(("theta", "alpha"), [(FIRST, 1.5), (SECOND, 1.0), (EXPLOSIVE, 1.0)])
def test_the_size_in_the_null_designs_of_the_paper(theta, alpha):
    out = outcome(theta, Stable(alpha), {"law": "stable", "alpha": alpha})
    assert 0.03 <= np.mean(out.pvalue < 0.05) <= 0.07


@pytest.mark.parametrize(
    ("model", "theta", "name", "shape"),
    [
        ("garch(1,1)", (0.1, 0.1, 0.8), "normal", {}),
        ("const + garch(1,1)", (0.1, 0.1, 0.1, 0.8), "normal", {}),
        ("const + ar(1) + arch(1)", (0.1, 0.3, 0.5, 0.2), "t", {"df": 5}),
        ("const + ar(1)", (0.1, 0.5), "logistic", {}),
    ],
)
def test_the_size_with_other_models_and_laws(model, theta, name, shape):
    out = outcome(theta, law(name, **shape), {"law": name, **shape}, model=model, n=500, replications=2000)
    assert 0.025 <= np.mean(out.pvalue < 0.05) <= 0.07


@pytest.mark.parametrize("null", [{"law": "stable", "alpha": 1}, {"law": "normal"}])
def test_residuals_far_beyond_the_null_reject_it(null):
    out = outcome(SECOND, law("t", df=0.5), null, replications=50)
    assert np.all(out.pvalue < 0.01)


def test_a_given_index_refits_the_model():
    sizes = {"n": 300, "replications": 10}
    restricted = outcome(FIRST, Stable(1.7), {"law": "stable", "alpha": 1.5}, **sizes)
    for estimator in ({"law": "stable"}, {"law": "stable", "alpha": 1.2}):
        refitted = outcome(FIRST, Stable(1.7), estimator, {"alpha": 1.5}, **sizes)
        np.testing.assert_allclose(refitted.statistic, restricted.statistic, rtol=1e-4)


def test_too_few_points_give_no_statistic():
    v = np.array([[0.3, 0.6]])
    assert np.isnan(transformed_distance(v, [v], True)).all()


@pytest.mark.parametrize(
    ("estimator", "alpha", "message"),
    [({"law": "t"}, 1.5, "index of a stable law"), ({"law": "stable"}, 2.5, "from 0.2 to 2")],
)
def test_a_wrong_null_is_refused(estimator, alpha, message):
    with pytest.raises(InputError, match=f"tests.khmaladze.alpha: .*{message}"):
        outcome(FIRST, Stable(1.5), estimator, {"alpha": alpha}, n=10, replications=1)
