"""The `[tables.<name>]`, `[figures.<name>]` and `[labels]` of a study file.

Each is a view of the summary, whose keys are scenario, innovation, n, estimator, quantity (a parameter,
a derived value or a test) and measure. A swept name, such as `df`, is a key too; so is the `index` of an
array, and a `level` or `confidence` that is a list.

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
from dataclasses import dataclass, field
from typing import Annotated, Literal, TypeAlias, TypeVar

from pydantic import Field

from simstudy.errors import InputError
from simstudy.study.schema import Probability, described

Condition: TypeAlias = str | bool | int | float | tuple[str | bool | int | float, ...]
Labels: TypeAlias = dict[str, dict[str, str]]
Levels: TypeAlias = Probability | Annotated[tuple[Probability, ...], Field(min_length=1)]
Digits: TypeAlias = Annotated[int, Field(ge=0, le=15)]
Interval: TypeAlias = tuple[Annotated[float, Field(allow_inf_nan=False)], Annotated[float, Field(allow_inf_nan=False)]]
FigureKind: TypeAlias = Literal[
    "histogram", "qq", "power", "box", "region", "esd", "lollipop", "zip", "nested_loop", "published",
    "curve", "heatmap", "pvalue", "size_power",
]  # fmt: skip
Spec = TypeVar("Spec", bound="View")

_NAME = r"((?:share_-)?[\w.]+)"
_ENTRY = re.compile(rf"\s*{_NAME}\s*(?:\(\s*{_NAME}\s*\)|(?:±|\+-)\s*{_NAME})?\s*")


@dataclass(frozen=True)
class View:
    """The keys that tables and figures share."""

    title: str = described("The caption.", "")
    note: str = described("A remark below it.", "")
    where: dict[str, Condition] = described("What to show, and in which order.", {})
    labels: Labels = described("Text in place of labels, by key and label.", {})
    level: Levels = described("The level of the tests. A list makes it a key.", 0.05)
    confidence: Levels = described("The level of the confidence intervals. A list makes it a key.", 0.95)
    exclude: tuple[Literal["boundary", "not_converged"], ...] = described("Fits to leave out.", ())
    null: dict[str, Condition] = described("The cells in which the null hypothesis holds.", {})
    baseline: str = described("The estimator with which relative_efficiency and mean_difference compare.", "")
    pool: tuple[str, ...] = described("Keys over which the measures are averaged.", ())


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

    A key that is placed nowhere is left out if it has one value, and else added to the rows. Where a
    swept name is placed, a label shows without its values: `ar` for `ar_0.5`. A row or column to which nothing
    applies is dropped. Two labels with the same text share a row or column, which gives an "α₂ or β₁" column.
    Where theory gives no ASD, a dash stands, and a note says why.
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
    curve        `measure` with Monte Carlo bands over `x`: by default, the mean over the `index` of an array
    heatmap      `measure` in colour over the keys `x` and `y`
    pvalue       the distribution function of the p-values, which is the diagonal for an exact test
    size_power   the power against the true size, which the cells of `null` give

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
    measure: str = described("The measure, for a kind that shows one.", "")
    relative: tuple[str, ...] = described("Quantities whose error in a box plot is relative.", ())
    x: str | tuple[str, ...] = described("What the horizontal axis shows.", ())
    y: str = described("What the vertical axis of a region or heat map shows.", "")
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
