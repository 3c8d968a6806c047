"""`simstudy.solve`: the n, or the swept value, at which a measure reaches a target.

Each round of the searches is a study of its own on one cube, which grows by the values that are tried. The
searches depend on nothing but the stored results, so a second call takes the same steps and computes nothing.
"""

import logging
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from simstudy.analysis.crossing import Crossing, Reading, Search, Steps
from simstudy.analysis.summary import summarize
from simstudy.analysis.where import Where
from simstudy.cube.manifest import read_manifest
from simstudy.cube.read import as_dataset
from simstudy.cube.status import count_of_fits
from simstudy.cube.store import Location, Store, open_store
from simstudy.cube.survey import survey
from simstudy.engine.growth import revise
from simstudy.engine.missing import missing
from simstudy.engine.pool import Pool
from simstudy.engine.precision import Target
from simstudy.engine.run import choose_pool
from simstudy.engine.session import complete
from simstudy.engine.tasks import Job
from simstudy.entries import split_entry
from simstudy.errors import InputError, Problem
from simstudy.study.design import Study
from simstudy.study.goal import Goal
from simstudy.study.load import load_to_solve
from simstudy.study.variation import Family, Variation

if TYPE_CHECKING:
    from distributed import Client

MAX_CURVES = 200

_KEYS = ("scenario", "innovation", "n", "estimator", "quantity")
_log = logging.getLogger(__name__)


