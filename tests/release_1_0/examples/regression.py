"""Classical and robust intervals for a regression slope when the errors are heteroskedastic."""

import numpy as np

from simstudy.extend import estimator, generator


@generator
def regression(n, rng, law, slope: float, power: float):
    """y = slope · x + |x|^power · η, with x standard normal."""
    x = rng.standard_normal(n)
    return x, slope * x + np.abs(x) ** power * law.sample(n, rng)


@estimator(quantities=["slope"], se=["classical", "hc3"])
def ols(sample):
    """Least squares with an intercept."""
    x, y = sample
    x, y, n = x - x.mean(), y - y.mean(), len(y)
    weights = x / (x @ x)
    slope = weights @ y
    residuals = y - slope * x
    leverage = 1 / n + weights * x
    classical = np.sqrt(residuals @ residuals / (n - 2) / (x @ x))
    hc3 = np.linalg.norm(weights * residuals / (1 - leverage))
    return {"slope": slope}, {"classical": {"slope": classical}, "hc3": {"slope": hc3}}
