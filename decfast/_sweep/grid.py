"""The points of a sweep, cut into rectangular chunks so that each is one chunk of a Zarr array."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from decfast._sweep.axes import as_axis

Region: TypeAlias = tuple[slice, ...]
# NumPy's functions take 32 axes, and a kept schedule adds three.
_MAX_AXES = 29
_MAX_POINTS = 10**12


@dataclasses.dataclass(frozen=True)
class Grid:
    """The product of named 1-D arrays."""

    #: The labels of the result: numbers, strings or tuples.
    axes: dict[str, NDArray[Any]]
    #: What `build` gets for each label, along the first dimension.
    arguments: dict[str, NDArray[Any]]

    @classmethod
    def checked(cls, grid: Mapping[str, Any], vectorized: bool) -> "Grid":
        if not isinstance(grid, Mapping):
            raise TypeError(f"grid must map names to 1-D values; found {type(grid).__name__}")
        if not 1 <= len(grid) <= _MAX_AXES:
            raise ValueError(f"grid has {len(grid)} names; expected from 1 to {_MAX_AXES}")
        labels, arguments = zip(*(as_axis(name, values, vectorized) for name, values in grid.items()), strict=True)
        checked = cls(dict(zip(grid, labels, strict=True)), dict(zip(grid, arguments, strict=True)))
        if checked.size > _MAX_POINTS:
            raise ValueError(f"grid has {checked.size:.3g} points; the limit is {_MAX_POINTS:.0e}")
        return checked

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def part(self, region: Region) -> "Grid":
        return Grid(_taken(self.axes, region), _taken(self.arguments, region))

    def only(self, point: int) -> "Grid":
        return self.part(tuple(slice(index, index + 1) for index in np.unravel_index(point, self.shape)))

    def columns(self, points: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """Each name's values at these points, which are numbered in C order."""
        return _taken(self.arguments, np.unravel_index(points, self.shape))

    def point(self, number: int) -> dict[str, Any]:
        return {name: axis.item() for name, axis in self.only(number).axes.items()}

    def chunk_shape(self, most: int) -> tuple[int, ...]:
        """Whole trailing axes while they fit in `most` points, then an even share of the next."""
        shape = []
        for length in reversed(self.shape):
            pieces = -(-length // max(most, 1))
            shape.append(-(-length // pieces))
            most //= length
        return tuple(reversed(shape))

    def corners(self, chunk_shape: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
        """The index of each chunk."""
        return np.ndindex(*(-(-length // size) for length, size in zip(self.shape, chunk_shape, strict=True)))

    def regions(self, chunk_shape: tuple[int, ...]) -> Iterator[Region]:
        for corner in self.corners(chunk_shape):
            yield tuple(slice(i * size, (i + 1) * size) for i, size in zip(corner, chunk_shape, strict=True))


def _taken(arrays: dict[str, NDArray[Any]], indices: tuple[Any, ...]) -> dict[str, NDArray[Any]]:
    return {name: array[index] for (name, array), index in zip(arrays.items(), indices, strict=True)}
