"""An M-estimator from a user's loss."""

import inspect
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

from simstudy.errors import InputError
from simstudy.estimators.likelihood.loss import Loss
from simstudy.estimators.likelihood.m_estimator import MEstimator
from simstudy.extend.decorators import MARK
from simstudy.extend.signatures import FunctionPart, named_arguments
from simstudy.inference.procedure.common import RESERVED_KEYS
from simstudy.options import option_fields


@dataclass(frozen=True, kw_only=True)
class FunctionLoss(FunctionPart, MEstimator):
    """The estimator of a function ρ. Its options are the further arguments of that and of its `weights`.

    Attributes:
        _losses: by their options, so that each is examined and traced once.
    """

    _reserved = (*RESERVED_KEYS, *option_fields(MEstimator), "law")
    _losses: ClassVar[dict[str, Loss]]
    _of_weights: ClassVar[frozenset[str]]

    @classmethod
    def _read(cls, function: Any, name: str) -> tuple[list[inspect.Parameter], dict[str, Any]]:
        weights = getattr(function, MARK).weights
        for each, argument in ((function, "z"), (weights, "the past")):
            first = next(iter(inspect.signature(each).parameters.values()), None) if each else None
            if each and (first is None or not cls._can_lead(first)):
                raise InputError(f"the first argument of {each.__name__} must be {argument}")
        own, traits = super()._read(function, name)
        of_weights = named_arguments(weights)[1:] if weights else []
        options = {each.name: each for each in [*of_weights, *own]}
        return list(options.values()), traits | {"_losses": {}, "_of_weights": frozenset(a.name for a in of_weights)}

    def __post_init__(self) -> None:
        options = self._arguments()
        own = {name: options[name] for name in sorted(self._own)}
        if repr(own) not in self._losses:
            # As a class of the user's, it is held to its numpy code like any other law of theirs.
            law = type(self.name, (Loss,), {"name": self.name, "__module__": type(self).__module__})
            self._losses[repr(own)] = law(partial(type(self)._function, **own))
        object.__setattr__(self, "law", self._losses[repr(own)])
        if not self.law.smooth:
            object.__setattr__(self, "default_se", ("random_weighting",))
        if weights := self._mark.weights:
            object.__setattr__(self, "weigh", partial(weights, **{name: options[name] for name in self._of_weights}))
