"""What a cube knows about itself. It all stands in the root `zarr.json`, so it changes in one step.

A manifest of format 1 is read as it stands, and written back as format 2. That is the whole migration.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from simstudy.arrays import Integers
from simstudy.cube.blocks import Blocks
from simstudy.cube.layout import CELL, COLUMNS, FORMAT_VERSION, LEDGER, Grid
from simstudy.cube.store import Store
from simstudy.errors import InputError

ROOT = "zarr.json"
ROOT_COPY = f"{LEDGER}/root.json"

UnitKey = tuple[int, int, int]


@dataclass(frozen=True)
class Known:
    """What is known of a unit's quantities without simulation.

    Attributes:
        sd: √n times the asymptotic standard deviations; None until they have been computed.
        notes: why a quantity has none.
    """

    truth: dict[str, float]
    sd: dict[str, float] | None = None
    notes: dict[str, str] = field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        return {"truth": _spelled(self.truth), "sd": self.sd and _spelled(self.sd), "notes": self.notes}

    @classmethod
    def from_json(cls, known: dict[str, Any]) -> "Known":
        return cls(_numbers(known["truth"]), known["sd"] and _numbers(known["sd"]), known["notes"])


@dataclass
class Unit:
    """One estimator in one scenario under one innovation law.

    Attributes:
        token: what its files are marked with. It changes whenever they are to be computed again.
        identity: all that decides its numbers, as JSON text by study-file key.
        columns: its labels along each of `COLUMNS`.
        known: by n, or under None alone if nothing varies with n.
    """

    token: str
    identity: dict[str, str]
    columns: dict[str, list[str]]
    known: dict[int | None, Known]


@dataclass
class Manifest:
    """A cube's axes, units and attributes.

    Attributes:
        axes: every label that was ever stored, in the order of the files.
        shown: the labels of the study as it was last run, in its order.
        length: the size of the stored `replication` axis.
        planned: the replications that each shown cell is due; 0 outside the design.
        sweeps: {dimension: {name: {label: a number or text}}}.
        units: by their positions on `axes`.
        attributes: `format_version`, `study`, `published`, `versions` and `runs`.
    """

    grid: Grid
    axes: dict[str, list[Any]]
    shown: dict[str, list[Any]]
    length: int
    planned: Integers
    units: dict[UnitKey, Unit]
    default_se: dict[str, str]
    sweeps: dict[str, dict[str, Any]]
    attributes: dict[str, Any]

    @cached_property
    def position(self) -> dict[str, dict[Any, int]]:
        """Where each label is stored, by dimension."""
        return {dim: {label: i for i, label in enumerate(labels)} for dim, labels in self.axes.items()}

    def positions(self, dim: str) -> list[int]:
        """Where the shown labels of a dimension are stored."""
        return [self.position[dim][label] for label in self.shown[dim]]

    def unit_key(self, scenario: str, innovation: str, estimator: str) -> UnitKey:
        at = self.position
        return at["scenario"][scenario], at["innovation"][innovation], at["estimator"][estimator]

    def due(self) -> dict[tuple[int, int, int], int]:
        """The planned replications of each cell of the design, by its stored position."""
        scenarios, innovations, sizes = (self.positions(dim) for dim in CELL)
        planned = np.ndenumerate(self.planned)
        return {(scenarios[s], innovations[i], sizes[n]): int(count) for (s, i, n), count in planned if count}

    @property
    def common_count(self) -> int:
        """The replications that every cell of the design is due, or 0 if they differ."""
        counts = np.unique(self.planned[self.planned > 0])
        return int(counts[0]) if len(counts) == 1 else 0

    def enter_theory(self, key: UnitKey, n: int | None, sd: Mapping[str, float], notes: Mapping[str, str]) -> None:
        known = self.units[key].known
        self.units[key] = replace(self.units[key], known=known | {n: Known(known[n].truth, dict(sd), dict(notes))})

    def shown_columns(self, key: UnitKey) -> dict[str, list[int]]:
        """Where the shown columns are stored, with -1 for those that this unit does not have."""
        own = self.units[key].columns
        return {
            dim: [self.position[dim][name] if name in own[dim] else -1 for name in self.shown[dim]] for dim in COLUMNS
        }

    def blocks(self, store: Store) -> Blocks:
        return Blocks(store, self.grid, {key: unit.token for key, unit in self.units.items()})

    def to_attributes(self) -> dict[str, Any]:
        """The attributes of the root group. What many units share is listed once, under `facts`."""
        facts: dict[tuple[str, str], int] = {}
        units = [
            {
                "at": key,
                "token": unit.token,
                "identity": [facts.setdefault(fact, len(facts)) for fact in unit.identity.items()],
                "columns": unit.columns,
                **_known_as_json(unit.known),
            }
            for key, unit in self.units.items()
        ]
        ledger = {
            "block": self.grid.length,
            "widths": self.grid.widths,
            "axes": self.axes,
            "shown": self.shown,
            "length": self.length,
            "planned": self.planned.tolist(),
            "default_se": self.default_se,
            "sweeps": self.sweeps,
            "facts": list(facts),
            "units": units,
        }
        return {**self.attributes, "format_version": FORMAT_VERSION, LEDGER: ledger}

    @classmethod
    def from_attributes(cls, attributes: dict[str, Any]) -> "Manifest":
        ledger = attributes[LEDGER]
        units = {
            tuple(unit["at"]): Unit(
                unit["token"],
                dict(ledger["facts"][fact] for fact in unit["identity"]),
                unit["columns"],
                {each.get("n"): Known.from_json(each) for each in unit.get("by_n", [unit])},
            )
            for unit in ledger["units"]
        }
        return cls(
            Grid(ledger["block"], ledger["widths"]),
            ledger["axes"],
            ledger["shown"],
            ledger["length"],
            np.array(ledger["planned"], dtype=np.int64),
            units,
            ledger["default_se"],
            ledger["sweeps"],
            {key: value for key, value in attributes.items() if key != LEDGER},
        )


def find_manifest(store: Store) -> Manifest | None:
    """A cube's manifest, or None where a cube could be created. Anything else is refused."""
    names = store.names()
    for key in (ROOT, ROOT_COPY):
        try:
            attributes = json.loads(store.get(key) or b"")["attributes"]
            _check_version(store, attributes["format_version"])
            return Manifest.from_attributes(attributes)
        except InputError:
            raise
        except (ValueError, LookupError, TypeError):
            continue
    if not names or (names == [LEDGER] and set(store.names(LEDGER)) <= {"locks", "scratch"}):
        return None
    if LEDGER in names and "status" in names:
        raise InputError(f"{store}: both {ROOT} and its copy {ROOT_COPY} are damaged; move the cube away")
    cubes = sorted(name for name in names if name.endswith(".zarr"))
    hint = f"; it holds {', '.join(cubes[:5])}" if cubes else ", and it has been left as it is"
    raise InputError(f"{store}: this folder is not a simstudy cube{hint}")


def read_manifest(store: Store) -> Manifest:
    if manifest := find_manifest(store):
        return manifest
    raise InputError(f"{store}: there is no cube here; `simstudy run` makes one")


def _check_version(store: Store, version: object) -> None:
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{store}: this cube has format_version {version!r}, and this simstudy knows only "
            f"1 to {FORMAT_VERSION}; a newer format needs a newer simstudy"
        )


def _known_as_json(known: dict[int | None, Known]) -> dict[str, Any]:
    return known[None].to_json() if None in known else {"by_n": [{"n": n} | known[n].to_json() for n in known]}


def _spelled(numbers: dict[str, float]) -> dict[str, float | str]:
    """JSON has no NaN and no infinity."""
    return {name: value if math.isfinite(value) else str(value) for name, value in numbers.items()}


def _numbers(spelled: dict[str, float | str]) -> dict[str, float]:
    return {name: float(value) for name, value in spelled.items()}
