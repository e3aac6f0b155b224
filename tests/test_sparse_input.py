"""What a SparseProblem takes and refuses, and what refuses a SparseProblem."""

import copy
import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from sparse_support import M, N, Q, full_network, network

import decfast
from decfast import Problem, SparseProblem, plot
from decfast._problem import guards
from decfast._problem.sparse_fields import SPARSE_FIELDS

A = np.array([[1, 0, 1], [0, 1, 0], [0, 1, 1]])
FORMS = [
    getattr(sp, f"{form}_{kind}")
    for form in ("csr", "csc", "coo", "bsr", "dia", "dok", "lil")
    for kind in ("matrix", "array")
]
DTYPES = [bool, np.int8, np.uint8, np.int64, np.uint64, np.float32, np.float64, np.longdouble]


def stated_with(convert):
    each = convert(np.eye(3, dtype=int))
    fields = dict.fromkeys(("B", "Q", "R", "C", "X0", "W", "Bw", "Cz", "E", "structure", "shared"), each)
    return SparseProblem(convert(A), **fields, bounds=(-5, each))


@pytest.mark.parametrize("form", [*FORMS, np.array, np.asfortranarray, np.ndarray.tolist, np.ma.array])
def test_every_format_and_type_states_one_problem(form):
    expected = stated_with(np.array)
    assert np.array_equal(expected.A.toarray(), A)
    for dtype in DTYPES:
        problem = stated_with(lambda matrix, dtype=dtype: form(matrix.astype(dtype)))
        assert problem == expected
        assert hash(problem) == hash(expected)
        assert (type(problem.A), problem.A.dtype, problem.structure.dtype) == (sp.csr_array, np.float64, bool)


@pytest.mark.parametrize("dtype", [np.float16, ">f8", ">i2", object])
def test_and_so_does_a_dense_array_of_a_type_that_scipy_lacks(dtype):
    assert stated_with(lambda matrix: matrix.astype(dtype)) == stated_with(np.array)


def test_the_gain_is_the_dense_one_from_a_format_of_each_kind():
    expected = decfast.solve_static(stated_with(np.array).to_dense())
    for form in (sp.dok_matrix, sp.dia_array):
        assert decfast.solve_static(stated_with(form)).cost == pytest.approx(expected.cost)


def test_repeats_add_up_in_any_order_and_the_input_is_neither_changed_nor_kept():
    given = sp.csr_matrix((np.array([100, 1, 100, 0, 3, -3], np.int8), [1, 0, 1, 0, 1, 1], [0, 3, 6]), (2, 2))
    given.indices, given.indptr = given.indices.astype(np.int64), given.indptr.astype(np.int64)
    before, x0 = copy.deepcopy(given), np.ones(2)
    problem = SparseProblem(given, given, 1, 1, structure=None, x0=x0)
    for part in ("data", "indices", "indptr"):
        assert np.array_equal(getattr(given, part), getattr(before, part))
        getattr(given, part)[:] = 0
    x0[:] = 0
    assert (problem.A.data.tolist(), problem.A.indices.tolist(), problem.x0.tolist()) == ([1, 200], [0, 1], [1, 1])


def test_an_entry_that_a_pattern_lists_twice_is_free():
    twice = sp.coo_array((np.ones(3, bool), ([0, 0, 1], [0, 0, 1])))
    assert SparseProblem(np.eye(2), np.eye(2), 1, 1, structure=twice).structure.nnz == 2


def test_it_cannot_be_changed():
    problem = full_network()
    for value in [*problem._fields.values(), problem.X0, *problem.bounds]:
        assert not (sp.issparse(value) and value.data.flags.writeable)
    with pytest.raises(AttributeError, match="immutable"):
        problem.A = 1
    with pytest.raises(AttributeError, match="immutable"):
        del problem.A


