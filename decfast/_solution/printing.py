"""Gains, controllers and time bases as text."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from decfast._analysis.controller import Controller
from decfast._base.arrays import Array
from decfast._base.status import Status
from decfast._problem import Problem
from decfast._problem.sparse import SparseProblem

_LINE_WIDTH = 120
MOST_PRINTED_ENTRIES = 2000
_MOST_PRINTED_LINES = 80

TITLES = {
    "static": "Constant gain",
    "robust": "Constant gain for several plants",
    "finite": "Gain schedule",
    "forward": "Gain schedule from Algorithm 1 (a heuristic)",
}


def describe_time(problem: Problem | SparseProblem) -> str:
    if problem.dt == 0:
        return "continuous"
    return "discrete" if problem.dt is True else f"discrete, dt = {problem.dt:g}"


def describe_pid(problem: Problem) -> str:
    law, filters = "u = Kp e + Ki (integral of e)", problem._dynamics.filters
    if not filters:
        return f"PI loops, for {law}, with e = r - y"
    lags = ", ".join(f"{lag:g}" for lag in (filters if len(set(filters)) > 1 else filters[:1]))
    return f"PID loops, for {law} - Kd s / (Tf s + 1) y, with e = r - y and Tf = {lags}"


def format_gain(problem: Problem, K: Array, indent: int = 0) -> str:
    """As NumPy prints it or, where the signals have names, as a table with a dot for each entry not free."""
    if not problem._signals.keys() & {"inputs", "outputs"} or K.size > MOST_PRINTED_ENTRIES:
        return np.array2string(
            K, _LINE_WIDTH, 6, suppress_small=True, prefix=" " * indent, threshold=MOST_PRINTED_ENTRIES
        )
    rows = [["", *problem._names("outputs")]]
    for name, entries, free in zip(problem._names("inputs"), K, problem.structure, strict=True):
        rows.append([name, *(f"{entry:.6g}" if is_free else "." for entry, is_free in zip(entries, free, strict=True))])
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ("  ".join([name.ljust(first), *map(str.rjust, cells, others)]) for name, *cells in rows)
    return ("\n" + " " * indent).join(lines)


def format_controller(controller: Controller, indent: int = 0) -> str:
    """The equations of each separate controller. The set-points are left out where it acts on y - r alone."""
    has_setpoints = (controller.Br + controller.By).any() or (controller.Dr + controller.Dy).any()
    lines: list[str] = []
    for number, part in enumerate(controller.parts):
        alone = controller.alone(part)
        rows, names = alone.gain, alone.measurements + alone.states
        if has_setpoints:
            rows, names = np.hstack([np.vstack([alone.Dr, alone.Br]), rows]), alone.setpoints + names
        if len(lines) >= _MOST_PRINTED_LINES:
            lines.append(f"... and {len(controller.parts) - number:,} more (solution.controller() has them all)")
            break
        if rows.size > MOST_PRINTED_ENTRIES:
            sizes = "{:,} inputs, {:,} states and {:,} measurements".format(*map(len, part))
            lines.append(f"controller {number}: {sizes} (solution.controller() has its matrices)")
            continue
        lefts = alone.inputs + tuple(f"d {name}/dt" if alone.dt == 0 else f"next {name}" for name in alone.states)
        lines.append(f"controller {number}")
        width = max(map(len, lefts))
        for left, row in zip(lefts, rows, strict=True):
            lines += wrap_terms(f"  {left:{width}} =", _terms(row, names), _LINE_WIDTH - indent)
    return ("\n" + " " * indent).join(lines)


def _terms(row: Array, names: Sequence[str]) -> list[str]:
    terms = [
        ("- " if value < 0 else "+ ") + (name if abs(value) == 1 else f"{_digits(abs(value))} {name}")
        for value, name in zip(row, names, strict=True)
        if value
    ] or ["0"]
    return [terms[0].removeprefix("+ ") if terms[0][0] != "-" else "-" + terms[0][2:], *terms[1:]]


def _digits(size: float) -> str:
    """Six, or more where that would show a slow pole as an integrator."""
    return f"{size:.12g}" if f"{size:.4g}" == "1" else f"{size:.6g}"


def wrap_terms(left: str, terms: Sequence[str], width: int) -> list[str]:
    """The lines of an equation, broken only between its terms."""
    lines = [f"{left} {terms[0]}"]
    for term in terms[1:]:
        if len(lines[-1]) + len(term) >= width:
            lines.append(" " * len(left))
        lines[-1] += f" {term}"
    return lines


def tally(counts: Any) -> str:
    """From the number of members with each status."""
    return ", ".join(f"{count:,} {Status(code).name}" for code, count in enumerate(counts) if count)
