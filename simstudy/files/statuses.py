"""How each row of a result file says that its fit ended."""

import logging

import numpy as np

from simstudy.errors import unknown
from simstudy.files.cells import Positions
from simstudy.files.labels import name_key, without_zeros
from simstudy.files.numbers import is_missing
from simstudy.files.table import Table
from simstudy.fit_status import Status

log = logging.getLogger(__name__)

_WORDS = {
    Status.OK: "ok converged success successful done",
    Status.BOUNDARY: "boundary singular",
    Status.NOT_CONVERGED: "notconverged nonconverged unconverged noconvergence nonconvergence maxiter",
    Status.FAILED: "failed fail failure error",
    Status.PENDING: "pending",
}
_BY_WORD = {word: status for status, words in _WORDS.items() for word in words.split()}
_TRUE, _FALSE = ("true", "t", "yes", "wahr", "vrai"), ("false", "f", "no", "falsch", "faux")


def read_statuses(table: Table, column: str) -> Positions:
    """Each row's status, or −1 where the cell is empty."""
    codes, texts = table.column(column).distinct()
    found = [_status(name_key(without_zeros(text)), name_key(column)) if not is_missing(text) else -1 for text in texts]
    names = [status.name.lower() for status in Status]
    advice = "; or name the column converged (1 is ok) or rc (0 is ok), or give --column status=none"
    odd = np.array([status is None for status in found])
    table.reject_where(column, odd[codes], lambda i: unknown("status", texts[codes[i]], names) + advice)
    meant = {text: names[status] for text, status in zip(texts, found, strict=True) if status and status > 0}
    if guessed := [f"{text} as {name}" for text, name in meant.items() if name_key(text) != name_key(name)]:
        log.info("%s: in column %s, reading %s", table.file, column, ", ".join(guessed[:10]))
    return np.array(found, dtype=np.int8)[codes]


def _status(word: str, column: str) -> Status | None:
    """R's `optim` has convergence 0, and Stata the return code 0, where all went well."""
    if word in _BY_WORD:
        return _BY_WORD[word]
    if word.isdigit() and column in ("convergence", "rc"):
        return Status.OK if not int(word) else Status.FAILED if column == "rc" else Status.NOT_CONVERGED
    if word not in (*_TRUE, *_FALSE, "0", "1") or (word.isdigit() and column == "status"):
        return None
    holds = word in (*_TRUE, "1")
    if any(part in column for part in ("fail", "error")):
        return Status.FAILED if holds else Status.OK
    if "conv" in column:
        return Status.OK if holds != column.startswith(("no", "un")) else Status.NOT_CONVERGED
    return (Status.OK if holds else Status.FAILED) if column in ("status", "ok", "success") else None
