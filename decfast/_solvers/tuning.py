"""PID loops from the plant's frequency response, in which a dead time takes no states."""

import math

import numpy as np

from decfast._analysis import costs
from decfast._base.arrays import Array, Mask
from decfast._base.status import Status
from decfast._kernels.jobs.solvers import OUTCOME_FIELDS
from decfast._kernels.jobs.tuning import TuningJob
from decfast._problem import Problem
from decfast._problem.cascade import cascades_of
from decfast._problem.delays import HIGHEST_ORDER, has_lines
from decfast._problem.lines import Lines, alike
from decfast._problem.terms import fixed_entries, term_places
from decfast._running.runner import run
from decfast._solvers.options import Options
from decfast._solvers.outcome import COST, ITERATIONS, RESIDUAL, SOLVED, STATUS, TRACE_ROWS

# The integral over w has to give the cost on the states to this share, which moves a minimum by its square.
_SAME_COST = 1e-3
# It honours no finer `tol` than the default, and no higher `floor`: it adds none, as it ends well within stability.
_DEFAULT = 1e-6
_NOT_HONOURED = frozenset({"E", "S", "decay", "shared", "margins"})
# These keep the responses on the grid within some hundred megabytes.
_MOST_STATES, _MOST_LOOPS = 300, 20


def tune_on_response(lines: Lines, options: Options, workers: int | None) -> list[Array] | None:
    """The outputs of a StaticJob, or None where no member suits. `lines` gets the orders that each one needs.

    A member is UNSOLVED unless a minimum has been found and certified. The search on the states then takes over.
    """
    problem = lines.problem
    if not _suits(problem, options):
        return None
    K, outcome, history = _tune(lines, options, workers)
    for place, orders in alike(lines.orders, outcome[..., COST] > 0):
        own = outcome[place]
        cost, doubt = costs(lines.members(place, orders), K[place], None, workers)
        own[..., STATUS] = np.where((doubt == 0) & (np.abs(cost / own[..., COST] - 1) < _SAME_COST), SOLVED, 0)
        own[..., COST] = cost
        outcome[place] = own
    lines.orders[outcome[..., STATUS] == Status.UNSOLVED] = problem._dynamics.delays
    return [K, outcome, history]


def _tune(lines: Lines, options: Options, workers: int | None) -> tuple[Array, Array, Array]:
    """The cost in each outcome is the integral over w, where there is one."""
    problem, dynamics, shape = lines.problem, lines.problem._dynamics, lines.problem.batch_shape
    count, fixed = math.prod(shape), fixed_entries(dynamics)
    K, outcome, history = np.zeros((count, *fixed.shape)), np.zeros((count, len(OUTCOME_FIELDS))), np.zeros((0, 2))
    loops = np.array([dynamics.setpoints, dynamics.filters or [0.0] * len(dynamics.setpoints)])
    limits = np.full(shape, problem.sensitivity).ravel()
    for members, weights, table, used, places in cascades_of(problem):
        arguments = weights, table, limits[members], loops, fixed, HIGHEST_ORDER, options
        batch = members.shape if shape else ()
        K[members], summary, orders, history = run(TuningJob, problem._batch, batch, arguments, workers)
        outcome[members[:, None], [COST, ITERATIONS, RESIDUAL]] = summary
        lines.orders.reshape(count, len(dynamics.delays))[members[:, None], used] = orders[..., places]
    if shape:
        history = np.zeros((*shape, 0, 2))
    else:
        outcome[:, TRACE_ROWS] = np.count_nonzero(history[:, 0] > 0)
    outcome = outcome.reshape(*shape, -1)
    outcome[~_is_unbounded(problem, fixed)] = 0
    return K.reshape(*shape, *fixed.shape), outcome, history


def _suits(problem: Problem, options: Options) -> bool:
    """Continuous plants, on which Ms is the only limit."""
    dynamics, m = problem._dynamics, len(problem._dynamics.setpoints)
    return (
        not (problem.dt or _NOT_HONOURED.intersection(problem._given))
        and problem.sensitivity is not None
        and options["restarts"] <= 0
        and options["floor"] <= _DEFAULT <= options["tol"]
        and problem.A.shape[-1] - sum(dynamics.delays) - dynamics.size <= _MOST_STATES
        and m <= _MOST_LOOPS
        and _has_pairs(problem, m)
        and (not dynamics.delays or has_lines(problem._statement))
    )


def _has_pairs(problem: Problem, m: int) -> bool:
    """Whether each input has one loop. With more, the search on the states finds better minima."""
    free, fixed = problem.structure, fixed_entries(problem._dynamics)
    terms = np.array([free[place] for place in term_places(problem._dynamics)])
    is_paired = np.count_nonzero(terms.any(axis=0)) == np.count_nonzero(terms[1]) == m
    return bool(is_paired and free[fixed != 0].all() and _is_unbounded(problem, fixed).any())


def _is_unbounded(problem: Problem, fixed: Array) -> Mask:
    """For each member, whether its bounds only hold the `fixed` entries."""
    if problem.bounds is None:
        return np.zeros((), dtype=bool)
    (low, high), is_fixed = problem.bounds, fixed != 0
    is_open = np.where(is_fixed, (low == fixed) & (high == fixed), (low == -np.inf) & (high == np.inf))
    return np.broadcast_to((is_open | ~problem.structure).all(axis=(-2, -1)), problem.batch_shape)
