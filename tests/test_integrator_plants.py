"""A transfer matrix of integrators has the cost of its state-space form, whatever rounding has made of its poles."""

import numpy as np
import pytest

from decfast import Problem, SolveWarning, solve_static

control = pytest.importorskip("control")
plants = pytest.importorskip("transfer_support")

pytestmark = pytest.mark.filterwarnings("ignore::scipy.signal.BadCoefficients")

DOUBLE = np.eye(2, k=1)
CARS = np.kron(np.eye(2), DOUBLE), np.kron(np.diag([0.7, 1.9]), [[0], [1]])
GAPS = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [1, 0, -1, 0], [0, 1, 0, -1]])
PLANTS = {
    "double": (DOUBLE, np.c_[[0, 1.3]], np.eye(2)),
    "triple": (3 * np.eye(3, k=1), np.c_[[0, 0, 0.6]], np.eye(3)),
    "ball and beam": (np.diag([1, -7, 1], 1), np.c_[[0, 0, 0, 2]], np.eye(4)),
    "cars": (*CARS, GAPS),
    "positions": (*CARS, GAPS[[0, 2]]),
    "beside a lag": (np.diag([1, 0], 1) - np.diag([0, 0, 1]), np.eye(3)[:, 1:], np.eye(3)),
}


def assert_same_plant(matrix, plant, dt=0, time=1):
    found = Problem.from_system(matrix, 1, 1)
    A, B, C = found.A / time, found.B / time, found.C
    assert len(A) == len(plant[0])
    cost = solve_static(Problem(A, B, C.T @ C, 1, X0=B @ B.T, dt=dt)).cost
    assert cost == pytest.approx(plants.least_cost(*plant, dt), rel=1e-5)


@pytest.mark.parametrize(
    ("B", "C", "dt", "cost"),
    [
        ([[0], [1]], np.eye(2), 0.1, 0.18902423),
        ([[1], [2]], [[1, 2], [3, 4]], 0, 12.595599),
        ([[0], [1]], [[1, 0], [1, 1]], 0, 1.9566367),
        ([[1], [1]], np.eye(2), 0, 2),
    ],
)
def test_a_double_integrator_is_solved_from_its_outputs(B, C, dt, cost):
    system = control.ss(DOUBLE, B, C, 0)
    problem = Problem.from_system(control.tf(system.sample(dt) if dt else system), 1, 1)
    assert len(problem.A) == 2
    assert solve_static(problem).cost == pytest.approx(cost, rel=1e-7)


@pytest.mark.parametrize("convert", [plants.through_scipy, plants.through_control])
@pytest.mark.parametrize("name", PLANTS)
def test_in_any_coordinates_and_unit_of_time(name, convert):
    A, B, C = PLANTS[name]
    for turn in (np.eye(len(A)), np.linalg.qr(np.random.default_rng(0).standard_normal(A.shape))[0]):
        F, G, H = plant = turn.T @ A @ turn, turn.T @ B, C @ turn
        for time in (1e-6, 1, 1e6):
            assert_same_plant(convert((time * F, time * G, H)), plant, 0, time)
        for dt in (0.1, 0.01):
            assert_same_plant(convert(plants.sampled(plant, dt), dt), plants.sampled(plant, dt), dt)


def test_a_sampled_pole_that_misses_1_by_rounding():
    matrix = control.tf([[[0.005, 0.005]], [[0.1]]], [[[1, -2, 1]], [[1, -0.9999999999999998]]], 0.1)
    assert solve_static(Problem.from_system(matrix, 1, 1)).cost == pytest.approx(0.18902423, rel=1e-7)


@pytest.mark.parametrize(
    ("top", "bottom"),
    [([1e-16, 1], [1, 2.8, 0]), ([1e-16, 1], [1, 0, 4]), ([1, 1], [1, 3e-7, 2e-14]), ([1e-18], [1, 0, 1e-18])],
    ids=["a zero of rounding", "undamped", "a fast zero", "slow"],
)
def test_true_poles_stay(top, bottom):
    matrix = control.tf([[top], [2 * np.array(top)]], [[bottom], [bottom]])
    np.testing.assert_allclose(np.poly(Problem.from_system(matrix, 1, 1).A), bottom, rtol=1e-9, atol=1e-30)


@pytest.mark.parametrize("convert", [plants.through_scipy, plants.through_control])
def test_a_cart_pole_without_friction_keeps_its_poles_at_any_gain(convert):
    A, B = np.array([[0, 1, 0, 0], [0, 0, -1, 0], [0, 0, 0, 1], [0, 0, 11, 0]]), np.c_[[0, 1, 0, -1]]
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal(A.shape))[0]
    matrix = convert((turn.T @ A @ turn, turn.T @ B, turn))
    for unit in 10.0 ** np.arange(-6, 7, 2):
        found = Problem.from_system(plants.in_units(matrix, 1, [1e6], [1, unit, 1 / unit, 1]), 1, 1)
        assert np.linalg.eigvals(found.A).real.max() == pytest.approx(np.sqrt(11))


@pytest.mark.parametrize(("gain", "taken"), [(1, "for integrators"), (1e-4, "as they are")])
def test_poles_that_may_be_either_are_warned_of(gain, taken):
    matrix = control.tf([[[gain]], [[gain]]], [[[1, 0, 1e-16]], [[1, 0, -3e-16]]])
    with pytest.warns(SolveWarning, match=f"may be slow or be integrators.*{taken}") as caught:
        Problem.from_system(matrix, 1, 1)
    assert caught[0].filename == __file__


def test_a_path_that_is_faint_only_by_its_units_stays():
    units = np.outer([1e-7, 1e7], [1e-7, 1e7])
    matrix = control.tf((np.array([[1, 2], [3, 4]]) * units)[..., None].tolist(), [[[1, 1]] * 2] * 2)
    found = Problem.from_system(matrix, 1, 1)
    np.testing.assert_allclose(found.C @ found.B / units, [[1, 2], [3, 4]])
