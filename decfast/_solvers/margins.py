"""A batch that differs in its limits on the margins alone.

Each member's search begins with the same optimum without limits, and ends there if that keeps its own.
"""

import math

import numpy as np

from decfast._analysis.margins import Margins
from decfast._base.arrays import Array, without_repeats
from decfast._kernels.jobs.solvers import StaticJob
from decfast._problem import Problem
from decfast._problem.fields import OWN_AXES, batch_shape_of
from decfast._running.runner import run
from decfast._solvers.options import Options
from decfast._solvers.outcome import SOLVED, STATUS

_LIMITS = frozenset({"sensitivity", "margins"})
# The optimum would have to be checked for these too: with a discount, only a real loop that is stable has margins.
_IN_THE_WAY = frozenset({"discount", "decay"})
# Fewer members gain less than it takes to look.
_FEWEST = 8
# A member whose limit is kept by less than this share is left to its own search, which has the last word.
_ROOM = 1e-3


def has_one_optimum(problem: Problem) -> bool:
    given = set(problem._given)
    if given.isdisjoint(_LIMITS) or given & _IN_THE_WAY or math.prod(problem.batch_shape) < _FEWEST:
        return False
    others = (given - _LIMITS) & OWN_AXES.keys()
    fields = {name: without_repeats(getattr(problem, name), OWN_AXES[name]) for name in others}
    return all(math.prod(batch_shape_of(name, value, False)) == 1 for name, value in fields.items())


def solve_from_one_optimum(problem: Problem, options: Options, workers: int | None) -> list[Array]:
    """The outputs of a StaticJob."""
    shape = problem.batch_shape
    free = problem._member((0,) * len(shape), shape).replace(sensitivity=None, margins=None)
    K, outcome, _ = run(StaticJob, free._batch, (1,), (None, options), workers)
    found, is_kept = Margins(free, K, workers), np.full(shape, outcome.item(STATUS) == SOLVED)
    if problem.sensitivity is not None:
        is_kept &= found.sensitivity.max() * (1 + _ROOM) < problem.sensitivity
    if problem.margins is not None:
        decibels, degrees = problem.margins
        is_kept &= (found.disk_gain / (1 + _ROOM) > decibels) & (found.disk_phase / (1 + _ROOM) > degrees)
    if not is_kept.any():
        return run(StaticJob, problem._batch, shape, (None, options), workers)
    K, outcome = np.tile(K[0], (*shape, 1, 1)), np.tile(outcome[0], (*shape, 1))
    if not is_kept.all():
        rest = problem._member(place := np.nonzero(~is_kept), shape)
        K[place], outcome[place], _ = run(StaticJob, rest._batch, place[0].shape, (None, options), workers)
    return [K, outcome, np.empty((*shape, 0, 2))]
