"""Generators: true values of their own, batches, fixed objects, and global random state."""

import random
import warnings

import numpy as np
import pytest
from scipy import stats

import simstudy
from simstudy.errors import InputError
from simstudy.extend import Draw, estimator, generator
from simstudy.streams import Streams
from simstudy.study.load import load_study


@estimator(quantities=["mu"], se=["unit"])
def first(y):
    return {"mu": y[0]}, {"mu": 1.0}


def keys(function, theta=None, **more):
    scenarios = {"s": {"theta": theta or {}}}
    return {"n": 4, "generator": function, "scenarios": scenarios, "estimators": {"e": {"kind": first}}} | more


def study(function, theta=None, **more):
    return load_study(keys(function, theta, **more))


@generator(name="shifted")
def one(n, rng):
    mu = rng.random()
    return Draw(mu + rng.standard_normal(n), truth={"mu": mu})


@generator(name="shifted", batched=True)
def many(n, rng):
    mu = np.array([each.random() for each in rng])
    return Draw(mu[:, None] + [each.standard_normal(n) for each in rng], truth={"mu": mu})


def test_a_truth_per_replication_is_stored_and_tested(tmp_path):
    at_truth = {"restriction": "mu = truth"}
    estimators = {"e": {"kind": first, "tests": {"t": at_truth}}}
    cubes = [
        simstudy.run(keys(each, estimators=estimators), tmp_path / str(i), replications=50, workers=1).squeeze()
        for i, each in enumerate((one, many))
    ]
    for cube in cubes:
        assert len(np.unique(cube["sample_truth"])) == 50
        np.testing.assert_allclose(cube["statistic"], cube["estimate"] - cube["sample_truth"])
    np.testing.assert_array_equal(*(cube["statistic"] for cube in cubes))


def test_a_likelihood_ratio_at_each_replications_truth(outcome_of):
    @generator
    def level(n, rng):
        return Draw((const := rng.random()) + rng.standard_normal(n), {"const": const})

    table = {"model": "const", "tests": {"lr": {"restriction": "const = truth"}}}
    outcome, sample = outcome_of(study(level, estimators={"gqmle": table}))
    np.testing.assert_allclose(
        outcome.statistic[:, 0], 4 * (sample.series.y.mean(axis=1) - sample.truth["const"]) ** 2, atol=1e-8
    )


def test_batched_functions_pass_arrays_on_and_lose_only_the_faulty_row(outcome_of):
    @generator(batched=True)
    def pairs(n, rng):
        x = np.array([each.random(n) for each in rng])
        if (x[:, 0] > 0.7).any():
            raise ValueError("lost")
        return x, {"y": 2 * x}

    whole = estimator(name="w", quantities=["mu"], batched=True)(
        lambda data: {"mu": data[1]["y"][:, 0] - data[0][:, 0]}
    )
    single = estimator(name="s", quantities=["mu"])(lambda data: {"mu": data[0][0]})
    loaded = study(pairs, estimators={"whole": {"kind": whole}, "single": {"kind": single}})
    together, apart = (outcome_of(loaded, label, range(20))[0] for label in ("whole", "single"))
    np.testing.assert_array_equal(together.estimate, apart.estimate)
    assert set(together.causes.values()) == {"simulation: ValueError: lost"}
    assert 0 < len(together.causes) < 20


def test_truth_may_take_n(tmp_path):
    drift = generator(name="drift", truth=lambda n, c: {"mu": c / n})(lambda n, c: np.full(n, c / n))
    cube = simstudy.run(keys(drift, {"c": 8}, n=[2, 4]), tmp_path, replications=2, workers=1)
    np.testing.assert_array_equal(cube["truth"].squeeze(), [4, 2])


def design(n, rng, spread: float):
    return spread * rng.random(n)


@pytest.mark.parametrize("setup", [design, lambda n, rng, spread: {"x": design(n, rng, spread), "unused": 0}])
def test_setup_makes_a_cells_fixed_objects(outcome_of, setup):
    @generator(setup=setup, truth=lambda x, slope: {"mu": slope * x[0]})
    def line(n, rng, x, slope):
        return np.concatenate([x, rng.random(n)])

    scenarios = {label: {"theta": {"slope": 3, "spread": 10}} for label in "ab"}
    outcome, sample = outcome_of(study(line, scenarios=scenarios))
    loaded = study(line, scenarios=scenarios)
    later, other = (outcome_of(loaded, replications=[99], scenario=label)[1].data[0] for label in "ab")
    x, noise = np.hsplit(sample.series.y, 2)
    assert (x == later[:4]).all()
    assert len(np.unique([*(x[0] / 10).round(9), *(other[:4] / 10).round(9), *noise.round(9).flat])) == 40
    np.testing.assert_array_equal(outcome.optional["sample_truth"], 3 * x[0, 0])


