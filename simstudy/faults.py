"""Telling a fault of the machine from a fit that fails. Only the second may be stored as a result."""

import errno
import subprocess
import traceback

from simstudy.errors import RunError

_SHORTAGES = ("ENOSPC", "EDQUOT", "ENOMEM", "EMFILE", "ENFILE", "EAGAIN", "EIO", "ESTALE", "EROFS")
_CODES = {getattr(errno, name) for name in _SHORTAGES if hasattr(errno, name)}
_KILLED = (-9, 128 + 9)  # by SIGKILL, as Python and as a shell report it


class MachineError(RunError):
    """Work could not be done here and now, for a reason that says nothing about the sample."""


def raise_if_of_machine(error: BaseException) -> None:
    """Raise `MachineError` if the machine caused this exception. Call it before recording one as a failure."""
    if isinstance(error, MachineError):
        raise error
    seen: list[BaseException] = []
    link: BaseException | None = error
    while link is not None and link not in seen:  # a library may have wrapped it in an exception of its own
        if fault := _fault(link):
            raise MachineError(fault) from error
        seen.append(link)
        link = link.__cause__ or (None if isinstance(link.__context__, ImportError) else link.__context__)


def _fault(error: BaseException) -> str:
    if isinstance(error, MachineError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory, so try fewer workers"
    if isinstance(error, OSError) and error.errno in _CODES:
        return str(error).removeprefix(f"[Errno {error.errno}] ")
    if isinstance(error, subprocess.CalledProcessError) and error.returncode in _KILLED:
        return f"a program was killed, as happens when memory runs out: {error}"
    if isinstance(error, ImportError):
        return f"a package cannot be imported here: {error}"
    if isinstance(error, RuntimeError) and str(error) == "can't start new thread":
        return "no more threads can be started, so try fewer workers"
    for frame, _ in traceback.walk_tb(error.__traceback__):
        if frame.f_globals.get("__name__") == "numba.core.caching" and frame.f_code.co_name == "load_overload":
            return f"numba's cache in {frame.f_locals['self'].cache_path} is damaged, so delete its .nbi and .nbc files"
    return ""
