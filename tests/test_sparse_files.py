"""Sparse problems in files, in folders of Matrix Market files, and on the command line."""

import gzip
import json
import warnings

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from file_support import needs_octave, octave, solved_by_command, write_mat
from sparse_support import N, full_network, network
from test_damaged_files import ROUNDS, attempt, damaged_copies

import decfast
from decfast import Problem, SparseProblem, examples, load, solve_static
from decfast._cli import main

SUFFIXES = [".mat", ".npz", ".json"]
PROBLEMS = [
    full_network(),
    full_network(0),
    network(True, x0=np.arange(N), bounds=(None, 3), shared=1, S=np.zeros((N, 4))),
    SparseProblem(0.5, 1, 0, 1, structure=None, bounds=(sp.csr_array([[-1]]), 1), shared=sp.csr_array([[1]])),
    SparseProblem(np.eye(2) / 2, [0, 1], 1, 1, structure=[0, 1], Bw=[1, 1], Cz=[1, 0], X0=2, bounds=([0, -np.inf], 0)),
]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_problem_and_its_solution_read_back_equal(problem, suffix, tmp_path):
    path = tmp_path / f"saved{suffix}"
    problem.save(path)
    with warnings.catch_warnings(action="error"):
        assert load(path) == problem
        assert (load(path).dt is True) == (problem.dt is True)
        assert load(path, sparse=False) == problem.to_dense()
        assert load(path, R=7, X0=3) == problem.replace(R=7, X0=3)
    (solution := solve_static(problem)).save(path)
    assert load(path) == solution
    assert np.array_equal(load(path).history, solution.history)
    with pytest.raises(ValueError, match="holds a solution, which cannot be changed"):
        load(path, sparse=False)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_failure_and_a_large_network_are_saved_too(suffix, tmp_path):
    with pytest.raises(decfast.SolveError) as failure:
        solve_static(SparseProblem(np.diag([2, 0.5]), np.diag([0, 1]), 1, 1, structure=np.eye(2)))
    for saved in (failure.value.solution, examples.sparse_chain(15_000)):
        saved.save(tmp_path / f"saved{suffix}")
        assert load(tmp_path / f"saved{suffix}") == saved


def test_the_file_has_a_version_that_earlier_releases_refuse(tmp_path):
    network().save(tmp_path / "saved.json")
    content = json.loads((tmp_path / "saved.json").read_text())
    assert content["decfast_format"] == 3
    A = content["A"]
    assert np.array_equal(
        sp.coo_array((A["value"], (A["row"], A["column"])), A["shape"]).toarray(), network().A.toarray()
    )


@needs_octave
def test_octave_reads_the_matrices_as_sparse(tmp_path):
    (solution := solve_static(network())).save(tmp_path / "gain.mat")
    found = octave("load gain.mat; printf('%d %.17g', issparse(K), full(sum(sum(A + B * K * C))))", tmp_path).split()
    problem = solution.problem
    assert list(map(float, found)) == pytest.approx([1, (problem.A + problem.B @ solution.K @ problem.C).sum()])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_damage_never_raises_anything_else(suffix, tmp_path):
    path = tmp_path / f"saved{suffix}"
    (whole := solve_static(PROBLEMS[-1])).save(path)
    content = path.read_bytes()
    assert all(attempt(path, content[:end]) in (None, whole) for end in range(0, len(content) - 400, 97))
    assert sum(attempt(path, changed) is None for changed in damaged_copies(content)) > ROUNDS / 5


def test_a_mat_file_stays_dense_unless_it_is_asked_or_too_large(tmp_path):
    small, large = examples.sparse_chain(3), examples.sparse_chain(6000)
    path = write_mat(tmp_path, small._fields | {"structure": 1.0 * small.structure})
    assert load(path) == small.to_dense()
    assert load(path, sparse=True) == small
    path = write_mat(tmp_path, large._fields | {"structure": 1.0 * large.structure, "C": large.C, "D": 0 * large.C})
    assert load(path) == large
    with pytest.raises(MemoryError, match="For a SparseProblem, pass --sparse"):
        load(path, sparse=False)


def test_a_sparse_reading_takes_the_channels_and_refuses_the_rest(tmp_path):
    problem = network(E=True, Bw=True)
    variables = problem._fields | {"structure": 1.0 * problem.structure}
    assert load(write_mat(tmp_path, {"rig": variables}), sparse=True) == problem
    assert load(write_mat(tmp_path, variables), sparse=True, ignore=["E"]) == problem.replace(E=None)
    for extra, message in [({"V": 1}, "cannot honour `V`"), ({"D": sp.eye(6, 4)}, "D is not zero")]:
        with pytest.raises(ValueError, match=message):
            load(write_mat(tmp_path, variables | extra), sparse=True)


