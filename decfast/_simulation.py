"""Running the closed loop."""

import dataclasses
import math
import warnings
from typing import Any

import numpy as np

from decfast._analysis import ON_THE_EDGE, poles
from decfast._kernels.jobs.analysis import SimulationJob
from decfast._problem import Problem, discrete, single
from decfast._problem.arrays import Array, MatrixLike, as_count, as_positive
from decfast._problem.fields import as_state
from decfast._problem.gains import as_gain, as_schedule
from decfast._running.memory import ensure_fits
from decfast._running.runner import run
from decfast._status import SolveWarning

_DEFAULT_STEPS, _MOST_STEPS = 100, 5000
_STEPS_A_RADIAN = 4


@dataclasses.dataclass(frozen=True, eq=False)
class Trajectory:
    """A row for each step: `x` from 0 to `steps`, and `u` and `y` from 0 to `steps` - 1."""

    x: Array
    u: Array
    y: Array
    _step: float = dataclasses.field(default=1.0, repr=False)

    @property
    def t(self) -> Array:
        """The time of each row of `x`, in the units of dt."""
        return self._step * np.arange(self.x.shape[-2], dtype=np.float64)


def _draw(rng: np.random.Generator | None, covariance: Array | None, shape: tuple[int, ...]) -> Array:
    """Normal vectors along the last axis of `shape`, or zeros."""
    if rng is None or covariance is None:
        return np.broadcast_to(0.0, shape)
    ensure_fits(16 * np.prod(shape, dtype=float), "the noise")
    variances, directions = np.linalg.eigh(covariance)
    drawn: Array = rng.standard_normal(shape) @ (directions * np.sqrt(np.maximum(variances, 0))).T
    return drawn


def _time_grid(problem: Problem, K: Array, steps: int | None, duration: float | None) -> tuple[int, float]:
    """The number of steps and the length of one."""
    modes = poles(problem, K)
    if duration is None:
        # A mode on the edge of stability never settles, so the slowest of the others sets the time.
        rates = np.abs(modes.real)
        moving = rates[rates > ON_THE_EDGE * np.abs(modes).max()]
        rate = modes[0].real if modes[0].real in moving else moving.min() if moving.size else np.abs(modes).max() / 10
        duration = math.log(100) / (rate or 1)
    duration = as_positive("duration", duration)
    if steps is None:
        steps = int(np.clip(_STEPS_A_RADIAN * duration * np.abs(modes.imag).max(), _DEFAULT_STEPS, _MOST_STEPS))
    return steps, duration / as_count("steps", steps)


def _sampled_loop(problem: Problem, K: Array, step: float) -> Problem:
    """A discrete plant that moves as the continuous loop does, whatever its input."""
    BK, W = problem.B @ K, problem.W
    if problem.V is not None:
        W = BK @ problem.V @ BK.T + (0 if W is None else W)
    loop = Problem(problem.A + BK @ problem.C, 0 * problem.B, 0, 0, C=problem.C, W=W, dt=0).discretize(
        step, exact=W is not None
    )
    return loop.replace(**({"X0": problem.X0} if problem.x0 is None else {"x0": problem.x0}))


def simulate(
    problem: Problem,
    K: MatrixLike,
    *,
    x0: MatrixLike = None,
    steps: int | None = None,
    duration: float | None = None,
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
    rng
        A `numpy.random.Generator` or a seed. Only with it are the noises w and v drawn.
    """
    n, q = single(problem, "simulate").A.shape[-1], problem.C.shape[-2]
    gain = as_gain("K", K, problem)
    if gain.ndim > 3:
        raise ValueError(f"K has shape {gain.shape}; expected one gain or one schedule")
    step = float(problem.dt)
    if problem.dt == 0:
        if gain.ndim > 2:
            discrete(problem)
        steps, step = _time_grid(problem, gain, steps, duration)
        problem = _sampled_loop(problem, gain, step)
    elif duration is not None:
        if steps is not None:
            raise ValueError("both steps and duration were given; a discrete plant takes one of them")
        steps = max(round(as_positive("duration", duration) / step), 1)
    elif steps is None:
        steps = len(gain) if gain.ndim == 3 else _DEFAULT_STEPS
    steps = as_count("steps", steps)
    schedule = as_schedule("K", gain[:steps] if gain.ndim == 3 else gain, steps)

    generator = None if rng is None else np.random.default_rng(rng)
    if x0 is not None:
        start = as_state(x0, n)
    elif problem.x0 is not None:
        start = problem.x0
    elif generator is not None:
        start = _draw(generator, problem.X0, (n,))
    else:
        raise ValueError("the problem has no x0; pass x0=, or rng= to draw one from X0")
    shape = start.shape[:-1]
    w = _draw(generator, problem.W, (*shape, steps, n))[..., None, :]
    v = _draw(generator, problem.V, (*shape, steps, q))[..., None, :]
    x, u, y = run(SimulationJob, problem._bare_batch, shape, (schedule, steps, start, w, v), None)
    trajectory = Trajectory(x, u, y, step)
    if not np.isfinite(trajectory.x[..., -1, :]).all():
        warnings.warn("the state overflowed: the gain does not stabilize the plant", SolveWarning, stacklevel=2)
    return trajectory
