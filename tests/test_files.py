import json
import os
import shutil
import subprocess
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from support import dense, ignoring_solve_warnings, perturbed_paper, random_problem

import decfast
from decfast import Problem, load
from decfast._files.formats import read_variables

A, B, MASK = np.array([[0.9, 0.5, 0], [0, 0.8, 0.1], [0.2, 0, 1.1]]), np.array([[1.0, 0], [0, 2], [3, 1]]), np.eye(2, 3)
PLANT = {"A": A, "B": B, "Q": np.eye(3), "R": np.eye(2), "dt": 0.1}
EXPECTED = Problem(**PLANT)
SUFFIXES = [".mat", ".npz", ".json"]
needs_octave = pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")


@pytest.fixture
def mat(tmp_path):
    def write(variables, **options):
        scipy.io.savemat(tmp_path / "plant.mat", {k: v for k, v in variables.items() if v is not None}, **options)
        return tmp_path / "plant.mat"

    return write


@pytest.fixture(autouse=True)
def no_unexpected_doubts():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield


def octave(script, folder):
    return subprocess.run(["octave", "-q", "--eval", script], cwd=folder, capture_output=True, text=True).stdout


def saved_objects():
    paper = decfast.examples.paper()
    scalars = Problem(2, np.array([1, 0, 1]).reshape(3, 1, 1), 1, 1, x0=[[1], [2], [3]], dt=2)
    yield from (paper, paper.replace(dt=0), paper.replace(x0=np.eye(4)), Problem(1, 1, 1, 1, x0=2), scalars)
    yield from (random_problem(seed) for seed in range(12))
    for problem in (paper, perturbed_paper((2, 1)), scalars, Problem(1, 1, 1, 1)):
        with ignoring_solve_warnings():
            solutions = (
                decfast.solve_static(problem),
                decfast.solve_finite(problem, 1),
                decfast.solve_forward(problem, 3),
            )
        yield from solutions
    yield decfast.solve_static(perturbed_paper((2,)))[1]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_what_is_saved_reads_back_equal(tmp_path, suffix):
    for saved in saved_objects():
        saved.save(tmp_path / f"saved{suffix}")
        loaded = load(tmp_path / f"saved{suffix}")
        assert loaded == saved
        if isinstance(saved, Problem):
            assert (loaded.dt is True) == (saved.dt is True)
            assert loaded.replace(Q=7) == saved.replace(Q=7)
        else:
            assert repr(loaded) == repr(saved)
            for trace in ("history", "step_residuals"):
                np.testing.assert_array_equal(getattr(loaded, trace), getattr(saved, trace))
    assert os.listdir(tmp_path) == [f"saved{suffix}"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_files_of_format_1_keep_opening(suffix):
    folder = Path(__file__).parent / "format_1"
    assert load(folder / f"problem{suffix}") == decfast.examples.paper()
    solution = load(folder / f"solution{suffix}")
    assert solution.status is decfast.Status.SOLVED
    assert solution.cost == pytest.approx(decfast.evaluate(solution.problem, solution.K)) == pytest.approx(14.517064)


def test_a_newer_format_is_refused(mat):
    with pytest.raises(ValueError, match=r"format version is 2.*Upgrade"):
        load(mat(PLANT | {"decfast_format": 2}))


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    EXPECTED.save(tmp_path / "kept.npz")

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=r"No space.*kept\.npz"):
        decfast.examples.paper().save(tmp_path / "kept.npz")
    assert os.listdir(tmp_path) == ["kept.npz"]
    assert load(tmp_path / "kept.npz") == EXPECTED


@needs_octave
def test_octave_opens_a_saved_solution(tmp_path):
    solution = decfast.solve_static(decfast.examples.paper().replace(X0=1))
    solution.save(tmp_path / "s.mat")
    printed = octave("load s.mat; printf('%.15g ', cost, max(abs(eig(A + B * K))), decfast_format)", tmp_path)
    np.testing.assert_allclose(np.array(printed.split(), float), [solution.cost, solution.spectral_radius, 1])


@needs_octave
def test_every_format_that_octave_saves(tmp_path):
    script = """
        A = sparse([0.9 0.5 0; 0 0.8 0.1; 0.2 0 1.1]); B = uint8([1 0; 0 2; 3 1]); Q = eye(3); R = 1:2; Ts = 0.1;
        mask = sparse(eye(2, 3)) > 0; notes = {'x', 2}; labels = ['a'; 'b'; 'c'];
        s.labels = labels; s.A = A; s.B = B; s.Q = Q; s.R = R; s.Ts = Ts; s.mask = mask;
        for format = {'-text', '-v6', '-v7'}
          save(format{1}, ['flat' format{1} '.mat'], 'labels', 'A', 'B', 'Q', 'R', 'Ts', 'mask', 'notes');
          save(format{1}, ['struct' format{1} '.mat'], 's');
        end"""
    octave(script, tmp_path)
    assert [load(path) for path in tmp_path.glob("*.mat")] == [EXPECTED.replace(R=[1, 2], structure=MASK)] * 6


