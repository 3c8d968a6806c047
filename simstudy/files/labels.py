"""Labels in a table's cells, which people and spreadsheets respell."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import islice

_WHOLE = re.compile(r"(\d+)[.,]0+")
_NOISE = re.compile(r"[\s_]|[.,;:]$")


def name_key(name: str) -> str:
    """What is left of a column's name without case, spaces and punctuation: Adj Close is adj_close."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_.\-]+", "", folded) or folded


def some(names: Iterable[object], most: int = 12) -> str:
    """The first few names, for a message."""
    first = [str(name)[:60] for name in islice(names, most + 1)]
    return ", ".join(first[:most] + ["…"] * (len(first) > most))


def without_zeros(cell: str) -> str:
    """1.0 as 1, since a spreadsheet may have taken a label for a number. 1.10 stays as it is."""
    return whole[1] if (whole := _WHOLE.fullmatch(cell)) else cell


def label_key(cell: str) -> str:
    """What spellings share that differ only in case, letter width, spacing, a last stop or zero decimals."""
    return _NOISE.sub("", without_zeros(unicodedata.normalize("NFKC", cell)).casefold())


def respelled(cells: Iterable[str], labels: Iterable[str]) -> list[str]:
    """Each cell as the label that it spells, if there is just one."""
    meant: dict[str, set[str]] = {}
    for label in labels:
        meant.setdefault(label_key(label), set()).add(label)
    return [min(found) if len(found := meant.get(label_key(cell), ())) == 1 else cell for cell in cells]
