"""Tables in LaTeX, which need booktabs alone. One too large for a page is continued in further floats."""

import re
from collections.abc import Iterator
from dataclasses import replace

from simstudy.render.formats.tex_text import escape
from simstudy.render.layout import (
    DASH,
    MARKS,
    Cell,
    Column,
    Number,
    Padded,
    Span,
    Table,
    body,
    columns,
    header_rows,
    panels,
    spelled,
)

# What a page of the article class holds at \footnotesize: points across, and lines down.
_ROOM, _LINES = 345, 49
_SCRIPT = 1.06  # how much more \scriptsize holds
_FLOATS = 10
_GAP, _DIGIT, _LETTER = 7, 4.25, 6.6
_POINTS = dict.fromkeys(".,:;'|il[] ", 2.6) | dict.fromkeys("()-ftrj₀₁₂₃₄₅₆₇₈₉*†", 3.4) | {"m": 7.1, "w": 6.2}
_TEXT_SHARE = 0.4


def write(table: Table) -> str:
    widths = _widths(table)
    cut = min((panels(table, widths, room) for room in (_ROOM, int(_SCRIPT * _ROOM))), key=len)
    prose = _points(" ".join((table.title, *table.notes))) / _ROOM
    parts = [page for panel in cut for page in _pages(panel, max(_LINES / 3, _LINES - prose))]
    size = _size(max(sum(_widths(part)) for part in cut), len(table.headers), len(table.rows))
    lines = ["% Needs \\usepackage{booktabs}."]
    for i, part in enumerate(parts):
        lines += [r"\clearpage"] * (i % _FLOATS == _FLOATS - 1)  # LaTeX holds only so many floats back
        lines += [r"\begin{table}[!htbp]", rf"\centering{size}"]
        title = escape(re.sub(r"^Table \w+[.:] ", "", table.title))
        if i:
            lines += [r"\addtocounter{table}{-1}", rf"\caption[]{{{title} (continued)}}"]
        else:
            lines += [rf"\caption{{{title}}}", rf"\label{{tab:{re.sub(r'[^A-Za-z0-9]+', '-', table.name)}}}"]
        lines += [r"\smallskip", *_tabular(part)]
        if table.notes and part is parts[-1]:
            notes = " ".join(map(_note, table.notes))
            lines.append(rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {notes}}}")
        lines.append(r"\end{table}")
    return "\n".join(lines) + "\n"


def _note(note: str) -> str:
    """A mark keeps to the words that explain it, and stands off from the note before."""
    mark, _, words = note.partition(" ")
    return rf"\hspace{{1em}}{escape(mark)}~{escape(words)}" if mark in ("*", "†", DASH) else escape(note)


def _size(points: int, columns: int, rows: int) -> str:
    """The font and the gap between columns: roomy for a small table, and tight for a large one."""
    if points + 5 * columns <= 0.88 * _ROOM and rows <= _LINES / 2:
        return r"\small"
    font = r"\footnotesize" if points <= _ROOM else r"\scriptsize"
    gap = min(6, max(3.2, (_GAP + (0.95 * _ROOM - points) / columns) / 2))
    return rf"{font}\setlength{{\tabcolsep}}{{{gap:.1f}pt}}"


def _points(text: str) -> int:
    """About how wide Computer Modern sets the text."""
    usual = (_DIGIT if each.isascii() and (each.isdigit() or each.islower()) else _LETTER for each in text)
    return round(sum(map(_POINTS.get, text, usual)))


def _widths(table: Table) -> list[int]:
    widest = int(_TEXT_SHARE * _ROOM)
    widths = []
    for i, (column, header) in enumerate(zip(columns(table), table.headers, strict=True)):
        cells = {header[-1], *(row.cells[i] for row in table.rows)}
        sizes = (min(_points(c), widest) if isinstance(c, str) else _points(_filled(c, column)) for c in cells)
        widths.append(max(sizes) + _GAP)
    for spans in reversed(header_rows(table)[:-1]):
        for text, start, stop in spans:
            widths[stop - 1] += max(0, min(_points(text), widest * (stop - start)) + _GAP - sum(widths[start:stop]))
    return widths


def _filled(cell: tuple[Number, ...], column: Column) -> str:
    return "".join("0" * (left + right) + spelled(number) for left, number, right in _numbers(cell, column))


def _numbers(cell: tuple[Number, ...], column: Column) -> list[Padded]:
    """A cell without its marks, which take no room."""
    return [each for slot, each in zip(column.room, column.padded(cell), strict=True) if slot != MARKS]


def _pages(table: Table, most: float) -> Iterator[Table]:
    """Parts of about equal length, cut between groups or outer row labels where one is near."""
    rows = list(table.rows)
    while (lines := len(rows) + 1.4 * len({row.group for row in rows})) > most:
        fits = max(1, int(len(rows) / -(-lines // most) + 0.5))
        changes = (lambda row: row.group, lambda row: row.cells[0])
        cuts = (i for key in changes for i in range(fits, fits // 2, -1) if key(rows[i]) != key(rows[i - 1]))
        cut = next(cuts, fits)
        yield replace(table, rows=rows[:cut])
        rows = rows[cut:]
    yield replace(table, rows=rows)


def _tabular(table: Table) -> Iterator[str]:
    aligned = columns(table)
    kinds = ["r" if column.numeric else "l" for column in aligned]
    yield from (rf"\begin{{tabular}}{{{''.join(kinds)}}}", r"\toprule")
    *outer, inner = header_rows(table)
    for spans in outer:
        yield " & ".join(_spanning(span, "c") for span in spans) + r" \\"
        yield " ".join(rf"\cmidrule(lr){{{span.start + 1}-{span.stop}}}" for span in spans if span.text)
    yield " & ".join(_text(span.text) for span in inner) + r" \\"
    yield r"\midrule"
    for i, (heading, rows) in enumerate(body(table)):
        yield from [r"\addlinespace"] * bool(i)
        if heading:
            yield _spanning(Span(heading, 0, len(aligned)), "l") + r" \\"
        yield from (" & ".join(map(_cell, cells, aligned)) + r" \\" for cells in rows)
    yield from (r"\bottomrule", r"\end{tabular}")


def _text(text: str, spanned: int = 1, side: str = "b") -> str:
    """Text in a cell, wrapped if it is long."""
    share = min(0.9, _TEXT_SHARE * spanned)
    if _points(text) <= share * _ROOM:
        return escape(text)
    return rf"\parbox[{side}]{{{share:.2f}\linewidth}}{{\raggedright\strut {escape(text)}\strut}}"


def _spanning(span: Span, side: str) -> str:
    size = span.stop - span.start
    return rf"\multicolumn{{{size}}}{{{side}}}{{{_text(span.text, size)}}}"


def _cell(cell: Cell, column: Column) -> str:
    if isinstance(cell, str):
        return _text(cell, side="t")
    padded = _numbers(cell, column)
    marks = "".join(rf"\rlap{{\textsuperscript{{{escape(each.after)}}}}}" for each in cell if each.slot == MARKS)
    numbers = "".join(
        _room(left * bool(i)) + _number(number) + _room(right) for i, (left, number, right) in enumerate(padded)
    )
    return numbers + marks if cell else ""


def _room(digits: int) -> str:
    return rf"\phantom{{{'0' * digits}}}" if digits else ""


def _number(number: Number | None) -> str:
    if number is None:
        return ""
    return escape(number.before + number.text.replace("e-", "e−") + number.after)
