"""A part of a model that ties several series together, and the names of the entries of its matrices."""

from collections.abc import Iterator

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.errors import InputError
from simstudy.models.part import ModelPart

MAX_SERIES = 12


class VectorPart(ModelPart):
    """`series` is their number, or 0 while that is left to θ or to the data."""

    def __init__(self, series: int | None = None) -> None:
        if series is not None and (type(series) is not int or not 2 <= series <= MAX_SERIES):
            raise InputError(f"the number of series is a whole number from 2 to {MAX_SERIES}, not {series!r}")
        self.series = series or 0

    @property
    def label(self) -> str:
        """The part as it is written, without the number of series."""
        return self.name


def entries(name: str, rows: Integers, columns: Integers) -> Iterator[str]:
    """name_i_j, counting from 1."""
    return (f"{name}_{i + 1}_{j + 1}" for i, j in zip(rows.ravel(), columns.ravel(), strict=True))


def symmetric(upper: Floats, k: int, diagonal: bool = True) -> Floats:
    """(..., k, k) matrices from their upper triangles, row by row. Without a diagonal, that is 1."""
    i, j = np.triu_indices(k, 0 if diagonal else 1)
    matrices = np.ones((*upper.shape[:-1], k, k))
    matrices[..., i, j] = matrices[..., j, i] = upper
    return matrices
