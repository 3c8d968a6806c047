"""Text files in whatever encoding and line ends the user's editor chose."""

import codecs
import logging
import os
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from simstudy.errors import InputError, Problem

log = logging.getLogger(__name__)

MEGABYTE = 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# Which of four bytes in a row are mostly zero when ASCII is written in a wide encoding.
_ZEROS = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_SIGNATURES = {
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Office file; save it as .xlsx or .csv",
    b"\x1f\x8b": "a gzip archive; unpack it first",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "a rich-text document; save it as plain text",
}


def read_text(path: str | os.PathLike[str], *, encoding: str | None = None, limit: int = 16 * MEGABYTE) -> str:
    """The file's text, without a byte-order mark and with every line end as a line feed."""
    return as_utf8(read_bytes(path, limit), str(path), encoding).decode()


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    """The file's content, if it is at most `limit` bytes."""
    try:
        with Path(path).expanduser().open("rb") as stream:
            size = os.fstat(stream.fileno()).st_size  # 0 for a pipe
            content = b"" if size > limit else stream.read(size or limit + 1)
    except FileNotFoundError:
        cause = "no such file"
    except IsADirectoryError:
        cause = "this is a folder, not a file"
    except (OSError, ValueError, RuntimeError) as error:
        cause = f"cannot be read: {getattr(error, 'strerror', None) or error}"
    else:
        if max(size, len(content)) <= limit:
            return content
        cause = f"larger than the limit of {limit / MEGABYTE:g} MB for this kind of file"
    raise InputError(Problem(cause, file=str(path)))


def as_utf8(content: bytes, file: str, encoding: str | None = None) -> bytes:
    """The text in UTF-8, with line feeds.

    It is read by its byte-order mark, else by `encoding`, else as UTF-16, UTF-32, UTF-8 or Windows-1252.
    """
    for signature, kind in _SIGNATURES.items():
        if content.startswith(signature):
            raise InputError(Problem(f"not a text file: it is {kind}", file=file))
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    known = marked or encoding or _wide_encoding(content)
    text = _recode_as(content, known, file) if known else _recode_unmarked(content, file)
    if b"\0" in text:
        raise InputError(Problem("not a text file: it holds zero bytes", file=file))
    if b"\r" in text:
        for end in (b"\r\r\n", b"\r\n", b"\r"):
            text = text.replace(end, b"\n")
    # Joined files carry a mark at each seam, and DOS programs end a file with Ctrl-Z.
    if not text.isascii():
        for _ in range(2):
            text = text.removeprefix(codecs.BOM_UTF8)
        text = text.replace(b"\n" + codecs.BOM_UTF8, b"\n")
    return text.removesuffix(b"\x1a")


def _wide_encoding(content: bytes) -> str | None:
    places = [content[place:4096:4] for place in range(4)]
    return _ZEROS.get(tuple(2 * each.count(0) > len(each) for each in places))  # type: ignore[arg-type]


def _pieces(content: bytes, encoding: str, errors: str = "strict") -> Iterator[str]:
    """The text piece by piece: as one string, it may take four times the file's size."""
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    for start in range(0, len(content), MEGABYTE):
        yield decoder.decode(content[start : start + MEGABYTE], final=start + MEGABYTE >= len(content))


def _first_bad_line(content: bytes, encoding: str) -> int:
    line = 1
    for piece in _pieces(content, encoding, "replace"):
        good, bad, _ = piece.partition("\ufffd")
        line += good.count("\n")
        if bad:
            break
    return line


def _recode_as(content: bytes, encoding: str, file: str) -> bytes:
    try:
        "".encode(encoding)  # refuses codecs that are not for text
        return b"".join(piece.encode() for piece in _pieces(content, encoding))
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; examples are utf-8, cp1250 and gb18030") from None
    except UnicodeDecodeError:
        cause = f"line {_first_bad_line(content, encoding)} is not valid {encoding}; save the file as UTF-8"
    except UnicodeError as error:
        cause = f"not valid {encoding} ({error}); save the file as UTF-8"
    raise InputError(Problem(cause, file=file))


def _recode_unmarked(content: bytes, file: str) -> bytes:
    """UTF-8, or else the commonest code page. Nothing in a file names its code page, so that is said."""
    with suppress(UnicodeDecodeError):
        if not content.isascii():
            deque(_pieces(content, "utf-8"), maxlen=0)
        return content
    if b"\0" in content:
        return content
    log.warning(
        "%s: line %d is not UTF-8, so the file is read as Windows-1252; "
        "if its letters come out wrong, save it as UTF-8",
        file,
        _first_bad_line(content, "utf-8"),
    )
    # Byte by byte, so that UTF-8 with a stray letter from another editor keeps its other letters.
    return b"".join(piece.translate(_WINDOWS_1252).encode() for piece in _pieces(content, "utf-8", "surrogateescape"))
