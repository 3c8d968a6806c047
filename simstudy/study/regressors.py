"""A scenario's regressors: reading their tables, and building them."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from simstudy.errors import InputError, Problem, Problems, nearest, unknown
from simstudy.files.series import select_columns
from simstudy.files.table import read_table
from simstudy.formula import Formula
from simstudy.inference.procedure.procedure import Procedure
from simstudy.laws.build import Scaling, build_law
from simstudy.models.build import parse_model
from simstudy.models.model import Model
from simstudy.models.process import Process, Regressor
from simstudy.models.regressors import Column, Recorded, Simulated, regressors_of
from simstudy.models.vector.model import VectorModel
from simstudy.options import Slot, configure, option_fields, slots
from simstudy.registry import Parts
from simstudy.study.formulas import Scope, at_size
from simstudy.study.labels import dotted, is_number, labelled
from simstudy.study.schema import RecordedKeys, SimulatedKeys, Table

_NOISE = "const", {"const": 0.0}


@dataclass(frozen=True)
class RegressorTable:
    """A regressor with its formulas resolved, but for those in n.

    Attributes:
        key: where it stands in the study file.
        column: its values, if they are in a file.
    """

    key: str
    options: Table = field(default_factory=dict)
    column: Column | None = None

    def built(self, parts: Parts, n: int | None) -> Regressor:
        if self.column is None:
            return _simulated(at_size(self.options, n), parts)
        if n is not None and n > len(self.column.values):
            raise InputError(Problem(f"it has only {len(self.column.values):,} values", "file"))
        return Recorded(self.column, n or len(self.column.values))


def _simulated(options: Table, parts: Parts) -> Simulated:
    own = {key: value for key, value in options.items() if key in option_fields(SimulatedKeys)}
    keys, problems = configure(SimulatedKeys, own), Problems()
    law = model = transform = None
    with problems.at():
        law = build_law(parts, keys.law, {key: value for key, value in options.items() if key not in own})
    with problems.at("model"):
        if isinstance(model := parse_model(parts, keys.model or _NOISE[0]), VectorModel) or model.regressors:
            raise InputError("a regressor is one series, and has no regressors of its own")
    with problems.at("transform"):
        if keys.transform is not None and (transform := Formula.parse(keys.transform)).names != ("x",):
            raise InputError('it must be a formula in x alone, such as "exp(x)"')
    if keys.model is None and keys.theta:
        problems.add("theta needs a model", "theta")
    for name, value in keys.theta.items():
        if not (is_number(value) and math.isfinite(value)):
            problems.add(f"got {value!r:.60}, expected a finite number or a formula", dotted("theta", name))
    problems.raise_any()
    assert law is not None
    assert model is not None
    theta = keys.theta if keys.model else _NOISE[1]
    return Simulated(Process.named(model, theta, law, keys.burn_in), transform, keys.fixed)


@dataclass(frozen=True)
class RegressorReader:
    """Reads the tables `regressors`. Each column of a file is read once."""

    parts: Parts
    folder: Path
    _columns: dict[RecordedKeys, Column] = field(default_factory=dict)

    def read(self, section: Table, at: tuple[str, ...], outer: Scope, problems: Problems) -> dict[str, RegressorTable]:
        """Their formulas see the scenario's values. Problems are under their full keys."""
        found = {}
        for name, table in labelled(section, problems, *at):
            with problems.at(key := dotted(*at, name)):
                if "file" in table:
                    found[name] = RegressorTable(key, column=self._column(configure(RecordedKeys, table), name))
                else:
                    found[name] = RegressorTable(key, self._resolved(table, outer))
        return found

    def _resolved(self, table: Table, outer: Scope) -> Table:
        law = self.parts.laws.get(name) if isinstance(name := table.get("law", "normal"), str) else None
        given = table.get("theta")
        own = Scope({key: table[key] for key in table if key != "theta"}, slots(SimulatedKeys, Scaling, law), (), outer)
        theta = Scope(given if isinstance(given, dict) else {}, lambda _: Slot.of_numbers(), (), outer)
        options: dict[str, Any] = table | own.values() | ({"theta": theta.values()} if theta.table else {})
        own.problems.extend(theta.problems.found, "theta")
        own.problems.raise_any()
        return options

    def _column(self, keys: RecordedKeys, name: str) -> Column:
        keys = replace(keys, column=keys.column or name)
        if keys not in self._columns:
            path = self.folder / keys.file.replace("\\", "/")
            if not path.is_file():
                nearby = sorted(each.name for each in self.folder.glob("*.csv"))
                raise InputError(Problem(unknown("file", keys.file, nearby), "file"))
            try:
                table = read_table(path, expect=[keys.column], sheet=keys.sheet)
                self._columns[keys] = Column.of(select_columns(table, [keys.column])[0].values)
            except InputError as error:
                raise InputError(*(Problem(str(problem), "file") for problem in error.problems)) from None
        return self._columns[keys]


def built_regressors(
    tables: Mapping[str, RegressorTable], model: Model, parts: Parts, n: int | None, scenario: str
) -> tuple[tuple[str, Regressor], ...]:
    """Those of a scenario, which stands under that key."""
    if isinstance(model, VectorModel):
        raise InputError(Problem("a model of several series cannot have regressors", scenario))
    problems, found = Problems(), {}
    for name, table in tables.items():
        with problems.at(table.key):
            found[name] = table.built(parts, n)
    problems.extend(_lacking(model, tables), scenario)
    problems.raise_any()
    return tuple(found.items())


def _lacking(model: Model | None, given: Collection[str]) -> Iterator[Problem]:
    for name in regressors_of(model):
        if name not in given:
            hint = (
                f"did you mean {close!r}?" if (close := nearest(name, given)) else f"add [{dotted('regressors', name)}]"
            )
            yield Problem(f"{model} needs the regressor {name!r}, which the scenario lacks; {hint}")


def regressor_problems(procedure: Procedure) -> Iterator[Problem]:
    """What a fit or its forecasts would miss in the regressors of the source."""
    if (source := procedure.plan.setting.source) is None:
        return
    given = dict(source.regressors if isinstance(source, Process) else ())
    yield from (problem.under("model") for problem in _lacking(procedure.plan.setting.fitted, given))
    for name, regressor in given.items():
        if isinstance(regressor, Recorded) and regressor.horizon < procedure.forecast:
            yield Problem(f"the regressor {name} has only {regressor.horizon} values after the sample", "forecast")
