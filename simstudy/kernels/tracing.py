"""Kernels that are compiled for one model, by running their Python once on symbols.

In such a function, Python's own loops and conditions, over a model's terms and parameters, happen while it
is traced. What is left is straight-line code for one time step, without any product that is known to be 0,
whose state LLVM keeps in vector registers. A first-order model compiles in about a tenth of a second.
"""

import ctypes
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir
from numba.core import cgutils

from simstudy.arrays import Floats
from simstudy.kernels.symbols import INTEGER, LANES, VECTOR, Index, Number, Symbol, integer

_FLOAT, _SHORT = ir.DoubleType(), ir.IntType(32)
_compiling = threading.Lock()


@dataclass(frozen=True, eq=False)
class Memory:
    """Floats that lie side by side; `memory[i]` is the symbol that starts at entry i."""

    code: Any
    pointer: Any

    def __getitem__(self, offset: Index | int) -> Symbol:
        return Symbol(self.code, self.code.load(self._vector(offset), align=8))

    def __setitem__(self, offset: Index | int, number: Number) -> None:
        self.code.store(Symbol(self.code, None).constant(number).value, self._vector(offset), align=8)

    def since(self, offset: Index | int) -> "Memory":
        return Memory(self.code, self.code.gep(self.pointer, [integer(offset)]))

    def _vector(self, offset: Index | int) -> Any:
        return self.code.bitcast(self.since(offset).pointer, VECTOR.as_pointer())


@dataclass(frozen=True, eq=False)
class Rows:
    """One row of a matrix for each lane; `rows[t]` is the symbol that holds their entries in column t."""

    code: Any
    pointers: Sequence[Any]

    def __getitem__(self, column: Index | int) -> Symbol:
        code, vector = self.code, VECTOR(ir.Undefined)
        for lane, pointer in enumerate(self.pointers):
            entry = code.load(code.gep(pointer, [integer(column)]))
            vector = code.insert_element(
                vector, entry if entry.type == _FLOAT else code.sitofp(entry, _FLOAT), _SHORT(lane)
            )
        return Symbol(code, vector)

    def __setitem__(self, column: Index | int, symbol: Symbol) -> None:
        code = self.code
        for lane, pointer in enumerate(self.pointers):
            entry, kind = code.extract_element(symbol.value, _SHORT(lane)), pointer.type.pointee
            code.store(entry if kind == _FLOAT else code.fptosi(entry, kind), code.gep(pointer, [integer(column)]))


class Variable:
    """A symbol that can change from one turn of a loop to the next."""

    def __init__(self, tracer: "Tracer", initial: Number = 0.0) -> None:
        self._code, self._place = tracer.code, cgutils.alloca_once(tracer.code, VECTOR)
        self.set(tracer.constant(initial))

    def get(self) -> Symbol:
        return Symbol(self._code, self._code.load(self._place))

    def set(self, symbol: Symbol) -> None:
        self._code.store(symbol.value, self._place)

    def add(self, term: Symbol) -> None:
        self.set(self.get() + term)


