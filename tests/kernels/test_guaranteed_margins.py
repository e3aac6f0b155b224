"""`margins` and `sensitivity` as constraints: the limit holds, at the least cost, with every other feature."""

import numpy as np
import pytest
import scipy.optimize
from margin_support import dense_grid, grid_peak, growth, sensitivities
from support import static_cost

import decfast
from decfast import Problem, SolveError, SolveWarning, Status, solve_robust, solve_static

CART = Problem([[0, 1, 0], [0, 0, 2], [0, 0, -4]], [0, 0, 4], Q=[10, 1, 0], R=0.01, C=np.eye(2, 3), dt=0)
# Two such carts on a spring, each under its own position and speed.
SPRING = np.kron([[-1, 1], [1, -1]], np.outer([0, 1, 0], [1, 0, 0]))
PAIR = Problem(
    np.kron(np.eye(2), CART.A) + SPRING,
    np.kron(np.diag([1, 1.5]), CART.B),
    Q=[10, 1, 0, 3, 1, 0],
    R=0.01,
    C=np.kron(np.eye(2), CART.C),
    structure=decfast.blocks(inputs=[1, 1], outputs=[2, 2]),
    dt=0,
)
# A pole at 1 and a zero at 2: no controller has an Ms below (2 + 1) / (2 - 1).
HARD = Problem([[0, 1], [3, -2]], [0, 1], 1, 1, C=[2, -1], dt=0)


def peaks(problem, K):
    grid = dense_grid(problem, K, 400)
    return [grid_peak(lambda w, i=i: np.abs(sensitivities(problem, K, w)[:, i, i]), grid) for i in range(len(K))]


def assert_at_the_limit(solution, degrees=45):
    assert solution.success
    assert degrees <= np.min(solution.margins.disk_phase) < degrees + 0.1


@pytest.mark.parametrize("dt", [0, 0.05])
@pytest.mark.parametrize("plant", [CART, PAIR])
def test_the_cost_under_a_sensitivity_is_that_of_slsqp(plant, dt):
    problem = plant.discretize(dt) if dt else plant
    solution = solve_static(problem.replace(sensitivity=1.4))
    assert 1.399 < max(peaks(problem, solution.K)) <= 1.4

    def gain(x):
        K = solution.K.copy()
        K[problem.structure] *= x
        return K

    found = scipy.optimize.minimize(
        lambda x: static_cost(problem, gain(x)) / solution.cost,
        np.full(problem.structure.sum(), 0.9),
        method="SLSQP",
        bounds=scipy.optimize.Bounds(0.6, 1.5),
        constraints={"type": "ineq", "fun": lambda x: 1.4 - np.array(peaks(problem, gain(x)))},
    )
    assert found.fun == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("dt", [0, 0.05])
def test_the_loop_survives_what_was_asked_for(dt):
    problem = (PAIR.discretize(dt) if dt else PAIR).replace(margins=(6, 45))
    solution = solve_static(problem)
    assert_at_the_limit(solution)
    for factors in ([2, 2], [2, 0.5], [0.5, 0.5], np.exp(0.78j * np.array([1, 1])), np.exp(0.78j * np.array([1, -1]))):
        assert growth(problem, np.diag(factors) @ solution.K) < 0


def test_decibels_can_be_the_tighter_half():
    assert 12 <= solve_static(PAIR.replace(margins=(12, 10))).margins.disk_gain < 12.02


def test_a_gain_that_meets_the_limit_is_unchanged():
    assert np.array_equal(solve_static(PAIR.replace(margins=(1, 5), sensitivity=10)).K, solve_static(PAIR).K)


@pytest.mark.parametrize("seed", range(4))
def test_units_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    x, u, y, (speed,) = (10 ** rng.uniform(-6, 6, size) for size in (6, 2, 4, 1))
    A, B, C = speed * PAIR.A * x[:, None] / x, speed * PAIR.B * x[:, None] / u, PAIR.C * y[:, None] / x
    Q, R = speed * PAIR.Q / np.outer(x, x), speed * PAIR.R / np.outer(u, u)
    limits = {"margins": (6, 45), "sensitivity": 1.4}
    scaled = solve_static(PAIR.replace(A=A, B=B, C=C, Q=Q, R=R, X0=x**2, **limits))
    assert scaled.success
    assert scaled.cost == pytest.approx(solve_static(PAIR.replace(**limits)).cost, rel=1e-4)


