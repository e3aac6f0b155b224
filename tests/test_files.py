import dataclasses
import json
import os
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from file_support import EXPECTED, MASK, PLANT, A, B, needs_octave, octave, solved_by_command, write_mat, write_mat73
from support import dense, ignoring_solve_warnings, perturbed_paper, random_problem

import decfast
from decfast import Problem, load
from decfast._files.formats import read_variables

SUFFIXES = [".mat", ".npz", ".json"]
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def mat(tmp_path):
    return lambda variables, **options: write_mat(tmp_path, variables, **options)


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
@pytest.mark.parametrize("A", [1e200, np.reshape([1e200, 0.5], (2, 1, 1))], ids=["one", "batch"])
@pytest.mark.parametrize(("method", "steps"), [("static", ()), ("robust", ()), ("finite", (3,)), ("forward", (3,))])
def test_so_does_a_failure(tmp_path, suffix, A, method, steps):
    try:
        with ignoring_solve_warnings():
            failure = getattr(decfast, f"solve_{method}")(Problem(A, 0, 1, 1), *steps)
    except decfast.SolveError as error:
        failure = error.solution
    assert np.isnan(failure.cost).any()
    for status in decfast.Status:
        saved = dataclasses.replace(failure, status=status) if np.ndim(failure.status) == 0 else failure
        saved.save(tmp_path / f"failure{suffix}")
        assert load(tmp_path / f"failure{suffix}") == saved


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_and_an_infinite_residual(tmp_path, suffix):
    saved = dataclasses.replace(decfast.solve_static(EXPECTED), residual=np.inf)
    saved.save(tmp_path / f"saved{suffix}")
    assert load(tmp_path / f"saved{suffix}") == saved


def test_a_failure_with_null_for_its_cost_opens(tmp_path):
    (tmp_path / "failure.json").write_text(
        '{"decfast_format": 1, "decfast_kind": "solution", "decfast_fields": "A B Q R dt", "A": [[2.0]], "B": [[0.0]],'
        '"Q": [[1.0]], "R": [[1.0]], "dt": true, "method": "static", "K": [[null]], "cost": null, "status": 5,'
        '"iterations": 0, "residual": null, "history": []}'
    )
    failure = load(tmp_path / "failure.json")
    assert failure.status is decfast.Status.UNSTABLE_FIXED_MODE
    assert np.isnan([failure.K.item(), failure.cost, failure.residual]).all()


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_files_of_format_1_keep_opening(suffix):
    folder = Path(__file__).parent / "format_1"
    assert load(folder / f"problem{suffix}") == decfast.examples.paper()
    solution = load(folder / f"solution{suffix}")
    assert solution.status is decfast.Status.SOLVED
    assert solution.cost == pytest.approx(decfast.evaluate(solution.problem, solution.K)) == pytest.approx(14.517064)


def test_a_newer_format_is_refused(mat):
    with pytest.raises(ValueError, match=r"format version is 99.*Upgrade"):
        load(mat(PLANT | {"decfast_format": 99}))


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
def test_sparse_and_integer_matrices(mat, options, capsys):
    assert load(mat(PLANT | {"A": scipy.sparse.csc_matrix(A), "B": B.astype(np.uint8)}, **options)) == EXPECTED
    assert solved_by_command(capsys, mat(PLANT, **options))["cost"] == decfast.solve_static(EXPECTED).cost


@needs_octave
def test_a_variable_that_octave_appended_replaces_the_old_one_whole(tmp_path):
    script = """
        for format = {'-text', '-v4', '-v6', '-v7'}
          A = 7; B = [1 0; 0 2; 3 1]; Q = eye(3); R = 5; Ts = 0.1; file = ['flat' format{1} '.mat'];
          save(format{1}, file, 'A', 'B', 'Q', 'R', 'Ts');
          A = [0.9 0.5 0; 0 0.8 0.1; 0.2 0 1.1]; R = 1; save('-append', format{1}, file, 'R', 'A');
          if strcmp(format{1}, '-v4') continue; end
          s = struct('A', 1, 'B', 1, 'C', [1 1 1]); file = ['struct' format{1} '.mat'];
          save(format{1}, file, 's', 'Q', 'R', 'Ts');
          s = struct('A', A, 'B', B); save('-append', format{1}, file, 's');
        end"""
    octave(script, tmp_path)
    assert [load(path) for path in tmp_path.glob("*.mat")] == [EXPECTED] * 7


