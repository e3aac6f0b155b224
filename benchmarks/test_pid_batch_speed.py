"""Sweeps over `sensitivity` and over PID plants, beside a call for each point."""

from functools import partial

import numpy as np
import pytest

import decfast

control = pytest.importorskip("control")
MEMBERS = 100
PEAKS, SIZES = np.linspace(1.2, 2, MEMBERS), np.linspace(0.8, 1.3, MEMBERS)
TURNS = {"rounds": 5, "per": MEMBERS, "peers_per": MEMBERS}
solve = partial(decfast.solve_static, workers=1)


def lag(size):
    return control.tf(size, [8 * size, 1])


def column(size):
    return control.tf([[[12.8 * size], [-18.9]], [[6.6], [-19.4]]], [[[16.7, 1], [21, 1]], [[10.9, 1], [14.4, 1]]])


PROCESSES = {
    "a lag with a dead time": (lag, {"delays": 1}),
    "Wood-Berry": (column, {"delays": [[1, 3], [7, 3]], "structure": np.eye(2)}),
}


def loops(name, plant, peak=1.6):
    return decfast.Problem.from_system(plant, 1, 0, sensitivity=peak, **PROCESSES[name][1]).with_pid()


def race_the_calls(race, row, ours, state, values):
    """Beside a loop that states each problem, and one whose problems are stated already."""
    problems = list(map(state, values))
    assert np.asarray(ours().cost).tolist() == [solve(problem).cost for problem in problems]
    calls = {
        "a call for each": lambda: [solve(state(value)) for value in values],
        "the same, on problems that are stated already": lambda: list(map(solve, problems)),
    }
    race("batches", row, ours, calls, **TURNS)


@pytest.mark.parametrize("name", PROCESSES)
def test_a_sweep_over_the_sensitivity_of_pi_loops(race, name):
    state = partial(loops, name, PROCESSES[name][0](1))
    ours = partial(decfast.sweep, lambda peak: state(peak), {"peak": PEAKS}, vectorized=True, workers=1, progress=False)
    race_the_calls(race, f"`sweep` over `sensitivity`, PI on {name}", ours, state, PEAKS)


@pytest.mark.parametrize("name", PROCESSES)
def test_a_list_of_plants(race, name):
    plants, state = list(map(PROCESSES[name][0], SIZES)), partial(loops, name)
    assert solve(state(plants)).cost.tolist() == [solve(state(plant)).cost for plant in plants]
    row, calls = f"stating and tuning PI for a list of plants, {name}", lambda: [solve(state(one)) for one in plants]
    race("batches", row, lambda: solve(state(plants)), {"a call for each": calls}, **TURNS)


@pytest.mark.parametrize("name", PROCESSES)
def test_plants_that_are_stated_already(race, name):
    plants = list(map(PROCESSES[name][0], SIZES))
    batch, problems = loops(name, plants), [loops(name, plant) for plant in plants]
    assert solve(batch).cost.tolist() == [solve(problem).cost for problem in problems]
    calls = {"a call for each": lambda: list(map(solve, problems))}
    race("batches", f"tuning PI for a batch of plants, {name}", partial(solve, batch), calls, **TURNS)


def test_the_sensitivity_of_a_constant_gain(race):
    """The optimum without limits has an Ms of 1.15, so half of these limits hold it back."""
    tank, peaks = decfast.examples.quadruple_tank(), np.linspace(1.1, 1.2, MEMBERS)

    def state(peak):
        return tank.replace(sensitivity=peak)

    row = "a batch of `sensitivity`, for a constant gain on the tank"
    race_the_calls(race, row, lambda: solve(state(peaks)), state, peaks)
