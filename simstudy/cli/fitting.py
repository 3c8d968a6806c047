"""The command that fits models to a series in a file."""

import json
import logging
import sys
import tomllib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from simstudy.cli.queries import Words, listed, words
from simstudy.cli.sources import Decimal, Encoding, Missing, Number, Separator, Sheet, pair
from simstudy.errors import InputError, Problem, RunError, unknown

if TYPE_CHECKING:
    from simstudy.arrays import Floats
    from simstudy.empirical.request import Request
    from simstudy.empirical.result import FitResult
    from simstudy.files.series import Observations

log = logging.getLogger(__name__)


class Format(StrEnum):
    text = "text"
    json = "json"
    markdown = "markdown"
    latex = "latex"
    html = "html"
    csv = "csv"


def _one(metavar: str, help: str, *flags: str) -> Any:
    return Option(*flags, metavar=metavar, help=help, show_default=False)


def fit(
    file: Annotated[Path, Argument(metavar="FILE", help="A CSV file or an .xlsx workbook.")],
    model: Annotated[list[str], _one("MODEL", 'Such as "const + garch(1,1)". Repeat it to compare models.', "--model")],
    estimator: Annotated[
        Words, words(metavar="KIND", help="Default: gqmle; mle with --law; ls for a var. Repeatable.")
    ] = None,
    law: Annotated[Words, words("--law", metavar="LAW", help="The law of mle, such as t. Repeatable.")] = None,
    presample: Annotated[str | None, _one("RULE", "zero, sample or backcast (the default).")] = None,
    se: Annotated[Words, words(metavar="KIND", help="A kind of standard error. Repeatable.")] = None,
    test: Annotated[Words, words(metavar="KIND[:H0]", help='Such as asymmetry or "wald: ar1 = 0".')] = None,
    option: Annotated[
        Words, words(metavar="KEY=VALUE", help="Any key of an estimator in a study file, as fixed.ar1=0.")
    ] = None,
    plugin: Annotated[Words, words(metavar="FILE", help="Python code that adds parts. It is run.")] = None,
    column: Annotated[
        list[str] | None, _one("NAME", "The series, if several columns hold numbers. Repeat it for var, ccc or dcc.")
    ] = None,
    where: Annotated[Words, words(metavar="COLUMN=VALUE", help="Keep only these rows.")] = None,
    time: Annotated[str | None, _one("NAME", "The column of dates, or none. Default: it is looked for.")] = None,
    transform: Annotated[str | None, _one("KIND", "diff, log_return or percent_log_return.")] = None,
    skip_gaps: Annotated[bool, Option("--skip-gaps", help="Leave out rows that have no value.")] = False,
    missing: Missing = None,
    number: Number = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
    forecast: Annotated[int | None, _one("STEPS", "Forecast the mean and the variance.")] = None,
    future: Annotated[Words, words(metavar="NAME=X,X…", help="A regressor's next values, for forecasts.")] = None,
    risk: Annotated[float | None, _one("LEVEL", "Give and backtest VaR and ES at a level such as 0.05.")] = None,
    holdout: Annotated[float | None, _one("SHARE", "What the backtest is run on.  [default: 0.2]")] = None,
    lags: Annotated[int | None, _one("K", "Lags of the Ljung–Box tests.  [default: 10]")] = None,
    extremes: Annotated[int | None, _one("K", "Residuals behind the Hill index.  [default: √n]")] = None,
    seed: Annotated[int | None, _one("S", "The seed of whatever is resampled.  [default: 0]")] = None,
    format: Annotated[Format, Option(case_sensitive=False, help="How to write the result.")] = Format.text,
    plot: Annotated[Path | None, _one("FILE", "Draw the residuals: .pdf, .svg or .png.")] = None,
    write_study: Annotated[Path | None, _one("FILE", "Write a study file calibrated to the fit.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace that study file if it exists.")] = False,
) -> None:
    """Fit one model, or several, to real series."""
    from simstudy.files.series import select_columns
    from simstudy.files.table import read_table

    shared = {"presample": presample, "se": listed(se) or None, "tests": _tests(test or ()) or None}
    for each in option or ():
        _assign(shared, each)
    tables = [{"model": m, **method, **shared} for m in model for method in _methods(m, listed(estimator), listed(law))]
    extras = {"forecast": forecast, "risk": risk, "holdout": holdout, "lags": lags, "extremes": extremes}
    with redirect_stdout(sys.stderr):  # what a plug-in prints is no part of the result
        requests = _requests(tables, {**extras, "seed": seed}, plugin or (), len(column or [1]))
    if write_study and len(requests) > 1:
        raise InputError(f"--write-study calibrates a study to one fit, but {len(requests)} are asked for")
    if plot and plot.suffix.lower() not in (".pdf", ".svg", ".png"):
        raise InputError(Problem(f"the file's name must end in .pdf, .svg or .png, unlike {plot.name!r}", "--plot"))

    conditions = dict(pair("--where", each) for each in where or ())
    names = list(dict.fromkeys(name for request in requests for name in request.regressors))
    expected = [*conditions, *(column or ()), *names]
    saved = {"sheet": sheet, "encoding": encoding, "separator": separator, "decimal": decimal}
    table = read_table(file, expect=expected, number=number, **saved)
    if names and not column:
        raise InputError(Problem("name the series, since the regressors are columns too", "--column"))
    chosen = select_columns(table, [*(column or ()), *names], conditions, skip_gaps, time, missing or ())
    series, others = chosen[: len(column or [1])], chosen[len(column or [1]) :]
    regressors = _continued(dict(zip(names, others, strict=True)), future or ())
    with redirect_stdout(sys.stderr):
        fits, failures = _fit_all(requests, series, transform, regressors)
        if fits and write_study:
            fits[0].write_study(write_study, overwrite=overwrite)
            log.info("wrote %s; `simstudy run` runs it", write_study)
    if fits:
        if plot:
            _draw(fits, plot)
        print(_written(fits, format, several=len(requests) > 1), end="")
    if failures:
        raise RunError("; ".join(failures))


