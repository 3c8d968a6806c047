"""Where a cube's files live: a folder or an S3 bucket. Either replaces a file whole, or not at all."""

# ruff: noqa: PTH100, PTH103, PTH105, PTH106, PTH108, PTH111, PTH118, PTH120, PTH123

import errno
import os
import re
import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from time import sleep
from typing import TYPE_CHECKING, Any, TypeVar

from simstudy.cube import s3
from simstudy.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

Location = str | os.PathLike[str]
Answer = TypeVar("Answer")

SCRATCH = "ledger/scratch"
_BUCKET = re.compile(r"\w[\w.-]*", re.ASCII)
_DRAFT = ".draft-"
_NOT_DATA = (_DRAFT, ".DS_Store", "._", ".nfs")
_ATTEMPTS = 50
_WINDOWS_IN_USE = (5, 32, 33)


@dataclass(frozen=True)
class Store(ABC):
    """Files by key, such as `estimate/zarr.json`. Every failure is an `OSError`."""

    location: str

    def __str__(self) -> str:
        return self.location

    @abstractmethod
    def get(self, key: str) -> bytes | None:
        """A file's content, or None if there is no such file."""

    @abstractmethod
    def put(self, key: str, content: bytes, *, durable: bool = False) -> None:
        """Replace a file. A durable one survives a power cut as soon as this returns."""

    @abstractmethod
    def delete(self, key: str) -> None:
        """Remove a file, if it is there."""

    @abstractmethod
    def names(self, folder: str = "") -> list[str]:
        """The files and folders directly inside a folder."""

    @abstractmethod
    def prune(self, *folders: str) -> None:
        """Remove those of the folders that are empty."""

    def clear_drafts(self) -> None:  # noqa: B027 - a bucket has none
        """Delete the half-written files of a run that died."""

    def give_up(self) -> None:  # noqa: B027
        """Stop waiting for an outage to pass, since the user wants to leave."""


class Folder(Store):
    """A folder on a local or shared file system.

    Paths are plain text here, because `Path` objects would take a third of the time of a write.
    """

    def get(self, key: str) -> bytes | None:
        try:
            return _patiently(_read, f"{self.location}/{key}")
        except (FileNotFoundError, NotADirectoryError):
            return None

    def put(self, key: str, content: bytes, *, durable: bool = False) -> None:
        target = f"{self.location}/{key}"
        folder = os.path.dirname(target)
        draft = f"{folder}/{_DRAFT}{secrets.token_hex(16)}"  # a rename between folders locks all of a Lustre
        try:
            try:
                _patiently(_write, draft, target, content, durable)
            except FileNotFoundError:
                os.makedirs(folder, exist_ok=True)
                _patiently(_write, draft, target, content, durable)
        except BaseException:
            with suppress(OSError):
                os.unlink(draft)
            raise
        for _ in range(key.count("/") + 2) if durable else ():  # each name on the way, from the cube's own
            _sync_folder(folder)
            folder = os.path.dirname(folder)

    def delete(self, key: str) -> None:
        with suppress(FileNotFoundError):
            _patiently(os.unlink, f"{self.location}/{key}")

    def names(self, folder: str = "") -> list[str]:
        try:
            names = _patiently(os.listdir, f"{self.location}/{folder}")
        except FileNotFoundError:
            return []
        except NotADirectoryError:
            raise InputError(f"{self}: not a cube: this path leads to a file, not a folder") from None
        return [name for name in names if not name.startswith(_NOT_DATA)]

    def prune(self, *folders: str) -> None:
        for folder in folders:
            with suppress(OSError):
                os.rmdir(f"{self.location}/{folder}")

    def clear_drafts(self) -> None:
        for folder, _, names in os.walk(self.location):
            for name in names:
                if name.startswith(_DRAFT) or folder == os.path.join(self.location, *SCRATCH.split("/")):
                    with suppress(FileNotFoundError):
                        os.unlink(os.path.join(folder, name))


def _patiently(action: Callable[..., Answer], *arguments: Any) -> Answer:
    """Try again after the errors that pass: NFS's stale handle, and a file that is in use on Windows."""
    for _ in range(_ATTEMPTS):
        try:
            return action(*arguments)
        except OSError as error:
            in_use = getattr(error, "winerror", 0) in _WINDOWS_IN_USE or (os.name, error.errno) == ("nt", errno.EACCES)
            if not in_use and error.errno != errno.ESTALE:
                raise
        sleep(0.1)
    return action(*arguments)


def _read(path: str) -> bytes:
    with open(path, "rb", buffering=0) as file:
        return file.readall()


def _write(draft: str, target: str, content: bytes, durable: bool) -> None:
    with open(draft, "wb") as file:
        file.write(content)
        if durable:
            file.flush()
            os.fsync(file.fileno())
    os.replace(draft, target)


def _sync_folder(folder: str) -> None:
    try:
        handle = os.open(folder, os.O_RDONLY)
    except PermissionError:  # Windows opens no folder
        return
    try:
        os.fsync(handle)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EBADF):  # some file systems sync no folder
            raise
    finally:
        os.close(handle)


class Bucket(Store):
    """A prefix in an S3 bucket, reached with the AWS_* variables of the process that uses it."""

    def get(self, key: str) -> bytes | None:
        try:
            return self._request(lambda bucket: bytes(bucket.get(key).bytes()))
        except FileNotFoundError:
            return None

    def put(self, key: str, content: bytes, *, durable: bool = False) -> None:
        self._request(lambda bucket: bucket.put(key, content, use_multipart=False))

    def delete(self, key: str) -> None:
        with suppress(FileNotFoundError):
            self._request(lambda bucket: bucket.delete(key))

    def names(self, folder: str = "") -> list[str]:
        found = self._request(lambda bucket: bucket.list_with_delimiter(folder or None))
        paths = [*found["common_prefixes"], *(entry["path"] for entry in found["objects"])]
        return [path.rstrip("/").rpartition("/")[2] for path in paths]

    def prune(self, *folders: str) -> None:
        """A bucket has no empty folders."""

    def give_up(self) -> None:
        s3.connection(self.location).give_up()

    def _request(self, action: Callable[[Any], Answer]) -> Answer:
        return s3.connection(self.location).request(action)


def open_store(location: Location, *inside: str) -> Store:
    """The store at a path or an `s3://` URL, or at a name inside it."""
    if not isinstance(location, str | os.PathLike):
        raise InputError(f"expected a path or an s3:// URL, not a {type(location).__name__}")
    text = os.fspath(location)
    scheme, colon, rest = text.partition(":/")  # a URL that has been through `Path` has lost a slash
    if colon and scheme.lower() == "s3":
        steps = [step for step in rest.split("/") if step not in ("", ".")]
        if not steps or not _BUCKET.fullmatch(steps[0]):
            raise InputError(f"{text}: name a bucket, as in s3://bucket/folder")
        if ".." in steps or not rest.isprintable():
            raise InputError(f"{text!r}: an s3:// URL cannot hold .. or a control character")
        return Bucket("s3://" + "/".join([*steps, *inside]))
    if "://" in text:
        raise InputError(f"{text}: a cube lives in a folder or at an s3:// URL")
    return Folder(os.path.abspath(os.path.expanduser(os.path.join(text, *inside))))


def store_of(cube: "Location | xr.Dataset") -> Store:
    """The store at a location, or the one that a dataset was opened from."""
    source: Any = getattr(cube, "attrs", {}).get("path") or getattr(cube, "encoding", {}).get("source")
    return open_store(source or cube)
