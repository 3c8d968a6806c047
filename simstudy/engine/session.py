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
from simstudy.engine.progress import Stalls, showing_progress
from simstudy.engine.provenance import differences, new_record, processors, versions
from simstudy.engine.retry import release_failures
from simstudy.engine.tasks import Job, Report, Span, Task
from simstudy.engine.watch import GRACE_SECONDS, Stall
from simstudy.errors import RunError
from simstudy.faults import MachineError

if TYPE_CHECKING:
    from simstudy.study.design import Study

_COMMIT_SECONDS = 10.0
_LONGEST_START_SECONDS = 60.0
_MOST_PASSES = 4
_MOST_NAMED = 5
_log = logging.getLogger(__name__)


def complete(
    study: "Study",
    store: Store,
    pool: Pool,
    *,
    overwrite: bool,
    deadline: float = math.inf,
    timeout: float = math.inf,
    retry: bool = False,
) -> int:
    """Compute what the cube lacks, until `deadline` on the monotonic clock. Returns the count of fits."""
    try:
        find_manifest(store)  # a folder that is not a cube gets not even a lock
        with Lock(store) as lock:
            return _Session(study, pool, lock, overwrite, deadline, timeout).run(retry)
    except MachineError as error:
        raise RunError(f"{study.name}: {error}; no fit is recorded as failed for that; {KEPT}") from error
    except OSError as error:
        raise RunError(f"{store}: {str(error.strerror or error).removeprefix(f'{store}: ')}; {KEPT}") from error
    except MemoryError as error:
        raise RunError(f"{study.name}: out of memory, so try fewer workers; {KEPT}") from error


class _Session:
    def __init__(
        self, study: "Study", pool: Pool, lock: Lock, overwrite: bool, deadline: float, timeout: float
    ) -> None:
        self.pool, self.lock = pool, lock
        self.store = store = lock.store
        self.began = self.committed = time.monotonic()
        self.revision = revise(study, store, overwrite)
        self.study = study = self.revision.study
        self.manifest, stored = self.revision.manifest, self.revision.stored
        self.job = Job(study, self.manifest.blocks(store), self.manifest.position, timeout, deadline)
        self.publisher = Publisher(store)
        self.entry = new_record(study.file, list(self.revision.edits))
        self.manifest.attributes["runs"] = [*self.manifest.attributes["runs"], self.entry]
        self.holdings: dict[Block, Holding] = {}
        self.advance: Callable[[int], None] = lambda amount: None
        self.stalls = Stalls(study.name, "; --timeout bounds a fit" if timeout == math.inf else "")
        self.retried: dict[tuple[int, int, int], int] = {}
        self.is_published = self.stopped = self.has_retried = False
        self.planned_before = stored.common_count if stored and not overwrite else 0

    def run(self, retry: bool) -> int:
        self._take_stock()
        target = self.study.precision and Target(self.study.name, self.study.precision, self.manifest)
        try:
            while (done := self._fill(retry)) and target and target.plan_more(self.store):
                pass
        except BaseException as error:
            self.entry["outcome"] = "failed" if isinstance(error, Exception) else "interrupted"
            if not isinstance(error, Exception):
                self.store.give_up()
                self.stalls.name_at_the_end()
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
        if fits and any({"cause", "warning"} & set(holding.tiles) for holding in self.holdings.values()):
            self._report_failures()
        return fits

    def record(self, task: Task, reports: list[Report]) -> None:
        for item, report in zip(task.items, reports, strict=True):
            if isinstance(item, Span):
                self._count(len(report.done) * len(item.estimators), report.processor)
                self.advance(weight(item, report.done))
            elif report.sd is not None:
                key = self.manifest.unit_key(item.scenario, item.innovation, item.estimator)
                self.manifest.enter_theory(key, item.n, report.sd, report.notes)
        if time.monotonic() > self.committed + _COMMIT_SECONDS:
            self._commit()

    def notice(self, stalls: list[Stall]) -> None:
        self.stalls.notice(stalls)

    def out_of_time(self, *, idle: bool = False) -> bool:
        """However short the time, a run whose work moves stores something, so repeated runs finish."""
        self.lock.check()
        late = time.monotonic() - self.job.deadline
        is_stuck = idle or self.stalls.longest > GRACE_SECONDS or late > _LONGEST_START_SECONDS
        self.stopped |= late > 0 and (is_stuck or self.entry["fits"] > 0)
        if self.stopped and self.stalls.longest > GRACE_SECONDS / 2:
            self.stalls.name_at_the_end()
        return self.stopped

    def _count(self, fits: int, processor: str) -> None:
        self.entry["fits"] += fits
        own = self.entry["processors"]
        if fits:
            own[processor] = own.get(processor, 0) + fits
        if own.get(processor) == fits and len(kinds := processors(self.manifest.attributes["runs"])) > 1:
            mixed = "%s: this cube mixes kinds of processor, whose results may differ in their last digits: %s"
            _log.warning(mixed, self.study.name, "; ".join(kinds))

    def _report_failures(self) -> None:
        found = status(self.store.location)
        for verb, remarks in (("failed", found.failures), ("gave a warning", found.warnings)):
            if remarks:
                count = count_of_fits(sum(each.count for each in remarks))
                commonest = f"{remarks[0].estimator}: {remarks[0].text}"
                _log.warning(
                    "%s: %s %s (see `simstudy status`), most often %s", self.study.name, count, verb, commonest
                )

    def _take_stock(self) -> None:
        name, attributes = self.study.name, self.manifest.attributes
        for news in self.revision.news():
            _log.info("%s: %s", name, news)
        if changed := differences(attributes.setdefault("versions", versions()), versions()):
            same_release = attributes["versions"].get("simstudy") == versions()["simstudy"]
            where = "in their last digits" + ("" if same_release else ", and where the changelog lists a correction")
            _log.warning("%s: the stored results were computed with %s; new ones may differ %s", name, changed, where)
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

    def _release_failures(self) -> None:
        """Of the replications that have been planned since the last call."""
        due, estimators = self.manifest.due(), self.manifest.positions("estimator")
        failing = {block[:4] for block, holding in self.holdings.items() if "cause" in holding.tiles or holding.pieces}
        wanted = {
            unit: range(self.retried.get(unit[:3], 0), due[unit[:3]])
            for unit in failing
            if unit[:3] in due and unit[3] in estimators
        }
        self.retried = due
        if wanted:  # nothing is deleted unless there are workers to redo it
            self.pool.prepare(self.job, self.lock.key)
        if count := release_failures(self.job.blocks, wanted):
            _log.info("%s: redoing %s that failed", self.study.name, count_of_fits(count))
            self.has_retried = True
            self._survey(lambda block: block[:4] in wanted)

    def _fill(self, retry: bool) -> bool:
        """Compute until the planned replications are all stored. False if time ran out."""
        if retry:
            self._release_failures()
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

        if not self._survey(touched) or self.has_retried or any(holding.pieces for holding in self.holdings.values()):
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
