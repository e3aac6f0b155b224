"""What PID loops add to a search: a start from the plant's own response, and a test for gains that run off."""

import numpy as np

from decfast._analysis import costs, decay_rates, poles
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
# A cost that has risen by no more than this factor has only been rounded.
_SAME_COST = 1 + 1e-9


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


def confirm_no_minimum(problem: Problem, K: Array, outcome: Array, tol: float, shares: Array | None) -> None:
    """Where an input costs nothing, the kernels can take the end of a search with limits for a gain that runs off.

    One that does could be doubled in part, at no cost and within the limits. Any other is solved, in place.
    `shares` are those of a family's plants in the mean, and are empty for the worst cost. None is for no family.
    """
    is_smooth = problem.margins is problem.sensitivity is problem.decay is None and (shares is None or len(shares))
    if is_smooth:
        return
    is_doubtful = (outcome[..., STATUS] == Status.NO_MINIMUM) & (outcome[..., RESIDUAL] <= _SOLVED_WITHIN * tol)
    shape = (*is_doubtful.shape, *problem.batch_shape[-1:] * (shares is not None))
    for place in map(tuple, np.argwhere(is_doubtful)):
        plants = problem._member(place, shape) if place else problem
        trials = np.concatenate([K[place][None], _doubled(plants, K[place])])[:, None]
        each = costs(plants, trials, None, 1)[0]
        total = (each * shares).sum(axis=1) if shares is not None and len(shares) else each.max(axis=1)
        trials = trials[1:][total[1:] <= total[0] * _SAME_COST]
        kept = keeps_limits(Margins(plants, trials, 1))
        if plants.decay is not None:
            kept &= decay_rates(poles(plants, trials)[..., 0], plants.dt) >= plants.decay
        if not kept.all(axis=1).any():
            outcome[place][STATUS] = Status.SOLVED


def _doubled(plants: Problem, K: Array) -> Array:
    """With one term doubled or all of them, for one input or for all, as far as the bounds and the labels allow."""
    places, m = term_places(plants._dynamics), len(plants._dynamics.setpoints)
    chosen: Mask = np.zeros((m + 1, len(places) + 1, *K.shape), dtype=bool)
    for i, k in np.ndindex(m, len(places)):
        chosen[i, k][places[k]][i] = True
    chosen[-1] = chosen.any(axis=0)
    chosen[:, -1] = chosen.any(axis=1)
    chosen = chosen.reshape(-1, *K.shape)
    if plants.shared is not None:
        chosen |= np.array([np.isin(plants.shared, plants.shared[own]) for own in chosen]) & (plants.shared > 0)
    assert plants.bounds is not None
    low, high = plants.bounds.reshape(2, -1, *K.shape)
    chosen &= (low.max(axis=0) <= 2 * K) & (high.min(axis=0) >= 2 * K) & (K != 0)
    return K * (1 + chosen[chosen.any(axis=(1, 2))])
