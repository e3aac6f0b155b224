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
    from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
    from pymor.solvers.matrix_equations.equations import LyapunovEquation

    pymor.set_log_levels({"pymor": "ERROR"})
    case = read_case(data, "rail-5177")
    problem, K = problem_of(case), case["best_K"]

    def ours():
        return decfast.evaluate(problem, K, workers=1)

    def theirs():
        """Projection shifts, a low-rank update for B K C, and minimum degree were each slower."""
        G = K @ problem.C
        F, E = (pymor.NumpyMatrixOperator(sp.csc_matrix(M)) for M in (problem.A + problem.B @ G, problem.E))
        equation = LyapunovEquation(F, E, F.source.from_numpy(problem.Bw.toarray()))
        Z = equation.solve_lr(ADILyapunovSolver(adi_shifts="wachspress_shifts")).to_numpy()
        return np.vdot(Z, problem.Q @ Z) + np.vdot(G @ Z, problem.R @ (G @ Z))

    assert ours() == pytest.approx(theirs(), rel=1e-9)
    race("networks", "rail-5177, `evaluate`", ours, {"pyMOR": theirs}, rounds=5)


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
