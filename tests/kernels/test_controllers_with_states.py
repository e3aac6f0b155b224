import pickle

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from support import random_continuous, random_problem, riccati, seeds, static_cost

import decfast
from decfast import Problem, simulate, solve_static

TANK = decfast.examples.quadruple_tank()
TWO_LAGS = Problem([[-1, 0.4], [0.3, -2]], np.eye(2), 1, 0.1, structure=np.eye(2), dt=0)
# A controller with a state more than it needs has a flat cost, on which the last digits of a descent are lost.
redundant_states = pytest.mark.filterwarnings("ignore:the cost stopped falling:decfast.SolveWarning")


def noisy(make, seed):
    return make(seed).replace(W=1, V=0.3)


def lqg_cost(plant):
    (P, K), A, C = riccati(plant), plant.A, plant.C
    if plant.dt == 0:
        error = scipy.linalg.solve_continuous_are(A.T, C.T, plant.W, plant.V)
        return np.trace(P @ plant.W) + np.trace(K.T @ plant.R @ K @ error)
    prior = scipy.linalg.solve_discrete_are(A.T, C.T, plant.W, plant.V)
    error = prior - prior @ C.T @ np.linalg.solve(C @ prior @ C.T + plant.V, C @ prior)
    return np.trace(P @ plant.W) + np.trace(K.T @ (plant.R + plant.B.T @ P @ plant.B) @ K @ error)


@pytest.mark.parametrize("make", [random_problem, random_continuous])
@settings(max_examples=20)
@given(seed=seeds)
def test_at_full_order_the_cost_is_lqgs(make, seed):
    plant = noisy(make, seed).replace(structure=None)
    solution = solve_static(plant.with_dynamics(len(plant.A) + seed % 2))
    assert solution.cost == pytest.approx(lqg_cost(plant), rel=1e-8)
    assert solution.gap < 1e-8


@redundant_states
@pytest.mark.parametrize("dt", [0, 0.3])
@pytest.mark.parametrize("discount", [None, 0.7])
def test_the_search_finds_lqg_too_where_it_is_not_told(dt, discount):
    plant = Problem([[0, 1], [-1, 0.2]], [0, 1], 1, 1, C=[1, 0], W=1, V=0.1, dt=0, discount=discount)
    problem = (plant.discretize(dt) if dt else plant).with_dynamics(2)
    told, searched = solve_static(problem, max_iter=0), solve_static(problem.replace(bounds=(-1e9, 1e9)))
    assert searched.cost == pytest.approx(told.cost, rel=1e-8)


@redundant_states
@pytest.mark.parametrize("make", [random_problem, random_continuous])
@settings(max_examples=10)
@given(seed=seeds)
def test_a_higher_order_never_costs_more_and_lqg_is_a_bound(make, seed):
    plant = noisy(make, seed)
    first, second = (solve_static(plant.with_dynamics(order), tol=1e-4) for order in (1, 2))
    assert first.cost == pytest.approx(static_cost(first.problem, first.K), rel=1e-7)
    assert first.lower_bound == pytest.approx(lqg_cost(plant), rel=1e-7)
    assert first.lower_bound * (1 - 1e-9) <= second.cost <= first.cost * (1 + 1e-9)
    if plant.dt:
        assert first.cost <= solve_static(plant, tol=1e-4).cost * (1 + 1e-9)


@pytest.mark.parametrize("dt", [0, 0.05])
def test_one_state_stabilizes_what_no_constant_gain_can(dt):
    pendulum = Problem([[0, 1], [9.8, 0]], [0, 1], 1, 1, C=[1, 0], W=1, V=0.01, dt=0)
    solution = solve_static((pendulum.discretize(dt) if dt else pendulum).with_dynamics(order=1 if dt else 2))
    assert solution.decay_rate > 0.1


def test_the_layout_of_the_gain():
    problem = TWO_LAGS.discretize(0.5).with_dynamics([1, 0], integrate=[1], integral_weight=3)
    assert problem.structure.astype(int).tolist() == [[1, 0, 0, 1], [0, 1, 1, 0], [0, 1, 1, 0], [1, 0, 0, 1]]
    assert (np.diag(problem.Q).tolist(), np.diag(problem.X0).tolist()) == ([1, 1, 3, 0], [1, 1, 1, 0])
    assert solve_static(problem, tol=1e-4).K[2].tolist() == [0, 0.5, 1, 0]
    assert not TWO_LAGS.replace(W=1, V=[1, 0]).with_dynamics(1).structure[0, 0]
    assert TWO_LAGS.with_dynamics() == TWO_LAGS


@pytest.mark.parametrize("plant", [TANK, TWO_LAGS, TWO_LAGS.replace(W=1, V=0.1), TANK.replace(dt=True, decay=0.012)])
@pytest.mark.filterwarnings("ignore:V is white noise")
def test_pi_follows_set_points_with_no_steady_error(plant):
    solution = solve_static(plant.with_dynamics(integrate=True))
    run = simulate(solution.problem, solution.K, setpoint=[1, -2], duration=30 / solution.decay_rate)
    np.testing.assert_allclose(run.y[-1], [1, -2], atol=1e-8)
    assert (run.x.shape[1], run.u.shape[1], run.z.shape[1]) == (len(plant.A), 2, 2)
    assert 0 < solution.lower_bound < solution.cost
    control = pytest.importorskip("control")
    np.testing.assert_allclose(control.dcgain(solution.closed_loop(setpoint=True)), np.eye(2), atol=1e-10)


