"""Every model, law and likelihood estimator against independent calculations. `make sweep` runs the whole."""

import os
import re
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import stats

from simstudy.estimators.likelihood.family import Mle
from simstudy.fit_status import Status
from simstudy.inference.derived.lyapunov import Lyapunov
from simstudy.inference.derived.persistence import Persistence
from simstudy.laws.laplace import Laplace
from simstudy.models.lyapunov import is_double_autoregression
from simstudy.registry import BUILT_IN
from simstudy.streams import Streams
from tests.sweep.designs import DESIGNS, JOINT_DESIGNS, QUICK_LAWS, Cell


def over(designs):
    """All of them if SWEEP is set, and else the quick ones under fewer laws."""
    if not os.environ.get("SWEEP"):
        designs = [replace(each, laws=QUICK_LAWS) for each in designs if each.quick]
    return pytest.mark.parametrize("design", designs, ids=str)


def test_every_model_has_a_design():
    assert {name for each in DESIGNS + JOINT_DESIGNS for name in re.findall(r"[a-z_]+", each.model)} >= set(
        BUILT_IN.models
    )


def objective_at_truth(cell, sample):
    """By the filter and `logpdf`, at the true θ on the estimator's scale."""
    estimator, setting = cell.procedure.plan.estimator, cell.procedure.plan.setting
    source = cell.source
    if cell.can_rescale:
        source = source.rescaled(np.nan_to_num(estimator.convention(setting, source.law), nan=1.0))
    path = source.model.filter(sample.series, np.array(source.theta), setting.presample)
    if source.model.is_density:
        y = sample.series.y
        return -np.sum(source.law.log_mass(y, y - path.z * np.exp(path.log_scale)), axis=1)
    if not isinstance(estimator, Mle):
        return np.sum(path.log_scale - Laplace().logpdf(path.z) - np.log(2), axis=1)
    law = estimator.law.with_shape(**{name: source.law.shape[name] for name in estimator.law.shape})
    return np.sum(path.log_scale - law.logpdf(path.z), axis=1)


@over(DESIGNS)
def test_ok_fits_are_as_likely_as_the_truth(design):
    worse, ok, converged = {}, 0, []
    for law, kind in product(design.laws, design.estimators):
        cell = Cell(design, law, kind, se=[])
        sample, out = cell.run(400, 48)
        with np.errstate(all="ignore"):
            gaps = (out.objective - objective_at_truth(cell, sample))[out.status == Status.OK]
        worse[law, kind], ok = np.count_nonzero(~(gaps < 1e-3)), ok + len(gaps)
        converged.append(np.isin(out.status, [Status.OK, Status.BOUNDARY]).mean())
    assert sum(worse.values()) < 0.005 * ok, {key: count for key, count in worse.items() if count}
    assert np.mean(converged) > design.converging


def long_paths(source, n, first=None):
    """log σ along 2,000 paths, whose first innovation may be given."""
    innovations = source.law.draw(Streams.keyed("long paths", replications=range(2000)), n)
    if first:
        innovations[:, 0] = first
    return source.log_scale(innovations)


@over([each for each in DESIGNS if each.has_exponent])
def test_true_values_match_long_paths(design):
    """After a vast shock the constants play no part, and log σ moves at the exponent's rate."""
    for law in design.laws:
        source = Cell(design, law, design.estimators[0]).source
        model, dar = source.model, is_double_autoregression(source.model)
        if not dar:  # a slowly fading mean would drown the shocks in rounding error
            count = sum(len(part.parameters) for part in model.parts if not part.has_scale)
            source = replace(source, theta=(0.0,) * count + source.theta[count:])
        log_scale = long_paths(source, 70, first=1e120)
        rates = (log_scale[:, -1] - log_scale[:, 19]) / 50 * (1 if dar else model.power)
        assert Lyapunov().truth(source) == pytest.approx(rates.mean(), abs=4 * stats.sem(rates) + 2e-3), law
        if not dar and source.law.tail_index > 8 and (persistence := Persistence().truth(source)) < 0.86:
            level = np.exp(model.power * long_paths(source, 400)[:, 100:]).mean()
            assert persistence == pytest.approx(1 - source.truth["omega"] / level, abs=0.01), law


def true_nulls(design, cell):
    """The tests that apply to a cell: of its last parameter's true value, of its law, and the design's own."""
    estimator, last = cell.procedure.plan.estimator, cell.source.model.names[-1]
    null = {"restriction": f"{last} = {cell.source.truth[last]!r}"}
    if not isinstance(estimator, Mle) or design in JOINT_DESIGNS:
        return {"wald": null}
    of_the_law = {"lr": null, "khmaladze": {}} if estimator.name == "mle" else {}
    if cell.source.model.uses_law:
        del of_the_law["khmaladze"]
    return {"wald": null, "lm": null} | of_the_law | design.tests


@over([each for each in DESIGNS + JOINT_DESIGNS if each.regular])
def test_spreads_and_levels_follow_theory_at_large_n(design):
    """Each design meets a rotating third of the pairs of law and estimator. Those without a limit law are skipped."""
    n, replications, ratios, rates, faults = 4000, 200, [], {}, []
    pairs = list(product(design.laws, design.estimators))
    for law, kind in pairs[len(str(design)) % 3 :: 3] if len(pairs) > 8 else pairs:
        bare = Cell(design, law, kind, se=[])
        if not bare.procedure.asymptotics().sd or not bare.has_settled_spread:
            continue
        options = {"tests": true_nulls(design, bare)} if kind != "glad" else {"se": []}
        cell = Cell(
            design,
            law,
            kind,
            rescale=design not in JOINT_DESIGNS and bare.can_rescale,
            derived=["lyapunov"] * design.has_exponent,
            **options,
        )
        out, truth, theory = cell.run(n, replications)[1], cell.procedure.truth(), cell.procedure.asymptotics().sd
        for name, estimates in zip(cell.procedure.quantities, out.estimate.T, strict=True):
            if name in theory and name in truth:
                asd = theory[name] / np.sqrt(n)
                ratios.append(estimates.std() / asd)
                bias = (np.median(estimates) - truth[name]) / asd
                if not (0.75 < ratios[-1] < 1.35 and abs(bias) < 0.6):
                    faults.append(f"{law} {kind} {name}: ESD/ASD {ratios[-1]:.2f}, bias/ASD {bias:.2f}")
        for name, pvalues in zip(cell.procedure.test_labels, out.pvalue.T, strict=True):
            rates.setdefault(name, []).append(np.mean(~(pvalues >= 0.05)))
            if rates[name][-1] > 0.13:
                faults.append(f"{law} {kind} {name}: size {rates[name][-1]}")
    assert not faults, "\n".join(faults)
    assert np.mean(ratios) == pytest.approx(1, abs=0.07)
    for name, each in rates.items():
        assert np.mean(each) == pytest.approx(0.05, abs=0.015 + 3 * np.sqrt(0.0475 / replications / len(each))), name
