"""Expectations are right, or they are an error."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import special, stats

import simstudy
from simstudy.errors import InputError
from simstudy.laws.base import Law


@dataclass(frozen=True)
class Steps(Law):
    """Density 0.9 on (0, 1) and 0.1 on (1, 2), times `mass`."""

    mass: float = 1.0
    name = "steps"

    def logpdf(self, x):
        return np.log(self.mass * np.where(np.less(x, 1), 0.9, 0.1))

    def cdf(self, x):
        return np.interp(x, [0, 1, 2], [0, 0.9, 1])

    def ppf(self, p):
        return np.interp(p, [0, 0.9, 1], [0, 1, 2])


def test_a_jump_in_the_density_is_resolved():
    assert Steps().expect(lambda x: x) == pytest.approx(0.6, abs=5e-4)


@pytest.mark.parametrize("law", [Steps(mass=2.0), Steps(mass=np.nan), simstudy.law("t", df=0.02)])
def test_weights_that_do_not_sum_to_one_are_an_error(law):
    with pytest.raises(InputError, match="in place of 1"):
        law.expect(np.cos)


def test_the_t_law_survives_a_quantile_function_that_is_nan_at_the_ends(monkeypatch):
    inverse = special.stdtrit
    monkeypatch.setattr(special, "stdtrit", lambda df, p: np.where(np.isin(p, [0, 1]), np.nan, inverse(df, p)))
    law = simstudy.law("t", df=4.321)
    assert law.ppf([0, 1]).tolist() == [-np.inf, np.inf]
    assert law.expect(np.square) == pytest.approx(stats.t(4.321).var())
