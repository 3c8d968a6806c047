"""A study file to start from."""

import os
from importlib.resources import files
from pathlib import Path

from simstudy.errors import InputError, Problem


def new_study(file: str | os.PathLike[str] | None = None) -> str:
    """The text of a commented starter study. With `file`, it is also written there, but never over a file."""
    text = files("simstudy.study").joinpath("starter.toml").read_text("utf-8")
    if file is not None:
        try:
            Path(file).parent.mkdir(parents=True, exist_ok=True)
            with Path(file).open("x", encoding="utf-8") as stream:
                stream.write(text)
        except OSError as error:
            cause = "it already exists" if Path(file).exists() else f"cannot be written: {error.strerror}"
            raise InputError(Problem(cause, file=str(file))) from None
    return text
