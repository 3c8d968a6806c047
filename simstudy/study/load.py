"""From a study file, or a mapping with the same keys, to a checked and expanded study."""

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from simstudy.analysis.names import COMPARATIVE, EXACT, FIT, OF_ERRORS, OF_TESTS, split_measure
from simstudy.errors import InputError, Problem, Problems, unknown
from simstudy.extend.members import is_built_in, part_name
from simstudy.study.cells import Cells
from simstudy.study.design import Precision, Study
from simstudy.study.document import Document, read_document
from simstudy.study.expand import expand, expand_tables
from simstudy.study.find import find_studies
from simstudy.study.formulas import verbatim
from simstudy.study.hints import explained
from simstudy.study.labels import dotted, label_fault, name_fault
from simstudy.study.presentation import presentation_problems
from simstudy.study.published import read_published
from simstudy.study.reach import idle_views
from simstudy.study.regions import region_problems
from simstudy.study.schema import PrecisionKeys, StudyKeys, Table, listed, read_keys
from simstudy.study.verify import Outputs, union, verify

__all__ = ["as_stored", "find_studies", "load_study", "load_to_solve"]

_FIRST_SIZE = 50
_PRESENTATION = ("measures", "tables", "figures", "labels")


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
    return _overridden(_loaded(study, {}), replications, seed)


def load_to_solve(
    study: str | os.PathLike[str] | Mapping[str, Any] | Study, key: str, replications: int | None, seed: int | None
) -> Study:
    """`load_study`, but a study that is solved for n need not have one."""
    return _overridden(_loaded(study, {"n": _FIRST_SIZE} if key == "n" else {}), replications, seed)


def as_stored(study: Study, attributes: Mapping[str, Any]) -> Study:
    """The study, with no formula where the cube with these attributes took text. Format 1 knew no formulas."""
    described = attributes["study"]
    held = json.dumps(described.get("source") if attributes["format_version"] == 1 else described.get("texts"))
    texts = {each.text for _, each in study.readings if not each.why_text and json.dumps(each.text) in held}
    if not texts:
        return study
    problems, document = Problems(), Document(dict(study.document), Path(study.file).parent, study.file)
    keys = read_keys(StudyKeys, document.table, problems)
    sections = {
        name: verbatim(getattr(keys, name), texts) for name in ("scenarios", "innovations", "estimators", "tests")
    }
    cells = expand_tables(replace(keys, **sections), document, study.cells.plugins, problems)
    outputs = verify(cells, problems)
    problems.raise_any(study.file)
    return replace(
        study, cells=cells, quantities=union(outputs.quantities), tests=union(outputs.tests), texts=tuple(sorted(texts))
    )


def _loaded(study: str | os.PathLike[str] | Mapping[str, Any] | Study, defaults: Table) -> Study:
    if isinstance(study, Study):
        return study
    problems = Problems()
    document = read_document(study if isinstance(study, Mapping) else _one_file(study), problems)
    document = replace(document, table=defaults | document.table)
    loaded = _load(document, problems)
    Problems(explained(problem, loaded) for problem in problems.found).raise_any(document.file)
    return loaded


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
    before = len(problems.found)
    cells = expand(keys, document, problems)
    is_whole = len(problems.found) == before and all(problem.key != "n" for problem in problems.found)
    outputs = verify(cells, problems)
    outputs.complete &= is_whole
    study = Study(
        name=name,
        title=name if keys.title is None else keys.title,
        seed=keys.seed,
        replications=keys.replications,
        n=_sizes(keys, cells),
        cells=cells,
        quantities=union(outputs.quantities),
        se_kinds=union(outputs.se_kinds),
        tests=union(outputs.tests),
        default_se={label: next(iter(outputs.se_kinds.get(label, ())), "") for label in cells.estimators},
        common_random_numbers=keys.common_random_numbers,
        paper=keys.paper,
        document=_with_objects(document),
        text=document.text,
        file=document.file,
    )
    _check_names(study, outputs, problems)
    if is_presented := not document.table.keys().isdisjoint(_PRESENTATION):
        _check_presentation(study, outputs, problems)
    precision = None if keys.precision is None else _precision(keys.precision, study, outputs, problems)
    published = []
    if keys.published is not None:
        with problems.at():
            published = read_published(document.folder, keys.published, study, match=outputs.complete)
    yields = {label: outputs.of(label, cells) for label in study.estimators}
    is_sound = is_presented and not problems.found
    idle = tuple(idle_views(study.document, yields, study.axes, study.offer)) if is_sound else ()
    return replace(study, precision=precision, published=published, idle=idle)


