"""Running the closed loop."""

import dataclasses
import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from decfast._analysis import ON_THE_EDGE, poles
from decfast._analysis.controller import Controller, close_loop, controller_of, for_controller_gain, plant_of
from decfast._analysis.saturation import Flow, run_steps, side_by_side
from decfast._analysis.signals import Signal
from decfast._analysis.sparse_motion import ClosedLoop
from decfast._analysis.sparse_simulation import (
    Drive,
    drive_of,
    ensure_trajectories_fit,
    loop_of,
    refuse_between_steps,
    run_sparse,
    sparse_settling_time,
)
from decfast._analysis.windup import Limits, as_limits
from decfast._base.arrays import MAX_COUNT, Array, InvalidValueError, MatrixLike, as_count, as_positive
from decfast._base.memory import TooLargeError, ensure_fits, ensure_range_fits
from decfast._base.status import SolveWarning
from decfast._kernels.jobs.analysis import SimulationJob
from decfast._problem import Problem
from decfast._problem.dynamics import plant_sizes
from decfast._problem.fields import as_state
from decfast._problem.gains import as_gain, as_schedule
from decfast._problem.guards import as_steps, discrete, single
from decfast._problem.sparse import SparseProblem
from decfast._running.runner import run

_DEFAULT_STEPS = 100
# For a continuous loop: enough to draw a smooth curve.
_LEAST_STEPS, _MOST_STEPS = 400, 5000
_STEPS_A_RADIAN = 4
# An integrator with no direct gain beside it stops at its limit at once. This many times the loop's fastest pole is so.
_AT_ONCE = 1e6
_NO_START = "the problem has no x0; pass x0=, or rng= to draw one from X0"


@dataclasses.dataclass(frozen=True, eq=False)
class Trajectory:
    """A row for each step: `x` from 0 to `steps`, and `u` and `y` from 0 to `steps` - 1.

    These are the plant's signals. `z` holds the controllers' own states, where they have any.
    """

    x: Array
    u: Array
    y: Array
    z: Array | None = None
    _step: float = dataclasses.field(default=1.0, repr=False)

    @property
    def t(self) -> Array:
        """The time of each row of `x`, in the units of dt."""
        return self._step * np.arange(self.x.shape[-2], dtype=np.float64)


def _draw(
    rng: np.random.Generator | None, covariance: Array | None, shape: tuple[int, ...], mean: Array | None = None
) -> Array:
    """Normal vectors along the last axis of `shape`, or their mean alone."""
    offset = 0.0 if mean is None else mean
    if rng is None or covariance is None:
        return np.broadcast_to(offset, shape)
    ensure_fits(24 * np.prod(shape, dtype=float), "the noise")
    variances, directions = np.linalg.eigh(covariance)
    factor = directions * np.sqrt(np.maximum(variances, 0))[..., None, :]  # one, or one for each step
    normal = rng.standard_normal(shape)
    drawn: Array = (normal @ factor.T if factor.ndim == 2 else (factor @ normal[..., None])[..., 0]) + offset
    return drawn


class _Experiment(NamedTuple):
    """What the loop is put through. The rows `r` and `d` of the two signals are for each step, or one for all."""

    start: Array
    steps: int
    step: float
    setpoint: Signal
    load: Signal
    r: Array
    d: Array
    rng: np.random.Generator | None

    @property
    def signals(self) -> Array:
        """The rows of (r, d)."""
        count = max(len(self.r), len(self.d))
        return np.hstack([np.broadcast_to(rows, (count, rows.shape[1])) for rows in (self.r, self.d)])

    def noises(self, problem: Problem, w: Array | None, v: Array | None) -> tuple[Array, Array]:
        """w and v at each step, around these means."""
        shape, (q, n) = (*self.start.shape[:-1], self.steps), problem.C.shape[-2:]
        return _draw(self.rng, problem.W, (*shape, n), w), _draw(self.rng, problem.V, (*shape, q), v)


def _start(problem: Problem, x0: MatrixLike, rng: np.random.Generator | None, *, at_rest: bool) -> Array:
    """A controller's states, and those of dead times, start at zero unless x0 covers them too."""
    states, dynamics = problem.A.shape[-1], problem._dynamics
    if x0 is not None:
        ensure_range_fits("x0", x0)
        shape, added = np.shape(x0), dynamics.size + sum(dynamics.delays)
        if dynamics.loads_at_inputs and problem.Bw is not None:  # which has a column for each of the system's states
            added = states - problem.Bw.shape[-1] + (0 if dynamics.is_pid else dynamics.size)
        fitting = (
            own for own in (0, dynamics.size) if shape[-1:] == (states - own,) or shape[-2:] == (states - own, 1)
        )
        if not (own := next(fitting, added)):
            return as_state(x0, states)
        plant = as_state(x0, states - own)
        ensure_fits(8 * math.prod(plant.shape[:-1]) * states, "x0")
        return np.pad(plant, [(0, 0)] * (plant.ndim - 1) + [(0, own)])
    if at_rest:
        return np.zeros(states)
    if problem.x0 is not None:
        return problem.x0
    if rng is None:
        raise ValueError(_NO_START)
    return _draw(rng, problem.X0, (states,))


