import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from hypothesis import given
from support import exact_static_cost, random_continuous, relative_error, riccati, seeds, static_cost

import decfast
from decfast import Problem, Status, evaluate, simulate, solve_static

CARTS = Problem(
    [[0, 1, 0, 0], [-1, 0, 1, 0], [0, 0, 0, 1], [1, 0, -1, 0]],
    [[0, 0], [1, 0], [0, 0], [0, 1]],
    1,
    0.1,
    structure=decfast.blocks([1, 1], [2, 2]),
    dt=0,
)


def test_the_double_integrator():
    solution = solve_static(Problem([[0, 1], [0, 0]], [0, 1], 1, 1, dt=0))
    np.testing.assert_allclose(solution.K, [[-1, -np.sqrt(3)]])
    np.testing.assert_allclose(solution.poles, [-np.sqrt(0.75) + 0.5j, -np.sqrt(0.75) - 0.5j])
    assert solution.decay_rate == pytest.approx(np.sqrt(0.75))
    assert "time        continuous" in repr(solution)
    with pytest.raises(ValueError, match="decay_rate"):
        _ = solution.spectral_radius


@given(seed=seeds)
def test_a_full_pattern_gives_the_riccati_solution(instruction_set, seed):
    problem = random_continuous(seed, abscissa=0.4).replace(structure=None, C=None)
    solution, (P, K) = solve_static(problem), riccati(problem)
    assert relative_error(solution.P, P) < 1e-8
    assert relative_error(solution.K, K) < 1e-7
    assert 0 <= solution.gap < 1e-8


@given(seed=seeds)
def test_the_result_is_a_local_minimum_above_the_bound(seed):
    problem = random_continuous(seed, abscissa=-0.05)
    solution = solve_static(problem)
    assert 0 < solution.lower_bound <= solution.cost == pytest.approx(static_cost(problem, solution.K), rel=1e-9)
    steps = np.random.default_rng(seed).standard_normal((50, *solution.K.shape)) * problem.structure
    assert evaluate(problem, solution.K + 1e-3 * steps).min() >= solution.cost * (1 - 1e-10)
    F, source = problem.A + problem.B @ solution.K @ problem.C, problem.X0 if problem.W is None else problem.W
    assert relative_error(solution.X, scipy.linalg.solve_continuous_lyapunov(F, -source)) < 1e-9


@pytest.mark.parametrize("speed", [1e-9, 1e-3, 60, 1e9])
@pytest.mark.parametrize("seed", range(6))
def test_the_unit_of_time_changes_only_the_scale(seed, speed):
    problem = random_continuous(seed, abscissa=0.05 if seed % 2 else -0.1).replace(W=None)
    if seed >= 4:
        problem = problem.replace(x0=np.eye(len(problem.A))[0])
    before, after = (solve_static(problem.replace(A=s * problem.A, B=s * problem.B)) for s in (1, speed))
    assert after.cost * speed == pytest.approx(before.cost, rel=1e-7)
    assert after.decay_rate == pytest.approx(speed * before.decay_rate, rel=1e-3)
    assert evaluate(problem, after.K) == pytest.approx(before.cost, rel=1e-7)


@pytest.mark.parametrize("decades", [4, 8, 11])
def test_a_stiff_plant_keeps_its_digits(decades):
    rng = np.random.default_rng(decades)
    T = np.linalg.qr(rng.standard_normal((5, 5)))[0]
    A = T @ np.diag(-np.logspace(-decades / 2, decades / 2, 5)) @ T.T
    problem = Problem(A, rng.standard_normal((5, 2)), 1, 1, C=rng.standard_normal((2, 5)), structure=np.eye(2), dt=0)
    assert evaluate(problem, np.zeros((2, 2))) == pytest.approx(exact_static_cost(problem, np.zeros((2, 2))), rel=1e-7)
    solution = solve_static(problem, tol=1e-4)
    assert solution.cost == pytest.approx(exact_static_cost(problem, solution.K), rel=1e-7)


@pytest.mark.parametrize("A", [0, 1e-9, [[0, 3], [-3, 0]], [[0, 1], [0, 0]], [[-0.3, 0.1], [0.3, -0.1]]])
def test_a_loop_that_is_not_stable_costs_infinity(A):
    n = len(np.atleast_2d(A))
    assert evaluate(Problem(A, np.ones(n), 0, 1, dt=0), np.zeros((1, n))) == np.inf


def test_failures_speak_of_real_parts():
    with pytest.raises(decfast.SolveError, match="largest real part of a pole reached"):
        solve_static(Problem([[0, 1], [0, 0]], [0, 1], 1, 1, C=[1, 0], dt=0))
    with pytest.raises(decfast.SolveError, match=r"modes: 0.5 \(in state x\[1\]\)$"):
        solve_static(Problem(np.diag([-3, 0.5, 1]), [0, 0, 1], 1, 1, dt=0))


def test_white_sensor_noise_cannot_reach_a_weighted_input():
    noisy = CARTS.replace(W=1, V=0.1)
    for call in (lambda: solve_static(noisy), lambda: evaluate(noisy, -1.0 * CARTS.structure)):
        with pytest.raises(ValueError, match="with_dynamics"):
            call()


@pytest.mark.parametrize(
    "call", [decfast.solve_finite, decfast.solve_forward, lambda p, n: evaluate(p, np.zeros((2, 4)), n)]
)
def test_a_schedule_needs_steps(call):
    with pytest.raises(ValueError, match="discretize"):
        call(CARTS, 5)


def test_a_batch_gives_each_member_its_own_result():
    batch = CARTS.replace(A=np.array([0.5, 1, 2])[:, None, None] * CARTS.A)
    solution = solve_static(batch)
    assert all(solution[i] == solve_static(CARTS.replace(A=batch.A[i])) for i in range(3))
    assert list(solution.decay_rate) == [solution[i].decay_rate for i in range(3)]
    assert (solution.status == Status.SOLVED).all()


def test_simulation_follows_the_differential_equation():
    solution, x0 = solve_static(CARTS), [1, 0, -1, 0.5]
    run = simulate(CARTS, solution.K, x0=x0, duration=3, steps=30)
    F = CARTS.A + CARTS.B @ solution.K
    expected = scipy.integrate.solve_ivp(lambda _, x: F @ x, (0, 3), x0, t_eval=run.t, rtol=1e-11, atol=1e-12).y.T
    np.testing.assert_allclose(run.x, expected, atol=1e-9)
    np.testing.assert_allclose(run.u, run.x[:-1] @ solution.K.T, atol=1e-14)
    assert simulate(CARTS, solution.K, x0=x0).t[-1] == pytest.approx(np.log(100) / solution.decay_rate)


def test_simulated_noise_has_the_steady_covariance_at_any_spacing():
    solution = solve_static(CARTS.replace(W=[0, 1, 0, 2]))
    x = simulate(solution.problem, solution.K, duration=100_000, steps=50_000, rng=0).x
    assert relative_error(np.cov(x.T), solution.X) < 0.03
