"""Whether each process of a study is stationary."""

import math

import numpy as np
import pandas as pd

from simstudy.models.lyapunov import (
    feedback_terms,
    is_double_autoregression,
    is_first_order,
    lyapunov_exponent,
)
from simstudy.models.part import optional
from simstudy.models.process import Process
from simstudy.models.regression import Trend
from simstudy.models.terms import Driver, LinearPart
from simstudy.models.vector.model import VectorModel
from simstudy.models.vector.var import largest_root
from simstudy.study.design import Study

# Beyond first order γ takes a long simulation, so a large sweep gets only so many.
MOST_SIMULATED = 100

# Nearer to 0 than this, γ is on the boundary for all that a sample can tell.
_BOUNDARY = 1e-3

_VERDICTS = ("stationary", "stationary about a trend", "on the boundary", "unit root", "unknown", "explosive")


def stationarity(study: Study) -> pd.DataFrame:
    """A row per scenario and innovation: γ of the scale, the largest autoregressive root, and the verdict.

    Where θ varies with n, it is taken at the largest.
    """
    rows, simulated = [], 0
    for scenario, innovation in study.cells.pairs:
        source = study.source(scenario, innovation, max(study.cells.sizes(scenario)))
        gamma, root, verdict = math.nan, math.nan, "unknown"
        if isinstance(source, Process):
            model = getattr(source.model, "margin", None) or source.model
            is_slow = bool(feedback_terms(model)) and not is_first_order(model)
            simulated += is_slow
            if is_slow and simulated > MOST_SIMULATED:
                verdict = "not computed"
            else:
                gamma, root, verdict = _assess(source)
        rows.append((scenario, innovation, gamma, root, verdict))
    return pd.DataFrame(rows, columns=["scenario", "innovation", "lyapunov", "ar_root", "stationarity"])


def _assess(process: Process) -> tuple[float, float, str]:
    """Of several series, the least stationary stage decides. A margin is taken to have the law of η."""
    model = process.model
    if not isinstance(model, VectorModel):
        gamma, root = lyapunov_exponent(model, process.theta, process.law), _largest_root(process)
        return gamma, root, _verdict(process, gamma, root)
    at = model.blocks(np.array(process.theta))
    root = largest_root(at.ar[0]) if model.var else math.nan
    stages = [(math.nan, root, "explosive" if root > 1 + 1e-7 else "unit root" if root > 1 - 1e-7 else "stationary")]
    if model.margin:
        stages += [_assess(Process(model.margin, theta, process.law)) for theta in set(map(tuple, at.margins.tolist()))]
    gammas, roots, verdicts = zip(*stages, strict=True)
    return np.fmax.reduce(gammas), np.fmax.reduce(roots), max(verdicts, key=_VERDICTS.index)


def _largest_root(process: Process) -> float:
    """max |z| over zᵖ = ar1 zᵖ⁻¹ + … + arp. In a double autoregression γ covers the mean too."""
    model = process.model
    terms = [term for term in model.mean_terms if term.source == Driver.SERIES]
    if not terms or is_double_autoregression(model) or not _is_linear(process):
        return math.nan
    polynomial = np.zeros(1 + max(term.lag for term in terms))
    polynomial[0] = 1
    for term in terms:
        polynomial[term.lag] -= process.truth[term.name]
    return float(np.abs(np.roots(polynomial)).max(initial=0))


def _is_linear(process: Process) -> bool:
    """Whether the mean's only feedback is that of an ARMA model without regimes."""
    model = process.model
    others = (part for part in model.parts if not isinstance(part, LinearPart) and not part.has_scale)
    known = all(optional(part, "growth_rate")(process.truth, process.law) < 0 for part in others)
    return known and not any(term.regime for term in (*model.mean_terms, *model.scale_terms))


def _verdict(process: Process, gamma: float, root: float) -> str:
    model = process.model
    if gamma > _BOUNDARY or root > 1 + 1e-7:
        return "explosive"
    if not _is_linear(process) or (model.has_moving_scale and math.isnan(gamma)):
        return "unknown"
    if root > 1 - 1e-7:
        return "unit root"
    if gamma > -_BOUNDARY:
        return "on the boundary"
    trends = (process.truth[each.name] for part in model.parts if isinstance(part, Trend) for each in part.parameters)
    return "stationary about a trend" if any(trends) else "stationary"
