"""Reading many files of a store that is far away: side by side, and each only once."""

import threading
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from simstudy.cube.store import Bucket, Store

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_THREADS = 32
_MOSTLY_WAITING = 3
_PATIENCE_SECONDS = 0.1
_LEAD = 4
_REMEMBERED_BYTES = 2**28
_BYTES_PER_ENTRY = 2000


def each(store: Store, action: Callable[[Item], Answer], items: Iterable[Item]) -> Iterator[Answer]:
    """`map`, on threads for a bucket, and for a folder once it finds itself waiting, as over a network.

    There most reads wait. On a machine that is merely busy a few do, and threads would only add work.
    """
    remaining, waited, lead = iter(items), 0.0, 0
    for item in () if isinstance(store, Bucket) else remaining:
        wall, cpu = time.perf_counter(), time.thread_time()
        answer = action(item)
        wait = (time.perf_counter() - wall) - _MOSTLY_WAITING * (time.thread_time() - cpu)
        waited, lead = waited + wait, max(0, lead + (1 if wait > 0 else -1))
        yield answer
        if waited > _PATIENCE_SECONDS and lead >= _LEAD:
            break
    pool, coming = ThreadPoolExecutor(_THREADS), deque[Future[Answer]]()
    try:
        for item in remaining:
            coming.append(pool.submit(action, item))
            if len(coming) == 2 * _THREADS:
                yield coming.popleft().result()
        while coming:
            yield coming.popleft().result()
    except KeyboardInterrupt:
        store.give_up()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def remembering(store: Store) -> Store:
    """A store for one reader. The system already remembers a folder's files."""
    return _RememberingBucket(store.location) if isinstance(store, Bucket) else store


class _RememberingBucket(Bucket):
    """Keeps the objects that were read last, up to a limit. Threads that want the same one share a request."""

    def __init__(self, location: str) -> None:
        super().__init__(location)
        self._lock = threading.Lock()
        self._asked: dict[str, threading.Lock] = {}
        self._held: OrderedDict[str, bytes | None] = OrderedDict()
        self._bytes = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.location,)

    def get(self, key: str) -> bytes | None:
        with self._lock:
            turn = self._asked.setdefault(key, threading.Lock())
        with turn:
            with self._lock:
                if key in self._held:
                    self._held.move_to_end(key)
                    return self._held[key]
            content = super().get(key)
            with self._lock:
                self._held[key] = content
                self._bytes += _size(content)
                self._asked.pop(key, None)
                while self._held and self._bytes > _REMEMBERED_BYTES:
                    self._bytes -= _size(self._held.popitem(last=False)[1])
            return content


def _size(content: bytes | None) -> int:
    return len(content or b"") + _BYTES_PER_ENTRY
