"""Machine code, from LLVM or from the disk.

A file is named after the formulas themselves, this package's source, LLVM's version and the processor. So no
edit to a plug-in can meet stale code. A file that is damaged or cannot be written is simply compiled again.
"""

import contextlib
import ctypes
import hashlib
import os
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

_MOST_FILES = 4000
_CHECKSUM = hashlib.sha256().digest_size
_compiling = threading.Lock()


class MachineCode:
    """The function `kernel` of the module that `description` stands for. It runs without the GIL."""

    def __init__(self, description: str, module: Callable[[], Any]) -> None:
        path = folder() / hashlib.sha256((_circumstances() + description).encode()).hexdigest()[:40]
        with _compiling:
            if (code := _read(path)) is None:
                machine = _machine()
                _write(path, code := machine.emit_object(_optimised(module(), machine)))
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()
            self._run = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(self._engine.get_function_address("kernel"))

    def __call__(self, words: list[int]) -> None:
        self._run((ctypes.c_int64 * len(words))(*words))


def assembly(module: Any) -> str:
    with _compiling:
        machine = _machine()
        return machine.emit_assembly(_optimised(module, machine))


def folder() -> Path:
    """Where the user says, or beside numba's cache if that was moved, or else in the user's own."""
    names = ("SIMSTUDY_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA")
    chosen = next(filter(None, map(os.environ.get, names)), None)
    return Path(chosen or os.path.expanduser("~/.cache")) / "simstudy-kernels"  # noqa: PTH111 (needs no home)


def _machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(llvm.get_host_cpu_name(), _features(), jit=True)


@cache
def _features() -> str:
    try:
        return llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system
        return ""


def _optimised(module: Any, machine: Any) -> Any:
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    parsed = llvm.parse_assembly(str(module))
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
    passes.getModulePassManager().run(parsed, passes)
    return parsed


@cache
def _circumstances() -> str:
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    traits = llvmlite.__version__, llvm.get_process_triple(), llvm.get_host_cpu_name(), _features()
    return " ".join([hashlib.sha256(sources).hexdigest(), *traits])


def _read(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    code = content[_CHECKSUM:]
    return code if hashlib.sha256(code).digest() == content[:_CHECKSUM] else None


def _write(path: Path, code: bytes) -> None:
    with contextlib.suppress(OSError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
            draft.write(hashlib.sha256(code).digest() + code)
        Path(draft.name).replace(path)
        if len(files := list(path.parent.iterdir())) > _MOST_FILES:
            for old in sorted(files, key=lambda file: file.stat().st_mtime)[: _MOST_FILES // 2]:
                old.unlink()
