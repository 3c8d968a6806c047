import re

import pytest

from simstudy import InputError
from simstudy.models.build import parse_model
from simstudy.registry import BUILT_IN


@pytest.mark.parametrize(
    ("text", "canonical", "names"),
    [
        ("GARCH( 2, 1 )+const", "const + garch(2,1)", "const omega alpha1 alpha2 beta1"),
        ("dar(1,1) + ma(1)", "ma(1) + dar(1,1)", "ma1 ar1 omega alpha1"),
        ("arch(0)", "arch(0)", "omega"),
        ("agarch(1,1)", "agarch(1,1)", "omega phi_plus phi_minus psi"),
        ("threshold_arma(1,0, at=+1)", "threshold_arma(1,0,at=1)", "const_r1 ar1_r1 const_r2 ar1_r2"),
    ],
)
def test_parts_combine_in_any_order(text, canonical, names):
    model = parse_model(BUILT_IN, text)
    assert (str(model), model.names) == (canonical, tuple(names.split()))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gacrh(1,1)", "did you mean 'garch'"),
        ("garch(1)", "form garch(p, q)"),
        ("garch(1.5,1)", "an order is a whole number"),
        ("garch(0,1)", "from 1 to 50"),
        ("ar(1000000000)", "from 0 to 50"),
        ("ar(0)", "has 0"),
        ("garch(1,1) + arch(1)", "one scale"),
        ("ar(1) + dar(1,1)", "both have the parameter ar1"),
        ("ar(1) +", "cannot read"),
        ("ar(__import__)", "plain numbers"),
        ("threshold_arma(1,0,at=[1,0])", "increasing"),
        (3, "a model is a short text"),
    ],
)
def test_bad_models_name_the_cause(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse_model(BUILT_IN, text)
