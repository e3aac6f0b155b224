import time
from functools import partial

import numpy as np
import pytest
from run_cases import read_cases

import decfast
from decfast import blocks, solve_static, tradeoff
from decfast.examples import platoon

pytestmark = [pytest.mark.native_only, pytest.mark.slow]


def greedy_links(problem, vehicles, count):
    """Add the best link each time. A trial starts from the gain so far, and is only as accurate as a choice needs."""
    links, solution = np.eye(vehicles, dtype=bool), solve_static(problem)
    costs = [solution.cost]

    def solve(links, K0, tol):
        return solve_static(problem.replace(structure=blocks([1] * vehicles, [2] * vehicles, links)), K0=K0, tol=tol)

    for _ in range(count):
        choices = [links | (np.arange(links.size).reshape(links.shape) == k) for k in np.flatnonzero(~links)]
        links = min(choices, key=lambda choice: solve(choice, solution.K, 3e-3).cost)
        solution = solve(links, solution.K, 1e-6)
        costs.append(solution.cost)
    return np.array(costs)


def test_against_a_greedy_loop(race):
    """The loop would take over ten minutes for all 380 links, so both stop early."""
    problem, count, costs = platoon(20), 100, {}
    ours = partial(tradeoff, problem, by="link", counts=range(count + 1), workers=1)
    peer = {"a greedy loop over `solve_static`": lambda: costs.update(greedy=greedy_links(problem, 20, count))}
    row = f"platoon of 20, every count up to {count} of 380 links"
    facts = race("tradeoff", row, lambda: costs.update(ours=ours().costs), peer, rounds=1)
    excess = costs["ours"] / costs["greedy"] - 1
    facts["note"] = f"costs from {excess.min():+.2%} to {excess.max():+.2%} of the loop's"
    assert excess.max() <= 1e-3


def time_curve(race, row, problem, **options):
    """In CPU seconds."""
    began = time.process_time()
    facts = race("curves", row, partial(tradeoff, problem, workers=1, **options), rounds=1)
    facts["seconds"] = time.process_time() - began


@pytest.mark.parametrize("at_published_counts", [True, False])
def test_fifty_masses(race, data, at_published_counts):
    _, problem, case = next(case for case in read_cases(data / "cases" / "links") if case[0] == "springs50-lqrsp")
    counts = case["counts"] if at_published_counts else None
    row = "50 masses, 5,000 entries, " + ("at LQRSP's 13 counts" if at_published_counts else "the whole curve")
    time_curve(race, row, problem, counts=counts)


@pytest.mark.parametrize("masses", [12, 25, 50, 100])
def test_growth_in_states(race, masses):
    row = f"chain of {2 * masses} states, {masses * (masses - 1):,} links, at one and two links for each mass"
    time_curve(race, row, decfast.examples.chain(masses), by="link", counts=[masses, 2 * masses])


def test_two_cores(race):
    alone, together = (partial(tradeoff, decfast.examples.chain(50), by="link", workers=count) for count in (1, 2))
    race("threads", "`tradeoff`, links of a chain of 100 states", together, {"one thread": alone}, rounds=1)
