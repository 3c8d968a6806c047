"""Where a cube's files live: a folder or an S3 bucket. Either replaces a file whole, or not at all."""

# ruff: noqa: PTH100, PTH103, PTH105, PTH106, PTH108, PTH111, PTH118, PTH120, PTH123, PTH208

import os
import re
import secrets
import time
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

from simstudy.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

Location = str | os.PathLike[str]

SCRATCH = "ledger/scratch"
_BUCKET = re.compile(r"\w[\w.-]*", re.ASCII)
_REPLACE_ATTEMPTS = 50
_SYSTEM_FILES = (".DS_Store", "._", ".nfs")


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


class Folder(Store):
    """A folder on a local or shared file system.

    Paths are plain text here, because `Path` objects would take a third of the time of a write.
    """

    def get(self, key: str) -> bytes | None:
        try:
            with open(f"{self.location}/{key}", "rb", buffering=0) as file:
                return file.readall()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def put(self, key: str, content: bytes, *, durable: bool = False) -> None:
        draft, target = f"{self.location}/{SCRATCH}/{secrets.token_hex(16)}", f"{self.location}/{key}"
        try:
            try:
                _write(draft, target, content, durable)
            except FileNotFoundError:
                for file in (draft, target):
                    os.makedirs(os.path.dirname(file), exist_ok=True)
                _write(draft, target, content, durable)
        except BaseException:
            with suppress(OSError):
                os.unlink(draft)
            raise

    def delete(self, key: str) -> None:
        with suppress(FileNotFoundError):
            os.unlink(f"{self.location}/{key}")

    def names(self, folder: str = "") -> list[str]:
        try:
            return [name for name in os.listdir(f"{self.location}/{folder}") if not name.startswith(_SYSTEM_FILES)]
        except FileNotFoundError:
            return []
        except NotADirectoryError:
            raise InputError(f"{self}: not a cube: this path leads to a file, not a folder") from None

    def prune(self, *folders: str) -> None:
        for folder in folders:
            with suppress(OSError):
                os.rmdir(f"{self.location}/{folder}")


def _write(draft: str, target: str, content: bytes, durable: bool) -> None:
    with open(draft, "wb") as file:
        file.write(content)
        if durable:
            file.flush()
            os.fsync(file.fileno())
    for _ in range(_REPLACE_ATTEMPTS if os.name == "nt" else 0):  # Windows waits for a file's readers
        with suppress(PermissionError):
            os.replace(draft, target)
            return
        time.sleep(0.1)
    os.replace(draft, target)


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

    def _request(self, request: Any) -> Any:
        settings = tuple(sorted(item for item in os.environ.items() if item[0].startswith("AWS_")))
        bucket = _connection(self.location, settings)
        from obstore.exceptions import BaseError

        try:
            return request(bucket)
        except (BaseError, FileNotFoundError) as error:
            cause = str(error).partition("\n\nDebug source")[0]
            if "NoSuchBucket" in cause:
                raise InputError(f"{self}: there is no such bucket") from None
            if isinstance(error, FileNotFoundError):
                raise
            raise OSError(f"{self}: {cause}") from None


@cache
def _connection(url: str, settings: tuple[tuple[str, str], ...]) -> Any:
    from datetime import timedelta

    try:
        from obstore.store import S3Store
    except ImportError:
        raise InputError(f"{url}: a cube on S3 needs obstore, which simstudy's extra `s3` installs") from None
    aws = dict(settings)
    signed = {"AWS_ACCESS_KEY_ID", "AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_SKIP_SIGNATURE"} & aws.keys()
    in_container = any(name.startswith("AWS_CONTAINER_CREDENTIALS") for name in aws)
    if aws.get("AWS_EC2_METADATA_DISABLED", "").lower() == "true" and not (signed or in_container):
        raise InputError(f"{url}: no credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
    bucket, _, prefix = url.removeprefix("s3://").partition("/")
    endpoint = aws.get("AWS_ENDPOINT_URL_S3") or aws.get("AWS_ENDPOINT_URL") or aws.get("AWS_ENDPOINT", "")
    return S3Store(
        bucket,
        prefix=prefix or None,
        client_options={"allow_http": endpoint.startswith("http://")},
        retry_config={"max_retries": 6, "retry_timeout": timedelta(seconds=60)},
    )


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
