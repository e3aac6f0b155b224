"""Tune two PI loops with guaranteed margins, reproduce an example of Li, Sun and Zhang, and draw both."""

import argparse
import warnings
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from decfast import (
    SolveWarning,
    evaluate,
    examples,
    plot,
    simulate,
    solve_finite,
    solve_forward,
    solve_static,
)
from decfast._base.extras import require
from decfast._solution import Solution
from decfast.plot._canvas import GREY, count_along
from decfast.plot._responses import draw_steps
from decfast.plot._solution import draw_entries

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DECIBELS, _DEGREES = 6, 45
_STEPS = 51
# From one x0, the rounding error in X grows tenfold a step. Past this one, the last bit of x0 changes the gains.
_LAST_SOUND_STEP = 11


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, default=Path("figures"), metavar="FOLDER", help="for the figures")


def run(arguments: argparse.Namespace) -> bool:
    loops, forward = _tune_loops(), _compare_methods()
    try:
        figures = {"design": _draw_design(loops), **_draw_algorithm1(forward)}
    except ImportError as error:
        print(f"No figures were drawn: {error}")
        return True
    arguments.output.mkdir(parents=True, exist_ok=True)
    paths = [arguments.output / f"{name}.png" for name in figures]
    for path, figure in zip(paths, figures.values(), strict=True):
        figure.savefig(path, dpi=200)
        figure.savefig(path.with_suffix(".pdf"))
    print(f"The PI loops: {paths[0]}")
    print(f"The paper's four figures: {', '.join(map(str, paths[1:]))}")
    print("Each is there as PDF too.")
    return True


def _tune_loops() -> Solution:
    loops = solve_static(examples.quadruple_tank().replace(margins=(_DECIBELS, _DEGREES)).with_pid())
    print("1. A design to deploy: a PI loop for each pump of a quadruple tank, which reads only its own level.")
    print(f"It is tuned for steps, and must tolerate {_DECIBELS} dB and {_DEGREES} degrees at both pumps at once.\n")
    print(loops.pid, loops.margins, sep="\n\n", end="\n\n")
    return loops


def _compare_methods() -> Solution:
    """Gives the schedule of Algorithm 1."""
    problem = examples.paper()
    anywhere = problem.replace(X0=1)
    with warnings.catch_warnings():  # the text says whether its last gain, which rounding decides, is stable
        warnings.simplefilter("ignore", SolveWarning)
        forward = solve_forward(problem, _STEPS)
        forward_from_anywhere = solve_forward(anywhere, _STEPS)
    finite = [solve_finite(start, _STEPS) for start in (problem, anywhere)]
    static = solve_static(anywhere)
    constant_costs = [evaluate(start, solve_static(start).K, _STEPS) for start in (problem, anywhere)]
    rows = {
        "centralized bound": [solution.lower_bound for solution in finite],
        "best schedule (solve_finite)": [solution.cost for solution in finite],
        "Algorithm 1 (solve_forward)": [forward.cost, forward_from_anywhere.cost],
        "best constant gain (solve_static)": constant_costs,
    }

    print("2. The example in Li, Sun and Zhang's paper on decentralized control, whose Algorithm 1 is a heuristic.")
    print(f"It has 4 states, 2 controllers and {_STEPS} steps, with u = +K x.\n")
    print(f"{'cost':34}{'from their x0':>14}{'mean from X0 = I':>19}")
    for name, (from_x0, from_anywhere) in rows.items():
        print(f"{name:34}{from_x0:14.5f}{from_anywhere:19.5f}")
    print("\nIn each column, every method is made for that start and judged by it. 'Best' is a local optimum.")
    print("A schedule has a gain for each step, so it can cost less than one constant gain.")
    print(f"Algorithm 1 from x0: largest equation error {forward.residual:.2g}, ", end="")
    print(f"spectral radius under its last gain {forward.spectral_radius:.3g}.")
    print(f"The jump in its gains after step {_LAST_SOUND_STEP} is rounding error, and differs between machines.")
    print(f"The constant gain for X0 = I, with spectral radius {static.spectral_radius:.3g}:")
    print(np.array2string(static.K, precision=5, suppress_small=True), end="\n\n")
    return forward


def _blank(width: float, height: float) -> "Figure":
    figure: Figure = require("matplotlib.figure", "plot").Figure(figsize=(width, height), layout="constrained")
    return figure


def _draw_design(loops: Solution) -> "Figure":
    figure = _blank(11, 4.2)
    figure.suptitle("A PI loop for each pump of a quadruple tank: levels y and pumps u in volts, time in seconds")
    cells = figure.add_gridspec(1, 2, width_ratios=(3, 2))
    draw_steps(loops, figure.add_subfigure(cells[0]).add_subplot(), None)
    plot.nyquist(loops, figure.add_subfigure(cells[1]).add_subplot())
    return figure


def _mark_rounding(ax: "Axes", note: str) -> None:
    ax.axvspan(_LAST_SOUND_STEP + 0.5, _STEPS, color=GREY, alpha=0.12, linewidth=0)
    ax.set_xlabel(f"{ax.get_xlabel()}\nShaded: {note}", fontsize="small")


def _entry_name(controller: int, i: int, j: int) -> str:
    """Counted from 1, as in print."""
    return f"$K_{controller}({i + 1},{j + 1})$"


def _draw_algorithm1(solution: Solution) -> dict[str, "Figure"]:
    figures = {name: _blank(5.5, 3.4) for name in ("K1", "K2", "error", "state")}
    axes = {name: figure.add_subplot() for name, figure in figures.items()}
    for number, block in ((1, slice(0, 2)), (2, slice(2, 4))):
        ax = axes[f"K{number}"]
        draw_entries(
            ax, solution.K[:, block, block], solution.problem.structure[block, block], partial(_entry_name, number)
        )
        ax.set_title(f"Gain $K_{number}(k)$ from Algorithm 1")
        _mark_rounding(ax, "the jump is rounding error, and differs between machines.")
    plot.convergence(solution, axes["error"])
    _mark_rounding(axes["error"], "rounding error decides the gains, and so this curve.")
    x = simulate(solution.problem, solution.K).x
    axes["state"].plot(x, marker=".", markersize=4, linewidth=1.2, label=[f"$x_{i}$" for i in range(1, 5)])
    axes["state"].set(ylabel="state", title="State under Algorithm 1")
    axes["state"].legend(frameon=False)
    count_along(axes["state"], "step $k$")
    return figures
