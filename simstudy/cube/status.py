"""How far a cube has come, what failed, and which runs made it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from simstudy.cube.layout import CELL, ROW
from simstudy.cube.lock import claims, describe, is_alive
from simstudy.cube.manifest import Manifest, read_manifest
from simstudy.cube.rows import Rows
from simstudy.cube.store import Location, Store, store_of
from simstudy.cube.survey import examine
from simstudy.fit_status import Status

if TYPE_CHECKING:
    import xarray as xr

_MOST_LISTED = 10


@dataclass(frozen=True)
class Remark:
    """A cause of failure or a warning: how often it came, and the first replication that it came in."""

    text: str
    count: int
    scenario: str
    innovation: str
    n: int
    estimator: str
    replication: int

    def __str__(self) -> str:
        first = ", ".join(f"{dim} {getattr(self, dim)}" for dim in (*CELL, "replication"))
        return f"{self.count:,} × {self.estimator}: {self.text}\n    first in {first}"


@dataclass(frozen=True, repr=False)
class CubeStatus:
    """The state of a cube. A fit is one estimator on one replication.

    Attributes:
        fits: how many of the planned fits have each status, by its name in lower case.
        failures, warnings: by estimator and text, the most frequent first.
        damaged: files that are not what was written. Their fits count as pending.
        running: the runs that hold the cube, or may.
        runs: the record of each run, the oldest first.
    """

    path: str
    title: str
    fits: dict[str, int]
    failures: list[Remark]
    warnings: list[Remark]
    damaged: list[str]
    running: list[str]
    runs: list[dict[str, Any]]

    @property
    def complete(self) -> bool:
        return not self.fits["pending"]

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _lines(self) -> Iterator[str]:
        planned = sum(self.fits.values())
        done = planned - self.fits["pending"]
        yield f"{self.path}: {self.title}"
        state = "complete" if self.complete else "partial"
        yield f"{state}: {done:,} of {count_of_fits(planned)} ({100 * done // planned}%)"
        yield ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in self.fits.items() if count)
        yield from self.running
        sections: dict[str, list[Any]] = {
            "Damaged files, which the next run recomputes": self.damaged,
            "Failures": self.failures,
            "Warnings": self.warnings,
            "Runs, the latest first": [_run_line(run) for run in reversed(self.runs)],
        }
        for heading, items in sections.items():
            if items:
                yield f"\n{heading}"
                yield from (f"  {item}" for item in items[:_MOST_LISTED])
            if len(items) > _MOST_LISTED:
                yield f"  and {len(items) - _MOST_LISTED:,} more"


def status(cube: "Location | xr.Dataset") -> CubeStatus:
    """Read and check a whole cube, given by its path or opened, even while it is being computed. It runs no plug-in."""
    store = store_of(cube)
    manifest = read_manifest(store)
    due, shown = manifest.due(), set(manifest.positions("estimator"))
    tally, damaged = _Tally(manifest), []
    for block, holding, parts in examine(manifest.blocks(store), lambda b: b[:3] in due and b.estimator in shown):
        damaged += holding.damaged
        counted = 0
        for part in sorted(parts, key=lambda part: part.replications.start):
            tally.add(block[:4], part.within(range(counted, due[block[:3]])))
            counted = max(counted, part.replications.stop)
    tally.codes[Status.PENDING] += sum(due.values()) * len(shown) - tally.codes.sum()
    return CubeStatus(
        path=str(store),
        title=manifest.attributes["study"]["title"],
        fits={code.name.lower(): int(tally.codes[code]) for code in Status},
        failures=tally.remarks("cause"),
        warnings=tally.remarks("warning"),
        damaged=damaged,
        running=list(_running(store)),
        runs=manifest.attributes["runs"],
    )


@dataclass
class _Tally:
    manifest: Manifest
    codes: Any = field(default_factory=lambda: np.zeros(len(Status), np.int64))
    counts: Counter[tuple[str, int, str]] = field(default_factory=Counter)
    first: dict[tuple[str, int, str], tuple[Any, ...]] = field(default_factory=dict)

    def add(self, place: tuple[int, ...], rows: Rows) -> None:
        if "status" in rows.tiles:
            self.codes += np.bincount(rows.tiles["status"], minlength=len(Status))
        for variable in rows.tiles.keys() & {"cause", "warning"}:
            for row in np.flatnonzero(rows.tiles[variable] != ""):
                key = variable, place[3], rows.tiles[variable][row]
                self.counts[key] += 1
                if key not in self.first:
                    labels = (self.manifest.axes[dim][at] for dim, at in zip(ROW, place, strict=False))
                    self.first[key] = (*labels, rows.replications[row])

    def remarks(self, variable: str) -> list[Remark]:
        return [
            Remark(key[2], count, *self.first[key]) for key, count in self.counts.most_common() if key[0] == variable
        ]


def _running(store: Store) -> Iterator[str]:
    for claim in claims(store).values():
        if (alive := is_alive(claim)) is not False:
            yield f"{'being computed' if alive else 'being computed, or was left,'} by {describe(claim)}"


def count_of_fits(count: int) -> str:
    return "1 fit" if count == 1 else f"{count:,} fits"


def _run_line(run: dict[str, Any]) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in run["versions"].items())
    overwritten = f"; overwrote {', '.join(run['overwritten'])}" if run["overwritten"] else ""
    work = f"{count_of_fits(run['fits'])} in {run['seconds']:,.1f} s on {run['workers']}"
    kinds = "".join(f"\n    {count_of_fits(fits)} on {kind}" for kind, fits in run.get("processors", {}).items())
    return f"{run['started']}  {run['outcome']}: {work}{overwritten}\n    {versions}; {run['platform']}{kinds}"
