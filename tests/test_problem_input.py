import io
import pickle

import numpy as np
import pytest
import scipy.io
import scipy.signal
import scipy.sparse
from support import ignoring_solve_warnings

import decfast
from decfast import Problem, blocks, solve_static

A, B = np.array([[1.0, 2], [0, 1]]), np.array([[100.0], [200]])
VALID = {"A": A, "B": B, "Q": 1, "R": 1}


def read_only(array):
    return np.broadcast_to(array, array.shape)


def data_frame(array):
    return pytest.importorskip("pandas").DataFrame(array)


def through_loadmat(array):
    file = io.BytesIO()
    scipy.io.savemat(file, {"M": array})
    return scipy.io.loadmat(file)["M"]


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "container",
    [
        np.ndarray.tolist,
        np.matrix,
        np.float32,
        np.uint8,
        lambda array: array.astype(">f8"),
        lambda array: array.astype(object),
        lambda array: np.repeat(array, 2, axis=1)[:, ::2],
        np.asfortranarray,
        scipy.sparse.csr_matrix,
        scipy.sparse.coo_array,
        data_frame,
        lambda array: data_frame(array).convert_dtypes(),
        through_loadmat,
        memoryview,
        lambda array: array.astype(np.dtype(float).newbyteorder("<")),
        lambda array: array.astype(np.longdouble),
        np.float16,
        np.int16,
        np.ma.masked_array,
        read_only,
    ],
)
def test_any_container_gives_the_result_of_float64(container):
    matrices = (A, B, np.diag([3.0, 200]), np.array([[2.0]]))
    fields = {"structure": np.ones((1, 2)), "C": A, "S": np.ones((2, 1)), "X0": np.eye(2), "W": np.eye(2)}
    fields |= {"V": np.eye(2), "terminal": np.eye(2)}
    problem = Problem(*map(container, matrices), **{name: container(value) for name, value in fields.items()})
    plain, zero = Problem(*matrices, **fields), container(np.zeros((1, 2)))
    solution = solve_static(problem, K0=zero)
    assert solution == solve_static(plain, K0=[0, 0])
    assert decfast.solve_finite(problem, 3, K0=zero) == decfast.solve_finite(plain, 3, K0=[0, 0])
    with ignoring_solve_warnings():
        options = {"P0": np.eye(2), "r_bar": np.eye(2)}
        given = {name: container(value) for name, value in options.items()}
        assert decfast.solve_forward(problem, 3, **given) == decfast.solve_forward(plain, 3, **options)
    assert decfast.evaluate(problem, zero, 3) == decfast.evaluate(plain, [0, 0], 3)
    assert np.array_equal(decfast.simulate(problem, zero, x0=container(np.ones((2, 1))), steps=1).x[1], [3, 1])
    assert np.array_equal(decfast.dlqr(*map(container, matrices))[0], decfast.dlqr(*matrices)[0])
    assert type(solution.K) is type(problem.A) is np.ndarray


def test_inputs_are_neither_changed_nor_kept():
    mine = {
        "A": A.copy(),
        "B": B.copy(),
        "Q": np.eye(2),
        "R": np.ones((1, 1)),
        "x0": np.ones(2),
        "structure": np.ones((1, 2), bool),
    }
    problem = Problem(**mine)
    for name, array in mine.items():
        assert array.flags.writeable
        assert not np.shares_memory(array, getattr(problem, name))
        assert not getattr(problem, name).flags.writeable


def test_short_forms_and_defaults():
    problem = Problem(A, [0, 1], [1, 2], 3, C=[1, 0], x0=[[1], [2]], W=2)
    assert problem == Problem(A, [[0], [1]], np.diag([1, 2]), [[3]], C=[[1, 0]], x0=[1, 2], W=2 * np.eye(2))
    assert np.array_equal(problem.X0, [[1, 2], [2, 4]])
    assert np.array_equal(problem.terminal, problem.Q)
    assert Problem(0.5, [1, 2], 1, 1, C=[1, 2, 3]).structure.shape == (2, 3)


