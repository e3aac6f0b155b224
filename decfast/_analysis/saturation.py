"""Following a loop whose inputs have limits, or whose set-points and loads change within a step."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from decfast._analysis.controller import Controller, Places, Plant, phi_functions
from decfast._analysis.windup import Limits, tracking_gain
from decfast._base.arrays import Array, InvalidValueError

# How far, beside their sizes, a demand may pass a limit unseen, or a signal leave its parabola.
_TOLERANCE = 1e-8
# A jump in a signal is placed to within a billionth of a step.
_MOST_HALVINGS = 30
# Each jump or switch takes some sixty pieces. A signal that needs more than this in one step is noise.
_MOST_PIECES = 5000
# A piece spans no more of the fastest oscillation, so that no swing past a limit falls between the points looked at.
_MOST_RADIANS = 0.25
_KEPT_EXPONENTIALS = 256
# The parabola through values at 0, 1/2 and 1: its value and two derivatives at 0, and its values at the probes.
# Those are irrational, so that no periodic signal can hide from them.
_DERIVATIVES = np.array([[1.0, 0, 0], [-3, 4, -1], [4, -8, 4]])
_PROBES = np.array([1 - 0.5**0.5, 3**0.5 - 1])
_AT_PROBES = np.vander(_PROBES, 3, increasing=True) / [1, 1, 2] @ _DERIVATIVES


class Tracking(NamedTuple):
    """The separate controllers side by side, each with its own copies of the states and its own anti-windup."""

    A: Array
    By: Array
    Br: Array
    C: Array
    Dy: Array
    Dr: Array
    L: Array
    origins: Places  # the state of which each is a copy


def side_by_side(controller: Controller, limits: Limits, fastest: float = 1.0) -> Tracking:
    """States that no input reads come last."""
    parts, size = controller.parts, len(controller.A)
    blocks = [part.states for part in parts]
    if len(np.unique(np.concatenate(blocks))) < size:
        blocks.append(np.arange(size))
    origins, start = np.concatenate(blocks), 0
    C, L = np.zeros((len(controller.C), len(origins))), np.zeros((len(origins), len(controller.C)))
    for part in parts:
        own, alone = slice(start, start := start + len(part.states)), controller.alone(part)
        C[part.inputs, own], L[own, part.inputs] = alone.C, tracking_gain(alone, limits.of(part.inputs), fastest)
    A = block_diag(*(controller.A[np.ix_(block, block)] for block in blocks))
    return Tracking(A, controller.By[origins], controller.Br[origins], C, controller.Dy, controller.Dr, L, origins)


def run_steps(
    plant: Plant, law: Tracking, limits: Limits, start: Array, r: Array, w: Array, noise: Array
) -> tuple[Array, Array, Array]:
    """(x, z), u and y of a discrete loop. Its plant, and the law's Dy and Dr, may have a matrix for each step."""
    n, (*shape, steps, _) = plant.A.shape[-1], w.shape
    A, B, C, Dy, Dr = (np.broadcast_to(M, (steps, *M.shape[-2:])) for M in (*plant[:3], law.Dy, law.Dr))
    states, u = np.empty((*shape, steps + 1, start.shape[-1])), np.empty((*shape, steps, len(law.C)))
    states[..., 0, :], states[..., 1:, :], y = start, w, noise.copy()
    for k in range(steps):
        x, z = states[..., k, :n], states[..., k, n:]
        y[..., k, :] += x @ C[k].T
        v = z @ law.C.T + y[..., k, :] @ Dy[k].T + Dr[k] @ r[k]
        u[..., k, :] = np.clip(v, *limits)
        states[..., k + 1, :n] += x @ A[k].T + u[..., k, :] @ B[k].T
        states[..., k + 1, n:] += z @ law.A.T + y[..., k, :] @ law.By.T + law.Br @ r[k] + (u[..., k, :] - v) @ law.L.T
    return states, u, y


