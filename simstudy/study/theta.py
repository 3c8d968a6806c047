"""The values of `theta` and `truth`: numbers, formulas, and matrices of them."""

import math
import reprlib
from collections.abc import Collection
from typing import Any

from simstudy.errors import Problems
from simstudy.formula import Formula
from simstudy.study.labels import dotted, is_number
from simstudy.study.schema import Table
from simstudy.study.sweeps import list_fault


def theta_fault(value: Any) -> str | None:
    if is_matrix(value):
        if len({len(row) for row in value}) > 1 or not value[0]:
            return "the rows of a matrix must have one length"
        return next(filter(None, (_entry_fault(entry) for row in value for entry in row)), None)
    if isinstance(value, list):
        return next(filter(None, map(_entry_fault, value)), None) or list_fault(value)
    return _entry_fault(value)


def _entry_fault(value: Any) -> str | None:
    if isinstance(value, str) or (is_number(value) and math.isfinite(value)):
        return None
    return f"got {reprlib.repr(value)}, expected a finite number, a formula, or a list of them"


def is_matrix(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(row, list) for row in value)


def is_scalar(value: Any) -> bool:
    return is_number(value) or isinstance(value, Formula)


def is_numeric(value: Any) -> bool:
    return all(map(is_numeric, value)) if isinstance(value, list) else is_scalar(value)


def model_theta(values: Table, helpers: Collection[str], problems: Problems) -> Table:
    """A matrix `ar1` gives ar1_1_1, ar1_1_2, …, and a single row `omega` gives omega_1, omega_2, …."""
    theta: Table = {}
    for name, value in values.items():
        if is_scalar(value):
            entries = {name: value}
        elif name in helpers:
            continue
        elif is_matrix(value) and len(value) > 1:
            entries = {f"{name}_{i}_{j}": x for i, row in enumerate(value, 1) for j, x in enumerate(row, 1)}
        elif isinstance(value, list):
            entries = {f"{name}_{i}": x for i, x in enumerate(value[0] if is_matrix(value) else value, 1)}
        else:
            entries = {name: value}
        for entry, x in entries.items():
            if not is_scalar(x) or entry in theta:
                cause = f"{entry} is given twice" if entry in theta else f"got {reprlib.repr(x)}, expected a number"
                problems.add(cause, dotted("theta", name))
            theta[entry] = x if is_scalar(x) else math.nan
    return theta
