"""A table's columns with their names, and an account of the rows around it."""

import logging
import re

import numpy as np

from simstudy.errors import InputError
from simstudy.files.cells import Cells, Grid, Positions, Row, batches
from simstudy.files.dates import is_date
from simstudy.files.header import column_names, is_value, is_word
from simstudy.files.layout import Layout

log = logging.getLogger(__name__)

ROW_NAMES = "row names"
_MOST_NAMED = 6


def name_columns(grid: Grid, layout: Layout, file: str) -> dict[int, tuple[str, ...]]:
    """The names of each column that has a name or a value. One without a name goes by its position, from 1."""
    header, body = layout.top.header, layout.body
    if not len(body):
        raise InputError("there are no rows of data below the header")
    names = column_names(layout.top) if header else _commented_names(grid, int(body[0]), file)
    if header and _has_row_names(grid, header, body):
        log.info("%s: the header is one name short, so the first column is taken as R's row names", file)
        names.insert(0, (ROW_NAMES,))
    elif header:
        width = max(grid.width[row.place] for row in layout.top.levels)
        for place in body[grid.reach[body] > width][:1]:
            raise InputError(
                f"row {grid.numbers[place]} has {grid.reach[place]} cells, but the header in row {header.number} "
                f"has {width}; a cell that holds the separator needs quotation marks"
            )
    columns = {place: each for place, each in enumerate(names) if each[0]}
    if len(columns) < max(len(names), grid.reach[body].max()):
        for place in _filled_columns(grid, body):
            columns.setdefault(place, (str(grid.positions[place] if grid.positions else place + 1),))
    if not columns:
        raise InputError("the file is empty")
    return dict(sorted(columns.items()))


def _commented_names(grid: Grid, first: int, file: str) -> list[tuple[str, ...]]:
    """The names in a comment just above the first row, where numpy's savetxt puts them. Positions serve too."""
    start = int(grid.starts[grid.first[first]])
    above = grid.data[max(0, start - 2**16) : start].decode(errors="ignore").split("\n")[-2:-1]
    if grid.separator is None or not (above and above[0].startswith("# ")):
        return []
    names = [name.strip() for name in above[0][2:].split(grid.separator.strip(" ") or None)]
    if len(names) != grid.reach[first] or not all(map(is_word, names)):
        return []
    log.info("%s: the comment above the first row is taken to name the columns", file)
    return [(name, str(position)) for position, name in enumerate(names, 1)]


def _filled_columns(grid: Grid, body: Positions) -> list[int]:
    found = np.zeros(grid.reach[body].max(), dtype=bool)
    step = max(1, len(found) // 32)
    for batch in batches(len(body)):
        for rows in np.array_split(body[batch], step):
            reach = grid.reach[rows]
            columns = np.arange(reach.sum()) - np.repeat(np.cumsum(reach) - reach, reach)
            found[columns[Cells(grid, np.repeat(rows, reach), columns).filled()]] = True
        if found.all():
            break
    return np.flatnonzero(found).tolist()


def _has_row_names(grid: Grid, header: Row, body: Positions) -> bool:
    """Whether every row has a cell more than the header, and starts with a name of its own.

    A separator within each row's last number or first date would give that cell too, so those are ruled out.
    """
    width = grid.width[header.place]
    if not ((grid.width[body] == width + 1).all() and (grid.reach[body] > width).any()):
        return False
    sample = [grid.row(place) for place in body[:: max(1, len(body) // 50)]]
    if len({row.cell(0) for row in sample}) < len(sample):
        return False
    if grid.data[grid.starts[grid.first[body[0]]] - 1] == ord('"'):
        return True
    if is_date(sample[0].cell(0)) and re.search("date|time|day", header.cell(0), re.IGNORECASE):
        return False
    points = any(re.fullmatch(r"-?\d+\.\d+", row.cell(i)) for row in sample for i in range(1, width + 1))
    grouped = all(re.fullmatch(r"\d{3}(\.\d*)?", row.cells[-1]) for row in sample)
    return grid.separator != "," or (points and not grouped) or width == 1


def name_left_out(grid: Grid, layout: Layout, start: int, file: str, chosen: bool) -> None:
    """Say which rows are not read as data. Those that hold values get a warning, unless the table was `chosen`."""
    for note in grid.notes:
        log.info("%s: %s", file, note)
    if len(levels := layout.top.levels) > 1:
        log.info("%s: rows %d to %d are read as the header", file, levels[0].number, levels[-1].number)
    places = np.sort(layout.skipped)
    runs = [run for run in np.split(places, np.flatnonzero(np.diff(places) > 1) + 1) if len(run)]
    for run in runs if len(runs) <= _MOST_NAMED else [*runs[: _MOST_NAMED - 1], runs[-1]]:
        valued = any(sum(map(is_value, grid.row(place).cells)) > 1 for place in run[:100])
        level = logging.WARNING if valued else logging.INFO
        log.log(level, "%s: %s not read as data: %r", file, _span(grid, run[0], run[-1]), str(grid.row(run[0])))
    if len(runs) > _MOST_NAMED:
        log.info("%s: the header comes again at %d more places", file, len(runs) - _MOST_NAMED)
    if start:
        log.info("%s: %s above this table, and not read", file, _span(grid, 0, start - 1))
    if layout.end < len(grid):
        log.log(
            logging.INFO if chosen else logging.WARNING,
            "%s: the table ends at row %d; %s not read: another table starts there (%r), which --table chooses",
            file,
            grid.numbers[layout.body[-1]],
            _span(grid, layout.end, len(grid) - 1),
            str(grid.row(layout.end)),
        )


def _span(grid: Grid, first: int, last: int) -> str:
    return (
        f"row {grid.numbers[first]} is" if first == last else f"rows {grid.numbers[first]} to {grid.numbers[last]} are"
    )
