"""Running the closed loop."""

import dataclasses
import warnings
from typing import Any

import numpy as np

from decfast._kernels.jobs.analysis import SimulationJob
from decfast._problem import Problem, as_state, discrete, single
from decfast._problem.arrays import Array, MatrixLike, as_count
from decfast._problem.gains import as_gain, as_schedule
from decfast._running.memory import ensure_fits
from decfast._running.runner import run
from decfast._status import SolveWarning

_DEFAULT_STEPS = 100


@dataclasses.dataclass(frozen=True, eq=False)
class Trajectory:
    """A row for each step: `x` from 0 to `steps`, and `u` and `y` from 0 to `steps` - 1."""

    x: Array
    u: Array
    y: Array


def _draw(rng: np.random.Generator | None, covariance: Array | None, shape: tuple[int, ...]) -> Array:
    """Normal vectors along the last axis of `shape`, or zeros."""
    if rng is None or covariance is None:
        return np.broadcast_to(0.0, shape)
    ensure_fits(16 * np.prod(shape, dtype=float), "the noise")
    variances, directions = np.linalg.eigh(covariance)
    drawn: Array = rng.standard_normal(shape) @ (directions * np.sqrt(np.maximum(variances, 0))).T
    return drawn


def simulate(
    problem: Problem, K: MatrixLike, *, x0: MatrixLike = None, steps: int | None = None, rng: Any = None
) -> Trajectory:
    """Run u = +K y on the plant, and return the trajectory as `.x`, `.u` and `.y`.

    Parameters
    ----------
    K
        A constant gain, or a schedule.
    x0
        The initial state; by default the problem's or, with `rng`, one drawn from its X0. Leading dimensions
        give as many trajectories.
    steps
        By default the length of the schedule, or 100 for a constant gain.
    rng
        A `numpy.random.Generator` or a seed. Only with it are the noises w and v drawn.
    """
    n, q = single(discrete(problem), "simulate").A.shape[-1], problem.C.shape[-2]
    gain = as_gain("K", K, problem)
    if gain.ndim > 3:
        raise ValueError(f"K has shape {gain.shape}; expected one gain or one schedule")
    if steps is None:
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
    trajectory = Trajectory(*run(SimulationJob, problem._batch, shape, (schedule, steps, start, w, v), None))
    if not np.isfinite(trajectory.x[..., -1, :]).all():
        warnings.warn("the state overflowed: the gain does not stabilize the plant", SolveWarning, stacklevel=2)
    return trajectory
