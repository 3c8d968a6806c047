"""A cube's nested attributes, as dicts and lists that `Dataset.to_netcdf` writes as JSON text.

xarray lets no dict into netCDF, and writes whatever passes its check as an array. A subclass of `Dataset`
could convert them, but xarray's own comparisons tell it from a plain one.
"""

import json
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray


class _AsJson:
    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(json.dumps(self).encode(), dtype)


@numbers.Number.register  # of the types that xarray's check admits, the only one that a dict can claim
class _Table(_AsJson, dict[str, Any]):
    pass


class _List(_AsJson, list[Any]):
    pass


def writable(attributes: Mapping[str, Any]) -> dict[str, Any]:
    kinds: dict[type, Any] = {dict: _Table, list: _List}
    return {key: kinds[type(value)](value) if type(value) in kinds else value for key, value in attributes.items()}
