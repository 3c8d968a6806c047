"""The hot loops: their share of vector instructions, and their distance from the floor.

The floor of a GARCH(1,1) replication is drawing its random numbers, one pass to simulate, and the passes
over the data that its fit and standard errors make. All the rest is starts, solver, Python, Dask and zarr.
"""

import re
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from unittest import mock

import numba
import numpy as np

from benchmarks.common import Figure, cpu_seconds
from benchmarks.garch import BURN_IN, GAUSSIAN, N, run
from simstudy import streams
from simstudy.engine import tasks
from simstudy.estimators import likelihood_criteria
from simstudy.models import compiled

REPLICATIONS = 200_000
ARITHMETIC = re.compile(r"^\s+v?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d{3})([ps])d\s(.*)", re.MULTILINE)
HOT = {
    "Drawing normals": (streams, "fill_normal"),
    "Simulating": (compiled, "_simulate"),
    "Likelihood passes": (likelihood_criteria, "negative_log_likelihood"),
}


def instructions(kernel: numba.core.dispatcher.Dispatcher) -> str:
    """What the generated code does its arithmetic with. Code from the disk cache cannot be read back."""
    fresh = numba.njit(**{k: v for k, v in kernel.targetoptions.items() if k != "nopython"})(kernel.py_func)
    fresh.compile(kernel.signatures[0])
    found = ARITHMETIC.findall(fresh.inspect_asm(kernel.signatures[0]))
    if not found:
        return "this count reads x86-64 code only"
    registers = Counter(re.search(r"[xyz]mm", operands)[0] for packed, operands in found if packed == "p")
    usual = max(registers, key=registers.get)
    return f"{registers.total()} of {len(found)} arithmetic instructions are vector ones ({usual})"


def measure() -> Iterator[Figure]:
    run(GAUSSIAN.study(64))
    spent: Counter[str] = Counter()
    passes: Counter[int] = Counter()

    def timed(name: str, function: object) -> object:
        def wrapper(*arguments: object) -> object:
            start = time.thread_time()
            result = function(*arguments)
            spent[name] += time.thread_time() - start
            if name == "Likelihood passes":
                rows, order = arguments[-4:-2]
                passes[order] += len(rows)
            return result

        return wrapper

    with ExitStack() as patches:
        for name, (module, attribute) in (HOT | {"compute": (tasks, "evaluate")}).items():
            patches.enter_context(mock.patch.object(module, attribute, timed(name, getattr(module, attribute))))
        start = time.process_time()
        run(GAUSSIAN.study(REPLICATIONS))
        total = time.process_time() - start

    per_replication = 1e6 / REPLICATIONS
    for name, (module, attribute) in HOT.items():
        detail = instructions(getattr(module, attribute))
        yield Figure(f"{name}, per GARCH(1,1) replication", spent[name] * per_replication, "µs", detail=detail)
    rng = np.random.default_rng(0)
    numpy = cpu_seconds(lambda: rng.standard_normal((1000, N + BURN_IN))) / 1000
    yield Figure("Drawing normals, against numpy", numpy * REPLICATIONS / spent["Drawing normals"])
    counts = ", ".join(f"{passes[order] / REPLICATIONS:.1f} with {order} derivatives" for order in sorted(passes))
    each = spent["Likelihood passes"] / (passes.total() * N) * 1e9
    yield Figure("A likelihood pass, per observation", each, "ns", detail=f"passes per fit: {counts}")
    floor = sum(spent[name] for name in HOT)
    detail = f"{total * per_replication:.0f} µs against {floor * per_replication:.0f} µs"
    yield Figure("A whole replication over its floor, the sum of those loops", total / floor, detail=detail)
    detail = f"all CPU time outside simulating and fitting, in a run of {REPLICATIONS:,} replications"
    yield Figure("Dask and zarr", 100 * (1 - spent["compute"] / total), "%", at_most=15, detail=detail)
