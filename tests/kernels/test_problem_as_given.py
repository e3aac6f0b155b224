"""What keeps a search well posed must not show in its result, whatever the speeds and the units."""

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from support import ignoring_solve_warnings, in_units, random_continuous, random_problem, seeds, wild_units

import decfast
from decfast import Problem, SolveWarning, Status, evaluate, solve_static

CART = Problem([[0, 1], [0, 0]], [0, 1], 1, 1, dt=0)
OSCILLATOR = Problem([[-0.2, 1], [-1, -0.1]], [0, 1], 1, 1, C=[1, 0.3], dt=0)
SPEEDS = [1e-6, 1e-3, 1, 1e3, 1e6]


def attempt(problem, **options):
    with ignoring_solve_warnings():
        try:
            return solve_static(problem, **options)
        except decfast.SolveError as error:
            return error.solution


def polished(problem, K):
    """The least cost that SciPy finds nearby."""
    free = problem.structure & (True if problem.bounds is None else np.less(*problem.bounds))

    def share(changes):
        near = K.copy()
        near[free] *= 1 + changes
        near = near if problem.bounds is None else np.clip(near, *problem.bounds) * problem.structure
        return min(evaluate(problem, near) / cost, 10)

    with ignoring_solve_warnings():
        cost = evaluate(problem, K)
        return cost * scipy.optimize.minimize(share, np.zeros(free.sum()), method="Powell", options={"maxfev": 100}).fun


def in_time(problem, speed):
    """The same problem on another clock."""
    changes = {name: speed * getattr(problem, name) for name in "ABQRS"}
    return problem.replace(**changes, V=None if problem.V is None else problem.V / speed**2)


@pytest.mark.parametrize("a", SPEEDS[:4])
def test_pi_on_a_plant_of_any_speed_is_lqr_on_the_integrated_plant(a):
    P = scipy.linalg.solve_continuous_are([[-a, 0], [1, 0]], [[1], [0]], np.eye(2), 1)
    assert solve_static(Problem(-a, 1, 1, 1, dt=0).with_dynamics(integrate=True)).cost == pytest.approx(np.trace(P))


@pytest.mark.parametrize("a", SPEEDS)
@pytest.mark.parametrize("bounds", [(-5, 5), (-5, None)])
def test_a_free_input_goes_to_its_bound(a, bounds):
    solution = solve_static(Problem(-a, 1, 1, 0, bounds=bounds, dt=0))
    assert (solution.K.item(), solution.cost) == (-5, pytest.approx(0.5 / (5 + a)))


@pytest.mark.parametrize("speed", SPEEDS)
def test_a_free_input_has_a_minimum_where_the_plant_limits_its_gain(speed):
    """The integral of y^2 for 1 / (s + 1)^3 under u = -k y is 3 / (2 (1 + k) (8 - k))."""
    lags = Problem(np.eye(3, k=1) - np.eye(3), [0, 0, 1], [1, 0, 0], 0, C=[1, 0, 0], x0=[0, 0, 1], dt=0)
    solution = solve_static(in_time(lags, speed))
    assert (solution.K.item(), solution.cost) == pytest.approx((-3.5, 2 / 27), rel=1e-5)


@pytest.mark.parametrize("speed", SPEEDS)
@pytest.mark.parametrize(
    "problem",
    [
        Problem(1, 1, 1, 0, dt=0),
        Problem(1, 1, 1, 0, dt=0, decay=1e-7),
        CART.replace(R=0),
        Problem([[1, 1], [0, -1]], np.eye(2), 1, np.ones((2, 2)), dt=0),
        Problem([[1, 1], [0, -1]], np.eye(2), 1, [0, 1], structure=np.eye(2), dt=0),
        Problem([[0, 1, 0], [0, 0, 0], [0, 0, -1e6]], [0, 1, 0], 1, 0, dt=0),
        Problem(-np.eye(2), np.eye(2), 1, np.ones((2, 2)), dt=0),
        Problem([[-0.6, 0.1], [-1.8, 0]], [[1.8, 0.2], [-0.9, -1.1]], 1, np.ones((2, 2)), C=[-1, 0.8], dt=0),
    ],
)
def test_an_infimum_at_infinite_gain_is_no_success(problem, speed):
    with pytest.warns(SolveWarning, match="no minimum exists"):
        solution = solve_static(in_time(problem, speed))
    assert (solution.status, solution.success) == (Status.NO_MINIMUM, False)
    assert solution.decay_rate > 0


def test_a_free_mix_of_inputs_has_no_best_integral_action():
    problem = Problem(-1, [[1, 2]], 1, np.ones((2, 2)), dt=0).with_dynamics(integrate=True)
    assert attempt(problem).status == Status.NO_MINIMUM


@pytest.mark.parametrize("excited", [{"x0": [1, 0]}, {"W": [1, 0]}])
def test_a_free_input_on_a_state_at_rest_leaves_a_minimum(excited):
    solution = solve_static(Problem(-np.eye(2), np.eye(2), 1, [1, 0], dt=0, **excited))
    assert solution.success
    assert solution.cost == pytest.approx(np.sqrt(2) - 1)


