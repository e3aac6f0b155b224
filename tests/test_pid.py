"""PID loops that are tuned for steps, against simulation and Parseval's formula."""

import json
import pickle

import numpy as np
import pytest
from scipy.integrate import trapezoid
from test_c_code import closed_loop, compiled, steps_in

import decfast
from decfast import PID, Problem, SolveWarning, evaluate, simulate, solve_static
from decfast._cli import main

control = pytest.importorskip("control")
s = control.tf("s")
GAINS, LAGS, DELAYS = np.array([[[12.8, -18.9], [6.6, -19.4]], [[16.7, 21], [10.9, 14.4]], [[1, 3], [7, 3]]])
PAIR = Problem(
    [[-1, 0.4, 0], [0.3, -0.5, 1], [0, 0, -2]], [[1, 0.2], [0.1, 0], [0, 2]], [1, 1, 0], 0.1, C=np.eye(2, 3), dt=0
)
LOOPS = PAIR.replace(structure=np.eye(2))
TUNING = PID([[1, 0.2], [0, 0.8]], [[0.5, 0], [0.1, 0.3]], [[0.1, 0], [0.05, 0.2]])


def column(time=1.0, u=(1.0, 1.0), y=(1.0, 1.0), derivative_filter=None):
    """Wood and Berry's, with each signal's numbers multiplied by these."""
    u, y = np.array(u, float), np.array(y, float)
    lags = np.stack([LAGS * time, np.ones((2, 2))], axis=-1)
    plant = control.tf((GAINS * y[:, None] / u)[..., None].tolist(), lags.tolist(), inputs=["reflux", "steam"])
    problem = Problem.from_system(plant, y**-2, 0, delays=DELAYS * time, structure=np.eye(2), sensitivity=1.5)
    return problem.with_pid(derivative_filter and derivative_filter * time, setpoints=y, loads=0.1 * u)


def test_the_column_keeps_its_cost_and_its_limit_on_the_exact_delays():
    solution, w = solve_static(column()), np.geomspace(1e-5, 1e4, 20_000)
    p = 1j * w[:, None, None]
    G, C = GAINS / (LAGS * p + 1) * np.exp(-DELAYS * p), solution.pid.Kp + solution.pid.Ki / p
    at_inputs = np.linalg.inv(np.eye(2) + C @ G)
    errors = np.concatenate([np.linalg.inv(np.eye(2) + G @ C), 0.1 * G @ at_inputs], axis=2) / p
    assert solution.cost == pytest.approx(trapezoid((np.abs(errors) ** 2).sum(axis=(1, 2)), w) / np.pi, rel=0.003)
    assert np.abs(np.diagonal(at_inputs, axis1=1, axis2=2)).max() == pytest.approx(1.5, rel=0.005)
    assert solution.status is decfast.Status.SOLVED
    assert 0 <= solution.lower_bound < solution.cost
    assert "reflux" in repr(solution.pid).splitlines()[1]
    assert repr(solution.pid).splitlines()[0] in repr(solution)


@pytest.mark.parametrize(
    ("time", "u", "y"),
    [(1e-6, (1, 1), (1, 1)), (1e6, (1e-6, 1e6), (1, 1)), (1, (1, 1), (1e6, 1e-6)), (1e-6, (1e6, 1e6), (1e-6, 1e3))],
)
@pytest.mark.parametrize("derivative_filter", [None, 3])
def test_units_change_nothing(time, u, y, derivative_filter):
    plain, scaled = (solve_static(column(*units, derivative_filter=derivative_filter)) for units in ((), (time, u, y)))
    assert scaled.success
    assert scaled.cost / time == pytest.approx(plain.cost, rel=1e-3)
    assert scaled.pid.Kp.diagonal() * y / u == pytest.approx(plain.pid.Kp.diagonal(), rel=0.01)


@pytest.mark.parametrize("dt", [0, 0.2])
@pytest.mark.parametrize("fields", [{}, {"Bw": [1, 0, -1]}, {"E": np.diag([1, 1.1, 1.2]), "Bw": [0, 1, 0]}])
def test_the_cost_is_that_of_the_simulated_steps(dt, fields):
    plant = (PAIR.discretize(dt) if dt else PAIR).replace(**fields)
    problem, total = plant.with_pid(0.3, setpoints=[1, 2], loads=0.5), 0
    steps = [{"setpoint": r} for r in np.diag([1, 2])] + [{"load": d} for d in np.eye(1 if fields else 2) / 2]
    for step in steps:
        run = simulate(problem, TUNING, **step, **({"steps": 2000} if dt else {"duration": 80, "steps": 20_000}))
        assert run.y[-1] == pytest.approx(step.get("setpoint", 0), abs=1e-5)
        stage = ((run.y - run.y[-1]) ** 2).sum(axis=1) + 0.1 * ((run.u - run.u[-1]) ** 2).sum(axis=1)
        total += stage.sum() if dt else trapezoid(stage, run.t[:-1])
    assert evaluate(problem, TUNING) == pytest.approx(total, rel=1e-4)