def _time_grid(problem: Problem, K: Array, steps: int | None, duration: float | None) -> tuple[int, float]:
    """The number of steps and the length of one."""
    if problem.dt != 0:
        if (steps := _discrete_steps(steps, duration, problem.dt)) is None:
            steps = problem._stage_count or (len(K) if K.ndim == 3 else _DEFAULT_STEPS)
        return as_steps(problem, steps), float(problem.dt)
    modes = poles(problem if K.ndim == 2 and not problem.varying else discrete(problem), K)
    duration = settling_time(modes) if duration is None else as_positive("duration", duration)
    if steps is None:
        steps = steps_to_show(modes, duration)
    return as_count("steps", steps), duration / steps


def steps_to_show(modes: NDArray[np.complex128], duration: float) -> int:
    radians = duration * float(np.abs(modes.imag).max())
    return int(np.clip(_STEPS_A_RADIAN * radians, _LEAST_STEPS, _MOST_STEPS))


def _discrete_steps(steps: int | None, duration: float | None, dt: float) -> int | None:
    if duration is None:
        return steps
    if steps is not None:
        raise ValueError("both steps and duration were given; a discrete plant takes one of them")
    if (duration := as_positive("duration", duration)) / dt > MAX_COUNT:
        raise TooLargeError(f"duration is {duration:g}, which is more than {MAX_COUNT:,} steps of {dt:g}")
    return max(round(duration / dt), 1)


def settling_time(modes: NDArray[np.complex128]) -> float:
    """In which the least stable mode changes a hundredfold. One on the edge of stability is passed over."""
    fastest = float(np.abs(modes).max())
    rate = next((abs(mode.real) for mode in modes if abs(mode.real) > ON_THE_EDGE * fastest), fastest / 10)
    return math.log(100) / (rate or 1)


def _count_of_steps(
    problem: Problem | SparseProblem, steps: int | None, duration: float | None, *signals: Signal
) -> int | None:
    """A signal with a row for each step says how many there are, unless something else does."""
    for signal in (signal for signal in signals if signal.steps):
        if problem.dt == 0 and duration is None:
            raise ValueError(f"{signal.name} has a row for each step, and the plant is continuous; pass duration= too")
        if steps is None and (problem.dt == 0 or duration is None):
            return signal.steps
    return steps


def _sampled_loop(problem: Problem, controller: Controller, signals: Array, step: float) -> tuple[Problem, Array]:
    """A discrete plant that moves as the continuous loop does, and what the held signals add in each step."""
    problem = problem._explicit
    BK, W = problem.B @ controller.gain, problem.W
    if problem.V is not None:
        W = BK @ problem.V @ BK.T + (0 if W is None else W)
    G = np.hstack(close_loop(plant_of(problem), controller)[1:])
    if len(signals) == 1:
        G, signals = G @ signals.T, np.ones((1, 1))
    loop = Problem(problem.A + BK @ problem.C, G, 0, 0, W=W, dt=0)
    try:
        loop = loop.discretize(step, exact=W is not None)
    except InvalidValueError as error:
        advice = "a shorter duration, or more steps" if step else "a longer duration"
        raise InvalidValueError(
            f"duration / steps is {step:g}, and float64 cannot follow the loop over such a step; expected {advice}"
        ) from error
    return Problem(loop.A, 0 * problem.B, 0, 0, C=problem.C, W=loop.W), signals @ loop.B.T


def _load_on_states(problem: Problem, d: Array) -> Array:
    """What the loads add to (x, z) in each step of a discrete plant."""
    return np.pad((plant_of(problem).loads @ d[..., None])[..., 0], [(0, 0), (0, problem._dynamics.size)])


