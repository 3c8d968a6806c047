"""Checking the `[measures]`, `[tables]`, `[figures]` and `[labels]` of a study file against its labels."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from simstudy.analysis.names import KEYS, SETTINGS
from simstudy.analysis.offer import MAX_FORMULAS, Offer
from simstudy.analysis.where import ALL, Axes, spelled
from simstudy.errors import InputError, Problem, Problems, unknown
from simstudy.options import configure
from simstudy.study.views import FigureSpec, Labels, Spec, TableSpec, View, parse_entry

_NEEDS = {"baseline": "the estimator to compare with", "null": "the cells in which the null hypothesis holds"}
_OF_REPLICATIONS = ("histogram", "qq", "zip", "box", "pvalue", "size_power", "published", "region")


def read_view(kind: type[Spec], options: object, axes: Axes, offer: Offer) -> Spec:
    """Build a table's or figure's specification and check it against the labels, or report every problem."""
    if not isinstance(options, Mapping):
        raise InputError("expected a table of keys")
    pool = options.get("pool")
    view = configure(kind, {**options, "pool": [pool]} if isinstance(pool, str) else options)
    problems = Problems(_label_problems(view.labels, axes, offer))
    for key in ("where", "null"):
        with problems.at(key):
            axes.choose(getattr(view, key))
    if view.baseline and view.baseline not in axes.labels["estimator"]:
        problems.add(unknown("estimator", view.baseline, axes.labels["estimator"]), "baseline")
    for name in SETTINGS:
        if name in axes.sweeps and isinstance(getattr(view, name), tuple):
            problems.add(f"the study sweeps a {name} of its own, so this one cannot be a list", name)
    _check_keys(view, ("pool",), axes.keys, problems)
    if isinstance(view, TableSpec):
        _check_table(view, axes, offer, problems)
    elif isinstance(view, FigureSpec):
        _check_figure(view, axes, offer, problems)
    problems.raise_any()
    return view


def presentation_problems(document: Mapping[str, Any], axes: Axes, se_kinds: Sequence[str]) -> list[Problem]:
    """What is wrong with the `measures`, `tables`, `figures` and `labels` of a study file, under their full keys.

    That a region's `x` and `y` are parameters of the model is left to the caller.
    """
    problems = Problems()
    offer = sound_offer(document, axes, se_kinds, problems)
    with problems.at():
        shared = configure(View, {"labels": document.get("labels", {})})
        problems.extend(_label_problems(shared.labels, axes, offer))
    for section, kind in (("tables", TableSpec), ("figures", FigureSpec)):
        views = document.get(section, {})
        for name, options in views.items() if isinstance(views, Mapping) else ():
            with problems.at(f"{section}.{name}"):
                read_view(kind, options, axes, offer)
    return problems.found


def sound_offer(document: Mapping[str, Any], axes: Axes, se_kinds: Sequence[str], problems: Problems) -> Offer:
    """The study's measures. If one is at fault they keep their names alone, so that the other checks can go on."""
    offer, before = Offer.of(se_kinds, document, problems), len(problems.found)
    if len(offer.derived) > MAX_FORMULAS:
        problems.add(f"there are {len(offer.derived):,}, and the limit is {MAX_FORMULAS}", "measures")
    else:
        unread = {problem.key.split(".")[1] for problem in problems.found if "." in problem.key}
        for name in (name for name in offer.derived if name not in unread):
            problems.extend((Problem(cause) for cause in offer.faults(name, axes)), f"measures.{name}")
    if len(problems.found) == before:
        return offer
    return Offer.of(se_kinds, {"measures": dict.fromkeys(offer.derived, "0")})


def _label_problems(labels: Labels, axes: Axes, offer: Offer) -> Iterator[Problem]:
    if not labels:
        return
    valid = {key: [*map(str, each), *axes.stems.get(key, {}).values(), ALL] for key, each in axes.labels.items()}
    valid |= {key: [*map(spelled, values.values())] for key, (_, values) in axes.sweeps.items()}
    valid |= {"measure": list(offer.names), "heading": [*KEYS, *axes.sweeps, *SETTINGS]}
    for key, texts in labels.items():
        if key not in valid and key not in SETTINGS:
            yield Problem(unknown("key", key, valid), f"labels.{key}")
            continue
        for label in texts if key in valid else ():
            if label not in valid[key] and not (key == "measure" and label in offer):
                yield Problem(unknown(key, label, dict.fromkeys(valid[key])), f"labels.{key}")


def _check_keys(view: View, fields: Sequence[str], valid: Sequence[str], problems: Problems) -> None:
    placed = set()
    for name in fields:
        for key in getattr(view, name):
            if key not in valid:
                problems.add(unknown("key", key, valid), name)
            elif key in placed:
                problems.add(f"{key!r} is placed twice", name)
            placed.add(key)


def _check_measures(view: View, key: str, measures: Sequence[str], offer: Offer, problems: Problems) -> None:
    with problems.at(key):
        offer.check(measures)
        for name in measures:
            for setting in sorted(offer.settings(name) & _NEEDS.keys()):
                if not getattr(view, setting):
                    problems.add(f"{name} needs {_NEEDS[setting]}", setting)


def _check_table(table: TableSpec, axes: Axes, offer: Offer, problems: Problems) -> None:
    _check_keys(table, ("groups", "rows", "columns"), [*KEYS, *axes.sweeps, *SETTINGS], problems)
    for entry in table.measures:
        with problems.at("measures"):
            _check_measures(table, "measures", [name for name in parse_entry(entry)[::2] if name], offer, problems)
    with problems.at("digits"):
        offer.check(table.digits if isinstance(table.digits, dict) else ())


def _check_figure(figure: FigureSpec, axes: Axes, offer: Offer, problems: Problems) -> None:
    keys = [*axes.keys, *SETTINGS]
    _check_keys(figure, ("panels", "series"), keys, problems)
    _check_measures(figure, "measure", [figure.measure] * bool(figure.measure), offer, problems)
    for name in figure.relative:
        if name not in axes.labels["quantity"]:
            problems.add(unknown("quantity", name, axes.labels["quantity"]), "relative")
    for key, ends in (("x_range", figure.x_range), ("y_range", figure.y_range)):
        if ends and ends[0] >= ends[1]:
            problems.add("the first end must be below the second", key)
    if figure.pool and figure.kind in _OF_REPLICATIONS:
        problems.add(f"a {figure.kind} plot shows no measure that could be pooled", "pool")
    if figure.kind == "zip" and isinstance(figure.confidence, tuple) and len(figure.confidence) > 1:
        problems.add("a zip plot shows one confidence", "confidence")
    if figure.kind == "size_power" and not figure.null:
        problems.add(f"a size-power plot needs {_NEEDS['null']}", "null")
    if figure.kind == "region":
        for key in ("x", "y", "x_range", "y_range"):
            if not getattr(figure, key):
                problems.add("a region needs this key", key)
    else:
        for side, key in [*(("x", x) for x in figure.xs), *[("y", figure.y)] * (figure.kind == "heatmap")]:
            if key and key not in keys:
                problems.add(unknown("key", key, keys), side)
    if figure.kind in ("region", "heatmap") and (len(figure.xs) > 1 or figure.xs == (figure.y,)):
        what = "a region needs one parameter" if figure.kind == "region" else "a heat map needs one key"
        problems.add(f"{what} for x and another for y", "x")
