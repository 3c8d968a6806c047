"""Digests of the code behind a part, so that an edited plug-in never mixes with stored results.

A digest leaves out comments, layout, and definitions that the part cannot reach. A second estimator
can therefore join a file without invalidating the first. Where reach is in doubt, the code counts.
"""

import ast
import hashlib
from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache

from simstudy.extend.sources import Code, imported, parse

_REFLECTION = {"globals", "vars", "locals", "eval", "exec", "modules", "__import__", "import_module"}


def hashed(pieces: Iterator[str | bytes]) -> str:
    digest = hashlib.blake2b(digest_size=8)
    for piece in pieces:
        digest.update((piece.encode(errors="backslashreplace") if isinstance(piece, str) else piece) + b"\0")
    return digest.hexdigest()


def source_digest(sources: Mapping[str, Code], module: str, name: str, parts: Collection[str]) -> str:
    """The digest of what `module` calls `name`. `parts` are the names of all the parts in that module."""
    return hashed(_reachable_text(sources, module, name, parts))


def _reachable_text(sources: Mapping[str, Code], module: str, name: str, parts: Collection[str]) -> Iterator[str]:
    statements = _statements(sources[module])
    used = set(parts).union(*map(_names_in, statements))
    # A neighbour that is imported and never used is there for its side effects.
    for_effect = {
        bound
        for node in statements
        if isinstance(node, ast.Import | ast.ImportFrom)
        and (bound := _only_defines(node, parts)) is not None
        and bound not in used
        and not sources.keys().isdisjoint(imported(module, sources[module], node))
    }
    kept = _reachable(statements, {name, *for_effect}, parts)
    yield from map(ast.unparse, kept)
    pending = {other for node in kept for other in imported(module, sources[module], node)}
    seen: set[str] = set()
    while pending := (pending & sources.keys()) - seen:
        seen.add(other := min(pending))
        tree = parse(sources[other])
        yield ast.unparse(tree)
        pending |= set(imported(other, sources[other], tree))


@lru_cache(maxsize=16)
def _statements(code: Code) -> list[ast.stmt]:
    """A file of many parts is read once for all of them."""
    return [each for node in parse(code).body for each in _simplified(node)]


def _reachable(statements: list[ast.stmt], needed: set[str], parts: Collection[str]) -> list[ast.stmt]:
    """The statements that bear on the needed names."""
    defined = [_only_defines(node, parts) for node in statements]
    used = [_names_in(node) for node in statements]
    before = 0
    while len(needed) > before:
        before = len(needed)
        kept = [i for i, own in enumerate(defined) if own is None or own in needed or needed & _REFLECTION]
        needed = needed.union(*(used[i] for i in kept))
    return [statements[i] for i in kept]


def _simplified(node: ast.stmt) -> list[ast.stmt]:
    """One statement per imported name, and no docstrings or `__main__` block."""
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


@lru_cache(maxsize=1024)
def _names_in(node: ast.AST) -> set[str]:
    names = {inner.id for inner in ast.walk(node) if isinstance(inner, ast.Name)}
    return names | {inner.attr for inner in ast.walk(node) if isinstance(inner, ast.Attribute)} & _REFLECTION
