"""Optimal decentralized linear-quadratic controllers. Gains are for u = +K y, except in `dlqr`."""

import pkgutil

# A source checkout holds no compiled modules: find them in the installed copy that it hides.
__path__ = pkgutil.extend_path(__path__, __name__)

from decfast import baseline, examples, plot
from decfast._analysis import evaluate, fixed_modes
from decfast._control.regulators import dlqr
from decfast._files import load
from decfast._problem import Problem
from decfast._problem.pattern import blocks
from decfast._simulation import simulate
from decfast._solution import Solution
from decfast._solvers import solve_finite, solve_forward, solve_static
from decfast._status import SolveError, SolveWarning, Status
from decfast._sweep import sweep

__version__ = "0.1.0"

__all__ = [
    "Problem",
    "Solution",
    "SolveError",
    "SolveWarning",
    "Status",
    "baseline",
    "blocks",
    "dlqr",
    "evaluate",
    "examples",
    "fixed_modes",
    "load",
    "plot",
    "simulate",
    "solve_finite",
    "solve_forward",
    "solve_static",
    "sweep",
]
