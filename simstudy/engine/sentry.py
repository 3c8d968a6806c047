"""A thread of machine code, for when a plug-in spins in compiled code that holds the GIL.

No Python runs then, in any thread, so nothing else could name the replication or answer Ctrl-C.
"""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numba import types

from simstudy.activity import ESTIMATOR, FIELDS, IN_PLUGIN, NONE, PREPARING, REPLICATION
from simstudy.engine.watch import POLL_SECONDS, Crew, Post, in_background
from simstudy.kernels.jit import inline, kernel

_TICK_MICROSECONDS = 20_000
_TICKS_TO_SPEAK, _TICKS_TO_LEAVE = 750, 150
_SILENCE, _IS_OVER = 0, 1
_ROOM = 2**14
_STOPS = (int(signal.SIGINT), int(signal.SIGTERM), int(getattr(signal, "SIGHUP", signal.SIGTERM)))

_read = types.ExternalFunction("read", types.intp(types.intc, types.uintp, types.uintp))
_write = types.ExternalFunction("write", types.intp(types.intc, types.uintp, types.uintp))
_sleep = types.ExternalFunction("usleep", types.intc(types.uintc))
_exit = types.ExternalFunction("_exit", types.void(types.intc))


@contextmanager
def posted(crew: Crew, threads: int, name: str) -> Iterator[None]:
    """Watch over a crew's threads, which compute the study of this name."""
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        yield
        return
    state = np.zeros(2, np.int64)
    boards, texts = np.zeros((threads, len(FIELDS)), np.int64), np.zeros((threads, _ROOM), np.uint8)
    crew.posts = list(map(Post, boards, texts))
    advice = " does not return from compiled code; --timeout would record it as failed and go on\n"
    words = np.frombuffer(f"warning: {name}: \0, replication \0{advice}\0".encode(), np.uint8).copy()
    signals, wakeup = os.pipe()
    os.set_blocking(signals, False)
    os.set_blocking(wakeup, False)
    arguments = state, boards, texts, words, np.zeros(20, np.uint8), signals
    state[_IS_OVER] = True
    _stand_guard(*arguments)  # compiling needs the GIL
    state[_IS_OVER] = False
    previous = signal.set_wakeup_fd(wakeup, warn_on_full_buffer=False)
    in_background(_stand_guard, *arguments).add_done_callback(lambda _: os.close(signals))
    in_background(_show_life, state)
    try:
        yield
    finally:
        state[_IS_OVER] = True
        signal.set_wakeup_fd(previous)
        os.close(wakeup)


def _show_life(state: Any) -> None:
    while not state[_IS_OVER]:
        state[_SILENCE] = 0
        time.sleep(POLL_SECONDS)


@kernel
def _stand_guard(state: Any, boards: Any, texts: Any, words: Any, buffer: Any, signals: int) -> None:
    interrupted = False
    while not state[_IS_OVER]:
        _sleep(_TICK_MICROSECONDS)
        interrupted |= _read(signals, buffer.ctypes.data, 1) == 1 and buffer[0] in _STOPS
        state[_SILENCE] += 1
        leaving = interrupted and state[_SILENCE] >= _TICKS_TO_LEAVE
        if state[_SILENCE] == _TICKS_TO_SPEAK or (leaving and state[_SILENCE] < _TICKS_TO_SPEAK):
            most = boards[:, IN_PLUGIN].max()
            for thread in range(len(boards)):
                if texts[thread, 0] and boards[thread, IN_PLUGIN] == most and not boards[thread, PREPARING]:
                    _name(boards[thread], texts[thread], words, buffer)
        if leaving:
            _exit(130)


@inline
def _name(board: Any, text: Any, words: Any, digits: Any) -> None:
    _say(words, 0)
    _say(text, 1 + board[ESTIMATOR] - NONE)
    if board[REPLICATION] == NONE:
        _say(text, 0)
    else:
        _say(words, 1)
        left, first = board[REPLICATION], len(digits)
        while left or first == len(digits):
            first -= 1
            left, digits[first] = left // 10, ord("0") + left % 10
        _write(2, digits[first:].ctypes.data, len(digits) - first)
    _say(words, 2)


@inline
def _say(text: Any, wanted: int) -> None:
    """Write one of the phrases of a text, each of which ends in a zero byte, to standard error."""
    start = 0
    for at in range(len(text)):
        if not text[at]:
            if not wanted:
                _write(2, text[start:].ctypes.data, at - start)
                return
            wanted, start = wanted - 1, at + 1
