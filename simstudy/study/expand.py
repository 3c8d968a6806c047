"""From the tables of a study file to its labels and cells."""

from dataclasses import replace

from simstudy.errors import Problems
from simstudy.extend.data import read_data
from simstudy.extend.generators import takes_law, takes_n
from simstudy.extend.plugins import Plugins, gather_plugins
from simstudy.study.cells import Cells
from simstudy.study.document import Document
from simstudy.study.estimators import estimator_tables, read_estimators
from simstudy.study.innovations import innovation_tables, read_innovations
from simstudy.study.labels import dotted
from simstudy.study.limits import check_counts, count
from simstudy.study.regressors import RegressorReader
from simstudy.study.scenarios import ScenarioReader, sample_sizes, scenario_tables
from simstudy.study.schema import StudyKeys, Table, listed

_STAND_IN = (1000,)  # for an n that is reported as missing, so that checks can go on


def expand(keys: StudyKeys, document: Document, problems: Problems) -> Cells:
    """It raises only for what ends all checking: a plug-in that does not load, or a study past the limits."""
    _check_sections(keys, document.table, problems)
    sample_sizes(keys.n, document.table, problems)
    before = len(problems.found)
    data = read_data(listed(keys.data), document.folder, problems)
    if len(problems.found) == before:
        plugins = gather_plugins(listed(keys.plugins), document.objects, document.folder, problems, data)
    if len(problems.found) > before:  # every name that the plug-in was to give would be reported too
        problems.raise_any(document.file)
    return expand_tables(keys, document, plugins, problems)


def expand_tables(keys: StudyKeys, document: Document, plugins: Plugins, problems: Problems) -> Cells:
    """`expand`, with plug-ins that are at hand."""
    parts = plugins.parts
    tables = (
        list(scenario_tables(keys, problems)),
        list(innovation_tables(keys, parts, problems)),
        estimator_tables(keys, parts, problems),
    )
    counts = [count(table.sweep for table in section) for section in tables]

    def refuse_past_limits(sizes: int) -> None:
        before = len(problems.found)
        with problems.at():
            check_counts(counts[0], counts[1], max(1, sizes), counts[2])
        if len(problems.found) > before:
            problems.raise_any(document.file)

    refuse_past_limits(len({n for table in tables[0] for n in listed(table.keys.n or keys.n)}))
    innovations = read_innovations(keys, tables[1], parts, problems)
    scenarios = ScenarioReader(keys, parts, innovations, RegressorReader(parts, document.folder), problems).read(
        tables[0]
    )
    refuse_past_limits(len({n for point in scenarios.values() for n in point.n}))
    for label, point in list(scenarios.items()):
        if point.model is None and point.generator is None:
            del scenarios[label]
            if point.model_key == "model" and document.table.keys().isdisjoint(("model", "generator")):
                problems.add('this key is required, such as model = "garch(1,1)", here or in each scenario', "model")
    cells = Cells(scenarios, innovations, read_estimators(keys, tables[2], parts, problems), plugins)
    _check_effects(keys, cells, document.table, problems)
    lacking = [label for label, point in scenarios.items() if not point.n and _needs_n(cells, label)]
    return replace(cells, scenarios=scenarios | {label: replace(scenarios[label], n=_STAND_IN) for label in lacking})


def _check_sections(keys: StudyKeys, table: Table, problems: Problems) -> None:
    if table.get("scenarios") == {}:
        problems.add("a study needs at least one", "scenarios")
    if table.get("estimators", {}) == {} == table.get("tests", {}):
        problems.add("a study needs at least one, or else [tests]", "estimators")


def _check_effects(keys: StudyKeys, cells: Cells, table: Table, problems: Problems) -> None:
    """A law and a sample size must be there where they are needed, and only there."""
    generators = [cells.generator(label) for label in cells.scenarios]
    if keys.innovations and generators and all(each and not takes_law(each) for each in generators):
        problems.add("they would have no effect: no generator has an argument `law`", "innovations")
    if keys.regressors and generators and all(generators):
        problems.add("they would have no effect: a generator draws its own", "regressors")
    if keys.data and not cells.plugins.plugins:
        problems.add("they would have no effect: only plug-ins read these files", "data")
    needs_n = {label: _needs_n(cells, label) for label in cells.scenarios}
    has_own = any(isinstance(each, dict) and "n" in each for each in keys.scenarios.values())
    for label, point in cells.scenarios.items():
        if needs_n[label] and not point.n and "n" not in table and "n" not in keys.scenarios[point.origin]:
            problems.add("this key is required", dotted("scenarios", point.origin, "n") if has_own else "n")
    if keys.n and needs_n and not any(needs_n.values()):
        problems.add("it would have no effect: no generator takes n, and no formula uses it", "n")


def _needs_n(cells: Cells, scenario: str) -> bool:
    point, generator = cells.scenarios[scenario], cells.generator(scenario)
    if generator is None or takes_n(generator, {*point.theta, *point.options}):
        return True
    innovations = cells.innovations_of(scenario)
    return any(cells.varies(scenario, innovation, label) for innovation in innovations for label in cells.estimators)
