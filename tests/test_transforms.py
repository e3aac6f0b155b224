"""Sampling and controllers' states give what the user's own statement means, in batches and in any units."""

import json
import warnings

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import decfast
from decfast import Problem, SolveWarning, solve_finite, solve_robust, solve_static

OSC = Problem([[-0.2, 1], [-1, -0.1]], [0, 1], 1, 1, C=[1, 0.3], dt=0)
MIXED = OSC.replace(W=1, V=[[[0]], [[1]]])
only_integral = pytest.mark.filterwarnings("ignore:V is white noise")


@only_integral
@pytest.mark.parametrize("A", [OSC.A, [[0.1, 1], [-1, -0.05]]], ids=["stable", "unstable"])
@pytest.mark.parametrize("dynamics", [{"order": 1, "integrate": True}, {"order": 1}, {"order": 2}])
def test_members_with_and_without_noise_get_what_they_get_alone(dynamics, A):
    alone = [solve_static(MIXED.replace(A=A, V=V).with_dynamics(**dynamics)).cost for V in (0, 1)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SolveWarning)
        batch = solve_static(MIXED.replace(A=A).with_dynamics(**dynamics))
    assert batch.cost == pytest.approx(alone, rel=1e-4)
    assert batch.K[1, 0, 0] == 0


@only_integral
def test_pi_keeps_its_proportional_gain_where_there_is_no_noise():
    problem = MIXED.with_dynamics(integrate=True)
    for same in (problem, problem.replace(bounds=(-50, 50)), problem.replace(bounds=None)):
        assert solve_static(same).cost[0] == pytest.approx(11.313, abs=1e-3)
    alone = solve_static(MIXED.replace(V=1).with_dynamics(integrate=True))
    assert solve_static(problem).cost[1] == pytest.approx(alone.cost)
    assert solve_robust(problem).K[0, 0] == 0
    for noisy in (problem, OSC.replace(W=1, V=1).with_dynamics(integrate=True)):
        for V in (None, 0):
            with pytest.raises(ValueError, match="V would quiet"):
                noisy.replace(V=V)
    assert problem.replace(V=2 * problem.V) == MIXED.replace(V=2 * MIXED.V).with_dynamics(integrate=True)
    with pytest.raises(ValueError, match="shared ties"):
        problem.replace(shared=1)


def test_pi_that_loses_its_proportional_gain_says_so():
    with pytest.warns(SolveWarning, match="V is white noise.*I alone") as caught:
        OSC.replace(W=1, V=1e-6).with_dynamics(integrate=True)
    assert caught[0].filename == __file__


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.floats(-6, 6), min_size=3, max_size=3), st.booleans(), st.booleans())
@example([-6, 6, -6], True, False)
@example([6, -6, 6], True, True)
def test_sampling_does_not_depend_on_units(powers, exact, is_chain):
    x, u = 10.0 ** np.array(powers[:2]), 10.0 ** powers[2]
    A, xx = np.array([[0.0, 1], [0, -1]]) if is_chain else OSC.A, np.outer(x, x)
    plain = Problem(A, OSC.B, 1, 1, W=1, dt=0).discretize(3, exact=exact)
    scaled = Problem(x[:, None] * A / x, x[:, None] * OSC.B / u, x**-2, u**-2, W=x**2, dt=0).discretize(3, exact=exact)
    back = {"A": x / x[:, None], "B": u / x[:, None], "Q": xx, "R": u**2, "S": u * x[:, None], "W": 1 / xx}
    for name, factor in back.items():
        np.testing.assert_allclose(getattr(scaled, name) * factor, getattr(plain, name), rtol=1e-10, atol=1e-11)


def test_a_new_plant_ends_the_link_to_the_continuous_one():
    exact = OSC.discretize(0.2, exact=True)
    assert exact.replace(Q=2) == OSC.replace(Q=2).discretize(0.2, exact=True)
    assert np.array_equal(exact.replace(B=2 * exact.B).replace(Q=2).Q, 2 * np.eye(2))


@pytest.mark.parametrize("edit", [{"decfast_format": 1, "decfast_origin": "exact"}, {"R": [[7.0]]}])
def test_without_its_continuous_plant_an_exact_problem_refuses_a_weight(edit, tmp_path):
    OSC.discretize(0.2, exact=True).save(path := tmp_path / "exact.json")
    saved = json.loads(path.read_text()) | edit
    released = {name: value for name, value in saved.items() if not name.startswith(("decfast_c", "decfast_s"))}
    path.write_text(json.dumps(released if "decfast_origin" in edit else saved))
    problem = decfast.load(path)
    with pytest.raises(ValueError, match="Q cannot be integrated"):
        problem.replace(Q=2)
    assert np.array_equal(problem.replace(Q=2, A=problem.A).Q, 2 * np.eye(2))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: solve_static(OSC.replace(x0=[0, 0])), "x0 is zero"),
        (lambda: solve_static(OSC.replace(x0=[[1, 0], [0, 0], [0, 0]])), "in 2 of the batch.*x0 is zero"),
        (lambda: solve_static(OSC.replace(W=0)), "W is zero"),
        (lambda: solve_robust(OSC.replace(X0=0, R=[[[1]], [[2]]])), "X0 is zero"),
        (lambda: solve_finite(OSC.discretize(1).replace(x0=[0, 0], W=0), 3), "x0 and W are zero"),
        (lambda: decfast.tradeoff(OSC.replace(x0=[0, 0], C=None)), "x0 is zero"),
        (lambda: decfast.sweep(lambda r: OSC.replace(x0=[0, 0], R=r), {"r": range(1, 40)}, progress=False), "x0 is"),
    ],
)
def test_a_cost_that_is_zero_for_every_gain_gets_one_warning(call, words):
    if "sweep" in call.__code__.co_names:
        pytest.importorskip("xarray")
    with pytest.warns(SolveWarning, match=words) as caught:
        call()
    assert len(caught) == 1


def test_a_schedule_from_rest_under_noise_is_silent():
    assert solve_finite(OSC.discretize(1).replace(x0=[0, 0], W=1), 3).cost > 0


def test_sharing_every_gain_leaves_the_integrator_alone():
    pi = Problem(-1, 1, 1, 1, dt=0).with_dynamics(integrate=True)
    solution = solve_static(pi.replace(shared=1))
    tied = [[[-k, -k], [1, 0]] for k in np.linspace(0.5, 2, 3001)]
    assert solution.cost == pytest.approx(decfast.evaluate(pi, tied).min(), rel=1e-6)


def test_no_two_states_share_a_name():
    control = pytest.importorskip("control")
    system = control.ss(OSC.A, OSC.B, OSC.C, 0, states=["z[0]", "int_h"], outputs="h")
    names = Problem.from_system(system, 1, 1).with_dynamics(1, integrate=True)._names("states")
    assert names == ("z[0]", "int_h", "int_h_", "z[0]_")


def test_pi_is_described_in_the_users_signals_and_gains():
    assert repr(OSC.with_dynamics(integrate=True)).endswith("1 inputs, 1 measurements, 2 free gains, continuous>")
    assert repr(OSC.replace(bounds=(-1, 1)).with_dynamics(integrate=True)).endswith("continuous, bounds>")
