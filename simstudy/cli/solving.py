"""The command solve."""

import sys
from contextlib import redirect_stdout
from typing import Annotated

from typer import Argument, Option

from simstudy.analysis.where import parse_conditions, parse_range
from simstudy.cli import running
from simstudy.cli.queries import Conditions, Format, Formatted
from simstudy.errors import InputError, Problem, RunError


def solve(
    study: Annotated[str, Argument(metavar="STUDY", help="A study file, or a bundled study.")],
    target: Annotated[str, Option(metavar="MEASURE=VALUE", help="Such as rejection_rate=0.8.")],
    key: Annotated[str, Option("--for", metavar="KEY", help="n, or a swept name.")] = "n",
    where: Conditions = None,
    between: Annotated[
        str | None, Option(metavar="LOW..HIGH", help="The range to search. Default: outwards from the study's values.")
    ] = None,
    level: Annotated[float, Option(help="The level of the tests.")] = 0.05,
    confidence: Annotated[float, Option(help="The level of the intervals that are measured.")] = 0.95,
    format: Formatted = Format.text,
    out: running.Out = "results",
    replications: running.Replications = None,
    seed: running.Seed = None,
    workers: running.Workers = None,
    processes: running.Processes = False,
    scheduler: running.Scheduler = None,
    cluster: running.Cluster = None,
    overwrite: running.Overwrite = False,
) -> None:
    """Find the n, or the swept value, at which a measure reaches a target."""
    from simstudy.analysis.crossing import CONFIDENCE
    from simstudy.analysis.export import to_csv
    from simstudy.engine.pool import ThreadsThenProcesses
    from simstudy.engine.run import choose_pool
    from simstudy.engine.solve import solve_on
    from simstudy.render.solutions import solution_table
    from simstudy.study.goal import Goal
    from simstudy.study.load import load_to_solve

    try:
        ends = None if between is None else parse_range(between)
    except InputError as error:
        raise InputError(Problem(str(error), "--between")) from None
    goal = Goal.of(target, ends, level, confidence)
    pool = choose_pool(workers, processes, scheduler, cluster=cluster, default=ThreadsThenProcesses)
    with redirect_stdout(sys.stderr):  # what a plug-in prints is no result
        loaded = load_to_solve(study, key, replications, seed)
        with running.ending_on_signals(), pool:
            rows = solve_on(pool, loaded, key, goal, parse_conditions(where or ()), out, overwrite)
    title = f"The {key} at which {goal.measure} reaches {goal.value:g}, with its {CONFIDENCE:.0%} interval"
    print(to_csv(rows) if format is Format.csv else solution_table(rows, key, title).render(format.value), end="")
    if rows[key].isna().all():
        raise RunError(f"no {key} was found at which {goal.measure} reaches {goal.value:g}")


COMMANDS = {"solve": solve}
