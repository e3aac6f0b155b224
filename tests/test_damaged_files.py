"""Fuzzing the readers: whatever the bytes, `load` returns or raises a ValueError, and never makes things up."""

import io
import os
import warnings
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from file_support import MatlabObjects

import decfast

ROUNDS = int(os.environ.get("DECFAST_FUZZ_ROUNDS", "500"))
PLANT = {"A": scipy.sparse.csc_matrix(np.diag([0.5, 2])), "B": np.ones((2, 1)), "Q": 1.0, "R": 2.0, "Ts": 0.25}
OCTAVE_TEXT = "".join(
    f"# name: {name}\n# type: {body}\n\n"
    for name, body in {
        "s": "scalar struct\n# ndims: 2\n 1 1\n# length: 2",
        "A": "sparse matrix\n# nnz: 2\n# rows: 2\n# columns: 2\n1 1 0.5\n2 2 2",
        "B": "matrix\n# rows: 2\n# columns: 1\n 1\n 1",
        "notes": "cell\n# rows: 1\n# columns: 1",
        "<cell-element>": "sq_string\n# elements: 1\n# length: 2\nhi",
        "Q": "diagonal matrix\n# rows: 2\n# columns: 2\n1\n1",
        "shuffle": "permutation matrix\n# size: 2\n# orient: c\n2\n1",
        "level": "range\n# base, length, increment\n2 3 0",
        "R": "double_range\n# base, limit, increment\n2 2 1",
        "Ts": "scalar\n0.25",
    }.items()
)


def mat_bytes(variables, **options):
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, variables, **options)
    return buffer.getvalue()


def object_bytes():
    objects = MatlabObjects()
    system = objects.system(np.diag([0.5, 2]), np.ones((2, 1)), np.eye(2), Ts=0.25)
    return objects.as_mat5({"Q": 1, "R": 2, "rig": {"sys": system}})


def transfer_bytes():
    objects = MatlabObjects()
    system = objects.transfer(z=[[[]]], p=[[[-1 + 1j, -1 - 1j]]], k=[[2]])
    return objects.as_mat5({"Q": 1, "R": 2, "G": system})


@pytest.fixture(
    params=[
        "ss.mat",
        "zpk.mat",
        "v4.mat",
        "v6.mat",
        "octave.mat",
        "v7.mat",
        "text.mat",
        "own.mat",
        "own.npz",
        "own.json",
    ]
)
def sample(request, tmp_path):
    path = tmp_path / request.param
    nested = {"notes": np.array(["a", 1], dtype=object), "name": "tank", "s": PLANT}
    if path.stem == "own":
        decfast.solve_static(decfast.Problem(np.diag([0.5, 2]), [1, 1], 1, 2, x0=[1, 1], dt=0.25)).save(path)
    else:
        contents = {
            "ss": object_bytes(),
            "zpk": transfer_bytes(),
            "v4": mat_bytes(PLANT, format="4"),
            "v6": mat_bytes(nested),
            "octave": b"Octave" + mat_bytes(nested)[6:],
            "v7": mat_bytes(nested, do_compression=True),
            "text": OCTAVE_TEXT.encode(),
        }
        path.write_bytes(contents[path.stem])
    return path


def attempt(path, content, folder=None):
    path.write_bytes(content)
    path = folder or path
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            return decfast.load(path)
        except ValueError as error:
            message = str(error)
    assert message.startswith(str(path))
    return None


def test_a_file_cut_off_anywhere_is_refused_or_whole(sample):
    content, whole = sample.read_bytes(), decfast.load(sample)
    results = [attempt(sample, content[:length]) for length in range(0, len(content), 1 + len(content) // ROUNDS)]
    assert all(result is None or result == whole for result in results)
    assert results[len(results) // 2] is None


def damaged_copies(content):
    rng = np.random.default_rng(0)
    for _ in range(ROUNDS):
        changed = bytearray(content)
        for place in rng.integers(len(content), size=rng.integers(1, 4)):
            patches = [rng.bytes(1), bytes([rng.integers(20)]), b"\xff\xff\xff\x7f", b"9" * 12, b"-", b"", b"\n"]
            patch = patches[rng.integers(len(patches))]
            changed[place : place + (len(patch) or 8)] = patch
        yield bytes(changed)


def test_changed_bytes_never_raise_anything_else(sample):
    assert sum(attempt(sample, content) is None for content in damaged_copies(sample.read_bytes())) > ROUNDS / 5


def test_nor_do_they_in_an_object_that_matlab_saved(data, tmp_path):
    """Uncompressed first, since the checksum would catch every change."""
    content = (data / "files" / "matlab_ss_object.mat").read_bytes()
    plain, rest = content[:128] + mat_bytes({"Q": 1, "R": 1})[128:], content[128:]
    while rest:
        end = 8 + int.from_bytes(rest[4:8], "little")
        plain, rest = plain + zlib.decompress(rest[8:end]), rest[end:]
    assert attempt(tmp_path / "ss.mat", plain).A.shape == (3, 3)
    assert sum(attempt(tmp_path / "ss.mat", content) is None for content in damaged_copies(plain)) > ROUNDS / 5


@pytest.mark.parametrize("name", ["A.csv", "B.npy", "Q.txt"])
def test_nor_in_a_folder(tmp_path, name):
    (tmp_path / "A.csv").write_text('sep=;\n0,5;"0";\n0;2;\n')
    np.save(tmp_path / "B.npy", np.ones((2, 1)))
    np.savetxt(tmp_path / "Q.txt", np.eye(2), header="weights", fmt="%g")
    for scalar in ("R", "Ts"):
        (tmp_path / f"{scalar}.csv").write_text("2")
    content = (tmp_path / name).read_bytes()
    assert attempt(tmp_path / name, content, tmp_path).A[0, 0] == 0.5
    assert sum(attempt(tmp_path / name, changed, tmp_path) is None for changed in damaged_copies(content)) > ROUNDS / 5
