"""Commands that write files for a reader: plot and report."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from simstudy.cli.queries import (
    Baseline,
    Conditions,
    Confidence,
    Cubes,
    Exclude,
    Level,
    Null,
    Pool,
    Source,
    Words,
    asked,
    listed,
    open_cubes,
    words,
)
from simstudy.cli.sources import open_source, reads_results
from simstudy.errors import InputError, unknown


class ImageFormat(StrEnum):
    png = "png"
    pdf = "pdf"
    svg = "svg"


class PageFormat(StrEnum):
    html = "html"
    markdown = "markdown"


_KINDS = "histogram, qq, zip, box, power, curve, pvalue, size_power, esd, lollipop, nested_loop, heatmap or published"


@reads_results
def plot(
    source: Source,
    name: Annotated[
        str | None,
        Argument(metavar="[NAME]", help=f"A figure of the study (default: all), or a kind: {_KINDS}."),
    ] = None,
    out: Annotated[Path, Option(metavar="PATH", help="A folder, or the file of one figure.")] = Path(),
    format: Annotated[ImageFormat | None, Option(case_sensitive=False, help="Default: that of --out, or png.")] = None,
    where: Conditions = None,
    panels: Annotated[Words, words(metavar="KEYS", help="Keys that make panels.")] = None,
    series: Annotated[Words, words(metavar="KEYS", help="Keys that make colours.")] = None,
    x: Annotated[Words, words("--x", metavar="KEY", help="The horizontal axis of a curve or heat map.")] = None,
    y: Annotated[str | None, Option("--y", metavar="KEY", help="The vertical axis of a heat map.")] = None,
    measure: Annotated[str | None, Option(help="The measure, for a kind that shows one.")] = None,
    relative: Annotated[Words, words(metavar="QUANTITIES", help="Errors that a box plot takes as relative.")] = None,
    title: Annotated[str | None, Option(help="The title; '' for none.")] = None,
    level: Level = None,
    confidence: Confidence = None,
    exclude: Exclude = None,
    null: Null = None,
    baseline: Baseline = None,
    pool: Pool = None,
    **reading: Any,
) -> None:
    """Draw the study's figures, one of them, or any kind of figure, and print the files' names."""
    from simstudy.analysis.selection import description
    from simstudy.render import plots
    from simstudy.render.contents import slug
    from simstudy.render.figures.canvas import encoded

    suffix = _suffix(out, format)
    keys = {"panels": listed(panels), "series": listed(series), "x": listed(x), "relative": listed(relative)}
    keys |= {"measure": measure, "title": title, "baseline": baseline, "y": y, "pool": listed(pool)}  # type: ignore[dict-item]
    options = asked(where, exclude, null, level=level, confidence=confidence, **keys)
    cube = open_source(source, reading)
    if name is None:
        figures = {key: figure for key, _, figure in plots.default_figures(cube, **options)}
    else:
        figures = {name: plots.plot(cube, name, **options)}
    if not figures:
        raise InputError(f"no figure of the study shows this selection; name a kind: {_KINDS}")
    if _is_file(out) and len(figures) > 1:
        raise InputError(f"{out} holds one figure; name one of {', '.join(figures)}, or give --out a folder")
    for key, figure in figures.items():
        path = out if _is_file(out) else out / f"{slug(description(cube)['name'])}-{slug(key)}.{suffix}"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(encoded(figure, suffix))
        print(path)


def _is_file(out: Path) -> bool:
    return bool(out.suffix) and not out.is_dir()


def _suffix(out: Path, format: ImageFormat | None) -> str:
    if not _is_file(out):
        return (format or ImageFormat.png).value
    suffix = out.suffix[1:].lower()
    if suffix not in list(ImageFormat):
        raise InputError(f"{out}: {unknown('file type', suffix, ImageFormat)}")
    if format not in (None, suffix):
        raise InputError(f"{out} is not a {format} file; leave --format out, or name another file")
    return suffix


def report(
    cubes: Cubes,
    out: Annotated[
        Path | None, Option(metavar="PATH", help="Default: report.html; for markdown, the folder report.")
    ] = None,
    format: Annotated[
        PageFormat, Option(case_sensitive=False, help="One page, or a tree with LaTeX tables and figures.")
    ] = PageFormat.html,
) -> None:
    """Write the design, tables, figures, audit, failures and provenance of some cubes."""
    from simstudy.render import report as page
    from simstudy.render.tree import PAGE, write_tree

    if format is PageFormat.markdown:
        out = out or Path("report")
        if out.is_file():
            raise InputError(f"{out} is a file, and a Markdown report needs a folder")
        write_tree(open_cubes(cubes), out)
        print(out / PAGE)
        return
    out = out if out and _is_file(out) else (out or Path()) / "report.html"
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: the page needs a name that ends in .html; for Markdown, give --format")
    page.report(open_cubes(cubes), out)
    print(out)


COMMANDS = {"plot": plot, "report": report}
