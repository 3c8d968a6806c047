"""The keys of a study file, and its limits. Laws, estimators and tests bring their own keys."""

# ruff: noqa: RUF009 (`described` makes a field)

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeAlias, TypeVar

from pydantic import Field

from simstudy.errors import InputError, Problem, Problems
from simstudy.options import configure, option_fields

MAX_FILE_BYTES = 16 * 2**20
MAX_N = 10_000_000
MAX_REPLICATIONS = 1_000_000_000
MAX_SEED = 2**63 - 1
MAX_CELLS = 100_000
MAX_ESTIMATORS = 200
MAX_TESTS = 1000
MAX_FITTED_CELLS = 1_000_000
MAX_LABEL = 200
MAX_DEPTH = 20

Size: TypeAlias = Annotated[int, Field(ge=1, le=MAX_N)]
BurnIn: TypeAlias = Annotated[int, Field(ge=0, le=MAX_N)]
Count: TypeAlias = Annotated[int, Field(ge=1, le=MAX_REPLICATIONS)]
Probability: TypeAlias = Annotated[float, Field(gt=0, lt=1)]
Table: TypeAlias = dict[str, Any]
Spec = TypeVar("Spec")

SWEEP = "A label for each combination of a table of lists, or for each row of a list of tables."


def listed(value: Any) -> tuple[Any, ...]:
    """The values of a key that takes one or a list."""
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def described(description: str, default: Any = None) -> Any:
    """A key that may be left out. The description goes into the JSON Schema."""
    if isinstance(default, dict):
        return field(default_factory=dict, metadata={"description": description})
    return field(default=default, metadata={"description": description})


@dataclass(frozen=True)
class StudyKeys:
    """A simstudy study: scenarios × innovations × n × replications."""

    name: str | None = described("The name of the cube. Default: the file's name without .toml.")
    title: str | None = described("The heading of tables and reports. Default: the name.")
    paper: str = described("Studies of one paper are audited together.", "")
    seed: Annotated[int, Field(ge=0, le=MAX_SEED)] = described("The seed of every random stream.", 0)
    replications: Count = described("Replications per cell.", 1000)
    n: Size | tuple[Size, ...] = described("The sample size, or a list of them.", ())
    model: str | None = described('The model that generates the data, such as "arma(1,1) + garch(1,1)".')
    generator: str | None = described("A plug-in's data generator, in place of a model.")
    burn_in: BurnIn = described("Values that are simulated and dropped before each series.", 0)
    plugins: str | tuple[str, ...] = described("Python files or modules that add parts. They are run.", ())
    data: str | tuple[str, ...] = described("Files that plug-ins read. Workers get them, and edits are noticed.", ())
    common_random_numbers: bool = described("Whether all scenarios share their random draws.", False)
    published: str | None = described("A CSV file of published values, beside the study file.")
    precision: Table | None = described("Add replications until a Monte Carlo error is small enough.")
    scenarios: Table = described("The true parameters, by label.", {})
    innovations: Table = described("The laws of the innovation, by label.", {})
    estimators: Table = described("The estimators, with their standard errors and tests, by label.", {})
    tests: Table = described("Tests of the sample itself, which need no estimator, by label.", {})
    regressors: Table = described("The regressors of every scenario, by name.", {})
    measures: Table = described("Further measures, as formulas of the others, by name.", {})
    tables: Table = described("The tables to print, by name.", {})
    figures: Table = described("The figures to draw, by name.", {})
    labels: Table = described("Text to show in place of labels, by key and label.", {})


