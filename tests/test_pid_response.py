"""PID loops that are tuned on the frequency response, against the search on the states and the exact delays."""

import numpy as np
import pytest
from test_pid import LOOPS, column

from decfast import PID, Problem, SolveError, SolveWarning, Status, evaluate, solve_static
from decfast._problem.lines import Lines
from decfast._solvers.options import search_options
from decfast._solvers.outcome import STATUS
from decfast._solvers.report import report
from decfast._solvers.tuning import tune_on_response

control = pytest.importorskip("control")
s = control.tf("s")
CROSSED = control.combine_tf([[0.3 / (4 * s + 1), -2 / (3 * s + 1) ** 2], [1 / s, 0.2 / (s + 1)]])
LIMITED = LOOPS.replace(sensitivity=1.3)


def tuned(problem, tol=1e-6, max_iter=2000, floor=1e-6, restarts=None):
    lines = Lines.as_stated(problem, problem.batch_shape)
    outputs = tune_on_response(lines, search_options(tol, max_iter, floor, restarts, 0), None)
    if outputs is None or not outputs[1][..., STATUS].any():
        return None
    return report(lines.members((), lines.highest()), "static", *outputs)


def loop(plant, delays, peak=1.6, R=0, **fields):
    return Problem.from_system(plant, 1, R, delays=delays, sensitivity=peak, **fields)


def states(**fields):
    return loop(control.ss(LOOPS.A, LOOPS.B, LOOPS.C, 0), [[0.2, 0.5], [0.3, 0.6]], structure=np.eye(2), **fields)


@pytest.mark.parametrize(
    "make",
    [
        lambda: loop(1 / (s + 1) ** 4, None).with_pid(0.1),
        lambda: loop(-1 / s, 2, R=0.1).with_pid(),
        lambda: loop(1 / s**2, 0.2).with_pid(0.05),
        lambda: loop(1 / (s - 1), 0.1).with_pid(),
        lambda: loop((1 - 3 * s) / (s**2 + 0.8 * s + 1) / (s + 1), 0.5).with_pid(0.2, setpoints=0),
        lambda: loop(1 / (s + 1), 1).with_pid().replace(structure=[[0, 1], [1, 0]]),
        lambda: loop(CROSSED, [[1, 0.3], [0.2, 2]], structure=[[0, 1], [1, 0]]).with_pid([0.1, 0.3], loads=[1, 2]),
        lambda: states(R=[[0.2, 0.1], [0.1, 0.3]]).with_pid(setpoints=[1, -2]),
        lambda: states(Bw=[[1], [0], [-1]], Cz=[[1, 1, 0], [0, 1, 1]]).with_pid(0.2, loads=3),
        lambda: column(derivative_filter=0.3),
    ],
)
def test_it_finds_the_minimum_that_the_states_give(make):
    solution = tuned(make())
    assert solution.cost == pytest.approx(solve_static(solution.problem, restarts=1).cost, rel=1e-4)
    assert solution.cost == evaluate(solution.problem, solution.pid)
    assert solution.margins.sensitivity.max() <= solution.problem.sensitivity
    assert solution == solve_static(make())


def test_the_last_steps_are_newtons():
    for problem in (column(), loop(1 / (s + 1) ** 3, 0.5).with_pid(0.1)):
        solution = tuned(problem)
        before, last = solution.history[-2:, 1]
        assert solution.residual == last < 100 * before**2
        assert solution.iterations <= 15


@pytest.mark.parametrize("units", [(1e-6, (1e6, 1e-6), (1, 1)), (1e6, (1, 1), (1e-6, 1e6))])
def test_units_change_no_step(units):
    plain, scaled = tuned(column()), tuned(column(*units))
    assert scaled.history[:, 0] / units[0] == pytest.approx(plain.history[:, 0], rel=1e-6)


def test_ripples_and_resonances_keep_the_limit_on_the_exact_delays():
    """Either can put a peak between the points of a grid."""
    rng, p, count = np.random.default_rng(0), 1j * np.geomspace(1e-3, 100, 30_000), 0
    for k in range(40):
        delay, lag, rate, damping, peak = np.exp(rng.uniform(*np.log([[2, 0.1, 1, 0.01, 1.3], [20, 1, 5, 0.3, 2.5]])))
        plant = 1 / (lag * s + 1) / (((s / rate) ** 2 + 2 * damping * s / rate + 1) if k % 2 else (s + 1))
        if solution := tuned(loop(plant, delay, peak).with_pid(lag)):
            pid, count = solution.pid, count + 1
            law = pid.Kp.item() + pid.Ki.item() / p + pid.Kd.item() * p / (lag * p + 1)
            assert np.abs(1 / (1 + law * plant(p) * np.exp(-delay * p))).max() < 1.007 * peak
            assert solution.margins.sensitivity.item() <= peak
    assert count >= 20


def test_a_second_peak_that_only_the_exact_delay_has_raises_the_order():
    solution = tuned(loop(1 / (2716 * s + 1) / (493.6 * s + 1), 9695, 1.757, R=0.00113).with_pid(1158, loads=1.5))
    assert solution.problem._dynamics.delays > (4,)


@pytest.mark.parametrize(
    "make",
    [
        lambda: LIMITED.replace(bounds=(-1, 0)).with_pid(),
        lambda: LIMITED.with_pid().replace(bounds=(None, PID(np.inf, 0.2))),
        lambda: LIMITED.replace(shared=np.eye(2)).with_pid(),
        lambda: LIMITED.replace(decay=0.3).with_pid(),
        lambda: LIMITED.replace(margins=(6, 45)).with_pid(),
        lambda: LIMITED.replace(E=2 * np.eye(3)).with_pid(),
        lambda: LIMITED.replace(S=0.01 * np.eye(3, 2)).with_pid(),
        lambda: LIMITED.replace(structure=None).with_pid(),
        lambda: LIMITED.discretize(0.1).with_pid(),
        lambda: LOOPS.with_pid(),
    ],
)
def test_what_it_cannot_honour_is_left_to_the_states(make):
    assert tuned(make()) is None
    assert np.all(solve_static(make()).success)


@pytest.mark.parametrize("options", [{"tol": 1e-9}, {"max_iter": 1}, {"floor": 0.01}, {"restarts": 2}])
def test_so_are_options_that_it_cannot_honour(options):
    assert tuned(LIMITED.with_pid()).success
    assert tuned(LIMITED.with_pid(), **options) is None


def test_a_line_in_a_loop_of_the_plant_is_left_to_the_states():
    plant = loop(1 / (s + 1), 1)
    A = plant.A.copy()
    A[1:, 0] = -0.2 * plant.B[1:, 0]
    assert tuned(recycled := plant.replace(A=A).with_pid()) is None
    assert solve_static(recycled).success


def test_a_limit_that_is_out_of_reach_is_still_an_error():
    with pytest.raises(SolveError, match="Ms"):
        solve_static(loop(1 / (s - 1), 0.5, 1.2).with_pid())


@pytest.mark.parametrize("max_iter", [0, 1, 2])
def test_a_search_that_max_iter_ends_inside_the_limit_is_not_called_solved(max_iter):
    problem = loop(1 / (8 * s**2 + 6 * s + 1), 1).with_pid(0.1)
    with pytest.warns(SolveWarning):
        short = solve_static(problem, max_iter=max_iter)
    assert short.status is Status.ITERATION_LIMIT
    assert short.residual > 1e-3
    assert short.cost > solve_static(problem).cost
