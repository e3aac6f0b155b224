"""Running the closed loop."""

import dataclasses
import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decfast._analysis import ON_THE_EDGE, poles
from decfast._base.arrays import MAX_COUNT, Array, InvalidValueError, MatrixLike, as_count, as_positive, as_real
from decfast._base.memory import TooLargeError, ensure_fits, ensure_range_fits
from decfast._base.status import SolveWarning
from decfast._kernels.jobs.analysis import SimulationJob
from decfast._problem import Problem
from decfast._problem.dynamics import plant_sizes
from decfast._problem.fields import as_state
from decfast._problem.gains import as_gain, as_schedule
from decfast._problem.guards import as_steps, discrete, single
from decfast._running.runner import run

_DEFAULT_STEPS = 100
# For a continuous loop: enough to draw a smooth curve.
_LEAST_STEPS, _MOST_STEPS = 400, 5000
_STEPS_A_RADIAN = 4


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


def _as_setpoint(value: MatrixLike, count: int) -> Array:
    ensure_range_fits("setpoint", value)
    setpoint = as_real("setpoint", value, core=1)
    if setpoint.ndim and setpoint.size != count:
        raise ValueError(
            f"setpoint has shape {setpoint.shape}; expected a number, or one for each of {count} measurements"
        )
    return setpoint.ravel()


def _start(problem: Problem, x0: MatrixLike, rng: np.random.Generator | None, *, at_rest: bool) -> Array:
    """A controller's states start at zero unless x0 covers them too."""
    states, own = problem.A.shape[-1], problem._dynamics.size
    if x0 is not None:
        ensure_range_fits("x0", x0)
        if not own or np.shape(x0)[-1:] == (states,) or np.shape(x0)[-2:] == (states, 1):
            return as_state(x0, states)
        plant = as_state(x0, states - own)
        ensure_fits(8 * math.prod(plant.shape[:-1]) * states, "x0")
        return np.pad(plant, [(0, 0)] * (plant.ndim - 1) + [(0, own)])
    if at_rest:
        return np.zeros(states)
    if problem.x0 is not None:
        return problem.x0
    if rng is None:
        raise ValueError("the problem has no x0; pass x0=, or rng= to draw one from X0")
    return _draw(rng, problem.X0, (states,))


def _time_grid(problem: Problem, K: Array, steps: int | None, duration: float | None) -> tuple[int, float]:
    """The number of steps and the length of one."""
    if problem.dt != 0:
        if steps is not None and duration is not None:
            raise ValueError("both steps and duration were given; a discrete plant takes one of them")
        if duration is not None:
            steps = _steps_in(as_positive("duration", duration), problem.dt)
        if steps is None:
            steps = problem._stage_count or (len(K) if K.ndim == 3 else _DEFAULT_STEPS)
        return as_steps(problem, steps), float(problem.dt)
    modes = poles(problem if K.ndim == 2 and not problem.varying else discrete(problem), K)
    duration = _settling_time(modes) if duration is None else as_positive("duration", duration)
    if steps is None:
        radians = duration * float(np.abs(modes.imag).max())
        steps = int(np.clip(_STEPS_A_RADIAN * radians, _LEAST_STEPS, _MOST_STEPS))
    return as_count("steps", steps), duration / steps


def _steps_in(duration: float, dt: float) -> int:
    if duration / dt > MAX_COUNT:
        raise TooLargeError(f"duration is {duration:g}, which is more than {MAX_COUNT:,} steps of {dt:g}")
    return max(round(duration / dt), 1)


def _settling_time(modes: NDArray[np.complex128]) -> float:
    """In which the least stable mode changes a hundredfold. One on the edge of stability is passed over."""
    fastest = float(np.abs(modes).max())
    rate = next((abs(mode.real) for mode in modes if abs(mode.real) > ON_THE_EDGE * fastest), fastest / 10)
    return math.log(100) / (rate or 1)


def _sampled_loop(problem: Problem, K: Array, target: Array, step: float) -> tuple[Problem, Array]:
    """A discrete plant that moves as the continuous loop does, and what the set-point adds in a step."""
    problem = problem._explicit
    BK, W = problem.B @ K, problem.W
    if problem.V is not None:
        W = BK @ problem.V @ BK.T + (0 if W is None else W)
    loop = Problem(problem.A + BK @ problem.C, -BK @ target, 0, 0, W=W, dt=0)
    try:
        loop = loop.discretize(step, exact=W is not None)
    except InvalidValueError as error:
        advice = "a shorter duration, or more steps" if step else "a longer duration"
        raise InvalidValueError(
            f"duration / steps is {step:g}, and float64 cannot follow the loop over such a step; expected {advice}"
        ) from error
    return Problem(loop.A, 0 * problem.B, 0, 0, C=problem.C, W=loop.W), loop.B[:, 0]


def simulate(
    problem: Problem,
    K: MatrixLike,
    *,
    x0: MatrixLike = None,
    steps: int | None = None,
    duration: float | None = None,
    setpoint: MatrixLike = None,
    rng: Any = None,
) -> Trajectory:
    """Run u = +K y on the plant, and return the trajectory as `.t`, `.x`, `.u` and `.y`.

    A continuous loop is followed exactly, and shown at `steps` evenly spaced times. Its `y` and `u` leave out v,
    since white noise has no value at an instant.

    Parameters
    ----------
    K
        A constant gain, or a schedule.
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
        plant starts at rest unless `x0` is given.
    rng
        A `numpy.random.Generator` or a seed. Only with it are the noises w and v drawn.

    Examples
    --------
    >>> import decfast
    >>> run = decfast.simulate(decfast.Problem(A=1.5, B=1, Q=1, R=1), -1, x0=8, steps=3)
    >>> run.x.ravel().tolist()
    [8.0, 4.0, 2.0, 1.0]
    """
    n, m, q = plant_sizes(single(problem, "simulate"))
    gain = as_gain("K", K, problem)
    if gain.ndim > 3:
        raise ValueError(f"K has shape {gain.shape}; expected one gain or one schedule")
    generator = None if rng is None else np.random.default_rng(rng)
    target = np.zeros(problem.C.shape[-2])
    if setpoint is not None:
        target[:q] = _as_setpoint(setpoint, q)
    start = _start(problem, x0, generator, at_rest=setpoint is not None)
    steps, step = _time_grid(problem, gain, steps, duration)
    schedule = as_schedule("K", gain[:steps] if gain.ndim == 3 else gain, steps)

    plant, drift = _sampled_loop(problem, gain, target, step) if problem.dt == 0 else (problem, None)
    shape = start.shape[:-1]
    w = _draw(generator, plant.W, (*shape, steps, start.shape[-1]), drift)[..., None, :]
    v = _draw(generator, plant.V, (*shape, steps, len(target)), -target)[..., None, :]
    x, u, y = run(SimulationJob, plant._bare_batch, shape, (schedule, steps, start, w, v), None)
    if not np.isfinite(x[..., -1, :]).all():
        warnings.warn("the state overflowed: the gain does not stabilize the plant", SolveWarning, stacklevel=2)
    y += target
    return Trajectory(x[..., :n], u[..., :m], y[..., :q], x[..., n:] if problem._dynamics.size else None, step)
