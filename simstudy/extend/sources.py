"""A plug-in's source code, with that of the modules beside it that it imports, runnable anywhere.

The code is always run from these texts, in modules of its own. So a worker needs none of the files, a
session that outlives an edit runs the edited code, and two studies can each have their own `helpers.py`.
"""

import ast
import builtins
import hashlib
import importlib
import importlib.util
import linecache
import sys
import sysconfig
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from simstudy.errors import InputError, Problem
from simstudy.extend.data import DataFiles
from simstudy.files.text import read_text

MODULE_PREFIX = "simstudy_plugin_"


@dataclass(frozen=True)
class Code:
    """The text of one module, and where it was read."""

    text: str
    file: str

    @property
    def is_package(self) -> bool:
        return Path(self.file).name == "__init__.py"


def file_sources(path: Path) -> tuple[str, dict[str, Code]]:
    """A file's module name, and its code with all that it imports from its own folder."""
    name = path.stem.replace(".", "_")
    return name, _gather(name, path, path.parent, only=None)


def module_sources(name: str, folder: Path | None) -> dict[str, Code] | None:
    """An importable module's code, or None. That of an installed one takes along its own package only."""
    if folder and (path := _locate(folder, name)):
        return _gather(name, path, folder, only=None)
    top = name.partition(".")[0]
    spec = importlib.util.find_spec(top) if top.isidentifier() and top != "__main__" else None
    places = [*(spec.submodule_search_locations or filter(None, [spec.origin]))] if spec else []
    for root in (Path(place).parent for place in places):
        if path := _locate(root, name):
            return _gather(name, path, root, only=top if is_installed(str(path)) else None)
    return None


def is_installed(file: str) -> bool:
    """Whether a module's file is Python's own, an installed package's, or compiled."""
    path = Path(file)
    in_library = path.is_relative_to(sysconfig.get_path("stdlib"))
    return in_library or path.suffix != ".py" or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


def _locate(root: Path, name: str) -> Path | None:
    stem = root.joinpath(*name.split("."))
    return next((path for path in (stem / "__init__.py", Path(f"{stem}.py")) if path.is_file()), None)


def _gather(name: str, path: Path, root: Path, only: str | None) -> dict[str, Code]:
    found: dict[str, Code] = {}
    pending = [(name, path)]
    while pending:
        name, path = pending.pop()
        if name in found:
            continue
        found[name] = Code(read_text(path), str(path))
        wanted = {*_lineage(name), *imported(name, found[name], parse(found[name]))}
        for other in sorted(wanted):
            top = other.partition(".")[0]
            is_own = top == only if only else top != "simstudy" and top not in sys.stdlib_module_names
            if is_own and (place := _locate(root, other)):
                pending.append((other, place))
    return found


def parse(code: Code) -> ast.Module:
    try:
        return ast.parse(code.text, code.file)
    except (SyntaxError, ValueError) as error:
        line = f", line {error.lineno}" if isinstance(error, SyntaxError) and error.lineno else ""
        raise InputError(Problem(f"{code.file}{line}: SyntaxError: {error.args[0]}")) from None


def imported(name: str, code: Code, tree: ast.AST) -> Iterator[str]:
    """The absolute names that the import statements under a node of module `name` may load."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from _lineage(alias.name)
        elif isinstance(node, ast.ImportFrom):
            base = _absolute(name, code, node.module or "", node.level)
            for alias in node.names:
                yield from _lineage(f"{base}.{alias.name}".lstrip("."))


def _lineage(name: str) -> list[str]:
    """a, a.b and a.b.c, for a.b.c."""
    steps = name.split(".")
    return [".".join(steps[: depth + 1]) for depth in range(len(steps))]


def _absolute(importer: str, code: Code, name: str, level: int) -> str:
    steps = [*importer.split("."), *(["__init__"] if code.is_package else [])]
    return ".".join(filter(None, [*steps[:-level], name])) if level else name


def original_name(module: str) -> str | None:
    """The name under which a module that `Importer` made was asked for; None for any other module."""
    return module.partition(".")[2] if module.startswith(MODULE_PREFIX) else None


class Importer:
    """Runs modules from their texts. Their `import` statements find each other first."""

    def __init__(self, sources: Mapping[str, Code], data: DataFiles) -> None:
        self.sources, self.data = sources, data
        self.known = {step for name in sources for step in _lineage(name)} | {""}
        everything = repr(sorted(sources.items())) + data.digest
        self.root = MODULE_PREFIX + hashlib.blake2b(everything.encode(), digest_size=8).hexdigest()

    def load(self, name: str) -> ModuleType:
        # dataclasses, pickle and typing look a class's module up in sys.modules, hence the unique names.
        full = f"{self.root}.{name}".rstrip(".")
        parent, _, last = name.rpartition(".")
        package = self.load(parent) if name else None
        if full not in sys.modules:
            sys.modules[full] = module = ModuleType(full)
            try:
                self._run(name, module)
            except BaseException:
                del sys.modules[full]
                raise
            if package:
                setattr(package, last, module)
        return sys.modules[full]

    def _run(self, name: str, module: ModuleType) -> None:
        code = self.sources.get(name)
        if code is None or code.is_package:
            module.__path__ = [str(Path(code.file).parent)] if code else []
        if code is None:
            return
        module.__file__ = self.data.relocated(code.file)
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import_for(name, code)}
        linecache.cache[code.file] = len(code.text), None, code.text.splitlines(keepends=True), code.file
        exec(compile(code.text, code.file, "exec", dont_inherit=True), vars(module))

    def _import_for(self, importer: str, code: Code) -> Any:
        def import_(
            name: str, globals: Any = None, locals: Any = None, fromlist: Sequence[str] = (), level: int = 0
        ) -> ModuleType:
            target = _absolute(importer, code, name, level)
            if target not in self.known:
                return builtins.__import__(target, None, None, fromlist)
            module = self.load(target)
            for member in fromlist or ():
                if (inner := f"{target}.{member}".lstrip(".")) in self.known and not hasattr(module, member):
                    self.load(inner)
                elif member != "*" and not hasattr(module, member):  # a compiled module has no text
                    setattr(module, member, _installed(inner))
            return module if fromlist else self.load(target.partition(".")[0])

        return import_


def _installed(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        package, _, member = name.rpartition(".")
        raise ImportError(f"cannot import name {member!r} from {package!r}") from error
