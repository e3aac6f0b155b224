"""Pictures of the closed loop in motion."""

from __future__ import annotations

import math
import warnings
from typing import TYPE_CHECKING

import numpy as np

from decfast._analysis import decay_rates
from decfast._analysis.simulation import Trajectory, simulate
from decfast._base.arrays import Array
from decfast._base.status import SolveError, SolveWarning
from decfast._problem import Problem
from decfast._problem.dynamics import plant_sizes, seeing_the_state
from decfast._solution import Solution, one_with_gain
from decfast._solvers import solve_finite, solve_static
from decfast.plot._canvas import BLUE, GREY, axes, count_along

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_INITIAL_STATES = 16
_LONGEST_RESPONSE = 2000
# More lines than colours cannot be told apart.
_MOST_SETPOINTS = 10
_MOST_PLANTS = 25


def _initial_states(problem: Problem) -> Array:
    """Rows whose outer products add up to X0: exactly, or on average for a large plant."""
    if problem.x0 is not None and problem.x0.any():
        return problem.x0[None]
    # From rest nothing would happen, so the response is to one step of the noise.
    source = problem.X0 if problem.X0.any() or problem.W is None else problem.W
    variances, directions = np.linalg.eigh(source if source.ndim == 2 else source[0])
    states: Array = (directions * np.sqrt(np.maximum(variances, 0))).T
    if len(states) <= _MOST_INITIAL_STATES:
        return states
    mixing = np.random.default_rng(0).standard_normal((_MOST_INITIAL_STATES, len(states)))
    return mixing @ states / math.sqrt(_MOST_INITIAL_STATES)


def _centralized_gain(problem: Problem, steps: int | None) -> Array | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SolveWarning)
        try:
            return (solve_static(problem) if steps is None else solve_finite(problem, steps)).K
        except SolveError:
            return None


def _steps_to_settle(solution: Solution) -> int | None:
    """None where `simulate` knows how long to run."""
    if solution.steps is not None or solution.problem.dt == 0:
        return None
    settling = math.log(0.01) / math.log(np.clip(solution.spectral_radius, 0.01, 1 - 1e-9))
    return int(np.clip(settling, 20, _LONGEST_RESPONSE))


def _shown_plants(solution: Solution) -> list[Problem]:
    """Of a family, a sample from the slowest to the fastest."""
    problem, shape = solution.problem, solution.problem.batch_shape
    if not shape:
        return [problem]
    by_rate = np.argsort(decay_rates(solution.poles[:, 0], problem.dt))
    places = np.unique(np.linspace(0, shape[0] - 1, _MOST_PLANTS).round().astype(int))
    return [problem._member((t,), shape) for t in by_rate[places]]


def _times(problem: Problem, run: Trajectory) -> Array:
    return run.t if problem.dt == 0 else np.arange(len(run.t), dtype=np.float64)


def _label_time(ax: Axes, problem: Problem) -> None:
    count_along(ax, "time $t$" if problem.dt == 0 else "step $k$", whole=problem.dt != 0)


def response(solution: Solution, ax: Axes | None = None, *, steps: int | None = None) -> Axes:
    """The size of the plant's state without noise, beside that under the best centralized controller.

    It starts from x0 or, as a root mean square, from X0. By default it runs to the end of a schedule, or until
    a constant gain has shrunk its slowest mode a hundredfold. A family has a line for each of up to 25 plants.

    Examples
    --------
    >>> import decfast
    >>> solution = decfast.solve_static(decfast.examples.quadruple_tank())
    >>> decfast.plot.response(solution).figure.savefig("response.png")
    """
    problem = one_with_gain(solution, "plot.response").problem
    steps = _steps_to_settle(solution) if steps is None else steps
    ax, n = axes(ax), plant_sizes(problem)[0]
    plants, duration = _shown_plants(solution), None
    loops = [(plant, solution.K, "-", BLUE, "this gain" * (plant is plants[0])) for plant in plants]
    if len(plants) == 1:
        central = seeing_the_state(plants[0])
        if (K := _centralized_gain(central, solution.steps)) is not None:
            loops.append((central, K, "--", GREY, "centralized"))
    for plant, K, style, colour, label in loops:
        x0 = _initial_states(plants[0] if len(plants) == 1 else plant)[:, : len(plant.X0)]
        run = simulate(plant, K, x0=x0[..., None] if x0.shape[1] > 1 else x0, steps=steps, duration=duration)
        duration, x = run.t[-1] if problem.dt == 0 else None, run.x[..., :n]
        ax.plot(_times(problem, run), np.sqrt(np.einsum("skn,skn->k", x, x)), style, color=colour, label=label)
    if x0.any():
        ax.set_yscale("log", nonpositive="mask")
    ax.set(ylabel=r"$\|x\|$" + (", root mean square" if problem.x0 is None else ""), title="Response")
    _label_time(ax, problem)
    ax.legend(fontsize="small")
    return ax


def setpoint(solution: Solution, ax: Axes | None = None, *, steps: int | None = None) -> Axes:
    """Each measurement after a unit step in its own set-point, and dotted in the same colour what the others do.

    It shows the measurements that have an integrator or, where none has, the first ten.

    Examples
    --------
    >>> import decfast
    >>> problem = decfast.examples.quadruple_tank()
    >>> pi = decfast.solve_static(problem.with_dynamics(integrate=True, integral_weight=0.001))
    >>> decfast.plot.setpoint(pi).figure.savefig("setpoint.png")
    """
    problem = one_with_gain(solution, "plot.setpoint").problem
    steps = _steps_to_settle(solution) if steps is None else steps
    ax, q = axes(ax), plant_sizes(problem)[2]
    shown = list(problem._dynamics.integrated or range(q))[:_MOST_SETPOINTS]
    ax.axhline(1, color=GREY, linewidth=0.8)
    duration = None
    for place, plant in enumerate(_shown_plants(solution)):
        for colour, j in enumerate(shown):
            run = simulate(plant, solution.K, steps=steps, duration=duration, setpoint=np.arange(q) == j)
            duration, times = run.t[-1] if problem.dt == 0 else None, _times(problem, run)[:-1]
            ax.plot(times, run.y[:, j], color=f"C{colour}", label=problem._names("outputs")[j] * (place == 0))
            ax.plot(times, run.y[:, [other for other in shown if other != j]], ":", color=f"C{colour}", linewidth=1)
    ax.set(ylabel="measurement", title="Step in each set-point")
    _label_time(ax, problem)
    ax.legend(fontsize="small")
    return ax
