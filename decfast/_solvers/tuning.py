"""PID loops from the plant's frequency response, in which a dead time takes no states."""

import math

import numpy as np

from decfast._analysis import costs
from decfast._base.status import Status
from decfast._kernels.jobs.tuning import TuningJob
from decfast._problem import Problem
from decfast._problem.cascade import cascade_of
from decfast._problem.delays import HIGHEST_ORDER, has_lines
from decfast._problem.terms import term_places
from decfast._running.runner import run
from decfast._solution import Solution
from decfast._solvers.options import Options

# The integral over w has to give the cost on the states to this share, which moves a minimum by its square.
_SAME_COST = 1e-3
# It honours no finer `tol` than the default, and no higher `floor`: it adds none, as it ends well within stability.
_DEFAULT = 1e-6
_NOT_HONOURED = frozenset({"E", "S", "decay", "shared", "margins"})
# These keep the responses on the grid within some hundred megabytes.
_MOST_STATES, _MOST_LOOPS = 300, 20


def tune_on_response(problem: Problem, options: Options, workers: int | None) -> Solution | None:
    """None unless it has found a minimum and certified it. The search on the states then takes over."""
    if not _suits(problem, options) or (cascade := cascade_of(problem)) is None:
        return None
    dynamics = problem._dynamics
    loops = np.array([dynamics.setpoints, dynamics.filters or [0.0] * len(dynamics.setpoints)])
    arguments = cascade.weights, cascade.lines, *loops, HIGHEST_ORDER, options
    K, summary, history, orders = run(TuningJob, problem._batch, (), arguments, workers)
    integral, iterations, rows = summary.tolist()
    if not integral > 0:
        return None
    if (needed := tuple(orders[cascade.places].astype(int).tolist())) != dynamics.delays:
        problem = problem._with_orders(needed)
    cost, doubt = map(float, costs(problem, K, None, workers))
    if doubt or not abs(cost / integral - 1) < _SAME_COST:
        return None
    history = history[: int(rows)].copy()
    return Solution(problem, "static", K, cost, Status.SOLVED, int(iterations), history.item(-1, 1), history=history)


def _suits(problem: Problem, options: Options) -> bool:
    """One continuous plant, on which Ms is the only limit."""
    dynamics, m = problem._dynamics, len(problem._dynamics.setpoints)
    return (
        not (problem.batch_shape or problem.dt or _NOT_HONOURED.intersection(problem._given))
        and math.isfinite(problem.sensitivity or math.inf)
        and options["restarts"] <= 0
        and options["floor"] <= _DEFAULT <= options["tol"]
        and len(problem.A) - sum(dynamics.delays) - dynamics.size <= _MOST_STATES
        and m <= _MOST_LOOPS
        and _has_free_pairs(problem, m)
        and (not dynamics.delays or has_lines(problem._statement))
    )


def _has_free_pairs(problem: Problem, m: int) -> bool:
    """Whether each input has one loop, with no bounds. With more, the search on the states finds better minima."""
    free, bounds, size = problem.structure, problem.bounds, problem._dynamics.size
    terms = np.array([free[place] for place in term_places(problem._dynamics)])
    if bounds is None or not np.count_nonzero(terms.any(axis=0)) == np.count_nonzero(terms[1]) == m:
        return False
    low, high = ends = bounds[:, free]
    return bool(np.count_nonzero(low == high) == size and np.count_nonzero(np.isfinite(ends)) == 2 * size)