@pytest.mark.parametrize(
    "Q",
    [
        np.outer([-100, 1], [-100, 1]),
        np.array([[1, 0.5 + 1e-14], [0.5, 1]]),
        np.array([[1e8, 1e-6], [0, 0]]),
        np.outer(*[np.float32([0.1, 0.7])] * 2),
        np.zeros((2, 2)),
    ],
)
def test_rounding_in_a_weight_is_accepted(Q):
    accepted = Problem(A, B, Q, 1).Q
    assert np.array_equal(accepted, accepted.T)
    np.testing.assert_allclose(accepted, Q, atol=1e-13 * np.abs(Q).max())


@pytest.mark.parametrize(
    ("fields", "error", "words"),
    [
        ({"Q": [[1, 2], [0, 1]]}, ValueError, r"Q must be symmetric; found Q\[0, 1\] = 2"),
        ({"Q": 1e-20 * np.array([[1, 2], [0, 1]])}, ValueError, "Q must be symmetric"),
        ({"Q": [[1, 2], [2, 1]]}, ValueError, "Q has the eigenvalue -1"),
        ({"Q": [1e8, -1]}, ValueError, "Q has the eigenvalue -1"),
        ({"R": -1}, ValueError, "R has the eigenvalue"),
        ({"W": [1, -1]}, ValueError, "W has the eigenvalue"),
        ({"A": np.eye(3), "B": [1, 1, 1], "S": [1, 1, 2]}, ValueError, "S makes the cost indefinite"),
        ({"A": [[1, np.nan], [0, 1]]}, ValueError, r"A holds nan at \[0, 1\]"),
        ({"R": np.inf}, ValueError, "R holds inf"),
        ({"A": [A, A, A + np.inf]}, ValueError, r"A holds inf.*batch index 2"),
        ({"Q": [[np.eye(2)], [-np.eye(2)]]}, ValueError, r"Q has.*batch index \(1, 0\)"),
        ({"B": B * 1j}, ValueError, "B is complex"),
        ({"A": []}, ValueError, "A is empty"),
        ({"A": [[1, 2], [3]]}, ValueError, "A is ragged"),
        ({"A": "eye(2)"}, TypeError, "A must hold real numbers"),
        ({"Q": None}, TypeError, "Q must hold real numbers"),
        ({"A": np.ma.masked_equal(A, 0)}, ValueError, "A has masked"),
        ({"A": np.ones((2, 3))}, ValueError, r"A has shape \(2, 3\); expected a square"),
        ({"A": [1, 2]}, ValueError, "A has shape"),
        ({"B": B.T}, ValueError, r"B has shape \(1, 2\); expected \(2, any\)"),
        ({"C": np.ones((1, 3))}, ValueError, "C has shape"),
        ({"R": np.eye(2)}, ValueError, r"R has shape \(2, 2\); expected \(1, 1\)"),
        ({"structure": [[1], [1]]}, ValueError, "structure.*transposed"),
        ({"structure": [[0, 0]]}, ValueError, "structure has no free entry"),
        ({"structure": [[1, 0.5]]}, ValueError, "structure holds 0.5"),
        ({"x0": [1, 2, 3]}, ValueError, "x0 has shape"),
        ({"x0": [1e200, 0]}, ValueError, "x0 is so large"),
        ({"x0": [1, 2], "X0": 1}, ValueError, "both x0 and X0"),
        ({"A": [A] * 2, "B": [B] * 3}, ValueError, r"A has \(2,\), B has \(3,\)"),
        ({"dt": -1}, ValueError, "dt"),
        ({"dt": None}, ValueError, "dt is None"),
        ({"dt": "0.1"}, TypeError, "dt"),
    ],
)
def test_bad_input_is_named(fields, error, words):
    with pytest.raises(error, match=words):
        Problem(**VALID | fields)


