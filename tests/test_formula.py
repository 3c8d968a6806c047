import math
import random

import numpy as np
import pytest

from simstudy import InputError
from simstudy.formula import Formula

VALUES = {"n": 1000, "c": 5, "pair": [10, 20], "quantile_0.05": -2.0, "ρ": 0.25, "word": "text"}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 - c/n", 0.995),
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("2^3^2", 512),
        ("8/4/2 - 1 - 1", -1),
        ("−.5e1 + +3.", -2),
        ("floor(n^(1/3))", 10),
        ("ceil(0.07 * 100)", 7),
        ("floor(9.9999999999)", 9),
        ("round(2.6) + abs(-1) + log(exp(2))", 6),
        ("min(3, c, 4) * max(1, 2)", 6),
        ("pair[1] / pair[0] * quantile_0.05 * sqrt(ρ)", -2),
        ("9^9^9^9", math.inf),
    ],
)
def test_it_computes_as_mathematics_does(text, value):
    assert Formula.parse(text)(VALUES) == pytest.approx(value)


def test_it_agrees_with_python_and_with_its_own_spelling():
    rng = random.Random(1)

    def expression(depth):
        if not depth:
            return rng.choice(["n", "c", "2.0", "0.5", "-3.0"])
        text = f"{expression(rng.randrange(depth))} {rng.choice('+-*')} {expression(depth - 1)}"
        return rng.choice([text, f"({text})", f"-({text})^2", f"max({text}, 1)/7"])

    for _ in range(200):
        formula = Formula.parse(text := expression(4))
        value = eval(text.replace("^", "**"), {"n": 1.5, "c": -0.7})
        assert formula({"n": 1.5, "c": -0.7}) == pytest.approx(value)
        assert Formula.parse(str(formula.given({"c": -0.7})))({"n": 1.5}) == pytest.approx(value)


def test_arrays_broadcast():
    found = Formula.parse("sqrt(n) * max(bias, 0)")({"n": np.array([[4], [9]]), "bias": np.array([-1, 2, np.nan])})
    np.testing.assert_array_equal(found, [[0, 4, np.nan], [0, 6, np.nan]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "at its end"),
        ("2 n", "expected an operator in place of 'n'"),
        ("n**2", "write a power with ^"),
        ("(n", "expected ')'"),
        ("sqr(n)", "did you mean 'sqrt'"),
        ("log(n, 2)", "one argument"),
        ("min(n)", "two or more"),
        ("m + 1", "unknown name 'm'"),
        ("n.real", "in place of '.'"),
        ("pair", "as in pair[0]"),
        ("pair[2]", "no entry [2]"),
        ("word + 1", "word is not a number"),
        ("(" * 400 + "1" + ")" * 400, "limit of 50 levels"),
        ("1+" * 400 + "1", "50 levels"),
        ("1" * 1001, "at most 1,000 characters"),
    ],
)
def test_what_it_cannot_read_is_refused_with_the_cause(text, cause):
    with pytest.raises(InputError) as caught:
        Formula.parse(text)(VALUES)
    assert cause in str(caught.value)
