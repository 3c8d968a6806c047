"""The files that a study's plug-ins read. Like code, they are read once, digested, and carried to workers.

Each process lays its copy out in a temporary folder, as the files lay around the study file. A plug-in's
`__file__` points into that folder, and so does an option whose value is the name of one of the files.
"""

import hashlib
import os
import tempfile
import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

from simstudy.errors import InputError, Problems, unknown

MAX_DATA_BYTES = 256 * 2**20

_writing = threading.Lock()


class DataFile(NamedTuple):
    path: str
    content: bytes
    digest: str


@dataclass(frozen=True, eq=False)
class DataFiles:
    """The files by their names in the study."""

    files: Mapping[str, DataFile] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return DataFiles, (self.files,)

    @cached_property
    def digest(self) -> str:
        """Of where the files are and what they hold; "" if there are none."""
        listing = repr([(file.path, file.digest) for file in self.files.values()])
        return _digest(listing.encode(errors="backslashreplace")) if self.files else ""

    def relocated(self, path: str) -> str:
        """Where a file stands among the copies."""
        if not self.files:
            return path
        (copy := _inside(self._root, path)).parent.mkdir(parents=True, exist_ok=True)
        return str(copy)

    def with_paths(self, value: Any) -> Any:
        """Options, with the path of its copy in place of each file's name."""
        if not self.files:
            return value
        if isinstance(value, Mapping):
            return {key: self.with_paths(inner) for key, inner in value.items()}
        if isinstance(value, list):
            return [self.with_paths(each) for each in value]
        return self.relocated(self.files[value].path) if isinstance(value, str) and value in self.files else value

    @cached_property
    def _root(self) -> Path:
        with _writing:
            root = Path(_temporary_folder().name, self.digest)
            for file in self.files.values():
                if not (copy := _inside(root, file.path)).exists():
                    copy.parent.mkdir(parents=True, exist_ok=True)
                    copy.write_bytes(file.content)
        return root


def read_data(names: Iterable[str], folder: Path, problems: Problems) -> DataFiles:
    """The files that the key `data` names, less those that are at fault."""
    files, room = dict[str, DataFile](), MAX_DATA_BYTES
    for name in dict.fromkeys(names):
        with problems.at("data"):
            files[name] = _read(name, folder / name.replace("\\", "/"), room)
            room -= len(files[name].content)
    return DataFiles(files)


def _read(name: str, path: Path, room: int) -> DataFile:
    try:
        if path.is_dir():
            raise InputError(f"{name!r} is a folder; list its files")
        if not path.is_file():
            nearby = [str(Path(name).parent / each.name) for each in sorted(path.parent.glob("*")) if each.is_file()]
            raise InputError(unknown("file", name, nearby))
        if path.stat().st_size > room:
            raise InputError(f"with {name!r} the files pass the limit of {MAX_DATA_BYTES // 2**20} MB")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{name!r} cannot be read: {error.strerror}") from None
    return DataFile(os.path.normpath(path), content, _digest(content))


def _digest(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=8).hexdigest()


def _inside(root: Path, path: str) -> Path:
    whole = Path(os.path.normpath(Path(path).absolute()))
    return root / whole.relative_to(whole.anchor)


@cache
def _temporary_folder() -> "tempfile.TemporaryDirectory[str]":
    """It is removed when the process ends."""
    return tempfile.TemporaryDirectory(prefix="simstudy-files-under-data-", ignore_cleanup_errors=True)
