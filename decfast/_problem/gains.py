"""Checking a gain or a schedule that a user passes."""

import numpy as np

from decfast._base.arrays import Array, InvalidValueError, MatrixLike, as_real, first_index, without_repeats
from decfast._problem import Problem
from decfast._problem.terms import PID, gain_of


def as_gain(name: str, value: MatrixLike, problem: Problem, *, failed_members: bool = False) -> Array:
    """An m-by-q gain, or a batch of them. With `failed_members`, a gain in a batch may be all NaN."""
    m, q = problem.structure.shape
    if isinstance(value, PID):
        value = gain_of(value, problem._dynamics, name)
    K = as_real(name, value, finite=not failed_members)
    if K.ndim < 2 and 1 in (m, q) and K.size == m * q:
        K = K.reshape(m, q)
    if K.shape[-2:] != (m, q):
        raise InvalidValueError(
            f"{name} has shape {K.shape}; expected ({m}, {q}), a row for each input and a column for each measurement"
        )
    if failed_members:
        distinct = without_repeats(K)
        failed = np.isnan(distinct).all(axis=(-2, -1), keepdims=True) & (K.ndim > 2)
        as_real(name, np.where(failed, 0.0, distinct) if failed.any() else distinct)
    return K


def as_schedule(name: str, gain: Array, steps: int) -> Array:
    """A schedule, or a batch of them. One constant gain is held at every step."""
    if gain.ndim > 2 and gain.shape[-3] not in (1, steps):
        raise InvalidValueError(
            f"{name} has shape {gain.shape}, a schedule of {gain.shape[-3]} steps; expected {steps} steps, "
            f"or one constant gain (for a batch of constant gains, pass {name}[..., None, :, :])"
        )
    return np.broadcast_to(gain, (*gain.shape[:-3], steps, *gain.shape[-2:]))


def as_start(value: MatrixLike, problem: Problem) -> Array:
    """A solver's K0, which must follow the pattern. A member that failed before starts afresh."""
    K0 = as_gain("K0", value, problem, failed_members=True)
    outside = (np.abs(without_repeats(K0)) > 0) & ~problem.structure
    if outside.any():
        index = first_index(outside)
        raise InvalidValueError(
            f"K0{list(index)} is {K0[index]:g}, outside the pattern; expected zero there (K0 * structure cuts it)"
        )
    return K0
