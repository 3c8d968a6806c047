"""Reading what a user's estimator returns into arrays. The usual forms take a short cut.

`rows` is one row, or the list of rows that a batched function was called for.
"""

import reprlib
import struct
import warnings
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from simstudy.arrays import Floats
from simstudy.entries import entry_labels
from simstudy.estimators.base import Fit
from simstudy.extend.calls import ContractError
from simstudy.extend.results import Estimates
from simstudy.extend.signatures import Receiver
from simstudy.extend.values import MAPPINGS, Index, by_name, enter
from simstudy.extend.verdicts import Verdicts
from simstudy.fit_status import Status

_ENDING = 1.0, np.nan, np.nan
_ROUNDING = 1e-3


def as_estimates(returned: Any) -> Estimates:
    if isinstance(returned, Estimates):
        return returned
    return Estimates(*returned) if isinstance(returned, tuple) and 1 <= len(returned) <= 4 else Estimates(returned)


class _Columns:
    """A number for each row and label, filled from dicts by name."""

    def __init__(self, count: int, index: Mapping[str, Index], what: str, *, whole: bool = False) -> None:
        self.what, self.whole, self.names, self.places, width = what, whole, tuple(index), dict[str, Any](), 0
        for name, entries in index.items():
            self.places[name] = width if entries is None else slice(width, width + len(entries))
            width += 1 if entries is None else len(entries)
        self.values = np.full((count, width), np.nan)
        self.put = self.short_cut(self._put)

    def short_cut(self, otherwise: Receiver) -> Receiver:
        """What takes one row's dict of plain numbers at the least cost, and leaves all else to `otherwise`."""
        names, values = self.names, self.values
        if any(isinstance(place, slice) for place in self.places.values()):
            return otherwise
        pack, memory, width = struct.Struct(f"{len(names)}d").pack_into, values.data, len(names)

        def put(rows: Any, returned: Any) -> None:
            if type(returned) is dict and len(returned) == width and type(rows) is int:
                try:
                    if width == 1:
                        return pack(memory, 8 * rows, returned[names[0]])
                    return pack(memory, 8 * width * rows, *map(returned.__getitem__, names))
                except (KeyError, struct.error):
                    values[rows] = np.nan
            return otherwise(rows, returned)

        return put

    def _put(self, rows: Any, returned: Any) -> None:
        values = by_name(returned, self.names, self.what)
        if self.whole and (missing := [name for name in self.names if name not in values]):
            raise ContractError(f"it returned no estimate of {', '.join(missing)}; see @estimator(quantities=[...])")
        for name, value in values.items():
            enter(self.values, rows, self.places[name], value, name, spread=not self.whole)


