import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from support import assert_same_answer, random_problem, seeds

import decfast
from decfast import Problem, dlqr

control = pytest.importorskip("control")
PAPER = decfast.examples.paper()
A, B, C, D = PAPER.A, PAPER.B, np.eye(4)[:3], np.zeros((3, 4))


@given(seed=seeds)
def test_dlqr_stands_in_for_python_controls(seed):
    p = random_problem(seed, radius=1.2)
    system = control.ss(p.A, p.B, p.C, np.ones((len(p.C), p.B.shape[1])), dt=0.1)
    for arguments in ((p.A, p.B, p.Q, p.R), (p.A, p.B, p.Q, p.R, p.S), (system, p.Q, p.R), (system, p.Q, p.R, p.S)):
        assert_same_answer(dlqr(*arguments), control.dlqr(*arguments, method="scipy"))
    assert_same_answer(dlqr(p.A, p.B, R=p.R, Q=p.Q, N=p.S), control.dlqr(p.A, p.B, p.Q, p.R, p.S, method="scipy"))


def test_integral_action():
    arguments = (A, B, np.eye(6), np.eye(4))
    assert_same_answer(dlqr(*arguments, integral_action=C[:2]), control.dlqr(*arguments, integral_action=C[:2]))
    K, _, E = dlqr(*arguments, integral_action=C[:2], C=np.eye(4)[[0, 1, 3]])
    assert K.shape == (4, 5)
    assert np.abs(E).max() < 1


def test_dlqr_with_a_pattern_has_python_controls_sign():
    K, S, E = dlqr(A, B, 1, 0.5, structure=PAPER.structure)
    assert np.array_equal(K, -decfast.solve_static(PAPER.replace(X0=1)).K)
    assert np.trace(S) == pytest.approx(14.517064)
    np.testing.assert_allclose(np.poly(E), np.poly(A - B @ K), atol=1e-12)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: dlqr(control.ss(A, B, C, D), 1, 1), ValueError, "discretize"),
        (lambda: dlqr(scipy.signal.StateSpace(A, B, C, D), 1, 1), ValueError, "discretize"),
        (lambda: dlqr(control.tf(1, [1, 2], 0.1), 1, 1), TypeError, "state-space"),
        (lambda: dlqr(A, B, 1), TypeError, "no R"),
        (lambda: dlqr(A, B, 1, 1, Q=2), TypeError, "unexpected Q"),
        (lambda: dlqr(A, B, 1, 1, integral_action=np.ones((1, 3))), ValueError, "integral_action"),
        (lambda: Problem.from_system(control.ss(A, B, C, D + 1, 0.1), 1, 1), ValueError, "feedthrough D"),
        (lambda: Problem.from_system(control.ss(A, B, C, D, None), 1, 1), ValueError, "dt is None"),
        (lambda: Problem.from_system(A, 1, 1), TypeError, "sys must be"),
        (lambda: Problem.from_system(control.ss(A, B, C, D), 1, 1, dt=0.1), ValueError, "discretize"),
        (lambda: Problem.from_system(control.ss(A, B, C, D, 0.1), 1, 1, dt=0.5), ValueError, "only relabel"),
        (lambda: dlqr(A, B, 1, 1, 9 * B, structure=PAPER.structure), ValueError, "^N makes the cost indefinite"),
        (lambda: dlqr(0.5, 1, -1, 1), ValueError, "no stabilizing solution"),
        (lambda: dlqr(A, B, 1, 1, np.ones((4, 3))), ValueError, "N has shape"),
        (lambda: decfast.solve_static(control.ss(A, B, C, D, 0.1)), TypeError, "from_system"),
        (lambda: decfast.solve_finite(PAPER, 3).controller(), ValueError, "constant gain"),
    ],
)
def test_what_does_not_fit_is_explained(call, error, words):
    with pytest.raises(error, match=words):
        call()


@pytest.mark.parametrize(
    ("system", "dt"),
    [
        (control.ss(A, B, C, D), 0),
        (control.ss(A, B, C, D, 0.5), 0.5),
        (control.ss(A, B, C, D, True), True),
        (scipy.signal.lti(A, B, C, D), 0),
        (scipy.signal.dlti(A, B, C, D), True),
        (scipy.signal.StateSpace(A, B, C, D, dt=0.5), 0.5),
    ],
)
def test_from_system_keeps_the_time_base(system, dt):
    assert Problem.from_system(system, 1, 2, W=3) == Problem(A, B, 1, 2, C=C, W=3, dt=dt)
    assert Problem.from_system(system, 1, 2, C=None) == Problem(A, B, 1, 2, dt=dt)


