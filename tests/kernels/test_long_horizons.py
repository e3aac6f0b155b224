import numpy as np
import pytest
from support import exact_schedule_cost, ignoring_solve_warnings

import decfast
from decfast import Problem, evaluate, solve_finite

UNWEIGHTED = Problem(np.diag([1.3, 0.9]), [0, 1], [0, 1], 1)


def without_constant_gain(seed):
    rng = np.random.default_rng(seed)
    while True:
        A, B, C = rng.standard_normal((2, 2)), rng.standard_normal(2), rng.standard_normal(2)
        gains = np.linspace(-50, 50, 5001)[:, None, None]
        if np.abs(np.linalg.eigvals(A + gains * np.outer(B, C))).max(axis=1).min() > 1.02:
            return Problem(A, B, 1, 1, C=C, W=1 if seed % 2 else None)


@pytest.mark.parametrize(
    ("problem", "steps", "known"),
    [
        (Problem([[0.4, -1.6], [1.7, 0.2]], [1.9, -1.5], 1, 1, C=[1.4, -1]), 300, 283.251),
        (Problem([[1.1, 1], [0, 1.1]], [0, 1], 1, 1, C=[1, 0]), 1000, 40.723),
        *((without_constant_gain(seed), 150, np.inf) for seed in range(3)),
    ],
)
def test_a_long_schedule_has_its_true_cost_and_beats_a_short_one_repeated(problem, steps, known):
    with ignoring_solve_warnings():
        long, *shorts = (solve_finite(problem, length, restarts=1, max_iter=300) for length in (steps, 20, 30))
        repeated = [evaluate(problem, np.resize(short.K, long.K.shape), steps) for short in shorts]
    assert long.cost == pytest.approx(exact_schedule_cost(problem, long.K), rel=1e-6)
    assert long.cost <= min(known * 1.001, np.nanmin(repeated))


def test_the_same_with_default_options():
    solution = solve_finite(Problem([[1.1, 1], [0, 1.1]], [0, 1], 1, 1, C=[1, 0]), 1000)
    assert solution.cost <= 40.723


@pytest.mark.parametrize("steps", [200, 2000, 6000])
@pytest.mark.parametrize("change", [{}, {"Q": 1, "X0": [0, 1]}], ids=["unweighted", "unexcited"])
def test_a_state_that_grows_at_no_cost_is_harmless(change, steps):
    solution = solve_finite(UNWEIGHTED.replace(**change), steps)
    assert solution.cost == pytest.approx(1.4839, abs=1e-4)
    assert solution.lower_bound == pytest.approx(solution.cost)
    assert evaluate(solution.problem, solution.K, steps) == solution.cost


def test_and_so_it_is_under_noise():
    alone = solve_finite(Problem(0.9, 1, 1, 1, W=1), 4000)
    assert solve_finite(UNWEIGHTED.replace(W=1), 4000).cost == pytest.approx(alone.cost)


def test_a_measurement_is_read_until_it_runs_away():
    mixed = UNWEIGHTED.replace(C=[1, 1])
    assert solve_finite(mixed, 4000).cost == pytest.approx(solve_finite(mixed, 100, restarts=0).cost, rel=1e-6)


def test_a_runaway_state_that_is_fed_back_costs_infinity():
    assert evaluate(UNWEIGHTED, [1e-3, 0], 4000) == np.inf
    with pytest.raises(decfast.SolveError, match="overflow"):
        solve_finite(UNWEIGHTED.replace(Q=1), 4000, restarts=0)


def test_restarts_are_seeded_and_never_hurt():
    problem = without_constant_gain(1)
    with ignoring_solve_warnings():
        plain, first, again = (solve_finite(problem, 12, restarts=count, seed=3) for count in (0, 30, 30))
        efforts = {solve_finite(problem, 12, restarts=1, seed=seed).iterations for seed in range(4)}
    assert first == again
    assert first.cost <= plain.cost
    assert first.iterations > plain.iterations
    assert len(efforts) > 1
