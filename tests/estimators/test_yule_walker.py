from dataclasses import replace

import numpy as np
import pytest
from statsmodels.tsa.arima_process import arma_acf
from statsmodels.tsa.stattools import acf, levinson_durbin

from simstudy.errors import InputError
from simstudy.estimators.moments import yule_walker as module
from simstudy.fit_status import Status
from simstudy.laws.build import law
from simstudy.models.series import Series
from tests.core import GUMBEL, procedure, process, simulate

A = 1 + 6 * np.euler_gamma**2 / np.pi**2
ARCH2 = process("arch(2)", (3, 0.2, 0.1), GUMBEL, burn_in=100)


def estimates(source, sample, **options):
    options = {"law": "gumbel", "normalize": "variance"} | options
    return procedure(source, "yule_walker", **options).apply(sample, strict=True)


@pytest.mark.parametrize("p", [1, 2, 4])
def test_arch_is_an_autoregression_of_the_squares(p):
    sample = simulate(ARCH2, 300, 3)
    found = estimates(ARCH2, sample, model=f"arch({p})", project=False).estimate
    for y, theta in zip(sample.series.y, found, strict=True):
        phi = levinson_durbin(y**2, p)[1]
        np.testing.assert_allclose(theta * A, [np.mean(y**2) * (1 - phi.sum()), *phi], rtol=1e-9)


@pytest.mark.parametrize(
    ("alpha", "beta"), [([0.1], [0.6]), ([0.1, 0.15], [0.4]), ([0.2], [0.3, 0.2]), ([0.1, 0.05], [0.2, 0.4])]
)
def test_exact_autocorrelations_give_back_the_parameters(alpha, beta, monkeypatch):
    phi = np.polynomial.polynomial.polyadd(A * np.array(alpha), beta)
    rho = arma_acf(np.append(1, -phi), np.append(1, np.negative(beta)), 10)
    level = np.array([A * 2.0 / (1 - phi.sum())])
    monkeypatch.setattr(module, "_moments_of_squares", lambda _, lags: (level, rho[None, : lags + 1]))
    source = process(f"garch({len(alpha)},{len(beta)})", (2.0, *alpha, *beta), GUMBEL)
    out = estimates(source, simulate(source, 20, 1))
    np.testing.assert_allclose(out.estimate[0], source.theta, rtol=1e-8)
    assert out.status[0] == Status.OK


def test_it_is_consistent_where_the_moments_exist():
    source = process("garch(1,1)", (2.0, 0.1, 0.5), GUMBEL, burn_in=100)
    found = estimates(source, simulate(source, 100_000, 16)).estimate
    np.testing.assert_allclose(found.mean(axis=0), source.theta, rtol=0.08)


def test_inadmissible_solutions_are_projected_and_marked():
    source = process("garch(1,1)", (2.0, 0.4, 0.3), GUMBEL, burn_in=100)
    sample = simulate(source, 100, 200)
    out, raw = estimates(source, sample), estimates(source, sample, project=False).estimate
    persistence = A * out.estimate[:, 1] + out.estimate[:, 2]
    assert np.all(out.estimate >= 0)
    assert np.all(persistence < 1)
    admissible = np.all(raw >= 0, axis=1) & (A * raw[:, 1] + raw[:, 2] <= 0.999)
    assert 20 < admissible.sum() < 180
    np.testing.assert_array_equal(out.status, np.where(admissible, Status.OK, Status.BOUNDARY))
    np.testing.assert_array_equal(out.estimate[admissible], raw[admissible])


def test_the_printed_formulas_are_available_by_name():
    sample = simulate(ARCH2, 300, 1)
    squares = sample.series.y[0] ** 2
    _, r1, r2 = acf(squares, nlags=2)
    alpha = np.array([r1 * (1 - r2) / (1 - r1), (r2 - r1**2) / (1 - r1**2) ** 2]) / A
    found = estimates(ARCH2, sample, as_printed=True, project=False).estimate[0]
    np.testing.assert_allclose(found, [squares.mean() * (1 - A * alpha.sum()), *alpha])


def test_without_a_law_the_convention_is_a_unit_second_moment():
    sample = simulate(ARCH2, 300, 3)
    bare = procedure(ARCH2, "yule_walker", rescale=True).apply(sample, strict=True)
    np.testing.assert_allclose(bare.estimate, estimates(ARCH2, sample).estimate)


def test_extreme_and_constant_series():
    sample = simulate(ARCH2, 300, 3)
    y = sample.series.y * [[1e120], [1.0], [0.0]]
    out = estimates(ARCH2, replace(sample, data=Series.of(y)))
    np.testing.assert_allclose(out.estimate[0], estimates(ARCH2, sample).estimate[0] * [1e240, 1, 1])
    assert out.causes == {2: "the moment equations have no finite solution"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "ar(1) + arch(1)"}, "without a mean"),
        ({"model": "avgarch(1,1)"}, "fits arch"),
        ({"model": "arch(0)"}, "fits arch"),
        ({"model": "garch(1,1)", "as_printed": True}, "printed for arch"),
        ({"law": "t", "df": 2}, "no finite variance"),
        ({"se": "random_weighting"}, "minimises a sum"),
    ],
)
def test_what_it_cannot_do_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        procedure(process("arch(1)", (1, 0.2), law("normal")), "yule_walker", **{"law": "normal"} | options)
