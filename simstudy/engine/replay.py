"""Redoing one replication in this process, and comparing it with the stored one."""

import csv
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import MAX_EMAX, Context, Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from simstudy.cube.codec import TEXT
from simstudy.cube.layout import COLUMNS, VARIABLES
from simstudy.cube.manifest import Manifest, read_manifest
from simstudy.cube.read import as_dataset
from simstudy.cube.rows import Rows
from simstudy.cube.store import Location, store_of
from simstudy.engine.evaluate import Cell, simulate, values_of
from simstudy.engine.growth import describe_edit, edits_between, identity_of
from simstudy.engine.provenance import other_versions
from simstudy.errors import InputError, Problem, Problems, unknown
from simstudy.fit_status import Status
from simstudy.models.series import Series
from simstudy.study.design import Study
from simstudy.study.load import as_stored, load_study

if TYPE_CHECKING:
    from simstudy.models.process import Sample

_FURTHER = {
    "interval_lower": "lower",
    "interval_upper": "upper",
    "accepted_at": "accepted at",
    "rejected_at": "rejected at",
}
_ROUNDING = 1e-6
_SEVENTEEN_DIGITS = Context(prec=17, Emax=MAX_EMAX)
_WIDE = Context(prec=40, Emax=MAX_EMAX)


@dataclass(frozen=True, eq=False, repr=False)
class Replay:
    """One replication, computed again.

    Attributes:
        data: its series as an array, which is infinite where it passes float64; or what a generator returned.
        row: its results, shaped like that replication of the cube.
        stored: the same as the cube holds them.
    """

    data: Any
    row: xr.Dataset
    stored: xr.Dataset

    @property
    def identical(self) -> bool | None:
        """Whether the stored results are the replayed ones bit for bit; None if none are stored yet."""
        held = self.stored["status"].values != Status.PENDING
        names = [name for name in VARIABLES if name in self.row and VARIABLES[name].dtype != TEXT]
        same = (self.row[name].values[held].tobytes() == self.stored[name].values[held].tobytes() for name in names)
        return all(same) if held.any() else None

    @property
    def agrees(self) -> bool | None:
        """`identical`; but where other versions computed the cube, a difference of rounding is allowed."""
        if self.identical is not False or not other_versions(self.stored.attrs):
            return self.identical
        held = self.stored["status"].values != Status.PENDING
        same_end = np.array_equal(self.row["status"].values[held], self.stored["status"].values[held])
        return same_end and all(abs(a - b) <= _ROUNDING * max(abs(a), abs(b), 1e-6) for _, _, a, b in self._gaps())

    def _gaps(self) -> Iterator[tuple[float, str, float, float]]:
        """Each number that differs: by how much, relative to its size; its variable; and its values now and stored."""
        held = self.stored["status"].values != Status.PENDING
        for name in (name for name in ("estimate", "se", "statistic", "pvalue") if name in self.row):
            new, old = (each[name].values[held].ravel().tolist() for each in (self.row, self.stored))
            for a, b in zip(new, old, strict=True):
                if repr(a) != repr(b):
                    yield np.nan_to_num(abs(a - b) / (max(abs(a), abs(b)) or 1), nan=np.inf), name, a, b

    def __repr__(self) -> str:
        gaps = list(self._gaps())
        most = ", most in one {1}: {2!r} now, {3!r} in the cube".format(*max(gaps)) if gaps else ""
        rounded = "equal to the stored replication but for the rounding of other versions"
        verdicts = {
            True: "identical to the stored replication, bit for bit",
            False: (rounded if self.agrees else "DIFFERS from the stored replication") + most,
            None: "the cube does not hold this replication yet",
        }
        fits = ("\n".join(_fit_lines(self.row.sel(estimator=label))) for label in self.row["estimator"].values)
        return "\n\n".join([*fits, verdicts[self.identical]])


