"""A `Loop` as one LLVM function, which runs a group of replications side by side in the vector registers.

The function takes one array of integers: the `HEADER`, and then the addresses of the `Layout`'s columns and
of its ufuncs' loops. It checks no index.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from simstudy.compiler.graph import ZERO, Node, ordered
from simstudy.compiler.instructions import FLOAT, INTEGER, SHORT, Instructions
from simstudy.compiler.scan import Loop, reached
from simstudy.compiler.symbol import Untraceable
from simstudy.compiler.table import SHAPE, VALUE, WITH_SHAPE, WITH_Z, row_of
from simstudy.kernels.lanes import WIDTH

HEADER = (
    "count",
    "padded",
    "n",
    "skip",
    "rows",
    "given",
    "totals",
    "paths",
    "rho",
    "table",
    "constants",
    "size",
    "room",
)
WHOLE = "frame"
"""The one column that holds 32-bit integers."""

_TILE = 32
_FEW_STATES, _FEW_FOR_A_SLOW_STEP = 14, 20


@dataclass(frozen=True)
class Layout:
    """What a loop's function reads, in order, and how many replications it takes at once.

    One step of a recursion must wait for the last. So where the registers have room for the states of two
    vectors, two run side by side.
    """

    given: Sequence[Any]
    columns: Sequence[str]
    ufuncs: Sequence[Any]
    width: int

    @classmethod
    def of(cls, loop: Loop, nodes: Sequence[Node]) -> "Layout":
        named = [list({n.detail: None for n in nodes if n.op == op}) for op in ("given", "column", "ufunc", "table")]
        sums = set(loop.afresh)
        recursion = reached(loop.states, [leaf for leaf in loop.states if leaf not in sums])
        slow = any(each.varies and each.op in ("divide", "sqrt", "shifted") for each in recursion)
        room = len(loop.states) <= (_FEW_FOR_A_SLOW_STEP if slow else _FEW_STATES)
        return cls(named[0], named[1], named[2], width=16 if room and not named[3] else 8)


def module_of(loop: Loop, layout: Layout) -> Any:
    return _Function(loop, layout).module


class _Function:
    def __init__(self, loop: Loop, layout: Layout) -> None:
        self.loop, self.layout, self.module = loop, layout, ir.Module()
        function = ir.Function(self.module, ir.FunctionType(ir.VoidType(), [INTEGER.as_pointer()]), "kernel")
        code = self.code = ir.IRBuilder(function.append_basic_block())
        names = [*HEADER, *(("column", name) for name in layout.columns)]
        names += [(part, ufunc) for ufunc in layout.ufuncs for part in ("loop", "data")]
        self.words = {name: code.load(code.gep(function.args[0], [INTEGER(i)])) for i, name in enumerate(names)}
        self.write = Instructions(code, layout.width, lambda f: (self.words["loop", f], self.words["data", f]))
        with cgutils.for_range_slice(code, INTEGER(0), self.words["count"], INTEGER(layout.width)) as (first, _):
            self._group(first)
        code.ret_void()

    def _group(self, first: Any) -> None:
        """Spare lanes repeat the last replication."""
        code, words, loop, width = self.code, self.words, self.loop, self.layout.width
        self.first = first
        self.places = [
            self.least(code.add(first, INTEGER(i)), code.sub(words["count"], INTEGER(1))) for i in range(width)
        ]
        rows = [code.load(code.gep(self.pointer("rows", INTEGER), [place])) for place in self.places]
        self.offsets = [code.mul(row, words["n"]) for row in rows]
        self.steady: dict[Node, Any] = {}
        nodes = ordered(loop.roots)
        self.write.compute((n for n in nodes if not n.varies), self.steady, self._steady_leaf)
        entries = [each for each in nodes if each.op == "table"]
        tiles = _Tiles(self, entries) if entries else None
        states = self.states_of(list(loop.states))
        with cgutils.for_range(code, INTEGER(2)) as phase:
            self.kept = code.icmp_signed("==", phase.index, INTEGER(1))
            start, stop = (
                code.select(self.kept, words["skip"], INTEGER(0)),
                code.select(self.kept, words["n"], words["skip"]),
            )
            for each in loop.afresh:
                code.store(self.steady[loop.states[each].first], states[each])
            with tiles.times(start, stop) if tiles else self._times(start, stop) as (t, known):
                self._write_paths(t, self.step(t, states, loop.paths, known))
        values = self.steady | {leaf: code.load(place) for leaf, place in states.items()}
        self.write.compute(loop.totals, values, self._steady_leaf)
        for i, each in enumerate(loop.totals):
            code.store(values[each], self._lanes("totals", i), align=8)

    @contextmanager
    def _times(self, start: Any, stop: Any) -> Iterator[tuple[Any, dict[Node, Any]]]:
        with cgutils.for_range_slice(self.code, start, stop, INTEGER(1)) as (t, _):
            yield t, {}

    def states_of(self, leaves: Sequence[Node]) -> dict[Node, Any]:
        return {
            leaf: cgutils.alloca_once_value(self.code, self.steady[self.loop.states[leaf].first]) for leaf in leaves
        }

    def step(self, t: Any, states: dict[Node, Any], roots: Sequence[Node], known: dict[Node, Any]) -> dict[Node, Any]:
        """Compute the roots at time t, and move the states on."""
        values = self.steady | known | {leaf: self.code.load(place) for leaf, place in states.items()}
        updates = [self.loop.states[leaf].next for leaf in states]
        self.write.compute([*roots, *updates], values, lambda leaf: self._moving_leaf(leaf, t))
        for place, update in zip(states.values(), updates, strict=True):
            self.code.store(values[update], place)
        return values

    def _steady_leaf(self, leaf: Node) -> Any:
        if leaf.op == "constant":
            return self.write.constant(leaf.detail)
        return self.code.load(self._lanes("given", self.layout.given.index(leaf.detail)), align=8)

    def _moving_leaf(self, leaf: Node, t: Any) -> Any:
        code = self.code
        if leaf.op == "time":
            return self.write.spread(code.sitofp(t, FLOAT))
        column = self.pointer(("column", leaf.detail), SHORT if leaf.detail == WHOLE else FLOAT)
        return self.gather(code.gep(column, [t]), self.offsets)

    def gather(self, pointer: Any, offsets: Sequence[Any]) -> Any:
        code, kind = self.code, pointer.type.pointee
        lanes = ir.VectorType(kind, len(offsets))(ir.Undefined)
        for lane, offset in enumerate(offsets):
            lanes = code.insert_element(lanes, code.load(code.gep(pointer, [offset])), SHORT(lane))
        return lanes if kind == FLOAT else code.sitofp(lanes, self.write.vector)

    def _write_paths(self, t: Any, values: dict[Node, Any]) -> None:
        """Into (paths, count, n - skip), which starts out as zeros if any path is 0."""
        code, words = self.code, self.words
        if not self.loop.paths:
            return
        with code.if_then(self.kept):
            length = code.sub(words["n"], words["skip"])
            for i, path in enumerate(self.loop.paths):
                start = code.add(code.mul(code.mul(INTEGER(i), words["count"]), length), code.sub(t, words["skip"]))
                at_t = code.gep(self.pointer("paths", FLOAT), [start])
                for lane, place in enumerate(() if path is ZERO else self.places):
                    code.store(
                        code.extract_element(values[path], SHORT(lane)), code.gep(at_t, [code.mul(place, length)])
                    )

    def _lanes(self, name: str, row: int) -> Any:
        """The group's entries in a row of a (rows, padded) array."""
        offset = self.code.add(self.code.mul(INTEGER(row), self.words["padded"]), self.first)
        return self.code.bitcast(self.code.gep(self.pointer(name, FLOAT), [offset]), self.write.vector.as_pointer())

    def pointer(self, name: Any, kind: Any) -> Any:
        return self.code.inttoptr(self.words[name], kind.as_pointer())

    def least(self, a: Any, b: Any) -> Any:
        return self.code.select(self.code.icmp_signed("<", a, b), a, b)


