"""What a run of a study would be: its cells, their stationarity, and its time and size."""

import math
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from dask.system import CPU_COUNT
from rich.cells import cell_len

from simstudy.study.design import Study
from simstudy.study.footprint import footprint
from simstudy.study.formulas import varies
from simstudy.study.labels import abridged
from simstudy.study.load import load_study
from simstudy.study.stationarity import stationarity
from simstudy.study.trial import try_out

_MOST_ROWS = 60
_HEADINGS = {"lyapunov": "Lyapunov", "ar_root": "AR root"}
_UNITS = ((86_400, "days"), (3600, "h"), (60, "min"), (1, "s"))


@dataclass(frozen=True, eq=False, repr=False)
class Preview:
    """The result of `check`. With a precision target, time and size are those at its cap.

    Attributes:
        cells: a row per scenario and innovation, with `lyapunov`, `ar_root` and `stationarity`.
        seconds: the expected time on one core, once the kernels are compiled.
        bytes, files: about what the cube will take.
    """

    study: Study
    cells: pd.DataFrame
    seconds: float
    bytes: int
    files: int
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        study = self.study
        heading = study.name if study.title == study.name else f"{study.name}: {study.title}"
        return "\n\n".join(filter(None, (heading, _aligned(list(self._facts())), self._processes())))

    def _facts(self) -> Iterator[tuple[str, str]]:
        study, target = self.study, self.study.precision
        yield "scenarios", abridged(study.scenarios)
        yield "innovations", abridged(study.innovations)
        if any(study.n):
            yield "n", abridged([n for n in study.n if n])
        if fitted := [label for label, point in study.cells.estimators.items() if point.key]:
            yield "estimators", abridged(fitted)
        if study.tests:
            yield "tests", abridged(study.tests)
        if swept := [name for each in study.sweeps.values() for name in each]:
            yield "swept", abridged(swept)
        shared = ", on common random numbers" * study.common_random_numbers
        yield "cells", f"{study.cells.count:,}, of {study.replications:,} replications each{shared}"
        if target:
            steps = f"steps of {target.step:,}, up to {target.cap:,}"
            yield "precision", f"{target.measure} to a Monte Carlo error of {target.mcse:g}, in {steps}"
        if study.published:
            yield "published", f"{len(study.published):,} values"
        about = "up to about" if target else "about"
        shared = f", {_duration(self.seconds / CPU_COUNT)} on {CPU_COUNT}" if CPU_COUNT > 1 else ""
        yield "time", f"{about} {_duration(self.seconds)} on one core{shared}"
        yield "cube", f"{about} {_size(self.bytes)} in {self.files:,} files"

    def _processes(self) -> str:
        """A line per process. In a long list, the points of a sweep that share a verdict share a line."""
        cells, points = self.cells, self.study.cells
        if all(point.generator for point in points.scenarios.values()):
            return ""
        if len(cells) > _MOST_ROWS:
            cells = cells.assign(
                scenario=[_family(points.scenarios[label]) for label in cells["scenario"]],
                innovation=[_family(points.innovations[label]) for label in cells["innovation"]],
            )
        shown = [name for name in _HEADINGS if cells[name].notna().any()]
        rows = [["scenario", "innovation", *(_HEADINGS[name] for name in shown), ""]]
        for (scenario, innovation, verdict), group in cells.groupby(
            ["scenario", "innovation", "stationarity"], sort=False
        ):
            times = f" ({len(group):,})" if len(group) > 1 else ""
            rows.append([scenario, innovation, *(_span(group[name]) for name in shown), verdict + times])
        drifts = any(varies(point.theta) and point.model for point in points.scenarios.values())
        return _aligned(rows, right=range(2, 2 + len(shown))) + "\n  Where θ varies with n, at the largest." * drifts


def check(study: str | os.PathLike[str] | Mapping[str, Any] | Study, *, replications: int | None = None) -> Preview:
    """Validate a study, and foretell its run from a few replications. Nothing is stored.

    Raises:
        InputError: with every problem that was found.
    """
    loaded = load_study(study, replications=replications)
    trial = try_out(loaded)
    most = loaded.precision.cap if loaded.precision else loaded.replications
    size, files = footprint(loaded)
    warnings = (*loaded.warnings(), *trial.warnings)
    return Preview(loaded, stationarity(loaded), trial.fixed + most * trial.seconds, size, files, warnings)


def _family(point: Any) -> str:
    return f"{point.origin}_*" if point.swept else point.origin


def _span(values: pd.Series) -> str:
    low, high = values.min(), values.max()
    return "" if math.isnan(low) else " to ".join(dict.fromkeys((f"{low:.4f}", f"{high:.4f}")))


def _duration(seconds: float) -> str:
    length, unit = next((each for each in _UNITS if seconds >= 2 * each[0]), _UNITS[-1])
    return f"{max(1, round(seconds / length)):,} {unit}"


def _size(size: float) -> str:
    power = min(4, int(math.log10(max(size, 1000)) // 3))
    return f"{size / 1000**power:,.1f} {' kMGT'[power]}B"


def _aligned(rows: Sequence[Sequence[str]], right: Collection[int] = ()) -> str:
    """Indented columns of plain text. Those in `right` are set flush right."""
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    def padded(place: int, cell: str) -> str:
        gap = " " * (widths[place] - cell_len(cell))
        return gap + cell if place in right else cell + gap

    return "\n".join("  ".join(["", *map(padded, range(len(row)), row)]).rstrip() for row in rows)
