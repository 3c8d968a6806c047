"""The bootstrap and hac errors for models with regressors, states of their own, densities and several series."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm

import simstudy
from simstudy.inference.procedure.build import build_procedure
from simstudy.models.series import Series
from simstudy.registry import BUILT_IN
from tests.core import LAWS, procedure, process, simulate

REGRESSION = {"model": "const + regression('x')"}


def with_regressor(n=150):
    noise = simulate(process("ar(1)", (0.5,)), n, 4)
    x, u = noise.series.y[:2], noise.series.y[2:]
    return replace(noise.take(np.arange(2)), data=Series(1 + 2 * x + u, regressors={"x": x}), innovations=None)


def test_hac_errors_of_a_regression_agree_with_statsmodels():
    sample = with_regressor()
    outcome = build_procedure(BUILT_IN, "ls", {**REGRESSION, "se": "hac"}, None).apply(sample, strict=True)
    for se, y, x in zip(outcome.se[..., 0], sample.series.y, sample.series.regressors["x"], strict=True):
        np.testing.assert_allclose(se, sm.OLS(y, sm.add_constant(x)).fit(cov_type="HAC", cov_kwds={"maxlags": 4}).bse)


@pytest.mark.parametrize(
    ("options", "like"),
    [({"kind": "residual"}, "ordinary"), ({"kind": "wild"}, "sandwich"), ({"kind": "block", "length": 1}, "sandwich")],
)
def test_a_resample_keeps_its_regressors(options, like):
    table = {**REGRESSION, "se": like, "bootstrap": {"resamples": 1500, **options}}
    outcome = build_procedure(BUILT_IN, "ls", table, None).apply(with_regressor(), strict=True)
    np.testing.assert_allclose(outcome.se[..., 1], outcome.se[..., 0], rtol=0.07)


@pytest.mark.parametrize(
    ("model", "theta", "law", "options", "kind"),
    [
        ("ingarch(1,0)", (2.0, 0.4), simstudy.law("poisson"), {"kind": "mle", "law": "poisson"}, "parametric"),
        ("trend + gjr(1,0)", (0.01, 1.0, 0.2, 0.2), LAWS["normal"], {}, "residual"),
        ("arch(1) + ccc(series=2)", (1.0, 0.3, 2.0, 0.2, 0.5), LAWS["normal"], {}, "residual"),
    ],
)
def test_errors_agree_with_the_sandwich_in_a_long_series(model, theta, law, options, kind):
    source = process(model, theta, law)
    built = procedure(source, bootstrap={"kind": kind, "resamples": 100}, **options)
    sandwich, bootstrap = built.apply(simulate(source, 1500, 6), strict=True).se.mean(axis=0).T
    np.testing.assert_allclose(bootstrap, sandwich, rtol=0.15)
