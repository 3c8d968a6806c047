"""A grid of panels with a title, a legend and notes, in colours that the colour-blind can tell apart."""

import io
import logging
import math
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, NullFormatter

from simstudy.render.layout import plain

log = logging.getLogger(__name__)

# Okabe and Ito's palette. Lines differ in marker and dashes too, so that they survive a grey print.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"
_MARKERS = "os^Dv<>P"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_LINE = 0.17
_CHARACTERS_PER_INCH = 13
_SMALL = 8
_MOST_LINES = 3
_LINE_IN_CHARACTERS = 2.0
_UPRIGHT = 18
_UNIT = re.compile(r"(?:\S+ = )?\([^()]*\),?|\S+ = \S+")
_LONGEST_UNIT = 34
_MISSING_GLYPH = re.compile(r"Glyph (\d+) .* missing from")


class Picture(Figure):
    """A figure that displays in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        return encoded(self, "png")


def encoded(figure: Figure, suffix: str, dpi: int = 150) -> bytes:
    """The figure as "png", "pdf" or "svg". The bytes hold no date, so that they can be reproduced."""
    metadata: dict[str, Any] = {
        "png": {"Software": None},
        "pdf": {"CreationDate": None},
        "svg": {"Date": None},
    }
    buffer = io.BytesIO()
    with mpl.rc_context({"svg.hashsalt": "simstudy", "pdf.fonttype": 42}), _glyphs_reported():
        figure.savefig(buffer, format=suffix, dpi=dpi, metadata=metadata[suffix])
    return buffer.getvalue()


@contextmanager
def _glyphs_reported() -> Iterator[None]:
    """One line for the characters that the font lacks, in place of matplotlib's warning for each."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _MISSING_GLYPH.pattern)
        yield
    missing: dict[str, None] = {}
    for each in caught:
        if found := _MISSING_GLYPH.match(str(each.message)):
            missing[chr(int(found[1]))] = None
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    if missing:
        log.warning("a figure's font lacks %s; name another as font.family in matplotlibrc", " ".join(missing))


def literal(text: str, room: int = 1000) -> str:
    """Text wrapped to about this many characters, which matplotlib will not read as mathematics.

    A short unit such as "n = 100" or "θ = (0.1, 0.5)" stays on one line.
    """
    text = plain(text)
    units = [unit for unit in _UNIT.findall(text) if len(unit) <= min(_LONGEST_UNIT, 1.3 * room)]
    for unit in units:
        text = text.replace(unit, unit.replace(" ", "\0"))
    room = max([room, *map(len, units)])
    text = re.sub(r"\S+", lambda word: _parted(word[0], room), text)
    return textwrap.fill(text, room).replace("\0", " ").replace("$", r"\$")


def _parted(word: str, room: int) -> str:
    """A word that is too long for a line, with spaces after the underscores at which it must break."""
    if len(word) <= room:
        return word
    return " ".join(re.findall(rf".{{1,{room}}}$|.{{1,{max(room - 1, 1)}}}_|.{{1,{room}}}", word))


def look(i: int) -> dict[str, Any]:
    """The style of the i-th line."""
    return {
        "color": PALETTE[i % len(PALETTE)],
        "marker": _MARKERS[i % len(_MARKERS)],
        "linestyle": _DASHES[i % len(_DASHES)],
        "markersize": 3.5,
        "linewidth": 1.2,
    }


def logarithmic(axes: Axes, side: str, low: float, high: float) -> None:
    """A log scale on the side "x" or "y", with plain numbers at its ticks."""
    axes.set(**{f"{side}scale": "log"})
    axis = axes.xaxis if side == "x" else axes.yaxis
    steps = (1, 1.5, 2, 3, 5, 7) if high < 6 * low else (1, 2, 5) if high < 60 * low else (1,)
    axis.set_major_locator(LogLocator(subs=steps, numticks=6))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def corner(axes: Axes, text: str, left: bool = False) -> None:
    """A remark in an upper corner of a panel."""
    x, side = (0.03, "left") if left else (0.99, "right")
    axes.text(x, 0.99, text, transform=axes.transAxes, ha=side, va="top", fontsize=7, color=GREY)


def _lines(text: str) -> int:
    return text.count("\n") + 1


def _own_labels(axis: Axis) -> list[Text]:
    """The tick labels that were set as text."""
    is_set = isinstance(axis.get_major_locator(), FixedLocator) and axis.get_scale() == "linear"
    return axis.get_ticklabels() if is_set else []


def _width(label: Text) -> float:
    """About how many inches a tick label is long."""
    return max(map(len, label.get_text().splitlines()), default=0) / (_CHARACTERS_PER_INCH + 2)


