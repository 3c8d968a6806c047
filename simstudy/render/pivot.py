"""Laying a summary out in groups, rows and columns."""

import math
from collections.abc import Sequence
from typing import Any

from simstudy.analysis.names import KEYS, is_rate, split_measure
from simstudy.analysis.selection import axes, true_values
from simstudy.analysis.summary import Summary
from simstudy.render.entries import Entries, Place
from simstudy.render.layout import Row, Table
from simstudy.render.naming import Naming
from simstudy.render.views import NothingSelectedError
from simstudy.study.presentation import TableSpec, parse_entry

Texts = tuple[str, ...]


def pivot(name: str, title: str, summary: Summary, spec: TableSpec) -> Table:
    naming = Naming.of(summary.cube, spec.labels)
    entries = Entries(summary, spec, naming)
    if not entries.cells:
        raise NothingSelectedError(f"none of {', '.join(spec.measures)} applies to the selection")
    grid = _Grid(summary, spec, naming, list(entries.cells))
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
    headers += [column[1 : len(grid.columns) + 1] for column in columns]
    notes = [spec.note, grid.legend(), *entries.notes, *naming.notes(summary)]
    if summary.partial:
        title = f"{title} (partial)".strip()
    return Table(name, title, headers, rows, size, [note for note in notes if note])


class _Grid:
    """Which keys go where, and the texts that they give each place."""

    def __init__(self, summary: Summary, spec: TableSpec, naming: Naming, places: list[Place]) -> None:
        self.summary, self.spec, self.naming, self.places = summary, spec, naming, places
        known = axes(summary.cube)
        self.sweeps = known.sweeps
        order = {**known.labels, "measure": spec.measures}
        order["quantity"] = spec.where.get("quantity") or order["quantity"]  # type: ignore[assignment]
        self.ranks = {key: {label: i for i, label in enumerate(each)} for key, each in order.items()}
        self.varying = [key for i, key in enumerate(KEYS) if len({place[i] for place in places}) > 1]
        self.groups, self.rows, self.columns = self._layout()

    def _layout(self) -> tuple[Texts, Texts, Texts]:
        groups, rows, columns = self.spec.groups, self.spec.rows, self.spec.columns
        placed = {*groups, *rows, *columns}
        free = [key for key in self.varying if key not in placed and not self._told_apart(key, placed)]
        if not columns:
            columns = tuple(key for key in ("estimator", "quantity") if key in free)
            columns = columns or tuple(key for key in ("measure", "quantity", *KEYS) if key not in placed)[:1]
            if columns == ("estimator",) and "quantity" not in placed:
                columns += ("quantity",)
        if not placed and "measure" in free and "measure" not in columns:
            groups = tuple(key for key in ("scenario", "innovation") if key in free)
        rest = [key for key in free if key not in (*groups, *columns)]
        rows = (*(key for key in rest if key != "measure"), *rows, *(key for key in rest if key == "measure"))
        if not rows and "n" not in (*groups, *columns):
            rows = ("n",)
        return groups, rows, columns or ("measure",)

    def _told_apart(self, key: str, placed: set[str]) -> bool:
        """Whether the sweeps that are placed tell the labels of this dimension from each other."""
        sweeps = [at for name, (along, at) in self.sweeps.items() if along == key and name in placed]
        labels = {place[KEYS.index(key)] for place in self.places}
        return len({tuple(str(at[label]) for at in sweeps) for label in labels}) == len(labels)

    def _label(self, place: Place, key: str) -> Any:
        if key in self.sweeps:
            along, values = self.sweeps[key]
            return values[place[KEYS.index(along)]]
        return place[KEYS.index(key)]

    def _rank(self, key: str, label: Any) -> float:
        return self.ranks[key][label] if key in self.ranks else math.inf if math.isnan(label) else label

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
        texts = {}
        for path in set(paths.values()):
            labels = dict(zip(every, path, strict=True))
            own = {key: self._text(key, labels[key], keys is self.columns) for key in every}
            heading = {key: self.naming.phrase({key: labels[key]}) for key in groups}
            heading |= {key: own[key] for key in groups if key == "measure"}
            for shown in (own, heading):
                if path in truths and "quantity" in shown:
                    shown["quantity"] += f" = {truths[path]:.4g}"
            rank = tuple(self._rank(key, labels[key]) for key in every)
            line = (", ".join(filter(None, heading.values())), *(own[key] for key in keys))
            texts[path] = rank, line if merge else (*line, rank)
        return {place: texts[paths[place]][1] for place in sorted(paths, key=lambda p: texts[paths[p]][0])}

    def _truths(self, paths: dict[Place, tuple]) -> dict[tuple, float]:
        """The true value of each row or column that has just one."""
        truth = true_values(self.summary.cube)
        found: dict[tuple, set[float]] = {}
        for place, path in paths.items():
            found.setdefault(path, set()).add(truth.get((*place[:2], place[4]), math.inf))
        return {path: min(each) for path, each in found.items() if len(each) == 1 and math.inf not in each}

    def legend(self) -> str:
        """What the headings leave unsaid: shared labels, the levels and the replications."""
        placed = {*self.groups, *self.rows, *self.columns}
        fixed = {k: label for k, label in zip(KEYS, self.places[0], strict=True) if k not in {*placed, *self.varying}}
        entry = [self._text("measure", fixed.pop("measure"), False)] if "measure" in fixed else []
        sizes = self.summary.rows["replications"]
        parts = [*entry, self.naming.phrase(fixed), _replications(sizes[sizes > 0].tolist())]
        stems = {split_measure(name)[0] for name in self.summary.rows["measure"].unique()}
        if "coverage" in stems:
            parts.append(f"{100 * self.spec.confidence:g}% intervals")
        if any(map(is_rate, stems - {"coverage"})):
            parts.append(f"tests at the {100 * self.spec.level:g}% level")
        if "relative_efficiency" in stems:
            baseline = self.naming.text("estimator", self.spec.baseline)
            parts.append(f"efficiency is the MSE of {baseline} over that of each estimator")
        if self.spec.mcse:
            parts.append("Monte Carlo errors in brackets")
        line = "; ".join(filter(None, parts))
        return (line[0].upper() + line[1:] if line.startswith(KEYS[:2] + KEYS[3:]) else line) + "." * bool(line)


def _replications(sizes: Sequence[int]) -> str:
    if not sizes:
        return ""
    least, most = min(sizes), max(sizes)
    return f"{least:,} to {most:,} replications" if least < most else f"{most:,} replication{'s' * (most > 1)}"
