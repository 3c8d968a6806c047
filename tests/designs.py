"""Short ways to build a process, a sample and a procedure."""

from simstudy.inference.build import build_procedure
from simstudy.laws.build import law
from simstudy.models.build import parse_model
from simstudy.models.process import Process
from simstudy.registry import BUILT_IN
from simstudy.streams import Streams

T3 = law("t", df=3, normalize="abs_mean")
GUMBEL = law("gumbel", normalize="variance")


def process(model, theta, eta=None, burn_in=0):
    return Process(parse_model(BUILT_IN, model), tuple(theta), eta or law("normal"), burn_in)


def simulate(source, n, replications):
    return source.simulate(Streams.keyed(1, n, replications=range(replications)), n)


def procedure(source, kind, **options):
    return build_procedure(BUILT_IN, kind, options, source)
