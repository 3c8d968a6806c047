"""Least squares for a vector autoregression."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.linalg import solve_discrete_lyapunov

from simstudy.arrays import Floats, Integers
from simstudy.errors import InputError, Problem
from simstudy.estimators.base import Asymptotics, Estimator, Fit, Setting
from simstudy.estimators.vector.impulse import impulse_responses, response_names, response_slopes
from simstudy.estimators.vector.on_demand import OnDemand
from simstudy.estimators.vector.regression import Regressed, design, regress
from simstudy.fit_status import Status
from simstudy.kernels.linalg import inverse, sandwich
from simstudy.kernels.triangular import lower_root
from simstudy.laws.base import Law
from simstudy.models.process import Process, Sample
from simstudy.models.vector.model import MAX_PARAMETERS, VectorModel
from simstudy.models.vector.part import symmetric
from simstudy.models.vector.var import companion, largest_root

UNFIT = "the series are collinear or not finite, or there are too few observations"


@dataclass(frozen=True, kw_only=True)
class VarLeastSquares(Estimator):
    """Each series regressed on the m regressors xₜ, over the T = n - p times after the first p.

    `cov` is Σ uₜuₜ′/(T - m), and the objective is -log L at Σ uₜuₜ′/T, for normal shocks. The `ordinary`
    errors are those of `cov` ⊗ (Σ xₜxₜ′)⁻¹, and for `cov` itself those of normal shocks. The `sandwich` is
    White's, and allows for a changing scale and any law. Responses get theirs by the delta method.

    Attributes:
        irf: the horizon up to which impulse responses are estimated.
        shocks: "orthogonal", by the Cholesky factor of `cov`, or "unit".
    """

    irf: Annotated[int, Field(ge=0, le=MAX_PARAMETERS)] | None = None
    shocks: Literal["orthogonal", "unit"] = "orthogonal"

    name = "ls"
    default_se = ("ordinary",)
    own_se = ("ordinary", "sandwich")

    def quantities(self, setting: Setting) -> tuple[str, ...]:
        model = vector_model(setting)
        return model.names if self.irf is None else (*model.names, *response_names(model.series, self.irf))

    def residual_df(self, setting: Setting, n: int) -> int:
        model = vector_model(setting)
        return n - model.order * (1 + model.series) - model.constant

    def problems(self, setting: Setting) -> Iterator[Problem]:
        model = vector_model(setting)
        if model.correlation:
            yield Problem(f"ls fits a var alone; use gqmle for {model}, or name a var as this estimator's model")
        elif (count := len(self.quantities(setting))) > MAX_PARAMETERS:
            yield Problem(f"this makes {count:,} quantities; the most is {MAX_PARAMETERS:,}", "irf")
        if self.irf is None and self.shocks != "orthogonal":
            yield Problem("these are the shocks of impulse responses, so give their horizon as irf", "shocks")

    def fit(self, sample: Sample, setting: Setting) -> Fit:
        model = vector_model(setting)
        y = several_series(sample, model)
        count, times, k = len(y), y.shape[1] - model.order, model.series
        if times < model.constant + k * (model.order + 1):
            blank = np.full((count, len(self.quantities(setting))), np.nan)
            return Fit(blank, np.full(count, Status.FAILED), causes=dict.fromkeys(range(count), UNFIT))
        found = regress(y, model.order, model.constant)
        cov = found.residual_products / (times - found.bread.shape[1])
        theta = np.hstack([coefficients_of(model, found), cov[:, *np.triu_indices(k)]])
        log_root = np.log(np.diagonal(lower_root(found.residual_products / times), axis1=1, axis2=2))
        objective = times * np.sum(log_root + (1 + math.log(2 * math.pi)) / 2, axis=1)
        se = OnDemand(
            ordinary=lambda: self._extended(model, theta, _ordinary(model, found.bread, cov, times)),
            sandwich=lambda: self._extended(model, theta, _robust(model, found, y)),
        )
        failed = ~np.isfinite(objective)
        causes = dict.fromkeys(np.flatnonzero(failed).tolist(), UNFIT)
        return Fit(
            self._with_responses(model, theta), np.where(failed, Status.FAILED, Status.OK), objective, se, causes
        )

    def true_values(self, setting: Setting) -> dict[str, float]:
        """The lags that the true model lacks are 0. The responses are those of the true model, at any order."""
        true = setting.source.model if isinstance(setting.source, Process) else None
        if not isinstance(true, VectorModel) or (true.margin and true.margin.has_mean):
            return {}
        known = {name: 0.0 for name in vector_model(setting).names if not name.startswith("cov")}
        if self.irf is not None and (self.shocks == "unit" or not true.correlation):
            values = impulse_responses(true, np.array(setting.process.theta), self.irf, self.shocks == "orthogonal")
            known |= dict(zip(response_names(true.series, self.irf), values[0].tolist(), strict=True))
        return known | setting.process.truth

    def convention(self, setting: Setting, law: Law) -> float:
        if law.tail_index <= 2:
            return math.nan
        return math.sqrt(law.abs_moment(2) - (_mean(law) ** 2 if vector_model(setting).constant else 0.0))

    def asymptotics(self, setting: Setting) -> Asymptotics:
        model, names = vector_model(setting), self.quantities(setting)
        if reason := _without_limit(model, setting):
            return Asymptotics(notes=dict.fromkeys(names, reason))
        law, truth, k = setting.process.law, self.true_values(setting), model.series
        at, mean = model.blocks(np.array([truth[name] for name in model.names])), _mean(law)
        variance, has_fourth = law.abs_moment(2) - mean**2, law.tail_index > 4
        root = lower_root(symmetric(at.dependence[0], k))
        cov, (i, j) = variance * root @ root.T, np.triu_indices(k)
        moments = _regressor_moments(at.constant[0] + mean * root.sum(axis=1), at.ar[0], cov)
        kept = slice(1 - model.constant, None)
        limit = _ordinary(model, inverse(moments[None, kept, kept]), cov[None], 1)
        if has_fourth:
            cumulant = float(law.expect(lambda x: (x - mean) ** 4)) - 3 * variance**2
            limit[0, -len(i) :, -len(i) :] += cumulant * (root[i] * root[j]) @ (root[i] * root[j]).T
        theta = np.array([[*(truth[name] for name in model.names[: -len(i)]), *cov[i, j]]])
        sd = dict(zip(names, np.sqrt(np.diagonal(self._extended(model, theta, limit)[0])).tolist(), strict=True))
        need_fourth = ("cov", "irf") if self.shocks == "orthogonal" else ("cov",)
        notes = {name: "the law has no fourth moment" for name in names if name[:3] in need_fourth and not has_fourth}
        return Asymptotics({name: value for name, value in sd.items() if name not in notes}, notes)

    def _with_responses(self, model: VectorModel, theta: Floats) -> Floats:
        if self.irf is None:
            return theta
        return np.hstack([theta, impulse_responses(model, theta, self.irf, self.shocks == "orthogonal")])

    def _extended(self, model: VectorModel, theta: Floats, covariance: Floats) -> Floats:
        """The covariance of all quantities, from that of the parameters."""
        if self.irf is None:
            return covariance
        own = np.tile(np.eye(theta.shape[1]), (len(theta), 1, 1))
        return sandwich(
            np.hstack([own, response_slopes(model, theta, self.irf, self.shocks == "orthogonal")]), covariance
        )


def vector_model(setting: Setting) -> VectorModel:
    assert isinstance(setting.model, VectorModel)
    return setting.model


def several_series(sample: Sample, model: VectorModel) -> Floats:
    """The data as (replications, n, k). A generator's may have another shape."""
    y = sample.series.y
    if y.shape[2:] != (model.series,):
        raise InputError(f"{model} needs an array with {model.series} columns, not one of the shape {y.shape[1:]}")
    return y


