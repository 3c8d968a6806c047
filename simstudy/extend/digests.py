"""Digests of the code behind a part, so that an edited plug-in never mixes with stored results.

A digest leaves out comments, layout, and definitions that the part cannot reach. A second estimator
can therefore join a file without invalidating the first. Where reach is in doubt, the code counts.
"""

import ast
import dataclasses
import hashlib
import inspect
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from simstudy.extend.sources import Code, imported, is_installed, parse

_REFLECTION = {"globals", "vars", "locals", "eval", "exec", "modules", "__import__", "import_module"}
_BOOKKEEPING = {
    *("__module__", "__dict__", "__weakref__", "__doc__", "__firstlineno__", "__static_attributes__"),
    *("__slotnames__", "__annotations__", "__abstractmethods__", "_abc_impl"),
    *("__dataclass_fields__", "__dataclass_params__"),
}


def _hashed(pieces: Iterator[str | bytes]) -> str:
    digest = hashlib.blake2b(digest_size=8)
    for piece in pieces:
        digest.update((piece.encode(errors="backslashreplace") if isinstance(piece, str) else piece) + b"\0")
    return digest.hexdigest()


def source_digest(sources: Mapping[str, Code], module: str, name: str, parts: Collection[str]) -> str:
    """The digest of what `module` calls `name`. `parts` are the names of all the parts in that module."""
    return _hashed(_reachable_text(sources, module, name, parts))


def _reachable_text(
    sources: Mapping[str, Code], module: str, name: str, parts: Collection[str]
) -> Iterator[str]:
    kept = _reachable(parse(sources[module]).body, name, parts)
    yield from map(ast.unparse, kept)
    pending = {other for node in kept for other in imported(module, sources[module], node)}
    seen: set[str] = set()
    while pending := (pending & sources.keys()) - seen:
        seen.add(other := min(pending))
        tree = parse(sources[other])
        yield ast.unparse(tree)
        pending |= set(imported(other, sources[other], tree))


def _reachable(body: list[ast.stmt], name: str, parts: Collection[str]) -> list[ast.stmt]:
    """The statements that bear on `name`, with one import statement per imported name."""
    statements = [each for node in body for each in _simplified(node)]
    defined = [_only_defines(node, parts) for node in statements]
    used = [_names_in(node) for node in statements]
    needed, before = {name}, 0
    while len(needed) > before:
        before = len(needed)
        kept = [i for i, own in enumerate(defined) if own is None or own in needed or needed & _REFLECTION]
        needed = needed.union(*(used[i] for i in kept))
    return [statements[i] for i in kept]


def _simplified(node: ast.stmt) -> list[ast.stmt]:
    if isinstance(node, ast.Import):
        return [ast.Import([alias]) for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        return [ast.ImportFrom(node.module, [alias], node.level) for alias in node.names]
    if isinstance(node, ast.If) and ast.unparse(node.test) == "__name__ == '__main__'":
        return node.orelse
    for inner in ast.walk(node):
        if isinstance(inner, ast.FunctionDef | ast.ClassDef) and ast.get_docstring(inner) is not None:
            inner.body = inner.body[1:] or [ast.Pass()]
    return [] if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant) else [node]


def _only_defines(node: ast.stmt, parts: Collection[str]) -> str | None:
    """The name that a statement binds, if it does nothing else."""
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return node.name if node.name in parts or not node.decorator_list else None
    if isinstance(node, ast.Import | ast.ImportFrom) and (alias := node.names[0]).name != "*":
        return alias.asname or alias.name.partition(".")[0]
    if isinstance(node, ast.Assign) and len(node.targets) == 1 and isinstance(node.targets[0], ast.Name):
        return None if any(isinstance(inner, ast.Call) for inner in ast.walk(node)) else node.targets[0].id
    return None


def _names_in(node: ast.AST) -> set[str]:
    names = {inner.id for inner in ast.walk(node) if isinstance(inner, ast.Name)}
    return names | {inner.attr for inner in ast.walk(node) if isinstance(inner, ast.Attribute)} & _REFLECTION


