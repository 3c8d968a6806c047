"""Fitting a model to one series, with everything that is reported of the fit."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from simstudy.arrays import Floats
from simstudy.empirical.diagnostics import Test, hill_index
from simstudy.empirical.findings import Forecast
from simstudy.empirical.fitted import Fitted
from simstudy.empirical.preparation import (
    check_series,
    fewest_observations,
    looks_like_levels,
    transformed,
)
from simstudy.empirical.regressors import as_regressors, check_regressors
from simstudy.empirical.request import Request, default_estimator
from simstudy.empirical.result import FitResult
from simstudy.empirical.risk import assess_risk
from simstudy.empirical.several import JointlyFitted, as_columns
from simstudy.errors import Problems
from simstudy.estimators.characteristic.ecf import Ecf
from simstudy.estimators.likelihood.family import Mle
from simstudy.files.series import Observations
from simstudy.fit_status import Status
from simstudy.streams import Streams

log = logging.getLogger(__name__)

_FEWEST_PERIODS = 10


def fit(
    y: Any,
    model: Any,
    estimator: Any = None,
    *,
    transform: str | None = None,
    forecast: int = 0,
    risk: float | None = None,
    holdout: float = 0.2,
    lags: int = 10,
    extremes: int | None = None,
    seed: int = 0,
    plugins: Iterable[Any] = (),
    regressors: Any = None,
    **options: Any,
) -> FitResult:
    """Fit a model to a series.

    Args:
        y: a list, an array or a pandas Series, oldest first; or several series, as the columns of an array or frame.
        model: as in a study file, such as "const + garch(1,1)".
        estimator: its kind. The default is "mle" if a `law` is given, "ls" for a var, and otherwise "gqmle".
        transform: "diff", "log_return" or "percent_log_return", where y holds levels.
        forecast: the number of steps to forecast.
        risk: the level, such as 0.05, of value at risk and expected shortfall, which are backtested.
        holdout: the share of the series that the backtest is run on.
        lags: of the Ljung–Box tests.
        extremes: the number of residuals behind the Hill index; by default √n.
        seed: of whatever is resampled.
        plugins: files, modules or objects that add parts, as in a study. Their code is run.
        regressors: a data frame or a dict with those that the model names. They are not transformed. Each begins
            where y does; any values after y's last are the future that forecasts need.
        **options: the keys of an estimator's table in a study file: law, presample, se, tests, fixed, …

    Raises:
        InputError: if the series or an option is at fault.
        RunError: if the estimator finds no estimate.
    """
    extras = {"forecast": forecast, "risk": risk, "holdout": holdout, "lags": lags, "extremes": extremes}
    columns = as_columns(y)
    if not (regressors is None or isinstance(regressors, Mapping) or hasattr(regressors, "iloc")):
        options["regressors"], regressors = regressors, None  # it can only be a plug-in's own option
    request = Request.checked(
        {"kind": estimator or default_estimator(model, bool(options.get("law"))), "model": model, **options},
        {**extras, "seed": seed},
        plugins if isinstance(plugins, list | tuple) else [plugins],
        len(columns),
    )
    return carry_out(request, columns, transform, as_regressors(regressors, request, columns[0]), strict=True)


def carry_out(
    request: Request,
    levels: Sequence[Observations],
    transform: str | None,
    regressors: Mapping[str, Floats],
    strict: bool = False,
) -> FitResult:
    columns = [transformed(each, transform) for each in levels]
    lost = len(levels[0].values) - len(columns[0].values)
    regressors = {name: regressors[name][lost:] for name in request.regressors}
    plan, extras, n = request.procedure.plan, request.extras, len(columns[0].values)
    periods = round(extras.holdout * n)
    for series in columns:
        check_series(series, len(plan.names) if len(columns) == 1 else len(plan.setting.model.names) // len(columns))
    _check_lengths(request, n, periods)
    check_regressors(request, regressors, n)
    kind, y = (
        (JointlyFitted, np.column_stack([each.values for each in columns])) if columns[1:] else (Fitted, series.values)
    )
    fitted = kind.to(y, request.procedure, Streams.keyed(extras.seed, "fit", replications=0), strict, regressors)
    _warn(fitted, columns)
    se = _standard_errors(fitted)
    loglik, free = fitted.likelihood()
    with np.errstate(all="ignore"):
        ahead = fitted.forecasts(extras.forecast) if extras.forecast else ()
        return FitResult(
            series=", ".join(each.name for each in columns),
            model=str(plan.setting.model),
            estimator=request.options["kind"],
            law=request.options.get("law"),
            presample=plan.setting.presample,
            n=n,
            status=Status(fitted.outcome.status[0]).name.lower(),
            estimate=dict(fitted.estimate),
            se=se,
            pvalue=_pvalues(fitted, next(iter(se.values()), {})),
            interval=_intervals(fitted),
            confidence=float(fitted.outcome.optional.get("interval_confidence", [math.nan])[0]),
            loglik=loglik,
            aic=2 * free - 2 * loglik,
            bic=math.log(len(fitted.path.z)) * free - 2 * loglik,
            lyapunov=fitted.lyapunov,
            var_root=fitted.var_root,
            hill=hill_index(fitted.path.z.ravel(), request.extremes(n)),
            tests=_tests(fitted, extras.lags),
            forecast=tuple(Forecast(step, *each) for step, each in enumerate(ahead, 1)),
            risk=assess_risk(fitted, extras.risk, periods) if extras.risk else None,
            _request=request,
            _observations=tuple(columns),
            _fitted=fitted,
        )


def _check_lengths(request: Request, n: int, periods: int) -> None:
    problems, fewest = Problems(), fewest_observations(len(request.procedure.plan.names))
    for key, count in (("lags", request.extras.lags), ("extremes", request.extremes(n))):
        if count >= n:
            problems.add(f"must be below the length of the series, {n}, not {count}", key)
    if request.extras.risk and (periods < _FEWEST_PERIODS or n - periods < fewest):
        cause = f"this leaves {n - periods} observations to fit and {periods} to test"
        problems.add(f"{cause}, but a backtest needs at least {fewest} and {_FEWEST_PERIODS}", "holdout")
    problems.raise_any()


def _warn(fitted: Fitted, columns: Sequence[Observations]) -> None:
    model = fitted.plan.setting.model
    for series in () if getattr(model, "order", 0) else columns:
        if looks_like_levels(series, getattr(model, "margin", None) or model):
            log.warning("%s looks like levels; transform it to differences or log returns", series.name)
    if isinstance(fitted.plan.estimator, Mle | Ecf) and not model.has_scale:
        log.warning("%s has no scale part, so the fit takes σ = 1; add arch(0) to estimate it", model)
    if (zeros := float(np.mean(fitted.y == 0))) > _most_zeros(fitted):
        cause = "so this likelihood grows without bound as σ falls to 0, and the fit is a local maximum at best"
        log.warning("%.0f%% of the values are exactly 0, %s", 100 * zeros, cause)
    if fitted.outcome.status[0] == Status.NOT_CONVERGED:
        log.warning("the fit of %s did not converge", model)
    for warning in (*fitted.procedure.warnings(), *fitted.outcome.warnings.values()):
        log.warning("%s", warning)


def _most_zeros(fitted: Fitted) -> float:
    """As σ falls, each zero gains log(1/σ), and under a tail index a each other value loses a log(1/σ)."""
    estimator, law = fitted.plan.estimator, fitted.law
    if law is None or not isinstance(estimator, Mle) or not fitted.model.has_scale:
        return 1.0
    heaviest = law.with_shape(**{each.name: each.lower for each in law.shapes if each.name in estimator.free_shapes})
    return 1 - 1 / (1 + heaviest.tail_index)


def _standard_errors(fitted: Fitted) -> dict[str, dict[str, float]]:
    procedure, by_kind = fitted.procedure, fitted.outcome.se[0].T.tolist()
    return {
        kind: dict(zip(procedure.quantities, values, strict=True))
        for kind, values in zip(procedure.se_kinds, by_kind, strict=True)
    }


def _pvalues(fitted: Fitted, se: Mapping[str, float]) -> dict[str, float]:
    """A law's shape has none: 0 is no value of a tail index."""
    degrees = fitted.outcome.optional.get("se_df")

    def pvalue(name: str) -> float:
        t = -abs(fitted.estimate[name] / se[name])
        df = math.nan if degrees is None else degrees[0, fitted.procedure.quantities.index(name), 0]
        return float(2 * (special.ndtr(t) if math.isnan(df) else special.stdtr(df, t)))

    return {name: pvalue(name) if se.get(name) else math.nan for name in fitted.model.names}


def _intervals(fitted: Fitted) -> dict[str, tuple[float, float]]:
    if "interval_lower" not in (optional := fitted.outcome.optional):
        return {}
    limits = zip(optional["interval_lower"][0].tolist(), optional["interval_upper"][0].tolist(), strict=True)
    return dict(zip(fitted.procedure.quantities, limits, strict=True))


def _tests(fitted: Fitted, lags: int) -> dict[str, Test]:
    results = zip(fitted.outcome.statistic[0].tolist(), fitted.outcome.pvalue[0].tolist(), strict=True)
    asked = {label: Test(*result) for label, result in zip(fitted.procedure.test_labels, results, strict=True)}
    return asked | {label: test for label, test in fitted.residual_tests(lags).items() if label not in asked}
