"""Monte Carlo simulation studies: from a short study file to a queryable cube and journal tables.

The public interface is the names in `__all__` and those of `simstudy.extend`. Each is imported on
first use, so that reading a cube never loads the compiler.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from simstudy.errors import InputError, RunError, SimstudyError
from simstudy.version import __version__ as __version__

if TYPE_CHECKING:
    from simstudy.analysis.audit import compare
    from simstudy.analysis.export import export
    from simstudy.analysis.external import read_results
    from simstudy.analysis.summary import summarize
    from simstudy.analysis.worst import worst
    from simstudy.cube.read import open_cube
    from simstudy.cube.status import status
    from simstudy.empirical.fitting import fit
    from simstudy.empirical.result import FitResult
    from simstudy.engine.replay import replay
    from simstudy.engine.run import run
    from simstudy.engine.solve import solve
    from simstudy.laws.build import law
    from simstudy.render.plots import plot
    from simstudy.render.report import report
    from simstudy.render.tables import table
    from simstudy.study.design import Study
    from simstudy.study.json_schema import study_schema
    from simstudy.study.listing import catalogue
    from simstudy.study.load import load_study
    from simstudy.study.preview import check
    from simstudy.study.starter import new_study

_HOMES = {
    "FitResult": "simstudy.empirical.result",
    "Study": "simstudy.study.design",
    "catalogue": "simstudy.study.listing",
    "check": "simstudy.study.preview",
    "compare": "simstudy.analysis.audit",
    "export": "simstudy.analysis.export",
    "fit": "simstudy.empirical.fitting",
    "law": "simstudy.laws.build",
    "load_study": "simstudy.study.load",
    "new_study": "simstudy.study.starter",
    "open_cube": "simstudy.cube.read",
    "plot": "simstudy.render.plots",
    "read_results": "simstudy.analysis.external",
    "replay": "simstudy.engine.replay",
    "report": "simstudy.render.report",
    "run": "simstudy.engine.run",
    "solve": "simstudy.engine.solve",
    "status": "simstudy.cube.status",
    "study_schema": "simstudy.study.json_schema",
    "summarize": "simstudy.analysis.summary",
    "table": "simstudy.render.tables",
    "worst": "simstudy.analysis.worst",
}

__all__ = [
    "FitResult",
    "InputError",
    "RunError",
    "SimstudyError",
    "Study",
    "catalogue",
    "check",
    "compare",
    "export",
    "fit",
    "law",
    "load_study",
    "new_study",
    "open_cube",
    "plot",
    "read_results",
    "replay",
    "report",
    "run",
    "solve",
    "status",
    "study_schema",
    "summarize",
    "table",
    "worst",
]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'simstudy' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
