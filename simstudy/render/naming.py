"""The text that stands for a label in tables and figures."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from simstudy.analysis.names import KEYS, split_measure
from simstudy.analysis.outcomes import outcome_notes
from simstudy.analysis.selection import description, labels
from simstudy.analysis.summary import Summary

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
} | {name: name.upper() for name in ("esd", "asd", "mse", "rmse", "made", "mspe")}


def symbol(name: str) -> str:
    """omega as ω, alpha1 as α₁ and phi_plus as φ₊. Other names stay as they are."""
    if not (found := _SYMBOL.fullmatch(name)):
        return name
    return _GREEK[found[1]] + found[2].translate(_SUBSCRIPTS) + {"plus": "₊", "minus": "₋", None: ""}[found[3]]


@dataclass(frozen=True)
class Naming:
    """`labels` is {key: {label: text}}, as a study file gives it."""

    labels: Mapping[str, Mapping[str, str]]
    tests: Collection[str] = ()

    @classmethod
    def of(cls, cube: xr.Dataset, own: Mapping[str, Mapping[str, str]]) -> "Naming":
        """The study's labels, with those of one table or figure over them."""
        shared = description(cube).get("source", {}).get("labels", {})
        texts = {key: {**shared.get(key, {}), **own.get(key, {})} for key in (*shared, *own)}
        return cls(texts, labels(cube, "test"))

    def heading(self, key: str) -> str:
        usual = key.capitalize() if key in KEYS and key != "n" else symbol(key)
        return self.labels.get("heading", {}).get(key, usual)

    def text(self, key: str, label: Any) -> str:
        """A label beneath its key's heading."""
        if (given := self.labels.get(key, {}).get(str(label))) is not None:
            return given
        if key == "n" and not label:  # results from elsewhere need not state n
            return ""
        if isinstance(label, float):
            return "" if math.isnan(label) else f"{label:.10g}"
        if key == "measure":
            stem, kind = split_measure(label)
            if kind:
                return f"{self.text(key, stem)} ({kind})"
            return _MEASURES.get(label, label.replace("_", " ").capitalize())
        return symbol(label) if key == "quantity" else str(label)

    def alone(self, key: str, label: Any) -> str:
        """A label that has no heading above it: a number says what it is, as in "n = 100"."""
        text = self.text(key, label)
        bare = text and not isinstance(label, str) and str(label) not in self.labels.get(key, {})
        return f"{self.heading(key)} = {text}" if bare else text

    def phrase(self, labels: Mapping[str, Any]) -> str:
        """Several labels in a line, such as "scenario low, t₃ errors, n = 100"."""
        parts = []
        for key, label in labels.items():
            if key == "axis":  # which of several sweeps a panel shows, as its axis says
                continue
            noun = "test" if key == "quantity" and label in self.tests else key
            raw = noun in ("scenario", "innovation", "estimator", "test") and label not in self.labels.get(key, {})
            parts.append(f"{noun} {label}" if raw and label else self.alone(key, label))
        return ", ".join(filter(None, parts))

    def notes(self, summary: Summary) -> list[str]:
        """How the fits ended, with the estimators called as they are in the table or figure."""
        called = summary.outcomes["estimator"].map(lambda label: self.text("estimator", label) or label)
        return outcome_notes(summary.outcomes.assign(estimator=called), summary.query.exclude)
