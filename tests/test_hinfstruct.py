"""`hinfstruct` finds the least norm, for any pattern, order and limits."""

import numpy as np
import pytest
from hinf_support import (
    augw,
    check_result,
    control,
    least_by_scalar_search,
    mixed_sensitivity,
    norm_on_grid,
    quietly,
    random_plant,
    s,
)

import decfast

BOTH = pytest.mark.parametrize("dt", [0, 0.2])
COUPLED = control.ss([[-1, 0.3], [0.2, -0.5]], [[1, 0.4], [-0.3, 0.8]], np.eye(2), 0)
# z = (x, u) and y = x, for dx/dt = -x + w + u. The norm is sqrt(1 + k^2) / (1 - k), and least at k = -1.
LAG = control.ss(-1, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]])


def margins_of(P, K):
    plant = decfast.Problem(P.A, P.B[:, -K.noutputs :], 1, 1, C=P.C[-K.ninputs :], dt=P.dt)
    return decfast.margins(plant.with_dynamics(K.nstates), np.block([[K.D, K.C], [K.B, K.A]]))


def test_a_lag_has_its_known_optimum():
    K, _, gamma = decfast.hinfstruct(LAG, 1, 1)
    assert (K.D.item(), gamma) == (pytest.approx(-1, abs=5e-3), pytest.approx(np.sqrt(0.5), rel=1e-5))


@BOTH
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_one_gain_is_as_good_as_a_search_along_it(seed, dt):
    P = random_plant(seed, dt, m=1, q=1)
    assert check_result(P, quietly(P, 1, 1)) <= (1 + 2e-4) * least_by_scalar_search(P, np.linspace(-3, 3, 25))


@BOTH
@pytest.mark.parametrize("structure", [None, np.eye(2), [[1, 0], [1, 1]]])
def test_no_gain_of_the_pattern_nearby_is_better(structure, dt):
    P, free = random_plant(4, dt, unstable=True), np.ones((2, 2)) if structure is None else np.array(structure)
    result = quietly(P, 2, 2, structure=structure)
    gamma, K = check_result(P, result), result[0].D
    assert not K[free == 0].any()
    for change in np.random.default_rng(0).standard_normal((10, 2, 2)):
        assert norm_on_grid(P.lft(control.ss([], [], [], K * (1 + 0.01 * change), dt)), 200) > (1 - 1e-4) * gamma


@BOTH
def test_more_states_never_do_worse(dt):
    P = random_plant(5, dt, n=3, m=1, q=1)
    results = [quietly(P, 1, 1, order=order) for order in range(3)]
    norms = [check_result(P, result) for result in results]
    assert [K.nstates for K, *_ in results] == [0, 1, 2]
    assert norms[2] <= (1 + 2e-4) * norms[1] < 0.99 * norms[0]


@pytest.mark.parametrize(
    ("G", "Kp", "Ki"),
    [((1 - s) / (s + 1) ** 2, 0.7, 0.4), (1 / (s + 1) ** 3, 1.4, 0.5), ((5 - s) / (s - 1) / (s + 5), 2, 0.35)],
    ids=["zero", "lags", "unstable"],
)
def test_one_state_does_as_well_as_a_pi_controller_tuned_by_hand(G, Kp, Ki):
    P = augw(G, (s / 1.5 + 1) / (s + 0.01), control.tf(0.1, 1))
    assert check_result(P, quietly(P, 1, 1, order=1)) < norm_on_grid(P.lft(control.ss(Kp + Ki / (s + 0.01)))) < 5


def test_the_idle_states_of_a_start_are_put_to_use():
    P = mixed_sensitivity(1 / (s + 1) ** 2)
    assert quietly(P, 1, 1, order=1, K0=np.zeros((2, 2)))[2] == pytest.approx(quietly(P, 1, 1, order=1)[2], rel=1e-3)


