import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from support import random_continuous, random_problem, seeds, static_cost

import decfast
from decfast import Problem, SolveError, evaluate, solve_static

PAPER = decfast.examples.paper().replace(X0=1)
CART = Problem([[0, 1], [0, 0]], [0, 1], 1, 1, dt=0)
either_time = pytest.mark.parametrize("make", [random_problem, random_continuous])


@either_time
@given(seed=seeds)
def test_bounds_hold_exactly_at_a_minimum_that_scipy_cannot_improve(make, seed):
    problem = make(seed)
    free, size = problem.structure, 0.5 * np.abs(solve_static(problem).K).max()
    solution = solve_static(problem.replace(bounds=(-size, 0.5 * size)))
    assert (-size <= solution.K).all()
    assert (0.5 * size >= solution.K).all()

    def cost(entries):
        K = np.zeros(free.shape)
        K[free] = entries
        return min(evaluate(problem, K), 1e9)

    polished = scipy.optimize.minimize(cost, solution.K[free], bounds=[(-size, 0.5 * size)] * free.sum())
    assert static_cost(problem, solution.K) == pytest.approx(solution.cost, rel=1e-9)
    assert polished.fun >= solution.cost * (1 - 1e-9)


@either_time
@given(seed=seeds)
def test_shared_entries_are_equal_at_a_minimum(make, seed):
    problem, rng = make(seed), np.random.default_rng(seed)
    labels = rng.integers(0, 3, problem.structure.shape)
    solution = solve_static(problem.replace(shared=labels))
    moves = rng.standard_normal((40, *labels.shape))
    for label in (1, 2):
        assert len(set(solution.K[problem.structure & (labels == label)])) <= 1
        moves[:, labels == label] = rng.standard_normal((40, 1))
    assert evaluate(problem, solution.K + 1e-3 * moves * problem.structure).min() >= solution.cost * (1 - 1e-10)


def test_a_gain_on_a_bound_may_still_have_a_lower_valley():
    """Without the survey this one ends 6% higher."""
    rng = np.random.default_rng(1_000_882)
    n, m, q = rng.integers(3, 8), rng.integers(1, 4), rng.integers(2, 4)
    A = rng.standard_normal((n, n)) / n**0.5 * rng.uniform(0.8, 1.2) - rng.uniform(0, 0.6) * np.eye(n)
    B, C, low = rng.standard_normal((n, m)), rng.standard_normal((q, n)), np.full((m, q), -1e3)
    low[0, 0] = 0
    problem = Problem(A, B, 1, 10 ** rng.uniform(-3, 0), C=C, dt=0, bounds=(low, 1e3))
    assert solve_static(problem).cost == pytest.approx(solve_static(problem, restarts=20).cost, rel=1e-6)


def test_equal_ends_fix_an_entry():
    solution = solve_static(CART.replace(bounds=([-4, -np.inf], [-4, np.inf])))
    best = scipy.optimize.minimize_scalar(lambda k: static_cost(CART, np.array([[-4, k]])), bounds=(-9, -1))
    np.testing.assert_allclose(solution.K, [[-4, best.x]], rtol=1e-5)
    assert np.array_equal(solve_static(CART.replace(bounds=(-2, -2))).K, [[-2, -2]])


def test_limits_on_too_many_entries_for_one_matrix():
    chain = decfast.examples.chain(12, controllers=2)
    labels = np.zeros(chain.structure.shape, dtype=int)
    labels[range(12), range(12, 24)] = 1
    solution = solve_static(chain.replace(bounds=(-0.15, 0.01), shared=labels))
    assert (solution.K.min(), solution.K.max(), len(set(solution.K[labels == 1]))) == (-0.15, 0.01, 1)
    moves = 1e-4 * np.random.default_rng(0).standard_normal((30, 12, 24)) * chain.structure * (labels == 0)
    assert evaluate(chain, np.clip(solution.K + moves, -0.15, 0.01)).min() >= solution.cost


@pytest.mark.parametrize("limit", [{"decay": 0.1}, {"decay": 0}, {"shared": 0}])
def test_a_limit_that_is_met_for_free_changes_nothing(limit):
    assert np.array_equal(solve_static(PAPER.replace(**limit)).K, solve_static(PAPER).K)


@pytest.mark.parametrize(("dt", "K"), [(0, -3.5), (0.5, np.exp(-1.5) - 0.5), (True, np.exp(-3) - 0.5)])
def test_a_scalar_pole_goes_just_past_the_rate(dt, K):
    solution = solve_static(Problem(0.5, 1, 1, 10, dt=dt, decay=3))
    assert solution.decay_rate >= 3
    assert solution.cost == pytest.approx(evaluate(solution.problem, K), rel=1e-4)


