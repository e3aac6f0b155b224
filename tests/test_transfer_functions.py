import numpy as np
import pytest
import scipy.signal

import decfast
from decfast import Problem, evaluate, solve_static

control = pytest.importorskip("control")
S = control.tf("s")


def response(problem, point):
    return problem.C @ np.linalg.solve(point * np.eye(len(problem.A)) - problem.A, problem.B)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("seed", range(8))
def test_the_result_is_that_of_any_realization(seed, dt):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 7))
    A, B, C = rng.standard_normal((n, n)), rng.standard_normal((n, 2)), rng.standard_normal((3, n))
    A = 0.9 * A / np.abs(np.linalg.eigvals(A)).max() - (dt == 0) * np.eye(n)
    columns = [scipy.signal.ss2tf(A, B, C, np.zeros((3, 2)), j) for j in range(2)]
    matrix = control.tf(
        [[top[i, 1:] for top, _ in columns] for i in range(3)], [[bottom for _, bottom in columns]] * 3, dt
    )
    mask, Q, cross, W = [[1, 1, 0], [0, 0, 1]], np.diag([1, 2, 3]), 0.1 * np.ones((3, 2)), np.diag([1, 4])
    for outside, inside in (({}, {"X0": B @ B.T}), ({"W": [1, 4], "S": cross}, {"W": B @ W @ B.T, "S": C.T @ cross})):
        problem = Problem.from_system(matrix, [1, 2, 3], 1, structure=mask, **outside)
        direct = Problem(A, B, C.T @ Q @ C, 1, C=C, structure=mask, dt=dt, **inside)
        assert len(problem.A) == n
        solution = solve_static(problem)
        assert solution.cost == pytest.approx(evaluate(direct, solution.K), rel=1e-7)
        assert solution.cost == pytest.approx(solve_static(direct, K0=solution.K).cost, rel=1e-6)


@pytest.mark.parametrize(
    ("entries", "states"),
    [
        ([[1 / (S - 1), 2 / (S - 1)], [3 / (S - 1), 6 / (S - 1)]], 1),
        ([[1 / S, 1 / S**2], [1 / (S + 1), 0 * S]], 3),
        ([[1 / (S + 1e-4) / (S + 1e4), 1e-6 / (S + 1e-4)], [1e6 / (S + 2), 1 / (S + 1e4)]], 4),
        ([[(S + 1) / (S + 1) / (S + 2)]], 1),
    ],
)
def test_shared_poles_become_one_state(entries, states):
    matrix = control.combine_tf(entries)
    problem = Problem.from_system(matrix, 1, 1)
    assert len(problem.A) == states
    for point in (1e-4j, 0.3j, 1 + 1e3j):
        np.testing.assert_allclose(response(problem, point), matrix(point, squeeze=False), rtol=1e-6, atol=1e-13)


@pytest.mark.parametrize(
    "system",
    [control.tf(2, [1, -1]), control.zpk([], [1], 2), scipy.signal.lti([2], [1, -1]), scipy.signal.lti([], [1], 2)],
)
def test_a_first_order_plant_in_each_form(system):
    np.testing.assert_allclose(solve_static(Problem.from_system(system, 1, 1)).K, [[-(1 + np.sqrt(5)) / 2]])


@pytest.mark.parametrize(
    ("system", "fields", "words"),
    [
        (S / (S + 1), {}, r"sys\[0, 0\] is not strictly proper"),
        (1 / S**2, {"C": None}, "has no states"),
        (1 / S**2, {"X0": np.eye(2)}, "inputs of the transfer function"),
        (0 * S, {}, "sys is zero"),
    ],
)
def test_what_does_not_fit_is_explained(system, fields, words):
    with pytest.raises(ValueError, match=words):
        Problem.from_system(system, 1, 1, **fields)


@pytest.fixture
def named():
    matrix = control.combine_tf([[1 / (S + 1), 0.3 / (S + 2)], [0.2 / (S + 3), 1 / (S - 0.5)]])
    matrix = control.tf(matrix, inputs=["reflux", "steam"], outputs=["top", "bottom"])
    return solve_static(Problem.from_system(matrix, 1, 1, structure=np.eye(2)))


def test_names_reach_the_systems_the_table_and_the_picture(named):
    controller, closed, following = named.controller(), named.closed_loop(), named.closed_loop(setpoint=True)
    assert (controller.input_labels, controller.output_labels) == (["top", "bottom"], ["reflux", "steam"])
    assert (closed.input_labels, closed.output_labels) == (["reflux", "steam"], ["top", "bottom"])
    assert following.input_labels == ["r_top", "r_bottom"]
    assert [line.split() for line in repr(named).splitlines()[-3:]] == [
        ["K", "top", "bottom"],
        ["reflux", f"{named.K[0, 0]:.6g}", "."],
        ["steam", ".", f"{named.K[1, 1]:.6g}"],
    ]
    pyplot = pytest.importorskip("matplotlib.pyplot")
    assert [label.get_text() for label in named.plot().axes[0].get_yticklabels()] == ["reflux", "steam"]
    pyplot.close("all")


