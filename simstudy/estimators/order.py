"""The orders of a model, chosen by an information criterion."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Annotated

import numpy as np
from pydantic import Field

from simstudy.arrays import Floats
from simstudy.errors import Problem, unknown
from simstudy.estimators.base import Fit, Setting
from simstudy.estimators.likelihood.family import Mle
from simstudy.estimators.regression.least_squares import LeastSquares
from simstudy.estimators.search import Search
from simstudy.fit_status import Status
from simstudy.laws.base import Law
from simstudy.laws.normal import Normal
from simstudy.models.model import Model
from simstudy.models.process import Process, Sample
from simstudy.models.vector.model import VectorModel
from simstudy.parameter import Parameter
from simstudy.solvers.nested import InformationCriterion, penalty, polynomials, triangle

MAX_CANDIDATES = 200

_LAGGED = re.compile(r"([A-Za-z_]+?)(\d+)(?:_\d+_\d+)?")
_USUAL = "ar", "ma", "alpha", "beta"


@dataclass(frozen=True, kw_only=True)
class Order(Search):
    """The orders, up to those of `model`, that minimise -2 log L + k times 2, log n or 2 log log n.

    The quantity `order` is the one chosen. Several are `ar_order`, `ma_order`, …, and `order` joins their digits.
    Gaussian autoregressions, of one series or several, are compared on the times that the longest one leaves.

    Attributes:
        choose: the parameters whose number is chosen; by default all of "ar", "ma", "alpha" and "beta".
        least: the lowest order that is tried.
    """

    criterion: InformationCriterion = "aic"
    choose: tuple[str, ...] = ()
    least: Annotated[int, Field(ge=0)] = 0
    law: Law = Normal()  # noqa: RUF009 (it is frozen)

    name = "order"
    several_series = True

    def parameters(self, setting: Setting) -> tuple[Parameter, ...]:
        return (*setting.model.parameters, *self.law.shapes)

    def quantities(self, setting: Setting) -> tuple[str, ...]:
        most = self._most(setting.model)
        each = tuple(f"{stem}_order" for stem in most) if len(most) > 1 else ()
        return each if each and max(most.values()) > 9 else ("order", *each)

    def problems(self, setting: Setting) -> Iterator[Problem]:
        yield from super().problems(setting)
        model, most = setting.model, self._most(setting.model)
        for stem in set(self.choose) - set(most):
            yield Problem(unknown(f"lagged parameter of {model}:", stem, _orders(model.names)), "choose")
        if not most and not self.choose:
            yield Problem(f"{model} has no order to choose; name the largest model to try, such as ar(6)", "model")
        elif most and self.least > min(most.values()):
            yield Problem(f"this is above the order of {model}", "least")
        elif math.prod(top + 1 - self.least for top in most.values()) > MAX_CANDIDATES:
            yield Problem(f"this makes more than {MAX_CANDIDATES} models to fit; lower it, or use `choose`", "model")
        if isinstance(model, VectorModel) and not self._is_regression(model):
            yield Problem("among models of several series, only a Gaussian var has its order chosen", "model")
        for name in self.fixed:
            if _lag_of(name)[0] in most:
                yield Problem("the choice of the order settles this", f"fixed.{name}")

    def true_values(self, setting: Setting) -> dict[str, float]:
        """There are none if the true mean has a kind of lag that the fitted one lacks."""
        if not isinstance(source := setting.source, Process):
            return {}
        true = _orders(tuple(name for name in source.model.names if source.truth[name]))
        if true.keys() & {"ar", "ma"} - _orders(setting.model.names).keys():
            return {}
        orders = np.array([[true.get(stem, 0) for stem in self._most(setting.model)]])
        return dict(zip(self.quantities(setting), self._labelled(orders, setting)[0].tolist(), strict=True))

    def fit(self, sample: Sample, setting: Setting) -> Fit:
        model, most = setting.model, self._most(setting.model)
        grid = (
            dict(zip(most, each, strict=True)) for each in product(*(range(self.least, m + 1) for m in most.values()))
        )
        tried = [each for each in grid if each.get("alpha", 1) or not each.get("beta")]  # beta alone is not identified
        if self._is_regression(model):
            scores = self._regressions(sample.series.whole().y, model, most["ar"])[:, self.least :]
        else:
            scores = np.column_stack([self._score(sample, setting, orders) for orders in tried])
        lost, best = ~np.isfinite(scores), np.argmin(np.where(np.isfinite(scores), scores, np.inf), axis=1)
        orders, failed = np.array([list(each.values()) for each in tried])[best], lost.all(axis=1)
        return Fit(
            self._labelled(orders, setting),
            np.where(failed, Status.FAILED, Status.OK),
            scores[np.arange(len(best)), best],
            causes=dict.fromkeys(np.flatnonzero(failed).tolist(), "no order could be fitted"),
            warnings=dict.fromkeys(np.flatnonzero(lost.any(axis=1) & ~failed).tolist(), "some orders gave no fit"),
        )

    def _most(self, model: Model) -> dict[str, int]:
        return {stem: top for stem, top in _orders(model.names).items() if stem in (self.choose or _USUAL)}

    def _labelled(self, orders: Floats, setting: Setting) -> Floats:
        joined = orders @ 10.0 ** np.arange(orders.shape[1])[::-1]
        names = self.quantities(setting)
        return np.column_stack([joined, orders])[:, int(names[0] != "order") :][:, : len(names)]

    def _is_regression(self, model: Model) -> bool:
        plain = {"const", "ar", "arma", "arch", "var"} >= {part.name for part in model.parts}
        free = not self.fixed and not self.bounds and self.law.name == Normal.name
        return plain and free and list(_orders(model.names)) == ["ar"]

    def _regressions(self, y: Floats, model: Model, most: int) -> Floats:
        """The criterion of each order from 0, by one triangular factor."""
        y = np.ascontiguousarray(np.atleast_3d(y).swapaxes(1, 2))
        (count, k, n), constant = y.shape, int(any(name.startswith("const") for name in model.names))
        if (times := n - most) < constant + k * (most + 1):
            return np.full((count, most + 1), np.nan)
        y = y - y.mean(axis=2, keepdims=True) if constant else y
        lags = (y[:, :, most - lag : n - lag] for lag in (*range(1, most + 1), 0))
        last = triangle([polynomials(constant, times), *lags])[:, :, -k:]
        left = np.cumsum((last[..., None] * last[..., None, :])[:, ::-1], axis=1)[:, ::-1]
        regressors = constant + k * np.arange(most + 1)
        deviance = times * (np.linalg.slogdet(left[:, regressors] / times)[1] + k * (1 + math.log(2 * math.pi)))
        return deviance + penalty(self.criterion, times) * (k * regressors + k * (k + 1) // 2)

    def _score(self, sample: Sample, setting: Setting, orders: dict[str, int]) -> Floats:
        """The criterion of the model with the higher lags held at 0. A leverage term goes with its alpha."""
        n, model, orders = sample.series.n, setting.model, {"gamma": orders.get("alpha", sample.series.n), **orders}
        lags = {name: _lag_of(name) for name in model.names}
        fixed = {**self.fixed, **{name: 0.0 for name, (stem, lag) in lags.items() if lag > orders.get(stem, lag)}}
        search = {"fixed": fixed, "bounds": self.bounds, "start": self.start}
        if concentrated := not model.has_scale and self.law.name == Normal.name:
            fit = LeastSquares(**search).fit(sample, setting)  # type: ignore[arg-type]
            deviance = n * (np.log(2 * math.pi * np.asarray(fit.objective) / n) + 1)
        else:
            fit = Mle(law=self.law, **search).fit(sample, setting)  # type: ignore[arg-type]
            deviance = 2 * np.asarray(fit.objective)
        free = len(self.parameters(setting)) - len(fixed) + concentrated
        return np.where(fit.status == Status.FAILED, np.nan, deviance + penalty(self.criterion, n) * free)


def _lag_of(name: str) -> tuple[str, int]:
    """`ar2`, and a var's `ar2_1_3`, as ("ar", 2)."""
    found = _LAGGED.fullmatch(name)
    return (found[1], int(found[2])) if found and not found[1].endswith("_") else (name, 0)


def _orders(names: tuple[str, ...]) -> dict[str, int]:
    """The highest lag of each kind of parameter, in the order of the names."""
    orders: dict[str, int] = {}
    for stem, lag in map(_lag_of, names):
        if lag:
            orders[stem] = max(lag, orders.get(stem, 0))
    return orders
