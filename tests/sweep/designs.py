"""The designs of the sweep. A model joins with a line; a law and a likelihood estimator join by being registered."""

from dataclasses import dataclass, field
from functools import cache

import simstudy
from simstudy.estimators.glad.estimator import Glad
from simstudy.estimators.likelihood.family import Mle
from simstudy.laws.counts import CountLaw
from simstudy.models.build import parse_model
from simstudy.models.lyapunov import feedback_terms
from simstudy.options import option_fields
from simstudy.registry import BUILT_IN
from simstudy.streams import Streams

SHAPES = {
    "t": {"df": 7},
    "stable": {"alpha": 1.6},
    "skew_t": {"df": 9, "skew": -0.4},
    "skew_stable": {"alpha": 1.6, "skew": 0.5},
    "weibull": {"k": 1.4},
    "gamma": {"k": 2.0},
    "negative_binomial": {"size": 3.0},
}


def _law(name):
    return simstudy.law(name, **_shapes(name))


def _shapes(name):
    return {each.name: each.start for each in BUILT_IN.laws[name].shapes} | SHAPES.get(name, {})


COUNTS = tuple(name for name, kind in BUILT_IN.laws.items() if issubclass(kind, CountLaw))
DURATIONS = tuple(name for name in BUILT_IN.laws if name not in COUNTS and _law(name).cdf(0.0) == 0)
LAWS = tuple(name for name in BUILT_IN.laws if name not in COUNTS + DURATIONS)
LIGHT = tuple(name for name in LAWS if _law(name).tail_index > 2)  # for models that overflow under heavier tails
SMOOTH = tuple(name for name in LIGHT if BUILT_IN.laws[name].smooth)
QUICK_LAWS = ("skew_t", "gumbel")
ESTIMATORS = tuple(name for name, kind in BUILT_IN.estimators.items() if issubclass(kind, Mle | Glad))


@dataclass(frozen=True)
class Design:
    """A model at one θ, for innovations of about unit variance.

    Attributes:
        regular: whether θ is inside its bounds and identified, so that limit laws hold.
        tests: true nulls to test, besides those of the last parameter.
        converging: the least share of fits that converge. It is lower for an `egarch` of second order, whose
            likelihood goes on rising where the filter is not invertible.
        quick: whether it also runs with the ordinary tests.
    """

    model: str
    theta: tuple | dict
    regular: bool = True
    laws: tuple = LAWS
    estimators: tuple = ESTIMATORS
    tests: dict = field(default_factory=dict)
    converging: float = 0.95
    quick: bool = False

    @property
    def has_exponent(self):
        """Whether the scale feeds back, so that it has a finite Lyapunov exponent."""
        if self in JOINT_DESIGNS:
            return False
        model = parse_model(BUILT_IN, self.model)
        return any(self.named[term.name] for term in feedback_terms(model) if term in model.scale_terms)

    @property
    def named(self):
        if isinstance(self.theta, dict):
            return self.theta
        return dict(zip(parse_model(BUILT_IN, self.model).names, self.theta, strict=True))

    def __str__(self):
        return f"{self.model} at {self.theta}".replace(" ", "")


