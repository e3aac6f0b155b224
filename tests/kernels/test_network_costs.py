"""The cost of a network's gain, its error and its gradient, against dense matrices and finite differences."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from network_support import KINDS, anything, line, masses, network

import decfast
from decfast._network.equations import Equations
from decfast._network.packs import NO_PAIRS, Ending, Limits
from decfast._network.responses import Responses
from decfast._sparse.matrices import compressed


def damping_gain(masses_count, position=0.3, speed=1.0):
    each = sp.identity(masses_count)
    return -sp.hstack([position * each, speed * each])


@pytest.mark.parametrize("seed", range(40))
def test_the_cost_of_any_gain_is_the_dense_one(seed):
    random = np.random.default_rng(seed)
    fields = anything(random)
    dense = decfast.Problem(**fields)
    K = random.standard_normal(dense.structure.shape) * 10 ** random.uniform(-3, -1)  # off the pattern too
    cost = decfast.evaluate(decfast.SparseProblem(**fields), K)
    assert cost == pytest.approx(decfast.evaluate(dense, K), rel=1e-8)
    assert cost.error == 0


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("dt", [0, 0.05])
def test_the_cost_solves_lyapunovs_equation(dt):
    fields, K = network("chain", 40, dt=dt), damping_gain(20)
    F, weight = (fields["A"] + fields["B"] @ K).toarray(), np.eye(40) + (K.T @ K).toarray()
    solve = scipy.linalg.solve_discrete_lyapunov if dt else scipy.linalg.solve_continuous_lyapunov
    P = solve(F.T, weight if dt else -weight)
    assert decfast.evaluate(decfast.SparseProblem(**fields), K) == pytest.approx(np.trace(P), rel=1e-10)


def respond(problem, entries, *, is_shifted=False):
    equations = Equations(problem, problem.structure)
    responses = Responses(equations, workers=1)
    if is_shifted:
        responses._use(responses._new_loop(is_shifted=True))
        responses.ladder = responses.ladder._replace(low=0.05, high=2)
    responses.close(entries)
    response = responses.settle(equations.M, compressed(equations.Z.T), Limits(1e-14, 10_000), NO_PAIRS)
    assert response.ending == Ending.SETTLED
    return response.cost, 2 * response.gradient * equations.gain_scales


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("is_shifted", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_the_gradient_agrees_with_differences_of_the_dense_cost(seed, is_shifted):
    random = np.random.default_rng(seed)
    fields = anything(random) | {"discount": 0.5}
    problem, dense = decfast.SparseProblem(**fields), decfast.Problem(**fields)
    K, direction = 0.01 * random.standard_normal((2, *dense.structure.shape)) * dense.structure
    _, gradient = respond(problem, K[dense.structure], is_shifted=is_shifted)
    above, below = (decfast.evaluate(dense, K + step * direction) for step in (1e-3, -1e-3))
    assert gradient @ direction[dense.structure] == pytest.approx((above - below) / 2e-3, rel=1e-6)


def test_checkpoints_change_no_bit_of_the_gradient(monkeypatch):
    problem = decfast.SparseProblem(**network("chain", 30, dt=0.05))
    entries = damping_gain(15).toarray()[problem.structure.toarray()]
    whole = respond(problem, entries)
    monkeypatch.setattr("decfast._network.packs._TAPE_BYTES", 1)
    assert np.array_equal(respond(problem, entries)[1], whole[1])


@pytest.mark.parametrize("kind", ["hubs", "platoon", "averaged", "directed"])
def test_the_standard_error_covers_the_dense_cost_as_often_as_it_should(kind):
    problem = decfast.SparseProblem(**network(kind, 150))
    K = decfast.solve_static(problem).K
    exact = decfast.evaluate(problem.to_dense(), K)
    estimates = [decfast.evaluate(problem, K, seed=seed, workers=1) for seed in range(100)]
    z = np.array([(cost - exact) / cost.error for cost in estimates])
    # Of 100 normal deviates 68 and 95 would be inside, give or take 5 and 2.
    assert 53 <= np.count_nonzero(abs(z) < 1) <= 83
    assert np.count_nonzero(abs(z) < 2) >= 87
    assert abs(z.mean()) < 0.4


def test_a_solutions_cost_is_that_of_evaluate_and_not_the_optimizers():
    problem = decfast.SparseProblem(**network("hubs", 200))
    solution = decfast.solve_static(problem, seed=3)
    cost = decfast.evaluate(problem, solution.K, seed=3)
    assert (solution.cost, solution.cost_error) == pytest.approx((cost, cost.error), rel=1e-6)
    assert abs(solution.history[-1, 0] - solution.cost) > 1e-3 * solution.cost_error > 0


def test_gains_meet_the_same_columns():
    problem = decfast.SparseProblem(**network("hubs", 200))
    gains = damping_gain(100), damping_gain(100, speed=1.01)
    first, second = (decfast.evaluate(problem, K) for K in gains)
    difference = np.subtract(*(decfast.evaluate(problem.to_dense(), K) for K in gains))
    assert abs(first - second - difference) < first.error / 50


@pytest.mark.parametrize("kind", KINDS)
def test_finely_sampled_plants_cost_what_dense_ones_do(kind):
    problem = decfast.SparseProblem(**network(kind, 24, dt=1e-5))
    K = decfast.solve_static(decfast.SparseProblem(**network(kind, 24)).to_dense()).K
    assert decfast.evaluate(problem, K) == pytest.approx(decfast.evaluate(problem.to_dense(), K), rel=1e-7)


def test_a_rate_that_meets_a_zero_pivot_is_moved():
    """The typical rate of this plant is 1, as is each entry on its diagonal."""
    problem = decfast.SparseProblem(np.eye(2), np.eye(2), Q=1, R=1e30, structure=None, dt=0)
    K = -np.array([[3.0, 1], [-1, 2]])
    assert decfast.evaluate(problem, K) == pytest.approx(decfast.evaluate(problem.to_dense(), K), rel=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dt", [0, 0.02])
@pytest.mark.parametrize("size", [1e-3, 1])
def test_an_unstable_loop_costs_infinity(size, dt):
    problem = decfast.SparseProblem(**network("chain", 200, dt=dt))
    assert decfast.evaluate(problem, -size * damping_gain(100)) == np.inf


@pytest.mark.parametrize(("pole", "dt"), [(-1, 0), (0.5, 1)])
def test_a_stable_loop_that_swells_too_far_says_that_it_cannot_tell(pole, dt):
    """Each state of a cascade triples what the one before passes on."""
    each = sp.identity(200)
    problem = decfast.SparseProblem(pole * each + 3 * abs(pole) * sp.eye(200, k=-1), each, 1, 1, structure=each, dt=dt)
    with pytest.warns(decfast.SolveWarning, match="swelled .* or too sensitive"):
        assert decfast.evaluate(problem, 0 * each) == np.inf


def test_an_undamped_loop_says_that_it_cannot_tell():
    problem = decfast.SparseProblem(**masses(line(3)))
    with pytest.warns(decfast.SolveWarning, match="too lightly damped"):
        assert decfast.evaluate(problem, np.zeros((3, 6))) == np.inf


def test_a_covariance_is_factored_once(monkeypatch):
    problem = decfast.SparseProblem(**network("chain", 20, X0=line(20)))
    cost = decfast.evaluate(problem, damping_gain(10))
    monkeypatch.setattr("decfast._sparse.square._cholesky", None)
    assert decfast.evaluate(problem, damping_gain(10)) == cost
    assert decfast.solve_static(problem).cost < cost


def test_steps_are_refused():
    with pytest.raises(ValueError, match="cannot honour `steps`"):
        decfast.evaluate(decfast.SparseProblem(0.5, 1, 1, 1, structure=1), 0, steps=3)


@pytest.mark.parametrize("size", [30, 100])
def test_modes_far_to_both_sides_of_the_typical_rate_are_found(size):
    each, rates = np.eye(size), np.logspace(0, 11, size)
    stiff = decfast.SparseProblem(np.diag(-rates), each, 1, 1, structure=each, dt=0)
    assert decfast.evaluate(stiff, 0 * each) == pytest.approx(np.sum(0.5 / rates), rel=1e-9)
    poles = (1 - np.logspace(-5, 0, size)) * (-1) ** np.arange(size)
    ringing = stiff.replace(A=np.diag(poles), dt=1)
    assert decfast.evaluate(ringing, 0 * each) == pytest.approx(np.sum(1 / (1 - poles**2)), rel=1e-9)


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("share", [0.2, 0.5])
def test_factors_that_fill_in_give_the_dense_cost_and_gradient(share):
    """They are held in blocks, and so is the root of this X0."""
    random = np.random.default_rng(0)
    A, root = random.standard_normal((2, 45, 45)) * (random.random((2, 45, 45)) < share)
    each = np.eye(45)
    problem = decfast.SparseProblem(A - 8 * each, each, 1, 1, X0=root @ root.T, structure=each, dt=0)
    assert Responses(Equations(problem, problem.structure), 1).loop.elimination._factors.blocks.any()
    gains, direction = random.standard_normal((2, 45))
    cost, gradient = respond(problem, gains)
    below, at, above = (decfast.evaluate(problem.to_dense(), np.diag(gains + t * direction)) for t in (-1e-4, 0, 1e-4))
    assert cost == pytest.approx(at, rel=1e-9)
    assert gradient @ direction == pytest.approx((above - below) / 2e-4, rel=1e-6)


def test_a_discrete_loop_under_a_full_gain():
    random = np.random.default_rng(0)
    problem = decfast.SparseProblem(0.2 * line(40), np.eye(40), 1, 1, structure=None)
    K = 0.01 * random.standard_normal((40, 40))
    assert decfast.evaluate(problem, K) == pytest.approx(decfast.evaluate(problem.to_dense(), K), rel=1e-9)
