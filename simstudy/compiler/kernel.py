"""Running a scan on arrays."""

import ctypes
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from simstudy.activity import preparing
from simstudy.arrays import Floats, Integers
from simstudy.compiler.cache import MachineCode, assembly
from simstudy.compiler.graph import ZERO, ordered
from simstudy.compiler.machine import WHOLE, Layout, module_of
from simstudy.compiler.scan import STEPS, Scan, as_loop
from simstudy.compiler.table import Table
from simstudy.kernels.grids import workspace


@dataclass(frozen=True, eq=False)
class Inputs:
    """What a scan runs on.

    Attributes:
        rows: which rows of the columns to run through. A row may come more than once.
        given: by name, one number for all, or one for each of `rows`.
        columns: by name, C-contiguous (replications, n) arrays.
        skip: how many of the n times come before the sums and the paths begin.
    """

    rows: Integers
    n: int
    given: Mapping[Hashable, Any]
    columns: Mapping[str, Any]
    skip: int = 0
    table: Table = field(default_factory=Table)

    def take(self, places: Integers) -> "Inputs":
        given = {name: value[places] if np.ndim(value) else value for name, value in self.given.items()}
        table = self.table._replace(constants=self.table.constants[places]) if self.table.address else self.table
        return replace(self, rows=self.rows[places], given=given, table=table)


class Results(NamedTuple):
    """`totals` is (sums and peaks, rows), and `paths` is (paths, rows, n - skip)."""

    totals: Floats
    paths: Floats


class Kernel:
    """A compiled scan.

    The first sum is taken for a value and the rest for its derivatives. Where only those are NaN, the cause is
    mostly 0 · ∞, as in the slope of 1/(1 + eˣ) for a large x; such rows are done again, more carefully.
    """

    @preparing()
    def __init__(self, scan: Scan, careful: bool = False) -> None:
        self.scan, self._loop = scan, as_loop(scan, careful)
        nodes = ordered(self._loop.roots)
        self._layout = Layout.of(self._loop, nodes)
        number = {each: i for i, each in enumerate(nodes)}
        listing = [(n.op, n.detail, n.inexact, *(number[each] for each in n.args)) for n in nodes]
        groups = self._loop.roots, self._loop.afresh, self._loop.totals, self._loop.paths
        description = repr((listing, [[number[each] for each in group] for group in groups]))
        self._code = MachineCode(description, lambda: module_of(self._loop, self._layout))
        self._loops = [word for ufunc in self._layout.ufuncs for word in _loop_of(ufunc)]

    def __call__(self, inputs: Inputs) -> Results:
        totals, paths = self._run(inputs)
        if len(self.scan.sums) > 1 and np.isnan(totals).any():
            spoilt = np.flatnonzero(np.isfinite(totals[0]) & np.isnan(totals).any(axis=0))
            if spoilt.size:
                again = self._careful._run(inputs.take(spoilt))
                totals[1:, spoilt], paths[:, spoilt] = again.totals[1:], again.paths
        return Results(totals, paths)

    def assembly(self) -> str:
        return assembly(module_of(self._loop, self._layout))

    @cached_property
    def _careful(self) -> "Kernel":
        return Kernel(self.scan, careful=True)

    def _run(self, inputs: Inputs) -> Results:
        layout, loop, count, length = self._layout, self._loop, len(inputs.rows), inputs.n - inputs.skip
        padded = count + -count % layout.width
        given, totals = np.empty((len(layout.given), padded)), np.empty((len(loop.totals), padded))
        paths = (np.zeros if ZERO in loop.paths else np.empty)((len(loop.paths), count, length))
        if count:
            for row, name in zip(given, layout.given, strict=True):
                row[:count] = length if name == STEPS.detail else inputs.given[name]
            given[:, count:] = given[:, count - 1 : count]
            rows, columns = np.ascontiguousarray(inputs.rows, dtype=np.int64), self._columns(inputs)
            arrays = [each.ctypes.data for each in (rows, given, totals, paths)]
            address, shared, constants = inputs.table
            constants, size = np.ascontiguousarray(constants, dtype=float), constants.shape[1]
            room = workspace(size)
            tabulated = address, shared.ctypes.data, constants.ctypes.data, size, room.ctypes.data
            self._code([count, padded, inputs.n, inputs.skip, *arrays, *tabulated, *columns, *self._loops])
        return Results(totals[:, :count], paths)

    def _columns(self, inputs: Inputs) -> list[int]:
        """Their addresses. Machine code checks nothing, so all is checked here."""
        columns, low, high = (
            [inputs.columns[name] for name in self._layout.columns],
            inputs.rows.min(),
            inputs.rows.max(),
        )
        for name, each in zip(self._layout.columns, columns, strict=True):
            fits = each.ndim == 2 and each.shape[1] == inputs.n and 0 <= low <= high < len(each)
            if not fits or not each.flags.c_contiguous or each.dtype != (np.int32 if name == WHOLE else float):
                raise ValueError(f"{name} must be contiguous, with {inputs.n} times for each replication")
        return [each.ctypes.data for each in columns]


class _Ufunc(ctypes.Structure):
    """The start of numpy's `PyUFuncObject`, which is part of its C interface."""

    _fields_ = (
        ("head", ctypes.c_byte * object.__basicsize__),
        ("counts", ctypes.c_int * 4),
        ("functions", ctypes.POINTER(ctypes.c_void_p)),
        ("data", ctypes.POINTER(ctypes.c_void_p)),
    )


@cache
def _loop_of(ufunc: np.ufunc) -> tuple[int, int]:
    """The addresses of a ufunc's loop over floats, and of that loop's data."""
    inside, i = _Ufunc.from_address(id(ufunc)), ufunc.types.index("d" * ufunc.nin + "->d")
    return inside.functions[i], (inside.data[i] or 0) if inside.data else 0
