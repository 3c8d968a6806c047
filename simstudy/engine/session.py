"""One run of one study on its cube: survey, compute what is missing, and check it by reading it back."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from simstudy.cube.layout import Block
from simstudy.cube.lock import Lock
from simstudy.cube.manifest import find_manifest
from simstudy.cube.metadata import Publisher
from simstudy.cube.status import count_of_fits, status
from simstudy.cube.store import Store
from simstudy.cube.survey import Holding, survey, sweep
from simstudy.engine.growth import revise
from simstudy.engine.missing import holds_all, missing
from simstudy.engine.planner import Planner, weight
from simstudy.engine.pool import KEPT, Pool
from simstudy.engine.precision import Target
from simstudy.engine.progress import showing_progress
from simstudy.engine.provenance import differences, new_record, versions
from simstudy.engine.tasks import Job, Report, Span, Task
from simstudy.errors import RunError

if TYPE_CHECKING:
    from simstudy.study.design import Study

_COMMIT_SECONDS = 10.0
_MOST_PASSES = 4
_MOST_NAMED = 5
_log = logging.getLogger(__name__)


def complete(study: "Study", store: Store, pool: Pool, *, overwrite: bool, deadline: float = math.inf) -> int:
    """Compute what the cube lacks, until `deadline` on the monotonic clock. Returns the count of fits."""
    try:
        find_manifest(store)  # a folder that is not a cube gets not even a lock
        with Lock(store) as lock:
            return _Session(study, store, pool, lock, overwrite, deadline).run()
    except OSError as error:
        raise RunError(f"{store}: {str(error.strerror or error).removeprefix(f'{store}: ')}; {KEPT}") from error
    except MemoryError as error:
        raise RunError(f"{study.name}: out of memory, so try fewer workers; {KEPT}") from error


class _Session:
    def __init__(self, study: "Study", store: Store, pool: Pool, lock: Lock, overwrite: bool, deadline: float) -> None:
        self.study, self.store, self.pool, self.lock, self.deadline = study, store, pool, lock, deadline
        self.began = self.committed = time.monotonic()
        self.revision = revise(study, store, overwrite)
        self.manifest, stored = self.revision.manifest, self.revision.stored
        self.job = Job(study, self.manifest.blocks(store), self.manifest.position)
        self.publisher = Publisher(store)
        self.entry = new_record(study.file, list(self.revision.edits))
        self.manifest.attributes["runs"] = [*self.manifest.attributes["runs"], self.entry]
        self.holdings: dict[Block, Holding] = {}
        self.advance: Callable[[int], None] = lambda amount: None
        self.is_published = self.stopped = False
        self.planned_before = stored.common_count if stored and not overwrite else 0

    def run(self) -> int:
        self._take_stock()
        target = self.study.precision and Target(self.study.name, self.study.precision, self.manifest)
        try:
            while (done := self._fill()) and target and target.plan_more(self.store):
                pass
        except BaseException as error:
            self.entry["outcome"] = "failed" if isinstance(error, Exception) else "interrupted"
            with suppress(OSError, RunError):
                if self.is_published:
                    self._commit()
            raise
        self.entry["outcome"] = "complete" if done else "out of time"
        self._commit()
        fits, seconds = self.entry["fits"], self.entry["seconds"]
        work = f"{count_of_fits(fits)} in {seconds:,.1f} s" if fits else "nothing to compute"
        if done:
            _log.info("%s: %s; %s is complete", self.study.name, work, self.store)
        else:
            _log.warning("%s: out of time after %s, so %s is partial; %s", self.study.name, work, self.store, KEPT)
        if fits and any("cause" in holding.tiles for holding in self.holdings.values()):
            self._report_failures()
        return fits

    def record(self, task: Task, reports: list[Report]) -> None:
        for item, report in zip(task.items, reports, strict=True):
            if isinstance(item, Span):
                self.entry["fits"] += len(report.done) * len(item.estimators)
                self.advance(weight(item, report.done))
            elif report.sd is not None:
                key = self.manifest.unit_key(item.scenario, item.innovation, item.estimator)
                self.manifest.enter_theory(key, item.n, report.sd, report.notes)
        if time.monotonic() > self.committed + _COMMIT_SECONDS:
            self._commit()

    def out_of_time(self, *, idle: bool = False) -> bool:
        """However short the time, a run that has workers stores something, so repeated runs finish."""
        self.lock.check()
        self.stopped |= time.monotonic() > self.deadline and (idle or self.entry["fits"] > 0)
        return self.stopped

    def _report_failures(self) -> None:
        if failures := status(self.store.location).failures:
            count = count_of_fits(sum(each.count for each in failures))
            commonest = f"{failures[0].estimator}: {failures[0].text}"
            _log.warning("%s: %s failed (see `simstudy status`), most often %s", self.study.name, count, commonest)

    def _take_stock(self) -> None:
        name, attributes = self.study.name, self.manifest.attributes
        for news in self.revision.news():
            _log.info("%s: %s", name, news)
        if changed := differences(attributes.setdefault("versions", versions()), versions()):
            _log.warning(
                "%s: the stored results were computed with %s; new ones may differ in their last digits",
                name,
                changed,
            )
        if self.revision.redone:  # nothing is deleted unless there are workers to redo it
            self.pool.prepare(self.job, self.lock.key)
        self.store.clear_drafts()
        self._survey(lambda block: block.unit not in self.revision.redone)
        sweep(self.store, self.holdings, lambda block: True)
        count = self.planned_before
        more = self.study.precision is None and count > self.study.replications
        if more and holds_all(self.job, self.manifest, self.holdings, count):
            _log.info("%s: the cube already has %s replications, and all are used", name, f"{count:,}")
            self.manifest.planned[self.manifest.planned > 0] = attributes["study"]["replications"] = count

    def _survey(self, only: Callable[[Block], bool]) -> bool:
        """Read these blocks again. True if all are sound."""
        found = survey(self.job.blocks, only)
        self.holdings = {block: holding for block, holding in self.holdings.items() if not only(block)} | found
        if damaged := [key for holding in found.values() for key in holding.damaged]:
            more = f" and {len(damaged) - _MOST_NAMED:,} more" if len(damaged) > _MOST_NAMED else ""
            _log.warning(
                "%s: damaged or missing, and so recomputed: %s",
                self.store,
                ", ".join(damaged[:_MOST_NAMED]) + more,
            )
        return not damaged

    def _fill(self) -> bool:
        """Compute until the planned replications are all stored. False if time ran out."""
        for _ in range(_MOST_PASSES):
            planner = Planner(self.job, missing(self.job, self.manifest, self.holdings), self.holdings)
            if not planner:
                return True
            if self.out_of_time():
                return False
            self._drain(planner)
            touched = {self.job.block(cell, self.study.estimators[0], 0)[:3] for cell in planner.cells}
            self._read_back(touched)
        raise RunError(f"{self.store}: what the workers write cannot be read back; check the storage")

    def _drain(self, planner: Planner) -> None:
        self.pool.prepare(self.job, self.lock.key)
        self.manifest.attributes["versions"] = versions()
        if not self.is_published:
            for warning in self.study.warnings():
                _log.warning("%s: %s", self.study.name, warning)
            _log.info("%s: computing %s on %s", self.study.name, count_of_fits(planner.fits), self.pool)
        self._commit()
        with showing_progress(self.study.name, planner.weight) as self.advance:
            self.pool.drain(self.job, planner, self)

    def _read_back(self, cells: set[tuple[int, int, int]]) -> None:
        def touched(block: Block) -> bool:
            return block[:3] in cells

        if not self._survey(touched) or any(holding.pieces for holding in self.holdings.values()):
            sweep(self.store, self.holdings, touched)

    def _commit(self) -> None:
        self.lock.check()
        start = time.monotonic()
        self.entry |= {"seconds": round(start - self.began, 1), "workers": str(self.pool)}
        extent = max((holding.extent for holding in self.holdings.values()), default=0)
        self.manifest.length = max(int(self.manifest.planned.max()), extent)
        self.publisher.commit(self.manifest)
        self.is_published = True
        self.committed = start + 100 * (time.monotonic() - start)  # a large manifest is written less often
