"""Pictures of the closed loop in motion."""

from __future__ import annotations

import math
import warnings
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from decfast._analysis import decay_rates
from decfast._analysis.controller import controller_of
from decfast._analysis.simulation import Trajectory, settling_time, simulate, steps_to_show
from decfast._base.arrays import Array
from decfast._base.status import SolveError, SolveWarning
from decfast._problem import Problem
from decfast._problem.delays import has_lines
from decfast._problem.dynamics import plant_sizes, seeing_the_state
from decfast._problem.signals import Kind
from decfast._solution import Solution, one_with_gain
from decfast._solution.sparse import SparseSolution, refuse_sparse_solution
from decfast._solvers import solve_finite, solve_static
from decfast.plot._canvas import COLOURS, GREY, axes, count_along, new_figure
from decfast.plot._sparse import sparse_response

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_INITIAL_STATES = 16
_LONGEST_RESPONSE = 2000
# More lines than colours cannot be told apart.
_MOST_SETPOINTS = 10
# A held input is drawn as stairs only where they can be seen.
_MOST_STAIRS = 80
# A signal has settled once it stays this near its last value, beside the range of its axis.
_SETTLED = 0.005
# A delay line of this order hardly ripples before its dead time is over.
_DRAWN_ORDER = 32
_DASHES = ("-", "--", "-.", ":")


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


def plant_colours(solution: Solution) -> dict[int, str]:
    """The plants of a family that get a colour, the same in each picture: a sample from the slowest to the fastest."""
    by_rate = np.argsort(decay_rates(solution.poles[:, 0], solution.problem.dt))
    places = np.unique(np.linspace(0, len(by_rate) - 1, len(COLOURS)).round().astype(int))
    return dict(zip(sorted(by_rate[places].tolist()), COLOURS, strict=False))


class _Shown(NamedTuple):
    plant: Problem
    colour: str
    label: str


def _shown_plants(solution: Solution) -> list[_Shown]:
    problem, shape = solution.problem, solution.problem.batch_shape
    if not shape:
        return [_Shown(problem, COLOURS[0], "this gain")]
    return [_Shown(problem._member((t,), shape), colour, f"plant {t}") for t, colour in plant_colours(solution).items()]


def _duration(solution: Solution) -> float | None:
    """In which a continuous loop settles, with the slowest of its plants."""
    if solution.problem.dt != 0:
        return None
    return max(map(settling_time, np.atleast_2d(solution.poles)))


def _label_time(ax: Axes, problem: Problem) -> None:
    count_along(ax, "step $k$" if problem.dt is True else "time $t$", whole=problem.dt is True)


def response(solution: Solution, ax: Axes | None = None, *, steps: int | None = None) -> Axes:
    """The size of the plant's state without noise, beside that under the best centralized controller.

    It starts from x0 or, as a root mean square, from X0. By default it runs to the end of a schedule, or until
    a constant gain has shrunk its slowest mode a hundredfold. A family has a line for each of up to 7 plants.
    A network has no centralized line, and runs until its state has shrunk a thousandfold.

    Examples
    --------
    >>> import decfast
    >>> solution = decfast.solve_static(decfast.examples.quadruple_tank())
    >>> decfast.plot.response(solution).figure.savefig("response.png")
    """
    problem = one_with_gain(solution, "plot.response").problem
    if isinstance(solution, SparseSolution):
        t, size = sparse_response(solution, steps).T
        ax = axes(ax)
        ax.plot(t, size, color=COLOURS[0], label="this gain")
        return _label_response(ax, problem, is_moving=size.any())
    steps = _steps_to_settle(solution) if steps is None else steps
    ax, n = axes(ax), plant_sizes(problem)[0]
    plants, duration = _shown_plants(solution), _duration(solution)
    loops = [(plant, solution.K, "-", colour, label) for plant, colour, label in plants]
    if len(plants) == 1:
        central = seeing_the_state(plants[0].plant)
        if (K := _centralized_gain(central, solution.steps)) is not None:
            loops.append((central, K, "--", GREY, "centralized"))
    for plant, K, style, colour, label in loops:
        x0 = _initial_states(plants[0].plant if len(plants) == 1 else plant)[:, : len(plant.X0)]
        run = simulate(plant, K, x0=x0[..., None] if x0.shape[1] > 1 else x0, steps=steps, duration=duration)
        x = run.x[..., :n]
        ax.plot(run.t, np.sqrt(np.einsum("skn,skn->k", x, x)), style, color=colour, label=label)
    return _label_response(ax, problem, is_moving=x0.any())


