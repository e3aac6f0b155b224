"""Passing back what a problem already has changes nothing."""

import pickle

import numpy as np
import pytest

import decfast
from decfast import Problem, solve_static

control = pytest.importorskip("control")

OSCILLATOR = Problem([[-0.2, 1], [-1, -0.1]], [0, 1], 1, 1, C=[1, 0.3], dt=0)
TRANSFER = Problem.from_system(control.tf([1, 2], [1, 3, 3, 1]), 1, 1)


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("plant", [OSCILLATOR, TRANSFER])
@pytest.mark.parametrize("name", "QRSWV")
def test_an_integrated_weight_is_not_integrated_again(name, plant, order):
    sampled = plant.replace(W=1, V=0.1).discretize(0.2, exact=True).with_dynamics(order)
    same = sampled.replace(**{name: getattr(sampled, name).copy()})
    assert same == sampled
    assert same.replace(Q=2) == plant.replace(Q=2, W=1, V=0.1).discretize(0.2, exact=True).with_dynamics(order)


def test_a_multiple_of_an_integrated_weight_is_continuous_unless_the_plant_is_beside_it():
    sampled = OSCILLATOR.discretize(0.2, exact=True)
    assert sampled.replace(Q=2 * sampled.Q) == OSCILLATOR.replace(Q=2 * sampled.Q).discretize(0.2, exact=True)
    assert np.array_equal(sampled.replace(A=sampled.A, Q=2 * sampled.Q).Q, 2 * sampled.Q)


def test_a_new_discount_is_for_a_step(tmp_path):
    sampled = OSCILLATOR.discretize(0.2, exact=True)
    discounted = sampled.replace(discount=0.9)
    assert discounted.discount == 0.9
    assert solve_static(discounted).cost == pytest.approx(2.49888588)
    discounted.save(tmp_path / "saved.json")
    assert decfast.load(tmp_path / "saved.json").replace(Q=2) == sampled.replace(Q=2).replace(discount=0.9)


@pytest.mark.parametrize("exact", [False, True])
def test_an_initial_moment_that_was_never_given(tmp_path, exact):
    sampled = TRANSFER.discretize(0.1, exact=exact)
    sampled.save(tmp_path / "saved.mat")
    for problem in (sampled, pickle.loads(pickle.dumps(sampled)), decfast.load(tmp_path / "saved.mat")):
        assert problem.replace(R=1).replace(X0=None) == sampled
    assert sampled.replace(X0=4).replace(X0=None) != sampled.replace(X0=4)
    if exact:
        assert solve_static(sampled.replace(X0=None)).cost == pytest.approx(0.52365492)


@pytest.mark.parametrize("plant", [OSCILLATOR, TRANSFER, TRANSFER.discretize(0.1)])
def test_a_controller_still_starts_at_rest(plant):
    problem = plant.with_dynamics(1)
    assert problem.replace(X0=None) == problem
