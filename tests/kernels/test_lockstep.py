"""A member of a batch is solved in a vector lane or alone, whichever is quicker. Nothing but the speed may show it."""

import numpy as np
import pytest
from hypothesis import given
from support import ignoring_solve_warnings, perturbed_paper, random_continuous, random_problem, seeds

import decfast
from decfast import solve_finite, solve_forward, solve_robust, solve_static
from decfast._kernels.jobs.solvers import FiniteJob, ForwardJob, RobustJob, StaticJob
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


def assert_each_as_alone(solve, problem, K0=None):
    with ignoring_solve_warnings():
        batch = solve(problem, workers=1, **({} if K0 is None else {"K0": K0}))
        assert np.isfinite(batch.cost).any()  # failures alone would agree too
        for index in range(MEMBERS):
            try:
                alone = solve(
                    problem._member((index,), problem.batch_shape), **({} if K0 is None else {"K0": K0[index]})
                )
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


def either_time_base(seed):
    return (random_continuous if seed % 2 else random_problem)(seed, **sizes(seed))


def some_bounds(problem, seed):
    """Each member's own: some fix an entry, some are on one side only, and some are far away."""
    rng, shape = np.random.default_rng(seed), (MEMBERS, *problem.structure.shape)
    widths = [0, 0.05, 0.3, 1, np.inf if seed % 3 else 1]
    return tuple(sign * rng.choice(widths, shape, p=[0.1, 0.1, 0.2, 0.3, 0.3]) for sign in (-1, 1))


@given(seeds)
def test_bounds(instruction_set, seed):
    problem = spread_out(either_time_base(seed), seed)
    shared = np.random.default_rng(seed).integers(0, 3, problem.structure.shape) if seed % 5 == 0 else None
    assert_each_as_alone(solve_static, problem.replace(bounds=some_bounds(problem, seed), shared=shared))


@given(seeds)
def test_integral_action(instruction_set, seed):
    rng, tank = np.random.default_rng(seed), decfast.examples.quadruple_tank()
    tank = tank.replace(
        B=tank.B * rng.uniform(0.5, 2, (MEMBERS, 4, 2)), R=10 ** rng.uniform(-2, 1, (MEMBERS, 1, 1)) * tank.R
    )
    assert_each_as_alone(solve_static, tank.with_dynamics(integrate=True, integral_weight=10 ** rng.uniform(-3, 0)))


@given(seeds)
def test_no_pattern(instruction_set, seed):
    plant = either_time_base(seed)
    problem = spread_out(decfast.Problem(plant.A, plant.B, plant.Q, plant.R, S=plant.S, dt=plant.dt), seed)
    assert_each_as_alone(solve_static, problem.replace(bounds=some_bounds(problem, seed) if seed % 4 == 0 else None))


@given(seeds)
def test_given_starts(instruction_set, seed):
    """Some are the optimum already, and some are unstable."""
    rng, problem = np.random.default_rng(seed), spread_out(either_time_base(seed), seed)
    problem = problem.replace(bounds=some_bounds(problem, seed) if seed % 4 == 0 else None)
    with ignoring_solve_warnings():
        K0 = np.nan_to_num(solve_static(problem).K) * rng.choice([1, 1 + 1e-7, 0.9, 0.5, -3], (MEMBERS, 1, 1))
    assert_each_as_alone(solve_static, problem, K0)


@given(seeds)
def test_families(instruction_set, seed):
    rng, problem, plants = np.random.default_rng(seed), either_time_base(seed), 1 + seed % 11
    A = (
        problem.A
        * rng.uniform(0.3, 1.1, (MEMBERS, 1, 1, 1))
        * rng.uniform(0.9, 1.1, (MEMBERS, plants, *problem.A.shape))
    )
    bounds = tuple(side[:, None] for side in some_bounds(problem, seed)) if seed % 4 == 0 else None
    family = problem.replace(A=A, S=problem.S * (rng.random((MEMBERS, plants, 1, 1)) < 0.99), bounds=bounds)
    weights = np.append(rng.integers(0, 4, plants - 1), 1)
    K0 = np.zeros((MEMBERS, *problem.structure.shape)) if seed % 3 == 0 else None
    assert_each_as_alone(lambda *problem, **more: solve_robust(*problem, weights=weights, **more), family, K0)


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
    assert members_in_lockstep(kind, problem, *JOBS[kind]) == (0 if instruction_set == "portable" else 64 - 13)


def members_in_lockstep(kind, problem, *arguments):
    job = kind(problem._batch, (64,), *arguments)
    job.run([np.empty((64, *shape)) for shape in job.output_shapes], 0, 64, lambda *_: None)
    return job.solved_in_lockstep


def test_the_usual_sweeps_are_solved_in_lockstep(instruction_set):
    paper, tank = perturbed_paper((64,)).replace(X0=1), decfast.examples.quadruple_tank()
    loops = tank.replace(R=np.logspace(-1, 1, 64)[:, None, None] * tank.R).with_dynamics(integrate=True)
    family = perturbed_paper((64, 5)).replace(X0=1)
    counts = [
        members_in_lockstep(StaticJob, paper.replace(bounds=(-0.7, 0.7)), None, OPTIONS),
        members_in_lockstep(StaticJob, loops, None, OPTIONS),
        members_in_lockstep(StaticJob, decfast.Problem(paper.A, paper.B, 1, 1), None, OPTIONS),
        members_in_lockstep(StaticJob, paper, solve_static(paper).K[0], OPTIONS),
        members_in_lockstep(RobustJob, family, None, OPTIONS, True, np.full(5, 0.2), False),
    ]
    assert max(counts) == 0 if instruction_set == "portable" else min(counts) >= 56
