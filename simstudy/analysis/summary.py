"""From a cube's replications to tidy rows of measures."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simstudy.analysis.blocks import blocks
from simstudy.analysis.custom import Custom
from simstudy.analysis.derived import NUMBERS, Figures, evaluated, pooled
from simstudy.analysis.gathering import Gathering
from simstudy.analysis.names import COLUMNS, COMPARATIVE, FIT, KEYS, PLACE, SETTINGS, default_measures
from simstudy.analysis.offer import Offer
from simstudy.analysis.outcomes import STATUSES, outcome_notes
from simstudy.analysis.pairing import null_labels
from simstudy.analysis.query import Query
from simstudy.analysis.remarks import Remarks
from simstudy.analysis.scoring import Scoring
from simstudy.analysis.selection import axes, designed, offer, regular, select
from simstudy.analysis.where import Axes, Where
from simstudy.errors import InputError, Problems, unknown

log = logging.getLogger(__name__)

Measure = str | Callable[..., Any]
_INFLUENCE_VALUES = 2**23
_FEWEST_GROUPS = 256


@dataclass(frozen=True, eq=False)
class Summary:
    """The measures of a selection.

    Attributes:
        cube: the selection.
        axes: its labels in the order asked for, and those of pooled figures.
        rows: the tidy rows, with `level` and `confidence` if they are lists, and the further `NUMBERS`.
        outcomes: for each cell of the design and each estimator, the number of replications with each status.
        remarks: why measures are absent.
    """

    cube: xr.Dataset
    axes: Axes
    offer: Offer
    rows: pd.DataFrame
    outcomes: pd.DataFrame
    remarks: Remarks
    query: Query

    @property
    def partial(self) -> bool:
        return bool(self.outcomes["pending"].any())

    @property
    def is_pooled(self) -> bool:
        return bool(self.query.pool) or any(map(self.offer.pools, self.query.measures))

    @property
    def notes(self) -> list[str]:
        return outcome_notes(self.outcomes, self.query.exclude)


def summarize(
    cube: xr.Dataset,
    measures: Measure | Sequence[Measure] | Mapping[str, Measure] = (),
    *,
    where: Where | None = None,
    level: float | Sequence[float] = 0.05,
    confidence: float | Sequence[float] = 0.95,
    exclude: str | Sequence[str] = (),
    null: Where | None = None,
    baseline: str = "",
    pool: str | Sequence[str] = (),
) -> pd.DataFrame:
    """The measures of a cube, or of any selection of one, with their Monte Carlo errors.

    The columns are scenario, innovation, n, estimator, quantity, measure, value, mcse and replications.
    `attrs["partial"]` says whether work is still pending, and `attrs["notes"]` how the fits ended and why
    a measure is absent.

    Args:
        measures: names or functions; or by name, formulas or functions. By default, the usual measures and
            the study's own. A function takes some of `estimate`, `truth`, `error`, `se`, `lower`, `upper` and
            `n`, or of `statistic`, `pvalue` and `n`. It gives a number, or one per replication to be averaged.
        where: a selection such as `{"n": "200..", "scenario": ["a", "b"]}`.
        level, confidence: of the tests, and of the intervals. A list adds a column of that name.
        exclude: "boundary" or "not_converged", to leave out such fits.
        null: the cell in which the null hypothesis holds, as a selection; for `size_adjusted_power`.
        baseline: the estimator with which `relative_efficiency` compares.
        pool: keys over which each measure is averaged, such as "index" for an integrated MSE.
    """
    names, own = _named(measures)
    query = Query(names, where or {}, level, confidence, as_tuple(exclude), null or {}, baseline, as_tuple(pool), own)
    # A cube of format 1 keeps the rows that it always had.
    summary = measure(cube, replace(query, statistics=getattr(cube, "attrs", {}).get("format_version", 1) > 1))
    remarks = summary.remarks.sentences()
    for sentence in summary.notes[: summary.partial] + remarks:
        log.warning("%s", sentence)
    rows = summary.rows[[*KEYS, *summary.query.listed, *COLUMNS[len(KEYS) :]]]
    if not rows["n"].all():  # a study need not have an n, and a measure may be pooled over it
        rows = rows.assign(n=rows["n"].astype("Int64").replace(0, pd.NA))
    rows.attrs = {"partial": summary.partial, "notes": summary.notes + remarks, "remarks": remarks}
    return rows


def as_tuple(names: str | Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _named(measures: Measure | Sequence[Measure] | Mapping[str, Measure]) -> tuple[list[str], dict[str, Measure]]:
    """The names of the measures, and the definitions of those that are the reader's own."""
    if isinstance(measures, Mapping):
        return list(measures), {name: given for name, given in measures.items() if given != name}
    listed = [measures] if isinstance(measures, str) or callable(measures) else list(measures)
    names = [getattr(each, "__name__", type(each).__name__) if callable(each) else each for each in listed]
    own: dict[str, Measure] = {name: each for name, each in zip(names, listed, strict=True) if callable(each)}
    if twice := [name for name in own if names.count(name) > 1]:
        raise InputError(f"two measures are called {twice[0]!r}; give them as {{name: function}}")
    return names, own


