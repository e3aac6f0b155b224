"""A member of a batch is solved in a vector lane or alone, whichever is quicker. Nothing but the speed may show it."""

import numpy as np
import pytest
from hypothesis import given
from support import ignoring_solve_warnings, perturbed_paper, random_continuous, random_problem, seeds

import decfast
from decfast import solve_finite, solve_forward, solve_static
from decfast._kernels.jobs.solvers import FiniteJob, ForwardJob, StaticJob
from decfast._solvers.options import search_options

MEMBERS = 19  # whole packs, and a part of one


def spread_out(problem, seed):
    """Its members differ in their numbers of squares and iterations. Some are unstable, or have other shortcuts."""
    rng = np.random.default_rng(seed)
    changes = {
        "A": problem.A * rng.uniform(0.3, 1.3, (MEMBERS, 1, 1)),
        "R": problem.R * rng.uniform(1, 30, (MEMBERS, 1, 1)),
    }
    factors = rng.standard_normal((MEMBERS, *problem.A.shape)) * (rng.random((MEMBERS, 1, len(problem.A))) < 0.9)
    changes["X0"] = factors @ factors.swapaxes(1, 2)
    changes["S"] = problem.S * (rng.random((MEMBERS, 1, 1)) < 0.9)
    return problem.replace(**changes)


def assert_each_as_alone(solve, problem):
    with ignoring_solve_warnings():
        batch = solve(problem, workers=1)
        assert np.isfinite(batch.cost).any()  # failures alone would agree too
        for index in range(MEMBERS):
            try:
                alone = solve(problem._member((index,), (MEMBERS,)))
            except decfast.SolveError as error:
                alone = error.solution
            assert batch[index] == alone
            assert batch[index].K.tobytes() == alone.K.tobytes()


def sizes(seed):
    return dict(zip("nm", np.random.default_rng(seed).integers(1, [9, 6]).tolist(), strict=True))


@given(seeds)
def test_constant_gains(instruction_set, seed):
    assert_each_as_alone(solve_static, spread_out(random_problem(seed, **sizes(seed)), seed))


@given(seeds)
def test_continuous_plants(instruction_set, seed):
    assert_each_as_alone(solve_static, spread_out(random_continuous(seed, noisy=seed % 4 == 0, **sizes(seed)), seed))


@given(seeds)
def test_shared_entries_discounts_and_options(instruction_set, seed):
    rng, problem = np.random.default_rng(seed), spread_out(random_problem(seed), seed)
    problem = problem.replace(shared=rng.integers(0, 3, problem.structure.shape), discount=rng.uniform(0.8, 1, MEMBERS))
    options = {"tol": 10 ** rng.uniform(-9, -1), "max_iter": int(rng.integers(0, 8))}
    assert_each_as_alone(lambda *problem, **more: solve_static(*problem, **options, **more), problem)


@given(seeds)
def test_schedules(instruction_set, seed):
    problem = spread_out(random_problem(seed, **sizes(seed)), seed).replace(W=1, discount=[None, 0.9][seed % 2])
    options = {"steps": 1 + seed % 23, "max_iter": [5000, 5000, seed % 9][seed % 3]}
    assert_each_as_alone(lambda *problem, **more: solve_finite(*problem, **options, **more), problem)


@given(seeds)
def test_algorithm_1(instruction_set, seed):
    rng, problem = np.random.default_rng(seed), spread_out(random_problem(seed, **sizes(seed)), seed)
    problem = problem.replace(X0=problem.X0 * 10 ** rng.uniform(-5, 4, (MEMBERS, 1, 1)))
    options = {"steps": 9, "iterations": int(rng.integers(1, 120))}
    if seed % 2:
        options |= {"r_bar": rng.uniform(0.5, 2, problem.structure.sum()), "P0": 3, "K0": 0.1 * problem.structure}
    assert_each_as_alone(lambda *problem, **more: solve_forward(*problem, **options, **more), problem)


OPTIONS = search_options(1e-6, 2000, 1e-6, None, 0)
JOBS = {
    StaticJob: (None, OPTIONS),
    FiniteJob: (12, None, OPTIONS),
    ForwardJob: (12, 90, 1.0, None, None, False),
}


@pytest.mark.parametrize("kind", JOBS)
def test_a_failed_member_takes_no_other_out_of_lockstep(instruction_set, kind):
    problem = perturbed_paper((64,)).replace(W=1)
    problem = problem.replace(A=problem.A * np.where(np.arange(64) % 5 == 1, 1e200, 1)[:, None, None])
    job = kind(problem._batch, (64,), *JOBS[kind])
    job.run([np.empty((64, *shape)) for shape in job.output_shapes], 0, 64, lambda *_: None)
    assert job.solved_in_lockstep == (0 if instruction_set == "portable" else 64 - 13)
