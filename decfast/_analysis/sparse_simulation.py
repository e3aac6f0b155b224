"""Running a network's closed loop."""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from decfast._analysis.signals import Signal
from decfast._analysis.sparse_motion import ClosedLoop, accurate_flow, draw, settle, steady_steps
from decfast._analysis.windup import Limits, as_limits
from decfast._base.arrays import Array, InvalidValueError, MatrixLike
from decfast._base.memory import ensure_fits
from decfast._problem.signals import default_names
from decfast._problem.sparse import SparseProblem
from decfast._problem.terms import PID
from decfast._sparse.matrices import as_gain

# In search of a default duration. The steps grow, so only a loop that rings for long takes them all.
_MOST_SETTLING_STEPS = 400
# The rows of states that a step works in, some of them complex.
_WORKING_ROWS = 16


class Drive(NamedTuple):
    """What acts on the loop besides its gain."""

    setpoint: Signal
    load: Signal
    limits: Limits
    rng: np.random.Generator | None


def loop_of(problem: SparseProblem, K: MatrixLike) -> ClosedLoop:
    if isinstance(K, PID) or getattr(K, "ndim", 2) > 2:
        raise InvalidValueError("K is a schedule or a PID, which a SparseProblem cannot honour; expected one gain")
    return ClosedLoop(problem, as_gain("K", K, problem.structure))


def drive_of(problem: SparseProblem, setpoint: Any, load: Any, limits: Any, rng: np.random.Generator | None) -> Drive:
    m, q = problem.structure.shape
    loads = (m, "inputs") if problem.Bw is None else (problem.Bw.shape[1], "columns of Bw")
    ends = as_limits(limits, default_names("inputs", m))
    return Drive(Signal("setpoint", setpoint, q, "measurements"), Signal("load", load, *loads), ends, rng)


def refuse_between_steps(drive: Drive) -> None:
    """A continuous network is followed only where it is linear, under signals that are held over a step."""
    if drive.limits.any:
        raise InvalidValueError("a continuous SparseProblem cannot honour `limits`; for a small one, use to_dense()")
    for signal in (drive.setpoint, drive.load):
        if signal.function:
            raise InvalidValueError(
                f"a continuous SparseProblem cannot honour a function of t as `{signal.name}`; give a row for each step"
            )


def ensure_trajectories_fit(loop: ClosedLoop, count: int, steps: int) -> None:
    size = 8 * count * (steps + _WORKING_ROWS) * (loop.states + sum(loop.K.shape))
    ensure_fits(size, f"simulate, with {steps:,} steps of {count * loop.states:,} states,")


def sparse_settling_time(loop: ClosedLoop) -> float:
    """In which the slowest mode shrinks about a hundredfold. It has the share 1 / sqrt(n) of a random state."""
    x = np.random.default_rng(0).standard_normal((loop.states, 1))
    return float(settle(loop, x, 100 * math.sqrt(loop.states), _MOST_SETTLING_STEPS)[-1, 0])


def _motion(loop: ClosedLoop, x: Array, r: Array, d: Array, step: float, drive: Drive) -> Iterator[Array]:
    """The states after each step, under rows r and d that are columns themselves."""
    problem, noise = loop.problem, None
    loads = problem.B if problem.Bw is None else problem.Bw
    if drive.rng is not None and problem.W is not None:
        noise = functools.partial(draw, drive.rng, loop.disturbance("W"), x.shape[1])
    if problem.dt != 0:
        for setpoint, load in zip(r, d, strict=True):
            u = _input(loop, problem.C @ x - setpoint, drive.limits)
            yield (x := loop.without_E(problem.A @ x + problem.B @ u + loads @ load + (noise() if noise else 0)))
        return
    flow = accurate_flow(loop, step)
    held = (loads @ load - problem.B @ (loop.K @ setpoint) for setpoint, load in zip(r, d, strict=True))
    if noise or drive.setpoint.steps or drive.load.steps:
        for g in held:
            yield (x := flow.advance(x, g, noise))
    else:
        yield from steady_steps(loop, flow, x, next(held))


def _input(loop: ClosedLoop, error: Array, limits: Limits) -> Array:
    u: Array = np.clip(loop.K @ error, limits.low[:, None], limits.high[:, None])
    return u


def run_sparse(loop: ClosedLoop, start: Array, steps: int, step: float, drive: Drive) -> tuple[Array, Array, Array]:
    """x, u and y, from each state along the last axis of `start`."""
    state, (m, q) = start.reshape(-1, loop.states).T, loop.K.shape
    r, d = (
        np.broadcast_to(own.rows(steps, step), (steps, own.count))[..., None] for own in (drive.setpoint, drive.load)
    )
    x, u, y = (np.empty((state.shape[1], *shape)) for shape in ((steps + 1, loop.states), (steps, m), (steps, q)))
    for k, following in zip(range(steps), _motion(loop, state, r, d, step, drive), strict=False):
        measured = loop.problem.C @ state
        x[:, k], u[:, k], y[:, k] = state.T, _input(loop, measured - r[k], drive.limits).T, measured.T
        state = following
    x[:, steps] = state.T
    x, u, y = (rows.reshape(*start.shape[:-1], *rows.shape[1:]) for rows in (x, u, y))
    return x, u, y
