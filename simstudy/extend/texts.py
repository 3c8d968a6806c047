"""Whether a plug-in's own code wants an option as text, where that text could also be a formula."""

import dis
from functools import lru_cache
from itertools import pairwise
from types import CodeType

from simstudy.extend.objects import ObjectWalk

_EVALUATORS = {"eval", "exec", "sympify", "parse_expr"}
_OF_TEXT_ALONE = set(dir(str)).difference(dir(int), dir(float))


def is_plug_in(part: type) -> bool:
    return hasattr(part, "_function") or not part.__module__.startswith("simstudy.")


def why_text(part: type, option: str, text: str) -> str:
    """What in the code that a part can reach speaks for text, or "" if nothing does."""
    texts, codes = _reached(part)
    if text in texts:
        return "its code has that very text"
    if names := sorted(_EVALUATORS.intersection(name for code in codes for name in code.co_names)):
        return f"its code calls {names[0]}"
    methods = sorted(method for code in codes for method in _attributes(code, option) & _OF_TEXT_ALONE)
    return f"its code calls {option}.{methods[0]}" if methods else ""


@lru_cache(maxsize=64)
def _reached(part: type) -> tuple[set[object], list[CodeType]]:
    walk = ObjectWalk(getattr(part, "_function", part), lenient=True)
    variables = {name for code in walk.codes for name in (*code.co_names, *code.co_varnames)}
    constants = {each for code in walk.codes for each in _constants(code.co_consts)}
    return constants | (walk.texts - variables), walk.codes


def _constants(value: object) -> list[object]:
    return [each for inner in value for each in _constants(inner)] if isinstance(value, tuple | frozenset) else [value]


def _attributes(code: CodeType, name: str) -> set[str]:
    """Those that the code takes of a variable, or of an attribute, of this name."""
    return {
        second.argval
        for first, second in pairwise(dis.get_instructions(code))
        if second.opname in ("LOAD_ATTR", "LOAD_METHOD")
        and name == (first.argval[-1] if first.opname.count("FAST") > 1 else first.argval)
    }
