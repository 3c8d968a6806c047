import numpy as np
import pytest

import simstudy
from simstudy.models.build import parse_model
from simstudy.registry import BUILT_IN


@pytest.fixture(scope="session")
def returns():
    """800 values of an AR(1) with GARCH(1,1) errors and t₆ innovations."""
    model = parse_model(BUILT_IN, "const + ar(1) + garch(1,1)")
    innovations = simstudy.law("t", df=6, normalize="variance").sample((1, 1000), 2025)
    return model.simulate(np.array([0.05, 0.3, 0.1, 0.2, 0.7]), innovations, 200).y[0]