def is_users(module: ModuleType | None) -> bool:
    """Whether a module is the user's own, as opposed to Python's, simstudy's or an installed one."""
    if module is None or module.__name__ == "__main__":
        return True
    file = getattr(module, "__file__", None)
    return bool(file) and module.__name__.partition(".")[0] != "simstudy" and not is_installed(str(file))


class ObjectWalk:
    """The digest of a live function or class: its bytecode, and the values that it refers to.

    `modules` collects the user's own modules that it draws on, which a worker may lack.
    """

    def __init__(self, part: Any) -> None:
        self.modules: set[ModuleType] = set()
        self._seen: dict[int, Any] = {}
        self.digest = _hashed(self._definition(part))

    def _pieces(self, value: Any) -> Iterator[str | bytes]:
        value = getattr(value, "py_func", value)  # a numba function stands for its source
        if value is None or isinstance(value, str | bytes | int | float | complex):
            yield repr(value)
        elif isinstance(value, set | frozenset):
            yield from sorted(_hashed(self._pieces(each)) for each in sorted(value, key=repr))
        elif isinstance(value, np.ndarray) and value.dtype != object:
            yield from (f"{value.dtype}{value.shape}", value.tobytes())
        elif isinstance(value, tuple):
            yield f"tuple{len(value)}"
            yield from (piece for each in value for piece in self._pieces(each))
        elif isinstance(value, ModuleType):
            yield value.__name__
        elif id(value) in self._seen:
            yield "again"
        else:
            self._seen[id(value)] = value
            yield from self._composite(value)

    def _composite(self, value: Any) -> Iterator[str | bytes]:
        if isinstance(value, FunctionType | type):
            if is_users(inspect.getmodule(value)):
                yield from self._definition(value)
            else:
                yield f"{value.__module__}.{value.__qualname__}"
                yield from self._pieces(getattr(value, "__wrapped__", None))
        elif isinstance(value, CodeType):
            yield from self._pieces((value.co_code, value.co_consts, value.co_names, value.co_varnames))
        elif isinstance(value, list | Mapping):
            yield from self._pieces(tuple(value.items() if isinstance(value, Mapping) else value))
        elif isinstance(value, partial):
            yield from self._pieces((value.func, value.args, value.keywords))
        elif inspect.ismethod(value):
            yield from self._pieces((value.__func__, value.__self__))
        elif inner := next(filter(None, (_wrapped(value, n) for n in ("__wrapped__", "fget", "func"))), None):
            yield from self._pieces(inner)
        elif dataclasses.is_dataclass(value) or is_users(inspect.getmodule(type(value))):
            yield from self._pieces(
                (type(value), getattr(value, "__dict__", None) or cloudpickle.dumps(value))
            )
        else:
            yield cloudpickle.dumps(value)

    def _definition(self, value: Any) -> Iterator[str | bytes]:
        self._seen[id(value)] = value
        self._draws_on(inspect.getmodule(value))
        if isinstance(value, type):
            members = sorted((name, each) for name, each in vars(value).items() if name not in _BOOKKEEPING)
            yield from self._pieces((value.__bases__, *members))
            return
        cells = tuple(cell.cell_contents for cell in value.__closure__ or ())
        yield from self._pieces(
            (value.__code__, value.__defaults__, value.__kwdefaults__, cells, vars(value))
        )
        yield from self._named(value.__globals__, sorted(_global_names(value.__code__)))

    def _named(self, namespace: Mapping[str, Any], names: list[str]) -> Iterator[str | bytes]:
        for name in (name for name in names if name in namespace and not name.startswith("__")):
            yield from self._pieces((name, value := namespace[name]))
            if isinstance(value, ModuleType) and is_users(value) and namespace is not vars(value):
                self._draws_on(value)
                yield from self._named(vars(value), [other for other in names if other != name])

    def _draws_on(self, module: ModuleType | None) -> None:
        if module is not None and is_users(module):
            self.modules.add(module)


def _wrapped(value: Any, name: str) -> Any:
    """The function that a descriptor or a cache wraps under this name, if it does."""
    inner = getattr(value, name, None)
    return inner if isinstance(inner, FunctionType) else None


def _global_names(code: CodeType) -> set[str]:
    inner = (_global_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)
