"""The results of a sweep that has no store."""

import math
from typing import Any

import numpy as np

from decfast._base.extras import require
from decfast._base.memory import ensure_fits
from decfast._base.status import Status
from decfast._sweep.chunk import FINGERPRINT, MESSAGE, Results, blank, changed_shape, own_dimensions
from decfast._sweep.grid import Grid, Region

_BYTES_PER_POINT = 33  # of the variables that are always kept


def attributes(name: str) -> dict[str, Any]:
    """The status is labelled as the CF conventions label flags."""
    if name != "status":
        return {}
    return {"flag_values": [int(status) for status in Status], "flag_meanings": " ".join(Status.__members__)}


class InMemory:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._arrays: Results = {}
        self._bytes = 0
        self._ensure_fits(_BYTES_PER_POINT * grid.size)

    def _ensure_fits(self, size: float) -> None:
        ensure_fits(size, f"without store=, the results of {self._grid.size:,} points")

    def write(self, region: Region, results: Results) -> None:
        axes = len(region)
        for name, values in results.items():
            if name == FINGERPRINT:
                continue
            if name not in self._arrays:
                shape = (*self._grid.shape, *values.shape[axes:])
                self._bytes += values.itemsize * math.prod(shape)
                self._ensure_fits(self._bytes)
                self._arrays[name] = blank(shape, values.dtype)
            if self._arrays[name].shape[axes:] != values.shape[axes:]:
                raise changed_shape(name, self._arrays[name].shape[axes:], values.shape[axes:])
            self._arrays[name][region] = values

    def dataset(self) -> Any:
        names = tuple(self._grid.axes)
        variables = {
            name: ((*names, *own_dimensions(name, np.ndim(values) - len(names))), values, attributes(name))
            for name, values in self._arrays.items()
        }
        return require("xarray", "sweep").Dataset(variables, coords=self._grid.axes).set_coords(MESSAGE)