def _label_response(ax: Axes, problem: Problem, *, is_moving: Any) -> Axes:
    if is_moving:
        ax.set_yscale("log", nonpositive="mask")
    ax.set(ylabel=r"$\|x\|$" + (", root mean square" if problem.x0 is None else ""), title="Response")
    _label_time(ax, problem)
    ax.legend(fontsize="small")
    return ax


def stepped_signals(solution: Solution) -> tuple[list[int], list[int]]:
    """The measurements whose set-points are stepped, and the inputs that are shown: first those that read them."""
    problem, (_, m, q) = solution.problem, plant_sizes(solution.problem)
    reads = problem.structure[:m, :q]
    outputs = list(problem._dynamics.integrated or range(q))
    if solution.steps is None:
        own, reads = controller_of(problem, solution.K), reads.copy()
        outputs = np.flatnonzero(own.Br[own.integrators].any(axis=0)).tolist() or outputs
        for part in own.parts:
            reads[np.ix_(part.inputs, part.measurements)] = True
    outputs = outputs[: len(_DASHES) if problem.batch_shape else _MOST_SETPOINTS]
    inputs = np.argsort(~reads[:, outputs].any(axis=1), kind="stable")[:_MOST_SETPOINTS]
    return outputs, sorted(inputs.tolist())


class _Step(NamedTuple):
    """The response of one plant to a step in the set-point of one measurement."""

    measurement: int
    run: Trajectory
    colour: str
    dashes: str


def _steps(solution: Solution, steps: int | None, outputs: list[int]) -> list[_Step]:
    """The colour tells the set-points apart or, in a family, the plants."""
    steps, duration = _steps_to_settle(solution) if steps is None else steps, _duration(solution)
    if steps is None and duration is not None:  # one grid for all of the plants
        steps = steps_to_show(solution.poles, duration)
    q, found = plant_sizes(solution.problem)[2], []
    for plant, colour, _ in _shown_plants(solution):
        drawn = plant
        if has_lines(plant._statement):
            drawn = plant._with_orders(tuple(max(order, _DRAWN_ORDER) for order in plant._dynamics.delays))
        for place, j in enumerate(outputs):
            run = simulate(drawn, solution.K, steps=steps, duration=duration, setpoint=np.arange(q) == j)
            found.append(_Step(j, run, *_look(solution, place, len(outputs), colour)))
    return found


def _look(solution: Solution, place: int, count: int, plant_colour: str) -> tuple[str, str]:
    if solution.problem.batch_shape:
        return plant_colour, _DASHES[place]
    return COLOURS[place] if count <= len(COLOURS) else f"C{place}", "-"


def _add_key(ax: Axes, solution: Solution, outputs: list[int], **placing: Any) -> None:
    from matplotlib.lines import Line2D

    names, lines = solution.problem._names("outputs"), []
    for place, j in enumerate(outputs):
        colour, dashes = _look(solution, place, len(outputs), GREY)
        lines.append(Line2D([], [], color=colour, linestyle=cast(Any, dashes), label=f"step in {names[j]}"))
    if solution.problem.batch_shape:
        lines += [Line2D([], [], color=colour, label=label) for _, colour, label in _shown_plants(solution)]
    for text in ax.legend(handles=lines, fontsize="small", **placing).get_texts():
        text.set_parse_math(False)


def _rows_to_settle(responses: list[_Step]) -> int:
    signals = np.array([np.hstack([step.run.y, step.run.u]) for step in responses])
    is_moving = ~(np.abs(signals - signals[:, -1:]) <= _SETTLED * np.ptp(signals, axis=(0, 1)))
    return int(np.flatnonzero(is_moving.any(axis=(0, 2))).max(initial=0))


