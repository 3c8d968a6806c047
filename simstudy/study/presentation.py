"""The `[tables.<name>]`, `[figures.<name>]` and `[labels]` of a study file.

Each is a view of the summary, whose keys are scenario, innovation, n, estimator, quantity (a parameter,
a derived value or a test) and measure. A swept parameter, such as `df`, is a key too.

`where` selects, and its lists set the order. A condition is a value, a list, a pattern or a range:

    where = { quantity = ["ar1", "omega"], scenario = "garch_*", n = "200..1000", df = "..5" }

`labels` holds the text to show in place of a label: for the whole study under `[labels]`, or for one
table or figure. It is plain text, never markup. Write symbols in Unicode (η ~ 1.25 t₃, φ̂, √n, ≤), and they
are set properly in LaTeX too. Names such as omega, alpha1 and phi_plus show as ω, α₁ and φ₊ by themselves.

    [labels]
    quantity = { ar1 = "φ₁", lyapunov = "γ", wald = "Wald" }
    innovation.t3 = "η ~ 1.25 t₃"
    measure.esd = "SE"
    heading.scenario = "True values"      # the name of a key
"""

# ruff: noqa: RUF009 (`described` makes a field)

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, TypeAlias, TypeVar

from pydantic import Field

from simstudy.analysis.names import KEYS, check_measures, measure_names
from simstudy.analysis.where import Axes
from simstudy.errors import InputError, Problem, Problems, unknown
from simstudy.options import configure
from simstudy.study.schema import described

Condition: TypeAlias = str | int | float | tuple[str | int | float, ...]
Labels: TypeAlias = dict[str, dict[str, str]]
Probability: TypeAlias = Annotated[float, Field(gt=0, lt=1)]
Digits: TypeAlias = Annotated[int, Field(ge=0, le=15)]
Interval: TypeAlias = tuple[Annotated[float, Field(allow_inf_nan=False)], Annotated[float, Field(allow_inf_nan=False)]]
FigureKind: TypeAlias = Literal[
    "histogram", "qq", "power", "box", "region", "esd", "lollipop", "zip", "nested_loop", "published"
]
Spec = TypeVar("Spec", bound="View")

_ENTRY = re.compile(r"\s*(\w+)\s*(?:\(\s*(\w+)\s*\)|(?:±|\+-)\s*(\w+))?\s*")


@dataclass(frozen=True)
class View:
    """The keys that tables and figures share."""

    title: str = described("The caption.", "")
    note: str = described("A remark below it.", "")
    where: dict[str, Condition] = described("What to show, and in which order.", {})
    labels: Labels = described("Text in place of labels, by key and label.", {})
    level: Probability = described("The level of the tests.", 0.05)
    confidence: Probability = described("The level of the confidence intervals.", 0.95)
    exclude: tuple[Literal["boundary", "not_converged"], ...] = described("Fits to leave out.", ())
    null: dict[str, Condition] = described("The cells in which the null hypothesis holds.", {})
    baseline: str = described("The estimator with which relative_efficiency compares.", "")


@dataclass(frozen=True)
class TableSpec(View):
    """A table. Keys nest from left to right, and the outer keys of `columns` span the inner ones.

        [tables.table1]                   # 0.0215 (0.232) under "φ₁ = 0.3", with a heading per law
        groups = ["innovation"]
        rows = ["n"]
        columns = ["scenario", "quantity"]
        measures = ["abs_bias (esd)"]     # or "mean ± made", or several: ["bias", "esd", "asd"]
        digits = { abs_bias = 4, esd = 3 }
        truth = true

        [tables.table4]                   # sizes outside their Monte Carlo band are marked
        rows = ["innovation", "n"]
        columns = ["scenario", "quantity"]
        measures = ["rejection_rate"]
        null = { scenario = "no_effect" }

    A key that is placed nowhere is left out if it has one value, and else added to the rows. A row or
    column to which nothing applies is dropped. Two labels with the same text share a row or column, which
    gives an "α₂ or β₁" column. Where theory gives no ASD, a dash stands, and a note says why.
    """

    groups: tuple[str, ...] = described("Keys whose labels head groups of rows.", ())
    rows: tuple[str, ...] = described("The keys of the rows.", ())
    columns: tuple[str, ...] = described("The keys of the columns.", ())
    measures: tuple[str, ...] = described('Measures, or pairs such as "bias (esd)" and "mean ± made".', ())
    digits: Digits | dict[str, Digits] | None = described("Decimals, for all measures or by measure.")
    mcse: bool = described("Show each Monte Carlo error, in brackets.", False)
    truth: bool = described("Show the true value beside the name of each quantity.", False)


