"""Commands that put questions to a cube: summary, table, compare, worst and export."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from simstudy.analysis.where import parse_conditions
from simstudy.cli.queries import (
    Baseline,
    Conditions,
    Confidence,
    Cubes,
    Exclude,
    Format,
    Formatted,
    Level,
    Null,
    Pool,
    Source,
    Words,
    asked,
    listed,
    open_cubes,
    open_stored,
    words,
)
from simstudy.cli.sources import open_source, reads_results
from simstudy.errors import InputError, SimstudyError

if TYPE_CHECKING:
    from simstudy.render.layout import Table

log = logging.getLogger(__name__)

Measures = Annotated[Words, words("--measures", metavar="NAMES", help="Measures, such as bias,esd.")]


def _print(tables: Iterable["Table"], format: Format) -> None:
    for i, each in enumerate(tables):
        print("\n" * bool(i) + each.render(format.value), end="")
        for note in each.notes if format is Format.csv else ():
            log.info(note)


@reads_results
def summary(
    source: Source,
    format: Formatted = Format.text,
    where: Conditions = None,
    measures: Measures = None,
    level: Level = None,
    confidence: Confidence = None,
    exclude: Exclude = None,
    null: Null = None,
    baseline: Baseline = None,
    pool: Pool = None,
    **reading: Any,
) -> None:
    """Print each measure with its Monte Carlo error, as tidy rows."""
    from simstudy.analysis.export import to_csv
    from simstudy.analysis.summary import summarize
    from simstudy.render.listings import summary_table

    options = asked(where, exclude, null, level=level, confidence=confidence, baseline=baseline, pool=listed(pool))
    cube = open_source(source, reading)
    if Path(source).is_file() and cube["truth"].isnull().all() and "sample_truth" not in cube:
        log.warning("bias and coverage need the true value: give --truth")
    rows = summarize(cube, listed(measures), **options)
    if format is not Format.csv:
        _print([summary_table(rows, rows.attrs["notes"])], format)
        return
    print(to_csv(rows), end="")
    notes = [note for note in rows.attrs["notes"] if note not in rows.attrs["remarks"]]  # those are logged already
    for note in notes[rows.attrs["partial"] :] if len(notes) > 1 else ():
        log.info(note)


@reads_results
def table(
    source: Source,
    name: Annotated[str | None, Argument(metavar="[NAME]", help="A table of the study. Default: all.")] = None,
    format: Formatted = Format.text,
    where: Conditions = None,
    groups: Annotated[Words, words(metavar="KEYS", help="Keys that head groups of rows.")] = None,
    rows: Annotated[Words, words(metavar="KEYS", help="Keys of the rows, such as innovation,n.")] = None,
    columns: Annotated[Words, words(metavar="KEYS", help="Keys of the columns.")] = None,
    measures: Annotated[Words, words(metavar="NAMES", help="Measures, or pairs such as 'bias (esd)'.")] = None,
    digits: Annotated[int | None, Option(help="Decimals.")] = None,
    mcse: Annotated[bool, Option("--mcse", help="Show the Monte Carlo errors.")] = False,
    title: Annotated[str | None, Option(help="The caption.")] = None,
    level: Level = None,
    confidence: Confidence = None,
    exclude: Exclude = None,
    null: Null = None,
    baseline: Baseline = None,
    pool: Pool = None,
    **reading: Any,
) -> None:
    """Print the study's tables, one of them, or one laid out by flags."""
    from simstudy.render import tables

    layout = {
        "groups": listed(groups),
        "rows": listed(rows),
        "columns": listed(columns),
        "measures": listed(measures),
    }
    looks = {"digits": digits, "mcse": mcse or None, "title": title, "pool": listed(pool)}
    options = asked(where, exclude, null, level=level, confidence=confidence, baseline=baseline, **layout, **looks)
    cube = open_source(source, reading)
    if name is not None or baseline or any(layout.values()) or "measure" in options.get("where", {}):
        _print([tables.table(cube, name, **options)], format)
    elif found := tables.default_tables(cube, **options):
        _print(found, format)
    else:
        raise InputError("no table of the study shows this selection; lay one out with --measures")


def compare(
    cubes: Cubes,
    format: Formatted = Format.text,
    brief: Annotated[bool, Option("--brief", help="Leave out the cells that agree.")] = False,
    strict: Annotated[
        bool, Option("--strict", help="Exit 1 if unmarked cells differ by more than chance explains.")
    ] = False,
) -> None:
    """Set each published cell beside ours, with z and a verdict."""
    from simstudy.analysis import audit
    from simstudy.analysis.export import to_csv
    from simstudy.render import listings

    cells = audit.compare(open_cubes(cubes))
    if cells.empty:
        raise InputError('there are no published values; add published = "FILE.csv" to the study and run it again')
    if format is Format.csv:
        print(
            to_csv(cells[(cells["verdict"] != "agrees") | (cells["impossible"] != "")] if brief else cells),
            end="",
        )
        if cells.attrs["partial"]:
            log.warning("Partial results: some fits are still pending.")
    else:
        _print([*listings.paper_tables(cells, agreements=not brief), listings.verdict_table(cells)], format)
    if strict and (reason := audit.shortfall(cells)):
        raise SimstudyError(f"the audit fails: {reason}")


def worst(
    cube: Annotated[str, Argument(metavar="CUBE", help="A cube.")],
    where: Conditions = None,
    count: Annotated[int, Option(help="How many of each cell and estimator.")] = 5,
) -> None:
    """List the worst replications of each cell, with the command that replays each."""
    from simstudy.analysis.worst import worst as rank
    from simstudy.render.layout import plain
    from simstudy.render.listings import worst_lines

    for line in worst_lines(rank(open_stored(cube), count, where=parse_conditions(where or ()))):
        print(plain(line))


@reads_results
def export(
    source: Source,
    file: Annotated[Path, Argument(metavar="FILE", help="A .csv, .parquet or .nc file to write.")],
    where: Conditions = None,
    **reading: Any,
) -> None:
    """Write the replications as CSV, Parquet or netCDF."""
    from simstudy.analysis.export import export as write

    if file.resolve() == Path(source).resolve():
        raise InputError(f"{file} is the file that is read; name another")
    write(open_source(source, reading), file, where=parse_conditions(where or ()))


COMMANDS = {"summary": summary, "table": table, "compare": compare, "worst": worst, "export": export}