def test_the_derivative_acts_on_the_measurement_alone():
    solution = solve_static(LOOPS.with_pid(0.3))
    pid, p = solution.pid, 0.7j
    on_error, G = pid.Kp + pid.Ki / p, PAIR.C @ np.linalg.solve(p * np.eye(3) - PAIR.A, PAIR.B)
    on_y = on_error + pid.Kd * p / (0.3 * p + 1)
    assert solution.controller()(p) == pytest.approx(-on_y)
    assert solution.closed_loop(setpoint=True)(p) == pytest.approx(np.linalg.solve(np.eye(2) + G @ on_y, G @ on_error))
    assert solve_static(solution.problem, K0=PID(1, 0.5)).cost == pytest.approx(solution.cost)


@pytest.mark.parametrize(
    ("plant", "delay", "derivative_filter", "peak"),
    [
        (1 / (s - 1), 0.1, None, 1.6),
        (-3 / (5 * s - 1) / (s + 1), 0.3, 0.05, 1.8),
        (1 / s**2, 0.2, 0.05, 1.6),
        (1 / s, 1, None, 1.4),
        (1 / (0.01 * s + 1), 5, None, 1.5),
        ((1 - 3 * s) / (s**2 + 0.4 * s + 1) / (s + 1), 0.5, 0.2, 1.5),
        (1 / (1000 * s + 1) / (0.1 * s + 1), 0.5, 0.1, 1.4),
    ],
)
def test_hard_plants_need_no_start(plant, delay, derivative_filter, peak):
    solution = solve_static(
        Problem.from_system(plant, 1, 0, delays=delay, sensitivity=peak).with_pid(derivative_filter)
    )
    pid, p = solution.pid, 1j * np.geomspace(1e-4, 1e4, 200_000)
    law = pid.Kp.item() + pid.Ki.item() / p + pid.Kd.item() * p / ((derivative_filter or 0) * p + 1)
    assert solution.status is decfast.Status.SOLVED
    assert np.abs(1 / (1 + law * plant(p) * np.exp(-delay * p))).max() == pytest.approx(peak, rel=0.01)


def test_a_gain_that_runs_off_is_still_reported():
    with pytest.warns(SolveWarning, match="no minimum"):
        solve_static(Problem.from_system(1 / (s + 1), 1, 0, sensitivity=1.5).with_pid())


def test_limits_hold_term_by_term():
    same = solve_static(LOOPS.replace(shared=np.eye(2), bounds=(-1, 0), decay=0.3, margins=(6, 45)).with_pid(0.3))
    assert all(term[0, 0] == term[1, 1] and term[0, 1] == 0 for term in (same.pid.Kp, same.pid.Ki, same.pid.Kd))
    assert same.pid.Kp[0, 0] == pytest.approx(1)
    assert same.decay_rate >= 0.3
    assert same.margins.disk_phase >= 45
    bounded = LOOPS.with_pid(0.3).replace(bounds=(PID(0, 0, 0), PID(np.inf, 0.2, 0.01))).replace(R=0.2)
    pid = solve_static(bounded).pid
    assert (pid.Ki.max(), pid.Kd.max()) == pytest.approx((0.2, 0.01))


