"""The limit law of GLAD: √n (θ̂ − θ) → N(0, A⁻¹ B A⁻¹), with a = ∂g/σ, b = ∂ log σ and

    A = 2 f(0) E aa′ + E bb′,    B = E aa′ + (Eη² − 1) E bb′ + Eη · E(ab′ + ba′).

For dar(1,1) this is Theorem 2.2 of Guo, Li and Li: 1/(4σ₁₁ f(0)²) for ar1 and 4(Eη² − 1) Σ⁻¹ for the
scale when stationary, and alpha1/(4f(0)²) and 4(Eη² − 1) alpha1² when explosive.
"""

import math

import numpy as np

from simstudy.estimators.base import Asymptotics, Setting
from simstudy.estimators.search import Search
from simstudy.kernels.linalg import inverse, sandwich
from simstudy.models.moments import NoLimitError, design_moments
from simstudy.models.process import Process


def limit_law(estimator: Search, setting: Setting) -> Asymptotics:
    names = setting.model.names
    try:
        process = _on_convention(estimator, setting)
        moments = design_moments(process)
    except NoLimitError as reason:
        return Asymptotics(notes=dict.fromkeys(names, str(reason)))
    notes = dict.fromkeys(estimator.fixed, "it is held fixed") | dict(moments.notes)
    free = [i for i, name in enumerate(names) if name not in notes]
    law, second = process.law, moments.second[:, free][..., free]
    aa, ab, bb = second[0, :, 0], second[0, :, 1], second[1, :, 1]
    slope, spread = 2 * np.exp(law.logpdf(0.0)) * aa + bb, aa
    if process.model.has_scale:
        spread = aa + (law.abs_moment(2) - 1) * bb + law.expect(lambda x: x) * (ab + ab.T)
    variances = dict(zip((names[i] for i in free), np.diagonal(sandwich(inverse(slope), spread)), strict=True))
    notes |= {name: "it is not identified" for name, variance in variances.items() if not variance >= 0}
    return Asymptotics({name: math.sqrt(each) for name, each in variances.items() if each >= 0}, notes)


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
    process = process.rescaled(estimator.convention(setting, process.law))
    (lower,), (upper,) = estimator.box(setting, np.full(1, np.nan))
    for name, value, low, high in zip(model.names, process.theta, lower, upper, strict=True):
        if low == high and not math.isclose(value, low, rel_tol=0.02):
            raise NoLimitError("the true parameters do not meet the fit's restrictions")
        if low != high and (value <= low or value >= high):
            raise NoLimitError(f"the true {name} is not inside its bounds")
    return process
