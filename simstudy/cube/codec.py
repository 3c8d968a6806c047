"""zarr's encoding of a chunk: little-endian bytes or UTF-8 text, then Zstandard with its checksum.

Chunks are encoded here because a write through the zarr library costs milliseconds with the GIL held,
as much as a hundred replications. The tests read every kind of chunk back through zarr.
"""

import math
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd
from numpy.typing import DTypeLike, NDArray

TEXT = np.dtype(object, metadata={"element_type": str})  # so marked, xarray writes it to netCDF chunk by chunk
REAL = np.dtype("<f8")

_ZSTD = Zstd(level=1, checksum=True)


def fill_value(dtype: DTypeLike) -> Any:
    """What stands where nothing is stored."""
    return {"O": "", "f": math.nan}.get(np.dtype(dtype).kind, 0)


def blank(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    return np.full(shape, fill_value(dtype), dtype)


def is_blank(values: NDArray[Any]) -> bool:
    return bool((np.isnan(values) if values.dtype.kind == "f" else values == fill_value(values.dtype)).all())


def to_bytes(values: NDArray[Any]) -> bytes:
    return bytes(VLenUTF8().encode(values.ravel())) if values.dtype == TEXT else values.tobytes()


def from_bytes(content: bytes, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """The inverse of `to_bytes`. Raises `ValueError` for anything else."""
    return (VLenUTF8().decode(content) if dtype == TEXT else np.frombuffer(content, dtype)).reshape(shape)


def compress(content: bytes) -> bytes:
    return bytes(_ZSTD.encode(content))


def decompress(content: bytes | None) -> bytes:
    """The inverse of `compress`. Raises `ValueError` for a file that is missing, cut short or altered."""
    if not content:
        raise ValueError("nothing to decompress")
    try:
        return _ZSTD.decode(content)
    except (RuntimeError, MemoryError, OverflowError, SystemError) as error:  # a bad header asks for any size
        raise ValueError(str(error)) from None


def encode_chunk(values: NDArray[Any], shape: tuple[int, ...]) -> bytes:
    """The file of a chunk of this shape that begins with `values`."""
    if values.shape != shape:
        padded = blank(shape, values.dtype)
        padded[tuple(map(slice, values.shape))] = values
        values = padded
    return compress(to_bytes(values))


def array_metadata(
    dims: tuple[str, ...],
    shape: tuple[int, ...],
    chunks: tuple[int, ...],
    dtype: DTypeLike,
    **attributes: Any,
) -> dict[str, Any]:
    """The `zarr.json` of an array whose chunks are encoded here."""
    dtype = np.dtype(dtype)
    serializer = ("vlen-utf8", {}) if dtype == TEXT else ("bytes", {"endian": "little"})
    codecs = [serializer, ("zstd", {"level": _ZSTD.level, "checksum": True})]
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(shape),
        "data_type": "string" if dtype == TEXT else dtype.name,
        "fill_value": "NaN" if dtype.kind == "f" else fill_value(dtype),
        "dimension_names": list(dims),
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(chunks)}},
        # Keys joined by dots need no folder per chunk, which would double the count of inodes.
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "codecs": [{"name": name, "configuration": configuration} for name, configuration in codecs],
        "attributes": attributes,
    }
