"""The hot loops: their share of vector instructions, and their distance from the floor.

The floor of a GARCH(1,1) replication is drawing its random numbers, one pass to simulate, and the passes
over the data that its fit and standard errors make. All the rest is starts, solver, Python, Dask and zarr.
"""

import re
import time
from collections import Counter
from collections.abc import Callable, Iterator
from unittest import mock

import numba
import numpy as np

from benchmarks.common import Figure, cpu_seconds, timed
from benchmarks.garch import BURN_IN, GAUSSIAN, N, run
from simstudy import streams
from simstudy.compiler.kernel import Inputs, Kernel
from simstudy.engine import computer
from simstudy.kernels.random import fill_normal

REPLICATIONS = 300_000
ARITHMETIC = re.compile(r"^\s+v?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d{3})([ps])d\s(.*)", re.MULTILINE)
PASSES = ("value", "value, gradient and information", "value, gradient, information and Hessian")
NAMES = {(0, 1): "simulating", **{(sums, 0): name for sums, name in zip((1, 10, 16), PASSES, strict=True)}}


def vector_share(assembly: str) -> str:
    if not (found := ARITHMETIC.findall(assembly)):
        return "the count of instructions reads x86-64 code only"
    registers = Counter(re.search(r"[xyz]mm", operands)[0] for packed, operands in found if packed == "p")
    usual = max(registers, key=registers.get)
    return f"{registers.total()} of {len(found)} arithmetic instructions are vector ones ({usual})"


def assembly_of_normals() -> str:
    """Compiled afresh, since code from numba's disk cache cannot be read back."""
    fresh = numba.njit(fill_normal.signatures, error_model="numpy")(fill_normal.py_func)
    return fresh.inspect_asm(fill_normal.signatures[0])


class Clock:
    """Wraps functions to add up their CPU time, and the replications that they were given, by name."""

    def __init__(self) -> None:
        self.seconds, self.rows, self.kernels = Counter(), Counter(), {}

    def around(self, name: str, function: Callable) -> Callable:
        def wrapper(*arguments: object, **keywords: object) -> object:
            start = time.thread_time()
            result = function(*arguments, **keywords)
            self.seconds[name] += time.thread_time() - start
            return result

        return wrapper

    def around_kernels(self) -> Callable:
        """A compiled pass is known by the number of its sums."""
        original = Kernel.__call__

        def call(kernel: Kernel, inputs: Inputs) -> object:
            name = NAMES.get((len(kernel.scan.sums), len(kernel.scan.paths)), "others")
            self.kernels[name] = kernel
            self.rows[name] += len(inputs.rows)
            return self.around(name, original)(kernel, inputs)

        return call


def measure() -> Iterator[Figure]:
    run(GAUSSIAN.study(64))
    clock, per_replication = Clock(), 1e6 / REPLICATIONS
    with (
        mock.patch.object(streams, "fill_normal", clock.around("normals", fill_normal)),
        mock.patch.object(Kernel, "__call__", clock.around_kernels()),
        mock.patch.object(computer, "evaluate", clock.around("computing", computer.evaluate)),
    ):
        total = timed(lambda: run(GAUSSIAN.study(REPLICATIONS)))

    rng, normals = np.random.default_rng(0), clock.seconds["normals"] * per_replication
    numpy = cpu_seconds(lambda: rng.standard_normal((1000, N + BURN_IN))) * 1e3
    detail = f"{numpy / normals:.1f} times numpy's speed; {vector_share(assembly_of_normals())}"
    yield Figure(f"Drawing {N + BURN_IN:,} normals", normals, "µs", detail=detail)
    detail = vector_share(clock.kernels["simulating"].assembly())
    yield Figure("Simulating from them", clock.seconds["simulating"] * per_replication, "µs", detail=detail)
    for name in PASSES:
        detail = f"{clock.rows[name] / REPLICATIONS:.1f} per fit; {vector_share(clock.kernels[name].assembly())}"
        yield Figure(f"A pass for {name}", clock.seconds[name] / clock.rows[name] * 1e6, "µs", detail=detail)
    floor = clock.seconds.total() - clock.seconds["computing"]
    detail = f"{total * per_replication:.0f} µs against {floor * per_replication:.0f} µs"
    yield Figure("A whole replication over its floor, the sum of those loops", total / floor, detail=detail)
    detail = f"all CPU time outside simulating and fitting, in a run of {REPLICATIONS:,} replications"
    yield Figure("Dask and zarr", 100 * (1 - clock.seconds["computing"] / total), "%", at_most=15, detail=detail)
