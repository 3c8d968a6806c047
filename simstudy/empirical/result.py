"""What `simstudy.fit` returns."""

import dataclasses
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from simstudy.arrays import Floats
from simstudy.empirical.findings import Findings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from simstudy.render.layout import Table


@dataclass(frozen=True, eq=False, repr=False)
class FitResult(Findings):
    """A model fitted to one series or several. It prints as a table. What does not apply is NaN.

    Attributes:
        status: "ok", "boundary" or "not_converged".
        estimate: by quantity.
        se: by kind of standard error, the default first, and then by quantity.
        pvalue: of "this parameter of the model is 0", two-sided, from the default standard error.
        interval: (low, high) by quantity, at this `confidence`, if a bootstrap or the estimator itself gives them.
        var_root: the largest root of a var, which is stationary if that is below 1.
        hill: the tail index of the residuals.
        tests: those asked for, by label, and "ljung_box" and "ljung_box_squares" of the residuals; for
            several series, "hosking" and "hosking_squares".
    """

    @property
    def residuals(self) -> Floats:
        """zₜ = (yₜ - gₜ)/σₜ, oldest first. Several series have a column each, rid of their correlation."""
        return self._fitted.path.z.copy()

    @property
    def scale(self) -> Floats:
        """σₜ, oldest first."""
        return self._fitted.path.scale.copy()

    @property
    def correlations(self) -> Floats:
        """The conditional correlation matrices of several series, oldest first."""
        return self._fitted.correlations.copy()

    def to_dict(self) -> dict[str, Any]:
        """The attributes as JSON holds them: None stands for NaN and infinity."""
        return _plain(self)

    def table(self, *others: "FitResult") -> "Table":
        """This fit as a table, or side by side with others. The table's `render` gives LaTeX and more."""
        from simstudy.empirical.tables import fit_table

        return fit_table([self, *others], self._request)

    def plot(self) -> "Figure":
        """The series with its scale, and the residuals' path, quantiles, distribution and correlations."""
        from simstudy.empirical.figure import joint_figure, residual_figure
        from simstudy.empirical.tables import fit_title

        draw = joint_figure if self._observations[1:] else residual_figure
        return draw(self._fitted, self._observations, self._request.extras.lags, fit_title(self))

    def write_study(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a study file that simulates the fitted model at this n, and fits it in the same way."""
        from simstudy.empirical.calibration import write_study

        write_study(self._fitted, self._request, self.series, path, overwrite)

    def __repr__(self) -> str:
        return repr(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if not field.name.startswith("_")]
        return {name: _plain(getattr(value, name)) for name in names}
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float | np.floating):
        return float(value) if math.isfinite(value) else None
    return value
