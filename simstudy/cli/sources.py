"""The options that say how to read a user's file, and the cube that a command's source stands for."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from simstudy.cli.queries import Words, listed, open_stored, words
from simstudy.errors import InputError, Problem

if TYPE_CHECKING:
    import xarray as xr

Missing = Annotated[Words, words(metavar="CODE", help="A file's code for no value, such as -99.99; or none.")]
Number = Annotated[int | None, Option("--table", min=1, metavar="K", help="Which of a file's tables.  [default: 1]")]
Sheet = Annotated[str | None, words(metavar="NAME", help="The sheet of a workbook.")]
Encoding = Annotated[str | None, words(metavar="NAME", help="The file's code page, such as cp1250.")]
Separator = Annotated[str | None, words(metavar="MARK", help="The file's separator: a character, tab, space or none.")]
Decimal = Annotated[str | None, words(metavar="MARK", help="The decimal mark, where the file leaves it open.")]

_OF_RESULTS = {
    "truth": Annotated[Words, words(metavar="[QUANTITY=]VALUE", help="The true value, for a file of replications.")],
    "column": Annotated[Words, words(metavar="ROLE=NAME", help="A file's column for a role, as in se=sd.")],
    "by": Annotated[Words, words(metavar="COLUMNS", help="A file's design factors, or none. Default: looked for.")],
    "interval_confidence": Annotated[float | None, Option(help="That of a file's own limits.  [default: 0.95]")],
    "missing": Missing,
    "table": Number,
    "sheet": Sheet,
    "encoding": Encoding,
    "separator": Separator,
    "decimal": Decimal,
}


def reads_results(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options for a file of replications. They arrive in its `**reading`."""
    signature = inspect.signature(command)
    own = [each for each in signature.parameters.values() if each.kind is not each.VAR_KEYWORD]
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in _OF_RESULTS.items()
    ]
    command.__signature__ = signature.replace(parameters=[*own, *added])  # type: ignore[attr-defined]
    return command


def open_source(source: str, reading: Mapping[str, Any]) -> "xr.Dataset":
    path, suffix = Path(source), Path(source).suffix.lower()
    given = {name: value for name, value in reading.items() if value not in (None, [])}
    if suffix == ".nc" or not (path.is_file() or suffix in (".csv", ".tsv", ".txt", ".xlsx")):
        for name in given:
            known = "; a cube knows its true values" * (name == "truth")
            raise InputError(f"--{name.replace('_', '-')} is for a file of replications{known}")
        if suffix != ".nc":
            return open_stored(source)
        from simstudy.analysis.export import read_netcdf

        return read_netcdf(source)
    if suffix == ".toml":
        raise InputError(f"{source} is a study file; run it, and give its cube, such as results/{path.stem}.zarr")
    if suffix == ".parquet":
        raise InputError(f"{source}: a {suffix} file is not read here; give a cube, a CSV file or a workbook")
    from simstudy.analysis.external import read_results

    truth, by = _truth(listed(given.pop("truth", ()))), listed(given.pop("by", ())) or None
    columns = dict(pair("--column", each) for each in given.pop("column", ()))
    return read_results(source, truth, columns=columns, by=by, **given)


def pair(flag: str, argument: str) -> tuple[str, str]:
    key, equals, value = map(str.strip, argument.partition("="))
    if not (key and equals):
        raise InputError(Problem(f"{argument!r} does not have the form NAME=VALUE", flag))
    return key, value


def _truth(values: Sequence[str]) -> float | dict[str, float] | None:
    found = {}
    for value in values:
        name, _, number = value.rpartition("=")
        try:
            found[name.strip()] = float(number)
        except ValueError:
            found[name.strip()] = math.nan
        if not math.isfinite(found[name.strip()]) or (not name and len(values) > 1):
            raise InputError(f"--truth: got {','.join(values)!r}, expected one number such as 0.5, or QUANTITY=VALUE")
    return found.get("", found or None)
