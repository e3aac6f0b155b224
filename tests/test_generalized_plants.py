"""What `hinfstruct` takes and gives: systems, names, a feedthrough from u to y, and clear errors."""

import numpy as np
import pytest
import scipy.signal
from hinf_support import (
    augw,
    check_result,
    control,
    least_by_scalar_search,
    mixed_sensitivity,
    quietly,
    random_plant,
    s,
)

import decfast

PLANT, DIAGONAL = random_plant(4), np.eye(2)


def with_feedthrough(Dyu, P=PLANT):
    D = P.D.copy()
    D[-2:, -2:] = Dyu
    return control.ss(P.A, P.B, P.C, D, P.dt)


def test_signals_keep_their_names():
    names = {"inputs": ["gust", "noise", "flap", "thrust"], "outputs": ["e1", "e2", "e3", "pitch", "speed"]}
    P = control.ss(PLANT, states=["a", "b", "c", "z[0]"], **names)
    K, CL, _ = quietly(P, 2, 2, order=1)
    assert (K.input_labels, K.output_labels) == (["pitch", "speed"], ["flap", "thrust"])
    assert (CL.input_labels, CL.output_labels) == (["gust", "noise"], ["e1", "e2", "e3"])
    assert CL.state_labels == ["a", "b", "c", "z[0]", "z[0]_"]
    joined = control.interconnect([P, K], inplist=CL.input_labels, outlist=CL.output_labels)
    np.testing.assert_allclose(joined(1j), CL(1j), rtol=1e-8)


@pytest.mark.parametrize("dt", [0, 0.2, True])
def test_a_system_of_scipy_gives_what_one_of_python_control_does(dt):
    P = random_plant(4, float(dt))
    K, _, gamma = quietly(scipy.signal.StateSpace(P.A, P.B, P.C, P.D, **{"dt": dt} if dt else {}), 2, 2)
    assert (K.dt, K.dt is True, gamma) == (dt, dt is True, quietly(P, 2, 2)[2])


@pytest.mark.parametrize("place", [0, 1])
def test_a_plant_without_states_takes_the_time_base_of_the_others(place):
    static, sampled = control.ss([], [], [], PLANT.D, None), random_plant(4, 0.2)
    K, loops, gamma = quietly([sampled, static][:: 2 * place - 1], 2, 2)
    assert [K.dt, *(loop.dt for loop in loops)] == [0.2] * 3
    assert gamma == pytest.approx(quietly([sampled, control.ss(static, dt=0.2)], 2, 2)[2], rel=1e-4)


def test_the_feedthrough_that_augw_makes_is_honoured():
    P = mixed_sensitivity((0.3 * s + 1) / (s + 2))
    assert P.D[-1, -1] != 0
    constant = check_result(P, quietly(P, 1, 1))
    assert constant <= (1 + 2e-4) * least_by_scalar_search(P, np.geomspace(0.1, 1000, 25))
    assert check_result(P, quietly(P, 1, 1, order=1)) < constant


@pytest.mark.parametrize("dt", [0, 0.2])
@pytest.mark.parametrize(
    ("Dyu", "options"),
    [
        ([[0.3, -0.2], [0.1, 0.4]], {}),
        ([[0.3, 0], [0, -0.4]], {"structure": DIAGONAL, "order": 1}),
        ([[0.3, 0], [0.5, -0.4]], {"structure": [[1, 0], [1, 1]], "decay": 0.1}),
        ([[0.3, 0], [0, 0.3]], {"structure": DIAGONAL, "shared": DIAGONAL}),
        ([[0, 0], [0, 0.3]], {"structure": [[1, 0], [0, 0]], "bounds": (-0.1, 0.1)}),
    ],
)
def test_a_feedthrough_that_the_pattern_allows_leaves_the_least_norm_as_it_is(Dyu, options, dt):
    P = with_feedthrough(Dyu, random_plant(4, dt))
    result = quietly(P, 2, 2, **options)
    assert not result[0](2j)[np.equal(options.get("structure", 1), 0)].any()
    assert check_result(P, result) == pytest.approx(quietly(random_plant(4, dt), 2, 2, **options)[2], rel=1e-4)
    assert quietly(P, 2, 2, K0=result[0], **options)[2] <= (1 + 1e-9) * result[2]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"structure": DIAGONAL}, "`structure`"),
        ({"bounds": (-1, 1)}, "`bounds`"),
        ({"shared": DIAGONAL}, "`shared`"),
        ({"margins": (6, 45)}, "`margins`"),
        ({"sensitivity": 2}, "`sensitivity`"),
        ({"K0": np.diag([2.0, 0])}, "no solution"),
    ],
)
def test_any_other_feedthrough_is_refused_by_name(options, words):
    with pytest.raises(ValueError, match=f"feedthrough Dyu.*{words}"):
        decfast.hinfstruct(with_feedthrough([[0.5, 0], [0.2, 0.1]]), 2, 2, **options)


def test_a_direct_gain_that_the_feedthrough_makes_huge_gets_a_warning():
    """Without Dyu the best gain is -1, which with it is infinite."""
    P = control.ss(-1, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 1]])
    with pytest.warns(decfast.SolveWarning, match="nearly infinite.*`bounds`"):
        decfast.hinfstruct(P, 1, 1, tol=1e-8)


