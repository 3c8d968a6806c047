"""Standard errors that an estimator offers, but works out only if they are asked for."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache

from simstudy.arrays import Floats


class OnDemand(Mapping[str, Floats]):
    """A `Fit.se` whose values are computed when they are first read."""

    def __init__(self, **kinds: Callable[[], Floats]) -> None:
        self._kinds = {kind: cache(compute) for kind, compute in kinds.items()}

    def __getitem__(self, kind: str) -> Floats:
        return self._kinds[kind]()

    def __iter__(self) -> Iterator[str]:
        return iter(self._kinds)

    def __len__(self) -> int:
        return len(self._kinds)
