"""Decorators that mark a plain function as a part. It can still be called as before."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from types import FunctionType
from typing import Any, TypeVar, overload

from simstudy.verdict import TAILS, Tail

Function = TypeVar("Function", bound=Callable[..., Any])
Truth = Callable[..., Mapping[str, Any]]
DeclaredIndex = int | Sequence[float] | Callable[..., int | Sequence[float]]

MARK = "__simstudy__"


@dataclass(frozen=True)
class Mark:
    """What a decorator was told about a function. A test's own `index` stands under the name ""."""

    catalogue: str
    name: str | None
    quantities: tuple[str, ...] = ()
    se: tuple[str, ...] = ()
    batched: bool = False
    truth: Truth | None = None
    tests: tuple[str, ...] = ()
    index: Mapping[str, DeclaredIndex] | None = None
    tail: Tail | None = None
    setup: Callable[..., Any] | None = None
    is_loss: bool = False
    weights: Callable[..., Any] | None = None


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


def unmarked(function: Any) -> Any:
    """The function as it was before a decorator here wrapped it, which saves a call. Other wrappers stay."""
    is_ours = isinstance(function, FunctionType) and function.__code__.co_filename == __file__
    return function.__wrapped__ if is_ours else function


def _names(argument: str, names: Any) -> tuple[str, ...]:
    listed = (names,) if isinstance(names, str) else tuple(names) if hasattr(names, "__iter__") else (names,)
    if not all(isinstance(name, str) and name for name in listed) or len(set(listed)) < len(listed):
        raise TypeError(f"{argument} must be a list of distinct names, not {names!r}")
    return listed


def _callable(argument: str, function: Any) -> Any:
    if function is not None and not callable(function):
        raise TypeError(f"{argument} must be a function, not {function!r}")
    return function


@overload
def estimator(function: Function, /) -> Function: ...
@overload
def estimator(
    *,
    name: str | None = None,
    quantities: Sequence[str] = (),
    se: Sequence[str] = (),
    batched: bool = False,
    tests: Sequence[str] = (),
    index: Mapping[str, DeclaredIndex] | None = None,
    truth: Truth | None = None,
) -> Callable[[Function], Function]: ...
def estimator(
    function: Any = None,
    /,
    *,
    name: str | None = None,
    quantities: Sequence[str] = (),
    se: Sequence[str] = (),
    batched: bool = False,
    tests: Sequence[str] = (),
    index: Mapping[str, DeclaredIndex] | None = None,
    truth: Truth | None = None,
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
        tests: the names of the tests that it returns.
        index: for a quantity or test that is an array, its length, or the numbers that label its entries, or
            a function of the options that gives either. Without it, a trial call shows the length.
        truth: returns true values by quantity, from the true parameters and the options that it names.
    """
    names, own_tests = _names("quantities", quantities), _names("tests", tests)
    _names("quantities and tests together", names + own_tests)
    if index is not None and not (isinstance(index, Mapping) and set(index) <= {*names, *own_tests}):
        raise TypeError(f"index must be a dict whose keys are among its quantities and tests, not {index!r}")
    mark = Mark("estimators", name, names, _names("se", se), batched, _callable("truth", truth), own_tests, index)
    return _marked(function, mark)


@overload
def m_estimator(function: Function, /) -> Function: ...
@overload
def m_estimator(
    *, name: str | None = None, weights: Callable[..., Any] | None = None
) -> Callable[[Function], Function]: ...
def m_estimator(function: Any = None, /, *, name: str | None = None, weights: Callable[..., Any] | None = None) -> Any:
    """Make the loss `function(z, **options)` an estimator of any model: it minimises Σ wₜ [log σₜ + ρ(zₜ)].

    z is an array of standardised residuals. The function is compiled with its derivatives, as a law is.

    Args:
        name: its `kind` in a study file; by default the function's name.
        weights: `weights(past, **options)` gives w as (replications, n), from the arrays of that shape `past.y(lag)`,
            `past.x(name, lag)` and, for a threshold, `past.sample`.
    """
    return _marked(function, Mark("estimators", name, is_loss=True, weights=_callable("weights", weights)))


@overload
def hypothesis_test(function: Function, /) -> Function: ...
@overload
def hypothesis_test(
    *, name: str | None = None, batched: bool = False, tail: Tail | None = None, index: DeclaredIndex | None = None
) -> Callable[[Function], Function]: ...
def hypothesis_test(
    function: Any = None,
    /,
    *,
    name: str | None = None,
    batched: bool = False,
    tail: Tail | None = None,
    index: DeclaredIndex | None = None,
) -> Any:
    """Make `function(sample, **options)` a test.

    It returns `(statistic, pvalue)`, `(statistic, {level: critical value})` or the statistic alone, as numbers
    or as arrays. Arguments with these names are filled in: `estimate` and `se` ({quantity: value}, of the
    estimator that the test is listed under), `residuals` (standardised, of the fitted model) and `rng`.

    Args:
        name: its `kind` in a study file; by default the function's name.
        batched, index: as for an `estimator`.
        tail: which statistics reject: "upper", "lower", or "both" for those large in absolute value. By
            default the upper, unless the critical values fall as the level does, or the only one is negative.
    """
    if tail is not None and tail not in TAILS:
        raise TypeError(f"tail must be one of {', '.join(TAILS)}, not {tail!r}")
    return _marked(
        function, Mark("tests", name, batched=batched, tail=tail, index=None if index is None else {"": index})
    )


@overload
def generator(function: Function, /) -> Function: ...
@overload
def generator(
    *,
    name: str | None = None,
    truth: Truth | None = None,
    batched: bool = False,
    setup: Callable[..., Any] | None = None,
) -> Callable[[Function], Function]: ...
def generator(
    function: Any = None,
    /,
    *,
    name: str | None = None,
    truth: Truth | None = None,
    batched: bool = False,
    setup: Callable[..., Any] | None = None,
) -> Any:
    """Make `function(n, rng, **theta)` a data generator. It returns one sample, which may be any object, or a `Draw`.

    An argument called `law` receives the cell's innovation law. The others come from the scenario's
    `theta`, which also gives the true values, and from its `options`. It need not take n.

    Args:
        name: its name in a study file; by default the function's.
        truth: returns further true values by name, from n and those of the generator's arguments that it names.
        batched: `rng` is a list, and it returns a sample for each: as a list, or along the first axis of an array
            or of a tuple or dict of arrays. Batched estimators and tests then get the same form.
        setup: makes a cell's fixed objects, from `n`, `law`, an `rng` of its own and the scenario's values. They
            fill the arguments that the scenario does not give: a dict by name, or any object if there is one such.
    """
    mark = Mark("generators", name, batched=batched, truth=_callable("truth", truth), setup=_callable("setup", setup))
    return _marked(function, mark)
