"""What a fit to real data finds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from simstudy.empirical.diagnostics import Test
from simstudy.empirical.fitted import Fitted
from simstudy.empirical.request import Request
from simstudy.empirical.risk import Risk
from simstudy.files.series import Observations


@dataclass(frozen=True)
class Forecast:
    """The conditional mean and variance of y, `step` periods after the series ends.

    For several series, `mean` has a number for each, and `variance` is their covariance matrix, as rows.
    """

    step: int
    mean: Any
    variance: Any


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """The fields of a `FitResult`, which describes them, and adds its tables, figures and study."""

    series: str
    model: str
    estimator: str
    law: str | None
    presample: str
    n: int
    status: str
    estimate: Mapping[str, float]
    se: Mapping[str, Mapping[str, float]]
    pvalue: Mapping[str, float]
    interval: Mapping[str, tuple[float, float]]
    confidence: float
    loglik: float
    aic: float
    bic: float
    lyapunov: float
    var_root: float
    hill: float
    tests: Mapping[str, Test]
    forecast: tuple[Forecast, ...]
    risk: Risk | None
    _request: Request
    _observations: tuple[Observations, ...]
    _fitted: Fitted
