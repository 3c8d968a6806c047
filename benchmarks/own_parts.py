"""Models and laws as a user would write them, for the `models` benchmark."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from simstudy.extend import Law, ModelPart, Parameter, state

OMEGA = Parameter("omega", start=0.1, lower=1e-8, units=2)
ALPHA, BETA = Parameter("alpha1", start=0.1, lower=0), Parameter("beta1", start=0.8, lower=0, upper=0.9999)


class OwnGarch(ModelPart):
    name = "own_garch"
    parameters = (OMEGA, ALPHA, BETA)

    def scale(self, theta, past):
        return np.sqrt(theta["omega"] + theta["alpha1"] * past.e(1) ** 2 + theta["beta1"] * past.sigma(1) ** 2)


class Nagarch(ModelPart):
    """Engle and Ng's nonlinear asymmetric GARCH."""

    name = "nagarch"
    parameters = (OMEGA, ALPHA, BETA, Parameter("shift"))

    def scale(self, theta, past):
        news = (past.e(1) - theta["shift"] * past.sigma(1)) ** 2
        return np.sqrt(theta["omega"] + theta["alpha1"] * news + theta["beta1"] * past.sigma(1) ** 2)


class SmoothGarch(ModelPart):
    """A reaction that passes smoothly from one value after falls to another after rises."""

    name = "smooth_garch"
    parameters = (OMEGA, ALPHA, BETA, Parameter("gamma1", start=0.05, lower=0))

    def scale(self, theta, past):
        weight = theta["alpha1"] + theta["gamma1"] / (1 + np.exp(3 * past.e(1)))
        return np.sqrt(theta["omega"] + weight * past.e(1) ** 2 + theta["beta1"] * past.sigma(1) ** 2)


class BoundedGarch(ModelPart):
    """The robust model of Muler and Yohai, in which no shock counts for more than three σ."""

    name = "bounded_garch"
    parameters = (OMEGA, ALPHA, BETA)

    @state(presample=1.0)
    def news(self, theta, past):
        return np.clip(past.e(0) / past.sigma(0), -3, 3) ** 2

    def scale(self, theta, past):
        return np.sqrt(theta["omega"] + (theta["alpha1"] * past.state("news") + theta["beta1"]) * past.sigma(1) ** 2)


@dataclass(frozen=True)
class JohnsonSu(Law):
    """sinh(Z/tail), for a standard normal Z."""

    name = "johnson_su"
    symmetric = True
    shapes = (Parameter("tail", start=1.2, lower=0.2, upper=20),)
    tail: float = 1.2

    def logpdf(self, x):
        x = np.asarray(x, dtype=float)
        return np.log(self.tail / np.sqrt(2 * np.pi * (1 + x**2))) - (self.tail * np.arcsinh(x)) ** 2 / 2

    def cdf(self, x):
        return special.ndtr(self.tail * np.arcsinh(x))

    def ppf(self, p):
        return np.sinh(special.ndtri(p) / self.tail)


@dataclass(frozen=True)
class SkewLogistic(Law):
    """The generalised logistic law, F(x) = (1 + exp(-x))^-power."""

    name = "skew_logistic"
    shapes = (Parameter("power", start=1.0, lower=0.05, upper=20),)
    power: float = 1.0

    def logpdf(self, x):
        return np.log(self.power) - x - (self.power + 1) * np.logaddexp(0, -x)

    def cdf(self, x):
        return special.expit(x) ** self.power

    def ppf(self, p):
        return -np.log(np.expm1(-np.log(p) / self.power))
