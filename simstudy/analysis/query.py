"""What to measure, and how."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

from simstudy.analysis.names import SETTINGS
from simstudy.analysis.where import Axes, Where
from simstudy.errors import InputError, Problems

MAX_LEVELS = 1000


@dataclass(frozen=True)
class Query:
    """See `summarize`.

    Attributes:
        own: the reader's own measures by name: formulas, or Python functions.
        usual: the measures are not the reader's choice, so one that applies to nothing needs no remark.
        statistics: `mean` and its kin apply to every test's statistic. Otherwise they do where a test is
            selected by name, gives no decision, or has no estimator.
    """

    measures: Sequence[str] = ()
    where: Where = field(default_factory=dict)
    level: float | Sequence[float] = SETTINGS["level"]
    confidence: float | Sequence[float] = SETTINGS["confidence"]
    exclude: Sequence[str] = ()
    null: Where = field(default_factory=dict)
    baseline: str = ""
    pool: Sequence[str] = ()
    own: Mapping[str, str | Callable[..., Any]] = field(default_factory=dict)
    usual: bool = False
    statistics: bool = False

    def __post_init__(self) -> None:
        for name, usual in SETTINGS.items():
            values = self.values(name)
            if not 0 < len(values) <= MAX_LEVELS:
                raise InputError(f"{name}: got {len(values):,} values, expected 1 to {MAX_LEVELS:,}")
            for value in values:
                if not (isinstance(value, Real) and 0 < float(value) < 1):
                    shown = f"{value:g}" if isinstance(value, Real) else repr(value)
                    raise InputError(f"{name}: got {shown}, expected a number between 0 and 1, such as {usual}")

    def values(self, setting: str) -> list[float]:
        """The levels, or the confidences."""
        return list(dict.fromkeys(getattr(self, setting))) if setting in self.listed else [getattr(self, setting)]

    @property
    def listed(self) -> list[str]:
        """Those of level and confidence that are lists, and so are keys."""
        given = {name: getattr(self, name) for name in SETTINGS}
        return [name for name, value in given.items() if isinstance(value, Iterable) and not isinstance(value, str)]

    def narrowed(self, axes: Axes) -> "Query":
        """The query with the conditions on level and confidence applied, and taken out of `where`."""
        problems, kept = Problems(), dict[str, Any]()
        for name in SETTINGS:
            if name in axes.sweeps and name in self.listed:
                problems.add(f"the study sweeps a {name} of its own, so this one cannot be a list", name)
            elif name in self.where and name not in axes.sweeps:
                with problems.at():
                    kept[name] = Axes({name: self.values(name)}).choose({name: self.where[name]})[name]
        problems.raise_any()
        where = {key: wanted for key, wanted in self.where.items() if key not in kept}
        return replace(self, where=where, **{name: each for name, each in kept.items() if name in self.listed})
