"""Limits on the inputs, and what keeps a controller's states from winding up against them.

    v = C z + Dy y + Dr r        u = v within the limits        z(k+1) or dz/dt = A z + By y + Br r + L (u - v)

While every input is at a limit the states move by A - L C, which L makes stable. Each separate controller has its own
L. It depends on nothing but that controller, so a family's plants, `simulate` and the C code all get the same one.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, null_space, qr, solve_continuous_are, solve_discrete_are

from decfast._analysis.controller import Controller, Part, Places
from decfast._base.arrays import Array, InvalidTypeError, InvalidValueError, as_real

# Noise on each v, as a share of the controller's gain. It keeps L finite where there is no direct gain.
# On random loops, ten times less upset unstable controllers, and ten times more was slow to unwind integrators.
_NOISE = 0.1
# With rows and columns of unit size, only rounding makes a singular value smaller.
_SINGULAR = 1e-13


class Limits(NamedTuple):
    low: Array
    high: Array

    @property
    def any(self) -> bool:
        return bool(np.isfinite(self).any())

    def of(self, inputs: Places) -> "Limits":
        return Limits(self.low[inputs], self.high[inputs])


def as_limits(value: Any, inputs: tuple[str, ...]) -> Limits:
    """None, or an infinite number, is an open end."""
    ends = (None, None) if value is None else value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise InvalidTypeError(
            f"limits must be a pair (low, high), each a number or one for each input; found {value!r:.80}"
        )
    low, high = _as_end("low", ends[0], -np.inf, len(inputs)), _as_end("high", ends[1], np.inf, len(inputs))
    for i in np.flatnonzero(~(low <= high) | (low == np.inf) | (high == -np.inf)):
        raise InvalidValueError(
            f"the limits of {inputs[i]} are {low[i]:g} and {high[i]:g}, which leave it no value; expected (low, high)"
        )
    return Limits(low, high)


def _as_end(name: str, value: Any, open_end: float, count: int) -> Array:
    if isinstance(value, list | tuple):
        value = [open_end if entry is None else entry for entry in value]
    end = as_real(f"the {name} end of limits", open_end if value is None else value, core=1, finite=False)
    if end.ndim and end.size != count:
        raise InvalidValueError(
            f"the {name} end of limits has shape {end.shape}; expected a number, or one for each of {count} inputs"
        )
    return np.broadcast_to(end.ravel(), count)


def tracking_gain(alone: Controller, limits: Limits, fastest: float = 1.0) -> Array:
    """L for one separate controller. No integrator tracks at a rate above `fastest`, which for a step is all of it."""
    L = np.zeros(alone.C.T.shape)
    if limits.any:
        seen, kept = without_hidden_states(alone)
        if len(kept):
            L[kept] = _back_calculation(seen, fastest) if _is_pid(seen) else _conditioning(seen)
    return L * np.isfinite(limits).any(axis=0)


def without_hidden_states(alone: Controller) -> tuple[Controller, Places]:
    """With the same u, and which states remain.

    Of two integrators behind one input only a sum shows, and no L could hold the rest of them. So one takes in both.
    """
    size, seen = len(alone.A), np.vstack([alone.change, alone.C])
    if not size:
        return alone, np.arange(0)
    seen = seen / _sizes(seen, axis=1)
    hidden = null_space(seen / (units := _sizes(seen, axis=0)), rcond=_SINGULAR)
    if not hidden.size:
        return alone, np.arange(size)
    dropped = qr(hidden.T, pivoting=True)[2][: hidden.shape[1]]
    kept, hidden = np.delete(np.arange(size), dropped), hidden / units.T
    T = np.eye(size)[kept]
    T[:, dropped] = -hidden[kept] @ np.linalg.inv(hidden[dropped])
    T[np.abs(T) * units[0, kept, None] < _SINGULAR * units] = 0
    (part,) = alone.parts
    smaller = alone.alone(Part(part.inputs, kept, part.measurements))
    change = T @ alone.change[:, kept]
    names = tuple(" with ".join(alone.states[k] for k in np.flatnonzero(row)) for row in T)
    return dataclasses.replace(
        smaller,
        A=change + (alone.dt != 0) * np.eye(len(kept)),
        By=T @ alone.By,
        Br=T @ alone.Br,
        states=names,
        integrators=smaller.integrators & ~change.any(axis=1),
    ), kept


def _sizes(M: Any, axis: int) -> Array:
    """Of the rows or columns, to divide by."""
    sizes: Array = np.linalg.norm(M, axis=axis, keepdims=True)
    return np.where(sizes > 0, sizes, 1.0)


def _is_stable(change: Array, dt: float | bool) -> bool:
    modes = np.linalg.eigvals(change)
    return bool((2 * modes.real + (dt != 0) * np.abs(modes) ** 2 < 0).all())


def _is_pid(alone: Controller) -> bool:
    """Whether every state but the integrators is a stable filter of y."""
    filters = ~alone.integrators
    is_driven = alone.Br[filters].any() or alone.A[np.ix_(filters, ~filters)].any()
    return not filters.all() and not is_driven and _is_stable(alone.change[np.ix_(filters, filters)], alone.dt)


def _back_calculation(alone: Controller, fastest: float) -> Array:
    """Each input's integral term tracks that input's own excess, with the integral time Kp / Ki of its main loop.

    The term then comes to rest at the limit, and the input leaves it when its error changes sign.
    """
    C = alone.C[:, alone.integrators]
    Ki = C @ alone.Br[alone.integrators]
    main = np.arange(len(Ki)), np.abs(Ki * _inverse(Ki).T).argmax(axis=1)  # by the relative gain array
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = np.fmin(np.abs(Ki[main] / alone.Dr[main]), fastest)
    L = np.zeros(alone.C.T.shape)
    L[alone.integrators] = _inverse(C) * rates
    return L


def _inverse(M: Array) -> Array:
    """The pseudo-inverse, with rows and columns of unit size."""
    rows = _sizes(M, axis=1)
    columns = _sizes(M / rows, axis=0)
    inverse: Array = np.linalg.pinv(M / rows / columns, rcond=_SINGULAR) / rows.T / columns.T
    return inverse


def _conditioning(alone: Controller) -> Array:
    """The Kalman gain that estimates z from u, when y and r are white noise.

    With little other noise that is Hanus's conditioning: z is what the set-points that ask for this very u would have
    made it. Unlike that, it is stable also where the controller has unstable zeros or no direct gain.
    """
    A, B, D = alone.change, np.hstack([alone.By, alone.Br]), np.hstack([alone.Dy, alone.Dr])
    # Take the units out: of y, r and u by the gain at a frequency above every pole, and then of z and of time.
    rate = float(np.abs(np.linalg.eigvals(A)).max()) or 1.0
    moved = np.linalg.solve(2j * rate * np.eye(len(A)) - A, B)
    gain = np.abs(D) + np.abs(alone.C @ moved)
    y_units = _sizes(gain, axis=0)
    u_units, z_units = _sizes(gain / y_units, axis=1), _sizes(moved / y_units, axis=1)
    t_unit = 1 / rate if alone.dt == 0 else 1.0
    A, B = t_unit * alone.A * z_units.T / z_units, t_unit * B / z_units / y_units
    C, D = alone.C * z_units.T / u_units, D / u_units / y_units
    R, S = D @ D.T + _NOISE**2 * np.eye(len(D)), B @ D.T
    try:
        if alone.dt == 0:
            P = solve_continuous_are(A.T, C.T, B @ B.T, R, s=S)
            L = np.linalg.solve(R, C @ P + S.T).T
        else:
            P = solve_discrete_are(A.T, C.T, B @ B.T, R, s=S)
            L = np.linalg.solve(R + C @ P @ C.T, C @ P @ A.T + S.T).T
    except (LinAlgError, ValueError):
        L = np.zeros(C.T.shape)
    tracking: Array = L * z_units / u_units.T / t_unit
    if not _is_stable(alone.change - tracking @ alone.C, alone.dt):
        raise InvalidValueError(
            f"no anti-windup was found for the controller of {', '.join(alone.inputs)}: it has a mode that is not "
            "stable, and that its inputs do not show or its measurements do not move. Use a lower order, or no limits"
        )
    return tracking