def replay(
    cube: Location | xr.Dataset,
    *,
    scenario: str | None = None,
    innovation: str | None = None,
    n: int | None = None,
    replication: int,
    estimator: str | None = None,
    study: Location | Mapping[str, Any] | Study | None = None,
    series: Location | None = None,
) -> Replay:
    """Simulate and fit one replication of a cube again. An exception that made it fail is raised again.

    Args:
        cube: by its path, or opened.
        scenario, innovation, n: the cell; each may be left out if the cube has only one.
        replication: counted from 0.
        estimator: replay this one alone.
        study: needed if the study has plug-ins, because code that a cube names is never run.
        series: a CSV file to write the series to, as a column `y` (or `y1`, `y2`, …), before it is fitted.
    """
    store = store_of(cube)
    manifest = read_manifest(store)
    cell, estimators = _chosen(manifest, scenario, innovation, n, estimator, replication)
    loaded = _study_of(manifest, study, str(store))
    _check_same(manifest, loaded, cell, estimators)
    place = cell._asdict() | {"estimator": estimators, "replication": replication}
    stored = as_dataset(store, manifest).sel(place).load()
    sample = simulate(loaded, cell, range(replication, replication + 1))
    if series is not None:
        _write_series(sample, Path(series))
    row = stored.copy(deep=True)
    for index, label in enumerate(estimators):
        procedure = loaded.procedure(cell.scenario, cell.innovation, label, cell.n)
        own = zip(COLUMNS, (procedure.quantities, procedure.se_kinds, procedure.test_labels), strict=True)
        at = {dim: [manifest.position[dim].get(name, -1) for name in names] for dim, names in own}
        rows = Rows.of(range(1), values_of(procedure.apply(sample, strict=True)), at, manifest.grid)
        shown = manifest.shown_columns(manifest.unit_key(cell.scenario, cell.innovation, label))
        for name in VARIABLES.keys() & row.data_vars.keys():
            row[name].values[index] = rows.values(name, shown, manifest.grid)[0]
    return Replay(sample.data.y[0] if isinstance(sample.data, Series) else sample.data[0], row, stored)


def _chosen(
    manifest: Manifest,
    scenario: str | None,
    innovation: str | None,
    n: int | None,
    estimator: str | None,
    row: int,
) -> tuple[Cell, list[str]]:
    problems, labels = Problems(), []
    for dim, label in zip(Cell._fields, (scenario, innovation, n), strict=True):
        valid = manifest.shown[dim]
        if label is None and len(valid) > 1:
            problems.add(f"name one of {', '.join(map(str, valid[:20]))}{', …' * (len(valid) > 20)}", dim)
        elif label is not None and label not in valid:
            problems.add(unknown(dim, label, valid), dim)
        labels.append(valid.index(label) if label in valid else 0)
    if estimator is not None and estimator not in manifest.shown["estimator"]:
        problems.add(unknown("estimator", estimator, manifest.shown["estimator"]), "estimator")
    problems.raise_any()
    planned = manifest.planned[tuple(labels)]
    if not planned:
        raise InputError("this scenario has its own n or innovations, and this cell is not among them")
    if isinstance(row, bool) or not isinstance(row, numbers.Integral) or not 0 <= row < planned:
        raise InputError(Problem(f"got {row!r}, but this cell's are numbered from 0 to {planned - 1}", "replication"))
    cell = Cell(*(manifest.shown[dim][index] for dim, index in zip(Cell._fields, labels, strict=True)))
    return cell, manifest.shown["estimator"] if estimator is None else [estimator]


def _study_of(manifest: Manifest, given: Location | Mapping[str, Any] | Study | None, where: str) -> Study:
    described = manifest.attributes["study"]
    if given is None:
        if described["source"].get("plugins"):
            file = manifest.attributes["runs"][-1]["file"]
            raise InputError(
                f"{where}: this study has plug-ins, and code that a cube names is never run; "
                f"give the study with --study{f' (it was run from {file})' if file else ''}"
            )
        if any("file" in table for table in _regressor_tables(described["source"])):
            raise InputError(f"{where}: this study reads regressors from a file; give the study with --study")
        given = {
            key: value for key, value in described["source"].items() if key not in ("published", "tables", "figures")
        }
    return as_stored(load_study(given, seed=described["seed"]), manifest.attributes)


