"""The plug-ins of one study: finding them, carrying them to workers, and adding their parts to a registry."""

import io
import logging
import pickle
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from simstudy.errors import InputError, Problems, unknown
from simstudy.extend.calls import located
from simstudy.extend.data import DataFiles
from simstudy.extend.digests import source_digest
from simstudy.extend.global_state import SHARED
from simstudy.extend.members import Member, as_member, is_built_in, members_of, part_name
from simstudy.extend.objects import ObjectWalk
from simstudy.extend.sources import Code, Importer, file_sources, module_sources, original_name
from simstudy.extend.trials import Findings, Trials
from simstudy.registry import BUILT_IN, Parts

ENTRY_POINTS = "simstudy.plugins"

log = logging.getLogger("simstudy")
_loading = threading.RLock()


@dataclass(frozen=True)
class SourcePlugin:
    """A Python file or module. An `installed` one came by entry point, and yields to every other."""

    module: str
    sources: Mapping[str, Code]
    installed: bool = False

    def members(self, data: DataFiles) -> Iterator[tuple[Member, str]]:
        """Its parts, each with the digest of its code."""
        try:
            module = Importer(self.sources, DataFiles() if self.installed else data).load(self.module)
        except (Exception, SystemExit) as error:
            raise InputError(located(error)) from error
        found = members_of(module)
        if not found:
            raise InputError(
                f"{self.sources[self.module].file} defines no part; mark a function with a decorator "
                "from simstudy.extend, or give a subclass of one of its classes a `name`"
            )
        for variable, member in found.items():
            yield member, self._digest(member.written, variable, module)

    def _digest(self, written: Any, variable: str, module: ModuleType) -> str:
        """A part that the module merely imports has the digest that it has at home."""
        origin, home = self.module, str(original_name(written.__module__))
        if home in self.sources:
            there, name = sys.modules[written.__module__], written.__name__
            if vars(there).get(name) is written:
                origin, module, variable = home, there, name
        parts = [name for name, value in vars(module).items() if callable(value) and part_name(value)]
        return source_digest(self.sources, origin, variable, parts)


@dataclass(frozen=True)
class ObjectPlugin:
    """A function or class of a live session, frozen with the values that it refers to."""

    pickled: bytes
    digest: str
    installed = False

    @classmethod
    def of(cls, part: Any) -> "ObjectPlugin":
        try:
            walk = ObjectWalk(part)
            with _loading, ExitStack() as undo:
                for module in walk.modules:
                    if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                        cloudpickle.register_pickle_by_value(module)
                        undo.callback(cloudpickle.unregister_pickle_by_value, module)
                _Freezer(pickled := io.BytesIO()).dump(part)
                return cls(pickled.getvalue(), walk.digest)
        except (pickle.PicklingError, TypeError, ValueError, RecursionError) as error:
            raise InputError(f"{part.__name__} refers to what cannot be sent to a worker: {error}") from error

    def members(self, data: DataFiles) -> Iterator[tuple[Member, str]]:
        yield as_member(_Copier(io.BytesIO(self.pickled)).load()), self.digest


class _Freezer(cloudpickle.Pickler):
    """Leaves out global random state. A copy of it, as in a scipy law, could not be seeded for each replication."""

    def persistent_id(self, value: Any) -> str | None:
        return next((name for name, state in SHARED.items() if value is state), None)


class _Copier(pickle.Unpickler):
    """Makes new classes. cloudpickle would write frozen methods into the user's own, if they live here."""

    def persistent_load(self, name: str) -> Any:
        return SHARED[name]

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if name != "_make_skeleton_class":
            return found
        return lambda *arguments: found(*arguments[:4], None, *arguments[5:])


@dataclass(frozen=True)
class Plugins:
    """Plug-ins as data. Their code runs when `parts` is first asked for, in each process."""

    plugins: tuple[SourcePlugin | ObjectPlugin, ...] = ()
    data: DataFiles = field(default_factory=DataFiles)
    findings: Findings = field(default_factory=dict, compare=False, kw_only=True)

    @property
    def parts(self) -> Parts:
        """The built-in parts and those of the plug-ins."""
        return self._loaded[0]

    def digest(self, catalogue: str, name: str) -> str | None:
        """The digest of a part's code; None for a built-in part."""
        return self._loaded[1].get((catalogue, name))

    def sizer(self, n: int) -> Trials | None:
        """What tries their functions at this sample size, before a run."""
        return Trials(self.findings, n) if self.plugins else None

    @cached_property
    def _loaded(self) -> tuple[Parts, dict[tuple[str, str], str]]:
        parts, digests = BUILT_IN, dict[tuple[str, str], str]()
        with _loading:
            for plugin in self.plugins:
                for member, digest in _available(plugin, self.data):
                    catalogue, key = getattr(parts, member.catalogue), (member.catalogue, member.name)
                    if catalogue.is_taken(member.name) and (plugin.installed or digests.get(key) == digest):
                        continue
                    parts = replace(parts, **{member.catalogue: catalogue.plus(member.name, member.part)})
                    digests[key] = digest
        return parts, digests

    def __reduce__(self) -> tuple[Any, ...]:
        return Plugins, (self.plugins, self.data), {"findings": self.findings}


def _available(plugin: SourcePlugin | ObjectPlugin, data: DataFiles) -> list[tuple[Member, str]]:
    try:
        return list(plugin.members(data))
    except InputError as error:
        if not plugin.installed:
            raise
        log.warning("an installed plug-in was left out: %s", error)
        return []


def gather_plugins(
    names: Iterable[str], objects: Iterable[Any], folder: Path, problems: Problems, data: DataFiles | None = None
) -> Plugins:
    """The named files and modules, the objects, and the installed plug-ins, less those that are at fault."""
    good: tuple[SourcePlugin | ObjectPlugin, ...] = ()
    data = data or DataFiles()
    for each in dict.fromkeys([*names, *(each for each in objects if not is_built_in(each))]):
        with problems.at("plugins"):
            plugin = _named(each, folder) if isinstance(each, str) else _given(each, folder)
            Plugins((*good, plugin), data).parts  # noqa: B018 (loading is the check)
            good += (plugin,)
    return Plugins((*good, *_installed()), data)


def _given(part: Any, folder: Path) -> SourcePlugin | ObjectPlugin:
    return _named(part.__name__, folder) if isinstance(part, ModuleType) else ObjectPlugin.of(part)


def _named(name: str, folder: Path) -> SourcePlugin:
    if not name.endswith(".py") and all(step.isidentifier() for step in name.split(".")):
        if sources := module_sources(name, folder):
            return SourcePlugin(name, sources)
    elif (path := folder / name.replace("\\", "/")).is_file():
        return SourcePlugin(*file_sources(path))
    raise InputError(unknown("file or module", name, sorted(file.name for file in folder.glob("*.py"))))


def _installed() -> Iterator[SourcePlugin]:
    for entry in sorted(entry_points(group=ENTRY_POINTS), key=lambda entry: entry.name):
        try:
            sources = module_sources(entry.module, None)
            if sources is None:
                raise InputError(f"there is no module {entry.module!r}")
            yield SourcePlugin(entry.module, sources, installed=True)
        except InputError as error:
            log.warning("an installed plug-in was left out: %s", error)
