"""Refusing a study that is too large, before its sweeps are expanded."""

from collections.abc import Iterable

from simstudy.errors import InputError, Problem
from simstudy.study import schema
from simstudy.study.sweeps import Sweep


def count(sweeps: Iterable[Sweep]) -> int:
    return max(1, sum(sweep.size for sweep in sweeps))


def check_counts(scenarios: int, innovations: int, sizes: int, estimators: int) -> None:
    """Cells outside the design count too, since the cube's axes span them."""
    cells = scenarios * innovations * sizes
    if cells > schema.MAX_CELLS:
        counts = f"{_spelled(scenarios)} scenarios × {_spelled(innovations)} innovations × {sizes:,} n"
        cause = f"{counts} make more cells than the limit of {schema.MAX_CELLS:,}; split the study"
        raise InputError(Problem(cause, "innovations" if innovations > scenarios else "scenarios"))
    if estimators > schema.MAX_ESTIMATORS:
        cause = f"with their sweeps there are {_spelled(estimators)}, and the limit is {schema.MAX_ESTIMATORS}"
        raise InputError(Problem(cause, "estimators"))
    if cells * estimators > schema.MAX_FITTED_CELLS:
        counts = f"{cells:,} cells × {estimators} estimators"
        raise InputError(f"{counts} is more than the limit of {schema.MAX_FITTED_CELLS:,}; split the study")


def _spelled(number: int) -> str:
    return f"{number:,}" if number < 10**15 else "over 10¹⁵"
