"""Solving each member again on finer delay lines, until its own are good enough for its gain."""

import functools
import math
import warnings
from collections.abc import Callable

import numpy as np

from decfast._analysis.delays import NOT_FOLLOWED, wanted_orders
from decfast._base.arrays import Array, Mask
from decfast._base.status import SolveWarning
from decfast._problem import Problem
from decfast._problem.delays import has_lines
from decfast._problem.lines import Lines, Place, alike
from decfast._running.runner import run_each
from decfast._running.threads import worker_count

# Given a problem and the gains to start from, the outputs of a StaticJob.
Solver = Callable[[Problem, Array], list[Array]]


def refine_lines(
    lines: Lines, outputs: list[Array], going: Mask, solve: Solver, workers: int | None, stacklevel: int
) -> None:
    """For the members that are `going`, in place. Their outputs were found on the lines that they have now."""
    if not lines.problem._dynamics.delays or not has_lines(lines.problem._statement):
        return
    going, is_due = np.array(going), np.zeros(going.shape, dtype=bool)
    solved_on, is_followed = lines.orders.copy(), np.ones(going.shape, dtype=bool)

    def advance(place: Place, orders: tuple[int, ...], is_to_be_solved: bool) -> None:
        problem = lines.members(place, orders)
        if is_to_be_solved:
            for output, new in zip(outputs, solve(problem, outputs[0][place]), strict=True):
                output[place] = new
            solved_on[place] = orders
        K = outputs[0][place]
        wanted, is_fine = wanted_orders(problem, K[..., None, :, :] if lines.of_families else K, workers)
        if lines.of_families:
            wanted, is_fine = wanted.max(axis=-2), np.asarray(is_fine.all(axis=-1))
        lines.orders[place], is_followed[place] = wanted, is_fine
        going[place] = (wanted != solved_on[place]).any(axis=-1)
        is_due[place] = (wanted == orders).all(axis=-1)

    while going.any():
        narrow = []  # groups that are too small for the threads are solved side by side
        groups = list(alike(np.concatenate([lines.orders, is_due[..., None]], axis=-1), going))
        for place, (*orders, is_to_be_solved) in groups:
            task = functools.partial(advance, place, tuple(orders), bool(is_to_be_solved))
            if len(groups) > 1 and math.prod(going[place].shape) < worker_count(workers):
                narrow.append(task)
            else:
                task()
        run_each(narrow, workers, lambda: None)
    if not is_followed.all():
        warnings.warn(NOT_FOLLOWED, SolveWarning, stacklevel=stacklevel)
