import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.signal
from hypothesis import given
from support import (
    ignoring_solve_warnings,
    in_units,
    random_problem,
    relative_error,
    riccati,
    seeds,
    spectral_radius,
    static_cost,
    wild_units,
)

import decfast
from decfast import Problem, Status, evaluate, solve_static
from decfast._analysis import centralized_cost
from decfast._kernels.jobs.solvers import StaticJob
from decfast._solvers.options import search_options

PAPER = decfast.examples.paper().replace(X0=1)
WITH_FIXED_MODE = Problem(
    np.diag([0.5, 1.5, 0.3]), [[1, 0], [1, 0], [0, 1]], 1, 1, C=[[1, 0, 0], [0, 1, 1]], structure=np.eye(2)
)


def test_the_papers_plant(instruction_set):
    solution = solve_static(PAPER)
    assert solution.cost == pytest.approx(14.517064, abs=1e-6)
    assert solution.status is Status.SOLVED
    assert solution.residual <= 1e-6
    assert solution.spectral_radius == pytest.approx(spectral_radius(PAPER.A + PAPER.B @ solution.K))
    assert solution.gap == pytest.approx(solution.cost / np.trace(riccati(PAPER)[0]) - 1)
    assert solution == solve_static(PAPER)


@pytest.mark.parametrize(
    ("problem", "K"),
    [
        (Problem([[1, 0.1], [0, 1]], [0, 1], np.eye(2), 1), [[-0.58908817, -0.71188394]]),
        (Problem([[1, -2], [0, 1]], [1, 1], 2, 1), [[0.28546819, -1.81565854]]),
        (Problem(1, 1, 1, 1), [[-0.61803399]]),
        (Problem([[0, 1], [0, 0]], [0, 1], 1, 1), [[0, 0]]),  # nilpotent
        (Problem(2, 1, 0, 1), [[-1.5]]),  # the cost does not see the unstable mode
        (Problem(2, 1, 1, 0), [[-2]]),  # R = 0: deadbeat
        (Problem([[0, 1e6], [0, 0]], [0, 1], 1, 1), [[0, 0]]),
        (Problem(0.5, 0, 1, 1), [[0]]),  # no input has an effect
    ],
)
@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")
def test_known_gains(problem, K):
    solution = solve_static(problem)
    np.testing.assert_allclose(solution.K, K, atol=1e-8)
    assert solution.cost == pytest.approx(static_cost(problem, np.array(K)), rel=1e-9)


@given(seed=seeds)
def test_a_full_pattern_gives_the_riccati_solution(instruction_set, seed):
    problem = random_problem(seed, radius=1.3).replace(structure=None, C=None, V=None)
    solution, (P, K) = solve_static(problem), riccati(problem)
    assert relative_error(solution.P, P) < 1e-8
    assert relative_error(solution.K, K) < 1e-7
    assert 0 <= solution.gap < 1e-9
    assert centralized_cost(problem, solution.K, None) == pytest.approx(solution.cost, rel=1e-8)


@given(seed=seeds)
def test_the_result_is_a_stable_local_minimum_above_the_bound(instruction_set, seed):
    problem = random_problem(seed, radius=0.98)
    solution = solve_static(problem)
    assert not solution.K[~problem.structure].any()
    assert spectral_radius(problem.A + problem.B @ solution.K @ problem.C) < 1
    assert centralized_cost(problem, solution.K, None) <= solution.cost * (1 + 1e-8)
    assert solution.lower_bound <= solution.cost == pytest.approx(static_cost(problem, solution.K), rel=1e-9)
    nearby = (
        solution.K + 1e-3 * np.random.default_rng(seed).standard_normal((50, *solution.K.shape)) * problem.structure
    )
    assert evaluate(problem, nearby).min() >= solution.cost * (1 - 1e-10)


@pytest.mark.parametrize(("n", "m", "q"), [(12, 6, 8), (20, 14, 16), (100, 3, 5)])
def test_larger_patterns_reach_what_scipy_cannot_improve(n, m, q):
    problem = random_problem(3, n=n, m=m, q=q)
    solution = solve_static(problem)

    def log_cost(free):
        K = np.zeros((m, q))
        K[problem.structure] = free
        return np.log(evaluate(problem, K))

    polished = scipy.optimize.minimize(log_cost, solution.K[problem.structure], options={"maxiter": 3})
    assert solution.cost == pytest.approx(static_cost(problem, solution.K), rel=1e-9)
    assert np.exp(polished.fun) >= solution.cost * (1 - 1e-9)


