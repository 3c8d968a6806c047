"""The figures of a cube: those that its study declares, the usual ones, and any that a reader asks for."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from simstudy.analysis.names import CELL, SETTINGS
from simstudy.analysis.selection import axes, description, designed, forecast_quantities, labels, regular, select
from simstudy.entries import by_array, split_entry
from simstudy.errors import InputError, unknown
from simstudy.render.figures import boxes, cells, curves, draws, published, regions
from simstudy.render.figures.scene import CrowdedError, Scene
from simstudy.render.naming import Naming
from simstudy.render.views import InapplicableError, NothingSelectedError, held, resolve
from simstudy.study.views import FigureSpec

log = logging.getLogger(__name__)

KINDS: dict[str, Callable[[Scene], Figure]] = {
    "histogram": draws.histogram,
    "qq": draws.qq,
    "zip": draws.zip_plot,
    "box": boxes.box,
    "power": curves.power,
    "curve": curves.curve,
    "pvalue": curves.pvalue,
    "size_power": curves.size_power,
    "esd": curves.esd,
    "lollipop": cells.lollipop,
    "nested_loop": cells.nested_loop,
    "heatmap": cells.heatmap,
    "region": regions.region,
    "published": published.published,
}


def plot(cube: xr.Dataset, name: str | None = None, **options: Any) -> Figure:
    """A matplotlib figure of a cube or of any selection of one.

    `name` is that of a figure in the study file, or a kind: histogram, qq, zip, box, power, curve, pvalue,
    size_power, esd, lollipop, nested_loop, heatmap or published. `options` are the keys of a figure in a study
    file, such as `where`.

        plot(cube.sel(n=400), "histogram").savefig("histogram.pdf")
    """
    cube = regular(cube)
    offered = usual_figures(cube) | {kind: {"kind": kind} for kind in KINDS} | description(cube).get("figures", {})
    name = name or options.get("kind")
    if name is None:
        raise InputError(f"name a figure or a kind of figure: {', '.join(offered)}")
    if name == "region" and offered[name] == {"kind": "region"}:
        raise InputError("a run computes a region: declare it in the study file, and run the study again")
    if name not in offered:
        raise InputError(unknown("figure", name, offered))
    try:
        return _draw(cube, name, offered[name], options)
    except CrowdedError as error:
        for where in _narrower(cube, name, options.get("where") or {}) if offered[name] == {"kind": name} else ():
            with suppress(CrowdedError, NothingSelectedError):
                figure = _draw(cube, name, {"kind": name, "where": where}, options)
                shown = ", ".join(f"{key} {label}" for key, [label] in where.items())
                log.warning("the figure has no room for every cell and shows %s; select others with where", shown)
                return figure
        raise error


def _narrower(cube: xr.Dataset, kind: str, where: Mapping[str, Any]) -> Iterator[dict[str, list[Any]]]:
    """Ever smaller selections, by the keys that `where` leaves open: the largest n, then the first of the others."""
    asked = axes(cube).choose(_of_labels(cube, where))
    first = _first_cell(select(cube, {key: kept for key, kept in asked.items() if key in CELL}))
    if kind not in ("histogram", "qq", "zip", "box"):
        del first["n"]
    keys = [key for key in first if key not in asked and cube.sizes[key] > 1]
    return ({key: first[key] for key in keys[:count]} for count in range(1, len(keys) + 1))


def _of_labels(cube: xr.Dataset, where: Mapping[str, Any]) -> dict[str, Any]:
    """A selection without its conditions on the level and the confidence."""
    return {key: wanted for key, wanted in where.items() if key not in SETTINGS or key in axes(cube).sweeps}


def _first_cell(cube: xr.Dataset) -> dict[str, list[Any]]:
    """The first scenario and innovation of the design, at their largest n."""
    scenario, innovation, _ = np.unravel_index(np.argmax(inside := designed(cube)), inside.shape)
    sizes = np.array(labels(cube, "n"))[inside[scenario, innovation]].tolist() or labels(cube, "n")
    first = {"innovation": [labels(cube, "innovation")[innovation]], "scenario": [labels(cube, "scenario")[scenario]]}
    return {"n": [max(sizes)]} | first


def default_figures(cube: xr.Dataset, **options: Any) -> Iterator[tuple[str, str, Figure]]:
    """The name, title and picture of the declared figures, or of the usual ones, that can be drawn."""
    cube = held(regular(cube))
    declared = description(cube).get("figures")
    for name, keys in (declared or usual_figures(cube, options.get("where") or {})).items():
        try:
            yield name, keys.get("title") or name, _draw(cube, name, keys, options, usual=not declared)
        except NothingSelectedError as error:
            if declared and isinstance(error, InapplicableError) and not options.get("where"):
                log.warning("figure %s is left out: %s", name, error)
        except CrowdedError as error:
            log.warning("figure %s is left out: %s", name, error)


def usual_figures(cube: xr.Dataset, where: Mapping[str, Any] | None = None) -> dict[str, dict[str, Any]]:
    """The figures of a study that declares none. Those of single cells show the first of the selection."""
    cube = select(cube, _of_labels(cube, where or {}))
    names = [name for name in labels(cube, "quantity") if name not in chain(*forecast_quantities(cube))]
    arrays = by_array(names)
    names = [name for name in names if split_entry(name)[0] not in arrays]
    shown, cell = {"quantity": names[:6]}, _first_cell(cube)
    first = shown | {key: cell[key] for key in ("scenario", "innovation")}
    largest = first | {"n": cell["n"], "estimator": labels(cube, "estimator")[:8]}
    figures: dict[str, dict[str, Any]] = {}
    if names:
        figures["histogram"] = {
            "kind": "histogram",
            "title": "The distribution of the estimates",
            "where": largest,
        }
        figures["bias"] = {"kind": "lollipop", "title": "Bias", "where": first}
        if cube.sizes["n"] > 1:
            figures["esd"] = {
                "kind": "esd",
                "title": "The spread of the estimates as n grows",
                "where": first,
            }
        if cube.sizes["scenario"] * cube.sizes["innovation"] > 1:
            figures["rmse"] = {"kind": "nested_loop", "title": "RMSE in every cell", "where": shown}
    if labels(cube, "test"):
        figures["power"] = {"kind": "power", "title": "Rejection rates"}
    if not labels(cube, "quantity"):
        where = largest | {"quantity": labels(cube, "test")[:6]}
        figures["statistics"] = {"kind": "histogram", "title": "The distribution of the statistics", "where": where}
    for array, entries in list(arrays.items())[:6]:
        where = first | {"quantity": entries}
        figures[f"curve_of_{array}"] = {"kind": "curve", "title": f"The mean of {array}", "where": where}
    return figures


def _draw(
    cube: xr.Dataset, name: str, declared: Mapping[str, Any], options: Mapping[str, Any], usual: bool = False
) -> Figure:
    spec = resolve(FigureSpec, cube, declared, options)
    return KINDS[spec.kind](Scene(name, cube, spec, Naming.of(cube, spec.labels), usual=usual))