def _sizes(keys: StudyKeys, cells: Cells) -> tuple[int, ...]:
    """In the study's order, unless scenarios have their own."""
    used = {n for scenario in cells.scenarios for n in cells.sizes(scenario)}
    return listed(keys.n) if used == set(listed(keys.n)) else tuple(sorted(used))


def _with_objects(document: Document) -> Table:
    """The table, whose `plugins` also tell a reader of the cube that objects took part."""
    objects = [f"<object {part_name(each)}>" for each in document.objects if not is_built_in(each)]
    plugins = [*listed(document.table.get("plugins", [])), *dict.fromkeys(objects)]
    return document.table | {"plugins": plugins} if objects else document.table


def _check_names(study: Study, outputs: Outputs, problems: Problems) -> None:
    cells = study.cells
    swept = [{name for point in each.values() for name in point.swept} for each in (cells.scenarios, cells.innovations)]
    for name in sorted(swept[0] & swept[1]):
        problems.add(f"{name!r} is swept in the scenarios too; sweep it in one place", "innovations")
    for estimator, tests in outputs.tests.items():
        point = cells.estimators[estimator]
        for label in tests.keys() & set(study.quantities):
            problem = Problem("a test cannot have the name of a quantity", dotted("tests", label))
            problems.extend([point.blamed(problem)], point.key)
    for (scenario, n), parameters in outputs.too_short.items():
        origin = cells.scenarios[scenario].origin
        key = dotted("scenarios", origin, "n") if "n" in study.document["scenarios"][origin] else "n"
        problems.add(f"{n} observations are too few to fit {parameters} parameters", key)


def _check_presentation(study: Study, outputs: Outputs, problems: Problems) -> None:
    for section in ("tables", "figures"):
        views = study.document.get(section)
        seen: dict[str, str] = {}
        for name in views if isinstance(views, dict) else ():
            if fault := name_fault(name):
                problems.add(fault, dotted(section, name))
            elif (twin := seen.setdefault(name.casefold(), name)) != name:
                problems.add(f"it would share a file with {twin!r} where case does not count", dotted(section, name))
    found = presentation_problems(study.document, study.axes, study.se_kinds)
    if not outputs.complete:  # labels may be missing through a fault that is reported already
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
    points, chosen = study.cells.estimators, list[str]()
    for name in keys.estimators:
        chosen += (found := [label for label, point in points.items() if name in (label, point.origin)])
        if not found:
            problems.add(unknown("estimator", name, points), "precision.estimators")
    keys = replace(keys, estimators=tuple(dict.fromkeys(chosen)))
    if keys.measure is not None and (outputs.complete or not split_measure(keys.measure)[1]):
        with problems.at("precision.measure"):
            study.offer.check([keys.measure])
            if outputs.complete:
                _check_target(keys.measure, keys, study, outputs, problems)
    if keys.measure is None or keys.mcse is None or keys.cap is None:
        return None
    step = keys.step or study.replications
    return Precision(
        keys.measure, keys.mcse, step, keys.cap, keys.estimators, keys.quantities, keys.level, keys.confidence
    )


def _check_target(measure: str, keys: PrecisionKeys, study: Study, outputs: Outputs, problems: Problems) -> None:
    bases = study.offer.bases(measure)
    if set(bases) <= set(EXACT) or COMPARATIVE.keys() & set(bases):
        raise InputError(f"{measure} has no Monte Carlo error of its own to aim at")
    if across := [key for key in study.offer.pools(measure) if study.axes.dimension(key) in FIT[:3]]:
        raise InputError(f"{measure} is pooled over {across[0]}, and each cell must reach the target on its own")
    chosen = [label for label in keys.estimators if label in study.estimators] or study.estimators
    reached = (outputs.of(label, study.cells).measured(measure, study.offer) for label in chosen)
    if not (labels := [name for names in reached for name in names]):
        raise InputError(f"{measure} applies to none of the estimators")
    names = dict.fromkeys([*labels, *(study.axes.stem("quantity", label) for label in labels)])
    for name in keys.quantities:
        if name not in names:
            problems.add(unknown("test" if measure in OF_TESTS else "quantity", name, names), "precision.quantities")