def damaged(form, part, value):
    matrix = form(np.eye(N))
    getattr(matrix, part)[1] = value
    return matrix


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"A": None}, "A must hold real numbers"),
        ({"A": "text"}, "A must hold real numbers"),
        ({"A": [[1, 2], [3]]}, "A is ragged"),
        ({"A": sp.eye(N, 3)}, "expected a square matrix"),
        ({"A": np.ones((2, N, N))}, "never a batch"),
        ({"A": 1j * sp.identity(N)}, "A is complex"),
        ({"A": np.nan * sp.identity(N)}, r"A holds nan at \[0, 0\]"),
        ({"A": sp.coo_array(([1e308, 1e308], ([0, 0], [1, 1])), (N, N))}, r"A holds inf at \[0, 1\]"),
        ({"A": sp.coo_array((10**12, 10**12))}, "the limit is 50,000,000"),
        ({"A": damaged(sp.csr_array, "indices", 10**6)}, "A is a damaged sparse matrix"),
        ({"A": damaged(sp.csc_array, "indptr", 10**6)}, "A is a damaged sparse matrix"),
        ({"A": damaged(sp.coo_array, "row", -5)}, "A is a damaged sparse matrix"),
        ({"B": sp.eye(3, M)}, "B has shape .* a row for each state"),
        ({"B": sp.csr_array((N, 0))}, "B has shape"),
        ({"C": sp.eye(Q, 3)}, "C has shape"),
        ({"Cz": sp.eye(2, N), "Q": sp.identity(N)}, "for the 2 rows of Cz"),
        ({"Bw": sp.eye(N, 2), "W": np.ones(N)}, "for the 2 columns of Bw"),
        ({"Q": None}, "Q must hold real numbers"),
        ({"Q": sp.eye(N, k=1)}, "Q must be symmetric"),
        ({"Q": sp.diags([1.0, 1, 1], [-1, 0, 1], shape=(N, N))}, "Q has a negative eigenvalue"),
        ({"R": -1}, "R has a negative eigenvalue"),
        ({"X0": [1, 2]}, "X0 has shape"),
        ({"S": np.ones((N, M))}, "S makes the cost indefinite"),
        ({"E": sp.eye(N, k=1)}, "E is singular"),
        ({"E": np.ones((N, N))}, "E is singular"),
        ({"x0": [1, 2]}, "x0 has shape"),
        ({"x0": np.ones((2, N))}, "never a batch"),
        ({"x0": np.ones(N), "X0": 1}, "both given"),
        ({"dt": -1}, "dt must be"),
        ({"dt": None}, "dt is None"),
        ({"discount": 2}, "discount is 2"),
        ({"discount": [0.5, 0.6]}, "never a batch"),
        ({"structure": np.ones((Q, M))}, "structure has shape"),
        ({"structure": 2 * sp.eye(M, Q)}, "structure holds 2"),
        ({"structure": sp.csr_array((M, Q))}, "no free entry"),
        ({"bounds": 1}, "must be a pair"),
        ({"bounds": sp.eye(2, Q)}, "must be a pair"),
        ({"bounds": (1, 0)}, "leave no value"),
        ({"bounds": (np.nan, 0)}, "is nan"),
        ({"bounds": (sp.eye(2), 0)}, r"bounds \(low\) has shape"),
        ({"shared": 0.5}, "shared holds 0.5"),
        ({"shared": np.inf}, "shared holds inf"),
        ({"shared": 1, "bounds": (sp.eye(M, Q), sp.eye(M, Q))}, "contradict"),
        ({"V": 1}, "cannot honour `V`"),
        ({"decay": 0}, "cannot honour `decay`"),
        ({"varying": True}, "cannot honour `varying`"),
        ({"mask": 1}, "has no field 'mask'"),
    ],
)
def test_bad_input_is_named(fields, message):
    with pytest.raises((ValueError, TypeError), match=message):
        network().replace(**fields)


@pytest.mark.parametrize("scale", [1e-150, 1e-6, 1e6, 1e150])
def test_a_singular_weight_is_taken_and_an_indefinite_one_is_not_at_any_scale(scale):
    root = sp.diags([1.0, -2, 1], [0, 1, 2], shape=(N - 2, N))
    assert np.allclose(network(Q=scale * root.T @ root).Q.toarray() / scale, (root.T @ root).toarray())
    with pytest.raises(ValueError, match="negative eigenvalue"):
        network(Q=scale * (root.T @ root - 1e-3 * sp.identity(N)))


@pytest.mark.parametrize("shape", [(N,), (N, 1), (1, N)])
def test_a_sparse_vector_is_a_state(shape):
    vector = np.arange(N)
    given = sp.coo_array(vector.reshape(shape))
    assert network(x0=given) == network(x0=vector)