def coefficients_of(model: VectorModel, found: Regressed) -> Floats:
    """The constants and the autoregressive coefficients, in the model's order."""
    return np.ascontiguousarray(found.coefficients[:, *_places(model)])


def influence(model: VectorModel, found: Regressed, y: Floats) -> tuple[Floats, Floats]:
    """(replications, T, coefficients) terms whose sum over time is the estimates' error, and the residuals."""
    x, now = np.split(design(y, model.order, model.constant), [found.bread.shape[1]], axis=2)
    residuals, (equation, regressor) = now - x @ found.coefficients.swapaxes(1, 2), _places(model)
    return residuals[:, :, equation] * (x @ found.bread)[:, :, regressor], residuals


def _places(model: VectorModel) -> tuple[Integers, Integers]:
    """The equation and the regressor of each coefficient."""
    k, first = model.series, int(model.constant)
    lag, i, j = np.indices((model.order, k, k)).reshape(3, -1)
    return np.append(np.arange(k * first), i), np.append(np.zeros(k * first, dtype=int), first + lag * k + j)


def _ordinary(model: VectorModel, bread: Floats, cov: Floats, times: int) -> Floats:
    (equation, regressor), (i, j) = _places(model), np.triu_indices(model.series)
    size = len(equation)
    matrix = np.zeros((len(cov), size + len(i), size + len(i)))

    def pairs(matrices: Floats, rows: Integers, columns: Integers) -> Floats:
        return matrices[:, rows[:, None], columns]

    matrix[:, :size, :size] = pairs(cov, equation, equation) * pairs(bread, regressor, regressor)
    matrix[:, size:, size:] = (pairs(cov, i, i) * pairs(cov, j, j) + pairs(cov, i, j) * pairs(cov, j, i)) / times
    return matrix


