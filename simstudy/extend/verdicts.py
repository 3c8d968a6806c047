"""Reading what a user's test returns into arrays."""

import struct
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simstudy.arrays import Floats
from simstudy.extend.calls import ContractError
from simstudy.extend.values import MAPPINGS, Index, enter
from simstudy.verdict import TAILS, Tail, Verdict

_FORMS = "a statistic, alone or in a pair with its p-value or with its critical values by level"
_pack_pair = struct.Struct("2d").pack_into


def parts_of(returned: Any, is_array: bool) -> tuple[Any, Any]:
    """The statistic, and its p-value or critical values. Unless it `is_array`, any two numbers are a pair."""
    if isinstance(returned, Verdict):
        return returned.statistic, returned.critical or returned.pvalue
    if hasattr(returned, "statistic") and hasattr(returned, "pvalue"):  # as scipy's results have
        return returned.statistic, returned.pvalue
    if returned is None or isinstance(returned, Mapping | str) or (isinstance(returned, tuple) and len(returned) != 2):
        raise ContractError(f"it must return {_FORMS}")
    sized = hasattr(returned, "__iter__") and getattr(returned, "ndim", None) != 0
    if isinstance(returned, tuple) or (sized and not is_array and len(returned := list(returned)) == 2):
        return returned[0], returned[1]
    return returned, None


class Verdicts:
    """What a test's function has returned for a batch. `rows` is one row, or a batched function's list of them."""

    def __init__(self, count: int, index: Index, name: str, tail: Tail | None = None) -> None:
        self.name, self.tail, self.is_array = name, tail, index is not None
        width = 1 if index is None else len(index)
        self.values = np.full((count, 2 * width), np.nan)
        self.critical: dict[tuple[Any, bool], Floats] = {}
        self._halves: Any = (slice(0, width), slice(width, 2 * width)) if self.is_array else (0, 1)
        self._bytes = self.values.data

    def put(self, rows: Any, returned: Any) -> None:
        if type(rows) is int and not self.is_array:
            try:
                if type(returned) is tuple:
                    statistic, other = returned
                    if type(other) is not dict:
                        return _pack_pair(self._bytes, 16 * rows, statistic, other)
                    _pack_pair(self._bytes, 16 * rows, statistic, np.nan)
                    return self._put_critical(rows, other)
                if isinstance(returned, float):
                    return _pack_pair(self._bytes, 16 * rows, returned, np.nan)
            except (struct.error, ValueError):
                self.values[rows] = np.nan
        statistic, other = parts_of(returned, self.is_array or type(rows) is list)
        enter(self.values, rows, self._halves[0], statistic, f"statistic of {self.name}", spread=False)
        if isinstance(other, MAPPINGS):
            self._put_critical(rows, other)
        else:
            enter(self.values, rows, self._halves[1], other, f"p-value of {self.name}", spread=False)
        if isinstance(returned, Verdict) and returned.tail is not None:
            if returned.tail not in TAILS:
                raise ContractError(f"a tail is one of {', '.join(TAILS)}")
            self.tail = returned.tail
        return None

    def _put_critical(self, rows: Any, by_level: Mapping[Any, Any]) -> None:
        for level, critical in by_level.items():
            is_pair = isinstance(critical, tuple) and len(critical) == 2
            if (table := self.critical.get((level, is_pair))) is None:
                _level(level)
                table = self.critical[level, is_pair] = np.full_like(self.values, np.nan)
            enter(table, rows, self._halves[0], critical[0] if is_pair else critical, "critical value")
            if is_pair:
                enter(table, rows, self._halves[1], critical[1], "critical value")

    def clear(self, rows: Sequence[int]) -> None:
        for values in (self.values, *self.critical.values()):
            values[rows] = np.nan

    def faults(self) -> dict[int, str]:
        """The rows that hold impossible numbers, with the cause."""
        pvalues = self.values[:, self.values.shape[1] // 2 :]
        wrong = np.flatnonzero(((pvalues < 0) | (pvalues > 1)).any(axis=1))
        return dict.fromkeys(wrong.tolist(), "its p-value is not between 0 and 1; return the statistic first")

    def verdict(self) -> Verdict:
        first, second = self._halves
        critical = {
            _level(level): (values[:, first], values[:, second]) if is_pair else values[:, first]
            for (level, is_pair), values in self.critical.items()
        }
        return Verdict(self.values[:, first], self.values[:, second], critical, self.tail)


def _level(key: Any) -> float:
    """0.05, or "5%" as statsmodels writes it."""
    try:
        level = float(key[:-1]) / 100 if isinstance(key, str) and key.endswith("%") else float(key)
    except (TypeError, ValueError):
        level = np.nan
    if not 0 < level < 1:
        raise ContractError(f"its critical values must be by level, as in {{0.05: 1.96}}, not by {key!r}")
    return level
