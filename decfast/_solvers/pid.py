"""A start for PID loops, from the plant's own response."""

import numpy as np

from decfast._analysis import costs
from decfast._analysis.controller import plant_of
from decfast._base.arrays import Array
from decfast._problem import Problem
from decfast._problem.terms import PID, gain_of

# Bandwidths are tried this factor apart, from this factor below the slowest pole to as far above the fastest.
_SPACING, _BEYOND = 3.0, 5.0
# Beside the fastest pole, a slower one than this is an integrator.
_AT_REST = 1e-7
# Kp, Ki / w and Kd w, as shares of the plant's inverse at the bandwidth w: for a lag, a dead time and an inertia.
_SHAPES = np.array([[0.8, 0.15, 0.0], [0.15, 0.3, 0.0], [0.5, 0.05, 0.8]])


def pid_starts(problem: Problem, workers: int | None, *, of_families: bool) -> Array:
    """For each member or family, the cheapest of some rough tunings. Where none is stable, NaN leaves it open."""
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
