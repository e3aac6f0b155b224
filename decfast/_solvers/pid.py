"""What PID loops add to a search: a start from the plant's own response, and a test for gains that run off."""

import numpy as np

from decfast._analysis import costs
from decfast._analysis.controller import plant_of
from decfast._analysis.margins import Margins, keeps_limits
from decfast._base.arrays import Array, Mask
from decfast._base.status import Status
from decfast._problem import Problem
from decfast._problem.terms import PID, gain_of, term_places
from decfast._solvers.outcome import RESIDUAL, STATUS

# Bandwidths are tried this factor apart, from this factor below the slowest pole to as far above the fastest.
_SPACING, _BEYOND = 3.0, 5.0
# Beside the fastest pole, a slower one than this is an integrator.
_AT_REST = 1e-7
# Kp, Ki / w and Kd w, as shares of the plant's inverse at the bandwidth w: for a lag, a dead time and an inertia.
_SHAPES = np.array([[0.8, 0.15, 0.0], [0.15, 0.3, 0.0], [0.5, 0.05, 0.8]])
# Beside tol, the residual within which a search with limits counts as solved, as in the kernels.
_SOLVED_WITHIN = 100


def pid_starts(problem: Problem, workers: int | None, *, of_families: bool) -> Array:
    """For each member or family, the cheapest of some rough tunings. NaN, for the kernels' starts, if none is stable."""
    shape = problem.batch_shape[:-1] if of_families else problem.batch_shape
    starts = np.full((*shape, *problem.structure.shape), np.nan)
    for place in np.ndindex(shape):
        plants = problem._member(place, problem.batch_shape) if shape else problem
        count = plants.batch_shape[0] if plants.batch_shape else 0
        tunings = _tunings(plants._member((count // 2,), (count,)) if count else plants)
        if len(tunings):
            found = costs(plants, tunings[:, None], None, workers)[0]
            worst = np.where(np.isfinite(found), found, np.inf).max(axis=1)
            starts[place] = tunings[np.argmin(worst)] if np.isfinite(worst.min()) else np.nan
    return starts


def _tunings(problem: Problem) -> Array:
    """At each bandwidth, loops of a gain near 1. Their signs are those of the plant's inverse at the real s = w.

    So a zero in the right half plane has the right sign at the low bandwidths, and such a pole at the high ones.
    """
    from scipy.optimize import linear_sum_assignment

    (A, B, C, _), dynamics, m = plant_of(problem), problem._dynamics, len(problem._dynamics.setpoints)
    if problem.dt != 0:
        A, B = (A - np.eye(len(A))) / problem.dt, B / problem.dt
    rates = np.abs(np.linalg.eigvals(A))
    rates = np.append(
        rates[rates > _AT_REST * rates.max()], [1 / lag for lag in (*dynamics.filters, problem.dt) if lag]
    )
    if not len(rates):
        return np.zeros((0, *problem.structure.shape))
    w = rates.min() / _BEYOND * _SPACING ** np.arange(np.log(_BEYOND**2 * rates.max() / rates.min()) / np.log(_SPACING))
    try:
        real, response = (C @ np.linalg.solve(s[:, None, None] * np.eye(len(A)) - A, B[None]) for s in (w, 1j * w))
        signs, sizes = np.sign(np.linalg.inv(real)), np.abs(np.linalg.inv(response))
    except np.linalg.LinAlgError:
        return np.zeros((0, *problem.structure.shape))
    paths, free = np.abs(response).swapaxes(1, 2), problem.structure[:m, :m]
    if free.all():
        inverse = signs * sizes
    else:  # one loop for each input, paired by the relative gain array
        with np.errstate(divide="ignore"):
            mismatch = np.fmin(np.abs(np.log(sizes[0] * paths[0])), -np.log(np.finfo(float).eps))
            paired = np.eye(m)[linear_sum_assignment(np.where(free, mismatch, 1e3 * m))[1]]
            inverse = signs * paired * np.fmin(sizes, 1 / paths)
    shapes = _SHAPES if dynamics.filters else _SHAPES[:2]
    terms = (
        np.multiply.outer(own, inverse * w[:, None, None] ** k) for own, k in zip(shapes.T, (0, 1, -1), strict=True)
    )
    return gain_of(PID(*(term.reshape(-1, m, m) for term in terms)), dynamics, "K0") * problem.structure


def confirm_no_minimum(problem: Problem, K: Array, outcome: Array, tol: float, *, of_families: bool) -> None:
    """The kernels can take the last gain of a search with limits for one that runs off, since dz/dt costs nothing.

    One that does could double some input's gains at no cost and within the limits. Any other is solved, in place.
    """
    if problem.margins is None and problem.sensitivity is None:
        return
    is_doubtful = (outcome[..., STATUS] == Status.NO_MINIMUM) & (outcome[..., RESIDUAL] <= _SOLVED_WITHIN * tol)
    shape = (*is_doubtful.shape, *problem.batch_shape[-1:] * of_families)
    for place in map(tuple, np.argwhere(is_doubtful)):
        if not _can_double(problem._member(place, shape) if place else problem, K[place]):
            outcome[place][STATUS] = Status.SOLVED


def _can_double(plants: Problem, K: Array) -> bool:
    """Of one input's terms, any one or all of them."""
    places, m = term_places(plants._dynamics), len(plants._dynamics.setpoints)
    doubled: Mask = np.zeros((m, len(places) + 1, *K.shape), dtype=bool)
    for i, k in np.ndindex(m, len(places)):
        doubled[i, k][places[k]][i] = doubled[i, -1][places[k]][i] = True
    trials = (K * (1 + doubled)).reshape(-1, 1, *K.shape)
    trials = trials[(trials != K).any(axis=(1, 2, 3))]
    is_as_cheap = costs(plants, trials, None, 1)[0].sum(axis=1) <= costs(plants, K, None, 1)[0].sum() * (1 + 1e-9)
    return bool(is_as_cheap.any() and keeps_limits(Margins(plants, trials[is_as_cheap], 1)).all(axis=1).any())
