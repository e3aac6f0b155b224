"""Dead times, and lists of systems, against exact frequency responses."""

import pickle

import numpy as np
import pytest
from scipy import signal

import decfast
from decfast import PID, Problem, SolveWarning, solve_robust, solve_static
from decfast._transfer.pade import pade_line

control = pytest.importorskip("control")
s = control.tf("s")
LAGS = control.tf([[[2], [1]], [[-1], [3]]], [[[5, 1], [4, 1]], [[3, 1], [6, 1]]])


def response(problem, point):
    return problem.C @ np.linalg.solve(point * np.eye(problem.A.shape[-1]) - problem.A, problem.B)


@pytest.mark.parametrize("order", [2, 4, 12, 40])
def test_a_line_is_a_balanced_all_pass(order):
    A, b, c = pade_line(order)
    assert np.abs(A + A.T + np.outer(b, b)).max() < 1e-12 * np.abs(A).max()
    point = 0.2j * order
    assert 1 + c @ np.linalg.solve(point * np.eye(order) - A, b) == pytest.approx(np.exp(-point), abs=1e-4)


@pytest.mark.parametrize(
    ("delays", "lines"), [(1, 2), ([1, 0], 1), ([[1, 1], [3, 3]], 3), ([[1, 3], [7, 3]], 3), ([[1, 2], [5, 3]], 4)]
)
def test_each_path_has_its_delay_and_lines_are_shared(delays, lines):
    problem = Problem.from_system(LAGS, 1, 1, delays=delays)
    assert len(problem.A) == 4 + 4 * lines
    assert response(problem, 0.1j) == pytest.approx(LAGS(0.1j) * np.exp(-0.1j * np.array(delays)), rel=1e-7)


@pytest.mark.parametrize("side", ["row", "column"])
def test_an_integrator_that_paths_share_is_one_state(side):
    plant = control.combine_tf([[1 / s, 1 / (s + 1)], [0.5 / s, -2 / (2 * s + 1)]])
    plant = plant if side == "column" else control.combine_tf([[plant[j, i] for j in range(2)] for i in range(2)])
    problem = Problem.from_system(plant, 1, 0.1, delays=[[0.2, 0.5], [0.9, 0.3]], structure=np.eye(2), sensitivity=1.6)
    assert (np.abs(np.linalg.eigvals(problem.A)) < 1e-9).sum() == 1
    assert solve_static(problem.with_pid()).success


def test_whole_steps_are_exact():
    plant = control.tf([[[1], [2]], [[3], [4]]], [[[1, -0.5], [1, -0.6]], [[1, -0.7], [1, -0.8]]], 0.1)
    steps, z = np.array([[1, 3], [7, 0]]), np.exp(2j)
    assert response(Problem.from_system(plant, 1, 1, delays=0.1 * steps), z) == pytest.approx(plant(z) / z**steps)
    with pytest.raises(ValueError, match=r"delays holds 0\.25, which is not a whole number"):
        Problem.from_system(plant, 1, 1, delays=0.25)


@pytest.mark.parametrize(
    ("delays", "words"), [(-1, "negative"), ([1, 2, 3], "delays has shape"), (np.nan, "delays"), ("long", "delays")]
)
def test_bad_delays_are_refused(delays, words):
    with pytest.raises((ValueError, TypeError), match=words):
        Problem.from_system(LAGS, 1, 1, delays=delays)


@pytest.mark.parametrize("make", [control.ss, signal.StateSpace])
def test_the_cost_of_a_delayed_integrator_is_the_known_one(make):
    """dx/dt = -k x(t - L) from x = 1 has the integral of x^2 (1 + sin kL) / (2 k cos kL)."""
    problem = Problem.from_system(make(0, 1, 1, 0), Q=1, R=0, delays=2)
    for k in (0.1, 0.5, 0.77):
        exact = (1 + np.sin(2 * k)) / (2 * k * np.cos(2 * k))
        assert decfast.evaluate(problem, -k) == pytest.approx(exact, rel=0.005)
        assert decfast.evaluate(problem.replace(Q=2, X0=3), -k) == pytest.approx(6 * exact, rel=0.005)
    assert decfast.margins(problem, -0.1).gain[0, 1] == pytest.approx(np.pi / 0.4, rel=0.005)
    assert solve_static(problem).K.item() == pytest.approx(-0.739085 / 2, rel=0.005)  # where kL = cos kL