def test_a_saved_dense_problem_is_made_sparse_only_where_nothing_is_lost(tmp_path):
    full_network().to_dense().save(tmp_path / "dense.npz")
    assert load(tmp_path / "dense.npz", sparse=True).to_dense() == full_network().to_dense()
    examples.platoon().with_dynamics(1).save(tmp_path / "dense.npz")
    with pytest.raises(ValueError, match="a SparseProblem cannot keep"):
        load(tmp_path / "dense.npz", sparse=True)


@pytest.mark.parametrize("name", ["chain-500", "rail-371", "ieee300-369", "plate-576", "mesh-512"])
def test_networks_of_others_load_and_solve(name, data):
    path = data / "cases" / "networks" / f"{name}.mat"
    solution = solve_static(load(path, sparse=True))
    best = scipy.io.loadmat(path, variable_names=["best_cost"])["best_cost"].item()
    assert abs(solution.cost - best) < 1e-3 * best + 4 * solution.cost_error


def with_matrix(folder, content, name="A.mtx"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return load(folder, B=np.eye(3), Q=1, R=1, dt=0)


GENERAL = np.array([[1.0, 0, 2], [0, -3, 0], [4, 5, 0]])
HEAD = "%%MatrixMarket matrix coordinate real general\n"
TEXT = HEAD + "% a note\n3 3 5\n1 1 1\n1 3 2\n2 2 -3\n3 1 4\n3 2 5e0\n"


@pytest.mark.parametrize("form", [np.array, sp.coo_matrix])
@pytest.mark.parametrize("dtype", [float, int])
@pytest.mark.parametrize(
    ("symmetry", "A"),
    [("general", GENERAL), ("symmetric", GENERAL + GENERAL.T), ("skew-symmetric", GENERAL - GENERAL.T)],
)
def test_matrix_market_is_read_as_scipy_writes_it(form, dtype, symmetry, A, tmp_path):
    scipy.io.mmwrite(tmp_path / "A.mtx", form(A.astype(dtype)), symmetry=symmetry)
    problem = load(tmp_path, B=np.eye(3), Q=1, R=1, dt=0)
    assert isinstance(problem, Problem if form is np.array else SparseProblem)
    assert np.array_equal(sp.csr_array(problem.A).toarray(), A)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("A.mtx.gz", gzip.compress(TEXT.encode(), mtime=0)),
        ("A.mtx.gz", TEXT),
        ("a.MTX", TEXT.upper()),
        ("A.mtx.txt", TEXT),
        ("A.txt", TEXT),
        ("A.mtx", TEXT.replace("\n", "\r\n").encode("utf-16")),
        ("A.mtx", TEXT.replace("\n", "\r").encode("utf-8-sig")),
        ("A.mtx", TEXT.replace("note", "r\xe9sum\xe9").encode("latin-1")),
        ("A.mtx", "\n" + TEXT.replace("\n", " \n\n").replace(" ", "\t").rstrip()),
        ("A.mtx", TEXT.replace("5e0", "0.5D+01 % the last")),
        ("A.mtx", TEXT.replace("3 3 5", "3 3 6").replace("3 1 4", "3 1 1\n3 1 3")),
    ],
)
def test_and_as_people_save_it(name, content, tmp_path):
    assert np.array_equal(with_matrix(tmp_path, content, name).A.toarray(), GENERAL)


