"""A study as plain data, from a TOML file or from a mapping built in Python."""

import math
import numbers
import os
import re
import reprlib
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from simstudy.errors import InputError, Problem, Problems
from simstudy.extend.members import part_name
from simstudy.files.text import read_text
from simstudy.study.labels import dotted
from simstudy.study.schema import MAX_DEPTH, MAX_FILE_BYTES, Table

_PLACE = re.compile(r"(.*) \(at line (\d+), column (\d+)\)", re.DOTALL)
_SYNTAX_HINTS = (
    (r"[“”‘’„]", 'use straight quotes (")'),
    ("\u00a0", "it has a no-break space; use a plain one"),
    (r"[\d\[ =]−\d|= *–\d", "use a plain minus sign (-)"),
    (r"[=\[,] *-?\.\d", "write 0.5, not .5"),
    (r"= *-?\d+,\d", "write 1000 and 0.5, without a comma; a list goes in [brackets]"),
    (r"= *(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r'= *"[^"]*\\', "write / for \\ in a path, or use 'single quotes'"),
    (r"\{[^}]*$", "a { table } must end on the line where it begins"),
    (r"= *(?!true|false|inf)[A-Za-z]", 'text goes in "quotes"'),
)


@dataclass(frozen=True)
class Document:
    """What the user wrote.

    Attributes:
        folder: where the files that it names are sought.
        objects: the parts that stood in a mapping. `table` has their names in their place.
    """

    table: Table
    folder: Path
    file: str = ""
    text: str = ""
    objects: list[Any] = field(default_factory=list)


def read_document(study: str | os.PathLike[str] | Mapping[str, Any], problems: Problems) -> Document:
    """Read a file or a mapping. Only a file that cannot be parsed raises; the rest goes to `problems`."""
    cleaner = _Cleaner(problems)
    if isinstance(study, Mapping):
        table = cleaner.plain(study)
        return Document(table, Path.cwd(), objects=cleaner.objects)
    path = Path(study)
    text = read_text(path, limit=MAX_FILE_BYTES)
    return Document(cleaner.plain(_parsed(text, str(path))), path.absolute().parent, str(path), text)


def _parsed(text: str, file: str) -> Table:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(Problem("the values are nested too deeply", file=file)) from None
    except ValueError as error:
        if not (place := _PLACE.fullmatch(str(error))):
            raise InputError(Problem(f"this is not valid TOML: {error}", file=file)) from None
        line = text.split("\n")[int(place[2]) - 1].strip()[:200]
        cause = f"this is not valid TOML: {place[1][0].lower()}{place[1][1:]} in {line!r}"
        hint = next((f"; {hint}" for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line)), "")
        raise InputError(Problem(cause + hint, f"line {place[2]}, column {place[3]}", file)) from None


@dataclass
class _Cleaner:
    """Turns values into those of JSON. None, and a value that is reported, are left out."""

    problems: Problems
    objects: list[Any] = field(default_factory=list)

    def plain(self, value: Any, path: tuple[str, ...] = (), depth: int = 0) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if depth > MAX_DEPTH:
            return self._refuse("the values are nested too deeply", path)
        if isinstance(value, Mapping):
            items = ((str(key), self.plain(inner, (*path, str(key)), depth + 1)) for key, inner in value.items())
            return {key: inner for key, inner in items if inner is not None}
        if isinstance(value, list | tuple | range):
            if len(value) > MAX_FILE_BYTES:
                return self._refuse(f"the list is longer than the limit of {MAX_FILE_BYTES:,}", path)
            return [each for inner in value if (each := self.plain(inner, path, depth + 1)) is not None]
        return self._scalar(value, path)

    def _scalar(self, value: Any, path: tuple[str, ...]) -> Any:
        if isinstance(value, str) and value in ("inf", "-inf") and path[0] == "estimators":
            return float(value)  # as `strict_json` wrote a bound
        if value is None or isinstance(value, bool | str):
            return value
        if isinstance(value, int):
            return value if abs(value) < 10**300 else self._refuse("the number is too large", path)
        if isinstance(value, numbers.Real):
            return self._refuse("got nan, expected a number", path) if math.isnan(value) else float(value)
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if hasattr(value, "isoformat"):
            return value.isoformat()
        if (name := part_name(value)) is not None:
            self.objects.append(value)
            return None if path == ("plugins",) else name
        hint = "; a function needs a decorator from simstudy.extend" if callable(value) else ""
        return self._refuse(f"{reprlib.repr(value)} is not a number, text, list, table or part{hint}", path)

    def _refuse(self, cause: str, path: tuple[str, ...]) -> None:
        self.problems.add(cause, dotted(*path))


def strict_json(value: Any) -> Any:
    """The value with infinities, which JSON lacks, as the texts "inf" and "-inf"."""
    if isinstance(value, (str, int, float)):
        return str(value) if isinstance(value, float) and not math.isfinite(value) else value
    if isinstance(value, Mapping):
        return {key: strict_json(inner) for key, inner in value.items()}
    return [strict_json(inner) for inner in value] if isinstance(value, list | tuple) else value