@pytest.mark.parametrize("dt", [0, 0.5])
def test_a_simulation_starts_from_the_systems_own_states(dt):
    problem = Problem.from_system(control.ss(-0.5 * np.eye(2), [[1], [2]], [[1, 1]], 0, dt), 1, 1, delays=1)
    for own, K in ((problem, -0.1), (problem.with_pid(), PID(0.1, 0.1))):
        start = decfast.simulate(own, K, x0=[3, 4]).x[0]
        assert start.tolist() == [3, 4] + [0] * (len(problem.A) - 2)


def test_a_sharp_peak_between_the_grids_points_is_seen():
    plant, w = 1 / (0.02 * s + 1), np.linspace(1e-3, 200, 400_000)
    problem = Problem.from_system(plant, 1, 0, delays=4).with_pid(0.3)
    loop = (0.2 + 0.1 / (1j * w) + 0.17j * w / (0.3j * w + 1)) * plant(1j * w) * np.exp(-4j * w)
    found = decfast.margins(problem, PID(0.2, 0.1, 0.17)).sensitivity.item()
    assert found == pytest.approx(np.abs(1 / (1 + loop)).max(), rel=0.01)


def test_a_resonance_far_above_the_bandwidth_raises_the_order():
    plant, w = 25 / (s**2 + 0.5 * s + 25) / (s + 1), np.linspace(1e-3, 20, 100_000)
    loop = (0.3 + 0.1 / (1j * w)) * plant(1j * w) * np.exp(-3j * w)
    found = decfast.margins(Problem.from_system(plant, 1, 0, delays=3).with_pid(), PID(0.3, 0.1))
    assert found.sensitivity.item() == pytest.approx(np.abs(1 / (1 + loop)).max(), rel=0.01)


def test_a_delay_that_no_order_follows_gives_a_warning():
    problem = Problem.from_system(1e4 * s / (s**2 + 100 * s + 1e6) / 100, 1, 0, delays=3)
    with pytest.warns(SolveWarning, match="dead times"):
        decfast.margins(problem, -0.8)


def test_a_list_of_plants_of_different_orders_is_a_family():
    plants, delays = [1 / (4 * s + 1), 1.5 / (2 * s + 1) ** 3, 0.8 / (s + 1) / (5 * s + 1)], [1, 0, 2]
    family = Problem.from_system(plants, 1, 0, delays=delays, sensitivity=1.6).with_pid(0.2)
    solution = solve_robust(family, worst=True)
    assert solution.success
    for plant, delay, cost in zip(plants, delays, solution.costs, strict=True):
        alone = Problem.from_system(plant, 1, 0, delays=delay).with_pid(0.2)
        assert decfast.evaluate(alone, solution.pid) == pytest.approx(cost, rel=0.005)
        assert decfast.margins(alone, solution.pid).sensitivity.item() < 1.61
    assert "member" in repr(solve_static(family).pid)
    states = Problem.from_system([control.ss(plant) for plant in plants], 1, 1, delays=delays)
    assert solve_robust(states).success


def test_a_list_that_does_not_agree_is_refused():
    with pytest.raises(ValueError, match="differ in their inputs"):
        Problem.from_system([LAGS, 1 / s], 1, 1)
    with pytest.raises(ValueError, match="could be for all 2 systems"):
        Problem.from_system([LAGS, LAGS], 1, 1, delays=[1, 2])


def test_sampling_follows_a_fraction_of_a_step():
    sampled = Problem.from_system(1 / (s + 1), 1, 1, delays=1.3).discretize(0.5)
    run = decfast.simulate(sampled, 0, load=1, steps=12)
    assert run.y.ravel() == pytest.approx(1 - np.exp(-np.maximum(run.t[:-1] - 1.3, 0)), abs=0.015)


def test_lines_outlast_files_pickles_and_controllers_with_states(tmp_path):
    problem = Problem.from_system(LAGS, 1, 1, delays=[1, 2], structure=np.eye(2))
    for own in (problem, problem.with_dynamics(integrate=True)):
        own.save(tmp_path / "plant.mat")
        assert decfast.load(tmp_path / "plant.mat") == pickle.loads(pickle.dumps(own)) == own
        assert "dead times" in repr(own)
        assert solve_static(own).success
