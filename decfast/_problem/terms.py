"""The gains of PID loops, as an engineer states them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from decfast._base.arrays import Array, InvalidValueError, Mask, MatrixLike, as_real, broadcast_batches, frozen
from decfast._problem.layout import Dynamics
from decfast._problem.signals import default_names

_TERMS = ("Kp", "Ki", "Kd")
_MOST_PRINTED_ROWS = 80


class PID:
    """The gains of u = Kp e + Ki (the integral of e) - Kd s / (Tf s + 1) y, with e = r - y.

    Each is m-by-m, with a row for each input, or a batch of such. A number means that times I, and a vector means a
    diagonal. Whatever takes a gain of a problem from `Problem.with_pid`, which has Tf, takes a `PID` too.

    Attributes
    ----------
    Ti, Td
        Kp / Ki and Kd / Kp, entry by entry. They are NaN where there is no loop.

    Examples
    --------
    >>> import decfast
    >>> decfast.PID(Kp=[2, 3], Ki=[0.5, 1]).Ti.diagonal().tolist()
    [4.0, 3.0]
    """

    Kp: Array
    Ki: Array
    Kd: Array

    def __init__(self, Kp: MatrixLike, Ki: MatrixLike, Kd: MatrixLike = 0) -> None:
        given = {name: as_real(name, value, finite=False) for name, value in zip(_TERMS, (Kp, Ki, Kd), strict=True)}
        m = max(value.shape[-1] if value.ndim else 1 for value in given.values())
        for name, value in given.items():
            if value.shape[-2:] not in ((), (m,), (m, m)):
                raise InvalidValueError(f"{name} has shape {value.shape}; expected a number, ({m},) or ({m}, {m})")
        shape = (*broadcast_batches({name: value.shape[:-2] for name, value in given.items()}), m, m)
        self._is_numbers = not any(value.ndim for value in given.values())
        self.Kp, self.Ki, self.Kd = (
            frozen(value if value.ndim > 1 else np.diag(np.broadcast_to(value, m)), shape) for value in given.values()
        )
        self._names: Sequence[Sequence[str]] = default_names("inputs", m), default_names("outputs", m)

    @property
    def Ti(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where((self.Ki == 0) & (self.Kp != 0), np.inf, self.Kp / self.Ki) + 0.0

    @property
    def Td(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where((self.Kd == 0) & (self.Ki != 0), 0.0, self.Kd / self.Kp) + 0.0

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, PID):
            return NotImplemented
        return all(np.array_equal(getattr(self, name), getattr(other, name), equal_nan=True) for name in _TERMS)

    def __hash__(self) -> int:
        return hash(self.Kp.shape)

    def __repr__(self) -> str:
        columns = {name: getattr(self, name) for name in (*_TERMS, "Ti", "Td")}
        loops: Mask = (np.abs(self.Kp) > 0) | (np.abs(self.Ki) > 0) | (np.abs(self.Kd) > 0)
        places, labels = np.argwhere(loops).tolist(), 2 + (loops.ndim > 2)
        rows = [["member", "input", "measurement"][-labels:] + list(columns)]
        for *member, i, j in places[:_MOST_PRINTED_ROWS]:
            names = [", ".join(map(str, member)), self._names[0][i], self._names[1][j]][-labels:]
            rows.append(names + [f"{values[(*member, i, j)]:.4g}" for values in columns.values()])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "   ".join([*map(str.ljust, row[:labels], widths), *map(str.rjust, row[labels:], widths[labels:])])
            for row in rows
        ]
        left = len(places) - _MOST_PRINTED_ROWS
        return "\n".join(lines + [f"... and {left:,} more"] * (left > 0))


def term_places(dynamics: Dynamics) -> list[tuple[Any, ...]]:
    """Where -Kp, -Ki and any -Kd are in the gain."""
    m = len(dynamics.setpoints)
    first, second, third = (slice(k * m, (k + 1) * m) for k in range(3))
    return [(..., first, first), (..., second, first), (..., first, third)][: 2 + bool(dynamics.filters)]


def fixed_entries(dynamics: Dynamics) -> Array:
    """Each input reads its own integral term, and each filter follows its own rate."""
    m = len(dynamics.setpoints)
    fixed = np.zeros((m + dynamics.size,) * 2)
    fixed[:m, m : 2 * m], fixed[2 * m :, 2 * m :] = np.eye(m), np.eye(len(dynamics.filters))
    return fixed


def gain_of(pid: PID, dynamics: Dynamics, name: str, *, is_bound: bool = False) -> Array:
    """In a bound, a plain number is for every entry."""
    m = len(dynamics.setpoints)
    if not m:
        raise InvalidValueError(f"{name} is a PID, and the problem is not one of PID loops; call problem.with_pid()")
    if not pid._is_numbers and pid.Kp.shape[-1] != m:
        raise InvalidValueError(f"{name} is a PID of {pid.Kp.shape[-1]} loops, and the problem has {m}")
    if not (dynamics.filters or is_bound) and (np.abs(pid.Kd) > 0).any():
        raise InvalidValueError(
            f"{name} has a Kd, and the problem is one of PI loops; give with_pid a derivative_filter"
        )
    K = np.tile(fixed_entries(dynamics), (*pid.Kp.shape[:-2], 1, 1))
    for place, term in zip(term_places(dynamics), (pid.Kp, pid.Ki, pid.Kd), strict=False):
        K[place] = 0 - (np.where(np.eye(m), term, 0) if pid._is_numbers and not is_bound else term)
    K[np.isnan(pid.Kp).all(axis=(-2, -1))] = np.nan  # a member that failed
    return K


def pid_of(K: Array, dynamics: Dynamics, inputs: Sequence[str], outputs: Sequence[str]) -> PID:
    pid = PID(*(0 - K[place] for place in term_places(dynamics)))
    pid._names = inputs, outputs
    return pid
