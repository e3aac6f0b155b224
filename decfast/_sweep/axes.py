"""The values along one axis of a grid: numbers, strings, or tuples of them."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decfast._base.arrays import ensure_ranges_fit
from decfast._base.memory import ensure_fits

# Zarr has no tuples, so a store holds each as JSON text, in an array with this attribute.
_JSON_MARK = {"decfast_labels": "json"}
# A Python number, with a pointer to it in a list and in a tuple.
_BYTES_IN_TUPLE = 48


def as_axis(name: str, values: Any, vectorized: bool) -> tuple[NDArray[Any], NDArray[Any]]:
    """The labels of the result, and what `build` gets for each."""
    if not (isinstance(name, str) and name.isidentifier()):
        raise ValueError(f"grid has the name {name!r}; expected one that can be an argument of build")
    ensure_ranges_fit(f"grid[{name!r}]", values)
    if isinstance(values, np.ndarray):  # which may be broadcast
        ensure_fits(values.size * (values.itemsize if values.ndim == 1 else _BYTES_IN_TUPLE), f"grid[{name!r}]")
    try:
        axis = np.array(values)
        if axis.dtype.kind == "O":
            axis = np.array(axis.tolist())
    except ValueError:  # values of several lengths
        return _as_tuples(name, values, vectorized)
    if axis.ndim == 0 or axis.size == 0:
        raise ValueError(f"grid[{name!r}] has shape {axis.shape}; expected a 1-D list of at least one value")
    if axis.ndim > 1:
        return _as_tuples(name, values if isinstance(values, list | tuple) else np.asarray(values), vectorized)
    mixed = axis.dtype.kind == "U" and not all(isinstance(value, str) for value in values)
    if axis.dtype.kind not in "biufU" or mixed:
        raise _wrong_type(name)
    return axis, axis


def _wrong_type(name: str) -> TypeError:
    return TypeError(
        f"grid[{name!r}] must hold only real numbers, or only strings, or tuples of them; "
        "for anything else, sweep an index"
    )


def _as_tuples(name: str, values: Iterable[Any], vectorized: bool) -> tuple[NDArray[Any], NDArray[Any]]:
    labels = _objects(map(_nested, values))
    if not all(isinstance(leaf, int | float | str) for label in labels for leaf in _leaves(label)):
        raise _wrong_type(name)
    if vectorized:
        return labels, _as_rows(name, labels)
    # An array stays one, since arithmetic means something else on a tuple.
    return labels, _objects(
        _read_only(value) if isinstance(value, np.ndarray) else label
        for value, label in zip(values, labels, strict=True)
    )


def _as_rows(name: str, labels: NDArray[Any]) -> NDArray[Any]:
    if len({isinstance(leaf, str) for label in labels for leaf in _leaves(label)}) > 1:
        raise TypeError(f"grid[{name!r}] mixes numbers and strings, so a vectorized build cannot get it as one array")
    try:
        return np.array(labels.tolist())
    except ValueError:
        raise ValueError(f"grid[{name!r}] is ragged; a vectorized build needs tuples of one length") from None


def _read_only(value: NDArray[Any]) -> NDArray[Any]:
    """Many points get the same array."""
    copy = np.array(value)
    copy.flags.writeable = False
    return copy


def _objects(items: Iterable[Any]) -> NDArray[Any]:
    return np.fromiter(items, dtype=object)


def _nested(value: Any) -> Any:
    """Sequences as tuples, and NumPy's scalars as Python's."""
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    return tuple(map(_nested, value)) if isinstance(value, list | tuple | range) else value


def _leaves(label: Any) -> Iterator[Any]:
    if isinstance(label, tuple):
        for part in label:
            yield from _leaves(part)
    else:
        yield label


def _with_floats(label: Any) -> Any:
    if isinstance(label, tuple):
        return tuple(map(_with_floats, label))
    return label if isinstance(label, str) else float(label)


def by_value(axis: NDArray[Any]) -> NDArray[Any]:
    """Labels in which (1, 2) and (1.0, 2.0) are written alike."""
    return _objects(map(_with_floats, axis)) if axis.dtype.kind == "O" else axis


def as_stored(axis: NDArray[Any]) -> tuple[NDArray[Any], dict[str, Any]]:
    """The array that a store keeps, and its attributes."""
    return (np.array([json.dumps(label) for label in axis]), _JSON_MARK) if axis.dtype.kind == "O" else (axis, {})


def from_stored(array: Any) -> NDArray[Any]:
    labels = np.asarray(array[:])
    if _JSON_MARK.keys() <= array.attrs.keys():
        return _objects(_nested(json.loads(text)) for text in labels)
    return labels