def test_decentralized_controllers_keep_their_states_to_themselves():
    P = mixed_sensitivity(COUPLED)
    result = quietly(P, 2, 2, order=[1, 2], structure=np.eye(2))
    response = result[0](1j)
    assert check_result(P, result) < 1
    assert (result[0].nstates, response[0, 1], response[1, 0]) == (3, 0, 0)


@pytest.mark.parametrize("G", [1 / (s + 1) ** 2, (3 - s) / (s - 1) / (s + 2)], ids=["lag", "unstable"])
def test_the_full_order_reaches_hinfsyn(G):
    pytest.importorskip("slycot")
    P = mixed_sensitivity(G)
    assert check_result(P, quietly(P, 1, 1, order=P.nstates)) == pytest.approx(control.hinfsyn(P, 1, 1)[2], rel=2e-3)


def test_the_full_order_reaches_the_bound_of_an_unstable_zero():
    """No stabilizing controller moves S from 1 at the zero, so |w S| is at least w there."""
    P = augw((2 - s) / (s + 2) / (s + 1), (0.5 * s + 1) / (s + 0.1))
    assert check_result(P, quietly(P, 1, 1, order=2)) == pytest.approx(2 / 2.1, rel=2e-3)


@BOTH
def test_one_controller_serves_a_list_of_plants_of_any_sizes(dt):
    plants = [random_plant(1, dt), random_plant(2, dt, n=2, w=3, z=1), random_plant(4, dt, n=5)]
    result = quietly(plants, 2, 2)
    gamma = check_result(plants, result)
    assert [loop.D.shape for loop in result[1]] == [(3, 2), (1, 3), (3, 2)]
    for own, _, least in (quietly(plant, 2, 2) for plant in plants):
        assert least <= (1 + 1e-4) * gamma < max(norm_on_grid(plant.lft(own, 2, 2), 200) for plant in plants)
    assert quietly(plants, 2, 2, workers=1)[2] == gamma


def test_bounds_hold_exactly():
    K, _, gamma = decfast.hinfstruct(LAG, 1, 1, bounds=(-0.5, None))
    assert (K.D.item(), gamma) == (-0.5, pytest.approx(np.sqrt(1.25) / 1.5, rel=1e-9))


def test_bounds_of_the_whole_gain_hold_for_the_states_too():
    P = mixed_sensitivity(1 / (s + 1) ** 2)
    K, *_ = result = quietly(P, 1, 1, order=1, bounds=(np.full((2, 2), -0.4), 0.4))
    assert np.abs([K.A, K.B, K.C, K.D]).max() == 0.4
    assert check_result(P, result) > quietly(P, 1, 1, order=1, bounds=(-0.4, 0.4))[2]


@pytest.mark.parametrize("order", [0, 1])
def test_shared_controllers_are_equal(order):
    P = mixed_sensitivity(COUPLED)
    result = quietly(P, 2, 2, order=order, structure=np.eye(2), shared=np.eye(2))
    assert result[0](1j)[0, 0] == pytest.approx(result[0](1j)[1, 1], rel=1e-12)
    assert check_result(P, result) > quietly(P, 2, 2, order=order, structure=np.eye(2))[2]


def test_decay_is_met_at_its_known_price():
    K, _, gamma = decfast.hinfstruct(LAG, 1, 1, decay=4)
    assert K.D.item() <= -3
    assert gamma == pytest.approx(np.sqrt(10) / 4, rel=1e-3)


def test_decay_is_met_in_discrete_time():
    P = random_plant(4, 0.2)
    rate = -np.log(np.abs(quietly(P, 2, 2)[1].poles()).max()) / 0.2 + 0.2
    result = quietly(P, 2, 2, decay=rate)
    check_result(P, result)
    assert -np.log(np.abs(result[1].poles()).max()) / 0.2 >= rate


