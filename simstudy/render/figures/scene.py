"""What a figure shows, and how its rows fall into panels and series."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.analysis.names import KEYS, PLACE, SETTINGS
from simstudy.analysis.selection import axes
from simstudy.analysis.summary import measure
from simstudy.analysis.where import Axes as Keys
from simstudy.errors import InputError
from simstudy.render.figures.canvas import Canvas
from simstudy.render.naming import Naming
from simstudy.render.views import InapplicableError, query
from simstudy.study.views import FigureSpec

MOST_PANELS = 48
_WIDEST_INCHES = 13.6
Labels = dict[str, Any]


class CrowdedError(InputError):
    """The selection has too much for one figure."""


@dataclass
class Scene:
    """A regular cube and a figure's specification. `notes` gathers what is said beneath the figure."""

    name: str
    cube: xr.Dataset
    spec: FigureSpec
    naming: Naming
    notes: list[str] = field(default_factory=list)
    partial: bool = False
    usual: bool = False
    keys: Keys = field(init=False)
    unfolded: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.keys = axes(self.cube)

    def rows(self, measures: Sequence[str], called: str = "", levels: Sequence[float] = ()) -> pd.DataFrame:
        """The summary's rows, with a column for each sweep.

        With `called`, only the lack of them all is told. Of `levels`, a test need not have each.
        """
        summary = measure(self.cube, replace(query(self.spec, measures), level=levels or self.spec.level))
        told = summary.remarks.only(lambda cause: cause.ordinary or not (levels and cause.absent))
        self.partial, self.keys = summary.partial, summary.axes
        notes, remarks = self.naming.notes(summary), told.sentences(self.naming.text)
        self.notes += notes if summary.partial or len(notes) > 1 else []
        self.notes += [] if called or self.usual else remarks
        if summary.rows.empty:
            lack = f"the selection has no {called or ' or '.join(measures)} to draw"
            raise InapplicableError(". ".join([lack, *(each.rstrip(".") for each in remarks[:1] if not called)]))
        return self.swept(summary.rows.drop(columns=["carriers", "pull", "share", "slope"]))

    def true_rows(self) -> pd.DataFrame:
        """As `rows`, of the true values, where there are any."""
        return self.swept(measure(self.cube, query(self.spec, ["truth"])).rows[[*KEYS, "value"]])

    def swept(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows with a column for each sweep, which is NaN for a label that is not swept over it."""
        columns = {name: rows[along].map(at) for name, (along, at) in self.keys.sweeps.items()}
        return rows.assign(**{name: each.where(each != "") for name, each in columns.items() if name not in KEYS})

    def unfold(self, rows: pd.DataFrame, *shown: str) -> pd.DataFrame:
        """Where a swept name is shown, a label gives way to its stem, and its other swept names become keys."""
        placed = (*shown, *self.spec.series, *self.spec.panels)
        dimensions = dict.fromkeys(self.keys.dimension(key) for key in placed if key in self.keys.sweeps)
        self.unfolded = [key for along in dimensions for key in self.keys.along(along) if key not in shown]
        stems = {along: {each: self.keys.stem(along, each) for each in rows[along].unique()} for along in dimensions}
        return rows.assign(**{along: rows[along].map(each) for along, each in stems.items()})

    @property
    def listed(self) -> list[str]:
        """Those of level and confidence that are keys."""
        return [name for name in SETTINGS if isinstance(getattr(self.spec, name), tuple)]

    def named(self, keys: Labels) -> str:
        return ", ".join(filter(None, (self.naming.alone(key, label) for key, label in keys.items())))

    def series(self, rows: pd.DataFrame, *choices: Sequence[str]) -> list[str]:
        """The keys that make colours: those asked for, or else the first choice that varies."""
        if self.spec.series:
            return [key for key in self.spec.series if key in rows]
        varying = (
            [k for k in keys if k in rows and k not in self.spec.panels and rows[k].nunique() > 1] for keys in choices
        )
        return next(filter(None, varying), [])

    def panels(
        self,
        rows: pd.DataFrame,
        within: Sequence[str],
        size: tuple[float, float] = (2.7, 2.2),
        also: Sequence[str] = (),
    ) -> tuple[Canvas, list[tuple[Axes, Labels, pd.DataFrame]]]:
        """A panel for each combination of the keys that vary, but for those shown `within` a panel."""
        asked = [key for key in self.spec.panels if key not in within and key in rows]
        every = dict.fromkeys((*KEYS[:2], *also, *self.unfolded, *PLACE[2:], *self.listed))
        free = [key for key in every if key not in (*within, *asked) and key in rows]
        keys = []
        for key in free:  # one that the others settle, as a sweep settles its scenario, is not needed
            known = [each for each in (*asked, *within) if each in rows and each not in KEYS]
            known = [] if rows[[each for each in self.unfolded if each in rows]].isna().any(axis=None) else known
            if rows[key].nunique() > 1 and not (known and key in KEYS[:2] and _settles(rows, known, key)):
                keys.append(key)
        keys += asked
        parts = list(grouped(rows, keys))
        if len(parts) > MOST_PANELS:
            cause = f"this would make {len(parts):,} panels, and the limit is {MOST_PANELS}"
            raise CrowdedError(f"{cause}; select with where, on {' or '.join(keys)}")
        shared = self.naming.phrase({key: rows[key].iloc[0] for key in free if rows[key].nunique(dropna=False) == 1})
        self.notes.insert(0, f"For {shared}." if shared else "")
        canvas = Canvas(_places([labels for labels, _ in parts], _WIDEST_INCHES // size[0]), size)
        return canvas, [(axes, *part) for axes, part in zip(canvas.panels, parts, strict=True)]

    def finish(self, canvas: Canvas, *notes: str) -> Figure:
        title = self.spec.title + " (partial)" * self.partial
        return canvas.finish(title, [self.spec.note, *notes, *self.notes])


def _settles(rows: pd.DataFrame, known: list[str], key: str) -> bool:
    return len(rows.drop_duplicates([*known, key])) == len(rows.drop_duplicates(known))


def grouped(rows: pd.DataFrame, keys: Sequence[str]) -> Iterator[tuple[Labels, pd.DataFrame]]:
    """The rows by these keys, the first key outermost, and each key's labels in their order of appearance."""
    if not keys:
        yield {}, rows
        return
    for label, part in rows.groupby(keys[0], sort=False, dropna=False):
        for labels, inner in grouped(part, keys[1:]):
            yield {keys[0]: label} | labels, inner


def _places(panels: Sequence[Labels], most: float) -> list[tuple[int, int]]:
    """A row for each combination of the outer keys if such rows fit; otherwise an even wrap.

    A column has one label of the innermost key, unless that leaves the grid too wide or half empty.
    """
    outer = [tuple(map(str, labels.values()))[:-1] for labels in panels]
    inner = [tuple(map(str, labels.values()))[-1:] for labels in panels]
    rows, columns = list(dict.fromkeys(outer)), list(dict.fromkeys(inner))
    widest = max(map(outer.count, rows))
    if 1 < widest <= most and (len(rows) > 1 or widest <= 3):
        if len(columns) <= most and len(rows) * len(columns) < 2 * len(panels):
            return [(rows.index(row), columns.index(column)) for row, column in zip(outer, inner, strict=True)]
        return [(rows.index(row), outer[:i].count(row)) for i, row in enumerate(outer)]
    return wrapped(len(panels), most)


def wrapped(count: int, most: float) -> list[tuple[int, int]]:
    """The places of panels in rows of about equal length."""
    across = math.ceil(count / math.ceil(count / min(most, 3 if count <= 9 else 4)))
    return [divmod(i, across) for i in range(count)]