@dataclass(frozen=True)
class ScenarioKeys:
    """A data-generating process, less its innovation law."""

    theta: Table = described("The true parameters, by name. Text is a formula, and a list is a sweep.", {})
    model: str | None = described("This scenario's model, in place of the study's.")
    generator: str | None = described("This scenario's generator, in place of the study's.")
    burn_in: BurnIn | None = described("This scenario's burn-in, in place of the study's.")
    options: Table = described("Those arguments of a generator that are not parameters.", {})
    regressors: Table = described("This scenario's regressors, by name, besides the study's.", {})
    truth: Table = described("The true values of further quantities, by name.", {})
    n: Size | tuple[Size, ...] = described("This scenario's sample sizes, in place of the study's.", ())
    innovations: str | tuple[str, ...] = described("The only innovations that this scenario has.", ())
    sweep: Table | tuple[Table, ...] | None = described(SWEEP)


@dataclass(frozen=True)
class SimulatedKeys:
    """A regressor that is a process of its own. Its other keys are those of its law."""

    model: str | None = described("Its model. Default: independent draws from the law.")
    theta: Table = described("That model's parameters, by name.", {})
    law: str = described("The law of its innovations.", "normal")
    burn_in: BurnIn = described("Values that are simulated and dropped before the scenario's burn-in.", 0)
    transform: str | None = described('A formula in x that is applied to it, such as "x^2".')
    fixed: bool = described("Whether all replications of a cell have the same path.", False)


@dataclass(frozen=True)
class RecordedKeys:
    """A regressor that is read from a file."""

    file: str = described("A CSV file or a workbook, beside the study file.", "")
    column: str = described("Its column. Default: the regressor's name.", "")
    sheet: str | None = described("The sheet of a workbook.")


@dataclass(frozen=True)
class PrecisionKeys:
    """A target for the Monte Carlo error. Each cell starts with the study's replications."""

    measure: str | None = described('The measure, such as "bias" or "rejection_rate".')
    mcse: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = described("The error to reach.")
    cap: Count | None = described("The most replications that a cell gets.")
    step: Count | None = described("Replications added at a time. Default: the study's replications.")
    estimators: tuple[str, ...] = described("The estimators that must reach it. Default: all.", ())
    quantities: tuple[str, ...] = described("The quantities or tests that must reach it. Default: all.", ())
    level: Probability = described("The level of the tests.", 0.05)
    confidence: Probability = described("The level of the confidence intervals.", 0.95)


REQUIRED = {StudyKeys: ("scenarios",), PrecisionKeys: ("measure", "mcse", "cap")}
_RANGES = {"n": (1, MAX_N), "burn_in": (0, MAX_N), "seed": (0, MAX_SEED)}
_RANGES |= dict.fromkeys(("replications", "step", "cap"), (1, MAX_REPLICATIONS))


def read_keys(
    spec: type[Spec], table: Mapping[str, Any], problems: Problems, key: str = "", required: bool = True
) -> Spec:
    """The keys of a table. A key at fault is reported and left at its default, so that checks can go on."""
    for name in REQUIRED.get(spec, ()) if required else ():
        if name not in table:
            problems.add("this key is required", f"{key}.{name}" if key else name)
    values = {name: _whole(value) if name in _RANGES else value for name, value in table.items()}
    try:
        return configure(spec, values)
    except InputError as error:
        problems.extend((_with_limits(problem, values, spec) for problem in error.problems), key)
        faulty = {name for p in error.problems for name in (p.key, p.key.partition(".")[0])}
        return configure(spec, {name: value for name, value in values.items() if name not in faulty})


def _whole(value: Any) -> Any:
    """1e6 is how many people write a million."""
    if isinstance(value, list):
        return [_whole(each) for each in value]
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) <= 2**53 else value


def _with_limits(problem: Problem, values: Table, spec: type) -> Problem:
    if problem.key not in _RANGES or problem.key not in option_fields(spec):
        return problem
    (low, high), value = _RANGES[problem.key], values[problem.key]
    if problem.key == "n" and isinstance(value, list):
        value = next(each for each in value if type(each) is not int or not low <= each <= high)
    cause = f"got {reprlib.repr(value)}, expected a whole number from {low} to the limit of {high:,}"
    return Problem(cause, problem.key)