class Tracer:
    """The function being written. Its arguments go by name: integers, and C-contiguous arrays.

    Attributes:
        learnt: sets that a trace may add to. It is repeated until they stop growing, so that code at the
            top of a loop can depend on what the bottom stores.
    """

    def __init__(self, learnt: dict[Hashable, set[Any]]) -> None:
        self.module, self.learnt = ir.Module(), learnt
        self.names: list[str] = []
        self._function = ir.Function(self.module, ir.FunctionType(ir.VoidType(), [INTEGER.as_pointer()]), "kernel")
        self.code = ir.IRBuilder(self._function.append_basic_block())

    def constant(self, number: Number) -> Symbol:
        return Symbol(self.code, None).constant(number)

    def integer(self, name: str) -> Index:
        if name not in self.names:
            self.names.append(name)
        return Index(
            self.code, self.code.load(self.code.gep(self._function.args[0], [INTEGER(self.names.index(name))]))
        )

    def memory(self, name: str) -> Memory:
        return Memory(self.code, self._pointer(name, _FLOAT))

    def rows(self, name: str, rows: Sequence[Index], columns: Index, whole: bool = False) -> Rows:
        """Rows of a matrix of floats, or of 32-bit `whole` numbers."""
        first = self._pointer(name, _SHORT if whole else _FLOAT)
        return Rows(self.code, [self.code.gep(first, [(row * columns).value]) for row in rows])

    def integers(self, name: str, first: Index) -> list[Index]:
        """One 64-bit integer of an array for each lane."""
        pointer = self._pointer(name, INTEGER)
        return [Index(self.code, self.code.load(self.code.gep(pointer, [(first + i).value]))) for i in range(LANES)]

    def scratch(self, symbols: int) -> Memory:
        """Room for this many symbols, at first zero."""
        room = cgutils.alloca_once(self.code, ir.ArrayType(VECTOR, symbols), zfill=True)
        return Memory(self.code, self.code.bitcast(room, _FLOAT.as_pointer()))

    def call(self, name: str, *arguments: Memory | int) -> None:
        """Call the function whose address is the argument of this name."""
        values = [each.pointer if isinstance(each, Memory) else INTEGER(each) for each in arguments]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        self.code.call(self._pointer(name, kind), values)

    @contextmanager
    def loop(self, count: Index) -> Iterator[Index]:
        with cgutils.for_range(self.code, count.value) as loop:
            yield Index(self.code, loop.index)

    def _pointer(self, name: str, kind: Any) -> Any:
        return self.code.inttoptr(self.integer(name).value, kind.as_pointer())


class Compiled:
    """A traced function as machine code. It runs without the GIL, and checks no index."""

    def __init__(self, tracer: Tracer) -> None:
        self._names = tracer.names
        features = llvm.get_host_cpu_features().flatten()
        target = llvm.Target.from_triple(llvm.get_process_triple())
        self._machine = target.create_target_machine(llvm.get_host_cpu_name(), features, jit=True)
        tracer.module.triple, tracer.module.data_layout = target.triple, str(self._machine.target_data)
        self._module = llvm.parse_assembly(str(tracer.module))
        passes = llvm.create_pass_builder(self._machine, llvm.create_pipeline_tuning_options(speed_level=1))
        passes.getModulePassManager().run(self._module, passes)
        self._engine = llvm.create_mcjit_compiler(self._module, self._machine)
        self._engine.finalize_object()
        self._run = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(self._engine.get_function_address("kernel"))

    def __call__(self, **arguments: Any) -> None:
        words = [_word(arguments[name]) for name in self._names]
        self._run((ctypes.c_int64 * len(words))(*words))

    def assembly(self) -> str:
        return self._machine.emit_assembly(self._module.clone())


def traced(function: Callable[..., None]) -> Callable[..., Compiled]:
    """Make `function(tracer, *fixed)` into `compile(*fixed)`, which compiles once for each choice of those."""

    @cache
    def compile_for(*fixed: Hashable) -> Compiled:
        learnt: dict[Hashable, set[Any]] = defaultdict(set)
        while True:
            known, tracer = sum(map(len, learnt.values())), Tracer(learnt)
            function(tracer, *fixed)
            if sum(map(len, learnt.values())) == known:
                tracer.code.ret_void()
                with _compiling:
                    return Compiled(tracer)

    return compile_for


def in_lanes(*columns: Floats) -> Floats:
    """Blocks of (replications, …) as (groups, columns, LANES). Spare lanes repeat the last replication."""
    table = padded(np.concatenate([each if each.ndim == 2 else each[:, None] for each in columns], axis=1))
    return table.reshape(-1, LANES, table.shape[1]).transpose(0, 2, 1).copy()


def from_lanes(groups: Floats, count: int) -> Floats:
    """The inverse of `in_lanes`, as (replications, columns)."""
    return groups.transpose(0, 2, 1).reshape(-1, groups.shape[1])[:count]


def padded(rows: Any) -> Any:
    """Rows that fill whole groups of lanes."""
    return rows.take(np.arange(len(rows) + -len(rows) % LANES), axis=0, mode="clip") if len(rows) % LANES else rows


def _word(argument: Any) -> int:
    if not isinstance(argument, np.ndarray):
        return argument
    assert argument.flags.c_contiguous
    return argument.ctypes.data
