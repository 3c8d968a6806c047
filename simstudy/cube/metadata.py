"""Publishing a manifest as zarr metadata and small arrays, for readers that know nothing of simstudy."""

import hashlib
import itertools
import json
from typing import Any

import numpy as np

from simstudy.cube.blocks import stored_variables
from simstudy.cube.codec import array_metadata, encode_chunk, is_blank
from simstudy.cube.design import Array, coordinates, design_variables
from simstudy.cube.layout import LABELLED, LEDGER, ROW, VARIABLES
from simstudy.cube.manifest import ROOT, ROOT_COPY, Manifest
from simstudy.cube.store import Store

# The chunks of the small arrays never change, so a longer axis leaves the old metadata true.
_CHUNK = {"scenario": 32, "innovation": 8, "n": 8, "estimator": 4, "quantity": 8}
_COORDINATE_CHUNK = 1024
_BLOCKS_PER_COORDINATE_CHUNK = 2
_GROUP = {"zarr_format": 3, "node_type": "group"}


class Publisher:
    """Writes a cube's metadata. It touches only the files that differ, which also mends damaged ones."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._known: dict[str, bytes] = {}
        self._numbered = 0

    def commit(self, manifest: Manifest) -> None:
        """Make `manifest` the cube's. Readers see the old one until the root, the last file, is replaced."""
        coords = coordinates(manifest, manifest.axes)
        small = coords | design_variables(manifest, manifest.axes)
        auxiliary = {name: coords[name].dims[0] for name in coords if name not in LABELLED}
        nodes = _nodes(manifest, stored_variables(self.store), small, auxiliary)
        consolidated = {"kind": "inline", "must_understand": False, "metadata": nodes}
        root = _json({**_GROUP, "attributes": manifest.to_attributes(), "consolidated_metadata": consolidated})
        self._update(ROOT_COPY, root, durable=True)
        self._number_replications(manifest)
        for name, array in small.items():
            self._write_array(name, array, tuple(nodes[name]["chunk_grid"]["configuration"]["chunk_shape"]))
        for name, node in nodes.items():
            self._update(f"{name}/{ROOT}", _json(node))
        before = self._arrays_listed()
        self._update(ROOT, root, durable=True)
        for name in before - nodes.keys():
            self._remove_array(name)
        for file in self.store.names("truth"):  # it gains or loses the dimension n with the study
            if file.startswith("c.") and file.count(".") != len(small["truth"].dims):
                self.store.delete(f"truth/{file}")

    def _number_replications(self, manifest: Manifest) -> None:
        step = _BLOCKS_PER_COORDINATE_CHUNK * manifest.grid.length
        while self._numbered < manifest.length:
            numbers = np.arange(self._numbered, self._numbered + step, dtype="<i8")
            self._update(f"replication/c.{self._numbered // step}", encode_chunk(numbers, (step,)))
            self._numbered += step

    def _write_array(self, name: str, array: Array, chunk: tuple[int, ...]) -> None:
        counts = [range(-(-size // step)) for size, step in zip(array.values.shape, chunk, strict=True)]
        for numbers in itertools.product(*counts):
            values = array.values[
                tuple(slice(i * step, (i + 1) * step) for i, step in zip(numbers, chunk, strict=True))
            ]
            key = f"{name}/c.{'.'.join(map(str, numbers))}"
            self._update(key, b"" if is_blank(values) else encode_chunk(values, chunk))

    def _update(self, key: str, content: bytes, durable: bool = False) -> None:
        """Give a file this content; without any, remove it."""
        digest = hashlib.blake2b(content, digest_size=16).digest()
        if self._known.get(key) != digest:
            if not content:
                self.store.delete(key)
            elif key in self._known or self.store.get(key) != content:
                self.store.put(key, content, durable=durable)
            self._known[key] = digest

    def _arrays_listed(self) -> set[str]:
        """The arrays of the root as an earlier run left it, among them the coordinates of its sweeps."""
        if ROOT in self._known:
            return set()
        try:
            listed = json.loads(self.store.get(ROOT) or b"")["consolidated_metadata"]["metadata"]
        except (ValueError, LookupError, TypeError):
            return set()
        return {name for name in listed if name.isidentifier() and listed[name].get("attributes", {}).get("swept")}

    def _remove_array(self, name: str) -> None:
        for file in self.store.names(name):
            self.store.delete(f"{name}/{file}")
        self.store.prune(name)


def _nodes(
    manifest: Manifest, variables: list[str], small: dict[str, Array], auxiliary: dict[str, str]
) -> dict[str, Any]:
    """The metadata of each node below the root. `auxiliary` has the dimension of each further coordinate."""
    grid = manifest.grid
    sizes = {dim: len(labels) for dim, labels in manifest.axes.items()} | {"replication": manifest.length}

    def node(dims: tuple[str, ...], chunk: tuple[int, ...], dtype: Any, **attributes: Any) -> dict[str, Any]:
        if len(dims) > 1 and (along := [name for name, dim in auxiliary.items() if dim in dims]):
            attributes["coordinates"] = " ".join(along)
        return array_metadata(dims, tuple(sizes[dim] for dim in dims), chunk, dtype, **attributes)

    nodes: dict[str, Any] = {LEDGER: {**_GROUP, "attributes": {}}}
    for name in variables:
        columns, dtype, attributes = VARIABLES[name]
        nodes[name] = node((*ROW, *columns), (1, 1, 1, 1, grid.length, *grid.tile_width(name)), dtype, **attributes)
    for name, (dims, values) in small.items():
        chunk = tuple(_CHUNK[dim] for dim in dims) if len(dims) > 1 else (_COORDINATE_CHUNK,)
        swept = {"swept": "yes"} if name in auxiliary and name != "default_se" else {}
        nodes[name] = node(dims, chunk, values.dtype, **swept)
    nodes["replication"] = node(("replication",), (_BLOCKS_PER_COORDINATE_CHUNK * grid.length,), "<i8")
    return nodes


def _json(document: dict[str, Any]) -> bytes:
    return json.dumps(document, separators=(",", ":"), default=str).encode()
