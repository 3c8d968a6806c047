"""The exceptions that simstudy raises on purpose, and the problems that they report."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from difflib import get_close_matches

_LONGEST_LIST = 20


class SimstudyError(Exception):
    """The root of simstudy's exceptions."""


class RunError(SimstudyError):
    """A run could not finish. What it had stored is kept."""


@dataclass(frozen=True)
class Problem:
    """One thing wrong with the user's input: why, at which dotted key, and in which file."""

    cause: str
    key: str = ""
    file: str = ""

    def under(self, key: str = "", file: str = "") -> "Problem":
        """The same problem as seen from the table that encloses it."""
        return replace(self, key=".".join(filter(None, (key, self.key))), file=self.file or file)

    def __str__(self) -> str:
        return ": ".join(filter(None, (self.file, self.key, self.cause)))


class InputError(SimstudyError, ValueError):
    """Bad input, with every problem that was found in it."""

    def __init__(self, *problems: Problem | str) -> None:
        super().__init__(*problems)
        self.problems = tuple(Problem(p) if isinstance(p, str) else p for p in problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class Problems:
    """Gathers problems, so that the user hears of all of them at once."""

    def __init__(self, found: Iterable[Problem] = ()) -> None:
        self.found = list(found)

    def add(self, cause: str, key: str = "") -> None:
        self.found.append(Problem(cause, key))

    def extend(self, problems: Iterable[Problem], key: str = "") -> None:
        self.found.extend(problem.under(key) for problem in problems)

    @contextmanager
    def at(self, key: str = "") -> Iterator[None]:
        """Catch an `InputError` in the block and file its problems under `key`."""
        try:
            yield
        except InputError as error:
            self.extend(error.problems, key)

    def raise_any(self, file: str = "") -> None:
        if self.found:
            raise InputError(*dict.fromkeys(problem.under(file=file) for problem in self.found))


def nearest(name: str, valid: Iterable[str]) -> str | None:
    """The valid name that this one is most likely a slip for."""
    by_case = {each.casefold(): each for each in valid}
    close = get_close_matches(name.casefold(), by_case, n=1, cutoff=0.6)
    return by_case[close[0]] if close else None


def unknown(what: str, name: object, valid: Iterable[object]) -> str:
    """The cause for a name that is not among the valid ones, with the nearest that is."""
    names = [str(each) for each in valid]
    cause = f"unknown {what} {name!r}"
    if close := nearest(str(name), names):
        return f"{cause}; did you mean {close!r}?"
    if not names:
        return f"{cause}; there is none to choose from"
    more = ", …" if len(names) > _LONGEST_LIST else ""
    return f"{cause}; choose from {', '.join(names[:_LONGEST_LIST])}{more}"
