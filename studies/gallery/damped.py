import numpy as np

from simstudy.extend import ModelPart, Parameter


class Damped(ModelPart):
    """σ²ₜ = omega + (beta + alpha u²) σ²ₜ₋₁, where the news u = 3 tanh((zₜ₋₁ − shift)/3) levels off at ±3."""

    name = "damped"
    parameters = (
        Parameter("omega", start=0.1, lower=1e-8, units=2),
        Parameter("alpha", start=0.1, lower=0),
        Parameter("shift"),
        Parameter("beta", start=0.8, lower=0, upper=1),
    )
    initial_scale = 1.0

    def scale(self, theta, past):
        news = 3 * np.tanh((past.e(1) / past.sigma(1) - theta["shift"]) / 3)
        return np.sqrt(theta["omega"] + (theta["beta"] + theta["alpha"] * news**2) * past.sigma(1) ** 2)
