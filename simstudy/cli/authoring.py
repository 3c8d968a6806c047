"""Commands for writing a study: new, check, list and schema."""

import json
import logging
import shutil
import sys
import textwrap
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from simstudy.errors import Problems

log = logging.getLogger("simstudy")

_HEADINGS = {"study": "Bundled studies", "derived quantity": "Derived quantities"}


def new(
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="Default: standard output.")] = None,
) -> None:
    """Write a commented study file to start from."""
    from simstudy.study.starter import new_study

    text = new_study(file)
    if file is None:
        print(text, end="")
    else:
        log.info("Wrote %s. Edit it, then give it to `simstudy check` and `simstudy run`.", file)


def check(
    studies: Annotated[
        list[str], typer.Argument(metavar="STUDY...", help="A file, a folder, or a bundled study or paper.")
    ],
    replications: Annotated[
        int | None, typer.Option(metavar="R", help="Replications per cell, in place of the study's.")
    ] = None,
) -> None:
    """Validate studies; show cells, stationarity, time and size."""
    from simstudy.study import preview
    from simstudy.study.load import find_studies, load_study

    problems, files, loaded = Problems(), [], []
    for argument in studies:
        with problems.at():
            files += find_studies(argument)
    for file in dict.fromkeys(files):
        with problems.at(), redirect_stdout(sys.stderr):  # what a plug-in prints is no result
            loaded.append(load_study(file, replications=replications))
    problems.raise_any()
    for place, study in enumerate(loaded):
        with redirect_stdout(sys.stderr):
            result = preview.check(study)
        print("\n" * bool(place) + str(result), flush=True)
        for warning in result.warnings:
            log.warning("%s: %s", study.name, warning)


def list_() -> None:
    """List the bundled studies, models, laws, estimators and tests."""
    from simstudy.study.listing import catalogue

    width = min(shutil.get_terminal_size((110, 24)).columns, 140)
    sections = []
    for kind, rows in catalogue().groupby("kind", sort=False):
        lines, indent = [_HEADINGS.get(str(kind), f"{kind}s".capitalize())], 4 + max(map(len, rows["name"]))
        for name, options, description in rows[["name", "options", "description"]].itertuples(index=False):
            text = f"{description} [{options}]" if options else description
            first = f"  {name}".ljust(indent)
            lines.append(textwrap.fill(text, width, initial_indent=first, subsequent_indent=" " * indent) or first)
        sections.append("\n".join(lines))
    print("\n\n".join(sections))


def schema() -> None:
    """Print the JSON Schema of a study file, for editors."""
    from simstudy.study.json_schema import study_schema

    print(json.dumps(study_schema(), indent=1))


COMMANDS = {"new": new, "check": check, "list": list_, "schema": schema}
