"""Weights and covariances: symmetric positive semidefinite matrices, typed in any of their short forms."""

import sys

import numpy as np
from scipy.linalg.lapack import dpotrf

from decfast._base.arrays import (
    Array,
    InvalidValueError,
    Mask,
    MatrixLike,
    as_real,
    first_index,
    frozen,
    identity,
    refuse_members,
    without_repeats,
)
from decfast._base.memory import ensure_fits
from decfast._base.rules import LEAST_DIAGONAL, LOCAL_ROUNDING, describe_asymmetry
from decfast._kernels.jobs.plain import plain_diagonal

# Past this size the arithmetic of a check outweighs its overhead.
_SMALL = 64
_LARGEST_FLOAT = sys.float_info.max


class IndefiniteError(InvalidValueError):
    pass


def _unit_diagonal(matrix: Array) -> Array:
    """D^-1 M D^-1, in which rounding is below LOCAL_ROUNDING whatever the units of each variable."""
    largest = np.abs(matrix).max(axis=(-2, -1), keepdims=True)
    matrix = matrix / np.where(largest > 0, largest, 1.0)
    diagonal = np.abs(np.diagonal(matrix, axis1=-2, axis2=-1))
    scale = np.sqrt(diagonal + LEAST_DIAGONAL)
    scaled: Array = matrix / (scale[..., :, None] * scale[..., None, :])
    return scaled


def _indefinite(matrix: Array) -> Mask:
    scaled = _unit_diagonal(matrix)
    try:  # the usual answer, at a fraction of the cost of eigenvalues
        np.linalg.cholesky(scaled + LOCAL_ROUNDING * np.eye(scaled.shape[-1]))
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.eigvalsh(scaled)[..., 0] < -LOCAL_ROUNDING)
    return np.zeros(scaled.shape[:-2], dtype=bool)


def _refuse_indefinite(matrix: Array, bad: Mask, complaint: str) -> None:
    if bad.any():
        lowest = np.linalg.eigvalsh(matrix[first_index(bad)])[0]
        raise refuse_members(
            bad, f"{complaint} the eigenvalue {lowest:.3g}; expected positive semidefinite", IndefiniteError
        )


def _symmetric_part(name: str, matrix: Array) -> Array:
    transposed = matrix.swapaxes(-2, -1)
    if np.array_equal(matrix, transposed):
        return matrix
    scaled = _unit_diagonal(matrix)
    asymmetric = np.abs(scaled - scaled.swapaxes(-2, -1)) > LOCAL_ROUNDING
    if asymmetric.any():
        *member, i, j = first_index(asymmetric)
        message = describe_asymmetry(name, i, j, matrix[(*member, i, j)], matrix[(*member, j, i)])
        raise refuse_members(asymmetric.any(axis=(-2, -1)), message)
    return np.ascontiguousarray(matrix / 2 + transposed / 2)


def _is_plainly_definite(matrix: Array) -> bool:
    """One small matrix that needs no allowance for rounding, told in a tenth of the time."""
    if matrix.ndim > 2 or len(matrix) > _SMALL or np.count_nonzero(matrix != matrix.T):
        return False
    return bool(dpotrf(matrix)[1] == 0)


def as_weight(name: str, value: MatrixLike, size: int, counted: str, *, indefinite: bool = False) -> Array:
    """A size-by-size weight, or a batch of them. A scalar is that times I, and a vector a diagonal."""
    if type(value) in (float, int, np.float64) and 0 <= value <= _LARGEST_FLOAT and size <= _SMALL:
        return frozen(identity(size) * abs(float(value)))
    if (plain := plain_diagonal(value)) is not None and plain.shape == (size, size):
        return plain
    given = as_real(name, value)
    matrix = without_repeats(given)
    if given.shape in ((), (size,)):
        ensure_fits(8 * size * size, name)
        matrix = np.diag(np.broadcast_to(given, size))
    elif given.shape[-2:] != (size, size):
        raise InvalidValueError(
            f"{name} has shape {given.shape}; expected ({size}, {size}) for the {size} {counted}, "
            f"a diagonal of length {size} or a scalar (for a batch of scalars r, r[:, None, None] * np.eye({size}))"
        )
    diagonal = matrix.diagonal(0, -2, -1)
    is_diagonal = np.count_nonzero(matrix) == np.count_nonzero(diagonal > 0)
    if not (is_diagonal or _is_plainly_definite(matrix)):
        matrix = _symmetric_part(name, matrix)
        if not indefinite:
            _refuse_indefinite(matrix, _indefinite(matrix), f"{name} has")
    return frozen(matrix, (*given.shape[:-2], size, size))


def joint_weight(Q: Array, R: Array, S: Array) -> Array:
    """[[Q, S], [S', R]]."""
    n, m = S.shape[-2:]
    shape = (*np.broadcast_shapes(Q.shape[:-2], R.shape[:-2], S.shape[:-2]), n + m, n + m)
    ensure_fits(8 * np.prod(shape, dtype=float), "the joint weight of Q, R and S")
    joint = np.empty(shape)
    joint[..., :n, :n], joint[..., :n, n:] = Q, S
    joint[..., n:, :n], joint[..., n:, n:] = S.swapaxes(-2, -1), R
    return joint


def check_cross_weight(Q: Array, R: Array, S: Array) -> None:
    """The stage cost is bounded below only if the joint weight is positive semidefinite."""
    joint = joint_weight(*map(without_repeats, (Q, R, S)))
    complaint = "S makes the cost indefinite: [[Q, S], [S', R]] has"
    _refuse_indefinite(joint, _indefinite(joint), complaint)