def test_no_pattern_is_taken_only_for_a_small_gain():
    assert network(structure=None).structure.nnz == M * Q
    with pytest.raises(ValueError, match=r"see decfast\.nearby"):
        decfast.examples.sparse_chain(2000).replace(structure=None)


def test_replace_changes_one_field_and_equality_sees_each():
    problem = full_network()
    changes = {
        name: 0.5 * getattr(problem, name) for name in ("A", "B", "Q", "R", "C", "S", "X0", "W", "Bw", "Cz", "E")
    }
    changes |= {"structure": None, "x0": np.ones(5), "dt": 0, "discount": None, "bounds": (-1, 1), "shared": 2}
    assert changes.keys() == set(SPARSE_FIELDS)
    for name, value in changes.items():
        changed = problem.replace(**{name: value})
        assert changed != problem
        assert changed.replace(**{name: getattr(problem, name)} | ({"X0": 1} if name == "x0" else {})) == problem
    assert problem.replace(V=None, varying=False) == problem != problem.to_dense()


def test_pickles_and_copies_are_equal():
    solution = decfast.solve_static(full_network())
    for thing in (solution, solution.problem, network(structure=None, x0=np.ones(N))):
        assert pickle.loads(pickle.dumps(thing)) == thing == copy.deepcopy(thing)
    with pytest.raises(ValueError, match="Upgrade"):
        SparseProblem.__new__(SparseProblem).__setstate__(network().__getstate__() | {"_version": 99})


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (decfast.solve_finite, [5]),
        (decfast.solve_forward, [5]),
        (decfast.baseline.solve_forward, [5]),
        (decfast.solve_robust, []),
        (decfast.tradeoff, []),
        (decfast.margins, [np.zeros((M, Q))]),
        (decfast.fixed_modes, []),
        *((function, [1, 1]) for function in (decfast.lqr, decfast.dlqr, decfast.lqe, decfast.dlqe)),
    ],
)
def test_a_function_for_dense_problems_says_what_takes_a_sparse_one(function, arguments):
    with pytest.raises(TypeError, match=f"{function.__name__}.* needs dense matrices.* serves solve_static"):
        function(network(), *arguments)


@pytest.mark.parametrize("name", ["with_dynamics", "with_pid", "discretize"])
def test_and_so_does_a_transform(name):
    with pytest.raises(AttributeError, match=f"{name} needs dense matrices"):
        getattr(network(), name)


def test_and_all_of_a_solution_that_needs_dense_matrices(tmp_path):
    solution = decfast.solve_static(network())
    uses = {name: lambda name=name: getattr(solution, name) for name in ("P", "X", "poles", "gap", "margins")}
    uses |= {"controller": solution.controller, "closed_loop": solution.closed_loop}
    uses["export"] = lambda: solution.export(tmp_path / "network.c")
    for picture in (plot.poles, plot.setpoint, plot.nyquist, plot.sensitivity):
        uses[f"plot.{picture.__name__}"] = lambda picture=picture: picture(solution)
    for name, use in uses.items():
        with pytest.raises(ValueError, match=f"^{name} needs dense matrices"):
            use()


def test_a_problem_that_is_too_large_points_to_the_sparse_one(monkeypatch):
    with pytest.raises(MemoryError, match="SparseProblem"):
        Problem(sp.identity(30_000), 1, 1, 1)
    monkeypatch.setattr("decfast._base.memory.usable_bytes", lambda: 10**8)
    with pytest.raises(MemoryError, match=r"would need .* decfast\.SparseProblem"):
        Problem(sp.identity(10_000), 1, 1, 1)


def test_and_a_slow_one_does_so_once(monkeypatch):
    monkeypatch.setattr(guards, "_MOST_QUICK_STATES", 300)
    guards._advise_once.cache_clear()
    large = decfast.examples.sparse_chain(200).to_dense()
    with warnings.catch_warnings(record=True, action="always") as caught:
        for other in (
            decfast.examples.sparse_chain(150).to_dense(),
            large.replace(A=large.A + 1),
            large.replace(decay=1),
        ):
            guards.point_to_sparse(other)
        assert not caught
        for _ in range(2):
            with pytest.raises(ValueError, match="tol"):  # which ends the call just after the warning
                decfast.solve_static(large, tol=0)
    assert ["SparseProblem takes the same arguments" in str(warning.message) for warning in caught] == [True]
