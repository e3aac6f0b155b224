"""A folder with a file for each matrix."""

import numpy as np
import pytest
from file_support import EXPECTED, MASK, PLANT, A, B, needs_octave, octave, solved_by_command

from decfast import Problem, load, solve_static
from decfast._cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def as_text(matrix, separator=",", mark=".", end="\n", cell="{:g}"):
    rows = (separator.join(cell.format(x).replace(".", mark) for x in row) for row in np.atleast_2d(matrix))
    return "".join(row + end for row in rows)


def frame(matrix):
    return pytest.importorskip("pandas").DataFrame(np.atleast_2d(matrix))


TEXTS = {
    "writematrix": lambda m: as_text(m).encode(),
    "excel utf-8": lambda m: as_text(m, end="\r\n").encode("utf-8-sig"),
    "excel german": lambda m: as_text(m, ";", ",", "\r\n").encode(),
    "excel swiss": lambda m: as_text(m, ";").encode(),
    "excel scientific": lambda m: as_text(m, ";", ",", cell="{:.2E}").encode(),
    "excel unicode text": lambda m: as_text(m, "\t", ",", "\r\n").encode("utf-16"),
    "old mac": lambda m: as_text(m, end="\r").encode(),
    "declared": lambda m: b"sep=;\n" + as_text(m, ";", ",").encode(),
    "empty cells around": lambda m: f",,,\n,{as_text(m, end=',,|').replace('|', chr(10) + ',')},,\n".encode(),
    "quoted decimal commas": lambda m: as_text(m, ",", ",", cell='"{:g}"').encode(),
    "spaces after commas": lambda m: as_text(m, ", ").encode(),
    "spaces and decimal commas": lambda m: as_text(m, "  ", ",").encode(),
    "save -ascii -tabs": lambda m: as_text(m, "\t", end="\t\n", cell="{:16.7e}").encode(),
    "fortran": lambda m: as_text(m, " ", cell="{:.3e}").replace("e", "D").encode(),
    "pandas": lambda m: frame(m).to_csv().encode(),
    "pandas bare": lambda m: frame(m).to_csv(header=False, index=False).encode(),
    "pandas german": lambda m: frame(m).to_csv(sep=";", decimal=",").encode(),
}
WRITERS = {
    **{name: lambda stem, m, text=text: stem.with_suffix(".csv").write_bytes(text(m)) for name, text in TEXTS.items()},
    "savetxt": lambda stem, m: np.savetxt(stem.with_suffix(".txt"), np.atleast_1d(m), header="from the rig, 1;2"),
    "savetxt commas": lambda stem, m: np.savetxt(stem.with_suffix(".CSV"), np.atleast_1d(m), delimiter=","),
    "npy": np.save,
}


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize(
    "fields",
    [
        PLANT | {"structure": MASK},
        {"A": [[0, 1], [-0.5, 1.25]], "B": [[0], [0.5]], "Q": [2, 1], "R": 0.5, "C": [[0, 1]], "dt": 0.05},
        {"A": [[1, 1], [0, 1]], "B": [[1, 2], [3, 4]], "Q": [1, 100], "R": 1, "dt": 1},
    ],
    ids=["three states", "one input", "whole numbers"],
)
def test_a_folder_reads_like_one_file(tmp_path, writer, fields):
    for name, matrix in fields.items():
        WRITERS[writer](tmp_path / name, matrix)
    assert load(tmp_path) == Problem(**fields)


@needs_octave
def test_what_octave_writes(tmp_path):
    script = """A = [0.9 0.5 0; 0 0.8 0.1; 0.2 0 1.1]; save -ascii -double A.txt A;
        csvwrite('B.csv', [1 0; 0 2; 3 1]); dlmwrite('Q.dat', eye(3), '\\t'); Ts = 0.1; save -ascii Ts.txt Ts"""
    octave(script, tmp_path)
    assert load(tmp_path, R=1) == EXPECTED


@pytest.fixture
def folder(tmp_path):
    def write(**files):
        for name, text in ({"A": "0.5,0\n0,0.8\n", "B": "1\n1\n", "Q": "1", "R": "1", "Ts": "1"} | files).items():
            (tmp_path / (name if "." in name else f"{name}.csv")).write_text(text)
        return tmp_path

    return write


def test_the_command_line_solves_a_folder_and_passes_over_other_files(folder, capsys):
    path = folder(**{"x_0": "1\n2", "README.txt": "Measured, 2 May", "._A.csv": "\0", "A.xlsx": "", "A.png": ""})
    answer = solved_by_command(capsys, path)
    assert (answer["cost"], answer["unused"]) == (pytest.approx(6.9726, abs=5e-5), ["README"])
    assert answer["K"] == solve_static(load(path)).K.tolist()


