"""The options that the reading commands share, and the cubes that their arguments name."""

from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

from typer import Argument, Option

from simstudy.analysis.where import parse_conditions
from simstudy.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


class Format(StrEnum):
    text = "text"
    markdown = "markdown"
    latex = "latex"
    html = "html"
    csv = "csv"


def words(*flags: str, metavar: str, help: str) -> Any:
    """An option that may be repeated."""
    return Option(*flags, metavar=metavar, help=help, show_default=False)


Words: TypeAlias = list[str] | None
Source = Annotated[str, Argument(metavar="CUBE", help="A cube, or a CSV file of replications from elsewhere.")]
Cubes = Annotated[list[str], Argument(metavar="CUBE...", help="Cubes, or folders of cubes.")]
Formatted = Annotated[Format, Option("--format", case_sensitive=False, help="How to write the result.")]
Conditions = Annotated[
    Words, words("--where", metavar="KEY=VALUE", help="Select: n=100, n=100,400, n=200.., scenario=garch_*.")
]
Level = Annotated[Words, words(metavar="NUMBERS", help="The level of the tests, or several.  [default: 0.05]")]
Confidence = Annotated[Words, words(metavar="NUMBERS", help="That of the intervals, or several.  [default: 0.95]")]
Pool = Annotated[Words, words(metavar="KEYS", help="Average the measures over these keys, such as index.")]
Exclude = Annotated[Words, words(metavar="STATUS", help="Leave out fits: boundary, not_converged.")]
Null = Annotated[Words, words(metavar="KEY=VALUE", help="Where the null hypothesis holds.")]
Baseline = Annotated[str | None, Option(metavar="ESTIMATOR", help="The rival in a paired measure.")]


def listed(values: Iterable[str] | None) -> list[str]:
    """The values of an option that may be repeated, or separated by commas."""
    return [word.strip() for value in values or () for word in value.split(",") if word.strip()]


def asked(where: Words, exclude: Words, null: Words, **others: Any) -> dict[str, Any]:
    """The options that were given, under the names that they have in a study file and in Python."""
    statuses = [name.replace("-", "_").replace(" ", "_") for name in listed(exclude)]
    options = {
        "where": parse_conditions(where or ()),
        "null": parse_conditions(null or ()),
        "exclude": statuses,
    }
    others |= {name: _levels(name, others.get(name)) for name in ("level", "confidence")}
    return {key: value for key, value in (options | others).items() if value not in (None, [], {})}


def _levels(name: str, values: Words) -> float | list[float]:
    """One number, or else a list, which makes it a key."""
    try:
        numbers = [float(word) for word in listed(values)]
    except ValueError:
        raise InputError(f"{name}: got {','.join(values or ())!r}, expected numbers between 0 and 1") from None
    return numbers[0] if len(numbers) == 1 else numbers


def open_stored(path: str) -> "xr.Dataset":
    """A cube that is read block by block without Dask, which would only add to the wait."""
    from simstudy.cube.manifest import read_manifest
    from simstudy.cube.read import as_dataset
    from simstudy.cube.store import open_store

    store = open_store(path)
    return as_dataset(store, read_manifest(store))


def open_cubes(sources: Iterable[str]) -> list["xr.Dataset"]:
    """Each cube once. A folder that holds cubes stands for them."""
    paths: dict[Path, str] = {}
    for source in sources:
        inside = sorted(Path(source).glob("*.zarr")) if Path(source).is_dir() else []
        for path in map(str, inside) if inside else [source]:
            paths.setdefault(Path(path).resolve(), path)
    return [open_stored(path) for path in paths.values()]