@BOTH
@pytest.mark.parametrize("order", [0, 1])
def test_limits_on_the_margins_are_met_and_no_more(order, dt):
    G = control.ss(1 / (s + 1) ** 3)
    P = augw(G, 1 / (s + 0.05), control.tf(0.01, 1))
    P = P.sample(dt) if dt else P
    free = quietly(P, 1, 1, order=order)
    assert margins_of(P, free[0]).sensitivity.item() > 1.35
    limited = quietly(P, 1, 1, order=order, sensitivity=1.3)
    assert 1.295 < margins_of(P, limited[0]).sensitivity.item() <= 1.3
    robust = quietly(P, 1, 1, order=order, margins=(6, 65))
    assert 65 <= margins_of(P, robust[0]).disk_phase < 65.3
    assert min(check_result(P, limited), check_result(P, robust)) > free[2]


def test_a_start_is_never_made_worse():
    P = mixed_sensitivity(COUPLED)
    K, _, gamma = quietly(P, 2, 2, order=1, structure=np.eye(2))
    for K0 in (K, np.block([[K.D, K.C], [K.B, K.A]])):
        assert quietly(P, 2, 2, order=1, structure=np.eye(2), K0=K0)[2] <= gamma


@pytest.mark.parametrize("speed", [2.0**30, 2.0**36])
def test_gamma_has_six_digits_for_a_start_whose_huge_entries_cancel(speed):
    """As those of control.hinfsyn do. The change of basis rounds nothing, so the plain form has the same norm."""
    P = mixed_sensitivity(1 / (s + 1) ** 2)
    A, B, C = np.array([[-(2.0**-8), 0], [speed / 2, -speed]]), np.array([[1], [speed]]), np.array([[0, 1]])
    T, inverse = np.array([[1, 1], [1, 2]]), np.array([[2, -1], [-1, 1]])
    _, _, gamma = quietly(P, 1, 1, order=2, K0=control.ss(T @ A @ inverse, T @ B, C @ inverse, 0), max_iter=0)
    assert gamma == pytest.approx(norm_on_grid(P.lft(control.ss(A, B, C, 0))), rel=1e-7)


def test_a_start_from_hinfsyn_is_not_made_worse():
    pytest.importorskip("slycot")
    P = mixed_sensitivity(200 / (10 * s + 1) / (0.05 * s + 1) ** 2)
    K0, _, least, _ = control.hinfsyn(P, 1, 1)
    assert quietly(P, 1, 1, order=K0.nstates, K0=K0)[2] == pytest.approx(least, rel=1e-6)


def test_a_disturbance_that_can_be_cancelled_is():
    P = control.ss(-1, [[1, 1]], [[1], [0]], [[0, 0], [1, 0]])
    K, _, gamma = quietly(P, 1, 1)
    assert gamma < 1e-6
    assert K.D.item() == pytest.approx(-1)


def test_a_plant_without_states_or_without_a_path_from_w_to_z():
    assert decfast.hinfstruct(control.ss([], [], [], [[1, 1], [0, 1], [1, 0]]), 1, 1)[2] == pytest.approx(0.5**0.5)
    _, CL, gamma = decfast.hinfstruct(control.ss(1, [[0, 1]], [[1], [1]], 0), 1, 1)
    assert gamma == 0 > CL.poles().real.max()


@BOTH
@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize("signal", ["x", "w", "z", "u", "y", "time"])
def test_units_do_not_matter(signal, scale, dt):
    P = random_plant(4, dt)
    x, inputs, outputs = np.ones(4), np.ones(4), np.ones(5)
    {"x": x[:2], "w": inputs[:2], "z": outputs[:3], "u": inputs[3:], "y": outputs[4:], "time": x[:0]}[signal][:] = scale
    rate = scale if signal == "time" and not dt else 1
    A, B, C = rate * P.A * x / x[:, None], rate * P.B * inputs / x[:, None], outputs[:, None] * P.C * x
    gamma = quietly(control.ss(A, B, C, outputs[:, None] * P.D * inputs, dt), 2, 2)[2]
    assert gamma == pytest.approx(quietly(P, 2, 2)[2] * (scale if signal in "wz" else 1), rel=3e-4)
