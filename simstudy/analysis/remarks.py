"""Why a measure that was asked for is absent, in words."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd

from simstudy.analysis.names import OF_TESTS, split_measure
from simstudy.analysis.offer import Offer
from simstudy.analysis.query import Query
from simstudy.analysis.where import Axes, is_blank

_MOST_NAMES = 5
_NOWHERE = {"mspe": "no estimator scores forecasts", "asd": "theory gives none"}
_NOWHERE |= dict.fromkeys(OF_TESTS, "the selection has no test")


class Cause(NamedTuple):
    """As in `Gap`."""

    measure: str
    reason: str
    ordinary: bool = True
    absent: bool = True


@dataclass(frozen=True)
class Remarks:
    """`causes` has the estimators and quantities that each concerns; none, if it concerns the whole selection.

    `idle` has the (key, label) of those that were selected by name, and to which none of the measures applies.
    """

    causes: Mapping[Cause, Sequence[tuple[str, str]]]
    axes: Axes
    idle: Sequence[tuple[str, str]] = ()

    @classmethod
    def of(
        cls,
        gaps: Mapping[Cause, Mapping[tuple[str, str], None]],
        rows: pd.DataFrame,
        outcomes: pd.DataFrame,
        offer: Offer,
        axes: Axes,
        query: Query,
    ) -> "Remarks":
        """The gaps under the names of the query's measures, and a cause for each that has neither rows nor gaps."""
        causes: dict[Cause, list[tuple[str, str]]] = {}
        present = set(rows["measure"].unique())
        has_results = outcomes[["ok", "boundary", "not_converged"]].to_numpy().any()
        for name in query.measures:
            bases = offer.bases(name)
            own = [cause for cause in gaps if cause.measure in bases and not (cause.ordinary and query.usual)]
            for cause in own:
                if places := [place for place in gaps[cause] if _has_keys(place, offer.pools(name), axes)]:
                    causes.setdefault(cause._replace(measure=name), []).extend(places)
            is_explained = any(cause.measure == name for cause in causes)
            if has_results and not (is_explained or query.usual or name in present):
                reasons = [_NOWHERE[stem] for base in bases if (stem := split_measure(base)[0]) in _NOWHERE]
                causes[Cause(name, reasons[0] if reasons else "it applies to nothing in the selection")] = []
        idle = []
        is_plain = len(rows) and not (query.usual or query.pool or any(map(offer.pools, query.measures)))
        for side, key in enumerate(("estimator", "quantity")):
            if is_plain and key in query.where and outcomes["ok"].all():
                seen = {*rows[key].unique(), *(place[side] for places in causes.values() for place in places)}
                idle += [(key, label) for label in axes.labels[key] if label not in seen]
        return cls(causes, axes, idle)

    def only(self, kept: Callable[[Cause], bool]) -> "Remarks":
        return replace(self, causes={cause: places for cause, places in self.causes.items() if kept(cause)})

    def reason(self, measure: str, estimator: str, quantity: str) -> str:
        """Why this figure is absent, or "" if no cause is known."""
        own = ((cause, places) for cause, places in self.causes.items() if cause.measure == measure and cause.absent)
        return next((cause.reason for cause, places in own if not places or (estimator, quantity) in places), "")

    def sentences(self, text: Callable[[str, Any], str] = lambda _, label: label) -> list[str]:
        """One for each reason and set of places. `text` gives what a key's label is called."""
        measures: dict[tuple[str, str, bool], list[str]] = {}
        for cause, places in self.causes.items():
            said = self._places(places, text), cause.reason, cause.absent
            measures.setdefault(said, []).append(text("measure", cause.measure))
        idle = [text(key, label) or label for key, label in self.idle]
        return [f"None of the measures applies to {_listed(idle, 'or')}." for _ in idle[:1]] + [
            f"{'No' if absent else 'In'} {_listed(names, 'or' if absent else 'and')}{places}: {reason}."
            for (places, reason, absent), names in measures.items()
        ]

    def _places(self, places: Sequence[tuple[str, str]], text: Callable[[str, Any], str]) -> str:
        estimators = [text("estimator", e) for e, _ in places if e != "none" and len(self.axes.labels["estimator"]) > 1]
        quantities = [text("quantity", self.axes.stem("quantity", quantity)) for _, quantity in places]
        return "".join(
            f" {word} {_listed(names, 'and')}" for word, names in (("for", quantities), ("by", estimators)) if names
        )


def _has_keys(place: tuple[str, str], keys: Sequence[str], axes: Axes) -> bool:
    """Whether a measure that is pooled over these keys concerns this estimator and quantity."""
    labels = dict(zip(("estimator", "quantity"), place, strict=True))
    swept = (axes.sweeps[key] for key in keys if key in axes.sweeps)
    return not any(along in labels and is_blank(values[labels[along]]) for along, values in swept)


def _listed(names: Sequence[str], word: str) -> str:
    *first, last = dict.fromkeys(names)
    if len(first) >= _MOST_NAMES:
        first, last = first[: _MOST_NAMES - 1], f"{len(first) + 2 - _MOST_NAMES:,} more"
    return f"{', '.join(first)} {word} {last}" if first else last
