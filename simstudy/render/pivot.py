"""Laying a summary out in groups, rows and columns."""

import math
from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Any

from simstudy.analysis.names import KEYS, SETTINGS
from simstudy.analysis.selection import true_values
from simstudy.analysis.summary import Summary
from simstudy.analysis.where import is_blank
from simstudy.render.entries import Entries, Place
from simstudy.render.layout import Row, Table
from simstudy.render.naming import Naming
from simstudy.render.views import InapplicableError
from simstudy.study.views import TableSpec, parse_entry

Texts = tuple[str, ...]
Orders = Mapping[str, Sequence[Any]]
_KEYS = (*KEYS, *SETTINGS)


def pivot(name: str, title: str, summary: Summary, spec: TableSpec, orders: Orders) -> Table:
    naming = Naming.of(summary.cube, spec.labels)
    entries = Entries(summary, spec, naming)
    if not entries.cells:
        reasons = " ".join(summary.remarks.sentences())
        raise InapplicableError(f"none of {', '.join(spec.measures)} applies to the selection. {reasons}".rstrip(". "))
    grid = _Grid(summary, spec, naming, list(entries.cells), orders)
    down, across = grid.axis(grid.groups, grid.rows), grid.axis((), grid.columns)
    cells = {(down[place], across[place]): cell for place, cell in entries.cells.items()}
    if len(cells) < len(entries.cells):  # labels with one text would share a cell, so they stay apart
        down, across = grid.axis(grid.groups, grid.rows, False), grid.axis((), grid.columns, False)
        cells = {(down[place], across[place]): cell for place, cell in entries.cells.items()}
    columns, size = list(dict.fromkeys(across.values())), len(grid.rows)
    rows = [
        Row([*row[1 : size + 1], *(cells.get((row, column), ()) for column in columns)], row[0])
        for row in dict.fromkeys(down.values())
    ]
    headers = [(naming.heading(key),) for key in grid.rows]
    levels = [i for i in range(1, len(grid.columns)) if any(column[i] for column in columns)]
    headers += [tuple(column[i] for i in (*levels, len(grid.columns))) for column in columns]
    notes = [spec.note, grid.legend(), *entries.notes, *naming.notes(summary)]
    if summary.partial:
        title = f"{title} (partial)".strip()
    return Table(name, title, headers, rows, size, [note for note in notes if note])


