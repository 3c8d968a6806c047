"""The figures of a cube: those that its study declares, the usual ones, and any that a reader asks for."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from simstudy.analysis.names import FORECAST_ERROR, FORECAST_LOSS
from simstudy.analysis.selection import axes, description, labels, regular, select
from simstudy.errors import InputError, unknown
from simstudy.render.figures import boxes, curves, draws, published, regions
from simstudy.render.figures.scene import CrowdedError, Scene
from simstudy.render.naming import Naming
from simstudy.render.views import NothingSelectedError, held, resolve
from simstudy.study.presentation import FigureSpec

log = logging.getLogger(__name__)

KINDS: dict[str, Callable[[Scene], Figure]] = {
    "histogram": draws.histogram,
    "qq": draws.qq,
    "zip": draws.zip_plot,
    "box": boxes.box,
    "power": curves.power,
    "esd": curves.esd,
    "lollipop": curves.lollipop,
    "nested_loop": curves.nested_loop,
    "region": regions.region,
    "published": published.published,
}


def plot(cube: xr.Dataset, name: str | None = None, **options: Any) -> Figure:
    """A matplotlib figure of a cube or of any selection of one.

    `name` is that of a figure in the study file, or a kind: histogram, qq, zip, box, power, esd, lollipop,
    nested_loop or published. `options` are the keys of a figure in a study file, such as `where`.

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
    asked = axes(cube).choose(where)
    first = {"n": [max(labels(cube, "n"))]} if kind in ("histogram", "qq", "zip", "box") else {}
    first |= {key: labels(cube, key)[:1] for key in ("innovation", "scenario")}
    keys = [key for key in first if key not in asked and cube.sizes[key] > 1]
    return ({key: first[key] for key in keys[:count]} for count in range(1, len(keys) + 1))


def default_figures(cube: xr.Dataset, **options: Any) -> Iterator[tuple[str, str, Figure]]:
    """The name, title and picture of the declared figures, or of the usual ones, that can be drawn."""
    cube = held(regular(cube))
    declared = description(cube).get("figures")
    for name, keys in (declared or usual_figures(cube, options.get("where") or {})).items():
        try:
            yield name, keys.get("title") or name, _draw(cube, name, keys, options)
        except NothingSelectedError:
            continue
        except CrowdedError as error:
            log.warning("figure %s is left out: %s", name, error)


def usual_figures(cube: xr.Dataset, where: Mapping[str, Any] | None = None) -> dict[str, dict[str, Any]]:
    """The figures of a study that declares none. Those of single cells show the first of the selection."""
    cube = select(cube, where or {})
    names = [q for q in labels(cube, "quantity") if not (FORECAST_ERROR.fullmatch(q) or FORECAST_LOSS.fullmatch(q))]
    shown = {"quantity": names[:6]}
    first = shown | {key: labels(cube, key)[:1] for key in ("scenario", "innovation")}
    largest = first | {"n": [max(labels(cube, "n"))], "estimator": labels(cube, "estimator")[:8]}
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
    return figures


def _draw(cube: xr.Dataset, name: str, declared: Mapping[str, Any], options: Mapping[str, Any]) -> Figure:
    spec = resolve(FigureSpec, cube, declared, options)
    return KINDS[spec.kind](Scene(name, cube, spec, Naming.of(cube, spec.labels)))