def test_a_set_point_enters_before_the_gain(named):
    loop = -response(named.problem, 0.4j) @ named.K
    np.testing.assert_allclose(named.closed_loop(setpoint=True)(0.4j), np.linalg.solve(np.eye(2) + loop, loop))


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".json"])
def test_names_are_saved(named, tmp_path, suffix):
    named.save(tmp_path / f"named{suffix}")
    assert repr(decfast.load(tmp_path / f"named{suffix}")) == repr(named)


def assert_solves_to(system, states, K, cost=None):
    problem = Problem.from_system(system, 1, 1)
    solution = solve_static(problem)
    assert len(problem.A) == states
    if K is not None:
        np.testing.assert_allclose(solution.K, K, rtol=3e-6)
    if cost is not None:
        assert solution.cost == pytest.approx(cost, rel=2e-6)


def test_a_slow_zpk_keeps_its_zero():
    assert_solves_to(scipy.signal.ZerosPolesGain([-1e-3], -1e-4 * np.arange(1, 6), 12e-16), 5, [[-0.291795]])


def test_a_finely_sampled_zpk_stays_stable():
    poles = np.exp(-0.001 * np.arange(1, 7))
    assert_solves_to(scipy.signal.ZerosPolesGain([], poles, np.prod(1 - poles), dt=1), 6, [[-0.238816]], 2.525565e-4)


def test_coefficients_that_cannot_hold_their_poles_are_warned_of():
    with pytest.warns(decfast.SolveWarning, match="near z = 1") as caught:
        Problem.from_system(control.zpk([], np.exp(-0.001 * np.arange(1, 7)), 1e-15, 1), 1, 1)
    assert caught[0].filename == __file__


def test_a_cart_pole_has_four_states():
    cart, pole = (S**2 - 10) / (S**4 - 11 * S**2), -1 / (S**2 - 11)
    assert_solves_to(control.combine_tf([[cart], [S * cart], [pole], [S * pole]]), 4, None, 8.355754)


def test_an_integrator_is_shared_across_a_delay():
    row = control.tf([[[0.1], [0.2]]], [[[1, -1], [1, -1, 0, 0, 0, 0, 0]]], 1)
    assert_solves_to(row, 6, [[-0.585209], [-0.361540]], 0.414790)


@pytest.mark.parametrize(
    ("zeros", "poles", "states"),
    [
        ([-1 + 2j, -1 - 2j], [-1, -2, -3], 3),
        ([3j, -3j, 1 + 1j, 1 - 1j, 4], [-1, -2, 0, 0, -1 + 1e-7j, -1 - 1e-7j], 6),
        ([-1e-3], [0, 0, 0], 3),
        ([], [-1] * 12, 12),
        ([1, 0], [1, 0, -2], 1),
        ([1 + 1e-13], [1, -2, -3], 2),
    ],
)
def test_roots_in_any_arrangement(zeros, poles, states):
    problem = Problem.from_system(scipy.signal.ZerosPolesGain(zeros, poles, -3), 1, 1)
    assert len(problem.A) == states
    for point in (0.01j, 1j, 2 + 20j):
        expected = -3 * np.prod(point - np.array(zeros)) / np.prod(point - np.array(poles))
        assert response(problem, point).item() == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("zeros", "poles", "gain", "words"),
    [([], [1j], 1, "conjugate"), ([1], [2], 1, "proper"), ([], [1], 0, "is zero"), ([], [np.nan], 1, "finite")],
)
def test_roots_that_make_no_plant_are_explained(zeros, poles, gain, words):
    with pytest.raises(ValueError, match=words):
        Problem.from_system(scipy.signal.ZerosPolesGain(zeros, poles, gain), 1, 1)


@pytest.mark.parametrize(
    ("entries", "unstable"),
    [
        ([[1 / (S - 1), 1 / (S - 1)], [1 / (S - 1), 1.00001 / (S - 1)]], 2),
        ([[1 / (S + 1), 1e-12 / (S - 1)], [0 * S, 1 / (S + 1)]], 1),
        ([[(S - 1.00001) / (S - 1) / (S + 2)]], 1),
        ([[1 / (S - 1e-6) / (S + 1e3), 1 / (S + 1e3)], [1 / (S + 1e3), 1 / (S + 1)]], 1),
    ],
)
def test_a_faint_unstable_pole_is_kept(entries, unstable):
    assert (np.linalg.eigvals(Problem.from_system(control.combine_tf(entries), 1, 1).A).real > 0).sum() == unstable


def test_a_fixed_mode_may_be_blamed_on_the_realization():
    matrix = control.combine_tf([[1 / (S - 1), 1 / (S - 1)], [1 / (S - 1), 1.001 / (S - 1)]])
    with pytest.raises(decfast.SolveError, match=r"realization .* state-space system"):
        solve_static(Problem.from_system(matrix, 1, 1, structure=[[1, 0], [0, 0]]))
