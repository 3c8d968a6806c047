"""The likelihood of a model or a law that cannot be traced, with central differences for derivatives."""

import math

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.estimators.likelihood.base import Likelihood, law_information
from simstudy.laws.derivatives import with_shape_rows
from simstudy.models.filtered import typical_sizes
from simstudy.solvers.criterion import Expansion


class NumericalLikelihood(Likelihood):
    _STEP = 3e-5
    _MOST_POINTS = 2**21
    """Observations filtered at once, which bounds the memory."""

    def value(self, rows: Integers, theta: Floats) -> Floats:
        terms = self._terms(rows, theta)[0]
        return np.sum(terms if self.weights is None else terms * self.weights[rows], axis=1)

    def _expand(self, rows: Integers, theta: Floats, curvature: bool, of_scores: bool) -> Expansion:
        axes = np.eye(theta.shape[1])
        pairs = [axes[i] + axes[j] for i, j in zip(*np.tril_indices(len(axes), -1), strict=True) if curvature]
        moves = np.array([np.zeros(len(axes)), *axes, *-axes, *pairs, *(-pair for pair in pairs)])
        chunk = max(1, self._MOST_POINTS // (len(moves) * self.series.n))
        with np.errstate(all="ignore"):
            pieces = [
                self._differences(rows[i : i + chunk], theta[i : i + chunk], moves, curvature, of_scores)
                for i in range(0, max(len(rows), 1), chunk)
            ]
        return Expansion(*(np.concatenate(each) for each in zip(*pieces, strict=True)))

    def _differences(
        self, rows: Integers, theta: Floats, moves: Floats, curvature: bool, of_scores: bool
    ) -> tuple[Floats, Floats, Floats, Floats]:
        (count, k), size = theta.shape, len(self.model.names)
        steps = self._steps(rows, theta)
        centre = self._inside(theta, steps)
        points = np.concatenate([centre[:, None] + moves * steps[:, None], theta[:, None]], axis=1)
        found = self._terms(np.repeat(rows, points.shape[1]), points.reshape(-1, k))
        terms, z, log_scale = (each.reshape(*points.shape[:2], self.series.n) for each in found)
        weights = np.ones((count, 1, 1)) if self.weights is None else self.weights[rows, None]

        def slopes(values: Floats) -> Floats:
            return (values[:, 1 : k + 1] - values[:, k + 1 : 2 * k + 1]) / (2 * steps[..., None])

        def gram(vectors: Floats) -> Floats:
            return (weights * vectors) @ vectors.swapaxes(1, 2)

        scores = slopes(terms)
        outer = gram(scores * np.sqrt(weights))
        if not of_scores and not self.model.is_density:
            b = slopes(log_scale)
            location, spread = law_information(self.law)
            fisher = location * gram(slopes(z) + z[:, :1] * b) + spread * gram(b)
            fisher[:, size:, size:] = outer[:, size:, size:]
            outer = fisher
        hessian = outer.copy()
        if curvature:
            hessian = _second_differences(np.sum(weights * (terms[:, 1:-1] - terms[:, :1]), axis=2), steps)
        gradient = np.sum(weights * scores, axis=2) + (hessian @ (theta - centre)[..., None])[..., 0]
        return np.sum(weights[:, 0] * terms[:, -1], axis=1), gradient, hessian, outer

    def scores(self, rows: Integers, theta: Floats) -> Floats:
        theta = theta[:, : len(self.model.names) + self.shapes]
        moves = self._steps(rows, theta).T[:, :, None] * np.eye(theta.shape[1])[:, None]
        rises = [self._terms(rows, theta + move)[0] - self._terms(rows, theta - move)[0] for move in moves]
        slopes = np.stack(rises, axis=1) / (2 * moves.sum(axis=2).T[:, :, None])
        return slopes if self.weights is None else slopes * self.weights[rows, None]

    def _steps(self, rows: Integers, theta: Floats) -> Floats:
        sizes = typical_sizes(self.model.parameters, self.series.take(rows).y, theta)
        return self._STEP * np.hstack([sizes, np.maximum(np.abs(theta[:, sizes.shape[1] :]), 0.1)])

    def _inside(self, theta: Floats, steps: Floats) -> Floats:
        """θ, moved in by a step where a difference would cross the bound of a pure number."""
        parameters = (*self.model.parameters, *self.law.shapes[: self.shapes])
        lower, upper = np.array([(-math.inf, math.inf) if p.units else (p.lower, p.upper) for p in parameters]).T
        return np.where((lower <= theta) & (theta <= upper), np.clip(theta, lower + steps, upper - steps), theta)

    def _terms(self, rows: Integers, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """Each observation's term of the criterion, z and log σ."""
        theta, shapes = self._split(theta)
        model, series = self.model, self.series.take(rows)
        theta = theta if model.law is None else np.hstack([theta, shapes])
        if model.is_density:
            columns, origin, skip = model.laid_out(series, self.presample)
            terms = -model.runner.histories(("log_density",), theta, columns, origin)[0][:, skip:]
            return terms, terms, terms
        path = model.filter(series, theta, self.presample)
        law = with_shape_rows(self.law, shapes) if self.shapes else self.law
        with np.errstate(all="ignore"):
            return path.log_scale - law.logpdf(path.z), path.z, path.log_scale


def _second_differences(rises: Floats, steps: Floats) -> Floats:
    """The Hessian from f(θ + move) - f(θ), for moves ±eᵢ and then ±(eᵢ + eⱼ)."""
    k = steps.shape[1]
    alone = rises[:, :k] + rises[:, k : 2 * k]
    forward, backward = np.split(rises[:, 2 * k :], 2, axis=1)
    i, j = np.tril_indices(k, -1)
    hessian = np.empty((len(steps), k, k))
    hessian[:, np.arange(k), np.arange(k)] = alone
    hessian[:, i, j] = hessian[:, j, i] = (forward + backward - alone[:, i] - alone[:, j]) / 2
    return hessian / (steps[:, :, None] * steps[:, None, :])
