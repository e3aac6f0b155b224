"""The problem: a plant, a cost and a pattern, checked once."""

from __future__ import annotations

import functools
import math
import os
import types
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from decfast._kernels.jobs.job import Batch
from decfast._problem.arrays import (
    Array,
    InvalidValueError,
    Mask,
    MatrixLike,
    as_positive,
    as_real,
    broadcast_batches,
    frozen,
    refuse_members,
    without_repeats,
)
from decfast._problem.pattern import as_structure
from decfast._problem.signals import Kind, Signals, carried_over, default_names
from decfast._problem.weights import as_weight, check_cross_weight
from decfast._running.memory import TooLargeError, ensure_fits

FIELDS = ("A", "B", "Q", "R", "structure", "C", "S", "x0", "X0", "W", "V", "terminal", "dt")
_MATRICES = ("A", "B", "Q", "R", "C", "S", "X0", "W", "V", "terminal")

# A pickle that states no version is of the first.
PICKLE_VERSION = 1
# Of states, inputs or measurements. LAPACK counts its work arrays, of up to 4 n^2 entries, in 32 bits.
MAX_DIMENSION = 20_000
# The generator, its multiple by dt, its exponential, and the copy that a Problem keeps.
_EXPM_COPIES = 4


def as_matrix(name: str, value: MatrixLike, rows: int | None, columns: int | None, reason: str) -> Array:
    """A matrix, or a batch of them, whose sizes are as given where they are not None."""
    if max(getattr(value, "shape", ())[-2:], default=0) > MAX_DIMENSION:
        raise TooLargeError(
            f"{name} has shape {value.shape} and would need {8e-9 * np.prod(value.shape, dtype=float):.3g} GB "
            f"of memory; the limit is {MAX_DIMENSION:,} states, inputs and measurements"
        )
    given = matrix = as_real(name, value)
    if given.ndim < 2:  # a flat list runs along the dimension that can hold it
        is_row = rows == 1 or (rows is None and columns != 1)
        matrix = given.reshape((1, -1) if is_row else (-1, 1))
    found_rows, found_columns = matrix.shape[-2:]
    if rows not in (None, found_rows) or columns not in (None, found_columns):
        expected = f"({rows or 'any'}, {columns or 'any'})"
        raise InvalidValueError(f"{name} has shape {given.shape}; expected {expected}, {reason}")
    if max(found_rows, found_columns) > MAX_DIMENSION:
        return as_matrix(name, matrix, rows, columns, reason)
    return matrix


def as_state(value: MatrixLike, states: int) -> Array:
    """An initial state of shape (..., states), given flat or as a column."""
    if isinstance(value, np.matrix):  # always two-dimensional, so never a batch
        value = value.A1
    given = x0 = as_real("x0", value, core=1)
    if given.ndim == 0:
        x0 = given.reshape(1)
    elif states > 1 and given.shape[-2:] == (states, 1):
        x0 = frozen(np.ascontiguousarray(given[..., 0]))
    if x0.shape[-1] != states:
        raise InvalidValueError(f"x0 has shape {given.shape}; expected ({states},), an entry for each state")
    return x0


def _second_moment(x0: Array) -> Array:
    distinct = without_repeats(x0, core=1)
    with np.errstate(over="ignore"):
        X0 = distinct[..., :, None] * distinct[..., None, :]
    if not np.isfinite(X0).all():
        raise refuse_members(~np.isfinite(X0).all(axis=(-2, -1)), "x0 is so large that x0 x0' overflows")
    return frozen(X0, (*x0.shape, x0.shape[-1]))


def _as_sample_time(dt: Any) -> float | bool:
    if isinstance(dt, np.ndarray | np.generic) and dt.size == 1:
        dt = dt.item()
    if dt is None:
        raise InvalidValueError("dt is None; expected 0 (continuous), a sample time, or True (discrete)")
    return True if dt is True else as_positive("dt", 0 if dt is False else dt, or_zero=True)


