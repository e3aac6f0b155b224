"""Controllers with states, solved one order at a time so that a higher order never costs more than a lower one."""

from collections.abc import Callable

import numpy as np

from decfast._analysis.lqg import Lqg, solve_lqg
from decfast._base.arrays import Array
from decfast._kernels.jobs.solvers import StaticJob
from decfast._problem import Problem
from decfast._problem.dynamics import places_kept, plant_sizes, with_fewer_states
from decfast._running.runner import run
from decfast._solvers.options import LIMITS, Options
from decfast._solvers.outcome import ITERATIONS, STARTS

# Given a problem and the base of its starts, the outputs of a StaticJob.
Solver = Callable[[Problem, Array | None], list[Array]]


def climb_orders(problem: Problem, solve: Solver) -> list[Array]:
    full, below = problem._dynamics, None
    for order in range(max(full.orders) + 1):
        dynamics = full._replace(orders=tuple(min(own, order) for own in full.orders))
        places = places_kept(problem, dynamics)
        if not problem.structure[np.ix_(places["u"], places["y"])].any():  # white noise leaves no direct gain
            continue
        level = problem if dynamics == full else with_fewer_states(problem, dynamics)
        outputs = solve(level, None if below is None else _with_idle_states(level, below[0], order - 1))
        if below is not None:
            outputs[1][..., [ITERATIONS, STARTS]] += below[1][..., [ITERATIONS, STARTS]]
        below = outputs
    return outputs


def solve_by_order(problem: Problem, options: Options, workers: int | None) -> list[Array]:
    """The outputs of a StaticJob."""
    lqg, shape = solve_lqg(problem) if _may_be_lqg(problem) else None, problem.batch_shape
    if lqg is not None and np.isfinite(lqg.cost).all():
        start = (_lqg_gain(problem, lqg), options, False, np.asarray(lqg.cost))
        return run(StaticJob, problem._batch, shape, start, workers)
    outputs = climb_orders(
        problem, lambda level, base: run(StaticJob, level._batch, shape, (base, options, True), workers)
    )
    if lqg is not None:  # some members of a batch have one, and each gets what it would get alone
        has_lqg = np.broadcast_to(np.isfinite(lqg.cost), problem.batch_shape)
        if has_lqg.any():
            members = problem._member(np.nonzero(has_lqg), problem.batch_shape)
            outputs[0][has_lqg], outputs[1][has_lqg], _ = solve_by_order(members, options, workers)
    return outputs


def _with_idle_states(problem: Problem, K: Array, order: int) -> Array:
    """The gain of controllers with at most `order` states, as one for this problem."""
    dynamics = problem._dynamics._replace(orders=tuple(min(own, order) for own in problem._dynamics.orders))
    places = places_kept(problem, dynamics)
    larger = np.zeros((*K.shape[:-2], *problem.structure.shape))
    larger[..., places["u"][:, None], places["y"]] = K
    return larger


def _may_be_lqg(problem: Problem) -> bool:
    n, m, q = plant_sizes(problem)
    free = problem.structure.copy()
    free[:m, :q] |= problem.dt == 0
    is_limited = any(getattr(problem, name) is not None for name in LIMITS)
    return bool(free.all()) and problem._dynamics.size >= n and not is_limited


def _lqg_gain(problem: Problem, lqg: Lqg) -> Array:
    """Any further states are stable, and idle."""
    n, m, q = plant_sizes(problem)
    rows = np.arange(len(problem.structure))[:, None]
    extra = problem._dynamics.size - n
    gain = np.pad(lqg.gain, [(0, 0)] * (lqg.gain.ndim - 2) + [(0, extra)] * 2)
    # The discount slows the controller's states too, which their gains make up for.
    root = np.sqrt(1.0 if problem.discount is None else problem.discount)[..., None, None]
    own = np.eye(len(rows), gain.shape[-1], q - m) * (rows >= m)
    if problem.dt != 0:
        return gain / np.where(rows >= m, root, 1)
    rate = np.abs(np.trace(lqg.gain[..., m:, q:], axis1=-2, axis2=-1))[..., None, None]
    shifted: Array = gain - own * (np.log(root) + rate * (rows >= m + n))
    return shifted
