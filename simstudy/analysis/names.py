"""The names of the measures and of a summary's columns. A study file is checked against them."""

import re
from collections.abc import Iterable

from simstudy.errors import InputError, unknown

CELL = ("scenario", "innovation", "n")
FIT = (*CELL, "estimator")
KEYS = (*FIT, "quantity", "measure")
COLUMNS = (*KEYS, "value", "mcse", "replications")

OF_ESTIMATES = (
    *("truth", "mean", "median", "bias", "abs_bias", "median_bias", "esd", "robust_sd"),
    *("mse", "rmse", "made", "median_ae", "asd"),
)
OF_ERRORS = ("mean_se", "median_se", "rms_se", "coverage")
OF_TESTS = ("rejection_rate", "size_adjusted_power")
COMPARATIVE = ("relative_efficiency", "size_adjusted_power")
MEASURES = (*OF_ESTIMATES, "mspe", "relative_efficiency", *OF_ERRORS, *OF_TESTS)

# A forecast's error is stored under h1, h2, …, and its loss under a name that ends so.
FORECAST_ERROR = re.compile(r"h\d+")
FORECAST_LOSS = re.compile(r"\w+_h\d+")


def measure_names(se_kinds: Iterable[str]) -> tuple[str, ...]:
    """Every measure of a cube with these kinds of standard error."""
    return (*MEASURES, *(f"{measure}_{kind}" for kind in se_kinds for measure in OF_ERRORS))


def split_measure(name: str) -> tuple[str, str]:
    """`coverage_opg` as ("coverage", "opg"). The kind is "" where the name has none."""
    for measure in OF_ERRORS:
        if name.startswith(f"{measure}_"):
            return measure, name.removeprefix(f"{measure}_")
    return name, ""


def check_measures(names: Iterable[str], se_kinds: Iterable[str]) -> None:
    valid = measure_names(se_kinds)
    if causes := [unknown("measure", name, valid) for name in names if name not in valid]:
        raise InputError(*causes)


def default_measures(se_kinds: Iterable[str]) -> list[str]:
    """The measures of a summary that asks for none: all but the robust and the comparative ones."""
    by_kind = [f"{measure}_{kind}" for kind in se_kinds for measure in ("mean_se", "coverage")]
    of_estimates = ["truth", "mean", "median", "bias", "abs_bias", "esd", "mse", "rmse", "made", "asd"]
    return [*of_estimates, "mean_se", "rms_se", "coverage", *by_kind, "mspe", "rejection_rate"]


def is_rate(name: str) -> bool:
    return split_measure(name)[0] in ("coverage", *OF_TESTS)