def octave_text(**bodies):
    return "".join(f"# name: {name}\n# type: {body}\n\n" for name, body in bodies.items())


SPECIAL_TYPES = octave_text(
    columns="permutation matrix\n# size: 3\n# orient: c\n2\n3\n1",
    rows="permutation matrix\n# size: 3\n# orient: r\n2\n3\n1",
    constant="range\n# base, length, increment\n2 3 0",
    falling="double_range\n# base, limit, increment\n3 1 -1",
    found="lazy_index\n# name: index_value\n# type: matrix\n# rows: 1\n# columns: 2\n 1 3",
)


def test_octaves_special_types(tmp_path):
    (tmp_path / "special.txt").write_text(SPECIAL_TYPES)
    assert {name: dense(value).tolist() for name, value in read_variables(tmp_path / "special.txt").items()} == {
        "columns": [[0, 0, 1], [1, 0, 0], [0, 1, 0]],
        "rows": [[0, 1, 0], [0, 0, 1], [1, 0, 0]],
        "constant": [[2, 2, 2]],
        "falling": [[3, 2, 1]],
        "found": [[1, 3]],
    }


@needs_octave
def test_octave_reads_its_special_types_alike(tmp_path):
    (tmp_path / "special.txt").write_text(SPECIAL_TYPES)
    for name, value in read_variables(tmp_path / "special.txt").items():
        printed = octave(f"s = load('special.txt'); printf('%g ', full(s.{name})')", tmp_path)
        assert np.array_equal(np.array(printed.split(), float), dense(value).ravel()), name


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("plant.xlsx", "xl/workbook.xml", "an Excel workbook.*Save As > CSV"),
        ("plant.mat", "xl/workbook.xml", "an Excel workbook"),
        ("plant.xls", b"\xd0\xcf\x11\xe0" + bytes(600), "an Excel 97-2003 workbook.*CSV"),
        ("plant.ods", "content.xml", "an OpenDocument spreadsheet.*CSV"),
        ("plant.slx", "simulink/blockdiagram.xml", "a Simulink model.*linmod"),
        ("plant.mlx", "matlab/document.xml", r"a MATLAB live script.*save\('plant.mat'"),
        ("plant.zip", "A.csv", "a compressed archive.*Unpack"),
        ("PLANT.M", b"A = [1 2; 3 4];\nB = [0; 1];\n", r"a MATLAB script.*save\('plant.mat'"),
        ("plant.pkl", b"(dp0\n.", "a Python pickle.*numpy.savez"),
        ("plant.npz", b"\x80\x04}\x94.", "a Python pickle"),
        ("plant.ipynb", b'{"cells": []}', "Python code.*numpy.savez"),
        ("plant.mat", b"Octave-1-L" + bytes(40), "Octave's binary format.*-v7"),
        ("plant.mat", b"\x1f\x8b\x08" + bytes(40), "a compressed archive"),
        ("plant.mat", b"\x89HDF\r\n\x1a\n" + bytes(600), "HDF5 that is not a MAT-file"),
        ("A.csv", b"1,2\n3,4\n", "one matrix.*give that folder"),
        ("A.npy", b"\x93NUMPY\x01\x00", "one matrix.*give that folder"),
        ("plant.mat", b" 1.0e+00 2.0e+00\n", "one matrix.*give that folder"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named_with_the_way_out(tmp_path, name, content, words):
    if isinstance(content, bytes):
        (tmp_path / name).write_bytes(content)
    else:
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr(content, "<xml/>")
    with pytest.raises(ValueError, match=words):
        load(tmp_path / name)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_content_outranks_a_foreign_suffix(tmp_path, suffix):
    EXPECTED.save(tmp_path / f"plant{suffix}")
    assert load((tmp_path / f"plant{suffix}").rename(tmp_path / "plant.m")) == EXPECTED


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


def test_mat73_is_read_by_a_python_that_prints_and_has_a_path_object_on_its_path(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(
        "import atexit; print('Welcome', flush=True); atexit.register(print, 'Goodbye' * 20_000)"
    )
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path, tmp_path, None])
    path = write_mat73(tmp_path / "plant.mat", lambda file: file.update(A=A.T, B=B.T))
    assert load(path, Q=1, R=1, dt=0.1) == EXPECTED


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
