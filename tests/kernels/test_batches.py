import multiprocessing
import os
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl
from support import ignoring_solve_warnings, perturbed_paper, random_problem

import decfast
from decfast import Status, evaluate, solve_static
from decfast._base import cgroups
from decfast._running import threads

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
SOLVERS = {
    "static": solve_static,
    "finite": lambda problem, **options: decfast.solve_finite(problem, 6, **options),
    "forward": lambda problem, **options: decfast.solve_forward(problem, 12, **options),
}


@pytest.fixture(params=SOLVERS)
def solve(request):
    with ignoring_solve_warnings():
        yield SOLVERS[request.param]


def blas_threads():
    return [library["num_threads"] for library in threadpoolctl.threadpool_info() if library["user_api"] == "blas"]


def test_leading_dimensions_broadcast(solve):
    base = perturbed_paper((3, 1))
    weights = np.array([0.1, 1])[:, None, None] * np.eye(4)
    batch = solve(base.replace(R=weights))
    for field in ("cost", "status", "success", "iterations", "residual", "spectral_radius", "lower_bound", "gap"):
        assert getattr(batch, field).shape == (3, 2)
    for i, j in np.ndindex(3, 2):
        alone = solve(base.replace(A=base.A[i, 0], R=weights[j]))
        assert batch[i, j] == alone
        assert np.array_equal(batch.P[i, j], alone.P)
        assert batch.gap[i, j] == alone.gap
    np.testing.assert_allclose(evaluate(batch.problem, batch.K, batch.steps), batch.cost, rtol=1e-12)


@pytest.mark.parametrize("n", [3, 7, 13])
def test_a_member_is_the_same_to_the_bit_anywhere(instruction_set, solve, n):
    base, rng = random_problem(n, n=n), np.random.default_rng(0)
    A = base.A * rng.uniform(0.5, 1.1, (40, 1, 1))
    A[::7] *= 1e200  # these fail, and leave the workspace full of NaN and infinity
    expected = solve(base.replace(A=A), workers=1)
    for workers in (1, 2, 5):
        order = rng.permutation(40)[: 10 * workers]
        assert solve(base.replace(A=A[order]), workers=workers) == expected[order]


def test_a_failed_member_gets_its_status_and_there_is_one_warning():
    problem = decfast.Problem(2, np.array([1, 0, 1, 0]).reshape(4, 1, 1), 1, 1)
    with pytest.warns(decfast.SolveWarning, match="2 UNSTABLE_FIXED_MODE") as caught:
        solution = solve_static(problem)
    assert len(caught) == 1
    assert list(solution.status) == [Status.SOLVED, Status.UNSTABLE_FIXED_MODE] * 2
    assert list(solution.success) == [True, False] * 2
    for field in (solution.K[:, 0, 0], solution.cost, solution.gap, solution.P[:, 0, 0], evaluate(problem, solution.K)):
        assert list(np.isnan(field)) == [False, True] * 2


def test_options_broadcast_too():
    problem = perturbed_paper(())
    starts = np.array([0, -0.1, -0.3])[:, None, None] * np.eye(4)
    np.testing.assert_allclose(solve_static(problem, K0=starts).cost, [solve_static(problem).cost] * 3)


def test_a_batch_of_initial_states():
    states = np.random.default_rng(0).standard_normal((5, 4))
    K, paper = solve_static(perturbed_paper(())).K, decfast.examples.paper()
    assert list(evaluate(paper.replace(x0=states), K, 9)) == [evaluate(paper.replace(x0=x), K, 9) for x in states]


def test_shared_matrices_are_not_copied_for_each_member():
    chain = decfast.examples.chain(20)
    tracemalloc.start()
    problem = chain.replace(A=np.broadcast_to(chain.A, (2000, 40, 40)), x0=np.ones(40))
    costs = evaluate(problem, np.zeros((20, 40)), 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert costs.shape == (2000,)
    assert peak < 2000 * chain.A.nbytes / 20


def test_calls_from_several_threads_agree_and_leave_blas_as_it_was():
    problem = perturbed_paper((300,))
    with threadpoolctl.threadpool_limits(2):
        before, expected = blas_threads(), solve_static(problem)
        with ThreadPoolExecutor(4) as pool:
            assert all(found == expected for found in pool.map(solve_static, [problem] * 12))
        assert blas_threads() == before


def test_blas_is_limited_while_any_call_runs():
    with threadpoolctl.threadpool_limits(2):
        before, first, second = blas_threads(), threads.limit_blas(1), threads.limit_blas(1)
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert 1 in blas_threads()
        second.__exit__(None, None, None)
        assert blas_threads() == before


@needs_fork
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_can_solve_while_its_parent_does():
    problem = perturbed_paper((50,))
    busy = threading.Thread(target=solve_static, args=(perturbed_paper((10_000,)),))
    busy.start()
    try:
        for _ in range(5):
            with multiprocessing.get_context("fork").Pool(1) as pool:
                assert pool.apply_async(solve_static, (problem,)).get(60) == solve_static(problem)
    finally:
        busy.join()


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux's affinity")
def test_the_default_thread_count_follows_the_cpu_affinity(monkeypatch):
    monkeypatch.setattr(cgroups, "cpu_quota", lambda: np.inf)  # test_job_limits.py has the quotas
    allowed = os.sched_getaffinity(0)
    try:
        os.sched_setaffinity(0, {min(allowed)})
        assert threads.worker_count(None) == 1
    finally:
        os.sched_setaffinity(0, allowed)
    assert threads.worker_count(None) == len(allowed)


@pytest.mark.filterwarnings("ignore::decfast.SolveWarning")
def test_a_batch_can_start_from_gains_among_which_some_failed():
    earlier = solve_static(decfast.Problem(2, np.array([1, 0]).reshape(2, 1, 1), 1, 1))
    assert solve_static(earlier.problem.replace(B=np.ones((2, 1, 1))), K0=earlier.K).success.all()


@needs_fork
def test_threads_that_blas_starts_inside_a_kernel_keep_subnormals():
    code = """
import os, numpy as np, scipy.linalg.blas, threadpoolctl, decfast
threadpoolctl.threadpool_limits(2)
problem, tiny = decfast.examples.chain(110), np.full((400, 400), 1e-310)
if os.fork():
    os.wait()
    decfast.evaluate(problem, np.zeros((110, 220)), 3, workers=2)
    print(scipy.linalg.blas.dgemm(1, tiny, np.eye(400)).all(), (tiny / 2).all())
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "True True\n"