class Canvas:
    """Panels at these (row, column) places, each `size` inches wide and high."""

    def __init__(self, places: Sequence[tuple[int, int]], size: tuple[float, float] = (2.7, 2.2)) -> None:
        rows, columns = (max(each) + 1 for each in zip(*places, strict=True))
        grown = max(1.0, 5.4 / (columns * size[0]))
        self.width, self.height = columns * size[0] * grown, rows * size[1] * min(grown, 1.5)
        self.room = int(size[0] * grown * (_CHARACTERS_PER_INCH - 2))
        self.figure = Picture(layout="constrained")
        grid = self.figure.add_gridspec(rows, columns)
        self.panels = [self.figure.add_subplot(grid[place]) for place in places]
        self.places = places
        self.legend: dict[str, Artist] = {}
        for axes in self.panels:
            axes.spines[["top", "right"]].set_visible(False)
            axes.tick_params(labelsize=_SMALL)
            for axis in (axes.xaxis, axes.yaxis):
                axis.get_offset_text().set_fontsize(_SMALL)

    def leads(self, axes: Axes) -> bool:
        """Whether a panel is the first of its row."""
        row, column = self.places[self.panels.index(axes)]
        return column == min(across for down, across in self.places if down == row)

    def name(self, axes: Axes, title: str, x: str = "", y: str = "") -> None:
        """Give a panel its title and the names of its axes; the vertical one only once in a row."""
        axes.set_title(literal(title, self.room), fontsize=9)
        axes.set_xlabel(literal(x, self.room), fontsize=9)
        if self.leads(axes):
            axes.set_ylabel(literal(y, 28), fontsize=9)

    def ticks(self, axes: Axes, places: Sequence[float], texts: Sequence[str]) -> None:
        """Label places on the horizontal axis. Texts that have no room side by side stand upright, or are thinned."""
        axes.set_xticks([], minor=True)
        room = 0.9 * self.room / len(texts) if len(texts) else 0
        if max((len(word) for text in texts for word in text.split()), default=0) < room:
            wrapped = [textwrap.fill(plain(text), int(room)).replace("$", r"\$") for text in texts]
            if max(map(_lines, wrapped), default=0) <= _MOST_LINES:
                axes.set_xticks(places, wrapped)
                return
        lines = max(1, int(room / _LINE_IN_CHARACTERS))
        wrapped = [literal(text, max(_UPRIGHT, math.ceil(1.3 * len(text) / lines))) for text in texts]
        step = math.ceil(max(map(_lines, wrapped), default=1) * _LINE_IN_CHARACTERS / max(room, 1e-9))
        axes.set_xticks(list(places)[::step], wrapped[::step], rotation=90)

    def _crowding(self) -> tuple[float, float]:
        """The inches of width and of height that long labels take beyond the usual."""
        wider, taller = dict[int, float](), dict[int, float]()
        for (row, column), axes in zip(self.places, self.panels, strict=True):
            below = [
                _width(label) if label.get_rotation() else _LINE * (_lines(label.get_text()) - 1)
                for label in _own_labels(axes.xaxis)
            ]
            above = _LINE * max(0, _lines(axes.get_title()) + _lines(axes.get_xlabel()) - 3)
            taller[row] = max(taller.get(row, 0), above + max(below, default=0))
            wider[column] = max(wider.get(column, 0), *(_width(label) - 0.5 for label in _own_labels(axes.yaxis)), 0)
        return sum(wider.values()), sum(taller.values())

    def finish(self, title: str, notes: Sequence[str] = ()) -> Figure:
        wider, taller = self._crowding()
        self.width, self.height = self.width + wider, self.height + taller
        characters = int(self.width * _CHARACTERS_PER_INCH)
        title, note = (
            literal(title, characters - 2),
            literal(" ".join(filter(None, notes)), int(1.25 * characters)),
        )
        names = [literal(name, characters // 2) for name in self.legend]
        widest = max((len(line) for name in names for line in name.splitlines()), default=0)
        across = max(1, min(len(names), characters // (widest + 6)))
        legend = math.ceil(len(names) / across) * (0.2 * max((n.count("\n") + 1 for n in names), default=0))
        above = bool(title) * (0.1 + _LINE * (title.count("\n") + 1))
        below = bool(note) * (0.08 + 0.14 * (note.count("\n") + 1))
        total = above + self.height + legend + below + 0.05
        self.figure.set_size_inches(self.width, total)
        self.figure.set_layout_engine(
            "constrained", h_pad=0.07, rect=(0, (below + legend + 0.05) / total, 1, self.height / total)
        )
        self.figure.text(0.5, 1 - 0.07 / total, title, ha="center", va="top", fontsize=10)
        self.figure.text(0.08 / self.width, 0.05 / total, note, va="bottom", fontsize=7.5, color=GREY)
        if names:
            place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, below / total), "borderaxespad": 0}
            self.figure.legend(self.legend.values(), names, ncols=across, frameon=False, fontsize=8.5, **place)
        return self.figure
