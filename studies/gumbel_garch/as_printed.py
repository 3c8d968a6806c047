"""The log-likelihood of Mohammadpour and Ziaeenejad as it is printed, with the wrong sign on x."""

from dataclasses import dataclass

import numpy as np

from simstudy import law
from simstudy.extend import Law

GUMBEL = law("gumbel")


@dataclass(frozen=True)
class GumbelAsPrinted(Law):
    """log f(x) = x − e⁻ˣ, which has no finite integral. It is a criterion; the rest is the true law's."""

    name = "gumbel_as_printed"

    def logpdf(self, x):
        return GUMBEL.logpdf(x) + 2 * np.asarray(x)

    def cdf(self, x):
        return GUMBEL.cdf(x)

    def ppf(self, p):
        return GUMBEL.ppf(p)

    def expect(self, function, breaks=()):
        return GUMBEL.expect(function, breaks)
