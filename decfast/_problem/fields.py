"""The fields of a problem, and the checks of those that are neither weights nor patterns."""

from typing import Any

import numpy as np

from decfast._base.arrays import (
    Array,
    InvalidTypeError,
    InvalidValueError,
    MatrixLike,
    as_positive,
    as_real,
    frozen,
    refuse_members,
    without_repeats,
)
from decfast._base.memory import TooLargeError, ensure_fits
from decfast._base.rules import shaped
from decfast._kernels.jobs.plain import plain_matrix

# Each field that may differ between the members of a batch, with the number of its own axes. Each of PAIRS has
# one more, for its two halves, before those of the batch.
OWN_AXES = {
    **dict.fromkeys(("A", "B", "Q", "R", "C", "S", "X0", "W", "V", "terminal", "Bw", "Cz", "E"), 2),
    "x0": 1,
    "discount": 0,
    "decay": 0,
    "bounds": 2,
    "sensitivity": 0,
    "margins": 0,
}
PAIRS = ("bounds", "margins")
# Those that may have an axis for the step.
STEP_FIELDS = ("A", "B", "C", "Q", "R", "S", "W", "V", "Bw", "Cz", "E")
# Of states, inputs or measurements. LAPACK counts its work arrays, of up to 4 n^2 entries, in 32 bits.
MAX_DIMENSION = 20_000
_TO_SPARSE = "decfast.SparseProblem takes far larger matrices that are mostly zeros"
# Of the factors of e by which a mode must fall in one step. More leaves poles that rounding cannot tell from zero.
_MOST_DECAY = 30


def own_axes(name: str, value: Any, varying: bool) -> int:
    return 3 if varying and name in STEP_FIELDS and value.ndim > 2 else OWN_AXES[name]


def batch_shape_of(name: str, value: Any, varying: bool) -> tuple[int, ...]:
    shape: tuple[int, ...] = getattr(value, "shape", ())
    return shape[name in PAIRS : len(shape) - own_axes(name, value, varying)]


def take_members(name: str, value: Array, varying: bool, batch_shape: tuple[int, ...], place: tuple[Any, ...]) -> Array:
    shape = (*batch_shape, *value.shape[value.ndim - own_axes(name, value, varying) :])
    if name in PAIRS:
        return np.stack([np.broadcast_to(end, shape)[place] for end in value])
    if not any(value.strides[: value.ndim - len(shape) + len(batch_shape)]):  # what they all share is not copied
        own = shape[len(batch_shape) :]
        taken = np.broadcast_to(False, batch_shape)[place].shape
        return np.broadcast_to(value[(0,) * (value.ndim - len(own))], taken + own)
    members: Array = np.broadcast_to(value, shape)[place]
    return members


def count_steps(fields: dict[str, Any]) -> int:
    """The common length of the step axes, or zero where none is longer than one."""
    lengths = {name: fields[name].shape[-3] for name in STEP_FIELDS if np.ndim(fields[name]) > 2}
    longer = {name: length for name, length in lengths.items() if length > 1}
    if len(set(longer.values())) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in longer.items())
        raise InvalidValueError(f"the varying matrices differ in their number of steps: {found}")
    return int(max(longer.values(), default=0))


def as_flag(name: str, value: Any) -> bool:
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if not isinstance(value, int | float | None) or value not in (None, True, False):
        raise InvalidTypeError(f"{name} must be True or False; found {value!r}")
    return bool(value)


def as_matrix(name: str, value: MatrixLike, rows: int | None, columns: int | None, reason: str) -> Array:
    """A matrix, or a batch of them, whose sizes are as given where they are not None."""
    if (plain := plain_matrix(value)) is not None and rows in (None, len(plain)) and columns in (None, plain.shape[1]):
        return plain
    if max(getattr(value, "shape", ())[-2:], default=0) > MAX_DIMENSION:
        raise TooLargeError(
            f"{name} has shape {value.shape} and would need {8e-9 * np.prod(value.shape, dtype=float):.3g} GB "
            f"of memory; the limit is {MAX_DIMENSION:,} states, inputs and measurements. {_TO_SPARSE}"
        )
    try:
        matrix = shaped(name, as_real(name, value), rows, columns, reason)
    except TooLargeError as error:
        raise TooLargeError(f"{error}. {_TO_SPARSE}") if hasattr(value, "toarray") else error from None
    if max(matrix.shape[-2:]) > MAX_DIMENSION:
        return as_matrix(name, matrix, rows, columns, reason)
    return matrix


def as_state(value: MatrixLike, states: int, counted: str = "") -> Array:
    """An initial state of shape (..., states), given flat or as a column."""
    if isinstance(value, np.matrix):  # always two-dimensional, so never a batch
        value = value.A1
    given = x0 = as_real("x0", value, core=1)
    if given.ndim == 0:
        x0 = given.reshape(1)
    elif states > 1 and given.shape[-2:] == (states, 1):
        x0 = frozen(np.ascontiguousarray(given[..., 0]))
    if x0.shape[-1] != states:
        each = f"of the {counted}" if counted else "state"
        raise InvalidValueError(f"x0 has shape {given.shape}; expected ({states},), an entry for each {each}")
    return x0


def second_moment(x0: Array) -> Array:
    distinct = without_repeats(x0, core=1)
    with np.errstate(over="ignore"):
        X0 = distinct[..., :, None] * distinct[..., None, :]
    if not np.isfinite(X0).all():
        raise refuse_members(~np.isfinite(X0).all(axis=(-2, -1)), "x0 is so large that x0 x0' overflows")
    return frozen(X0, (*x0.shape, x0.shape[-1]))


def as_sample_time(dt: Any) -> float | bool:
    if dt is True:
        return True
    if isinstance(dt, np.ndarray | np.generic) and dt.size == 1:
        dt = dt.item()
    if dt is None:
        raise InvalidValueError("dt is None; expected 0 (continuous), a sample time, or True (discrete)")
    return True if dt is True else as_positive("dt", 0 if dt is False else dt, or_zero=True)


def as_number(name: str, value: MatrixLike, least: float, most: float, expected: str) -> float | Array:
    """A float above `least` and up to `most`, or an array of them with one for each member of a batch."""
    if isinstance(value, float) and least < value <= most:
        return float(value)
    if isinstance(value, bool | np.bool_):
        raise InvalidValueError(f"{name} is {value}; expected {expected}")
    numbers = as_real(name, value, core=0, finite=False)
    ensure_fits(8 * numbers.size, f"{name}, of shape {numbers.shape},")
    bad = ~((numbers > least) & (numbers <= most))
    if bad.any():
        raise refuse_members(bad, f"{name} is {numbers[bad].flat[0]:g}; expected {expected}")
    return numbers if numbers.ndim else numbers.item()


def as_decay(value: MatrixLike, dt: float | bool) -> float | Array:
    most = _MOST_DECAY / dt if dt else np.finfo(float).max
    expected = f"a rate from 0 to {most:g}" if dt else "a finite rate of 0 or more"
    return as_number("decay", value, -np.finfo(float).smallest_subnormal, most, expected)


def discounted_plant(A: Array, B: Array, discount: float | Array | None, dt: float | bool) -> tuple[Array, Array]:
    """The plant whose undiscounted steady cost is the discounted one."""
    root = np.sqrt(1.0 if discount is None else discount)[..., None, None]
    return (A + np.log(root) * np.eye(A.shape[-1]), B) if dt == 0 else (root * A, root * B)
