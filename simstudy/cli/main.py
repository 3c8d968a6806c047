"""The `simstudy` command: its subcommands, its log, and its exit codes."""

import logging
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated

import typer

import simstudy
from simstudy.activity import left_running
from simstudy.cli import authoring, fitting, publishing, reading, running, solving
from simstudy.errors import InputError, SimstudyError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


class _Stderr(logging.Handler):
    """Writes to whatever standard error is now, which a progress bar may have redirected."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"simstudy {simstudy.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Monte Carlo simulation studies: from a study file to a cube of replications and its tables."""


def application() -> typer.Typer:
    app = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for module in (authoring, running, solving, reading, publishing, fitting):
        for name, command in module.COMMANDS.items():
            app.command(name)(command)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    code = _run(arguments)
    if arguments is None and not all(work.done() for work in left_running):
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(code)  # Python's orderly end may crash or hang under a thread that is still in compiled code
    return code


def _run(arguments: Sequence[str] | None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a file gets every Greek letter, and a terminal those that it has
            stream.reconfigure(encoding=stream.encoding if stream.isatty() else "utf-8", errors="replace")
    log, handler = logging.getLogger("simstudy"), _Stderr()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        application()(args=arguments, prog_name="simstudy")
    except SystemExit as stop:
        return int(stop.code or 0)
    except InputError as error:
        for problem in error.problems:
            print(f"error: {problem}", file=sys.stderr)
        return BAD_INPUT
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (SimstudyError, OSError) as error:
        about_a_file = isinstance(error, OSError) and error.filename and f"{error.filename}: {error.strerror}"
        print(f"error: {about_a_file or error}", file=sys.stderr)
        return FAILED
    except KeyboardInterrupt:
        return INTERRUPTED
    finally:
        log.removeHandler(handler)
    return 0
