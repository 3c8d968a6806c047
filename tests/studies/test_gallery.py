"""The gallery runs, stays short, and reproduces its sources on another seed than its own."""

import importlib.util

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.tools.numdiff import approx_hess

import simstudy
from simstudy.fit_status import Status
from simstudy.render.tables import default_tables
from simstudy.study.find import find_studies

FOLDER = find_studies("gallery")[0].parent
# The replications of a quick run, and the published cells.
AUDITED = {
    "dickey_fuller": (2000, 40),
    "unit_root_power": (200, 240),
    "har": (500, 18),
    "var_portmanteau": (60, 18),
    "brown_forsythe": (150, 168),
    "t_intervals": (1000, 18),
    "survival": (200, 30),
}
OTHERS = {"sample_size": 50, "volatility": 20, "self_weighted": 4}


def ran(name, replications, out):
    cube = simstudy.run(f"gallery_{name}", out, replications=replications, seed=7, workers=1)
    assert not (cube["status"] == Status.FAILED).any()
    assert len(default_tables(cube)) == len(cube.attrs["study"]["tables"])
    return cube


def plugin(name):
    spec = importlib.util.spec_from_file_location(name, FOLDER / f"{name}.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def test_every_study_is_tested_and_short():
    assert {file.stem for file in find_studies("gallery")} == {f"gallery_{name}" for name in AUDITED | OTHERS}
    assert max(len(file.read_text("utf-8").splitlines()) for file in FOLDER.glob("*.py")) <= 40


@pytest.mark.parametrize("name", AUDITED)
def test_a_published_study_reproduces(name, tmp_path):
    replications, cells = AUDITED[name]
    audit = simstudy.compare(ran(name, replications, tmp_path))
    assert len(audit) == cells
    assert (audit["z"].abs() <= 3).mean() >= 0.94


@pytest.mark.parametrize("name", OTHERS)
def test_the_other_studies_run_to_their_tables(name, tmp_path):
    ran(name, OTHERS[name], tmp_path)


@pytest.mark.slow
def test_solve_finds_the_published_sample_sizes(tmp_path):
    published = pd.read_csv(FOLDER / "gallery_sample_size.csv")["n_per_group"].to_numpy()
    found = simstudy.solve("gallery_sample_size", "n", {"rejection_rate": 0.8}, out=tmp_path, replications=1000, seed=7)
    assert (found["lower"] < published).all()
    assert (published < found["upper"]).all()
    assert (found["upper"] < 1.2 * found["lower"]).all()


def test_the_root_of_the_cubic_maximises_the_exact_likelihood():
    def deviance(rho, z):
        covariance = rho ** np.abs(np.subtract.outer(*[np.arange(len(z))] * 2)) / (1 - rho**2)
        return -stats.multivariate_normal(cov=covariance * (z @ np.linalg.solve(covariance, z)) / len(z)).logpdf(z)

    noise = np.random.default_rng(1).normal(size=(2, 30))
    series = np.array([noise[0], noise[1].cumsum()])
    searched = [optimize.minimize_scalar(deviance, bounds=(-0.999, 0.999), args=(z,)).x for z in series]
    assert plugin("exact_ar1").exact_mle(series) == pytest.approx(searched, abs=1e-4)


def test_the_survival_estimators_are_maximum_likelihood():
    survival = plugin("survival")
    time, died, treated = sample = survival.trial(80, np.random.default_rng(1), 0.7, 0.3, 0.4, 5)

    def deviance(theta):
        log_hr, log_rate, shape = theta
        law = stats.weibull_min(shape, scale=np.exp(-(log_rate + log_hr * treated) / shape))
        return -np.where(died, law.logpdf(time), law.logsf(time)).sum()

    best = optimize.minimize(deviance, [0, -1, 0.8], bounds=[(-3, 3), (-5, 5), (0.1, 5)], tol=1e-12).x
    error = np.linalg.inv(approx_hess(best, deviance))[0, 0] ** 0.5
    assert [each["log_hr"] for each in survival.weibull(sample)] == pytest.approx([best[0], error], abs=1e-4)
    fit = PHReg(time, treated[:, None].astype(float), status=died).fit()
    assert [each["log_hr"] for each in survival.cox(sample)] == pytest.approx([fit.params[0], fit.bse[0]])
