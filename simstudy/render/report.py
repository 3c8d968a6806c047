"""One self-contained HTML page for some cubes."""

import base64
import os
import struct
from collections.abc import Iterable
from pathlib import Path

import xarray as xr
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from simstudy.analysis.audit import joined
from simstudy.render import listings
from simstudy.render.contents import audit_image, chapters
from simstudy.render.formats import html


def report(cubes: xr.Dataset | Iterable[xr.Dataset], path: str | os.PathLike[str]) -> None:
    """Write one offline HTML page with the design, tables, figures, audit, failures and provenance."""
    found = chapters([cubes] if isinstance(cubes, xr.Dataset) else cubes, lasting=False)
    audit = joined([each.audit for each in found])
    environment = Environment(
        loader=PackageLoader("simstudy.render"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "table": lambda table: Markup(html.write(table, styled=False)),
        "base64": lambda content: base64.b64encode(content).decode(),
        "pixels": lambda png: struct.unpack(">II", png[16:24]),
    }
    page = environment.get_template("report.html").render(
        title=found[0].title if len(found) == 1 else f"{len(found)} simulation studies",
        chapters=found,
        audit=audit,
        listings=listings,
        audit_image=audit_image,
        table_style=Markup(html.STYLE),
    )
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(page, encoding="utf-8", newline="\n")
