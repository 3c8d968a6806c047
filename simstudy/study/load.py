"""From a study file, or a mapping with the same keys, to a checked and expanded study."""

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from simstudy.analysis.names import COLUMNS, OF_ERRORS, OF_TESTS, check_measures, split_measure
from simstudy.errors import InputError, Problem, Problems, unknown
from simstudy.extend.generators import takes_law
from simstudy.extend.members import is_built_in, part_name
from simstudy.extend.plugins import gather_plugins
from simstudy.study import schema
from simstudy.study.cells import Cells
from simstudy.study.design import Precision, Study
from simstudy.study.document import Document, read_document
from simstudy.study.find import find_studies
from simstudy.study.hints import explained
from simstudy.study.labels import dotted, label_fault, labelled, name_fault, sweep_size
from simstudy.study.presentation import presentation_problems
from simstudy.study.published import read_published
from simstudy.study.regions import region_problems
from simstudy.study.scenarios import read_innovations, read_scenarios, sweep_coordinates
from simstudy.study.schema import PrecisionKeys, StudyKeys, Table, read_keys
from simstudy.study.verify import Outputs, union, verify

__all__ = ["find_studies", "load_study"]

# A swept parameter becomes a coordinate of the cube and a key of its summary, so it cannot have their names.
_TAKEN = {
    *COLUMNS,
    *("replication", "se_kind", "test", "estimate", "se", "statistic", "pvalue", "status", "objective"),
    *("truth", "asd", "asd_note", "default_se", "planned", "heading"),
}
_WITHOUT_ERROR = ("truth", "asd", "relative_efficiency", "size_adjusted_power")


def load_study(
    study: str | os.PathLike[str] | Mapping[str, Any] | Study,
    *,
    replications: int | None = None,
    seed: int | None = None,
) -> Study:
    """Check and expand a study. This runs the code of its plug-ins.

    Args:
        study: a file, the name of a bundled study, or a mapping with a study file's keys. In a mapping,
            a part (a decorated function or a class) can stand wherever its name would.
        replications, seed: replace the study's own. With `replications`, a precision target is dropped.

    Raises:
        InputError: with every problem that was found.
    """
    if isinstance(study, Study):
        return _overridden(study, replications, seed)
    problems = Problems()
    document = read_document(study if isinstance(study, Mapping) else _one_file(study), problems)
    loaded = _load(document, problems)
    Problems(explained(problem, loaded) for problem in problems.found).raise_any(document.file)
    return _overridden(loaded, replications, seed)


def _one_file(argument: object) -> Path:
    if not isinstance(argument, str | os.PathLike):
        raise InputError(f"a study is a file, a name or a mapping, not a {type(argument).__name__}")
    files = find_studies(argument)
    if len(files) > 1:
        raise InputError(f"{argument} has several studies; choose from {', '.join(file.stem for file in files)}")
    return files[0]


def _overridden(study: Study, replications: int | None, seed: int | None) -> Study:
    problems = Problems()
    given = read_document({"replications": replications, "seed": seed}, problems).table
    keys = read_keys(StudyKeys, given, problems, required=False)
    problems.raise_any()
    if seed is not None:
        study = replace(study, seed=keys.seed)
    return study if replications is None else replace(study, replications=keys.replications, precision=None)


