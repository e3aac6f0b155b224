"""Limits on a gain: bounds on its free entries, entries that are shared, and the margins of its loop."""

from collections.abc import Mapping, Set

import numpy as np
from numpy.typing import NDArray

from decfast._base.arrays import (
    Array,
    InvalidValueError,
    Mask,
    MatrixLike,
    as_real,
    broadcast_batches,
    first_index,
    frozen,
    refuse_members,
)
from decfast._base.memory import ensure_fits
from decfast._problem.fields import as_number

_LARGEST_LABEL = 2**31
_LARGEST, _BELOW_ZERO = float(np.finfo(float).max), -float(np.finfo(float).smallest_subnormal)
# The disk of the balanced margin tends to a half plane as its phase tends to 90 degrees.
_MARGINS = {
    "decibels": (_LARGEST, "a finite gain margin of 0 or more"),
    "degrees": (float(np.nextafter(90, 0)), "a phase margin from 0 to below 90, which no disk reaches"),
}


def _like_the_gain(name: str, array: Array, shape: tuple[int, ...]) -> Array:
    """A scalar, an m-by-q matrix or a batch of either, with the last two axes that it broadcasts over."""
    if array.ndim == 1 and 1 in shape and array.size == np.prod(shape):
        return array.reshape(shape)
    if array.ndim == 0:
        return array.reshape(1, 1)
    if array.shape[-2:] not in (shape, (1, 1)):
        raise InvalidValueError(f"{name} has shape {array.shape}; expected a number, or {shape} like the gain")
    return array


def named_ends(bounds: MatrixLike) -> dict[str, MatrixLike]:
    """The low end and the high one, by the names that errors give them, with infinity for None."""
    try:
        low, high = np.asarray(bounds) if isinstance(bounds, np.matrix) else bounds
    except (TypeError, ValueError):
        raise InvalidValueError("bounds must be a pair (low, high); None or inf leaves one side open") from None
    return {"bounds (low)": -np.inf if low is None else low, "bounds (high)": np.inf if high is None else high}


def leaves_no_value(low: Array, high: Array) -> Mask:
    return ~((low <= high) & (low < np.inf) & (high > -np.inf))


def describe_no_value(i: int, j: int, low: float, high: float) -> str:
    return f"bounds leave no value for K[{i}, {j}]: low is {low:g} and high is {high:g}"


def as_bounds(value: MatrixLike, structure: Mask) -> Array:
    """The low bounds and then the high ones, along a first axis that is not one of the batch."""
    pair = {
        name: _like_the_gain(name, as_real(name, end, finite=False), structure.shape)
        for name, end in named_ends(value).items()
    }
    shape = (*broadcast_batches({name: end.shape[:-2] for name, end in pair.items()}), *structure.shape)
    ensure_fits(24 * np.prod(shape, dtype=float), f"bounds, of shape {shape},")
    bounds = np.stack(np.broadcast_arrays(*pair.values()))
    low, high = np.broadcast_to(bounds, (2, *shape))
    empty = leaves_no_value(low, high) & structure | np.isnan(low) | np.isnan(high)
    if empty.any():
        *_, i, j = index = first_index(empty)
        raise refuse_members(empty.any(axis=(-2, -1)), describe_no_value(i, j, low[index], high[index]))
    return frozen(bounds, (2, *shape))


def as_margins(value: MatrixLike) -> Array:
    """The decibels and then the degrees, along a first axis that is not one of the batch. Zero asks for nothing."""
    try:
        halves = value.A1 if isinstance(value, np.matrix) else () if isinstance(value, Set | Mapping) else value
        pair = dict(zip(_MARGINS, halves, strict=True))
    except (TypeError, ValueError):
        raise InvalidValueError("margins must be a pair (decibels, degrees); 0 or None leaves one out") from None
    checked = {
        f"margins ({unit})": as_number(f"margins ({unit})", 0 if half is None else half, _BELOW_ZERO, *_MARGINS[unit])
        for unit, half in pair.items()
    }
    shape = broadcast_batches({name: np.shape(half) for name, half in checked.items()})
    ensure_fits(16 * np.prod(shape, dtype=float), f"margins, of shape {shape},")
    return frozen(np.stack(np.broadcast_arrays(*checked.values())))


def as_sensitivity(value: MatrixLike) -> float | Array:
    return as_number("sensitivity", value, 1, _LARGEST, "a finite peak Ms above 1, such as 1.6")


def check_labels(labels: Array) -> None:
    other = labels[(labels != np.round(labels)) | (labels < 0) | (labels > _LARGEST_LABEL)]
    if other.size:
        raise InvalidValueError(f"shared holds {other[0]:g}; expected positive integers as labels, and 0 for none")


def as_labels(value: MatrixLike, structure: Mask) -> NDArray[np.int64]:
    labels = _like_the_gain("shared", as_real("shared", value), structure.shape)
    if labels.ndim > 2:
        raise InvalidValueError(
            f"shared has shape {labels.shape}; expected {structure.shape}: a batch has one set of labels"
        )
    check_labels(labels)
    return frozen(np.broadcast_to(labels, structure.shape).astype(np.int64))


def describe_contradiction(label: int, low: float, high: float) -> str:
    return (
        f"bounds and shared contradict each other: the entries with the label {label} would have to be "
        f"at least {low:g} and at most {high:g}"
    )


def check_shared_bounds(bounds: Array, shared: NDArray[np.int64], structure: Mask) -> None:
    for label in np.unique(shared[structure & (shared > 0)]):
        low, high = bounds[..., structure & (shared == label)]
        apart = low.max(axis=-1) > high.min(axis=-1)
        if apart.any():
            index = first_index(apart)
            raise refuse_members(apart, describe_contradiction(label, low[index].max(), high[index].min()))
