"""The labels of a result file's rows, and which of its further columns are factors of the design."""

import logging
import math
import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from simstudy.errors import InputError
from simstudy.files.cells import Positions, crossed, firsts, recoded
from simstudy.files.labels import label_key, name_key, some
from simstudy.files.numbers import is_number
from simstudy.files.table import Table
from simstudy.files.timeline import mostly

log = logging.getLogger(__name__)

# Outcomes, and records of how the work was shared out: equal counts or blocks do not make these factors.
_INCIDENTAL = re.compile(
    r"cover|reject|signif|warn|message|cause|converg|singular|elapsed|^n?iter(ation)?s?$"
    r"|^(batch|chunk|worker|node|host|job|task|core|seed)(id|no|name)?$"
)
_MOST_SLIPS, _GLANCE = 20, 50_000


class Labels(NamedTuple):
    """Each row's code, and what the codes stand for, in the order in which they first come."""

    codes: Positions
    values: list[Any]

    @classmethod
    def of_text(cls, table: Table, column: str, tidy: Callable[[str], str] = str) -> "Labels":
        codes, texts = table.column(column).distinct()
        return cls(*recoded(codes, [tidy(text) for text in texts]))

    @classmethod
    def of_levels(cls, table: Table, column: str) -> "Labels":
        """Numbers if the column holds nothing else, so that 2 and 2,0 are one level. A gap is then None."""
        codes = table.column(column).codes()
        levels = table.take(firsts(codes))
        if mostly(levels.column(column), is_number):
            with suppress(InputError):
                numbers = levels.numbers(column, gaps=True) + 0.0
                return cls(*recoded(codes, [None if math.isnan(x) else x for x in numbers.tolist()]))
        return cls(*recoded(codes, levels.text(column)))

    def spelled(self, code: int) -> str:
        value = self.values[code]
        return "NA" if value in (None, "") else f"{value:.15g}" if isinstance(value, float) else value


def count(codes: Positions) -> int:
    return int(codes.max()) + 1


def mend_slips(table: Table, column: str, labels: Labels, others: Sequence[Positions], ids: Positions) -> Labels:
    """A rarer spelling of a label joins the usual one, if its rows fill gaps in that one's replications."""
    meant, usual_of = list(labels.values), dict[str, int]()
    if len({label_key(label) for label in meant}) == len(meant):
        return labels
    series, codes, slips = crossed(*others), labels.codes.copy(), 0
    rows = crossed(series, ids)
    for code in np.argsort(-np.bincount(codes), kind="stable").tolist():
        if (usual := usual_of.setdefault(label_key(meant[code]), code)) == code:
            continue
        if (slips := slips + 1) > _MOST_SLIPS:
            log.warning("%s: further labels in column %s differ only in spelling, and stay apart", table.file, column)
            break
        rare, common = codes == code, codes == usual
        cause = f"{meant[code]!r} is taken as another {column} than {meant[usual]!r}"
        if np.isin(series[rare], series[common]).all() and not np.isin(rows[rare], rows[common]).any():
            cause = f"{meant[code]!r} is read as {meant[usual]!r}"
            codes[rare], meant[code] = usual, meant[usual]
        log.warning("%s", table.problem(rare.argmax(), column, cause))
    return Labels(*recoded(labels.codes, meant))


def find_factors(
    table: Table, further: Sequence[str], series: Positions, ids: Positions | None, spare: Sequence[str] = ()
) -> dict[str, Labels]:
    """The further columns that divide a series of replications as a design does, and as an outcome does not.

    Such a column tells apart rows with the same replication, or its levels are equally frequent in each
    series or come in blocks. The `spare` columns have another role, unless they tell such rows apart.
    """
    candidates = {name: Labels.of_levels(table, name) for name in (*further, *spare) if _may_have_levels(table, name)}
    order = sorted(candidates, key=lambda name: (name in spare, len(candidates[name].values)))
    factors: dict[str, Labels] = {}
    pooled: list[str] = []
    for name in [*order, *order]:  # a factor may be balanced only within the levels of another
        split = series if name in factors else crossed(series, candidates[name].codes)
        if not count(series) < count(split) <= len(table) / 2:
            continue
        designed = not _INCIDENTAL.search(name_key(name)) and name not in spare and _is_designed(series, split)
        if designed or (ids is not None and _tells_apart(series, split, ids, name in pooled)):
            factors[name], series = candidates[name], split
        elif name not in pooled:
            pooled.append(name)
    for name in pooled:
        splits = count(crossed(series, candidates[name].codes))
        if name not in spare and count(series) < splits <= len(table) / 2 and not _INCIDENTAL.search(name_key(name)):
            advice = f"if it is a factor of the design, give --by {shlex.quote(name)}"
            log.warning("%s: the levels of column %s are pooled; %s", table.file, name, advice)
    if factors:
        named = "; ".join(f"{name} ({some(map(f.spelled, range(len(f.values))), 5)})" for name, f in factors.items())
        log.info("%s: taken as factors of the design: %s; --by chooses others, or none", table.file, named)
    return {name: factors[name] for name in table.columns if name in factors}


def _may_have_levels(table: Table, column: str) -> bool:
    top = table.column(column)[:_GLANCE]
    return count(top.codes()) <= max(0.8 * len(top), 2)


def _is_designed(series: Positions, split: Positions) -> bool:
    sizes, parents = np.bincount(split), series[firsts(split)]
    largest = np.zeros(count(series), dtype=sizes.dtype)
    np.maximum.at(largest, parents, sizes)
    if sizes.min() < 2 or (5 * sizes < largest[parents]).any():
        return False
    # A few failed fits may have been dropped from a large design.
    if (largest[parents] - sizes <= np.minimum(0.02 * sizes, 0.05 * np.sqrt(sizes))).all():
        return True
    in_series = split[np.argsort(series, kind="stable")]
    return np.count_nonzero(np.diff(in_series)) + 1 == len(sizes) and sizes.min() > 2


def _tells_apart(series: Positions, split: Positions, ids: Positions, late: bool) -> bool:
    """Whether the column parts many rows that would otherwise be the same replication.

    An outcome parts some of them by chance, so at first only a column that parts nearly all it can is taken.
    """
    before, after = count(crossed(series, ids)), count(crossed(split, ids))
    grown = count(split) / count(series)
    return after >= before * (1.25 if late else max(1.25, 0.9 * grown))


def scenario_labels(scenario: Labels, factors: Mapping[str, Labels]) -> Labels:
    """A scenario for each combination that occurs, labelled as in "base sigma=0.1"."""
    if not factors:
        return scenario
    codes = crossed(scenario.codes, *(factor.codes for factor in factors.values()))
    words = (
        [scenario.values[scenario.codes[row]], *(f"{name}={f.spelled(f.codes[row])}" for name, f in factors.items())]
        for row in firsts(codes)
    )
    return Labels(codes, [" ".join(filter(None, each)) for each in words])
