"""The rules of shape and rounding that a matrix keeps, whether it is dense or sparse."""

from typing import Any

from numpy.typing import NDArray

from decfast._base.arrays import InvalidValueError

# Asymmetry or negative curvature is rounding, not intent, while it is below either of these: a share of
# the entries that it sits between (enough for products formed in float32), or of the largest entry.
LOCAL_ROUNDING = 1e-6
_GLOBAL_ROUNDING = 1e-13
# With this share of the largest entry added to the diagonal, a test against the first limit also allows the second.
LEAST_DIAGONAL = 10 * _GLOBAL_ROUNDING / LOCAL_ROUNDING


def describe_asymmetry(name: str, i: int, j: int, entry: float, mirrored: float) -> str:
    return f"{name} must be symmetric; found {name}[{i}, {j}] = {entry:.9g} and {name}[{j}, {i}] = {mirrored:.9g}"


def shaped(name: str, given: Any, rows: int | None, columns: int | None, reason: str) -> NDArray[Any]:
    """With last sizes as given where they are not None. A flat list runs along the dimension that can hold it."""
    is_row = rows == 1 or (rows is None and columns != 1)
    matrix: NDArray[Any] = given if given.ndim > 1 else given.reshape((1, -1) if is_row else (-1, 1))
    if rows not in (None, matrix.shape[-2]) or columns not in (None, matrix.shape[-1]) or 0 in matrix.shape:
        expected = f"({rows or 'any'}, {columns or 'any'})"
        raise InvalidValueError(f"{name} has shape {given.shape}; expected {expected}, {reason}")
    return matrix
