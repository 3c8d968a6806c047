"""The measures that a study offers: the built-in ones, and the formulas of its `[measures]`.

[measures]
root_n_bias = "sqrt(n) * bias"
imse = { formula = "mse", pool = "index" }
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from simstudy.analysis.names import COLUMNS, COMPARATIVE, SETTINGS, measure_names, setting_of, split_measure
from simstudy.analysis.where import Axes
from simstudy.errors import InputError, Problems, unknown
from simstudy.formula import Formula
from simstudy.options import configure

MAX_FORMULAS = 100
_EXAMPLES = ("quantile_0.05", "share_1")


@dataclass(frozen=True)
class MeasureKeys:
    """A formula of measures, averaged over some keys."""

    formula: str = field(metadata={"description": 'A formula of measures, n and swept names: "sqrt(n) * bias".'})
    pool: str | tuple[str, ...] = field(default=(), metadata={"description": "Keys over which it is averaged."})


class Derived(NamedTuple):
    formula: Formula
    pool: tuple[str, ...]


@dataclass(frozen=True)
class Offer:
    """The names that can be asked of a study or its cube. `derived` holds the study's own."""

    se_kinds: tuple[str, ...] = ()
    derived: Mapping[str, Derived] = field(default_factory=dict)

    @classmethod
    def of(cls, se_kinds: Iterable[str], document: Mapping[str, Any], problems: Problems | None = None) -> "Offer":
        """The offer of a study file. A formula that cannot be read is reported, and a constant stands in for it."""
        table, problems = document.get("measures"), problems or Problems()
        derived = {}
        for name, given in table.items() if isinstance(table, Mapping) else ():
            derived[name] = Derived(Formula.parse("0"), ())
            with problems.at(f"measures.{name}"):
                if not isinstance(given, str | Mapping):
                    raise InputError('expected a formula in quotation marks, such as "100 * rejection_rate"')
                keys = configure(MeasureKeys, {"formula": given} if isinstance(given, str) else given)
                pool = (keys.pool,) if isinstance(keys.pool, str) else keys.pool
                derived[name] = Derived(Formula.parse(keys.formula), pool)
        return cls(tuple(filter(None, se_kinds)), derived)

    @property
    def names(self) -> tuple[str, ...]:
        """All but those that hold a number, such as `quantile_0.05`."""
        return (*measure_names(self.se_kinds), *self.derived)

    def is_built_in(self, name: str) -> bool:
        stem, rest = split_measure(name)
        return name in measure_names(self.se_kinds) or (stem in ("quantile", "share") and bool(rest))

    def __contains__(self, name: object) -> bool:
        return name in self.derived or (isinstance(name, str) and self.is_built_in(name))

    def check(self, names: Iterable[str]) -> None:
        if causes := [self.unknown(name) for name in names if name not in self]:
            raise InputError(*causes)

    def unknown(self, name: str) -> str:
        if str(name).startswith("quantile"):
            return f"unknown measure {name!r}; a quantile has a probability between 0 and 1, as in quantile_0.05"
        return unknown("measure", name, (*self.names, *_EXAMPLES))

    def choose(self, wanted: Any, names: Iterable[str] = ()) -> list[str]:
        """The measures that a condition of `where` keeps: of these names, or else of all."""
        terms = [wanted] if isinstance(wanted, str) else wanted if isinstance(wanted, Iterable) else ()
        numbered = [name for term in terms for name in map(str.strip, str(term).split(",")) if name in self]
        return Axes({"measure": list(names) or [*self.names, *numbered]}).choose({"measure": wanted})["measure"]

    def inputs(self, name: str) -> list[str]:
        """The measures in a formula."""
        return [each for each in self.derived[name].formula.names if each in self] if name in self.derived else []

    def closure(self, names: Iterable[str]) -> list[str]:
        """These measures and all that they rest on, each after its inputs."""
        found: dict[str, None] = {}

        def visit(name: str, path: tuple[str, ...]) -> None:
            if name in path:
                raise InputError(f"it is defined by itself: {' needs '.join([*path[path.index(name) :], name])}")
            if name not in found:
                for each in self.inputs(name):
                    visit(each, (*path, name))
                found[name] = None

        for name in names:
            visit(name, ())
        return list(found)

    def bases(self, *names: str) -> list[str]:
        """The measures of replications on which these rest."""
        return [name for name in self.closure(names) if name not in self.derived]

    def settings(self, *names: str) -> set[str]:
        """Those of level, confidence, null and baseline on which these measures depend."""
        bases = self.bases(*names)
        return ({setting_of(name) for name in bases} | {COMPARATIVE.get(name, "") for name in bases}) - {""}

    def pools(self, name: str) -> list[str]:
        """The keys over which a measure, or one that it rests on, is pooled."""
        used = [self.derived[each] for each in self.closure([name]) if each in self.derived]
        return list(dict.fromkeys(key for each in used for key in each.pool))

    def faults(self, name: str, axes: Axes) -> Iterator[str]:
        """What is wrong with one of the study's own measures."""
        numbers = ["n", *SETTINGS, *(key for key in axes.sweeps if not axes.is_text(key))]
        if self.is_built_in(name) or name in (*COLUMNS, *SETTINGS, *axes.keys):
            yield f"{name!r} is the name of a {'built-in measure' if self.is_built_in(name) else 'key'}; choose another"
            return
        if not name.isidentifier():
            yield "the name of a measure is made of letters, digits and _, and begins with a letter"
        formula, pool = self.derived[name]
        strangers = [each for each in formula.names if each not in self and each not in numbers]
        for each in strangers:
            text = f"{each!r} is swept over text, and a formula needs numbers"
            yield text if each in axes.sweeps else unknown("measure", each, (*self.names, *_EXAMPLES, *numbers))
        yield from (unknown("key to pool over", key, axes.keys) for key in pool if key not in axes.keys)
        try:
            formula(dict.fromkeys(formula.names, 1.0))
            inputs, settings = self.inputs(name), self.settings(name)
        except InputError as error:
            yield str(error)
            return
        if "n" in formula.names and not any(axes.labels.get("n") or [1]):
            yield "the study has no n"
        if not inputs and not strangers:
            yield 'a formula needs a measure, as in "sqrt(n) * bias"'
        pooled = {frozenset(self.pools(each)) for each in inputs}
        if len(pooled) > 1:
            yield "its measures are not all pooled over the same keys"
        for each in formula.names:
            if each in SETTINGS and each not in (*axes.sweeps, *settings):
                yield f"none of its measures depends on the {each}"
            elif any(each in keys or axes.dimension(each) in keys for keys in pooled):
                yield f"{each} has no one value, since a measure in the formula is pooled over it"