def test_controller_and_closed_loop_connect_to_the_plant():
    plant = control.ss(A, B, C, D, 0.5)
    solution = decfast.solve_static(Problem.from_system(plant, 1, 1))
    closed, connected = solution.closed_loop(), control.feedback(plant, solution.controller(), sign=1)
    assert closed.dt == solution.controller().dt == 0.5
    for name in "ABCD":
        np.testing.assert_allclose(getattr(closed, name), getattr(connected, name), atol=1e-12)


@pytest.mark.parametrize(("minimum_phase", "zeros"), [(True, [-0.060, -0.018]), (False, [-0.057, 0.013])])
def test_the_quadruple_tank_has_its_published_zeros(minimum_phase, zeros):
    tank = decfast.examples.quadruple_tank(minimum_phase=minimum_phase)
    sampled = control.ss(tank.A, tank.B, tank.C, np.zeros((2, 2)), tank.dt).zeros()
    np.testing.assert_allclose(np.sort(np.log(sampled.real)) / tank.dt, zeros, atol=0.0025)


@pytest.mark.parametrize(
    "weights",
    [(np.diag([1, -0.1]), np.eye(2)), (np.eye(2), np.diag([1, -9])), (np.eye(2), np.eye(2), 1.01 * np.eye(2))],
)
def test_indefinite_weights_without_a_pattern(weights):
    arguments = (np.diag([0.5, 0.2]), np.eye(2), *weights)
    assert_same_answer(dlqr(*arguments), control.dlqr(*arguments, method="scipy"))


def test_a_users_own_control_module_is_not_mistaken_for_the_package(tmp_path):
    (tmp_path / "control.py").write_text("gain = 1\n")
    code = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import control, decfast\n"
    code += "print(decfast.dlqr(1, 1, 1, 1)[0]); decfast.solve_static(decfast.Problem(1, 1, 1, 1)).controller()"
    child = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "0.618" in child.stdout
    assert "control.py hides the python-control package" in child.stderr


NAMED = control.ss(
    [[1, 0.1], [0, 1]], [[0], [0.1]], np.eye(2), 0, 0.1, inputs="force", outputs=["pos", "vel"], states=["p", "v"]
)


@pytest.mark.parametrize("fields", [{}, {"C": None}, {"C": [[0, 1], [1, 0]]}])
def test_interconnect_closes_the_loop_of_a_named_plant(fields):
    problem = pickle.loads(pickle.dumps(Problem.from_system(NAMED, 1, 1, **fields).replace(R=2)))
    solution = decfast.solve_static(problem)
    closed = control.interconnect([NAMED, solution.controller()], inplist=["force"], outlist=["pos"])
    np.testing.assert_allclose(closed.A, problem.A + problem.B @ solution.K @ problem.C)


def test_a_measurement_keeps_its_name_only_while_it_is_the_same_signal():
    problem = Problem.from_system(NAMED, 1, 1, C=[[1, 0]]).replace(C=[[0, 1], [1, 1], [1, 0]])
    assert decfast.solve_static(problem).controller().input_labels == ["v", "y[1]", "pos"]


@pytest.mark.parametrize(
    ("states", "signals"), [(["cart.p", "cart.v"], ["cart_p", "cart_v"]), (["a.b", "a_b"], ["a_b_", "a_b"])]
)
def test_a_measured_state_may_have_a_dot_in_its_name(states, signals):
    problem = Problem.from_system(control.ss(NAMED.A, NAMED.B, [[1, 1]], 0, 0.1, states=states), 1, 1, C=None)
    solution = decfast.solve_static(problem)
    assert solution.controller().input_labels == solution.closed_loop().output_labels == signals
    assert solution.closed_loop(setpoint=True).state_labels == states
    integrating = decfast.solve_static(problem.with_dynamics(integrate=[0]))
    assert integrating.controller().input_labels == integrating.closed_loop().output_labels == signals