@pytest.mark.parametrize(
    "changes",
    [
        {"R": 2},
        {"Q": [1, 2, 3]},
        {"A": 2 * PAIR.A},
        {"structure": [[1, 1], [0, 1]]},
        {"bounds": (-2, 2)},
        {"Bw": [1, 0, 0]},
    ],
)
def test_replace_means_what_it_does_on_the_plant(changes):
    assert LOOPS.with_pid(0.3, loads=2).replace(**changes) == LOOPS.replace(**changes).with_pid(0.3, loads=2)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: PAIR.replace(C=None, structure=None).with_pid(), "2 inputs and 3 measurements"),
        (lambda: PAIR.replace(B=[[1, 3], [0.1, 0.3], [0, 0]]).with_pid(), "steady gain is singular"),
        (lambda: Problem.from_system(s / (s + 1) ** 2, 1, 1, delays=1).with_pid(), "steady gain is singular"),
        (lambda: PAIR.replace(structure=[[1, 1], [0, 0]]).with_pid(), "structure"),
        (lambda: PAIR.replace(W=1).with_pid(), "`W`"),
        (lambda: PAIR.replace(X0=2).with_pid(), "`X0`"),
        (lambda: PAIR.with_pid().replace(discount=0.9), "`discount`"),
        (lambda: PAIR.with_pid().replace(x0=[1, 0, 0]), "`x0`"),
        (lambda: PAIR.with_pid(0), "derivative_filter"),
        (lambda: PAIR.with_pid(loads=[1, 2, 3]), "loads"),
        (lambda: PAIR.with_pid().with_pid(), "once"),
        (lambda: evaluate(PAIR, TUNING), "with_pid"),
        (lambda: evaluate(PAIR.with_pid(), TUNING), "derivative_filter"),
        (lambda: decfast.solve_finite(PAIR.discretize(0.1).with_pid(), 5), "PID"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(make, words):
    with pytest.raises(ValueError, match=words):
        make()


@pytest.mark.parametrize("suffix", ["mat", "npz", "json"])
def test_files_and_pickles_keep_the_loops(tmp_path, suffix):
    sampled = Problem.from_system(1 / (s + 1), 1, 0.1, delays=0.5).discretize(0.2, exact=True)
    for problem in (column(), LOOPS.with_pid([0.3, 0.2]), sampled.with_pid(0.1)):
        solution = solve_static(problem)
        solution.save(path := tmp_path / f"loops.{suffix}")
        for back in (decfast.load(path), pickle.loads(pickle.dumps(solution))):
            assert back == solution
            assert repr(back.pid) == repr(solution.pid)
            assert back.problem.replace(R=3) == solution.problem.replace(R=3)


def test_batches_and_sweeps_agree_with_single_solves():
    pytest.importorskip("xarray")

    def build(delay, peak):
        return Problem.from_system(1 / (4 * s + 1), 1, 0, delays=delay, sensitivity=peak).with_pid()

    alone = np.array([[solve_static(build(delay, peak)).cost for peak in (1.3, 1.6)] for delay in (1, 2)])
    assert decfast.sweep(build, {"delay": [1, 2], "peak": [1.3, 1.6]}).cost.values == pytest.approx(alone, rel=1e-3)
    batch = solve_static(build(2, [1.3, 1.6]))
    assert batch.cost == pytest.approx(alone[1], rel=1e-3)
    assert batch[1].pid.Kp == batch.pid.Kp[1]
    assert evaluate(batch.problem, batch.pid) == pytest.approx(batch.cost)


@pytest.mark.parametrize("limits", [None, (-1.5, 1.5)])
@pytest.mark.parametrize("structure", [np.eye(2), [[1, 1], [0, 1]], None])
def test_the_c_code_does_what_simulate_does(tmp_path, limits, structure):
    solution, r = solve_static(PAIR.replace(structure=structure).discretize(0.1).with_pid(0.3)), steps_in(2)
    solution.export(tmp_path / "loops.c", limits=limits)
    run = simulate(solution.problem, solution.pid, setpoint=r, limits=limits)
    assert closed_loop(compiled(tmp_path / "loops.c"), solution.problem, r) == pytest.approx(run.u, abs=1e-9)
    assert limits is None or np.abs(run.u).max() == 1.5


def test_sampled_c_code_follows_the_continuous_loop(tmp_path):
    solution, r = solve_static(LOOPS.with_pid(0.3)), steps_in(2, 4000)
    solution.export(tmp_path / "loops.c", dt=0.005, limits=(-1.5, 1.5))
    run = simulate(solution.problem, solution.pid, setpoint=r, limits=(-1.5, 1.5), duration=20)
    assert closed_loop(compiled(tmp_path / "loops.c"), LOOPS.discretize(0.005), r) == pytest.approx(run.u, abs=0.03)
    with pytest.warns(SolveWarning, match="cost rises"):
        solution.export(tmp_path / "loops.c", dt=0.1)


def test_the_command_line_tunes_a_transfer_matrix(tmp_path, capsys):
    plant = control.tf(GAINS[..., None].tolist(), np.stack([LAGS, np.ones((2, 2))], axis=-1).tolist())
    Problem.from_system(plant, 1, 1).save(path := tmp_path / "column.json")
    flags = ["--Q", "1", "--R", "0", "--blocks", "1x1,1x1", "--sensitivity", "1.5", "--delays", "1 3; 7 3"]
    assert main(["solve", str(path), *flags, "--pid", "--loads", "0.1", "--json"]) == 0
    assert np.array(json.loads(capsys.readouterr().out)["pid"]["Kp"]) == pytest.approx(
        solve_static(column()).pid.Kp, rel=1e-3
    )
    LOOPS.save(path)
    assert main(["solve", str(path), "--pid", "0.3", "--setpoints", "1,2", "--delays", "0.1,0.2"]) == 0
    assert "Td" in capsys.readouterr().out
    assert main(["solve", str(path), "--integrate", "--integral-weight", "5", "--json"]) == 0
    cost = solve_static(LOOPS.with_dynamics(integrate=True, integral_weight=5)).cost
    assert json.loads(capsys.readouterr().out)["cost"] == pytest.approx(cost)
    for stray in (["--loads", "2"], ["--integral-weight", "2"], ["--pid", "--integrate"]):
        assert main(["solve", str(path), *stray]) == 2
