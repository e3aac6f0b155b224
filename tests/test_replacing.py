"""A field means the same in `replace` and `load` as where the problem was first stated."""

import pickle

import numpy as np
import pytest

import decfast
from decfast import Problem, SolveWarning, solve_static

control = pytest.importorskip("control")

LAG = Problem(-1, 1, 1, 1, dt=0)
PAIR = Problem([[-1, 0.3], [0.2, -2]], np.eye(2), 1, 1, structure=np.eye(2), dt=0)
TRANSFER = control.tf([1, 5], [1, 3, 2])
CHANGES = [{"Q": 3}, {"R": 5}, {"W": 2}, {"X0": 4}, {"Q": [2], "W": [[3]]}]


def with_integrators(problem):
    return problem.with_dynamics(integrate=True, integral_weight=0.5)


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("finish", [lambda problem: problem, with_integrators], ids=["plain", "PI"])
@pytest.mark.parametrize("system", [TRANSFER, control.ss(-1, 1, 1, 0)], ids=["transfer", "states"])
def test_a_later_change_equals_an_earlier_one(tmp_path, system, finish, change):
    first, expected = (finish(Problem.from_system(system, **{"Q": 1, "R": 1} | given)) for given in ({}, change))
    first.save(tmp_path / "saved.mat")
    unpickled = pickle.loads(pickle.dumps(first))
    for changed in (unpickled.replace(**change), decfast.load(tmp_path / "saved.mat", **change)):
        assert changed == expected
        assert solve_static(changed).cost == solve_static(expected).cost


def test_a_matrix_of_the_full_size_is_taken_as_it_is_unless_that_is_ambiguous():
    plain = Problem.from_system(TRANSFER, 1, 1)
    for problem in (plain, with_integrators(plain)):
        assert np.array_equal(problem.replace(Q=2 * problem.Q).Q, 2 * problem.Q)
    with pytest.raises(ValueError, match="from_system"):
        Problem.from_system(control.tf(3, [1, 1]), 1, 1).replace(Q=[[2]])


@pytest.mark.parametrize("structure", [None, np.kron(np.ones((2, 2)), np.eye(2))])
def test_no_pattern_frees_an_integrator(structure):
    solution = solve_static(with_integrators(PAIR).replace(structure=structure))
    np.testing.assert_allclose(control.dcgain(solution.closed_loop(setpoint=True)), np.eye(2), atol=1e-12)
    with pytest.raises(ValueError, match="before with_dynamics"):
        with_integrators(PAIR).replace(structure=np.ones((2, 2)))


@pytest.mark.parametrize("W", [None, 2])
def test_exactly_sampled_pi_tends_to_continuous_pi(W):
    plant, dt = LAG.replace(W=W), 1e-3
    continuous, sampled = (solve_static(with_integrators(form)) for form in (plant, plant.discretize(dt, exact=True)))
    np.testing.assert_allclose(sampled.K[0], continuous.K[0], rtol=1e-2)
    assert sampled.cost / (dt if W else 1) == pytest.approx(continuous.cost, rel=1e-2)


def test_a_discount_does_not_hide_an_integrator_that_winds_up():
    with pytest.warns(SolveWarning, match="set-points may not be followed"):
        solve_static(with_integrators(Problem.from_system(control.tf([1, 0], [1, 2, 1]), 1, 1, discount=0.9)))


def test_a_sweep_tells_of_a_loop_that_grows_and_of_a_rate_that_was_missed():
    pytest.importorskip("xarray")
    with pytest.warns(SolveWarning, match="1 whose real loop does not settle"):
        result = decfast.sweep(lambda a: LAG.replace(A=a, R=100, discount=0.5), {"a": [0.1, -1]}, progress=False)
    assert ["grows like" in message for message in result.message.values] == [True, False]
    with pytest.warns(SolveWarning):
        result = decfast.sweep(lambda rate: LAG.replace(bounds=(-1, 1), decay=rate), {"rate": [5]}, progress=False)
    assert "`decay`" in result.message.item()


def test_problems_cannot_be_changed_through_the_arrays_that_they_share():
    first = decfast.Problem(np.eye(2), np.eye(2), 2 * np.eye(2), 1)
    second = first.replace(A=0.5 * np.eye(2))
    for shared in (second.Q, second.C, second.S):
        with pytest.raises(ValueError, match="WRITEABLE"):
            shared.setflags(write=True)
    assert second.C is not first.C
    assert second.Q is not first.Q