def test_a_decay_rate_costs_no_more_than_it_must():
    # Both poles must have a real part of -2 or less: the gains k1 >= 2 k2 - 4 and k2 >= 4.
    region = [{"type": "ineq", "fun": lambda k: [k[0] - 2 * k[1] + 4, k[1] - 4]}]
    best = scipy.optimize.minimize(lambda k: static_cost(CART, -k[None]), [9, 6], constraints=region)
    solution = solve_static(CART.replace(decay=2))
    assert solution.cost == pytest.approx(best.fun, rel=1e-4)
    textbook = solve_static(CART.replace(A=CART.A + 2 * np.eye(2)))
    assert evaluate(CART, textbook.K) > 1.5 * solution.cost


@either_time
@pytest.mark.parametrize("seed", range(30))
@pytest.mark.filterwarnings("ignore::decfast.SolveWarning")
def test_a_gain_is_found_that_keeps_every_limit_at_once(make, seed):
    """The free gain misses the rate, and each of these problems is known to have a gain that meets it."""
    problem, rng = make(seed), np.random.default_rng(seed)
    free = solve_static(problem)
    labels, decay = rng.integers(0, 4, free.K.shape), 1.1 * free.decay_rate
    solution = solve_static(
        problem.replace(decay=decay, bounds=(-3, 3), shared=labels // 3), K0=free.K if seed % 2 else None
    )
    poles = np.linalg.eigvals(problem.A + problem.B @ solution.K @ problem.C)
    assert (poles.real if problem.dt == 0 else np.log(np.abs(poles))).max() <= -decay
    assert np.abs(solution.K).max() <= 3
    assert len(set(solution.K[problem.structure & (labels == 3)])) <= 1
    assert solution.cost == pytest.approx(static_cost(problem, solution.K), rel=1e-7)


def test_decay_is_about_the_real_loop_under_a_discount():
    assert solve_static(Problem(1.2, 1, 1, 1e4, discount=0.5, decay=0.1)).decay_rate == pytest.approx(0.1, abs=1e-4)


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (CART.replace(decay=2, bounds=(-2, 2)), r"decay=2.*best rate reached was (1|0\.99\d*)\. .*widen the bounds"),
        (Problem(np.diag([-0.5, 1]), [0, 1], 1, 1, dt=0, decay=2), r"rate of 0.5 at most.*-0.5 \(in state x\[0\]\)"),
        (Problem(3, 1, 1, 1, bounds=(-1, 1)), "likely cause is `bounds`.*radius reached was 2"),
        (Problem(2, [1, -1], 1, 1, shared=1), "`shared`"),
        (CART.replace(C=[1, 0]), "with_dynamics"),
    ],
)
def test_a_failure_says_how_far_it_came(problem, words):
    with pytest.raises(SolveError, match=words):
        solve_static(problem)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"bounds": (1, 0)}, r"bounds leave no value for K\[0, 0\]"),
        ({"bounds": (np.nan, 0)}, "bounds leave no value"),
        ({"bounds": 1}, "bounds must be a pair"),
        ({"bounds": (np.zeros((3, 3)), 1)}, r"bounds \(low\) has shape"),
        ({"bounds": ([0, 2], [1, 3]), "shared": [7, 7]}, "bounds and shared contradict each other.*label 7"),
        ({"shared": [1.5, 1]}, "shared holds 1.5"),
        ({"decay": -1}, "decay is -1"),
        ({"decay": np.inf}, "decay is inf"),
    ],
)
def test_limits_that_make_no_sense_are_refused_by_name(fields, words):
    with pytest.raises(ValueError, match=words):
        CART.replace(**fields)


@pytest.mark.parametrize("limit", [{"decay": 0.1}, {"bounds": (-1, 1)}, {"shared": 1}])
@pytest.mark.parametrize("solver", [decfast.solve_finite, decfast.solve_forward])
def test_schedules_refuse_limits(solver, limit):
    with pytest.raises(ValueError, match=f"cannot honour `{next(iter(limit))}`"):
        solver(PAPER.replace(**limit), 3)


def limited(size, decay):
    size = np.asarray(size)[..., None, None]
    return CART.replace(bounds=(-size, None), decay=decay, shared=[1, 1])


def test_each_member_of_a_batch_has_its_own_limits(tmp_path):
    batch = solve_static(limited([[1.1], [5]], [0.1, 0.52]))
    for i, j in np.ndindex(2, 2):
        assert batch[i, j] == solve_static(limited([1.1, 5][i], [0.1, 0.52][j]))
    for suffix in (".mat", ".npz", ".json"):
        for saved in (batch, batch[0, 0]):
            saved.save(tmp_path / f"saved{suffix}")
            assert decfast.load(tmp_path / f"saved{suffix}") == saved


@pytest.mark.parametrize("vectorized", [False, True])
def test_limits_are_swept(vectorized, tmp_path):
    pytest.importorskip("xarray")
    grid, options = {"size": [1.1, 5], "decay": [0.1, 0.52]}, {"vectorized": vectorized, "progress": False}
    result = decfast.sweep(limited, grid, store=tmp_path, **options)
    assert np.array_equal(result.cost, solve_static(limited([[1.1], [5]], [0.1, 0.52])).cost)
    with pytest.raises(ValueError, match="another build"):
        decfast.sweep(lambda size, decay: limited(size + 0.01, decay), grid, store=tmp_path, **options)
