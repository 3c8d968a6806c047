import pytest

from simstudy.streams import Streams


@pytest.fixture
def outcome_of():
    """Simulate and treat some replications of a cell, by default the first, as a worker does."""

    def outcome_of(study, estimator=None, replications=range(8), strict=False, scenario=None):
        cell = scenario or study.scenarios[0], study.innovations[0]
        streams = Streams.keyed(study.seed, *cell, study.n[0], replications=replications)
        sample = study.source(*cell).simulate(streams, study.n[0])
        return study.procedure(*cell, estimator or study.estimators[0]).apply(sample, strict), sample

    return outcome_of