class Problem:
    """A linear-quadratic problem whose gain must follow a pattern. Immutable and picklable.

    ::

        x(k+1) = A x + B u + w        y = C x + v        u = +K(k) y,  K zero outside `structure`
        J = E[ sum over k < steps of (x'Qx + 2x'Su + u'Ru) + x(steps)' terminal x(steps) ]

    Any matrix may carry leading dimensions, which broadcast as in NumPy and make a batch. For a weight or
    covariance, a scalar means that times I and a vector means a diagonal.

    Parameters
    ----------
    A, B
        The plant, n-by-n and n-by-m.
    Q, R, S
        The weights. [[Q, S], [S', R]] must be positive semidefinite; R may be singular. S defaults to zero.
    structure
        An m-by-q boolean pattern, true where K is free (see `blocks`). By default every entry is.
    C
        The measurements, q-by-n. Defaults to I: state feedback.
    x0, X0
        One initial state, or the second moment of the initial state; not both. X0 defaults to I.
    W, V
        The covariances of w and v. None by default.
    terminal
        The weight on the last state. Defaults to Q.
    dt
        The sample time, True for an unspecified one, or 0 for a continuous plant, which needs `discretize`.
    """

    A: Array
    B: Array
    Q: Array
    R: Array
    structure: Mask
    C: Array
    S: Array
    x0: Array | None
    X0: Array
    W: Array | None
    V: Array | None
    terminal: Array
    dt: float | bool
    batch_shape: tuple[int, ...]
    #: For a problem from `load`, the variable that each field was taken from.
    sources: Mapping[str, str] = types.MappingProxyType({})
    _given: tuple[str, ...]
    _signals: Signals

    def __init__(
        self,
        A: MatrixLike,
        B: MatrixLike,
        Q: MatrixLike,
        R: MatrixLike,
        *,
        structure: MatrixLike = None,
        C: MatrixLike = None,
        S: MatrixLike = None,
        x0: MatrixLike = None,
        X0: MatrixLike = None,
        W: MatrixLike = None,
        V: MatrixLike = None,
        terminal: MatrixLike = None,
        dt: float | bool = True,
    ) -> None:
        arguments = (A, B, Q, R, structure, C, S, x0, X0, W, V, terminal, dt)
        given = tuple(name for name, value in zip(FIELDS, arguments, strict=True) if value is not None)
        if x0 is not None and X0 is not None:
            raise InvalidValueError("both x0 and X0 were given; expected one initial state or its second moment")

        A = as_matrix("A", A, None, None, "")
        n = A.shape[-1]
        if A.shape[-2] != n:
            raise InvalidValueError(f"A has shape {A.shape}; expected a square matrix")
        B = as_matrix("B", B, n, None, f"a row for each state of A, which is {n} by {n}")
        identity = frozen(np.eye(n))
        C = identity if C is None else as_matrix("C", C, None, n, "a column for each state of A")
        m, q = B.shape[-1], C.shape[-2]
        Q = as_weight("Q", Q, n, "states")
        if x0 is not None:
            x0 = as_state(x0, n)
            X0 = _second_moment(x0)
        else:
            X0 = identity if X0 is None else as_weight("X0", X0, n, "states")

        fields = vars(self)
        fields.update(
            A=A,
            B=B,
            Q=Q,
            R=as_weight("R", R, m, "inputs"),
            structure=as_structure(structure, m, q),
            C=C,
            S=frozen(np.zeros((n, m))) if S is None else as_matrix("S", S, n, m, "the shape of B"),
            x0=x0,
            X0=X0,
            W=None if W is None else as_weight("W", W, n, "states"),
            V=None if V is None else as_weight("V", V, q, "measurements"),
            terminal=Q if terminal is None else as_weight("terminal", terminal, n, "states"),
            dt=_as_sample_time(dt),
            _given=given,
            _signals={},
        )
        shapes = {name: fields[name].shape[:-2] for name in _MATRICES if name in given}
        fields["batch_shape"] = broadcast_batches(shapes if x0 is None else {**shapes, "x0": x0.shape[:-1]})
        if S is not None and self.S.any():
            check_cross_weight(self.Q, self.R, self.S)

    def replace(self, **fields: Any) -> Problem:
        """A copy with some fields changed; None restores a default. A new x0 replaces X0, and vice versa."""
        unknown = fields.keys() - FIELDS
        if unknown:
            raise TypeError(f"Problem has no field {min(unknown)!r}; expected one of {', '.join(FIELDS)}")
        kept = self._arguments()
        if fields.get("x0") is not None or fields.get("X0") is not None:
            kept.update(x0=None, X0=None)
        return Problem(**{**kept, **fields})._named(self._signals, self.C)

    def discretize(self, dt: float) -> Problem:
        """Sample a continuous plant with a zero-order hold every `dt`. Weights and covariances are kept."""
        from scipy.linalg import expm

        if self.dt != 0:
            raise InvalidValueError(
                f"the problem is already discrete (dt={self.dt}); mark a continuous plant with dt=0"
            )
        dt = as_positive("dt", dt)
        n, m = self.B.shape[-2:]
        batch_shape = np.broadcast_shapes(self.A.shape[:-2], self.B.shape[:-2])
        # expm([[A, B], [0, 0]] dt) = [[Ad, Bd], [0, I]]
        ensure_fits(8 * _EXPM_COPIES * math.prod(batch_shape) * (n + m) ** 2, "discretize")
        generator = np.zeros((*batch_shape, n + m, n + m))
        generator[..., :n, :n], generator[..., :n, n:] = self.A, self.B
        with np.errstate(all="ignore"):
            held = np.asarray(expm(generator * dt))[..., :n, :]
        overflowed = ~np.isfinite(held).all(axis=(-2, -1))
        if overflowed.any():
            raise refuse_members(overflowed, f"exp(A dt) overflows at dt={dt:g}; expected a shorter dt")
        return self.replace(A=held[..., :n], B=held[..., n:], dt=dt)

    @classmethod
    def from_system(cls, sys: Any, Q: MatrixLike, R: MatrixLike, **fields: Any) -> Problem:
        """From a state-space system of python-control or `scipy.signal`, with its A, B, C and time base.

        Its D must be zero unless `C` is passed; ``C=None`` asks for state feedback. The names of its
        signals are kept.
        """
        from decfast._control.systems import problem_of

        return problem_of(cls, sys, {"Q": Q, "R": R, **fields})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .mat, .npz or .json file, atomically, that `decfast.load` reads back equal."""
        from decfast._files.documents import save

        save(path, self)

    def _arguments(self) -> dict[str, Any]:
        """The fields that were given, from which the constructor makes an equal problem."""
        return {name: getattr(self, name) for name in self._given}

    def _named(self, signals: Signals, C: Array) -> Problem:
        """This new problem, with those names of a plant measured by `C` that still hold."""
        if signals:
            vars(self)["_signals"] = carried_over(signals, C, self.B, self.C)
        return self

    def _names(self, kind: Kind) -> tuple[str, ...]:
        sizes = {"states": self.A.shape[-1], "inputs": self.B.shape[-1], "outputs": self.C.shape[-2]}
        return self._signals.get(kind) or default_names(kind, sizes[kind])

    def _member(self, place: tuple[Any, ...], batch_shape: tuple[int, ...]) -> Problem:
        """The member, or the smaller batch, at `place` once the batch is broadcast to `batch_shape`."""
        fields = self._arguments()
        for name in fields.keys() - {"structure", "dt"}:
            core = fields[name].shape[-1 if name == "x0" else -2 :]
            if fields[name].shape != core:
                fields[name] = np.broadcast_to(fields[name], (*batch_shape, *core))[place]
        return Problem(**fields)._named(self._signals, self.C)

    @functools.cached_property
    def _batch(self) -> Batch:
        """The view through which the kernels read this problem."""
        return Batch(self)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Problem):
            return NotImplemented
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in FIELDS)

    def __hash__(self) -> int:
        return hash((self.batch_shape, self.B.shape, self.structure.tobytes()))

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a Problem is immutable; use problem.replace({name}=...) for a changed copy")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"a Problem is immutable; use problem.replace({name}=None) for a changed copy")

    def __getstate__(self) -> dict[str, Any]:
        return {**self._arguments(), "_version": PICKLE_VERSION, "_signals": self._signals}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Problem.__init__(self, **{name: value for name, value in checked_pickle(state).items() if name[0] != "_"})
        self._named(state.get("_signals", {}), self.C)

    def __repr__(self) -> str:
        m, q = self.structure.shape
        time = "continuous" if self.dt == 0 else "discrete" if self.dt is True else f"dt={self.dt:g}"
        batch = f", batch {self.batch_shape}" if self.batch_shape else ""
        renamed = "".join(f", {field} from {name}" for field, name in self.sources.items() if name != field)
        return (
            f"<Problem: {self.A.shape[-1]} states, {m} inputs, {q} measurements, "
            f"{np.count_nonzero(self.structure)} free gains, {time}{batch}{renamed}>"
        )


def checked_pickle(state: dict[str, Any]) -> dict[str, Any]:
    if state.get("_version", 1) > PICKLE_VERSION:
        raise ValueError(
            f"the pickle has version {state['_version']}, and this decfast reads {PICKLE_VERSION}. Upgrade it"
        )
    return state


def _require_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(
            f"problem must be a decfast.Problem; found {type(problem).__name__} (Problem.from_system converts a system)"
        )


def discrete(problem: Problem) -> Problem:
    """`problem`, once it is known to be one that the solvers can work on."""
    _require_problem(problem)
    if problem.dt == 0:
        raise InvalidValueError("the plant is continuous (dt=0); sample it first with problem.discretize(dt)")
    return problem


def single(problem: Problem, user: str) -> Problem:
    """`problem`, once it is known not to be a batch."""
    _require_problem(problem)
    if problem.batch_shape:
        raise ValueError(f"{user} takes one problem; found a batch of shape {problem.batch_shape}")
    return problem
