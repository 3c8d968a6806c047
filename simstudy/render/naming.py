"""The text that stands for a label in tables and figures."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from simstudy.analysis.names import KEYS, MEASURES, split_measure
from simstudy.analysis.outcomes import outcome_notes
from simstudy.analysis.selection import axes, description, labels
from simstudy.analysis.summary import Summary
from simstudy.analysis.where import spelled
from simstudy.entries import split_entry

_NAMES = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"
_GREEK = dict(zip(_NAMES.split(), "αβγδεζηθικλμνξπρστφχψω", strict=True))
_SYMBOL = re.compile(rf"({'|'.join(_GREEK)})_?(\d*)_?(plus|minus)?")
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_MEASURES = {
    "truth": "True value",
    "abs_bias": "|Bias|",
    "robust_sd": "Robust SD",
    "median_ae": "Median |error|",
    "mean_se": "Mean SE",
    "median_se": "Median SE",
    "rms_se": "RMS SE",
    "size_adjusted_power": "Size-adjusted power",
    "bias_eliminated_coverage": "Bias-eliminated coverage",
    "relative_se_error": "Relative error of SE",
} | {name: name.upper() for name in ("esd", "asd", "mse", "rmse", "made", "mspe")}


def symbol(name: str) -> str:
    """omega as ω, alpha1 as α₁, phi_plus as φ₊ and rho[2] as ρ[2]. Other names stay as they are."""
    if (array := split_entry(name)[0]) != name:
        return symbol(array) + name.removeprefix(array)
    if not (found := _SYMBOL.fullmatch(name)):
        return name
    return _GREEK[found[1]] + found[2].translate(_SUBSCRIPTS) + {"plus": "₊", "minus": "₋", None: ""}[found[3]]


def _swept_arrays(table: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """For each swept array of a study file, its label and its text: "10_20" and "(10, 20)"."""
    for key, value in table.items():
        if key == "sweep" and isinstance(value, Mapping | list):
            lists = value.values() if isinstance(value, Mapping) else (r.values() for r in value if isinstance(r, dict))
            for array in (each for values in lists if isinstance(values, Collection) for each in values):
                if isinstance(array, list):
                    yield "_".join(map(spelled, array)), f"({', '.join(map(spelled, array))})"
        elif isinstance(value, Mapping):
            yield from _swept_arrays(value)


@dataclass(frozen=True)
class Naming:
    """`labels` is {key: {label: text}}, as a study file gives it."""

    labels: Mapping[str, Mapping[str, str]]
    tests: Collection[str] = ()
    stems: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    arrays: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, cube: xr.Dataset, own: Mapping[str, Mapping[str, str]]) -> "Naming":
        """The study's labels, with those of one table or figure over them."""
        source = description(cube).get("source", {})
        shared = source.get("labels", {})
        texts = {key: {**shared.get(key, {}), **own.get(key, {})} for key in (*shared, *own)}
        known = axes(cube)
        tests = {each for label in labels(cube, "test") for each in (label, known.stem("quantity", label))}
        return cls(texts, tests, known.stems, dict(_swept_arrays(source)))

    def heading(self, key: str) -> str:
        usual = key.capitalize() if key in KEYS and key != "n" else symbol(key)
        return self.labels.get("heading", {}).get(key, usual)

    def text(self, key: str, label: Any) -> str:
        """A label beneath its key's heading."""
        if (given := self.labels.get(key, {}).get(spelled(label))) is not None:
            return given
        if label is None or (key, label) in (("n", 0), ("estimator", "none"), ("innovation", "none")):
            return ""
        if (stem := self.stems.get(key, {}).get(label, "")) and stem in self.labels.get(key, {}):
            rest = label.removeprefix(stem)
            return self.labels[key][stem] + (f" {rest[1:]}" if rest.startswith("_") else rest)
        if isinstance(label, float):
            return "" if math.isnan(label) else f"{label:.10g}"
        if key == "measure":
            stem, kind = split_measure(label)
            if stem in ("quantile", "share") and kind:
                return f"{100 * float(kind):.10g}% quantile" if stem == "quantile" else f"Share of {kind}"
            if kind:
                return f"{self.text(key, stem)} ({kind})"
            return _MEASURES.get(label, label.replace("_", " ").capitalize() if label in MEASURES else label)
        if key not in KEYS and label in self.arrays:
            return self.arrays[label]
        return symbol(label) if key == "quantity" else str(label)

    def alone(self, key: str, label: Any) -> str:
        """A label that has no heading above it: a number or a boolean says what it is, as in "n = 100"."""
        text = self.text(key, label)
        bare = text and (not isinstance(label, str) or (label in ("true", "false") and key not in KEYS))
        bare = bare and spelled(label) not in self.labels.get(key, {})
        return f"{self.heading(key)} = {text}" if bare else text

    def phrase(self, labels: Mapping[str, Any]) -> str:
        """Several labels in a line, such as "scenario low, t₃ errors, n = 100"."""
        parts = []
        for key, label in labels.items():
            if key == "axis":  # which of several sweeps a panel shows, as its axis says
                continue
            noun = "test" if key == "quantity" and label in self.tests else key
            raw = noun in ("scenario", "innovation", "estimator", "test") and label not in self.labels.get(key, {})
            text = self.alone(key, label)
            if isinstance(label, str) and key not in KEYS and label not in self.labels.get(key, {}):
                parts.append(f"{self.heading(key)} = {text}" if text else "")
            else:
                parts.append(f"{noun} {label}" if raw and text and text in (label, symbol(label)) else text)
        return ", ".join(filter(None, parts))

    def notes(self, summary: Summary) -> list[str]:
        """How the fits ended, of the estimators in the table or figure, which are called as they are there."""
        outcomes = summary.outcomes
        shown = (
            outcomes["estimator"].isin(summary.rows["estimator"]) | (outcomes["pending"] > 0) | (outcomes["ok"] == 0)
        )
        if summary.rows["estimator"].isin(outcomes["estimator"]).all():  # unless estimators are pooled
            outcomes = outcomes[outcomes["estimator"].isin(outcomes["estimator"][shown])]
        called = outcomes["estimator"].map(lambda label: self.text("estimator", label) or label)
        return outcome_notes(outcomes.assign(estimator=called), summary.query.exclude)