@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}])
def test_sparse_and_integer_matrices(mat, options):
    assert load(mat(PLANT | {"A": scipy.sparse.csc_matrix(A), "B": B.astype(np.uint8)}, **options)) == EXPECTED


def write_mat73(path, fill):
    with pytest.importorskip("h5py").File(path, "w", userblock_size=512) as file:
        fill(file)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def test_mat73_is_transposed_and_may_hold_structs_and_sparse_matrices(tmp_path):
    def fill(file):
        plant, sparse = file.create_group("plant"), scipy.sparse.csc_matrix(A)
        plant["B"], plant["Ts"] = B.T, [[0.1]]
        plant.create_group("A").attrs["MATLAB_sparse"] = 3
        plant["A/data"], plant["A/ir"], plant["A/jc"] = sparse.data, sparse.indices, sparse.indptr

    path = write_mat73(tmp_path / "plant.mat", fill)
    assert load(path, Q=1, R=1) == EXPECTED
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(ValueError, match="cut off"):
        load(path)


def test_a_matlab_object_gets_the_line_that_saves_it_readably(tmp_path):
    def fill(file):
        file["sys"] = np.zeros(6, np.uint32)
        file["sys"].attrs.update(MATLAB_class=np.bytes_("ss"), MATLAB_object_decode=3)

    with pytest.raises(ValueError, match=r"ss object.*ssdata\(sys\); save\("):
        load(write_mat73(tmp_path / "object.mat", fill))


def test_the_usual_names_are_known_and_reported(mat):
    variables = {
        "plant": {"a": A, "B2": B, "Ts": -1},
        "q": [[1, 2, 3]],
        "R": 2,
        "K_mask": MASK,
        "N": 0.01 * B,
        "x0": [[1, 2, 3]],
    }
    problem = load(mat(variables))
    assert problem == Problem(A, B, [1, 2, 3], 2, structure=MASK, S=0.01 * B, x0=[1, 2, 3])
    assert problem.dt is True
    assert problem.sources["B"] == "plant.B2"
    assert "S from N" in repr(problem)


@pytest.mark.parametrize(
    ("more", "words", "fields"),
    [
        ({"N": 50}, "N was not used: its shape", {}),
        ({"w": np.ones((3, 1))}, "w was not used: in lower case", {}),
        ({"B2": 2 * B}, "B2 was not used: B was taken", {}),
        ({"B1": B}, "B1 was not used: it looks like a disturbance", {}),
        ({"links": MASK}, "links was not used: it looks like a pattern", {}),
        ({"termnial": np.eye(3)}, "misspelling of terminal", {}),
        ({"C": np.ones((1, 3)), "mask": MASK}, "C was not used: the pattern", {"structure": MASK}),
        ({"c": 0.3, "d": 0.3, "s": "text"}, "c was not used: it does not fit C", {}),
        ({"H": np.ones((1, 3))}, "H was not used: it looks like a measurement", {}),
        ({"controller": {"C": np.ones((1, 3)), "Ts": 5}}, "controller.C was not used: it is in another struct", {}),
        ({"Q": None, "kalman": {"Q": 1}}, "kalman.Q was taken for Q, though it is in another struct", {}),
        ({"x0": 2 * np.eye(3)}, "taken for the second moment", {"X0": 2}),
    ],
)
def test_a_doubtful_variable_is_never_silent(mat, more, words, fields):
    with pytest.warns(UserWarning, match=words):
        assert load(mat(PLANT | more)) == EXPECTED.replace(**fields)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"dt": None}, "does not say whether the plant is continuous"),
        ({"dt": None, "simulation": {"dt": 0.001}}, "does not say whether.*another struct"),
        ({"A_d": A, "B_d": B}, "does not say whether.*given A_d, A may be continuous"),
        ({"time": "Continuous"}, "does not say whether.*given time"),
        ({"N": B.T}, "S has shape.*taken from N"),
        ({"Q": None}, "has no Q.*--Q 1"),
        ({"R": np.eye(3)}, "has no R. Its R is something else"),
        ({"A": None}, "has no A.*It holds B, Q"),
        ({"Ts": 0.2}, "dt could be dt or Ts"),
        ({"other": {"A": A, "B": B}}, "A could be A or other.A"),
        ({"mask": MASK.T}, "transposed"),
        ({"C": np.eye(3), "D": B}, "D is not zero"),
        ({"E": 2 * np.eye(3)}, "descriptor"),
        ({"X0": [1, 2, 3]}, "one initial state, or the diagonal"),
        ({"A": A + 1j}, "A is complex"),
        ({"B": "none"}, "B is the text"),
        ({"A": np.dstack([A] * 3)}, "expected one matrix"),
    ],
)
def test_what_is_missing_or_ambiguous_is_refused(mat, more, words):
    with pytest.raises(ValueError, match=rf"plant\.mat: .*{words}"):
        load(mat(PLANT | more))


