import json
import subprocess
import sys
import warnings

import numpy as np
import pytest

import decfast
from decfast._cli import demo, main

PAPER = decfast.examples.paper().replace(X0=1)
PLANT = {"A": PAPER.A.tolist(), "B": PAPER.B.tolist()}
WEIGHTS = ["--Q", "1", "--R", "0.5"]


@pytest.fixture
def solve(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(variables, *flags):
        (tmp_path / "plant.json").write_text(json.dumps(variables))
        code = main(["solve", "plant.json", *flags])
        return code, *capsys.readouterr()

    return run


def test_solve_prints_gain_sign_cost_gap_and_radius(solve):
    code, out, err = solve(PLANT | {"extra": 1}, *WEIGHTS, "--discrete", "--blocks", "2x2,2x2")
    assert (code, err) == (0, "")
    for words in (
        "took A, B",
        "not used: extra",
        "u = +K y",
        "-1.18899",
        "14.51706",
        "147.09%",
        "0.5674",
        "local optimum",
    ):
        assert words in out


@pytest.mark.filterwarnings("ignore::decfast.SolveWarning")
@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--discrete"], lambda: decfast.solve_static(PAPER)),
        (["--discrete", "--bounds", "-1,1"], lambda: decfast.solve_static(PAPER.replace(bounds=(-1, 1)))),
        (["--discrete", "--bounds", "-1", "1"], lambda: decfast.solve_static(PAPER.replace(bounds=(-1, 1)))),
        (["--discrete", "--bounds=:0.2"], lambda: decfast.solve_static(PAPER.replace(bounds=(None, 0.2)))),
        (["--discrete", "--decay", "0.7"], lambda: decfast.solve_static(PAPER.replace(decay=0.7))),
        (["--discrete", "--integrate", "0,2"], lambda: decfast.solve_static(PAPER.with_dynamics(integrate=[0, 2]))),
        (["--continuous"], lambda: decfast.solve_static(PAPER.replace(dt=0))),
        (["--discrete", "--discount", "0.9"], lambda: decfast.solve_static(PAPER.replace(discount=0.9))),
        (["--dt", "0.1", "--exact"], lambda: decfast.solve_static(PAPER.replace(dt=0).discretize(0.1, exact=True))),
        (["--dt", "0.1"], lambda: decfast.solve_static(PAPER.replace(dt=0).discretize(0.1))),
        (["--discrete", "--Q", "1,2,3,4"], lambda: decfast.solve_static(PAPER.replace(Q=[1, 2, 3, 4]))),
        (
            ["--discrete", "--method", "finite", "--steps", "4"],
            lambda: decfast.solve_finite(PAPER.replace(terminal=1), 4),
        ),
        (
            ["--discrete", "--method", "forward", "--steps", "9"],
            lambda: decfast.solve_forward(PAPER.replace(terminal=1), 9),
        ),
    ],
)
def test_json_is_one_object_and_the_output_file_agrees(solve, flags, expected):
    variables = PLANT | {"links": PAPER.structure.tolist(), "B1": 1}
    code, out, err = solve(variables, *WEIGHTS, *flags, "--var", "structure=links", "--json", "-o", "out.mat")
    answer = json.loads(out)
    assert (code, answer["status"], answer["cost"]) == (0, "SOLVED", expected().cost)
    assert np.array_equal(answer["K"], expected().K)
    assert np.array_equal(decfast.load("out.mat").K, answer["K"])
    assert "warning: B1 was not used" in err


@pytest.mark.parametrize(
    ("variables", "flags", "code", "words"),
    [
        (PLANT, WEIGHTS, 2, "--dt T to sample a continuous plant every T, or --discrete"),
        (PLANT, ["--discrete"], 2, "--Q 1 --R 1"),
        (PLANT | {"Ts": 0}, [*WEIGHTS, "--discrete"], 2, "Ts = 0 says that the plant is continuous"),
        (PLANT | {"Ts": 1}, [*WEIGHTS, "--continuous"], 2, "Leave out --continuous"),
        (PLANT, [*WEIGHTS, "--discrete", "--exact"], 2, "--exact goes with --dt"),
        (PLANT, [*WEIGHTS, "--continuous", "--method", "finite", "--steps", "3"], 2, "a schedule needs steps"),
        (PLANT | {"Ts": 1}, [*WEIGHTS, "--dt", "1"], 2, "discrete already"),
        (PLANT, [*WEIGHTS, "--dt", "-1"], 2, "--dt must be"),
        (PLANT, [*WEIGHTS, "--discrete", "--method", "finite"], 2, "--steps"),
        (PLANT, [*WEIGHTS, "--discrete", "--blocks", "two"], 2, "such as 1x2,1x3"),
        (PLANT, [*WEIGHTS, "--discrete", "--blocks", "1,1:2,2"], 2, "structure has shape"),
        (PLANT, [*WEIGHTS, "--discrete", "-o", "plant.json"], 2, "is the input"),
        (PLANT, [*WEIGHTS, "--discrete", "-o", "out.csv"], 2, "expected .mat, .npz or .json"),
        (PLANT, [*WEIGHTS, "--discrete", "-o", "nowhere/out.mat"], 2, "cannot be written"),
        (PLANT, ["--Q", "eye(4)"], 2, "expected a number"),
        (PLANT, ["--wrong"], 2, "unrecognized"),
        ({"A": 2, "B": 0}, [*WEIGHTS, "--discrete"], 1, "fixed modes: 2"),
    ],
)
def test_errors_are_one_message_with_a_telling_exit_code(solve, variables, flags, code, words):
    found, out, err = solve(variables, *flags, "--json")
    assert found == code
    assert words in err
    assert err.count("\n") == 1
    assert json.loads(out)["K"] is None


