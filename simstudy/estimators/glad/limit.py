"""The limit law of GLAD: √n (θ̂ − θ) → N(0, A⁻¹ B A⁻¹), with a = ∂g/σ, b = ∂ log σ and

    A = 2 f(0) E aa′ + E bb′,    B = E aa′ + (Eη² − 1) E bb′ + Eη · E(ab′ + ba′).

For dar(1,1) this is Theorem 2.2 of Guo, Li and Li: 1/(4σ₁₁ f(0)²) for ar1 and 4(Eη² − 1) Σ⁻¹ for the
scale when stationary, and alpha1/(4f(0)²) and 4(Eη² − 1) alpha1² when explosive.
"""

import math

import numpy as np

from simstudy.arrays import Floats
from simstudy.estimators.base import Setting
from simstudy.estimators.influence import Influence, on_scale
from simstudy.estimators.search import Search
from simstudy.models.moments import NoLimitError, design_moments
from simstudy.models.process import Process


def influence(estimator: Search, setting: Setting) -> Influence:
    names, process = setting.model.names, _on_convention(estimator, setting)
    moments, law = design_moments(process), process.law
    notes = dict.fromkeys(estimator.fixed, "it is held fixed") | dict(moments.notes)
    free = np.eye(len(names))[:, [name not in notes for name in names]]
    slope, spread = np.diag([2 * math.exp(law.logpdf(0.0)), 1.0]), np.diag([1.0, 0.0])
    if process.model.has_scale:
        mean = law.expect(lambda x: x)
        spread = np.array([[1.0, mean], [mean, law.abs_moment(2) - 1]])
    return Influence.of(names, notes, process, moments, free, _score, slope, spread)


def _score(x: Floats) -> Floats:
    return np.array([-np.sign(x), 1 - np.abs(x)])


def _on_convention(estimator: Search, setting: Setting) -> Process:
    """The true process in the fitted model's terms, with E|η| = 1, if the theory covers it."""
    model = setting.model
    process = setting.source.within(model) if isinstance(setting.source, Process) else None
    if process is None:
        raise NoLimitError("the fitted model does not contain the true one")
    if model.has_scale and process.law.tail_index <= 2:
        raise NoLimitError("the score has no finite variance under this law")
    if model.has_mean and abs(process.law.cdf(0.0) - 0.5) > 1e-6:
        raise NoLimitError("the law's median is not 0, so the mean's parameters are biased")
    process = on_scale(process, estimator.convention(setting, process.law))
    (lower,), (upper,) = estimator.box(setting, np.full(1, np.nan))
    for name, value, low, high in zip(model.names, process.theta, lower, upper, strict=True):
        if low == high and not math.isclose(value, low, rel_tol=0.02):
            raise NoLimitError("the true parameters do not meet the fit's restrictions")
        if low != high and (value <= low or value >= high):
            raise NoLimitError(f"the true {name} is not inside its bounds")
    return process
