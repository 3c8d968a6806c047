import numpy as np
from scipy.optimize import brentq

from simstudy.extend import estimator, generator


@generator
def trial(n, rng, gamma: float, rate: float, log_hr: float, follow_up: float):
    treated = rng.random(n) < 0.5
    time = (rng.exponential(size=n) / (rate * np.exp(log_hr * treated))) ** (1 / gamma)
    return np.minimum(time, follow_up), time < follow_up, treated


@estimator(quantities=["log_hr"], se=["hessian"])
def weibull(sample, shape: float | None = None):
    """Given the shape k, each arm's rate is its deaths over Σ tᵏ. So only k needs a search."""
    time, died, treated = sample
    arms, log = np.array([~treated, treated], float), np.log(time)
    deaths = arms @ died

    def score(k):
        return deaths.sum() / k + log @ died - deaths @ (arms @ (time**k * log) / (arms @ time**k))

    k = shape or brentq(score, 0.05, 20)
    exposure, first, second = (arms @ (time**k * log**power) for power in range(3))
    mean, square = first / exposure, second / exposure
    from_shape = 0 if shape else (mean[1] - mean[0]) ** 2 / (deaths @ (k**-2 + square - mean**2))
    return {"log_hr": np.diff(np.log(deaths / exposure))[0]}, {"log_hr": np.sqrt(sum(1 / deaths) + from_shape)}


@estimator(quantities=["log_hr"], se=["hessian"])
def cox(sample):
    _, died, treated = (column[np.argsort(-sample[0])] for column in sample)
    exposed, controls = np.cumsum(treated)[died], np.cumsum(~treated)[died]  # those at risk at each death
    log_hr = brentq(lambda b: treated[died].sum() - np.sum(exposed / (exposed + controls * np.exp(-b))), -10, 10)
    share = exposed / (exposed + controls * np.exp(-log_hr))
    return {"log_hr": log_hr}, {"log_hr": (share @ (1 - share)) ** -0.5}
