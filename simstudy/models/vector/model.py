"""A model of k series, whose values lie along the last axis of (replications, n, k) arrays.

It has up to three stages, each of which can be undone:

    ηₜ, independent  →  zₜ, correlated  →  uₜ, by each series' own margin  →  yₜ, by a vector autoregression.

Without `ccc` or `dcc` there are no margins, and uₜ = L ηₜ, where the lower triangular L has L L′ = `cov`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats
from simstudy.errors import InputError, Problem
from simstudy.kernels.lagged import autoregress, shocks_of
from simstudy.kernels.triangular import lower_inverse, lower_root
from simstudy.models.model import Filtered, Model, Presample
from simstudy.models.series import Series
from simstudy.models.vector.ccc import Ccc
from simstudy.models.vector.part import MAX_SERIES, entries, symmetric
from simstudy.models.vector.var import Var
from simstudy.parameter import Parameter

MAX_PARAMETERS = 1000


class Blocks(NamedTuple):
    """θ by stage, a row per replication. What the model lacks is 0 or empty.

    Attributes:
        ar: (replications, p, k, k).
        margins: (replications · k, parameters of a margin), as for the rows of `stacked`.
        dependence: the upper triangle of `cov`, or the parameters of `ccc` or `dcc`.
    """

    constant: Floats
    ar: Floats
    margins: Floats
    dependence: Floats


@dataclass(frozen=True)
class VectorModel(Model):
    """`series` is 0, and there are no parameters, until `of` gives their number.

    Attributes:
        constant: whether the autoregression has one. Without an autoregression, a constant is the margin's.
    """

    series: int = 0
    var: Var | None = field(default=None, compare=False)
    constant: bool = False
    margin: Model | None = field(default=None, compare=False)
    correlation: Ccc | None = field(default=None, compare=False)

    def of(self, series: int) -> "VectorModel":
        """This model for so many series."""
        if self.series not in (0, series):
            raise InputError(f"{self} is stated for {self.series} series, but there are {series}")
        if not 2 <= series <= MAX_SERIES:
            raise InputError(f"{self} is a model of 2 to {MAX_SERIES} series, not of {series}; give a column for each")
        model = replace(self, series=series)
        if len(model.names) > MAX_PARAMETERS:
            raise InputError(f"{self} would have {len(model.names):,} parameters; the most is {MAX_PARAMETERS:,}")
        return model

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """In the order of `Blocks`. A margin's parameter bears the number of its series, as `alpha1_2` does."""
        k, own = self.series, self.margin.parameters if self.margin else ()
        cov = (Parameter(name, units=2, scale_power=2) for name in entries("cov", *np.triu_indices(k)))
        return (
            *(Parameter(f"const_{i + 1}", units=1) for i in range(k if self.constant else 0)),
            *(self.var.coefficients(k) if self.var else ()),
            *(replace(each, name=f"{each.name}_{i + 1}") for i in range(k) for each in own),
            *(self.correlation.coefficients(k) if self.correlation else cov),
        )

    @property
    def order(self) -> int:
        """That of the autoregression: a fit conditions on so many observations."""
        return self.var.p if self.var else 0

    @property
    def lag_coefficients(self) -> int:
        """The degrees of freedom that a portmanteau test of the residuals loses."""
        own = sum(term.lag > 0 for term in self.margin.mean_terms) if self.margin else 0
        return self.series * (self.series * self.order + own)

    @property
    def has_mean(self) -> bool:
        return bool(self.var or (self.margin and self.margin.has_mean))

    @property
    def is_compiled(self) -> bool:
        return self.margin is None or self.margin.is_compiled

    @property
    def has_scale(self) -> bool:
        return True

    def blocks(self, theta: Floats, count: int = 1) -> Blocks:
        """θ is (parameters,), for `count` replications, or has a row for each."""
        theta = np.tile(theta, (count, 1)) if np.ndim(theta) == 1 else np.asarray(theta)
        count, k, own = len(theta), self.series, len(self.margin.names) if self.margin else 0
        ends = np.cumsum([k * self.constant, self.order * k * k, k * own])
        constant, ar, margins, dependence = np.split(theta.astype(float), ends, axis=1)
        constant = constant if self.constant else np.zeros((count, k))
        return Blocks(constant, ar.reshape(count, self.order, k, k), margins.reshape(count * k, own), dependence)

    def problems(self, theta: Mapping[str, float]) -> Iterator[Problem]:
        if self.margin and self.correlation:
            for i in range(1, self.series + 1):
                found = self.margin.problems({name: theta[f"{name}_{i}"] for name in self.margin.names})
                yield from (replace(problem, key=f"{problem.key}_{i}" if problem.key else "") for problem in found)
            yield from self.correlation.faults(theta, self.series)
            return
        cov = self.blocks(np.array([theta[name] for name in self.names])).dependence
        if np.isfinite(cov).all() and np.isnan(lower_root(symmetric(cov, self.series))).any():
            yield Problem("this matrix is not positive definite", "cov")

    def simulate_with_scale(
        self,
        theta: Floats,
        innovations: Floats,
        burn_in: int,
        regressors: Mapping[str, Floats],
        with_scale: bool = True,
    ) -> list[Series]:
        """The paths; then each shock's σ, and the diagonal of the root of their covariance."""
        at, early = self.blocks(theta, len(innovations)), 0 if self.var else burn_in
        scales: list[Floats] = []
        if self.margin and self.correlation:
            z = self.correlation.correlate(at.dependence, innovations, innovations, "zero")
            own = self.margin.simulate_with_scale(at.margins, stacked(z).y, early, {}, with_scale)
            shocks, *scales = (self.unstacked(each.y) for each in own)
            if with_scale:
                scales.append(scales[0] * np.exp(self.correlation.whiten(at.dependence, z, "zero")[1][:, early:]))
        else:
            root = self._root(at)
            shocks = innovations @ root.swapaxes(1, 2)
            if with_scale:
                sizes = np.sqrt(np.sum(root * root, axis=2)), np.diagonal(root, axis1=1, axis2=2)
                scales = [np.broadcast_to(each[:, None], shocks.shape) for each in sizes]
        y = autoregress(at.constant, at.ar, shocks) if self.var else shocks
        return [Series(each[:, burn_in - early :]) for each in (y, *scales)]

    def filter(self, series: Series, theta: Floats, presample: Presample) -> Filtered:
        """η̂, and the logarithm of the diagonal of the root of its covariance, at the times that a fit explains."""
        at = self.blocks(theta, len(series))
        shocks = self.shocks(series, at)
        if self.margin and self.correlation:
            own = self.margin.filter(stacked(shocks), at.margins, presample)
            z, log_scale = self.correlation.whiten(at.dependence, self.unstacked(own.z), presample)
            return Filtered(z, log_scale + self.unstacked(own.log_scale))
        root = self._root(at)
        log_scale = np.log(np.diagonal(root, axis1=1, axis2=2))[:, None]
        return Filtered(shocks @ lower_inverse(root).swapaxes(1, 2), np.broadcast_to(log_scale, shocks.shape))

    def regenerate(self, series: Series, theta: Floats, presample: Presample, innovations: Floats) -> Series:
        """The inverse of `filter`: the paths that begin as these do, and meet these innovations."""
        at = self.blocks(theta, len(series))
        if self.margin and self.correlation:
            like = self.standardised(series, at, presample)
            z = self.correlation.correlate(at.dependence, innovations, like, presample)
            own = self.margin.regenerate(stacked(self.shocks(series, at)), at.margins, presample, stacked(z).y)
            shocks = self.unstacked(own.y)
        else:
            shocks = innovations @ self._root(at).swapaxes(1, 2)
        return Series(autoregress(at.constant, at.ar, shocks, series.y[:, : self.order]) if self.var else shocks)

    def scales(self, series: Series, theta: Floats, presample: Presample) -> Floats:
        """The conditional standard deviation of each series' shock, at the times of `filter`."""
        at = self.blocks(theta, len(series))
        shocks = self.shocks(series, at)
        if self.margin:
            return self.unstacked(np.exp(self.margin.filter(stacked(shocks), at.margins, presample).log_scale))
        variances = np.diagonal(symmetric(at.dependence, self.series), axis1=1, axis2=2)
        return np.broadcast_to(np.sqrt(variances)[:, None], shocks.shape)

    def standardised(self, series: Series, at: Blocks, presample: Presample) -> Floats:
        """z: the margins' residuals."""
        assert self.margin is not None
        return self.unstacked(self.margin.filter(stacked(self.shocks(series, at)), at.margins, presample).z)

    def conditioned(self, series: Series, presample: Presample) -> Series:
        """Each stage sets its own first observations aside."""
        return series

    def shocks(self, series: Series, at: Blocks) -> Floats:
        """u: what the autoregression leaves."""
        return shocks_of(at.constant, at.ar, series.y) if self.var else series.y

    def unstacked(self, values: Floats) -> Floats:
        """(replications, n, k) from (replications · k, n)."""
        return np.ascontiguousarray(values.reshape(-1, self.series, values.shape[1]).swapaxes(1, 2))

    def _root(self, at: Blocks) -> Floats:
        return lower_root(symmetric(at.dependence, self.series))


def stacked(values: Floats) -> Series:
    """(replications, n, k) as one batch of replications · k single series."""
    return Series(values.swapaxes(1, 2).reshape(-1, values.shape[1]))
