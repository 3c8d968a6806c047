"""The formulas in a table of a study file: telling them from text, and turning them into numbers."""

import math
import re
import reprlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from simstudy.errors import InputError, Problems, unknown
from simstudy.extend.texts import is_plug_in, why_text
from simstudy.formula import FUNCTIONS, MAX_DEPTH, Formula, snapped
from simstudy.options import Slot
from simstudy.study.labels import dotted, is_number
from simstudy.study.schema import Table

_NESTED = dict, list
_PLAIN = {int, float, str, bool}
_ARITHMETIC = re.compile(r"[-+*/^()]")
_CALL = re.compile(rf"\b({'|'.join(FUNCTIONS)}) *\(")
_ATTEMPT = re.compile(r"(?!.*[~=])(?=.*\b[nN]\b).*(\w\(|\^|\*\*)")
_RIGHT_SIDE = re.compile(r"(?<==)([^=]+?)(?=,[^,=()]+=|$)")


@dataclass(frozen=True)
class _Equations:
    """A restriction, cut where a formula in n stands."""

    pieces: tuple[str | Formula, ...]

    def __str__(self) -> str:
        return "".join(map(str, self.pieces))


class Verbatim(str):
    """Text that stays text wherever text is valid, because a stored cube took it so."""


class Reading(NamedTuple):
    """How a plug-in's option was read that could be text or a formula. `why_text` is "" for a formula."""

    option: str
    text: str
    why_text: str

    def __str__(self) -> str:
        taken = f"is passed as text, since {self.why_text}" if self.why_text else "is computed as a formula"
        return f"{self.text!r} {taken}; annotate {self.option} as str, int or float to leave no doubt"


def verbatim(value: Any, texts: Collection[str]) -> Any:
    """The value, with these texts in it marked."""
    if isinstance(value, dict):
        return {key: verbatim(inner, texts) for key, inner in value.items()}
    if isinstance(value, list):
        return [verbatim(each, texts) for each in value]
    return Verbatim(value) if isinstance(value, str) and value in texts else value


def varies(value: Any) -> bool:
    """Whether a value, or anything in it, is a formula in n."""
    if isinstance(value, _NESTED):
        inner = value.values() if isinstance(value, dict) else value
        return not _PLAIN.issuperset(map(type, inner)) and any(map(varies, inner))
    return isinstance(value, (Formula, _Equations))


