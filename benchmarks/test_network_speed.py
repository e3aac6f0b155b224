"""Sparse networks: beside the same method in SciPy, pyMOR's ADI and the dense solver, and as they grow."""

import math

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from measure import in_own_process
from network_cases import problem_of
from network_peer import in_scipy

import decfast
from decfast import examples

LARGE = ["rail-1357", "rail-5177", "pegase-1614", "pegase-10686", "chain-10000", "mesh-10082", "plate-9801"]
# Each with about this many states.
EXAMPLES = {
    "chain": lambda states: f"sparse_chain({states // 2})",
    "mesh": lambda states: f"sparse_mesh({round(math.sqrt(states / 2))})",
    "plate": lambda states: f"sparse_plate({round(math.sqrt(states))})",
}
SOLVE = """
import time, decfast
problem = decfast.examples.{}
began = time.perf_counter()
assert decfast.solve_static(problem, workers=1).success
print(time.perf_counter() - began)
"""


def read_case(data, name):
    return scipy.io.loadmat(data / "cases" / "networks" / f"{name}.mat")


@pytest.mark.slow
@pytest.mark.parametrize("name", LARGE)
def test_against_scipy(race, data, name):
    problem, solutions = problem_of(read_case(data, name)), {}

    def ours():
        solutions["ours"] = decfast.solve_static(problem, workers=1)

    def theirs():
        with in_scipy():
            solutions["theirs"] = decfast.solve_static(problem, workers=1)

    race("networks", name, ours, {"SciPy": theirs}, rounds=1 if problem.A.shape[0] > 6000 else 3)
    assert solutions["ours"].cost == pytest.approx(solutions["theirs"].cost, rel=1e-4)


def test_a_cost_against_pymor(race, data):
    pymor = pytest.importorskip("pymor.basic")
    from pymor.algorithms.lradi import solve_lyap_lrcf
    from pymor.operators.constructions import LowRankOperator, LowRankUpdatedOperator

    pymor.set_log_levels({"pymor": "ERROR"})
    case = read_case(data, "rail-5177")
    problem, K = problem_of(case), case["best_K"]
    G, costs = (K @ problem.C).toarray(), {}

    def ours():
        costs["ours"] = decfast.evaluate(problem, K, workers=1)

    def theirs(is_low_rank):
        """Its residual of 1e-10 gives the cost to about nine digits."""
        A, E = (pymor.NumpyMatrixOperator(sp.csc_matrix(M)) for M in (problem.A, problem.E))
        if is_low_rank:
            feedback = LowRankOperator(*(A.source.from_numpy(problem.B.toarray()), np.eye(len(G))), A.source.from_numpy(G.T))
            F = LowRankUpdatedOperator(A, feedback, 1, 1)
        else:
            F = pymor.NumpyMatrixOperator(sp.csc_matrix(problem.A + problem.B @ K @ problem.C))
        Z = solve_lyap_lrcf(F, E, A.source.from_numpy(problem.Bw.toarray())).to_numpy()
        costs[is_low_rank] = np.vdot(Z, problem.Q @ Z) + np.vdot(G @ Z, problem.R @ (G @ Z))

    peers = {"pyMOR": lambda: theirs(False), "pyMOR, Woodbury": lambda: theirs(True)}
    race("networks", "rail-5177, `evaluate`", ours, peers, rounds=5)
    assert list(costs.values()) == pytest.approx([costs["ours"]] * 3, rel=1e-6)


@pytest.mark.slow
def test_against_the_dense_solver(race):
    problem, solutions = examples.sparse_chain(500), {}
    dense = problem.to_dense()

    def solve(which):
        solutions[which is dense] = decfast.solve_static(which, workers=1)

    race("networks", "a chain of 1,000 states", lambda: solve(problem), {"`Problem`": lambda: solve(dense)}, rounds=3)
    assert decfast.evaluate(dense, solutions[False].K) == pytest.approx(solutions[True].cost, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["chain-10000", "mesh-10082", "plate-9801", "pegase-10686"])
def test_two_threads(race, data, name):
    problem = problem_of(read_case(data, name))
    peers = {"one thread": lambda: decfast.solve_static(problem, workers=1)}
    race("network_threads", name, lambda: decfast.solve_static(problem, workers=2), peers, rounds=3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", EXAMPLES)
def test_growth(benchmark, kind):
    def solve(states):
        return in_own_process(SOLVE.format(EXAMPLES[kind](states)))

    small = np.median([solve(10_000)[0] for _ in range(3)])
    seconds, megabytes = benchmark.pedantic(solve, (100_000,), rounds=1)
    benchmark.extra_info.update(table="network_growth", row=kind, small=small, seconds=seconds, megabytes=megabytes)
