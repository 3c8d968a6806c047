"""What a study file can name."""

import inspect
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from simstudy.errors import Problems
from simstudy.extend.plugins import gather_plugins
from simstudy.options import option_fields
from simstudy.study.find import bundled_studies

_SECTIONS = {
    "models": "model",
    "laws": "law",
    "generators": "generator",
    "estimators": "estimator",
    "standard_errors": "standard error",
    "derived": "derived quantity",
    "tests": "test",
}


def catalogue() -> pd.DataFrame:
    """The bundled studies, and the parts that are built in or installed: kind, name, options, description."""
    return pd.DataFrame([*_studies(), *_parts()], columns=["kind", "name", "options", "description"])


def _studies() -> Iterator[tuple[str, str, str, str]]:
    for paper, paths in bundled_studies().items():
        yield "study", paper, "", f"All of {paper}_*"
        for path in paths:
            yield "study", path.stem, "", tomllib.loads(path.read_text("utf-8")).get("title", "")


def _parts() -> Iterator[tuple[str, str, str, str]]:
    parts = gather_plugins((), (), Path.cwd(), Problems()).parts
    for section, kind in _SECTIONS.items():
        for name, part in getattr(parts, section).items():
            options = inspect.signature(part).parameters if section == "models" else option_fields(part)
            paragraph = " ".join(inspect.cleandoc(part.__doc__ or "").partition("\n\n")[0].split())
            yield kind, name, ", ".join(options), re.split(r"(?<=\.) (?=[A-Z`])", paragraph)[0]
