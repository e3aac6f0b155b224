import statistics
import time
from functools import partial

import numpy as np
import pytest
from conftest import seconds_per_call
from multistart_peers import multistart
from run_cases import read_cases

import decfast
from decfast._kernels.jobs.solvers import StaticJob
from decfast._running.runner import run
from decfast._solvers.options import search_options
from decfast._solvers.orders import solve_by_order
from decfast._solvers.outcome import STARTS

DEFAULTS = search_options(tol=1e-6, max_iter=2000, floor=1e-6, restarts=None, seed=0)
SAME_COST = 1e-4


def plants_of(problem):
    return [problem._member(place, problem.batch_shape) for place in np.ndindex(problem.batch_shape)]


def count_starts(problem):
    if any(problem._dynamics.orders):
        return int(solve_by_order(problem, DEFAULTS, 1)[1][STARTS])
    return int(run(StaticJob, problem._batch, (), (None, DEFAULTS), 1)[1][STARTS])


def race_cases(race, row, contests):
    """Each contest is our solve and the peer's. Only those in which our cost is as low count toward the mean."""
    times, lower, solves = [], 0, []
    for solve, peer in contests:
        began, cost = time.perf_counter(), peer()
        theirs, own = time.perf_counter() - began, solve().cost
        solves.append(solve)
        lower += own < cost * (1 - SAME_COST)
        if own <= cost * (1 + SAME_COST):
            times.append((seconds_per_call(solve), theirs))
    ours, theirs = (statistics.geometric_mean(column) for column in zip(*times, strict=True))
    facts = race("multistart", row, lambda: [solve() for solve in solves], rounds=1)
    facts.update(seconds=ours, peers={"SciPy": {"seconds": theirs, "ratio": theirs / ours}})
    facts["note"] = f"{len(solves)} cases; a lower cost on {lower} and a higher on {len(solves) - len(times)}"
    assert len(times) >= 0.9 * len(solves)


@pytest.mark.native_only
@pytest.mark.slow
@pytest.mark.parametrize(
    ("row", "folder", "ending"),
    [("with_dynamics", "dynamic", ""), *((limit, "limits", limit) for limit in ("bounds", "shared", "decay"))],
)
def test_from_the_same_number_of_starts(race, data, row, folder, ending):
    contests = (
        (partial(decfast.solve_static, problem), partial(multistart, [problem], count_starts(problem)))
        for name, problem, _ in read_cases(data / "cases" / folder)
        if name.endswith(ending)
    )
    race_cases(race, f"`{row}`", contests)


@pytest.mark.native_only
@pytest.mark.slow
def test_the_mean_of_a_family(race, data):
    """The peer has one start, however many decfast takes."""
    contests = (
        (partial(decfast.solve_robust, problem, workers=1), partial(multistart, plants_of(problem), 1))
        for _, problem, _ in read_cases(data / "cases" / "robust")
    )
    race_cases(race, "`solve_robust`, against one start", contests)


@pytest.mark.native_only
@pytest.mark.parametrize("count", [10, 100, 1000])
def test_growth_in_plants(race, count):
    chain = decfast.examples.chain(5)
    plants = chain.replace(B=chain.B * np.random.default_rng(0).uniform(0.5, 1.5, (count, 1, 5)))
    alone, together = (partial(decfast.solve_robust, plants, workers=workers) for workers in (1, 2))
    assert alone() == together()
    race("threads", f"`solve_robust`, {count:,} plants of 10 states", together, {"one thread": alone}, rounds=9)
