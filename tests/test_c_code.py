"""The exported C is compiled, and run in closed loop."""

import ctypes
import dataclasses
import functools
import re
import shutil
import subprocess

import numpy as np
import pytest
from scipy import signal

import decfast
from decfast import Problem, SolveWarning, simulate, solve_static
from decfast._analysis import simulation
from decfast._analysis.controller import Controller, controller_of, parts_of, plant_of
from decfast._cli import main
from decfast._export import export_controller
from decfast._solution.printing import format_controller

TANK = decfast.examples.quadruple_tank()
PAIR = Problem([[-1, 0.4], [0.3, -0.5]], [[1, 0.2], [0.1, 1]], 1, 0.1, structure=np.eye(2), dt=0)
STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror", "-Wdouble-promotion", "-Wconversion", "-Wshadow"]


def compile_with(compiler, *arguments):
    found = shutil.which(compiler) or pytest.skip(f"needs {compiler}")
    done = subprocess.run([found, *STRICT, *arguments], capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stderr


def compiled(path, name=None, precision="double"):
    """A function from r and y to u, which has just been reset."""
    library = path.with_name(f"{len(list(path.parent.iterdir()))}.so")
    compile_with("cc", "-std=c99", "-O2", "-shared", "-fPIC", "-nostdlib", "-nostdinc", path, "-o", library)
    code, state, kind = ctypes.CDLL(library), (ctypes.c_double * 500)(*[np.nan] * 500), np.dtype(precision[0])
    code[f"{name or path.stem}_reset"](state)
    function = code[f"{name or path.stem}_step"]

    def step(r, y, m):
        r, y, u = np.array(r, kind), np.array(y, kind), np.full(m, np.nan, kind)
        function(state, r.ctypes, y.ctypes, u.ctypes)
        return u.astype(float)

    return step


def closed_loop(step, problem, setpoints):
    A, B, C, _ = plant_of(problem)
    x, inputs = np.zeros(len(A)), []
    for r in setpoints:
        inputs.append(step(r, C @ x, B.shape[1]))
        x = A @ x + B @ inputs[-1]
    return np.array(inputs)


def steps_in(q, count=300):
    return np.outer(np.where(np.arange(count) < count // 2, 3, 0.1), np.cos(np.arange(q)))


@functools.cache
def solved(name):
    pi = {"integrate": True, "integral_weight": 0.01}
    return solve_static(
        {
            "gain": lambda: TANK,
            "scattered": lambda: decfast.examples.chain(4, 2).replace(structure=np.tile(np.eye(2), (2, 4))),
            "dense": lambda: decfast.examples.chain(5, 1),
            "idle input": lambda: TANK.replace(structure=[[0, 0], [0, 1]]).with_dynamics(**pi),
            "pi": lambda: TANK.with_dynamics(**pi),
            "central pi": lambda: TANK.replace(structure=None).with_dynamics(**pi),
            "overlapping pi": lambda: TANK.replace(structure=[[1, 1], [0, 1]]).with_dynamics(**pi),
            "overlapping states": lambda: TANK.replace(structure=[[1, 1], [0, 1]]).with_dynamics(1, **pi),
            "filter": lambda: TANK.replace(W=1, V=1, structure=None).with_dynamics(4),
        }[name]()
    )


@pytest.mark.parametrize(
    ("limits", "precision"), [(None, "double"), ((-0.3, 0.7), "double"), ((None, 0.1), "float")], ids=str
)
@pytest.mark.parametrize(
    "name",
    ["gain", "scattered", "dense", "idle input", "pi", "central pi", "overlapping pi", "overlapping states", "filter"],
)
def test_the_code_moves_the_plant_as_simulate_does(name, limits, precision, tmp_path):
    solution, path = solved(name), tmp_path / "tank.c"
    solution.export(path, limits=limits, precision=precision)
    r = steps_in(len(plant_of(solution.problem).C))
    u = closed_loop(compiled(path, precision=precision), solution.problem, r)
    expected = simulate(solution.problem, solution.K, setpoint=r, limits=limits).u
    np.testing.assert_allclose(u, expected, atol=1e-9 if precision == "double" else 1e-4)
    if limits:
        assert limits[1] - 1e-7 < u.max() <= limits[1]


def test_a_controller_alone_reads_only_its_own_signals(tmp_path):
    solution = solved("overlapping pi")
    solution.export(path := tmp_path / "tank.c", limits=(-1, 1))
    run = simulate(solution.problem, solution.K, setpoint=(r := steps_in(2)), limits=(-1, 1))
    step = compiled(path, "tank_1")
    assert [step(r[k, 1:], run.y[k, 1:], 1)[0] for k in range(len(r))] == pytest.approx(run.u[:, 1])
    assert "double z[2]" not in path.with_suffix(".h").read_text()  # a second integrator would drift unseen


def test_cpp_can_call_it(tmp_path):
    solved("idle input").export(tmp_path / "tank.c", limits=(-1, 1), precision="float")
    (tmp_path / "main.cpp").write_text(
        '#include "tank.h"\n#include "tank.h"\nint main() { tank_state s; float r[TANK_MEASUREMENTS] = {0, 9}, '
        "y[2] = {}, u[TANK_INPUTS]; tank_reset(&s); tank_step(&s, r, y, u); return u[1] != 1; }\n"
    )
    compile_with("cc", "-std=c99", "-c", tmp_path / "tank.c", "-o", tmp_path / "tank.o")
    compile_with("c++", "-fsyntax-only", "-x", "c++", tmp_path / "tank.c")
    compile_with("c++", tmp_path / "main.cpp", tmp_path / "tank.o", "-o", tmp_path / "main")
    assert subprocess.run([tmp_path / "main"]).returncode == 0


def pid(Tf=0.2):
    """u = Kp e + z - Kd (y - f)/Tf, dz/dt = Ki e, df/dt = (y - f)/Tf. Both inputs read the second filter."""
    Kp, Ki, Kd = (np.array([[2, 0.3], [0, 1.5]]) * factor for factor in (1, 0.8, 0.1))
    one, zero = np.eye(2), np.zeros((2, 2))
    A, By, Br = np.diag([0, 0, -1 / Tf, -1 / Tf]), np.vstack([-Ki, one / Tf]), np.vstack([Ki, zero])
    C, Dy = np.hstack([one, Kd / Tf]), -Kp - Kd / Tf
    parts = parts_of(np.block([[Dy, C], [By, A]]) != 0, copied=np.ones(4, bool))
    names = ("z0", "z1", "f0", "f1"), ("a", "b"), ("p", "q")
    return Controller(A, By, Br, C, Dy, Kp, 0, *names, np.arange(4) < 2, parts)


@pytest.mark.parametrize("limits", [None, (-1, 1)])
def test_a_pid_with_a_shared_filter(limits, tmp_path, monkeypatch):
    def run(plant, controller, r, **time):
        monkeypatch.setattr(simulation, "controller_of", lambda *_: controller)
        return simulate(plant.with_dynamics(2), controller.gain, setpoint=r, limits=limits, **time).u

    dt, path, r = 0.005, tmp_path / "pid.c", steps_in(2, 1600)
    assert [part.states.tolist() for part in pid().parts] == [[0, 2, 3], [1, 3]]
    assert export_controller(pid(), [PAIR.with_dynamics(2)], path, dt, limits, "double") == []
    u = closed_loop(compiled(path), PAIR.discretize(dt), r)
    np.testing.assert_allclose(u, run(PAIR.discretize(dt), pid().sampled(dt), r), atol=1e-9)
    continuous = run(PAIR, pid(), r, duration=8)
    np.testing.assert_allclose(u, continuous, atol=0.06)
    assert continuous[0] == pytest.approx(np.clip(pid().Dr @ r[0], *(limits or (-99, 99))))  # no derivative kick
    assert re.search(r"b += 1.5 r_q - 2.25 q \+ z1 \+ 0.75 f1", format_controller(pid()))


@pytest.mark.parametrize("Tf", [1e-5, 0.2])
def test_sampling_is_the_triangle_hold_and_never_rings(Tf):
    own, z = pid(Tf), np.exp(0.7j)
    A, B, C, D, _ = signal.cont2discrete((own.A, own.By, own.C, own.Dy), 0.1, "foh")
    held = own.sampled(0.1)
    response = held.Dy + held.C @ np.linalg.solve(z * np.eye(4) - held.A, held.By)
    np.testing.assert_allclose(response, D + C @ np.linalg.solve(z * np.eye(4) - A, B), atol=1e-8)
    assert np.linalg.eigvals(held.A).real.min() > -1e-12


def test_a_slow_integrator_keeps_adding_in_float(tmp_path):
    solve_static(Problem(-1, 1, 1, 1, dt=0).with_dynamics(integrate=True)).export(
        path := tmp_path / "slow.c", dt=1e-4, precision="float"
    )
    step = compiled(path, precision="float")
    step([1e4], [0], 1)
    inputs = [step([1e-4], [0], 1)[0] for _ in range(5000)]  # each adds 1e-8 to a state of 1
    assert inputs[-1] / inputs[0] - 1 == pytest.approx(5e-5, rel=0.02)


@pytest.mark.parametrize("noise", [{}, {"W": 1}, {"W": 1, "discount": 0.9}, {"W": 1, "V": 0.1}], ids=str)
def test_a_long_dt_gives_a_warning(noise, tmp_path):
    solution = solve_static(PAIR.replace(**noise).with_dynamics(int("V" in noise), integrate=True))
    solution.export(tmp_path / "a.c", dt=0.005)
    with pytest.warns(SolveWarning, match="dt = 0.4, the cost rises by"):
        solution.export(tmp_path / "a.c", dt=0.4)


def test_the_loss_is_that_of_the_continuous_plant(tmp_path):
    """For dx/dt = u = -x(k dt), the integral of x^2 + u^2 is (2 - dt + dt^2/3) / (2 - dt), beside 1."""
    with pytest.warns(SolveWarning, match=r"rises by 33\.3%"):
        solve_static(Problem(0, 1, 1, 1, dt=0)).export(tmp_path / "a.c", dt=1)


def test_sampling_that_takes_much_of_a_guaranteed_margin_gives_a_warning(tmp_path):
    """For dx/dt = u = -x(k dt) the sensitivity is (z - 1) / (z - 1 + dt), whose peak is 2 / (2 - dt)."""
    solution = solve_static(Problem(0, 1, 1, 1, dt=0, sensitivity=1.02))
    solution.export(tmp_path / "a.c", dt=0.1)
    with pytest.warns(SolveWarning, match=r"short of their limits: Ms 1\.111; try a shorter dt"):
        solution.export(tmp_path / "a.c", dt=0.2)


def test_the_margins_of_a_sampled_pi_loop_are_those_at_the_plant(tmp_path):
    control = pytest.importorskip("control")
    plant = control.ss(control.tf(1, [1, 3, 3, 1]))
    problem = Problem(plant.A, plant.B, 1, 0.01, C=plant.C, dt=0, margins=(0, 45))
    solution = solve_static(problem.with_dynamics(integrate=True))
    solution.export(tmp_path / "a.c", dt=0.01)
    with pytest.warns(SolveWarning) as caught:
        solution.export(tmp_path / "a.c", dt=0.5)
    own = controller_of(solution.problem, solution.K).sampled(0.5)
    loop = -control.ss(own.A, own.By, own.C, own.Dy, 0.5) * plant.sample(0.5)
    at = loop(np.exp(1j * np.linspace(1e-4, np.pi, 20000)))
    degrees = np.degrees(2 * np.arctan(0.5 / np.abs(1 / (1 + at) - 0.5).max()))
    assert degrees < 42
    assert float(re.search(r"([\d.]+) deg", str(caught[-1].message))[1]) == pytest.approx(degrees, abs=0.06)


def test_every_plant_of_a_family_must_stay_stable(tmp_path):
    solution = decfast.solve_robust(Problem(0, np.reshape([1.0, 10], (2, 1, 1)), 1, 1, dt=0))
    with pytest.raises(ValueError, match=r"dt = 0\.5, the loop is unstable on plant 1"):
        solution.export(tmp_path / "a.c", dt=0.5)
    assert not list(tmp_path.iterdir())
    solution.export(tmp_path / "a.c", dt=0.01)
    assert compiled(tmp_path / "a.c")([0], [1], 1) == solution.K[0]


def test_what_float_spoils_is_refused(tmp_path):
    with pytest.raises(ValueError, match="overflows a float"):
        solved("pi").export(tmp_path / "a.c", limits=(0, 1e39), precision="float")
    for B, words in ((1e-40, "overflows a float"), (1e40, "rounded to float, the loop is unstable")):
        with pytest.raises(ValueError, match=words):
            solve_static(Problem(2, B, 1, B**2)).export(tmp_path / "a.c", precision="float")


@pytest.mark.parametrize(
    ("solve", "arguments", "words"),
    [
        (lambda: solved("gain"), {"dt": 0.5}, "discrete already, with dt = 1"),
        (lambda: solve_static(Problem(2, 1, 1, 1)), {"dt": 0.5}, "unspecified sample time"),
        (lambda: solve_static(PAIR), {}, "give dt"),
        (lambda: solve_static(PAIR), {"dt": 0}, "dt must be finite and positive"),
        (lambda: solve_static(PAIR.with_dynamics(integrate=True)), {"dt": 1e300}, "unstable"),
        (lambda: solved("gain"), {"precision": "half"}, "precision must be"),
        (lambda: solved("gain"), {"limits": 1}, "must be a pair"),
        (lambda: decfast.solve_finite(TANK, 3), {}, "schedule"),
        (lambda: solve_static(TANK.replace(R=np.ones((2, 1, 1)) * np.eye(2))), {}, "batch"),
        (lambda: dataclasses.replace(solved("gain"), status=decfast.Status.NONE_FOUND), {}, "has none"),
        (lambda: solve_static(Problem(1.2, 1, 1, 100, discount=0.5)), {}, "not stable"),
    ],
)
@pytest.mark.filterwarnings("ignore:the discounted cost is finite")
def test_refusals_name_their_cause(solve, arguments, words, tmp_path):
    with pytest.raises((ValueError, TypeError), match=words):
        solve().export(tmp_path / "a.c", **arguments)
    assert not list(tmp_path.iterdir())


def test_a_failed_write_leaves_the_header_as_it_was(tmp_path):
    (tmp_path / "a.c").mkdir()
    (tmp_path / "a.h").write_text("before")
    with pytest.raises(IsADirectoryError):
        solved("gain").export(tmp_path / "a.c")
    assert (tmp_path / "a.h").read_text() == "before"


@pytest.mark.parametrize(
    ("stem", "prefix"),
    [
        ("int", "int"),
        ("2 tanks-v1.0", "controller_2_tanks_v1_0"),
        ("kühler", "kuhler"),
        ("水", "controller"),
        ('a"\n#error b??=\\', "a_error_b"),
    ],
)
def test_names_stay_text(stem, prefix, tmp_path):
    control = pytest.importorskip("control")
    names = {"inputs": ["*/ #error /*", "θ é 水\n#error"], "outputs": ["level??/", "{0} back\\"]}
    plant = control.ss(TANK.A, TANK.B, TANK.C, 0, 1, **names)
    solution = solve_static(Problem.from_system(plant, 1, 1).with_dynamics(integrate=True))
    solution.export(path := tmp_path / f"{stem}.c", limits=(-9, 9))
    assert compiled(path, prefix)([0, 0], [1, 0], 2) == pytest.approx(solution.K[:2, 0])
    assert "theta e <U+6C34>" in path.with_suffix(".h").read_text(encoding="ascii")


@pytest.mark.parametrize(
    ("flags", "limits"),
    [
        ("-1,2", (-1, 2)),
        ("-1 2", (-1, 2)),
        ("2", (-2, 2)),
        ("0,", (0, None)),
        ("-1,-2:,3", ([-1, -2], [None, 3])),
    ],
)
def test_the_command_writes_the_same_code(flags, limits, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    solution = solve_static(PAIR.with_dynamics(integrate=True))
    solution.save("pi.mat")
    assert main(f"export pi.mat --limits {flags} -o a.c --dt 0.01 --precision float".split()) == 0
    written = (tmp_path / "a.c").read_text()
    solution.export("a.c", dt=0.01, limits=limits, precision="float")
    assert written == (tmp_path / "a.c").read_text()


def test_the_command_asks_for_a_solution(tmp_path, capsys):
    TANK.save(tmp_path / "tank.json")
    assert main(["export", str(tmp_path / "tank.json"), "-o", str(tmp_path / "a.c")]) == 2
    assert "holds a Problem; expected a solution" in capsys.readouterr().err


def test_many_loops_print_as_equations():
    plant = Problem(-np.eye(3) + 0.1, np.eye(3), 1, 1, structure=np.eye(3), dt=0)
    solution = solve_static(plant.with_dynamics(integrate=True))
    own = controller_of(solution.problem, solution.K)
    assert f"= {own.Dy[2, 2]:.6g} y[2] - {-own.C[2, 2]:.6g} int_y[2]\n" in str(solution)
    assert str(solution).endswith("d int_y[2]/dt = y[2]")
