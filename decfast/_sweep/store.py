"""The results of a sweep in a Zarr folder, written so that it can be resumed after any failure.

Each file is replaced atomically, and a chunk's status is written last. Since no finished point has the status
UNSOLVED, which is what a placeholder or a missing file reads as, a chunk is finished exactly when its statuses
are there.
"""

import contextlib
import json
import shutil
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decfast._base.extras import require
from decfast._base.status import Status
from decfast._sweep.axes import as_stored, from_stored
from decfast._sweep.chunk import ALWAYS_KEPT, FINGERPRINT, MESSAGE, Results, blank, changed_shape, own_dimensions
from decfast._sweep.grid import Grid, Region
from decfast._sweep.grid_changes import describe_grid_change
from decfast._sweep.identity import describe_difference
from decfast._sweep.location import describe_unusable_name
from decfast._sweep.lock import LOCK_FILE, lock_for
from decfast._sweep.memory import attributes
from decfast._sweep.placeholders import Placeholders, chunk_file

FORMAT_VERSION = 1
_VERSION, _IDENTITY = "decfast_format", "decfast_sweep"
# A store without this mark has a transfer function's states in the coordinates of an earlier release.
_REALIZATION, _PRESENT_REALIZATION = "decfast_realization", 2
# Present from before the first file until the store is valid, so that a half-made store is known to be ours.
_UNFINISHED = ".decfast-creating"
# In a group of its own, which xarray does not show.
_FINGERPRINTS = f"decfast/{FINGERPRINT}"
# A result of up to this size is returned in memory, and a larger one is read from the store on use.
_LOADED_BYTES = 2**23


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Make the folder if need be, and keep other sweeps out of it."""
    if path.exists() and not path.is_dir():
        raise ValueError(f"{path} is a file; expected a sweep's store, or a place for one")
    path.mkdir(parents=True, exist_ok=True)
    with lock_for(path) as acquire:
        try:
            acquire()
        except (BlockingIOError, TimeoutError):
            raise ValueError(f"{path} is in use by another sweep") from None
        except OSError:  # a network file system without locks, or a store that can only be read
            pass
        yield


class Store:
    """Nothing is written until the first chunk is, so a call that is refused or fails at once leaves no trace."""

    def __init__(self, path: Path, grid: Grid, identity: dict[str, Any]) -> None:
        self._zarr = require("zarr", "sweep")
        self._path, self._grid, self._identity = path, grid, identity
        self._arrays: dict[str, Any] = {}
        self._placeholders = Placeholders(path)
        self.chunk_shape: tuple[int, ...] | None = None
        self.has_other_realization = False
        if self._entries() and not (path / _UNFINISHED).exists():
            self._open()
        elif reason := describe_unusable_name(path, [*grid.axes, *ALWAYS_KEPT, MESSAGE, *identity["keep"], "decfast"]):
            raise ValueError(f"a store has a folder for each axis and result, and {reason}; rename the axis")

    def _entries(self) -> list[Path]:
        return [entry for entry in self._path.iterdir() if entry.name != LOCK_FILE]

    def _folder(self, name: str = "") -> Any:
        from decfast._sweep.durable import DurableStore

        return DurableStore(self._path / name)

    def refusal(self, reason: str, advice: str | None = None) -> ValueError:
        then = f". {advice}" if advice else ""
        return ValueError(f"{self._path} {reason}. It was left as it is; choose another path, or delete it{then}")

    def _open(self) -> None:
        try:
            attrs = json.loads((self._path / "decfast" / ".zattrs").read_text())
            version = attrs[_VERSION]
            if version == FORMAT_VERSION:
                stored = json.loads(attrs[_IDENTITY])
                # An array counts once it is in the consolidated metadata, which is written in one piece.
                listed = json.loads((self._path / ".zmetadata").read_text())["metadata"]
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            raise self.refusal("is not empty, and is not the store of a decfast sweep") from None
        if version != FORMAT_VERSION:
            raise self.refusal(f"has format version {version}, and this decfast reads version {FORMAT_VERSION}")
        for name in (key.removesuffix("/.zarray") for key in listed if key.endswith("/.zarray")):
            if not (self._path / name / ".zarray").exists():
                raise self.refusal(f"is damaged: {name} is missing")
            # Zarr would otherwise skip a chunk that is all blank, whose file would then seem lost.
            with self._zarr.config.set({"array.write_empty_chunks": True}):
                self._arrays[name] = self._zarr.open_array(self._folder(name), mode="r+", zarr_format=2)
        if stored["grid"] != self._identity["grid"]:
            axes = {name: from_stored(self._arrays[name]) for name, _ in stored["grid"]}
            change, advice = describe_grid_change(axes, self._grid.axes)
            raise self.refusal(f"holds a sweep with another grid: {change}", advice)
        if difference := describe_difference(stored, self._identity):
            raise self.refusal(f"holds a sweep with {difference}")
        self.chunk_shape = tuple(self._arrays["status"].chunks)
        self.has_other_realization = attrs.get(_REALIZATION) != _PRESENT_REALIZATION
        self._plan_placeholders()

    def _plan_placeholders(self) -> None:
        assert self.chunk_shape is not None
        for name in self._arrays.keys() & {*ALWAYS_KEPT, MESSAGE, *self._identity["keep"]}:
            if self._arrays[name].fill_value is None:
                self._placeholders.plan(name, self._arrays[name], self._grid.corners(self.chunk_shape))

    def finished(self, region: Region) -> NDArray[np.int8] | None:
        """The statuses of a chunk, if it is finished, and none of its files has since been lost or emptied."""
        assert self.chunk_shape is not None
        corner = tuple(cut.start // size for cut, size in zip(region, self.chunk_shape, strict=True))

        def has_file(name: str) -> bool:
            file = self._path / name / chunk_file(corner, self._arrays[name].ndim)
            return file.exists() and file.stat().st_size > 0

        if not has_file("status") or self._placeholders.stands_in("status", corner):
            return None
        status = np.asarray(self._arrays["status"][region])
        kept = self._identity["keep"] if (status != Status.INVALID_PROBLEM).any() else []
        if status.all() and all(map(has_file, (*ALWAYS_KEPT, _FINGERPRINTS, *kept))):
            return status
        self._placeholders.leave_out(corner)  # one in place of the lost file would make the chunk look whole
        return None

    def read(self, name: str, region: Region) -> NDArray[Any]:
        """A variable of a chunk, with its points in a row."""
        return np.ravel(self._arrays[_FINGERPRINTS if name == FINGERPRINT else name][region])

    def own_shape(self, name: str) -> tuple[int, ...] | None:
        """That of a variable at one point, if it has been stored."""
        return tuple(self._arrays[name].shape[len(self._grid.shape) :]) if name in self._arrays else None

    def reopen(self, region: Region) -> None:
        """Make a chunk unfinished, so that a failure while it is written again cannot leave it half new."""
        self._arrays["status"][region] = Status.UNSOLVED
        self._arrays[MESSAGE][region] = ""

    def write(self, region: Region, results: Results) -> None:
        results = {_FINGERPRINTS if name == FINGERPRINT else name: values for name, values in results.items()}
        if not self._arrays:
            self._create(results)
        else:
            if results.keys() - self._arrays.keys():
                self._add_variables(results)
            self._placeholders.lay_some()
        axes = len(region)
        for name in sorted(results, key=lambda name: name == "status"):
            if self._arrays[name].shape[axes:] != results[name].shape[axes:]:
                raise changed_shape(name, self._arrays[name].shape[axes:], results[name].shape[axes:])
            if name != MESSAGE or results[name].any():
                self._arrays[name][region] = results[name]

    def _create(self, results: Results) -> None:
        marker = self._path / _UNFINISHED
        marker.touch()
        for left in self._entries():
            if left.is_dir():
                shutil.rmtree(left)
            elif left != marker:
                left.unlink()
        attrs = {_VERSION: FORMAT_VERSION, _IDENTITY: json.dumps(self._identity), _REALIZATION: _PRESENT_REALIZATION}
        shown = {_VERSION: FORMAT_VERSION, "coordinates": MESSAGE}  # xarray may rewrite these, so none is relied on
        self._zarr.create_group(self._folder(), zarr_format=2, attributes=shown).create_group(
            "decfast", attributes=attrs
        )
        for name, axis in self._grid.axes.items():
            labels, marks = as_stored(axis)
            self._new_array(name, labels.shape, labels.shape, labels.dtype, (name,), marks)[:] = labels
        self._add_variables(results)
        self._placeholders.lay_some()
        marker.unlink()

    def _add_variables(self, results: Results) -> None:
        assert self.chunk_shape is not None
        for name in results.keys() - self._arrays.keys():
            own = results[name].shape[len(self.chunk_shape) :]
            dimensions = (*self._grid.axes, *own_dimensions(name, len(own)))
            shape, chunks = (*self._grid.shape, *own), (*self.chunk_shape, *own)
            self._arrays[name] = self._new_array(name, shape, chunks, results[name].dtype, dimensions, attributes(name))
        self._plan_placeholders()
        with warnings.catch_warnings():  # about our marker or lock, or a draft that a killed run left
            warnings.filterwarnings("ignore", "Object at .* is not recognized")
            self._zarr.consolidate_metadata(self._folder(), zarr_format=2)

    def _new_array(
        self,
        name: str,
        shape: tuple[int, ...],
        chunks: tuple[int, ...],
        dtype: np.dtype[Any],
        dimensions: tuple[str, ...],
        marks: dict[str, Any],
    ) -> Any:
        return self._zarr.create_array(
            self._folder(name),
            shape=shape,
            chunks=chunks,
            dtype=str if dtype.kind == "O" else dtype,
            # xarray reads a fill value as missing data, so only floats get one. The others get placeholders.
            fill_value=blank((), dtype).item() if dtype.kind in "fc" else None,
            attributes={"_ARRAY_DIMENSIONS": list(dimensions), **marks},
            zarr_format=2,
            overwrite=True,
            config={"write_empty_chunks": True},
        )

    def dataset(self) -> Any:
        from decfast._sweep.reading import open_result

        dataset = open_result(self._path, self._grid)
        return dataset.load() if dataset.nbytes <= _LOADED_BYTES else dataset
