"""What each column of a result file is, under our names and those of broom, rsimsum, Stata and statsmodels."""

import logging
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from simstudy.errors import InputError, Problem, unknown
from simstudy.files.cells import Cells
from simstudy.files.columns import ROW_NAMES
from simstudy.files.delimited import split_text
from simstudy.files.labels import name_key, some
from simstudy.files.numbers import is_number
from simstudy.files.table import Table
from simstudy.files.timeline import mostly

log = logging.getLogger(__name__)

# The first of a role's names that the file has is taken. Case, spaces, dots and underscores do not count.
_NAMES = {
    "replication": "replication rep repno rep_id idrep repl replicate repetition dataset sim sim_id simulation run "
    "iteration iter id",
    "estimator": "estimator method model",
    "scenario": "scenario",
    "innovation": "innovation",
    "n": "n",
    "quantity": "quantity term estimand parameter parm param variable var",
    "estimate": "estimate est coef coefficient b theta_hat beta_hat theta beta",
    "se": "se std.error std.err standard_error robust_se",
    "df": "df se_df dof df.error df_r df.residual parameter",
    "lower": "lower interval_lower conf.low ci_lower ci_low lower_ci lower.CL asymp.LCL lci lcl lwr ll lb",
    "upper": "upper interval_upper conf.high ci_upper ci_high upper_ci upper.CL asymp.UCL uci ucl upr ul ub",
    "confidence": "confidence interval_confidence conf.level",
    "statistic": "statistic",
    "pvalue": "pvalue p_val Pr(>|t|) Pr(>|z|) P>|t| P>|z| p",
    "truth": "truth sample_truth true true_value theta_true true_theta",
    "status": "status converged convergence failed rc",
}
ROLES = {role: names.split() for role, names in _NAMES.items()}
EXPECTED = ("replication", "estimator", "estimate", "se", "std.error", "quantity", "scenario", "pvalue", "status")
_LIMITS = {
    "lower": re.compile(r"min(?P<level>\d\d)|(?P<tail>[0-9](\.\d+)?) ?%|\[(?P<share>0\.0\d+)"),
    "upper": re.compile(r"max(?P<level>\d\d)|(?P<tail>9\d(\.\d+)?) ?%|(?P<share>0\.9\d+)\]"),
}
_STATA = re.compile(r"(?P<equation>.*)_(?P<role>b|se)_(?P<term>.+)")


def find_roles(table: Table, given: Mapping[str, str]) -> dict[str, str]:
    """The column of each role that the file fills. In `given`, "none" leaves a role empty."""
    if causes := [unknown("role", role, ROLES) for role in given if role not in ROLES]:
        raise InputError(*(Problem(cause, "--column") for cause in causes))
    roles = {role: table.name(name) for role, name in given.items() if name in table or name.casefold() != "none"}
    for role, names in ROLES.items():
        limits = [name for name in table.columns if role in _LIMITS and _LIMITS[role].fullmatch(name)]
        for name in (table.name(name) for name in (*names, *limits) if role not in given and name in table):
            if name not in roles.values() and _suits(table, role, name):
                roles[role] = name
                break
    first = table.columns[0]  # unnamed, it may hold the terms of a table of coefficients
    if "quantity" not in (*roles, *given) and first in (ROW_NAMES, "1") and _repeats(table.column(first)):
        roles["quantity"] = first
    if not {"estimate", "pvalue", "statistic"} & roles.keys():
        cause = f"no column 'estimate'; the columns are {some(table.columns, 30)}; name it with --column estimate=NAME"
        raise InputError(Problem(cause, file=table.file))
    if guessed := [f"{name} as {role}" for role, name in roles.items() if name_key(name) != role and role not in given]:
        log.info("%s: reading the column %s; --column ROLE=NAME changes that", table.file, ", ".join(guessed))
    return roles


def _repeats(cells: Cells) -> bool:
    return not mostly(cells, is_number) and 2 * (cells.codes().max() + 1) <= len(cells)


def _suits(table: Table, role: str, name: str) -> bool:
    """Whether the cells bear out a name that has other uses: p may be a dimension, and theta a true value."""
    cells, key = table.column(name), name_key(name)
    if key == role:
        return True
    if role == "quantity" and key != "term":
        return not mostly(cells, is_number)
    if role in ("df", "truth"):
        return mostly(cells, is_number)
    if key == "ll":
        return "ul" in table
    if key in ("p", "b", "theta", "beta"):
        varied = mostly(cells, is_number) and 4 * (cells.codes().max() + 1) > min(len(cells), 400)
        return bool(varied and (key != "p" or np.nanmax(table.numbers(name, gaps=True)) <= 1))
    return True


def named_confidence(column: str) -> float | None:
    """The confidence that a lower limit's name gives: 0.9 for min90, 5 % and [0.05."""
    if not (match := _LIMITS["lower"].fullmatch(column)):
        return None
    share = float(match["share"]) if match["share"] else float(match["tail"] or 0) / 100
    return int(match["level"]) / 100 if match["level"] else round(1 - 2 * share, 10)


def lengthened(table: Table) -> Table:
    """The columns _b_x and _se_x of Stata's `simulate` as rows of the quantity x. Any other table as it is."""
    terms: dict[str, dict[str, int]] = {}
    for name, cells in zip(table.columns, table.cells, strict=True):
        if match := _STATA.fullmatch(name):
            term = ":".join(filter(None, (match["equation"], re.sub("^cons$", "_cons", match["term"]))))
            terms.setdefault(term, {})[match["role"]] = int(cells.column)
    if "estimate" in table or not terms or not all("b" in columns for columns in terms.values()):
        return table
    log.info("%s: the columns _b_* and _se_* are read as the quantities %s", table.file, some(terms))
    wide = {column for columns in terms.values() for column in columns.values()}
    long = table.take(np.repeat(np.arange(len(table)), len(terms)))
    columns = {names: cells for names, cells in zip(long.names, long.cells, strict=True) if cells.column not in wide}
    which, example = np.tile(np.arange(len(terms)), len(table)), long.cells[0]
    labels = "".join('"' + term.replace('"', '""') + '"\n' for term in terms)
    columns["quantity",] = Cells(split_text(labels.encode(), ""), which, 0)
    for role, suffix in (("estimate", "b"), ("se", "se")):
        places = np.array([each.get(suffix, example.grid.width.max()) for each in terms.values()])
        columns[role,] = Cells(example.grid, example.rows, places[which])
    return replace(long, names=tuple(columns), cells=tuple(columns.values()))
