"""A child process that computes for a thread, and that can be killed whatever it is doing.

It shares its board of `simstudy.activity` through a mapped file, so its parent can read it at any moment.
"""

import atexit
import ctypes
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import psutil

from simstudy import activity
from simstudy.engine.memory import keep_freed_memory
from simstudy.engine.watch import in_background

_IDLE_SECONDS = 30.0
_PR_SET_PDEATHSIG = 1
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")

_idle: dict["Child", threading.Timer] = {}
_lock = threading.Lock()


class Child:
    """A process that holds one study at a time, and calls functions of it.

    Attributes:
        study: the pickle of the study that it holds.
        built: the cell and estimators whose parts it built last.
        is_warm: whether it has computed with them.
        calls: how many it has answered.
        settled: its memory after the first of them, in bytes.
    """

    def __init__(self) -> None:
        self.study: bytes | None = None
        self.built: tuple[Any, ...] = ()
        self.is_warm = False
        self.calls = self.settled = 0
        handle, self._file = tempfile.mkstemp(prefix="simstudy-")
        with os.fdopen(handle, "wb") as file:
            file.write(np.zeros(len(activity.FIELDS), np.int64).tobytes())
        self.board = _mapped(self._file)
        self._surroundings = _surroundings()
        self.process = (
            _starter(os.getpid())
            .submit(
                psutil.Popen,
                [sys.executable, "-P", "-m", __name__, self._file],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=_ONE_THREAD | os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                start_new_session=True,  # a terminal's Ctrl-C is for the parent alone
            )
            .result()
        )

    @classmethod
    def hire(cls) -> "Child":
        """An idle one if there is any, since a start takes about a second."""
        while True:
            with _lock:
                if not _idle:
                    break
                child, timer = _idle.popitem()
            timer.cancel()
            if child.process.poll() is None and child._surroundings == _surroundings():
                return child
            child.kill()
        return cls()

    def release(self) -> None:
        timer = threading.Timer(_IDLE_SECONDS, _dismiss, [self])
        timer.daemon = True
        with _lock:
            _idle[self] = timer
            timer.start()

    def ask(self, function: Any, *arguments: Any) -> Future[Any]:
        """`function(study, *arguments)`, or the exception that it raises. The future fails if the process dies."""

        def exchange() -> Any:
            pickle.dump((function, arguments), self.process.stdin)
            self.process.stdin.flush()
            return pickle.load(self.process.stdout)

        return in_background(exchange)

    def memory(self) -> int:
        try:
            return int(self.process.memory_info().rss)
        except psutil.Error:
            return 0

    def is_suspended(self) -> bool:
        try:
            return bool(self.process.status() == psutil.STATUS_STOPPED)
        except psutil.Error:
            return False

    def kill(self) -> None:
        """End it, and any program that a plug-in has started from it."""
        with suppress(psutil.Error):
            for process in [*self.process.children(recursive=True), self.process]:
                with suppress(psutil.Error):
                    process.kill()
        in_background(self._bury)
        with suppress(OSError):
            Path(self._file).unlink()

    def _bury(self) -> None:
        with self.process:  # closes its pipes, and waits
            pass


@atexit.register
def dismiss_idle() -> None:
    for child in list(_idle):
        _dismiss(child)


def _dismiss(child: Child) -> None:
    with _lock:
        timer = _idle.pop(child, None)
    if timer:
        timer.cancel()
        child.kill()


@cache
def _starter(pid: int) -> ThreadPoolExecutor:
    """Linux ends a child with the thread that started it, so all are started by one that lasts. A fork lacks it."""
    return ThreadPoolExecutor(1, thread_name_prefix="simstudy-starter")


def _surroundings() -> tuple[Any, ...]:
    return Path.cwd(), list(sys.path), dict(os.environ)


def _mapped(file: str) -> activity.Board:
    return np.asarray(np.memmap(file, np.int64, "r+"))


class _ImportsAreProgress:
    """A finder of no modules. The time that a plug-in's first call spends on imports is no fit's."""

    def __init__(self) -> None:
        self._board, self._seen = activity.current.board, set[str]()

    def find_spec(self, name: str, *_: object) -> None:
        if name not in self._seen:
            self._seen.add(name)
            self._board[activity.STEP] += 1


def _serve(board_file: str) -> None:
    """Answer calls. One without a function brings a study."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    questions, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # a plug-in's input and output must not meet these
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    activity.current.board, study = memoryview(_mapped(board_file)), None
    with suppress(OSError):
        Path(board_file).unlink()
    sys.meta_path.insert(0, _ImportsAreProgress())
    keep_freed_memory()
    with suppress(EOFError, BrokenPipeError):
        while True:
            function, arguments = pickle.load(questions)
            try:
                if function is None:
                    study, answer = pickle.loads(*arguments), None
                else:
                    answer = function(study, *arguments)
            except Exception as error:
                answer = error
            answers.write(cloudpickle.dumps(answer))
            answers.flush()


if __name__ == "__main__":
    _serve(sys.argv[1])
