"""From a cube's replications to tidy rows of measures."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np
import pandas as pd
import xarray as xr

from simstudy.analysis import measures as stats
from simstudy.analysis.blocks import Block, blocks
from simstudy.analysis.measures import Statistic
from simstudy.analysis.names import (
    COLUMNS,
    FIT,
    FORECAST_ERROR,
    KEYS,
    OF_ERRORS,
    OF_TESTS,
    check_measures,
    default_measures,
    measure_names,
    split_measure,
)
from simstudy.analysis.outcomes import STATUSES, outcome_notes
from simstudy.analysis.pairing import baseline_block, null_block, null_labels
from simstudy.analysis.selection import axes, labels, regular, select
from simstudy.analysis.where import Axes, Where
from simstudy.arrays import Floats
from simstudy.errors import InputError

log = logging.getLogger(__name__)

_OF_VALUES: dict[str, Callable[[Floats], Statistic]] = {
    "mean": stats.mean,
    "median": stats.median,
    "esd": stats.standard_deviation,
    "robust_sd": stats.robust_deviation,
    "mspe": stats.mean_square,
    "mean_se": stats.mean_size,
    "median_se": stats.median,
    "rms_se": stats.root_mean_square,
}
_OF_DEVIATIONS: dict[str, Callable[[Floats], Statistic]] = {
    "bias": stats.mean,
    "abs_bias": lambda error: (bias := stats.mean(error))._replace(value=np.abs(bias.value), pull=1.0),
    "median_bias": stats.median,
    "mse": stats.mean_square,
    "rmse": stats.root_mean_square,
    "made": lambda error: stats.mean_size(np.abs(error)),
    "median_ae": lambda error: stats.median(np.abs(error)),
}


@dataclass(frozen=True)
class Query:
    """What to measure, and how. See `summarize`."""

    measures: Sequence[str] = ()
    where: Where = field(default_factory=dict)
    level: float = 0.05
    confidence: float = 0.95
    exclude: Sequence[str] = ()
    null: Where = field(default_factory=dict)
    baseline: str = ""

    def __post_init__(self) -> None:
        for name, usual in (("level", 0.05), ("confidence", 0.95)):
            if not 0 < (value := getattr(self, name)) < 1:
                raise InputError(f"{name}: got {value:g}, expected a number between 0 and 1, such as {usual}")

    @property
    def critical_value(self) -> float:
        """The half-width of a confidence interval, in standard errors."""
        return NormalDist().inv_cdf((1 + self.confidence) / 2)


@dataclass(frozen=True, eq=False)
class Summary:
    """The measures of a selection.

    Attributes:
        cube: the selection.
        rows: the tidy rows, with the further columns `carriers` and `pull` (see `Statistic`).
        outcomes: for each cell and estimator, the number of replications with each status.
    """

    cube: xr.Dataset
    rows: pd.DataFrame
    outcomes: pd.DataFrame
    query: Query

    @property
    def partial(self) -> bool:
        return bool(self.outcomes["pending"].any())

    @property
    def notes(self) -> list[str]:
        return outcome_notes(self.outcomes, self.query.exclude)


def summarize(
    cube: xr.Dataset,
    measures: str | Sequence[str] = (),
    *,
    where: Where | None = None,
    level: float = 0.05,
    confidence: float = 0.95,
    exclude: str | Sequence[str] = (),
    null: Where | None = None,
    baseline: str = "",
) -> pd.DataFrame:
    """The measures of a cube, or of any selection of one, with their Monte Carlo errors.

    The columns are scenario, innovation, n, estimator, quantity, measure, value, mcse and replications.
    `attrs["partial"]` says whether work is still pending, and `attrs["notes"]` how the fits ended.

    Args:
        measures: by default, the usual ones. A measure has rows only where it applies.
        where: a selection such as `{"n": "200..", "scenario": ["a", "b"]}`.
        level, confidence: of the tests, and of the intervals behind `coverage`.
        exclude: "boundary" or "not_converged", to leave out such fits.
        null: the cell in which the null hypothesis holds, as a selection; for `size_adjusted_power`.
        baseline: the estimator with which `relative_efficiency` compares.
    """
    query = Query(as_tuple(measures), where or {}, level, confidence, as_tuple(exclude), null or {}, baseline)
    summary = measure(cube, query)
    if summary.partial:
        log.warning(summary.notes[0])
    rows = summary.rows[list(COLUMNS)]
    if len(rows) and not rows["n"].any():  # results from elsewhere need not state n
        rows = rows.assign(n=pd.array([None] * len(rows), dtype="Int64"))
    rows.attrs = {"partial": summary.partial, "notes": summary.notes}
    return rows


def as_tuple(names: str | Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def measure(cube: xr.Dataset, query: Query) -> Summary:
    """Answer a query in one pass over the cube."""
    whole = regular(cube)
    chosen = select(whole, {key: value for key, value in query.where.items() if key != "measure"})
    names = _measures(whole, query)
    job = _Job(whole, query, names, null_labels(whole, chosen, query.null) if OF_TESTS[1] in names else {})
    quantities = axes(whole).choose({"quantity": query.where["quantity"]}) if "quantity" in query.where else {}
    levels = {**axes(chosen).labels, **quantities, "measure": names}
    position = {label: i for i, label in enumerate(levels["quantity"])}
    counts = np.zeros([*(chosen.sizes[name] for name in FIT), len(STATUSES)], dtype=np.int64)
    found = [np.empty((len(KEYS) + len(Statistic._fields), 0))]
    for block in blocks(chosen, job.variables, query.exclude):
        counts[tuple(block.place.values())] = block.counts
        with np.errstate(all="ignore"):
            for name, part, statistic, applies in job.statistics(block):
                index = np.nonzero(applies)
                fit = [at + block.place[key].start for key, at in zip(FIT, index, strict=False)]
                quantity = np.array([position[label] for label in part])[index[-1]]
                code = np.full(len(quantity), names.index(name))
                numbers = (each[index] for each in np.broadcast_arrays(*statistic))
                found.append(np.array([*fit, quantity, code, *numbers]))
    fits = pd.MultiIndex.from_product([levels[name] for name in FIT], names=FIT)
    outcomes = pd.DataFrame(counts.reshape(-1, len(STATUSES)), fits, list(STATUSES)).reset_index()
    return Summary(chosen, _rows(np.concatenate(found, axis=1), levels), outcomes, query)


def _measures(cube: xr.Dataset, query: Query) -> list[str]:
    kinds = [kind for kind in labels(cube, "se_kind") if kind]
    names = list(dict.fromkeys(query.measures))
    check_measures(names, kinds)
    if "measure" in query.where:
        offered = Axes({"measure": names or measure_names(kinds)})
        return offered.choose({"measure": query.where["measure"]})["measure"]
    extra = ["relative_efficiency"] * bool(query.baseline) + ["size_adjusted_power"] * bool(query.null)
    return names or [*default_measures(kinds), *extra]


def _rows(found: Floats, levels: dict[str, Sequence]) -> pd.DataFrame:
    found = found[:, np.lexsort(found[5::-1])]
    columns = {
        name: np.array(each, dtype=np.int64 if name == "n" else object)[codes.astype(np.intp)]
        for (name, each), codes in zip(levels.items(), found, strict=False)
    }
    rows = pd.DataFrame(columns | dict(zip(Statistic._fields, found[6:], strict=True)))
    return rows.astype({"replications": np.int64})


_Found = Iterator[tuple[str, list[str], Statistic, np.ndarray]]


@dataclass(frozen=True, eq=False)
class _Job:
    """Measures blocks. It yields a measure's name, the quantities, the statistic, and where it applies."""

    whole: xr.Dataset
    query: Query
    names: list[str]
    nulls: dict[str, dict[str, str]]

    @property
    def variables(self) -> list[str]:
        stems = {split_measure(name)[0] for name in self.names}
        needs = {
            "estimate": stems - set(OF_TESTS),
            "truth": stems - set(OF_TESTS),
            "asd": "asd" in stems,
            "se": stems & set(OF_ERRORS),
            "pvalue": stems & set(OF_TESTS),
        }
        return [name for name, needed in needs.items() if needed]

    def statistics(self, block: Block) -> _Found:
        if "estimate" in block.data:
            for part in block.parts("quantity"):
                yield from self._of_estimates(block, part)
        if "pvalue" in block.data:
            for part in block.parts("test"):
                yield from self._of_tests(block, part)

    def _of_estimates(self, block: Block, part: slice) -> _Found:
        quantities = labels(block.data, "quantity")[part]
        values, truth = block.draws("estimate", part), block.constants("truth", part)
        estimated = np.isfinite(values).any(axis=-1)
        forecasts = np.array([bool(FORECAST_ERROR.fullmatch(name)) for name in quantities])
        for name in self.names:
            if name in ("truth", "asd"):
                known, none = block.constants(name, part), np.zeros(truth.shape)
                applies = ~np.isnan(known) & (estimated | (name == "asd"))
                yield name, quantities, Statistic(known, none, none, none + np.inf), applies
            elif name in _OF_VALUES and name not in OF_ERRORS and (name != "mspe" or forecasts.any()):
                yield name, quantities, _OF_VALUES[name](values), estimated & (forecasts | (name != "mspe"))
        values -= truth[..., None]
        for name, found in self._of_deviations(block, part, values):
            yield name, quantities, found, found.replications > 0

    def _of_deviations(self, block: Block, part: slice, error: Floats) -> Iterator[tuple[str, Statistic]]:
        for name in self.names:
            if name in _OF_DEVIATIONS:
                yield name, _OF_DEVIATIONS[name](error)
        if "relative_efficiency" in self.names:
            other = baseline_block(self.whole, block, self.query.baseline, self.query.exclude)
            rival = other.draws("estimate", part)
            rival -= other.constants("truth", part)[..., None]
            yield "relative_efficiency", stats.efficiency(error, rival)
            del rival
        kinds = labels(block.data, "se_kind")
        wanted = [(name, *split_measure(name)) for name in self.names if split_measure(name)[0] in OF_ERRORS]
        for kind in dict.fromkeys(kind for *_, kind in wanted if "se" in block.data):
            se = block.draws("se", part, se_kind=kinds.index(kind)) if kind else block.default_errors(part)
            for name, stem, _ in (each for each in wanted if each[2] == kind):
                yield name, self._coverage(error, se) if stem == "coverage" else _OF_VALUES[stem](se)
            del se

    def _coverage(self, error: Floats, se: Floats) -> Statistic:
        covers = np.abs(error) <= self.query.critical_value * se
        return stats.rate(covers, np.isfinite(error) & np.isfinite(se))

    def _of_tests(self, block: Block, part: slice) -> _Found:
        tests, pvalue = labels(block.data, "test")[part], block.draws("pvalue", part)
        if "rejection_rate" in self.names:
            found = stats.rate(pvalue <= self.query.level, np.isfinite(pvalue))
            yield "rejection_rate", tests, found, found.replications > 0
        if "size_adjusted_power" in self.names:
            other, is_null = null_block(self.whole, block, self.nulls, self.query.exclude)
            found = stats.adjusted_power(pvalue, other.draws("pvalue", part), self.query.level)
            found = found._replace(mcse=np.where(is_null[..., None], 0.0, found.mcse))
            yield "size_adjusted_power", tests, found, found.replications > 0
