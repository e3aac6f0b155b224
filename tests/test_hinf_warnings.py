"""`hinfstruct` warns where the least norm lies at infinite gains or on the edge of stability, and only there."""

import numpy as np
import pytest
from hinf_support import augw, check_result, control, random_plant, s

import decfast

pytestmark = pytest.mark.filterwarnings("error::decfast.SolveWarning")
SEEDS = pytest.mark.parametrize("seed", range(6))


def drawn(seed, count):
    """Numbers from 0.1 to 10."""
    return 10 ** np.random.default_rng(seed).uniform(-1, 1, count)


def in_other_units(P, seed):
    """Of time, and of each state, input u and measurement y, for one of each."""
    rate, u, y, *x = drawn(100 + seed, 3 + P.nstates) ** 4
    inputs, outputs = np.append(np.ones(P.ninputs - 1), u), np.append(np.ones(P.noutputs - 1), y)[:, None]
    x = np.array(x)
    A, B = rate * P.A * x / x[:, None], rate * P.B * inputs / x[:, None]
    return control.ss(A, B, outputs * P.C * x, outputs * P.D * inputs)


@SEEDS
def test_weights_on_s_and_t_alone_ask_for_an_improper_controller(seed):
    """With two more poles than zeros in the plant, T cannot stay up at high frequencies."""
    a, b, gain = drawn(seed, 3)
    P = augw(gain / (s + a) / (s + b), (s / 2 + 30) / (s + 0.1), None, (s + 90) / (0.01 * s + 180))
    with pytest.warns(decfast.SolveWarning, match="`bounds`"):
        decfast.hinfstruct(in_other_units(P, seed), 1, 1, order=1)


@SEEDS
def test_a_free_input_makes_the_gain_run_off(seed):
    """The norm is d + 1 / (a - k)."""
    a, d = drawn(seed, 2)
    P = in_other_units(control.ss(-a, [[1, 1]], [[1], [1]], [[d, 0], [0, 0]]), seed)
    with pytest.warns(decfast.SolveWarning, match="`bounds`"):
        assert d < decfast.hinfstruct(P, 1, 1)[2] < 1.001 * d


@pytest.mark.parametrize("dt", [0, 0.1])
@SEEDS
def test_a_pole_that_is_best_hidden_runs_to_the_edge(seed, dt):
    """With y = x + w, z = u and dx/dt = a (x + w + u), the pole a (1 + k) is hidden at k = -1, and the norm is |k|."""
    (a,) = drawn(seed, 1)
    P = control.ss(a, [[a, a]], [[0], [1]], [[0, 1], [1, 0]])
    P = P.sample(dt / a) if dt else in_other_units(P, seed)
    with pytest.warns(decfast.SolveWarning, match="`decay`"):
        check_result(P, decfast.hinfstruct(P, 1, 1))


@SEEDS
@pytest.mark.parametrize("order", [0, 1])
def test_a_fast_loop_that_the_weights_ask_for_gets_no_warning(seed, order):
    a, gain, effort = drawn(seed, 3)
    P = augw(gain / (s + a / 100), (s / 2 + 30) / (s + 0.03), control.tf(effort**0.5 * gain / 30, 1))
    P = in_other_units(P, seed)
    assert np.abs(decfast.hinfstruct(P, 1, 1, order=order)[1].poles()).max() > 10 * np.abs(P.poles()).max()


@SEEDS
def test_a_slow_loop_that_the_weights_ask_for_gets_no_warning(seed):
    """An integrator with a dear input, beside a fast lag. The norm is least at a gain of about -1 / price."""
    price, noise = 1e5 * drawn(seed, 2) ** 0.5
    D = [[0, 0, 0], [0, 0, price], [0, noise, 0]]
    P = control.ss([[0, 1], [0, -1]], [[1, 0, 0], [0, 0, 1]], [[1, 0], [0, 0], [1, 0]], D)
    assert decfast.hinfstruct(P, 1, 1)[1].poles().real.max() > -1e-3


@SEEDS
@pytest.mark.parametrize("dt", [0, 0.2])
def test_a_regular_problem_gets_no_warning(seed, dt):
    P = random_plant(seed, dt, m=1, q=1)
    check_result(P, decfast.hinfstruct(P, 1, 1))


def test_a_slow_mode_that_no_gain_moves_gets_no_warning():
    P = control.ss(np.diag([-1, -1e-9]), [[1, 1], [1e-10, 0]], [[1, 1], [0, 0], [1, 0]], [[0, 0], [0, 1], [0, 0]])
    assert decfast.hinfstruct(P, 1, 1)[1].poles().real.max() == pytest.approx(-1e-9)