def _regressor_tables(source: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    return [table for each in (source, *source["scenarios"].values()) for table in each.get("regressors", {}).values()]


def _check_same(manifest: Manifest, study: Study, cell: Cell, estimators: list[str]) -> None:
    """Refuse a study that is not the one behind the stored numbers."""
    problems = Problems()
    wanted = [
        ("scenario", cell.scenario, study.scenarios),
        ("innovation", cell.innovation, study.innovations),
    ]
    for dim, label, labels in [*wanted, *(("estimator", label, study.estimators) for label in estimators)]:
        if label not in labels:
            problems.add(f"the cube's {dim} {label!r} is not in this study")
    if not problems.found and cell.innovation not in study.cells.innovations_of(cell.scenario):
        problems.add(f"in this study the scenario {cell.scenario!r} does not have the innovation {cell.innovation!r}")
    problems.raise_any(study.file)
    for label in estimators:
        unit = cell.scenario, cell.innovation, label
        stored = manifest.units[manifest.unit_key(*unit)].identity
        for key, values in edits_between(stored, identity_of(study, *unit)).items():
            problems.add(describe_edit(*values), key)
    problems.raise_any(study.file)


def _write_series(sample: "Sample", file: Path) -> None:
    """Write 17 significant digits, which give back every bit, in a decimal exponent as large as it takes."""
    series = sample.series
    arrays = [each[0].reshape(series.n, -1).tolist() for each in (series.y, series.mantissa, series.frames)]
    rows = (zip(*each, strict=True) for each in zip(*arrays, strict=True))
    try:
        with file.open("w", newline="", encoding="utf-8") as out:
            writer = csv.writer(out, lineterminator="\n")
            names = ["y"] if series.y.ndim == 2 else [f"y{i + 1}" for i in range(series.y.shape[2])]
            writer.writerow([*names, *series.regressors])
            for row, *regressors in zip(rows, *(x[0].tolist() for x in series.regressors.values()), strict=True):
                values = (repr(y) if np.isfinite(y) or not np.isfinite(m) else _beyond(m, e) for y, m, e in row)
                writer.writerow([*values, *map(repr, regressors)])
    except OSError as error:
        raise InputError(Problem(f"cannot be written: {error.strerror}", file=str(file))) from None


def _beyond(mantissa: float, exponent: int) -> str:
    return f"{_SEVENTEEN_DIGITS.multiply(Decimal(mantissa), _WIDE.power(2, exponent)):e}"


def _fit_lines(fit: xr.Dataset) -> Iterator[str]:
    state = Status(fit["status"].item()).name.lower().replace("_", " ")
    objective = fit["objective"].item()
    yield f"{fit['estimator'].item()}: {state}" + (f", objective {objective!r}" if np.isfinite(objective) else "")
    yield from (f"{name}: {fit[name].item()}" for name in ("cause", "warning") if fit[name].item())
    errors = {
        f"{name.removeprefix('se_')} ({kind})": fit[name].sel(se_kind=kind).values
        for kind in fit["se_kind"].values
        for name in ("se", "se_df")
        if name in fit
    }
    truth = fit["sample_truth"].fillna(fit["truth"]) if "sample_truth" in fit else fit["truth"]
    tables = {
        "quantity": {"truth": truth.values, "estimate": fit["estimate"].values, **errors},
        "test": {"statistic": fit["statistic"].values, "p-value": fit["pvalue"].values},
    }
    for name, heading in _FURTHER.items():
        if name in fit:
            tables[VARIABLES[name].columns[0]][heading] = fit[name].values
    for dim, columns in tables.items():
        table = pd.DataFrame(columns, index=fit[dim].values)
        table = table[table.drop(columns="truth", errors="ignore").notna().any(axis=1)].dropna(axis=1, how="all")
        if len(table):
            yield table.to_string(float_format=lambda value: repr(float(value)), na_rep="–")
