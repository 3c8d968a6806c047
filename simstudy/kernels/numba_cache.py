"""numba's disk cache, made safe: an entry that is damaged, or cannot be written, is merely compiled again.

numba itself raises on a truncated file, and would run the machine code of one with a changed byte.
"""

import pickle
import zlib
from contextlib import suppress
from typing import Any

from numba.core import caching, serialize


def cache_on_disk(compiled: Any, function: Any) -> None:
    """Give a dispatcher or a C callback of `function` its cache, before it compiles."""
    with suppress(RuntimeError):  # neither the installation nor the user's cache folder can be written
        compiled._cache = _Cache(function)


class _Cache(caching.FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, result)


class _CheckedFiles(caching.IndexDataCacheFile):
    """Each entry holds its own key too, since two processes may give one file's name to different keys."""

    def save(self, key: Any, data: Any) -> None:
        content = serialize.dumps((key, data))
        super().save(key, (zlib.crc32(content), content))

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # unpickling damaged bytes may raise anything
            checksum, content = super().load(key)
            if zlib.crc32(content) == checksum:
                own_key, data = pickle.loads(content)
                return data if own_key == key else None
        return None

    def _load_index(self) -> dict[Any, str]:
        try:
            return dict(super()._load_index())
        except Exception:
            return {}
