"""From a file and the flags to a problem."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from decfast import Problem, SparseProblem, blocks
from decfast._base.arrays import Array, as_positive
from decfast._base.extras import require
from decfast._files.documents import Document, blaming
from decfast._files.names import Reading
from decfast._files.spellings import is_sampled

# The flags that a sparse problem cannot honour, with their values when they are not given.
_FOR_DENSE: dict[str, Any] = dict.fromkeys(("dt", "decay", "margins", "sensitivity", "pid", "delays"))
_FOR_DENSE |= {"varying": False, "order": 0, "integrate": ()}


def read_problem(arguments: argparse.Namespace) -> tuple[Document, Reading, Any]:
    """Unless the output is JSON, it also prints what was read."""
    if arguments.exact and arguments.dt is None:
        raise ValueError("--exact goes with --dt")
    if arguments.integral_weight is not None and not arguments.integrate:
        raise ValueError("--integral-weight goes with --integrate")
    steps = {name: size for name in ("setpoints", "loads") if (size := getattr(arguments, name)) is not None}
    if steps and arguments.pid is None:
        raise ValueError(f"--{min(steps)} goes with --pid")
    if arguments.pid is not None and (arguments.order or arguments.integrate):
        raise ValueError("--pid gives the controllers their states, so it does not go with --order or --integrate")
    with blaming(arguments.file):
        given = {"Q": arguments.Q, "R": arguments.R, "structure": arguments.blocks and blocks(*arguments.blocks)}
        given |= {"discount": arguments.discount, "decay": arguments.decay, "bounds": arguments.bounds}
        given |= {"margins": arguments.margins, "sensitivity": arguments.sensitivity}
        given |= {"varying": arguments.varying or None}
        given = {name: value for name, value in given.items() if value is not None}
        document = Document(arguments.file)
        stacked = arguments.method == "robust"
        reading = document.read(given, dict(arguments.var), arguments.ignore, sparse=arguments.sparse, stacked=stacked)
        if reading.is_sparse:
            _refuse_dense_flags(arguments)
        for doubt in reading.doubts:
            warnings.warn(doubt, UserWarning, stacklevel=1)
        reading.require("A", "B", "Q", "R")
        problem = _problem(document, reading, arguments)
        if arguments.order or arguments.integrate:
            weight = 1.0 if arguments.integral_weight is None else arguments.integral_weight
            problem = problem.with_dynamics(arguments.order, integrate=arguments.integrate, integral_weight=weight)
        if arguments.pid is not None:
            problem = problem.with_pid(None if arguments.pid is True else arguments.pid, **steps)
    if not arguments.json:
        _print_reading(arguments.file, reading, problem)
    return document, reading, problem


def _refuse_dense_flags(arguments: argparse.Namespace) -> None:
    asked = [f"--{name}" for name, unset in _FOR_DENSE.items() if not np.array_equal(getattr(arguments, name), unset)]
    if arguments.method != "static":
        asked.append(f"--method {arguments.method}")
    if hasattr(arguments, "by"):
        asked.append("tradeoff")
    if asked:
        raise ValueError(
            f"{asked[0]} needs dense matrices, and this is read as a sparse problem, which decfast solve takes with "
            "--continuous or --discrete, --discount and --bounds. For a small one, pass --no-sparse"
        )


def _problem(document: Document, reading: Reading, arguments: argparse.Namespace) -> Any:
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
    if isinstance(problem, SparseProblem):
        return problem
    if arguments.delays is not None:
        problem = _delayed(problem, reading, arguments.delays)
    if arguments.dt is not None:
        problem = problem.discretize(as_positive("--dt", arguments.dt), exact=arguments.exact)
        problem = problem._read_from(reading.sources)
    elif problem.dt == 0 and arguments.steps is not None:
        raise ValueError("a schedule needs steps, and the plant is continuous. Pass --dt T to sample it every T")
    return problem


def _delayed(problem: Problem, reading: Reading, delays: Array) -> Problem:
    """The file's plant becomes a system again, since only that takes dead times."""
    from scipy.signal import StateSpace

    statement = problem._statement
    if problem.batch_shape or any(statement.dynamics) or statement.on_states or statement.exact is not None:
        raise ValueError("--delays takes one plant as it was first stated, without dead times or a controller's states")
    fields = {name: value for name, value in statement.fields.items() if name not in ("A", "B", "C")}
    matrices = problem.A, problem.B, problem.C, np.zeros(problem.structure.shape[::-1])
    if statement.is_transfer:
        control = require("control", "control")
        entries = reading.transfer_entries
        paths = (
            (entries["num"], entries["den"], problem.dt) if "num" in entries else (control.ss(*matrices, problem.dt),)
        )
        system, fields = control.tf(*paths), fields | {"Bw": None, "Cz": None}
    else:
        system = StateSpace(*matrices, **({"dt": problem.dt} if problem.dt else {}))
    delayed = Problem.from_system(system, delays=delays, **fields)
    return delayed._named(problem._signals, delayed.C)._read_from(reading.sources)


def _print_reading(path: Path, reading: Reading, problem: Problem | SparseProblem) -> None:
    taken = (name if name == field else f"{name} as {field}" for field, name in reading.sources.items())
    print(f"{path}: took {', '.join(taken)}")
    if unused := reading.unused:
        print(f"not used: {', '.join(unused[:20])}{', ...' * (len(unused) > 20)}")
    print(repr(problem).partition(": ")[2].removesuffix(">"), end="\n\n", flush=True)