def _run_linear(problem: Problem, law: Controller | Array, test: _Experiment) -> tuple[Array, Array, Array]:
    """(x, z), u and y, with the signals held over each step. The kernel's gain acts on y - r, and the rest is added."""
    (_, m, q), plant = plant_sizes(problem), problem
    if isinstance(law, Controller):
        K, rest = law.gain, test.r @ np.vstack([law.Dr + law.Dy, law.Br + law.By]).T
    else:
        K, rest = law, np.zeros((1, m))
    if isinstance(law, Controller) and problem.dt == 0:
        plant, drift = _sampled_loop(problem, law, test.signals, test.step)
    else:
        drift = _load_on_states(problem, test.d) + ((problem.B @ rest[..., None])[..., 0] if rest.any() else 0)
    w, v = test.noises(plant, drift, -np.pad(test.r, [(0, 0), (0, problem._dynamics.size)]))
    arguments = (as_schedule("K", K, test.steps), test.steps, test.start, w[..., None, :], v[..., None, :])
    states, u, y = run(SimulationJob, plant._bare_batch, test.start.shape[:-1], arguments, None)
    u[..., :m] += rest[:, :m]
    y[..., :q] += test.r
    return states, u[..., :m], y[..., :q]


def _run_limited(
    problem: Problem, law: Controller | Array, limits: Limits, test: _Experiment
) -> tuple[Array, Array, Array]:
    """The same, with limits or with signals that change within a step. Of a state with copies, z has the first."""
    plant, (n, _, q) = plant_of(problem), plant_sizes(problem)
    if not isinstance(law, Controller):
        if problem._dynamics.size:
            raise ValueError("limits need a constant gain where the controller has states; found a schedule")
        schedule = as_schedule("K", law, test.steps)
        tracking = side_by_side(controller_of(problem, law[0]), limits)._replace(Dy=schedule, Dr=-schedule)
    elif problem.dt == 0:
        fastest = max(np.abs(np.linalg.eigvals(close_loop(plant, law)[0])).max(), 1 / (test.steps * test.step))
        tracking = side_by_side(law, limits, _AT_ONCE * fastest)
    else:
        tracking = side_by_side(law, limits)
    copies, shape = np.append(np.arange(n), n + tracking.origins), test.start.shape[:-1]
    ensure_fits(32 * math.prod(shape) * (test.steps + 1) * (len(copies) + sum(problem.structure.shape)), "simulate")
    start = test.start[..., copies]
    if problem.dt != 0:
        w, v = test.noises(problem, _load_on_states(problem, test.d), None)
        r = np.broadcast_to(test.r, (test.steps, q))
        states, u, y = run_steps(plant, tracking, limits, start, r, w[..., copies], v[..., :q])
    else:
        flow = Flow(plant, tracking, limits, test.step, np.abs(test.signals).max(axis=0))
        runs = [
            flow.follow(own, test.steps, lambda k, t: np.concatenate([test.setpoint.at(k, t), test.load.at(k, t)]))
            for own in start.reshape(-1, len(copies))
        ]
        states = np.reshape(runs, (*shape, test.steps + 1, len(copies)))
        u, y = np.clip(flow.demand(states[..., :-1, :], test.signals), *limits), states[..., :-1, :n] @ plant.C.T
    return states[..., np.unique(copies, return_index=True)[1]], u, y


def _run(problem: Problem, law: Controller | Array, limits: Limits, test: _Experiment) -> tuple[Array, Array, Array]:
    if limits.any:
        if problem.dt == 0 and test.rng and any(M is not None and M.any() for M in (problem.W, problem.V)):
            raise ValueError(
                "limits and white noise cannot be followed together in continuous time; "
                "leave out rng, or sample the plant with problem.discretize(dt, exact=True)"
            )
        return _run_limited(problem, law, limits, test)
    if problem.dt != 0 or not (test.setpoint.function or test.load.function):
        return _run_linear(problem, law, test)
    # The loop is linear, so its response to the signals adds to that from the start and the noise.
    free = _run_linear(problem, law, test._replace(r=0 * test.r[:1], d=0 * test.d[:1]))
    forced = _run_limited(problem, law, limits, test._replace(start=np.zeros(test.start.shape[-1])))
    return free[0] + forced[0], free[1] + forced[1], free[2] + forced[2]


def _warn_of_overflow(states: Array, limits: Limits, stacklevel: int) -> None:
    if not np.isfinite(states[..., -1, :]).all():
        message = "the state overflowed: the gain does not stabilize the plant" + " within these limits" * limits.any
        warnings.warn(message, SolveWarning, stacklevel=stacklevel + 1)