def _load(document: Document, problems: Problems) -> Study:
    keys = read_keys(StudyKeys, document.table, problems)
    name = keys.name or (Path(document.file).stem if document.file else "study")
    if keys.name is not None and (fault := name_fault(keys.name)):
        problems.add(fault, "name")
    elif not name.isprintable() and label_fault(name):
        problems.add("the file's name is not plain text, so the study needs this key", "name")
    sizes = _sizes(keys, document.table, problems)
    _refuse_past_limits(keys, len(sizes), problems, document.file)
    cells = _cells(keys, document, problems)
    outputs = verify(cells, problems)
    sweeps = {
        "scenario": sweep_coordinates(cells.scenarios),
        "innovation": sweep_coordinates(cells.innovations),
    }
    study = Study(
        name=name,
        title=name if keys.title is None else keys.title,
        seed=keys.seed,
        replications=keys.replications,
        n=sizes,
        cells=cells,
        quantities=union(outputs.quantities),
        se_kinds=union(outputs.se_kinds),
        tests=union(outputs.tests),
        default_se={label: next(iter(outputs.se_kinds.get(label, ())), "") for label in cells.estimators},
        sweeps=sweeps,
        paper=keys.paper,
        document=_with_objects(document),
        text=document.text,
        file=document.file,
    )
    _check_names(study, outputs, problems)
    _check_presentation(study, outputs, problems)
    precision = None if keys.precision is None else _precision(keys.precision, study, outputs, problems)
    published = []
    if keys.published is not None:
        with problems.at():
            published = read_published(document.folder, keys.published, study, match=outputs.complete and bool(sizes))
    return replace(study, precision=precision, published=published)


