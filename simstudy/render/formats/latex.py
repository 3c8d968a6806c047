"""Tables in LaTeX, which need booktabs alone. One too large for a page is continued in further floats."""

import re
from collections.abc import Iterator
from dataclasses import replace

from simstudy.render.formats.tex_text import escape
from simstudy.render.layout import (
    Cell,
    Column,
    Number,
    Span,
    Table,
    body,
    columns,
    header_rows,
    panels,
    width,
)

# What the article class holds, in characters across and lines down.
_SMALL, _ROOM, _LINES = 72, 86, 46
_GAP = 2
_WIDEST_TEXT = 38


def write(table: Table) -> str:
    widths = _widths(table)
    parts = [page for panel in panels(table, widths, _ROOM) for page in _pages(panel)]
    size = r"\small" if sum(widths) <= _SMALL else r"\footnotesize"
    lines = ["% Needs \\usepackage{booktabs}."]
    for i, part in enumerate(parts):
        lines += [r"\begin{table}[htbp]", rf"\centering{size}\setlength{{\tabcolsep}}{{3.5pt}}"]
        title = escape(re.sub(r"^Table \w+[.:] ", "", table.title))
        if i:
            lines += [r"\addtocounter{table}{-1}", rf"\caption[]{{{title} (continued)}}"]
        else:
            lines += [rf"\caption{{{title}}}", rf"\label{{tab:{re.sub(r'[^A-Za-z0-9]+', '-', table.name)}}}"]
        lines += [r"\smallskip", *_tabular(part)]
        if table.notes and part is parts[-1]:
            notes = " ".join(map(escape, table.notes))
            lines.append(rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {notes}}}")
        lines.append(r"\end{table}")
    return "\n".join(lines) + "\n"


def _widths(table: Table) -> list[int]:
    aligned = zip(columns(table), table.headers, strict=True)
    widths = [min(max(column.width, width(header[-1])), _WIDEST_TEXT) + _GAP for column, header in aligned]
    for spans in reversed(header_rows(table)[:-1]):
        for text, start, stop in spans:
            widths[stop - 1] += max(0, min(width(text), _WIDEST_TEXT) + _GAP - sum(widths[start:stop]))
    return widths


def _pages(table: Table) -> Iterator[Table]:
    """Parts of about equal length, cut between groups or outer row labels where one is near."""
    rows = list(table.rows)
    while (lines := len(rows) + 1.4 * len({row.group for row in rows})) > _LINES:
        fits = max(1, int(len(rows) / -(-lines // _LINES) + 0.5))
        changes = (lambda row: row.group, lambda row: row.cells[0])
        cuts = (i for key in changes for i in range(fits, fits // 2, -1) if key(rows[i]) != key(rows[i - 1]))
        cut = next(cuts, fits)
        yield replace(table, rows=rows[:cut])
        rows = rows[cut:]
    yield replace(table, rows=rows)


def _tabular(table: Table) -> Iterator[str]:
    aligned = columns(table)
    kinds = ["r" if c.numeric else "l" if c.width <= _WIDEST_TEXT else r"p{0.4\linewidth}" for c in aligned]
    yield from (rf"\begin{{tabular}}{{{''.join(kinds)}}}", r"\toprule")
    *outer, inner = header_rows(table)
    for spans in outer:
        yield " & ".join(_spanning(span, "c") for span in spans) + r" \\"
        yield " ".join(rf"\cmidrule(lr){{{span.start + 1}-{span.stop}}}" for span in spans if span.text)
    yield " & ".join(_heading(span.text, 1) for span in inner) + r" \\"
    yield r"\midrule"
    for i, (heading, rows) in enumerate(body(table)):
        yield from [r"\addlinespace"] * bool(i)
        if heading:
            yield _spanning(Span(heading, 0, len(aligned)), "l") + r" \\"
        yield from (" & ".join(map(_cell, cells, aligned)) + r" \\" for cells in rows)
    yield from (r"\bottomrule", r"\end{tabular}")


def _heading(text: str, spanned: int) -> str:
    if width(text) <= min(_ROOM, _WIDEST_TEXT * spanned):
        return escape(text)
    return rf"\parbox[b]{{{min(0.9, 0.3 * spanned):.1f}\linewidth}}{{{escape(text)}}}"


def _spanning(span: Span, side: str) -> str:
    size = span.stop - span.start
    return rf"\multicolumn{{{size}}}{{{side}}}{{{_heading(span.text, size)}}}"


def _cell(cell: Cell, column: Column) -> str:
    if isinstance(cell, str):
        return escape(cell)
    padded = list(column.padded(cell)) if cell else []
    return "".join(
        _room(left * bool(i)) + _number(number) + _room(right)
        for i, (left, number, right) in enumerate(padded)
    )


def _room(digits: int) -> str:
    return rf"\phantom{{{'0' * digits}}}" if digits else ""


def _number(number: Number | None) -> str:
    if number is None:
        return ""
    return escape(number.before + number.text.replace("-", "−") + number.after)
