"""Cubes with known laws, made without the engine."""

import numpy as np
import xarray as xr
from scipy.special import ndtr

from simstudy.fit_status import Status

ROW = ("scenario", "innovation", "n", "estimator", "replication")


def synthetic_cube(replications=400, seed=0, **study):
    """Normal estimates with sd 1/√n ("good") or 2/√n ("poor"), and a z test of alpha1 = 0."""
    rng = np.random.default_rng(seed)
    n, width = np.array([100, 400]), np.array([1.0, 2.0])
    truth = np.broadcast_to(np.array([[1.0, 0.0], [1.0, 0.1], [1.0, 0.2]])[:, None], (3, 2, 2))
    sd = np.broadcast_to((width / np.sqrt(n)[:, None])[..., None], (3, 2, 2, 2, 2))
    noise = rng.standard_normal((3, 2, 2, 2, replications, 2))
    estimate = truth[:, :, None, None, None] + sd[..., None, :] * noise
    se = np.broadcast_to(sd[..., None, :], noise.shape)
    statistic = (estimate / se)[..., 1:]
    return xr.Dataset(
        {
            "estimate": ((*ROW, "quantity"), estimate),
            "se": ((*ROW, "quantity", "se_kind"), np.stack([se, se / 2], axis=-1)),
            "statistic": ((*ROW, "test"), statistic),
            "pvalue": ((*ROW, "test"), 2 * ndtr(-abs(statistic))),
            "status": (ROW, np.full(noise.shape[:-1], Status.OK, dtype=np.int8)),
            "truth": ((*ROW[:2], "quantity"), truth.copy()),
            "asd": ((*ROW[:4], "quantity"), sd.copy()),
            "asd_note": ((*ROW[:2], "estimator", "quantity"), np.full((3, 2, 2, 2), "", dtype=object)),
            "planned": (ROW[:3], np.full((3, 2, 2), replications)),
        },
        {
            "scenario": ["effect_0", "effect_0.1", "effect_0.2"],
            "alpha1": ("scenario", [0.0, 0.1, 0.2]),
            "innovation": ["normal", "t3"],
            "n": n,
            "estimator": ["good", "poor"],
            "default_se": ("estimator", ["exact", "half"]),
            "replication": np.arange(replications),
            "quantity": ["omega", "alpha1"],
            "se_kind": ["exact", "half"],
            "test": ["wald"],
        },
        {"study": {"name": "made_up", "title": "A made-up study", "seed": seed} | study},
    )


def one_cell(estimates, truth=0.0, published=()):
    """One series of estimates, with published rows given as (measure, printed value, other columns)."""
    keys = {"scenario": "s", "innovation": "i", "n": 100, "estimator": "e", "quantity": "q"}
    rows = [
        keys | {"table": "1", "measure": measure, "value": value, "replications": 1000} | dict(*more)
        for measure, value, *more in published
    ]
    shape = (1, 1, 1, 1, len(estimates))
    return xr.Dataset(
        {
            "estimate": ((*ROW, "quantity"), np.reshape(estimates, (*shape, 1)).astype(float)),
            "status": (ROW, np.full(shape, Status.OK, dtype=np.int8)),
            "truth": ((*ROW[:2], "quantity"), np.full((1, 1, 1), truth)),
        },
        {key: [label] for key, label in keys.items()},
        {"study": {"name": "one"}, "published": rows},
    )
