"""What a report says of each cube, whatever its format."""

import hashlib
import json
import re
import shlex
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from simstudy.analysis.audit import compare
from simstudy.analysis.names import FIT
from simstudy.analysis.query import Query
from simstudy.analysis.selection import description, labels, regular
from simstudy.analysis.summary import measure
from simstudy.cube.read import failure_causes, warning_counts
from simstudy.errors import InputError
from simstudy.render.figures.canvas import encoded
from simstudy.render.figures.published import scatter
from simstudy.render.layout import Row, Table
from simstudy.render.listings import count, headers
from simstudy.render.naming import Naming
from simstudy.render.plots import default_figures
from simstudy.render.tables import default_tables
from simstudy.render.views import held

_MOST_ROWS = 30
_DPI = 120


@dataclass(frozen=True)
class Image:
    name: str
    title: str
    png: bytes


@dataclass(frozen=True, eq=False)
class Chapter:
    """One study. `slug` can stand in a file name or a link."""

    slug: str
    title: str
    paper: str
    size: str
    partial: bool
    design: Table
    tables: list[Table]
    figures: list[Image]
    audit: pd.DataFrame
    failures: list[Table]
    provenance: Table
    command: str
    text: str


def slug(name: str) -> str:
    """The name if it is safe in a path and a link; otherwise what is safe of it, and a digest."""
    if re.fullmatch(r"[A-Za-z0-9][\w-]{0,79}", name, re.ASCII):
        return name
    safe = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:40]
    return f"{safe}_{hashlib.sha256(name.encode()).hexdigest()[:6]}".lstrip("_")


def chapters(cubes: Iterable[xr.Dataset], lasting: bool) -> list[Chapter]:
    """A chapter for each cube.

    `lasting` ones are for a repository: they say nothing of when or where the run was, and a study that
    lays out its own tables gets no figures but those that it declares.
    """
    found: list[Chapter] = []
    for cube in cubes:
        name = slug(description(cube).get("name") or "study")
        while name in (each.slug for each in found):
            name += "_"
        found.append(_chapter(name, cube, lasting))
    if not found:
        raise InputError("there is no cube to report on")
    return found


def _chapter(name: str, original: xr.Dataset, lasting: bool) -> Chapter:
    cube, study = held(regular(original)), description(original)
    summary = measure(cube, Query(["rejection_rate"], usual=True))
    outcomes = summary.outcomes
    due = outcomes.iloc[:, len(FIT) :].sum(axis=1)
    span = f"{due.min():,}" + f" to {due.max():,}" * int(due.min() < due.max())
    cells = len(outcomes) // cube.sizes["estimator"]
    figures = () if lasting and study.get("tables") and not study.get("figures") else default_figures(cube)
    return Chapter(
        slug=name,
        title=(study.get("title") or name) + " (partial)" * summary.partial,
        paper=study.get("paper") or study.get("name") or name,
        size=f"{cells:,} cell{'s' * (cells > 1)} of {span} replications"
        + f", seed {study.get('seed')}" * ("seed" in study),
        partial=summary.partial,
        design=_design(cube),
        tables=default_tables(cube),
        figures=[Image(key, title, encoded(each, "png", _DPI)) for key, title, each in figures],
        audit=compare(cube),
        failures=list(_failures(original, outcomes)),
        provenance=_provenance(cube, lasting),
        command=_command(cube, lasting),
        text=study.get("text", ""),
    )


def audit_image(audit: pd.DataFrame) -> Image | None:
    if not audit["value"].notna().any():
        return None
    title = "Published values against ours"
    cells = audit.assign(measure=audit["measure"].replace(r"^quantile_0?\.[0-9]+$", "Quantiles", regex=True))
    return Image("published", title, encoded(scatter(cells, ["measure"], Naming({})).finish(title), "png", _DPI))


def _design(cube: xr.Dataset) -> Table:
    study = description(cube)
    rows = [Row(["n", ", ".join(map(str, labels(cube, "n")))])] if any(labels(cube, "n")) else []
    for key in ("scenario", "innovation", "estimator"):
        names, options = [name for name in labels(cube, key) if name], study.get(f"{key}s", {})
        rows += [Row([name, _settings(options.get(name, {}))], f"{key.capitalize()}s") for name in names[:_MOST_ROWS]]
        if len(names) > _MOST_ROWS:
            rows.append(Row(["…", f"and {len(names) - _MOST_ROWS:,} more"], f"{key.capitalize()}s"))
    return Table("design", "", headers("Label", "Settings"), rows, 1)


def _settings(options: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {_spelled(value)}" for key, value in options.items() if value not in (None, {}, []))


def _spelled(value: Any) -> str:
    if isinstance(value, Mapping):
        bare = (key if each == {} else _settings({key: each}) for key, each in value.items())  # a test without options
        return f"{{{', '.join(filter(None, bare))}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_spelled, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else value if isinstance(value, str) else json.dumps(value)


def _failures(cube: xr.Dataset, outcomes: pd.DataFrame) -> Iterator[Table]:
    totals = outcomes.groupby("estimator", sort=False)[list(outcomes.columns[len(FIT) :])].sum()
    shown = [name for name in totals if name != "pending" or totals[name].any()]
    rows = [Row([str(name), *map(count, row[shown])]) for name, row in totals.iterrows()]
    yield Table("fits", "How the fits ended", headers("Estimator", *(n.replace("_", " ") for n in shown)), rows, 1)
    for name, title, found in (
        ("cause", "Why fits failed", failure_causes(cube) if totals["failed"].any() else None),
        ("warning", "Warnings", warning_counts(cube)),
    ):
        if found is not None and len(found):
            counts = found.groupby(["estimator", name])["count"].sum().sort_values(ascending=False, kind="stable")
            rows = [Row([estimator, text, count(size)]) for (estimator, text), size in counts[:_MOST_ROWS].items()]
            notes = [f"{len(counts) - _MOST_ROWS:,} rarer ones are not listed."] * (len(counts) > _MOST_ROWS)
            yield Table(name, title, headers("Estimator", name.capitalize(), "Fits"), rows, 1, notes)


def _provenance(cube: xr.Dataset, lasting: bool) -> Table:
    versions = ", ".join(f"{name} {version}" for name, version in cube.attrs.get("versions", {}).items())
    rows = [Row(["Versions", versions or "not recorded"])]
    for run in cube.attrs.get("runs", [])[-_MOST_ROWS:] if not lasting else ():
        said = f"{run['fits']:,} fits in {run['seconds']:,.1f} s on {run['platform']}; {run['outcome']}"
        redone = f"; redone for {', '.join(run['overwritten'])}" * bool(run["overwritten"])
        rows.append(Row(["Run", f"{run['started']}: {said}{redone}"]))
    return Table("provenance", "", headers("Item", "Record"), rows, 1)


def _command(cube: xr.Dataset, lasting: bool) -> str:
    """Both numbers are spelled out, since flags may have replaced those of the file."""
    study = description(cube)
    if not study.get("text"):
        return ""
    file = study["name"] if lasting else f"{study['name']}.toml"
    file = f"./{file}" if file.startswith("-") else file
    return shlex.join(
        ["simstudy", "run", file, "--replications", str(study["replications"]), "--seed", str(study["seed"])]
    )