def test_ten_thousand_gains_need_no_kronecker_matrix():
    problem = decfast.examples.chain(100, controllers=2)
    job = StaticJob(problem._batch, (), None, search_options(1e-6, 100, 0, 0, 0))
    assert job.workspace_bytes < 8 * 10_000**2 / 6
    assert solve_static(problem).cost == pytest.approx(2693.41830, abs=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_a_change_of_units_does_not_change_the_optimum(seed):
    problem, rng = random_problem(seed), np.random.default_rng(seed)
    x, u, y = wild_units(problem, rng, 4)
    scaled = in_units(problem, x, u, y)
    scaled = scaled.replace(**{name: 7e5 * getattr(scaled, name) for name in ("Q", "R", "S", "terminal")})
    # Where a schedule needs many starts, rounding decides between ends whose costs are as close as 1e-7.
    for solve, same in ((solve_static, 1e-8), (lambda problem: decfast.solve_finite(problem, 6, floor=0), 1e-6)):
        before, after = solve(problem), solve(scaled)
        assert after.cost == pytest.approx(7e5 * before.cost, rel=same)
        assert evaluate(problem, after.K / u[:, None] * y, after.steps) == pytest.approx(after.cost / 7e5, rel=1e-8)


@given(seed=seeds)
def test_K0_is_never_made_worse(seed):
    problem, rng = random_problem(seed), np.random.default_rng(seed)
    if seed % 2:  # the floor then optimizes another cost than the one reported
        problem = problem.replace(x0=rng.standard_normal(len(problem.A)), W=None, V=None)
    K0 = solve_static(problem, floor=1e-7).K if seed % 3 else 0.01 * problem.structure
    assert solve_static(problem, K0=K0, floor=0.1).cost <= evaluate(problem, K0)


@pytest.mark.parametrize("dt", [0, 1])
@given(seeds)
def test_without_a_pattern_any_K0_leads_to_the_riccati_gain(dt, seed):
    """Even one that is barely stable, or not at all."""
    rng = np.random.default_rng(seed)
    A, B = rng.standard_normal((4, 4)) / 2, rng.standard_normal((4, 3))
    poles = np.linalg.eigvals(A)
    A = A * (1 - 1e-5) / np.abs(poles).max() if dt else A - (poles.real.max() + 1e-5) * np.eye(4)
    problem = Problem(A, B, 1, 10 ** rng.uniform(-3, 3), dt=dt)
    P = (scipy.linalg.solve_discrete_are if dt else scipy.linalg.solve_continuous_are)(A, B, problem.Q, problem.R)
    for K0 in np.zeros((3, 4)), 5 * rng.standard_normal((3, 4)):
        assert solve_static(problem, K0=K0).cost == pytest.approx(np.trace(P), rel=1e-9)


def test_without_a_pattern_a_step_is_that_of_hewer():
    A, B = PAPER.A, PAPER.B
    problem = Problem(A, B, 1, 1)
    K0 = 0.9 * solve_static(problem).K
    P = scipy.linalg.solve_discrete_lyapunov((A + B @ K0).T, np.eye(4) + K0.T @ K0)
    with ignoring_solve_warnings():
        K = solve_static(problem, K0=K0, max_iter=1).K
    assert relative_error(K, -np.linalg.solve(np.eye(4) + B.T @ P @ B, B.T @ P @ A)) < 1e-12


def test_an_unstable_K0_is_stabilized():
    assert solve_static(PAPER, K0=5.0 * PAPER.structure).cost == pytest.approx(14.517064, abs=1e-6)


def test_a_saddle_point_is_left():
    # With two gains whose product moves the poles, zero is stationary by symmetry and is not a minimum.
    A = np.array([[0.95, 0], [0, 0]])
    problem = Problem(A, np.eye(2), [1, 0.01], 0.01, structure=[[0, 1], [1, 0]])
    assert solve_static(problem, K0=np.zeros((2, 2))).cost < 0.5 * evaluate(problem, np.zeros((2, 2)))


def test_one_initial_state_keeps_away_from_the_edge_of_stability():
    solution = solve_static(decfast.examples.paper())
    assert solution.spectral_radius < 0.99999
    assert 65.0034 < solution.cost < evaluate(solution.problem, solve_static(PAPER).K)


def test_an_unstable_fixed_mode_is_named():
    with pytest.raises(decfast.SolveError, match=r"fixed modes: 1\.5 \(in state x\[1\]\)$") as caught:
        solve_static(WITH_FIXED_MODE)
    assert caught.value.solution.status is Status.UNSTABLE_FIXED_MODE
    assert not caught.value.solution.success
    assert solve_static(WITH_FIXED_MODE.replace(structure=None)).success


def test_a_fixed_mode_on_the_unit_circle_is_not_called_stable():
    with pytest.raises(decfast.SolveError, match=r"fixed modes: 1 \(in state x\[0\]\)$"):
        solve_static(Problem(np.diag([1, 0.5]), [0, 1], 1, 1))


def test_none_found_says_how_close_it_came():
    # A sampled double integrator with its position alone: the poles can be moved, but never inside.
    problem = Problem([[1, 1], [0, 1]], [0.5, 1], 1, 1, C=[1, 0])
    with pytest.raises(decfast.SolveError, match=r"none found.*restarts.*best spectral radius reached was 1") as caught:
        solve_static(problem)
    assert caught.value.solution.status is Status.NONE_FOUND
    assert np.isnan(caught.value.solution.K).all()


@pytest.mark.parametrize(
    ("options", "status"), [({"max_iter": 1}, Status.ITERATION_LIMIT), ({"tol": 1e-30}, Status.NO_PROGRESS)]
)
def test_stopping_short_warns_and_keeps_a_stable_gain(options, status):
    with pytest.warns(decfast.SolveWarning, match="before tol"):
        solution = solve_static(PAPER, **options)
    assert (solution.status, solution.success) == (status, False)
    assert solution.spectral_radius < 1


def test_sensor_noise_needs_process_noise():
    with pytest.raises(ValueError, match="V is given without W"):
        solve_static(PAPER.replace(V=1))


@pytest.mark.parametrize("size", [1e-300, 1e-150, 1e150, 1e300])
@pytest.mark.parametrize("field", ["A", "B", "Q", "R", "X0"])
@pytest.mark.filterwarnings("ignore::decfast.SolveWarning")
def test_extreme_sizes_end_in_a_finite_gain_or_an_error(field, size):
    problem = PAPER.replace(**{field: getattr(PAPER, field) * size})
    for solve in (solve_static, lambda p: decfast.solve_finite(p, 5), lambda p: decfast.solve_forward(p, 5)):
        try:
            solution = solve(problem)
        except decfast.SolveError as error:
            solution = error.solution
        assert np.isfinite(solution.K).all() == np.isfinite(solution.cost)
        assert not solution.success or np.isfinite(solution.cost)
        assert not solution.success or solution.steps or solution.spectral_radius < 1


@pytest.mark.parametrize(("order", "cutoff"), [(5, 0.02), (6, 0.02), (8, 0.05)])
def test_companion_forms_whose_powers_grow_before_they_decay(instruction_set, order, cutoff):
    A, B, C, _ = scipy.signal.tf2ss(*scipy.signal.butter(order, cutoff))
    problem = Problem(A, B, C.T @ C, 1)
    with ignoring_solve_warnings():  # the larger two leave the cost three digits, and say that tol was not reached
        solution = solve_static(problem)

    def by_simulation(K):
        run = decfast.simulate(problem, K, x0=np.eye(order), steps=5000)
        return np.sum((run.x @ C.T) ** 2) + np.sum(run.u**2)

    assert evaluate(problem, np.zeros(order)) == pytest.approx(by_simulation(np.zeros(order)), rel=1e-4)
    assert solution.cost == pytest.approx(by_simulation(solution.K), rel=1e-5 if solution.success else 0.02)
    root = C  # of P, by the Riccati recursion. On ARM64 SciPy's solver gives up on the largest
    for _ in range(1000):
        triangle = np.linalg.qr(np.block([[1, 0 * C], [root @ B, root @ A], [0, C]]), "r")
        root, best = triangle[1:, 1:], -triangle[:1, 1:] / triangle[0, 0]
    assert by_simulation(solution.K) == pytest.approx(by_simulation(best), rel=1e-3)


@pytest.mark.parametrize(
    "start", [{"X0": np.eye(4)}, {"x0": np.array([5.0, 3, 2, 3])}, {"x0": np.array([0.0, 3, 0, 0])}]
)
def test_the_floor_does_not_depend_on_units(start):
    T = np.array([[2.0**10], [1], [2.0**-10], [2.0**20]])
    problem = PAPER.replace(**start)
    moved = {name: T * value * T.T if name == "X0" else T[:, 0] * value for name, value in start.items()}
    scaled = problem.replace(A=T * PAPER.A / T.T, B=T * PAPER.B, Q=1 / T[:, 0] ** 2, terminal=2 / T[:, 0] ** 2, **moved)
    K0 = solve_static(PAPER).K  # one start for both, since with one x0 there are many local minima
    assert solve_static(scaled, K0=K0 / T.T).cost == pytest.approx(solve_static(problem, K0=K0).cost, rel=1e-5)
    schedule = decfast.solve_finite(problem, 8, K0=K0)
    assert decfast.solve_finite(scaled, 8, K0=K0 / T.T).cost == pytest.approx(schedule.cost, rel=1e-5)


def test_with_sensor_noise_alone_a_stable_plant_is_left_alone():
    assert solve_static(Problem(0.9, 1, 1, 1, W=0, V=1)).cost < 1e-9
    assert decfast.solve_finite(Problem(0.9, 1, 1, 1, X0=0, V=1e-3), 10).cost < 1e-9


def test_free_inputs_that_duplicate_each_other_get_modest_gains():
    solution = solve_static(Problem(-2.5, [[-0.55, -0.21]], 1, 0, W=1, V=1))
    assert np.abs(solution.K).max() < 100
    assert solution.cost == pytest.approx(solve_static(Problem(-2.5, 1, 1, 0, W=1, V=1)).cost)