def test_a_missing_file(capsys):
    assert main(["solve", "absent.mat"]) == 2
    assert capsys.readouterr().err == "decfast: absent.mat: No such file or directory\n"


def test_plot_writes_a_picture(solve, tmp_path):
    pytest.importorskip("matplotlib")
    assert solve(PLANT, *WEIGHTS, "--discrete", "--plot")[0] == 0
    assert (tmp_path / "plant.png").read_bytes().startswith(b"\x89PNG")


def test_demo_tunes_loops_compares_the_methods_and_writes_its_figures(tmp_path):
    pytest.importorskip("matplotlib")
    command = [sys.executable, "-m", "decfast", "demo", "-o", tmp_path]
    out = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert all(words in out for words in ("65.555", "65.00340", "14.51706", "all at once: 16.2 dB", "is rounding"))
    assert "Zhang's paper" in out.partition("he paper")[0]
    for kind in ("png", "pdf"):
        assert {path.stem for path in tmp_path.glob(f"*.{kind}")} == {"design", "K1", "K2", "error", "state"}


def test_the_demo_shades_the_gains_that_rounding_decides():
    problem = decfast.examples.paper()
    with warnings.catch_warnings(action="ignore", category=decfast.SolveWarning):
        gains = [decfast.solve_forward(problem.replace(x0=problem.x0 * (1 + k * 1e-15)), 51).K for k in range(8)]
    spread = np.ptp(gains, axis=0).max(axis=(1, 2))
    assert spread[: demo._LAST_SOUND_STEP + 1].max() < 0.1 < spread[demo._LAST_SOUND_STEP + 2 :].min()


def test_the_core_needs_no_extra_and_demo_names_the_one_for_figures(tmp_path):
    code = """
import sys
sys.modules.update(dict.fromkeys(["matplotlib", "control", "xarray", "zarr", "tqdm", "h5py", "distributed"]))
from decfast._cli import main
sys.exit(main(["demo", "-o", sys.argv[1]]))"""
    out = subprocess.run([sys.executable, "-c", code, tmp_path], capture_output=True, text=True, check=True).stdout
    assert "65.555" in out
    assert "'plot' extra" in out


def test_sampling_a_plant_that_is_called_sampled_is_questioned(solve):
    code, out, err = solve({"Ad": PLANT["A"], "Bd": PLANT["B"]}, *WEIGHTS, "--dt", "0.1")
    assert code == 0
    assert "took Ad as A, Bd as B" in out
    assert "if so, pass --discrete" in err


@pytest.mark.parametrize(("A", "code"), [([[1, 1], [0, 1]], 1), ([[1, 1], [0, 0.9]], 0)])
def test_measurements_that_spoil_the_result_are_blamed(tmp_path, capsys, A, code):
    path = tmp_path / "plant.json"
    path.write_text(json.dumps({"A": A, "B": [[0.5], [1]], "C": [[1, 0]], "Q": 1, "R": 1, "Ts": 1}))
    assert main(["solve", str(path)]) == code
    assert "--ignore C (in Python, ignore=['C']) gives state feedback" in "".join(capsys.readouterr())
    assert main(["solve", str(path), "--ignore", "C"]) == 0
    assert "measurements cause" not in capsys.readouterr().out


def test_order_and_integrate_make_a_controller_with_states(tmp_path, capsys):
    problem = decfast.Problem([[0, 1], [2, 0]], [0, 1], 1, 1, C=[1, 0], W=1, V=0.1, dt=0)
    problem.save(tmp_path / "plant.json")
    assert main(["solve", str(tmp_path / "plant.json"), "--order", "2", "--integrate", "--json"]) == 0
    expected = decfast.solve_static(problem.with_dynamics(2, integrate=True))
    assert json.loads(capsys.readouterr().out)["K"] == expected.K.tolist()