def _simulate_sparse(
    loop: ClosedLoop, x0: MatrixLike, steps: int | None, duration: float | None, drive: Drive
) -> Trajectory:
    problem, (r, d, limits, rng) = loop.problem, drive
    steps = _count_of_steps(problem, steps, duration, r, d)
    if problem.dt == 0:
        refuse_between_steps(drive)
    else:
        steps = _discrete_steps(steps, duration, problem.dt)
    steps = _DEFAULT_STEPS if steps is None else as_count("steps", steps)
    if x0 is not None or r.is_given or d.is_given:
        start = np.zeros(loop.states) if x0 is None else as_state(x0, loop.states)
    elif problem.x0 is None and rng is None:
        raise ValueError(_NO_START)
    else:
        start = loop.initial_states(rng, 1)[:, 0]
    ensure_trajectories_fit(loop, math.prod(start.shape[:-1]), steps)
    with np.errstate(over="ignore", invalid="ignore"):
        step = float(problem.dt)
        if not step:
            step = (sparse_settling_time(loop) if duration is None else as_positive("duration", duration)) / steps
        x, u, y = run_sparse(loop, start, steps, step, drive)
    _warn_of_overflow(x, limits, 3)
    return Trajectory(x, u, y, None, step)


def simulate(
    problem: Problem | SparseProblem,
    K: MatrixLike,
    *,
    x0: MatrixLike = None,
    steps: int | None = None,
    duration: float | None = None,
    setpoint: Any = None,
    load: Any = None,
    limits: Any = None,
    rng: Any = None,
) -> Trajectory:
    """Run u = +K y on the plant, and return the trajectory as `.t`, `.x`, `.u` and `.y`.

    A continuous loop is followed exactly, and shown at `steps` evenly spaced times. Its `y` and `u` leave out v,
    since white noise has no value at an instant.

    A `SparseProblem` takes a constant gain and runs 100 steps by default. In continuous time it takes no `limits`,
    and no function of t.

    Parameters
    ----------
    K
        A constant gain, a `PID`, or a schedule.
    x0
        The initial state; by default the problem's or, with `rng`, one drawn from its X0. Leading dimensions
        give as many trajectories.
    steps
        By default the length of the schedule, or 100 for a constant gain. In continuous time, enough to show
        the oscillations.
    duration
        In the units of dt. A continuous loop runs by default until its slowest mode has shrunk a hundredfold.
    setpoint
        A value r for each measurement, or one plain number for all. The controller then acts on y - r, and the
        plant starts at rest unless `x0` is given. To change with time, it is a function of t, or an array with a
        row for each step, which is held over that step.
    load
        Likewise, a disturbance that is added to each of the plant's inputs or, with Bw, one for each of its columns.
        `u` does not include it.
    limits
        A pair (low, high) for u, each a number or one for each input, with None for an open end. A controller with
        states then has the anti-windup of `Solution.export`.
    rng
        A `numpy.random.Generator` or a seed. Only with it are the noises w and v drawn.

    Examples
    --------
    >>> import decfast
    >>> run = decfast.simulate(decfast.Problem(A=1.5, B=1, Q=1, R=1), -1, x0=8, steps=3)
    >>> run.x.ravel().tolist()
    [8.0, 4.0, 2.0, 1.0]
    """
    generator = None if rng is None else np.random.default_rng(rng)
    if isinstance(problem, SparseProblem):
        return _simulate_sparse(
            loop_of(problem, K), x0, steps, duration, drive_of(problem, setpoint, load, limits, generator)
        )
    n, _, q = plant_sizes(single(problem, "simulate"))
    gain = as_gain("K", K, problem)
    if gain.ndim > 3:
        raise ValueError(f"K has shape {gain.shape}; expected one gain or one schedule")
    if gain.ndim == 3 and problem._dynamics.is_pid:
        raise ValueError(f"K has shape {gain.shape}; expected one gain, since PID loops have no schedule")
    r = Signal("setpoint", setpoint, q, "measurements")
    _, B, _, loads = plant_of(problem)
    d = Signal("load", load, loads.shape[-1], "inputs" if np.array_equal(loads, B) else "columns of Bw")
    ends = as_limits(limits, problem._names("inputs")[: plant_sizes(problem)[1]])
    start = _start(problem, x0, generator, at_rest=r.is_given or d.is_given)
    steps, step = _time_grid(problem, gain, _count_of_steps(problem, steps, duration, r, d), duration)
    test = _Experiment(start, steps, step, r, d, r.rows(steps, step), d.rows(steps, step), generator)
    law: Controller | Array = gain[:steps] if gain.ndim == 3 else gain
    if gain.ndim == 2 and (problem.dt == 0 or problem._dynamics.size or ends.any):  # or else the kernel needs only K
        law = controller_of(problem, gain)
    with np.errstate(over="ignore", invalid="ignore"):
        states, u, y = _run(for_controller_gain(problem) if problem._dynamics.is_pid else problem, law, ends, test)
    _warn_of_overflow(states, ends, 2)
    return Trajectory(states[..., :n], u, y, states[..., n:] if problem._dynamics.size else None, step)
