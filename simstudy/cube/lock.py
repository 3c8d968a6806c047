"""One run at a time on a cube, on any file system and on S3.

A run writes a claim under a name of its own and then looks for other claims, so of two runs at least
one sees the other. A claim is dead when its process is gone or, if that process is on another host,
when the claim has stopped being renewed. No clocks are compared.
"""

import json
import logging
import os
import random
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from simstudy.cube.layout import LEDGER
from simstudy.cube.store import SCRATCH, Store
from simstudy.errors import RunError

LOCKS = f"{LEDGER}/locks"
RENEWAL_SECONDS = 2.0
PATIENCE_SECONDS = 15.0

_ATTEMPTS = 4
_log = logging.getLogger(__name__)


class Lock:
    """Holds a cube for the length of a `with` block, or raises `RunError`."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.key = f"{LOCKS}/{uuid.uuid4().hex}"
        self._claim = {"host": socket.gethostname(), "space": _process_space(), "pid": os.getpid()}
        self._claim["born"] = psutil.Process().create_time()
        self._lost = False
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._renew, name="simstudy-lock", daemon=True)

    def __enter__(self) -> "Lock":
        try:
            for _ in range(_ATTEMPTS):
                self._write()
                if (rival := self._rival()) is None:
                    self._renewer.start()
                    return self
                self.store.delete(self.key)
                time.sleep(random.uniform(0, 0.2))  # two runs that start together must not both give way
            raise RunError(f"{self.store} is in use by another run ({describe(rival or {})}); wait for it to end")
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_: object) -> None:
        self._released.set()
        if held := self._renewer.is_alive():
            self._renewer.join()
        with suppress(OSError):
            self.store.delete(self.key)
        if held:  # a run that never got as far as making its cube leaves no folder
            self.store.prune(LOCKS, SCRATCH, LEDGER, "")

    def check(self) -> None:
        """Raise if another run took this one for dead, as it may after a long suspension."""
        if self._lost:
            raise RunError(f"{self.store}: this run has lost its lock; another run took over, or the cube was moved")

    def _write(self) -> None:
        self.store.put(self.key, json.dumps(self._claim | {"renewed": time.time()}).encode())

    def _renew(self) -> None:
        while not self._released.wait(RENEWAL_SECONDS):
            with suppress(OSError):  # a full disk is the writers' to report
                if self.store.get(self.key) is None:
                    self._lost = True
                    return
                self._write()

    def _rival(self) -> dict[str, Any] | None:
        for key, claim in claims(self.store).items():
            if key != self.key:
                alive = is_alive(claim)
                if alive or (alive is None and self._is_renewed(key, claim)):
                    return claim
                self.store.delete(key)
        return None

    def _is_renewed(self, key: str, claim: dict[str, Any]) -> bool:
        _log.info("waiting up to %.0f s for a sign of life from %s", PATIENCE_SECONDS, describe(claim))
        deadline = time.monotonic() + PATIENCE_SECONDS
        while time.monotonic() < deadline:
            time.sleep(RENEWAL_SECONDS / 4)
            if (now := _read(self.store, key)) != claim:
                return bool(now)
        return False


def claims(store: Store) -> dict[str, dict[str, Any]]:
    """The claims on a cube, by key. One that cannot be read is empty."""
    return {f"{LOCKS}/{name}": _read(store, f"{LOCKS}/{name}") for name in store.names(LOCKS)}


def is_alive(claim: dict[str, Any]) -> bool | None:
    """Whether the claim's process is running, or None if that cannot be seen from here."""
    if not claim:
        return False
    if (claim["host"], claim["space"]) != (socket.gethostname(), _process_space()):
        return None
    try:
        process = psutil.Process(claim["pid"])
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        # Another time of birth is another process under the same number, or a clock that has been set.
        return abs(process.create_time() - claim["born"]) < 1 or None
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return None


def describe(claim: dict[str, Any]) -> str:
    return f"process {claim['pid']} on {claim['host']}"


def _read(store: Store, key: str) -> dict[str, Any]:
    try:
        claim = json.loads(store.get(key) or b"")
        return {name: claim[name] for name in ("host", "space", "pid", "born", "renewed")}
    except (ValueError, LookupError, TypeError):
        return {}


def _process_space() -> str:
    """Containers may share a host name and still not see each other's processes."""
    try:
        return str(Path("/proc/self/ns/pid").readlink())
    except OSError:
        return ""
