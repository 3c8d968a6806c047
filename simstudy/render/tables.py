"""The tables of a cube: those that its study declares, the usual ones, and any that a reader lays out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from simstudy.analysis.names import FORECAST_ERROR, FORECAST_LOSS, measure_names
from simstudy.analysis.selection import description, labels, regular
from simstudy.analysis.summary import measure
from simstudy.analysis.where import Axes
from simstudy.errors import InputError, unknown
from simstudy.render.layout import Table
from simstudy.render.pivot import pivot
from simstudy.render.views import NothingSelectedError, held, query, resolve
from simstudy.study.presentation import TableSpec, parse_entry

_ACCURACY = ["bias", "esd", "asd", "mean_se", "coverage", "rmse"]


def table(cube: xr.Dataset, name: str | None = None, **options: Any) -> Table:
    """A table of a cube or of any selection of one. It prints as text and displays in a notebook.

    `name` is that of a table in the study file. `options` are the keys of such a table, such as `rows`,
    `columns`, `measures` and `where`; they change the named table, or lay out a new one.

        table(cube, rows=["n"], columns=["estimator", "quantity"], measures=["bias (esd)"]).render("latex")
    """
    cube = regular(cube)
    if name is None:
        return _build(cube, "table", {"title": description(cube).get("title", "")}, options)
    offered = usual_tables(cube) | description(cube).get("tables", {})
    if name not in offered:
        raise InputError(unknown("table", name, offered))
    return _build(cube, name, offered[name], options)


def default_tables(cube: xr.Dataset, **options: Any) -> list[Table]:
    """The declared tables, or the usual ones, without those that show nothing of the selection."""
    cube = held(regular(cube))
    found = []
    for name, declared in (description(cube).get("tables") or usual_tables(cube)).items():
        try:
            found.append(_build(cube, name, declared, options))
        except NothingSelectedError:
            continue
    return found


def usual_tables(cube: xr.Dataset) -> dict[str, dict[str, Any]]:
    """The tables of a study that declares none."""
    quantities, tests = labels(cube, "quantity"), labels(cube, "test")
    scores = [name for name in quantities if FORECAST_ERROR.fullmatch(name)]
    losses = [name for name in quantities if FORECAST_LOSS.fullmatch(name)] if scores else []
    estimates = [name for name in quantities if name not in scores + losses]
    kinds: dict[str, tuple[list[str], dict[str, Any]]] = {
        "estimates": (estimates, {"measures": _accuracy(cube, estimates), "truth": True}),
        "tests": (tests, {"measures": ["rejection_rate"]}),
        "forecasts": (scores, {"measures": ["mspe"]}),
        "forecast_losses": (losses, {"measures": ["mean"]}),
    }
    study = description(cube).get("title", "")
    return {
        name: {
            "title": ": ".join(filter(None, (study, name.replace("_", " ")))),
            "where": {"quantity": shown},
        }
        | rest
        for name, (shown, rest) in kinds.items()
        if shown
    }


def _accuracy(cube: xr.Dataset, quantities: list[str] | None = None) -> list[str]:
    """The usual measures, led by the mean if a quantity has no true value to give it a bias."""
    if "truth" not in cube:
        return ["mean", *_ACCURACY]
    truth = cube["truth"].sel(quantity=quantities) if quantities else cube["truth"]
    return ["mean"] * bool(np.isnan(truth.values).all(axis=(0, 1)).any()) + _ACCURACY


def _build(cube: xr.Dataset, name: str, declared: Mapping[str, Any], options: Mapping[str, Any]) -> Table:
    asked = {key: value for key, value in options.items() if not isinstance(value, list | tuple) or value}
    where = dict(asked.pop("where", None) or {})
    if "measure" in where:
        offered = Axes({"measure": measure_names(labels(cube, "se_kind"))})
        asked["measures"] = offered.choose({"measure": where.pop("measure")})["measure"]
    if not declared.get("measures"):
        compared = ["relative_efficiency"] * bool(asked.get("baseline") or declared.get("baseline"))
        declared = {**declared, "measures": [*_accuracy(cube), *compared, "mspe", "rejection_rate"]}
    spec = resolve(TableSpec, cube, declared, asked | {"where": where})
    names = dict.fromkeys(each for entry in spec.measures for each in parse_entry(entry)[::2] if each)
    title = spec.title or ("" if name == "table" else name)
    return pivot(name, title, measure(cube, query(spec, list(names))), spec)