def test_fixed_objects_cannot_be_changed_or_go_missing(outcome_of):
    vandal = generator(name="vandal", setup=design)(lambda n, x: x.__iadd__(1))
    assert "read-only" in outcome_of(study(vandal, {"spread": 1}))[0].causes[0]
    lacking = generator(name="lacking", setup=lambda: {"x": 1})(lambda n, x, slope: [x * slope])
    assert "slope: in neither the scenario nor" in outcome_of(study(lacking))[0].causes[0]
    with pytest.raises(InputError, match="no argument left to receive"):
        study(lacking, {"x": 1, "slope": 1})


@pytest.mark.parametrize(
    "function", [lambda n1, n2, rng: [n1 + n2], lambda rng, n1, n2: [n1 + n2], lambda *, n1, n2: [n1 + n2]]
)
def test_a_generator_need_not_take_n(outcome_of, function):
    outcome, _ = outcome_of(study(generator(name="g")(function), {"n1": 1, "n2": 2}, n=None))
    np.testing.assert_array_equal(outcome.estimate, 3)


def test_an_own_argument_called_n_is_not_the_sample_size(outcome_of):
    binomial = generator(name="binomial", truth=lambda n: {"mu": n})(lambda size, n: [size * 100 + n])
    loaded = study(binomial, {"n": 7})
    assert outcome_of(loaded)[0].estimate[0] == 407
    assert loaded.procedure("s", "none", "e", 4).truth() == {"mu": 7}


FROZEN, OWN = stats.norm(0, 1), np.random.default_rng(1)


def reseeded(n):
    np.random.seed()
    return np.random.random(n)


GLOBAL = {
    "numpy": lambda n: np.random.random(n),
    "scipy": lambda n: stats.norm.rvs(size=n),
    "frozen": lambda n: FROZEN.rvs(n),
    "random": lambda n: [random.random()],
    "module": lambda n: OWN.random(n),
    "entropy": reseeded,
    "spawn": lambda n, rng: rng.spawn(1)[0].random(n),
}


@estimator(quantities=["mu"], batched=True)
def noisy(y):
    return {"mu": np.array(y)[:, 0] + np.random.random(len(y))}


@estimator(quantities=["mu"])
def stubborn(y):
    np.random.seed(1)
    random.seed(1)
    return {"mu": y[0]}


@pytest.mark.parametrize("way", GLOBAL)
def test_global_state_gives_distinct_repeatable_draws(outcome_of, way):
    estimators = {"stubborn": {"kind": stubborn}, "noisy": {"kind": noisy}}
    loaded, again = (study(generator(name="g")(GLOBAL[way]), estimators=estimators) for _ in range(2))
    before = np.random.get_state()[1].tolist(), random.getstate()
    batches = [outcome_of(loaded, label, rows)[0].estimate for rows in (range(6), range(6, 12)) for label in estimators]
    assert len(np.unique([*batches[0::2], *(np.subtract(batches[1::2], batches[0::2]).round(9))])) == 24
    for label, expected in zip(estimators, batches[2:], strict=True):
        np.testing.assert_array_equal(outcome_of(again, label, [11, 7])[0].estimate, expected[[5, 1]])
    assert (np.random.get_state()[1].tolist(), random.getstate()) == before


def test_a_function_on_rng_is_called_once_and_never_seeded(outcome_of):
    loaded = study(one)
    outcome_of(loaded)
    assert loaded.source("s", "none", 4).generator._states.used == []


def test_a_generator_that_seeds_itself_is_warned_of(outcome_of):
    @generator
    def fixed(n):
        np.random.seed(1)
        return np.random.random(n)

    assert "can make all samples the same" in outcome_of(study(fixed))[0].warnings[7]


def test_settings_that_a_call_changes_end_with_it(outcome_of):
    @estimator(quantities=["mu"])
    def meddling(y):
        value = np.tanh(np.float64(1) / 0)
        np.seterr(all="raise")
        warnings.simplefilter("ignore")
        return {"mu": value}

    outcome, _ = outcome_of(study(one, estimators={"e": {"kind": meddling}}))
    assert (len(outcome.warnings), outcome.causes) == (8, {})


def test_a_replications_generator_is_its_compiled_stream():
    streams = Streams.keyed(1, "x", replications=[0, 2**40, -3])
    drawn = [streams.generator(row).random(5) for row in range(3)]
    np.testing.assert_allclose(drawn, streams.uniform(5), atol=2**-52, rtol=0)
