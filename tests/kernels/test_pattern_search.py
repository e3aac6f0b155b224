"""The search for a pattern, on problems that are too large for it to try every one.

With A = B = 0 and R = X0 = I, each row of the gain is a regression of a column of S on the rows of C. So the best
pattern is known without any solver.
"""

import itertools

import numpy as np
import pytest

from decfast import Problem, solve_static, tradeoff
from decfast._solvers.options import search_options
from decfast._tradeoff.groups import as_groups
from decfast._tradeoff.search import Point, Search


def regression(C, S):
    return Problem(np.zeros((len(S),) * 2), 0 * S, S @ S.T + 0.01 * np.eye(len(S)), 1, S=S, C=C)


def least_costs(problem):
    """For each count from 0 on: the best subsets of each row, and then the best division among the rows."""
    m, q = problem.structure.shape
    gains = np.zeros((q + 1, m))
    for count in range(1, q + 1):
        for columns in itertools.combinations(range(q), count):
            basis = np.linalg.qr(problem.C[list(columns)].T)[0]
            gains[count] = np.maximum(gains[count], ((basis.T @ problem.S) ** 2).sum(axis=0))
    total = np.zeros(m * q + 1)
    for row in gains.T:
        total = np.array([max(total[k - own] + row[own] for own in range(min(k, q) + 1)) for k in range(m * q + 1)])
    return np.trace(problem.Q) - total


@pytest.mark.parametrize(("seed", "n", "m", "q"), [(0, 60, 6, 7), (4, 60, 6, 7), (3, 30, 4, 6), (4, 30, 4, 6)])
def test_it_finds_the_best_of_millions_of_patterns(seed, n, m, q):
    rng = np.random.default_rng(seed)
    C = rng.standard_normal((q, 3)) @ rng.standard_normal((3, n)) + rng.standard_normal((q, n))
    problem = regression(C, C.T @ rng.standard_normal((q, m)))
    assert tradeoff(problem).costs == pytest.approx(least_costs(problem)[1:], rel=1e-6)


def after_one_turn(problem, start, count, allow=None):
    """The pattern at `count` once the pattern `start` has made its proposals.

    Over many turns the moves make up for each other, so that the loss of one would show only in the time.
    """
    groups = as_groups(problem, "entry", False, allow)
    counts = {len(start), count, groups.count}
    search = Search(groups, counts, max(len(start), count), search_options(1e-6, 2000, 1e-6, None, 0), 1)
    for chosen in (np.isin(range(groups.count), list(start)), np.ones(groups.count, dtype=bool)):
        solution = solve_static(groups.problem_with(chosen))
        search.points[chosen.sum()] = Point(chosen, solution.K, solution.cost)
    search._try(search._proposals(len(start), with_exchanges=True))
    return set(np.flatnonzero(search.points[count].chosen).tolist())


# Forty independent sensors, and the order of their worth.
RANKED = np.random.default_rng(0).permutation(40).tolist()
INDEPENDENT = regression(np.eye(40), np.linspace(2, 1, 40)[np.argsort(RANKED), None])


@pytest.mark.parametrize(("start", "count"), [(12, 11), (30, 12)])
def test_a_step_down_drops_the_least_useful(start, count):
    assert after_one_turn(INDEPENDENT, RANKED[:start], count) == set(RANKED[:count])


@pytest.mark.parametrize(("start", "count"), [(11, 12), (12, 30)])
def test_a_step_up_adds_the_most_useful(start, count):
    assert after_one_turn(INDEPENDENT, RANKED[:start], count) == set(RANKED[:count])


@pytest.mark.parametrize("count", [3, 12])
def test_an_exchange_replaces_a_poor_choice(count):
    assert after_one_turn(INDEPENDENT, [*RANKED[1:count], RANKED[-1]], count) == set(RANKED[:count])


@pytest.mark.parametrize("count", [20, 30])
def test_a_wide_exchange_finds_sensors_that_are_useful_only_together(count):
    """The last two differ by the state that matters most. Either alone is worth less than any that is chosen."""
    C, S = np.eye(40), np.append(np.linspace(2, 1, count), np.zeros(40 - count))[:, None]
    C[38:, 38:], S[39] = [[1, 0.05], [1, -0.05]], 10
    assert after_one_turn(regression(C, S), range(count), count) == {*range(count - 2), 38, 39}


@pytest.mark.parametrize("count", [1, 3])
def test_the_way_down_keeps_what_alone_damps_a_mode(count):
    """The forecast puts the first loop's worth at 0.05, the least of all. It is 5,000."""
    problem = Problem(-np.diag([1e-6, *[1] * 7]), np.eye(8), [0.01, *range(100, 30, -10)], 1, dt=0)
    assert after_one_turn(problem, range(8), count, allow=np.eye(8)) == set(range(count))
