"""Solve the paper's example with all three methods, and draw the paper's four figures."""

import argparse
import warnings
from functools import partial
from pathlib import Path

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
from decfast.plot._canvas import count_along
from decfast.plot._solution import draw_entries

_STEPS = 51


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, default=Path("figures"), metavar="FOLDER", help="for the figures")


def run(arguments: argparse.Namespace) -> bool:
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

    print(f"The example of Li, Sun and Zhang: 4 states, 2 controllers, {_STEPS} steps, u = +K x\n")
    print(f"{'cost':34}{'from their x0':>14}{'mean from X0 = I':>19}")
    for name, (from_x0, from_anywhere) in rows.items():
        print(f"{name:34}{from_x0:14.5f}{from_anywhere:19.5f}")
    print("\nIn each column, every method is made for that start and judged by it. 'Best' is a local optimum.")
    print("A schedule has a gain for each step, so it can cost less than one constant gain.")
    print(f"Algorithm 1 from x0: largest equation error {forward.residual:.2g}, ", end="")
    print(f"spectral radius under its last gain {forward.spectral_radius:.3g}.")
    print(f"The constant gain for X0 = I, with spectral radius {static.spectral_radius:.3g}:")
    print(np.array2string(static.K, precision=5, suppress_small=True), end="\n\n")

    try:
        print(f"Figures: {', '.join(_write_figures(forward, arguments.output))}")
    except ImportError as error:
        print(f"No figures were drawn: {error}")
    return True


def _entry_name(controller: int, i: int, j: int) -> str:
    """Counted from 1, as in print."""
    return f"$K_{controller}({i + 1},{j + 1})$"


def _write_figures(solution: Solution, folder: Path) -> list[str]:
    Figure = require("matplotlib.figure", "plot").Figure
    figures = {name: Figure(figsize=(5.5, 3.2), layout="constrained") for name in ("K1", "K2", "error", "state")}
    axes = {name: figure.add_subplot() for name, figure in figures.items()}
    for number, block in ((1, slice(0, 2)), (2, slice(2, 4))):
        ax = axes[f"K{number}"]
        draw_entries(
            ax, solution.K[:, block, block], solution.problem.structure[block, block], partial(_entry_name, number)
        )
        ax.set_title(f"Gain $K_{number}(k)$ from Algorithm 1")
    plot.convergence(solution, axes["error"])
    x = simulate(solution.problem, solution.K).x
    axes["state"].plot(x, marker=".", markersize=4, linewidth=1.2, label=[f"$x_{i}$" for i in range(1, 5)])
    axes["state"].set(ylabel="state", title="State under Algorithm 1")
    axes["state"].legend(frameon=False)
    count_along(axes["state"], "step $k$")

    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=200)
        figure.savefig(folder / f"{name}.pdf")
    return [*(str(folder / f"{name}.png") for name in figures), "and each as PDF"]
