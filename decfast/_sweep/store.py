"""The results of a sweep in a Zarr folder, written so that it can be resumed after any failure.

Zarr replaces each file atomically, and a chunk's status is written last. Since no finished point has the status
UNSOLVED, which is what a missing file reads as, a chunk is finished exactly when its status is there.
"""

import contextlib
import fcntl
import json
import os
import shutil
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decfast._extras import require
from decfast._sweep.building import Builder, fingerprints
from decfast._sweep.chunk import FINGERPRINT, MESSAGE, Results, blank, changed_shape, own_dimensions
from decfast._sweep.grid import Grid, Region
from decfast._sweep.identity import describe_difference
from decfast._sweep.memory import attributes

FORMAT_VERSION = 1
_VERSION, _IDENTITY = "decfast_format", "decfast_sweep"
# Present from before the first file until the store is valid, so that a half-made store is known to be ours.
_UNFINISHED = ".decfast-creating"
# In a group of its own, which xarray does not show.
_FINGERPRINTS = f"decfast/{FINGERPRINT}"
# On resuming, this many stored points are built again, and must agree to more digits than rounding moves.
_REBUILT_POINTS = 8
_SAME_FINGERPRINT = 1e-10
# A result of up to this size is returned in memory, and a larger one is read from the store on use.
_LOADED_BYTES = 2**23


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Make the folder if need be, and keep other sweeps out of it."""
    if path.exists() and not path.is_dir():
        raise ValueError(f"{path} is a file; expected a sweep's store, or a place for one")
    path.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ValueError(f"{path} is in use by another sweep") from None
        except OSError:  # a network file system without locks
            pass
        yield
    finally:
        with contextlib.suppress(OSError):  # a forked child shares the lock, so closing would not end it
            fcntl.flock(descriptor, fcntl.LOCK_UN)
        os.close(descriptor)


class Store:
    """Nothing is written until the first chunk is, so a call that is refused or fails at once leaves no trace."""

    def __init__(self, path: Path, grid: Grid, identity: dict[str, Any]) -> None:
        self._zarr = require("zarr", "sweep")
        self._path, self._grid, self._identity = path, grid, identity
        self._arrays: dict[str, Any] = {}
        self.chunk_shape: tuple[int, ...] | None = None
        if any(path.iterdir()) and not (path / _UNFINISHED).exists():
            self._open()

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(f"{self._path} {reason}. It was left as it is; choose another path, or delete it")

    def _open(self) -> None:
        try:
            attrs = json.loads((self._path / ".zattrs").read_text())
            version = attrs[_VERSION]
            if version == FORMAT_VERSION:
                stored = json.loads(attrs[_IDENTITY])
                # An array counts once it is in the consolidated metadata, which is written in one piece.
                listed = json.loads((self._path / ".zmetadata").read_text())["metadata"]
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            raise self._refusal("is not empty, and is not the store of a decfast sweep") from None
        if version != FORMAT_VERSION:
            raise self._refusal(f"has format version {version}, and this decfast reads version {FORMAT_VERSION}")
        if difference := describe_difference(stored, self._identity):
            raise self._refusal(f"holds a sweep with {difference}")
        for name in (key.removesuffix("/.zarray") for key in listed if key.endswith("/.zarray")):
            self._arrays[name] = self._zarr.open_array(self._path / name, mode="r+", zarr_format=2)
        self.chunk_shape = tuple(self._arrays["status"].chunks)

    def finished(self, region: Region) -> NDArray[np.int8] | None:
        """The statuses of a chunk, if it is finished."""
        try:
            status = np.asarray(self._arrays["status"][region])
        except (RuntimeError, ValueError):  # a file that a power cut left short
            return None
        return status if status.all() else None

    def check_build(self, builder: Builder, regions: list[Region]) -> None:
        """Build some points of these finished chunks again: the first, the last, and others between."""
        sizes = [self._grid.part(region).size for region in regions]
        ends = np.cumsum(sizes)
        # Golden-ratio steps do not fall in line with the rows of the grid.
        shares = [0, 1, *(np.arange(1, _REBUILT_POINTS - 1) * 0.6180339887 % 1)]
        for position in sorted({round(share * (int(ends[-1]) - 1)) for share in shares}):
            chunk = int(np.searchsorted(ends, position, side="right"))
            part, point = self._grid.part(regions[chunk]), position - int(ends[chunk]) + sizes[chunk]
            batches = builder(part, np.array([point])).batches
            now = fingerprints(batches[0][1])[0] if batches else np.nan
            then = np.ravel(self._arrays[_FINGERPRINTS][regions[chunk]])[point]
            if not np.isclose(now, then, rtol=0, atol=_SAME_FINGERPRINT, equal_nan=True):
                raise self._refusal(f"was made with another build: the problem at {part.point(point)} has changed")

    def write(self, region: Region, results: Results) -> None:
        results = {_FINGERPRINTS if name == FINGERPRINT else name: values for name, values in results.items()}
        if not self._arrays:
            self._create(results)
        elif results.keys() - self._arrays.keys():
            self._add_variables(results)
        axes = len(region)
        for name in sorted(results, key=lambda name: name == "status"):
            if self._arrays[name].shape[axes:] != results[name].shape[axes:]:
                raise changed_shape(name, self._arrays[name].shape[axes:], results[name].shape[axes:])
            if name != MESSAGE or results[name].any():
                self._arrays[name][region] = results[name]

    def _create(self, results: Results) -> None:
        marker = self._path / _UNFINISHED
        marker.touch()
        for left in self._path.iterdir():
            if left.is_dir():
                shutil.rmtree(left)
            elif left != marker:
                left.unlink()
        attrs = {_VERSION: FORMAT_VERSION, _IDENTITY: json.dumps(self._identity)}
        self._zarr.create_group(self._path, zarr_format=2, attributes=attrs).create_group("decfast")
        for name, axis in self._grid.axes.items():
            self._new_array(name, axis.shape, axis.shape, axis.dtype, (name,))[:] = axis
        self._add_variables(results)
        marker.unlink()

    def _add_variables(self, results: Results) -> None:
        assert self.chunk_shape is not None
        for name in results.keys() - self._arrays.keys():
            own = results[name].shape[len(self.chunk_shape) :]
            dimensions = (*self._grid.axes, *own_dimensions(name, len(own)))
            self._arrays[name] = self._new_array(
                name, (*self._grid.shape, *own), (*self.chunk_shape, *own), results[name].dtype, dimensions
            )
        with warnings.catch_warnings():  # about our marker, or a draft that a killed run left
            warnings.filterwarnings("ignore", "Object at .* is not recognized")
            self._zarr.consolidate_metadata(self._path, zarr_format=2)

    def _new_array(
        self,
        name: str,
        shape: tuple[int, ...],
        chunks: tuple[int, ...],
        dtype: np.dtype[Any],
        dimensions: tuple[str, ...],
    ) -> Any:
        return self._zarr.create_array(
            self._path / name,
            shape=shape,
            chunks=chunks,
            dtype=str if dtype.kind == "O" else dtype,
            # xarray reads a fill value as missing data, so only floats get one. The others read as zero.
            fill_value=blank((), dtype).item() if dtype.kind == "f" else None,
            attributes={"_ARRAY_DIMENSIONS": list(dimensions), **attributes(name)},
            zarr_format=2,
            overwrite=True,
            config={"write_empty_chunks": True},
        )

    def dataset(self) -> Any:
        dataset = require("xarray", "sweep").open_zarr(self._path, chunks=None)
        return dataset.load() if dataset.nbytes <= _LOADED_BYTES else dataset