def test_fields_variables_and_ignore_settle_it(mat):
    path = mat(PLANT | {"other": {"A": 2 * A, "B": B, "Ts": 0}, "links": MASK, "E": 2 * np.eye(3)})
    found = load(path, variables={"A": "other.A", "structure": "links"}, ignore=["E"], R=5)
    assert found == Problem(2 * A, B, 1, 5, structure=MASK, dt=0)
    assert load(path, ignore=["other", "links", "E"]) == EXPECTED
    with pytest.raises(ValueError, match="no variable F"):
        load(path, ignore=["F"])


def test_choosing_the_sampled_A_takes_its_B(mat):
    assert load(mat(PLANT | {"A": -A, "B": -B, "Ad": A, "Bd": B, "Ts": 0.1}), variables={"A": "Ad"}) == EXPECTED


TYPED = json.dumps(
    {name: np.asarray(value).tolist() for name, value in PLANT.items()} | {"note": "é"}, indent=1, ensure_ascii=False
)


@pytest.mark.parametrize(
    "content",
    [
        *(TYPED.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        TYPED.replace("\n", "\r\n").encode(),
        TYPED.lower().encode(),
        TYPED.upper().encode(),
        TYPED.replace('"A"', '" A "').encode(),
    ],
)
def test_json_as_people_save_it(tmp_path, content):
    (tmp_path / "typed.json").write_bytes(content)
    assert load(tmp_path / "typed.json") == EXPECTED


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        (TYPED[:-20], "cut off"),
        ('{"A": 1,\n "B": 1,}', "line 2.*trailing commas"),
        ('{"A": 1, "A": 2}', "A is given twice"),
        ('{"A": [[1, 2], [3]], "B": 1}', "A is ragged"),
        ('{"A": "__import__(\'os\')", "B": 1}', "A is the text"),
        ("[" * 100_000, "nested too deeply"),
        ("[1, 2]", "not an object"),
    ],
    ids=range(8),
)
def test_bad_json_is_explained(tmp_path, content, words):
    (tmp_path / "typed.json").write_text(content)
    with pytest.raises(ValueError, match=words):
        load(tmp_path / "typed.json")


def test_a_code_page_that_breaks_the_json_is_named(tmp_path):
    (tmp_path / "typed.json").write_bytes(TYPED.replace("é", "表示").encode("cp932"))
    with pytest.raises(ValueError, match="save the file as UTF-8"):
        load(tmp_path / "typed.json")


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "sprung",)

    np.savez(tmp_path / "trap.npz", **PLANT | {"A": np.array([Trap()])})
    with pytest.raises(ValueError, match="A is a pickled object"):
        load(tmp_path / "trap.npz")
    assert not (tmp_path / "sprung").exists()


def test_oversized_files_are_refused_before_they_are_read(tmp_path, mat):
    with (tmp_path / "long.mat").open("wb") as file:
        file.truncate(2**31)
    with zipfile.ZipFile(tmp_path / "claims.npz", "w") as archive, archive.open("A.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)})
    (tmp_path / "text.mat").write_text("# name: A\n# type: matrix\n# rows: 999999\n# columns: 999999\n1\n")
    mat(PLANT | {"A": scipy.sparse.csc_matrix((10**5, 10**5))})
    write_mat73(tmp_path / "hdf5.mat", lambda file: file.create_dataset("A", (10**5, 10**5), "f8", chunks=True))
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="limit"):
            load(path)


def test_matlabs_own_files_read_as_scipy_reads_them():
    """SciPy ships files from many versions of MATLAB, on machines of both byte orders."""
    paths = sorted((Path(scipy.io.matlab.__file__).parent / "tests" / "data").glob("test*_[4-7].*.mat"))
    if not paths:
        pytest.skip("this SciPy has no test data")
    compared = 0
    for path in (path for path in paths if "hdf5" not in path.name):
        ours = read_variables(path)
        for name, theirs in scipy.io.loadmat(path).items():
            if not name.startswith("__") and theirs.dtype.kind in "biuf":
                assert np.array_equal(dense(ours[name]), dense(theirs)), path.name
                compared += 1
    assert compared > 20