def draw_steps(solution: Solution, first: Axes, steps: int | None) -> Axes:
    """In the place of `first`: an axis for each output on the left, and for each input on the right."""
    problem, (outputs, inputs) = solution.problem, stepped_signals(solution)
    responses, place = _steps(solution, steps, outputs), first.get_subplotspec()
    assert place is not None
    rows = len(responses[0].run.y)
    if steps is None and solution.steps is None:  # the slowest mode may hardly show
        rows = min(rows, _rows_to_settle(responses) * 5 // 4 + 10)
    halves = place.subgridspec(2, 2, height_ratios=(1, 0.01))
    columns: tuple[tuple[Kind, list[int], str], ...] = ("outputs", outputs, "Outputs"), ("inputs", inputs, "Inputs")
    for half, (kind, signals, title) in enumerate(columns):
        cells = halves[0, half].subgridspec(len(signals), 1)
        for row, signal in enumerate(signals):
            ax = first.figure.add_subplot(cells[row], sharex=first) if half or row else first
            ax.set_subplotspec(cells[row])
            is_held = kind == "inputs" and problem.dt != 0 and rows <= _MOST_STAIRS
            for _, run, colour, dashes in responses:
                values = (run.y if kind == "outputs" else run.u)[:rows, signal]
                ax.plot(run.t[:rows], values, dashes, color=colour, drawstyle="steps-post" if is_held else "default")
            if kind == "outputs":
                ax.axhline(1, color=GREY, linewidth=0.8, zorder=1)
            ax.set_ylabel(problem._names(kind)[signal], parse_math=False)
            ax.locator_params(axis="y", nbins=4)  # whatever the height, so that the layout knows their width
            ax.set_title("" if row else title)
            _label_time(ax, problem)
            if row < len(signals) - 1:
                ax.set_xlabel("")
                ax.tick_params(labelbottom=False)
    # On an empty axis of its own, so that a long key neither covers a line nor pushes the rows apart.
    key = first.figure.add_subplot(halves[1, :])
    key.set_axis_off()
    _add_key(key, solution, outputs, loc="upper center", ncols=4, frameon=False, borderaxespad=0)
    return first


def setpoint(solution: Solution, ax: Axes | None = None, *, steps: int | None = None) -> Axes:
    """The response to a unit step in each set-point, with an axis for each output and each input.

    It returns the first of those, whose `figure` has them all. On a given `ax` it draws the measurements alone: each
    after a step in its own set-point, and dotted in the same colour what the others do.

    It shows the measurements that have an integrator or, where none has, the first ten; of a family, the first four.

    Examples
    --------
    >>> import decfast
    >>> problem = decfast.examples.quadruple_tank()
    >>> pi = decfast.solve_static(problem.with_dynamics(integrate=True, integral_weight=0.001))
    >>> decfast.plot.setpoint(pi).figure.savefig("setpoint.png")
    """
    refuse_sparse_solution(solution, "plot.setpoint")
    outputs, inputs = stepped_signals(one_with_gain(solution, "plot.setpoint"))
    if ax is None:
        figure = new_figure(10, 2 + 1.3 * max(len(outputs), len(inputs)))
        figure.suptitle("Unit step in each set-point")
        return draw_steps(solution, axes(figure.add_subplot()), steps)
    ax = axes(ax)
    ax.axhline(1, color=GREY, linewidth=0.8)
    for j, run, colour, dashes in _steps(solution, steps, outputs):
        ax.plot(run.t[:-1], run.y[:, j], dashes, color=colour, label=solution.problem._names("outputs")[j])
        ax.plot(run.t[:-1], run.y[:, [other for other in outputs if other != j]], ":", color=colour, linewidth=1)
    ax.set(ylabel="measurement", title="Step in each set-point")
    _label_time(ax, solution.problem)
    _add_key(ax, solution, outputs)
    return ax
