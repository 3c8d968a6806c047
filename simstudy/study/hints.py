"""Causes for a name that is spelled rightly but stands in the wrong place, where the nearest name would mislead."""

from dataclasses import replace

from simstudy.errors import Problem
from simstudy.study.design import Study

# In TOML, a line that is added at the end of a file belongs to the last table.
_OF_THE_STUDY = (
    "n",
    "seed",
    "replications",
    "model",
    "burn_in",
    "plugins",
    "published",
    "data",
    "common_random_numbers",
)


def explained(problem: Problem, study: Study) -> Problem:
    """The problem, with a better cause if the rest of the study shows one."""
    table, _, name = problem.key.rpartition(".")
    unknown = problem.cause.partition(";")[0]
    if name in _OF_THE_STUDY and unknown == f"unknown key {name!r}":
        return replace(problem, cause=f"{unknown} here; it goes at the top of the file, before the first [table]")
    is_shape = any(name in point.options for point in study.cells.innovations.values())
    if is_shape and table.endswith(".theta") and unknown.startswith("unknown parameter"):
        return replace(problem, cause=f"{problem.cause} (an innovation that sets {name} does not take it from theta)")
    return problem
