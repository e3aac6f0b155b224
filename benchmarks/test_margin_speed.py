"""The report of margins beside python-control with slycot, their guarantee beside SLSQP, and the growth of both."""

from functools import partial

import margins_peer
import numpy as np
import pytest
from conftest import seconds_per_call
from run_cases import read_cases

import decfast

MEMBERS, SAMPLE = 2000, 20


def fragile_loops(n, dt):
    """A batch of plants with one input, each under output feedback that was designed for it."""
    rng = np.random.default_rng(n)
    A = rng.standard_normal((MEMBERS, n, n)) / np.sqrt(n)
    A -= (np.linalg.eigvals(A).real.max(axis=-1) + 0.1)[:, None, None] * np.eye(n)
    plants = decfast.Problem(A, rng.standard_normal((n, 1)), Q=1, R=0.1, C=rng.standard_normal((2, n)), dt=0)
    plants = plants.discretize(dt) if dt else plants
    return plants, decfast.solve_static(plants).K


@pytest.mark.parametrize("dt", [0, 0.2])
@pytest.mark.parametrize("n", [4, 8, 20])
def test_against_python_control(race, n, dt):
    control, _ = pytest.importorskip("control"), pytest.importorskip("slycot")
    plants, K = fragile_loops(n, dt)
    A, B, G = plants.A[:SAMPLE], np.broadcast_to(plants.B, (MEMBERS, n, 1))[:SAMPLE], K[:SAMPLE] @ plants.C
    systems = [control.ss(a + b @ g, b, g, 1, dt) for a, b, g in zip(A, B, G, strict=True)]

    def ours():
        return decfast.margins(plants, K, workers=1).sensitivity[:, 0]

    def theirs():
        return np.array([control.norm(system, "inf", method="slycot") for system in systems])

    # Theirs is a value of the response too, so it can be too low but not too high.
    ratios = ours()[:SAMPLE] / theirs()
    assert ratios.min() > 1 - 1e-7
    assert np.median(ratios) < 1 + 1e-5
    row = f"Ms of a loop with {n} states, {'discrete' if dt else 'continuous'}"
    race("margins", row, ours, {"`control.norm`": theirs}, per=MEMBERS, peers_per=SAMPLE)


@pytest.mark.parametrize("masses", [5, 10, 25])
def test_growth_of_the_whole_report(race, masses):
    problem = decfast.examples.chain(masses)
    K = decfast.solve_static(problem).K

    def report():
        found = decfast.margins(problem, K)
        return found.sensitivity, found.phase, found.disk_gain

    race("margins", f"every margin of a chain of {2 * masses} states and {len(K)} inputs", report, rounds=3)


@pytest.mark.parametrize("whole", [True, False])
def test_the_guarantee_against_slsqp(race, data, whole):
    """On the cases that the peer solves too. Its start, the unconstrained optimum, is not in its time."""
    cases, solved = list(read_cases(data / "cases" / "margins")), []
    for _, problem, case in cases:
        K0 = decfast.solve_static(problem.replace(margins=None)).K
        K = margins_peer.solve(problem, K0)
        is_near = margins_peer.cost_and_gradient(problem, K)[0] <= 1.005 * case["best_cost"]
        if is_near and decfast.margins(problem, K).disk_phase >= 0.995 * problem.margins[1]:
            solved.append((problem, K0, case["best_cost"]))

    def ours():
        return [decfast.solve_static(p, **{} if whole else {"K0": K0, "tol": 1e-4}).cost for p, K0, _ in solved]

    def theirs():
        return [margins_peer.solve(problem, K0) for problem, K0, _ in solved]

    assert all(cost <= 1.005 * best for cost, (*_, best) in zip(ours(), solved, strict=True))
    row = "`margins=(6, 45)`, " + ("the whole search" if whole else "one descent from the peer's start, `tol=1e-4`")
    count = len(solved)
    race(
        "margins",
        row,
        ours,
        {"SLSQP": theirs},
        rounds=3,
        per=count,
        peers_per=count,
        note=f"{count} of {len(cases)} cases",
    )


def test_the_guarantee_against_no_limit(race, data):
    def ratio(problem):
        own, free = (
            seconds_per_call(partial(decfast.solve_static, p)) for p in (problem, problem.replace(margins=None))
        )
        return own / free

    problems = sorted((problem for _, problem, _ in read_cases(data / "cases" / "margins")), key=ratio)
    median = problems[len(problems) // 2]
    free = {"without the limit": partial(decfast.solve_static, median.replace(margins=None))}
    race("margins", "`margins=(6, 45)`, the median case", partial(decfast.solve_static, median), free)


@pytest.mark.parametrize("masses", [10, 25, 50])
def test_growth_of_the_guarantee(race, masses):
    """A force on every fifth mass, from that mass's position and speed."""
    chain, driven = decfast.examples.chain(masses), np.arange(0, masses, 5)
    C, pattern = np.eye(2 * masses)[[*driven, *(masses + driven)]], np.tile(np.eye(len(driven)), 2)
    problem = decfast.Problem(chain.A, chain.B[:, driven], 1, 1e-3, C=C, structure=pattern, dt=chain.dt)
    problem = problem.replace(margins=(6, 45), sensitivity=1.25)
    found = decfast.solve_static(problem)
    assert found.success
    assert found.cost > 1.001 * decfast.solve_static(problem.replace(margins=None, sensitivity=None)).cost
    row = f"both limits on a chain of {2 * masses} states and {len(driven)} inputs"
    race("margins", row, lambda: decfast.solve_static(problem), rounds=1)
