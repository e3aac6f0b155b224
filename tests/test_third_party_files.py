"""Files from other people's projects, which are not ours to ship: these tests need --data."""

import json

import numpy as np
import pytest
import scipy.io
import scipy.linalg
from file_support import solved_by_command
from support import dense

import decfast
from decfast._cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*was not used")


@pytest.mark.parametrize(
    ("name", "lacks", "sources"),
    [
        ("pst_ne", {}, {"A": "A", "B": "B", "Q": "Q", "R": "R", "structure": "K_mask"}),
        ("je1", {"Q": 1, "R": 1}, {"A": "A", "B": "B", "C": "C"}),
        ("neData", {}, {"A": "A", "B": "B2", "Q": "Q", "R": "R"}),
        ("controlgym_dis1", {"Q": 1, "R": 1}, {"A": "A", "B": "B2", "C": "C"}),
        ("building", {"Q": 1, "R": 1}, {"A": "A", "B": "B", "C": "C"}),
        ("pde", {"Q": 1, "R": 1}, {"A": "A", "B": "B", "C": "C"}),
        ("ReducedSys", {"Q": 1}, {"A": "sys_para.A", "B": "sys_para.B", "R": "sys_para.R"}),
    ],
)
def test_matlab_files_agree_with_scipys_reader(data, name, lacks, sources):
    path = data / "files" / f"{name}.mat"
    problem, variables = decfast.load(path, dt=0, **lacks), scipy.io.loadmat(path)
    assert problem.sources == sources
    for field, source in sources.items():
        struct, _, leaf = source.rpartition(".")
        expected = variables[struct][leaf][0, 0] if struct else variables[leaf]
        np.testing.assert_allclose(getattr(problem, field), dense(expected), atol=1e-14)


def test_mat73(data):
    problem = decfast.load(data / "files" / "heli_v73.mat", Q=1, R=1, dt=0)
    with pytest.importorskip("h5py").File(data / "files" / "heli_v73.mat") as file:
        assert np.array_equal(problem.A, file["A"][()].T)
    assert problem.B.shape == (28, 6)


@pytest.mark.parametrize("name", ["default_text", "sparse_v7", "ss_object_v7", "struct_v7", "v4"])
def test_octave_files_hold_the_same_plant(data, name):
    problem, plant = (
        decfast.load(data / "files" / f"octave_{name}.mat", Q=1, R=1),
        np.load(data / "plants" / "DIS5.npz"),
    )
    assert np.array_equal(problem.A, plant["A"])
    assert np.array_equal(problem.B, plant["B"])
    assert problem.dt == 1


def test_the_command_line_on_them(data, capsys):
    assert main(["solve", str(data / "files" / "je1.mat"), "--Q", "1", "--R", "1", "--dt", "0.1", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["cost"] == pytest.approx(163246.2, abs=0.05)
    assert main(["solve", str(data / "files" / "pst_ne.mat")]) == 2
    assert "--discrete" in capsys.readouterr().err


def test_matlabs_own_ss_object(data):
    problem = decfast.load(data / "files" / "matlab_ss_object.mat", Q=1, R=1)
    assert problem.A[2, 2] == pytest.approx(0.72792555, abs=5e-9)
    assert (problem.B.shape, problem.dt, problem.sources["dt"]) == ((3, 2), 0, "test_ss.Ts")


def test_mat4_from_the_command_line(data, capsys):
    plant = np.load(data / "plants" / "DIS5.npz")
    expected = decfast.solve_static(decfast.Problem(plant["A"], plant["B"], 1, 1, C=plant["C"]))
    answer = solved_by_command(capsys, data / "files" / "octave_v4.mat", "--Q", "1", "--R", "1")
    np.testing.assert_allclose(answer["K"], expected.K)


def test_every_file_leads_to_the_riccati_gain(data):
    paths = sorted((data / "files").iterdir())
    assert paths
    for path in paths:
        try:
            problem = decfast.load(path, Q=1, R=1)
        except ValueError:  # it has no sample time
            problem = decfast.load(path, Q=1, R=1, dt=0)
        problem = (problem if problem.dt else problem.discretize(0.1)).replace(C=None, structure=None)
        solution = decfast.solve_static(problem)
        P = scipy.linalg.solve_discrete_are(problem.A, problem.B, problem.Q, problem.R)
        assert solution.success, path.name
        assert solution.cost == pytest.approx(np.trace(P), rel=1e-6), path.name