def test_the_picture_is_named_after_the_folder(folder, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.chdir(path := folder())
    assert main(["solve", ".", "--plot"]) == 0
    assert (path / f"{path.name}.png").exists()


def test_logicals_and_typographic_signs_and_digits(folder):
    problem = load(folder(mask="TRUE,FALSE", B="\u22121\n\uff11"))
    assert (problem.structure.tolist(), problem.B.tolist()) == ([[True, False]], [[-1], [1]])


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"A": "x1,x2\n1,0\n0,1"}, "A.csv, line 1.*header row"),
        ({"A": "x1,1,0\nx2,0,1"}, "A.csv, line 1, column 1.*index column"),
        ({"A": "0,1\n0.5,0.0\n0.0,0.8"}, "A.csv, line 1: the first row may be a header.*header=False"),
        ({"A": "0,0.5,0.0\n1,0.0,0.8"}, "A.csv, line 1: the first column may be an index.*index=False"),
        ({"B": "0\n1\n1"}, "B.csv, line 1: the first row may be a header"),
        ({"B": "0,1.0\n1,0.5"}, "B.csv, line 1: the first column may be an index"),
        ({"C": "0,1\n1.0,0.0"}, "C.csv, line 1: the first row may be a header"),
        ({"A": "1;0\n0;1,234"}, "A.csv, line 2: 1,234 may have.*Write 1,2340 or 1234"),
        ({"A": '1,0\n0,"1,234"'}, "A.csv, line 2: 1,234 may have"),
        ({"A": "1;0\n0;0,5", "R": "1.000"}, "R.csv, line 1: 1.000 may have"),
        ({"A": "1;0\n0;1.234,5"}, "A.csv, line 2, column 2.*thousands"),
        ({"A": "0.5;0\n0;0,5"}, "A.csv, line 2: 0,5 has a comma"),
        ({"A": "1 0\n0 1", "B": "0,5\n1,5"}, "B.csv, line 1: 0,5 may be two numbers.*sep=,"),
        ({"B": "0,05\n1,25"}, "B.csv, line 1: 0,05 may be two numbers"),
        ({"B": "1,234\n5"}, "B.csv, line 2: its length is 1"),
        ({"A": "1,0\n,1"}, "A.csv, line 2, column 1: found an empty cell"),
        ({"C": "1,0\n,\n0,1"}, "C.csv, line 2: its length is 0"),
        ({"C": "1,0\n#DIV/0!,1"}, "C.csv, line 2, column 1: found '#DIV/0!'"),
        ({"C": "#N/A,0\n0,1"}, "C.csv, line 1, column 1"),
        ({"A": "n/a,0\n0,1"}, "A.csv, line 1, column 1: found 'n/a'.*missing value"),
        ({"R": "50%"}, "R.csv, line 1, column 1: found '50%'"),
        ({"R": "1_0"}, "R.csv, line 1, column 1"),
        ({"B": ""}, "B.csv, line 1: the file holds no numbers"),
        ({"C": "1,1", "D": "u\n2"}, "D.csv, line 1"),
        ({"E": "a,b\n2,0\n0,2"}, "E.csv, line 1"),
        ({"C": "1,1", "D": "2"}, "D is not zero"),
        ({"B.txt": "1\n2"}, "B.csv and B.txt differ"),
        ({"mask.xlsx": ""}, "mask.xlsx: it is an Excel workbook"),
        ({"C.npy": "1,1"}, "C.npy: the file is cut off or damaged"),
    ],
)
def test_what_is_ambiguous_is_refused_with_file_line_and_fix(folder, files, words):
    with pytest.raises(ValueError, match=words):
        load(folder(**files))


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"A": "1 0\n0 1", "B": "sep=,\n0,5\n1,5"}, [[0, 5], [1, 5]]),
        ({"A": "1;0\n0;0,5", "B": "1,234\n5"}, [[1.234], [5]]),
        ({"B": "0e0,1.0\n1,0.5"}, [[0, 1], [1, 0.5]]),
        ({"B": "1.234\n5", "B.txt": "1.234 5"}, [[1.234], [5]]),
    ],
)
def test_what_settles_a_doubt(folder, files, expected):
    assert load(folder(**files)).B.tolist() == expected


def test_a_folder_without_matrices_says_what_it_should_hold(tmp_path):
    (tmp_path / "plant.mat").touch()
    with pytest.raises(ValueError, match=r"A\.csv and B\.csv.*It holds plant\.mat"):
        load(tmp_path)


def test_sizes_are_checked_before_anything_is_read(folder):
    path = folder()
    with (path / "C.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)})
    with pytest.raises(ValueError, match=r"with C, of shape.*limit"):
        load(path)
    with (path / "W.csv").open("wb") as file:
        file.truncate(2**28)
    with pytest.raises(ValueError, match=r"text in the folder.*limit"):
        load(path)


def test_an_array_of_objects_is_not_unpickled(tmp_path):
    np.save(tmp_path / "A.npy", A.astype(object))
    np.save(tmp_path / "B.npy", B)
    with pytest.raises(ValueError, match="A is a pickled object"):
        load(tmp_path)
