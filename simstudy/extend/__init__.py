"""What a plug-in is written with: decorators for plain functions, and the classes of the built-in parts.

A study that names this file in `plugins` has an estimator of kind "trimmed" with the option `share`::

    from simstudy.extend import estimator

    @estimator(quantities=["const"])
    def trimmed(y, share=0.1):
        return {"const": scipy.stats.trim_mean(y, share)}
"""

from simstudy.errors import Problem
from simstudy.estimators.base import Estimator, Fit, Setting
from simstudy.extend.decorators import estimator, generator, hypothesis_test, m_estimator
from simstudy.extend.results import Draw, Estimates
from simstudy.fit_status import Status
from simstudy.inference.base import Evidence, HypothesisTest, Plan, Verdict
from simstudy.laws.base import Law
from simstudy.models.part import DensityModel, ModelPart, Past, state
from simstudy.models.process import Sample
from simstudy.parameter import Parameter

__all__ = [
    "DensityModel",
    "Draw",
    "Estimates",
    "Estimator",
    "Evidence",
    "Fit",
    "HypothesisTest",
    "Law",
    "ModelPart",
    "Parameter",
    "Past",
    "Plan",
    "Problem",
    "Sample",
    "Setting",
    "Status",
    "Verdict",
    "estimator",
    "generator",
    "hypothesis_test",
    "m_estimator",
    "state",
]
