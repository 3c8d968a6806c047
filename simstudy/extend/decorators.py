"""Decorators that mark a plain function as a part. It can still be called as before."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Any, NamedTuple, TypeVar, overload

Function = TypeVar("Function", bound=Callable[..., Any])

MARK = "__simstudy__"


class Estimates(NamedTuple):
    """All that an estimator's function can return. `estimate` alone will do, as will `(estimate, se)`.

    Attributes:
        estimate: {quantity: value}. In the batched form every value has one entry per replication.
        se: {kind: {quantity: value}}, or {quantity: value} if the estimator declares one kind.
        converged: if false, the estimates are stored with the status "not converged".
        objective: the minimised criterion.
    """

    estimate: Mapping[str, Any]
    se: Mapping[str, Any] | None = None
    converged: Any = True
    objective: Any = None


@dataclass(frozen=True)
class Mark:
    """What a decorator was told about a function."""

    catalogue: str
    name: str | None
    quantities: tuple[str, ...] = ()
    se: tuple[str, ...] = ()
    batched: bool = False
    truth: Callable[..., Mapping[str, float]] | None = None


def _marked(function: Any, mark: Mark) -> Any:
    def decorate(function: Any) -> Any:
        if not callable(function):
            raise TypeError(f"this decorator takes keyword arguments only, such as name={function!r}")

        @wraps(function, updated=())
        def part(*arguments: Any, **keywords: Any) -> Any:
            return function(*arguments, **keywords)

        if mark.name is None and not getattr(function, "__name__", "").isidentifier():
            raise TypeError("this function has no name of its own; give the decorator name=...")
        setattr(part, MARK, mark)
        return part

    return decorate if function is None else decorate(function)


def _names(argument: str, names: Any) -> tuple[str, ...]:
    listed = (names,) if isinstance(names, str) else tuple(names) if hasattr(names, "__iter__") else (names,)
    if not all(isinstance(name, str) and name for name in listed) or len(set(listed)) < len(listed):
        raise TypeError(f"{argument} must be a list of distinct names, not {names!r}")
    return listed


@overload
def estimator(function: Function, /) -> Function: ...
@overload
def estimator(
    *,
    name: str | None = None,
    quantities: Sequence[str] = (),
    se: Sequence[str] = (),
    batched: bool = False,
) -> Callable[[Function], Function]: ...
def estimator(
    function: Any = None,
    /,
    *,
    name: str | None = None,
    quantities: Sequence[str] = (),
    se: Sequence[str] = (),
    batched: bool = False,
) -> Any:
    """Make `function(sample, **options)` an estimator. `Estimates` says what it returns.

    `sample` is the function's own copy of one replication's data. An argument called `rng` receives a
    numpy generator on that replication's stream. The other arguments are options in the study file.

    Args:
        name: its `kind` in a study file; by default the function's name.
        quantities: the names of what it estimates; by default the model's parameters.
        se: the kinds of standard error that it returns, the default first.
        batched: it takes many replications at once, as a (replications, n) array or as a list of a
            generator's objects, and `rng` is a list. A row's result must not depend on the other rows.
    """
    return _marked(function, Mark("estimators", name, _names("quantities", quantities), _names("se", se), batched))


@overload
def hypothesis_test(function: Function, /) -> Function: ...
@overload
def hypothesis_test(*, name: str | None = None) -> Callable[[Function], Function]: ...
def hypothesis_test(function: Any = None, /, *, name: str | None = None) -> Any:
    """Make `function(sample, **options) -> (statistic, pvalue)` a test.

    Arguments with these names are filled in: `estimate` and `se` ({quantity: value}, of the estimator that
    the test is listed under), `residuals` (standardised, of the fitted model) and `rng`.
    """
    return _marked(function, Mark("tests", name))


@overload
def generator(function: Function, /) -> Function: ...
@overload
def generator(
    *, name: str | None = None, truth: Callable[..., Mapping[str, float]] | None = None
) -> Callable[[Function], Function]: ...
def generator(
    function: Any = None,
    /,
    *,
    name: str | None = None,
    truth: Callable[..., Mapping[str, float]] | None = None,
) -> Any:
    """Make `function(n, rng, **theta)` a data generator. It returns one sample, which may be any object.

    An argument called `law` receives the cell's innovation law. The others come from the scenario's
    `theta`, which also gives the true values, and from its `options`.

    Args:
        name: its name in a study file; by default the function's.
        truth: returns further true values by name, from those of the generator's arguments that it names.
    """
    return _marked(function, Mark("generators", name, truth=truth))