def _listed(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


def _with_objects(document: Document) -> Table:
    """The table, whose `plugins` also tell a reader of the cube that objects took part."""
    objects = [f"<object {part_name(each)}>" for each in document.objects if not is_built_in(each)]
    named = document.table.get("plugins", [])
    listed = [*(named if isinstance(named, list) else [named]), *dict.fromkeys(objects)]
    return document.table | {"plugins": listed} if objects else document.table


def _sizes(keys: StudyKeys, table: Table, problems: Problems) -> tuple[int, ...]:
    for key in ("n", "scenarios", "estimators"):
        if table.get(key) in ([], {}):
            problems.add("a study needs at least one", key)
    for size, count in Counter(_listed(keys.n)).items():
        if count > 1:
            problems.add(f"{size} is listed twice", "n")
    return _listed(keys.n)


def _refuse_past_limits(keys: StudyKeys, sizes: int, problems: Problems, file: str) -> None:
    """Stop before a sweep is expanded."""
    scenarios = sum(
        sweep_size(table.get("theta") if isinstance(table, dict) else {}) for table in keys.scenarios.values()
    )
    innovations = sum(map(sweep_size, keys.innovations.values()))
    cells, estimators = max(1, scenarios) * max(1, innovations) * max(1, sizes), len(keys.estimators)
    if cells > schema.MAX_CELLS:
        counts = (
            f"{scenarios:.12g} scenarios × {max(1, innovations):.12g} innovations × {sizes} n"
            if cells < 1e99
            else "the sweeps"
        )
        problems.add(f"{counts} make more cells than the limit of {schema.MAX_CELLS:,}; split the study")
    elif estimators > schema.MAX_ESTIMATORS:
        problems.add(f"there are {estimators:,}, and the limit is {schema.MAX_ESTIMATORS}", "estimators")
    elif cells * estimators > schema.MAX_FITTED_CELLS:
        counts = f"{cells:,} cells × {estimators} estimators"
        problems.add(f"{counts} is more than the limit of {schema.MAX_FITTED_CELLS:,}; split the study")
    else:
        return
    problems.raise_any(file)


def _cells(keys: StudyKeys, document: Document, problems: Problems) -> Cells:
    before = len(problems.found)
    plugins = gather_plugins(_listed(keys.plugins), document.objects, document.folder, problems)
    if len(problems.found) > before:  # every name that the plug-in was to give would be reported too
        problems.raise_any(document.file)
    scenarios = read_scenarios(keys, problems)
    for label, point in list(scenarios.items()):
        if point.model is None and point.generator is None:
            del scenarios[label]
            if point.model_key == "model" and document.table.keys().isdisjoint(("model", "generator")):
                problems.add('this key is required, such as model = "garch(1,1)", here or in each scenario', "model")
    estimators = dict(labelled(keys.estimators, problems, "estimators"))
    for label, table in estimators.items():
        if isinstance(tests := table.get("tests"), dict):
            tables = {name: test if isinstance(test, dict) else {} for name, test in tests.items()}
            list(labelled(tables, problems, "estimators", label, "tests"))
    generators = [plugins.parts.generators.get(point.generator or "") for point in scenarios.values()]
    if keys.innovations and generators and all(each and not takes_law(each) for each in generators):
        problems.add("they would have no effect: no generator has an argument `law`", "innovations")
    return Cells(scenarios, read_innovations(keys, problems), estimators, plugins)


def _check_names(study: Study, outputs: Outputs, problems: Problems) -> None:
    for dimension, parameters in study.sweeps.items():
        for name in _TAKEN.intersection(parameters):
            problems.add(f"a swept parameter cannot be called {name!r}: the cube uses that name", f"{dimension}s")
    for name in study.sweeps["scenario"].keys() & study.sweeps["innovation"].keys():
        problems.add(f"{name!r} is swept in the scenarios too; sweep it in one place", "innovations")
    for estimator, tests in outputs.tests.items():
        for label in tests.keys() & set(study.quantities):
            problems.add("a test cannot have the name of a quantity", dotted("estimators", estimator, "tests", label))
    if study.n and min(study.n) <= outputs.most_parameters:
        problems.add(f"{min(study.n)} observations are too few to fit {outputs.most_parameters} parameters", "n")


def _check_presentation(study: Study, outputs: Outputs, problems: Problems) -> None:
    for section in ("tables", "figures"):
        views = study.document.get(section)
        seen: dict[str, str] = {}
        for name in views if isinstance(views, dict) else ():
            if fault := name_fault(name):
                problems.add(fault, dotted(section, name))
            elif (twin := seen.setdefault(name.casefold(), name)) != name:
                problems.add(f"it would share a file with {twin!r} where case does not count", dotted(section, name))
    found = presentation_problems(study.document, study.axes.labels, study.sweeps, study.se_kinds)
    if not (outputs.complete and study.n):  # labels may be missing through a fault that is reported already
        problems.extend(problem for problem in found if _whatever_the_labels(problem))
        return
    problems.extend(found)
    for name, figure in ({} if found else study.region_figures).items():
        problems.extend(region_problems(study.cells, study.axes, figure), dotted("figures", name))


def _whatever_the_labels(problem: Problem) -> bool:
    if problem.cause.startswith("unknown measure"):
        return not problem.cause.startswith(tuple(f"unknown measure '{each}_" for each in OF_ERRORS))
    return problem.cause.startswith(("unknown key", "got ", "this key is", "expected"))


def _precision(table: Table, study: Study, outputs: Outputs, problems: Problems) -> Precision | None:
    keys = read_keys(PrecisionKeys, table, problems, "precision")
    if keys.cap is not None and keys.cap < study.replications:
        problems.add(f"it is below the {study.replications:,} replications that each cell starts with", "precision.cap")
    for label in keys.estimators:
        if label not in study.estimators:
            problems.add(unknown("estimator", label, study.estimators), "precision.estimators")
    if keys.measure is not None and (outputs.complete or not split_measure(keys.measure)[1]):
        with problems.at("precision.measure"):
            check_measures([keys.measure], study.se_kinds)
            if outputs.complete:
                _check_target(keys.measure, keys, study, outputs, problems)
    if keys.measure is None or keys.mcse is None or keys.cap is None:
        return None
    step = keys.step or study.replications
    return Precision(keys.measure, keys.mcse, step, keys.cap, keys.estimators, keys.quantities)


def _check_target(measure: str, keys: PrecisionKeys, study: Study, outputs: Outputs, problems: Problems) -> None:
    if measure in _WITHOUT_ERROR:
        raise InputError(f"{measure} has no Monte Carlo error of its own to aim at")
    chosen = [label for label in keys.estimators if label in study.estimators] or study.estimators
    names = list(dict.fromkeys(name for label in chosen for name in outputs.measured(label, measure)))
    if not names:
        raise InputError(f"{measure} applies to none of the estimators")
    for name in keys.quantities:
        if name not in names:
            problems.add(unknown("test" if measure in OF_TESTS else "quantity", name, names), "precision.quantities")