class _Grid:
    """Which keys go where, and the texts that they give each place."""

    def __init__(self, summary: Summary, spec: TableSpec, naming: Naming, places: list[Place], orders: Orders) -> None:
        self.summary, self.spec, self.naming, self.places = summary, spec, naming, places
        self.axes = known = summary.axes
        self.placed = {*spec.groups, *spec.rows, *spec.columns}
        self.unfolded = {known.dimension(key) for key in self.placed if key in known.sweeps}
        self.ranks = {key: {each: i for i, each in enumerate(dict.fromkeys(order))} for key, order in orders.items()}
        self.varying = [key for i, key in enumerate(_KEYS) if len({place[i] for place in places} - {None}) > 1]
        self.groups, self.rows, self.columns = self._layout()

    def _layout(self) -> tuple[Texts, Texts, Texts]:
        groups, rows, columns, placed = self.spec.groups, self.spec.rows, self.spec.columns, self.placed
        free = [key for dimension in self.varying for key in self._unplaced(dimension)]
        if not columns:
            columns = tuple(key for key in ("estimator", "quantity") if key in free)
            columns = columns or tuple(key for key in ("measure", "quantity", *KEYS) if key not in placed)[:1]
            if columns == ("estimator",) and "quantity" not in placed:
                columns += ("quantity",)
        if not placed and "measure" in free and "measure" not in columns:
            groups = tuple(key for key in ("scenario", "innovation") if key in free)
        rest, last = [key for key in free if key not in (*groups, *columns)], _KEYS[len(KEYS) - 1 :]
        rows = (*(key for key in rest if key not in last), *rows, *(key for key in rest if key in last))
        if not rows:
            spare = [key for key in ("n", "scenario", "quantity") if key not in (*groups, *columns)]
            rows = tuple(key for key in spare if self.naming.text(key, self._label(self.places[0], key)))[:1]
        return groups, rows, columns or ("measure",)

    def _unplaced(self, dimension: str) -> list[str]:
        """The keys that it takes, beside those placed, to tell the labels of a dimension apart."""
        if dimension not in self.unfolded:
            return [dimension] * (dimension not in self.placed)
        keys = [dimension, *self.axes.along(dimension)]
        places = list({place[KEYS.index(dimension)]: place for place in self.places}.values())

        def told_apart(by: list[str]) -> int:
            return len({tuple(str(self._label(place, key)) for key in by) for place in places})

        used = [key for key in keys if key in self.placed]
        if any(all(self._label(place, key) is None for key in used) for place in places):
            used.append(dimension)  # a label that has none of the placed values would go unnamed
        for key in keys:
            used += [key] * (told_apart([*used, key]) > told_apart(used))
        return [key for key in used if key not in self.placed]

    def _label(self, place: Place, key: str) -> Any:
        """Where a swept name is placed, a label gives way to its stem, unless it has a text of its own."""
        if key in self.axes.sweeps:
            along, values = self.axes.sweeps[key]
            return None if is_blank(value := values[place[KEYS.index(along)]]) else value
        label = place[_KEYS.index(key)]
        is_stem = key in self.unfolded and label not in self.naming.labels.get(key, {})
        return self.axes.stem(key, label) if is_stem else label

    def _rank(self, key: str, label: Any) -> float:
        """Labels keep the order in which they were asked for. Otherwise swept numbers ascend, and the rest stay."""
        if label is None:
            return math.inf
        if key in self.axes.sweeps and key not in self.ranks and not isinstance(label, str):
            return label
        if key not in self.ranks:
            order: Sequence[Any]
            if key in self.axes.sweeps:
                along, values = self.axes.sweeps[key]
                order = [values[each] for each in self.axes.labels[along]]
            elif key in self.axes.labels:
                order = [name for each in self.axes.labels[key] for name in (self.axes.stem(key, each), each)]
            else:
                order = self.spec.measures if key == "measure" else self.summary.query.values(key)
            self.ranks[key] = {each: i for i, each in enumerate(dict.fromkeys(order))}
        return self.ranks[key].get(label, math.inf)

    def _text(self, key: str, label: Any, alone: bool) -> str:
        if key != "measure":
            return self.naming.alone(key, label) if alone else self.naming.text(key, label)
        first, joint, second = parse_entry(label)
        form = {"": "{}", "(": "{} ({})", "±": "{} ± {}"}[joint]
        return form.format(*(self.naming.text(key, name) for name in (first, second)))

    def axis(self, groups: Texts, keys: Texts, merge: bool = True) -> dict[Place, tuple]:
        """For each place, in the axis's order: its group's heading and the text of each key."""
        every = (*groups, *keys)
        paths = {place: tuple(self._label(place, key) for key in every) for place in self.places}
        truths = self._truths(paths) if self.spec.truth and "quantity" in every else {}
        texts, text, ranked = {}, cache(partial(self._text, alone=keys is self.columns)), cache(self._rank)
        phrase = cache(lambda key, label: self.naming.phrase({key: label}))
        for path in set(paths.values()):
            labels = dict(zip(every, path, strict=True))
            own = {key: text(key, labels[key]) for key in every}
            heading = {key: phrase(key, labels[key]) for key in groups}
            heading |= {key: own[key] for key in groups if key == "measure"}
            for shown in (own, heading):
                if path in truths and "quantity" in shown:
                    shown["quantity"] += f" = {truths[path]:.4g}"
            rank = tuple(map(ranked, every, path))
            line = (", ".join(filter(None, heading.values())), *(own[key] for key in keys))
            texts[path] = rank, line if merge else (*line, rank)
        return {place: texts[paths[place]][1] for place in sorted(paths, key=lambda p: texts[paths[p]][0])}

    def _truths(self, paths: dict[Place, tuple]) -> dict[tuple, float]:
        """The true value of each row or column that has just one."""
        truth = true_values(self.summary.cube)
        found: dict[tuple, set[float]] = {}
        for place, path in paths.items():
            found.setdefault(path, set()).add(truth.get((*place[:3], place[4]), math.inf))
        return {path: min(each) for path, each in found.items() if len(each) == 1 and math.inf not in each}

    def _shared_stems(self, placed: set[str]) -> list[str]:
        """The test or array that all figures are of, if only its swept names are placed. Swept values likewise."""
        keys = [key for along in KEYS if along in self.unfolded & set(self.varying) for key in self.axes.along(along)]
        keys += [key for key in ("estimator", "quantity") if key in self.unfolded & set(self.varying)]
        return [key for key in keys if key not in placed and len({self._label(p, key) for p in self.places}) == 1]

    def legend(self) -> str:
        """What the headings leave unsaid: shared labels, the levels and the replications."""
        placed = {*self.groups, *self.rows, *self.columns}
        fixed = {k: label for k, label in zip(KEYS, self.places[0], strict=False) if k not in {*placed, *self.varying}}
        fixed |= {k: self._label(self.places[0], k) for k in self._shared_stems(placed)}
        entry = [self._text("measure", fixed.pop("measure"), False)] if "measure" in fixed else []
        rows, query, offer = self.summary.rows, self.summary.query, self.summary.offer
        parts = [
            *entry,
            self.naming.phrase(fixed),
            _replications(rows["replications"][rows["replications"] > 0].tolist()),
        ]
        shown = list(rows["measure"].unique())
        stems, settings = offer.bases(*shown), offer.settings(*shown) - (placed - set(self.axes.sweeps))
        if "confidence" in settings:
            parts.append(f"{100 * query.values('confidence')[0]:g}% intervals")
        if "level" in settings:
            parts.append(f"tests at the {100 * query.values('level')[0]:g}% level")
        if query.pool:
            parts.append(f"averages over {' and '.join(query.pool)}")
        baseline = self.naming.text("estimator", self.spec.baseline)
        if "relative_efficiency" in stems:
            parts.append(f"efficiency is the MSE of {baseline} over that of each estimator")
        if "mean_difference" in stems:
            parts.append(f"differences are from {baseline}, in the same samples")
        if self.spec.mcse:
            parts.append("Monte Carlo errors in brackets")
        line = "; ".join(filter(None, parts))
        return (line[0].upper() + line[1:] if line.startswith((*KEYS[:2], *KEYS[3:], "test ")) else line) + "." * bool(
            line
        )


def _replications(sizes: Sequence[int]) -> str:
    if not sizes:
        return ""
    least, most = min(sizes), max(sizes)
    return f"{least:,} to {most:,} replications" if least < most else f"{most:,} replication{'s' * (most > 1)}"
