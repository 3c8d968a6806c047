"""From what a user names on the command line to study files."""

import os
from pathlib import Path

from simstudy.errors import InputError, Problem, unknown

_NOT_STUDIES = {"pyproject.toml", "ruff.toml", "pixi.toml", "uv.toml"}


def bundled_studies() -> dict[str, list[Path]]:
    """The study files that come with simstudy, by paper."""
    package = Path(__file__).parents[1]
    root = package / "studies" if (package / "studies").is_dir() else package.parent / "studies"
    return {folder.name: files for folder in sorted(root.glob("*/")) if (files := _studies_in(folder))}


def find_studies(argument: str | os.PathLike[str]) -> list[Path]:
    """The study files behind a file, a folder, or the name of a bundled study or paper, in that order."""
    name = os.fspath(argument)
    path = Path(name).expanduser() if name.startswith("~/") else Path(name)
    papers = bundled_studies()
    bundled = {file.stem: [file] for files in papers.values() for file in files} | papers
    try:
        if path.exists() and not path.is_dir():
            return [path]
        if name and path.is_dir() and (files := _studies_in(path) or _studies_in(path, "*/*")):
            return files
        if (file := Path(f"{path}.toml")).is_file():
            return [file]
        if name in bundled:
            return bundled[name]
        if name and path.is_dir():
            raise InputError(Problem("this folder holds no study file (*.toml)", file=name))
        nearby = [str(file) for file in _studies_in(path.parent)]
    except OSError as error:
        raise InputError(Problem(f"cannot be read: {error.strerror}", file=name)) from None
    if path.suffix == ".toml" or len(path.parts) > 1:
        raise InputError(unknown("study file", name, nearby) if nearby else Problem("no such file", file=name))
    raise InputError(unknown("study file or bundled study", name, [*nearby, *papers, *bundled]))


def _studies_in(folder: Path, pattern: str = "*") -> list[Path]:
    return sorted(
        file
        for file in folder.glob(f"{pattern}.[tT][oO][mM][lL]")
        if file.name not in _NOT_STUDIES and not file.name.startswith(".") and file.is_file()
    )
