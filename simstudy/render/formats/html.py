"""Tables in HTML."""

import re
from html import escape as _escape

from simstudy.render.layout import Cell, Column, Link, Span, Table, body, columns, header_rows, plain

STYLE = """\
.simstudy { margin: 1.5em 0; }
.simstudy figcaption { font-weight: 600; margin-bottom: .4em; overflow-wrap: anywhere; }
.simstudy .scroll { overflow-x: auto; background: no-repeat right / 1.2em 100%; background-attachment: local, scroll;
  background-image: linear-gradient(Canvas, Canvas), linear-gradient(to left, #0005, #0000); }
.simstudy table { border-collapse: collapse; border-block: 2px solid; font-variant-numeric: tabular-nums; }
.simstudy th, .simstudy td { padding: .15em .6em; text-align: left; vertical-align: top; font-weight: 400; }
.simstudy thead { border-bottom: 1px solid; }
.simstudy thead th { font-weight: 600; vertical-align: bottom; }
.simstudy .span { text-align: center; padding-bottom: 0; }
.simstudy .span span { display: block; border-bottom: 1px solid; padding-bottom: .15em; }
.simstudy .group { font-style: italic; padding-top: .6em; }
.simstudy .number { text-align: right; }
.simstudy td.number, .simstudy .short { white-space: pre; }
.simstudy .long { min-width: 11em; overflow-wrap: anywhere; }
.simstudy .note { font-size: .85em; margin: .3em 0 0; overflow-wrap: anywhere; }
.simstudy .mark { display: inline-block; width: 1ch; text-align: left; }
@media (max-width: 40em) {
  .simstudy table { font-size: .8em; }
  .simstudy th, .simstudy td { padding-inline: .35em; }
}
"""
_SHORT = 36
_MARK = re.compile("[*†]")


def escape(text: str) -> str:
    escaped = _escape(plain(text))
    return f'<a href="{_escape(text.target)}">{escaped}</a>' if isinstance(text, Link) else escaped


def write(table: Table, styled: bool = True) -> str:
    """A <figure>, with its own style unless the page has `STYLE`."""
    aligned = columns(table)
    *outer, inner = header_rows(table)
    lines = [f"<style>\n{STYLE}</style>"] * styled + ['<figure class="simstudy">']
    lines += [f"<figcaption>{escape(table.title)}</figcaption>"] * bool(table.title)
    lines.append('<div class="scroll" tabindex="0"><table>\n<thead>')
    lines += [f"<tr>{''.join(map(_span, spans))}</tr>" for spans in outer]
    classes = ["number" if column.numeric else _length(span.text) for column, span in zip(aligned, inner, strict=True)]
    heads = (f'<th scope="col" class="{classes[span.start]}">{escape(span.text)}</th>' for span in inner)
    lines.append(f"<tr>{''.join(heads)}</tr>\n</thead>")
    for heading, rows in body(table):
        lines.append("<tbody>")
        if heading:
            lines.append(f'<tr><th scope="rowgroup" class="group" colspan="{len(aligned)}">{escape(heading)}</th></tr>')
        lines += [f"<tr>{''.join(map(_cell, cells, aligned))}</tr>" for cells in rows]
        lines.append("</tbody>")
    lines.append("</table></div>")
    lines += [f'<p class="note">{escape(note)}</p>' for note in table.notes]
    return "\n".join([*lines, "</figure>\n"])


def _span(span: Span) -> str:
    text = f"<span>{escape(span.text)}</span>" if span.text else ""
    return f'<th class="span" colspan="{span.stop - span.start}">{text}</th>'


def _length(text: str) -> str:
    return "short" if len(text) <= _SHORT else "long"


def _cell(cell: Cell, column: Column) -> str:
    if isinstance(cell, str):
        return f'<td class="{_length(cell)}">{escape(cell)}</td>' if cell else "<td></td>"
    text = column.aligned(cell, "\u2007").lstrip("\u2007").replace("-", "−")
    marked = _MARK.sub(r'<span class="mark">\g<0></span>', _escape(text))
    return f'<td class="number">{marked}</td>'
