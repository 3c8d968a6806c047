"""What a measure can apply to, as far as is known before a run."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from simstudy.analysis.names import OF_ERRORS, OF_INTERVALS, OF_TESTS, OF_VALUES, forecasts, split_measure
from simstudy.analysis.offer import Offer
from simstudy.analysis.where import Axes
from simstudy.study.views import parse_entry

_OF_FIGURES = {"power": "rejection_rate", "pvalue": "rejection_rate", "size_power": "rejection_rate"}
_OF_FIGURES |= {"zip": "coverage", "box": "made", "lollipop": "bias", "nested_loop": "rmse"}


@dataclass(frozen=True)
class Yield:
    """What one estimator stores. `options` is its table; a plug-in may also give intervals of its own."""

    quantities: Collection[str]
    se_kinds: Collection[str]
    tests: Collection[str]
    options: Mapping[str, Any]
    may_give_intervals: bool

    def measured(self, measure: str, offer: Offer) -> list[str]:
        """The quantities and tests that a measure can apply to."""
        each = [self._of_built_in(name) for name in offer.bases(measure)]
        return [name for name in (*self.quantities, *self.tests) if all(name in names for names in each)]

    def _of_built_in(self, measure: str) -> Collection[str]:
        stem, kind = split_measure(measure)
        if stem in OF_ERRORS:
            otherwise = stem in OF_INTERVALS and self.may_give_intervals
            return self.quantities if (kind in self.se_kinds if kind else self.se_kinds or otherwise) else ()
        if stem == "mspe":
            return set(forecasts([self.options], self.quantities)[0])
        if stem in (*OF_VALUES, "failure_rate"):
            return {*self.quantities, *self.tests}
        return self.tests if stem in OF_TESTS else self.quantities


def idle_views(document: Mapping[str, Any], yields: Mapping[str, Yield], axes: Axes, offer: Offer) -> Iterator[str]:
    """A warning for each measure, estimator or quantity that a sound study asks for and that cannot appear."""
    for name in offer.derived:
        if not any(each.measured(name, offer) for each in yields.values()):
            yield f"measures.{name}: it applies to none of the estimators"
    for section in ("tables", "figures"):
        for name, view in document.get(section, {}).items():
            measures = [each for entry in view.get("measures", ()) for each in parse_entry(entry)[::2] if each]
            measures += filter(None, [view.get("measure") or _OF_FIGURES.get(view.get("kind"))])
            for cause in _idle(measures, view.get("where", {}), yields, axes, offer) if measures else ():
                yield f"{section}.{name}: {cause}"


def _idle(
    measures: list[str], where: Mapping[str, Any], yields: Mapping[str, Yield], axes: Axes, offer: Offer
) -> Iterator[str]:
    chosen = axes.choose(where)
    shown = set(chosen.get("quantity", axes.labels["quantity"]))
    reached = {
        (measure, estimator, quantity)
        for measure in measures
        for estimator in chosen.get("estimator", yields)
        for quantity in shown.intersection(yields[estimator].measured(measure, offer))
    }
    for measure in dict.fromkeys(measures):
        if not any(each[0] == measure for each in reached):
            yield f"{measure} applies to nothing that it selects"
    for position, key in ((1, "estimator"), (2, "quantity")):
        found, named = {each[position] for each in reached}, where.get(key, ())
        for label in [named] if isinstance(named, str) else named:
            if reached and label in axes.labels[key] and label not in found:
                yield f"none of its measures applies to {label}"
