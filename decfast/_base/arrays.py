"""From whatever a user passes to private, finite, read-only float64 arrays and plain numbers."""

import functools
import itertools
import math
import numbers
import operator
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from decfast._base.memory import TooLargeError, ensure_fits, ensure_range_fits, fits
from decfast._kernels.jobs.plain import plain_matrix

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
# Lists, NumPy arrays and matrices, sparse matrices, data frames and scalars share no narrower type.
MatrixLike: TypeAlias = Any

# The kernels count steps and iterations in 32-bit integers.
MAX_COUNT = 10**9
MAX_SEED = 2**64 - 1
# Problems share their default matrices up to this size.
_LARGEST_SHARED = 64


class InvalidInput(Exception):
    """An argument that decfast refused, as opposed to a fault in the caller's own code.

    `members` marks the offenders where only some members of a batch are at fault.
    """

    members: Mask | None = None

    @property
    def reason(self) -> str:
        """The message without its batch index."""
        return str(self).partition(" (batch index")[0]


class InvalidValueError(InvalidInput, ValueError):
    pass


class InvalidTypeError(InvalidInput, TypeError):
    pass


def refuse_members(
    bad: Mask | np.bool_, message: str, kind: type[InvalidValueError] = InvalidValueError
) -> InvalidValueError:
    """The error for the members marked in `bad`, which has the batch's shape; it names the first."""
    if bad.ndim == 0:
        return kind(message)
    index = first_index(bad)
    error = kind(f"{message} (batch index {index[0] if len(index) == 1 else index})")
    error.members = np.asarray(bad)
    return error


def first_index(marked: Mask | np.bool_) -> tuple[int, ...]:
    return tuple(int(i) for i in np.unravel_index(np.argmax(marked), marked.shape))


def without_repeats(array: NDArray[Any], core: int = 2) -> NDArray[Any]:
    """A view in which each leading axis that only repeats one member has length one."""
    leading = array.strides[: max(array.ndim - core, 0)]
    if 0 not in leading:
        return array
    return array[tuple(slice(None) if stride else slice(1) for stride in leading)]


def ensure_ranges_fit(name: str, value: Any) -> None:
    """A range, or the ranges that are the rows of a list."""
    for part in value if isinstance(value, list | tuple) else (value,):
        if type(part) is range:
            ensure_range_fits(name, part)


def as_list(name: str, values: Iterable[Any], most: int) -> list[Any]:
    """With Python's numbers for NumPy's. No more of `values` is read than it takes to refuse them."""
    listed = list(itertools.islice(values.flat if isinstance(values, np.ndarray) else values, most + 1))
    if len(listed) > most:
        raise TooLargeError(f"{name} holds more than {most:,} entries, which is the limit")
    return list(values.tolist()) if isinstance(values, np.ndarray) else listed


def _as_numbers(name: str, value: MatrixLike) -> NDArray[Any]:
    if type(value) is np.ndarray and value.dtype.kind in "biuf":
        return value
    if hasattr(value, "toarray"):
        ensure_fits(8 * math.prod(value.shape), f"{name}, of shape {value.shape},")
        value = value.toarray()
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise InvalidValueError(f"{name} has masked entries; expected a number in every place")
    ensure_ranges_fit(name, value)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InvalidValueError(f"{name} is ragged; expected rows of equal length") from error
    if array.dtype.kind == "c":
        raise InvalidValueError(f"{name} is complex; expected real numbers")
    if array.dtype.kind in "biuf":
        return array
    if array.dtype.kind == "O" and all(isinstance(entry, numbers.Real | np.bool_) for entry in array.flat):
        try:
            return array.astype(np.float64)
        except OverflowError as error:
            raise InvalidValueError(f"{name} holds an integer past the range of float64") from error
    found = type(value).__name__ if array.ndim == 0 else f"entries of type {array.dtype}"
    raise InvalidTypeError(f"{name} must hold real numbers; found {found}")


def plain_copy(array: NDArray[Any]) -> Array:
    """In NumPy's own float64. A cast would keep a dtype that merely equals it, such as loadmat's "<f8"."""
    copy = np.empty(array.shape)
    if array.itemsize > copy.itemsize:
        with np.errstate(over="ignore"):
            array = array.astype(np.float64)
    copy[...] = array
    return copy


def as_real(name: str, value: MatrixLike, core: int = 2, *, finite: bool = True) -> Array:
    """A read-only float64 copy. All but the last `core` axes are batch axes, and stay broadcast."""
    if core == 2 and (plain := plain_matrix(value)) is not None:
        return plain
    given = _as_numbers(name, value)
    if given.size == 0:
        raise InvalidValueError(f"{name} is empty, with shape {given.shape}; expected at least one entry")
    distinct = without_repeats(given, core)
    if not fits(8 * distinct.size):
        ensure_fits(8 * distinct.size, f"{name}, of shape {given.shape},")
    array = plain_copy(distinct)
    if finite and np.count_nonzero(np.isfinite(array)) < array.size:
        bad = ~np.isfinite(array)
        index = first_index(bad)
        place = f" at {list(index[-core:])}" if index else ""
        members = bad.any(axis=tuple(range(max(array.ndim - core, 0), array.ndim)))
        raise refuse_members(members, f"{name} holds {array[index]}{place}; expected finite numbers")
    return frozen(array, given.shape)


def frozen(array: NDArray[Any], shape: tuple[int, ...] | None = None) -> NDArray[Any]:
    """`array`, which nobody else holds, made read-only and broadcast to `shape`."""
    array.setflags(write=False)
    return array if shape is None or shape == array.shape else np.broadcast_to(array, shape)


@functools.cache
def _shared(rows: int, columns: int, diagonal: float) -> Array:
    """On bytes, so that no one can make it writable. Each user gets a view, since even then a shape can be set."""
    return np.frombuffer((diagonal * np.eye(rows, columns)).tobytes()).reshape(rows, columns)


def identity(size: int) -> Array:
    return _shared(size, size, 1).view() if size <= _LARGEST_SHARED else frozen(np.eye(size))


def zeros(rows: int, columns: int) -> Array:
    is_shared = max(rows, columns) <= _LARGEST_SHARED
    return _shared(rows, columns, 0).view() if is_shared else frozen(np.zeros((rows, columns)))


def broadcast_batches(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    """The common batch shape of named arguments."""
    batched = {name: shape for name, shape in shapes.items() if shape}
    if not batched:
        return ()
    try:
        return np.broadcast_shapes(*batched.values())
    except ValueError:
        found = ", ".join(f"{name} has {shape}" for name, shape in batched.items())
        raise InvalidValueError(f"the batch dimensions do not broadcast together: {found}") from None


def as_count(name: str, value: Any, least: int = 1, most: int = MAX_COUNT) -> int:
    if type(value) is not int:
        if isinstance(value, bool) or not isinstance(value, numbers.Integral):
            raise TypeError(f"{name} must be an integer; found {value!r}")
        value = operator.index(value)
    if not least <= value <= most:
        raise ValueError(f"{name} must be from {least} to {most:,}; found {value}")
    return int(value)


def as_positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    if type(value) is not float:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise InvalidTypeError(f"{name} must be a real number; found {value!r}")
        try:
            value = float(value)
        except OverflowError:
            raise InvalidValueError(f"{name} must be finite; found a number past the range of float64") from None
    if not (0 < value < math.inf or (or_zero and value == 0)):
        expected = "zero or positive" if or_zero else "positive"
        raise InvalidValueError(f"{name} must be finite and {expected}; found {value}")
    return float(value)
