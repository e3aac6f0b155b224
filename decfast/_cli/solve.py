"""Solve the problem in a .mat, .npz or .json file, or in a folder with A.csv and B.csv."""

import argparse
import sys
from typing import Any

import numpy as np

from decfast import Solution, Status, solve_finite, solve_forward, solve_robust, solve_static
from decfast._analysis.controller import controller_of
from decfast._analysis.margins import FIELDS, QUICK_EFFORT, effort, summarize
from decfast._cli.outputs import Outputs
from decfast._cli.reading import read_problem
from decfast._files.names import Reading
from decfast._files.sparse import as_entries
from decfast._files.text import as_json
from decfast._solution import describe_cost
from decfast._solution.printing import MOST_PRINTED_ENTRIES, describe_pid, format_controller, format_gain
from decfast._solution.sparse import SparseSolution
from decfast._solvers.diagnosis import explain_gap

# A command cannot be asked again for what it left out, so it waits longer than `print` does.
_MOST_EFFORT = 20 * QUICK_EFFORT


def run(arguments: argparse.Namespace) -> bool:
    if (arguments.method in ("static", "robust")) != (arguments.steps is None):
        raise ValueError("--steps goes with --method finite or --method forward, and each of them needs it")
    if arguments.worst and arguments.method != "robust":
        raise ValueError("--worst goes with --method robust")
    outputs = Outputs(arguments)
    document, reading, problem = read_problem(arguments)
    if arguments.method == "static":
        solution = solve_static(problem)
    elif arguments.method == "robust":
        weights = None if arguments.worst else (document.results or {}).get("weights")  # those of a saved solution
        solution = solve_robust(problem, worst=arguments.worst, weights=weights)
    else:
        solution = (solve_finite if arguments.method == "finite" else solve_forward)(problem, arguments.steps)
    if not arguments.json:
        _print_solution(solution)
    outputs.write(solution, lambda: _as_object(solution, reading), (11, 7.5))
    return solution.status not in (Status.DIVERGING, Status.INACCURATE)


def _print_solution(solution: Solution) -> None:
    def show(title: str, K: Any) -> None:
        print(f"{title}, for u = +K y:")
        print(format_gain(solution.problem, K))

    if isinstance(solution, SparseSolution):
        print(f"{solution}\n(-o and --json give every entry)", flush=True)
        return
    if solution.problem._dynamics.is_pid:
        print(f"{describe_pid(solution.problem)}:\n{solution.pid}")
    elif solution.steps is None and solution.problem._dynamics.size:
        print("K = [[D, C], [B, A]], with the controllers' states, for u = +K y:")
        print(format_controller(controller_of(solution.problem, solution.K)))
    elif solution.steps is None:
        show("K", solution.K)
    else:
        show("K(0)", solution.K[0])
        show(f"K({solution.steps - 1})", solution.K[-1])
    if solution.steps or solution.K.size > MOST_PRINTED_ENTRIES:
        print("(-o and --json give every entry)")
    kind = "a heuristic" if solution.method == "forward" else "a local optimum" if solution.success else "unconfirmed"
    print(f"\nstatus           {solution.status.name} ({kind})")
    print(f"cost             {solution.cost:.7g}{describe_cost(solution)}")
    if solution.method == "robust":
        print(f"each plant       {np.array2string(solution.costs, precision=6, prefix=' ' * 17, threshold=50)}")
    gap = f"{solution.gap:.2%} above the centralized optimum, {solution.lower_bound:.7g}"
    print(f"gap              {gap if np.isfinite(solution.gap) else 'not known: there is no positive lower bound'}")
    if solution.problem.dt == 0:
        print(f"decay rate       {solution.decay_rate:.9g}, in continuous time")
    else:
        print(f"spectral radius  {solution.spectral_radius:.9g}{' (last gain)' if solution.steps else ''}")
        if solution.steps is None:
            print(f"decay rate       {solution.decay_rate:.9g}")
    if solution.steps is None:
        print("margins          " + f"\n{'':17}".join(summarize(solution.margins, _MOST_EFFORT)))
    if cause := explain_gap(solution):
        print(f"\n{cause}.")
    sys.stdout.flush()


def _as_object(solution: Solution, reading: Reading) -> dict[str, Any]:
    return {
        "status": solution.status.name,
        "success": solution.success,
        "method": solution.method,
        "sign": "u = +K y",
        **(_sparse_results(solution) if isinstance(solution, SparseSolution) else _dense_results(solution)),
        "dt": solution.problem.dt,
        "sources": reading.sources,
        "unused": reading.unused,
    }


def _sparse_results(solution: SparseSolution) -> dict[str, Any]:
    return {
        "K": {part: as_json(values) for part, values in as_entries(solution.K).items()},
        **{name: as_json(getattr(solution, name)) for name in ("cost", "cost_error", "iterations", "residual")},
    }


def _dense_results(solution: Solution) -> dict[str, Any]:
    numbers = ("K", "cost", "lower_bound", "gap", "decay_rate", "iterations", "residual")
    return {
        **{name: as_json(getattr(solution, name)) for name in numbers},
        "spectral_radius": None if solution.problem.dt == 0 else as_json(solution.spectral_radius),
        **({"costs": as_json(solution.costs)} if solution.method == "robust" else {}),
        **({"pid": _pid_object(solution)} if solution.problem._dynamics.is_pid else {}),
        "margins": _margins_object(solution),
    }


def _pid_object(solution: Solution) -> dict[str, Any]:
    return {name: as_json(getattr(solution.pid, name)) for name in ("Kp", "Ki", "Kd", "Ti", "Td")}


def _margins_object(solution: Solution) -> dict[str, Any] | None:
    if solution.steps is not None or effort(solution.margins) > _MOST_EFFORT:
        return None
    return {name: as_json(getattr(solution.margins, name)) for name in (*FIELDS, "stable", "fragile")}
