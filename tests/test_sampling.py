import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from hypothesis import given, settings
from support import random_continuous, relative_error, seeds

from decfast import Problem, evaluate, simulate, solve_static


@pytest.mark.parametrize("discount", [None, 0.6])
@settings(max_examples=8)
@given(seed=seeds)
def test_the_exact_cost_is_the_integral_along_the_real_trajectory(discount, seed):
    problem, dt, rng = random_continuous(seed, abscissa=0.2), 0.4, np.random.default_rng(seed)
    problem = problem.replace(x0=rng.standard_normal(len(problem.A)), W=None, discount=discount)
    gains = 0.3 * rng.standard_normal((3, *problem.structure.shape))

    def motion(t, state, u):
        x = state[:-1]
        stage = x @ problem.Q @ x + 2 * x @ problem.S @ u + u @ problem.R @ u
        return [*(problem.A @ x + problem.B @ u), (discount or 1) ** t * stage]

    state = np.append(problem.x0, 0)
    for k, K in enumerate(gains):
        held = (K @ problem.C @ state[:-1],)
        state = scipy.integrate.solve_ivp(motion, (k * dt, (k + 1) * dt), state, args=held, rtol=1e-11, atol=1e-13).y[
            :, -1
        ]
    expected = state[-1] + (discount or 1) ** (3 * dt) * state[:-1] @ problem.terminal @ state[:-1]
    assert evaluate(problem.discretize(dt, exact=True), gains, 3) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("W", [None, 1])
@pytest.mark.parametrize("seed", range(4))
def test_the_exact_cost_tends_to_the_continuous_one(seed, W):
    problem = random_continuous(seed).replace(W=W)
    continuous = solve_static(problem).cost
    coarse, fine = (solve_static(problem.discretize(dt, exact=True)).cost / (dt if W else 1) for dt in (1e-2, 1e-4))
    assert abs(fine - continuous) < 0.05 * abs(coarse - continuous) < 0.005 * continuous


def test_sampled_noise_leaves_the_steady_covariance_as_it_is():
    problem = random_continuous(3).replace(W=1, V=0.5)
    sampled = problem.discretize(0.7, exact=True)
    expected = scipy.linalg.solve_continuous_lyapunov(problem.A, -problem.W)
    assert relative_error(scipy.linalg.solve_discrete_lyapunov(sampled.A, sampled.W), expected) < 1e-12
    np.testing.assert_allclose(sampled.V, problem.V / 0.7)


def test_a_fast_pole_does_not_swamp_the_integral():
    sampled = Problem(np.diag([-1e6, -1]), [1e6, 1], 1, 1, W=1, dt=0).discretize(1, exact=True)
    np.testing.assert_allclose(np.diag(sampled.Q), [0.5e-6, (1 - np.exp(-2)) / 2], rtol=1e-9)
    np.testing.assert_allclose(sampled.W, sampled.Q, rtol=1e-9)


def test_members_of_a_batch_are_sampled_as_they_are_alone():
    problem = random_continuous(1).replace(W=1)
    speeds, discounts = np.array([0.01, 1, 300]), np.array([0.5, 0.9, 1])
    batch = problem.replace(A=speeds[:, None, None] * problem.A, discount=discounts).discretize(0.1, exact=True)
    for i in range(3):
        alone = problem.replace(A=speeds[i] * problem.A, discount=discounts[i]).discretize(0.1, exact=True)
        assert batch._member((i,), (3,)) == alone


def test_the_default_keeps_the_weights():
    problem = random_continuous(2).replace(W=1, discount=0.25)
    sampled = problem.discretize(0.5)
    assert sampled == problem.replace(A=sampled.A, B=sampled.B, dt=0.5, discount=0.5)
    run = simulate(sampled, np.zeros(problem.structure.shape), x0=np.ones(len(problem.A)), duration=2)
    assert list(run.t) == [0, 0.5, 1, 1.5, 2]