def _robust(model: VectorModel, found: Regressed, y: Floats) -> Floats:
    """A replication at a time, since its terms are many times the size of its series."""
    (i, j), matrices = np.triu_indices(model.series), []
    for row in range(len(y)):
        one = Regressed(*(each[row : row + 1] for each in vars(found).values()))
        terms, u = (each[0] for each in influence(model, one, y[row : row + 1]))
        products = u[:, i] * u[:, j]
        terms = np.hstack([terms, (products - products.mean(axis=0)) / (len(u) - one.bread.shape[1])])
        matrices.append(terms.T @ terms)
    return np.array(matrices)


def _without_limit(model: VectorModel, setting: Setting) -> str:
    """Why the estimates have no normal limit about the truth that is known here, if so."""
    source = setting.source
    if not isinstance(source, Process) or not isinstance(true := source.model, VectorModel) or true.correlation:
        return "the true model is no var with a constant covariance"
    at = true.blocks(np.array(source.theta))
    if source.law.tail_index <= 2:
        return "the law has no variance"
    if at.ar[0, model.order :].any() or (not model.constant and (at.constant.any() or _mean(source.law))):
        return "the fitted model does not contain the true one"
    return "the process is not stationary" if largest_root(at.ar[0]) > 1 - 1e-7 else ""


def _regressor_moments(constant: Floats, ar: Floats, cov: Floats) -> Floats:
    """E xₜxₜ′ of the stationary process, with the constant first."""
    p, k, _ = ar.shape
    mean = np.append(1.0, np.tile(np.linalg.solve(np.eye(k) - ar.sum(axis=0), constant), p))
    moments = np.outer(mean, mean)
    if p:
        moments[1:, 1:] += solve_discrete_lyapunov(companion(ar), np.pad(cov, (0, (p - 1) * k)))
    return moments


def _mean(law: Law) -> float:
    mean = 0.0 if law.symmetric else float(law.expect(lambda x: x))
    return mean if abs(mean) > 1e-9 else 0.0