def measure(cube: xr.Dataset, query: Query) -> Summary:
    """Answer a query in one pass over the cube."""
    whole = regular(cube)
    known = axes(whole)
    query, offered = query.narrowed(known), _offer(whole, known, query)
    where = {key: value for key, value in query.where.items() if key != "measure"}
    chosen, asked = select(whole, where), known.choose(where)
    shown = replace(known, labels={**known.labels, **asked})
    named = "quantity" in asked or not chosen.sizes.get("quantity")
    query = replace(query, usual=query.usual or not (query.measures or "measure" in query.where))
    query = replace(
        query, measures=_measures(offered, query), statistics=(query.statistics or named) and not query.usual
    )
    if causes := [unknown("key to pool over", key, known.keys) for key in query.pool if key not in known.keys]:
        raise InputError(*causes)

    confidence = query.values("confidence")[0]
    functions = {name: Custom(name, f, confidence) for name, f in query.own.items() if callable(f)}
    bases = offered.bases(*(name for name in query.measures if name not in functions))
    nulls = null_labels(whole, chosen, query.null) if "size_adjusted_power" in bases else {}
    scorers: list[Scoring | Custom] = [Scoring(whole, query, [n for n in bases if n not in functions], nulls)]
    scorers += functions.values()
    gathering = Gathering(shown, _widths(chosen, shown, offered, query))
    counts = np.zeros([*(chosen.sizes[name] for name in FIT), len(STATUSES)], dtype=np.int64)
    with np.errstate(all="ignore"):
        for block in blocks(chosen, list(dict.fromkeys(v for each in scorers for v in each.variables)), query.exclude):
            counts[tuple(block.place.values())] = block.counts
            for scorer in scorers:
                gathering.add(block, scorer.findings(block))
        figures, shown = _derived(
            {name: gathering.figures(name) for name in (*bases, *functions)}, offered, shown, query
        )
    fits = pd.MultiIndex.from_product([chosen[name].values.tolist() for name in FIT], names=FIT)
    outcomes = pd.DataFrame(counts.reshape(-1, len(STATUSES)), fits, list(STATUSES)).reset_index()
    outcomes = outcomes[np.repeat(designed(chosen).ravel(), chosen.sizes["estimator"])].reset_index(drop=True)
    rows = _rows(figures, shown, query)
    remarks = Remarks.of(gathering.gaps, rows, outcomes, offered, shown, query)
    return Summary(chosen, shown, offered, rows, outcomes, remarks, query)


def _offer(cube: xr.Dataset, known: Axes, query: Query) -> Offer:
    """The cube's, with the reader's own formulas."""
    study, problems = offer(cube), Problems()
    formulas = {name: given for name, given in query.own.items() if not callable(given)}
    found = replace(study, derived={**study.derived, **Offer.of((), {"measures": formulas}, problems).derived})
    problems.raise_any()
    for name in formulas:
        for cause in found.faults(name, known):
            problems.add(cause, f"measures.{name}")
    problems.raise_any()
    return found


def _measures(offered: Offer, query: Query) -> list[str]:
    names = list(dict.fromkeys(query.measures))
    offered.check(name for name in names if name not in query.own)
    if "measure" in query.where:
        return offered.choose(query.where["measure"], names)
    lacking = {setting for setting in COMPARATIVE.values() if not getattr(query, setting)}
    usual = ("relative_efficiency", "size_adjusted_power", *offered.derived)
    further = [name for name in usual if lacking.isdisjoint(offered.settings(name))]
    return names or [*default_measures(offered.se_kinds), *further]


def _widths(chosen: xr.Dataset, shown: Axes, offered: Offer, query: Query) -> dict[str, int]:
    """How many influence values are kept of each figure of the measures that are combined or pooled.

    It is one per replication, unless those would take too much memory.
    """
    derived = [name for name in offered.closure(query.measures) if name in offered.derived]
    if not (query.pool or any(offered.derived[name].pool or len(offered.inputs(name)) > 1 for name in derived)):
        return {}
    names = offered.bases(*(query.measures if query.pool else derived))
    settings = math.prod(len(query.values(name)) for name in offered.settings(*names) & set(SETTINGS))
    figures = len(names) * settings * math.prod(len(shown.labels[key]) for key in PLACE)
    most = max(_FEWEST_GROUPS, _INFLUENCE_VALUES // max(figures, 1))
    return dict.fromkeys(names, max(_FEWEST_GROUPS, min(chosen.sizes.get("replication", 0), most)))


def _derived(found: dict[str, Figures], offered: Offer, shown: Axes, query: Query) -> tuple[list[Figures], Axes]:
    """The figures of each measure of the query, from those of the built-in ones."""
    for name in offered.closure(query.measures):
        if name not in found:
            formula, pool = offered.derived[name]
            found[name] = evaluated(formula, {each: found[each] for each in offered.inputs(name)}, shown)
            for key in pool:
                found[name], shown = pooled(found[name], key, shown, keep_others=False)
    figures = [found[name] for name in query.measures]
    for key in query.pool:
        for i, each in enumerate(figures):
            figures[i], shown = pooled(each, key, shown, keep_others=True)
    return figures, shown


def _rows(figures: list[Figures], shown: Axes, query: Query) -> pd.DataFrame:
    def joined(key: str) -> np.ndarray:
        return np.concatenate(
            [f.rows[key].to_numpy() if key in f.rows else np.full(len(f.rows), np.nan) for f in figures]
        )

    codes = {key: joined(key).astype(np.intp) for key in PLACE}
    codes["measure"] = np.repeat(np.arange(len(figures)), [len(each.rows) for each in figures])
    settings = {name: joined(name) for name in query.listed}
    ranks = [pd.Index(query.values(name)).get_indexer(values) for name, values in settings.items()]
    order, labels = np.lexsort([*codes.values(), *ranks][::-1]), {**shown.labels, "measure": query.measures}
    columns = {key: np.array(labels[key], np.int64 if key == "n" else object)[at] for key, at in codes.items()}
    columns |= settings | {name: joined(name) for name in NUMBERS}
    return pd.DataFrame({name: each[order] for name, each in columns.items()}).astype({"replications": np.int64})