@pytest.mark.parametrize("plant", [TANK.replace(V=0.1, W=1), TWO_LAGS.replace(W=1, V=0.1)])
def test_the_controller_closes_the_real_plants_loop(plant):
    control = pytest.importorskip("control")
    solution = solve_static(plant.with_dynamics(1, integrate=[0]), tol=1e-4)
    closed = control.feedback(control.ss(plant.A, plant.B, plant.C, 0, plant.dt), solution.controller(), sign=1)
    for name in "ABCD":
        np.testing.assert_allclose(getattr(closed, name), getattr(solution.closed_loop(), name), atol=1e-9)
    run = simulate(solution.problem, solution.K, x0=np.ones(len(plant.A)), steps=20, duration=None if plant.dt else 2)
    expected = control.initial_response(closed, run.t, [*np.ones(len(plant.A)), 0, 0, 0]).states.T
    np.testing.assert_allclose(np.hstack([run.x, run.z]), expected, atol=1e-9)


def test_new_bounds_leave_the_integrators_as_they_are():
    problem = TWO_LAGS.with_dynamics(integrate=True)
    solution = solve_static(problem.replace(bounds=(-0.5, 0.5)))
    assert np.abs(solution.K[:2]).max() == 0.5
    assert solution.K[2:].tolist() == [[1, 0, 0, 0], [0, 1, 0, 0]]
    assert problem.replace(bounds=None) == problem


def test_controllers_that_share_their_gains_share_their_dynamics():
    plant = TWO_LAGS.replace(shared=np.eye(2), W=1, V=0.1, bounds=(-9, 9), decay=0.5)
    solution = solve_static(plant.with_dynamics(1, integrate=True))
    first, second = (solution.K[np.ix_(own, own)] for own in ([0, 2, 4], [1, 3, 5]))
    assert np.array_equal(first, second)
    assert solution.decay_rate >= 0.5


@redundant_states
def test_batches_files_and_pickles_keep_the_controllers_states(tmp_path):
    plants = TWO_LAGS.replace(A=np.array([1, 2])[:, None, None] * TWO_LAGS.A, W=1, V=0.1)
    batch = solve_static(plants.with_dynamics(1, integrate=[0]))
    alone = solve_static(plants.replace(A=plants.A[1]).with_dynamics(1, integrate=[0]))
    assert batch[1] == alone == pickle.loads(pickle.dumps(alone))
    assert batch.lower_bound[1] == alone.lower_bound
    for suffix in (".mat", ".npz", ".json"):
        alone.save(tmp_path / f"saved{suffix}")
        assert solve_static(decfast.load(tmp_path / f"saved{suffix}").problem) == alone
    pytest.importorskip("xarray")
    result = decfast.sweep(
        lambda i: plants.replace(A=plants.A[i]).with_dynamics(1, integrate=[0]), {"i": [0, 1]}, progress=False
    )
    assert np.array_equal(result.cost, batch.cost)


@redundant_states
def test_a_member_without_an_lqg_controller_spoils_no_other():
    plants = Problem(-1, 1, 1, 1, W=1, V=np.array([0.1, 0])[:, None, None], dt=0).with_dynamics(1)
    batch = solve_static(plants, tol=1e-3)
    assert batch[0] == solve_static(batch[0].problem, tol=1e-3)
    assert batch.cost[1] < batch.cost[0]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: TWO_LAGS.with_dynamics([1, 1, 1]), "each of the 2 controllers"),
        (lambda: TWO_LAGS.with_dynamics(-1), "order must be"),
        (lambda: TWO_LAGS.with_dynamics(15_000), "limit"),
        (lambda: TWO_LAGS.with_dynamics(integrate=[2]), "integrate holds 2"),
        (lambda: TWO_LAGS.with_dynamics(integrate=[0, 0]), "twice"),
        (lambda: TWO_LAGS.with_dynamics(integrate=True, integral_weight=0), "integral_weight"),
        (lambda: TWO_LAGS.with_dynamics(1).with_dynamics(1), "once"),
        (lambda: TWO_LAGS.with_dynamics(1).discretize(0.1), r"discretize\(dt\).with_dynamics"),
        (lambda: TWO_LAGS.replace(W=1, V=1, bounds=(1, 2)).with_dynamics(1), "bounds and V contradict"),
        (lambda: decfast.solve_finite(TANK.with_dynamics(integrate=True), 3), "cannot honour `integrate`"),
    ],
)
def test_what_does_not_fit_is_explained(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_more_integrators_than_inputs_cannot_settle():
    with pytest.raises(decfast.SolveError, match="Each integrator needs an input"):
        solve_static(Problem(TWO_LAGS.A, [1, 1], 1, 1, dt=0).with_dynamics(integrate=True))


def test_an_idle_state_is_woken_though_the_static_gain_is_near_the_bound():
    B = np.array([-1.7, 0.9])
    problem = Problem([[-0.6, -1.1], [0.4, 0]], B, 1, 1, C=[1.1, -2.3], X0=np.outer(B, B), dt=0).with_dynamics(1)
    solution = solve_static(problem)
    assert solution.success
    assert solution.cost == pytest.approx(solve_static(problem, restarts=20).cost, rel=1e-6)