def _methods(model: str, estimators: list[str], laws: list[str]) -> Iterator[dict[str, str]]:
    """The laws go to mle. Without mle they go to every estimator, which may refuse them."""
    from simstudy.empirical.request import default_estimator

    for kind in estimators or [default_estimator(model, bool(laws))]:
        if laws and (kind == "mle" or "mle" not in estimators):
            yield from ({"kind": kind, "law": name} for name in laws)
        else:
            yield {"kind": kind}


def _tests(arguments: Sequence[str]) -> dict[str, dict[str, str]]:
    """A test with a restriction is labelled by it, so that a kind can come twice."""
    tests = {}
    for kind, _, restriction in (map(str.strip, each.partition(":")) for each in arguments):
        if restriction:
            tests[f"{kind}: {restriction}"] = {"kind": kind, "restriction": restriction}
        else:
            tests[kind] = {}
    return tests


def _assign(table: dict[str, Any], argument: str) -> None:
    """Set a dotted key. The value is read as in TOML, and failing that as text."""
    key, text = pair("--option", argument)
    *path, last = key.split(".")
    for step in path:
        if not isinstance(table.get(step), dict):
            table[step] = {}
        table = table[step]
    try:
        table[last] = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        table[last] = text


def _requests(
    tables: list[dict[str, Any]], extras: dict[str, Any], plugins: Sequence[str], series: int
) -> list["Request"]:
    from simstudy.empirical.request import Request

    requests, at_fault = [], defaultdict[Problem, list[str]](list)
    for table in tables:
        try:
            requests.append(Request.checked(table, extras, plugins, series))
        except InputError as error:
            for problem in error.problems:
                if problem.key == "law" and problem.cause.startswith("unknown key"):
                    problem = Problem(f"{table['kind']} takes no law; give --estimator mle, or no --law", "--law")
                at_fault[problem].append(f"{table['model']} by {table['kind']}")
    if at_fault:  # a problem that only some of the fits have says which
        named = (p.under(file="" if len(fits) == len(tables) else "; ".join(fits)) for p, fits in at_fault.items())
        raise InputError(*named)
    return requests


def _continued(columns: dict[str, "Observations"], future: Sequence[str]) -> dict[str, "Floats"]:
    """The regressors, each followed by its values under --future."""
    import numpy as np

    found = {name: each.values for name, each in columns.items()}
    for name, text in (pair("--future", each) for each in future):
        if name not in found:
            raise InputError(Problem(unknown("regressor", name, found), "--future"))
        try:
            found[name] = np.append(found[name], np.asarray_chkfinite([float(each) for each in text.split(",")]))
        except ValueError:
            raise InputError(Problem(f"got {text!r}, expected numbers such as 0.5,0.7", "--future")) from None
    return found


def _fit_all(
    requests: list["Request"], series: list["Observations"], transform: str | None, regressors: dict[str, "Floats"]
) -> tuple[list["FitResult"], list[str]]:
    """One fit that fails does not cost the others."""
    from simstudy.empirical.fitting import carry_out

    fits, failures = [], []
    for request in requests:
        try:
            fits.append(carry_out(request, series, transform, regressors))
        except RunError as error:
            failures.append(str(error))
    return fits, failures


def _draw(fits: list["FitResult"], path: Path) -> None:
    from simstudy.render.figures.canvas import encoded

    for number, each in enumerate(fits, 1):
        target = path.with_stem(f"{path.stem}_{number}") if len(fits) > 1 else path
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(encoded(each.plot(), path.suffix[1:].lower()))
        log.info("wrote %s", target)


def _written(fits: list["FitResult"], format: Format, several: bool) -> str:
    if format is not Format.json:
        return fits[0].table(*fits[1:]).render(format.value)
    records = [each.to_dict() for each in fits]
    return json.dumps(records if several else records[0], indent=2, allow_nan=False) + "\n"


COMMANDS = {"fit": fit}
