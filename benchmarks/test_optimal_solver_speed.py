import statistics
from functools import partial

import numpy as np
import peers
import pytest
from conftest import seconds_per_call
from measure import peak_megabytes
from run_cases import SAME_OPTIMUM, read_cases

import decfast
from decfast import solve_finite, solve_static
from decfast.examples import chain, paper

SPREAD = paper().replace(X0=1)
LONG = [pytest.mark.native_only, pytest.mark.slow]


def yardsticks(problem):
    """The Riccati equation of the same plant, with no pattern."""
    return {
        "SciPy Riccati": lambda: peers.riccati_scipy(problem),
        "slycot Riccati": lambda: peers.riccati_slycot(problem),
    }


def test_static_on_the_papers_plant(race):
    rivals = {"SciPy BFGS": lambda: peers.static_bfgs(SPREAD), "NumPy Newton": lambda: peers.static_newton(SPREAD)}
    for rival in rivals.values():
        assert rival() == pytest.approx(solve_static(SPREAD).cost, rel=1e-9)
    peers.riccati_slycot(SPREAD)  # imports python-control
    race("optimal", "static, the paper's plant", lambda: solve_static(SPREAD), rivals | yardsticks(SPREAD), rounds=25)


@pytest.mark.native_only
@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "plants", "peer"),
    [
        ("static", "COMPleib plants", "SciPy BFGS"),
        ("continuous", "continuous plants", "SciPy BFGS"),
        ("continuous", "the same again", "SciPy BFGS, one Schur form"),
    ],
)
def test_static_on_real_plants(race, data, folder, plants, peer):
    """Each plant is a race of its own, and only those that BFGS solves count."""
    problems, times = [], []
    for _, problem, case in read_cases(data / "cases" / folder):
        costs = []
        theirs = seconds_per_call(lambda: costs.append(peers.static_bfgs(problem, peer != "SciPy BFGS")))  # noqa: B023
        if costs[0] <= case["best_cost"] * (1 + SAME_OPTIMUM):
            assert solve_static(problem).cost <= costs[0] * (1 + SAME_OPTIMUM)
            times.append((seconds_per_call(lambda: solve_static(problem)), theirs))  # noqa: B023
            problems.append(problem)
    ours, theirs = (statistics.geometric_mean(column) for column in zip(*times, strict=True))
    row = f"static, {plants} (geometric mean)"
    facts = race("optimal", row, lambda: [solve_static(problem) for problem in problems], rounds=1)
    facts.update(seconds=ours, peers={peer: {"seconds": theirs, "ratio": theirs / ours}})
    facts["note"] = f"{len(problems)} plants, the least ratio {min(other / mine for mine, other in times):.1f}"


@pytest.mark.native_only
@pytest.mark.parametrize("n", [4, 10, 30, 100, 400])
def test_lqr(race, n):
    import control

    rng, m = np.random.default_rng(n), n // 2
    arguments = (rng.standard_normal((n, n)) / np.sqrt(n), rng.standard_normal((n, m)), np.eye(n), np.eye(m))
    np.testing.assert_allclose(decfast.lqr(*arguments)[0], control.lqr(*arguments, method="slycot")[0], atol=1e-8)
    rival = {"`control.lqr` with slycot": lambda: control.lqr(*arguments, method="slycot")}
    race("lqr", f"{n} states, {m} inputs", lambda: decfast.lqr(*arguments), rival, rounds=15 if n < 200 else 3)


def test_finite_on_the_papers_plant(race):
    problem = SPREAD.replace(W=1)
    start, solution = solve_static(problem).K, solve_finite(problem, 51)
    result, ipopt = peers.finite_lbfgsb(problem, 51, start), peers.finite_ipopt(problem, 51, start)
    for cost in (result.fun, ipopt()):
        assert solution.cost == pytest.approx(cost, rel=1e-11)
    rivals = {"SciPy L-BFGS-B": lambda: peers.finite_lbfgsb(problem, 51, start), "CasADi, IPOPT": ipopt}
    note = f"{len(solution.history) + 1} passes against L-BFGS-B's {result.nfev}"
    race("optimal", "finite, the paper's plant", lambda: solve_finite(problem, 51), rivals, rounds=31, note=note)


def race_large(race, row, problem, cost, rounds):
    costs, rivals = [], yardsticks(problem)
    if len(problem.A) >= 1000:  # each takes many minutes, so one is enough
        del rivals["slycot Riccati"]
    race("large", row, lambda: costs.append(solve_static(problem).cost), rivals, rounds=rounds)
    assert costs[0] <= cost * (1 + 1e-8)


def test_static_on_a_power_grid(race, data):
    _, problem, case = next(case for case in read_cases(data / "cases" / "grids") if case[0] == "pst_16")
    race_large(race, "power grid pst_16: 242 states, 726 gains", problem, case["best_cost"], 3)


@pytest.mark.parametrize(
    ("masses", "controllers", "cost", "rounds"),
    [
        (100, 2, 2693.41830, 3),
        pytest.param(250, 250, 8034.45273, 1, marks=LONG),
        pytest.param(500, 500, 16089.3557, 1, marks=LONG),
    ],
)
def test_static_on_a_chain(race, masses, controllers, cost, rounds):
    problem = chain(masses, controllers)
    row = f"chain: {2 * masses:,} states, {np.count_nonzero(problem.structure):,} gains"
    race_large(race, row, problem, cost, rounds)


@pytest.mark.native_only
@pytest.mark.slow
@pytest.mark.parametrize(
    ("row", "solve"),
    [
        ("`solve_static`, chain of 500 states", partial(solve_static, chain(250))),
        ("`solve_finite`, 200 states, 10,000 gains, 20 steps", partial(solve_finite, chain(100, 2).replace(W=1), 20)),
    ],
    ids=["static", "finite"],
)
def test_a_large_problem_on_two_cores(race, row, solve):
    race("threads", row, partial(solve, workers=2), {"one thread": partial(solve, workers=1)}, rounds=2)


@pytest.mark.native_only
@pytest.mark.slow
@pytest.mark.parametrize(("masses", "controllers"), [(2, 2), (100, 2), (250, 250), (500, 500)])
def test_memory(race, masses, controllers):
    peaks, call = [], f"decfast.solve_static(chain({masses}, {controllers}))"
    row = f"chain: {2 * masses:,} states, {2 * masses**2 // controllers:,} gains"
    race("memory", row, lambda: peaks.append(peak_megabytes(call)), rounds=1).update(megabytes=peaks[0])


@pytest.mark.native_only
@pytest.mark.slow
@pytest.mark.parametrize("masses", [2, 4, 8, 16, 32, 64, 128])
@pytest.mark.parametrize("name", ["solve_static", "solve_finite", "solve_forward", "SciPy Riccati"])
def test_growth_in_states(race, name, masses):
    problem = chain(masses).replace(W=1)
    calls = yardsticks(problem) | {
        "solve_static": lambda: solve_static(problem),
        "solve_finite": lambda: solve_finite(problem, 20),
        "solve_forward": lambda: decfast.solve_forward(problem, 20),
    }
    race("growth: states", name, calls[name], rounds=3 if masses < 64 else 1, size=2 * masses)


@pytest.mark.native_only
@pytest.mark.parametrize("steps", [16, 51, 160, 510, 1600, 5100])
@pytest.mark.parametrize("solver", [solve_finite, decfast.solve_forward])
def test_growth_in_steps(race, solver, steps):
    problem = SPREAD.replace(W=1)
    race("growth: steps", solver.__name__, lambda: solver(problem, steps), rounds=5, size=steps)
