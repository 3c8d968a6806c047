"""What a test's statistic is held against: its own law, a bootstrap, or critical values that the study gives."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Annotated

from pydantic import Field

from simstudy.entries import split_entry
from simstudy.errors import Problem
from simstudy.inference.base import Evidence, HypothesisTest, Plan, Verdict
from simstudy.inference.bootstrap.options import NullResampling


@dataclass(frozen=True)
class Reference:
    """The keys that every test takes, unless it has an option of the same name.

    Attributes:
        bootstrap: take the p-value from resamples under the null.
        critical: critical values by level, such as { "0.05" = -2.93 }, in place of a p-value.
    """

    bootstrap: NullResampling | None = None
    critical: Mapping[str, Annotated[float, Field(allow_inf_nan=False)]] = field(default_factory=dict)

    def problems(self, test: HypothesisTest, plan: Plan) -> Iterator[Problem]:
        """Those of the test, and of holding it against this."""
        yield from (own := list(test.problems(plan)))
        for level in self.critical:
            if not 0 < _number(level) < 1:
                yield Problem(f'a level is a number between 0 and 1 in quotes, like "0.05", not {level!r}', "critical")
        if self.bootstrap and self.critical:
            yield Problem("a bootstrap makes its own critical values; give one or the other", "critical")
        if self.bootstrap and not own:
            from simstudy.inference.bootstrap.null import null_problems

            yield from (problem.under("bootstrap") for problem in null_problems(test, self.bootstrap, plan))

    def warnings(self, test: HypothesisTest, plan: Plan) -> Iterator[str]:
        """A built-in test warns only of its own law."""
        if self == OWN_LAW or not type(test).__module__.startswith("simstudy.inference."):
            yield from test.warnings(plan)
        if self.bootstrap:
            from simstudy.inference.bootstrap.null import null_warnings

            yield from null_warnings(test, self.bootstrap, plan)


OWN_LAW = Reference()


@dataclass(frozen=True)
class OwnTest(HypothesisTest):
    """A test that the estimator returns itself, listed again to be held against something else."""

    label: str

    name = "the estimator's own test"
    several_series = True

    def array_index(self, plan: Plan) -> list[float] | None:
        entries = map(split_entry, plan.estimator.own_tests)
        return [index for name, index in entries if name == self.label and index is not None] or None

    def apply(self, evidence: Evidence) -> Verdict:
        return evidence.fit.tests[self.label]


def verdicts(
    evidence: Evidence, tests: Mapping[str, HypothesisTest], references: Mapping[str, Reference]
) -> dict[str, Verdict]:
    """The result of each test, by label."""
    found = {label: test.apply(evidence) for label, test in tests.items()}
    for label, reference in references.items():
        if critical := {float(level): value for level, value in reference.critical.items()}:
            found[label] = Verdict(found[label].statistic, critical=critical, tail=found[label].tail)
    if resampled := {label: each.bootstrap for label, each in references.items() if each.bootstrap}:
        from simstudy.inference.bootstrap.tests import bootstrapped

        found |= bootstrapped(evidence, tests, resampled, found)
    return found


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