def test_a_pattern_holds_ones(tmp_path):
    text = "%%MatrixMarket matrix coordinate pattern symmetric\n3 3 3\n1 1\n3 2\n3 2\n"
    assert with_matrix(tmp_path, text).A.toarray().tolist() == [[1, 0, 0], [0, 0, 1], [0, 1, 0]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "A.mtx: it begins with ''"),
        (TEXT.replace("general", "banded"), "expected a line such as"),
        (TEXT.replace("real", "complex"), "A is complex"),
        (TEXT.replace("3 3 5", "3 3"), "expected the numbers of rows, columns and entries"),
        (TEXT.replace("3 3 5", "3 3 6"), "it has 5 entries, and its size line promises 6"),
        (TEXT.replace("1 1 1", "0 0 1"), "row 0 and column 0; expected whole numbers that count from 1"),
        (TEXT.replace("1 1 1", "1.5 1 1"), "row 1.5"),
        (TEXT.replace("5e0", "0,5"), "line 8 is '3 2 0,5'.* a decimal point"),
        (TEXT.replace("2 2 -3", "2 2"), "line 6 is '2 2'"),
        (TEXT.replace("general", "symmetric"), "an entry and its mirror image"),
        (TEXT.replace("5e0", "nan"), "A holds nan"),
        (HEAD + "3 3 99999999999999\n", "the limit is 1.07 GB"),
        (HEAD + "999999999999 999999999999 0\n", "the limit is 50,000,000 rows"),
        (HEAD.replace("coordinate", "array") + "1000000 1000000\n", "the limit is 1.07 GB"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-3], "cut off or damaged"),
    ],
)
def test_a_bad_matrix_market_file_is_explained(content, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        with_matrix(tmp_path, content)


def test_unpacking_stops_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("decfast._files.market.MAX_BYTES", 10**6)
    with pytest.raises(ValueError, match="more than 1 MB, which is the limit"):
        with_matrix(tmp_path, gzip.compress(bytes(10**7)), "A.mtx.gz")


@pytest.mark.parametrize("text", [TEXT, "%%MatrixMarket matrix array real symmetric\n3 3\n1\n2\n3\n4\n5\n6\n"])
def test_damage_to_it_never_raises_anything_else(text, tmp_path):
    for name, value in {"B": "1\n1\n1", "Q": "1", "R": "1", "Ts": "1"}.items():
        (tmp_path / f"{name}.txt").write_text(value)
    refused = [attempt(tmp_path / "A.mtx", changed, tmp_path) is None for changed in damaged_copies(text.encode())]
    assert ROUNDS / 2 < sum(refused) < ROUNDS


def test_a_folder_of_tables_stays_dense_whatever_lies_beside_them(tmp_path):
    np.savetxt(tmp_path / "A.csv", 2 * GENERAL)
    (tmp_path / "huge.mtx").write_text(HEAD + "3 3 99999999999999\n")
    assert np.array_equal(with_matrix(tmp_path, TEXT).A, 2 * GENERAL)
    with pytest.raises(ValueError, match=r"in one folder, as A\.mtx"):
        load(tmp_path / "A.mtx")


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "network").mkdir()
    for name in ("A", "B", "C", "E", "Bw", "structure"):
        scipy.io.mmwrite(folder / f"{name}.mtx", sp.coo_matrix(1.0 * getattr(network(0, E=True, Bw=True), name)))
    return folder


WEIGHTS = ["--Q", "1", "--R", "2"]


def test_the_command_solves_a_folder(folder, tmp_path, capsys):
    expected, flags = solve_static(network(0, E=True, Bw=True).to_dense()), [*WEIGHTS, "--continuous"]
    found = solved_by_command(capsys, folder, *flags, "-o", str(tmp_path / "gain.mat"))
    K = sp.coo_array((found["K"]["value"], (found["K"]["row"], found["K"]["column"])), found["K"]["shape"])
    assert np.allclose(K.toarray(), expected.K, atol=1e-4)
    assert (found["cost"], found["cost_error"]) == (pytest.approx(expected.cost), 0)
    assert load(tmp_path / "gain.mat").cost == found["cost"]
    dense = solved_by_command(capsys, folder, *flags, "--no-sparse", "--var", "E=E", "--var", "Bw=Bw")
    assert dense["cost"] == pytest.approx(expected.cost)
    assert main(["solve", str(tmp_path / "gain.mat"), "--bounds", "0.01"]) == 0
    assert f"with {K.nnz} entries from -0.01" in capsys.readouterr().out
    assert main(["export", str(tmp_path / "gain.mat"), "-o", str(tmp_path / "gain.c")]) == 2
    assert "export needs dense matrices" in capsys.readouterr().err


@pytest.mark.parametrize(
    "flags",
    ["--dt 0.1", "--decay 0", "--margins 6,45", "--method robust", "--order 1", "--integrate", "--pid", "--delays 0"],
)
def test_the_command_names_a_flag_that_needs_dense_matrices(flags, folder, capsys):
    assert main(["solve", str(folder), *WEIGHTS, *flags.split()]) == 2
    assert f": {flags.split()[0]} " in (error := capsys.readouterr().err)
    assert "pass --no-sparse" in error


def test_and_so_does_tradeoff(folder, capsys):
    assert main(["tradeoff", str(folder), *WEIGHTS, "--continuous"]) == 2
    assert "tradeoff needs dense matrices" in capsys.readouterr().err
