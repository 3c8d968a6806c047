"""Computing in a child process, for work that has been killing Dask workers.

A batch that kills the child is redone one fit at a time, so exactly the fits that kill are recorded as
failed, and their neighbours get the numbers that they would have had anyway.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import cloudpickle

from simstudy.engine.evaluate import Cell, Values, evaluate, failed
from simstudy.engine.tasks import Report, Theory, no_theory, theory
from simstudy.errors import RunError

if TYPE_CHECKING:
    from simstudy.study.design import Study

PATIENCE_SECONDS = 20.0
"""How long an isolated task goes on: long against the start of a process."""

KILLS = "it kills the process that computes it"


class _DeathError(Exception):
    pass


class Isolated:
    """`evaluate` and `theory` in a child process, which is started again whenever it has died."""

    def __init__(self, study: "Study") -> None:
        self._study = cloudpickle.dumps(study)
        self._child: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> "Isolated":
        return self

    def __exit__(self, *_: object) -> None:
        if self._child is not None:
            self._child.kill()
            with suppress(OSError):
                self._child.communicate()
            self._child = None

    def evaluate(
        self, study: "Study", cell: Cell, estimators: tuple[str, ...], rows: range
    ) -> list[tuple[range, list[Values]]]:
        with suppress(_DeathError):
            return self._call(evaluate, cell, estimators, rows)
        singles = [range(row, row + 1) for row in rows]
        return [(row, [self._fit_alone(cell, estimator, row) for estimator in estimators]) for row in singles]

    def theory(self, study: "Study", unit: Theory) -> Report:
        try:
            return self._call(theory, unit)
        except _DeathError:
            return no_theory(study, unit, KILLS)

    def _fit_alone(self, cell: Cell, estimator: str, row: range) -> Values:
        try:
            [(_, [values])] = self._call(evaluate, cell, (estimator,), row)
        except _DeathError:
            return failed(KILLS)
        return values

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if self._child is None:
            self._start()
        answer = self._exchange(pickle.dumps((function, arguments)))
        if isinstance(answer, Exception):
            raise answer
        return answer

    def _start(self) -> None:
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        command = [sys.executable, "-m", __name__]
        self._child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
        try:
            self._exchange(self._study)
        except _DeathError:
            raise RunError("a worker could not start a process to redo the work that kills it") from None

    def _exchange(self, message: bytes) -> Any:
        assert self._child is not None
        assert self._child.stdin is not None
        assert self._child.stdout is not None
        try:
            self._child.stdin.write(message)
            self._child.stdin.flush()
            return pickle.load(self._child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.__exit__()
            raise _DeathError from None


def _serve() -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what a plug-in prints must not enter the answers
    study, answer = pickle.load(sys.stdin.buffer), None
    with suppress(EOFError, BrokenPipeError):
        while True:
            answers.write(cloudpickle.dumps(answer))
            answers.flush()
            function, arguments = pickle.load(sys.stdin.buffer)
            try:
                answer = function(study, *arguments)
            except Exception as error:
                answer = error


if __name__ == "__main__":
    _serve()
