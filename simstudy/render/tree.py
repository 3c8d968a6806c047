"""A report as a tree of Markdown pages, LaTeX tables and figures, fit to be kept in a repository.

The same cubes give the same bytes: nothing in the tree says when or where they were computed.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd
import xarray as xr

from simstudy.analysis.audit import joined, tally
from simstudy.analysis.export import to_csv
from simstudy.errors import InputError
from simstudy.render import listings
from simstudy.render.contents import Chapter, Image, audit_image, chapters, slug
from simstudy.render.formats.markdown import escape, paragraph
from simstudy.render.layout import Link, Row, Table, plain

PAGE = "README.md"
_MARK = "<!-- Written by `simstudy report --format markdown`; edits are lost when it runs again. -->\n"
_OWN_LINK = re.compile(r"(?<!\\)\]\(((?:[\w-]+/)?[\w-]+\.(?:md|tex|png|csv))\)")


def write_tree(cubes: Iterable[xr.Dataset], folder: Path) -> None:
    """Write the front page, `audit.csv` and a folder for each paper, in place of any earlier tree."""
    _check_ours(folder / PAGE)
    papers: dict[str, list[Chapter]] = {}
    for chapter in chapters(cubes, lasting=True):
        papers.setdefault(chapter.paper, []).append(chapter)
    for studies in papers.values():
        studies.sort(key=_first_table)
    audit = joined([each.audit for studies in papers.values() for each in studies])
    files: dict[Path, str | bytes] = {folder / PAGE: _page(_front(papers, audit))}
    if len(audit):
        rounded = {name: audit[name].map(lambda x: float(f"{x:.6g}")) for name in ("value", "mcse", "z")}
        files[folder / "audit.csv"] = to_csv(audit.assign(**rounded))
    for paper, studies in papers.items():
        beside: dict[str, str | bytes] = {}
        beside[PAGE] = _page(_paper(paper, studies, beside))
        files |= {folder / slug(paper) / name: content for name, content in beside.items()}
    _replace(folder, files)


def _first_table(chapter: Chapter) -> float:
    """Studies stand in the order of the paper's tables, and the others after them."""
    return pd.to_numeric(chapter.audit["table"], errors="coerce").fillna(1e9).to_numpy().min(initial=2e9)


def _page(blocks: Iterable[str]) -> str:
    return _MARK + "\n" + "\n\n".join(block.strip("\n") for block in blocks) + "\n"


def _is_ours(page: Path) -> bool:
    return page.is_file() and page.read_text(encoding="utf-8", errors="replace").startswith(_MARK)


def _check_ours(page: Path) -> None:
    if page.exists() and not _is_ours(page):
        raise InputError(f"{page} is not a page that simstudy wrote; move it, or choose another folder")


def _linked(page: Path) -> Iterator[Path]:
    """The files of an earlier tree."""
    if _is_ours(page):
        for name in set(_OWN_LINK.findall(page.read_text(encoding="utf-8", errors="replace"))) - {PAGE}:
            path = page.parent / name
            if path.name != PAGE or _is_ours(path):
                yield from (path, *(_linked(path) if path.name == PAGE else ()))


def _replace(folder: Path, files: dict[Path, str | bytes]) -> None:
    for path in files:
        if path.name == PAGE:
            _check_ours(path)
    stale = set(_linked(folder / PAGE)) - set(files)
    for path, content in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    for path in stale:
        path.unlink(missing_ok=True)


def _front(papers: dict[str, list[Chapter]], audit: pd.DataFrame) -> Iterator[str]:
    yield "# Results"
    if len(audit):
        total = tally(audit, []).iloc[0]
        yield (
            f"Of {total['cells']:,.0f} published cells, {total['agrees']:,.0f} agree with ours, "
            f"{total['differs']:,.0f} differ and {total['inconclusive']:,.0f} are inconclusive"
            + f"; for {total['unavailable']:,.0f} we have no figure" * bool(total["unavailable"])
            + f"; {total['undefined']:,.0f} are of a quantity that the paper does not define" * bool(total["undefined"])
            + ". [audit.csv](audit.csv) has every cell, and each paper's page lists those that differ, "
            "with their notes."
        )
        yield _with_links(replace(listings.verdict_table(audit, ["paper"]), title="", notes=())).render("markdown")
        yield from (
            "## By table",
            _with_links(replace(listings.verdict_table(audit), title="")).render("markdown"),
        )
    rows = [
        Row(
            [
                Link.to(f"{slug(paper)}/{PAGE}", paper),
                Link.to(f"{slug(paper)}/{PAGE}#{each.slug.lower()}", each.title),
                each.size,
            ]
        )
        for paper, studies in papers.items()
        for each in studies
    ]
    yield from (
        "## Studies",
        Table("", "", listings.headers("paper", "study", "size"), rows, 2).render("markdown"),
    )


def _with_links(table: Table) -> Table:
    """The verdicts, with each paper's name leading to its page. The last of several rows is the total."""
    papers = table.rows[: max(1, len(table.rows) - 1)]
    rows = [Row([Link.to(f"{slug(str(paper))}/{PAGE}", str(paper)), *rest]) for (paper, *rest), _ in papers]
    return replace(table, rows=[*rows, *table.rows[len(rows) :]])


def _paper(paper: str, studies: Sequence[Chapter], files: dict[str, str | bytes]) -> Iterator[str]:
    """The blocks of a paper's page. The files that it links to are added to `files`."""

    def picture(image: Image, name: str) -> str:
        files[f"{name}.png"] = image.png
        return f"![{escape(image.title)}]({name}.png)"

    audit = joined([each.audit for each in studies])
    yield f"# {escape(paper)}"
    contents = [f"- [{escape(each.title)}](#{each.slug.lower()})" for each in studies]
    yield "\n".join([*contents, *["- [Audit](#audit)"] * bool(len(audit)), f"- [All results](../{PAGE})"])
    for each in studies:
        yield from (f"## {each.slug}", paragraph(f"{each.title.rstrip('.')}: {each.size}."))
        if each.command:
            fence = "`" * max(3, each.command.count("`") + 1)
            yield f"{fence}console\n{plain(each.command)}\n{fence}"
        for table in each.tables:
            name = f"{each.slug}-{slug(table.name)}.tex"
            files[name] = table.render("latex")
            yield table.render("markdown").rstrip() + f" [LaTeX]({name})"
        yield from (picture(image, f"{each.slug}-{slug(image.name)}") for image in each.figures)
        yield from (table.render("markdown") for table in each.failures[1:])
    if len(audit):
        yield from ("## Audit", listings.verdict_table(audit).render("markdown"))
        yield from (picture(image, "audit") for image in [audit_image(audit)] if image)
        yield from (table.render("markdown") for table in listings.audit_tables(audit))
    versions = dict.fromkeys(str(each.provenance.rows[0].cells[1]) for each in studies)
    yield from ("## Versions", *map(paragraph, versions))
