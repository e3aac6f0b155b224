"""The best gain of a network, against the dense solver's."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from network_support import KINDS, anything, in_units, line, masses, network

import decfast
from decfast._network.responses import Responses


def excess(problem, solution):
    dense = problem.to_dense()
    return decfast.evaluate(dense, solution.K) / decfast.solve_static(dense, K0=solution.K).cost - 1


@pytest.mark.parametrize(
    ("kind", "dt"), [(kind, dt) for kind in KINDS for dt in (0, 0.02) if kind != "platoon" or not dt]
)
def test_each_kind_comes_within_a_thousandth_of_the_dense_optimum(kind, dt):
    problem = decfast.SparseProblem(**network(kind, 100, dt=dt))
    solution, dense = decfast.solve_static(problem), problem.to_dense()
    assert solution.success
    assert decfast.evaluate(dense, solution.K) == pytest.approx(decfast.solve_static(dense).cost, rel=1e-3)
    assert (solution.K != 0).nnz == problem.structure.nnz == solution.K.multiply(problem.structure).nnz


@pytest.mark.parametrize("seed", range(20, 60))
def test_every_field_is_honoured(seed):
    fields = anything(np.random.default_rng(seed))
    problem, dense = decfast.SparseProblem(**fields), decfast.Problem(**fields)
    solution = decfast.solve_static(problem)
    K = solution.K.toarray()
    assert solution.cost == pytest.approx(decfast.evaluate(dense, K), rel=1e-8)
    assert solution.cost <= decfast.solve_static(dense, K0=K, restarts=0).cost * (1 + 1e-4)
    if dense.bounds is not None:
        assert ((dense.bounds[0] <= K) & (dense.bounds[1] >= K))[dense.structure].all()
    for label in range(1, 4) if dense.shared is not None else ():
        assert len(set(K[dense.structure & (dense.shared == label)])) <= 1


def test_without_a_pattern_it_is_riccatis_gain():
    fields = network("unstable_chain", 12, structure=None)
    K, *_ = decfast.lqr(fields["A"].toarray(), fields["B"].toarray(), np.eye(12), np.eye(6))
    assert decfast.solve_static(decfast.SparseProblem(**fields)).K.toarray() == pytest.approx(-K, abs=1e-4)


def test_all_nodes_may_share_their_gains_within_bounds():
    each = sp.identity(60)
    problem = decfast.SparseProblem(**network("hubs", 120, shared=sp.hstack([each, 2 * each]), bounds=(-1, 0)))
    solution = decfast.solve_static(problem)
    assert len(set(solution.K.data)) == 2
    assert solution.K.data.min() == -1
    assert excess(problem, solution) < 1e-3


def test_an_input_that_reads_everything_gets_several_blocks():
    fields = network("chain", 80)
    structure = sp.lil_array(fields["structure"])
    structure[0] = 1
    problem = decfast.SparseProblem(**fields | {"structure": structure})
    assert excess(problem, decfast.solve_static(problem)) < 1e-3


def test_accuracy_adds_columns():
    problem = decfast.SparseProblem(**network("hubs", 200))
    assert excess(problem, decfast.solve_static(problem, accuracy=1e-7)) < 1e-7


@pytest.mark.parametrize("dt", [0, 0.02])
@pytest.mark.parametrize("time", [1e-6, 1e6])
@pytest.mark.parametrize("kind", ["unstable_chain", "directed", "heat", "averaged"])
def test_units_change_nothing(kind, time, dt):
    problem = decfast.SparseProblem(**network(kind, 24, dt=dt))
    random = np.random.default_rng(0)
    states, inputs, outputs = (10 ** random.uniform(-6, 6, size) for size in (24, *problem.structure.shape))
    plain, scaled = (
        decfast.solve_static(problem),
        decfast.solve_static(in_units(problem, time, states, inputs, outputs)),
    )
    assert scaled.cost == pytest.approx(plain.cost, rel=1e-9)
    assert scaled.K.toarray() / inputs[:, None] * outputs == pytest.approx(plain.K.toarray(), abs=1e-4)


@pytest.mark.parametrize(("kind", "dt"), [("platoon", 0), ("hubs", 0.05)])
def test_threads_change_no_bit(kind, dt):
    problem = decfast.SparseProblem(**network(kind, 140, dt=dt))
    first, *others = (decfast.solve_static(problem, workers=workers) for workers in (1, 2, 7))
    assert all(first == other and np.array_equal(first.history, other.history) for other in others)
    assert decfast.solve_static(problem, seed=1) != first


def test_a_start_is_used_and_need_not_stabilize():
    problem = decfast.SparseProblem(**network("unstable_chain", 40))
    solution = decfast.solve_static(problem)
    assert decfast.solve_static(problem, K0=solution.K).iterations <= 1
    assert decfast.solve_static(problem, K0=-solution.K).cost == pytest.approx(solution.cost, rel=1e-9)
    with pytest.raises(ValueError, match="K0 is not zero outside structure"):
        decfast.solve_static(problem, K0=np.ones((20, 40)))


def with_a_hidden_state(size, dt, growth, *, is_controlled):
    """Diffusion, and one more state in its middle that no disturbance reaches and the cost does not weigh."""
    order = np.r_[: size // 2, size - 1, size // 2 : size - 1]
    A = sp.csr_array(sp.block_diag([-0.1 * line(size - 1) - 0.5 * sp.identity(size - 1), [[growth]]]))[order][:, order]
    others = sp.diags(1.0 * (order < size - 1))
    B = sp.identity(size) if is_controlled else others
    A = A + sp.identity(size) if dt else A
    return decfast.SparseProblem(A, B, Q=others, R=1, X0=others, structure=sp.identity(size), dt=dt)


@pytest.mark.parametrize("dt", [0, 1])
def test_one_slowly_growing_state_among_20000_does_not_pass(dt):
    problem = with_a_hidden_state(20_000, dt, 1e-6, is_controlled=False)
    assert decfast.evaluate(problem, -0.2 * sp.identity(20_000)) == np.inf
    with pytest.raises(decfast.SolveError, match="none found") as failure:
        decfast.solve_static(problem)
    assert failure.value.solution.status is decfast.Status.NONE_FOUND
    assert np.isnan(failure.value.solution.K.data).all()


@pytest.mark.parametrize("dt", [0, 1])
def test_such_a_state_is_stabilized_where_an_input_reaches_it(dt):
    solution = decfast.solve_static(with_a_hidden_state(2000, dt, 1e-4, is_controlled=True))
    assert solution.success
    pole = dt + 1e-4 + solution.K[1000, 1000]
    assert abs(pole) < 1 if dt else pole < 0


def one_gain_for_two_plants():
    """The best for the first, about -2.4, would make the second unstable."""
    return decfast.SparseProblem(
        np.diag([-0.1, -1]), np.diag([1, -1]), Q=[6, 0], R=1, X0=[1, 0], structure=np.eye(2), shared=np.eye(2), dt=0
    )


def test_a_descent_that_would_upset_an_unexcited_mode_gets_the_floor():
    solution = decfast.solve_static(one_gain_for_two_plants())
    assert solution.success
    assert -1 < solution.K[0, 0] < -0.98


def test_nearly_undamped_modes_end_the_solve_with_a_reason(monkeypatch):
    monkeypatch.setattr("decfast._network.responses._MOST_STEPS_IN_ALL", 2e5)
    B = sp.eye(200, 1, k=-100)
    fields = masses(line(100), damping=1e-7) | {"B": B, "C": B.T, "structure": 1}
    with pytest.raises(decfast.SolveError, match="slow where modes are nearly undamped"):
        decfast.solve_static(decfast.SparseProblem(**fields))


def test_both_starts_and_both_passes_share_one_loop_and_one_budget(monkeypatch):
    seen, close = [], Responses.close

    def recording(responses, *gain):
        seen.append((responses.loop, responses._spent))
        close(responses, *gain)

    monkeypatch.setattr(Responses, "close", recording)
    assert decfast.solve_static(decoupled([0.5] * 4, dt=1), K0=-1e200 * np.eye(4)).success
    assert len({loop for loop, _ in seen}) == 1
    seen.clear()
    assert decfast.solve_static(one_gain_for_two_plants()).success
    spent = [spent for _, spent in seen]
    assert spent == sorted(spent)


def test_max_iter_ends_with_a_stable_gain_and_a_warning():
    problem = decfast.SparseProblem(**network("platoon", 40))
    with pytest.warns(decfast.SolveWarning, match="max_iter was reached"):
        solution = decfast.solve_static(problem, max_iter=2)
    assert (solution.status, solution.iterations) == (decfast.Status.ITERATION_LIMIT, 2)
    assert solution.cost == pytest.approx(decfast.evaluate(problem.to_dense(), solution.K), rel=1e-8)


def test_a_signal_that_reaches_every_state_makes_nothing_dense(monkeypatch):
    monkeypatch.setattr("decfast._network.packs._TAPE_BYTES", 2**24)
    fields = network("averaged", 10_000)
    tracemalloc.start()
    try:
        assert decfast.solve_static(decfast.SparseProblem(**fields), workers=1).success
        assert tracemalloc.get_traced_memory()[1] < 10_000**2 * 8 / 5
    finally:
        tracemalloc.stop()


def test_fill_that_would_not_fit_is_refused_before_the_solve(monkeypatch):
    monkeypatch.setattr("decfast._sparse.elimination.usable_bytes", lambda: 1e7)
    with pytest.raises(MemoryError, match="would fill in to over"):
        decfast.solve_static(decfast.SparseProblem(**network("directed", 3000)))
    assert decfast.solve_static(decfast.SparseProblem(**network("directed", 3000, dt=0.2))).success


def test_a_network_without_locality_is_refused_from_a_part_of_it(monkeypatch):
    monkeypatch.setattr("decfast._sparse.elimination._QUICKLY_ORDERED", 1000)
    monkeypatch.setattr("decfast._sparse.elimination._MOST_WORK", 1e6)
    monkeypatch.setattr("decfast._sparse.elimination._MOST_WORK_FOR_ENTRY", 50)
    with pytest.raises(MemoryError, match=r"just [\d,]+ unknowns of this network would fill in"):
        decfast.solve_static(decfast.SparseProblem(**network("directed", 20_000)))


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"restarts": 3}, "cannot honour `restarts`"),
        ({}, {"accuracy": 0}, "accuracy must be finite and positive"),
        ({"R": 0}, {}, "R is singular"),
        ({"R": np.ones((3, 3))}, {}, "R is singular"),
    ],
)
def test_what_cannot_be_honoured_is_refused(changes, options, message):
    with pytest.raises(ValueError, match=message):
        decfast.solve_static(decfast.SparseProblem(**network("chain", 6, **changes)), **options)


@pytest.mark.parametrize("changes", [{"bounds": (-3, 3)}, {"dt": 0.5}])
def test_a_free_input_is_solved_for_where_its_gain_stays_finite(changes):
    problem = decfast.SparseProblem(**network("chain", 20, R=0, **changes))
    assert excess(problem, decfast.solve_static(problem)) < 1e-6


def test_accuracy_is_refused_for_a_dense_problem():
    with pytest.raises(ValueError, match="accuracy is for"):
        decfast.solve_static(decfast.examples.paper(), accuracy=1e-3)


def test_no_disturbance_gives_a_stable_gain_and_a_warning():
    problem = decfast.SparseProblem(**network("unstable_chain", 10, X0=0))
    with pytest.warns(decfast.SolveWarning, match="nothing moves the plant"):
        solution = decfast.solve_static(problem)
    assert solution.cost == 0
    assert np.isfinite(decfast.evaluate(problem.replace(X0=1).to_dense(), solution.K))


def decoupled(poles, B=1.0, R=1, dt=0):
    each = np.eye(len(poles))
    return decfast.SparseProblem(np.diag(poles), each * B, 1, R, structure=each, dt=dt)


def scalar_optimum(poles, B, dt):
    """Of decoupled states under Q = R = X0 = 1, from the roots of their Riccati equations."""
    a, b2 = np.asarray(poles), np.square(B)
    half = (a**2 + b2 - 1) / 2 if dt else a
    return np.sum(np.where(half > 0, (half + np.sqrt(half**2 + b2)) / b2, 1 / (np.sqrt(half**2 + b2) - half)))


@pytest.mark.parametrize(
    ("poles", "B", "dt"),
    [
        (-np.logspace(0, 6, 10), 1.0, 0),
        (-np.logspace(-5, 6, 40), 1.0, 0),
        ([0.5] * 10, [1e-4] + [1] * 9, 0),
        ([0.5] * 10, [1e-6] + [1] * 9, 0),
        ([1.25] * 10, [1e-4] + [1] * 9, 1),
        ([100, 90, -50], 1.0, 1),
    ],
)
def test_stiff_plants_and_weak_inputs(poles, B, dt):
    solution = decfast.solve_static(decoupled(poles, B, dt=dt))
    assert solution.success
    assert solution.cost == pytest.approx(scalar_optimum(poles, B, dt), rel=1e-6)


@pytest.mark.parametrize("weight", [1, 100])
def test_a_cascade_of_unstable_states(weight):
    A = 0.5 * np.eye(30) + 0.1 * np.eye(30, k=1)
    problem = decoupled(A.diagonal(), R=np.where(np.arange(30) == 5, weight, 1)).replace(A=A)
    assert decfast.solve_static(problem).cost == pytest.approx(decfast.solve_static(problem.to_dense()).cost, rel=1e-6)


@pytest.mark.parametrize("size", [1e8, -1e200])
def test_a_hopeless_start_is_left_for_zero(size):
    solution = decfast.solve_static(decoupled([0.5] * 4, dt=1), K0=size * np.eye(4))
    assert solution.cost == pytest.approx(scalar_optimum([0.5] * 4, 1, 1))


@pytest.mark.parametrize("seed", range(8))
def test_a_cost_that_few_gains_decide_gets_enough_columns(seed):
    each = sp.identity(200, format="csr")
    A, B = -30 * (line(200) - sp.diags([1.0] + [0] * 198 + [1])) - 0.01 * each, each[:, ::8]
    problem = decfast.SparseProblem(A, B, 1, 1, Cz=each[[100]], structure=decfast.nearby(A, B), dt=0)
    assert excess(problem, decfast.solve_static(problem, seed=seed)) < 1e-3


def test_a_level_valley_ends_the_descent():
    problem = decfast.examples.sparse_mesh(4).replace(x0=np.random.default_rng(0).normal(size=32))
    solution = decfast.solve_static(problem)
    assert solution.success
    assert solution.cost < 1.001 * decfast.solve_static(problem.to_dense()).cost


@pytest.mark.parametrize("changes", [{"B": 1e160}, {"C": 1e-160}, {"E": 1e160}, {"Q": 1e300}])
def test_entries_that_would_overflow_are_refused(changes):
    with pytest.raises(ValueError, match=f"largest entry of {next(iter(changes))} .* change its units"):
        decfast.solve_static(decoupled([-1]).replace(**changes))
