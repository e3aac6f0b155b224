"""The examples that tests/format_2/ holds, and what was recorded of each. The stores resume only while they stay so."""

from collections.abc import Callable
from typing import NamedTuple

import control
import numpy as np

import decfast
from decfast import Problem, solve_finite, solve_forward, solve_robust, solve_static

FIELDS = ("A", "B", "C", "Q", "R", "S", "structure", "x0", "X0", "W", "V", "terminal", "dt", "discount", "decay")
FIELDS += ("bounds", "shared", "varying", "batch_shape")
RESULTS = ("K", "cost", "status", "iterations", "residual", "history", "step_residuals", "weights", "steps")
GRID, CHUNK = {"a": [1.0, 1.25, 1.5, 1.75]}, 2

# After exact sampling, the release took a new Q, R, S, W or V for a step's, which was a fault.
OF_THE_START = ({"X0": 2},)
OF_ANY_WEIGHT = ({"Q": 3}, {"R": 2}, {"W": 2}, *OF_THE_START)


class Example(NamedTuple):
    build: Callable[[float], Problem]
    changes: tuple[dict, ...] = OF_ANY_WEIGHT
    solver: Callable = solve_static
    options: dict = {}  # noqa: RUF012
    takes_integrators: bool = False

    def solve(self, problem):
        return self.solver(problem, **self.options)

    def sweep(self, store, build=None):
        options = {"solver": self.solver, "keep": ["K"], "chunk_size": CHUNK, "progress": False, **self.options}
        return decfast.sweep(build or self.build, GRID, store=store, **options)

    def variations(self, problem):
        """Problems that show whether this one still knows what its weights mean."""
        varied = {f"replace {change}": problem.replace(**change) for change in self.changes}
        if self.takes_integrators:
            varied["with integrators"] = problem.with_dynamics(integrate=True)
        return varied


def rooms(a, **fields):
    """Two heated rooms with a wall between them, and a thermostat in each."""
    A, B = [[-a, 0, 0.5], [0, -2, 0.5], [0.5, 0.5, -1.5]], [[1, 0], [0, 2], [0, 0]]
    signals = {"inputs": ["stove", "fan"], "outputs": ["hall", "attic"], "states": ["air", "loft", "wall"]}
    system = control.ss(A, B, np.eye(2, 3), 0, **signals)
    return Problem.from_system(system, [2, 1, 0.5], 0.5, structure=np.eye(2), **fields)


def spring(a, **fields):
    return Problem([[0, 1], [-a, -0.6]], [0, 1], [2, 1], 0.5, C=[1, 0.5], dt=0, **fields)


def springs(a):
    return spring(a).replace(B=np.reshape([0.5, 1, 2], (3, 1, 1)) * [[0], [1]])


def stiffening(a):
    A = [[[1, 0.2], [-0.1 * a * step, 0.9]] for step in range(4)]
    return Problem(A, [0, 1], 1, 0.5, structure=[0, 1], x0=[1, 2], W=0.1, terminal=3, varying=True)


def lag(a):
    return Problem.from_system(control.tf([1, 3], [1, 2 + a, 2 * a], inputs="valve", outputs="flow"), 2, 0.5)


def first_order(a):
    return Problem.from_system(control.tf(3, [2, a]), 2, 0.5)


def mixer(a):
    numerators, denominators = [[[2], [0.5]], [[0.3], [1]]], [[[1, a], [1, 3]], [[1, 4], [1, 0.5]]]
    system = control.tf(numerators, denominators, inputs=["hot", "cold"], outputs=["heat", "level"])
    return Problem.from_system(system, [2, 1], 0.5, structure=np.eye(2))


EXAMPLES = {
    "pi": Example(lambda a: rooms(a).with_dynamics(integrate=True, integral_weight=[0.5, 2])),
    "sampled_pi": Example(lambda a: rooms(a).discretize(0.2).with_dynamics(integrate=["attic"])),
    "free_states": Example(lambda a: spring(a).discretize(0.3).with_dynamics(1)),
    "bounds": Example(lambda a: rooms(a, bounds=(-0.8, None))),
    "shared": Example(lambda a: rooms(a, shared=1)),
    "decay": Example(lambda a: spring(a, decay=0.8)),
    "discount": Example(lambda a: rooms(a, discount=0.7).discretize(0.2)),
    "mean": Example(springs, solver=solve_robust, options={"weights": [1, 2, 5]}),
    "worst": Example(springs, solver=solve_robust, options={"worst": True}),
    "varying": Example(stiffening, solver=solve_finite, options={"steps": 4}),
    "varying_forward": Example(stiffening, solver=solve_forward, options={"steps": 4}),
    "transfer": Example(mixer, takes_integrators=True),
    "transfer_first_order": Example(first_order, takes_integrators=True),
    "transfer_pi": Example(lambda a: lag(a).with_dynamics(integrate=True)),
    "exact": Example(lambda a: spring(a, W=[0.2, 1], V=0.01).discretize(0.3, exact=True), (), takes_integrators=True),
    "exact_pi": Example(lambda a: rooms(a).discretize(0.2, exact=True).with_dynamics(integrate=True), OF_THE_START),
    "exact_transfer": Example(lambda a: lag(a).discretize(0.2, exact=True), OF_THE_START, takes_integrators=True),
}
TRADEOFFS = {
    "links": lambda: decfast.tradeoff(rooms(1.0), by="link"),
    "groups": lambda: decfast.tradeoff(mixer(1.0), by=[[7, 3], [3, 5]], keep=False, counts=[1, 3]),
}


def values(owner, names):
    return {name: np.asarray(getattr(owner, name)).tolist() for name in names}


def signal_names(solution):
    if solution.method != "static":
        return None
    controller, loop = solution.controller(), solution.closed_loop()
    return [controller.input_labels, controller.output_labels, controller.state_labels, loop.state_labels]