class Fits:
    """What an estimator's function has returned for a batch. `index` and `tests` have each array's index."""

    def __init__(
        self, count: int, index: Mapping[str, Index], kinds: tuple[str, ...], tests: Mapping[str, Index]
    ) -> None:
        self.count, self.index, self.kinds = count, index, kinds
        self.estimate = _Columns(count, index, "estimates", whole=True)
        self.se = {kind: _Columns(count, index, "standard errors") for kind in kinds}
        self.tests = {name: Verdicts(count, entries, name) for name, entries in tests.items()}
        self.ending = np.tile(_ENDING, (count, 1))  # converged, the objective, and the intervals' confidence
        self.further: dict[str, _Columns] = {}
        self.matrices: dict[str, Floats] = {}
        self._only_se = self.se[kinds[0]] if len(kinds) == 1 else None
        self.put = self._put if tests else self.estimate.short_cut(self._put)

    def _put(self, rows: Any, returned: Any) -> None:
        if not self.tests and type(returned) is tuple and len(returned) == 2:
            self.estimate.put(rows, returned[0])
            return self._put_errors(rows, returned[1])
        result = as_estimates(returned)
        self.estimate.put(rows, result.estimate)
        self._put_errors(rows, result.se)
        if result.converged is not True:
            enter(self.ending, rows, 0, 0 if result.converged is None else result.converged, "converged")
        if result.objective is not None:
            enter(self.ending, rows, 1, result.objective, "objective")
        if result.df is not None:
            self._put_df(rows, result.df)
        if result.interval is not None:
            self._put_interval(rows, result.interval, result.confidence)
        if result.covariance is not None:
            self._put_covariance(rows, result.covariance)
        if self.tests or result.tests is not None:
            self._put_tests(rows, {} if result.tests is None else result.tests)
        return None

    def _put_errors(self, rows: Any, returned: Any) -> None:
        if returned is None:
            return
        if self._only_se is not None and not (isinstance(returned, MAPPINGS) and self.kinds[0] in returned):
            self._only_se.put(rows, returned)
            return
        if not self.kinds:
            raise ContractError('it returned standard errors without declaring them: @estimator(se=["..."])')
        for kind, errors in by_name(returned, self.kinds, "kinds of standard error").items():
            self.se[kind].put(rows, errors)

    def _columns(self, name: str, what: str) -> _Columns:
        if name not in self.further:
            self.further[name] = _Columns(self.count, self.index, what)
        return self.further[name]

    def _put_df(self, rows: Any, df: Any) -> None:
        is_by_name = hasattr(df, "keys") and (type(rows) is int or isinstance(df, MAPPINGS))
        self._columns("df", "degrees of freedom").put(rows, df if is_by_name else dict.fromkeys(self.index, df))

    def _put_interval(self, rows: Any, returned: Any, confidence: Any) -> None:
        limits = by_name(returned, self.estimate.names, "intervals")
        try:
            sides = {name: low for name, (low, _) in limits.items()}, {name: high for name, (_, high) in limits.items()}
        except (TypeError, ValueError):
            raise ContractError("each interval must be a pair (low, high), of numbers or of arrays") from None
        for name, side in zip(("low", "high"), sides, strict=True):
            self._columns(name, "intervals").put(rows, side)
        enter(self.ending, rows, 2, confidence, "confidence")

    def _put_covariance(self, rows: Any, returned: Any) -> None:
        if not self.kinds:
            raise ContractError('it returned a covariance without declaring its kind: @estimator(se=["..."])')
        given = by_name(returned, self.kinds, "covariances") if isinstance(returned, Mapping) else None
        labels = list(chain.from_iterable(entry_labels(*each) for each in self.index.items()))
        shape = (*np.shape(rows), len(labels), len(labels))
        for kind, matrix in ({self.kinds[0]: returned} if given is None else given).items():
            if hasattr(matrix, "columns") and set(matrix.columns) <= set(labels):
                matrix = matrix.reindex(index=labels, columns=labels)
            elif hasattr(matrix, "columns") and set(matrix.columns) >= set(labels):
                matrix = matrix.loc[labels, labels]
            if np.shape(matrix) != shape:
                cause = f"its covariance has the shape {np.shape(matrix)}, not {shape}"
                raise ContractError(f"{cause}: a row and a column for each of {reprlib.repr(labels)}")
            if kind not in self.matrices:
                self.matrices[kind] = np.full((self.count, len(labels), len(labels)), np.nan)
            self.matrices[kind][rows] = matrix

    def _put_tests(self, rows: Any, returned: Any) -> None:
        if not self.tests and len(returned):
            raise ContractError('it returned tests without declaring them: @estimator(tests=["..."])')
        is_whole = type(returned) is dict and returned.keys() == self.tests.keys()
        results = returned if is_whole else by_name(returned, tuple(self.tests), "tests")
        for name, verdicts in self.tests.items():
            if name in results:
                verdicts.put(rows, results[name])
            else:
                warnings.warn(f"it returned no result of its test {name}", stacklevel=1)

    def clear(self, rows: Sequence[int]) -> None:
        tables = [each.values for each in (self.estimate, *self.se.values(), *self.further.values())]
        for values in (*tables, *self.matrices.values()):
            values[rows] = np.nan
        self.ending[rows] = _ENDING
        for verdicts in self.tests.values():
            verdicts.clear(rows)

    def faults(self) -> dict[int, str]:
        """The rows that hold impossible numbers, with the cause."""
        further = {name: columns.values for name, columns in self.further.items()}
        checks = [("it returned a negative standard error", each.values < 0) for each in self.se.values()]
        for kind, matrices in self.matrices.items():
            variances, squares = np.diagonal(matrices, axis1=1, axis2=2), self.se[kind].values ** 2
            cause = "its standard errors are not the square roots of its covariance's diagonal"
            checks.append((cause, np.abs(squares - variances) > 2 * _ROUNDING * squares))
        if "df" in further:
            checks.append(("its degrees of freedom are not positive", further["df"] <= 0))
        if "low" in further:
            checks.append(("an interval's lower limit is above its upper one", further["low"] > further["high"]))
            checks.append(("its confidence is not between 0 and 1", np.abs(self.ending[:, 2:] - 0.5) >= 0.5))
        found = {row: cause for verdicts in self.tests.values() for row, cause in verdicts.faults().items()}
        return found | {row: cause for cause, wrong in checks for row in np.flatnonzero(wrong.any(axis=1)).tolist()}

    def fit(self, causes: Mapping[int, str]) -> Fit:
        converged, objective, confidence = self.ending.T.copy()
        status = np.where(converged == 1, Status.OK, Status.NOT_CONVERGED).astype(np.int8)
        status[list(causes)] = Status.FAILED
        further = {name: columns.values for name, columns in self.further.items()}
        return Fit(
            self.estimate.values,
            status,
            objective,
            {kind: self._errors(kind) for kind in self.kinds},
            causes,
            df=np.where(np.isinf(further["df"]), np.nan, further["df"]) if "df" in further else None,
            interval=np.stack([further["low"], further["high"]], axis=-1) if "low" in further else None,
            confidence=confidence,
            tests={name: verdicts.verdict() for name, verdicts in self.tests.items()},
        )

    def _errors(self, kind: str) -> Floats:
        errors = self.se[kind].values
        if kind not in self.matrices:
            return errors
        np.copyto(np.einsum("rii->ri", self.matrices[kind]), errors**2, where=~np.isnan(errors))
        return self.matrices[kind]
