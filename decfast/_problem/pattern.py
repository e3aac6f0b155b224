"""Patterns: which input may use which measurement."""

from collections.abc import Iterable

import numpy as np

from decfast._base.arrays import InvalidValueError, Mask, MatrixLike, as_count, as_list, as_real, frozen
from decfast._base.memory import ensure_fits, fits

# The square of this is past any memory.
_MOST_CONTROLLERS = 10**6


def as_mask(name: str, value: MatrixLike) -> Mask:
    if type(value) is np.ndarray and value.dtype.kind == "b" and value.size and fits(8 * value.size):
        return np.not_equal(value, False, out=np.empty(value.shape, dtype=bool))
    array = as_real(name, value)
    ensure_fits(8 * array.size, f"{name}, of shape {array.shape},")
    mask = np.asarray(array == 1)
    if np.count_nonzero(mask) < np.count_nonzero(array):
        other = array[(array != 0) & ~mask]
        raise InvalidValueError(f"{name} holds {other[0]:g}; expected only True and False, or 1 and 0")
    return mask


def _as_sizes(name: str, sizes: Iterable[int]) -> list[int]:
    if not isinstance(sizes, Iterable):
        raise TypeError(f"{name} must list a number for each controller; found {sizes!r}")
    return [as_count(f"{name}[{i}]", size, least=0) for i, size in enumerate(as_list(name, sizes, _MOST_CONTROLLERS))]


def blocks(inputs: Iterable[int], outputs: Iterable[int], links: MatrixLike = None) -> Mask:
    """The pattern of several controllers, each of which reads its own measurements.

    Parameters
    ----------
    inputs, outputs
        Each controller's number of inputs and of measurements, in the order of u and y.
    links
        A square boolean matrix: where ``links[i, j]`` is true, controller i also reads j's measurements.

    Returns
    -------
    A boolean array with a row for each input and a column for each measurement, for `structure`.

    Examples
    --------
    >>> import decfast
    >>> decfast.blocks(inputs=[1, 1], outputs=[2, 1]).astype(int).tolist()
    [[1, 1, 0], [0, 0, 1]]
    """
    rows, columns = _as_sizes("inputs", inputs), _as_sizes("outputs", outputs)
    count = len(rows)
    if count != len(columns) or count == 0:
        raise ValueError(
            f"inputs lists {count} controllers and outputs {len(columns)}; expected the same, and at least one"
        )
    ensure_fits(max(sum(rows), count) * max(sum(columns), count), "the pattern")
    reads = np.eye(count, dtype=bool)
    if links is not None:
        linked = as_mask("links", links)
        if linked.shape != reads.shape:
            raise ValueError(f"links has shape {linked.shape}; expected {reads.shape} for {count} controllers")
        reads |= linked
    return reads.repeat(rows, axis=0).repeat(columns, axis=1)


def as_pattern(name: str, value: MatrixLike, inputs: int, outputs: int, row: str = "input") -> Mask:
    shape, mask = (inputs, outputs), as_mask(name, value)
    if mask.ndim < 2 and 1 in shape and mask.size == inputs * outputs:
        mask = mask.reshape(shape)
    if mask.shape != shape:
        hint = ": it looks transposed" if mask.shape == shape[::-1] else ""
        if mask.ndim > 2:
            hint = ": a batch shares one pattern"
        raise InvalidValueError(
            f"{name} has shape {mask.shape}; expected {shape}, "
            f"a row for each {row} and a column for each measurement{hint}"
        )
    return mask


def require_free_entry(count: int | np.intp) -> None:
    if not count:
        raise InvalidValueError("structure has no free entry; expected at least one True")


def as_structure(value: MatrixLike, inputs: int, outputs: int, row: str = "input") -> Mask:
    if value is None:
        return frozen(np.ones((inputs, outputs), dtype=bool))
    mask = as_pattern("structure", value, inputs, outputs, row)
    require_free_entry(np.count_nonzero(mask))
    return frozen(mask)
