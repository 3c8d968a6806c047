"""Whole passes of a model made of terms: simulating a batch, and tracing data through it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.kernels.symbols import LANES, Index, Symbol
from simstudy.kernels.tracing import Memory, Rows, Tracer, Variable, from_lanes, in_lanes, padded, traced
from simstudy.models.presample import Origin
from simstudy.models.recursion import Program, Recursion, driven
from simstudy.models.series import Series
from simstudy.models.terms import Driver

_LARGE = 2.0**32


class Group(NamedTuple):
    """LANES replications in a traced function: their rows, their columns of `given` and `out`, and their series."""

    rows: list[Index]
    given: Memory
    out: Memory
    y: Rows
    frames: Rows | None

    def frame(self, t: Index | int) -> Symbol | None:
        return self.frames[t] if self.frames else None


@contextmanager
def each_group(tracer: Tracer, framed: bool) -> Iterator[Group]:
    """The loop over the groups of a batch, whose arguments `batch` makes."""
    n = tracer.integer("n")
    with tracer.loop(tracer.integer("groups")) as group:
        rows = tracer.integers("rows", group * LANES)
        given, out = (tracer.memory(name).since(group * tracer.integer(f"{name}_size")) for name in ("given", "out"))
        frames = tracer.rows("exponent", rows, n, whole=True) if framed else None
        yield Group(rows, given, out, tracer.rows("mantissa", rows, n), frames)


def batch(series: Series, rows: Integers, given: list[Floats], outputs: int = 0) -> dict[str, Any]:
    """The arguments for a pass over `series[rows]`, with room in `out` for some numbers per replication."""
    lanes = in_lanes(*given)
    return {
        "n": series.n,
        "groups": len(lanes),
        "rows": padded(np.ascontiguousarray(rows, dtype=np.int64)),
        "given": lanes,
        "given_size": lanes.shape[1] * LANES,
        "out": np.empty((len(lanes), outputs, LANES)),
        "out_size": outputs * LANES,
        "mantissa": series.mantissa,
        "exponent": series.exponent,
    }


def simulate(program: Program, theta: Floats, innovations: Floats, burn_in: int) -> Series:
    count, shape = len(theta), (len(theta), innovations.shape[1] - burn_in)

    def run(series: Series) -> Floats:
        arguments = batch(series, np.arange(count), [theta, np.zeros((count, 2))], outputs=1)
        _simulate(program, series.exponent is not None)(**arguments, innovations=innovations, burn_in=burn_in)
        return arguments["out"]

    series = Series(np.empty(shape))
    if np.any(run(series) > _LARGE):
        run(series := Series(series.mantissa, np.empty(shape, dtype=np.int32)))
    return series


def trace(
    program: Program, series: Series, theta: Floats, origin: Origin, differentiate: bool
) -> tuple[Floats, Floats, Floats, Floats]:
    """z, log σ, ∂g/σ and ∂ log σ."""
    rows, size = np.arange(len(series)), program.size * differentiate
    paths = np.zeros((2 + 2 * size, len(series), series.n))
    kernel = _trace(program, series.exponent is not None, origin.convention == "sample", int(differentiate))
    kernel(**batch(series, rows, start_of(program, series, rows, theta, origin)), paths=paths, count=len(series))
    with np.errstate(all="ignore"):
        log_scale = np.log(paths[1], out=paths[1])
    if series.exponent is not None:
        log_scale += math.log(2) * series.exponent
    return paths[0], log_scale, paths[2 : 2 + size].swapaxes(0, 1), paths[2 + size :].swapaxes(0, 1)


def start_of(program: Program, series: Series, rows: Integers, theta: Floats, origin: Origin) -> list[Floats]:
    """What a `Recursion` over `series[rows]` is given: θ, and the presample at that θ."""
    given = [theta, origin.centre[rows], origin.sigma[rows] ** program.power]
    if origin.convention == "sample":
        arguments = batch(series, rows, given, len(program.level_keys(moving=True)))
        _total_level(program, series.exponent is not None)(**arguments)
        given[2] = from_lanes(arguments["out"], len(rows)) / series.n
    return given


@traced
def _simulate(tracer: Tracer, program: Program, framed: bool) -> None:
    """Fills in the series, and gives its largest size. That tells whether it needs frames."""
    n, burn_in = tracer.integer("n"), tracer.integer("burn_in")
    with each_group(tracer, framed) as group:
        eta = tracer.rows("innovations", group.rows, n + burn_in)
        frame, largest = Variable(tracer), Variable(tracer)
        model = Recursion(tracer, program, group.given, False, 0, frame.get() if framed else None)

        def step(t: Index) -> tuple[Symbol, Symbol]:
            model.enter(now := frame.get())
            h, sigma = model.scale()
            e = sigma * eta[t]
            y = model.mean().value + e if program.means else e
            model.close(y, model.plain(e), h)
            size = abs(y) + sigma
            largest.set(largest.get().at_least(size))
            moved = (now + size.split()[1]).at_least(0.0)
            frame.set((size > _LARGE).choose(moved, (size < 1 / _LARGE).choose(moved, now)))
            return y, now

        with tracer.loop(burn_in) as t:
            step(t)
        with tracer.loop(n) as t:
            group.y[t], now = step(t + burn_in)
            if group.frames:
                group.frames[t] = now
        group.out[0] = largest.get()


@traced
def _trace(tracer: Tracer, program: Program, framed: bool, moving: bool, order: int) -> None:
    """Fills in z, σ, and those of ∂g/σ and ∂ log σ that are not 0."""
    n, count = tracer.integer("n"), tracer.integer("count")
    with each_group(tracer, framed) as group:
        model = Recursion(tracer, program, group.given, moving, order, group.frame(0))
        with tracer.loop(n) as t:
            model.enter(group.frame(t))
            e, (h, sigma) = model.shock(y := group.y[t]), model.scale()
            model.close(y, e, h)
            per_sigma = 1.0 / sigma
            per_h = per_sigma * per_sigma * 0.5 if program.power == 2 else per_sigma
            paths = {0: e.value * per_sigma, 1: sigma}
            paths |= {2 + i: -slope * per_sigma for (i,), slope in e.derivatives(1).items()}
            paths |= {2 + program.size + i: slope * per_h for (i,), slope in h.derivatives(1).items()}
            for path, value in paths.items():
                tracer.rows("paths", [row + count * path for row in group.rows], n)[t] = value


@traced
def _total_level(tracer: Tracer, program: Program, framed: bool) -> None:
    """Σ |eₜ(θ)|^power in the first frame, with its derivatives."""
    mean_alone = program._replace(terms=program.terms[: program.means])
    with each_group(tracer, framed) as group:
        given, first = tracer.scratch(mean_alone.columns(moving=False)), group.frame(0)
        for i, column in enumerate([*range(program.means), program.size]):
            given[i * LANES] = group.given[column * LANES]
        model = Recursion(tracer, mean_alone, given, False, 2, first)
        sums = {key: Variable(tracer) for key in program.level_keys(moving=True)}
        with tracer.loop(tracer.integer("n")) as t:
            model.enter(frame := group.frame(t))
            e = model.shock(y := group.y[t])
            model.close(y, e, e)
            e = e.scaled((frame - first).power_of_two() if frame and first else tracer.constant(1.0))
            for key, part in driven(Driver.SHOCK_SQUARED if program.power == 2 else Driver.SHOCK_SIZE, e).parts.items():
                sums[key].add(part)
        for i, variable in enumerate(sums.values()):
            group.out[i * LANES] = variable.get()