def solve(
    study: Location | Mapping[str, Any] | Study,
    key: str,
    target: str | Mapping[str, float],
    out: Location = "results",
    *,
    where: Where | None = None,
    between: Sequence[float] | None = None,
    level: float = 0.05,
    confidence: float = 0.95,
    replications: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    processes: bool = False,
    scheduler: Location | None = None,
    client: "Client | None" = None,
    cluster: Location | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """The value of `key` at which a measure reaches a target, for each other cell, estimator and quantity.

    The columns are those labels, then `key`, its 99% interval as `lower` and `upper`, and a `note` that says why
    any is NaN. `attrs["cube"]` is where the replications are kept, and `attrs["fits"]` how many this call computed.
    The arguments from `replications` on are those of `run`.

    Args:
        key: "n" or a swept name. The search starts from the study's values.
        target: such as `{"rejection_rate": 0.8}` or "rmse=0.05".
        where: a selection of the study, as for `summarize`.
        between: the ends of the range to search. By default it steps out until the target is crossed.
        level, confidence: of the tests and intervals that are measured.
    """
    goal, pool = (
        Goal.of(target, between, level, confidence),
        choose_pool(workers, processes, scheduler, client, cluster),
    )
    loaded = load_to_solve(study, key, replications, seed)
    with pool:
        return solve_on(pool, loaded, key, goal, where or {}, out, overwrite)


class _Curve(NamedTuple):
    """`labels` are those of `_KEYS`, with the family's in place of the one that varies."""

    family: Family
    labels: tuple[Any, ...]


def solve_on(
    pool: Pool, study: Study, key: str, goal: Goal, where: Where, out: Location, overwrite: bool
) -> pd.DataFrame:
    """`solve`, on workers that are open."""
    goal.check(study)
    variation = Variation(study, key, study.axes.choose(where))
    solver = _Solver(variation, goal, open_store(out, "solve", f"{study.name}_{key}.zarr"), pool, overwrite)
    with _each_warning_once():
        crossings = solver.crossings()
    work = count_of_fits(solver.fits) if solver.fits else "nothing to compute"
    _log.info("%s: %s; the values that were tried are in %s", study.name, work, solver.store)
    rows = pd.DataFrame([(*curve.labels, *crossings[curve]) for curve in crossings])
    rows.columns = pd.Index([*_KEYS, "x", "lower", "upper", "note"])
    rows = rows.drop(columns=[] if rows["n"].any() else "n").rename(columns={"x": key})
    rows.attrs = {"cube": str(solver.store), "fits": solver.fits}
    return rows


@dataclass
class _Solver:
    variation: Variation
    goal: Goal
    store: Store
    pool: Pool
    overwrite: bool
    tried: dict[Family, set[float]] = field(default_factory=dict)
    fits: int = 0

    def crossings(self) -> dict[_Curve, Crossing]:
        """The searches go in step, so that each round keeps the workers busy."""
        start = self.variation.start()
        self.tried = {family: set(values) for family, values in start.items()}
        readings = self._readings()
        if not readings:
            raise InputError(Problem(f"{self.goal.measure} applies to nothing that is selected", "target"))
        if len(readings) > MAX_CURVES:
            raise InputError(
                f"there are {len(readings):,} curves to follow, and the limit is {MAX_CURVES}; select some"
            )
        searches = {curve: self._search(start[curve.family]) for curve in readings}
        wanted, found = {curve: next(search) for curve, search in searches.items()}, {}
        while wanted:
            new = {(curve.family, x) for curve, xs in wanted.items() for x in xs if x not in self.tried[curve.family]}
            if valid := [(family, x) for family, x in new if self._is_valid(family, x)]:
                for family, x in valid:
                    self.tried[family].add(x)
                readings = self._readings()
            for curve in list(wanted):
                try:
                    wanted[curve] = searches[curve].send(readings[curve])
                except StopIteration as end:
                    found[curve] = end.value
                    del wanted[curve]
        return {curve: found[curve] for curve in searches}

    def _search(self, start: list[float]) -> Steps[Crossing]:
        (low, high), is_size = self.goal.ends, self.variation.key == "n"
        if is_size:
            low, high = (math.ceil(low) if low > 1 else -math.inf), (math.floor(high) if high < math.inf else high)
        whole = is_size or (None if all(x.is_integer() for x in start) else False)
        return Search(self.goal.value, low, high, whole, is_size, self.variation.is_independent).steps(start)

    def _is_valid(self, family: Family, x: float) -> bool:
        """Whether the study would load with this value."""
        try:
            self.variation.at({family: [float(x)]})
        except InputError:
            return False
        return True

    def _readings(self) -> dict[_Curve, dict[float, Reading]]:
        """Of every value that has been tried. A cube that holds them all is only read."""
        study = self.variation.at({family: list(map(float, values)) for family, values in self.tried.items()})
        revision = revise(study, self.store, self.overwrite)
        manifest, blocks = revision.manifest, revision.manifest.blocks(self.store)
        holdings = survey(blocks, lambda block: block.unit not in revision.redone)
        job, target = Job(study, blocks, manifest.position), study.precision
        stepper = target and Target(study.name, target, manifest)
        while (is_whole := not any(missing(job, manifest, holdings))) and stepper and stepper.plan_more(self.store):
            pass
        if not is_whole:
            self.fits += complete(study, self.store, self.pool, overwrite=self.overwrite)
            manifest = read_manifest(self.store)
        cube = as_dataset(self.store, manifest).isel(replication=slice(None if target else study.replications))
        return self._curves(study, summarize(cube, self.goal.measure, **self.goal.options))

    def _curves(self, study: Study, rows: pd.DataFrame) -> dict[_Curve, dict[float, Reading]]:
        variation, curves = self.variation, dict[_Curve, dict[float, Reading]]()
        places, wanted = variation.places(study), variation.chosen.get("quantity")
        for row in rows.to_dict("records"):
            labels = {name: row[name] for name in _KEYS} | {"n": 0 if pd.isna(row["n"]) else int(row["n"])}
            if variation.key == "n":
                family, x, labels["n"] = Family(row["scenario"]), float(row["n"]), 0
            elif variation.dimension == "test":
                test = split_entry(row["quantity"])[0]
                family, x = places.get((row["estimator"], test), (Family(""), math.nan))
                labels["quantity"] = family.label + row["quantity"][len(test) :]
            else:
                family, x = places["", row[variation.dimension]]
                labels[variation.dimension] = family.label
            if family in self.tried and (wanted is None or variation.dimension == "test" or row["quantity"] in wanted):
                curves.setdefault(_Curve(family, tuple(labels.values())), {})[x] = Reading(row["value"], row["mcse"])
        return curves


@contextmanager
def _each_warning_once() -> Iterator[None]:
    """The rounds of a search are not runs that the user asked for, so only their warnings are news."""
    said = Counter[str]()

    def is_news(record: logging.LogRecord) -> bool:
        said[record.msg] += 1
        return record.levelno >= logging.WARNING and said[record.msg] == 1

    def never(record: logging.LogRecord) -> bool:
        return False

    filters = {logging.getLogger(complete.__module__): is_news, logging.getLogger(summarize.__module__): never}
    for logger, rule in filters.items():
        logger.addFilter(rule)
    try:
        yield
    finally:
        for logger, rule in filters.items():
            logger.removeFilter(rule)
