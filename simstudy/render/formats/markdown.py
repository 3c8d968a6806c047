"""Tables in GitHub's Markdown. It has no spans, so inner headings and those of groups are rows in bold."""

import re
from collections.abc import Sequence

from simstudy.render.layout import Cell, Column, Link, Table, body, columns, header_rows, plain

# An underscore within a word, and a < or > beside a space, mean nothing to Markdown.
_SPECIAL = re.compile(r"[\\`*\[\]|~$#]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")
_TAG = re.compile(r"&(?=#?\w+;)|<(?! )|(?<! )>")
_LIST = re.compile(r"^(\d*)([-+=]|(?<=\d)[.)])(?=\s|$|[-=])")
_FIGURE_SPACE = "\u2007"


def escape(text: str) -> str:
    if isinstance(text, Link):
        return f"[{escape(text[:])}]({text.target})"
    text = _SPECIAL.sub(r"\\\g<0>", plain(text).strip())
    return _TAG.sub(lambda found: {"&": "&amp;", "<": "&lt;", ">": "&gt;"}[found[0]], text)


def paragraph(text: str) -> str:
    return _LIST.sub(r"\1\\\2", escape(text))


def write(table: Table) -> str:
    aligned = columns(table)
    headings = [[""] * len(aligned) for _ in header_rows(table)]
    for line, spans in zip(headings, header_rows(table), strict=True):
        for span in spans:
            line[span.start] = span.text
    lines = [_line([escape(text) for text in headings[0]])]
    lines.append(_line(["--:" if column.numeric else ":--" for column in aligned]))
    lines += [_line([_bold(text) for text in line]) for line in headings[1:]]
    for heading, rows in body(table):
        if heading:
            lines.append(_line([_bold(heading)] + [""] * (len(aligned) - 1)))
        lines += [_line([_cell(*each) for each in zip(cells, aligned, strict=True)]) for cells in rows]
    blocks = [_bold(table.title), "\n".join(lines), *map(paragraph, table.notes)]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _bold(text: str) -> str:
    return f"**{escaped}**" if (escaped := escape(text)) else ""


def _cell(cell: Cell, column: Column) -> str:
    if isinstance(cell, str):
        return escape(cell)
    text = column.aligned(cell, _FIGURE_SPACE).lstrip(_FIGURE_SPACE)
    return text.replace("*", r"\*") if cell else ""


def _line(cells: Sequence[str]) -> str:
    return "| " + " | ".join(cells) + " |"
