"""Labels, and the keys that name them."""

import json
import re
import reprlib
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

from simstudy.errors import Problems
from simstudy.study.schema import MAX_LABEL, Table

_MOST_LISTED = 12
_BARE_KEY = re.compile(r"[\w-]+", re.ASCII)
_UNPRINTABLE = {"Cc", "Cs", "Zl", "Zp"}
_REORDERING = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}
_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


@lru_cache(maxsize=1024)
def dotted(*names: str) -> str:
    """A key as TOML writes it, such as `scenarios."a.b".theta`."""
    return ".".join(
        name if _BARE_KEY.fullmatch(name) else json.dumps(name, ensure_ascii=not name.isprintable()) for name in names
    )


def abridged(labels: Sequence[object]) -> str:
    if len(labels) <= _MOST_LISTED:
        return ", ".join(map(str, labels))
    return f"{labels[0]}, {labels[1]}, …, {labels[-1]} ({len(labels):,} in all)"


def label_fault(label: str) -> str | None:
    """Why a text cannot be a label. Any that prints on one line can."""
    if not label.strip():
        return "a label cannot be blank"
    if len(label) > MAX_LABEL:
        return f"a label has at most {MAX_LABEL} characters; this one has {len(label)}"
    if label != label.strip():
        return "a label cannot begin or end with a space"
    for character in () if label.isprintable() else label:
        if unicodedata.category(character) in _UNPRINTABLE or unicodedata.bidirectional(character) in _REORDERING:
            return f"a label cannot hold the control character U+{ord(character):04X}"
    return None


def name_fault(name: str) -> str | None:
    """Why a text cannot be the name of a file on every system."""
    if fault := label_fault(name):
        return fault.replace("a label", "a name")
    if set(name) & set('/\\:*?"<>|') or name.startswith(".") or _DEVICES.fullmatch(name):
        return f"{name!r} cannot be the name of a file; use letters, digits, - and _"
    return None


def appearance(label: str) -> str:
    """What is equal for labels that a reader cannot tell apart."""
    if label.isascii():
        return label
    return unicodedata.normalize("NFC", "".join(c for c in label if unicodedata.category(c) != "Cf"))


def labelled(section: Mapping[str, Any], problems: Problems, *path: str) -> Iterator[tuple[str, Table]]:
    """The tables of a section such as `scenarios`, by label."""
    seen: dict[str, str] = {}
    for label, table in section.items():
        if fault := label_fault(label):
            problems.add(fault, dotted(*path, label[: MAX_LABEL + 1]))
        elif (twin := seen.setdefault(appearance(label), label)) != label:
            problems.add(f"{label!a} looks the same as the label {twin!a}", dotted(*path, label))
        elif not isinstance(table, dict):
            example = dotted(*path)
            cause = f"got {reprlib.repr(table)}, expected a table; keys go under a label, as in [{example}.mine]"
            problems.add(cause, dotted(*path, label))
        elif cut := next((key for key in table if key[:1].isdigit() and isinstance(table[key], dict)), None):
            example = dotted(*path, f"{label}.{cut}")
            problems.add(f"a label with a dot needs quotes, as in [{example}]", dotted(*path, label, cut))
        else:
            yield label, table


def is_number(value: object) -> bool:
    return isinstance(value, (int, float)) and not isinstance(value, bool)