@pytest.mark.parametrize("order", [0, 1])
def test_a_best_gain_that_the_feedthrough_makes_infinite_is_returned_finite(order):
    """S falls as 1 / k at every frequency."""
    P = augw((s + 2) / (s + 1), (s / 1.5 + 1) / (s + 0.01))
    with pytest.warns(decfast.SolveWarning, match="`bounds`"):
        result = decfast.hinfstruct(P, 1, 1, order=order)
    assert 0 < check_result(P, result) < 0.01


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        ((np.eye(2), 1, 1), {}, "P must be a state-space system"),
        (([PLANT, 1 / s], 2, 2), {}, r"P\[1\] must be a state-space system"),
        (([], 2, 2), {}, "empty list"),
        (([PLANT, random_plant(4, 0.2)], 2, 2), {}, "differ in their dt"),
        (([PLANT, with_feedthrough(DIAGONAL)], 2, 2), {}, "Dyu.*differs between the plants"),
        ((control.ss(PLANT.A, PLANT.B, PLANT.C, PLANT.D, None), 2, 2), {}, "dt=None"),
        ((control.ss(PLANT.A * np.nan, PLANT.B, PLANT.C, PLANT.D), 2, 2), {}, r"P\.A"),
        ((PLANT, 0, 2), {}, "nmeas"),
        ((PLANT, 2, 1.5), {}, "ncon"),
        ((PLANT, 5, 2), {}, "nmeas=5 leaves no error"),
        ((PLANT, 2, 4), {}, "ncon=4 leaves no disturbance"),
        ((PLANT, 2, 2), {"order": -1}, "order"),
        ((PLANT, 2, 2), {"order": [1, 1]}, "order lists 2 numbers"),
        ((PLANT, 2, 2), {"structure": np.eye(3)}, "structure has shape"),
        ((PLANT, 2, 2), {"bounds": 1}, "bounds must be a pair"),
        ((PLANT, 2, 2), {"bounds": (1, 0)}, "bounds leave no value"),
        ((PLANT, 2, 2), {"bounds": (None, np.ones((1, 2, 2)))}, "bounds is a batch"),
        ((PLANT, 2, 2), {"decay": [0.1]}, "decay is a batch"),
        ((PLANT, 2, 2), {"decay": "fast"}, "decay"),
        ((PLANT, 2, 2), {"sensitivity": 0.5}, "sensitivity"),
        ((PLANT, 2, 2), {"K0": np.ones((3, 3))}, "K0 has shape"),
        ((PLANT, 2, 2), {"K0": np.ones((2, 2)), "structure": DIAGONAL}, "outside the pattern"),
        ((PLANT, 2, 2), {"K0": control.rss(1, 2, 2)}, "as many states"),
        ((PLANT, 2, 2), {"K0": control.drss(1, 2, 2), "order": 1}, "K0 has dt"),
        ((PLANT.sample(0.5), 2, 2), {"K0": control.rss(1, 2, 2).sample(0.1), "order": 1}, "K0 has dt=0.1"),
        ((PLANT, 1, 1), {"K0": 1 + 1 / s, "order": 1}, r"control\.ss\(K0\)"),
        ((PLANT, 2, 2), {"tol": 0}, "tol"),
    ],
)
def test_bad_input_is_named(arguments, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        decfast.hinfstruct(*arguments, **options)


def test_an_order_past_any_memory_is_refused_at_once():
    with pytest.raises(MemoryError):
        decfast.hinfstruct(PLANT, 2, 2, order=600)


def test_an_integrator_in_a_weight_is_named_as_a_fixed_mode():
    P = control.ss([[-1, 0], [-1, 0]], [[0, 1], [1, 0]], [[0, 1], [-1, 0]], [[0, 0], [1, 0]], states=["lag", "weight"])
    with pytest.raises(decfast.SolveError, match=r"slow pole.*state weight") as caught:
        decfast.hinfstruct(P, 1, 1)
    assert caught.value.solution.status is decfast.Status.UNSTABLE_FIXED_MODE


def test_a_weight_that_is_slower_than_decay_is_named():
    with pytest.raises(decfast.SolveError, match=r"weight.*must meet `decay` itself.*-0\.003"):
        decfast.hinfstruct(mixed_sensitivity(1 / (s + 1)), 1, 1, decay=0.1)


def test_limits_that_cannot_be_met_are_errors_that_say_what_to_change():
    cart = control.ss([[0, 1], [0, 0]], [[0, 0], [1, 1]], [[1, 0], [0, 0], [1, 0]], [[0, 0], [0, 1], [1, 0]])
    with pytest.raises(decfast.SolveError, match=r"none found.*`order`"):
        decfast.hinfstruct(cart, 1, 1)
    check_result(cart, quietly(cart, 1, 1, order=1))
    with pytest.raises(decfast.SolveError, match="meets decay=50"):
        decfast.hinfstruct(random_plant(4, m=1, q=1), 1, 1, decay=50)
    with pytest.raises(decfast.SolveError, match=r"sensitivity=1\.01.*`order`"):
        decfast.hinfstruct(mixed_sensitivity((3 - s) / (s - 1) / (s + 2)), 1, 1, sensitivity=1.01)


def test_max_iter_ends_with_a_usable_controller_and_a_warning():
    with pytest.warns(decfast.SolveWarning, match="max_iter"):
        check_result(PLANT, decfast.hinfstruct(PLANT, 2, 2, max_iter=2))