def test_with_bounds_and_shared_gains():
    solution = solve_static(PAIR.replace(margins=(6, 45), bounds=(-4, 0), shared=[[1, 0, 0, 0], [0, 0, 1, 0]]))
    assert_at_the_limit(solution)
    assert solution.K[0, 0] == solution.K[1, 2]
    assert solution.K.min() >= -4


def test_with_a_decay_rate():
    slow = CART.replace(Q=[0.1, 1, 0], margins=(6, 45))
    solution = solve_static(slow.replace(decay=0.7))
    assert solve_static(slow).decay_rate < 0.7 <= solution.decay_rate
    assert_at_the_limit(solution)


def test_a_discount_leaves_the_margins_to_the_real_loop():
    solution = solve_static(CART.replace(discount=0.5, sensitivity=1.4))
    assert growth(CART, solution.K) < 0
    assert 1.399 < peaks(CART, solution.K)[0] <= 1.4


@pytest.mark.parametrize(("dynamics", "noise"), [({"order": 1}, {"V": 1e-4, "W": 1}), ({"integrate": [0]}, {})])
def test_with_controller_states(dynamics, noise):
    assert_at_the_limit(solve_static(CART.replace(margins=(6, 45), **noise).with_dynamics(**dynamics)))


@pytest.mark.parametrize("worst", [False, True])
def test_every_plant_of_a_family_has_them(worst):
    family = CART.replace(B=np.multiply.outer([0.7, 1, 1.5], CART.B), margins=(6, 45))
    assert_at_the_limit(solve_robust(family, worst=worst))


def test_a_limit_gives_a_free_input_a_minimum():
    assert_at_the_limit(solve_static(CART.replace(R=0, margins=(6, 45))))


def test_from_a_gain_that_misses_the_limit():
    problem = CART.replace(margins=(6, 45))
    solution = solve_static(problem, K0=solve_static(CART).K)
    assert_at_the_limit(solution)
    assert solution.cost == pytest.approx(solve_static(problem).cost, rel=1e-4)


def test_a_batch_and_a_sweep_over_the_limit():
    limits = [1.2, 1.4, 2, 10]
    batch = solve_static(CART.replace(sensitivity=limits))
    swept = decfast.sweep(lambda Ms: CART.replace(sensitivity=Ms), {"Ms": limits}, keep=["peak_sensitivity"])
    assert batch.cost == pytest.approx([solve_static(CART.replace(sensitivity=Ms)).cost for Ms in limits])
    assert swept.cost.values == pytest.approx(batch.cost)
    assert (np.diff(batch.cost) < 0).all()
    assert (swept.peak_sensitivity.values[:, 0] <= limits).all()


def test_every_pattern_of_a_tradeoff_has_them():
    curve = decfast.tradeoff(PAIR.replace(structure=None, margins=(6, 45)), counts=[4, 6, 8])
    assert all(curve.best(count).margins.disk_phase >= 45 for count in (4, 6, 8))


def test_a_limit_out_of_reach_gives_the_nearest_gain():
    with pytest.raises(SolveError, match=r"sensitivity=2\.5.*best reached.*Ask for less") as raised:
        solve_static(HARD.replace(sensitivity=2.5))
    nearest = raised.value.solution
    assert (nearest.status, nearest.success) == (Status.MARGINS_NOT_MET, False)
    best = min(peaks(HARD, np.array([[k]]))[0] for k in np.linspace(-1.51, -1.99, 49))
    assert 3 <= nearest.margins.sensitivity[0] <= 1.01 * best
    assert nearest.cost == pytest.approx(static_cost(HARD, nearest.K))


def test_a_member_that_misses_its_limit_has_no_gain():
    with pytest.warns(SolveWarning):
        batch = solve_static(HARD.replace(sensitivity=[2.5, 100]))
    assert batch.status.tolist() == [Status.MARGINS_NOT_MET, Status.SOLVED]
    assert np.isnan(batch.K[0]).all()
