"""PID loops from the plant's frequency response, in which a dead time takes no states."""

import numpy as np

from decfast._analysis import costs
from decfast._base.arrays import Array, without_repeats
from decfast._kernels.jobs.solvers import OUTCOME_FIELDS
from decfast._kernels.jobs.tuning import TuningJob
from decfast._problem import Problem
from decfast._problem.delays import HIGHEST_ORDER, has_lines, line_table
from decfast._problem.lines import Lines, alike
from decfast._problem.terms import term_places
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
_IN_SUMMARY = np.array([COST, RESIDUAL, ITERATIONS, TRACE_ROWS])


def tune_on_response(lines: Lines, options: Options, workers: int | None) -> list[Array] | None:
    """The outputs of a StaticJob, or None where no member suits. `lines` gets the orders that each one needs.

    A member is UNSOLVED unless a minimum has been found and certified. The search on the states then takes over.
    """
    problem = lines.problem
    if not _suits(problem, options):
        return None
    dynamics, m = problem._dynamics, len(problem._dynamics.setpoints)
    through = problem.B[..., :m] if problem.Bw is None or dynamics.loads_at_inputs else problem.Bw
    plant = _own_states(problem), line_table(dynamics.delays), without_repeats(through) * dynamics.loads
    arguments = *plant, np.array(dynamics.setpoints), np.array(dynamics.filters or [0.0] * m), HIGHEST_ORDER, options
    K, summary, history, needed = run(TuningJob, problem._batch, problem.batch_shape, arguments, workers)

    outcome = np.zeros((*problem.batch_shape, len(OUTCOME_FIELDS)))
    for place, orders in alike(needed.astype(np.intp), summary[..., 0] > 0):
        cost, doubt = costs(lines.members(place, orders), K[place], None, workers)
        own = np.zeros((*cost.shape, len(OUTCOME_FIELDS)))
        own[..., _IN_SUMMARY] = summary[place]
        own[..., STATUS] = SOLVED * ((doubt == 0) & (abs(cost / own[..., COST] - 1) < _SAME_COST))
        own[..., COST] = cost
        outcome[place] = own
    np.copyto(lines.orders, needed, "unsafe", outcome[..., STATUS, None] == SOLVED)
    return [K, outcome, history]


def _own_states(problem: Problem) -> int:
    return int(problem.A.shape[-1] - sum(problem._dynamics.delays) - problem._dynamics.size)


def _suits(problem: Problem, options: Options) -> bool:
    """Continuous plants, on which Ms is the only limit. The kernel looks at each member's bounds."""
    dynamics, m = problem._dynamics, len(problem._dynamics.setpoints)
    return (
        not (problem.dt or _NOT_HONOURED.intersection(problem._given))
        and not (problem.sensitivity is None or problem.bounds is None)
        and options["restarts"] <= 0
        and options["floor"] <= _DEFAULT <= options["tol"]
        and _own_states(problem) <= _MOST_STATES
        and m <= _MOST_LOOPS
        and _has_pairs(problem, m)
        and (not dynamics.delays or has_lines(problem._statement))
    )


def _has_pairs(problem: Problem, m: int) -> bool:
    """Whether each input has one loop. With more, the search on the states finds better minima."""
    terms = np.array([problem.structure[place] for place in term_places(problem._dynamics)])
    return bool(np.count_nonzero(terms.any(axis=0)) == np.count_nonzero(terms[1]) == m)