class _Tiles:
    """The calls of a tabulated function, which takes WIDTH points at once.

    A first sweep over a tile of times finds the points, the function works on them, and the scan proper
    follows. What was costly in the first sweep is handed on.
    """

    def __init__(self, function: _Function, entries: Sequence[Node]) -> None:
        self.function, self.entries, self.point = function, entries, entries[0].args[0]
        needs = reached(function.loop.states, [self.point])
        if len({each.args for each in entries}) > 1 or any(each.op == "table" for each in needs):
            raise Untraceable("a tabulated law cannot feed back into a recursion")
        self.states = function.states_of([each for each in needs if each.op == "state"])
        self.handed = [each for each in needs if each.varies and each.op in ("column", "divide", "sqrt", "ufunc")]
        shapes, highest = entries[0].detail[0], max(map(row_of, entries))
        self.order = VALUE if highest == 0 else WITH_Z if highest < SHAPE else WITH_SHAPE
        self.at_once, self.rows = WIDTH // function.layout.width, SHAPE + shapes * (2 + shapes)
        self.constants, self.results = function.pointer("room", function.write.vector), self._room(self.rows * _TILE)
        self.points, self.kept = self._room(_TILE), [self._room(_TILE) for _ in self.handed]
        code, size = function.code, function.words["size"]
        with cgutils.for_range(code, size) as each:
            rows = [code.mul(place, size) for place in function.places]
            lanes = function.gather(code.gep(function.pointer("constants", FLOAT), [each.index]), rows)
            for i in range(self.at_once):
                at = code.add(code.mul(each.index, INTEGER(self.at_once)), INTEGER(i))
                code.store(lanes, self._at(self.constants, at), align=8)

    @contextmanager
    def times(self, start: Any, stop: Any) -> Iterator[tuple[Any, dict[Node, Any]]]:
        function, code, at_once = self.function, self.function.code, INTEGER(self.at_once)
        with cgutils.for_range_slice(code, start, stop, INTEGER(_TILE)) as (first, _):
            count = function.least(code.sub(stop, first), INTEGER(_TILE))
            with cgutils.for_range(code, count) as sweep:
                values = function.step(code.add(first, sweep.index), self.states, [self.point], {})
                for each, room in zip([self.point, *self.handed], [self.points, *self.kept], strict=True):
                    code.store(values[each], self._at(room, sweep.index))
            with cgutils.for_range_slice(code, INTEGER(0), count, at_once) as (i, _):
                out = self._at(self.results, code.mul(i, INTEGER(self.rows)))
                args = [self._at(self.points, i), self.constants, function.words["table"], out, INTEGER(self.order)]
                code.call(function.pointer("rho", ir.FunctionType(ir.VoidType(), [a.type for a in args])), args)
            with cgutils.for_range(code, count) as sweep:
                i, within = sweep.index, code.urem(sweep.index, at_once)
                out = self._at(self.results, code.add(code.mul(code.sub(i, within), INTEGER(self.rows)), within))
                known = {n: code.load(self._at(room, i)) for n, room in zip(self.handed, self.kept, strict=True)}
                known |= {n: code.load(self._at(out, INTEGER(row_of(n) * self.at_once))) for n in self.entries}
                yield code.add(first, i), known

    def _room(self, vectors: int) -> Any:
        code, vector = self.function.code, self.function.write.vector
        room = cgutils.alloca_once(code, ir.ArrayType(vector, max(vectors, 1)), zfill=True)
        return code.bitcast(room, vector.as_pointer())

    def _at(self, room: Any, index: Any) -> Any:
        return self.function.code.gep(room, [index])
