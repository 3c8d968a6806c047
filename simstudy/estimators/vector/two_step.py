"""Gaussian quasi-maximum likelihood for `ccc` and `dcc`, a stage at a time (Engle 2002)."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.errors import Problem
from simstudy.estimators.base import Asymptotics, Fit, Setting
from simstudy.estimators.likelihood.family import Gqmle
from simstudy.estimators.search import Search
from simstudy.estimators.vector.correlation import fit_correlation
from simstudy.estimators.vector.least_squares import UNFIT, coefficients_of, several_series, vector_model
from simstudy.estimators.vector.on_demand import OnDemand
from simstudy.estimators.vector.regression import regress
from simstudy.estimators.vector.stacked import stacked_covariance
from simstudy.fit_status import Status
from simstudy.kernels.lagged import shocks_of
from simstudy.laws.base import Law
from simstudy.models.lyapunov import lyapunov_exponent
from simstudy.models.process import Process, Sample
from simstudy.models.series import Series
from simstudy.models.vector.model import VectorModel, stacked
from simstudy.models.vector.var import largest_root
from simstudy.streams import Streams

_PATHS, _LENGTH, _BURN_IN = 48, 8000, 500  # of the simulation behind the ASD
_ROUGHEST = 0.05  # the largest relative Monte Carlo error of an ASD that is given


@dataclass(frozen=True, kw_only=True)
class TwoStep(Search):
    """Least squares for a `var`, if there is one; `gqmle` for each margin; and then the correlations.

    `rho` is the sample correlation of the margins' residuals, and with it held, the parameters of `dcc`
    maximise the likelihood. The objective is -log L of the whole model.
    """

    restarts: Literal["as_needed", "always"] | None = None

    name = "gqmle"
    default_se = own_se = ("sandwich",)

    def problems(self, setting: Setting) -> Iterator[Problem]:
        model = vector_model(setting)
        if not model.margin:
            yield Problem(f"for {model} this is least squares, so use ls")
            return
        yield from super().problems(setting)
        searched = {f"{name}_{i + 1}" for name in model.margin.names for i in range(model.series)}
        for key, table in (("fixed", self.fixed), ("bounds", self.bounds), ("start", self.start)):
            for name in () if isinstance(table, str) else table:
                if name in model.names and name not in searched and not name.startswith("dcc"):
                    yield Problem("this has a closed form, and is not searched for", f"{key}.{name}")
        if self.fixed.get("dcc_a", 0) + self.fixed.get("dcc_b", 0) >= 1:
            yield Problem("dcc_a + dcc_b must be below 1", "fixed")

    def fit(self, sample: Sample, setting: Setting) -> Fit:
        model = vector_model(setting)
        y, count = several_series(sample, model), len(sample)
        assert model.margin is not None
        if y.shape[1] - model.order <= max(len(model.margin.names), model.constant + model.series * (model.order + 1)):
            blank = np.full((count, len(model.names)), np.nan)
            return Fit(blank, np.full(count, Status.FAILED), causes=dict.fromkeys(range(count), UNFIT))
        theta = np.zeros((count, len(model.names)))
        if model.var:
            coefficients = coefficients_of(model, regress(y, model.order, model.constant))
            theta[:, : coefficients.shape[1]] = coefficients
        at = model.blocks(theta)
        shocks = shocks_of(at.constant, at.ar, y) if model.var else y
        own_setting, estimators = replace(setting, fitted=model.margin), self._margins(setting)
        margins = [
            estimator.fit(Sample(Series(shocks[:, :, i]), sample.streams), own_setting)
            for i, estimator in enumerate(estimators)
        ]
        estimates, rest = np.hstack([each.estimate for each in margins]), at.dependence.shape[1]
        z = model.margin.filter(stacked(shocks), estimates.reshape(at.margins.shape), setting.presample).z
        always = self.restarts == "always" or (self.restarts is None and setting.source is None)
        joint = fit_correlation(model, model.unstacked(z), setting.presample, *self._dynamics(setting, count), always)
        theta[:, -rest - estimates.shape[1] :] = np.hstack([estimates, joint.theta])

        status: Integers = np.max([joint.status, *(each.status for each in margins)], axis=0)
        causes = dict.fromkeys(np.flatnonzero(status == Status.FAILED).tolist(), UNFIT)
        for i, each in enumerate(margins, 1):
            causes |= {row: f"series {i}: {cause}" for row, cause in each.causes.items()}
        objective = sum((np.asarray(each.objective) for each in margins), joint.value)
        se = OnDemand(sandwich=lambda: stacked_covariance(model, y, theta, setting.presample, self.fixed))
        return Fit(theta, status, objective, se, causes)

    def true_values(self, setting: Setting) -> dict[str, float]:
        """Constant correlations are those of `dcc` at a = 0, whatever b is."""
        truth = setting.source.truth if setting.source else {}
        return {"dcc_a": 0.0} if "rho_1_2" in truth and "dcc_a" not in truth else {}

    def convention(self, setting: Setting, law: Law) -> float:
        return math.sqrt(law.abs_moment(2)) if law.tail_index > 2 else math.nan

    def asymptotics(self, setting: Setting) -> Asymptotics:
        """The sandwich of long simulated paths."""
        names = vector_model(setting).names
        if reason := self._without_limit(setting):
            return Asymptotics(notes=dict.fromkeys(names, reason))
        process = replace(setting.process, burn_in=_BURN_IN)
        sample = process.simulate(Streams.keyed("limit", replications=range(_PATHS)), _LENGTH)
        with np.errstate(all="ignore"):
            fit = replace(self, start="truth").fit(sample, replace(setting, presample="backcast"))
            variances = np.diagonal(fit.se["sandwich"], axis1=1, axis2=2)[fit.status <= Status.BOUNDARY]
            mean = variances.sum(axis=0) / len(variances)
            error = np.sqrt(np.square(variances - mean).sum(axis=0)) / len(variances) / (2 * mean)
        sd = {name: math.sqrt(_LENGTH * mean[i]) for i, name in enumerate(names) if error[i] < _ROUGHEST}
        unsettled = "long simulated paths do not agree on it; a moment that it needs may be infinite"
        return Asymptotics(
            sd, {name: "it is fixed" if name in self.fixed else unsettled for name in names if name not in sd}
        )

    def _without_limit(self, setting: Setting) -> str:
        source, model = setting.source, vector_model(setting)
        if not isinstance(source, Process) or source.model != model or not model.margin:
            return "the fitted model is not the true one"
        law, at, theta = source.law, model.blocks(np.array(source.theta)), np.array(source.theta)
        if law.tail_index <= 4:
            return "the law has no fourth moment"
        if not law.symmetric and abs(law.expect(lambda x: x)) > 1e-9:
            return "the law is not centred"
        lower, upper = (each[0] for each in self.widest_box(setting))
        if np.any(np.where(lower == upper, theta != lower, (theta <= lower) | (theta >= upper))):
            return "the true parameters are not inside the bounds"
        exponents = [lyapunov_exponent(model.margin, each, law) for each in np.unique(at.margins, axis=0)]
        explosive = largest_root(at.ar[0]) > 1 - 1e-7 or any(gamma >= 0 for gamma in exponents)
        return "the process is not stationary" if explosive else ""

    def _margins(self, setting: Setting) -> list[Gqmle]:
        """The estimator of each series, with its share of the options."""
        model, start = vector_model(setting), setting.process.truth if self.start == "truth" else self.start

        def share(table: Mapping[str, Any] | str, i: int) -> Any:
            assert model.margin is not None
            if isinstance(table, str):
                return table
            return {name: table[f"{name}_{i}"] for name in model.margin.names if f"{name}_{i}" in table}

        return [
            Gqmle(
                fixed=share(self.fixed, i),
                bounds=share(self.bounds, i),
                start=share(start, i) or "data",
                restarts=self.restarts,
            )
            for i in range(1, model.series + 1)
        ]

    def _dynamics(self, setting: Setting, count: int) -> tuple[Floats, Floats, Floats]:
        """The bounds of the parameters of `dcc`, and the start that the options give them, or NaN."""
        model: VectorModel = vector_model(setting)
        own = [i for i, name in enumerate(model.names) if name.startswith("dcc")]
        start = self.with_start(setting, [np.full((count, len(model.names)), np.nan)])[0]
        lower, upper = self.box(setting, np.ones(count))
        return lower[:, own].copy(), upper[:, own].copy(), start[:, own].copy()