def written(value: Any) -> Any:
    """The value as JSON, with its formulas in n as text."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, dict):
        return {key: written(inner) for key, inner in value.items()}
    return [written(each) for each in value] if isinstance(value, list) else str(value) if varies(value) else value


def at_size(value: Any, n: int | None, *path: str) -> Any:
    """The value at a sample size. It needs none unless it varies."""
    if isinstance(value, dict):
        return {key: at_size(inner, n, *path, key) for key, inner in value.items()}
    if isinstance(value, list):
        return [at_size(each, n, *path) for each in value]
    if isinstance(value, _Equations):
        return "".join(str(at_size(piece, n, *path)) for piece in value.pieces)
    if not isinstance(value, Formula):
        return value
    try:
        return _number(value, {"n": n})
    except InputError as error:
        raise InputError(*(problem.under(dotted(*path)) for problem in error.problems)) from None


def _number(formula: Formula, values: Mapping[str, Any]) -> int | float:
    """A whole number is an `int`, so that it can be a count."""
    if not math.isfinite(value := float(snapped(formula(values)))):
        raise InputError(f"the formula {str(formula)!r} gives {value}")
    return int(value) if value.is_integer() and abs(value) <= 2**53 else value


@dataclass
class Scope:
    """The values of one table, whose formulas may use each other and n.

    Attributes:
        slot: what the option of a name takes, or None if there is no such option.
        swept: the names that are swept.
        outer: the scope of the table around this one.
        used: the names that formulas have used.
        readings: the choices between text and formula that the user should hear of.
        problems: under the names of the values. A value at fault becomes NaN, so that checks can go on.
    """

    table: Table
    slot: Callable[[str], Slot | None]
    swept: Collection[str] = ()
    outer: "Scope | None" = None
    used: set[str] = field(default_factory=set)
    readings: list[Reading] = field(default_factory=list)
    problems: Problems = field(default_factory=Problems)
    _done: Table = field(default_factory=dict)
    _open: list[str] = field(default_factory=list)

    def values(self) -> Table:
        """The table, with a number, or a `Formula` in n alone, in place of each formula."""
        for name in filter(self.slot, self.table):
            self._value(name)
        return self.table | self._done

    def options(self) -> Table:
        """`values`, less those that are there only for a formula."""
        return {name: value for name, value in self.values().items() if name not in self.used or self.slot(name)}

    def _value(self, name: str) -> Any:
        if name not in self._done:
            self._open.append(name)
            value, slot = self.table[name], self.slot(name)
            self._done[name] = math.nan
            with self.problems.at(dotted(name)):
                if name == "restriction" and slot and slot.takes("array") and not slot.takes("number"):
                    self._done[name] = self._restriction(value)
                else:
                    self._done[name] = self._resolved(value, slot or Slot.of_numbers())
            self._open.pop()
        return self._done[name]

    def _resolved(self, value: Any, slot: Slot) -> Any:
        if isinstance(value, dict):
            return {key: self._resolved(inner, slot.inside(key)) for key, inner in value.items()}
        if isinstance(value, list):
            return [self._resolved(each, slot.inside(place)) for place, each in enumerate(value)]
        if not (isinstance(value, str) and (slot.takes("number") or slot.takes("integer"))):
            return value
        if slot.takes_text(value):
            if not self._is_meant(value, slot.default):
                self._note_slip(value, slot)
            elif not self._is_wanted_as_text(value, slot):
                return self._computed(Formula.parse(value))
            return str(value)
        if value.isidentifier() and self._home(value) is None and value != "n" and slot is not Slot.of_numbers():
            return value  # a word is no attempt at a formula, so the part says what it expected
        return self._computed(Formula.parse(value))

    def _is_meant(self, text: str, default: object) -> bool:
        """Where text is valid too, whether this is a formula: it must compute with numbers that are at hand."""
        try:
            formula = Formula.parse(text)
        except InputError:
            return False
        if not all(map(self._is_numeric, formula.names)):
            return False
        if any(map(self._is_swept, formula.names)) or (formula.names and _CALL.search(text)):
            return True
        if is_number(default):
            return bool(formula.names or _ARITHMETIC.search(text.lstrip("-")))
        return bool(formula.names) and not formula.is_name and not isinstance(default, str)

    def _note_slip(self, text: str, slot: Slot) -> None:
        """Text that stays text, but looks like a formula in n with a slip in it."""
        if slot.option is None or not _ATTEMPT.match(text) or why_text(*slot.option, text):
            return
        try:
            strangers = [name for name in Formula.parse(text).names if not self._is_numeric(name)]
            causes = [f"{name!r} names no number of its table" for name in strangers]
        except InputError as error:
            causes = [f"it is no formula ({str(error).rpartition(': ')[2]})"]
        self.readings += [Reading(slot.option[1], str(text), cause) for cause in causes[:1]]

    def _is_wanted_as_text(self, text: str, slot: Slot) -> bool:
        """Whether a plug-in means what looks like a formula as text. One with a sweep or a helper is beyond doubt."""
        homes = ((name, self._home(name)) for name in Formula.parse(text).names)
        is_plain = any(home and (name in home.swept or not home.slot(name)) for name, home in homes)
        if is_plain or slot.option is None or not is_plug_in(slot.option[0]):
            return False
        why = "the stored cube took it so" if isinstance(text, Verbatim) else why_text(*slot.option, text)
        self.readings.append(Reading(slot.option[1], str(text), why))
        return bool(why)

    def _restriction(self, value: Any) -> Any:
        """The right side of an equation may be a formula in n and the swept names."""
        if not isinstance(value, str):
            return [self._restriction(each) for each in value] if isinstance(value, list) else value
        pieces: list[Any] = _RIGHT_SIDE.split(value)
        for place in range(1, len(pieces), 2):
            try:
                names = (formula := Formula.parse(pieces[place])).names
            except InputError:
                continue
            if all(name == "n" or self._is_swept(name) for name in names) and (names or set(pieces[place]) & {*"/^("}):
                pieces[place] = self._computed(formula)
        return _Equations(tuple(pieces)) if varies(pieces) else "".join(map(str, pieces))

    def _home(self, name: str) -> "Scope | None":
        """The scope that gives a name its value. In the formula for x, x is that of the table around."""
        if name in self.table and name not in self._open[-1:]:
            return self
        return self.outer and self.outer._home(name)

    def _is_swept(self, name: str) -> bool:
        return (home := self._home(name)) is not None and name in home.swept

    def _is_numeric(self, name: str) -> bool:
        if (home := self._home(name)) is None:
            return name == "n"
        if name in home._open or len(home._open) > MAX_DEPTH:
            return False
        value = home.table[name]
        if isinstance(value, str) and (home.slot(name) or _ARITHMETIC.search(value)):
            value = home._value(name)
        return isinstance(value, int | float | list | Formula)

    def _computed(self, formula: Formula) -> int | float | Formula:
        given = {}
        for name in formula.names:
            if (home := self._home(name)) is None and name == "n":
                continue
            if name in (home or self)._open:
                raise InputError(f"the formula depends on itself, through {name}")
            if home is None:
                table = (self.outer.table if self.outer else {}) | self.table
                known = ["n", *(key for key in table if not str(table[key]).isidentifier())]
                cause = unknown("name", name, [each for each in known if each not in self._open[-1:]])
                raise InputError(f"in the formula {reprlib.repr(str(formula))}: {cause}")
            if len(home._open) > MAX_DEPTH:
                raise InputError(f"formulas depend on each other past the limit of {MAX_DEPTH} levels deep")
            home.used.add(name)
            given[name] = home._value(name)
        bound = formula.given(given)
        if any(isinstance(value, float) and math.isnan(value) for value in given.values()):
            return math.nan  # its cause is reported already
        return bound if bound.names else _number(formula, given)
