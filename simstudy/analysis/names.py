"""The names of the measures and of a summary's columns. A study file is checked against them."""

import re
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from typing import Any

from simstudy.entries import split_entry

CELL = ("scenario", "innovation", "n")
FIT = (*CELL, "estimator")
PLACE = (*FIT, "quantity")
KEYS = (*PLACE, "measure")
COLUMNS = (*KEYS, "value", "mcse", "replications")
SETTINGS = {"level": 0.05, "confidence": 0.95}
"""The settings that are keys if they are lists, with their usual values."""

EXACT = ("truth", "asd")
OF_VALUES = ("mean", "median", "esd", "robust_sd", "variance", "quantile", "share")
"""These apply to a test's statistic as they do to an estimate."""
OF_DEVIATIONS = ("bias", "abs_bias", "median_bias", "relative_bias", "mse", "rmse", "made", "median_ae")
OF_INTERVALS = ("coverage", "bias_eliminated_coverage", "interval_length")
OF_ERRORS = ("mean_se", "median_se", "rms_se", "relative_se_error", *OF_INTERVALS)
OF_TESTS = ("rejection_rate", "size_adjusted_power")
COMPARATIVE = {"relative_efficiency": "baseline", "mean_difference": "baseline", "size_adjusted_power": "null"}
"""The measures that look beyond their own fit, with the setting that says where."""
MEASURES = (
    *("truth", "mean", "median", "bias", "abs_bias", "median_bias", "relative_bias", "esd", "variance", "robust_sd"),
    *("mse", "rmse", "made", "median_ae", "asd", "mspe", "relative_efficiency", "mean_difference"),
    *(*OF_ERRORS, *OF_TESTS, "failure_rate"),
)

_NUMBERED = re.compile(r"(quantile)_(0?\.[0-9]*[1-9][0-9]*)|(share)_(-?(?:[0-9]+\.?[0-9]*|\.[0-9]+))")


def measure_names(se_kinds: Iterable[str]) -> tuple[str, ...]:
    """The built-in measures of a cube with these kinds of standard error, but for those that hold a number."""
    return (*MEASURES, *(f"{measure}_{kind}" for kind in se_kinds if kind for measure in OF_ERRORS))


@lru_cache(maxsize=1024)
def split_measure(name: str) -> tuple[str, str]:
    """`coverage_opg` as ("coverage", "opg"), and `quantile_0.05` as ("quantile", "0.05"). Others end in ""."""
    if found := _NUMBERED.fullmatch(name):
        return found[1] or found[3], found[2] or found[4]
    for measure in OF_ERRORS:
        if name.startswith(f"{measure}_"):
            return measure, name.removeprefix(f"{measure}_")
    return name, ""


def default_measures(se_kinds: Iterable[str]) -> list[str]:
    """The built-in measures of a summary that asks for none."""
    by_kind = [f"{measure}_{kind}" for kind in se_kinds if kind for measure in ("mean_se", "coverage")]
    of_estimates = ["truth", "mean", "median", "bias", "abs_bias", "esd", "mse", "rmse", "made", "asd"]
    return [*of_estimates, "mean_se", "rms_se", "coverage", *by_kind, "mspe", "rejection_rate"]


def is_rate(name: str) -> bool:
    stem, rest = split_measure(name)
    return stem in (*OF_INTERVALS[:2], *OF_TESTS, "failure_rate") or (stem == "share" and bool(rest))


def setting_of(name: str) -> str:
    """The setting on which a built-in measure depends: "level", "confidence" or ""."""
    stem = split_measure(name)[0]
    return "level" if stem in OF_TESTS else "confidence" if stem in OF_INTERVALS else ""


def _forecast_names(estimator: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """The quantities that hold the errors, and the losses, of the forecasts that an estimator's table asks for."""
    horizon = estimator.get("forecast")
    errors = [f"h{step}" for step in range(1, horizon + 1)] if isinstance(horizon, int) else []
    return errors, [f"qlike_{name}" for name in errors]


def forecasts(estimators: Iterable[Mapping[str, Any]], quantities: Collection[str]) -> tuple[list[str], list[str]]:
    """Those of the quantities that are some estimator's forecast errors, and those that are losses."""
    names = [_forecast_names(table) for table in estimators]
    errors, losses = ({name for each in names for name in each[side]} for side in (0, 1))
    stems = {label: split_entry(label)[0] for label in quantities}
    return [q for q in quantities if stems[q] in errors], [q for q in quantities if stems[q] in losses]