def test_a_problem_is_immutable_and_picklable():
    problem = decfast.examples.paper()
    solution = solve_static(problem)
    with pytest.raises(AttributeError, match="replace"):
        problem.A = A
    copy = pickle.loads(pickle.dumps(solution))
    assert copy == solution
    assert not copy.problem.A.flags.writeable
    assert hash(copy.problem) == hash(problem)


def test_replace_keeps_defaults_as_defaults():
    problem = Problem(**VALID, x0=[1, 2])
    assert np.array_equal(problem.replace(Q=5).terminal, 5 * np.eye(2))
    assert problem.replace(X0=2).x0 is None
    assert problem.replace(x0=None) == Problem(**VALID)
    with pytest.raises(TypeError, match="no field 'H'"):
        problem.replace(H=1)


def test_discretize_is_a_zero_order_hold():
    problem = Problem([A, -A], B, [1, 2], 3, dt=0).discretize(0.3)
    for member, sign in enumerate((1, -1)):
        Ad, Bd, *_ = scipy.signal.cont2discrete((sign * A, B, np.eye(2), np.zeros((2, 1))), 0.3)
        np.testing.assert_allclose(problem.A[member], Ad)
        np.testing.assert_allclose(problem.B[member], Bd)
    assert (problem.dt, problem.Q[1, 1]) == (0.3, 2)
    with pytest.raises(ValueError, match="already discrete"):
        problem.discretize(0.3)


@pytest.mark.parametrize(
    "call",
    [
        lambda problem: decfast.solve_finite(problem, 3),
        lambda problem: decfast.solve_forward(problem, 3),
        lambda problem: decfast.baseline.solve_forward(problem, 3),
        lambda problem: decfast.evaluate(problem, [0, 0], 3),
        lambda problem: decfast.simulate(problem, np.zeros((3, 1, 2)), x0=[1, 1]),
    ],
)
def test_a_continuous_plant_is_never_treated_as_discrete(call):
    with pytest.raises(ValueError, match="discretize"):
        call(Problem(**VALID, dt=0))


@pytest.mark.parametrize(
    "misuse", [lambda s: A + B @ s, lambda s: B.dot(s), lambda s: A - s, np.asarray, list, lambda s: -s]
)
def test_a_solution_taken_for_its_gain_is_a_type_error(misuse):
    with pytest.raises(TypeError):
        misuse(solve_static(Problem(**VALID)))


def test_a_solution_prints_its_sign_and_claims_a_local_optimum():
    printed = str(solve_static(Problem(**VALID)))
    assert "u = +K y" in printed
    assert "local optimum" in printed


def test_blocks():
    assert blocks([1, 2], [2, 1]).tolist() == [[1, 1, 0], [0, 0, 1], [0, 0, 1]]
    assert blocks([1, 1], [1, 2], links=[[0, 0], [1, 0]]).tolist() == [[1, 0, 0], [1, 1, 1]]
    with pytest.raises(ValueError, match="inputs lists 1 controllers and outputs 2"):
        blocks([1], [1, 1])
    with pytest.raises(ValueError, match="links has shape"):
        blocks([1, 1], [1, 1], links=[1])


@pytest.mark.parametrize(
    "call",
    [
        lambda: decfast.solve_forward(Problem(np.eye(1000), np.eye(1000), 1, 1), 3),
        lambda: decfast.solve_finite(decfast.examples.chain(30), 10**9),
        lambda: solve_static(Problem(np.broadcast_to(A, (10**6, 10**6, 2, 2)), B, 1, 1)),
        lambda: Problem(scipy.sparse.coo_array((10**6, 10**6)), B, 1, 1),
        lambda: blocks([10**8], [10**8]),
    ],
)
def test_what_cannot_fit_in_memory_is_refused_with_its_size(call):
    with pytest.raises(MemoryError, match=r"would need [\d.e+]+ [GTP]B"):
        call()