class Flow:
    """A continuous loop, in s = (x, z) and g = (r, loads):  ds/dt = F s + G g + H u, with the demand v = M s + N g.

    It is linear for as long as the same inputs are at their limits. So it is followed exactly, however stiff, in
    pieces over which g is a parabola. A piece is halved where g is not, or where an input meets or leaves a limit.
    """

    def __init__(self, plant: Plant, law: Tracking, limits: Limits, step: float, sizes: Array) -> None:
        """`sizes` are those of the signals in g."""
        self._M = np.hstack([law.Dy @ plant.C, law.C])
        self._N = np.pad(law.Dr, [(0, 0), (0, plant.loads.shape[1])])
        self._H = np.vstack([plant.B, law.L])
        tracking = np.vstack([0 * plant.B, law.L])
        self._F = np.block([[plant.A, np.zeros((len(plant.A), len(law.A)))], [law.By @ plant.C, law.A]])
        self._F -= tracking @ self._M
        self._G = np.roll(block_diag(plant.loads, law.Br), law.Br.shape[1], axis=1) - tracking @ self._N
        self._limits, self._step, self._sizes, self._pieces = limits, step, sizes, 0
        self._piece = functools.lru_cache(_KEPT_EXPONENTIALS)(self._new_piece)
        self._exponential = functools.lru_cache(_KEPT_EXPONENTIALS)(self._new_exponential)
        modes = np.concatenate([np.linalg.eigvals(F) for F in (self._F, self._F + self._H @ self._M)]) * limits.any
        # The halvings after which a piece resolves every oscillation, and every mode.
        self._least, self._finest = (
            min(max(math.frexp(step * np.abs(rates).max() / _MOST_RADIANS)[1], 0), _MOST_HALVINGS)
            for rates in (modes.imag, modes)
        )

    def demand(self, s: Array, g: Array) -> Array:
        v: Array = s @ self._M.T + g @ self._N.T
        return v

    def follow(self, start: Array, steps: int, signal: Callable[[int, float], Array]) -> Array:
        """`signal` gives g at a time within a step."""
        states = np.full((steps + 1, len(start)), np.nan)
        states[0] = start
        for k in range(steps):
            g, self._pieces = functools.partial(signal, k), 0
            times = self._step * (k + np.array([0, 0.5, 1]))
            states[k + 1] = self._advance(states[k], times[0], 0, g, np.array([g(t) for t in times.tolist()]))
            if not np.isfinite(states[k + 1]).all():
                break
        return states

    def _new_exponential(self, free: bytes, halvings: int) -> Array:
        """From s, then (g, u at the limits) and its two derivatives, to s at the end of a piece."""
        H, length = self._H * np.frombuffer(free, bool), self._step / 2**halvings
        F, G = self._F + H @ self._M, np.hstack([self._G + H @ self._N, self._H - H])
        return np.hstack(phi_functions(F * length, G * length, 3))

    def _new_piece(self, free: bytes, halvings: int) -> Array:
        """From the same to v after all of a piece, half of it, a quarter and so on, where the fast modes show."""
        size, found = len(self._F), []
        N = np.pad(self._N, [(0, 0), (0, len(self._N))])
        for further in range(max(self._finest - halvings, 1) + 1):
            powers = 0.5 ** (further * np.arange(3))
            demand = self._M @ self._exponential(free, halvings + further)
            demand[:, size:] *= np.repeat(powers, N.shape[1])
            demand[:, size:] += np.kron(powers / [1, 1, 2], N)
            found.append(demand)
        return np.array(found)

    def _advance(self, s: Array, t: float, halvings: int, g: Callable[[float], Array], values: Array) -> Array:
        """Over one piece, with the `values` of g at its start, its middle and its end."""
        length, self._pieces = self._step / 2**halvings, self._pieces + 1
        if self._pieces > _MOST_PIECES:
            raise InvalidValueError(
                f"near t = {t:g} a set-point, a load or the loop changes too often within one step to be followed; "
                "expected more steps or, for noise, an array with a row for each step"
            )
        is_last = halvings == _MOST_HALVINGS
        probes = np.array([g(t + share * length) for share in _PROBES.tolist()])
        is_smooth = (np.abs(probes - _AT_PROBES @ values) <= _TOLERANCE * (self._sizes + np.abs(probes))).all()
        if is_last or (is_smooth and halvings >= self._least):
            later, is_linear = self._linearly(s, halvings, values)
            if is_last or is_linear:
                return later
        first, second = ([values[half], g(t + (0.25 + half / 2) * length), values[half + 1]] for half in (0, 1))
        s = self._advance(s, t, halvings + 1, g, np.array(first))
        return self._advance(s, t + length / 2, halvings + 1, g, np.array(second))

    def _linearly(self, s: Array, halvings: int, values: Array) -> tuple[Array, bool]:
        """The end of a piece if the same inputs stay at their limits, and whether they do."""
        v = self.demand(s, values[0])
        u = np.clip(v, *self._limits)
        free = u == v
        forcing = _DERIVATIVES @ np.hstack([values, np.broadcast_to(u, (3, len(u)))])
        start, piece = np.concatenate([s, forcing.ravel()]), self._piece(free.tobytes(), halvings)
        v = piece @ start
        error = np.abs(np.clip(v, *self._limits) - np.where(free, v, u))
        is_linear = not (error > _TOLERANCE * (np.abs(piece) @ np.abs(start))).any()
        return self._exponential(free.tobytes(), halvings) @ start, is_linear