def test_a_sensor_without_noise_has_no_best_filter():
    with pytest.warns(SolveWarning, match="no minimum exists"):
        L, _, _ = decfast.lqe([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 1, 0)
    assert np.abs(L).max() < 1e6


def test_the_bound_of_a_free_input_is_below_the_infimum():
    assert 0.999 < attempt(CART.replace(R=0)).lower_bound <= 1


def singular(kind, seed):
    rng = np.random.default_rng(seed)
    problem = random_continuous(seed, n=int(rng.integers(2, 5)), m=int(rng.integers(1, 3)))
    problem = problem.replace(A=problem.A * 10 ** rng.uniform(-6, 3), S=None)
    B, m = problem.B, len(problem.R)
    return {
        "PI": lambda: problem.replace(C=rng.standard_normal(B.T.shape), structure=None).with_dynamics(integrate=True),
        "bounded": lambda: problem.replace(R=0, bounds=(-5, 5)),
        "free": lambda: problem.replace(R=np.arange(m)),
        "at the inputs": lambda: problem.replace(Q=problem.C.T @ problem.C, X0=B @ B.T, W=None),
        "discrete": lambda: random_problem(seed).replace(R=0, S=None),
    }[kind]()


@pytest.mark.parametrize("kind", ["PI", "bounded", "free", "at the inputs", "discrete"])
def test_a_solved_gain_is_a_minimum_above_the_bound(kind):
    solutions = [attempt(singular(kind, seed)) for seed in range(30)]
    solved = [solution for solution in solutions if solution.success]
    assert len(solved) >= (8 if kind == "free" else 27)
    for solution in solved:
        least = polished(solution.problem, solution.K)
        assert solution.cost == pytest.approx(least, rel=1e-5)
        assert solution.lower_bound <= least * (1 + 1e-9)


@given(seeds)
def test_no_gain_costs_less_than_the_bound(seed):
    problem = singular("free", seed).replace(C=None, structure=None)
    solution = attempt(problem)
    with ignoring_solve_warnings():
        costs = evaluate(problem, solution.K * np.array([1, 10, 1000])[:, None, None])
    assert solution.lower_bound <= np.nanmin(costs) * (1 + 1e-9)


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("make", [random_problem, random_continuous])
@settings(max_examples=25)
@given(seed=seeds)
def test_units_of_time_states_and_inputs_change_no_cost(make, order, seed):
    rng, problem = np.random.default_rng(seed), make(seed, n=3, m=2)
    problem = problem.replace(W=1, V=1) if order else problem
    other = in_units(problem, *wild_units(problem, rng, 6))
    other = in_time(other, 10 ** rng.uniform(-6, 6)) if problem.dt == 0 else other
    first, second = (attempt(own.with_dynamics(order)) for own in (problem, other))
    assert (second.cost, second.lower_bound) == pytest.approx((first.cost, first.lower_bound), rel=1e-4)


def test_a_controllers_state_in_other_units():
    assert solve_static(in_units(OSCILLATOR, [100, 0.01], 1, 1).with_dynamics(1)).cost == pytest.approx(3.31804, 1e-5)


@pytest.mark.parametrize(("dt", "digits"), [(0, 4), (0.02, 5)])
def test_a_controller_survives_rounding(dt, digits):
    A = [[0, 1, 0, 0], [0, 0, -1, 0], [0, 0, 0, 1], [0, 0, 11, 0]]
    cart_pole = Problem(A, [0, 1, 0, -1], 1, 1, C=np.eye(4)[::2], W=1, V=1e-3, dt=0)
    solution = attempt((cart_pole.discretize(dt, exact=True) if dt else cart_pole).with_dynamics(2))
    rounded = np.vectorize(lambda entry: float(f"{entry:.{digits}g}"))(solution.K)
    assert evaluate(solution.problem, rounded) == pytest.approx(solution.cost, rel=1e-3)
    sizes = np.abs(solution.K[solution.K != 0])
    assert sizes.max() < 1e5 * sizes.min()


def test_the_default_search_seldom_misses_what_many_restarts_find():
    """Two loops on a random plant often have stabilizing gains in several regions."""
    ratios = []
    for seed in range(300):
        rng = np.random.default_rng(seed)
        A = rng.standard_normal((5, 5))
        A -= (np.linalg.eigvals(A).real.max() + rng.uniform(-0.3, 0.3)) * np.eye(5)
        B, C = rng.standard_normal((5, 2)), rng.standard_normal((2, 5))
        problem = Problem(A, B, 1, 10 ** rng.uniform(-2, 1), C=C, structure=np.eye(2), dt=0)
        problem = problem.discretize(rng.uniform(0.02, 0.3)) if seed % 2 else problem
        if np.isfinite(cost := attempt(problem).cost):
            ratios.append(cost / attempt(problem, restarts=50).cost)
    assert len(ratios) > 250
    assert np.count_nonzero(np.greater(ratios, 1.05)) <= 3
