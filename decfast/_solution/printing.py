"""Gains and time bases as text."""

import numpy as np

from decfast._base.arrays import Array
from decfast._problem import Problem

_LINE_WIDTH = 120
MOST_PRINTED_ENTRIES = 2000


def describe_time(problem: Problem) -> str:
    if problem.dt == 0:
        return "continuous"
    return "discrete" if problem.dt is True else f"discrete, dt = {problem.dt:g}"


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
