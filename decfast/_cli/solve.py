"""Solve the problem in a .mat, .npz or .json file, or in a folder with A.csv and B.csv."""

import argparse
import io
import json
import os
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from decfast import Problem, Solution, Status, blocks, solve_finite, solve_forward, solve_robust, solve_static
from decfast._atomic import write_atomically
from decfast._extras import require
from decfast._files.documents import Document, blaming
from decfast._files.formats import writer_for
from decfast._files.names import Reading
from decfast._files.spellings import is_sampled
from decfast._files.text import as_json
from decfast._printing import MOST_PRINTED_ENTRIES, format_gain
from decfast._problem.arrays import as_positive
from decfast._solution import describe_cost
from decfast._solvers.diagnosis import explain_gap

_PICTURE_SUFFIXES = (".png", ".pdf", ".svg")


def run(arguments: argparse.Namespace) -> bool:
    if (arguments.method in ("static", "robust")) != (arguments.steps is None):
        raise ValueError("--steps goes with --method finite or --method forward, and each of them needs it")
    if arguments.worst and arguments.method != "robust":
        raise ValueError("--worst goes with --method robust")
    if arguments.exact and arguments.dt is None:
        raise ValueError("--exact goes with --dt")
    name = arguments.file.resolve().name if arguments.file.is_dir() else arguments.file.stem
    picture = None if arguments.plot is None else Path(arguments.plot or f"{name}.png")
    _check_outputs(arguments.file, arguments.output, picture)

    with blaming(arguments.file):
        given = {"Q": arguments.Q, "R": arguments.R, "structure": arguments.blocks and blocks(*arguments.blocks)}
        given |= {"discount": arguments.discount, "decay": arguments.decay, "bounds": arguments.bounds}
        given |= {"varying": arguments.varying or None}
        given = {name: value for name, value in given.items() if value is not None}
        document = Document(arguments.file)
        reading = document.read(given, dict(arguments.var), arguments.ignore, stacked=arguments.method == "robust")
        for doubt in reading.doubts:
            warnings.warn(doubt, UserWarning, stacklevel=1)
        reading.require("A", "B", "Q", "R")
        problem = _problem(document, reading, arguments)
        if arguments.order or arguments.integrate:
            problem = problem.with_dynamics(arguments.order, integrate=arguments.integrate)
    if not arguments.json:
        _print_reading(arguments.file, reading, problem)

    if arguments.method == "static":
        solution = solve_static(problem)
    elif arguments.method == "robust":
        weights = None if arguments.worst else (document.results or {}).get("weights")  # those of a saved solution
        solution = solve_robust(problem, worst=arguments.worst, weights=weights)
    else:
        solution = (solve_finite if arguments.method == "finite" else solve_forward)(problem, arguments.steps)
    if not arguments.json:
        _print_solution(solution)
    if arguments.output:
        solution.save(arguments.output)
    if picture:
        _write_picture(solution, picture)
    if arguments.json:
        print(json.dumps(_as_object(solution, reading), allow_nan=False))
    else:
        for path in filter(None, (arguments.output, picture)):
            print(f"wrote {path}")
    return solution.status not in (Status.DIVERGING, Status.INACCURATE)


def _check_outputs(source: Path, output: Path | None, picture: Path | None) -> None:
    """Before a solve that may be long."""
    if output:
        writer_for(output)
    if picture:
        require("matplotlib", "plot")
        if picture.suffix.lower() not in _PICTURE_SUFFIXES:
            raise ValueError(f"{picture}: the suffix is {picture.suffix!r}; expected .png, .pdf or .svg")
    for path in filter(None, (output, picture)):
        if path.is_dir() or not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise ValueError(f"{path} cannot be written; expected a file in a folder that exists and is writable")
        if path.exists() and path.samefile(source):
            raise ValueError(f"{path} is the input, and writing it would lose its other variables; choose another")


def _problem(document: Document, reading: Reading, arguments: argparse.Namespace) -> Problem:
    is_continuous = arguments.continuous or arguments.dt is not None
    flag_dt = 0 if is_continuous else True if arguments.discrete else None
    if "dt" not in reading.fields and flag_dt is None:
        raise ValueError(
            "the file does not say whether the plant is continuous. "
            "Pass --continuous, or --dt T to sample a continuous plant every T, or --discrete"
        )
    problem = document.problem(reading, dt=flag_dt)
    if len(problem.batch_shape) > (arguments.method == "robust"):
        raise ValueError(
            f"it holds a batch of shape {problem.batch_shape}; solve it from Python. "
            "For one gain for a stack of plants pass --method robust, and for a matrix for each step --varying"
        )
    source, flag = reading.sources.get("dt"), "--continuous" if arguments.continuous else "--dt"
    if problem.dt == 0 and arguments.discrete:
        raise ValueError(
            f"{source} = 0 says that the plant is continuous. Leave out --discrete "
            f"(or, if it is discrete after all, add --ignore {source})"
        )
    if problem.dt != 0 and is_continuous:
        raise ValueError(
            f"{source} = {problem.dt} says that the plant is discrete already. Leave out {flag} "
            f"(or, if it is continuous after all, add --ignore {source})"
        )
    if is_continuous and is_sampled(A := reading.sources["A"]):
        warnings.warn(
            f"{flag} was given, but the name {A} says that it is discrete; if so, pass --discrete", stacklevel=1
        )
    if arguments.dt is not None:
        problem = problem.discretize(as_positive("--dt", arguments.dt), exact=arguments.exact)
        vars(problem)["sources"] = reading.sources
    elif problem.dt == 0 and arguments.steps is not None:
        raise ValueError("a schedule needs steps, and the plant is continuous. Pass --dt T to sample it every T")
    return problem


def _print_reading(path: Path, reading: Reading, problem: Problem) -> None:
    taken = (name if name == field else f"{name} as {field}" for field, name in reading.sources.items())
    print(f"{path}: took {', '.join(taken)}")
    if unused := reading.unused:
        print(f"not used: {', '.join(unused[:20])}{', ...' * (len(unused) > 20)}")
    print(repr(problem).removeprefix("<Problem: ").removesuffix(">"), end="\n\n", flush=True)


def _print_solution(solution: Solution) -> None:
    def show(title: str, K: Any) -> None:
        print(f"{title}, for u = +K y:")
        print(format_gain(solution.problem, K))

    if solution.steps is None:
        show(
            "K = [[D, C], [B, A]], with the controllers' states" if solution.problem._dynamics.size else "K", solution.K
        )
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
    if cause := explain_gap(solution):
        print(f"\n{cause}.")
    sys.stdout.flush()


def _write_picture(solution: Solution, path: Path) -> None:
    figure = require("matplotlib.figure", "plot").Figure(figsize=(11, 7.5), layout="constrained")
    buffer = io.BytesIO()
    solution.plot(figure).savefig(buffer, format=path.suffix.lower()[1:], dpi=130)
    write_atomically(path, buffer.getvalue())


def _as_object(solution: Solution, reading: Reading) -> dict[str, Any]:
    numbers = ("K", "cost", "lower_bound", "gap", "decay_rate", "iterations", "residual")
    return {
        "status": solution.status.name,
        "success": solution.success,
        "method": solution.method,
        "sign": "u = +K y",
        **{name: as_json(getattr(solution, name)) for name in numbers},
        "spectral_radius": None if solution.problem.dt == 0 else as_json(solution.spectral_radius),
        **({"costs": as_json(solution.costs)} if solution.method == "robust" else {}),
        "dt": solution.problem.dt,
        "sources": reading.sources,
        "unused": reading.unused,
    }