@pytest.mark.parametrize(("pole", "remedy"), [(1e-7, "`decay`"), (1e5, "`bounds`")])
def test_a_spare_state_with_an_extreme_pole_gets_a_warning(pole, remedy):
    """The best controller for this plant is the constant -1."""
    P = control.ss(-1, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]])
    K0 = control.ss(-pole, pole**0.5, 1e-6 * pole**0.5, -1)
    with pytest.warns(decfast.SolveWarning, match=remedy):
        assert decfast.hinfstruct(P, 1, 1, order=1, K0=K0)[2] == pytest.approx(0.5**0.5, rel=1e-5)


def test_an_infimum_at_infinite_gain_ends_in_a_warning_that_bounds_silence():
    """With no weight on u and no noise, the norm is 1 + 1 / (1 - k)."""
    P = control.ss(-1, [[1, 1]], [[1], [1]], [[1, 0], [0, 0]])
    with pytest.warns(decfast.SolveWarning, match="`bounds`"):
        result = decfast.hinfstruct(P, 1, 1)
    assert check_result(P, result) < 1.001
    assert result[0].D.item() > -1e6
    assert decfast.hinfstruct(P, 1, 1, bounds=(-9, 9))[2] == pytest.approx(1.1, rel=1e-9)


@pytest.mark.parametrize("G", [1 / (s**2 + 0.02 * s + 1), 1 / (s + 0.001) / (s + 1)], ids=["resonant", "slow"])
def test_a_high_gain_that_could_be_higher_at_no_cost_gets_a_warning(G):
    with pytest.warns(decfast.SolveWarning, match="`bounds`"):
        K, *_ = decfast.hinfstruct(augw(G, (s / 1.5 + 1) / (s + 0.01)), 1, 1, order=1)
    assert abs(K.D.item()) > 1e3


def test_an_entry_that_the_norm_does_not_feel_gets_a_warning_if_it_is_huge():
    """The second loop has no part in z, and its gain alone sets the fastest pole."""
    P = control.ss(-np.eye(2), [[1, 1, 0], [0, 0, 1]], [[1, 0], [0, 0], [1, 0], [0, 1]], np.diag([0, 1, 0, 0])[:, :3])
    with pytest.warns(decfast.SolveWarning, match="`bounds`"):
        decfast.hinfstruct(P, 2, 2, structure=np.eye(2), K0=np.diag([-1, -1e3]), tol=0.1)
    assert decfast.hinfstruct(P, 2, 2, structure=np.eye(2))[2] == pytest.approx(0.5**0.5, rel=1e-5)


def test_an_infimum_of_zero_ends_at_a_finite_gain():
    P = control.ss(-1, [[1, 1]], [[1], [1]], 0)
    with pytest.warns(decfast.SolveWarning, match="`bounds`"):
        result = decfast.hinfstruct(P, 1, 1)
    assert 1e-8 < check_result(P, result) < 1e-2


def test_an_infimum_on_the_edge_of_stability_ends_in_a_warning_that_decay_silences():
    """With y = x + w, z = u and dx/dt = x + w + u, the pole 1 + k is hidden at k = -1, and the norm is |k|."""
    P = control.ss(1, [[1, 1]], [[0], [1]], [[0, 1], [1, 0]])
    with pytest.warns(decfast.SolveWarning, match="`decay`"):
        result = decfast.hinfstruct(P, 1, 1)
    assert check_result(P, result) < 1.001
    assert decfast.hinfstruct(P, 1, 1, decay=1)[2] == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"order": 1}, {"sensitivity": 1.5}, {"decay": 2}])
def test_a_list_of_plants_gets_the_warning_under_limits_that_leave_the_gain_free(options):
    plants = [control.ss(-a, [[1, b]], [[1], [1]], [[1, 0], [0, 0]]) for a, b in ((1, 1), (3, 2))]
    with pytest.warns(decfast.SolveWarning, match="`bounds`"):
        assert decfast.hinfstruct(plants, 1, 1, **options)[2] < 1.001


@pytest.mark.parametrize("bandwidth", [2, 3, 6, 9])
@pytest.mark.parametrize("slow_pole", [0, 1])
def test_a_weight_on_s_alone_asks_for_infinite_gains(slow_pole, bandwidth):
    """The loop ends so stiff that a pull on its fastest pole may not move it."""
    P = augw(1 / (s + slow_pole) / (s + 1), (s / 2 + bandwidth) / (s + bandwidth / 100))
    with pytest.warns(decfast.SolveWarning, match="`bounds`"):
        assert decfast.hinfstruct(P, 1, 1, order=2)[2] < 0.52
