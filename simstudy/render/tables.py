"""The tables of a cube: those that its study declares, the usual ones, and any that a reader lays out."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from simstudy.analysis.names import CELL, COMPARATIVE
from simstudy.analysis.query import Query
from simstudy.analysis.selection import axes, description, forecast_quantities, labels, offer, regular
from simstudy.analysis.summary import measure
from simstudy.analysis.where import is_blank
from simstudy.errors import InputError, unknown
from simstudy.render.layout import Table
from simstudy.render.naming import Naming
from simstudy.render.pivot import pivot
from simstudy.render.views import InapplicableError, NothingSelectedError, held, query, resolve
from simstudy.study.views import TableSpec, parse_entry

log = logging.getLogger(__name__)

_ACCURACY = ["bias", "esd", "asd", "mean_se", "coverage", "rmse"]
_DISTRIBUTION = ["mean", "esd", "quantile_0.05", "median", "quantile_0.95"]


def table(cube: xr.Dataset, name: str | None = None, **options: Any) -> Table:
    """A table of a cube or of any selection of one. It prints as text and displays in a notebook.

    `name` is that of a table in the study file. `options` are the keys of such a table, such as `rows`,
    `columns`, `measures` and `where`; they change the named table, or lay out a new one.

        table(cube, rows=["n"], columns=["estimator", "quantity"], measures=["bias (esd)"]).render("latex")
    """
    cube = regular(cube)
    if name is None:
        return _build(cube, "table", {"title": description(cube).get("title", "")}, options)
    if name in (declared := description(cube).get("tables", {})):
        return _build(cube, name, declared[name], options)
    if name not in (usual := usual_tables(cube)):
        raise InputError(unknown("table", name, usual | declared))
    return _build(cube, name, usual[name], options, usual=True)


def default_tables(cube: xr.Dataset, **options: Any) -> list[Table]:
    """The declared tables, or the usual ones, without those that show nothing of the selection."""
    cube = held(regular(cube))
    declared, found = description(cube).get("tables"), []
    for name, keys in (declared or usual_tables(cube)).items():
        try:
            found.append(_build(cube, name, keys, options, usual=not declared))
        except NothingSelectedError as error:
            is_told = declared or name == "tests" or name.startswith("measure_")
            if is_told and isinstance(error, InapplicableError) and not options.get("where"):
                log.warning("table %s is left out: %s", name, error)
    return found


def usual_tables(cube: xr.Dataset) -> dict[str, dict[str, Any]]:
    """The tables of a study that declares none. An array has its own, with a row for each index."""
    known, (scores, losses) = axes(cube), forecast_quantities(cube)
    estimates = [name for name in labels(cube, "quantity") if name not in scores + losses]
    bare = _bare_statistics(cube)
    kinds: dict[str, tuple[list[str], dict[str, Any]]] = {
        "estimates": (estimates, {"measures": _accuracy(cube, estimates), "truth": True}),
        "tests": ([name for name in labels(cube, "test") if name not in bare], {"measures": ["rejection_rate"]}),
        "statistics": (bare, {"measures": _DISTRIBUTION, "columns": ["measure"]}),
        "forecasts": (scores, {"measures": ["mspe"]}),
        "forecast_losses": (losses, {"measures": ["mean"]}),
    }
    index = next((key for key in ("quantity_index", "index") if known.dimension(key) == "quantity"), "")
    by_index = {"groups": [key for key in CELL if cube.sizes[key] > 1], "rows": [index], "truth": False}
    tables: dict[str, dict[str, Any]] = {}
    for kind, (shown, keys) in kinds.items():
        for label in shown:
            name, own = kind, keys
            if index and kind in ("estimates", "tests", "statistics") and not is_blank(known.sweeps[index][1][label]):
                name = f"{kind}_of_{known.stem('quantity', label)}"
                across = ["estimator"] * (cube.sizes["estimator"] > 1) + ["measure"]
                measures = ["truth"] * (kind == "estimates" and cube.sizes["estimator"] == 1) + keys["measures"]
                own = by_index | {"columns": across, "measures": measures}
            tables.setdefault(name, {"where": {"quantity": []}} | own)["where"]["quantity"].append(label)
    titles = {name: name.replace("_", " ", 2 if "_of_" in name else -1) for name in tables}
    for name in _own_measures(cube, {}):
        tables[f"measure_{name}"] = {"measures": [name]}
        titles[f"measure_{name}"] = Naming.of(cube, {}).text("measure", name)
    study = description(cube).get("title", "")
    return {name: {"title": ": ".join(filter(None, (study, titles[name])))} | keys for name, keys in tables.items()}


def _bare_statistics(cube: xr.Dataset) -> list[str]:
    """The tests that give a statistic, and no decision."""
    if not (tests := labels(cube, "test")):
        return []
    rows = measure(cube, Query(["mean", "rejection_rate"], {"quantity": tests}, usual=True)).rows
    measures = rows.groupby("quantity")["measure"].agg(set)
    return [name for name in tests if measures.get(name) == {"mean"}]


def _own_measures(cube: xr.Dataset, options: Mapping[str, Any]) -> list[str]:
    """The study's formulas, but for those that need a null or a baseline which is not given."""
    offered, lacking = offer(cube), {key for key in COMPARATIVE.values() if not options.get(key)}
    return [name for name in offered.derived if lacking.isdisjoint(offered.settings(name))]


def _accuracy(cube: xr.Dataset, quantities: list[str] | None = None) -> list[str]:
    """The usual measures, led by the mean if a quantity has no true value to give it a bias."""
    if "truth" not in cube:
        return ["mean", *_ACCURACY]
    truth = cube["truth"].sel(quantity=quantities) if quantities else cube["truth"]
    return ["mean"] * bool(np.isnan(truth.values).all(axis=(0, 1, 2)).any()) + _ACCURACY


def _build(
    cube: xr.Dataset, name: str, declared: Mapping[str, Any], options: Mapping[str, Any], usual: bool = False
) -> Table:
    asked = {key: value for key, value in options.items() if not isinstance(value, list | tuple) or value}
    where = dict(asked.pop("where", None) or {})
    if "measure" in where:
        asked["measures"] = offer(cube).choose(where.pop("measure"))
    usual = (usual and not name.startswith("measure_")) or not declared.get("measures")
    if not declared.get("measures"):
        given = {**declared, **asked}
        compared = ["relative_efficiency"] * bool(given.get("baseline"))
        measures = [*_accuracy(cube), *compared, "mspe", "rejection_rate", *_own_measures(cube, given)]
        declared = {**declared, "measures": measures}
    spec = resolve(TableSpec, cube, declared, asked | {"where": where})
    names = dict.fromkeys(each for entry in spec.measures for each in parse_entry(entry)[::2] if each)
    title = spec.title or ("" if name == "table" else name)
    summary = measure(cube, query(spec, list(names), usual and "measures" not in asked))
    return pivot(name, title, summary, spec, summary.axes.orders({**declared.get("where", {}), **where}))
