"""A new volatility model from its recursion alone."""

import numpy as np

from simstudy.extend import ModelPart, Parameter, Problem


class Egarch(ModelPart):
    """Nelson's EGARCH: log σ²ₜ = omega + alpha (|zₜ₋₁| - √(2/π)) + gamma zₜ₋₁ + beta log σ²ₜ₋₁."""

    name = "egarch"
    parameters = (
        Parameter("omega"),
        Parameter("alpha", start=0.1, lower=0),
        Parameter("gamma"),
        Parameter("beta", start=0.8, lower=-0.999, upper=0.999),
    )
    initial_scale = 1.0

    def scale(self, theta, past):
        z = past.e(1) / past.sigma(1)
        news = theta["alpha"] * (np.abs(z) - np.sqrt(2 / np.pi)) + theta["gamma"] * z
        return np.exp((theta["omega"] + news) / 2 + theta["beta"] * np.log(past.sigma(1)))

    def problems(self, theta):
        if abs(theta["beta"]) >= 1:
            yield Problem("must lie strictly between -1 and 1", "beta")