@dataclass(frozen=True)
class FigureSpec(View):
    """A figure. There is a panel for each combination of `panels`, and a colour for each of `series`.

    Both have defaults that suit the kind, and any other key that varies makes more panels.

    histogram    √n(θ̂ − θ) against its normal limit
    qq           the quantiles of the estimates against normal ones
    power        rejection rates with Monte Carlo bands over `x`: a swept parameter, "n" or "scenario".
                 With x = ["alpha", "df"], each sweep has its own panels.
    box          the average of |θ̂ − θ| over the selected quantities; |θ̂/θ − 1| for those in `relative`
    region       where the Lyapunov exponent is negative, for each selected innovation, over the parameters
                 `x` and `y`. The first selected scenario gives the model and its other parameters.
    esd          the ESD against the ASD and the mean standard error, over n
    lollipop     `measure` with its Monte Carlo interval, by estimator
    zip          the confidence intervals, ranked by how far they are from the truth
    nested_loop  `measure` over all cells in one line
    published    the published values against ours

        [figures.figure1]
        kind = "region"
        x = "ar1"
        y = "alpha1"
        x_range = [-1.5, 1.5]
        y_range = [0, 4]
    """

    kind: FigureKind = field(kw_only=True, metadata={"description": "What to draw."})
    panels: tuple[str, ...] = described("The keys that make panels.", ())
    series: tuple[str, ...] = described("The keys that make colours.", ())
    measure: str = described("The measure of a power, lollipop or nested-loop plot.", "")
    relative: tuple[str, ...] = described("Quantities whose error in a box plot is relative.", ())
    x: str | tuple[str, ...] = described("What the horizontal axis shows.", ())
    y: str = described("The parameter on a region's vertical axis.", "")
    x_range: Interval | None = described("The ends of the horizontal axis.")
    y_range: Interval | None = described("The ends of the vertical axis.")

    @property
    def xs(self) -> tuple[str, ...]:
        return (self.x,) if isinstance(self.x, str) else self.x


def parse_entry(entry: str) -> tuple[str, str, str]:
    """An entry of `measures` as (first, "" or "(" or "±", second)."""
    if not (found := _ENTRY.fullmatch(entry)):
        raise InputError(f'cannot read {entry!r}; write a measure, "bias (esd)" or "mean ± made"')
    return found[1], "(" if found[2] else "±" if found[3] else "", found[2] or found[3] or ""


def read_view(kind: type[Spec], options: object, axes: Axes, se_kinds: Sequence[str]) -> Spec:
    """Build a table's or figure's specification and check it against the labels, or report every problem."""
    if not isinstance(options, Mapping):
        raise InputError("expected a table of keys")
    view = configure(kind, options)
    problems = Problems(_label_problems(view.labels, axes, se_kinds))
    for key in ("where", "null"):
        with problems.at(key):
            axes.choose(getattr(view, key))
    if view.baseline and view.baseline not in axes.labels["estimator"]:
        problems.add(unknown("estimator", view.baseline, axes.labels["estimator"]), "baseline")
    if isinstance(view, TableSpec):
        _check_table(view, axes, se_kinds, problems)
    elif isinstance(view, FigureSpec):
        _check_figure(view, axes, se_kinds, problems)
    problems.raise_any()
    return view


