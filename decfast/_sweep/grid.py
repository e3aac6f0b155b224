"""The points of a sweep, cut into rectangular chunks so that each is one chunk of a Zarr array."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Region: TypeAlias = tuple[slice, ...]
# NumPy's functions take 32 axes, and a kept schedule adds three.
_MAX_AXES = 29
_MAX_POINTS = 10**12


@dataclasses.dataclass(frozen=True)
class Grid:
    """The product of named 1-D arrays."""

    axes: dict[str, NDArray[Any]]

    @classmethod
    def checked(cls, grid: Mapping[str, Any]) -> "Grid":
        if not isinstance(grid, Mapping):
            raise TypeError(f"grid must map names to 1-D values; found {type(grid).__name__}")
        if not 1 <= len(grid) <= _MAX_AXES:
            raise ValueError(f"grid has {len(grid)} names; expected from 1 to {_MAX_AXES}")
        checked = cls({name: _as_axis(name, values) for name, values in grid.items()})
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
        return Grid({name: axis[cut] for (name, axis), cut in zip(self.axes.items(), region, strict=True)})

    def columns(self, points: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """Each name's values at these points, which are numbered in C order."""
        indices = np.unravel_index(points, self.shape)
        return {name: axis[index] for (name, axis), index in zip(self.axes.items(), indices, strict=True)}

    def point(self, number: int) -> dict[str, Any]:
        return {name: column.item() for name, column in self.columns(np.array([number])).items()}

    def chunk_shape(self, most: int) -> tuple[int, ...]:
        """Whole trailing axes while they fit in `most` points, then an even share of the next."""
        shape = []
        for length in reversed(self.shape):
            pieces = -(-length // max(most, 1))
            shape.append(-(-length // pieces))
            most //= length
        return tuple(reversed(shape))

    def regions(self, chunk_shape: tuple[int, ...]) -> Iterator[Region]:
        counts = [-(-length // size) for length, size in zip(self.shape, chunk_shape, strict=True)]
        for corner in np.ndindex(*counts):
            yield tuple(slice(i * size, (i + 1) * size) for i, size in zip(corner, chunk_shape, strict=True))


def _as_axis(name: str, values: Any) -> NDArray[Any]:
    if not (isinstance(name, str) and name.isidentifier()):
        raise ValueError(f"grid has the name {name!r}; expected one that can be an argument of build")
    try:
        axis = np.array(values)
        if axis.dtype.kind == "O":
            axis = np.array(axis.tolist())
    except ValueError:
        raise ValueError(f"grid[{name!r}] is ragged; expected a 1-D list of values") from None
    if axis.ndim != 1 or axis.size == 0:
        raise ValueError(f"grid[{name!r}] has shape {axis.shape}; expected a 1-D list of at least one value")
    mixed = axis.dtype.kind == "U" and not all(isinstance(value, str) for value in values)
    if axis.dtype.kind not in "biufU" or mixed:
        raise TypeError(
            f"grid[{name!r}] must hold only real numbers, or only strings; for anything else, sweep an index"
        )
    return axis
