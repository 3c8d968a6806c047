"""Short ways to build the numerical parts, and the designs that their shared tests run over."""

import numpy as np

import simstudy
from simstudy.inference.procedure.build import build_procedure
from simstudy.models.build import parse_model
from simstudy.models.process import Process
from simstudy.registry import BUILT_IN
from simstudy.streams import Streams

MODELS = {
    "const": (0.3,),
    "ar(2)": (0.4, -0.2),
    "const + ma(2) + arch(0)": (0.2, 0.4, 0.2, 1.5),
    "arch(2)": (0.5, 0.2, 0.1),
    "garch(1,1)": (0.1, 0.15, 0.6),
    "const + garch(2,2)": (0.1, 0.2, 0.1, 0.05, 0.3, 0.2),
    "const + arma(2,1) + garch(1,1)": (0.1, 0.4, -0.2, 0.3, 0.2, 0.1, 0.5),
    "ma(1) + arch(3)": (0.3, 0.4, 0.1, 0.1, 0.05),
    "ar(1) + agarch(1,1)": (0.3, 0.2, 0.05, 0.2, 0.5),
    "arma(1,1) + avgarch(1,2)": (0.5, 0.2, 0.1, 0.15, 0.3, 0.2),
    "const + dar(2,1)": (0.5, 0.3, 0.1, 0.4, 0.2),
    "ma(1) + dar(1,2)": (0.2, 0.3, 0.4, 0.1, 0.1),
    "expar(1) + arch(1)": (-0.3, 0.9, 0.4, 0.5, 0.1),
    "trend + gjr(1,1)": (0.01, 0.2, 0.05, 0.1, 0.6),
    "in_mean + egarch(2,1)": (0.2, -0.1, 0.2, 0.1, -0.1, 0.05, 0.7),
    "ar(1) + aparch(1,1)": (0.3, 0.2, 0.2, 0.3, 0.4, 1.8),
    "threshold_arma(1,1) + threshold_garch(1,1,at=0.3,delay=2)": (
        *(-0.2, 0.5, 0.2, 0.2, -0.4, -0.3),
        *(0.3, 0.1, 0.5, 0.2, 0.06, 0.4),
    ),
}

SHAPES = {"t": {"df": 5}, "stable": {"alpha": 1.6}, "skew_t": {"df": 6, "skew": -0.3}}
SHAPES |= {"ged": {"nu": 1.4}, "skew_stable": {"alpha": 1.6, "skew": 0.4}}
POSITIVE_LAWS = {
    "exponential": {},
    "weibull": {"k": 0.8},
    "gamma": {"k": 2},
    "poisson": {},
    "negative_binomial": {"size": 3},
}
LAWS = {name: simstudy.law(name, **SHAPES.get(name, {})) for name in BUILT_IN.laws if name not in POSITIVE_LAWS}
SMOOTH_LAWS = [name for name, law in LAWS.items() if law.smooth]
T3 = simstudy.law("t", df=3, normalize="abs_mean")
GUMBEL = simstudy.law("gumbel", normalize="variance")


def process(model, theta=None, law=LAWS["normal"], burn_in=0):
    return Process(parse_model(BUILT_IN, model).under(law), tuple(theta or MODELS[model]), law, burn_in)


def simulate(source, n, replications=4, seed=1):
    return source.simulate(Streams.keyed(seed, replications=range(replications)), n)


def procedure(source, kind="gqmle", **options):
    return build_procedure(BUILT_IN, kind, options, source)


def differences(function, theta, step=1e-6):
    """Central differences of a function of (replications, k) rows; the new axis is the last."""
    moves = step * np.eye(theta.shape[1])
    return np.stack([(function(theta + h) - function(theta - h)) / (2 * step) for h in moves], axis=-1)