def presentation_problems(
    document: Mapping[str, Any],
    labels: Mapping[str, Sequence[Any]],
    sweeps: Mapping[str, Mapping[str, Mapping[str, float]]],
    se_kinds: Sequence[str],
) -> list[Problem]:
    """What is wrong with the `tables`, `figures` and `labels` of a study file, under their full keys.

    `labels` has those of scenario, innovation, n, estimator and quantity (tests included), and `sweeps`
    is `Study.sweeps`. That a region's `x` and `y` are parameters of the model is left to the caller.
    """
    axes = Axes(labels, {name: (along, at) for along, each in sweeps.items() for name, at in each.items()})
    problems = Problems()
    with problems.at():
        shared = configure(View, {"labels": document.get("labels", {})})
        problems.extend(_label_problems(shared.labels, axes, se_kinds))
    for section, kind in (("tables", TableSpec), ("figures", FigureSpec)):
        views = document.get(section, {})
        for name, options in views.items() if isinstance(views, Mapping) else ():
            with problems.at(f"{section}.{name}"):
                read_view(kind, options, axes, se_kinds)
    return problems.found


def _label_problems(labels: Labels, axes: Axes, se_kinds: Sequence[str]) -> Iterator[Problem]:
    valid = {key: [str(label) for label in each] for key, each in axes.labels.items()}
    valid |= {"measure": list(measure_names(se_kinds)), "heading": [*KEYS, *axes.sweeps]}
    for key, texts in labels.items():
        if key not in valid:
            yield Problem(unknown("key", key, valid), f"labels.{key}")
            continue
        for label in texts:
            if label not in valid[key]:
                yield Problem(unknown(key, label, valid[key]), f"labels.{key}")


def _check_keys(view: View, fields: Sequence[str], valid: Sequence[str], problems: Problems) -> None:
    placed = set()
    for name in fields:
        for key in getattr(view, name):
            if key not in valid:
                problems.add(unknown("key", key, valid), name)
            elif key in placed:
                problems.add(f"{key!r} is placed twice", name)
            placed.add(key)


def _check_needs(view: View, measures: Sequence[str], problems: Problems) -> None:
    if "relative_efficiency" in measures and not view.baseline:
        problems.add("relative_efficiency needs the estimator to compare with", "baseline")
    if "size_adjusted_power" in measures and not view.null:
        problems.add("size_adjusted_power needs the cells in which the null hypothesis holds", "null")


def _check_table(table: TableSpec, axes: Axes, se_kinds: Sequence[str], problems: Problems) -> None:
    _check_keys(table, ("groups", "rows", "columns"), [*KEYS, *axes.sweeps], problems)
    for entry in table.measures:
        with problems.at("measures"):
            measures = [name for name in parse_entry(entry)[::2] if name]
            check_measures(measures, se_kinds)
            _check_needs(table, measures, problems)
    with problems.at("digits"):
        check_measures(table.digits if isinstance(table.digits, dict) else (), se_kinds)


def _check_figure(figure: FigureSpec, axes: Axes, se_kinds: Sequence[str], problems: Problems) -> None:
    _check_keys(figure, ("panels", "series"), axes.keys, problems)
    with problems.at("measure"):
        check_measures(filter(None, [figure.measure]), se_kinds)
    _check_needs(figure, [figure.measure], problems)
    for name in figure.relative:
        if name not in axes.labels["quantity"]:
            problems.add(unknown("quantity", name, axes.labels["quantity"]), "relative")
    for key, ends in (("x_range", figure.x_range), ("y_range", figure.y_range)):
        if ends and ends[0] >= ends[1]:
            problems.add("the first end must be below the second", key)
    if figure.kind != "region":
        for key in figure.xs:
            if key not in axes.keys:
                problems.add(unknown("key", key, axes.keys), "x")
        return
    for key in ("x", "y", "x_range", "y_range"):
        if not getattr(figure, key):
            problems.add("a region needs this key", key)
    if len(figure.xs) > 1 or figure.xs == (figure.y,):
        problems.add("a region needs one parameter for x and another for y", "x")