DESIGNS = (
    Design("const + arch(0)", (0.3, 2.0)),
    Design("const + ar(2) + arch(0)", (0.5, 1.2, -0.6, 1.5)),
    Design("ar(1) + arch(0)", (1.0, 1.0), regular=False),
    Design("const + ar(2) + arch(0)", (0.1, 0.7, 0.32, 1.0), regular=False),
    Design("ma(2) + arch(0)", (-1.2, 0.7, 1.0)),
    Design("ma(2) + arch(0)", (-1.5, 0.5, 1.0), regular=False),
    Design("const + arma(1,1) + arch(0)", (0.2, 0.9, -0.6, 1.0)),
    Design("arma(1,1) + arch(0)", (0.5, -0.5, 1.0), regular=False),
    Design("const + arma(2,2) + arch(0)", (0.1, 1.3, -0.9, -0.7, 0.5, 1.0), quick=True),
    Design("arch(2)", (0.5, 0.25, 0.2)),
    Design("arch(1)", (0.5, 8.0)),
    Design("garch(1,1)", (0.1, 0.15, 0.7)),
    Design("garch(1,1)", (0.1, 0.0, 0.5), regular=False),
    Design("garch(1,1)", (0.1, 0.5, 0.8)),
    Design("const + garch(2,2)", (0.1, 0.2, 0.1, 0.2, 0.2, 0.3), regular=False),
    Design("garch(2,1)", (0.2, 0.15, 0.0, 0.6), regular=False),
    Design("const + arma(1,1) + garch(1,1)", (0.1, 0.4, 0.3, 0.2, 0.2, 0.5)),
    Design("agarch(1,1)", (0.2, 0.15, 0.5, 0.5)),
    Design("agarch(1,1)", (0.1, 0.5, 0.5, 0.8), tests={"asymmetry": {}}),
    Design("ar(1) + avgarch(1,1)", (0.5, 0.2, 0.2, 0.6)),
    Design("avgarch(1,1)", (0.1, 0.5, 0.75)),
    Design("dar(1,1)", (0.7, 0.5, 0.4), quick=True),
    Design("dar(1,1)", (1.1, 0.5, 5.0)),
    Design("dar(1,1)", (0.5, 1.0, 0.0), regular=False),
    Design("const + dar(2,2)", (0.3, 0.5, -0.3, 0.5, 0.3, 0.2)),
    Design("expar(1) + arch(0)", (-0.4, 1.3, 0.5, 1.0)),
    Design("threshold_arma(1,1) + arch(0)", (-0.3, 0.6, 0.2, 0.3, -0.4, -0.3, 1.0)),
    Design("threshold_garch(1,1)", (0.3, 0.3, 0.4, 0.2, 0.15, 0.5)),
    Design("const + gjr(1,1)", (0.1, 0.2, 0.1, 0.3, 0.5)),
    Design("gjr(1,1)", (0.1, 0.6, -0.3, 0.8)),
    Design("gjr(2,1)", (0.2, 0.0, 0.1, 0.3, -0.05, 0.5), regular=False),
    Design("const + egarch(1,1)", (0.1, -0.1, 0.4, -0.15, 0.8), laws=LIGHT),
    Design("egarch(2,2)", (0.1, 0.3, 0.2, -0.1, 0.05, 0.3, 0.4), laws=LIGHT, regular=False, converging=0.9),
    Design("aparch(1,1)", (0.2, 0.3, 0.4, 0.55, 1.3)),
    Design("garchx(1,1,'x',squared=True)", (0.2, 0.2, 0.5, 0.3)),
    Design("gas", (0.05, 0.1, 0.8), laws=SMOOTH + DURATIONS, estimators=("mle",)),
    Design("const + in_mean + garch(1,1)", (0.1, 0.5, 0.2, 0.3, 0.5)),
    Design("const + trend + ar(1) + arch(1)", (0.3, 0.01, 0.5, 0.6, 0.3), regular=False),
    Design("const + regression('x') + ma(1) + arch(0)", (0.3, 1.5, 0.5, 1.0)),
    Design("acd(1,1)", (0.2, 0.25, 0.55), laws=DURATIONS, estimators=("mle",)),
    Design("acd(2,2)", (0.2, 0.2, 0.0, 0.3, 0.3), laws=DURATIONS, estimators=("mle",), regular=False),
    Design("ingarch(1,1)", (1.0, 0.35, 0.4), laws=COUNTS, estimators=("mle",)),
    Design("ingarch(2,1)", (0.5, 0.3, 0.0, 0.65), laws=COUNTS, estimators=("mle",), regular=False),
)
MARGINS = {"omega": 0.2, "alpha1": 0.25, "beta1": 0.5, "rho": 0.5}
JOINT_DESIGNS = (  # fitted in steps, which maximise no one likelihood
    Design(
        "const + var(1)",
        {"const": 0.2, "ar1": [[0.5, 0.1], [-0.4, 0.5]], "cov": [[1, 0.7], [0.7, 2]]},
        estimators=("ls",),
    ),
    Design("garch(1,1) + ccc(series=2)", MARGINS, estimators=("gqmle",)),
    Design("garch(1,1) + dcc(series=2)", MARGINS | {"dcc_a": 0.06, "dcc_b": 0.85}, estimators=("gqmle",)),
)


@cache
def innovation(name):
    """The law's keys in a study file, scaled so that Eη² = 1 where that is finite and η is no count or duration."""
    if name not in LAWS:
        return {"law": name, **_shapes(name)}
    scale = _law(name).abs_moment(2) ** -0.5 if name in LIGHT else 0.4
    return {"law": name, **_shapes(name), "scale": scale}


class Cell:
    """A design under one law and one estimator. One that takes a law is given the true family, and not its shape."""

    def __init__(self, design, law, kind, **options):
        self.label, true = f"{design} {law} {kind}", innovation(law)
        if "law" in option_fields(BUILT_IN.estimators[kind]):
            options |= {key: true[key] for key in ("law", "scale") if key in true}
        study = simstudy.load_study(
            {
                "seed": 11,
                "replications": 1,
                "n": [100],
                "model": design.model,
                "scenarios": {"only": {"theta": design.named}},
                "innovations": {"only": true},
                "estimators": {"only": {"kind": kind, **options}},
            }
            | ({"regressors": {"x": {}}} if "'x'" in design.model else {})
        )
        self.source, self.procedure = study.source("only", "only"), study.procedure("only", "only", "only")

    @property
    def can_rescale(self):
        return any(each.scale_power for each in self.source.model.parameters)

    @property
    def has_settled_spread(self):
        """Whether the score has a fourth moment, without which 200 replications say little of its variance."""
        order = {"gqmle": 2, "ls": 2, "lqmle": 1, "glad": 1}.get(self.procedure.plan.estimator.name, 0)
        return self.source.law.tail_index > 4 * order

    def run(self, n, replications):
        sample = self.source.simulate(Streams.keyed("sweep", self.label, replications=range(replications)), n)
        return sample, self.procedure.apply(sample, strict=True)
